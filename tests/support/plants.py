"""Small plants for the simulator's tests."""

from datetime import UTC, datetime

from pumpwise.config.load import load_site
from pumpwise.config.signals import Signal
from pumpwise.simulator.sandbox import free_ports

MIDNIGHT = datetime(2026, 1, 5, tzinfo=UTC)

# 100 m2 of tank, so the pump lifts its level by 1 m an hour and the customers lower it by 0.4.
VILLAGE = """
version = 1
timezone = "UTC"

[tariff]
price = 0.1
windows.peak = {{ hours = "18:00-21:00", price = 0.4 }}

[devices.plc]
protocol = "modbus"
host = "127.0.0.1"
port = {port}
addressing = "0-based"
handshake = 0

[tanks.T]
capacity_m3 = 500
height_m = 5
initial_m = 3
band_m = [1, 4.5]
device = "plc"
at = 10
{tank}

[pumps.P]
to = "T"
flow_m3h = 100
power_kw = 20
speed = [0.5, 1]
local = {{ tank = "T", on_below_m = 2, off_above_m = 4 }}
device = "plc"
at = 20
{pump}

[zones.Z]
tank = "T"
demand_m3h = [40]
device = "plc"
at = 40

[simulation]
demand_error = {demand_error}
clock_port = {clock_port}
{more}
"""


def village(folder, *, tank="", pump="", more="", demand_error=0):
    """A site with no network file: one pump, one tank and a steady demand."""
    path = folder / "site.toml"
    port, clock_port = free_ports(2)
    path.write_text(
        VILLAGE.format(
            tank=tank,
            pump=pump,
            more=more,
            demand_error=demand_error,
            port=port,
            clock_port=clock_port,
        )
    )
    return load_site(path)


def drive(simulator, speeds, span_s, step_s=60):
    """Play a daemon that holds these speeds."""
    for _ in range(span_s // step_s):
        for plc in simulator.plcs:
            beat = Signal("device", plc, "heartbeat")
            simulator.write({beat: simulator.commands.get(beat, 0) + 1})
            simulator.write({Signal("device", plc, "request"): 1})
        for pump, speed in speeds.items():
            simulator.write({Signal("pump", pump, "run"): float(speed != 0)})
            simulator.write({Signal("pump", pump, "speed_setpoint"): speed})
        simulator.step(step_s)

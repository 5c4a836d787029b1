"""A site of twenty stations, each with a PLC, a tank and its share of the tags."""

from pathlib import Path

from pumpwise.simulator.sandbox import free_ports

DEVICES = 20
DEAD = "d0"
_FIXED_TAGS = 7  # the handshake and a level
_PUMP_TAGS, _BARE_PUMP_TAGS = 8, 3
_OPTIONAL = ("fault", "local", "speed", "flow", "power")
_MOST_PUMPS = 3


def write_site(folder: Path, protocol: str, tags: int, sample_s: float) -> Path:
    """Each station has up to three variable-speed pumps. Its other tags are analogue meters."""
    spare = tags // DEVICES - _FIXED_TAGS
    pumps = min(spare // _PUMP_TAGS, _MOST_PUMPS)
    meters = spare - (pumps * _PUMP_TAGS or _BARE_PUMP_TAGS)
    ports = free_ports(DEVICES + 2)
    lines = [
        'version = 1\ntimezone = "UTC"\nnetwork = "network.inp"\nmode = "auto"',
        "[control]\nscan_s = 8\ndeep_rounds = 100000\nsolve_s = 3600\nhurried_solve_s = 5",
        f"[history]\nsample_s = {sample_s}\n[console]\nport = {next(ports)}",
        '[tariff]\nprice = 0.1\nwindows.peak = { hours = "17:00-21:00", price = 0.3 }',
        "[defaults.pump]\nspeed = [0.85, 1]\nmax_starts = 4",
    ]
    opcua_port = next(ports)  # one server takes a second to start, so the live PLCs share one
    for d in range(DEVICES):
        is_opcua = protocol == "opcua" or (protocol == "mixed" and d % 2 == 1)
        port = opcua_port if is_opcua and f"d{d}" != DEAD else next(ports)
        lines.append(_device(d, is_opcua, port))
        assets = [(f"tanks.T{d}", "band_m = [1, 4.8]")]
        trimmed = "" if pumps else "\n".join(f"tags.{tag} = false" for tag in _OPTIONAL)
        local = f'local = {{ tank = "T{d}", on_below_m = 2, off_above_m = 4.5 }}\n{trimmed}'
        assets += [(f"pumps.P{d}_{i}", local) for i in range(pumps or 1)]
        assets += [(f"sensors.M{d}_{i}", f'node = "J{d}"') for i in range(meters)]
        address = 10
        for table, keys in assets:
            at = '"{name}"' if is_opcua else address
            lines.append(f'[{table}]\ndevice = "d{d}"\nat = {at}\n{keys}')
            address += 10 if table.startswith("pumps") else 2
    (folder / "network.inp").write_text(_network(pumps or 1))
    (folder / "site.toml").write_text("\n".join(lines))
    return folder / "site.toml"


def _device(d: int, is_opcua: bool, port: int) -> str:
    if is_opcua:
        return (
            f'[devices.d{d}]\nprotocol = "opcua"\nurl = "opc.tcp://127.0.0.1:{port}"\n'
            f'namespace = "urn:d{d}"\nsecurity = "none"\nhandshake = "Plc"'
        )
    return (
        f'[devices.d{d}]\nprotocol = "modbus"\nhost = "127.0.0.1"\nport = {port}\n'
        'addressing = "0-based"\nhandshake = 0'
    )


def _network(pumps: int) -> str:
    stations = range(DEVICES)
    sections = {
        "JUNCTIONS": [f"J{d} 0 {10 * pumps + d / 4}" for d in stations],
        "RESERVOIRS": [f"R{d} 0" for d in stations],
        "TANKS": [f"T{d} 45 3 0 5 {15 * pumps**0.5:.1f} 0" for d in stations],
        "PIPES": [f"L{d} J{d} T{d} 500 400 120" for d in stations],
        "PUMPS": [f"P{d}_{i} R{d} J{d} HEAD curve" for d in stations for i in range(pumps)],
        "CURVES": ["curve 25 60"],
        "TIMES": ["Duration 24:00"],
        "OPTIONS": ["Units LPS"],
    }
    return "".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items())

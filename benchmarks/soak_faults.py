"""The soak's faults: drawn from a seed, and applied to the rig and to its locally run twin."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from math import exp, log
from random import Random
from typing import Any, NamedTuple

from soak_site import DRIVE, PUMP_ON_DRIVE

from pumpwise.config.signals import Signal
from pumpwise.config.site import Site
from pumpwise.fileio.atomic_write import write_file
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.events import Event
from pumpwise.simulator.mishaps import inflict
from pumpwise.studies.hil.rig import Rig
from pumpwise.studies.hil.timeline import LINK_EVENTS, NO_OVERRIDES, change_link


class Kind(NamedTuple):
    share: int  # of the faults
    strikes: str
    lasts_min: tuple[int, int]
    alarms: tuple[str, ...] = ()  # any of which detects it; {} is what it strikes


LEVEL = ("level:{}", "loss:{}")
METER = ("meter:{}",)
SENSOR = ("meter:{}", "pressure:{}", "high_pressure:{}")
# A full tank lasts about half a day, so the longest faults outlast any reserve.
KINDS = {
    "kill": Kind(2, "daemon", (2, 30)),
    "set_clock": Kind(1, "clock", (10, 240)),
    "burst": Kind(2, "zone", (120, 900), ("loss:*", "level:*")),
    "fire": Kind(3, "zone", (20, 180), ("pressure:*",)),
    "trip": Kind(2, "pump", (10, 900), ("tripped:*",)),
    "fail_silently": Kind(1, "pump", (30, 600), ("ignoring:*", "dropout:{}", "stopped:{}")),
    "switch_to_hand": Kind(1, "pump", (5, 60), ("local:*",)),
    "clamp_speed": Kind(2, "pump", (240, 1200), ("slow:{}",)),
    "delay_start": Kind(1, "pump", (240, 1200)),
    "lose_prime": Kind(2, "pump", (120, 900), ("no_flow:{}",)),
    "mains_dip": Kind(2, "pump", (1, 10), ("dropout:{}", "stopped:{}", f"lost:{DRIVE}")),
    "stop_key": Kind(2, "drive", (240, 900), ("stopped:{}",)),
    "off_key": Kind(1, "drive", (20, 300), ("local:*",)),
    "ignore_writes": Kind(1, "pump", (10, 120)),
    "override": Kind(1, "pump", (10, 240)),
    "out_of_service": Kind(1, "pump", (30, 600)),
    "flicker": Kind(2, "tank", (240, 1440), LEVEL),
    "stick": Kind(1, "tank", (60, 900), LEVEL),
    "jump": Kind(1, "tank", (120, 1200), LEVEL),
    "drift": Kind(2, "tank", (480, 1800), LEVEL),
    "misread": Kind(1, "tank", (2, 45), LEVEL),
    "bad_quality": Kind(1, "tank", (5, 900), LEVEL),
    "ripple": Kind(1, "surface", (240, 1440)),
    "dead_flow_meter": Kind(1, "pump", (240, 1200), METER),
    "false_flow_meter": Kind(1, "pump", (240, 1200), METER),
    "dead_power_meter": Kind(1, "pump", (240, 1200), METER),
    "false_power_meter": Kind(1, "pump", (240, 1200), (*METER, "efficiency:{}")),
    "dead_demand_meter": Kind(1, "zone", (120, 900), METER),
    "false_demand_meter": Kind(1, "zone", (120, 900), METER),
    "dead_pressure_meter": Kind(1, "sensor", (60, 900), SENSOR),
    "false_pressure_meter": Kind(1, "sensor", (60, 900), SENSOR),
    "cut_link": Kind(2, "device", (5, 240), ("lost:{}",)),
    "slow_link": Kind(1, "device", (2, 10)),
    "restart_plc": Kind(1, "device", (2, 10)),
    "withdraw_permit": Kind(1, "device", (10, 240)),
    "break_file": Kind(1, "file", (5, 60), ("overrides*",)),
    "empty_file": Kind(1, "file", (5, 60)),
}
KILLS_END = 2 / 3  # of the run: one daemon must live long enough for a leak to show
SHARED_TRANSMITTERS = 0.25  # of the faults of a level: those that mislead the PLC too
APART_MIN = 30  # between two faults of one asset
TRIES = 200


@dataclass(eq=False)
class Fault:
    do: str
    target: str
    at_min: int
    until_min: int
    keys: dict[str, Any] = field(default_factory=dict)
    is_shared: bool = False  # the PLC's level control reads the failed transmitter too
    size: str = ""  # as it was drawn
    shows_min: int | None = None  # when it first made a difference to anything

    @property
    def alarms(self) -> list[str]:
        return [pattern.format(self.target) for pattern in KINDS[self.do].alarms]

    def __str__(self) -> str:
        notes = [f"minutes {self.at_min} to {self.until_min}", self.size]
        notes += ["shared with the PLC"] * self.is_shared
        return f"{self.do} {self.target} ({', '.join(filter(None, notes))})"


def draw_faults(site: Site, seed: int, count: int, minutes: int, scan_min: int) -> list[Fault]:
    """Faults overlap freely, but each asset has one at a time, and one that finds no room is left
    out. They begin and end on scans. Kinds are dealt like cards, so a short run has many."""
    random, faults = Random(seed), []
    assets = {
        "zone": site.zones,
        "pump": site.pumps,
        "drive": [PUMP_ON_DRIVE],
        "tank": site.tanks,
        "surface": site.tanks,
        "sensor": site.sensors,
        "device": [name for name in site.devices if name != DRIVE],
    }
    deck, dealt = [do for do, kind in KINDS.items() for _ in range(kind.share)], []
    while len(dealt) < count:
        dealt += random.sample(deck, len(deck))
    for do in dealt[:count]:
        _, strikes, (shortest_min, longest_min), _ = KINDS[do]
        for _ in range(TRIES):
            target = random.choice(list(assets.get(strikes, [strikes])))
            at_min = random.randrange(5, int(minutes * (KILLS_END if do == "kill" else 1)))
            lasts_min = round(exp(random.uniform(log(shortest_min), log(longest_min))))
            if do == "kill" and random.random() < 0.6:
                lasts_min = scan_min  # back before the PLCs' watchdog fires
            if do == "kill" and faults and random.random() < 0.25:
                at_min = min(at_min, random.choice(faults).at_min)  # in the re-plan that it causes
            at_min, lasts_min = at_min + -at_min % scan_min, lasts_min + -lasts_min % scan_min
            is_shared = strikes == "tank" and random.random() < SHARED_TRANSMITTERS
            fault = Fault(do, target, at_min, at_min + lasts_min, _keys(do, random), is_shared)
            if not any(_clash(fault, other) for other in faults):
                faults.append(fault)
                break
    return faults


def _clash(a: Fault, b: Fault) -> bool:
    is_near = a.at_min <= b.until_min + APART_MIN and b.at_min <= a.until_min + APART_MIN
    return a.target == b.target and is_near and (a.do == "ripple") == (b.do == "ripple")


def _keys(do: str, random: Random) -> dict[str, Any]:
    """Other sizes are the simulator's usual ones."""
    match do:
        case "kill":
            return {"after_s": 10 ** random.uniform(-4, -1)}
        case "set_clock":
            return {"error_s": round(random.choice((-1, 1)) * 10 ** random.uniform(1, 5))}
        case "switch_to_hand" | "override":
            return {"speed": random.choice((0, 0.9, 1))}
        case "misread":
            return {"level_m": random.uniform(-1, 7)}
        case "slow_link":
            return {"delay_s": 0.7}  # so that each request arrives after it has been given up
    return {}


class Saboteur:
    """Begins and ends every kind of fault but a kill, and keeps the overrides file."""

    def __init__(self, rig: Rig, twin: Simulator) -> None:
        self._rig, self._plant, self._twin = rig, rig.simulator, twin
        self.active: dict[Fault, ExitStack] = {}
        self._resets: dict[str, int] = {}  # the minute of each pump's last
        self._write_overrides()

    async def begin(self, fault: Fault) -> None:
        self.active[fault] = undo = ExitStack()
        strikes = KINDS[fault.do].strikes
        target = {"tank" if strikes == "surface" else strikes: fault.target}
        match fault.do.split("_"):
            case _ if fault.do in LINK_EVENTS:
                await self._change_link(fault, begins=True)
            case ["set", "clock"]:
                self._rig.service.pacer.clock_error_s = fault.keys["error_s"]
                undo.callback(setattr, self._rig.service.pacer, "clock_error_s", 0)
            case ["ignore", "writes"]:
                server = self._rig.panel.servers[self._plant.site.pumps[fault.target].device]
                server.ignored.add(run := Signal("pump", fault.target, "run"))
                undo.callback(server.ignored.discard, run)
            case ["out", "of", "service"]:
                self._stop_twin(fault)
            case ["off", "key"]:
                undo.callback(inflict(self._plant, "keypad", pump=fault.target, key="off").end)
                self._stop_twin(fault)
            case ["override"] | [_, "file"] | ["stop", "key"]:
                pass  # the STOP key waits for the pump to run
            case [how, quantity, "meter"]:
                tag = {"tag": quantity} if strikes == "pump" else {}
                self._strike_both(fault, f"{how}_meter", **target, **tag)
            case _:
                if fault.is_shared:
                    self._strike_both(fault, "share_transmitter", **target)
                if fault.do == "lose_prime":
                    self._strike_both(fault, "bypass_interlock", **target)
                self._strike_both(fault, fault.do, **target, **fault.keys)
        self._write_overrides()

    async def end(self, fault: Fault) -> None:
        self.active.pop(fault).close()
        if fault.do in LINK_EVENTS:
            await self._change_link(fault, begins=False)
        self._write_overrides()

    def watch(self, minute: int) -> None:
        """Note the faults that now show, and press a STOP key that has been waiting."""
        for fault in self.active:
            if fault.shows_min is None and self._shows(fault):
                fault.shows_min = minute
                if fault.do == "stop_key":
                    inflict(self._plant, "keypad", pump=fault.target, key="stop")
                    self._stop_twin(fault)

    def reset(self, pump: str, minute: int) -> None:
        """An operator clears the stop that a pump has latched."""
        self._resets[pump] = minute
        self._write_overrides()

    async def _change_link(self, fault: Fault, begins: bool) -> None:
        await change_link(self._rig, _link_event(fault), begins)

    def _shows(self, fault: Fault) -> bool:
        """Ask before the step in which it acts."""
        plant, speed = self._plant, self._plant.speeds.get(fault.target, 0)
        match fault.do:
            case "fire":
                return any(breach.limit == "min_pressure" for breach in plant.breaches)
            case "clamp_speed":
                asked = plant.commands.get(Signal("pump", fault.target, "speed_setpoint"), 0)
                return asked - 0.02 > speed == plant.faults.top_speed[fault.target]
            case "stop_key":  # pressed once a stop has been sent, it would stop nothing
                return bool(speed) and plant.bare_drives[fault.target].run
            case "fail_silently":
                return bool(speed or plant.commands.get(Signal("pump", fault.target, "run")))
            case "trip" | "switch_to_hand" | "off_key":
                return True
        return bool(speed) or fault.target not in plant.site.pumps

    def _strike_both(self, fault: Fault, do: Any, **keys: Any) -> None:
        """The two have one seed and draw in step, so they draw the same size."""
        ours, twins = (inflict(plant, do, **keys) for plant in (self._plant, self._twin))
        assert ours.event == twins.event
        fault.size = str(ours.event).partition(", ")[2]
        self.active[fault].callback(ours.end)
        self.active[fault].callback(twins.end)

    def _stop_twin(self, fault: Fault) -> None:
        self._twin.faults.deaf.add(fault.target)
        self.active[fault].callback(self._twin.faults.deaf.discard, fault.target)

    def _write_overrides(self) -> None:
        text = NO_OVERRIDES + "".join(map(_entry, self.active))
        for pump, minute in self._resets.items():
            text += f'[[override]]\npump = "{pump}"\nreset = true\nreason = "minute {minute}"\n'
        if any(fault.do == "empty_file" for fault in self.active):
            text = ""
        path = self._plant.site.control.overrides
        if not path.exists() or path.read_text("utf-8") != text:
            write_file(path, text.encode())


def _link_event(fault: Fault) -> Event:
    return Event(do=fault.do, at_min=fault.at_min, for_min=1, device=fault.target, **fault.keys)


def _entry(fault: Fault) -> str:
    head = f'[[override]]\npump = "{fault.target}"\n'
    return {
        "override": f"{head}speed = {fault.keys.get('speed')}\n",
        "out_of_service": f"{head}out_of_service = true\n",
        "break_file": "[[override]]\nspeed = \n",
    }.get(fault.do, "")

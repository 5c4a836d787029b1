"""The soak's faults: drawn from a seed, and applied to the rig and to its locally run twin."""

from dataclasses import dataclass, field
from random import Random

from pumpwise.config.signals import Signal
from pumpwise.config.site import Site
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.scenario import Event
from pumpwise.studies.hil.rig import Rig
from pumpwise.studies.hil.timeline import change_device, change_plant

# For each kind: its share of the faults, what it strikes, and its longest in minutes.
KINDS = {
    "kill": (3, "daemon", 30),
    "set_clock": (6, "clock", 240),
    "burst": (5, "zone", 120),
    "fire": (5, "zone", 60),
    "trip": (7, "pump", 90),
    "fail_silently": (5, "pump", 60),
    "switch_to_hand": (4, "pump", 30),
    "ignore_writes": (5, "pump", 120),
    "override": (4, "pump", 120),
    "out_of_service": (2, "pump", 90),
    "stick": (8, "tank", 180),
    "misread": (10, "tank", 45),
    "bad_quality": (8, "tank", 45),
    "cut_link": (8, "device", 60),
    "slow_link": (3, "device", 20),
    "restart_plc": (5, "device", 10),
    "withdraw_permit": (5, "device", 90),
    "break_file": (4, "file", 60),
}
LINK_FAULTS = ("cut_link", "slow_link", "restart_plc")
KILLS_END = 2 / 3  # of the run: one daemon must live long enough for a leak to show


@dataclass(frozen=True)
class Fault:
    do: str
    target: str
    at_min: int
    until_min: int
    keys: dict[str, float] = field(default_factory=dict)


def draw_faults(site: Site, seed: int, count: int, minutes: int, scan_min: int) -> list[Fault]:
    """Faults overlap freely, but each asset has one at a time. They begin and end on scans."""
    random, faults = Random(seed), []
    assets = {"zone": site.zones, "pump": site.pumps, "tank": site.tanks, "device": site.devices}
    weights = [weight for weight, _, _ in KINDS.values()]
    for do in random.choices(list(KINDS), weights, k=count):
        _, kind, longest_min = KINDS[do]
        while True:
            target = random.choice(list(assets.get(kind, [kind])))
            at_min = random.randrange(5, int(minutes * (KILLS_END if do == "kill" else 1)))
            lasts_min = random.randint(1, longest_min)
            if do == "kill" and random.random() < 0.6:
                lasts_min = scan_min  # back before the PLCs' watchdog fires
            if do == "kill" and faults and random.random() < 0.25:
                at_min = min(at_min, random.choice(faults).at_min)  # in the re-plan that it causes
            at_min, lasts_min = at_min + -at_min % scan_min, lasts_min + -lasts_min % scan_min
            fault = Fault(do, target, at_min, at_min + lasts_min, _keys(do, random))
            if not any(_clash(fault, other) for other in faults):
                break
        faults.append(fault)
    return faults


def _clash(a: Fault, b: Fault) -> bool:
    return a.target == b.target and a.at_min <= b.until_min and b.at_min <= a.until_min


def _keys(do: str, random: Random) -> dict[str, float]:
    match do:
        case "kill":
            return {"after_s": 10 ** random.uniform(-4, -1)}
        case "set_clock":
            return {"error_s": round(random.choice((-1, 1)) * 10 ** random.uniform(1, 5))}
        case "burst" | "fire":
            return {"flow_m3h": random.uniform(20, 80)}
        case "switch_to_hand" | "override":
            return {"speed": random.choice((0, 0.7, 1))}
        case "misread":
            return {"level_m": random.uniform(-1, 7)}
        case "slow_link":
            return {"delay_s": 0.7}  # so that each request arrives after it has been given up
    return {}


async def apply(rig: Rig, twin: Simulator, fault: Fault, begins: bool, active: list[Fault]) -> None:
    """Every kind but a kill. `active` already takes account of this change."""
    simulator, kind = rig.simulator, KINDS[fault.do][1]
    if fault.do in ("override", "out_of_service", "break_file"):
        text = "".join(map(_entry, active))
        simulator.site.control.overrides.write_text(text, encoding="utf-8")
    match fault.do:
        case "override" | "break_file":
            pass
        case "set_clock":
            rig.service.pacer.clock_error_s = fault.keys["error_s"] * begins
        case "bad_quality":
            levels = (Signal("tank", f.target, "level_m") for f in active if f.do == fault.do)
            rig.panel.quality = dict.fromkeys(levels, "bad")
        case "ignore_writes":
            server = rig.panel.servers[simulator.site.pumps[fault.target].device]
            server.ignored ^= {Signal("pump", fault.target, "run")}
        case _:
            do = "trip" if fault.do == "out_of_service" else fault.do  # it is isolated, too
            keys = {kind: fault.target, **fault.keys}
            event = Event(do=do, at_min=fault.at_min, for_min=1, **keys)
            if kind == "device":
                await change_device(rig, event, begins)
            else:
                change_plant(simulator, event, begins)
                change_plant(twin, event, begins)


def _entry(fault: Fault) -> str:
    head = f'[[override]]\npump = "{fault.target}"\n'
    return {
        "override": f"{head}speed = {fault.keys.get('speed')}\n",
        "out_of_service": f"{head}out_of_service = true\n",
        "break_file": "[[override]]\nspeed = \n",
    }.get(fault.do, "")

"""The soak's questions of safety: what was lost, which starts were forbidden, what was noticed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from soak_faults import KINDS, Fault

from pumpwise.simulator.alarms import AlarmSpell
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.limits import GRACE_S
from pumpwise.simulator.truth import Start
from pumpwise.studies.hil.timeline import LINK_EVENTS

AT_END_M = 0.01  # a tank this near its floor is empty
SAME_LOSS_MIN = 30  # losses that are no further apart are one
TWIN_WITHIN_MIN = 120  # the twin's tanks are at other levels, so its loss may come at another time
RESPONSE_MIN = 3  # and two scans: the time allowed for restoring a pressure
LATE_ALARM_MIN = 10  # an alarm this long after a fault's end is still its alarm
DIAGNOSES = ("level", "loss", "meter", "no_flow", "slow", "stopped", "dropout", "high_pressure")

Seen = dict[tuple[str, str], list[int]]  # the minutes of each loss, by what and where


def faults_during(faults: list[Fault], first_min: float, last_min: float) -> str:
    found = [f for f in faults if f.at_min <= last_min and first_min <= f.until_min]
    return "; ".join(map(str, sorted(found, key=lambda fault: fault.at_min))) or "no fault"


@dataclass
class Loss:
    what: str  # "supply", "pressure" or "overflow"
    where: str
    minutes: list[int]


class LossAudit:
    """Compares the daemon's plant with its twin, which meets the same faults on level control."""

    def __init__(self, plant: Simulator, twin: Simulator, scan_min: int) -> None:
        self._plants, self._scan_min = (plant, twin), scan_min
        self._seen_min: list[Seen] = [defaultdict(list) for _ in self._plants]

    def watch(self, minute: int) -> None:
        for plant, seen_min in zip(self._plants, self._seen_min, strict=True):
            for loss in _losses_now(plant):
                seen_min[loss].append(minute)

    def total_min(self, what: str) -> list[int]:
        """Under the daemon, and under level control."""
        return [
            self._scan_min * sum(len(minutes) for key, minutes in seen.items() if key[0] == what)
            for seen in self._seen_min
        ]

    def held_by_twin(self, what: str) -> list[Loss]:
        """The daemon's losses of this kind, around which the twin had none."""
        return self._unmatched(what, *self._seen_min)

    def held_by_daemon(self, what: str) -> list[Loss]:
        """The other way round. It is for comparison, and excuses nothing."""
        return self._unmatched(what, *reversed(self._seen_min))

    def _unmatched(self, what: str, ours: Seen, twins: Seen) -> list[Loss]:
        allowed_min = RESPONSE_MIN + 2 * self._scan_min if what == "pressure" else 0
        return [
            Loss(*key, run)
            for key, minutes in ours.items()
            if key[0] == what
            for run in _runs(minutes, SAME_LOSS_MIN)
            if len(run) * self._scan_min > allowed_min
            and not any(
                run[0] - TWIN_WITHIN_MIN <= minute <= run[-1] + TWIN_WITHIN_MIN
                for minute in twins.get(key, ())
            )
        ]


def _losses_now(plant: Simulator) -> Iterator[tuple[str, str]]:
    for tank, level_m in zip(plant.layout.tanks, plant.levels_m.values(), strict=True):
        if level_m < tank.min_m + AT_END_M:
            yield "supply", tank.name
    for breach in plant.breaches:
        if breach.limit == "overflow":
            yield "overflow", breach.asset
    for node, least_m in plant.site.pressure.min_at.items():
        if plant.state.pressure_m[plant.layout.junctions.index(node)] < least_m - 0.05:
            yield "pressure", node


def _runs(minutes: list[int], gap_min: int) -> list[list[int]]:
    runs: list[list[int]] = []
    for minute in minutes:
        if not runs or minute - runs[-1][-1] > gap_min:
            runs.append([])
        runs[-1].append(minute)
    return runs


class ProtectionAudit:
    """Finds the starts that the daemon ordered against a protection, and pumps left to run dry."""

    def __init__(self, plant: Simulator, faults: list[Fault], scan_min: int) -> None:
        self._plant, self._faults, self._scan_min = plant, faults, scan_min
        self._judged = 0
        self.starts: list[tuple[int, str]] = []  # the minute, and what happened
        self.runs: list[tuple[int, str]] = []
        self._running_badly: set[tuple[str, str]] = set()

    def watch(self, minute: int) -> None:
        plant = self._plant
        for start in plant.truth.starts[self._judged :]:
            if start.by == "daemon" and (against := ", ".join(self._against(start, minute))):
                self.starts.append((minute, f"{start.pump} was started against {against}"))
        self._judged = len(plant.truth.starts)
        badly = {
            (breach.limit, breach.asset)
            for breach in plant.breaches
            if breach.limit in ("dry_running", "low_suction") and self._is_ours(breach.asset)
            if not self._was_unseen(breach.limit, breach.asset, minute)
        }
        self.runs += [(minute, f"{limit} at {pump}") for limit, pump in badly - self._running_badly]
        self._running_badly = badly

    def _is_ours(self, pump: str) -> bool:
        plc = self._plant.plcs.get(self._plant.site.pumps[pump].device)
        return (plc is None or plc.remote) and pump not in self._plant.faults.hand

    def _was_unseen(self, limit: str, pump: str, minute: int) -> bool:
        """The plant times a limit's grace from the pump's start, but the daemon's can only begin
        once it is running and in touch with the pump."""
        targets = ("daemon", self._plant.site.pumps[pump].device)
        return any(
            fault.at_min <= minute <= fault.until_min + GRACE_S[limit] / 60
            for fault in self._faults
            if fault.do in ("kill", *LINK_EVENTS) and fault.target in targets
        )

    def _against(self, start: Start, minute: int) -> Iterator[str]:
        if "min_rest" in start.broken:
            yield "its least rest"
        for breach in self._plant.breaches:
            station = self._plant.site.stations.get(breach.asset)
            if breach.limit in ("max_running", "hard_cap") and start.pump in station.pumps:
                yield breach.limit
        for fault in self._faults:
            is_pressed = fault.do == "stop_key" and fault.shows_min is not None
            if is_pressed and fault.target == start.pump and minute <= fault.until_min:
                yield "its STOP key"
        if any(self._forbids(fault, start.pump, minute) for fault in self._faults):
            yield "out_of_service"

    def _forbids(self, fault: Fault, pump: str, minute: int) -> bool:
        """The daemon cannot know of an entry that was made while the file was unreadable."""
        if (fault.do, fault.target) != ("out_of_service", pump):
            return False
        known_min = fault.at_min
        for other in self._faults:
            if other.target == "file" and other.at_min <= fault.at_min + self._scan_min:
                known_min = max(known_min, other.until_min)
        return known_min + 2 * self._scan_min < minute < fault.until_min


def detection_table(faults: list[Fault], alarms: list[AlarmSpell], end_min: int) -> list[str]:
    """For each kind of fault: the time from when it first showed to its alarm. A fault of an idle
    pump may never show, and one is masked if its alarm was already up."""
    lines = [
        "| Fault | Struck | Showed | Masked | Detected | Missed | Median, min | Longest |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for do in (do for do, kind in KINDS.items() if kind.alarms):
        struck = [fault for fault in faults if fault.do == do]
        shown = [fault for fault in struck if fault.shows_min is not None]
        judged = [fault for fault in shown if not _is_masked(fault, alarms)]
        delays = [delay for fault in judged if (delay := _delay_min(fault, alarms)) is not None]
        missed = missed_faults(struck, alarms, end_min)
        times = f"{median(delays):.0f} | {max(delays):.0f}" if delays else "- | -"
        counts = (len(struck), len(shown), len(shown) - len(judged), len(delays), len(missed))
        if struck:
            lines.append(f"| {do} | {' | '.join(map(str, counts))} | {times} |")
    return lines


def missed_faults(faults: list[Fault], alarms: list[AlarmSpell], end_min: int) -> list[Fault]:
    """Those that showed, ran their course and raised none of their alarms."""
    return [
        fault
        for fault in sorted(faults, key=lambda fault: fault.at_min)
        if fault.alarms and fault.shows_min is not None and fault.until_min <= end_min
        if not _is_masked(fault, alarms) and _delay_min(fault, alarms) is None
    ]


def wrong_diagnoses(faults: list[Fault], alarms: list[AlarmSpell]) -> list[AlarmSpell]:
    """Alarms that blame equipment with no such fault."""
    return [
        spell
        for spell in alarms
        if spell.key.partition(":")[0] in DIAGNOSES
        and not any(
            spell.matches(fault.alarms)
            and fault.at_min <= spell.raised_s / 60 <= fault.until_min + LATE_ALARM_MIN
            for fault in faults
        )
    ]


def _is_masked(fault: Fault, alarms: list[AlarmSpell]) -> bool:
    at_s = 60 * fault.at_min
    return any(s.matches(fault.alarms) and s.raised_s < at_s < s.cleared_s for s in alarms)


def _delay_min(fault: Fault, alarms: list[AlarmSpell]) -> float | None:
    raised_min = [spell.raised_s / 60 for spell in alarms if spell.matches(fault.alarms)]
    # A level's step back when it is mended raises its alarm too, but by then it had been missed.
    late_min = -1 if KINDS[fault.do].strikes == "tank" else LATE_ALARM_MIN
    own_min = [m for m in raised_min if fault.at_min <= m <= fault.until_min + late_min]
    return max(min(own_min) - (fault.shows_min or 0), 0) if own_min else None

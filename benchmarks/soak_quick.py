"""The soak's plant and faults with no daemon or sockets, so that many seeds can be tried.

    python benchmarks/soak_quick.py [--days 3] [--seeds 1 20] [--keep DIR]

The controller runs in this process, and time stands still while it plans. A seed gives the faults
and the demand that `soak.py` has for as many days, and the same run each time. Restarts keep the
last scan's checkpoint, so it says nothing of the journal, the sockets or memory.
"""

import argparse
import asyncio
import io
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import redirect_stderr
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

from soak import FAULTS_A_DAY, HORIZON_H, LATCHES, LEAD_UP_MIN, LOSSES, ROUND_MIN, listed
from soak_audit import DAY_MIN
from soak_faults import Fault, Saboteur, draw_faults
from soak_safety import LossAudit, ProtectionAudit, detection_table, faults_during, wrong_diagnoses
from soak_site import PUMP_ON_DRIVE, START, write_sites

from pumpwise.config.signals import Signal
from pumpwise.controller.controller import Controller
from pumpwise.controller.ports import Reading
from pumpwise.controller.runtime.overrides_watch import OverridesWatch
from pumpwise.controller.site_model import build_model
from pumpwise.hydraulics.epanet.network import UnsolvableError
from pumpwise.simulator.alarms import AlarmSpell
from pumpwise.simulator.core import Simulator

SCAN_MIN = 2
NO_REPLY = Reading(None, "bad", 0, "no reply")
NO_JOURNAL = SimpleNamespace(save=lambda *_: None, saved=lambda _: None)


class WirelessSaboteur(Saboteur):
    """Keeps the faults of the links and the clock as plain data."""

    def __init__(self, plant: Simulator, twin: Simulator) -> None:
        self.cut: set[str] = set()
        self.servers = {name: SimpleNamespace(ignored=set()) for name in plant.site.devices}
        self.clock = SimpleNamespace(clock_error_s=0)
        panel, service = SimpleNamespace(servers=self.servers), SimpleNamespace(pacer=self.clock)
        super().__init__(SimpleNamespace(simulator=plant, panel=panel, service=service), twin)

    async def _change_link(self, fault: Fault, begins: bool) -> None:
        (self.cut.add if begins else self.cut.discard)(fault.target)
        if begins and fault.do == "restart_plc":
            self._plant.restart_plc(fault.target)


class QuickSoak:
    def __init__(self, plant: Simulator, twin: Simulator, faults: list[Fault]) -> None:
        self.plant, self.twin, self.faults = plant, twin, faults
        self.losses = LossAudit(plant, twin, SCAN_MIN)
        self.protections = ProtectionAudit(plant, faults, SCAN_MIN)
        self.alarms: list[AlarmSpell] = []
        self.trace: list[str] = []  # a line for each scan
        self._standing: dict[str, AlarmSpell] = {}
        self._saboteur, self._model = WirelessSaboteur(plant, twin), build_model(plant.site)
        self.controller = Controller(self._model)
        self._overrides = OverridesWatch(self.controller, NO_JOURNAL)
        self._is_down = False

    async def run(self, minutes: int) -> None:
        plant, edges = self.plant, defaultdict(list)
        for fault in self.faults:
            edges[fault.at_min].append(fault)
            edges[fault.until_min].append(fault)
        for minute in range(0, minutes, SCAN_MIN):
            for kill in (fault for fault in edges[minute] if fault.do == "kill"):
                self._kill_or_restart(kill, minute)
            if not self._is_down:
                self._scan(minute)
            elif not plant.remote:
                plant.bare_drives[PUMP_ON_DRIVE].force(False)
            self.trace.append(self._trace(minute))
            next_min = minute + SCAN_MIN
            for fault in (fault for fault in edges[next_min] if fault.do != "kill"):
                begins = next_min == fault.at_min
                await (self._saboteur.begin if begins else self._saboteur.end)(fault)
            if next_min % ROUND_MIN == 0:
                self._reset_latches(next_min)
            self._saboteur.watch(next_min)
            plant.step(60 * SCAN_MIN)
            self.twin.step(60 * SCAN_MIN)
            self.losses.watch(next_min)
            self.protections.watch(next_min)
        self.controller.close()

    def _kill_or_restart(self, kill: Fault, minute: int) -> None:
        self._is_down, old = minute == kill.at_min, self.controller
        if self._is_down:
            return
        self.controller = Controller(self._model, owner=minute, demand=old.demand)
        saved = old.checkpoint(old.last.context.inputs.now)
        self.controller.recall(saved, old.active_plan, self._now(), 60 * minute)
        self._overrides = OverridesWatch(self.controller, NO_JOURNAL)
        old.close()

    def _now(self):
        return self.plant.now + timedelta(seconds=self._saboteur.clock.clock_error_s)

    def _scan(self, minute: int) -> None:
        plant, controller, now = self.plant, self.controller, self._now()
        cut, values = self._saboteur.cut | plant.offline, plant.read() | plant.commands
        readings = {
            signal: NO_REPLY if device in cut else Reading(values.get(signal, 0.0), "good")
            for signal, device in self._model.rules.device_of.items()
        }
        if contents := self._overrides.look(60 * minute):
            self._overrides.take(contents)
        notices = tuple(filter(None, [self._overrides.alarm(now)]))
        decision = controller.scan(now, 60 * minute, readings, notices)
        for device in decision.writes.keys() - cut:
            self._write(device, decision.writes[device])
        self._note_alarms(decision.state, minute)
        while basis := controller.replan():
            request = controller.formulate(basis)
            try:
                controller.accept(request, replace(request.task, time_limit_s=600).solve())
            except UnsolvableError as error:
                controller.fail(str(error))

    def _write(self, device: str, values: Mapping[Signal, float]) -> None:
        """Like a real connection, it does not ask for control if a command does not read back."""
        plant, ignored = self.plant, self._saboteur.servers[device].ignored
        refused = any(values[s] != plant.commands.get(s, 0) for s in ignored & values.keys())
        if refused and device in plant.plcs and not plant.plcs[device].remote:
            values = {s: v for s, v in values.items() if s.kind != "device" or not v}
        plant.write({s: v for s, v in values.items() if s not in ignored})

    def _note_alarms(self, state, minute: int) -> None:
        for key in self._standing.keys() - state.alarms.keys():
            self._standing.pop(key).cleared_s = 60 * minute
        for key, alarm in state.alarms.items():
            if key not in self._standing or alarm.raised_s == state.time_s:
                if key in self._standing:
                    self._standing[key].cleared_s = 60 * minute
                self._standing[key] = AlarmSpell(key, 60 * minute)
                self.alarms.append(self._standing[key])

    def _reset_latches(self, minute: int) -> None:
        unmended = {fault.target for fault in self._saboteur.active}
        for key, spell in self._standing.items():
            kind, _, pump = key.partition(":")
            has_waited = minute - spell.raised_s / 60 >= ROUND_MIN / 2
            if kind in LATCHES and has_waited and pump not in unmended:
                self._saboteur.reset(pump, minute)

    def _trace(self, minute: int) -> str:
        """Each level as it is, as it is believed, and in the twin; then speeds, and alarms."""
        plant, twin, state = self.plant, self.twin, self.controller.last.decision.state
        levels = [
            f"{name} {plant.levels_m[name]:.2f} {level.level_m:.2f}{level.quality[0]} "
            f"{twin.levels_m[name]:.2f}"
            for name, level in state.levels.items()
        ]
        speeds = [" ".join(f"{x:.2f}" for x in each.speeds.values()) for each in (plant, twin)]
        local = [f"{name}={a.reason}" for name, a in state.authority.items() if a.reason]
        return " | ".join([str(minute), *levels, *speeds, " ".join([*local, *state.alarms])])


def run_seed(seed: int, days: float, count: int) -> QuickSoak:
    with tempfile.TemporaryDirectory() as scratch:
        with redirect_stderr(io.StringIO()):
            site, twin_site = write_sites(Path(scratch), seed, SCAN_MIN, days, "modbus", HORIZON_H)
        minutes = round(days * DAY_MIN)
        faults = draw_faults(site, seed, count, minutes, SCAN_MIN)
        with Simulator(site, START) as plant, Simulator(twin_site, START) as twin:
            soak = QuickSoak(plant, twin, faults)
            asyncio.run(soak.run(minutes))
    return soak


def failures(soak: QuickSoak, counts: Counter[str]) -> list[str]:
    """What went wrong in one run. Its totals are added to `counts`."""
    found, faults = [], soak.faults
    for what in LOSSES:
        ours_min, twins_min = soak.losses.total_min(what)
        spared = soak.losses.held_by_twin(what)
        counts.update({f"{what} min": ours_min, f"twin's {what} min": twins_min})
        counts.update({f"{what} spells": len(spared)})
        counts.update({f"twin's {what} spells": len(soak.losses.held_by_daemon(what))})
        found += [
            f"{what} at {loss.where}, minutes {loss.minutes[0]} to {loss.minutes[-1]}, under "
            + faults_during(faults, loss.minutes[0] - LEAD_UP_MIN, loss.minutes[0])
            for loss in spared
        ]
    unprotected = soak.protections.starts + soak.protections.runs
    counts.update({"unprotected": len(unprotected)})
    return found + [f"minute {minute}: {what}" for minute, what in unprotected]


class Detections:
    """The faults and alarms of many runs, laid end to end with a day between them."""

    def __init__(self, run_min: int) -> None:
        self._run_min, self._start_min = run_min, 0
        self._faults: list[Fault] = []
        self._alarms: list[AlarmSpell] = []

    def add(self, soak: QuickSoak) -> None:
        start_min, end_s = self._start_min, 60 * self._run_min
        self._faults += [
            replace(
                fault,
                at_min=fault.at_min + start_min,
                until_min=fault.until_min + start_min,
                shows_min=None if fault.shows_min is None else fault.shows_min + start_min,
            )
            for fault in soak.faults
            if fault.until_min <= self._run_min
        ]
        self._alarms += [
            AlarmSpell(s.key, s.raised_s + 60 * start_min, min(s.cleared_s, end_s) + 60 * start_min)
            for s in soak.alarms
        ]
        self._start_min += self._run_min + DAY_MIN

    def lines(self) -> list[str]:
        return detection_table(self._faults, self._alarms, self._start_min)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--days", type=float, default=3, help="of each seed")
    add("--seeds", type=int, nargs="+", default=[1, 20], help="one, the first and last, or a list")
    add("--faults", type=int, help=f"for each seed (default: {FAULTS_A_DAY} a day)")
    add("--keep", type=Path, metavar="DIR", help="a folder for each seed's faults and scans")
    args = parser.parse_args()
    count = round(FAULTS_A_DAY * args.days) if args.faults is None else args.faults
    seeds = range(args.seeds[0], args.seeds[1] + 1) if len(args.seeds) == 2 else args.seeds
    counts, blamed, failed = Counter[str](), Counter[str](), False
    table = Detections(round(args.days * DAY_MIN))
    for seed in seeds:
        soak = run_seed(seed, args.days, count)
        if args.keep:
            args.keep.mkdir(parents=True, exist_ok=True)
            faults = sorted(soak.faults, key=lambda fault: fault.at_min)
            lines = [*(f"# {fault}" for fault in faults), *soak.trace]
            (args.keep / f"{seed}.txt").write_text("\n".join(lines), encoding="utf-8")
        for line in (found := failures(soak, counts)):
            print(f"FAIL seed {seed}: {line}", flush=True)
        failed |= bool(found)
        for spell in wrong_diagnoses(soak.faults, soak.alarms):
            minute = spell.raised_s / 60
            near = faults_during(soak.faults, minute - 60, minute)
            print(f"blamed, seed {seed}: {spell.key} at minute {minute:.0f}, with {near}")
            blamed[spell.key] += 1
        table.add(soak)
        counts.update({"starts": len(soak.plant.truth.starts), "alarms": len(soak.alarms)})
        counts.update({"twin's starts": len(soak.twin.truth.starts)})
        counts.update({"remote min": soak.plant.truth.remote_s // 60})
    print(*(f"{name}: {count}" for name, count in counts.items()), sep="; ")
    print(f"Alarms that blamed sound equipment: {listed(blamed)}.")
    print("", *table.lines(), sep="\n")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

"""Run the real daemon against the simulator through a month of random faults.

    python benchmarks/soak.py [--days 30] [--faults 1000] [--seed 1] [--scan-min 1] [--keep DIR]

The daemon is its own process, with Modbus and OPC UA over loopback, in lockstep with the plant.
It is killed with SIGKILL at random moments, and its wall clock is stepped. A twin of the plant
meets the same demand and the same physical faults under level control alone. The seed fixes the
faults and the demand, but not the instruction at which a kill lands. Linux only.
"""

import argparse
import asyncio
import logging
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from processes import Footprint, footprint
from soak_audit import DAY_MIN, JournalAudit, Kill, StartAudit, tanks_at_an_end
from soak_faults import LINK_FAULTS, Fault, apply, draw_faults

from pumpwise.config.site import Site
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.sandbox import sandbox
from pumpwise.studies.hil.rig import Rig, daemon_log, open_rig

SPEEDUP = 1e9
RECONNECT_SCANS, RECONNECT_PAUSE_S = 5, 0.2  # links reconnect in real time
MOST_GROWTH_MB = 5


class Soak:
    def __init__(self, rig: Rig, twin: Simulator, faults: list[Fault], scan_min: int) -> None:
        self.rig, self.twin, self.faults, self._scan_min = rig, twin, faults, scan_min
        self.journal = JournalAudit(rig.simulator.site.history.journal)
        self.starts = StartAudit(rig.simulator, faults, scan_min)
        self.scans = self.unwritten = 0
        self.at_an_end_min: Counter[tuple[str, str, bool]] = Counter()  # and the twin held it
        self.last_life: dict[int, Footprint] = {}  # by day, since the last kill
        self._active: list[Fault] = []
        self._returning: dict[str, tuple[int, int]] = {}  # until which minute, and writes so far
        self._edges: dict[int, list[Fault]] = defaultdict(list)
        for fault in faults:
            self._edges[fault.at_min].append(fault)
            self._edges[fault.until_min].append(fault)

    async def run(self, minutes: int) -> None:
        rig, began_s = self.rig, time.monotonic()
        for minute in range(0, minutes, self._scan_min):
            for fault in self._edges[minute]:
                if fault.do == "kill":
                    await (self._kill(fault) if minute == fault.at_min else self._restart())
            await rig.service.pacer.hold()
            self.scans += rig.service.pacer.is_followed
            await self._step(minute + self._scan_min, began_s)
        await rig.service.pacer.hold()

    async def _step(self, minute: int, began_s: float) -> None:
        """Take both plants on to this minute, and let the daemon scan."""
        rig, plant = self.rig, self.rig.simulator
        await self._change(minute)
        await self._let_links_return(minute)
        plant.write(await rig.panel.commands())
        plant.step(60 * self._scan_min)
        self.twin.step(60 * self._scan_min)
        self._watch(minute)
        if minute % DAY_MIN == 0:
            self._end_day(minute // DAY_MIN, time.monotonic() - began_s)
        await rig.panel.show(plant.read())
        rig.service.pacer.release(plant.time_s)
        rig.daemon.check()

    async def _change(self, minute: int) -> None:
        """Make the changes that the daemon will first see in this minute's scan."""
        for fault in self._edges[minute]:
            if fault.do == "kill":
                continue
            begins = minute == fault.at_min
            (self._active.append if begins else self._active.remove)(fault)
            await apply(self.rig, self.twin, fault, begins, self._active)
            if fault.do in LINK_FAULTS and not begins:
                writes = self.rig.panel.servers[fault.target].writes
                self._returning[fault.target] = minute + RECONNECT_SCANS * self._scan_min, writes

    async def _let_links_return(self, minute: int) -> None:
        servers = self.rig.panel.servers
        if any(minute < end and servers[n].writes == w for n, (end, w) in self._returning.items()):
            await asyncio.sleep(RECONNECT_PAUSE_S)

    async def _kill(self, fault: Fault) -> None:
        """The daemon has just been let go to scan, so this lands in that scan or its re-plan."""
        plant = self.rig.simulator
        await asyncio.sleep(fault.keys["after_s"])
        await self.rig.daemon.end(gently=False)
        self.journal.catch_up()
        self.unwritten += max(self.scans - self.journal.samples, 0)
        self.scans = self.journal.samples
        remote = {name for name, plc in plant.plcs.items() if plc.remote}
        self.starts.kills.append(Kill(fault, self.journal.planned_starts_min(plant.speeds), remote))
        self.last_life = {}

    async def _restart(self) -> None:
        await self.rig.daemon.launch()
        await self.rig.daemon.joined()

    def _watch(self, minute: int) -> None:
        self.starts.watch(minute)
        for tank, end in tanks_at_an_end(self.rig.simulator):
            held = (tank, end) not in tanks_at_an_end(self.twin)
            if held:
                print(f"minute {minute}: {tank} is {end} under {self._active}", file=sys.stderr)
            self.at_an_end_min[tank, end, held] += self._scan_min

    def _end_day(self, day: int, elapsed_s: float) -> None:
        self.journal.catch_up()
        if pid := self.rig.daemon.pid:
            self.last_life[day] = footprint(pid)
        print(
            f"day {day} after {elapsed_s:.0f} s",
            *self.starts.unexplained,
            sep="; ",
            file=sys.stderr,
        )


def report(soak: Soak) -> bool:
    """Print what was found, and say whether it passes."""
    plant, starts = soak.rig.simulator, soak.starts
    truth, twin = plant.truth, soak.twin.truth
    kinds = Counter(fault.do for fault in soak.faults)
    print(f"{len(soak.faults)} faults: {listed(kinds)}.")
    share = truth.remote_s / (truth.end_s - truth.start_s)
    print(f"Both PLCs followed the daemon for {share:.0%} of the time.")
    for i, tank in enumerate(plant.layout.tanks):
        ours, local = (f"{t.lowest_m[i]:.2f} to {t.highest_m[i]:.2f} m" for t in (truth, twin))
        print(f"{tank.name} ({tank.max_m:g} m): {ours}; under level control alone, {local}.")
    ours, local = (sum(map(len, t.starts_s.values())) for t in (truth, twin))
    print(f"Starts: {ours}; under level control alone, {local}.")
    print(f"Starts during or just after an outage of the daemon: {listed(starts.after_kills)}.")
    print(f"Starts beyond a wear limit, under the daemon: {listed(starts.over_limit)}.")
    print(f"Scans that had ended but were not yet on disk at a kill: {soak.unwritten}.")
    for day, (own_mb, solver_mb, _, files) in soak.last_life.items():
        print(f"Day {day}: daemon {own_mb:.1f} MB, solver {solver_mb:.1f} MB, {files} open files.")
    settled = [used.daemon_mb for used in soak.last_life.values()][1:]
    failures = {
        "Minutes empty or overflowing where level control held": sum(
            minutes for (_, _, held), minutes in soak.at_an_end_min.items() if held
        ),
        "Starts with no cause but a restart": len(starts.unexplained),
        f"Records lost, of {len(soak.journal.sums)} journalled": soak.journal.lost(),
        "Tracebacks in the log": daemon_log(plant.site).read_text("utf-8").count("Traceback"),
        f"Days on which the daemon had grown by {MOST_GROWTH_MB} MB": sum(
            own_mb >= settled[0] + MOST_GROWTH_MB for own_mb in settled
        ),
    }
    for what, count in failures.items():
        print(f"{'FAIL' if count else 'pass'}  {what}: {count}")
    print(*starts.unexplained, sep="\n", end="\n" if starts.unexplained else "")
    return not any(failures.values())


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "none"


async def run(site: Site, faults: list[Fault], minutes: int, scan_min: int) -> bool:
    async with open_rig(site, SPEEDUP) as rig:
        with Simulator(site, rig.simulator.now) as twin:
            soak = Soak(rig, twin, faults, scan_min)
            await soak.run(minutes)
            await rig.daemon.end(gently=True)
            soak.journal.catch_up()
            return report(soak)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scan-min", type=int, choices=(1, 2), default=1, help="2 is quicker")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for journal and log")
    args = parser.parse_args()
    if not 0 <= args.faults <= 100 * args.days:
        parser.error("at most 100 faults fit in a day")
    logging.disable(logging.ERROR)  # the servers complain of requests that a kill cuts off
    with tempfile.TemporaryDirectory() as scratch:
        if args.keep:
            args.keep.mkdir(parents=True)
        devices = {name: {"watchdog_s": 200 * args.scan_min} for name in ("works", "booster")}
        changes = {"simulation": {"seed": args.seed}, "devices": devices}
        site = sandbox(Path(__file__).with_name("soak.toml"), args.keep or Path(scratch), changes)
        with site.path.open("a", encoding="utf-8") as file:  # so that nothing is pruned
            file.write(f"\n[history]\nkeep_decisions_days = {args.days + 5}\n")
        minutes = round(args.days * DAY_MIN)
        faults = draw_faults(site, args.seed, args.faults, minutes, args.scan_min)
        return int(not asyncio.run(run(site, faults, minutes, args.scan_min)))


if __name__ == "__main__":
    sys.exit(main())

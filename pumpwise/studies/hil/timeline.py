"""Play a scenario's events on a rig."""

import time
from collections.abc import MutableMapping
from typing import TypeVar

from pumpwise.config.signals import Signal
from pumpwise.config.site import Site
from pumpwise.simulator.core import Simulator
from pumpwise.simulator.scenario import Event, Scenario
from pumpwise.simulator.verdict import Check, Witness, span_s
from pumpwise.studies.hil.rig import Rig, open_rig

Key = TypeVar("Key")
Item = TypeVar("Item")

_SPEEDUP = 100_000.0  # as fast as the daemon can follow
_FINE_S = 30  # after an event, for which the plant moves a scan at a time
_RECONNECT_S = 20.0
_RECONNECT_SPEEDUP = 2.0


async def play(scenario: Scenario, site: Site) -> list[Check]:
    async with open_rig(site, _SPEEDUP) as rig:
        timeline, witness = _Timeline(rig, scenario), Witness(scenario, rig.simulator)
        while timeline.elapsed_s < scenario.duration_s:
            await timeline.step()
            witness.watch()
        return witness.checks()


class _Timeline:
    def __init__(self, rig: Rig, scenario: Scenario) -> None:
        self._rig = rig
        changes = [(round(e.at_min * 60), i, True) for i, e in enumerate(scenario.event)]
        changes += [
            (max(round((e.at_min + e.for_min) * 60), round(e.at_min * 60) + 1), i, False)
            for i, e in enumerate(scenario.event)
            if e.for_min
        ]
        self._events = scenario.event
        self._changes = sorted(changes, key=lambda change: (change[0], change[2]))
        self._stops_s = {scenario.duration_s, *(change[0] for change in changes)}
        self._stops_s.update(*(span_s(expected, scenario) for expected in scenario.expect))
        self._fine_until_s = _FINE_S
        self._overrides: dict[int, str] = {}
        self._returning: dict[str, tuple[float, int]] = {}  # deadline, and writes so far

    @property
    def elapsed_s(self) -> int:
        return self._rig.simulator.time_s - self._rig.simulator.truth.start_s

    async def step(self) -> None:
        rig, pacer = self._rig, self._rig.service.pacer
        await pacer.hold()  # so that an event never lands in the middle of a scan
        while self._changes and self._changes[0][0] <= self.elapsed_s:
            _, i, begins = self._changes.pop(0)
            await self._change(i, self._events[i], begins)
            self._fine_until_s = self.elapsed_s + _FINE_S
        # Links reconnect in real time, so the plant must not race ahead while one does.
        self._returning = {
            device: (deadline_s, writes)
            for device, (deadline_s, writes) in self._returning.items()
            if time.monotonic() < deadline_s and rig.panel.servers[device].writes == writes
        }
        pacer.speedup = _RECONNECT_SPEEDUP if self._returning else _SPEEDUP
        pacer.finely = self.elapsed_s < self._fine_until_s
        await rig.step(min(s for s in self._stops_s if s > self.elapsed_s) - self.elapsed_s)

    async def _change(self, i: int, event: Event, begins: bool) -> None:
        if event.device:
            await change_device(self._rig, event, begins)
            if not begins and event.do != "withdraw_permit":
                writes = self._rig.panel.servers[event.device].writes
                self._returning[event.device] = time.monotonic() + _RECONNECT_S, writes
        elif event.do == "bad_quality":
            _set(self._rig.panel.quality, Signal("tank", event.tank, "level_m"), "bad", begins)
        elif event.do == "override":
            _set(self._overrides, i, event.text, begins)
            path = self._rig.simulator.site.control.overrides
            path.write_text("\n".join(self._overrides.values()), encoding="utf-8")
        elif event.do not in ("kill_daemon", "stop_daemon"):
            change_plant(self._rig.simulator, event, begins)
        elif begins:
            await self._rig.daemon.end(gently=event.do == "stop_daemon")
        else:
            await self._rig.daemon.launch()
            await self._rig.daemon.joined()


def change_plant(simulator: Simulator, event: Event, begins: bool) -> None:
    faults, level = simulator.faults, Signal("tank", event.tank, "level_m")
    match event.do:
        case "burst" | "fire":
            flows_m3s = faults.burst_m3s if event.do == "burst" else faults.fire_m3s
            added_m3s = event.flow_m3h / (3600 if begins else -3600)
            flows_m3s[event.zone] = flows_m3s.get(event.zone, 0.0) + added_m3s
        case "trip" | "fail_silently":
            pumps = faults.tripped if event.do == "trip" else faults.deaf
            (pumps.add if begins else pumps.discard)(event.pump)
        case "switch_to_hand":
            _set(faults.hand, event.pump, event.speed, begins)
        case "stick":
            _set(faults.false_readings, level, simulator.levels_m[event.tank], begins)
        case "misread":
            _set(faults.false_readings, level, event.level_m, begins)


async def change_device(rig: Rig, event: Event, begins: bool) -> None:
    server = rig.panel.servers[event.device]
    match event.do:
        case "withdraw_permit":
            rig.simulator.plcs[event.device].permit = not begins
        case "cut_link":
            server.silent = begins
        case "slow_link":
            server.delay_s = event.delay_s if begins else 0.0
        case "restart_plc":
            await (rig.panel.power_off(event.device) if begins else server.start())


def _set(table: MutableMapping[Key, Item], key: Key, item: Item, present: bool) -> None:
    if present:
        table[key] = item
    else:
        table.pop(key, None)

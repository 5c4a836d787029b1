"""Protection of the equipment, which neither the plan, an operator nor supply may overrule.

A motor gets its least rest. A station keeps its `max_running` and its hard caps. Neighbouring
pumps switch in turn, so that neither their inrush nor their surges add up.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.rules import PumpLimits
from pumpwise.controller.scan.setpoint_requests import CAP_SLACK, Setpoint
from pumpwise.controller.scan.state import ScanState

_AFTER_DROPOUT_S = 60  # even with no rest of its own, so that its command is really withdrawn
_SPEED_STEP = 0.02
_METER_RANGE = (0.7, 1.5)  # of the model's load: a meter that says more is not let stop a pump
_UNSEEN_S = 900  # a link is more often slow or cut for a while than its pump is dead
_SETTLED_S = 30
_BEFORE_S = 300


@dataclass(frozen=True)
class Cap:
    """A limit on the total power or flow of a station's pumps."""

    quantity: str  # "power" or "flow"
    tag: str
    most: float
    model: Callable[[PumpLimits, float], float]  # of one pump, at a speed


@dataclass(frozen=True)
class Interlocks:
    """One scan's checks on pumps' setpoints."""

    context: ScanContext
    state: ScanState
    planned: Mapping[str, float]  # the plan's speeds for now

    def is_resting(self, name: str) -> bool:
        """Whether a pump has stopped too lately to be started."""
        link, rest_s = self.state.links[name], self.context.rules.pumps[name].least_rest_s
        if link.since_assumed:  # a site's very first run: nobody has seen it stop
            return False
        if link.dropouts_s and link.dropouts_s[-1] == link.since_s:
            rest_s = max(rest_s, _AFTER_DROPOUT_S)
        return not link.value and self.context.time_s - link.since_s < rest_s

    def has_room(self, name: str, setpoints: Mapping[str, Setpoint]) -> bool:
        """Whether a pump could run, if only slowly, beside those that already have a setpoint."""
        others = {n: speed for n, speed in self._speeds(setpoints).items() if speed and n != name}
        return self._fitted(name, self.context.rules.pumps[name].speed[0], others).value != 0

    def applied(self, setpoints: Mapping[str, Setpoint], order: list[str]) -> dict[str, Setpoint]:
        """Return the setpoints that may be given. Pumps claim a station's room in this order."""
        links, result = self.state.links, dict(setpoints)
        taken = {n: s for n, s in self._speeds({}).items() if s and n not in setpoints}
        for name in order:
            if not (speed := float(setpoints[name].value)):
                continue
            if self.is_resting(name):
                result[name] = Setpoint(0.0, "its shortest rest is not over")
            elif (fitted := self._fitted(name, speed, taken)).value != speed:
                result[name] = fitted
            if result[name].value:
                taken[name] = float(result[name].value)
        for name in order:
            starts = result[name].value and not links[name].value
            if starts and (why := self._must_wait_to_start(name, result, order)):
                result[name] = Setpoint(0.0, why, waiting=True)
        return result

    def stop_must_wait(self, name: str, stopping: Iterable[str]) -> bool:
        """Whether a neighbour has just stopped, or stops in this scan."""
        neighbours = self.context.rules.pumps[name].neighbours
        return self.context.rules.control.switch_gap_s > 0 and any(
            other in stopping or (not self.state.links[other].value and self._just_switched(other))
            for other in neighbours
        )

    def passed_cap(self, station: str) -> Cap | None:
        """A cap, hard or not, that a station's pumps are above as they now run."""
        speeds = {n: float(self.state.links[n].seen or 0.0) for n in self._pumps_of(station)}
        for cap in self.caps(station):
            metered = self._metered(station, cap)
            load = self._modelled(cap, speeds) if metered is None else metered
            if metered is None and self._is_planned(speeds):
                load = min(load, self._planned_load(station, cap, 0))
            if load > cap.most * CAP_SLACK:
                return cap
        return None

    def caps(self, station: str) -> Iterator[Cap]:
        """A station's caps on power and on flow."""
        limits = self.context.rules.station_limits[station]
        if limits.power_kw:
            yield Cap("power", "power_kw", limits.power_kw, PumpLimits.power_kw)
        if limits.flow_m3s:
            yield Cap("flow", "flow_m3s", limits.flow_m3s, PumpLimits.flow_m3s)

    def _pumps_of(self, station: str) -> tuple[str, ...]:
        return self.context.rules.stations[station]

    def _speeds(self, setpoints: Mapping[str, Setpoint]) -> dict[str, float]:
        links = self.state.links
        return {
            name: 0.0
            if self._presumed_off(name)
            else float((setpoints.get(name) or links[name]).value)
            for name in self.context.rules.pumps
        }

    def _presumed_off(self, name: str) -> bool:
        """A pump that cannot be seen keeps its room in its station, until its tank has all but
        emptied. That shows that it has died with its device, and is what the standby is for."""
        rules, state = self.context.rules, self.state
        if not (contact := state.contacts[rules.pumps[name].device]).lost:
            return False
        mates = (
            n for pumps in rules.stations.values() if name in pumps for n in pumps if n != name
        )
        relieved = any(state.links[n].told and state.links[n].value for n in mates)
        is_overdue = self.context.time_s - contact.heard_s >= _UNSEEN_S
        return relieved or (is_overdue and any(map(self._is_running_out, rules.pumps[name].fills)))

    def _is_running_out(self, tank: str) -> bool:
        """An estimate counts no water from a pump that cannot be seen, so it reaches the lower
        limit whether or not that runs. It must go on through half of the reserve."""
        danger, level = self.state.dangers.get(tank), self.state.levels[tank]
        limits = self.context.rules.tanks[tank]
        is_shown = (
            level.quality == "measured" or level.level_m <= (limits.floor_m + limits.low_m) / 2
        )
        return danger is not None and danger.kind == "critical" and is_shown

    def _fitted(self, name: str, speed: float, others: Mapping[str, float]) -> Setpoint:
        """The highest speed, up to this one, at which a pump fits in beside these others."""
        rules = self.context.rules
        station = next((s for s in rules.station_limits if name in rules.stations[s]), None)
        if station is None:
            return Setpoint(speed)
        limits, least = rules.station_limits[station], rules.pumps[name].speed[0]
        beside = {n: others[n] for n in self._pumps_of(station) if n in others}
        if limits.max_running is not None and len(beside) >= limits.max_running:
            return Setpoint(0.0, f"{station} may run only {limits.max_running} at once")
        fitted = Setpoint(speed)
        for cap in self.caps(station) if limits.hard else ():
            while not self._fits(station, cap, name, beside | {name: speed}):
                why = f"it would pass the {cap.quantity} cap of {station}"
                if speed <= least:
                    return Setpoint(0.0, why)
                speed = max(round(speed - _SPEED_STEP, 2), least)
                fitted = Setpoint(speed, why)
        return fitted

    def _fits(self, station: str, cap: Cap, name: str, speeds: Mapping[str, float]) -> bool:
        """The plan knows its own mix best, unless the meters show that the plant has left it."""
        now = {n: float(self.state.links[n].value) for n in self._pumps_of(station)}
        metered, share = self._metered(station, cap), 1.0
        if metered is not None and (modelled := self._modelled(cap, now)):
            share = min(max(metered / modelled, _METER_RANGE[0]), _METER_RANGE[1])
        if self._is_planned(speeds) and (metered is None or not now[name]):
            load, before = (self._planned_load(station, cap, ago_s) for ago_s in (0, _BEFORE_S))
            upset = min(metered / before, _METER_RANGE[1]) if metered and before else 1.0
            # Pumps side by side run nearer their shut-off head, where an upset moves them more.
            if load * max(upset, 1.0) ** 3 <= cap.most:
                return True
        has_meters = all(self.context.has("pump", n, cap.tag) for n in now if now[n])
        if has_meters and self._unsettled(station) and all(speeds[n] <= now[n] for n in speeds):
            return True  # the meters will tell in a moment
        slack = 1.0 if speeds[name] <= now[name] else 1 / CAP_SLACK  # or noise would move it about
        return share * self._modelled(cap, speeds) <= cap.most * slack

    def _is_planned(self, speeds: Mapping[str, float]) -> bool:
        return all(s <= self.planned.get(n, 0.0) + _SPEED_STEP for n, s in speeds.items() if s)

    def _planned_load(self, station: str, cap: Cap, ago_s: float) -> float:
        if (plan := self.context.inputs.active_plan) is None:
            return 0.0
        trace = plan.plan.trace
        loads = trace.power_kw if cap.quantity == "power" else trace.flows_m3s
        at = plan.sample_at(self.context.time_s - ago_s)
        return sum(loads[name][at] for name in self._pumps_of(station) if name in loads)

    def _modelled(self, cap: Cap, speeds: Mapping[str, float]) -> float:
        return sum(cap.model(self.context.rules.pumps[n], speed) for n, speed in speeds.items())

    def _metered(self, station: str, cap: Cap) -> float | None:
        """The station's total, if every running pump has a believed meter that has settled."""
        running = [name for name in self._pumps_of(station) if self.state.links[name].value]
        readings = [self.context.metered("pump", name, cap.tag) for name in running]
        if not running or None in readings or self._unsettled(station):
            return None
        return sum(reading or 0.0 for reading in readings)

    def _unsettled(self, station: str) -> bool:
        links = (self.state.links[name] for name in self._pumps_of(station))
        return any(self.context.time_s - link.since_s < _SETTLED_S for link in links)

    def _must_wait_to_start(
        self, name: str, setpoints: Mapping[str, Setpoint], order: list[str]
    ) -> str:
        links, rules = self.state.links, self.context.rules
        # A pump that has been told to stop takes up its room until it is seen to have stopped.
        leaving = {
            n: float(links[n].seen or 0.0)
            for n in setpoints
            if links[n].seen and not setpoints[n].value
        }
        if leaving:
            others = {n: s for n, s in self._speeds(setpoints).items() if s and n != name}
            speed = float(setpoints[name].value)
            alone = replace(self, planned={})
            if alone._fitted(name, speed, others | leaving) != alone._fitted(name, speed, others):
                return "another pump of its station must stop first"
        for other in rules.pumps[name].neighbours if rules.control.switch_gap_s else ():
            link = links[other]
            earlier = other in setpoints and order.index(other) < order.index(name)
            starts_now = earlier and setpoints[other].value and not link.value
            if starts_now or (link.value and (not link.seen or self._just_switched(other))):
                return f"{other} is starting"
        return ""

    def _just_switched(self, name: str) -> bool:
        link, context = self.state.links[name], self.context
        # A switch is seen at the end of the scan in which it happened.
        gone_s = context.time_s - link.since_s + context.dt_s
        return not link.since_assumed and gone_s < context.rules.control.switch_gap_s

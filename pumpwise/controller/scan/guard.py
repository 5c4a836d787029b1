"""The last word on every setpoint. Each of these outranks all that follow it:

1. A pump that is out of service stays off.
2. The speed or setting range, and then the ramp.
3. The `interlocks`: least rests, `max_running`, hard caps, and switching in turn.
4. Stopping a pump that would run dry, run against full tanks or overfill one.
5. Supply: filling a tank that is at its lower limit, and raising a pressure that is below its own.
6. The operator: overrides and banned hours.
7. Wear: starts or moves in any 24 hours, and shortest runs. Likewise, running on while a heavy
   draw makes a pressure depend on the pump.
8. Not setting a new billed peak, or passing a station's other caps, with an unplanned start.
9. Filling a tank that is near its lower limit.
10. The plan, as `steady_production` eases it and in its `switch_order`, or level control.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from math import inf

from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.interlocks import Interlocks
from pumpwise.controller.scan.pressure_protection import (
    holding_pumps,
    is_confirmed,
    ran_in_vain,
    starved_pumps,
)
from pumpwise.controller.scan.rules import PumpLimits, TankLimits, ValveLimits
from pumpwise.controller.scan.setpoint_requests import Setpoint, SetpointRequest, local_value
from pumpwise.controller.scan.state import ScanState

_REFILLED = 0.04  # of an emptied tank's height, before a pump draws from it again
_USUAL_STARTS = 6  # of a pump with no limit; a doubted pressure may spend a third of a day's


class Obstacle(IntEnum):
    """What stands in the way of a pump, in the order in which supply overrules it."""

    NONE = 0
    CEILING = 1
    WEAR = 2
    OPERATOR = 3
    INTERLOCK = 4  # never overruled


@dataclass(frozen=True, slots=True)
class Ceiling:
    """A total that only the plan, an operator or supply may take these pumps past."""

    pumps: tuple[str, ...]
    most: float
    harm: str
    load: Callable[[PumpLimits, float], float] = PumpLimits.power_kw  # of one pump, at a speed


@dataclass(frozen=True)
class Guard:
    """Turns one scan's requests into setpoints that keep the plant safe."""

    context: ScanContext
    state: ScanState
    tanks: Mapping[str, TankLimits]
    requests: Mapping[str, SetpointRequest]  # for the links that are ours to run
    interlocks: Interlocks
    ceilings: Sequence[Ceiling] = ()
    awaited: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # links that go first
    _supplying: set[str] = field(default_factory=set)  # pumps that a tank or a pressure needs

    def setpoints(self) -> dict[str, Setpoint]:
        """Return a setpoint for each link that has a request."""
        rules, links = self.context.rules, self.state.links
        pumps = [name for name in rules.pumps if name in self.requests]
        stops = {name: why for name in pumps if (why := self._must_stop(name))}
        setpoints = {
            n: Setpoint(0.0, stops[n], asked_too=not self.requests[n].value)
            if n in stops
            else self._allowed(n)
            for n in pumps
        }
        # A stop waits before the interlocks, which must count a pump that runs on.
        setpoints |= {n: self._in_order(n, setpoints[n]) for n in pumps if links[n].value}
        self._pace(setpoints)
        for tank, danger in self.state.dangers.items():
            if danger.kind != "high":
                self._fill(tank, setpoints, stops)
        for sensor, watch in self.state.pressures.items():
            if watch.pumps:
                self._raise_pressure(sensor, setpoints)

        def precedence(name: str) -> tuple[bool, bool, bool]:
            by_hand = self.requests[name].source == "override"
            return name not in self._supplying, not by_hand, not links[name].value

        setpoints = self.interlocks.applied(setpoints, sorted(pumps, key=precedence))
        idle = [n for n in pumps if not links[n].value and n not in self._supplying]
        setpoints |= {n: self._in_order(n, setpoints[n]) for n in idle if setpoints[n].value}
        valves = {
            n: self._valve(n, v, setpoints) for n, v in rules.valves.items() if n in self.requests
        }
        return {name: self._ramped(name, setpoint) for name, setpoint in setpoints.items()} | valves

    def _in_order(self, name: str, setpoint: Setpoint) -> Setpoint:
        """Hold back a switch that only the plan asks for, until those before it have been seen."""
        value = self.state.links[name].value
        if name not in self.awaited or setpoint.why or setpoint.value == value:
            return setpoint
        if valve := self.context.rules.valves.get(name):
            value = valve.in_range(value)
        return Setpoint(value, self._order_reason(name), waiting=True)

    def _order_reason(self, name: str) -> str:
        return f"{' and '.join(self.awaited[name])} must switch first"

    def _leads(self, valve: str, pump: str, setpoint: Setpoint) -> bool:
        """Whether a pump only waits for valves, and this one is not to go back meanwhile."""
        if pump not in self.awaited or setpoint.why != self._order_reason(pump):
            return False
        asked = self.context.rules.valves[valve].in_range(self.requests[valve].value)
        return valve in self.awaited[pump] or asked == self.state.links[valve].value

    def _is(self, tank: str, *kinds: str) -> bool:
        return tank in self.state.dangers and self.state.dangers[tank].kind in kinds

    @cached_property
    def _starved(self) -> Mapping[str, str]:
        return starved_pumps(self.context, self.state)

    @cached_property
    def _holding(self) -> Mapping[str, str]:
        return holding_pumps(self.context, self.state)

    def _must_stop(self, name: str, *, for_pressure: bool = False) -> str:
        """Why a pump may not run at all."""
        pump = self.context.rules.pumps[name]
        if name in self.context.barred_pumps:
            return self.context.barred_pumps[name]
        if name in self._starved:
            return f"its suction pressure at {self._starved[name]} is too low"
        needed = any(self._is(tank, "low", "critical") for tank in pump.fills)
        for tank in pump.drains:
            limits, level_m = self.tanks[tank], self.state.levels[tank].level_m
            refill_m = 0.0 if self.state.links[name].value else _REFILLED * limits.height_m
            empty = level_m <= limits.empty_m + refill_m
            # A pump that customers depend on directly runs while it can.
            can_wait = pump.fills and not (needed or for_pressure or name in self._holding)
            if self._is(tank, "critical") and (empty or can_wait):
                return f"{tank}, which it draws from, is at its lower limit"
        fills = [tank for tank in pump.fills if tank not in self.context.drained_tanks]
        high = [
            tank
            for tank in fills
            if self._is(tank, "high") and name not in self.state.dangers[tank].spared
        ]
        if for_pressure:  # the customers take its water, so only a spill stands in the way
            high = [
                t for t in high if not (self.state.dangers[t].receding or self.tanks[t].may_fill)
            ]
        if self._surely_holds(name) or (for_pressure and self._serves_a_heavy_draw(name)):
            high = [tank for tank in high if not self._is_high_by_estimate(tank)]
        overfills = not needed and not all(self.tanks[tank].may_fill for tank in high)
        if high and (overfills or len(high) == len(fills)):
            return f"{' and '.join(high)} would pass the upper limit"
        return ""

    def _surely_holds(self, pump: str) -> bool:
        """Whether a pressure needs this pump, surely enough to be worth the risk of a spill."""
        if (sensor := self._holding.get(pump)) is None:
            return False
        watch = self.state.pressures.get(sensor)
        has_been_low = watch is not None and watch.added_s > -inf
        return has_been_low or pump in holding_pumps(self.context, self.state, surely=True)

    def _serves_a_heavy_draw(self, pump: str) -> bool:
        sensors, drawn = self.context.rules.sensors, self.context.inputs.diagnosis.extra_draw
        return any(pump in sensors[name].rises_m for name in drawn if name in sensors)

    def _is_high_by_estimate(self, tank: str) -> bool:
        """Whether nothing but dead reckoning says so, which is no reason to let a pressure go."""
        return tank in self.state.blind_tanks and not self.context.number(
            "tank", tank, "high_float"
        )

    def _allowed(self, name: str) -> Setpoint:
        """A pump's request, within its range and its limits of wear."""
        pump, request = self.context.rules.pumps[name], self.requests[name]
        link = self.state.links[name]
        asked = 0.0 if isinstance(request.value, str) else request.value
        speed = _capped(pump, asked, request.cap)
        if self._is_held(name):
            outside = asked > 0 and pump.in_range(asked) != asked
            why = f"its speed range is {pump.speed[0]:g} to {pump.speed[1]:g}" if outside else ""
            return Setpoint(speed, why)
        if speed and link.needs_top_speed(self.context.time_s):
            speed = _capped(pump, pump.speed[1], request.cap)
        if speed and not link.value and (why := self._worn(name)):
            return Setpoint(0.0, why)
        if link.value and not speed and self.context.time_s - link.since_s < pump.min_run_s:
            speed = _capped(pump, float(link.value), request.cap)
            return Setpoint(speed, "its shortest run is not over")
        if not speed and name in self._holding:
            speed = _capped(pump, float(link.value), request.cap)
            return Setpoint(speed, f"the pressure at {self._holding[name]} depends on it")
        return Setpoint(speed)

    def _is_held(self, name: str) -> bool:
        """Whether an override or a banned hour says what this pump does."""
        request = self.requests[name]
        return request.source == "override" or request.cap < self.context.rules.pumps[name].speed[0]

    def _worn(self, name: str) -> str:
        """Why a stopped pump should not start."""
        pump, link = self.context.rules.pumps[name], self.state.links[name]
        if pump.max_starts is not None and self._starts(name) >= pump.max_starts:
            return f"it has had its {pump.max_starts} starts in 24 hours"
        resting = self.context.time_s - link.since_s < pump.min_rest_s
        return "its shortest rest is not over" if resting else ""

    def _starts(self, name: str) -> int:
        return len(self.state.links[name].recent_s(self.context.time_s))

    def _pace(self, setpoints: dict[str, Setpoint]) -> None:
        """Hold back routine stops that come together, and planned starts that pass a ceiling."""
        stopping = {n for n, s in setpoints.items() if self.state.links[n].value and not s.value}
        routine = [n for n in setpoints if n in stopping and not setpoints[n].why]
        routine = [name for name in routine if not self._is_held(name)]
        stopping.difference_update(routine)
        for name in routine:
            if self.interlocks.stop_must_wait(name, stopping):
                speed = self.state.links[name].value
                setpoints[name] = Setpoint(speed, "a neighbour is stopping", waiting=True)
            else:
                stopping.add(name)
        for name in setpoints:
            starts = setpoints[name].value and not self.state.links[name].value
            planned = self.requests[name].source == "plan"
            if starts and planned and (harm := self._harm(name, setpoints)):
                setpoints[name] = Setpoint(0.0, f"starting now would {harm}")

    def _harm(self, name: str, setpoints: Mapping[str, Setpoint], planned: bool = True) -> str:
        """The harm of passing a ceiling, if this pump would. The plan's own mix of pumps may."""
        pumps, links = self.context.rules.pumps, self.state.links
        for ceiling in self.ceilings:
            if name not in ceiling.pumps:
                continue
            speeds = {n: (setpoints.get(n) or links[n]).value for n in ceiling.pumps if n in pumps}
            if planned and all(self.interlocks.planned.get(n) for n, x in speeds.items() if x):
                continue
            if sum(ceiling.load(pumps[n], float(x)) for n, x in speeds.items()) > ceiling.most:
                return ceiling.harm
        return ""

    def _fill(self, tank: str, setpoints: dict[str, Setpoint], stops: Collection[str]) -> None:
        critical = self._is(tank, "critical")
        self._enlist(
            setpoints,
            self.tanks[tank].fillers,
            count=self.state.dangers[tank].pumps,
            unfit=stops,
            overrules=Obstacle.OPERATOR if critical else Obstacle.NONE,
            why=f"{tank} is {'at' if critical else 'near'} its lower limit",
        )

    def _raise_pressure(self, sensor: str, setpoints: dict[str, Setpoint]) -> None:
        rules, watch = self.context.rules, self.state.pressures[sensor]
        pumps, confirmed = tuple(rules.sensors[sensor].rises_m), is_confirmed(watch)
        unfit = {n for n in pumps if n in setpoints and self._must_stop(n, for_pressure=True)}
        for name in pumps:
            if confirmed and not ran_in_vain(self.context, self.state, sensor, name):
                continue
            most = rules.pumps[name].max_starts or _USUAL_STARTS
            if not self.state.links[name].value and self._starts(name) >= max(most // 3, 1):
                unfit.add(name)
        self._enlist(
            setpoints,
            pumps,
            count=watch.pumps,
            unfit=unfit,
            overrules=Obstacle.OPERATOR if confirmed else Obstacle.NONE,
            why=f"the pressure at {sensor} is low",
        )

    def _enlist(
        self,
        setpoints: dict[str, Setpoint],
        pumps: Sequence[str],
        *,
        count: int,
        unfit: Collection[str],
        overrules: Obstacle,
        why: str,
    ) -> None:
        """Run `count` of these pumps at top speed: the least harmful first, then the first listed.
        Of pumps that are alike, the one that has run least takes its turn."""
        rules, links = self.context.rules, self.state.links
        place = {name: n for n, name in enumerate(pumps)}
        ours = [name for name in pumps if name in setpoints and name not in unfit]
        missing = count - sum(self._runs_anyway(name) for name in pumps if name not in setpoints)
        while ours and missing > 0:
            offers = {name: self._offer(name, setpoints, overrules) for name in ours}
            name = min(
                ours,
                key=lambda n: (
                    not setpoints[n].value,
                    not links[n].value,
                    offers[n][1],
                    place.get(rules.pumps[n].twin, place[n]),
                    links[n].run_s,
                ),
            )
            ours.remove(name)
            speed, obstacle = offers[name]
            faster = speed > float(setpoints[name].value) or setpoints[name].waiting
            if obstacle <= overrules and faster:
                setpoints[name] = Setpoint(speed, why)
            if setpoints[name].value and obstacle != Obstacle.INTERLOCK:
                missing -= 1
                self._supplying.add(name)

    def _runs_anyway(self, name: str) -> bool:
        link = self.state.links[name]
        return bool(link.value) and link.trouble not in ("no_flow", "stopped")

    def _offer(
        self, name: str, setpoints: Mapping[str, Setpoint], overrules: Obstacle
    ) -> tuple[float, Obstacle]:
        """The speed at which a pump could help, and what stands in its way."""
        pump, running = self.context.rules.pumps[name], bool(self.state.links[name].value)
        speed = pump.speed[1]
        if overrules < Obstacle.OPERATOR:
            speed = _capped(pump, speed, self.requests[name].cap)
        # Supply takes a station's room from a pump that nothing needs, if it is that urgent.
        rivals = setpoints
        if overrules == Obstacle.OPERATOR:
            rivals = {n: s if n in self._supplying else Setpoint(0.0) for n, s in setpoints.items()}
        if self.interlocks.is_resting(name) or not self.interlocks.has_room(name, rivals):
            return speed, Obstacle.INTERLOCK
        if self._is_held(name):
            return speed, Obstacle.OPERATOR
        if not running and self._worn(name):
            return speed, Obstacle.WEAR
        adds_load = setpoints[name].value or not running
        if adds_load and self._harm(name, {**setpoints, name: Setpoint(speed)}, planned=False):
            return speed, Obstacle.CEILING
        return speed, Obstacle.NONE

    def _ramped(self, name: str, setpoint: Setpoint) -> Setpoint:
        pump, before = self.context.rules.pumps[name], float(self.state.links[name].value)
        if not (before and setpoint.value):
            return setpoint
        step = pump.ramp_per_s * self.context.dt_s
        speed = min(max(float(setpoint.value), before - step), before + step)
        return replace(setpoint, value=pump.in_range(speed))

    def _valve(self, name: str, valve: ValveLimits, pumps: Mapping[str, Setpoint]) -> Setpoint:
        request, link = self.requests[name], self.state.links[name]
        if protecting := self._valve_for_tank(name, valve, pumps):
            return protecting
        value = valve.in_range(request.value)
        if request.source == "override":
            within = request.value in (value, "open")
            return Setpoint(value, "" if within else "it is outside its range")
        moves = len(link.recent_s(self.context.time_s))
        if value != link.value and valve.max_moves is not None and moves >= valve.max_moves:
            why = f"it has had its {valve.max_moves} moves in 24 hours"
            return Setpoint(valve.in_range(link.value), why)
        return self._in_order(name, Setpoint(value))

    def _valve_for_tank(
        self, name: str, valve: ValveLimits, pumps: Mapping[str, Setpoint]
    ) -> Setpoint | None:
        """The position that a valve must take for its tank or its pump."""
        if (local := valve.local) is None:
            needed = self._supplying.intersection(valve.bypasses)
            if any(pumps[name].value and self.state.links[name].value for name in needed):
                return Setpoint("closed", "its pump is needed")
            return None
        rules, tank = self.context.rules, local.tank
        operator = self.requests[name].source == "override"
        if tank in self.context.drained_tanks and not operator:
            return Setpoint(local_value(valve, local, filling=False), f"{tank} is out of service")
        # A bypass goes with its pump, which cannot deliver or be stopped usefully without it.
        fillers = [n for n in pumps if local.invert and tank in rules.pumps[n].fills]
        mates = [n for n in valve.bypasses if n in pumps] if valve.bypasses else fillers
        if self._is(tank, "critical") or (self._is(tank, "low") and not operator):
            filling = not (mates or valve.bypasses) or any(pumps[n].value for n in mates)
            return Setpoint(local_value(valve, local, filling=filling), f"{tank} is low")
        if self._is(tank, "high") and not self.tanks[tank].may_fill:
            return Setpoint(local_value(valve, local, filling=False), f"{tank} is high")
        moved = [pumps[n] for n in mates if pumps[n].why and not self._leads(name, n, pumps[n])]
        if moved and not operator:
            value = local_value(valve, local, filling=any(pump.value for pump in moved))
            return Setpoint(value, "it follows its pump", all(pump.waiting for pump in moved))
        return None


def _capped(pump: PumpLimits, speed: float, cap: float) -> float:
    return 0.0 if cap < pump.speed[0] else min(pump.in_range(speed), cap)

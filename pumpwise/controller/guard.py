"""The last word on every setpoint. Each of these outranks all that follow it:

1. A pump that is out of service stays off.
2. The speed or setting range, and then the ramp.
3. Stopping a pump that would run dry, run against full tanks or overfill one.
4. Filling a tank that is at its lower limit.
5. The operator: overrides and banned hours.
6. Wear: starts or moves in any 24 hours, and run and rest times.
7. Not setting a new billed peak, or passing a station's power cap, with an unplanned start.
8. Filling a tank that is near its lower limit.
9. The plan, or level control.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pumpwise.controller.inputs import View
from pumpwise.controller.rules import PumpLimits, TankLimits, ValveLimits
from pumpwise.controller.state import LinkState, State
from pumpwise.controller.wishes import Wish, local_value
from pumpwise.hydraulics.plant import Setting

_EMPTY = 0.01  # of a tank's height
_OBSTACLES = ("", "ceiling", "wear", "operator")  # in the order in which supply overrules them


@dataclass(frozen=True, slots=True)
class Order:
    value: Setting
    why: str = ""  # it differs from the wish


@dataclass(frozen=True, slots=True)
class Ceiling:
    """A total power that only the plan, an operator or supply may take these pumps past."""

    pumps: tuple[str, ...]
    power_kw: float
    harm: str


@dataclass(frozen=True)
class Guard:
    view: View
    state: State
    tanks: Mapping[str, TankLimits]
    wishes: Mapping[str, Wish]  # for the links that are ours to run
    planned: Collection[str] = ()  # pumps that the plan has running now
    ceilings: Sequence[Ceiling] = ()

    def orders(self) -> dict[str, Order]:
        rules = self.view.rules
        pumps = [name for name in rules.pumps if name in self.wishes]
        stops = {name: why for name in pumps if (why := self._must_stop(name))}
        orders = {n: Order(0.0, stops[n]) if n in stops else self._allowed(n) for n in pumps}
        for name in pumps:
            starts = orders[name].value and not self.state.links[name].value
            if starts and self.wishes[name].source == "plan" and (harm := self._harm(name, orders)):
                orders[name] = Order(0.0, f"starting now would {harm}")
        for tank, danger in self.state.dangers.items():
            if danger.kind != "high":
                self._fill(tank, orders, stops)
        valves = {n: self._valve(n, v, orders) for n, v in rules.valves.items() if n in self.wishes}
        return {name: self._ramped(name, order) for name, order in orders.items()} | valves

    def _is(self, tank: str, *kinds: str) -> bool:
        return tank in self.state.dangers and self.state.dangers[tank].kind in kinds

    def _must_stop(self, name: str) -> str:
        pump = self.view.rules.pumps[name]
        if self.wishes[name].barred:
            return "it is out of service"
        needed = any(self._is(tank, "low", "critical") for tank in pump.fills)
        for tank in pump.drains:
            limits, level_m = self.tanks[tank], self.state.levels[tank].level_m
            empty = level_m <= limits.floor_m + _EMPTY * limits.top_m
            # A pump that fills no tank feeds customers directly, so it runs while it can.
            if self._is(tank, "critical") and (empty or (pump.fills and not needed)):
                return f"{tank}, which it draws from, is at its lower limit"
        high = [tank for tank in pump.fills if self._is(tank, "high")]
        overfills = not needed and not all(self.tanks[tank].may_fill for tank in high)
        if high and (overfills or len(high) == len(pump.fills)):
            return f"{' and '.join(high)} would pass the upper limit"
        return ""

    def _allowed(self, name: str) -> Order:
        pump, wish, link = self.view.rules.pumps[name], self.wishes[name], self.state.links[name]
        asked = 0.0 if isinstance(wish.value, str) else wish.value
        speed = _capped(pump, asked, wish.cap)
        if wish.source == "override" or wish.cap < pump.speed[0]:
            outside = asked > 0 and pump.in_range(asked) != asked
            why = f"its speed range is {pump.speed[0]:g} to {pump.speed[1]:g}" if outside else ""
            return Order(speed, why)
        if speed and not link.value and (why := self._worn(pump, link)):
            return Order(0.0, why)
        if link.value and not speed and self.view.time_s - link.since_s < pump.min_run_s:
            return Order(_capped(pump, float(link.value), wish.cap), "its shortest run is not over")
        return Order(speed)

    def _worn(self, pump: PumpLimits, link: LinkState) -> str:
        """Why a stopped pump may not start."""
        if pump.max_starts is not None and len(link.recent_s(self.view.time_s)) >= pump.max_starts:
            return f"it has had its {pump.max_starts} starts in 24 hours"
        resting = self.view.time_s - link.since_s < pump.min_rest_s
        return "its shortest rest is not over" if resting else ""

    def _harm(self, name: str, orders: Mapping[str, Order], planned: bool = True) -> str:
        """The harm of passing a ceiling, if this pump would. The plan's own mix of pumps may."""
        pumps, links = self.view.rules.pumps, self.state.links
        for ceiling in self.ceilings:
            if name not in ceiling.pumps:
                continue
            values = {n: (orders.get(n) or links[n]).value for n in ceiling.pumps if n in pumps}
            if planned and all(n in self.planned for n, value in values.items() if value):
                continue
            if sum(pumps[n].power_kw(float(x)) for n, x in values.items()) > ceiling.power_kw:
                return ceiling.harm
        return ""

    def _fill(self, tank: str, orders: dict[str, Order], stops: Collection[str]) -> None:
        """Run as many of the tank's pumps as its danger calls for, the least harmful first."""
        links, critical = self.state.links, self._is(tank, "critical")
        fillers = self.tanks[tank].fillers
        ours = [name for name in fillers if name in orders and name not in stops]
        missing = self.state.dangers[tank].pumps
        missing -= sum(bool(links[name].value) for name in fillers if name not in orders)
        why = f"{tank} is {'at' if critical else 'near'} its lower limit"
        while ours and missing > 0:
            offers = {name: self._offer(name, orders, critical) for name in ours}
            name = min(
                ours,
                key=lambda n: (not orders[n].value, not links[n].value, offers[n][1]),
            )
            ours.remove(name)
            speed, obstacle = offers[name]
            if (critical or not obstacle) and speed > float(orders[name].value):
                orders[name] = Order(speed, why)
            missing -= bool(orders[name].value)

    def _offer(self, name: str, orders: Mapping[str, Order], critical: bool) -> tuple[float, int]:
        """The speed at which a pump could help, and the rank of what stands in its way."""
        pump, wish, link = self.view.rules.pumps[name], self.wishes[name], self.state.links[name]
        speed = pump.speed[1] if critical else _capped(pump, pump.speed[1], wish.cap)
        obstacle = ""
        if wish.source == "override" or wish.cap < pump.speed[0]:
            obstacle = "operator"
        elif not link.value and self._worn(pump, link):
            obstacle = "wear"
        elif (orders[name].value or not link.value) and self._harm(
            name, {**orders, name: Order(speed)}, planned=False
        ):
            obstacle = "ceiling"
        return speed, _OBSTACLES.index(obstacle)

    def _ramped(self, name: str, order: Order) -> Order:
        pump, before = self.view.rules.pumps[name], float(self.state.links[name].value)
        if not (before and order.value):
            return order
        step = pump.ramp_per_s * self.view.dt_s
        speed = min(max(float(order.value), before - step), before + step)
        return Order(pump.in_range(speed), order.why)

    def _valve(self, name: str, valve: ValveLimits, pumps: Mapping[str, Order]) -> Order:
        wish, link, rules = self.wishes[name], self.state.links[name], self.view.rules
        if (local := valve.local) is not None:
            # A bypass goes with its pump, which cannot deliver or be stopped usefully without it.
            fillers = [n for n in pumps if local.invert and local.tank in rules.pumps[n].fills]
            mates = [n for n in valve.bypasses if n in pumps] if valve.bypasses else fillers
            moved = [bool(pumps[n].value) for n in mates if pumps[n].why]
            operator = wish.source == "override"
            if self._is(local.tank, "critical") or (self._is(local.tank, "low") and not operator):
                filling = not (mates or valve.bypasses) or any(pumps[n].value for n in mates)
                return Order(local_value(valve, local, filling=filling), f"{local.tank} is low")
            if self._is(local.tank, "high") and not self.tanks[local.tank].may_fill:
                return Order(local_value(valve, local, filling=False), f"{local.tank} is high")
            if moved and not operator:
                return Order(local_value(valve, local, filling=any(moved)), "it follows its pump")
        value = valve.in_range(wish.value)
        if wish.source == "override":
            return Order(value, "" if wish.value in (value, "open") else "it is outside its range")
        moves = len(link.recent_s(self.view.time_s))
        if value != link.value and valve.max_moves is not None and moves >= valve.max_moves:
            why = f"it has had its {valve.max_moves} moves in 24 hours"
            return Order(valve.in_range(link.value), why)
        return Order(value)


def _capped(pump: PumpLimits, speed: float, cap: float) -> float:
    return 0.0 if cap < pump.speed[0] else min(pump.in_range(speed), cap)

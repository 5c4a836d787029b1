"""Keep tanks fuller while the plant has a fault, since the next one would find it weakened."""

from dataclasses import replace

from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import ScanState
from pumpwise.planner.problem import Problem, TankRules

_LEAST_PLAY = 0.2  # of a band, between the two margins, or the pumps would run out of starts


def with_contingency_reserves(problem: Problem, rules: Rules, state: ScanState) -> Problem:
    """Keep each weakened tank in the upper part of the range that level control gives it.

    A plan may wait at either end of a band for hours, where level control only turns round."""
    tanks = {
        name: _with_reserve(tank, rules, name)
        for name, tank in problem.tanks.items()
        if name in state.weakened_s and rules.control.fault_reserve_share
    }
    return replace(problem, tanks={**problem.tanks, **tanks})


def _with_reserve(tank: TankRules, rules: Rules, name: str) -> TankRules:
    assert tank.margin_m is not None
    limits, share = rules.tanks[name], rules.control.fault_reserve_share
    controls = [rules.pumps[pump].local for pump in limits.fillers]
    off_m = max((c.off_above_m for c in controls if c and c.tank == name), default=limits.high_m)

    def reserve_m(low_m: float, high_m: float) -> float:
        return share * max(high_m - low_m, 0.0)

    def room_m(low_m: float, high_m: float) -> float:
        most_m = (1 - share - _LEAST_PLAY) * (high_m - low_m)
        return min(high_m - off_m, most_m) if limits.spills else 0.0

    # The plan's own band, which an operator may have narrowed.
    under_m, over_m = (tank.low_m.combine(tank.high_m, size) for size in (reserve_m, room_m))
    margin_m = tank.margin_m[0].combine(under_m, max), tank.margin_m[1].combine(over_m, max)
    return replace(tank, margin_m=margin_m)

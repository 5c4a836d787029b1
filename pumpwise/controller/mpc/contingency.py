"""Keep tanks fuller while the plant has a fault, since the next one would find it weakened."""

from dataclasses import replace

from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import ScanState
from pumpwise.planner.problem import Problem, TankRules
from pumpwise.steps import Steps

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
    room_m = min(limits.high_m - off_m, (1 - share - _LEAST_PLAY) * limits.span_m)
    low_m = tank.margin_m[0].combine(Steps.constant(share * limits.span_m), max)
    high_m = tank.margin_m[1].combine(Steps.constant(room_m if limits.spills else 0.0), max)
    return replace(tank, margin_m=(low_m, high_m))

"""Keep tanks fuller while the plant has a fault, since the next one would find it weakened."""

from dataclasses import replace

from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import ScanState
from pumpwise.planner.problem import Problem, TankRules
from pumpwise.steps import Steps

_LEAKING_MARGIN = 0.6  # of a band


def with_contingency_reserves(problem: Problem, rules: Rules, state: ScanState) -> Problem:
    """Raise the lower margin of each tank that loses water.

    A burst may grow, and hides a failing transmitter, so the tank is kept well up meanwhile."""
    tanks = {
        name: _with_reserve(tank, _LEAKING_MARGIN * rules.tanks[name].span_m)
        for name, tank in problem.tanks.items()
        if f"loss:{name}" in state.alarms
    }
    return replace(problem, tanks={**problem.tanks, **tanks})


def _with_reserve(tank: TankRules, reserve_m: float) -> TankRules:
    assert tank.margin_m is not None
    low_m = tank.margin_m[0].combine(Steps.constant(reserve_m), max)
    return replace(tank, margin_m=(low_m, tank.margin_m[1]))

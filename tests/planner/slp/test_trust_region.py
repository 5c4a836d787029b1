"""When a coarse polish may end."""

from dataclasses import replace
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest

from pumpwise.planner import tuning
from pumpwise.planner.slp.step_lp import LpStep
from pumpwise.planner.slp.trust_region import _Proposal, _TrustRegion


def trajectory(soft_cost, violation_cost=0.0):
    score = 100 + soft_cost + violation_cost
    return SimpleNamespace(cost=100, violation_cost=violation_cost, merit=lambda _: score)


@pytest.mark.parametrize(("soft_cost", "may_end"), [(0.0, True), (15.0, False)])
def test_a_step_that_restores_feasibility_is_the_last_only_if_it_broke_no_soft_limit(
    soft_cost, may_end
):
    model = SimpleNamespace(constraints=SimpleNamespace(hint=np.zeros(0)), hour_cost=10)
    region = _TrustRegion(model, [], trajectory(0, 500), inf, tuning.POLISH_WARM_START, inf)
    step = LpStep(np.zeros(0), 0.1, np.zeros(0), np.zeros(0), np.zeros(0))
    proposal = _Proposal(None, None, step, predicted=500, promise=500)
    region.best = trial = trajectory(soft_cost)
    assert region._is_good_enough(proposal, trial) == may_end
    assert not region._is_good_enough(replace(proposal, step=replace(step, cost=-5)), trial)

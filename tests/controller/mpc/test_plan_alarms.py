"""Which of a plan's shortfalls are worth an operator's attention."""

from dataclasses import replace

import pytest

from pumpwise.controller.mpc.plan_alarms import plan_alarms
from pumpwise.planner.plan import Shortfall


@pytest.mark.parametrize(
    ("limit", "amount_m", "keys"),
    [
        ("tank_end_low", 0.05, []),
        ("tank_end_low", 0.5, ["shortfall"]),
        ("tank_low", 0.05, ["shortfall"]),
    ],
)
def test_a_plan_that_only_ends_a_little_low_raises_no_alarm(bench, limit, amount_m, keys):
    b = bench({})
    words = {"rank": "supply", "asset": "N", "unit": "m", "cause": "", "message": ""}
    shortfall = Shortfall(limit=limit, amount=amount_m, time_s=86400, duration_s=0, **words)
    plan = replace(b.controller.active_plan.plan, shortfalls=(shortfall,))
    assert [alarm.key for alarm in plan_alarms(b.requests[-1], plan)] == keys

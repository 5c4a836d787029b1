"""Which departures from a plan call for a new one, and which do not."""

from dataclasses import replace

import pytest

from pumpwise.config.signals import Signal
from pumpwise.controller.mpc.departures import has_grown_dearer, heads_for_guard


def with_plan(active, schedule=(), **trace):
    plan = active.plan
    schedule = {**plan.schedule, **dict(schedule)}
    return replace(
        active, plan=replace(plan, schedule=schedule, trace=replace(plan.trace, **trace))
    )


def planned_levels(b, age_s, points, **schedule):
    """The plan in force, but `age_s` old and with these (seconds from now, level) for N."""
    state = b.controller.last.decision.state
    levels_m = {name: (level.level_m,) * len(points) for name, level in state.levels.items()}
    levels_m["N"] = tuple(level_m for _, level_m in points)
    times_s = tuple(age_s + ahead_s for ahead_s, _ in points)
    active = with_plan(b.controller.active_plan, schedule, times_s=times_s, levels_m=levels_m)
    return b.model.rules, state, replace(active, start_s=state.time_s - age_s)


def test_a_last_start_that_would_soon_end_is_planned_again(bench):
    b = bench({}, pumps="max_starts = 1", control="replan_min = 60")
    active_plan = b.controller.active_plan
    schedule = {**active_plan.plan.schedule, "C": ((0, 0.0), (600, 1.0), (1200, 0.0))}
    b.controller.active_plan = replace(
        active_plan, plan=replace(active_plan.plan, schedule=schedule)
    )
    assert b.run(12).requests[-1].basis.why == "a pump has had its last start for now"


@pytest.mark.parametrize(("planned_m", "expected"), [(0.3, True), (0.6, False), (-0.1, False)])
def test_a_level_below_its_plan_heads_for_the_guard_only_near_the_floor(bench, planned_m, expected):
    """It is 0.3 m below a plan that falls to `planned_m` above the band in five minutes."""
    b = bench({}).run(scans=3)
    rules, state, active = b.model.rules, b.controller.last.decision.state, b.controller.active_plan
    now_m, soon_m = state.levels["N"].level_m + 0.3, rules.tanks["N"].low_m + planned_m
    levels_m = {name: (level.level_m,) * 2 for name, level in state.levels.items()}
    trace = replace(active.plan.trace, times_s=(0, 300), levels_m=levels_m | {"N": (now_m, soon_m)})
    falling = replace(active, start_s=state.time_s, plan=replace(active.plan, trace=trace))
    assert heads_for_guard(rules, state, falling) == expected


def test_a_pump_that_the_guard_stops_is_planned_again_at_once(bench):
    b = bench({"A": 1.0}, level_m=4.3, pumps="max_starts = 5", control="replan_min = 120")
    while b.plant.commands[Signal("pump", "A", "run")]:
        b.run(scans=1)
    basis = b.requests[-1].basis
    assert (basis.why, basis.time_s) == ("the guard has departed from the plan", b.monotonic_s - 60)


@pytest.mark.parametrize(("age_s", "expected"), [(1800, True), (36000, False)])
def test_a_level_that_creeps_above_a_flat_plan_heads_for_the_guard(bench, age_s, expected):
    """The guard acts at about 4.4 m. 0.5 m in half an hour will get there; in ten hours, not."""
    b = bench({}, level_m=4.3)
    assert heads_for_guard(*planned_levels(b, age_s, [(0, 3.8), (600, 3.8)])) == expected


@pytest.mark.parametrize(("min_run_min", "expected"), [(30, True), (0, False)])
def test_a_start_is_planned_again_if_the_tank_has_no_room_for_its_shortest_run(
    bench, min_run_min, expected
):
    b = bench({}, level_m=4.1, pumps=f"min_run_min = {min_run_min}")
    points = [(0, 3.9), (300, 3.9), (600, 3.95), (2100, 4.25)]
    plan = planned_levels(b, 7200, points, A=((0, 0.0), (7500, 1.0)))
    assert heads_for_guard(*plan) == expected


@pytest.mark.parametrize(("late_s", "plans_again"), [(-30, False), (120, False), (900, True)])
def test_a_stop_that_the_plan_was_about_to_make_needs_no_new_plan(bench, late_s, plans_again):
    def filling():
        return bench({"A": 1.0}, level_m=4.2, pumps="max_starts = 5", control="replan_min = 120")

    trial = filling()
    while trial.plant.commands[Signal("pump", "A", "run")]:
        trial.run(scans=1)
    b = filling()
    stop_s = trial.monotonic_s - 60 + late_s - b.controller.active_plan.start_s
    b.controller.active_plan = with_plan(b.controller.active_plan, {"A": ((0, 1.0), (stop_s, 0.0))})
    b.run(scans=round((trial.monotonic_s - b.monotonic_s) / 60) + 3)
    whys = [request.basis.why for request in b.requests]
    assert ("the guard has departed from the plan" in whys) == plans_again


def drawing(active, start_s, power_kw):
    """A plan whose pump A draws these powers for eight hours each, at a price of 0.1."""
    trace = {"power_kw": {"A": (*power_kw, 0.0)}, "prices": {"A": (0.1,) * 4}}
    return replace(with_plan(active, times_s=(0, 28800, 57600, 86400), **trace), start_s=start_s)


@pytest.mark.parametrize(
    ("power_kw", "expected"), [((10, 20, 99), False), ((20, 10.5, 0), False), ((20, 11, 0), True)]
)
def test_plans_are_compared_over_the_hours_that_both_have_left(bench, power_kw, expected):
    active = bench({}).controller.active_plan
    old, new = drawing(active, 0, (5, 10, 20)), drawing(active, 28800, power_kw)
    assert has_grown_dearer(old, new) == expected


@pytest.mark.parametrize(("power_kw", "searches"), [(10.1, 0), (11, 1)])
def test_a_plan_that_has_grown_dearer_gets_one_search(bench, power_kw, searches):
    b = bench({}, scan_s=300, control="replan_min = 600")
    trigger, active = b.controller.trigger, b.controller.active_plan
    trigger.answered(drawing(active, 0, (10,) * 3), "deep")
    trigger.answered(drawing(active, 0, (power_kw,) * 3), "routine")
    asked = [(request.basis.why, request.basis.effort) for request in b.run(180).requests]
    assert asked.count(("the plan has grown dearer", "deep")) == searches

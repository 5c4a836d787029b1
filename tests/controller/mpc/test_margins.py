"""What plans allow for a model and a forecast that are somewhat wrong."""

import json
import math
from dataclasses import replace
from random import Random

import pytest

from pumpwise.config.control import Control
from pumpwise.controller.estimation.disturbance import TankError, learn
from pumpwise.controller.records import Checkpoint, decode, encode
from pumpwise.hydraulics.factory import open_plant
from pumpwise.planner.problem import Past
from tests.support import control

DAY, HOUR = 86400, 3600


def learnt(error_m3s, days=5):
    """A pump that runs for 4 hours in 10, under a noisy demand."""
    error, rng = TankError(), Random(0)
    for time_s in range(0, days * DAY, 900):
        flows_m3s = {"pump": 0.05 * (time_s % (10 * HOUR) < 4 * HOUR), "demand": rng.random() / 50}
        seen_m3s = error_m3s(time_s, flows_m3s) + rng.gauss(0, 2e-4)
        error = learn(error, seen_m3s, flows_m3s, 900, Control(margin_h=1))
    return error


def test_a_worn_pumps_share_is_told_from_a_leak():
    error = learnt(lambda _, flows_m3s: -0.08 * flows_m3s["pump"] - 0.003)
    assert error.gains() == pytest.approx([-0.08, 0], abs=0.01)
    assert error.bias_m3s - error.gains() @ error.means_m3s[:-1] == pytest.approx(-0.003, abs=3e-4)
    assert error.band_m3 < 3


def test_a_burst_main_is_not_blamed_on_the_pump_that_ran():
    error = learnt(lambda time_s, _: -0.03 * (time_s >= 118 * HOUR))
    assert error.gains() == pytest.approx([0, 0], abs=0.01)
    assert error.bias_m3s < -0.004 and error.band_m3 > 20


@pytest.mark.parametrize(("leak_m3s", "kept_m3s"), [(0.0, 0.0), (0.01, 0.01)])
def test_a_leak_lasts_but_a_few_hours_of_high_demand_do_not(leak_m3s, kept_m3s):
    def error_m3s(time_s, _):
        return -leak_m3s + 0.004 * math.cos(2 * math.pi * (time_s - 5 * DAY) / (16 * HOUR) + 1.7)

    error = learnt(error_m3s)
    assert abs(error.bias_m3s + leak_m3s) > 5e-4
    assert -error.lasting_m3s(error.bias_m3s, 12 * HOUR) == pytest.approx(kept_m3s, rel=0.15)


def test_plans_expect_of_a_worn_pump_what_it_really_gives(bench):
    b = bench({}, scan_s=300, simulation="model_error = 0.4", control="replan_min = 600")
    for _ in range(6):
        b.plan(A=1.0, C=0.1)
        b.run(2 * 60).plan(C=0.1)
        b.run(2 * 60)
    b.plan(A=1.0)
    problem, true_m3s = b.problem, b.plant.state.inflow_m3s[0]
    plant = open_plant(problem.plant)
    problem.impose(plant, 0)
    plant.start(0, {})
    plant.set("A", 1.0)
    model_m3s = 60 / 3600
    assert abs(true_m3s - model_m3s) > 2 / 3600
    assert plant.solve().inflow_m3s[0] == pytest.approx(true_m3s, abs=abs(true_m3s - model_m3s) / 4)


def test_a_memory_with_no_gains_still_opens(bench):
    b = bench({"A": 0.5}).run(40)
    stored = json.loads(encode(b.controller.checkpoint(b.now)))
    old = {"bias_m3s": -0.002, "stray_m3": 1.0, "variance_m6": 4.0}
    stored["learnt"]["errors"] = {"N": old}
    b.controller = b.new_controller(2)
    b.controller.recall(decode(Checkpoint, json.dumps(stored).encode()), None, b.now, b.monotonic_s)
    assert b.run(scans=1).problem.tanks["N"].bias_m3s == -0.002
    assert b.run(40).controller.observer.learnt.errors["N"].flows


def posed(b, **ages_h):
    """The problem, had each pump been started so many hours ago."""
    basis = b.requests[-1].basis
    links = {
        name: replace(link, counted_s=tuple(basis.time_s - h * HOUR for h in ages_h.get(name, ())))
        for name, link in basis.state.links.items()
    }
    return b.controller.formulate(
        replace(basis, state=replace(basis.state, links=links))
    ).task.problem


@pytest.mark.parametrize(("age_h", "wait_h"), [(10, 14.5), (23.25, 1), (23.75, 0.25)])
def test_a_start_has_slack_until_it_is_near(bench, age_h, wait_h):
    pump = posed(bench({}, pumps="max_starts = 3"), C=(age_h, 5, 2)).pumps["C"]
    assert isinstance(pump.past, Past)
    assert pump.past.counted_s[0] + DAY + pump.count_slack_s == pytest.approx(wait_h * HOUR)


def test_two_starts_a_day_have_no_slack(bench):
    assert posed(bench({}, pumps="max_starts = 2"), C=(10, 5)).pumps["C"].count_slack_s == 0


def test_the_margin_grows_only_while_no_strong_pump_may_start(bench):
    b, spent = bench({}, pumps="max_starts = 3", control="margin_h = 1"), (16, 5, 2)
    usual, one, both = (
        posed(b, **ages).tanks["N"].spare_m
        for ages in ({}, {"A": spent}, {"A": spent, "B": (18, 5, 2)})
    )
    assert one == usual
    assert both.at(0) == usual.at(0) and both.at(7 * HOUR) == usual.at(7 * HOUR)
    assert both.at(5.5 * HOUR) > both.at(2.5 * HOUR) > 1.5 * usual.at(2.5 * HOUR)


def test_a_margin_is_firm_only_while_no_pump_could_make_it_good(bench):
    b, spent = bench({}, pumps="max_starts = 3", control="margin_h = 1"), (16, 5, 2)
    usual, stuck = (posed(b, **ages).tanks["N"] for ages in ({}, {"A": spent, "B": spent}))
    assert usual.margin_m[0].at(3 * HOUR) < 0.9 * usual.spare_m.at(3 * HOUR)
    assert stuck.margin_m[0].at(3 * HOUR) == stuck.spare_m.at(3 * HOUR)


def test_spare_water_grows_while_only_a_dear_pump_is_idle(bench, monkeypatch):
    """So the cheap pump stores it beforehand. The firm margin stays small: B could still help."""
    dear = control.TWO_STATIONS.replace("90, power_kw = 20", "150, power_kw = 90")
    monkeypatch.setattr(control, "TWO_STATIONS", dear)
    idle, busy = (
        bench(speeds, level_m=1.5, control="margin_h = 1").run(20).problem.tanks["N"]
        for speeds in ({}, {"A": 1.0})
    )
    assert idle.spare_m.at(6 * HOUR) == idle.spare_m.at(2 * HOUR)
    assert busy.spare_m.at(6 * HOUR) > 1.5 * idle.spare_m.at(6 * HOUR)
    assert busy.margin_m[0].at(6 * HOUR) == pytest.approx(idle.margin_m[0].at(6 * HOUR), rel=0.1)


def test_the_margin_grows_while_the_only_spare_pump_would_raise_the_billed_peak(bench):
    free, billed = (
        bench({"A": 1.0}, level_m=1.5, tariff=tariff).run(20).problem.tanks["N"].margin_m[0]
        for tariff in ("", "demand_charges.month = { price_per_kw = 10 }")
    )
    assert free.at(6 * HOUR) == free.at(2 * HOUR)
    assert billed.at(6 * HOUR) > 1.5 * free.at(6 * HOUR)


@pytest.mark.parametrize(("end_levels", "settles"), [("initial", False), ("cheapest", True)])
def test_plans_may_end_where_they_were_a_day_earlier(bench, end_levels, settles):
    keys = f'end_levels = "{end_levels}"\nreplan_min = 60\ndeep_rounds = 0'
    b = bench({"A": 0.35, "C": 0.5}, scan_s=300, control=keys).run(70)
    ahead_h = b.problem.horizon_s / HOUR - 24
    expected_m = b.problem.tanks["N"].level_m - 0.05 * ahead_h if settles else 3
    assert b.problem.tanks["N"].end_m[0] == pytest.approx(expected_m, abs=0.15)
    assert b.problem.tanks["S"].end_m[0] == 3  # never above the site's

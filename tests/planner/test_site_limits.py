"""Each limit that only a site file can set."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import pumpwise
from pumpwise.planner.problem import Hold, Past, PeakCharge
from pumpwise.planner.solve import solve
from pumpwise.steps import Steps
from tests.support.networks import epanet_replay, village

START = datetime(2027, 1, 4, tzinfo=UTC)
HEAD = 'version = 1\nnetwork = "village.inp"\ntimezone = "UTC"\n'
TWINS = {
    "PUMPS": ["P1 Well Out HEAD Lift", "P2 Well Out HEAD Lift"],
    "CURVES": ["Lift 32 48"],
    "TANKS": ["Tower 50 2.5 0.3 5 30 0"],
}
TWO_WELLS = {
    "more_RESERVOIRS": ["Deep 0"],
    "more_PUMPS": ["P2 Deep Out HEAD Deep"],
    "more_CURVES": ["Deep 55 58"],
}


def posed(folder, text, start=START, **network):
    village(folder, **network)
    (folder / "site.toml").write_text(HEAD + text)
    return pumpwise.load(folder / "site.toml", start=start)


def solved(problem, rounds=0, previous=None):
    return solve(problem, time_limit_s=120, rounds=rounds, workers=1, previous=previous)


def pumped_m3(plan, pump):
    return float(np.diff(plan.trace.times_s) @ plan.trace.flows_m3s[pump][:-1])


def test_band_and_end_band(tmp_path):
    plan = solved(posed(tmp_path, "[pumps.P1]\n[tanks.Tower]\nband_m = [2, 4]\nend_m = [3, 3.2]"))
    levels = plan.trace.levels_m["Tower"]
    assert plan.feasible
    assert (min(levels), max(levels), levels[-1]) == pytest.approx((2, 4, 3), abs=0.03)


def test_a_reserve_as_a_share_of_daily_demand(tmp_path):
    plan = solved(posed(tmp_path, "[pumps.P1]\n[tanks.Tower]\nreserve_share = 0.25"))
    daily_m3 = 20 * 23.6 * 3.6
    assert min(plan.trace.levels_m["Tower"]) == pytest.approx(daily_m3 / 4 / 201.06, abs=0.01)


def test_banned_hours_are_local_and_may_span_midnight(tmp_path):
    village(tmp_path)
    text = HEAD.replace("UTC", "Asia/Kolkata") + '[pumps.P1]\nbanned = ["23:00-02:30"]'
    (tmp_path / "site.toml").write_text(text)
    problem = pumpwise.load(tmp_path / "site.toml", start=START)
    plan = solved(problem)
    assert plan.feasible
    assert not any(plan.value_at("P1", t) for t in range(63000, 75600, 60))
    assert problem.pumps["P1"].holds == (Hold(63000, 75600, 0.0),)


def test_a_drives_loss_and_the_cost_of_starts_are_charged(tmp_path):
    plain = solved(posed(tmp_path, "[pumps.P1]"), 3)
    lossy = solved(posed(tmp_path, "[pumps.P1]\ndrive_efficiency = 0.9"), 3)
    worn = solved(posed(tmp_path, "[pumps.P1]\nstart_cost = 15"), 5)
    assert lossy.cost == pytest.approx(plain.cost / 0.9, rel=0.005)
    starts = sum(1 for _, value in worn.schedule["P1"] if value)
    assert worn.costs["starts"] == 15 * starts
    assert worn.cost < plain.cost + 15 * sum(1 for _, value in plain.schedule["P1"] if value)


@pytest.mark.parametrize("cap", ["max_power_kw = 30", "max_flow_m3h = 180"])
def test_a_station_cap_keeps_the_second_pump_off(tmp_path, cap):
    station = '[stations.works]\npumps = ["P1", "P2"]\n'
    free, capped = (solved(posed(tmp_path, station + text, **TWINS)) for text in ("", cap))
    assert free.peak_kw > 35
    assert capped.feasible
    assert capped.peak_kw < 25


def test_a_velocity_limit_slows_the_pump(tmp_path):
    plan = solved(
        posed(tmp_path, "[pumps.P1]\nspeed = [0.7, 1]\n[velocity]\nmax_at = { Main = 0.6 }")
    )
    rows = epanet_replay(tmp_path / "village.inp", plan.schedule)
    assert plan.feasible
    assert max(row["flow"]["Main"] for row in rows) / 49.087 == pytest.approx(0.6, abs=0.011)


def test_a_quota_moves_the_rest_to_the_dearer_source(tmp_path):
    text = "[pumps.P1]\n[pumps.P2]\n[sources.Well]\nmax_m3_per_day = 600"
    plan = solved(posed(tmp_path, text, **TWO_WELLS), 1)
    assert plan.feasible
    assert pumped_m3(plan, "P1") == pytest.approx(600, rel=0.01)


def test_dear_water_is_left_in_the_ground(tmp_path):
    text = "[pumps.P1]\n[pumps.P2]\n[sources]\nWell.cost_per_m3 = 0.5\nDeep.cost_per_m3 = 0.01"
    plan = solved(posed(tmp_path, text, **TWO_WELLS))
    assert pumped_m3(plan, "P1") == 0
    assert plan.costs["water"] == pytest.approx(0.01 * pumped_m3(plan, "P2"), rel=0.005)


def test_a_lost_pump_is_the_cause_given(tmp_path):
    plan = solved(posed(tmp_path, "[pumps.P1]\nin_service = false"))
    empty = next(each for each in plan.shortfalls if each.limit == "tank_empty")
    assert plan.schedule["P1"] == ((0, 0.0),)
    assert empty.time_s == pytest.approx(8.2 * 3600, abs=1800)
    assert "P1 must be off" in empty.cause


def test_a_tank_that_starts_too_low_is_filled_at_once_even_in_the_peak(tmp_path):
    text = "[pumps.P1]\n[tanks.Tower]\nband_m = [2, 5]\ninitial_m = 1\nend_m = 2.5"
    plan = solved(posed(tmp_path, text, start=START + timedelta(hours=17)))
    (short,) = plan.shortfalls
    assert plan.value_at("P1", 0) == 1
    assert (short.limit, short.time_s, short.amount) == ("tank_low", 0, 1.0)
    assert (
        short.message
        == "At Mon 17:00, tank Tower is 1 m below its minimum: it starts below its minimum."
    )


@pytest.mark.parametrize(
    ("kind", "setting"), [("FCV", "[2, 30]"), ("PRV", "[10, 25]"), ("TCV", "[50, 20000]")]
)
def test_a_valves_setting_within_its_moves(tmp_path, kind, setting):
    text = f"[pumps.P1]\n[valves.V1]\nsetting = {setting}\nmax_moves = 3\n"
    text += "[tanks.Cistern]\nband_m = [1, 2.8]"
    problem = posed(
        tmp_path,
        text,
        more_JUNCTIONS=["Gate 12 0", "Farm 5 4 Day"],
        more_TANKS=["Cistern 20 2 0 3 10 0"],
        more_PIPES=["Fill Gate Cistern 900 100 120", "Drain Cistern Farm 100 100 120"],
        VALVES=[f"V1 Low Gate 150 {kind} 10 0"],
    )
    plan = solved(problem, 2)
    low, high = problem.valves["V1"].setting
    levels = [
        row["pressure"]["Cistern"] for row in epanet_replay(tmp_path / "village.inp", plan.schedule)
    ]
    assert plan.feasible
    assert len(plan.schedule["V1"]) <= 4
    assert all(v == "closed" or low - 0.01 <= v <= high + 0.01 for _, v in plan.schedule["V1"])
    assert 0.995 <= min(levels) <= max(levels) <= 2.805


def test_holds_and_a_level_to_reach(tmp_path):
    problem = posed(tmp_path, "[pumps.P1]\nspeed = [0.8, 1]")
    pumps = {"P1": replace(problem.pumps["P1"], holds=(Hold(64800, 66000, 0.93),))}
    tanks = {"Tower": replace(problem.tanks["Tower"], reach_m=((45000, 4.9),))}
    plan = solved(replace(problem, pumps=pumps, tanks=tanks))
    assert plan.feasible
    assert [plan.value_at("P1", t) for t in (64800, 65999, 67000)] == [0.93, 0.93, 0]
    assert plan.level_at("Tower", 45000) >= 4.895


def test_a_peak_is_raised_only_if_that_pays(tmp_path):
    problem = posed(tmp_path, "[pumps.P1]\n[pumps.P2]", **TWINS)

    def peak_kw(price):
        charge = PeakCharge(
            name="all", pumps=("P1", "P2"), spans_s=((0, 86400),), paid_kw=25, price_per_kw=price
        )
        return solved(replace(problem, peak_charges=(charge,)), 5).peak_kw

    assert peak_kw(0.001) > 35
    assert peak_kw(10) < 25


def test_negative_prices_fill_the_tank(tmp_path):
    problem = posed(tmp_path, "[pumps.P1]")
    plan = solved(replace(problem, prices={"P1": Steps((0, 43200, 57600), (0.1, -0.2, 0.1))}))
    assert plan.feasible
    assert all(plan.value_at("P1", t) for t in range(43200, 57600, 300))


def test_a_replan_keeps_to_the_last_plan_and_to_the_run_under_way(tmp_path):
    text = "[pumps.P1]\nmax_starts = 3\nmin_run_min = 60"
    first = solved(posed(tmp_path, text), 3)
    later = posed(tmp_path, text, start=START + timedelta(minutes=15))
    past = Past(value=first.value_at("P1", 899), held_s=900, counted_s=(-900,))
    later = replace(
        later,
        pumps={"P1": replace(later.pumps["P1"], past=past)},
        tanks={"Tower": replace(later.tanks["Tower"], level_m=first.level_at("Tower", 900))},
        change_penalty=0.1,
    )
    second = solved(later, previous=first)
    assert second.feasible
    assert all(
        second.value_at("P1", t) == first.value_at("P1", t + 900) for t in range(0, 3600, 60)
    )

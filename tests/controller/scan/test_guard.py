"""The guard, given plans that would do harm."""

from dataclasses import replace
from itertools import pairwise

import pytest

from pumpwise.config.signals import Signal
from pumpwise.controller.scan.rules import ValveLimits
from pumpwise.controller.scan.state import Danger
from pumpwise.controller.scan.tank_protection import find_dangers
from pumpwise.steps import Steps

DEMAND_CHARGE = "demand_charges.month = { price_per_kw = 10 }"


@pytest.mark.parametrize(("asked", "given"), [(0.1, 0.5), (1.4, 1.0), (-1.0, 0), (0.7, 0.7)])
def test_speeds_stay_in_range(bench, asked, given):
    assert bench({"A": asked}).plant.speeds["A"] == given


def test_the_setpoint_ramps_while_running(bench):
    b = bench({"A": 0.5}, scan_s=1, pumps="ramp_per_s = 0.02")
    b.plan(A=1.0)
    setpoint = Signal("pump", "A", "speed_setpoint")
    sent = [value for signal, value in b.run(scans=40).writes if signal == setpoint]
    assert max(b - a for a, b in pairwise(sent)) == pytest.approx(0.02)
    assert sent[-1] == 1


def test_plans_that_reverse_each_other_cannot_wear_a_pump(bench):
    b = bench({}, pumps="max_starts = 3\nmin_run_min = 20\nmin_rest_min = 15")
    for turn in range(44):
        b.run(1).plan(A=0.5 * (turn % 2))
    assert len(b.plant.truth.starts_s["A"]) == 3 and b.plant.truth.violations == []
    assert b.status.guard == {"A": "it has had its 3 starts in 24 hours"}


def test_starts_are_counted_over_any_24_hours_not_by_the_calendar(bench):
    b = bench({"C": 1.0}, scan_s=300, pumps="max_starts = 1", control="replan_min = 600")
    first, second = b.run(25 * 60).plant.truth.starts_s["C"]
    assert 86400 <= second - first <= 86400 + 900


@pytest.mark.parametrize("scan_s", [10, 60, 300])
@pytest.mark.parametrize("speeds", [{}, {"A": 1.0, "B": 1.0}])
def test_tanks_stay_in_their_band_however_long_a_scan_is(bench, scan_s, speeds):
    b = bench(speeds, scan_s=scan_s, level_m=3.6 if speeds else 1.4).run(75)
    truth = b.plant.truth
    assert truth.lowest_m[0] >= 1 and truth.highest_m[0] <= 4.5
    assert truth.lowest_m[0] < 1.3 or truth.highest_m[0] > 4.2


@pytest.mark.parametrize(("drawn_m3h", "running"), [(55, 1), (25, 0)])
def test_of_two_pumps_in_parallel_the_second_stops_only_if_the_tank_still_rises(
    bench, drawn_m3h, running
):
    flows = {"Town": Steps.constant(drawn_m3h / 3600)}
    b = bench({"A": 0.5, "B": 0.5}, scan_s=10, level_m=4.35, demand_m3s=flows)
    counts = [sum(bool(b.run(scans=1).plant.speeds[n]) for n in "AB") for _ in range(200)]
    assert min(counts) == running and 1 in counts
    assert b.plant.truth.highest_m[0] <= 4.5


@pytest.mark.parametrize(("drawn_m3h", "minutes"), [(40, None), (99, 30), (200, 10)])
def test_a_tank_that_is_caught_at_its_limit_is_an_alarm_only_if_it_stays_or_falls(
    bench, drawn_m3h, minutes
):
    flows = {"Town": Steps.constant(drawn_m3h / 3600)}
    b = bench({}, level_m=1.3, pumps="max_starts = 0", station="max_running = 1", demand_m3s=flows)
    assert any(b.run(1).plant.speeds["A"] for _ in range(60))
    assert b.status.guard["A"] == "N is at its lower limit"
    raised = [minute for minute in (10, 20, 30) if "tank:N" in b.run(10).alarms]
    assert min(raised, default=None) == minutes


def test_a_full_tank_outranks_the_shortest_run_and_the_operator(bench):
    b = bench({"A": 1.0}, level_m=4.2, pumps="min_run_min = 120")
    b.override('pump = "B"; speed = 1')
    assert b.run(15).plant.speeds == {"A": 0, "B": 0, "C": 0}
    assert "N would pass the upper limit" in b.alarms["override:B"]


def test_a_low_tank_gets_the_pump_that_breaks_no_limit(bench):
    b = bench({"A": 0.5}, level_m=1.2, pumps="max_starts = 1")
    b.plan(A=0.0)
    truth = b.run(25).plant.truth
    assert [len(truth.starts_s[name]) for name in "AB"] == [1, 1] and truth.violations == []


def test_supply_outranks_wear_and_the_operator_but_never_out_of_service(bench):
    b = bench({}, level_m=1.2, pumps="max_starts = 0")
    b.override('pump = "A"; out_of_service = true', 'pump = "B"; speed = 0')
    truth = b.run(60).plant.truth
    assert truth.starts_s["A"] == [] and truth.starts_s["B"] and truth.lowest_m[0] > 1
    assert "override:B" in b.raised


def test_a_transfer_pump_does_not_empty_the_tank_that_it_draws_from(bench):
    b = bench({"C": 1.0}, source="N", level_m=1.5)
    b.plant.faults.tripped.update("AB")
    assert b.run(20).status.guard == {"C": "N, which it draws from, is at its lower limit"}
    assert b.plant.speeds["C"] == 0 and "tank:N" in b.alarms


def test_a_second_pump_joins_only_if_the_level_goes_on_falling(bench):
    b = bench({}, level_m=1.2)
    assert b.run(30).plant.truth.starts_s["B"] == []
    b.plant.faults.fire_m3s["Town"] = 110 / 3600
    assert b.run(40).plant.truth.starts_s["B"] and b.plant.truth.lowest_m[0] > 1


def test_a_start_waits_for_a_lingering_pump_rather_than_set_a_peak(bench):
    b = bench({"A": 1.0}, tariff=DEMAND_CHARGE, pumps="min_run_min = 30")
    b.plan(B=1.0)
    assert b.run(10).status.guard["B"] == "starting now would set a new billed peak"
    assert b.run(25).plant.speeds == {"A": 0, "B": 1, "C": 0}
    assert b.status.peaks_kw["tariff"]["month"] == pytest.approx(20, abs=0.5)


def test_a_start_waits_rather_than_pass_a_stations_cap(bench):
    b = bench({"A": 1.0}, station="max_power_kw = 25", pumps="min_run_min = 30")
    b.plan(B=1.0)
    assert b.run(35).plant.speeds["B"] == 1 and b.plant.truth.violations == []


def test_a_peak_is_set_once_supply_needs_it(bench):
    free = bench({}, level_m=1.3).run(60).plant.truth
    charged = bench({}, level_m=1.3, tariff=DEMAND_CHARGE).run(60).plant.truth
    assert charged.starts_s["A"][0] > free.starts_s["A"][0]
    assert charged.violations == []


def test_banned_hours_stop_a_pump_that_a_stale_plan_would_run(bench):
    b = bench({"A": 0.8}, pumps='banned = ["00:10-00:20"]')
    assert b.run(10).plant.speeds["A"] == 0
    assert b.run(10).plant.speeds["A"] == 0.8


def test_no_pump_runs_on_against_a_valve_that_shuts_for_a_high_tank(bench):
    b = bench({"A": 0.5, "B": 0.5}, scan_s=10, level_m=4.35)
    while not b.controller.last.decision.state.dangers:
        b.run(scans=1)
    context, state = b.controller.last.context, b.controller.last.before
    state = replace(state, levels=b.controller.last.decision.state.levels)
    inlet = ValveLimits(device="north", local=context.rules.pumps["A"].local)
    valved = replace(context, rules=replace(context.rules, valves={"V": inlet}))
    spared = [find_dangers(c, state, c.rules.tanks)["N"].spared for c in (context, valved)]
    assert [len(pumps) for pumps in spared] == [1, 0]

    # As after a restart on a site file from which the spared pump has gone.
    state = replace(state, dangers={"N": Danger("high", spared=("Gone", "B"))})
    assert find_dangers(context, state, context.rules.tanks)["N"].spared == ("B",)

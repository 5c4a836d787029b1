"""A valve and a pump switch in the plan's order, even when the first is late."""

from contextlib import ExitStack
from dataclasses import replace

import pytest

from pumpwise.config.load import load_site
from pumpwise.config.signals import Signal
from pumpwise.controller.ports import Reading
from pumpwise.controller.scan.setpoint_requests import Setpoint
from tests.controller.test_networks import NETWORK, SITE_TEXT
from tests.support.control import Bench

RUNNING, IS_OPEN = Signal("pump", "P", "running"), Signal("valve", "Bypass", "is_open")
START = {"P": {0: 0.0, 60: 1.0}, "Bypass": {0: "open", 120: "closed"}}
STOP = {"Bypass": {0: "closed", 60: "open"}, "P": {0: 1.0, 120: 0.0}}


@pytest.fixture
def bench(tmp_path):
    """Gives a plant that is under control, and at the beginning of a schedule."""

    def make(schedule, level_control=False):
        text = SITE_TEXT.replace(", min_rest_min = 20", "")
        (tmp_path / "net.inp").write_text(NETWORK.format(lower_m=3))
        (tmp_path / "site.toml").write_text(text if level_control else text.rpartition("local")[0])
        b = stack.enter_context(Bench(load_site(tmp_path / "site.toml"), {}, scan_s=30))
        b.speeds = {"Bypass": 1.0, "V": 12.0}
        b.run(scans=1).planner_works = False
        follow(b, {name: {0: events[0]} for name, events in schedule.items()})
        assert b.run(5).status.in_control
        follow(b, schedule)
        return b

    with ExitStack() as stack:
        yield make


def follow(b, schedule):
    active = b.controller.active_plan
    events = {name: tuple(each.items()) for name, each in ({"V": {0: 12.0}} | schedule).items()}
    start_s = b.controller.last.decision.state.time_s + b.scan_s
    plan = replace(active.plan, schedule=events)
    b.controller.active_plan = replace(active, plan=plan, start_s=start_s)


def told(b, name, scans):
    """A link's setpoint in each of the next scans."""
    return [b.run(scans=1).controller.last.decision.setpoints[name] for _ in range(scans)]


def values(b, name, scans):
    return [setpoint.value for setpoint in told(b, name, scans)]


def test_a_valve_is_joined_to_the_pumps_that_no_tank_parts_it_from(bench):
    valves = bench(START).model.rules.valves
    assert (valves["Bypass"].pumps, valves["V"].pumps) == (("P",), ())


def test_switches_that_are_on_time_lose_no_scan(bench):
    assert values(bench(START), "Bypass", 5) == ["open"] * 4 + ["closed"]
    assert values(bench(STOP), "P", 5) == [1] * 4 + [0]


@pytest.mark.parametrize("level_control", [False, True])
def test_a_bypass_shuts_in_the_scan_in_which_its_late_pump_is_seen(bench, level_control):
    b = bench(START, level_control)
    b.plant.faults.start_delay_s["P"] = 70
    *_, waiting, shut = told(b, "Bypass", 6)
    assert (waiting.value, waiting.why, waiting.departs) == ("open", "P must switch first", False)
    assert (shut.value, b.plant.settings["P"]) == ("closed", 1)


@pytest.mark.parametrize("level_control", [False, True])
def test_a_pump_runs_on_while_its_bypass_travels_and_does_not_call_it_back(bench, level_control):
    b = bench(STOP, level_control)
    b.spoilt[IS_OPEN] = Reading(0.0, "good")
    assert values(b, "Bypass", 8) == ["closed"] * 2 + ["open"] * 6
    assert b.status.guard == {"P": "Bypass must switch first"} and b.plant.settings["P"] == 1
    b.spoilt.clear()
    assert values(b, "P", 1) == [0]


def test_a_start_waits_for_a_valve_even_across_a_new_plan(bench):
    b = bench({"Bypass": {0: "open", 60: "closed"}, "P": {0: 0.0, 120: 1.0}})
    b.spoilt[IS_OPEN] = Reading(1.0, "good")
    assert values(b, "P", 5) == [0] * 5
    follow(b, {"Bypass": {0: "closed"}, "P": {0: 1.0}})
    assert values(b, "P", 2) == [0, 0]
    b.spoilt.clear()
    assert values(b, "P", 1) == [1]


def test_the_wait_ends_five_minutes_after_the_first_was_due(bench):
    b = bench(START)
    b.spoilt[RUNNING] = Reading(None, "bad")
    assert values(b, "Bypass", 13) == ["open"] * 12 + ["closed"]


@pytest.mark.parametrize("stop_s", [60, 210])
def test_switches_that_are_planned_together_or_far_apart_do_not_wait(bench, stop_s):
    b = bench(STOP | {"P": {0: 1.0, stop_s: 0.0}})
    b.spoilt[IS_OPEN] = Reading(0.0, "good")
    assert values(b, "P", stop_s // 30 + 1)[-2:] == [1, 0]


@pytest.mark.parametrize("entry", ["speed = 0", "out_of_service = true"])
def test_an_operator_stops_a_pump_that_waits(bench, entry):
    b = bench(STOP)
    b.spoilt[IS_OPEN] = Reading(0.0, "good")
    assert told(b, "P", 5)[-1].waiting
    b.override(f'pump = "P"; {entry}')
    assert values(b, "P", 1) == [0]


def test_a_full_tank_stops_a_pump_that_waits(bench):
    b = bench(STOP, level_control=True)
    b.spoilt[IS_OPEN] = Reading(0.0, "good")
    assert told(b, "P", 5)[-1].waiting
    b.override('tank = "Upper"; band_m = [1, 2.9]')
    assert told(b, "P", 1) == [Setpoint(0.0, "Upper would pass the upper limit", asked_too=True)]


def test_a_low_tank_starts_a_pump_that_waits(bench):
    b = bench({"Bypass": {0: "open", 60: "closed"}, "P": {0: 0.0, 120: 1.0}}, level_control=True)
    b.spoilt[IS_OPEN] = Reading(1.0, "good")
    assert told(b, "P", 5)[-1].waiting
    b.spoilt[Signal("tank", "Upper", "low_float")] = Reading(1.0, "good")
    assert values(b, "P", 1) == [1]

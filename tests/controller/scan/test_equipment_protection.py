"""Supply never buys a damaged motor or a tripped generator, and an unordered stop stays."""

from dataclasses import replace
from itertools import pairwise

import pytest

from pumpwise.config.load import load_site
from pumpwise.config.signals import Signal
from pumpwise.controller.ports import Reading
from pumpwise.controller.records import Checkpoint, decode, encode
from pumpwise.simulator.mishaps import inflict
from tests.support.control import Bench, two_stations

RUN_A = Signal("pump", "A", "run")
HOLD_BOTH = ('pump = "A"; speed = 1', 'pump = "B"; speed = 1')


def restart(b):
    checkpoint, overrides = (
        decode(Checkpoint, encode(b.controller.checkpoint(b.now))),
        b.controller.overrides,
    )
    b.controller = b.new_controller(2)
    b.controller.recall(checkpoint, None, b.now, b.monotonic_s)
    b.controller.overrides = overrides


def test_a_slow_pump_runs_on_and_is_planned_at_the_speed_that_it_gives(bench):
    b = bench({"A": 1.0}, level_m=2)
    clamp = inflict(b.plant, "clamp_speed", pump="A", speed=0.7)
    assert list(b.run(30).alarms) == ["slow:A"] and len(b.plant.truth.starts_s["A"]) == 1
    assert b.plant.speeds["A"] == 0.7 and b.problem.pumps["A"].speed == (0.5, 0.7)
    clamp.end()
    assert b.run(3).alarms == {} and b.problem.pumps["A"].speed == (0.5, 1)


@pytest.mark.parametrize("unread", [None, "flow_m3s", "power_kw"])
def test_a_pump_with_no_flow_is_stopped_even_under_an_override_until_it_is_reset(bench, unread):
    b = bench({}, scan_s=10, level_m=2)
    b.override(HOLD_BOTH[0])
    if unread:
        b.spoilt[Signal("pump", "A", unread)] = Reading(None, "bad")
    inflict(b.run(3).plant, "bypass_interlock", pump="A")
    dry = inflict(b.plant, "lose_prime", pump="A")
    assert b.run(8).plant.speeds["A"] == 0 and "no_flow:A" in b.alarms
    dry.end()
    restart(b)
    b.scan_s = 60
    assert b.run(40).plant.speeds["A"] == 0
    b.override(HOLD_BOTH[0], 'pump = "A"; reset = true')
    assert b.run(3).plant.speeds["A"] == 1 and b.alarms == {}


def test_slow_scans_do_not_let_a_pump_that_starts_dry_run_for_ten_minutes(bench):
    b = bench({}, scan_s=120, level_m=2).run(6)
    inflict(b.plant, "bypass_interlock", pump="A")
    inflict(b.plant, "lose_prime", pump="A")
    b.plan(A=1.0)
    assert "no_flow:A" in b.run(20).alarms
    assert "dry_running" not in {violation.limit for violation in b.plant.truth.violations}


def test_a_pump_whose_delivery_valve_opens_slowly_is_left_running(bench):
    b = bench({}, scan_s=10, level_m=2)
    inflict(b.plant, "bypass_interlock", pump="A")
    shut = inflict(b.plant, "lose_prime", pump="A")
    b.plan(A=1.0)
    b.run(2)
    shut.end()
    assert b.run(5).plant.speeds["A"] == 1 and b.raised == []


def test_a_duty_pump_with_no_meter_that_may_be_dry_gives_way_to_its_standby(bench):
    b = bench({"A": 1.0}, level_m=2, station="max_running = 1")
    b.spoilt = {
        Signal("pump", n, t): Reading(None, "bad") for n in "AB" for t in ("flow_m3s", "power_kw")
    }
    inflict(b.run(10).plant, "bypass_interlock", pump="A")
    inflict(b.plant, "lose_prime", pump="A")
    assert b.run(240).plant.truth.lowest_m[0] > 0.95 and "no_flow:A" in b.alarms


def test_a_pump_that_stalls_when_slowed_is_tried_once_more_at_its_top_speed(bench):
    b = bench({"A": 0.6}, scan_s=10, level_m=2)
    inflict(b.run(3).plant, "bypass_interlock", pump="A")
    dry = inflict(b.plant, "lose_prime", pump="A")
    assert b.run(1).plant.speeds["A"] == 0
    dry.end()
    assert b.run(3).plant.speeds["A"] == 1 and b.problem.pumps["A"].speed == (1, 1)


@pytest.mark.parametrize(("key", "rest_s"), [("min_rest_min = 10", 600), ("", 60)])
def test_a_motor_keeps_its_rest_whoever_asks(bench, key, rest_s):
    b = bench({}, scan_s=5, level_m=0.5, pumps=key, control="guard_share = 0")
    b.plant.faults.tripped.add("B")
    b.run(1).override('pump = "A"; out_of_service = true')
    stopped_s = b.run(scans=1).plant.time_s
    b.override(HOLD_BOTH[0])
    assert rest_s <= b.run(12).plant.truth.starts_s["A"][1] - stopped_s + 5 <= rest_s + 20


def test_ripple_does_not_cycle_a_pump_that_is_held_against_a_full_tank(bench):
    b = bench({}, scan_s=3, level_m=4.35, simulation="level_noise_m = 0.02")
    b.override(HOLD_BOTH[0])
    assert len(b.run(40).plant.truth.starts_s["A"]) <= 2


@pytest.mark.parametrize("cut_s", [4, 130])
def test_after_a_dip_pumps_restart_in_turn(bench, cut_s):
    b = bench({}, scan_s=2, level_m=1.5)
    b.override(*HOLD_BOTH)
    dip = inflict(b.run(1).plant, "mains_dip", device="north")
    assert b.run(scans=cut_s // 2).plant.speeds["A"] == 0
    dip.end()
    starts_s = sorted(t for name in "AB" for t in b.run(4).plant.truth.starts_s[name])
    assert len(starts_s) == 4 and min(b - a for a, b in pairwise(starts_s)) >= 14


def test_planned_stops_come_in_turn_too(bench):
    b = bench({"A": 1.0, "B": 1.0}, scan_s=2, level_m=1.5).run(1)
    b.plan()
    assert sum(bool(b.status.setpoints[name]) for name in "AB") == 1
    assert not any(b.run(0.5).status.setpoints.values())


@pytest.mark.parametrize(
    "station",
    [
        "max_running = 1",
        "max_flow_m3h = 120\nhard_caps = true",
        "max_power_kw = 21\nhard_caps = true",
    ],
)
def test_a_hard_limit_outranks_an_emptying_tank_and_the_operator(bench, station):
    b = bench({}, scan_s=20, level_m=1.3, station=station)
    b.plant.faults.fire_m3s["Town"] = 130 / 3600
    b.run(20).override(*HOLD_BOTH)
    truth = b.run(20).plant.truth
    assert truth.lowest_m[0] < 1 and b.plant.speeds["A"] == 1
    assert {violation.limit for violation in truth.violations} == {"tank_low"}


def test_a_standby_starts_only_once_the_duty_pump_has_stopped(bench):
    b = bench({"A": 1.0}, scan_s=2, station="max_running = 1").run(1)
    b.override(HOLD_BOTH[1])
    assert b.run(1).plant.speeds == {"A": 0, "B": 1, "C": 0} and b.plant.truth.violations == []


def test_a_standby_takes_over_from_a_duty_pump_that_has_died_with_its_device(tmp_path):
    path = two_stations(tmp_path, level_m=1.4, station="max_running = 1").path
    path.write_text(path.read_text().replace("at = 30 }", 'at = 30, device = "south" }'))
    text = path.read_text().replace('device = "north", at = 10', 'device = "south", at = 12')
    path.write_text(text)
    with Bench(load_site(path), {"A": 0.5}) as b:
        b.run(5).cut.add("north")
        b.plant.faults.deaf.add("A")
        assert b.run(20).plant.speeds["B"] == 0
        assert b.run(60).plant.truth.starts_s["B"] and b.plant.truth.lowest_m[0] > 0.9


def test_but_not_from_one_whose_link_drops_briefly_while_the_tank_is_low(tmp_path):
    path = two_stations(tmp_path, level_m=0.7, station="max_running = 1").path
    path.write_text(path.read_text().replace("at = 30 }", 'at = 30, device = "south" }'))
    with Bench(load_site(path), {"A": 1.0}) as b:
        b.run(5).cut.add("north")
        assert b.plant.speeds["A"] and not b.run(10).plant.truth.starts_s["B"]


def test_a_drive_keeps_a_tank_by_its_estimate_once_no_plc_has_a_pump_for_it(tmp_path):
    path = two_stations(tmp_path, level_m=2, south_handshake="false").path
    path.write_text(path.read_text().replace("at = 30 }", 'at = 30, device = "south" }'))
    with Bench(load_site(path), {}) as b:
        b.run(5).cut.add("north")
        b.plant.faults.tripped.add("A")
        assert b.run(8 * 60).plant.truth.lowest_m[0] > 0.7


def test_supply_may_pass_a_soft_cap_with_an_alarm(bench):
    b = bench({}, scan_s=20, level_m=1.3, station="max_flow_m3h = 120")
    b.plant.faults.fire_m3s["Town"] = 130 / 3600
    assert b.run(30).plant.truth.lowest_m[0] > 0.95 and "cap:works" in b.raised


def test_the_guard_gives_like_pumps_their_turns(network_bench):
    b = network_bench({}, level_m=2.05).run(6 * 60)
    assert abs(b.status.starts["A"] - b.status.starts["B"]) <= 1 < sum(b.status.starts.values())


@pytest.mark.parametrize(("key", "alarms"), [("follow_s = 120", []), ("", ["ignoring:north"])])
def test_a_pump_that_is_slow_to_start_gets_its_time_and_one_start(bench, key, alarms):
    b = bench({}, scan_s=10, pumps=key, control="retry_min = 3")
    inflict(b.plant, "delay_start", pump="A", start_s=90)
    b.plan(A=1.0)
    assert b.run(8).plant.speeds["A"] == 1 and b.raised == alarms and b.status.starts["A"] == 1


def test_a_second_trip_raises_the_alarm_again(bench):
    b = bench({})
    b.plant.faults.tripped.add("A")
    b.run(10).plant.faults.tripped.add("B")
    raised = b.now
    assert [alarm.since for alarm in b.run(5).status.alarms] == [raised]
    b.plant.faults.tripped.remove("A")
    assert [alarm.since for alarm in b.run(5).status.alarms] == [raised]


def test_a_drained_tank_is_not_filled_and_needs_no_transmitter(bench):
    b = bench({"A": 1.0}, level_m=1.1, a_tags=", tags.inhibit = 60")
    b.override('tank = "N"; out_of_service = true')
    b.plant.faults.false_readings[Signal("tank", "N", "level_m")] = float("nan")
    assert b.run(60).plant.speeds == {"A": 0, "B": 0, "C": 0} and b.remote == {"north", "south"}
    assert b.alarms == {} and b.plant.commands[Signal("pump", "A", "inhibit")] == 1


def test_a_pump_under_repair_is_inhibited_or_alarmed_when_its_plc_takes_over(bench):
    b = bench({}, a_tags=", tags.inhibit = 60")
    b.override('pump = "A"; out_of_service = true', 'pump = "B"; out_of_service = true')
    b.run(2).cut.add("north")
    assert {"unguarded:B"} == {key for key in b.run(5).alarms if key.startswith("unguarded")}
    assert b.plant.commands[Signal("pump", "A", "inhibit")] == 1


class TestBareDrives:
    @pytest.fixture
    def b(self, bench):
        return bench({"A": 0.8}, scan_s=2, handshake="false", level_m=2).run(scans=5)

    @pytest.mark.parametrize("cleared_by", ["reset", "switch"])
    def test_a_stop_that_was_not_ordered_latches(self, b, cleared_by):
        b.plant.faults.deaf.add("A")
        b.run(scans=2).plant.faults.deaf.clear()
        restart(b)
        b.scan_s = 60
        assert b.run(45).plant.speeds["A"] == 0 and "stopped:A" in b.alarms
        if cleared_by == "reset":
            b.override('pump = "A"; reset = true')
        else:
            b.plant.faults.hand["A"] = 0.0
            b.run(2).plant.faults.hand.clear()
        assert b.run(3).plant.speeds["A"] == 0.8

    @pytest.mark.parametrize("unseen", ["silence", "restart"])
    def test_so_does_one_that_came_while_it_could_not_be_seen(self, b, unseen):
        pumps = {n: replace(pump, holds_a_stop=True) for n, pump in b.model.rules.pumps.items()}
        b.model = replace(b.model, rules=replace(b.model.rules, pumps=pumps))
        b.controller.reconfigure(b.model)
        b.cut.update(["north"] if unseen == "silence" else [])
        b.run(scans=8).plant.faults.deaf.add("A")
        b.step()
        b.cut.clear()
        if unseen == "restart":
            restart(b)
        b.run(scans=2).plant.faults.deaf.clear()
        assert b.run(3).plant.speeds["A"] == 0 and "stopped:A" in b.alarms

    def test_an_old_reset_does_not_clear_a_new_stop(self, b):
        b.override('pump = "A"; reset = true')
        b.run(scans=2).plant.faults.deaf.add("A")
        b.run(scans=2).plant.faults.deaf.clear()
        restart(b)
        assert b.run(2).plant.speeds["A"] == 0

    @pytest.mark.parametrize(("choice", "speed"), [("true", 0.8), ("false", 0)])
    def test_a_restart_after_a_dip_is_the_sites_choice(self, bench, choice, speed):
        control = f"drives_restart_after_dip = {choice}"
        b = bench({"A": 0.8}, scan_s=2, handshake="false", control=control).run(scans=5)
        b.plant.commands[RUN_A] = 0.0  # as a drive has it when it powers up
        b.step()
        assert b.run(2).plant.speeds["A"] == speed

    def test_no_run_command_is_left_in_one_that_is_switched_off(self, b):
        b.plant.faults.hand["A"] = 0.0
        assert b.run(scans=2).plant.commands[RUN_A] == 0

    def test_a_stop_is_owed_until_it_reads_back_even_across_a_restart(self, b):
        b.ignored.add(RUN_A)
        b.override('mode = "shadow"')
        assert "stop_owed:A" in b.run(scans=6).alarms
        restart(b)
        b.run(scans=2).ignored.clear()
        assert b.run(scans=4).plant.speeds["A"] == 0 and b.alarms == {}
        b.writes.clear()
        assert b.run(scans=4).writes == []

    def test_a_daemon_that_was_killed_and_comes_back_in_shadow_owes_it_too(self, b):
        restart(b)
        b.override('mode = "shadow"')
        assert b.run(scans=4).plant.speeds["A"] == 0

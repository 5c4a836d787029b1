"""The guard acts on measured pressure and suction, and one false sensor does no harm."""

import pytest

from pumpwise.config.signals import Signal
from pumpwise.controller.ports import Reading
from pumpwise.controller.records import Checkpoint, decode, encode
from pumpwise.simulator.mishaps import inflict

TOWN, INLET = (Signal("sensor", name, "pressure_m") for name in ("Town", "Inlet"))
BOOST = "Boost = { at = 60, speed = [0.5, 1] }"
LOOP = "Boost = { at = 60, pressure_setpoint_m = 30, tags.pressure_setpoint = 70 }"


@pytest.mark.parametrize("how", ["fire", "burst"])
def test_a_low_pressure_runs_a_pump_whatever_the_plan_and_the_operator_say(network_bench, how):
    b = network_bench({}, scan_s=10, level_m=4)
    b.override('pump = "A"; speed = 0', 'pump = "B"; max_speed = 0')
    draw = inflict(b.plant, how, zone="Town", flow_m3h=130)
    assert b.run(2).status.pressures_m["Town"] > 24 and "pressure:Town" in b.raised
    assert b.run(40).status.pressures_m["Town"] > 24 and sum(b.status.starts.values()) == 1
    draw.end()
    b.scan_s = 60
    assert not any(b.run(80).plant.speeds[name] for name in "AB")


@pytest.mark.parametrize(
    "meter", [{"do": "dead_meter"}, {"do": "false_meter", "tag": "power", "factor": 0.6}]
)
def test_a_fire_and_one_bad_meter_do_not_stop_the_pump_that_fights_it(network_bench, meter):
    b = network_bench({}, scan_s=20, level_m=4)
    for name in "AB":
        inflict(b.plant, pump=name, **meter)
    inflict(b.plant, "burst", zone="Town", flow_m3h=130)
    assert b.run(30).status.pressures_m["Town"] > 24 and sum(b.status.starts.values()) == 1


def test_a_plan_does_not_stop_the_pump_that_is_holding_up_a_fire(network_bench):
    b = network_bench({"A": 1.0}, level_m=3).run(5)
    fire = inflict(b.plant, "fire", zone="Town", flow_m3h=130)
    b.run(3).plan()
    assert b.run(10).plant.speeds["A"] == 1 and "pressure:Town" not in b.raised
    fire.end()
    assert b.run(4).plant.speeds["A"] == 0


def test_nor_once_the_forecast_has_learnt_the_fire_as_demand(network_bench):
    b = network_bench({"A": 1.0}, level_m=3).run(5)
    inflict(b.plant, "fire", zone="Town", flow_m3h=130)
    b.run(3).override('zone = "Town"; demand_factor = 4')
    b.plan()
    assert b.run(10).plant.speeds["A"] == 1 and "pressure:Town" not in b.raised


def test_a_second_pump_joins_if_one_is_not_enough(network_bench):
    b = network_bench({}, scan_s=10, level_m=4)
    inflict(b.plant, "fire", zone="Town", flow_m3h=260)
    assert b.run(3).plant.speeds["A"] == b.plant.speeds["B"] == 1


def test_a_sensor_that_reads_low_spills_nothing_and_wears_no_pump(network_bench):
    b = network_bench({}, scan_s=120, level_m=4)
    inflict(b.plant, "false_meter", sensor="Town", factor=0.5)
    truth = b.run(8 * 60).plant.truth
    assert truth.highest_m[0] < 4.7 and max(b.status.starts.values()) <= 2


def test_nor_does_it_when_a_real_draw_seems_to_bear_it_out(network_bench):
    b = network_bench({}, scan_s=120, level_m=4.3)
    inflict(b.plant, "false_meter", sensor="Town", factor=0.5)
    inflict(b.plant, "fire", zone="Town", flow_m3h=30)
    assert max(b.run(4 * 60).status.starts.values()) <= 4


def test_a_sensor_that_stays_at_zero_is_given_up(network_bench):
    b = network_bench({}, scan_s=30)
    inflict(b.plant, "dead_meter", sensor="Town")
    assert list(b.run(15).alarms) == ["meter:Town"] and not any(b.plant.speeds[n] for n in "AB")


@pytest.mark.parametrize(
    ("reading", "key"),
    [(Reading(None, "bad"), "meter:Town"), (Reading(95.0, "good"), "high_pressure:Town")],
)
def test_a_pressure_that_is_unread_or_too_high_is_an_alarm(network_bench, reading, key):
    b = network_bench({})
    b.spoilt[TOWN] = reading
    assert list(b.run(5).alarms) == [key]


def test_low_suction_stops_a_pump_until_a_good_reading_has_recovered(network_bench):
    b = network_bench({"A": 1.0}, scan_s=10)
    b.override('pump = "A"; speed = 1')
    b.spoilt[INLET] = Reading(-1.0, "good")
    assert b.run(1).plant.speeds["A"] == 0 and "suction:Inlet" in b.alarms
    b.spoilt[INLET] = Reading(None, "bad")
    assert b.run(10).plant.speeds["A"] == 0
    b.spoilt.clear()
    assert b.run(1).plant.speeds["A"] == 1


def test_a_suction_sensor_that_has_failed_does_not_empty_the_tank(network_bench):
    b = network_bench({"A": 1.0}, level_m=2.3)
    b.run(3).spoilt[INLET] = Reading(-1.0, "good")
    assert b.run(5 * 60).plant.truth.lowest_m[0] > 0.8
    assert {"meter:Inlet", "suction:Inlet"} <= set(b.alarms)


def test_a_zone_with_no_tank_is_left_to_the_plc(network_bench):
    b = network_bench({"Boost": 0.6}, pumps=BOOST).run(5)
    assert b.writes == [] and list(b.alarms) == ["pressure_loop:works"]


def test_or_its_plc_is_given_a_pressure_and_never_a_speed(network_bench):
    b = network_bench({"Boost": 0.6}, pumps=LOOP).run(5)
    given = {signal.field: value for signal, value in b.writes if signal.asset == "Boost"}
    assert given == {"pressure_setpoint_m": 30, "run": 1} and b.remote == {"works"}
    assert "Heights" not in b.problem.min_pressure_m


def test_a_booster_is_stopped_before_its_suction_tank_runs_dry(network_bench):
    b = network_bench({}, pumps=LOOP, level_m=0.3, heights_lps=3)
    assert b.model.rules.pumps["Boost"].drains == ("T",)
    b.plant.faults.tripped.update("AB")
    assert b.run(40).plant.commands[Signal("pump", "Boost", "run")] == 0


@pytest.mark.parametrize(("key", "runs"), [("", False), ("shuts_when_full = true", True)])
def test_a_tank_can_spill_unless_the_site_file_says_that_it_shuts(network_bench, key, runs):
    b = network_bench({}, level_m=4.9, band=key)
    b.plant.faults.hand["A"] = 1.0
    assert ("tank:T" in b.run(30).alarms) != runs


def test_the_model_stands_in_for_a_dead_sensor_while_a_meter_shows_a_fire(network_bench):
    b = network_bench({}, level_m=3)
    inflict(b.plant, "dead_meter", sensor="Town")
    assert "meter:Town" in b.run(30).alarms and b.plant.speeds["A"] == b.plant.speeds["B"] == 0
    inflict(b.plant, "fire", zone="Town", flow_m3h=130)
    assert b.run(4).plant.true_value(TOWN) > 24


def test_a_dead_sensor_that_is_mended_is_believed_even_while_a_level_is_lost(network_bench):
    b = network_bench({}, level_m=3)
    dead = inflict(b.plant, "dead_meter", sensor="Town")
    b.run(20).spoilt[Signal("tank", "T", "level_m")] = Reading(None, "bad")
    assert "meter:Town" in b.run(5).alarms
    dead.end()
    assert "meter:Town" not in b.run(5).alarms


def test_a_restart_does_not_stop_the_pump_that_is_holding_up_a_fire(network_bench):
    b = network_bench({"A": 1.0}, level_m=3).run(5)
    inflict(b.plant, "fire", zone="Town", flow_m3h=130)
    b.run(3).plan()
    memory, plan = (
        decode(Checkpoint, encode(b.controller.checkpoint(b.now))),
        b.controller.active_plan,
    )
    b.controller = b.new_controller(2)
    b.controller.recall(memory, plan, b.now, b.monotonic_s)
    assert b.run(3).plant.speeds["A"] == 1 and "pressure:Town" not in b.raised

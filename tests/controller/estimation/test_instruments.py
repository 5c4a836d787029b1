"""Instruments that lie are found out, and healthy ones are left alone."""

import re

import pytest

from pumpwise.config.load import load_site
from pumpwise.config.signals import Signal
from pumpwise.controller.ports import Reading
from pumpwise.controller.records import Checkpoint, decode, encode
from pumpwise.controller.site_model import build_model
from pumpwise.simulator.mishaps import inflict
from pumpwise.steps import Steps
from tests.support.control import Bench, two_stations, village

METERED = ', device = "north", tags.demand = 40'
SECOND = ", tags.second_level = 50"
FLOATS = ", tags.low_float = 50, tags.high_float = 51"


def minutes_until(b, key, most):
    for minute in range(0, most, 5):
        if key in b.run(5).alarms:
            return minute + 5
    return None


@pytest.mark.parametrize("flicker_m", [0.001, 0.01])
@pytest.mark.parametrize("speeds", [{}, {"A": 1.0}])
def test_a_level_that_sticks_and_flickers_is_found_and_believed_again_once_mended(
    bench, flicker_m, speeds
):
    b = bench(speeds, town=METERED, level_m=2.6).run(10)
    stuck = inflict(b.plant, "flicker", tank="N", by_m=flicker_m)
    assert minutes_until(b, "level:N", 60) <= 45 and "frozen" in b.alarms["level:N"]
    assert b.status.levels_m["N"] == pytest.approx(b.plant.levels_m["N"], abs=0.08)
    assert b.run(20).remote == {"south"}
    stuck.end()
    assert b.run(5).remote == {"north", "south"}


@pytest.mark.parametrize("metered", ["", METERED])
def test_a_level_that_stands_still_in_balanced_flow_is_healthy(bench, metered):
    true = {"Town": Steps.constant(50 / 3600)}  # the model has 40
    b = bench({"A": 0.5}, town=metered, demand_m3s=true, simulation="level_noise_m = 0")
    assert b.run(4 * 60).raised == []


def test_a_level_that_jumps_is_not_believed_though_it_goes_on_moving(bench):
    b = bench({"A": 0.6}, town=METERED, level_m=2).run(10)
    jump = inflict(b.plant, "jump", tank="N", by_m=1.0)
    assert b.run(4 * 60).status.level_quality["N"] == "lost" and b.raised.count("level:N") == 1
    jump.end()
    assert b.run(5).status.level_quality["N"] == "measured"


def test_a_noisy_pressure_does_not_vouch_for_a_level_that_has_just_jumped(network_bench):
    b = network_bench({"A": 1.0}, level_m=2).run(30)
    jump = inflict(b.plant, "jump", tank="T", by_m=-0.6)
    b.run(1)
    (witness,) = b.controller.detector.evidence.witnesses.values()
    assert witness.error_m == pytest.approx(-0.6, abs=0.15)
    assert b.run(90).status.level_quality["T"] == "lost"
    jump.end()
    assert b.run(5).status.level_quality["T"] == "measured"


def test_a_restart_does_not_make_a_failed_transmitter_good_but_a_reset_does(bench):
    b = bench({"A": 0.6}, level_m=2).run(10)
    inflict(b.plant, "jump", tank="N", by_m=1.0)
    b.run(20)
    checkpoint = decode(Checkpoint, encode(b.controller.checkpoint(b.now)))
    b.controller = b.new_controller(2)
    b.controller.recall(checkpoint, None, b.now, b.monotonic_s)
    assert b.run(30).status.level_quality["N"] == "lost"
    b.override('tank = "N"; reset = true')
    assert b.run(6).status.level_quality["N"] == "measured" and "north" in b.remote


def test_a_real_fall_while_the_daemon_is_down_is_not_taken_for_the_transmitters_mend(bench):
    b = bench({}, level_m=2.8).run(10)
    inflict(b.plant, "jump", tank="N", by_m=1.0)
    checkpoint = b.run(5).controller.checkpoint(b.now)
    for _ in range(130):
        b.step()
    b.controller = b.new_controller(2)
    b.controller.recall(checkpoint, None, b.now, b.monotonic_s)
    assert b.run(90).status.level_quality["N"] == "lost"


def test_a_false_echo_that_fades_away_is_forgiven(bench):
    b = bench({}, town=METERED, level_m=4).run(10)
    for minute in range(20):
        level_m = b.plant.levels_m["N"] + 0.6 * 0.75**minute
        b.spoilt[Signal("tank", "N", "level_m")] = Reading(level_m, "good")
        b.run(1)
    b.spoilt.clear()
    assert b.run(75).status.level_quality["N"] == "measured" and "north" in b.remote


def test_a_stuck_low_float_does_not_spill_a_tank_that_only_drives_fill(bench):
    b = bench({}, north_tags=FLOATS, handshake="false", level_m=3.5)
    b.spoilt[Signal("tank", "N", "low_float")] = Reading(1.0, "good")
    assert b.run(5 * 60).plant.truth.highest_m[0] < 4.7


def test_an_instrument_that_is_taken_out_of_the_site_takes_its_alarm_with_it(bench, tmp_path):
    b = bench({"A": 0.7}, town=METERED, level_m=2)
    inflict(b.plant, "dead_meter", zone="Town")
    assert "meter:Town" in b.run(60).alarms
    b.controller.reconfigure(build_model(two_stations(tmp_path)))
    assert b.run(3).alarms == {}


def test_water_from_nowhere_is_a_fault_and_is_not_learnt(bench):
    b = bench({"A": 0.5}, town=METERED, level_m=2).run(10)
    inflict(b.plant, "drift", tank="N", m_per_h=0.15)
    assert minutes_until(b, "level:N", 300) <= 180 and "drifting" in b.alarms["level:N"]
    assert b.status.levels_m["N"] == pytest.approx(b.plant.levels_m["N"], abs=0.1)
    assert b.run(5).status.bias_m3s["N"] <= 0


@pytest.mark.parametrize("m_per_h", [0.05, -0.05])
def test_a_pressure_shows_a_drift_that_is_within_the_meters_tolerance(network_bench, m_per_h):
    b = network_bench({}, scan_s=120, level_m=4.4).run(20)
    inflict(b.plant, "drift", tank="T", m_per_h=m_per_h)
    assert minutes_until(b, "level:T", 900) * abs(m_per_h) / 60 < 0.6


def test_a_level_that_reads_ever_lower_spills_nothing_even_with_no_witness(bench):
    b = bench({"A": 0.6}, scan_s=120, town=METERED, level_m=2.5).run(10)
    inflict(b.plant, "drift", tank="N", m_per_h=-0.2)
    assert b.run(14 * 60).plant.truth.highest_m[0] < 4.95
    assert "level:N" in b.raised


def test_a_burst_is_alarmed_with_its_size_and_supplied_and_never_learnt_away(network_bench):
    b = network_bench({"A": 0.95}, scan_s=120).run(20)
    burst = inflict(b.plant, "burst", zone="Town", flow_m3h=40)
    assert minutes_until(b, "loss:T", 120) <= 60
    b.run(30 * 60)
    size_m3h = int(b.alarms["loss:T"].split("about ")[1].split()[0])
    assert size_m3h == pytest.approx(40, abs=5) and b.raised.count("loss:T") == 1
    assert b.remote == {"works"} and b.status.bias_m3s["T"] * 3600 < -25
    burst.end()
    assert "loss:T" not in b.run(150).alarms


@pytest.mark.parametrize(
    ("target", "tag"), [({"pump": "A"}, "flow"), ({"pump": "A"}, "power"), ({"zone": "Town"}, "")]
)
def test_a_dead_meter_alone_costs_no_supply_and_no_control(bench, target, tag):
    b = bench({"A": 0.7}, town=METERED, level_m=2).run(15)
    dead = inflict(b.plant, "dead_meter", **target, **({"tag": tag} if tag else {}))
    assert b.run(120).raised == [f"meter:{next(iter(target.values()))}"]
    assert b.plant.speeds["A"] == 0.7 and b.remote == {"north", "south"}
    dead.end()
    assert b.run(15).alarms == {}


def test_a_power_meter_that_once_read_high_does_not_make_a_dead_flow_meter_a_dry_pump(bench):
    b = bench({}, town=METERED, level_m=2)
    high = inflict(b.plant, "false_meter", pump="A", tag="power", factor=1.8)
    b.plan(A=0.6)
    b.run(30)
    high.end()
    inflict(b.run(30).plant, "dead_meter", pump="A")
    assert b.run(60).raised == ["meter:A"]


def test_a_power_meter_that_reads_low_is_done_without_until_it_is_mended_or_reset(bench):
    b = bench({"A": 0.7}, town=METERED, level_m=2).run(20)
    low = inflict(b.plant, "false_meter", pump="A", tag="power", factor=0.65)
    assert b.run(15).raised == ["meter:A"] and b.plant.speeds["A"] == 0.7
    assert b.controller.observer.power_kw["A"] == pytest.approx(b.plant.state.power_kw[0])
    low.end()
    assert b.run(15).alarms == {}
    inflict(b.plant, "false_meter", pump="A", tag="power", factor=0.65)
    assert "meter:A" in b.run(15).alarms
    b.override('pump = "A"; reset = true')
    assert b.run(30).alarms == {}


def test_a_pressure_that_no_level_could_give_is_an_alarm_and_hides_no_drift(network_bench):
    b = network_bench({}, scan_s=120, level_m=3.5).run(20)
    high = inflict(b.plant, "false_meter", sensor="Town", factor=1.35)
    assert b.run(44).raised == ["meter:Town"]
    inflict(b.plant, "drift", tank="T", m_per_h=0.2)
    assert "drifting" in b.run(120).alarms["level:T"]
    high.end()
    assert "meter:Town" not in b.run(14).alarms


def test_a_level_that_sticks_during_a_burst_is_still_found(bench):
    b = bench({"A": 1.0}, scan_s=120, town=METERED, level_m=2)
    inflict(b.plant, "burst", zone="Town", flow_m3h=30)
    assert "loss:N" in b.run(120).alarms
    inflict(b.plant, "flicker", tank="N")
    assert "frozen" in b.run(90).alarms["level:N"]


def test_a_burst_that_just_cancels_a_pump_is_known_for_one_once_the_level_moves(bench):
    b = bench({"A": 0.8}, scan_s=120, town=METERED, level_m=2)
    inflict(b.plant, "burst", zone="Town", flow_m3h=40)
    b.run(60).plant.faults.hand["B"] = 0.5
    assert b.run(90).status.level_quality["N"] == "measured" and "loss:N" in b.alarms


def test_a_flow_meter_that_reads_half_is_blamed_and_not_the_level(bench):
    b = bench({"A": 0.7}, town=METERED, level_m=2).run(30)
    inflict(b.plant, "false_meter", pump="A", factor=0.5)
    assert b.run(120).raised == ["meter:A"]


@pytest.mark.parametrize("tag", ["level", "second_level"])
@pytest.mark.parametrize(
    "fault", [{"do": "drift", "m_per_h": 0.3}, {"do": "flicker"}, {"do": "bad_quality"}]
)
def test_with_two_transmitters_the_good_one_carries_on(bench, tag, fault):
    b = bench({"A": 0.6}, town=METERED, north_tags=SECOND, level_m=2).run(10)
    inflict(b.plant, tank="N", tag=tag, **fault)
    assert b.run(180).remote == {"north", "south"} and list(b.alarms) == ["level:N"]
    assert b.status.levels_m["N"] == pytest.approx(b.plant.levels_m["N"], abs=0.03)


@pytest.mark.parametrize(("switch", "level_m", "speed"), [("low", 2.2, 1), ("high", 3.5, 0)])
def test_a_float_counts_as_the_end_of_the_band(bench, switch, level_m, speed):
    b = bench({"A": 0.5}, north_tags=FLOATS, level_m=level_m)
    b.spoilt[Signal("tank", "N", f"{switch}_float")] = Reading(1.0, "good")
    assert b.run(3).plant.speeds["A"] == speed and "tank:N" in b.alarms


def test_a_float_that_contradicts_the_level_hands_the_tank_back(bench):
    b = bench({}, north_tags=FLOATS, level_m=4)
    b.spoilt[Signal("tank", "N", "low_float")] = Reading(1.0, "good")
    assert b.run(20).remote == {"south"} and "float" in b.alarms["level:N"]


def test_a_healthy_plant_that_is_off_its_model_raises_nothing(bench):
    rough = "model_error = 0.2\nlevel_noise_m = 0.02\nmeter_noise = 0.02"
    b = bench({"A": 0.5, "C": 0.0}, scan_s=120, simulation=rough, town=METERED)
    for hour in range(12):
        b.plan(A=0.9 * (hour % 2), C=0.5 * (hour % 4 == 0))
        b.run(56)
    assert b.raised == []


@pytest.mark.parametrize("factor", [0.65, 1.5])
def test_a_false_zone_meter_is_blamed_and_not_the_level(bench, factor):
    b = bench({"A": 0.6}, scan_s=120, town=METERED, level_m=2)
    inflict(b.plant, "false_meter", zone="Town", factor=factor)
    assert b.run(4 * 60).raised == ["meter:Town"]


def test_a_zone_meter_that_shows_a_real_draw_is_believed(bench):
    b = bench({"A": 0.6}, scan_s=120, town=METERED, level_m=3)
    inflict(b.plant, "fire", zone="Town", flow_m3h=30)
    assert b.run(4 * 60).raised == []


def test_a_jump_out_of_range_is_not_forgiven_when_it_creeps_back_in(bench):
    b = bench({}, scan_s=120, town=METERED, level_m=4.4)
    inflict(b.plant, "jump", tank="N", by_m=1.5)
    assert "sudden step" in b.run(90).alarms["level:N"]
    assert b.status.levels_m["N"] == pytest.approx(b.plant.levels_m["N"], abs=0.1)


def test_a_level_that_sticks_in_nearly_balanced_flow_is_put_to_the_test_before_it_spills(bench):
    b = bench({"A": 0.55}, scan_s=180, level_m=4)
    inflict(b.plant, "flicker", tank="N")
    assert b.run(8 * 60).plant.truth.highest_m[0] < 4.8 and "level:N" in b.raised


def test_a_stuck_level_does_not_make_a_dead_flow_meter_a_dry_pump(bench):
    b = bench({}, town=METERED, control="frozen_min = 60")
    inflict(b.plant, "flicker", tank="N")
    inflict(b.run(20).plant, "dead_meter", pump="A")
    b.plan(A=1.0)
    assert b.run(20).plant.speeds["A"] == 1 and "no_flow:A" not in b.raised


def test_a_pump_whose_very_first_run_is_dry_is_stopped_even_in_a_fire(network_bench):
    b = network_bench({}, level_m=4)
    b.override('pump = "B"; out_of_service = true')
    for do in ("bypass_interlock", "lose_prime"):
        inflict(b.plant, do, pump="A")
    inflict(b.plant, "fire", zone="Town", flow_m3h=130)
    assert b.run(9).plant.speeds["A"] == 0 and "no_flow:A" in b.alarms


def test_a_pressure_corrects_the_estimate_of_a_level_that_has_failed(network_bench):
    b = network_bench({}, scan_s=120, level_m=4).run(60)
    inflict(b.plant, "flicker", tank="T")
    assert "level:T" in b.run(60).alarms
    b.controller.detector.evidence.transmitters["T"].estimate_m -= 1
    assert b.run(10).status.levels_m["T"] == pytest.approx(b.plant.levels_m["T"], abs=0.3)


def test_a_false_flow_meter_does_not_freeze_a_level_that_is_in_balance(bench):
    b = bench({"A": 0.5}, town=METERED, demand_m3s={"Town": Steps.constant(50 / 3600)}).run(30)
    inflict(b.plant, "false_meter", pump="A", factor=1.8)
    assert b.run(90).raised == ["meter:A"]


def test_a_stuck_level_is_found_as_soon_in_a_tower_that_is_measured_from_the_ground(tmp_path):
    def minutes_to_find(folder, datum_m):
        folder.mkdir()
        site = village(folder, band=f"band_m = [{datum_m + 1}, {datum_m + 4.6}]")
        tank = f"T {48 - datum_m} {datum_m + 3} {datum_m} {datum_m + 5} "
        site.network.write_text(site.network.read_text().replace("T 48 3 0 5 ", tank))
        levels = re.compile(r"(?<=_below_m = )[\d.]+|(?<=_above_m = )[\d.]+")
        site.path.write_text(
            levels.sub(lambda m: str(datum_m + float(m[0])), site.path.read_text())
        )
        with Bench(load_site(site.path), {}) as b:
            inflict(b.run(10).plant, "flicker", tank="T")
            return next((n for n in range(150) if "level:T" in b.run(1).alarms), 150)

    plain_min = minutes_to_find(tmp_path / "plain", 0)
    assert minutes_to_find(tmp_path / "tower", 45) < 2 * plain_min < 150

"""A station that is handed back blind is taken back only while its PLC fails the plant."""

import pytest

from pumpwise.config.load import load_site
from pumpwise.config.signals import Signal
from pumpwise.controller.ports import Reading
from pumpwise.simulator.mishaps import inflict
from tests.support.control import Bench, village

LEVEL = Signal("tank", "T", "level_m")


def blind(b, how, shared):
    if shared:
        inflict(b.plant, "share_transmitter", tank="T")
    inflict(b.plant, how, tank="T")
    return b


@pytest.mark.parametrize("how", ["stick", "bad_quality"])
def test_a_plc_that_shares_the_failed_transmitter_neither_spills_nor_empties_the_tank(
    network_bench, how
):
    b = blind(network_bench({"A": 1.0}, scan_s=180, level_m=3.4), how, shared=True)
    truth = b.run(12 * 60).plant.truth
    assert truth.highest_m[0] < 4.6 and truth.lowest_m[0] > 1.6
    assert b.raised.count("taken_back:works") == 3 and truth.remote_s < 2.5 * 3600


def test_a_reading_that_would_undo_the_stop_keeps_the_station_until_halfway_down(network_bench):
    b = network_bench({"A": 1.0}, scan_s=180, level_m=3.4)
    inflict(b.plant, "share_transmitter", tank="T")
    inflict(b.plant, "misread", tank="T", level_m=1.8)
    assert b.run(4 * 60).remote and b.plant.truth.highest_m[0] < 4.6
    assert b.plant.speeds["A"] == 0 and b.plant.levels_m["T"] > 3.1


def test_a_plc_that_sees_the_level_is_overruled_at_most_once_by_a_wrong_estimate(network_bench):
    b = network_bench({}, scan_s=180, level_m=2.3)
    b.spoilt[LEVEL] = Reading(None, "bad")
    inflict(b.plant, "burst", zone="Town", flow_m3h=25)
    b.run(20 * 60)
    assert b.status.levels_m["T"] > b.plant.levels_m["T"] + 0.5
    assert b.raised.count("taken_back:works") <= 1 and b.plant.truth.lowest_m[0] > 1.9


@pytest.mark.parametrize("level_m", [3.5, 4.58])
def test_a_fire_gets_its_pump_from_a_station_that_is_handed_back(network_bench, level_m):
    b = network_bench({}, scan_s=30, level_m=level_m)
    b.spoilt[LEVEL] = Reading(None, "bad")
    assert not b.run(17).remote
    fire = inflict(b.plant, "fire", zone="Town", flow_m3h=130)
    assert b.run(2).status.pressures_m["Town"] > 24 and "taken_back:works" in b.alarms
    fire.end()
    assert not b.run(125).remote


def test_a_false_pressure_does_not_keep_a_blind_station(network_bench):
    b = network_bench({}, scan_s=120, level_m=3.5)
    b.spoilt[LEVEL] = Reading(None, "bad")
    inflict(b.run(20).plant, "dead_meter", sensor="Town")
    assert not b.run(40).remote and b.run(180).plant.truth.highest_m[0] < 4.4


def test_a_pump_that_runs_dry_adds_nothing_to_the_estimate_and_is_stopped_on_taking_over(
    network_bench,
):
    b = network_bench({"A": 1.0}, level_m=3.5)
    b.spoilt[LEVEL] = Reading(None, "bad")
    inflict(b.run(20).plant, "bypass_interlock", pump="A")
    inflict(b.plant, "lose_prime", pump="A")
    assert b.run(40).status.levels_m["T"] == pytest.approx(b.plant.levels_m["T"], abs=0.1)
    b.spoilt.clear()
    while not b.remote:
        b.run(scans=1)
    assert b.plant.speeds["A"] == 0 and "until it is reset" in b.alarms["no_flow:A"]


def test_an_estimate_that_has_strayed_too_far_no_longer_stops_the_pumps(bench):
    """A leak that nothing meters would otherwise empty the tank behind a full estimate."""
    b = bench({"A": 0.5}, scan_s=600)
    inflict(b.plant, "share_transmitter", tank="N")
    inflict(b.plant, "misread", tank="N", level_m=0.0)
    inflict(b.run(60).plant, "burst", zone="Town", flow_m3h=20)
    assert b.run(24 * 60).plant.truth.lowest_m[0] > 1


def test_an_estimate_from_before_hours_of_downtime_does_not_overrule_a_sound_plc(network_bench):
    b = network_bench({}, scan_s=180, level_m=2.5)
    b.spoilt[LEVEL] = Reading(None, "bad")
    checkpoint = b.run(51).controller.checkpoint(b.now)
    for _ in range(70):
        b.step()
    b.controller = b.new_controller(2)
    b.controller.recall(checkpoint, None, b.now, b.monotonic_s)
    assert b.run(6 * 60).raised.count("taken_back:works") <= 1


def test_a_blind_tank_is_not_spilt_for_a_pressure_that_holds_without_the_pump(tmp_path):
    path = village(tmp_path, level_m=4.0).path
    path.write_text(path.read_text().replace("min_m = 24", "min_m = 28"))
    with Bench(load_site(path), {"A": 1.0}, 120) as b:
        b.run(scans=4).spoilt[LEVEL] = Reading(None, "bad")
        inflict(b.run(18).plant, "fire", zone="Town", flow_m3h=25)
        assert b.run(4 * 60).plant.truth.highest_m[0] < 4.7

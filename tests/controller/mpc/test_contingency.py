"""Plans keep a reserve while the plant has a fault, and only then."""

import pytest

from pumpwise.simulator.mishaps import inflict


def reserves_m(b):
    return {name: tank.margin_m[0].at(0) for name, tank in b.problem.tanks.items()}


def test_a_fault_raises_the_reserve_of_its_tank_and_its_supplier_until_six_hours_after(bench):
    b = bench({"A": 0.5, "C": 0.5}, scan_s=600, source="N", level_m=4)
    assert max(reserves_m(b).values()) < 0.9
    trip = inflict(b.plant, "trip", pump="C")
    assert reserves_m(b.run(20)) == pytest.approx({"N": 2.1, "S": 2.1})
    trip.end()
    b.speeds = {"A": 0.5}
    assert reserves_m(b.run(5 * 60)) == pytest.approx({"N": 2.1, "S": 2.1})
    assert max(reserves_m(b.run(90)).values()) < 0.9


def test_a_tank_that_the_fault_does_not_bear_on_pays_nothing(bench):
    b = bench({})
    inflict(b.plant, "trip", pump="C")
    assert reserves_m(b.run(3))["N"] < 0.9 < reserves_m(b)["S"]


def test_the_reserve_can_be_turned_off(bench):
    b = bench({}, control="fault_reserve_share = 0")
    inflict(b.plant, "trip", pump="C")
    assert reserves_m(b.run(3))["S"] < 0.9


def test_a_weakened_tank_is_filled_no_higher_than_level_control_fills_it(network_bench):
    b = network_bench({})
    inflict(b.plant, "trip", pump="B")
    assert b.run(3).problem.tanks["T"].margin_m[1].at(0) == pytest.approx(4.6 - 4.2)


@pytest.mark.parametrize(("minutes", "is_kept"), [(3, False), (8, True)])
def test_a_link_that_drops_for_a_moment_buys_no_reserve(bench, minutes, is_kept):
    b = bench({}, scan_s=20)
    b.cut = {"north"}
    b.run(minutes).cut = set()
    assert (reserves_m(b.run(3))["N"] > 2) == is_kept


def test_the_reserve_fits_an_operators_band(bench):
    b = bench({}, level_m=2)
    b.override('tank = "N"; band_m = [1, 2.8]', 'pump = "B"; out_of_service = true')
    assert b.run(3).problem.tanks["N"].margin_m[0].at(4000) == pytest.approx(0.6 * 1.8)

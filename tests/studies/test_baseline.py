from pytest import approx

from pumpwise.config.load import load_site
from pumpwise.simulator import town
from pumpwise.simulator.core import Simulator, level_controls
from pumpwise.studies.baseline import Trial
from tests.support.plants import MIDNIGHT, drive, village

DAY = 86400


def test_stored_water_is_priced_so_that_filling_or_draining_gains_nothing(tmp_path):
    site = village(tmp_path)
    trial, outcomes = Trial(site, MIDNIGHT, 7200), []
    for running_s in (600, 5400):
        with Simulator(site, MIDNIGHT) as plant:
            drive(plant, {"P": 1}, running_s)
            drive(plant, {"P": 0}, 7200 - running_s)
            outcomes.append(trial.outcome(plant.truth))
    assert outcomes[0].storage_cost > 0 > outcomes[1].storage_cost
    # 80 m3 were drawn, at 0.2 kWh each and 0.10 a kWh.
    assert [outcome.cost for outcome in outcomes] == approx([1.6, 1.6], rel=0.005)


def test_well_set_control_slows_the_pump_as_far_as_it_safely_can(tmp_path):
    controls, outcome = Trial(village(tmp_path), MIDNIGHT, DAY).well_set()
    assert (controls["P"].speed, outcome.violations) == (0.5, ())
    thirsty = village(tmp_path)
    thirsty.zones["Z"] = thirsty.zones["Z"].model_copy(update={"demand_m3h": (60,)})
    controls, outcome = Trial(thirsty, MIDNIGHT, DAY).well_set()
    assert (controls["P"].speed, outcome.violations) == (0.625, ())


def test_a_time_switch_lowers_the_towns_bill():
    site = load_site(town.SITE)
    trial, controls = Trial(site, MIDNIGHT, DAY), level_controls(site)
    plain = trial.run(lambda _: controls)
    assert not plain.violations
    assert trial.run(trial.avoiding_peak(controls)).cost < 0.95 * plain.cost

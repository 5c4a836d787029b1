"""Learning, on a simulated village whose pump A is worn and whose tank is smaller than drawn."""

import json
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from pumpwise.config.learning import Learning
from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.disturbance import TankError
from pumpwise.controller.estimation.observer import Estimates
from pumpwise.controller.learning.exercise import is_harmless
from pumpwise.controller.learning.health import Duty, PumpHealth
from pumpwise.controller.learning.readings import is_upset
from pumpwise.controller.learning.rebase import rebased_estimates
from pumpwise.controller.ports import Reading
from pumpwise.controller.runtime.learning_keeper import LearningKeeper
from pumpwise.controller.scan.state import Alarm
from pumpwise.controller.site_model import build_model, rebuild_model
from pumpwise.errors import InputError
from pumpwise.planner.plan import Shortfall
from pumpwise.simulator.core import Simulator
from pumpwise.studies.backtest.scenario import scenarios
from pumpwise.studies.report.learnt import cost_doubt, readiness_of
from pumpwise.views.panels.health import health_blocks, health_summaries
from tests.support.control import Bench, two_stations, village
from tests.support.plants import MIDNIGHT


class Shelf:
    """A journal in memory."""

    is_read = True

    def __init__(self):
        self.kept, self.records, self.aside = {}, [], []
        self.saved, self.set_aside = self.kept.get, self.aside.append

    def save(self, key, encode):
        self.kept[key] = encode()

    def add(self, kind, when, encode):
        self.records.append((kind, json.loads(encode())))


def worn_network(site):
    text = site.network.read_text().replace("11.284", "10.585")  # 88 m2
    text = text.replace("A Inlet Outlet HEAD Lift", "A Inlet Outlet HEAD Worn")
    text = text.replace("[CURVES]", "[CURVES]\nWorn 27 46.5\nPoor 10 56\nPoor 50 56")
    path = site.network.with_name("true.inp")
    path.write_text(text.replace("[OPTIONS]", "[ENERGY]\nPump A Efficiency Poor\n[OPTIONS]"))
    return path


def watched(site, plant, hours=24.2):
    """A bench that has watched the plant's own level control."""
    site = site.model_copy(update={"mode": "shadow"})
    b = Bench(site, dict.fromkeys(site.pumps, 0.0), scan_s=120)
    b.plant = b.enter_context(Simulator(plant, MIDNIGHT))
    return b.run(minutes=60 * hours)


def work(controller):
    task = controller.refit()
    controller.finish_refit(task, task.run())


def with_learning(controller, **keys):
    site = controller.model.drawn.model_copy(update={"learning": Learning(**keys)})
    controller.reconfigure(rebuild_model(controller.model, site))


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    site = village(tmp_path_factory.mktemp("village"))
    with watched(site, site.model_copy(update={"network": worn_network(site)})) as b:
        b.task, b.shelf = b.controller.refit(), Shelf()
        b.habit = b.controller.detector.evidence.meters["pump.A.flow_m3s"].ratio
        work(b.controller)
        keeper = LearningKeeper(b.controller, b.shelf)
        keeper.catch_up(b.now)
        keeper.record(b.now)
        yield b


@pytest.fixture
def restarted(learnt):
    controller = learnt.new_controller(2)
    LearningKeeper(controller, learnt.shelf).catch_up(learnt.now)
    controller.scan(learnt.now, learnt.monotonic_s, learnt.readings())
    return controller


def test_a_day_tells_the_worn_pump_and_the_tanks_area(learnt):
    model, memory = learnt.controller.model, learnt.controller.learner.memory
    true = build_model(learnt.plant.site)
    assert memory.in_use == 1
    assert model.layout.tanks[0].area_m2 == pytest.approx(88, rel=0.03)
    assert model.influence.top_m3s[:2] == pytest.approx(true.influence.top_m3s[:2], rel=0.02)
    assert model.influence.top_kw[:2] == pytest.approx(true.influence.top_kw[:2], rel=0.02)
    assert (learnt.model.rules.pumps["B"].twin, model.rules.pumps["B"].twin) == ("A", "B")
    assert [kind for kind, _ in learnt.shelf.records if kind != "pump_day"] == ["refit", "model"]


def test_what_the_new_model_explains_is_not_counted_again(learnt):
    controller = learnt.controller
    assert learnt.habit < 0.95
    assert controller.detector.evidence.meters["pump.A.flow_m3s"].ratio == pytest.approx(
        1, abs=0.02
    )
    history = controller.learner.readings.history()

    def left_m3s(bias_m3s):
        before = Estimates(errors={"T": TankError(bias_m3s=bias_m3s, variance_m6=4, weight_s=9)})
        error = rebased_estimates(before, learnt.model, controller.model, history).errors["T"]
        assert (error.variance_m6, error.weight_s) == (4, 0)
        return error.bias_m3s

    assert left_m3s(-0.0005) == 0
    assert -0.0095 < left_m3s(-0.01) < -0.007  # a leak stays


def test_the_search_on_a_new_model_does_not_keep_to_the_worn_pump(learnt):
    basis = learnt.controller.replan()
    assert basis.why == "the model changed"
    assert learnt.controller.formulate(basis).task.previous is None
    on_a = {"A": ((0, 1.0), (12 * 3600, 0.0)), "B": ((0, 0.0),)}
    basis = replace(basis, effort="deep", previous=replace(basis.previous, schedule=on_a))
    power_kw = learnt.controller.formulate(basis).task.solve().trace.power_kw
    assert sum(power_kw["A"]) == 0 < sum(power_kw["B"])


def test_a_true_model_is_left_alone(tmp_path):
    site = village(tmp_path)
    with watched(site, site, hours=23) as b:
        assert b.controller.refit() is None
        work(b.run(minutes=70).controller)
        assert b.controller.learner.memory.refit.verdict == "no_better"
        assert b.controller.model is b.model
        assert b.controller.refit() is None


def test_a_site_with_no_network_is_learnt_too(tmp_path):
    site = two_stations(tmp_path)
    worn = site.pumps["A"].model_copy(update={"flow_m3h": 85.0})
    with watched(site, site.model_copy(update={"pumps": {**site.pumps, "A": worn}})) as b:
        work(b.controller)
        assert b.controller.model.site.pumps["A"].flow_m3h == pytest.approx(85, rel=0.02)
        assert b.controller.model.site.as_drawn.pumps["A"].flow_m3h == 100


def test_a_fit_beyond_the_bounds_is_refused(learnt):
    drawn = learnt.task.drawn.model_copy(update={"learning": Learning(max_area_change=0.05)})
    result = replace(learnt.task, drawn=drawn).run()
    assert (result.refit.verdict, result.workings) == ("out_of_bounds", None)
    assert "T area -1" in result.refit.reason


def test_the_model_and_the_readings_survive_a_restart(learnt, restarted):
    assert restarted.model.rules == learnt.controller.model.rules != learnt.model.rules
    before, after = (c.learner.readings.history() for c in (learnt.controller, restarted))
    level = Signal("tank", "T", "level_m")
    np.testing.assert_array_equal(after.series[level][:-1], before.series[level])
    assert restarted.refit() is None


def test_a_damaged_memory_is_set_aside(learnt):
    shelf, controller = Shelf(), learnt.new_controller(2)
    shelf.kept |= {"learning": b"{", "learning_readings": b'{"version": 2}'}
    LearningKeeper(controller, shelf).catch_up(learnt.now)
    assert sorted(shelf.aside) == ["learning", "learning_readings"]
    assert controller.model is learnt.model


@pytest.mark.parametrize("keys", [{"enabled": False}, {"use_model": 0}, {"use_model": 7}])
def test_the_site_file_rolls_back_and_forward(learnt, restarted, keys):
    with_learning(restarted, **keys)
    work(restarted)
    assert restarted.model.rules == learnt.model.rules
    assert restarted.learner.due(learnt.now + timedelta(days=2)) is None
    assert len(list(restarted.learner.alarms())) == (keys == {"use_model": 7})
    with_learning(restarted, use_model=1)
    work(restarted)
    assert restarted.model.rules == learnt.controller.model.rules


def test_a_failed_refit_is_an_alarm_and_holds_up_no_roll_back(learnt, restarted):
    restarted.learner.fail(learnt.task, "it hung.")
    assert [alarm.cause for alarm in restarted.learner.alarms()] == ["Learning failed: it hung."]
    assert restarted.refit() is None
    with_learning(restarted, enabled=False)
    assert restarted.refit().why == "learning is switched off"


def test_a_new_drawing_drops_what_was_learnt(learnt, restarted):
    pumps = {**learnt.site.pumps}
    pumps["A"] = pumps["A"].model_copy(update={"drive_efficiency": 0.9})
    site = learnt.site.model_copy(update={"pumps": pumps})
    restarted.reconfigure(rebuild_model(restarted.model, site))
    assert not restarted.model.changes
    assert restarted.learner.memory.models == ()


@pytest.mark.parametrize("key", ["level:T", "loss:T", "meter:A"])
def test_an_alarm_sets_aside_the_hours_before_it_and_a_model_of_them(learnt, restarted, key):
    alarm, now = Alarm(key, "medium", "", ""), learnt.now + timedelta(minutes=2)
    restarted.scan(now, learnt.monotonic_s + 120, learnt.readings(), (alarm,))
    history = restarted.learner.readings.history()
    recent = history.times_s > now.timestamp() - 12 * 3600
    assert np.isnan(history.series[Signal("pump", "A", "flow_m3s")][recent]).all()
    assert recent.sum() == key.startswith("meter")
    work(restarted)
    assert not restarted.model.changes


@pytest.mark.parametrize("key", ["no_flow:A", "slow:A"])
def test_a_pumps_fault_sets_aside_three_hours_and_the_time_that_it_runs(learnt, restarted, key):
    alarm, now = Alarm(key, "medium", "", ""), learnt.now + timedelta(minutes=2)
    restarted.scan(now, learnt.monotonic_s + 120, learnt.readings(), (alarm,))
    ages_h = (now.timestamp() - restarted.learner.readings.history().times_s) / 3600
    assert ages_h[ages_h > 0].min() == pytest.approx(3, abs=0.05)
    context, state = restarted.last.context, restarted.last.decision.state

    def upset(speed, **more):
        link = replace(state.links["A"], value=speed, seen=speed, **more)
        return is_upset(context, replace(state, links={**state.links, "A": link}))

    assert (upset(0.0), upset(1.0), upset(0.9, stalled_s=context.time_s)) == (False, True, True)
    assert upset(1.0, stalled_s=context.time_s) == (key == "slow:A")


def test_a_result_is_dropped_if_its_readings_fell_under_suspicion(learnt, restarted):
    task = replace(learnt.task, drawn=restarted.model.drawn)
    restarted.learner.readings.forget_since(learnt.now.timestamp() - 3600)
    memory = deepcopy(restarted.learner.memory)
    restarted.finish_refit(task, task.run())
    assert restarted.learner.memory == memory


def test_health_gives_the_worn_pumps_efficiency_and_cost(learnt):
    days = learnt.controller.learner.memory.pumps["A"].days
    (health,) = health_summaries(learnt.model.layout, days)
    assert health.efficiency == pytest.approx(0.56, abs=0.035)
    assert health.excess_energy_share == pytest.approx(0.3, abs=0.05)
    assert health_blocks(learnt.site, learnt.model.layout, days, "")[0].rows[0][0] == "A"
    assert "efficiency:A" not in learnt.raised


def test_readiness_needs_a_scored_model_and_sound_instruments(learnt):
    memory, site, layout = learnt.controller.learner.memory, learnt.site, learnt.model.layout
    usual = readiness_of(site, layout, memory, 4 * 86400, [])
    worse = readiness_of(site, layout, replace(memory, score=None), 86400, ["T is frozen."])
    assert (usual.trust, worse.trust) == ("good", "unknown")
    assert len(worse.obstacles) == len(usual.obstacles) + 3
    assert cost_doubt(memory) < 0.04 < cost_doubt(replace(memory, score=None))


def after(health, power_kw, samples, speed=1.0):
    duty = Duty(
        time_s=0,
        day="2027-01-04",
        speed=speed,
        company=0,
        flow_m3s=0.03,
        power_kw=power_kw,
        head_m=40,
        best_m3s=0.03,
        drawn_kw=20,
        price=0.1,
    )
    for _ in range(samples):
        health = health.after("A", duty, 0.12)
    return health


def test_a_sudden_fall_is_an_alarm_but_old_wear_at_a_new_speed_is_not():
    worn = after(PumpHealth(), 25, 30)
    assert not after(worn, 32, 40, speed=0.85).alarm("A")
    assert not after(worn, 32, 17).alarm("A")
    fallen = after(worn, 32, 18)
    assert "22 % less" in fallen.alarm("A").cause
    assert not after(fallen, 25, 6).alarm("A")


def test_a_failed_flow_meter_is_not_blamed_on_the_pump(tmp_path):
    site = village(tmp_path)
    with watched(site, site, hours=16) as b:
        flow, read = Signal("pump", "A", "flow_m3s"), b.readings
        b.readings = lambda: (r := read()) | {flow: Reading(0.6 * r[flow].value, "good")}
        b.run(minutes=16 * 60)
        assert "meter:A" in b.raised
        assert "efficiency:A" not in b.raised


@pytest.fixture
def idle(tmp_path):
    """B has rested for too long; it is 18:30, and the dear hours end at 21:00."""
    site = two_stations(tmp_path).model_copy(
        update={"learning": Learning(exercise_after_days=0.02)}
    )
    speeds, start = {"A": 0.5, "B": 0.0, "C": 0.5}, MIDNIGHT + timedelta(hours=17.5)
    with Bench(site, speeds, start=start) as b:
        yield b.run(minutes=61)


def test_a_standby_is_given_a_short_run_in_the_first_cheap_hours(idle):
    request = idle.requests[-1]
    (hold,) = request.task.problem.pumps["B"].holds
    assert request.basis.now + timedelta(seconds=hold.start_s) == MIDNIGHT + timedelta(hours=21)
    assert (hold.end_s - hold.start_s, hold.value) == (1800, 1)


def test_an_override_or_a_missed_limit_cancels_the_run(idle):
    request, plan = idle.requests[-1], idle.controller.active_plan.plan
    missed = replace(plan, shortfalls=(object.__new__(Shortfall),))
    assert is_harmless(request.task.problem, plan, request.exercise)
    idle.override('pump = "B"; max_speed = 0.6')
    assert idle.run(minutes=20).requests[-1].exercise is None
    idle.override()
    assert idle.run(minutes=20).requests[-1].exercise
    assert not idle.controller.accept(idle.requests[-1], missed)
    assert idle.run(minutes=20).requests[-1].exercise is None


def test_a_backtest_hides_the_true_plant_from_the_controller(tmp_path):
    site = village(tmp_path)
    true = worn_network(site)
    (case,) = scenarios(site, MIDNIGHT, 3600, plant=true)
    assert (case.site.network, case.controllers_site.network) == (true, site.network)
    true.write_text(true.read_text().replace("\nB Inlet", "\nZ Inlet"))
    with pytest.raises(InputError, match=r"true\.inp.*does not fit"):
        scenarios(site, MIDNIGHT, 3600, plant=true)

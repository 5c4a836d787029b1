"""The controller with no sockets, files or clock of its own. The daemon and backtests drive it:

decision = controller.scan(now, monotonic_s, readings)  # then apply decision.writes
while basis := controller.replan():
    request = controller.pose(basis)
    controller.accept(request, request.task.solve())
if task := controller.refit():
    controller.finish_refit(task, task.run())
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from pumpwise.calibration.changes import Changes
from pumpwise.config.overrides import Override
from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.fault_detection import FaultDetector
from pumpwise.controller.estimation.observer import Estimates, Observer
from pumpwise.controller.estimation.production import Counted, ProductionWatch
from pumpwise.controller.estimation.sunshine import Sunshine
from pumpwise.controller.learning.exercise import is_harmless
from pumpwise.controller.learning.learner import Learner
from pumpwise.controller.learning.memory import LearningMemory
from pumpwise.controller.learning.rebase import changes_merit, rebase_habits, rebased_estimates
from pumpwise.controller.learning.refit import RefitResult, RefitTask
from pumpwise.controller.mpc.formulation import ReplanBasis, ReplanRequest, formulate
from pumpwise.controller.mpc.plan_alarms import plan_alarms
from pumpwise.controller.mpc.triggers import CLOCK_STEP_S, ReplanTrigger, left_out
from pumpwise.controller.mpc.works_constraints import WorksNow
from pumpwise.controller.ports import Reading
from pumpwise.controller.records import Checkpoint
from pumpwise.controller.restart import down_s, merged_state, resumed_state
from pumpwise.controller.scan.decide import Decision, context_of, decide_on
from pumpwise.controller.scan.inputs import ActivePlan, Inputs, ScanContext
from pumpwise.controller.scan.state import Alarm, LinkState, ScanState, is_on
from pumpwise.controller.scan.steady_production import ramp_targets
from pumpwise.controller.site_model import SiteModel
from pumpwise.demand.outlook import Demand
from pumpwise.demand.sources import Forecast
from pumpwise.planner.plan import Plan
from pumpwise.planner.problem import PeakCharge
from pumpwise.tariffs.peaks import Peaks, merged_peaks, record_power

_RETRY_S = 60


@dataclass(frozen=True)
class Scan:
    """The last scan: what it began from, what it saw and what it decided."""

    before: ScanState
    context: ScanContext
    decision: Decision


class Controller:
    """Runs the scan, the estimator and the MPC's bookkeeping for one site.

    It is not thread-safe, but for `formulate`. Close it when done.
    """

    def __init__(self, model: SiteModel, owner: int = 1, demand: Demand | None = None) -> None:
        site = model.site
        self.model, self._owner = model, owner
        self.demand = demand or Demand(site.demand, site.tz, model.layout.zones)
        self.overrides: tuple[Override, ...] = ()
        self.overrides_known = True
        self.observer = Observer(model, Estimates())
        self.detector = FaultDetector(model, Evidence())
        self.learner = Learner(model)
        self.production = ProductionWatch(model, Counted())
        self.sunshine = Sunshine(model.meters)
        self.peaks = Peaks()
        self.last: Scan | None = None
        self.active_plan: ActivePlan | None = None
        self.request: ReplanRequest | None = None  # that the active plan answers
        self.override_cost: float | None = None
        self.trigger = ReplanTrigger()
        self._state = ScanState()
        self._offset_s = 0.0
        self._warm: ActivePlan | None = None  # the newest plan, even one that was not followed
        self._afresh = False
        self._notices: tuple[Alarm, ...] = ()
        self._failure: tuple[Alarm, ...] = ()
        self._offered: dict[str, object] = {}

    def scan(
        self,
        now: datetime,
        monotonic_s: float,
        readings: Mapping[Signal, Reading],
        notices: tuple[Alarm, ...] = (),
        stopping: bool = False,
    ) -> Decision:
        """Decide on these readings, and learn from them. `notices` are alarms from outside."""
        notices = (*notices, *self.production.alarms)
        inputs = Inputs(
            now=now,
            time_s=monotonic_s + self._offset_s,
            owner=self._owner,
            readings=readings,
            overrides=self.overrides,
            active_plan=self.active_plan,
            notices=(*notices, *self._notices, *self._failure, *self.learner.alarms()),
            stopping=stopping,
            diagnosis=self.detector.diagnosis,
            overrides_known=self.overrides_known,
        )
        context = context_of(self.model.rules, self._state, inputs)
        decision = decide_on(context, self._state)
        self.last, self._state = Scan(self._state, context, decision), decision.state
        forecast_m3s = self._forecast_m3s(context)
        self.detector.update(context, decision.state, forecast_m3s, decision.resets)
        sound = [name for name in decision.state.levels if self.detector.is_sound(name)]
        expected_m3s = self._expected_m3s(context, forecast_m3s)
        self.observer.observe(context, decision.state, expected_m3s, sound)
        self.learner.observe(context, self.last.before, decision.state, expected_m3s, sound)
        self.production.observe(context, decision, self.observer.solution, sound)
        self.sunshine.observe(context)
        self.peaks = record_power(
            self.model.meters, self.peaks, now, self.observer.power_kw, self.sunshine.power_kw
        )
        self._offer_prices(context)
        return decision

    def replan(self) -> ReplanBasis | None:
        """What to plan from, if a re-plan is due. Answer it with `accept` or `fail`."""
        if self.last is None:
            return None
        context, decision = self.last.context, self.last.decision
        inputs = replace(context.inputs, active_plan=self.active_plan)
        if (due := self.trigger.due(self.model.rules, decision, inputs)) is None:
            return None
        self.trigger.asked(decision, inputs, due[1])
        flows, self.observer.flows = tuple(self.observer.flows), []
        previous = None
        if (
            self._warm
            and (age_s := context.time_s - self._warm.start_s) < self._warm.plan.horizon_s
        ):
            # Its age is known from the monotonic clock, even if the wall clock has been set.
            start = inputs.now.replace(microsecond=0) - timedelta(seconds=round(age_s))
            previous = replace(self._warm.plan, start=start)
        return ReplanBasis(
            why=due[0],
            effort=due[1],
            model=self.model,
            now=inputs.now,
            time_s=context.time_s,
            state=decision.state,
            left_out=left_out(decision.state),
            overrides=inputs.overrides,
            learnt=self.observer.learnt,
            peaks=self.peaks,
            previous=previous,
            afresh=self._afresh,
            plc_forecasts={
                zone: Forecast.regular(*block)
                for zone in self.model.layout.zones
                if (block := context.block("zone", zone, "forecast_m3s", "forecast"))
            },
            flows=flows,
            works=self._works_now(context, decision),
            # A plan that is wanted at once has no time to try an exercise and give it up.
            exercise=None
            if due[1] == "hurried"
            else self.learner.exercise(context, decision.state),
        )

    @property
    def replan_is_pressing(self) -> bool:
        """Whether a re-plan is due for some other cause than the clock."""
        if self.last is None:
            return False
        inputs = replace(self.last.context.inputs, active_plan=self.active_plan)
        due = self.trigger.due(self.model.rules, self.last.decision, inputs)
        return due is not None and due[0] != "routine"

    def refit(self) -> RefitTask | None:
        """Learning's work, if any is due. Answer it with `finish_refit` or `learner.fail`."""
        return self.learner.due(self.last.context.inputs.now) if self.last else None

    def finish_refit(self, task: RefitTask, result: RefitResult) -> None:
        """Change to the result's model, if it has one. Not safe beside a call of `formulate`."""
        if self.learner.finish(task, result):
            self.reconfigure(self._fitted(result), "the model changed")

    def formulate(self, basis: ReplanBasis) -> ReplanRequest:
        """Build the problem to solve. It may run in another thread, beside the scans."""
        return formulate(basis, self.demand)

    def accept(self, request: ReplanRequest, plan: Plan) -> bool:
        """Follow this plan, unless it would undo a switch that was made while it was solved."""
        basis = request.basis
        self._failure = ()
        hold, problem = request.exercise, request.task.problem
        if basis.exercise and hold and not is_harmless(problem, plan, hold):
            self.learner.exerciser.put_off(basis.exercise.pump, basis.time_s)
            self.trigger.again(basis.time_s)
            return False
        self._afresh &= not basis.afresh
        self._warm = active_plan = ActivePlan(
            plan=plan,
            start_s=basis.time_s,
            left_out=basis.left_out,
            peaks=tuple(_raised(peak, plan) for peak in request.task.problem.peak_charges),
        )
        time_s = self._state.time_s or basis.time_s
        for name, link in self._state.links.items():
            switched = link.told and is_on(link.value) != is_on(basis.state.links[name].value)
            undone = is_on(active_plan.value_at(name, time_s)) != is_on(link.value)
            if switched and undone and basis.effort != "hurried":
                self.trigger.again(time_s)
                return False
        self.trigger.answered(active_plan, basis.effort)
        if basis.effort == "hurried" or request.unconstrained is None:
            self.override_cost = None
        self.active_plan, self.request, self._notices = (
            active_plan,
            request,
            plan_alarms(request, plan),
        )
        return True

    def fail(self, why: str) -> None:
        """Take note that a re-plan failed, and try again soon."""
        advice = "The last plan is followed while the levels track it. Read the log."
        self._failure = (Alarm("planner", "medium", f"Re-planning failed: {why}", advice),)
        self.trigger.again((self._state.time_s or 0.0) + _RETRY_S)

    def reconfigure(self, model: SiteModel, why: str = "the site file changed") -> None:
        """Carry on under another model of the same plant."""
        if model.changes != self.model.changes:
            history = self.learner.readings.history()
            learnt = rebased_estimates(self.observer.learnt, self.model, model, history)
            self.observer.learnt = learnt
            rebase_habits(self.detector.evidence, self.model, model)
            # A search from the last plan would keep to its choice of pumps.
            self._afresh |= changes_merit(self.model, model)
        self._use(model)
        self.trigger.want(why)

    def recall_learning(self, memory: LearningMemory, now: datetime) -> None:
        """Go back to the model of before a restart, against which the estimator's memory holds."""
        if memory.drawing == self.model.drawing and (learnt := memory.model(memory.in_use)):
            task = replace(self.learner.task(now, 0), model=learnt)
            self._use(self._fitted(task.run()))
        self.learner.recall(memory)

    def checkpoint(self, now: datetime) -> Checkpoint:
        """All that a restart needs, as a copy that later scans leave alone."""
        return Checkpoint(
            saved=now,
            owner=self._owner,
            state=self._state,
            learnt=self.observer.learnt,
            peaks=self.peaks,
            monotonic_s=(self._state.time_s or 0.0) - self._offset_s,
            evidence=deepcopy(self.detector.evidence),
            counted=self.production.counted,
        )

    def recall(
        self, memory: Checkpoint, active_plan: ActivePlan | None, now: datetime, monotonic_s: float
    ) -> None:
        """Carry on from before a restart. In doubt, the timers age too little, never too much."""
        rules, gap_s = self.model.rules, down_s(memory, now, monotonic_s)
        time_s = (memory.state.time_s or 0.0) + gap_s
        self._offset_s = time_s - monotonic_s
        self._state = resumed_state(rules, memory)
        self.observer.learnt, self.peaks = memory.learnt, memory.peaks
        self.production.counted = memory.counted
        self._adopt(deepcopy(memory.evidence), gap_s)
        if active_plan is None or active_plan.plan.start is None:
            return
        slip_s = (now - active_plan.plan.start).total_seconds() - (time_s - active_plan.start_s)
        assets = set(active_plan.plan.schedule), set(active_plan.plan.trace.levels_m)
        if abs(slip_s) <= CLOCK_STEP_S and assets == (set(rules.links), set(rules.tanks)):
            self.active_plan = self._warm = active_plan

    def recall_late(self, memory: Checkpoint, now: datetime, monotonic_s: float) -> None:
        """Add what a journal that was locked at the start turns out to hold."""
        gap_s = down_s(memory, now, monotonic_s)
        shift_s = monotonic_s + self._offset_s - gap_s - (memory.state.time_s or 0.0)
        self._state = merged_state(self._state, memory.state, shift_s)
        self.observer.learnt, self.peaks = memory.learnt, merged_peaks(memory.peaks, self.peaks)
        drawdowns = {**self.production.counted.drawdowns, **memory.counted.drawdowns}
        self.production.counted = replace(self.production.counted, drawdowns=drawdowns)
        self._adopt(replace(deepcopy(memory.evidence), witnesses={}), gap_s)
        self.trigger.want("the journal has been read")

    def assume_rested(self) -> None:
        """Begin with every pump known to have been off for a day, as a simulated plant's are."""
        links = {name: LinkState(value=0.0, seen=0.0) for name in self.model.rules.pumps}
        self._state = replace(self._state, links=links)

    def lose_history(self) -> None:
        """Take note that there was an earlier run, and that its timers cannot be read."""
        self._state = replace(self._state, history_lost=True)

    def close(self) -> None:
        """Free the models."""
        self.observer.close()
        self.detector.close()
        self.learner.close()

    def _fitted(self, result: RefitResult) -> SiteModel:
        assert result.workings is not None
        changes = result.model.changes if result.model else Changes()
        return self.model.fitted(result.workings, changes)

    def _use(self, model: SiteModel) -> None:
        observer = Observer(model, self.observer.learnt)
        observer.flows, observer.power_kw = self.observer.flows, self.observer.power_kw
        self.observer.close()
        self.detector.close()
        self.detector = FaultDetector(model, self.detector.evidence)
        self.learner.reconfigure(model)
        self.production.reconfigure(model)
        if model.meters is not self.model.meters:
            self.sunshine = Sunshine(model.meters)
            if self.last:  # the plan that follows at once needs the PLC's forecast
                self.sunshine.observe(self.last.context)
        self.model, self.observer, self._offered = model, observer, {}

    def _adopt(self, evidence: Evidence, unread_s: float) -> None:
        for name, transmitter in (
            *evidence.transmitters.items(),
            *evidence.second_transmitters.items(),
        ):
            transmitter.unread_s += unread_s
            if tank := self.model.rules.tanks.get(name):  # nothing was reckoned meanwhile
                transmitter.doubt_m += unread_s * max(tank.rise_ms, tank.fall_ms)
        self.detector.close()
        self.detector = FaultDetector(self.model, evidence)

    def _works_now(self, context: ScanContext, decision: Decision) -> WorksNow:
        return WorksNow(
            recent=self.production.recent(context.inputs.now.replace(microsecond=0)),
            lacking_m3s={n: flow.lacking_m3s for n, flow in self.production.counted.flows.items()},
            ramping_to=ramp_targets(context, decision.setpoints),
            solar_shares=self.sunshine.delivered_shares,
        )

    def _forecast_m3s(self, context: ScanContext) -> dict[str, float]:
        """Each zone's demand now, as the active plan has it."""
        if (request := self.request) is None:
            return {}
        age_s, problem = context.time_s - request.basis.time_s, request.task.problem
        zones = problem.demand_m3s.items() if age_s < problem.horizon_s else ()
        return {zone: flows.at(age_s) for zone, flows in zones}

    def _expected_m3s(
        self, context: ScanContext, forecast_m3s: Mapping[str, float]
    ) -> dict[str, float]:
        """The demand that the tanks' bias is measured against. A forecast that is learnt from a
        meter corrects itself, so its error must not be counted again as bias."""
        if (request := self.request) is None:
            return {}
        expected = dict(forecast_m3s)
        most = self.model.site.demand.plausible_factor
        for zone, flow_m3s in expected.items():
            metered_m3s = context.metered("zone", zone, "demand_m3s")
            learnt = request.outlooks[zone].source == "learnt"
            if learnt and metered_m3s and flow_m3s / most <= metered_m3s <= flow_m3s * most:
                expected[zone] = metered_m3s
        return expected

    def _offer_prices(self, context: ScanContext) -> None:
        for name in self.model.meters.by_name:
            block = context.block("meter", name, "prices", "prices")
            if block and block != self._offered.get(name):
                self._offered[name] = block
                if self.model.meters.offer_prices(name, *block):
                    self.trigger.want("the prices changed")


def _raised(peak: PeakCharge, plan: Plan) -> PeakCharge:
    trace = plan.trace
    totals_kw = (
        peak.imported_kw(sum(trace.power_kw[pump][i] for pump in peak.pumps), time_s)
        for i, time_s in enumerate(trace.times_s)
        if any(a <= time_s < b for a, b in peak.spans_s)
    )
    return replace(peak, paid_kw=max([peak.paid_kw, *totals_kw]))

"""The controller with no sockets, files or clock of its own. The daemon and backtests drive it:

decision = controller.scan(now, monotonic_s, readings)  # then apply decision.writes
while basis := controller.replan():
    request = controller.pose(basis)
    controller.accept(request, request.task.solve())
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from pumpwise.config.overrides import Override
from pumpwise.config.signals import Signal
from pumpwise.controller.agenda import CLOCK_STEP_S, Agenda, left_out
from pumpwise.controller.inputs import Course, Inputs, View
from pumpwise.controller.model import Model
from pumpwise.controller.notices import plan_notices
from pumpwise.controller.observer import Learnt, Observer
from pumpwise.controller.ports import Reading
from pumpwise.controller.posing import Basis, Request, pose
from pumpwise.controller.records import Memory
from pumpwise.controller.scan import Decision, decide_on, view_of
from pumpwise.controller.state import Alarm, State, is_on
from pumpwise.demand.outlook import Demand
from pumpwise.demand.sources import Forecast
from pumpwise.planner.plan import Plan
from pumpwise.planner.problem import PeakCharge
from pumpwise.tariffs.peaks import Peaks, record_power

_RETRY_S = 60


@dataclass(frozen=True)
class Scan:
    """The last scan: what it began from, what it saw and what it decided."""

    before: State
    view: View
    decision: Decision


class Controller:
    """Not thread-safe, but for `pose`. Close it when done."""

    def __init__(self, model: Model, owner: int = 1, demand: Demand | None = None) -> None:
        site = model.site
        self.model, self._owner = model, owner
        self.demand = demand or Demand(site.demand, site.tz, model.layout.zones)
        self.overrides: tuple[Override, ...] = ()
        self.observer = Observer(site, model.effects, Learnt())
        self.peaks = Peaks()
        self.last: Scan | None = None
        self.course: Course | None = None
        self.request: Request | None = None  # that the course answers
        self.override_cost: float | None = None
        self.agenda = Agenda()
        self._state = State()
        self._offset_s = 0.0
        self._warm: Course | None = None  # the newest plan, even one that was not followed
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
        inputs = Inputs(
            now=now,
            time_s=monotonic_s + self._offset_s,
            owner=self._owner,
            readings=readings,
            overrides=self.overrides,
            course=self.course,
            notices=notices + self._notices + self._failure,
            stopping=stopping,
        )
        view = view_of(self.model.rules, self._state, inputs)
        decision = decide_on(view, self._state)
        self.last, self._state = Scan(self._state, view, decision), decision.state
        self.observer.observe(view, decision.state, self._expected_m3s(view))
        self.peaks = record_power(self.model.meters, self.peaks, now, self.observer.power_kw)
        self._offer_prices(view)
        return decision

    def replan(self) -> Basis | None:
        """What to plan from, if a re-plan is due. Answer it with `accept` or `fail`."""
        if self.last is None:
            return None
        view, decision = self.last.view, self.last.decision
        inputs = replace(view.inputs, course=self.course)
        if (due := self.agenda.due(self.model.rules, decision, inputs)) is None:
            return None
        self.agenda.asked(decision, inputs, due[1])
        flows, self.observer.flows = tuple(self.observer.flows), []
        previous = None
        if self._warm and (age_s := view.time_s - self._warm.start_s) < self._warm.plan.horizon_s:
            # Its age is known from the monotonic clock, even if the wall clock has been set.
            start = inputs.now.replace(microsecond=0) - timedelta(seconds=round(age_s))
            previous = replace(self._warm.plan, start=start)
        return Basis(
            why=due[0],
            effort=due[1],
            model=self.model,
            now=inputs.now,
            time_s=view.time_s,
            state=decision.state,
            left_out=left_out(decision.state),
            overrides=inputs.overrides,
            learnt=self.observer.learnt,
            peaks=self.peaks,
            previous=previous,
            plc_forecasts={
                zone: Forecast.regular(*block)
                for zone in self.model.layout.zones
                if (block := view.block("zone", zone, "forecast_m3s", "forecast"))
            },
            flows=flows,
        )

    def pose(self, basis: Basis) -> Request:
        return pose(basis, self.demand)

    def accept(self, request: Request, plan: Plan) -> bool:
        """Follow this plan, unless it would undo a switch that was made while it was solved."""
        basis = request.basis
        self._failure = ()
        self._warm = course = Course(
            plan=plan,
            start_s=basis.time_s,
            left_out=basis.left_out,
            peaks=tuple(_raised(peak, plan) for peak in request.task.problem.peak_charges),
        )
        time_s = self._state.time_s or basis.time_s
        for name, link in self._state.links.items():
            switched = link.told and is_on(link.value) != is_on(basis.state.links[name].value)
            undone = is_on(course.value_at(name, time_s)) != is_on(link.value)
            if switched and undone and basis.effort != "hurried":
                self.agenda.again(time_s)
                return False
        if basis.effort == "hurried" or request.unconstrained is None:
            self.override_cost = None
        self.course, self.request, self._notices = course, request, plan_notices(request, plan)
        return True

    def fail(self, why: str) -> None:
        advice = "The last plan is followed while the levels track it. Read the log."
        self._failure = (Alarm("planner", "medium", f"Re-planning failed: {why}", advice),)
        self.agenda.again((self._state.time_s or 0.0) + _RETRY_S)

    def reconfigure(self, model: Model) -> None:
        observer = Observer(model.site, model.effects, self.observer.learnt)
        observer.flows = self.observer.flows
        self.observer.close()
        self.model, self.observer, self._offered = model, observer, {}
        self.agenda.want("the site file changed")

    def memory(self, now: datetime) -> Memory:
        return Memory(
            saved=now,
            owner=self._owner,
            state=self._state,
            learnt=self.observer.learnt,
            peaks=self.peaks,
            monotonic_s=(self._state.time_s or 0.0) - self._offset_s,
        )

    def recall(
        self, memory: Memory, course: Course | None, now: datetime, monotonic_s: float
    ) -> None:
        """Carry on from before a restart. In doubt, the timers age too little, never too much."""
        old, rules = memory.state, self.model.rules
        down_s = max((now - memory.saved).total_seconds(), 0.0)
        if monotonic_s >= memory.monotonic_s:  # or else the machine has started afresh
            down_s = min(down_s, monotonic_s - memory.monotonic_s)
        time_s = (old.time_s or 0.0) + down_s
        self._offset_s = time_s - monotonic_s
        self._state = State(
            former_owner=memory.owner,
            levels={name: replace(level, quality="lost") for name, level in old.levels.items()},
            links=old.links,
            dangers=old.dangers,
        )
        self.observer.learnt, self.peaks = memory.learnt, memory.peaks
        if course is None or course.plan.start is None:
            return
        slip_s = (now - course.plan.start).total_seconds() - (time_s - course.start_s)
        assets = set(course.plan.schedule), set(course.plan.trace.levels_m)
        if abs(slip_s) <= CLOCK_STEP_S and assets == (set(rules.links), set(rules.tanks)):
            self.course = self._warm = course

    def close(self) -> None:
        self.observer.close()

    def _expected_m3s(self, view: View) -> dict[str, float]:
        """The demand that the tanks' bias is measured against. A forecast that is learnt from a
        meter corrects itself, so its error must not be counted again as bias."""
        if (request := self.request) is None:
            return {}
        age_s, problem = view.time_s - request.basis.time_s, request.task.problem
        zones = problem.demand_m3s.items() if age_s < problem.horizon_s else ()
        expected = {zone: flows.at(age_s) for zone, flows in zones}
        most = self.model.site.demand.plausible_factor
        for zone, flow_m3s in expected.items():
            metered_m3s = view.number("zone", zone, "demand_m3s")
            learnt = request.outlooks[zone].source == "learnt"
            if learnt and metered_m3s and flow_m3s / most <= metered_m3s <= flow_m3s * most:
                expected[zone] = metered_m3s
        return expected

    def _offer_prices(self, view: View) -> None:
        for name in self.model.meters.by_name:
            block = view.block("meter", name, "prices", "prices")
            if block and block != self._offered.get(name):
                self._offered[name] = block
                if self.model.meters.offer_prices(name, *block):
                    self.agenda.want("the prices changed")


def _raised(peak: PeakCharge, plan: Plan) -> PeakCharge:
    trace = plan.trace
    totals_kw = (
        sum(trace.power_kw[pump][i] for pump in peak.pumps)
        for i, time_s in enumerate(trace.times_s)
        if any(a <= time_s < b for a, b in peak.spans_s)
    )
    return replace(peak, paid_kw=max([peak.paid_kw, *totals_kw]))

"""Build the rolling horizon's problem from what has really happened."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from math import inf

from pumpwise.config.assets import Tank
from pumpwise.config.overrides import Override
from pumpwise.controller.estimation.observer import Estimates
from pumpwise.controller.learning.exercise import Exercise, exercise_hold, with_hold
from pumpwise.controller.mpc.contingency import with_contingency_reserves
from pumpwise.controller.mpc.equipment_constraints import with_pressure_loops, with_real_speeds
from pumpwise.controller.mpc.horizon import plan_length_s
from pumpwise.controller.mpc.margins import with_safety_margins
from pumpwise.controller.mpc.override_constraints import held, scaled_demand, with_overrides
from pumpwise.controller.mpc.triggers import GROWN_DEARER, Effort
from pumpwise.controller.mpc.works_constraints import WorksNow, with_works_now
from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import LinkState, ScanState
from pumpwise.controller.site_model import SiteModel
from pumpwise.demand.outlook import Demand, Outlook
from pumpwise.demand.sources import Forecast
from pumpwise.planner.plan import Plan
from pumpwise.planner.pricing import peak_charges, pump_prices
from pumpwise.planner.problem import Hold, Past, Problem
from pumpwise.planner.problem_builder import pattern_demands, site_problem
from pumpwise.steps import DAY_S, Steps
from pumpwise.tariffs.peaks import Peaks

_START_PENALTY = 0.02  # a start that gains less is better kept for a surprise
_FEW_LINKS = 5
_SOLAR_NOTICE_S = 12 * 3600  # a forecast that ends later than this may yet be renewed in time


@dataclass(frozen=True, kw_only=True)
class ReplanBasis:
    """The moment that a re-plan starts from. Nothing in it changes as scans go on."""

    why: str
    effort: Effort
    model: SiteModel
    now: datetime
    time_s: float
    state: ScanState
    left_out: tuple[str, ...]
    overrides: tuple[Override, ...]
    learnt: Estimates
    peaks: Peaks
    previous: Plan | None
    plc_forecasts: Mapping[str, Forecast]
    flows: tuple[tuple[str, float, float, float], ...]  # measured since the last re-plan
    exercise: Exercise | None = None
    afresh: bool = False  # the search does not start from `previous`
    works: WorksNow = field(default_factory=WorksNow)


@dataclass(frozen=True, kw_only=True)
class SolveTask:
    """One solve. It can be sent to another process."""

    problem: Problem
    previous: Plan | None
    rounds: int
    time_limit_s: float
    seed: int = 0
    patience: int | None = None

    def solve(self) -> Plan:
        """Run the planner."""
        from pumpwise.planner.solve import solve  # only the worker needs the solver in memory

        return solve(
            self.problem,
            time_limit_s=self.time_limit_s,
            previous=self.previous,
            rounds=self.rounds,
            workers=1,
            seed=self.seed,
            patience=self.patience,
            brisk=True,
        )


@dataclass(frozen=True, kw_only=True)
class ReplanRequest:
    """A formulated re-plan: its solve, and what is needed to judge the answer."""

    basis: ReplanBasis
    task: SolveTask
    outlooks: Mapping[str, Outlook]
    price_notes: tuple[str, ...]
    unconstrained: Problem | None  # the same without overrides
    exercise: Hold | None = None  # the run that `basis.exercise` was given
    solar_notes: tuple[str, ...] = ()

    def pricing(self, plan: Plan) -> SolveTask | None:
        """The solve that shows what the overrides add to this plan's cost, when it is worth it."""
        if self.unconstrained is None or self.basis.effort != "deep":
            return None
        problem = replace(self.unconstrained, change_penalty=0.0)
        return replace(self.task, problem=problem, previous=plan)


def formulate(basis: ReplanBasis, demand: Demand) -> ReplanRequest:
    """Build the MPC problem: the state and forecasts, then the overrides, then the safety margins.

    It takes some tens of milliseconds, and teaches `demand`; safe beside a running scan."""
    site, layout, meters = basis.model.site, basis.model.layout, basis.model.meters
    control, start = site.control, basis.now.replace(microsecond=0)
    horizon_s = _horizon_s(basis, start)
    for flow in basis.flows:
        demand.observe(*flow)
    demand.refresh()
    outlooks = {
        zone: demand.outlook(
            zone, start.timestamp(), horizon_s, pattern, basis.plc_forecasts.get(zone)
        )
        for zone, pattern in pattern_demands(site, layout, start, horizon_s).items()
    }
    today = start.astimezone(site.tz).date().isoformat()
    plain = site_problem(
        site,
        layout,
        start,
        horizon_s=horizon_s,
        levels_m={name: level.level_m for name, level in basis.state.levels.items()},
        pasts={name: past_of(link, basis.time_s) for name, link in basis.state.links.items()},
        demand_m3s=scaled_demand(
            {zone: outlook.flow_m3s for zone, outlook in outlooks.items()}, basis.overrides, start
        ),
        prices=pump_prices(site, layout, start, horizon_s, meters),
        peak_charges=peak_charges(site, layout, start, horizon_s, basis.peaks, meters),
        taken_m3=basis.learnt.taken_m3 if basis.learnt.day == today else {},
        recent=basis.works.recent,
    )
    plain = with_works_now(plain, basis.model, basis.works)
    plain = _above_guard(plain, basis.model.rules)
    overridden = with_overrides(plain, basis.model.rules, basis.overrides)
    problem, exercise = _finished(overridden, basis, outlooks), None
    if basis.exercise and (exercise := exercise_hold(problem, basis.exercise)):
        problem = with_hold(problem, basis.exercise.pump, exercise)
    return ReplanRequest(
        basis=basis,
        task=SolveTask(
            problem=problem,
            previous=None if basis.afresh else basis.previous,
            rounds={"routine": control.rounds, "deep": control.deep_rounds}.get(basis.effort, 0),
            time_limit_s=control.hurried_solve_s if basis.effort == "hurried" else control.solve_s,
            seed=round(start.timestamp()) // 60,  # so that each search tries something new
            patience=_patience(basis, horizon_s),
        ),
        outlooks=outlooks,
        price_notes=meters.warnings(start, horizon_s),
        unconstrained=None if overridden is plain else _finished(plain, basis, outlooks),
        exercise=exercise,
        solar_notes=meters.solar_warnings(start, min(horizon_s, _SOLAR_NOTICE_S)),
    )


def _patience(basis: ReplanBasis, horizon_s: int) -> int:
    """The rounds with no gain that end a search: fewer if all its hours were searched before.

    With few pumps, a round is quick and one start in the wrong place is dear, so it tries more."""
    is_few = len(basis.state.links) <= _FEW_LINKS
    is_known = basis.previous and horizon_s <= basis.previous.horizon_s
    if is_known and (basis.why == "routine" or (basis.why == GROWN_DEARER and not is_few)):
        return 1
    return 3 if is_few else 2


def _horizon_s(basis: ReplanBasis, start: datetime) -> int:
    model, last = basis.model, basis.previous
    least_s = round(model.site.control.horizon_h * 3600)
    if least_s < DAY_S or last is None:  # it sees no daily cycle, or any plan is wanted soon
        return least_s
    left_s = last.horizon_s - (start - (last.start or start)).total_seconds()
    prices = pump_prices(model.site, model.layout, start, least_s + DAY_S, model.meters)
    return plan_length_s(least_s, round(left_s), prices.values())


def past_of(link: LinkState, time_s: float) -> Past:
    """A link's timers and counts, as the planner takes them."""
    return Past(
        value=link.value,
        held_s=time_s - link.since_s,
        setting_held_s=time_s - link.setting_since_s,
        counted_s=tuple(min(t - time_s, -1e-3) for t in link.recent_s(time_s)),
        run_hours=link.run_s / 3600,
    )


def _above_guard(problem: Problem, rules: Rules) -> Problem:
    """A reserve that follows the forecast must not sink below the one that the guard keeps."""
    tanks = {
        name: replace(tank, low_m=tank.low_m.combine(Steps.constant(rules.tanks[name].low_m), max))
        for name, tank in problem.tanks.items()
    }
    return replace(problem, tanks=tanks)


def _finished(problem: Problem, basis: ReplanBasis, outlooks: Mapping[str, Outlook]) -> Problem:
    rules = basis.model.rules
    problem = with_pressure_loops(with_real_speeds(problem, basis.state), rules, basis.state)
    for name, link in basis.state.links.items():
        if name in rules.pressure_loops:
            continue
        # What someone else runs is taken to stay as it is until the next re-plan, at least.
        meanwhile = (0.0, rules.control.replan_min * 60)
        if link.trouble:
            problem = held(problem, name, (0.0, inf), 0.0 if name in rules.pumps else link.value)
        if link.trouble or rules.links[name].device in basis.left_out:
            problem = held(problem, name, meanwhile, link.value)
    tanks = {
        name: replace(tank, end_m=(min(tank.end_m[0], settled_m), tank.end_m[1]))
        for name, tank in problem.tanks.items()
        for settled_m in (_settled_m(basis, name, problem.horizon_s),)
    }
    problem = replace(
        problem,
        tanks=tanks,
        change_penalty=rules.control.change_penalty if basis.previous else 0.0,
        start_penalty=_START_PENALTY,
    )
    problem = with_safety_margins(
        problem,
        basis.model,
        basis.learnt.errors,
        outlooks,
        basis.state.scan_s,
        basis.previous,
        losing=[name for name in tanks if f"loss:{name}" in basis.state.alarms],
    )
    return with_contingency_reserves(problem, rules, basis.state)


def _settled_m(basis: ReplanBasis, tank: str, horizon_s: int) -> float:
    """The level that the last plan chose for a day before this one's end. Ending there lives on no
    stored water, and it follows the price of water rather than the errors of the moment."""
    site, last = basis.model.site, basis.previous
    chosen = site.control.end_levels == "cheapest" and site.tanks.get(tank, Tank()).end_m is None
    if not (chosen and last and last.start and last.feasible and horizon_s >= DAY_S):
        return inf
    return last.level_at(tank, (basis.now - last.start).total_seconds() + horizon_s - DAY_S)

"""Build the rolling horizon's problem from what has really happened."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from math import inf

from pumpwise.config.assets import Tank
from pumpwise.config.overrides import Override
from pumpwise.controller.agenda import Effort
from pumpwise.controller.horizon import plan_length_s
from pumpwise.controller.model import Model
from pumpwise.controller.observer import Learnt, TankError
from pumpwise.controller.overriding import held, scaled_demand, with_overrides
from pumpwise.controller.rules import Rules
from pumpwise.controller.state import LinkState, State
from pumpwise.demand.outlook import Demand, Outlook
from pumpwise.demand.sources import Forecast
from pumpwise.planner.plan import Plan
from pumpwise.planner.posing import pattern_demands, site_problem
from pumpwise.planner.pricing import peak_charges, pump_prices
from pumpwise.planner.problem import Past, Problem, PumpRules, TankRules
from pumpwise.steps import DAY_S, Steps
from pumpwise.tariffs.peaks import Peaks

_CLEARANCE = 1.5  # plans stay this many of the guard's zones below a tank's upper limit
_MOST_MARGIN = 0.25  # of a band
_MARGIN_STEPS = 2
_START_SLACK_S = 1800
_ENOUGH_STARTS = 3  # with fewer, slack would take half of a day's starts or more
_START_PENALTY = 0.02  # a start that gains less is better kept for a surprise


@dataclass(frozen=True, kw_only=True)
class Basis:
    """The moment that a re-plan starts from. Nothing in it changes as scans go on."""

    why: str
    effort: Effort
    model: Model
    now: datetime
    time_s: float
    state: State
    left_out: tuple[str, ...]
    overrides: tuple[Override, ...]
    learnt: Learnt
    peaks: Peaks
    previous: Plan | None
    plc_forecasts: Mapping[str, Forecast]
    flows: tuple[tuple[str, float, float, float], ...]  # measured since the last re-plan


@dataclass(frozen=True, kw_only=True)
class Task:
    """One solve. It can be sent to another process."""

    problem: Problem
    previous: Plan | None
    rounds: int
    time_limit_s: float
    seed: int = 0

    def solve(self) -> Plan:
        from pumpwise.planner.solve import solve  # only the worker needs the solver in memory

        return solve(
            self.problem,
            time_limit_s=self.time_limit_s,
            previous=self.previous,
            rounds=self.rounds,
            workers=1,
            seed=self.seed,
        )


@dataclass(frozen=True, kw_only=True)
class Request:
    basis: Basis
    task: Task
    outlooks: Mapping[str, Outlook]
    price_notes: tuple[str, ...]
    unconstrained: Problem | None  # the same without overrides

    def pricing(self, plan: Plan) -> Task | None:
        """The solve that shows what the overrides add to this plan's cost, when it is worth it."""
        if self.unconstrained is None or self.basis.effort != "deep":
            return None
        problem = replace(self.unconstrained, change_penalty=0.0)
        return replace(self.task, problem=problem, previous=plan)


def pose(basis: Basis, demand: Demand) -> Request:
    """Takes some tens of milliseconds, and teaches `demand`; safe beside a running scan."""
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
    )
    plain = _above_guard(plain, basis.model.rules)
    overridden = with_overrides(plain, basis.model.rules, basis.overrides)
    return Request(
        basis=basis,
        task=Task(
            problem=_finished(overridden, basis, outlooks),
            previous=basis.previous,
            rounds={"routine": control.rounds, "deep": control.deep_rounds}.get(basis.effort, 0),
            time_limit_s=control.hurried_solve_s if basis.effort == "hurried" else control.solve_s,
            seed=round(start.timestamp()) // 60,  # so that each search tries something new
        ),
        outlooks=outlooks,
        price_notes=meters.warnings(start, horizon_s),
        unconstrained=None if overridden is plain else _finished(plain, basis, outlooks),
    )


def _horizon_s(basis: Basis, start: datetime) -> int:
    model, last = basis.model, basis.previous
    least_s = round(model.site.control.horizon_h * 3600)
    if least_s < DAY_S or last is None:  # it sees no daily cycle, or any plan is wanted soon
        return least_s
    left_s = last.horizon_s - (start - (last.start or start)).total_seconds()
    prices = pump_prices(model.site, model.layout, start, least_s + DAY_S, model.meters)
    return plan_length_s(least_s, round(left_s), prices.values())


def past_of(link: LinkState, time_s: float) -> Past:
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


def _finished(problem: Problem, basis: Basis, outlooks: Mapping[str, Outlook]) -> Problem:
    rules = basis.model.rules
    for name, link in basis.state.links.items():
        # What someone else runs is taken to stay as it is until the next re-plan, at least.
        meanwhile = (0.0, rules.control.replan_min * 60)
        if link.trouble:
            problem = held(problem, name, (0.0, inf), 0.0 if name in rules.pumps else link.value)
        if link.trouble or rules.links[name].device in basis.left_out:
            problem = held(problem, name, meanwhile, link.value)
    return replace(
        problem,
        tanks={
            name: _cautious(tank, i, basis, outlooks, problem.horizon_s)
            for i, (name, tank) in enumerate(problem.tanks.items())
        },
        pumps={name: _with_slack(pump, _START_SLACK_S) for name, pump in problem.pumps.items()},
        pressure_margin_m=rules.control.pressure_margin_m,
        change_penalty=rules.control.change_penalty if basis.previous else 0.0,
        start_penalty=_START_PENALTY,
    )


def _settled_m(basis: Basis, tank: str, horizon_s: int) -> float:
    """The level that the last plan chose for a day before this one's end. Ending there lives on no
    stored water, and it follows the price of water rather than the errors of the moment."""
    site, last = basis.model.site, basis.previous
    chosen = site.control.end_levels == "cheapest" and site.tanks.get(tank, Tank()).end_m is None
    if not (chosen and last and last.start and last.feasible and horizon_s >= DAY_S):
        return inf
    return last.level_at(tank, (basis.now - last.start).total_seconds() + horizon_s - DAY_S)


def _with_slack(pump: PumpRules, slack_s: float) -> PumpRules:
    """Starts are planned later than their limit allows, so that they can be brought forward."""
    if pump.past is None or (pump.max_starts or 0) < _ENOUGH_STARTS:
        return pump
    # A start that is due soon may have its slack back.
    counted_s = tuple(t - min(max(2 * slack_s - (t + DAY_S), 0), slack_s) for t in pump.past.counted_s)
    return replace(pump, count_slack_s=slack_s, past=replace(pump.past, counted_s=counted_s))


def _cautious(
    tank: TankRules, i: int, basis: Basis, outlooks: Mapping[str, Outlook], horizon_s: int
) -> TankRules:
    """Add the learnt bias, and margins that keep the plan clear of the guard.

    Only the lower margin grows with the forecast's error: too much water costs no more than a
    pump stopped early, while too little may mean pumping in the peak.
    """
    model = basis.model
    info, control = model.layout.tanks[i], model.site.control
    limits = model.rules.tanks[info.name]
    error = basis.learnt.errors.get(info.name, TankError())
    zone_m = control.guard_share * limits.span_m
    fall_m, rise_m = limits.ahead_m(basis.state.scan_s)
    react_s = control.margin_h * 3600

    def low_margin_m(ahead_s: float) -> float:
        shares = zip(model.layout.zones, abs(model.effects.lasting_per_demand[i]), strict=True)
        forecast_m3 = sum(share * outlooks[zone].error_m3(ahead_s) for zone, share in shares)
        error_m3 = max(forecast_m3, error.band_m3 * ahead_s / react_s) if react_s else 0.0
        return float(min(zone_m + fall_m + error_m3 / info.area_m2, _MOST_MARGIN * limits.span_m))

    step_s = react_s / _MARGIN_STEPS
    low = Steps.of((k * step_s, low_margin_m((k + 1) * step_s)) for k in range(_MARGIN_STEPS))
    spare_outlets = all(len(model.rules.pumps[pump].fills) > 1 for pump in limits.fillers)
    fills_freely = limits.may_fill and spare_outlets and min(tank.high_m.values) >= limits.high_m
    high_m = 0.0 if fills_freely else _CLEARANCE * zone_m + rise_m
    # The target is the site's, never the present level, but it must leave room for the margin.
    end_m = min(tank.end_m[0], tank.high_m.at(horizon_s) - high_m - zone_m)
    end_m = min(end_m, _settled_m(basis, info.name, horizon_s))
    return replace(
        tank,
        level_m=min(max(tank.level_m, info.min_m), info.max_m),
        end_m=(end_m, max(tank.end_m[1], tank.low_m.at(horizon_s) + zone_m)),
        margin_m=(low, Steps.constant(high_m)),
        bias_m3s=error.bias_m3s,
    )

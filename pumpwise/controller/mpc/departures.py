"""Whether the plant has left its plan in a way that a new plan should answer."""

from math import inf

import numpy as np

from pumpwise.controller.scan.decide import Decision
from pumpwise.controller.scan.inputs import ActivePlan
from pumpwise.controller.scan.rules import Rules
from pumpwise.controller.scan.state import ScanState, is_on

_LOOK_AHEAD_S = 600
_LEAST_TREND_S = 1800  # a level's drift over less time is mostly noise
_ABOUT_NOW_S = 180
_DEARER = 0.02


def heads_for_guard(rules: Rules, state: ScanState, active_plan: ActivePlan) -> bool:
    """Whether a level that went on drifting from the plan would soon bring in the guard, which
    has only the blunt answers of stopping every pump or running one flat out."""
    now_s, trace = state.time_s or 0.0, active_plan.plan.trace
    age_s = now_s - active_plan.start_s
    for name, level in state.levels.items():
        if level.quality != "measured" or name in state.dangers:
            continue
        tank, zone_m = rules.tanks[name], rules.control.guard_share * rules.tanks[name].span_m
        fall_m, rise_m = tank.ahead_m(state.scan_s)
        low_m = tank.low_m + zone_m + fall_m
        high_m = inf if tank.may_fill else tank.high_m - zone_m - rise_m
        off_m = level.level_m - active_plan.level_at(name, now_s)
        until_s = _committed_until_s(rules, state, active_plan, name)
        for n in range(active_plan.sample_at(now_s) + 1, active_plan.sample_at(until_s) + 1):
            planned_m = trace.levels_m[name][n]
            growth = 1 + (trace.times_s[n] - age_s) / max(age_s, _LEAST_TREND_S)
            if low_m < planned_m < high_m and not low_m < planned_m + growth * off_m < high_m:
                return True
    return False


def _committed_until_s(rules: Rules, state: ScanState, active_plan: ActivePlan, tank: str) -> float:
    """How far to look ahead. A pump that is about to start cannot be stopped for a while."""
    soon_s = (state.time_s or 0.0) + _LOOK_AHEAD_S
    runs_s = [
        rules.pumps[pump].min_run_s
        for pump in rules.tanks[tank].fillers
        if not state.links[pump].value and active_plan.value_at(pump, soon_s)
    ]
    return soon_s + max(runs_s, default=0.0)


def overrules_plan(rules: Rules, decision: Decision, link: str, active_plan: ActivePlan) -> bool:
    """Whether the guard departs from the plan by more than a few minutes in a link's switch."""
    setpoint, now_s = decision.setpoints[link], decision.state.time_s or 0.0
    if not setpoint.departs:
        return False
    if (pump := rules.pumps.get(link)) and setpoint.value == decision.state.links[link].value:
        held_s = now_s - decision.state.links[link].since_s
        least_s = pump.min_run_s if setpoint.value else pump.min_rest_s
        if _ABOUT_NOW_S < held_s < least_s <= held_s + _ABOUT_NOW_S:
            return False
    now, soon = (is_on(active_plan.value_at(link, t)) for t in (now_s, now_s + _ABOUT_NOW_S))
    return not (now != soon == is_on(setpoint.value))


def has_grown_dearer(old: ActivePlan, new: ActivePlan) -> bool:
    """Whether a plan pays clearly more for energy than an older one did for the same hours."""
    end_s = min(each.start_s + each.plan.horizon_s for each in (old, new))
    was, now = (_energy_cost(each, new.start_s, end_s) for each in (old, new))
    return now > was + _DEARER * abs(was)


def _energy_cost(active_plan: ActivePlan, from_s: float, until_s: float) -> float:
    trace = active_plan.plan.trace
    hours = np.diff(np.clip(np.add(trace.times_s, active_plan.start_s), from_s, until_s)) / 3600
    hourly = (np.multiply(trace.power_kw[pump], prices) for pump, prices in trace.prices.items())
    return float(sum(hours @ each[:-1] for each in hourly))

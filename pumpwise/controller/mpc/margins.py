"""Make a problem fit for a model and a forecast that are somewhat wrong."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pumpwise.controller.estimation.disturbance import TankError
from pumpwise.controller.mpc.spare_capacity import Remedy, remedies
from pumpwise.controller.site_model import SiteModel
from pumpwise.demand.outlook import Outlook
from pumpwise.hydraulics.inflow_bias import Gains
from pumpwise.planner.plan import Plan
from pumpwise.planner.problem import Problem, PumpRules, StationCap, TankRules
from pumpwise.steps import DAY_S, Steps

_CLEARANCE = 1.5  # plans stay this many of the guard's zones below a tank's upper limit
_MOST_MARGIN = 0.25  # of a band
_MOST_OVER = 0.02  # of a band, for errors in the upper margin
_HARD_CAP = 0.95  # the share of one that plans may use
_MARGIN_STEP_S = 1800
_REMEDY_S = 600  # from an error to the re-plan, or the guard, that answers it
_START_SLACK_S = 1800
_ENOUGH_STARTS = 3  # with fewer, slack would cost half of a day's starts or more


def with_safety_margins(
    problem: Problem,
    model: SiteModel,
    errors: Mapping[str, TankError],
    outlooks: Mapping[str, Outlook],
    scan_s: float,
    last: Plan | None,
    losing: Collection[str] = (),
) -> Problem:
    """Add the learnt disturbances, safety margins on the tank limits, and slack in starts.

    The tanks in `losing` are known to lose water, so none of their bias is put down to chance."""
    middles_s = np.array(
        [t + _MARGIN_STEP_S / 2 for t in range(0, problem.horizon_s, _MARGIN_STEP_S)]
    )
    remedied = remedies(problem, model, last, middles_s)
    tanks, gains = {}, {}
    for i, info in enumerate(model.layout.tanks):
        error = errors.get(info.name, TankError())
        tank = size_tank_margins(problem, model, i, error, outlooks, scan_s, remedied[info.name])
        bias_m3s = error.bias_m3s
        if error.flows == tuple(model.influence.felt[i]) and (shares := error.gains()).any():
            gains[info.name] = _by_name(model, i, shares.tolist())
            bias_m3s -= float(shares @ error.means_m3s[:-1])
        if info.name not in losing:
            bias_m3s = error.lasting_m3s(bias_m3s, model.site.control.bias_h * 3600)
        tanks[info.name] = replace(tank, bias_m3s=bias_m3s)
    return replace(
        problem,
        plant=replace(problem.plant, gains=gains),
        tanks=tanks,
        pumps={name: _with_slack(pump) for name, pump in problem.pumps.items()},
        stations=tuple(_below_hard_caps(station) for station in problem.stations),
        pressure_margin_m=model.site.control.pressure_margin_m,
    )


def _by_name(model: SiteModel, i: int, shares: list[float]) -> Gains:
    layout, felt = model.layout, model.influence.felt[i].values()
    at = {place: share for places, share in zip(felt, shares, strict=True) for place in places}
    return Gains(
        inflow=at[0],
        pumps={pump.name: at[k] for k, pump in enumerate(layout.pumps, 1) if k in at},
        zones={
            zone: at[z] for z, zone in enumerate(layout.zones, 1 + len(layout.pumps)) if z in at
        },
    )


def _below_hard_caps(station: StationCap) -> StationCap:
    """The interlocks shed a pump at a hard cap, so a plan that sat on one would not be followed."""
    if not station.hard:
        return station
    power_kw = station.power_kw and station.power_kw.combine(
        Steps.constant(_HARD_CAP), float.__mul__
    )
    return replace(station, power_kw=power_kw, flow_m3s=_HARD_CAP * station.flow_m3s)


def _with_slack(pump: PumpRules) -> PumpRules:
    """Starts are planned later than their limit allows, so that they can be brought forward."""
    if pump.past is None or (pump.max_starts or 0) < _ENOUGH_STARTS:
        return pump
    # A start that is due soon has its slack back.
    counted_s = tuple(
        t - min(max(2 * _START_SLACK_S - (t + DAY_S), 0), _START_SLACK_S)
        for t in pump.past.counted_s
    )
    return replace(pump, count_slack_s=_START_SLACK_S, past=replace(pump.past, counted_s=counted_s))


def size_tank_margins(
    problem: Problem,
    model: SiteModel,
    i: int,
    error: TankError,
    outlooks: Mapping[str, Outlook],
    scan_s: float,
    remedied: Sequence[Remedy],
) -> TankRules:
    """Return tank `i`'s rules with a margin inside each limit, clear of the guard.

    Only the lower margin grows with the forecast's error: too much water costs no more than a
    pump stopped early, while too little may mean pumping in the peak. While a pump could
    make up for the error, most of that margin is only `spare_m`: worth cheap pumping now to avoid
    dear pumping later, but not worth dear pumping itself."""
    info, control = model.layout.tanks[i], model.site.control
    tank, limits = problem.tanks[info.name], model.rules.tanks[info.name]
    zone_m, react_s = control.guard_share * limits.span_m, control.margin_h * 3600
    fall_m, rise_m = limits.ahead_m(scan_s)

    @cache
    def error_m(ahead_s: float) -> float:
        shares = zip(model.layout.zones, model.influence.lasting_per_demand[i], strict=True)
        forecast_m3 = sum(share * outlooks[zone].error_m3(ahead_s) for zone, share in shares)
        error_m3 = max(forecast_m3, error.band_m3 * ahead_s / react_s) if react_s else 0.0
        return float(error_m3 / info.area_m2)

    def low_margin_m(ahead_s: float) -> float:
        return min(zone_m + fall_m + error_m(ahead_s), _MOST_MARGIN * limits.span_m)

    # An error goes on growing for as long as nothing could make up for it.
    low, spare, any_s, cheap_s = [], [], 0, 0
    remedy_s = min(_REMEDY_S, react_s)
    for n, remedy in enumerate(remedied):
        start_s, end_s = n * _MARGIN_STEP_S, (n + 1) * _MARGIN_STEP_S
        firm_s, spare_s = (max(end_s - t, min(end_s, react_s)) for t in (any_s, cheap_s))
        low.append((start_s, low_margin_m(remedy_s if remedy and any_s == start_s else firm_s)))
        spare.append((start_s, low_margin_m(spare_s)))
        any_s = end_s if remedy else any_s
        cheap_s = end_s if remedy is Remedy.CHEAP else cheap_s
    spare_outlets = all(len(model.rules.pumps[pump].fills) > 1 for pump in limits.fillers)
    fills_freely = limits.may_fill and spare_outlets and min(tank.high_m.values) >= limits.high_m
    over_m = _CLEARANCE * zone_m + rise_m + min(error_m(remedy_s), _MOST_OVER * limits.span_m)
    high_m = 0.0 if fills_freely else over_m
    # The target is never the present level, but it must leave room for the margin.
    end_m = min(tank.end_m[0], tank.high_m.at(problem.horizon_s) - high_m - zone_m)
    return replace(
        tank,
        level_m=min(max(tank.level_m, info.min_m), info.max_m),
        end_m=(end_m, max(tank.end_m[1], tank.low_m.at(problem.horizon_s) + zone_m)),
        margin_m=(Steps.of(low), Steps.constant(high_m)),
        spare_m=Steps.of(spare),
    )

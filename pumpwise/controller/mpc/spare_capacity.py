"""When a tank that falls below its plan could be made up for at no great cost."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from pumpwise.controller.site_model import SiteModel
from pumpwise.hydraulics.plant import Array
from pumpwise.planner.plan import Plan
from pumpwise.planner.problem import PeakCharge, Problem, PumpRules
from pumpwise.steps import DAY_S

_Flags = NDArray[np.bool_]

_AS_STRONG = 0.7
_AS_CHEAP = 1.5  # times the least energy for a cubic metre
_FLAT_OUT = 0.98  # of the top speed
_PEAK_SLACK = 1.05  # a pump's power is known only this well


class Remedy(IntEnum):
    """The best that could be done, at some time, for a tank that is below its plan."""

    NONE = 0
    DEAR = 1  # only a pump that takes far more energy than its best could give more
    CHEAP = 2


def remedies(
    problem: Problem, model: SiteModel, last: Plan | None, times_s: Array
) -> dict[str, list[Remedy]]:
    """For each tank and each of these times: whether a strong pump could give more than the last
    plan asks of it. That takes a start to spend, and must not raise a billed peak."""
    speeds, power_kw = _planned(problem, last, times_s)
    usable = {name: np.ones(len(times_s), dtype=bool) for name in problem.pumps}
    spare = {
        name: (speeds[name] < _FLAT_OUT * pump.speed[1])
        & ((speeds[name] > 0) | (times_s >= _wait_s(pump)))
        for name, pump in problem.pumps.items()
    }
    for charge in problem.peak_charges if last else ():
        free, names = ~_billed(charge, times_s), [n for n in charge.pumps if n in problem.pumps]
        total_kw = np.sum([power_kw[name] for name in names], axis=0)
        most_kw = _PEAK_SLACK * max(charge.paid_kw, np.max(total_kw * ~free, initial=0))
        for name in names:
            top_kw = model.rules.pumps[name].top_kw
            usable[name] &= free | (top_kw <= most_kw)
            spare[name] &= free | (total_kw - power_kw[name] + top_kw <= most_kw)
    column = {pump.name: k for k, pump in enumerate(model.layout.pumps)}
    found = {}
    for tank, inflows_m3s in zip(model.layout.tanks, model.influence.inflow_m3s, strict=True):
        found[tank.name] = [Remedy.CHEAP] * len(times_s)
        if fillers := model.rules.tanks[tank.name].fillers:
            columns, idle = (
                [column[name] for name in fillers],
                np.array([spare[n] for n in fillers]),
            )
            gives = np.array([inflows_m3s[column[name]] * usable[name] for name in fillers])
            energies = model.influence.top_kw[columns] / np.maximum(inflows_m3s[columns], 1e-9)
            is_cheap = energies <= _AS_CHEAP * energies.min()
            cheap, dear = (_strongest_is_idle(gives[k], idle[k]) for k in (is_cheap, slice(None)))
            found[tank.name] = list(map(Remedy, np.where(cheap, Remedy.CHEAP, dear).tolist()))
    return found


def _strongest_is_idle(gives_m3s: Array, idle: _Flags) -> _Flags:
    """For each time, whether one of the strongest of these pumps could give more."""
    found: _Flags = ((gives_m3s >= _AS_STRONG * gives_m3s.max(axis=0)) & idle).any(axis=0)
    return found


def _planned(
    problem: Problem, last: Plan | None, times_s: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each pump's speed and power. Beyond the last plan, it is off."""
    if not (last and last.start and problem.start):
        nothing = dict.fromkeys(problem.pumps, np.zeros(len(times_s)))
        return nothing, nothing
    then_s = times_s + (problem.start - last.start).total_seconds()
    at, known = np.searchsorted(last.trace.times_s, then_s, "right") - 1, then_s < last.horizon_s
    return (
        {
            n: np.array([last.value_at(n, t) for t in then_s.tolist()]) * known
            for n in problem.pumps
        },
        {n: np.take(last.trace.power_kw[n], at) * known for n in problem.pumps},
    )


def _billed(charge: PeakCharge, times_s: Array) -> _Flags:
    return np.array([any(a <= t < b for a, b in charge.spans_s) for t in times_s.tolist()])


def _wait_s(pump: PumpRules) -> float:
    """Until it has a start to spend."""
    counted_s = pump.past.counted_s if pump.past else ()
    if not pump.max_starts or len(counted_s) < pump.max_starts:
        return 0.0
    return counted_s[-pump.max_starts] + DAY_S

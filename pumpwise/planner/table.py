"""Step 1: each group's modes in each period, measured with the other groups held still."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pumpwise.hydraulics.plant import Array
from pumpwise.planner.groups import Unit, trial_values
from pumpwise.planner.mode import Mode, with_values
from pumpwise.planner.model import Model

Option = tuple[int, float]
"""How many of a unit run, and at what value."""

_NEARLY_FULL = 0.1  # of the tank's range


@dataclass(frozen=True)
class Reference:
    """What is expected in one period; the table is exact there."""

    stocks: Array
    mode: Mode
    fullest_m3: Array
    counts: dict[Unit, Collection[int]]  # running counts to tabulate; all, for a unit not listed


@dataclass
class Entries:
    """One group's modes in one period."""

    options: list[tuple[Option, ...]]  # for each mode, an option for each unit
    effects: Array  # on the rates, beside the reference mode
    penalties: Array  # per hour, for limits that the mode breaks whatever the levels


@dataclass
class PeriodTable:
    reference: Reference
    rates: Array
    slopes: Array
    entries: list[Entries]
    reach: Array  # how much the levels could add to each limit's slack
    spills: dict[int, tuple[Array, float]]  # by tank: effect of each m3 refused, and most m3/s


def tabulate(
    model: Model, groups: Sequence[Sequence[Unit]], k: int, reference: Reference
) -> PeriodTable:
    bounds, stocks, base = model.bounds, reference.stocks, reference.mode
    rates = model.rates(k, stocks, base)
    slopes = model.slopes.by_level(k, stocks, base)
    volumes = stocks[: model.tanks]
    lift = np.maximum(slopes * (model.top_m3 - volumes), slopes * (model.bottom_m3 - volumes))
    reach = lift.sum(axis=1)[bounds.index]
    slack = bounds.slack(rates, k)
    firm = bounds.is_gauge & bounds.hard
    stalls = np.array([limit == "no_flow" for limit, _ in bounds.keys], dtype=bool)

    entries, most_in = [], []
    for group in groups:
        options = list(product(*(_options(model, unit, k, reference) for unit in group)))
        modes = [with_values(base, _values(group, each)) for each in options]
        measured = np.array([rates if m == base else model.rates(k, stocks, m) for m in modes])
        slacks = bounds.slack(measured, k)
        own = {model.actuators[a].name for unit in group for a in unit}
        mine = stalls & [asset in own for _, asset in bounds.keys]
        # Other groups may mend what this one breaks, unless it is the stall of its own pump.
        mends = np.where(stalls, 0, reach)
        short = np.maximum(-slacks - mends, 0) * firm * (mine | ~stalls | (slack >= 0))
        penalties = (short - short.min(axis=0)) @ bounds.price
        # The programme only sees a period's mean, in which a good mode would hide a bad one.
        now = np.maximum(-slacks, 0) * firm * ~stalls
        penalties += (now - now.min(axis=0)) @ bounds.hint
        kept = ~(slacks[:, mine] < 0).any(axis=1)
        kept |= penalties == penalties.min() if not kept.any() else False
        entries.append(
            Entries(
                [o for o, keep in zip(options, kept, strict=True) if keep],
                (measured - rates)[kept],
                penalties[kept],
            )
        )
        most_in.append((modes, measured, kept))

    spills = {}
    brim_m3 = model.shuts_at_m3 - _NEARLY_FULL * (model.top_m3 - model.bottom_m3)
    for i in np.flatnonzero(reference.fullest_m3 >= brim_m3).tolist():
        mode, opened = base, rates
        if rates[i] <= 0:
            every = [
                (m, r)
                for ms, rs, kept in most_in
                for m, r, keep in zip(ms, rs, kept, strict=True)
                if keep and r[i] > 0
            ]
            mode, opened = min(every, key=lambda each: each[1][i], default=(base, rates))
        if opened[i] > 1e-6:
            shut = model.rates(k, stocks, mode, [i])
            if not model.breaks_more(k, shut, opened) and shut[i] < opened[i] - 1e-6:
                most = rates[i] + sum(each.effects[:, i].max() for each in entries)
                spills[i] = (
                    (shut - opened)[: model.stocks] / (opened[i] - shut[i]),
                    max(most, opened[i]),
                )
    return PeriodTable(reference, rates, slopes, entries, reach, spills)


def _options(model: Model, unit: Unit, k: int, reference: Reference) -> list[Option]:
    actuator = model.actuators[unit[0]]
    values = trial_values(model, unit, k)
    present = max(reference.mode[0][a] for a in unit)
    if present and actuator.allows(k, present) and all(abs(present - v) > 0.01 for v in values):
        values = [*values, present]
    possible = [
        n
        for n in range(len(unit) + 1)
        if (values or not n) and (actuator.may_rest[k] or n == len(unit))
    ]
    counts = [n for n in possible if n in reference.counts.get(unit, possible)] or possible
    return [(n, value) for n in counts for value in (values if n else [0.0])]


def _values(group: Sequence[Unit], options: Sequence[Option]) -> list[tuple[int, float]]:
    return [
        (a, value if j < count else 0.0)
        for unit, (count, value) in zip(group, options, strict=True)
        for j, a in enumerate(unit)
    ]


def mode_of(
    base: Mode, groups: Sequence[Sequence[Unit]], options: Sequence[Sequence[Option]]
) -> Mode:
    return with_values(
        base, [v for g, each in zip(groups, options, strict=True) for v in _values(g, each)]
    )

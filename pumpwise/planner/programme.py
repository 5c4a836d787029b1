"""Step 2: the mixed-integer programme over a table of modes.

With h the length of period k, x the share of it spent in each mode, and v the stocks:

    v[k+1] - v[k] = h (rates + effects x + slopes (v - reference)) + what full tanks refuse
    each gauge, averaged over the modes in use, keeps its limit at both ends of the period

Pump j of a unit runs in the modes in which more than j of the unit run. Its state `on` at the
edges of a period is binary, and it switches at most once in between, at any moment.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pumpwise.hydraulics.plant import Array
from pumpwise.planner.groups import Unit
from pumpwise.planner.model import Model
from pumpwise.planner.slopes import implicitness
from pumpwise.planner.table import PeriodTable

Terms = list[tuple[float, Any]]
Pump = tuple[Unit, int]

_NEGLIGIBLE = 1e-6
_TURN_M = 0.1
_SLIGHT = 2e-4  # an effect of a mode, in metres a period, that is not worth a coefficient


class Programme:
    """Stocks are in their limits' units (metres, for a tank), and cost in hours of running."""

    def __init__(
        self,
        model: Model,
        groups: Sequence[Sequence[Unit]],
        tables: Sequence[PeriodTable],
        switched: Mapping[Unit, Mapping[int, int]],
        price_noise: Array,
    ) -> None:
        """`switched` has the units whose starts are counted, each with the edges at which its
        running count is fixed."""
        self._model, self._groups, self._tables = model, groups, tables
        self._lengths_s = np.diff(model.edges_s).tolist()
        self._units = np.ones(model.stocks)
        self._units[model.bounds.index[~model.bounds.is_gauge]] = model.bounds.unit[
            ~model.bounds.is_gauge
        ]
        self._units[model.cost] = model.hour_cost
        self._costs: Terms = []
        self.block = block = pyo.ConcreteModel()
        block.share = pyo.VarList(bounds=(0, 1))
        block.stock = pyo.VarList()
        block.extra = pyo.VarList(bounds=(0, None))
        block.on = pyo.VarList(domain=pyo.Binary)
        block.rows = pyo.ConstraintList()
        self.shares = [[[block.share.add() for _ in e.options] for e in t.entries] for t in tables]
        self.stocks = [[block.stock.add() for _ in range(model.cost)] for _ in model.edges_s]
        self.on: dict[Pump, list[Any]] = {}
        for variable, value in zip(self.stocks[0], model.initial / self._units, strict=False):
            variable.bounds = (value, value)
        self._peaks = {
            c: self._priced(model.bounds.price[c] * model.bounds.unit[c])
            for c in np.flatnonzero(model.bounds.is_peak).tolist()
        }
        for k in range(model.periods):
            self._balance(k, price_noise[k])
            self._stock_limits(k)
            self._gauge_limits(k)
        for unit, fixed in switched.items():
            self._switching(unit, fixed)
        self._billed_peaks()
        block.cost = pyo.Objective(expr=_sum(self._costs))

    def _row(self, low: float | None, terms: Terms, high: float | None) -> None:
        if any(abs(factor) > _NEGLIGIBLE for factor, _ in terms):
            self.block.rows.add((low, _sum(terms), high))

    def _priced(self, price: float) -> Any:
        variable = self.block.extra.add()
        self._costs.append((price / self._model.hour_cost, variable))
        return variable

    def _by_mode(self, k: int, index: int, factor: float) -> Terms:
        return [
            term
            for entries, shares in zip(self._tables[k].entries, self.shares[k], strict=True)
            for term in zip((entries.effects[:, index] * factor).tolist(), shares, strict=True)
            if abs(term[0]) > _SLIGHT
        ]

    def _sparse(self, slopes: Array, least_per_m: float = 5e-4) -> Array:
        return slopes * (abs(slopes * self._model.area_m2) > least_per_m)

    def _by_level(self, edge: int, slopes: Array) -> Terms:
        return list(zip((slopes * self._model.area_m2).tolist(), self.stocks[edge], strict=False))

    def _balance(self, k: int, price_noise: float) -> None:
        model, table, length_s = self._model, self._tables[k], self._lengths_s[k]
        for entries, shares in zip(table.entries, self.shares[k], strict=True):
            self._row(1, [(1, share) for share in shares], 1)
            self._costs += zip(
                (entries.penalties * (1 + length_s / 3600) / model.hour_cost).tolist(),
                shares,
                strict=True,
            )
        refused = [
            (effect, self._refusal(k, i, most_m3s * length_s), i)
            for i, (effect, most_m3s) in table.spills.items()
        ]
        late = implicitness(table.slopes, length_s)
        for i in range(model.stocks):
            factor = length_s / self._units[i]
            slopes = self._sparse(table.slopes[i] * factor)
            terms = self._by_mode(k, i, factor * (price_noise if i == model.cost else 1))
            terms += self._by_level(k, slopes * (1 - late)) + self._by_level(k + 1, slopes * late)
            terms += [(e[i] * self._units[j] / self._units[i], metres) for e, metres, j in refused]
            if i == model.cost:
                self._costs += terms
            else:
                given = float(
                    slopes @ table.reference.stocks[: model.tanks] - table.rates[i] * factor
                )
                self._row(
                    given, [*terms, (1, self.stocks[k][i]), (-1, self.stocks[k + 1][i])], given
                )

    def _refusal(self, k: int, tank: int, most_m3: float) -> Any:
        """Metres that a tank refuses; only a tank that ends the period full may."""
        model, area_m2 = self._model, self._units[tank]
        metres, full = self.block.extra.add(), self.block.on.add()
        bottom_m, top_m = model.bottom_m3[tank] / area_m2, model.top_m3[tank] / area_m2
        self._row(None, [(1, metres), (-most_m3 / area_m2, full)], 0)
        short = self._priced(model.bounds.price[model.bounds.index == tank].max() * area_m2)
        self._row(
            bottom_m, [(1, self.stocks[k + 1][tank]), (bottom_m - top_m, full), (1, short)], None
        )
        return metres

    def _stock_limits(self, k: int) -> None:
        model, bounds = self._model, self._model.bounds
        least = np.maximum(
            bounds.least[model.periods + k], bounds.least[min(k + 1, model.periods - 1)]
        )
        for c in np.flatnonzero(~bounds.is_gauge & np.isfinite(least)).tolist():
            short = self._priced(bounds.price[c] * bounds.unit[c])
            stock = self.stocks[k + 1][bounds.index[c]]
            self._row(least[c] / bounds.unit[c], [(bounds.sign[c], stock), (1, short)], None)

    def _gauge_limits(self, k: int) -> None:
        model, bounds, table = self._model, self._model.bounds, self._tables[k]
        volumes = table.reference.stocks[: model.tanks]
        slack = bounds.slack(table.rates, k)
        lowest = slack + sum(each.effects.min(axis=0) for each in table.entries)[bounds.index]  # type: ignore[index]
        for c in np.flatnonzero(bounds.is_gauge & np.isfinite(slack)).tolist():
            index, unit = bounds.index[c], bounds.unit[c]
            slopes = self._sparse(table.slopes[index] / unit, 0.02) * unit
            fall = np.minimum(
                slopes * (model.top_m3 - volumes), slopes * (model.bottom_m3 - volumes)
            )
            if bounds.keys[c][0] == "no_flow" or lowest[c] + fall.sum() >= 0:
                continue
            short = self._peaks[c] if c in self._peaks else self._priced(bounds.price[c] * unit)
            terms = [*self._by_mode(k, index, 1 / unit), (1, short)]
            for edge in (k, k + 1):
                least = float(slopes @ volumes - slack[c]) / unit
                self._row(least, terms + self._by_level(edge, slopes / unit), None)

    def _counts(self, k: int, unit: Unit) -> tuple[int, Array]:
        """A unit's group, and how many of the unit run in each of that group's modes."""
        g, group = next((g, group) for g, group in enumerate(self._groups) if unit in group)
        options = self._tables[k].entries[g].options
        return g, np.array([each[group.index(unit)][0] for each in options])

    def _running(self, k: int, unit: Unit, j: int) -> Terms:
        """The share of period k in which more than j of a unit run."""
        g, counts = self._counts(k, unit)
        return [(1, share) for share in compress(self.shares[k][g], counts > j)]

    def _switching(self, unit: Unit, fixed: Mapping[int, int]) -> None:
        model, block = self._model, self.block
        actuator = model.actuators[unit[0]]
        starts: dict[int, Terms] = defaultdict(list)
        for j in range(len(unit)):
            on = [block.on.add() for _ in range(model.periods + (not actuator.cyclic))]
            self.on[unit, j] = on = on + on[:1] * actuator.cyclic
            for edge, count in fixed.items():
                on[edge].bounds = (int(count > j), int(count > j))
            shares = [self._running(k, unit, j) for k in range(model.periods)]
            for k, (before, after) in enumerate(pairwise(on)):
                start = self._priced(actuator.start_cost + 1e-4 * model.hour_cost)
                stop = [(1.0, start), (1.0, before), (-1.0, after)]
                self._row(0, stop, None)
                self._row(None, [(1, start), (-1, after)], 0)
                self._row(None, [(1, start), (1, before)], 1)
                self._row(None, [*shares[k], (-1, before), (-1, start)], 0)
                self._row(0, [*shares[k], (-1, after), (1, start)], None)
                starts[k] += [(1, start)] if actuator.is_pump else [(1, start), *stop]
                self._turning_points(k, (unit, j), [(1.0, start)], stop)
                self._spell(k, shares, [(1, start)], actuator.min_run_s, running=True)
                self._spell(k, shares, stop, actuator.min_rest_s, running=False)
                if j:
                    self._row(0, [(1, self.on[unit, j - 1][k + 1]), (-1, after)], None)
        if actuator.max_count is not None:
            self._count(unit, starts, actuator.max_count * len(unit))

    def _turning_points(self, k: int, pump: Pump, start: Terms, stop: Terms) -> None:
        """A level turns where a pump switches, so it must keep its limits there as well."""
        model, bounds, table = self._model, self._model.bounds, self._tables[k]
        g, counts = self._counts(k, pump[0])
        on = counts > pump[1]
        if on.all() or not on.any():
            return
        rises_m = (
            (table.rates + table.entries[g].effects)[:, : model.tanks]
            * self._lengths_s[k]
            / model.area_m2
        )
        gains_m = rises_m[on].mean(axis=0) - rises_m[~on].mean(axis=0)
        for c in np.flatnonzero(bounds.hard & ~bounds.is_gauge & ~bounds.is_pinned).tolist():
            i, sign = bounds.index[c], bounds.sign[c]
            if abs(gains_m[i]) < _TURN_M:
                continue
            switch, before = (start, ~on) if sign * gains_m[i] > 0 else (stop, on)
            losses_m = np.minimum(sign * rises_m[:, i], 0) * before
            if (most_m := -losses_m.min()) > _TURN_M:
                terms = [(sign, self.stocks[k][i]), *zip(losses_m, self.shares[k][g], strict=True)]
                terms += [(-most_m * factor, variable) for factor, variable in switch]
                short = self._priced(bounds.price[c] * bounds.unit[c] / 10)
                self._row(bounds.least[k, c] / bounds.unit[c] - most_m, [*terms, (1, short)], None)

    def _spell(
        self, k: int, shares: Sequence[Terms], begins: Terms, least_s: float, running: bool
    ) -> None:
        """A run or rest that begins in period k fills at least `least_s` of those that follow."""
        model = self._model
        terms: Terms = []
        covered_s, way = 0.0, 1 if running else -1
        for n in (
            range(k, k + model.periods if model.problem.cyclic else model.periods)
            if least_s
            else ()
        ):
            if covered_s >= least_s + self._lengths_s[k]:
                break
            covered_s += (length_s := self._lengths_s[n % model.periods])
            terms += [(way * length_s / 3600, share) for _, share in shares[n % model.periods]]
        if covered_s >= least_s + self._lengths_s[k]:
            terms += [(-factor * least_s / 3600, variable) for factor, variable in begins]
            self._row(
                0 if running else -covered_s / 3600,
                [*terms, (1, self._priced(model.hour_cost * 10))],
                None,
            )

    def _count(self, unit: Unit, starts: Mapping[int, Terms], most: int) -> None:
        """Starts are pooled over identical pumps, and dealt out afterwards."""
        model, window_s = self._model, self._model.problem.count_window_s
        pasts = [model.actuators[a].past for a in unit]
        earlier_s = [time_s for past in pasts if past for time_s in past.counted_s]
        windows = {}
        for k, end_s in enumerate(model.edges_s[1:]):
            first = next(n for n, t in enumerate(model.edges_s) if t >= end_s - window_s)
            windows[first, sum(time_s > end_s - window_s for time_s in earlier_s)] = k
        for (first, spent), k in windows.items():
            terms = [term for n in range(first, k + 1) for term in starts[n]]
            self._row(
                None, [*terms, (-1, self._priced(model.hour_cost * 30))], max(most - spent, 0)
            )

    def _billed_peaks(self) -> None:
        """A pump that is on at all draws its whole power, however small its share."""
        bounds = self._model.bounds
        for c, excess in self._peaks.items():
            for k in range(self._model.periods):
                if not np.isfinite(bounds.least[k, c]):
                    continue
                draws = {pump: self._least_draw(k, pump, bounds.index[c]) for pump in self.on}
                for edge in (k, k + 1):
                    terms = [
                        (kw / bounds.unit[c], self.on[pump][edge]) for pump, kw in draws.items()
                    ]
                    self._row(None, [*terms, (-1, excess)], -bounds.least[k, c] / bounds.unit[c])

    def _least_draw(self, k: int, pump: Pump, index: int) -> float:
        g, counts = self._counts(k, pump[0])
        entries, j = self._tables[k].entries[g], pump[1]
        with_it, without = (-entries.effects[counts == n, index] for n in (j + 1, j))
        return (
            max(float(with_it.min() - without.min()), 0.0) if with_it.size and without.size else 0.0
        )

    def volumes(self, value: Mapping[int, float]) -> Array:
        """The stocks at each edge, from the value of each variable by its id."""
        stocks = np.array([[*(value.get(id(v), 0.0) for v in edge), 0.0] for edge in self.stocks])
        return stocks * self._units


def _sum(terms: Iterable[tuple[float, Any]]) -> Any:
    return LinearExpression(
        [MonomialTermExpression((float(f), v)) for f, v in terms if abs(f) > _NEGLIGIBLE]
    )

"""The soft constraints in one table: tank limits, budgets, and limits on the outputs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from pumpwise.hydraulics.layout import Layout
from pumpwise.hydraulics.plant import Array
from pumpwise.planner import penalties, tuning
from pumpwise.planner.model.accounts import Budget
from pumpwise.planner.model.flow_changes import FlowChange, limit_on_changes, price_on_changes
from pumpwise.planner.model.limit import Limit, by_period
from pumpwise.planner.model.outputs import Outputs
from pumpwise.planner.model.scaling import CostScales
from pumpwise.planner.model.tank_limits import tank_limits
from pumpwise.planner.problem import Problem, SteadyFlow
from pumpwise.steps import Steps


class Constraints:
    """Holds every limit as a bound on one state or output, with the penalty for breaking it.

    With z the states followed by the outputs, limit c asks that

        sign[c] * z[index[c]] >= least[row, c] + tightening[c]

    where row is k within period k, and n_periods + k at its end. The other arrays are (limits,). A
    `hard` limit makes a plan infeasible when it is broken; the rest, such as margins and billed
    peaks, are only costs. `tank_limits` makes a tank's limits.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        outputs: Outputs,
        edges_s: Sequence[int],
        budgets: Sequence[Budget],
        cost_index: int,
        costs: CostScales,
    ) -> None:
        tanks, hour_cost, water_cost = layout.tanks, costs.hour, costs.water
        self._edges_s, self._hour_cost, self._water_cost = edges_s, hour_cost, water_cost
        # With no network, the model is exact.
        cushion_m = tuning.CUSHION_PER_TANK_M * len(tanks) if layout.junctions else 0.0
        self._middles_s = [(a + b) / 2 for a, b in pairwise(edges_s)]
        limits = [
            each
            for i, t in enumerate(tanks)
            for each in tank_limits(i, t, problem.tanks[t.name], edges_s, costs, cushion_m)
        ]
        for i, (key, scale, _, margin) in enumerate(budgets, len(tanks)):
            if key[0] == "turnover":
                limits += self._turnover_limits(i, key[1], scale, margin)
                continue
            price = penalties.END_OF_HORIZON * hour_cost / scale
            if key[0] == "source_volume":
                price = max(price, penalties.LEAST_OVER_QUOTA * water_cost)
            spent = [*[-inf] * (len(edges_s) - 2), 0.0]
            limits.append(
                Limit(
                    key=key,
                    index=i,
                    at_end=spent,
                    scale=scale,
                    price=price,
                    hint=price / tuning.BUDGET_PRICE_OVER_HINT,
                )
            )
        limits += self._output_limits(problem, outputs, cost_index + 1)
        # Their bounds depend on the rest of a trajectory, which fills in their slack.
        self.flow_changes: list[FlowChange] = []
        for rules, g in zip(problem.steady, outputs.production, strict=True):
            self._add_steady_flow(limits, rules, layout, cost_index + 1 + g)
        self.solar_loads = [cost_index + 1 + g for g in outputs.solar_load]

        periods = len(self._middles_s)
        during = (
            np.array([np.broadcast_to(each.during, periods) for each in limits])
            .reshape(-1, periods)
            .T
        )
        at_end = (
            np.array([np.broadcast_to(each.at_end, periods) for each in limits])
            .reshape(-1, periods)
            .T
        )
        # (2 n_periods, limits): within each period, then at each period's end
        self.least: Array = np.vstack([during, np.maximum(during, at_end)])
        self.keys = [each.key for each in limits]
        self.index = np.array([each.index for each in limits], dtype=int)
        self.sign = np.array([each.sign for each in limits])
        self.scale = np.array([each.scale for each in limits])
        self.price = np.array([each.price for each in limits])
        self.hint = np.array([each.price if each.hint is None else each.hint for each in limits])
        self.hard = np.array([each.hint is not None for each in limits], dtype=bool)
        self.is_overriding = np.array([each.overriding for each in limits], dtype=bool)
        self.is_output = self.index > cost_index
        self.is_peak = np.array([limit == "peak" for limit, _ in self.keys], dtype=bool)
        self.is_timed = self.is_output & ~self.is_peak  # how long it is broken matters too
        self.is_timed &= np.array([limit != "changes" for limit, _ in self.keys], dtype=bool)
        self.is_pinned = np.isinf(during).all(axis=0)  # it holds only at given moments
        self.tolerance = (
            self.hard
            * self.scale
            * np.where(self.is_output, tuning.OUTPUT_TOLERANCE, tuning.STATE_TOLERANCE)
        )
        self.tolerance += [each.cushion for each in limits]
        # Added where a simulation shows the model to be off.
        self.tightening = np.zeros(len(limits))

    def slack(self, z: Array, rows: Sequence[int] | np.ndarray | int) -> Array:
        """Return how far z is inside each limit in these rows; negative is a violation."""
        slack: Array = z[..., self.index] * self.sign - self.least[rows] - self.tightening
        return slack

    def fill_flow_changes(self, slack: Array, z: Array, periods: NDArray[np.int_]) -> None:
        """Write the slack of each change of flow, given z at every point of a trajectory."""
        for change in self.flow_changes:
            pair = slice(change.rise, change.rise + 2)
            slack[:, pair] = change.slack(z[:, change.index], periods) - self.tightening[pair]

    def _turnover_limits(self, i: int, tank: str, area_m2: float, margin_m3: float) -> list[Limit]:
        until_end = [-inf] * (len(self._middles_s) - 1)
        cushion_m3 = tuning.CLEARANCE_M * area_m2
        least = Limit(
            key=("turnover", tank),
            index=i,
            at_end=[*until_end, cushion_m3],
            cushion=cushion_m3,
            scale=area_m2,
            price=max(self._hour_cost / area_m2, self._water_cost) * penalties.TURNOVER,
            hint=self._water_cost / tuning.WATER_COST_OVER_HINT,
        )
        margin = Limit(
            key=("turnover_margin", tank),
            index=i,
            at_end=[*until_end, margin_m3],
            scale=area_m2,
            price=self._water_cost,
        )
        return [least, margin] if margin_m3 else [least]

    def _add_steady_flow(
        self, limits: list[Limit], rules: SteadyFlow, layout: Layout, index: int
    ) -> None:
        sizes_m3s = [pump.design_flow_m3s for pump in layout.pumps if pump.name in rules.pumps]
        given_m3s = (rules.least_m3s, rules.most_change_m3s, tuning.LEAST_WORKS_M3S)
        size_m3s = max(sizes_m3s or [flow for flow in given_m3s if flow < inf])
        scale = size_m3s / tuning.SCALES_IN_A_PUMP

        def hard(name: str, hours: float, limit_m3s: float) -> Limit:
            price = hours * self._hour_cost / scale
            return Limit(
                key=(name, rules.name),
                index=index,
                cushion=tuning.STEADY_CUSHION * limit_m3s,
                scale=scale,
                price=price,
                hint=price / tuning.STEADY_PRICE_OVER_HINT,
            )

        def soft(limit: Limit) -> Limit:
            price = limit.price * penalties.STEADY_MARGIN_SHARE
            key = f"{limit.key[0]}_margin", rules.name
            return replace(limit, key=key, cushion=0.0, price=price, hint=None)

        def add_change(limit: Limit, inside_m3s: float) -> None:
            self.flow_changes.append(
                limit_on_changes(rules, self._edges_s, index, len(limits), inside_m3s)
            )
            limits.extend((limit, limit))

        if rules.least_m3s:
            least = hard("min_flow", penalties.LEAST_FLOW, rules.least_m3s)
            limits.append(replace(least, during=rules.least_m3s + least.cushion))
            if rules.least_margin_m3s:
                limits.append(replace(soft(least), during=rules.least_m3s + rules.least_margin_m3s))
        if rules.most_change_m3s < inf:
            most = hard("flow_change", penalties.FLOW_CHANGE, rules.most_change_m3s)
            if rules.change_margin_m3s:
                add_change(soft(most), rules.change_margin_m3s)
            add_change(most, most.cushion)
        if price := rules.cost_per_m3s:
            self.flow_changes.append(
                price_on_changes(rules, len(self._middles_s), index, len(limits))
            )
            limits += [
                Limit(key=("changes", rules.name), index=index, scale=scale, price=price)
            ] * 2

    def _output_limits(self, problem: Problem, outputs: Outputs, first: int) -> list[Limit]:
        hour = self._hour_cost

        def limit(
            key: tuple[str, str],
            g: int,
            hours: float,
            least: Sequence[float] | float = 0.0,
            scale: float = 1.0,
        ) -> Limit:
            price = hours * hour / scale
            return Limit(
                key=key,
                index=first + g,
                during=least,
                scale=scale,
                price=price,
                hint=price / tuning.OUTPUT_PRICE_OVER_HINT,
            )

        limits = [limit(("pressure", ""), g, penalties.PRESSURE) for g in outputs.pressure]
        if problem.pressure_margin_m:
            margin_m = problem.pressure_margin_m
            limits += [
                Limit(
                    key=("pressure_margin", ""),
                    index=first + g,
                    during=margin_m,
                    price=hour * penalties.PRESSURE_MARGIN,
                )
                for g in outputs.pressure
            ]
        limits += [
            limit(("velocity", ""), g, penalties.EQUIPMENT, scale=tuning.VELOCITY_SCALE_MS)
            for g in outputs.velocity
        ]
        for name, g in zip(problem.pumps, outputs.pump_flow, strict=True):
            price = penalties.EQUIPMENT * hour
            limits.append(
                Limit(key=("no_flow", name), index=first + g, during=0.0, price=price, hint=price)
            )
        limits += [
            Limit(
                key=("preferred_flow", name),
                index=first + g,
                during=least,
                price=penalties.PREFERRED_FLOW * hour,
            )
            for name, g, least in outputs.preferred_flows
        ]
        for cap, power, flow in zip(
            problem.stations, outputs.station_power, outputs.station_flow, strict=True
        ):
            first_cap = len(limits)
            if cap.power_kw and min(cap.power_kw.values) < inf:
                least, scale = (
                    -by_period(cap.power_kw, self._edges_s),
                    max(min(cap.power_kw.values), 1) / tuning.SCALES_IN_A_CAP,
                )
                limits.append(
                    limit(
                        ("station_power", cap.name),
                        power,
                        penalties.EQUIPMENT,
                        least.tolist(),
                        scale,
                    )
                )
            if cap.flow_m3s < inf:
                limits.append(
                    limit(
                        ("station_flow", cap.name),
                        flow,
                        penalties.EQUIPMENT,
                        -cap.flow_m3s,
                        cap.flow_m3s / tuning.SCALES_IN_A_CAP,
                    )
                )
            if cap.hard:
                limits[first_cap:] = [
                    replace(each, price=penalties.HARD_CAP * hour / each.scale, overriding=True)
                    for each in limits[first_cap:]
                ]
        for charge, g in zip(problem.peak_charges, outputs.peak, strict=True):
            billed = [any(a <= t < b for a, b in charge.spans_s) for t in self._middles_s]
            during = [
                -charge.paid_kw - _least_within(charge.solar_kw, a, b) if each else -inf
                for each, (a, b) in zip(billed, pairwise(self._edges_s), strict=True)
            ]
            limits.append(
                Limit(
                    key=("peak", charge.name),
                    index=first + g,
                    during=during,
                    scale=tuning.PEAK_SCALE_KW,
                    price=charge.price_per_kw,
                )
            )
        return limits


def _least_within(steps: Steps | None, start_s: float, end_s: float) -> float:
    if steps is None:
        return 0.0
    return min(steps.at(t) for t in (start_s, *steps.times_s) if start_s <= t < end_s)

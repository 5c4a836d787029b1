"""A tank's band, end band, levels asked for and margins, as limits on its volume."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf, nan

import numpy as np

from pumpwise.hydraulics.layout import TankInfo
from pumpwise.hydraulics.plant import Array
from pumpwise.planner import penalties, tuning
from pumpwise.planner.model.limit import Limit, by_period
from pumpwise.planner.model.scaling import CostScales
from pumpwise.planner.problem import TankRules


def tank_limits(
    i: int,
    tank: TankInfo,
    rules: TankRules,
    edges_s: Sequence[int],
    costs: CostScales,
    most_cushion_m: float,
) -> list[Limit]:
    """Return tank `i`'s limits. Hard ones lie up to `most_cushion_m` inside the true levels."""
    area = tank.area_m2
    top_m = tank.max_m - tuning.CLEARANCE_M
    # A tank that begins empty may stay so, as one that never takes part does.
    floor_m = min(tank.min_m + tuning.CLEARANCE_M, max(rules.level_m, tank.min_m))
    is_out = np.array([rules.is_out((a + b) / 2) for a, b in pairwise(edges_s)])

    def volumes(levels_m: Array, sign: int) -> list[float]:
        volumes_m3 = np.interp(np.clip(levels_m, floor_m, top_m), tank.curve_m, tank.curve_m3)
        return list(np.where(np.isnan(levels_m) | is_out, -inf, sign * volumes_m3))

    def hard(name: str, hours: float, sign: int, levels_m: Array, room_m: float) -> Limit:
        cushion_m = min(most_cushion_m, max(room_m, 0))
        least = volumes(levels_m + sign * cushion_m, sign)
        pinned = name not in ("tank_low", "tank_high")
        return Limit(
            key=(name, tank.name),
            index=i,
            sign=sign,
            during=-inf if pinned else least,
            at_end=least,
            cushion=cushion_m * area,
            scale=area,
            price=max(costs.hour / area, costs.water) * hours,
            hint=costs.water / tuning.WATER_COST_OVER_HINT,
        )

    def pins(points: Sequence[tuple[float, float]]) -> Array:
        return np.array(
            [max((m for t, m in points if round(t) == end), default=nan) for end in edges_s[1:]]
        )

    low_m, high_m = (
        np.maximum(by_period(rules.low_m, edges_s), floor_m),
        by_period(rules.high_m, edges_s),
    )
    least_m, most_m = rules.end_m
    limits = [
        hard("tank_low", penalties.TANK_LOW, 1, low_m, rules.level_m - low_m[0]),
        hard(
            "tank_high",
            penalties.TANK_HIGH,
            -1,
            high_m,
            high_m[0] - rules.level_m if high_m.max() < top_m else 0.0,
        ),
        hard(
            "tank_end_low",
            penalties.END_OF_HORIZON,
            1,
            pins([] if rules.out_s else [(edges_s[-1], least_m)]),
            (min(most_m, high_m[-1], top_m) - least_m) / 2,
        ),
    ]
    if most_m < top_m and not rules.out_s:
        limits.append(
            hard(
                "tank_end_high",
                penalties.END_OF_HORIZON,
                -1,
                pins([(edges_s[-1], most_m)]),
                (most_m - least_m) / 2,
            )
        )
    if rules.reach_m:
        limits.append(hard("tank_reach", penalties.END_OF_HORIZON, 1, pins(rules.reach_m), 0))
    for sign in (1, -1) if rules.drift_price else ():
        at_end = volumes(pins([(edges_s[-1], rules.level_m)]), sign)
        key, price = ("tank_drift", tank.name), rules.drift_price / area
        limits.append(Limit(key=key, index=i, sign=sign, at_end=at_end, scale=area, price=price))
    if rules.margin_m:
        under_m, over_m = (by_period(steps, edges_s) for steps in rules.margin_m)
        limits += [
            Limit(
                key=("tank_margin", tank.name),
                index=i,
                sign=sign,
                during=volumes(levels_m, sign),
                scale=area,
                price=price * costs.water,
            )
            for sign, levels_m, price in (
                (1, low_m + under_m, 1.0),
                (-1, high_m - over_m, penalties.TOP_MARGIN),
            )
        ]
    if rules.spare_m:
        limits.append(
            Limit(
                key=("tank_spare", tank.name),
                index=i,
                during=volumes(low_m + by_period(rules.spare_m, edges_s), 1),
                scale=area,
                price=penalties.SPARE_WATER * costs.water,
            )
        )
    return limits

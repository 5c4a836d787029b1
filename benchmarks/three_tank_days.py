"""Seeded days for examples/three_tanks, whose authors did not publish their demands.

Each zone follows a town's two-peaked day. Its total varies by 3 % from day to day and each hour
by 8 %; no hour exceeds 270 m3, and the three zones take about 9,200 m3 a day.
"""

import numpy as np

SHAPE = np.array(
    [45, 38, 35, 35, 42, 62, 98, 128, 138, 132, 130, 136,
     140, 130, 118, 112, 116, 130, 142, 136, 116, 96, 76, 58], dtype=float
)  # fmt: skip
DAILY_M3 = {"Zone1": 4200.0, "Zone2": 2700.0, "Zone3": 2300.0}
MOST_M3H = 270.0


def demands_m3h(seed: int) -> dict[str, list[float]]:
    rng = np.random.default_rng(seed)
    day = {}
    for zone, total_m3 in DAILY_M3.items():
        hours = SHAPE / SHAPE.sum() * total_m3 * rng.normal(1, 0.03) * rng.normal(1, 0.08, 24)
        day[zone] = np.minimum(hours, MOST_M3H).round().tolist()
    return day

"""Seeded days for examples/three_tanks, whose authors did not publish their demands.

Each zone follows a town's two-peaked day. Its total varies by 3 % from day to day and each hour
by 8 %; no hour exceeds 270 m3, and the three zones take about 9,200 m3 a day.
"""

from pathlib import Path

import numpy as np
import tomlkit

EXAMPLE = Path(__file__).parents[1] / "examples/three_tanks/site.toml"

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


def day_site(folder: Path, seed: int, loss_per_hour: float) -> Path:
    """The example with one day's demands and an hourly loss."""
    site = tomlkit.parse(EXAMPLE.read_text())
    for zone, hours in demands_m3h(seed).items():
        site["zones"][zone]["demand_m3h"] = hours
    for tank in site["tanks"].values():
        tank["loss_per_hour"] = loss_per_hour
    path = folder / "site.toml"
    path.write_text(tomlkit.dumps(site))
    return path

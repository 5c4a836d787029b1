"""Redraw pareto.svg from the trade-off example: python docs/images/pareto.py"""

import json
import subprocess
import sys
from pathlib import Path

from drawing import HEIGHT, INK, WATER, WIDTH, label, save

NETWORK = Path(__file__).parents[2] / "examples" / "pareto" / "hill.inp"
FLAGS = "--speed 0.8:1 --min-pressure 15 --points 12 --workers 1 --time-limit 600 --json"
PANELS = {
    "resilience": ("Resilience, %", range(80, 161, 20)),
    "storage_drift_m": ("Storage drift, m", range(6)),
}
COSTS = range(40, 121, 20)


def panel(answer: dict, key: str, left: int) -> list[str]:
    title, ticks = PANELS[key]

    def at(cost: float, value: float) -> tuple[float, float]:
        x = left + 60 + (WIDTH - 90) * (cost - COSTS[0]) / (COSTS[-1] - COSTS[0])
        y = HEIGHT - 65 - (HEIGHT - 120) * (value - ticks[0]) / (ticks[-1] - ticks[0])
        return round(x, 1), round(y, 1)

    middle = left + WIDTH / 2 + 15
    parts = [label(middle, 28, title), label(middle, HEIGHT - 14, "Cost of a day")]
    parts += [label(at(cost, 0)[0], HEIGHT - 40, str(cost)) for cost in COSTS]
    for tick in ticks:
        (x1, y), (x2, _) = at(COSTS[0], tick), at(COSTS[-1], tick)
        parts += [f'<path d="M{x1} {y}H{x2}" stroke="#d9dee3"/>', label(x1 - 8, y + 5, tick, "end")]
    for n, point in enumerate(answer["front"]):
        x, y = at(point["cost"], point[key])
        parts.append(f'<circle cx="{x}" cy="{y}" r="5" fill="{WATER}"/>')
        if n == answer["knee"]:
            parts.append(f'<circle cx="{x}" cy="{y}" r="10" fill="none" stroke="{INK}"/>')
            parts.append(label(x - 8, y - 14, "knee", "end"))
    return parts


def main() -> None:
    command = [sys.executable, "-m", "pumpwise", "pareto", NETWORK, *FLAGS.split()]
    answer = json.loads(subprocess.check_output(command))
    save("pareto.svg", [panel(answer, key, WIDTH * n) for n, key in enumerate(PANELS)])


if __name__ == "__main__":
    main()

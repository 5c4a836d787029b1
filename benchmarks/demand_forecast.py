"""Score `pumpwise forecast` on the Battle of Water Demand Forecasting's districts.

A ratio is the mean absolute error over that of repeating last week, averaged over districts.
The data are read here without Pumpwise, so that a misreading cannot flatter the score.
"""

import argparse
import csv
import subprocess
import sys
import time
from collections import defaultdict
from datetime import date, datetime, timedelta
from pathlib import Path
from statistics import fmean

PERIODS = {
    "tuning": (date(2021, 5, 1), date(2022, 7, 24)),
    "rolling": (date(2022, 10, 1), date(2023, 3, 31)),
}
CONTEST = (date(2022, 7, 25), date(2022, 10, 31), date(2023, 1, 16), date(2023, 3, 6))
TARGETS = {"rolling": 0.68, "contest": 0.763}

Flows = dict[str, dict[date, dict[datetime, float]]]


def parse(text: str) -> Flows:
    flows: Flows = defaultdict(lambda: defaultdict(dict))
    for row in csv.DictReader(text.splitlines()):
        when = datetime.fromisoformat(row.pop("time"))
        for district, cell in row.items():
            day = flows[district][when.date()]
            if cell:
                day[when] = float(cell)
    return flows


def last_week(days: dict[date, dict[datetime, float]], when: datetime) -> float:
    """The latest measured value at that weekday and clock hour."""
    for weeks in range(1, len(days) // 7 + 1):
        day = days.get(when.date() - timedelta(weeks=weeks), {})
        if same := [flow for then, flow in day.items() if then.hour == when.hour]:
            return fmean(same)
    raise ValueError(f"nothing to compare {when} with")


def score(name: str, groups: list[list[date]], measured: Flows, forecast: Flows) -> float:
    """Print the errors, which are averaged within each group of days and then over groups."""
    ours, naive = [], []
    for district, days in measured.items():
        hours = [[item for day in group for item in days[day].items()] for group in groups]
        made = forecast[district]
        ours.append(fmean(fmean(abs(made[t.date()][t] - q) for t, q in h) for h in hours if h))
        naive.append(fmean(fmean(abs(last_week(days, t) - q) for t, q in h) for h in hours if h))
    ratio = fmean(a / b for a, b in zip(ours, naive, strict=True))
    for label, errors, value in (("last week", naive, 1), ("Pumpwise", ours, ratio)):
        print(f"| {name}: {label} | {' | '.join(f'{e:.3f}' for e in errors)} | {value:.4f} |")
    return ratio


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder with bwdf_inflow.csv")
    parser.add_argument("--country", default="IT", help='as for the command; "" for no holidays')
    args = parser.parse_args()
    path = args.folder / "bwdf_inflow.csv"
    command = [sys.executable, "-m", "pumpwise", "forecast", str(path), "--country", args.country]
    command += ["--timezone", "Europe/Rome", "--from", str(PERIODS["tuning"][0])]
    started = time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(f"The command took {time.perf_counter() - started:.1f} s.\n")
    measured, forecast = parse(path.read_text()), parse(output)
    print(f"| MAE, L/s | {' | '.join(measured)} | ratio |\n{'|---' * (len(measured) + 2)}|")
    groups = {
        name: [[first + timedelta(n) for n in range((last - first).days + 1)]]
        for name, (first, last) in PERIODS.items()
    } | {"contest": [[monday] for monday in CONTEST]}
    ratios = {name: score(name, days, measured, forecast) for name, days in groups.items()}
    return int(any(ratios[name] >= target for name, target in TARGETS.items()))


if __name__ == "__main__":
    sys.exit(main())

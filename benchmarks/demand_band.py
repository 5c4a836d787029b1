"""Check the error band's coverage on real flows, asking for an outlook every hour as a daemon does.

The forecaster is given the flows before the period; the band starts from its prior.
"""

import argparse
import json
import time
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pumpwise.config.demand import DemandSettings
from pumpwise.demand.outlook import Demand
from pumpwise.demand.series import Series, read_series
from pumpwise.steps import Steps

TZ = ZoneInfo("Europe/Rome")
LEADS_H = (1, 2, 6, 24)


def check(name: str, series: Series, first_s: float, days: int) -> None:
    settings = DemandSettings(holidays=("IT",))
    demand = Demand(settings, TZ, [name])
    past = series.ends_s <= first_s
    started = time.process_time()
    demand.seed(name, Series(series.starts_s[past], series.ends_s[past], series.flows[past]))
    seed_s = time.process_time() - started
    edges_s = first_s + 3600 * np.arange((days + 1) * 24 + 1)
    flows_m3s, usual_m3s = series.means(edges_s), float(np.nanmean(series.flows[past]))
    errors_m3, bands_m3, costs_s = [], [], []
    for hour, now_s in enumerate(edges_s[: days * 24].tolist()):
        started = time.process_time()
        outlook = demand.outlook(name, now_s, 86400, Steps.constant(usual_m3s))
        asked = time.process_time()
        demand.observe(name, now_s, now_s + 3600, float(flows_m3s[hour]))
        costs_s.append((asked - started, time.process_time() - asked))
        made_m3s = [outlook.flow_m3s.at(ahead * 3600) for ahead in range(24)]
        out_m3 = np.cumsum(flows_m3s[hour : hour + 24] - made_m3s) * 3600
        errors_m3.append([abs(out_m3[lead - 1]) for lead in LEADS_H])
        bands_m3.append([outlook.error_m3(lead * 3600) for lead in LEADS_H])
    covered = np.less_equal(errors_m3, bands_m3).sum(axis=0) / np.isfinite(errors_m3).sum(axis=0)
    widths = np.median(bands_m3, axis=0) / (usual_m3s * 3600 * np.array(LEADS_H))
    cells = [f"{share:.1%} ({width:.0%})" for share, width in zip(covered, widths, strict=True)]
    outlook_s, observe_s = np.transpose(costs_s)
    cells += [f"{outlook_s.mean() * 1e3:.1f}", f"{observe_s.max() * 1e3:.1f}", f"{seed_s:.2f}"]
    print(f"| {name} | {' | '.join(cells)} | {len(json.dumps(demand.dump())) // 1000} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder with bwdf_inflow.csv")
    parser.add_argument("--from", dest="first", type=date.fromisoformat, default="2022-10-01")
    parser.add_argument("--days", type=int, default=182)
    args = parser.parse_args()
    first_s = datetime.combine(args.first, datetime.min.time(), TZ).timestamp()
    print("Share of errors within the 95 % band (its median half-width, of the usual volume).\n")
    leads = " | ".join(f"{lead} h" for lead in LEADS_H)
    print(f"| District | {leads} | outlook, ms | slowest observe, ms | start, s | state, kB |")
    print("|---" * (len(LEADS_H) + 5) + "|")
    for name, series in read_series(args.folder / "bwdf_inflow.csv", TZ).columns.items():
        check(name, series.scaled(1e-3), first_s, args.days)


if __name__ == "__main__":
    main()

"""Check real price files against their known values: python benchmarks/price_files.py FOLDER"""

import sys
from collections.abc import Iterator
from datetime import datetime
from math import isclose
from pathlib import Path
from zoneinfo import ZoneInfo

from pumpwise.config.site import Site
from pumpwise.config.tariff import DynamicPrices, Tariff
from pumpwise.tariffs.building import build_meter
from pumpwise.tariffs.files import read_prices

DENMARK, NORD_POOL = "entsoe_dk2_2025.csv", "nordpool_se3_2024-11-05.json"
GERMANY = "entsoe_delu_2025-03-18.csv"
PERIODS = {DENMARK: 2567, GERMANY: 96, NORD_POOL: 24}
PER_MWH = {
    DENMARK: {"2025-03-30T00:30Z": 7.47, "2025-03-30T01:00Z": 4.34, "2025-04-12T12:30Z": -19.62},
    GERMANY: {"2025-03-17T23:00Z": 92.2, "2025-03-18T11:20Z": -1.46, "2025-03-18T17:00Z": 170.91},
    NORD_POOL: {"2024-11-04T23:00Z": 21.54, "2024-11-05T16:30Z": 215.86},
}
URDB = {  # per kWh, and per kW in the demand period
    "2025-07-15T14:00-07:00": (0.16490, 9.70),
    "2025-01-15T03:00-08:00": (0.14297, 0),
    "2025-07-19T14:00-07:00": (0.15963, 0),
}
Check = tuple[str, float, float]  # what, found, known


def seconds(when: str) -> float:
    return datetime.fromisoformat(when).timestamp()


def market_checks(folder: Path) -> Iterator[Check]:
    for name, known in PER_MWH.items():
        series = read_prices(folder / name, ZoneInfo("UTC"), DynamicPrices(file=folder / name))
        yield f"{name} periods", len(series.periods), PERIODS[name]
        yield f"{name} gaps", len(series.gaps()), 0
        for when, price in known.items():
            yield f"{name} {when}", 1000 * (series.at(seconds(when)) or 0), price
        if name == DENMARK:
            yield f"{name} negative hours", sum(p.value < 0 for p in series.periods), 50
            first_s, last_s = seconds("2025-03-30T00:00+01:00"), seconds("2025-03-31T00:00+02:00")
            yield f"{name} 30 March", sum(first_s <= p.start_s < last_s for p in series.periods), 23
        if name == NORD_POOL:
            yield f"{name} mean", round(1000 * series.mean, 2), 77.38


def urdb_checks(folder: Path) -> Iterator[Check]:
    tariff = Tariff(urdb=folder / "urdb_ladwp_a3.json")
    meter = build_meter(Site(version=1, timezone="America/Los_Angeles"), "urdb", tariff, ())
    *by_period, flat = meter.charges
    for when, (per_kwh, per_kw) in URDB.items():
        time_s = seconds(when)
        yield f"URDB {when} per kWh", meter.prices(time_s, time_s + 1).at(0), per_kwh
        found = sum(c.price_per_kw(when[:7]) for c in by_period if c.counts_at(time_s))
        yield f"URDB {when} per kW", found, per_kw
    yield "URDB flat demand", flat.price_per_kw("2025-07"), 8.851
    yield "URDB ratchet", flat.terms.ratchet, 0
    yield "URDB fixed", meter.fixed_per_month, 75


def main(folder: Path) -> int:
    checks = [*market_checks(folder), *urdb_checks(folder)]
    right = [isclose(found, known) for _, found, known in checks]
    for (what, found, known), same in zip(checks, right, strict=True):
        print(f"{what:52} {found:10g} {known:10g} {'ok' if same else 'WRONG'}")
    print(f"{sum(right)} of {len(right)} values reproduced")
    return 0 if all(right) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)

"""A made-up town's demand, whose true value is known at every hour."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

ROME = ZoneInfo("Europe/Rome")
HOUR = 3600
DAY = 24 * HOUR


def at(text, tz=ROME):
    """A local time as UTC seconds."""
    return int(datetime.fromisoformat(text).replace(tzinfo=tz).timestamp())


def town(time_s, tz=ROME, holidays=()):
    """About 20 units, with a morning peak that comes three hours later on days off."""
    local = datetime.fromtimestamp(time_s, tz)
    peak = 10 if local.weekday() >= 5 or local.date() in holidays else 7
    morning, evening = (np.exp(-((local.hour - hour) ** 2) / 6) for hour in (peak, 19))
    return float(12 + 25 * morning + 15 * evening)


def noisy(flow=town, share=0.03, seed=1):
    rng = np.random.default_rng(seed)
    return lambda time_s: flow(time_s) * (1 + share * rng.standard_normal())


def write_flows(path, times_s, tz=ROME, **columns):
    """A clean demand file. Each column is a function of time; None leaves a cell empty."""
    lines = [",".join(["time", *columns])]
    for time_s in times_s:
        flows = (flow(time_s) for flow in columns.values())
        cells = ("" if flow is None else f"{flow:.4f}" for flow in flows)
        lines.append(",".join([datetime.fromtimestamp(time_s, tz).isoformat(), *cells]))
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path

import random
from datetime import timedelta

import pytest
from pytest import approx

from pumpwise.steps import Steps
from pumpwise.tariffs.bill import bill
from pumpwise.tariffs.peaks import Peaks, month_peaks_kw, record_power
from tests.support.tariffs import at, meters_of

TARIFF = """price = 1
windows.peak.hours = "18:00-21:00"
demand_charges.peak = { price_per_kw = 10, during = "peak", ratchet = 0.5 }
"""


@pytest.fixture
def meters(tmp_path):
    return meters_of(tmp_path, TARIFF)


def recorded(meters, *readings):
    peaks = Peaks()
    for when, power_kw in readings:
        peaks = record_power(meters, peaks, at(f"2025-{when}Z"), {"A": power_kw})
    return peaks


def test_the_tracker_agrees_with_the_bill_through_restarts_and_a_months_end(meters):
    rng, start = random.Random(1), at("2025-06-29T17:03:20Z")
    peaks, points, time_s = Peaks(), [], 0
    while time_s < 4 * 86400:
        time_s += rng.choice((1, 60, 333, 900))
        points.append((time_s, rng.uniform(0, 100)))
        peaks = record_power(meters, peaks, start + timedelta(seconds=time_s), {"A": points[-1][1]})
        peaks = Peaks.model_validate_json(peaks.model_dump_json())
    lines = bill(meters, start, time_s, {"A": Steps.of([(0, 0), *points])}).lines
    billed = {line.month: line.power_kw for line in lines if line.charge}
    assert len(billed) == 2
    assert peaks.of("tariff", "peak") == approx(billed)


@pytest.mark.parametrize("after", ["06-02T20:00", "06-01T18:00"])
def test_nothing_is_assumed_about_an_outage_or_a_clock_set_back(meters, after):
    peaks = recorded(meters, ("06-02T18:00", 90), ("06-02T18:05", 90), (after, 0))
    assert month_peaks_kw(meters, peaks, at("2025-06-03T00:00Z")) == {"tariff": {"peak": 30}}


def test_a_reading_that_is_no_number_does_not_spoil_the_record(meters):
    peaks = recorded(meters, ("06-02T18:00", float("nan")), ("06-02T18:05", 9), ("06-02T18:10", 0))
    assert peaks.of("tariff", "peak") == {"2025-06": approx(3)}

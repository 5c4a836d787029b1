import pytest
from pytest import approx

from pumpwise.errors import InputError
from pumpwise.planner.pricing import peak_charges, pump_prices
from pumpwise.steps import Steps
from pumpwise.tariffs.peaks import Peaks
from tests.support.tariffs import DAY_S, at, layout_of, site_of, write_hourly

PEAK = '[tariff]\nprice = 0.1\nwindows.peak = { hours = "18:00-21:00", price = 0.3 }\n'
JUNE = at("2025-06-01T00:00Z")


def charges(tmp_path, terms, start, peaks=None):
    site = site_of(tmp_path, f"{PEAK}[tariff.demand_charges.d]\nprice_per_kw = 30\n{terms}")
    return peak_charges(site, layout_of(), start, DAY_S, peaks)


def test_every_pump_is_priced_from_the_start(tmp_path):
    site = site_of(tmp_path, PEAK, "Asia/Kathmandu")
    prices = pump_prices(site, layout_of(), at("2025-06-01T17:59:30+05:45"), 7 * 3600)
    assert prices == dict.fromkeys("AB", Steps((0, 30, 10830), (0.1, 0.3, 0.1)))


def test_the_networks_prices_follow_its_clock_and_pattern_start(tmp_path):
    layout = layout_of((1, 2, 3), pattern_start_s=3600, clock_start_s=7 * 3600)
    prices = pump_prices(site_of(tmp_path, ""), layout, at("2025-06-02T07:30Z"), 7200)
    assert prices["A"] == Steps((0, 1800, 5400), (2, 3, 1))


@pytest.mark.parametrize("toml", ["", 'meters.m.price = 1\npumps.A.meter = "m"\n[pumps.B]'])
def test_a_pump_with_no_price_is_refused(tmp_path, toml):
    with pytest.raises(InputError, match="has no price"):
        pump_prices(site_of(tmp_path, toml), layout_of(), JUNE, DAY_S)


def test_a_fallback_is_logged(tmp_path, caplog):
    write_hourly(tmp_path / "p.csv", "2024-01-01T00:00Z", [0.1, 0.3])
    prices = pump_prices(site_of(tmp_path, 'tariff.dynamic.file = "p.csv"'), layout_of(), JUNE, 60)
    assert prices["A"].values == approx((0.2,))
    assert "0.2 is used" in caplog.text


@pytest.mark.parametrize(
    ("day", "seen_from", "price"), [(1, 1, 1), (10, 1, 10), (30, 1, 30), (21, 21, 3)]
)
def test_a_raise_weighs_more_as_more_of_the_month_is_seen(tmp_path, day, seen_from, price):
    peaks = Peaks(
        since_s=JUNE.replace(day=seen_from).timestamp(),
        months_kw={"tariff": {"d": {"2025-06": 70}}},
    )
    (charge,) = charges(tmp_path, 'during = "peak"', JUNE.replace(day=day), peaks)
    assert (charge.pumps, charge.spans_s) == (("A", "B"), ((18 * 3600, 21 * 3600),))
    assert (charge.paid_kw, charge.price_per_kw) == (70, approx(price))


def test_a_plan_across_the_months_end_pays_for_each_month(tmp_path):
    terms = 'ratchet = 0.5\npast_peaks_kw = { "2025-05" = 80 }'
    may, june = charges(tmp_path, terms, at("2025-05-31T00:50Z"))
    assert (may.spans_s, may.paid_kw, may.price_per_kw) == (((0, 83400),), 80, 30)
    assert (june.spans_s, june.paid_kw, june.price_per_kw) == (((83400, DAY_S),), 40, approx(1))


def test_an_overrun_is_charged_in_full(tmp_path):
    found = charges(tmp_path, "contracted_kw = 100", JUNE)
    assert [(c.paid_kw, c.price_per_kw) for c in found] == [(100, 1), (approx(102.5), 60)]

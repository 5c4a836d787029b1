import pytest
from pytest import approx

from pumpwise.errors import InputError
from tests.support.tariffs import DAY_S, at, meters_of, price_at, write_hourly

START = "2025-03-29T00:00+01:00"
DAY = [hour / 100 - 0.02 for hour in range(24)]
FILE = 'dynamic.file = "p.csv"\n'


def test_market_prices_add_to_the_windows_and_may_be_negative(tmp_path):
    write_hourly(tmp_path / "p.csv", START, DAY)
    meters = meters_of(tmp_path, FILE + "dynamic.factor = 2\nprice = 0.01")
    assert price_at(meters, START) == approx(-0.03)
    assert meters.warnings(at(START), DAY_S) == ()


@pytest.mark.parametrize(("setting", "last_resort"), [("", 0.095), ("fallback_price = 0.5", 0.5)])
def test_when_prices_run_out(tmp_path, setting, last_resort):
    write_hourly(tmp_path / "p.csv", START, DAY)
    tariff = f'[tariff.dynamic]\nfile = "p.csv"\nrepeat_days = 2\n{setting}'
    meters = meters_of(tmp_path, tariff, "Europe/Berlin")
    assert price_at(meters, "2025-03-31T18:00+02:00") == approx(DAY[18])  # past a clock change
    assert price_at(meters, "2025-04-01T18:00+02:00") == approx(last_resort)
    repeated, fixed = meters.warnings(at(START), 4 * DAY_S)
    assert "from 2025-03-30 00:00, so those of the same time on an earlier day" in repeated
    assert f"from 2025-04-01 00:00, so {last_resort} is used" in fixed


def test_a_changed_file_is_read_again_and_earlier_days_are_kept(tmp_path):
    write_hourly(tmp_path / "p.csv", START, DAY)
    meters = meters_of(tmp_path, FILE)
    assert not meters.refresh()
    write_hourly(tmp_path / "p.csv", "2025-03-29T23:00+01:00", [0.7, 0.8])
    assert meters.refresh()
    assert price_at(meters, START) == DAY[0]
    assert price_at(meters, "2025-03-29T23:00+01:00") == 0.7


@pytest.mark.parametrize(
    ("values", "cause"),
    [([0, 0], "every price is zero"), ([1, "x"], "not a number"), (None, "cannot be read")],
)
def test_a_bad_update_is_refused_and_reported_until_it_is_mended(tmp_path, values, cause):
    path = tmp_path / "p.csv"
    write_hourly(path, START, DAY)
    meters = meters_of(tmp_path, FILE)
    path.unlink()
    if values:
        write_hourly(path, START, values)
    for _ in range(2):
        assert not meters.refresh()
        assert cause in meters.warnings(at(START), DAY_S)[0]
    assert price_at(meters, START) == DAY[0]
    write_hourly(path, START, DAY)
    meters.refresh()
    assert meters.warnings(at(START), DAY_S) == ()


def test_prices_from_tags(tmp_path):
    meters = meters_of(tmp_path, "dynamic.fallback_price = 0.3")
    assert price_at(meters, START) == 0.3
    assert "none at present, so 0.3 is used" in meters.warnings(at(START), 900)[0]
    offer = "tariff", at(START).timestamp(), 900, [0.1, 0, -0.1, 0, 0]
    assert meters.offer_prices(*offer)
    assert not meters.offer_prices(*offer)
    prices = [price_at(meters, f"2025-03-29T00:{minute:02}+01:00") for minute in (0, 15, 30, 45)]
    assert prices == [0.1, 0, -0.1, 0.3]  # the zeros at the end are slots not yet filled


@pytest.mark.parametrize(
    ("start_s", "step_s", "values", "cause"),
    [
        (0, 900, [0.1], "The start"),
        (1.7e9, 0, [0.1], "The step"),
        (1.7e9, 900, [0, 0], "every price is zero"),
        (1.7e9, 900, [], "every price is zero"),
        (1.7e9, 900, [0.1, float("nan")], "nan per kWh"),
        (1.7e9, 900, [-4.95e32], "limit of 20"),
    ],
)
def test_bad_tags_are_refused(tmp_path, start_s, step_s, values, cause):
    meters = meters_of(tmp_path, "dynamic.fallback_price = 0.3")
    assert not meters.offer_prices("tariff", start_s, step_s, values)
    assert cause in meters.warnings(at(START), 900)[0]


def test_a_plan_whose_prices_are_next_to_nothing_is_reported(tmp_path):
    write_hourly(tmp_path / "p.csv", START, DAY, "EUR/MWh")
    assert "zero or nearly so" in meters_of(tmp_path, FILE).warnings(at(START), DAY_S)[0]


def test_carbon(tmp_path):
    tariff = "price = 0.1\n[tariff.carbon]\nprice_per_tonne = 50\ng_per_kwh = 200\n"
    constant = meters_of(tmp_path, tariff)
    assert price_at(constant, START) == approx(0.11)
    assert constant.warnings(at(START), DAY_S) == ()
    write_hourly(tmp_path / "c.csv", START, [400, 600], "gCO2/kWh")
    meters = meters_of(tmp_path, tariff + 'file = "c.csv"')
    assert price_at(meters, START) == approx(0.12)
    assert price_at(meters, "2025-03-29T02:00+01:00") == approx(0.11)
    write_hourly(tmp_path / "c.csv", START, [0.4, 0.6], "intensity")
    with pytest.raises(InputError, match="cannot be g/kWh"):
        meters_of(tmp_path, tariff + 'file = "c.csv"')

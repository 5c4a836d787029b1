import pytest

from pumpwise.errors import InputError
from tests.support.tariffs import meters_of, price_at

TARIFF = """price = 1
holidays = ["BR", 2025-01-23, "07-09"]
windows.night = { hours = "22:15-05:45", price = 2 }
windows.peak = { hours = ["08:00-09:00", "18:00-23:00"], days = "mon-fri", price = 3 }
windows.wet = { season = "12-01 to 02-28", days = ["sat-sun", "holiday"], price = 4 }
"""


@pytest.mark.parametrize(
    ("local", "price"),
    [
        ("2025-06-02T05:44", 2),
        ("2025-06-02T05:45", 1),
        ("2025-06-02T08:30", 3),
        ("2025-06-02T22:30", 3),  # the later window wins
        ("2025-06-07T22:14", 1),
        ("2025-06-07T22:15", 2),
        ("2025-03-03T19:00", 3),  # Carnival Monday is a working day
        ("2025-03-04T19:00", 1),
        ("2025-04-18T19:00", 1),
        ("2025-07-09T19:00", 1),
        ("2025-01-23T19:00", 4),
        ("2025-12-06T12:00", 4),
        ("2025-11-30T12:00", 1),
    ],
)
def test_price_by_hour_day_season_and_holiday(tmp_path, local, price):
    assert price_at(meters_of(tmp_path, TARIFF, "America/Sao_Paulo"), f"{local}-03:00") == price


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        ("", "no base price"),
        ("price = 0", "every price is zero"),
        ('price = 1\nwindows.a = { hours = "18:10-19:00", price = 2 }', ":00, :15"),
        ('price = 1\nwindows.a = { days = "weekday", price = 2 }', "mon-fri"),
        ('price = 1\nwindows.a = { season = "06-31 to 07-01", price = 2 }', '"06-31"'),
        ('price = 1\nwindows.a.hours = "18:00-19:00"', "has no price"),
        ('price = 1\ndemand_charges.a = { price_per_kw = 1, during = "x" }', 'no window "x"'),
        ('price = 1\nflags = { "2025-06" = "red" }', 'no flag "red"'),
        ('price = 1\nflags = { "2025-6" = "red1" }', "not a month"),
        ('price = 1\nholidays = "XX"', "no holidays are known"),
        ('price = 1\ndevice = "plc"', "fallback_price"),
        ("dynamic.factor = 2", "give a file"),
        ('dynamic.file = "gone.csv"', "cannot be read"),
        ("price = 1\n[meters.tariff]\nprice = 2", "name is taken"),
        ('price = 1\ncurrency = "R$"\n[meters.b]\nprice = 2\ncurrency = "$"', "one currency"),
    ],
)
def test_a_bad_tariff_is_refused(tmp_path, tariff, message):
    with pytest.raises(InputError, match=message):
        meters_of(tmp_path, tariff)

from datetime import date, datetime
from functools import partial

import numpy as np
import pytest

from pumpwise.demand.forecaster import Forecaster
from tests.support.flows import DAY, HOUR, ROME, at, noisy, town

START = at("2024-01-08")  # a Monday


def taught(flow, end_s, start_s=START, holidays=()):
    forecaster = Forecaster(ROME, holidays)
    for hour_s in range(start_s, end_s, HOUR):
        if (value := flow(hour_s)) is not None:
            forecaster.learn(hour_s, value)
    return forecaster


def error(forecaster, start_s, hours=24, truth=town):
    """The mean absolute error, as a share of the mean flow."""
    hours_s = range(start_s, start_s + hours * HOUR, HOUR)
    true = np.array([truth(t) for t in hours_s])
    return abs(forecaster.predict(hours_s) - true).mean() / true.mean()


def spoilt(first_s, last_s, value):
    flow = noisy()
    return lambda t: value if first_s <= t < last_s else flow(t)


def test_the_week_ahead_is_closer_to_the_truth_than_the_measurements_were():
    now = START + 42 * DAY
    assert error(taught(noisy(share=0.05), now), now, 168) < 0.025  # they are 4 % out


def test_one_day_is_enough_to_start():
    assert not taught(town, START + 12 * HOUR).ready
    assert error(taught(town, START + DAY), START + DAY) < 0.03


def test_the_first_day_is_used_whole():
    forecaster = taught(lambda t: town(t) if t != START else None, START + DAY)
    assert forecaster.predict([START + DAY]) == pytest.approx([12], rel=0.05)


def test_one_weekend_teaches_the_next():
    saturday = START + 12 * DAY
    assert error(taught(noisy(), saturday), saturday, 48) < 0.08  # a workday is 23 % out


def test_a_meter_that_is_read_by_day_only_starts_too():
    flow = lambda t: town(t) if 6 <= datetime.fromtimestamp(t, ROME).hour < 18 else None  # noqa: E731
    now = START + 10 * DAY
    assert error(taught(flow, now), now + 6 * HOUR, 12) < 0.05


@pytest.mark.parametrize("day", ["2024-03-31", "2024-04-01", "2024-10-27", "2024-10-28"])
def test_the_peaks_keep_their_clock_time_when_the_clocks_change(day):
    assert error(taught(town, at(day), at(day) - 30 * DAY), at(day), 25) < 0.015


def test_a_holiday_is_forecast_like_a_sunday():
    holidays = {date(2024, 2, 14)}
    now = at("2024-02-14")
    truth = partial(town, holidays=holidays)
    assert error(taught(noisy(), now, holidays=holidays), now, truth=truth) < 0.04
    assert error(taught(noisy(), now), now, truth=truth) > 0.15


@pytest.mark.parametrize("value", [100, 0, -9999, 65535, 1e12])
@pytest.mark.parametrize("hour", [3, 24 * 30 - 14, 24 * 30 - 1])
def test_a_wild_hour_hardly_moves_the_forecast(value, hour):
    now, wild_s = START + 30 * DAY, START + hour * HOUR
    assert error(taught(spoilt(wild_s, wild_s + HOUR, value), now), now) < 0.05


@pytest.mark.parametrize("value", [None, 0, 17, 65535])
@pytest.mark.parametrize("days", [3, 20])
def test_days_of_a_silent_or_frozen_meter_are_not_learnt(value, days):
    now = START + (28 + days) * DAY
    assert error(taught(spoilt(now - days * DAY, now, value), now), now) < 0.03


def test_a_meter_frozen_for_a_month_leaves_it_stale():
    now = START + 45 * DAY
    assert taught(spoilt(START + 14 * DAY, now, 17), now).stale(now)
    assert not taught(spoilt(START + 20 * DAY, now, 17), now).stale(now)


@pytest.mark.parametrize(("factor", "limit"), [(0.5, 0.1), (1.5, 0.1), (3.6, 0.25), (1000, 0.1)])
def test_a_lasting_change_is_followed_within_days(factor, limit):
    change_s, now = START + 28 * DAY, START + 38 * DAY
    truth = lambda t: town(t) * (factor if t >= change_s else 1)  # noqa: E731
    assert error(taught(noisy(truth), now), now, truth=truth) < limit


@pytest.mark.parametrize("idle", [0, 0.5])
@pytest.mark.parametrize("first_day", [0, 5])
def test_a_works_that_shuts_at_night_and_at_weekends(idle, first_day):
    def works(time_s):
        local = datetime.fromtimestamp(time_s, ROME)
        return 50 if local.weekday() < 5 and 8 <= local.hour < 17 else idle

    now = START + 56 * DAY
    forecaster = taught(noisy(works), now, START + first_day * DAY)
    assert error(forecaster, now, 168, works) < 0.1
    assert min(forecaster.predict(range(now, now + 7 * DAY, HOUR))) >= 0


def test_a_burst_this_morning_raises_the_rest_of_the_day():
    burst_s, now = START + 30 * DAY + 3 * HOUR, START + 30 * DAY + 9 * HOUR
    flow = noisy()
    forecaster = taught(lambda t: flow(t) + 10 * (t >= burst_s), now)
    hours_s = range(now, now + 6 * HOUR, HOUR)
    extra = np.array(forecaster.predict(hours_s)) - [town(t) for t in hours_s]
    assert extra.min() > 2 and extra.max() < 11


def test_a_meter_that_died_this_morning_does_not_empty_the_forecast():
    now = START + 30 * DAY + 9 * HOUR
    assert error(taught(spoilt(now - 6 * HOUR, now, 0), now), now, 12) < 0.15


def test_forecasting_changes_nothing():
    now = START + 10 * DAY + 5 * HOUR
    forecaster = taught(noisy(), now)
    hours_s = range(now, now + 3 * DAY, HOUR)
    first = forecaster.predict(hours_s)
    assert forecaster.predict(hours_s) == first


def test_the_unit_of_flow_does_not_matter():
    now = START + 20 * DAY + 5 * HOUR
    hours_s, flow = range(now, now + DAY, HOUR), noisy()
    small = taught(lambda t: flow(t) * 1e-6, now).predict(hours_s)
    assert np.array(small) * 1e6 == pytest.approx(taught(noisy(), now).predict(hours_s))


@pytest.mark.parametrize("jump_s", [-3 * HOUR, -20 * DAY, 3000 * DAY])
def test_it_carries_on_after_the_clock_was_wrong(jump_s):
    now = START + 28 * DAY + 12 * HOUR
    forecaster = taught(noisy(), now)
    for hour_s in (now + jump_s, now + HOUR):
        forecaster.learn(hour_s, town(hour_s))
    assert error(forecaster, now + 2 * HOUR) < 0.03

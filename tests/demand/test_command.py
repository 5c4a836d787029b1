import csv
import io
from datetime import date, datetime
from functools import partial

import pytest

from pumpwise.cli.main import main
from tests.support.flows import DAY, HOUR, ROME, at, noisy, town, write_flows

END = at("2024-02-07")


@pytest.fixture
def forecast(tmp_path, capsys):
    """Writes the columns to a file and runs the command. Gives its rows and its messages."""

    def run(times_s, flags="", status=0, **columns):
        path = write_flows(tmp_path / "flows.csv", times_s, **(columns or {"a": town}))
        assert main(["forecast", str(path), "--timezone", "Europe/Rome", *flags.split()]) == status
        out, err = capsys.readouterr()
        return list(csv.DictReader(out.splitlines())), err

    return run


def worst(rows, truth=town):
    times_s = [datetime.fromisoformat(row["time"]).timestamp() for row in rows]
    return max(abs(float(row["a"]) / truth(t) - 1) for row, t in zip(rows, times_s, strict=True))


def test_the_next_24_hours_in_the_files_columns(forecast):
    end_s = END + 10 * HOUR
    rows, err = forecast(range(END - 21 * DAY, end_s, HOUR), a=town, b=lambda _: 0.0123)
    assert (list(rows[0]), len(rows), err) == (["time", "a", "b"], 24, "")
    assert rows[0]["time"] == "2024-02-07T10:00:00+01:00"
    assert worst(rows) < 0.03
    assert {row["b"] for row in rows} == {"0.012300"}


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_has_a_row_for_each_of_its_hours(forecast, day, hours):
    rows, _ = forecast(range(at(day) - 21 * DAY, at(day), HOUR), f"--from {day} --to {day}")
    assert len({row["time"] for row in rows}) == len(rows) == hours
    assert worst(rows) < 0.08


@pytest.mark.parametrize("step_s", [900, HOUR, 3 * HOUR])
@pytest.mark.parametrize("days_before", [2, 16])
def test_no_forecast_depends_on_its_own_day_or_a_later_one(forecast, step_s, days_before):
    past, flags = range(END - days_before * DAY, END, step_s), "--from 2024-02-06 --to 2024-02-08"
    flow = noisy()
    known = {t: None if t == END - step_s else flow(t) for t in past}  # a gap invites a peek
    cut, _ = forecast(past, flags, a=known.get)
    futures = [(step_s, town), (step_s, lambda _: 1e6), (300, lambda t: 3 * town(t))]
    per_day = len(cut) // 3
    for future_step_s, future in futures:
        later = {t: future(t) for t in range(END, END + 4 * DAY, future_step_s)}
        rows, _ = forecast([*known, *later], flags, a=(known | later).get)
        assert rows[: 2 * per_day] == cut[: 2 * per_day]
    assert rows[2 * per_day :] != cut[2 * per_day :]  # but the day after has learnt from it


def test_a_day_is_forecast_alike_alone_in_a_range_and_as_the_next_24_hours(forecast):
    first_s = END - 15 * DAY
    coming, _ = forecast(range(first_s, END, HOUR), a=noisy())
    ranged, _ = forecast(range(first_s, END + DAY, HOUR), "--from 2024-02-01", a=noisy())
    assert len(ranged) == 7 * 24 and ranged[-24:] == coming


def test_quarter_hours_are_forecast_as_quarter_hours(forecast):
    def flushing(time_s):
        local = datetime.fromtimestamp(time_s, ROME)
        return town(time_s) + 8 * ((local.hour, local.minute) == (3, 15))

    rows, _ = forecast(range(END - 21 * DAY, END + 2700, 900), a=flushing)
    assert (len(rows), rows[0]["time"]) == (96, "2024-02-07T00:45:00+01:00")
    assert worst(rows, flushing) < 0.03


def test_daily_means_give_a_flat_day(forecast):
    rows, _ = forecast(range(END - 21 * DAY, END, DAY), a=noisy(lambda _: 20))
    assert len(rows) == 24 and worst(rows, lambda _: 20) < 0.05


@pytest.mark.parametrize("flags", ["--country it", "--holiday 04-25"])
def test_holidays_come_from_the_flags(forecast, flags):
    day_s = at("2024-04-25")
    rows, _ = forecast(range(day_s - 20 * DAY, day_s, HOUR), flags)
    assert worst(rows, partial(town, holidays={date(2024, 4, 25)})) < 0.25


def test_weak_forecasts_are_pointed_out(forecast):
    rows, err = forecast(
        range(END - 40 * DAY, END, HOUR),
        new=lambda t: 5 if t > END - 4 * HOUR else None,
        empty=lambda _: None,
        old=lambda t: town(t) if t < END - 30 * DAY else None,
    )
    assert (rows[0]["new"], rows[0]["empty"]) == ("5.0000", "")
    for line, words in zip(err.splitlines(), ("flat", "left empty", "28 days old"), strict=True):
        assert words in line


def test_headings_are_printed_in_utf8_whatever_the_locale(forecast, monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", out)
    forecast(range(END - 2 * DAY, END, HOUR), Città=town)
    assert out.buffer.getvalue().decode().startswith("time,Città\n")


def test_a_heading_is_not_printed_as_a_formula(forecast):
    rows, _ = forecast(range(END - 2 * DAY, END, HOUR), **{"=A1": town})
    assert list(rows[0]) == ["time", "'=A1"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--timezone Rome", "not a time zone"),
        ("--country XX", 'no holidays are known for "XX"'),
        ("--holiday 31-12", "--holiday"),
        ("--to 2024-02-06", "--to needs --from"),
        ("--from 2024-02-06 --to 2024-02-05", "--from is after --to"),
        ("--from 2024-02-06 --to 2124-02-06", "over 30 years"),
        ("--from 2024-01-01 --to 2024-01-02", "no flow was measured before 2024-01-02"),
    ],
)
def test_bad_flags_are_explained(forecast, flags, message):
    rows, err = forecast(range(END - 2 * DAY, END, HOUR), flags, status=2)
    assert not rows and message in err

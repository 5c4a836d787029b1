"""The backtest, on plants with no network so that it is quick."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest
from pytest import approx

from pumpwise.cli.main import main
from pumpwise.config.load import load_site
from pumpwise.errors import InputError
from pumpwise.steps import Steps
from pumpwise.studies.backtest.closed_loop import run_controller
from pumpwise.studies.backtest.demand import read_record
from pumpwise.studies.backtest.foresight import run_foresight
from pumpwise.studies.backtest.scenario import scenarios
from pumpwise.studies.baseline import Trial
from tests.support.cluster import local_cluster
from tests.support.plants import MIDNIGHT, village

DAY = 86400
# No devices and no level control. A m3 takes 0.2 kWh, and the tank holds 8.75 h of demand.
BARE = """
version = 1
timezone = "UTC"
name = "<b>Hamlet"
control = {{ replan_min = 180, deep_rounds = 1, deep_every_h = 24 }}
tanks.T = {{ capacity_m3 = 500, height_m = 5, initial_m = 3, band_m = [1, 4.5] }}
zones.Z = {{ tank = "T", demand_m3h = [40] }}
[pumps]
P = {{ to = "T", flow_m3h = 60, power_kw = 12, max_starts = 2 }}
Q = {{ to = "T", flow_m3h = 60, power_kw = 12, max_starts = 2 }}
[tariff]
price = 0.1
windows.peak = {{ hours = "17:00-21:00", price = 0.4 }}
{more}
"""
BRIEF = ["--days", "0.02", "--foresight-rounds", "0", "--from", "2026-01-05"]


def bare(folder, more=""):
    (path := folder / "site.toml").write_text(BARE.format(more=more))
    return path


def backtest(capsys, *words):
    status = main(["backtest", *map(str, words)])
    return status, *capsys.readouterr()


def flows(folder, header, row, hours=range(-72, 48)):
    """Hours count from MIDNIGHT."""
    rows = (f"{(MIDNIGHT + timedelta(hours=h)).isoformat()},{row(h)}\n" for h in hours)
    (path := folder / "flows.csv").write_text(f"time,{header}\n" + "".join(rows))
    return path


def outcome_of(scenario, truth):
    return Trial(scenario.site, scenario.start, scenario.duration_s).outcome(truth)


def test_the_policies_rank_as_they_should_and_the_report_shows_it(tmp_path, capsys):
    data, report = flows(tmp_path, "Z", lambda h: 40), tmp_path / "report.html"
    flags = ["--days", 1, "--model-error", 0, "--foresight-rounds", 1, "--workers", 1]
    status, out, err = backtest(
        capsys, bare(tmp_path), "--demand", data, *flags, "--json", "--report", report
    )
    result = json.loads(out)
    assert (status, result["violations"], result["start"]) == (0, [], "2026-01-06T00:00:00+00:00")
    # 960 m3 at 0.2 kWh each, none of them in the peak.
    assert result["foresight_cost"] == approx(19.2, rel=0.002)
    assert result["cost"] == approx(19.2, rel=0.01) and result["baseline_cost"] > 21
    ours = result["policies"]["pumpwise"]
    assert result["bill"]["energy"] + ours["storage_cost"] == approx(result["cost"], abs=0.02)
    assert 1 <= max(ours["most_starts_in_24h"].values()) <= 2 and set(result["starts"]) == {*"PQ"}
    assert result["scenarios"][0]["remote_percent"] > 99 and "100 % done" in err
    page = report.read_text()
    assert f"{result['cost']:.2f}" in page and "Tank T" in page and "<b>Hamlet" not in page


@pytest.mark.parametrize(("price_per_kw", "peak_kw"), [(0.01, 24), (100, 12)])
def test_a_demand_charge_decides_whether_both_pumps_run(tmp_path, price_per_kw, peak_kw):
    tariff = 'windows.night = { hours = "01:00-03:00", price = 0.01 }\n'
    tariff += f"demand_charges.month.price_per_kw = {price_per_kw}"
    (scenario,) = scenarios(load_site(bare(tmp_path, tariff)), MIDNIGHT, 4 * 3600)
    for truth in run_controller(scenario, print)[0], run_foresight(scenario, 1, print):
        billed = [line.power_kw for line in outcome_of(scenario, truth).bill.lines if line.charge]
        assert billed == [approx(peak_kw, rel=0.01)] and not truth.violations


def test_foresight_carries_starts_across_days_on_the_true_plant(tmp_path):
    site = load_site(bare(tmp_path, "[simulation]\nmodel_error = 0.3\ndemand_error = 0.2"))
    (scenario,) = scenarios(site, MIDNIGHT, 3 * DAY)
    truth = run_foresight(scenario, 1, print)
    assert not truth.violations and truth.end_s - truth.start_s == 3 * DAY
    assert sum(map(len, truth.starts_s.values())) >= 3


def test_level_control_starts_no_pump_during_the_first_handshake(tmp_path):
    path = bare(tmp_path)
    path.write_text(path.read_text().replace("initial_m = 3", "initial_m = 2.5"))
    (scenario,) = scenarios(load_site(path), MIDNIGHT + timedelta(hours=20), 600)
    truth, conduct = run_controller(scenario, print)
    assert truth.energy_kwh == 0 and conduct.remote_share >= 0.8


def test_the_controller_cannot_see_the_future(tmp_path):
    site = village(tmp_path, more='[control]\ndeep_rounds = 0\n[demand]\nhistory = "flows.csv"')
    runs = []
    for later_m3h in (25, 70):
        path = flows(tmp_path, "Z", lambda h, later=later_m3h: 45 if h < 1 else later)
        (scenario,) = scenarios(site, MIDNIGHT, 3600, read_record(path, site))
        assert scenario.demand.history_m3s["Z"].ends_s[-1] == MIDNIGHT.timestamp()
        assert not any(signal.field.startswith("forecast") for signal in scenario.signals)
        runs.append(run_controller(scenario, print)[0])
    assert runs[0].energy_kwh == runs[1].energy_kwh > 0


def test_demand_beyond_the_pumps_is_reported(tmp_path):
    (scenario,) = scenarios(load_site(bare(tmp_path)), MIDNIGHT, 1800)
    thirst = replace(scenario.demand, flows_m3s={"Z": Steps.constant(600 / 3600)})
    truth, conduct = run_controller(replace(scenario, demand=thirst), print)
    assert truth.violations[0].limit == "tank_low" and conduct.alarms["tank:T"] == 1


def test_a_broken_limit_is_printed_and_fails_the_command(tmp_path, capsys):
    path = bare(tmp_path)
    path.write_text(path.read_text().replace("[40]", "[900]").replace("rounds = 1", "rounds = 0"))
    status, out, _ = backtest(capsys, path, *BRIEF, "--workers", 1)
    assert status == 1 and "Pumpwise: tank_low at T" in out and "Perfect foresight" in out


def test_scenarios_differ_by_seed_and_not_by_where_they_run(tmp_path, capsys):
    flows(tmp_path, "price_per_kwh", lambda h: 0.05).rename(tmp_path / "prices.csv")
    words = [bare(tmp_path, 'dynamic.file = "prices.csv"'), *BRIEF, "--json"]
    with local_cluster(1) as address:
        both = json.loads(backtest(capsys, *words, "--scenarios", 2, "--cluster", address)[1])
    second = json.loads(backtest(capsys, *words, "--seed", 2, "--workers", 1)[1])
    costs = [each["cost"] for each in both["scenarios"]]
    assert both["scenarios"][1] == second["scenarios"][0] and costs[0] != costs[1]
    assert both["cost"] == approx(sum(costs) / 2, abs=0.01) and "market" in both["bill"]


def test_unnamed_columns_are_shapes_and_gaps_take_an_earlier_day(tmp_path):
    site = village(tmp_path)
    path = flows(tmp_path, "A,B", lambda h: f"{'' if h == 3 else 1 + 2 * (h % 24 < 12)},7")
    true = read_record(path, site).flows(MIDNIGHT, DAY)
    assert [true.flows_m3s["Z"].at(h * 3600) * 3600 for h in (0, 3, 12)] == approx([60, 60, 20])
    assert 'shape of column "A"' in true.notes[0] and "4.2%" in true.notes[1]
    flat = read_record(path, site, ["B"]).flows(MIDNIGHT, DAY).flows_m3s["Z"]
    assert flat.values == approx([40 / 3600])


@pytest.mark.parametrize(
    ("row", "days", "said"),
    [
        (lambda h: 11, 1, "averages 11 m3/h, but zone Z usually draws 40"),
        (lambda h: 40, 9, "covers 2026-01-02 00:00 to 2026-01-07 00:00"),
        (lambda h: 40 if h < 6 else "", 1, "no flow for 75% of the run"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, row, days, said):
    with pytest.raises(InputError, match=said):
        read_record(flows(tmp_path, "Z", row), village(tmp_path)).flows(MIDNIGHT, days * DAY)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--days", 9999], "at most 400"),
        (["--model-error", 10], "at most 0.5"),
        (["--shapes"], "needs --demand"),
        (["--demand", "flows.csv", "--shapes", "Y"], '"Y"'),
        (["--demand", "flows.csv", "--report", "flows.csv"], "already uses it"),
        (["--demand", "none.csv"], "none.csv"),
    ],
)
def test_bad_flags_are_named(tmp_path, capsys, monkeypatch, flags, said):
    monkeypatch.chdir(flows(tmp_path, "Z", lambda h: 40).parent)
    status, out, err = backtest(capsys, bare(tmp_path), *flags)
    assert (status, out) == (2, "") and said in err

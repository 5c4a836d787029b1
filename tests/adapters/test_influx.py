"""Forwarding, to a real VictoriaMetrics process."""

import json
import subprocess
import time
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest

from pumpwise.adapters import influx
from pumpwise.adapters.influx import Forwarder
from pumpwise.adapters.journal import Record, SqliteJournal
from pumpwise.controller.records import Measurement, encode
from pumpwise.errors import InputError
from tests.support.control import two_stations
from tests.support.field import free_port
from tests.support.peers import require_program

NAME = 'Água 1.2, "top" x=1'
START = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=5)


def sample(level_m):
    values = {f"tank.{NAME}.level_m": level_m}
    return Measurement(
        mode="auto", in_control=True, values=values, estimates_m={}, power_kw={"A": 0}
    )


def wait_for(condition):
    deadline_s = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return found


@contextmanager
def database(port, folder):
    words = [f"-httpListenAddr=127.0.0.1:{port}", f"-storageDataPath={folder}/data"]
    words += ["-memory.allowedBytes=128MB", "-search.disableCache"]
    program = require_program("victoria-metrics")
    with subprocess.Popen([program, *words], stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def stored(port, count):
    """The levels, once there are this many."""
    base, query = f"http://127.0.0.1:{port}", urlencode({"match[]": "tank_level_m"})
    with suppress(OSError):
        urlopen(f"{base}/internal/force_flush", timeout=10).close()
        with urlopen(f"{base}/api/v1/export?{query}", timeout=10) as answer:
            for line in answer:
                if len((series := json.loads(line))["values"]) >= count:
                    return series
    return None


@contextmanager
def forwarding(site):
    with (
        closing(SqliteJournal(site.history)) as journal,
        closing(Forwarder(site, site.history.influxdb, journal)) as forwarder,
    ):

        def add(minutes):
            for minute in minutes:
                when = START + timedelta(minutes=minute)
                journal.add("measurement", when, partial(encode, sample(minute)))

        yield add, forwarder


def test_an_outage_and_two_restarts_lose_nothing_and_repeat_nothing(tmp_path, monkeypatch):
    require_program("victoria-metrics")
    monkeypatch.setattr(influx, "_POLL_S", 0.05)
    monkeypatch.setenv("TOKEN", "hunter2")
    port = free_port()
    settings = f'influxdb = {{ url = "http://127.0.0.1:{port}", token_env = "TOKEN" }}'
    site = two_stations(tmp_path, history=settings)
    with forwarding(site) as (add, forwarder):
        add(range(100))
        assert "hunter2" not in repr(wait_for(forwarder.alarm))
    with database(port, tmp_path):
        with forwarding(site) as (add, forwarder):
            add(range(100, 120))
            wait_for(lambda: stored(port, 120))
            wait_for(lambda: not forwarder.alarm())
        with forwarding(site) as (add, _):
            add([120])
            series = wait_for(lambda: stored(port, 121))
    assert series["values"] == list(range(121)) and series["metric"]["name"] == NAME
    assert series["timestamps"][0] == START.timestamp() * 1000


def test_an_idle_value_is_sent_as_a_float():
    lines = [
        p.to_line_protocol()
        for p in influx.points(Record(1, START, "measurement", encode(sample(0))), "")
    ]
    fields = [line.split(" ")[-2] for line in lines]
    assert fields == ["auto=1,in_control=1", "power_kw=0", "level_m=0"]  # an integer ends in "i"


def test_a_login_in_the_url_is_refused_without_being_shown(tmp_path):
    with pytest.raises(InputError, match="keep the login out") as caught:
        two_stations(tmp_path, history='influxdb = { url = "http://me:hunter2@127.0.0.1" }')
    assert "hunter2" not in str(caught.value)

import re

import pytest

from pumpwise import load
from pumpwise.config.load import load_site
from pumpwise.errors import InputError
from tests.support.networks import village

HEAD = 'version = 1\nnetwork = "village.inp"\ntimezone = "UTC"\n'


def written(folder, text):
    village(folder)
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return folder / "site.toml"


def test_a_pump_takes_its_own_then_its_stations_then_the_default(tmp_path):
    text = """
[defaults.pump]
max_starts = 4
min_run_min = 30
speed = 0.9
[stations.works]
pumps = ["P1", 2]
min_run_min = 45
[pumps.P1]
max_starts = 2
"""
    pumps = load_site(written(tmp_path, HEAD + text)).pumps
    found = {name: (p.max_starts, p.min_run_min, p.speed) for name, p in pumps.items()}
    assert found == {"P1": (2, 45, (0.9, 0.9)), "2": (4, 45, (0.9, 0.9))}


def test_the_default_is_shadow_with_its_files_beside_the_site(tmp_path):
    site = load_site(written(tmp_path, HEAD))
    assert site.mode == "shadow"
    assert {site.network.parent, site.control.overrides.parent, site.history.journal.parent} == {
        tmp_path
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "[pumps.P1]\nmax_start = 3",
            'line 5, pumps.P1.max_start: unknown key "max_start". Did you mean "max_starts"?',
        ),
        ("[pump.P1]", 'Did you mean "pumps"?'),
        (
            "[pumps.P1]\nspeed = [70, 100]",
            "line 5, pumps.P1.speed: speeds are shares of full speed",
        ),
        ("[pumps.P1]\nspeed = [1, 0.7]", "write [0.7, 1]"),
        ("[pumps.P1]\nmin_run_min = nan", "line 5, pumps.P1.min_run_min"),
        ("[pumps.P1]\nmax_starts = 2,5", "line 5, column 15: not valid TOML"),
        ("[pumps.P1]\nmin_run_min\xa0= 2", "Retype its spaces"),
        ('[pumps.P1]\nbanned = ["6pm-9pm"]', '"6pm-9pm" is not a span of local time'),
        ('[pumps.P1]\nmeter = "north"', 'pumps.P1.meter: there is no meter "north"'),
        ("[pumps.P1]\npower_kw = 5", "pumps.P1.power_kw: the network file already gives this"),
        ("[pumps.P11]", 'there is no pump in the network named "P11". Did you mean "P1"?'),
        (
            "[tanks.Tower]\nband_m = [51, 54]",
            "tanks.Tower.band_m: 51 m is outside the tank. Give metres above its floor, from 0.30",
        ),
        ('[zones]\nA.nodes = ["Low"]\nB.nodes = ["L*"]', 'junction "Low" is also in zone "A"'),
        ("[pressure]\nmin_m = 50\nmax_m = 40", "must be at least 50 m and at most 40 m"),
        ("[valves.Main]\nsetting = [1, 2]", "can only be open or closed"),
        ("pumps = 3", "line 4, pumps: 3 is not allowed. It should be a table."),
    ],
)
def test_a_mistake_is_named_with_its_place_and_mend(tmp_path, text, words):
    path = written(tmp_path, HEAD + text)
    with pytest.raises(InputError, match=re.escape(words)) as error:
        load(path)
    assert str(error.value).startswith(str(path))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD.replace("version = 1", "version = 2"), "Upgrade Pumpwise."),
        (HEAD.replace("version = 1\n", ""), "Add `version = 1`."),
        (HEAD.replace("UTC", "Lisbon"), '"Lisbon" is not an IANA time zone'),
        (HEAD.replace("village.inp", "gone.inp"), "gone.inp: cannot be read"),
        (HEAD.replace("village.inp", r"C:\Users\net.inp"), "Write a path with / between folders."),
        ('version = 1\ntimezone = "UTC"', "a site with no network file needs [tanks]"),
    ],
)
def test_a_bad_heading(tmp_path, text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load(written(tmp_path, text))

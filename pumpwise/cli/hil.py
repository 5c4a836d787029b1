"""`pumpwise hil`: run fault scenarios over real sockets, and judge them by the plant's truth."""

import argparse
import asyncio
import logging
import re
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from pumpwise.config.load import load_site
from pumpwise.config.site import Site
from pumpwise.config.tags import resolve_tags
from pumpwise.errors import InputError
from pumpwise.hydraulics.opening import site_layout
from pumpwise.simulator.sandbox import sandbox
from pumpwise.simulator.scenario import Scenario, check_names, load_scenario
from pumpwise.simulator.verdict import Check
from pumpwise.studies.hil.rig import DaemonError, daemon_log
from pumpwise.studies.hil.timeline import play

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class _Result:
    name: str
    checks: list[Check]
    seconds: float
    log: str

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.failure]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenarios", type=Path, nargs="+", metavar="SCENARIO.toml")
    add("--junit", type=Path, metavar="FILE", help="write the results and logs as JUnit XML")
    add("--verbose", action="store_true", help="show the daemon's log of each scenario")


def run(args: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.ERROR)
    scenarios = [(path, load_scenario(path)) for path in args.scenarios]
    for path, scenario in scenarios:  # all bad input is refused before anything runs
        with tempfile.TemporaryDirectory(prefix="pumpwise-hil-") as folder:
            _site(path, scenario, Path(folder))
    if args.junit and args.junit.suffix == ".toml":
        raise InputError(
            "the results would replace it", args.junit, "--junit", "Name an .xml file."
        )
    results: list[_Result] = []
    _write_junit(args.junit, results)
    for path, scenario in scenarios:
        try:
            results.append(result := _run(path, scenario))
        except asyncio.CancelledError:
            return 143
        _write_junit(args.junit, results)
        verdict = "FAIL" if result.failures else "pass"
        lines = [f"{verdict}  {result.name} ({path.name}, {result.seconds:.0f} s)"]
        lines += [f"      {check.name}: {check.failure}" for check in result.failures]
        print("\n".join([*lines, result.log] if args.verbose else lines), flush=True)
    failed = sum(bool(result.failures) for result in results)
    print(f"{len(results) - failed} passed, {failed} failed.")
    return int(bool(failed))


def _site(path: Path, scenario: Scenario, folder: Path) -> Site:
    site_layout(load_site(scenario.site))
    try:
        site = sandbox(scenario.site, folder, scenario.changes)
        layout = site_layout(site)
    except InputError as error:
        place = re.sub(r"^line \d+(, )?", "", error.place)
        raise InputError(error.cause, path, f"changes.{place}".rstrip("."), error.mend) from None
    plcs = [name for name, wiring in resolve_tags(site).items() if wiring.has_handshake]
    check_names(scenario, path, site, layout, plcs)
    return site


def _run(path: Path, scenario: Scenario) -> _Result:
    began_s = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="pumpwise-hil-") as folder:
        site = _site(path, scenario, Path(folder))
        try:
            checks = asyncio.run(play(scenario, site))
        except DaemonError as error:
            checks = [Check("the daemon keeps running", str(error))]
        log = daemon_log(site).read_text("utf-8", "replace")
    return _Result(scenario.name, checks, time.monotonic() - began_s, log)


def _write_junit(path: Path | None, results: list[_Result]) -> None:
    if path is None:
        return
    root = ElementTree.Element("testsuites")
    for result in results:
        suite = ElementTree.SubElement(
            root,
            "testsuite",
            name=result.name,
            tests=str(len(result.checks)),
            failures=str(len(result.failures)),
            time=f"{result.seconds:.1f}",
        )
        for check in result.checks:
            case = ElementTree.SubElement(suite, "testcase", classname=result.name, name=check.name)
            if check.failure:
                ElementTree.SubElement(case, "failure", message=check.failure)
        ElementTree.SubElement(suite, "system-out").text = result.log
    try:
        path.write_text(_NOT_XML.sub("?", ElementTree.tostring(root, "unicode")), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write it: {error.strerror}", path) from None

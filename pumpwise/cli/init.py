"""`pumpwise init`: a site file that works at once with `simulate` and `run`."""

import argparse
import shlex
import sys
from math import isfinite
from pathlib import Path
from zoneinfo import available_timezones

from pumpwise.cli.limits import add_limit_flags, limits_from
from pumpwise.config.site import Site
from pumpwise.config.tag_list import tag_list_csv
from pumpwise.config.toml_file import parse_toml
from pumpwise.errors import InputError, require_name
from pumpwise.hydraulics.layout import Layout
from pumpwise.hydraulics.opening import open_plant
from pumpwise.hydraulics.spec import PlantSpec
from pumpwise.simulator.proposal import propose
from pumpwise.studies.site_text import SiteText

_LEAST_SPEED = 0.1  # a site file's range begins above 0, since a pump may always be off


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", type=Path, metavar="NETWORK.inp", help="an EPANET file")
    add("folder", type=Path, metavar="DIR", help="gets site.toml, overrides.toml and tags.csv")
    add("--protocol", choices=("modbus", "opcua"), default="modbus", help="(default: modbus)")
    add("--port", type=int, default=15020, metavar="N", help="use N to N+9 (default: 15020)")
    add("--mode", choices=("shadow", "auto"), default="shadow", help="(default: shadow)")
    add("--timezone", default="UTC", metavar="TZ", help="such as Europe/Lisbon (default: UTC)")
    add("--time-limit", type=float, metavar="S", help="longest time for one plan, in seconds")
    add("--force", action="store_true", help="replace site.toml, tags.csv and the network's copy")
    add_limit_flags(parser)


def run(args: argparse.Namespace) -> int:
    _check_flags(args)
    plant = open_plant(PlantSpec(network=args.network))
    plant.close()
    layout = plant.layout
    site = _bare_site(args, layout)
    path, copy = args.folder / "site.toml", args.folder / args.network.name
    tags, network = args.folder / "tags.csv", args.network.read_bytes()
    is_copied = copy.is_file() and copy.read_bytes() == network
    for target in () if args.force else (path, tags) if is_copied else (path, tags, copy):
        if target.exists():
            raise InputError("it exists already", target, mend="Give another DIR, or --force.")
    proposal = propose(site, layout)
    text = str(SiteText(site, layout, proposal, args.protocol, args.port))
    files = {path: text.encode(), tags: tag_list_csv(parse_toml(text, path, Site)).encode()}
    _write(args.folder, files if is_copied else files | {copy: network})
    for violation in proposal.violations:
        print(f"Check the local control. In a trial: {violation}.", file=sys.stderr)
    quoted = shlex.quote(str(path))
    print(
        f"Wrote {path}, with overrides.toml, tags.csv and {copy.name} beside it.\n"
        f"Read it through, then run these in two terminals:\n"
        f"  pumpwise simulate {quoted}\n  pumpwise run {quoted}"
    )
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    require_name(args.timezone, available_timezones(), "time zone", None, "--timezone")
    for flag, holds, mend in (
        ("--port", 1 <= args.port <= 65526, "Give 1 to 65526."),
        ("--hours", args.hours is None or 2 <= args.hours <= 168, "Give 2 to 168."),
        ("--time-limit", args.time_limit is None or 0 < args.time_limit < 1e6, "Give seconds."),
    ):
        if not holds:
            raise InputError("the value is out of range", place=flag, mend=mend)


def _bare_site(args: argparse.Namespace, layout: Layout) -> Site:
    """The network's assets under the flags' limits, with no bands, controls or devices yet."""
    limits = limits_from(args)
    valves = [link.name for link in layout.links if link.kind not in ("pump", "cv")]
    for name in limits.valves:
        require_name(name, valves, "valve or plain pipe", args.network, "--valves")
    for name in limits.min_pressure_at:
        require_name(name, layout.junctions, "junction", args.network, "--min-pressure-at")
    if not layout.pumps:
        raise InputError("it has no pump to schedule", args.network)
    pump = {
        "speed": [max(speed, _LEAST_SPEED) for speed in limits.speed],
        "max_starts": limits.max_starts,
        "min_run_min": limits.min_run_min,
        "min_rest_min": limits.min_run_min,
    }
    solve_s = dict.fromkeys(
        ("hurried_solve_s", "solve_s") if args.time_limit else (), args.time_limit
    )
    return Site.model_validate(
        {
            "version": 1,
            "name": args.network.stem,
            "network": args.network,
            "timezone": args.timezone,
            "mode": args.mode,
            "control": {"horizon_h": limits.hours, **solve_s},
            "defaults": {"pump": pump},
            "tanks": {tank.name: {} for tank in layout.tanks},
            "pumps": {pump.name: {} for pump in layout.pumps},
            "valves": {name: {} for name in limits.valves},
            "pressure": {
                "min_m": limits.min_pressure_m,
                "max_m": limits.max_pressure_m if isfinite(limits.max_pressure_m) else None,
                "min_at": limits.min_pressure_at,
            },
        }
    )


def _write(folder: Path, files: dict[Path, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
        (folder / "overrides.toml").touch()  # operators' entries outlive --force
    except OSError as error:
        raise InputError(f"cannot write it: {error.strerror}", error.filename) from None

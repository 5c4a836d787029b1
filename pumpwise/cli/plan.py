"""`pumpwise plan`."""

import argparse
import json
from datetime import datetime
from math import inf
from pathlib import Path

from pumpwise.api import load
from pumpwise.cli.limits import add_limit_flags, limits_from
from pumpwise.cli.plan_text import plan_json, plan_text
from pumpwise.config.limits import Limits
from pumpwise.errors import InputError
from pumpwise.planner.problem import Problem
from pumpwise.planner.solve import solve


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="NETWORK.inp|site.toml")
    parser.add_argument(
        "--start",
        type=datetime.fromisoformat,
        metavar="TIME",
        help="for a site: when the plan begins, such as 2027-01-05T06:00, in the site's zone "
        "unless it has an offset (default: today, at the hour at which the network begins)",
    )
    add_limit_flags(parser)


def problem_from(args: argparse.Namespace) -> Problem:
    limits = limits_from(args)
    return load(
        args.file, limits=limits if limits != Limits() or args.hours else None, start=args.start
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add = parser.add_argument
    add(
        "--time-limit",
        type=float,
        default=10.0,
        metavar="S",
        help="seconds to search, at most (default: 10)",
    )
    add(
        "--workers",
        type=int,
        default=2,
        metavar="N",
        help="searches to run side by side (default: 2)",
    )
    add("--seed", type=int, default=0, help="for another search of the same problem")
    add("--json", action="store_true", help="print one JSON object")
    parser.epilog = "example: pumpwise plan town.inp --max-starts 3 --speed 0.7:1 --min-pressure 20"


def run(args: argparse.Namespace) -> int:
    if not 0 < args.time_limit < inf:
        raise InputError(
            "the value is out of range", place="--time-limit", mend="Give seconds above 0."
        )
    problem = problem_from(args)
    plan = solve(problem, time_limit_s=args.time_limit, workers=args.workers, seed=args.seed)
    print(json.dumps(plan_json(plan)) if args.json else plan_text(problem, plan))
    return 0 if plan.feasible else 1

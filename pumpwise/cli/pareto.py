"""`pumpwise pareto`: the trade-off between cost, resilience and storage drift."""

import argparse
import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pumpwise.cli.plan import add_problem_arguments, problem_from
from pumpwise.cli.workers import add_worker_flags, at_least
from pumpwise.errors import InputError
from pumpwise.planner.problem import Problem
from pumpwise.studies.executor import open_pool
from pumpwise.studies.pareto import summary
from pumpwise.studies.pareto.point import Point
from pumpwise.studies.pareto.study import Front, draw_front
from pumpwise.studies.pareto.variants import Variant, peaks_s
from pumpwise.views.files import check_outputs
from pumpwise.views.html import write_report
from pumpwise.views.plan_json import plan_json

_MOST_POINTS = 100
_MOST_PENALTY = 1000  # beyond it, the other hours' prices are lost in the solver's tolerance
_PLAN_KEYS = ("costs", "energy_kwh", "peak_kw", "final_levels_m", "schedule")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "example: pumpwise pareto town.inp --speed 0.7:1 --min-pressure 20 --report front.html"
    )
    add_problem_arguments(parser)
    add = parser.add_argument
    add(
        "--points",
        type=at_least(1, int),
        default=20,
        metavar="N",
        help=f"points on the front, at most (default: 20; up to {_MOST_POINTS})",
    )
    add(
        "--time-limit",
        type=at_least(0),
        default=100.0,
        metavar="S",
        help="seconds for the whole front, at most (default: 100)",
    )
    add("--seed", type=at_least(0, int), default=0, metavar="N", help="random seed (default: 0)")
    add("--json", action="store_true", help="print one JSON object")
    add("--report", type=Path, metavar="FILE.html", help="write a page that plots the front")
    _add_variant_flags(parser.add_argument_group("the peak, and final storage"))
    add_worker_flags(parser)


def _add_variant_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--variant",
        choices=("free", "penalty", "ban"),
        default="free",
        help="no peak rule (the default), a penalty on pumping in the peak, or none in it; "
        "the peak is found from the prices",
    )
    group.add_argument(
        "--peak-penalty",
        type=at_least(1),
        metavar="F",
        help=f"the penalty, as a multiple of the peak's price (default: {Variant.penalty:g})",
    )
    group.add_argument(
        "--drawdown",
        type=at_least(0),
        default=0.0,
        metavar="M",
        help="metres that each tank may end below where it began, or below a site's target "
        "(default: 0)",
    )


def run(args: argparse.Namespace) -> int:
    began = time.monotonic()
    variant, problem = _checked_variant(args), problem_from(args)
    site = problem.plant.site
    check_outputs(
        [args.report], [args.file, problem.plant.network, site.control.overrides if site else None]
    )
    with open_pool(args.cluster, args.workers) as pool:
        front = draw_front(
            problem, variant, pool, count=args.points, time_limit_s=args.time_limit, seed=args.seed
        )
    # Printed first, so that a full disk does not lose the search.
    if args.json:
        print(json.dumps(_front_json(problem, variant, front, time.monotonic() - began)))
    else:
        print(summary.as_text(problem, variant, front))
    if args.report:
        write_report(args.report, summary.as_page(args.file.name, problem, variant, front))
    return 0 if front.points else 1


def _checked_variant(args: argparse.Namespace) -> Variant:
    for flag, value, most in (
        ("--points", args.points, _MOST_POINTS),
        ("--peak-penalty", args.peak_penalty or 0, _MOST_PENALTY),
    ):
        if value > most:
            raise InputError("the value is too large", place=flag, mend=f"Give {most} or less.")
    if args.peak_penalty and args.variant != "penalty":
        cause = f'the variant "{args.variant}" has no penalty'
        raise InputError(cause, place="--peak-penalty", mend="Add --variant penalty.")
    return Variant(args.variant, args.peak_penalty or Variant.penalty, args.drawdown)


def _front_json(problem: Problem, variant: Variant, front: Front, took_s: float) -> dict[str, Any]:
    return {
        "feasible": bool(front.points),
        "variant": variant.name,
        "front": [_point_json(point) for point in front.points],
        "knee": front.knee,
        "shortfalls": [asdict(shortfall) for shortfall in front.shortfalls],
        "peaks_s": peaks_s(problem),
        "start": problem.start and problem.start.isoformat(),
        "horizon_s": problem.horizon_s,
        "finished": front.finished,
        "seconds": round(took_s, 2),
    }


def _point_json(point: Point) -> dict[str, Any]:
    plan = plan_json(point.plan)
    return {
        "cost": point.cost,
        "resilience": point.resilience,
        "storage_drift_m": point.drift_m,
        "min_resilience": point.site_floor,
    } | {key: plan[key] for key in _PLAN_KEYS}

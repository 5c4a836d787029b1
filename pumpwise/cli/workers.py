"""The flags that say where a study runs, and number types that studies share."""

import argparse
import math
from collections.abc import Callable


def at_least(lowest: float, kind: type[int] | type[float] = float) -> Callable[[str], float]:
    """An argparse type for a finite number."""

    def parse(text: str) -> float:
        try:
            if lowest <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f'"{text}" is not {noun} of {lowest:g} or more')

    return parse


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs")
    group.add_argument(
        "--workers",
        type=at_least(1, int),
        metavar="N",
        help="tasks to run at once (default: one a core, or the whole cluster)",
    )
    group.add_argument(
        "--cluster",
        metavar="ADDRESS",
        help="use this Dask scheduler, such as tcp://HOST:8786 (needs pumpwise[cluster])",
    )

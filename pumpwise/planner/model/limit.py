"""One row of the table of constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from pumpwise.hydraulics.plant import Array
from pumpwise.steps import Steps


@dataclass(frozen=True, kw_only=True)
class Limit:
    """A bound on one state or output, with the price of breaking it."""

    key: tuple[str, str]  # as a `Shortfall`'s limit and asset; the asset is "" for a set
    index: int
    sign: float = 1.0
    during: Sequence[float] | float = -inf  # least of sign x value, by period
    at_end: Sequence[float] | float = -inf  # and at each period's end
    cushion: float = 0.0  # how far the value given lies inside the true limit
    scale: float = 1.0  # a typical amount: one metre, for a tank
    price: float
    overriding: bool = False  # a hard cap, which outranks supply
    hint: float | None = None  # what meeting it usually costs; None if the price is a real one


def by_period(steps: Steps, edges_s: Sequence[int]) -> Array:
    """Return a step function's value in the middle of each period."""
    return np.array([steps.at((a + b) / 2) for a, b in pairwise(edges_s)])

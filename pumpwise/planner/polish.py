"""Improve switching times and speeds by linear programmes within a trust region."""

import time
from collections.abc import Sequence

import numpy as np

from pumpwise.planner.model import Model
from pumpwise.planner.nudges import nudges
from pumpwise.planner.sensitivity import respond
from pumpwise.planner.step_lp import choose_nudges
from pumpwise.planner.trajectory import Trajectory

_WIDEST_S = 3600.0
_FINEST_S = 3.0
_FINEST_TRIM_S = 60.0


def polish(
    model: Model,
    groups: Sequence[Sequence[int]],
    path: Trajectory,
    deadline: float,
    *,
    radius_s: float = 1800.0,
    rounds: int = 40,
    precision: float = 1e-4,
    rival: float = np.inf,
    until_safe: bool = False,
) -> Trajectory:
    """The best trajectory met. It gives up once it is unlikely to score below `rival`.

    The LP puts limits before cost. A step is then judged with each limit weighted by what it costs
    to meet, not by its full price, or curvature would veto every long step along a limit.
    """
    bounds, best = model.bounds, path
    weights = bounds.hint.copy()
    enough = precision * max(abs(path.cost), model.hour_cost)
    for _ in range(rounds):
        if time.monotonic() > deadline or radius_s < _FINEST_S or (until_safe and not best.harm):
            break
        options = nudges(model, groups, path.draft, radius_s)
        if not options.slivers and not options.trims:
            break
        choice = choose_nudges(model, path, options, respond(model, path, options))
        if choice is None:
            radius_s /= 2
            continue
        weights = np.clip(np.maximum(2 * choice.shadow, weights / 2), bounds.hint, bounds.price)
        hoped = -choice.cost - float(choice.miss @ weights)
        judged = bounds.price if path.harm else weights
        hemmed = any(
            share > 0.99 and sliver.most_s < radius_s / 2
            for sliver, share in zip(options.slivers, choice.shares, strict=False)
        )
        promise = -choice.cost - float(choice.miss @ judged)
        if promise < max(enough, path.harm * 1e-3) and not hemmed:
            if not options.trims or radius_s < _FINEST_TRIM_S:
                break
            radius_s /= 3  # a shorter secant may still find a gain
            continue
        if not hemmed and path.score - promise - 8 * max(hoped, 0) > rival and radius_s > 100:
            break
        draft = options.apply(model, choice.shares)
        if draft == path.draft:
            break
        trial = Trajectory(model, draft)
        gain = path.merit(weights) - trial.merit(weights)
        best = min(best, trial, key=lambda each: each.score)
        if gain > 0:
            path = trial
        if gain < 0.25 * hoped:
            radius_s *= 0.5 if gain > 0 else 0.3
        elif gain > 0.7 * hoped:
            radius_s = min(radius_s * 1.6, _WIDEST_S)
    return best

"""The search: find a first plan, then reshape and polish it for as long as that pays."""

import time
from collections.abc import Callable
from contextlib import suppress
from random import Random
from typing import Any

from pumpwise.hydraulics.network import UnsolvableError
from pumpwise.planner.fallback import level_holding
from pumpwise.planner.groups import interacting
from pumpwise.planner.model import Model
from pumpwise.planner.moves import Moves
from pumpwise.planner.polish import polish
from pumpwise.planner.replay import STEP_S
from pumpwise.planner.track import Draft
from pumpwise.planner.trajectory import Trajectory
from pumpwise.planner.verify import Verified, Verifier

_SAME = 2e-4  # scores this close are one solution
_WANDER = 0.004  # the search may carry on from a draft about this much worse than its best
_RESCUES = 12
_BRISK_ROUNDS = 5


def _score(path: Trajectory) -> float:
    return path.score


class Search:
    def __init__(
        self, model: Model, seed: int, deadline: float, publish: Callable[[Verified], None]
    ) -> None:
        self._model, self._rng, self._publish = model, Random(seed), publish
        self._hard_deadline = self.deadline = deadline
        grouping = interacting(model)
        self._ordered = grouping.ordered
        self._moves = Moves(model, grouping, self._rng)
        self._verifier = Verifier(model, grouping.ordered)
        self.best: Verified | None = None
        self._heard: Verified | None = None
        self._leader: Trajectory | None = None  # the best by the model
        self._current: Trajectory | None = None
        self._spent = [0.0] * len(self._moves.every)
        self.cut_short = False  # the deadline came before the first plan was polished
        self.rounds = self._stalled = self._repeats = 0

    def close(self) -> None:
        self._verifier.close()

    @property
    def converged(self) -> bool:
        """Whether new starts keep leading to the same plan, or have long led to no better one."""
        size = len(self._model.actuators) * self._model.problem.horizon_s / 86400
        return (
            not size
            or self._repeats >= 4 + size / 3
            or self._stalled >= max(30 + 20 * size, self.rounds / 2)
        )

    def begin(self, warm: Draft | None, brisk: bool) -> None:
        """Get a verified plan, whatever the deadline: from the last plan, from the LP or, failing
        those, from holding the levels. A `brisk` search leaves work for the next re-plan."""
        paths = []
        if warm is not None:
            path = self._follow(warm)
            if brisk:
                path = self._polish(path, radius_s=1200, rounds=_BRISK_ROUNDS, brisk=True)
            paths.append(self._make_safe(path))
        if not paths or paths[0].harm:
            holding = self._follow(level_holding(self._model))
            if self._model.is_small:  # then a safe plan comes sooner than Pyomo is imported
                paths.append(self._make_safe(holding))
                if not brisk and not paths[-1].harm:
                    self._offer(paths[-1])
            if relaxed := self._moves.relaxed(holding, self.deadline):
                paths.append(self._make_safe(relaxed))
            if not self._model.is_small and all(path.harm > holding.harm / 10 for path in paths):
                paths.append(self._make_safe(holding))
        # Of safe ones the last, since the LP's shape polishes to less even where it begins dearer.
        safe = [path for path in paths if not path.harm]
        path = safe[-1] if safe else min(paths, key=_score)
        finished = brisk and warm is not None and path is paths[0]
        if finished or not brisk:
            self._offer(path)
        if not finished:
            polished = self._polish(path)
            if self.best is None or polished.score < path.score - _SAME * abs(path.cost):
                self._offer(polished)
            if brisk and safe and self.best and not self.best.plan.feasible:
                self._offer(path)
        self.cut_short = time.monotonic() > self.deadline

    def step(self, by_time: bool) -> None:
        """One change of shape and its polish. Moves take turns, by time spent or by count."""
        began = time.monotonic()
        if (
            self._heard
            and self._heard is self.best
            and self._leader
            and (self._leader.harm or self._stalled > 12)
        ):
            self._leader = self._current = self._follow(self._heard.draft)
            self._heard = None
        assert self._current and self._leader
        moves, leader = self._moves.every, self._leader
        n = min(range(len(moves)), key=lambda n: self._spent[n] / moves[n].share)
        self.rounds += 1
        self._stalled += 1
        with suppress(UnsolvableError):
            path, draft = self._current, moves[n].propose(self._current, self.deadline)
            if draft is not None and draft != path.draft:
                path = self._try(draft, leader)
            scale = max(abs(leader.cost), self._model.hour_cost, leader.harm)
            if path.score < leader.score - 2 * _SAME * scale:
                self._stalled = self._repeats = 0
            elif moves[n].is_fresh:
                self._repeats = (self._repeats + 1) * (
                    path.score < leader.score + 10 * _SAME * scale
                )
        self._spent[n] += time.monotonic() - began if by_time else 1

    def hear(self, other: Verified) -> None:
        """Take another search's plan if it is better."""
        if self.best is None or other.order < self.best.order:
            self.best = self._heard = other

    def _follow(self, draft: Draft) -> Trajectory:
        model, began, solves = self._model, time.monotonic(), self._model.solves
        path = Trajectory(model, draft)
        if self.best is None:  # a guess, until a replay has been timed
            solve_s = (time.monotonic() - began) / (model.solves - solves)
            self._reserve(solve_s * model.problem.horizon_s / STEP_S)
        return path

    def _reserve(self, replay_s: float) -> None:
        self.deadline = min(self.deadline, self._hard_deadline - 1.2 * replay_s)

    def _polish(self, path: Trajectory, **how: Any) -> Trajectory:
        return polish(self._model, self._ordered, path, self.deadline, **how)

    def _try(self, draft: Draft, leader: Trajectory) -> Trajectory:
        scale = max(abs(leader.cost), self._model.hour_cost)
        bar = leader.score + scale * _WANDER * self._rng.expovariate(1)
        path = self._polish(self._follow(draft), rival=bar)
        if path.harm and path.score - path.harm < leader.score - _WANDER * scale < path.score:
            path = self._polish(self._make_safe(path), radius_s=900, rival=bar)
        if path.score < bar:
            self._current = path
        if path.score < leader.score - _SAME / 10 * scale:
            self._offer(path)
        return path

    def _make_safe(self, path: Trajectory) -> Trajectory:
        """Polish until no limit is broken, adding runs where moving the present ones fails."""
        best = path
        for attempt in range(_RESCUES):
            path = self._polish(path, rounds=6, until_safe=True)
            helped = not attempt or path.harm < 0.9 * best.harm
            best = min(best, path, key=_score)
            if not best.harm or not helped or time.monotonic() > self.deadline:
                break
            path = self._follow(self._moves.mend(best))
        return best

    def _offer(self, path: Trajectory) -> None:
        verified = self._verifier.settle(path, self.deadline)
        self._reserve(self._verifier.replay_s)
        if self._model.unscheduled.ruled:  # the model has just learnt what the rules do
            path = Trajectory(self._model, verified.draft)
        if self.best is None or verified.order < self.best.order:
            self.best = verified
            self._publish(verified)
        if (
            self._leader is None
            or self._leader.harm
            or verified.plan.feasible
            or self.best is verified
        ):
            self._leader = self._current = path

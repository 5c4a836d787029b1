"""The search: find a first plan, then reshape and polish it for as long as that pays."""

import time
from collections.abc import Callable
from contextlib import suppress
from random import Random

from pumpwise.hydraulics.network import UnsolvableError
from pumpwise.planner import moves
from pumpwise.planner.fallback import level_holding
from pumpwise.planner.groups import Unit, interacting
from pumpwise.planner.model import Model
from pumpwise.planner.nudges import Sliver
from pumpwise.planner.polish import polish
from pumpwise.planner.track import Draft
from pumpwise.planner.trajectory import Trajectory
from pumpwise.planner.verify import Verified, Verifier

_SAME = 2e-4  # scores this close are one solution
_RELAXATIONS = 3
_RESCUES = 12
_BRISK_ROUNDS = 5
_WANDER = 0.004  # the search may carry on from a draft about this much worse than its best


class Search:
    def __init__(
        self, model: Model, seed: int, deadline: float, publish: Callable[[Verified], None]
    ) -> None:
        self._model, self._seed, self._rng, self._publish = model, seed, Random(seed), publish
        self._hard_deadline = self.deadline = deadline
        grouping = interacting(model)
        self._groups, self._members = grouping.tabulated, grouping.ordered
        self._verifier = Verifier(model, self._members)
        self.best: Verified | None = None
        self._heard: Verified | None = None
        self._leader: Trajectory | None = None  # the best by the model
        self._current: Trajectory | None = None
        self._ideas: tuple[Trajectory | None, list[tuple[float, Sliver]]] = None, []
        self._moves = [
            self._insert,
            self._restart,
            self._reopen_hours,
            self._shake,
            self._reopen_unit,
        ]
        self._shares = [1.0, 0.6, 0.7, 1.0, 0.5]
        self._spent_s = [0.0] * len(self._moves)
        self.rounds = self._stalled = self._repeats = 0

    def close(self) -> None:
        self._verifier.close()

    @property
    def converged(self) -> bool:
        """Whether new starts keep leading to the same plan, or have long led to no better one."""
        size = len(self._model.actuators) * self._model.problem.horizon_s / 86400
        return (
            not size
            or self._repeats >= 8 + size
            or self._stalled >= max(100 + 20 * size, self.rounds / 2)
        )

    def begin(self, warm: Draft | None, brisk: bool = False) -> None:
        """Get a verified plan, whatever the deadline: from the last plan, the rounded LP or,
        failing those, from holding the levels."""
        model = self._model
        if warm is not None and brisk:  # the next re-plan will carry on where this one stops
            path = polish(
                model,
                self._members,
                Trajectory(model, warm),
                self.deadline,
                radius_s=1200,
                rounds=_BRISK_ROUNDS,
            )
            self._offer(self._make_safe(path, 600) if path.harm else path)
        elif warm is not None:
            self._try(warm, radius_s=900, hurry=True)
        if model.actuators and not (self.best and self.best.plan.feasible):
            for draft in self._relaxed():
                self._try(draft, hurry=True)
        if not (self.best and self.best.plan.feasible):
            self._try(level_holding(model), hurry=True)

    def _relaxed(self) -> list[Draft]:
        """The best rounding of a few LPs, each tabulated where the one before expects to be."""
        from pumpwise.planner import choose  # Pyomo takes half a second to import

        model, began, paths = self._model, time.monotonic(), []
        with suppress(choose.OutOfTimeError, UnsolvableError):
            if self._seed % 2:
                references = choose.references_of(
                    model, self._groups, Trajectory(model, level_holding(model))
                )
            else:
                references = choose.first_references(model, self._groups)
            while len(paths) < _RELAXATIONS and (
                not paths or time.monotonic() - began < 0.12 * (self.deadline - began)
            ):
                draft, references = choose.relax(
                    model, self._groups, references, self._rng, self.deadline
                )
                paths.append(Trajectory(model, draft))
        return [min(paths, key=lambda path: path.score).draft] if paths else []

    def step(self, by_time: bool) -> None:
        """One change of shape and its polish. Moves take turns, by time spent or by count."""
        due = [spent / share for spent, share in zip(self._spent_s, self._shares, strict=True)]
        n = due.index(min(due))
        began = time.monotonic()
        if (
            self._heard
            and self._heard is self.best
            and self._leader
            and (self._leader.harm or self._stalled > 12)
        ):
            self._leader = self._current = Trajectory(self._model, self._heard.draft)
            self._heard = None
        self.rounds += 1
        self._stalled += 1
        with suppress(UnsolvableError):
            if self._current and (draft := self._moves[n](self._current)) not in (
                None,
                self._current.draft,
            ):
                self._try(draft)
            else:
                self._repeats += 1
        self._spent_s[n] += time.monotonic() - began if by_time else 1

    def hear(self, other: Verified) -> None:
        """Take another search's plan if it is better."""
        if self.best is None or other.order < self.best.order:
            self.best = self._heard = other

    def _try(self, draft: Draft, radius_s: float = 1800, hurry: bool = False) -> None:
        model, leader = self._model, self._leader
        path = Trajectory(model, draft)
        if hurry:  # a safe plan first, a cheap one next
            path = self._make_safe(path, radius_s)
            if not path.harm:
                self._offer(path)
        scale = max(abs(leader.cost), model.hour_cost) if leader else 0.0
        bar = leader.score + scale * _WANDER * self._rng.expovariate(1) if leader else float("inf")
        path = polish(model, self._members, path, self.deadline, radius_s=radius_s, rival=bar)
        if leader and abs(path.score - leader.score) < _SAME * max(scale, leader.harm):
            self._repeats += 1
        elif leader and path.score < leader.score:
            self._stalled = self._repeats = 0
        elif not path.harm:
            self._repeats = max(self._repeats - 2, 0)
        if path.score < bar:
            self._current = path
        if not leader or path.score < leader.score - _SAME / 10 * scale:
            self._offer(path)

    def _make_safe(self, path: Trajectory, radius_s: float) -> Trajectory:
        """Polish until no limit is broken, adding runs where moving the present ones fails."""
        model, best = self._model, path
        for attempt in range(_RESCUES):
            path = polish(
                model,
                self._members,
                path,
                self.deadline,
                radius_s=radius_s,
                rounds=6,
                until_safe=True,
            )
            helped = not attempt or path.harm < 0.9 * best.harm
            best = min(best, path, key=lambda each: each.score)
            if not best.harm or not helped or time.monotonic() > self.deadline:
                break
            draft = best.draft
            for _, sliver in moves.promising(model, self._members, best, self._rng, mending=True):
                group = next(group for group in self._members if sliver.values[0][0] in group)
                if all(draft[a] == best.draft[a] for a in group):
                    draft = moves.insert(model, draft, sliver, self._rng)
            path = Trajectory(model, draft)
        return best

    def _offer(self, path: Trajectory) -> None:
        began = time.monotonic()
        verified = self._verifier.settle(path, self.deadline)
        self.deadline = min(self.deadline, self._hard_deadline - 1.2 * (time.monotonic() - began))
        if self._model.unscheduled.ruled:  # the model has just learnt what the rules do
            path = Trajectory(self._model, verified.draft)
        if self.best is None or verified.order < self.best.order:
            self.best = verified
            self._publish(verified)
        if self._leader is None or self._leader.harm or verified.plan.feasible:
            self._leader = self._current = path

    def _insert(self, path: Trajectory) -> Draft | None:
        if self._ideas[0] is not path or not self._ideas[1]:
            self._ideas = path, moves.promising(self._model, self._members, path, self._rng)
        ideas, draft = self._ideas[1], path.draft
        # On a large network, one polish can judge changes at several stations.
        for _ in range(self._rng.randint(1, max(len(self._members) // 2, 1))):
            if not ideas:
                break
            sliver = ideas.pop(self._rng.choices(range(len(ideas)), [g**2 for g, _ in ideas])[0])[1]
            group = next(group for group in self._members if sliver.values[0][0] in group)
            if all(draft[a] == path.draft[a] for a in group):
                draft = moves.insert(self._model, draft, sliver, self._rng)
        return draft

    def _shake(self, path: Trajectory) -> Draft:
        return moves.shake(self._model, path.draft, self._rng)

    def _reopen_unit(self, path: Trajectory) -> Draft | None:
        group = self._rng.choice(self._groups)
        units = self._rng.sample(group, min(len(group), self._rng.choice((1, 2))))
        return self._reopen(path, units, 24)

    def _reopen_hours(self, path: Trajectory) -> Draft | None:
        groups = self._rng.sample(self._groups, min(len(self._groups), 3))
        return self._reopen(
            path, [unit for group in groups for unit in group], self._rng.uniform(6, 12)
        )

    def _reopen(self, path: Trajectory, units: list[Unit], hours: float) -> Draft | None:
        from pumpwise.planner import choose

        model, horizon_s = self._model, self._model.problem.horizon_s
        from_s = self._rng.uniform(0, horizon_s)
        periods = [
            k for k, t in enumerate(model.middles_s) if (t - from_s) % horizon_s < hours * 3600
        ]
        with suppress(choose.OutOfTimeError):
            return choose.reopen(
                model, self._groups, path, units, periods, self._rng, self.deadline, 0.01
            )
        return None

    def _restart(self, path: Trajectory) -> Draft | None:
        from pumpwise.planner import choose

        references = choose.references_of(self._model, self._groups, path)
        with suppress(choose.OutOfTimeError):
            return choose.relax(
                self._model, self._groups, references, self._rng, self.deadline, 0.01
            )[0]
        return None

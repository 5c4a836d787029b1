"""Find a first draft, then perturb and polish it for as long as that pays, all in the model."""

import time
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from random import Random

from pumpwise.hydraulics.epanet.network import UnsolvableError
from pumpwise.planner import tuning
from pumpwise.planner.model.coupling import interacting
from pumpwise.planner.model.prediction_model import PredictionModel
from pumpwise.planner.model.trajectory import Trajectory
from pumpwise.planner.schedule.track import Draft
from pumpwise.planner.search.greedy_start import level_holding
from pumpwise.planner.search.neighbourhoods import Neighbourhoods
from pumpwise.planner.slp.trust_region import polish


def _score(trajectory: Trajectory) -> float:
    return trajectory.score


class IteratedLocalSearch:
    """Improves a draft by changing its shape and polishing the result, again and again."""

    def __init__(
        self, model: PredictionModel, seed: int, deadline: float, brisk: bool = False
    ) -> None:
        """A `brisk` search leaves the last tenth of a percent of each polish undone."""
        self._brisk = brisk
        self.model, self.deadline, self._rng = model, deadline, Random(seed)
        self.grouping = interacting(model)
        self._neighbourhoods = Neighbourhoods(model, self.grouping, self._rng)
        self.incumbent: Trajectory | None = None  # the best so far
        self._current: Trajectory | None = None
        self._spent = [0.0] * len(self._neighbourhoods.every)
        self.rounds = self.stalled = self._repeats = 0

    @property
    def converged(self) -> bool:
        """Whether new starts keep leading to the same plan, or have long led to no better one."""
        size = len(self.model.actuators) * self.model.problem.horizon_s / 86400
        return (
            not size
            or self._repeats >= tuning.REPEATS + size / tuning.ACTUATOR_DAYS_PER_REPEAT
            or self.stalled
            >= max(
                tuning.STALLED_ROUNDS + tuning.STALLED_ROUNDS_PER_ACTUATOR_DAY * size,
                self.rounds / 2,
            )
        )

    def carry_over(self, model: PredictionModel) -> None:
        """Go on in a model of the same plant under other conditions."""
        self.model, self._neighbourhoods = model, Neighbourhoods(model, self.grouping, self._rng)

    def set_incumbent(self, trajectory: Trajectory) -> None:
        """Take a trajectory as the best so far, and go on from it."""
        self.incumbent = self._current = trajectory

    def warm_start(self, draft: Draft, with_polish: bool) -> Trajectory:
        """Make an earlier draft feasible, with a coarse polish if no other will follow."""
        trajectory = self.follow(draft)
        if not with_polish:
            return self.restore_feasibility(trajectory)
        trajectory = self.polish(trajectory, tuning.POLISH_WARM_START)
        restored = self.restore_feasibility(trajectory)
        if restored is trajectory or restored.violation_cost:
            return restored
        # Feasibility is restored at any price, and the plan's first hours will really be run.
        return self.polish(restored, tuning.POLISH_WARM_START)

    def afresh(self, greedy_first: bool) -> Iterator[Trajectory]:
        """Yield at least one first draft, made feasible where it can be.

        They come from the LP and, failing that, from holding the levels. With `greedy_first`,
        holding comes first, since it needs no solver.
        """
        holding = self.follow(level_holding(self.model))
        if greedy_first:
            yield self.restore_feasibility(holding)
        if relaxed := self._neighbourhoods.relaxed(holding, self.deadline):
            yield (relaxed := self.restore_feasibility(relaxed))
        hopeful = 0 if self.model.is_small else holding.violation_cost / tuning.LP_START_ADVANTAGE
        if not greedy_first and (relaxed is None or relaxed.violation_cost > hopeful):
            yield self.restore_feasibility(holding)

    def step(self, by_time: bool) -> Trajectory | None:
        """Try one change of shape and polish it. Return it if it beats the incumbent.

        The neighbourhoods take turns, by time spent or by count.
        """
        assert self._current and self.incumbent
        began, neighbourhoods, incumbent, better = (
            time.monotonic(),
            self._neighbourhoods.every,
            self.incumbent,
            None,
        )
        # With many pumps a MILP takes as long as several other rounds, so a count puts it off.
        is_large = len(self.model.actuators) > tuning.FEW_ACTUATORS
        late = tuning.MILP_HANDICAP if is_large and not by_time else 0
        n = min(
            range(len(neighbourhoods)),
            key=lambda n: (
                self._spent[n] / neighbourhoods[n].share + late * neighbourhoods[n].is_milp,
                neighbourhoods[n].turn if self._brisk else n,
            ),
        )
        self.rounds += 1
        self.stalled += 1
        with suppress(UnsolvableError):
            trajectory, draft = (
                self._current,
                neighbourhoods[n].propose(self._current, self.deadline),
            )
            if draft is not None and draft != trajectory.draft:
                trajectory = self.attempt(draft)
                better = trajectory if self.beats_incumbent(trajectory) else None
            scale = max(abs(incumbent.cost), self.model.hour_cost, incumbent.violation_cost)
            if trajectory.score < incumbent.score - tuning.CLEAR_GAIN * tuning.SAME_SCORE * scale:
                self.stalled = self._repeats = 0
            elif neighbourhoods[n].is_fresh:
                near = incumbent.score + tuning.REPEAT_DISTANCE * tuning.SAME_SCORE * scale
                self._repeats = self._repeats + 1 if trajectory.score < near else 0
        self._spent[n] += time.monotonic() - began if by_time else 1
        return better

    def beats_incumbent(self, trajectory: Trajectory) -> bool:
        """Say whether a trajectory scores better than the incumbent, by more than noise."""
        assert self.incumbent
        scale = max(abs(self.incumbent.cost), self.model.hour_cost)
        return (
            trajectory.score
            < self.incumbent.score - tuning.SAME_SCORE / tuning.LEAST_GAIN_DIVISOR * scale
        )

    def follow(self, draft: Draft) -> Trajectory:
        """Integrate a draft through the model."""
        return Trajectory(self.model, draft)

    def polish(
        self,
        trajectory: Trajectory,
        effort: tuning.PolishEffort = tuning.POLISH_FULL,
        rival: float = inf,
    ) -> Trajectory:
        """Improve a trajectory by successive linear programming, until the search's deadline."""
        if self._brisk and effort.goal == "cost":
            effort = effort._replace(brisk=True)
        return polish(self.model, self.grouping.ordered, trajectory, self.deadline, effort, rival)

    def attempt(self, draft: Draft) -> Trajectory:
        """Polish a draft for as long as it may rival the incumbent."""
        incumbent = self.incumbent
        assert incumbent
        scale = max(abs(incumbent.cost), self.model.hour_cost)
        bar = incumbent.score + scale * tuning.ACCEPTED_WORSENING * self._rng.expovariate(1)
        trajectory = self.polish(self.follow(draft), rival=bar)
        if (
            trajectory.violation_cost
            and trajectory.score - trajectory.violation_cost
            < incumbent.score - tuning.ACCEPTED_WORSENING * scale
            < trajectory.score
        ):
            trajectory = self.polish(
                self.restore_feasibility(trajectory), tuning.POLISH_RESTORED, rival=bar
            )
        if trajectory.score < bar:
            self._current = trajectory
        return trajectory

    def restore_feasibility(self, trajectory: Trajectory) -> Trajectory:
        """Polish until no limit is broken, adding runs where moving the present ones fails."""
        best = trajectory
        for attempt in range(tuning.MOST_RESTORATIONS):
            violation_cost = trajectory.violation_cost
            trajectory = self.polish(trajectory, tuning.RESTORE)
            if (
                0 < trajectory.violation_cost < violation_cost / tuning.FAST_FALL
            ):  # new runs would only upset it
                trajectory = self.polish(trajectory, tuning.RESTORE_FURTHER)
            helped = (
                attempt == 0 or trajectory.violation_cost < tuning.USEFUL_FALL * best.violation_cost
            )
            best = min(best, trajectory, key=_score)
            if not best.violation_cost or not helped or time.monotonic() > self.deadline:
                break
            trajectory = self.follow(self._neighbourhoods.relieve_violations(best))
        return best


def needs_fresh_start(warm: Trajectory) -> bool:
    """Whether a warm start breaks a limit late enough for another draft to avoid it."""
    return bool(warm.violation_cost) and warm.last_violation_s > tuning.UNAVOIDABLE_S


def most_promising(trajectories: list[Trajectory]) -> Trajectory:
    """Choose the first draft to go on with.

    Of feasible ones it is the last, since the LP's shape polishes to less even where it begins
    dearer.
    """
    feasible = [trajectory for trajectory in trajectories if not trajectory.violation_cost]
    return feasible[-1] if feasible else min(trajectories, key=_score)

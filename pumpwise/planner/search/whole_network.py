"""Search the whole network at once, and keep the best plan that a simulation confirms."""

import time
from collections.abc import Callable
from contextlib import suppress

from pumpwise.hydraulics.epanet.network import UnsolvableError
from pumpwise.planner import tuning
from pumpwise.planner.model.mode import flat_out
from pumpwise.planner.model.prediction_model import PredictionModel
from pumpwise.planner.model.trajectory import Trajectory
from pumpwise.planner.schedule.track import Draft
from pumpwise.planner.search.iterated_local_search import (
    IteratedLocalSearch,
    most_promising,
    needs_fresh_start,
)
from pumpwise.planner.verification.extended_period import STEP_S
from pumpwise.planner.verification.verifier import BestPlan, Verified, Verifier


def _simulation_guess_s(model: PredictionModel) -> float:
    mode = flat_out(model.actuators, model.native_controls.initial)
    model.rates(0, model.initial_states, mode)
    began = time.monotonic()
    for n in range(tuning.TIMED_SOLVES):
        model.rates(n % model.n_periods, model.initial_states, mode)
    return (time.monotonic() - began) / tuning.TIMED_SOLVES * model.problem.horizon_s / STEP_S


class WholeNetworkSearch:
    """A `Search` that runs one iterated local search, and verifies each of its gains."""

    def __init__(
        self,
        model: PredictionModel,
        seed: int,
        deadline: float,
        publish: Callable[[Verified], None],
        brisk: bool = False,
    ) -> None:
        self._model, self._publish, self._hard_deadline = model, publish, deadline
        reserved_s = tuning.RESERVED_SIMULATIONS * _simulation_guess_s(model)
        self._local_search = IteratedLocalSearch(model, seed, deadline - reserved_s, brisk)
        self._verifier = Verifier(model)
        self._best = BestPlan()
        self._heard: Verified | None = None
        self.cut_short = False  # the deadline came before the first plan was polished

    @property
    def best(self) -> Verified | None:
        """The best verified plan so far."""
        return self._best.verified

    @property
    def score(self) -> float:
        """That of the local search's incumbent."""
        assert self._local_search.incumbent
        return self._local_search.incumbent.score

    @property
    def deadline(self) -> float:
        """When the last step must end, so that there is time to verify it."""
        return self._local_search.deadline

    @property
    def converged(self) -> bool:
        """Whether the local search has converged."""
        return self._local_search.converged

    def begin(self, warm: Draft | None, bounded: bool) -> None:
        """Get a verified plan: from the warm start if that can be made feasible, or afresh."""
        local_search = self._local_search
        trajectories = [] if warm is None else [local_search.warm_start(warm, with_polish=bounded)]
        if not trajectories or needs_fresh_start(trajectories[0]):
            # On a small network a feasible plan comes sooner without the solver.
            hurried = self.deadline - time.monotonic() < tuning.HURRIED_S
            greedy_first = self._model.is_small and (hurried or not bounded)
            for n, trajectory in enumerate(local_search.afresh(greedy_first)):
                trajectories.append(trajectory)
                if greedy_first and n == 0 and not bounded and not trajectory.violation_cost:
                    self._offer(trajectory)
        trajectory = most_promising(trajectories)
        finished = bounded and warm is not None and trajectory is trajectories[0]
        if finished or not bounded:
            self._offer(trajectory)
        if not finished:
            polished = local_search.polish(trajectory)
            if (
                not local_search.incumbent
                or polished.score < trajectory.score - tuning.SAME_SCORE * abs(trajectory.cost)
            ):
                self._offer(polished)
            if (
                bounded
                and not trajectory.violation_cost
                and self.best
                and not self.best.plan.feasible
            ):
                self._offer(trajectory)
        self.cut_short = time.monotonic() > self.deadline

    def step(self, by_time: bool) -> None:
        """Try one change of shape, and verify it if it gains."""
        local_search, heard = self._local_search, self._heard
        assert local_search.incumbent
        if (
            heard
            and heard is self.best
            and (
                local_search.incumbent.violation_cost
                or local_search.stalled > tuning.STALLED_BEFORE_ADOPTING
            )
        ):
            local_search.set_incumbent(local_search.follow(heard.draft))
            self._heard = None
        if better := local_search.step(by_time):
            with suppress(UnsolvableError):
                self._offer(better)

    def finish(self) -> None:
        """Do nothing, since every gain has been verified already."""

    def hear(self, other: Verified) -> None:
        """Take another search's plan if it is better."""
        if self._best.keep(other):
            self._heard = other

    def _offer(self, trajectory: Trajectory) -> None:
        local_search = self._local_search
        verified = self._verifier.settle(trajectory, local_search.grouping.ordered, self.deadline)
        local_search.deadline = (
            self._hard_deadline - tuning.RESERVED_SIMULATIONS * self._verifier.simulation_s
        )
        if self._model.native_controls.ruled:  # the model has just learnt what the rules do
            trajectory = local_search.follow(verified.draft)
        if self._best.keep(verified):
            self._publish(verified)
        if (
            not local_search.incumbent
            or local_search.incumbent.violation_cost
            or verified.plan.feasible
            or self.best is verified
        ):
            local_search.set_incumbent(trajectory)

"""The polish: successive linear programming within a trust region.

Each round linearises about the current trajectory, solves the step LP, and integrates the result.
The LP puts limits before cost. The step is then judged by the merit function

    merit = cost + weights . violation

with each limit weighted by what it costs to meet, not by its full penalty, or curvature would veto
every long step along a limit. The radius follows the ratio of the real gain to the predicted one.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf

import numpy as np

from pumpwise.planner import tuning
from pumpwise.planner.model.prediction_model import PredictionModel
from pumpwise.planner.model.trajectory import Trajectory
from pumpwise.planner.slp.linearisation import Linearisation
from pumpwise.planner.slp.sensitivity import linearise
from pumpwise.planner.slp.step_lp import LpStep, solve_step_lp
from pumpwise.planner.slp.step_variables import StepVariables, step_variables


def polish(
    model: PredictionModel,
    groups: Sequence[Sequence[int]],
    start: Trajectory,
    deadline: float,
    effort: tuning.PolishEffort = tuning.POLISH_FULL,
    rival: float = inf,
) -> Trajectory:
    """Improve a draft's switching times and speeds, and return the best trajectory met.

    `groups` are the actuators that interact. It gives up once it is unlikely to score below
    `rival`.
    """
    region = _TrustRegion(model, groups, start, deadline, effort, rival)
    outcome = region.run()
    if outcome is _Outcome.GOOD_ENOUGH or not region.is_worth_restoring():
        return region.best
    last = _TrustRegion(model, groups, region.current, deadline, tuning.RESTORE_AT_END, inf)
    last.run()
    return min(region.best, last.best, key=_score)


def _score(trajectory: Trajectory) -> float:
    return trajectory.score


class _Outcome(Enum):
    GO_ON = auto()
    STOPPED = auto()  # out of time, of rounds or of gains
    GOOD_ENOUGH = auto()  # a coarse polish is feasible, and its steps are small


@dataclass(frozen=True)
class _Proposal:
    """One round's step, and what the linearisation predicts of it."""

    variables: StepVariables
    linear: Linearisation
    step: LpStep
    predicted: float  # the gain in merit
    promise: float  # the same, but with violations at their full penalty while there are any


class _TrustRegion:
    def __init__(
        self,
        model: PredictionModel,
        groups: Sequence[Sequence[int]],
        start: Trajectory,
        deadline: float,
        effort: tuning.PolishEffort,
        rival: float,
    ) -> None:
        self._model, self._groups = model, groups
        self._deadline, self._effort, self._rival = deadline, effort, rival
        self.current = start  # the lowest in merit
        self.best = start  # the lowest in score
        self._radius_s = effort.radius_s
        self._weights = model.constraints.hint.copy()
        self._least_gain = tuning.PRECISION * max(abs(start.cost), model.hour_cost)

    def run(self) -> _Outcome:
        scores = [self.best.score]
        for _ in range(self._effort.rounds):
            if (outcome := self._round()) is not _Outcome.GO_ON:
                return outcome
            scores.append(self.best.score)
            if self._effort.brisk and self._crawls(scores):
                break
        return _Outcome.STOPPED

    def _crawls(self, scores: Sequence[float]) -> bool:
        """Whether the last few rounds gained little, and the present trajectory holds no more."""
        if len(scores) <= tuning.CRAWL_ROUNDS:
            return False
        least = max(
            tuning.CRAWL_PRECISIONS * self._least_gain,
            tuning.CRAWL_VIOLATION * self.best.violation_cost,
        )
        latent = self.best.score - self.best.violation_cost
        latent -= self.current.score - self.current.violation_cost
        return max(scores[-1 - tuning.CRAWL_ROUNDS] - scores[-1], latent) < least

    def is_worth_restoring(self) -> bool:
        """Whether it ended on a trajectory that would be the best, but for its violations."""
        if self._effort.goal == "feasibility" or not self.current.violation_cost:
            return False
        if_restored = self.current.score - self.current.violation_cost
        return if_restored < min(self.best.score - self._least_gain, self._rival)

    def _round(self) -> _Outcome:
        if self._is_done():
            return _Outcome.STOPPED
        variables = step_variables(self._model, self._groups, self.current.draft, self._radius_s)
        if not (variables.time_shifts or variables.value_changes):
            return _Outcome.STOPPED
        proposal = self._propose(variables)
        if proposal is None:
            self._radius_s *= tuning.RADIUS_SHRINK
            return _Outcome.GO_ON
        if not variables.stops_at_edge(proposal.step.shares, self._radius_s):
            if self._gains_too_little(proposal):
                return self._shorten_secant(variables)
            if self._cannot_beat_rival(proposal):
                return _Outcome.STOPPED
        return self._take(proposal)

    def _is_done(self) -> bool:
        return (
            time.monotonic() > self._deadline
            or self._radius_s < tuning.FINEST_RADIUS_S
            or (self._radius_s < tuning.FINE_RADIUS_S and not self.current.violation_cost)
            or (self._effort.goal == "feasibility" and not self.best.violation_cost)
        )

    def _propose(self, variables: StepVariables) -> _Proposal | None:
        """Solve the step LP, and update the merit function's weights from its duals."""
        model, current, constraints = self._model, self.current, self._model.constraints
        linear = linearise(model, current, variables)
        slight = current.violation_cost < tuning.SLIGHT_VIOLATION_HOURS * model.hour_cost
        if self._effort.goal == "feasibility" and slight:
            # Nearly there: the smallest step that removes the rest disturbs the least.
            sizes = variables.sizes_s(self._radius_s) / 3600 * model.hour_cost / len(current.draft)
            linear = replace(linear, cost=sizes)
            self._weights = 2 * constraints.price  # halved below, to the full penalties
        step = solve_step_lp(model, current, variables, linear)
        if step is None:
            return None
        wanted = np.maximum(tuning.WEIGHT_OVER_DUAL * step.shadow, self._weights / 2)
        self._weights = np.clip(wanted, constraints.hint, constraints.price)
        promise = predicted = -step.cost - float(step.violation @ self._weights)
        if current.violation_cost:
            promise = -step.cost - float(step.violation @ constraints.price)
        return _Proposal(variables, linear, step, predicted, promise)

    def _gains_too_little(self, proposal: _Proposal) -> bool:
        least = max(self._least_gain, self.current.violation_cost * tuning.VIOLATION_PRECISION)
        return proposal.promise < least

    def _shorten_secant(self, variables: StepVariables) -> _Outcome:
        """A speed's effect is a secant across the radius, so a shorter one may still gain."""
        if (
            self._effort.goal == "coarse"
            or not variables.value_changes
            or self._radius_s < tuning.FINEST_VALUE_RADIUS_S
        ):
            return _Outcome.STOPPED
        self._radius_s /= tuning.SECANT_DIVISOR
        return _Outcome.GO_ON

    def _cannot_beat_rival(self, proposal: _Proposal) -> bool:
        violation_cost = self.current.violation_cost
        hoped_score = self.current.score - violation_cost
        if proposal.promise < tuning.STUCK_VIOLATION * violation_cost:
            hoped_score += violation_cost
        hoped_score -= tuning.STEPS_OF_HOPE * max(-proposal.step.cost, 0)
        # A new draft often begins inside a margin, whose price the step is about to remove.
        constraints = self._model.constraints
        soft_prices = constraints.price * ~(constraints.hard | constraints.is_peak)
        hoped_score -= max(-float(proposal.step.violation @ soft_prices), 0)
        return hoped_score > self._rival and self._radius_s > tuning.GIVE_UP_RADIUS_S

    def _take(self, proposal: _Proposal) -> _Outcome:
        """Integrate the step, and accept it if it lowers the merit."""
        draft = proposal.variables.apply(self._model, proposal.step.shares)
        if draft == self.current.draft:
            return _Outcome.STOPPED
        trials = [Trajectory(self._model, draft)]
        if self._needs_correcting(proposal, trials[0]) and time.monotonic() < self._deadline:
            trials += self._second_order_correction(proposal, trials[0])
        self.best = min(self.best, *trials, key=_score)
        trial = min(trials, key=lambda each: each.merit(self._weights))
        if self._is_good_enough(proposal, trial):
            return _Outcome.GOOD_ENOUGH
        gain = self._gain(trial)
        if gain > 0:
            self.current = trial
        self._resize(proposal, gain)
        return _Outcome.GO_ON

    def _gain(self, trial: Trajectory) -> float:
        return self.current.merit(self._weights) - trial.merit(self._weights)

    def _is_good_enough(self, proposal: _Proposal, trial: Trajectory) -> bool:
        if self._effort.goal != "coarse" or self.best.violation_cost:
            return False
        small = tuning.COARSE_PRECISIONS * self._least_gain
        # A step that went wrong may have broken a soft limit, such as a pump's least flow.
        is_settled = self.best is trial and proposal.predicted - self._gain(trial) < small
        return abs(proposal.step.cost) < small and (is_settled or proposal.promise < small)

    def _resize(self, proposal: _Proposal, gain: float) -> None:
        if gain < tuning.POOR_GAIN * proposal.predicted or gain <= 0:
            used_s = proposal.variables.reach_s(proposal.step.shares, self._radius_s)
            self._radius_s = used_s * (tuning.RADIUS_SHRINK if gain > 0 else tuning.RADIUS_COLLAPSE)
        elif gain > tuning.GOOD_GAIN * proposal.predicted:
            self._radius_s = min(self._radius_s * tuning.RADIUS_GROWTH, tuning.WIDEST_RADIUS_S)

    def _needs_correcting(self, proposal: _Proposal, trial: Trajectory) -> bool:
        """Whether the step gained less than predicted, or is a last one that leaves a violation."""
        if not trial.violation.any():
            return False
        fell_short = self._gain(trial) < tuning.CORRECTION_GAIN * proposal.predicted
        is_last = abs(proposal.predicted) < tuning.LAST_STEP_PRECISIONS * self._least_gain
        return fell_short or (is_last and trial.violation_cost > 0)

    def _second_order_correction(self, proposal: _Proposal, trial: Trajectory) -> list[Trajectory]:
        """The step chosen again, with each limit shifted by the error that the trial showed."""
        model, linear, variables = self._model, proposal.linear, proposal.variables
        foreseen = np.full(self.current.depth.shape, np.inf)
        at = linear.period, linear.limit
        np.minimum.at(foreseen, at, linear.slack_after(proposal.step.shares))
        errors = trial.least_slack[at] - foreseen[at]
        shifted = replace(linear, slack=linear.slack + errors)
        again = solve_step_lp(model, self.current, variables, shifted)
        return [Trajectory(model, variables.apply(model, again.shares))] if again else []

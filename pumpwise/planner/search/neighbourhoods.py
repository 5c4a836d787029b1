"""The ways in which the search proposes a new draft."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, cycle
from random import Random
from typing import NamedTuple

import numpy as np

from pumpwise.hydraulics.epanet.network import UnsolvableError
from pumpwise.planner import tuning
from pumpwise.planner.milp.mode_table import OutOfTimeError, references_of
from pumpwise.planner.model.coupling import Bank, Grouping
from pumpwise.planner.model.prediction_model import PredictionModel
from pumpwise.planner.model.trajectory import Trajectory
from pumpwise.planner.schedule.track import Draft
from pumpwise.planner.search import mutations
from pumpwise.planner.slp.step_variables import TimeShift


class Neighbourhood(NamedTuple):
    """One way to propose a draft, with its share of the search."""

    propose: Callable[[Trajectory, float], Draft | None]  # from a trajectory, by a deadline
    share: float  # of the effort
    turn: int  # in a brisk search, which may end early: those that most often mend an old plan lead
    is_fresh: bool = False  # it owes little to the draft that it starts from
    is_milp: bool = False


class Neighbourhoods:
    """Proposes new drafts: by inserting runs, by the LP, by fix-and-optimise, or at random.

    Pyomo takes half a second to import, so the MILP stage is imported only where it is used.
    """

    def __init__(self, model: PredictionModel, grouping: Grouping, rng: Random) -> None:
        self._model, self._rng = model, rng
        self._groups, self._ordered = grouping.tabulated, grouping.ordered
        self._ideas: tuple[Trajectory | None, list[tuple[float, TimeShift]]] = None, []
        self._shaved: set[tuple[float, ...]] = set()
        self._efforts = chain(tuning.FIRST_MILP_EFFORTS, cycle(tuning.LATER_MILP_EFFORTS))
        self.every = [
            Neighbourhood(self._shave_or_insert, tuning.INSERT_EFFORT, 1),
            Neighbourhood(self._restart, tuning.RESTART_EFFORT, 2, is_fresh=True),
            Neighbourhood(self._free_hours, tuning.FREE_HOURS_EFFORT, 4, is_milp=True),
            Neighbourhood(self._shake, tuning.SHAKE_EFFORT, 5),
            Neighbourhood(
                self._free_pumps, tuning.FREE_PUMPS_EFFORT, 3, is_fresh=True, is_milp=True
            ),
        ]

    def relaxed(self, start: Trajectory, deadline: float) -> Trajectory | None:
        """Return the best rounding of a few LPs, each tabulated where the last expects to be."""
        began = time.monotonic()
        if began > deadline or not self._groups:
            return None
        from pumpwise.planner.milp.relax_and_round import relax_and_round

        model, began, trajectories = self._model, time.monotonic(), []
        references = references_of(model, self._groups, start)
        with suppress(OutOfTimeError, UnsolvableError):
            for _ in range(tuning.RELAXATIONS if model.is_small else tuning.LARGE_RELAXATIONS):
                draft, references = relax_and_round(
                    model, self._groups, references, self._rng, deadline
                )
                trajectories.append(Trajectory(model, draft))
                if time.monotonic() - began > tuning.RELAXING_SHARE * (deadline - began):
                    break
        return min(trajectories, key=lambda trajectory: trajectory.score, default=None)

    def relieve_violations(self, trajectory: Trajectory) -> Draft:
        """Add the runs and rests that most relieve broken limits."""
        ideas = mutations.promising(
            self._model, self._ordered, trajectory, self._rng, relieving=True
        )
        return self._inserted(trajectory.draft, (shift for _, shift in ideas))

    def _shave_or_insert(self, trajectory: Trajectory, deadline: float) -> Draft | None:
        """A billed peak falls only if every period that reaches it changes at once. Each height
        of peak is tried once."""
        constraints, middles_s = self._model.constraints, self._model.middles_s
        depth = trajectory.depth[:, constraints.is_peak]
        raised = np.round(depth.max(axis=0) / constraints.scale[constraints.is_peak], 1)
        if not raised.any() or tuple(raised) in self._shaved:
            return self._insert(trajectory, deadline)
        self._shaved.add(tuple(raised))
        high_s = np.compress((depth > tuning.NEAR_PEAK * depth.max(axis=0)).any(axis=1), middles_s)
        periods = [
            k for k, t in enumerate(middles_s) if abs(high_s - t).min() <= tuning.AROUND_PEAK_S
        ]
        return self._fix_and_optimise(
            trajectory, self._some_banks(tuning.PUMPS_FREED_FOR_HOURS), periods, deadline
        )

    def _insert(self, trajectory: Trajectory, deadline: float) -> Draft:
        if self._ideas[0] is not trajectory or not self._ideas[1]:
            self._ideas = (
                trajectory,
                mutations.promising(self._model, self._ordered, trajectory, self._rng),
            )
        ideas = self._ideas[1]

        def drawn(count: int) -> Iterator[TimeShift]:
            for _ in range(min(count, len(ideas))):
                odds = [gain**2 for gain, _ in ideas]
                (n,) = self._rng.choices(range(len(ideas)), odds)
                _, shift = ideas.pop(n)
                yield shift

        # On a large network, one polish can judge changes at several stations.
        return self._inserted(
            trajectory.draft, drawn(self._rng.randint(1, max(len(self._ordered), 1)))
        )

    def _inserted(self, draft: Draft, time_shifts: Iterable[TimeShift]) -> Draft:
        """With the first shift of each group, since later ones were valued without it."""
        changed = draft
        for shift in time_shifts:
            group = next(group for group in self._ordered if shift.values[0][0] in group)
            if all(changed[a] == draft[a] for a in group):
                changed = mutations.insert(self._model, changed, shift, self._rng)
        return changed

    def _shake(self, trajectory: Trajectory, deadline: float) -> Draft:
        return mutations.shake(self._model, trajectory.draft, self._rng)

    def _free_pumps(self, trajectory: Trajectory, deadline: float) -> Draft | None:
        return self._fix_and_optimise(
            trajectory,
            self._some_banks(
                self._rng.randint(*tuning.PUMPS_FREED_FOR_A_DAY)
                if self._model.is_small
                else self._rng.randint(*tuning.LARGE_PUMPS_FREED_FOR_A_DAY)
            ),
            self._some_periods(24),
            deadline,
            next(self._efforts),
        )

    def _free_hours(self, trajectory: Trajectory, deadline: float) -> Draft | None:
        return self._fix_and_optimise(
            trajectory,
            self._some_banks(tuning.PUMPS_FREED_FOR_HOURS),
            self._some_periods(self._rng.uniform(*tuning.HOURS_FREED)),
            deadline,
        )

    def _some_periods(self, hours: float) -> list[int]:
        horizon_s, middles_s = self._model.problem.horizon_s, self._model.middles_s
        from_s = self._rng.uniform(0, horizon_s)
        return [k for k, t in enumerate(middles_s) if (t - from_s) % horizon_s < hours * 3600]

    def _some_banks(self, pumps: int) -> list[Bank]:
        """Neighbours first, until about this many pumps need binaries; the others come free."""
        shuffled = [self._rng.sample(group, len(group)) for group in self._groups]
        chosen = []
        for bank in (u for group in self._rng.sample(shuffled, len(shuffled)) for u in group):
            limited = self._model.actuators[bank[0]].is_limited
            if pumps > 0 or (not limited and self._model.is_small):
                chosen.append(bank)
                if limited or not self._model.is_small:
                    pumps -= len(bank)
        return chosen

    def _fix_and_optimise(
        self,
        trajectory: Trajectory,
        banks: list[Bank],
        periods: list[int],
        deadline: float,
        effort: int = 1,
    ) -> Draft | None:
        from pumpwise.planner.milp.relax_and_round import fix_and_optimise

        model = self._model
        with suppress(OutOfTimeError):
            return fix_and_optimise(
                model,
                self._groups,
                trajectory,
                banks,
                periods,
                self._rng,
                deadline,
                tuning.PRICE_NOISE,
                effort,
            )
        return None

    def _restart(self, trajectory: Trajectory, deadline: float) -> Draft | None:
        from pumpwise.planner.milp.relax_and_round import relax_and_round

        references = references_of(self._model, self._groups, trajectory)
        with suppress(OutOfTimeError):
            return relax_and_round(
                self._model, self._groups, references, self._rng, deadline, tuning.PRICE_NOISE
            )[0]
        return None

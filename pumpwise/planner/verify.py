"""Turn a draft into a plan by replaying it, and mend it where the replay and the model differ."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pumpwise.hydraulics.opening import open_plant
from pumpwise.planner.groups import units
from pumpwise.planner.misses import Miss, misses
from pumpwise.planner.model import Model
from pumpwise.planner.plan import Plan
from pumpwise.planner.polish import polish
from pumpwise.planner.replay import STEP_S, Replay, replay
from pumpwise.planner.shortfalls import explain, harm_hours
from pumpwise.planner.track import Draft, paint
from pumpwise.planner.trajectory import Trajectory
from pumpwise.planner.wear import counted, fit, share_duty

_MENDS = 4
_UPSETS = ("tank_empty", "tank_spills", "no_flow")
_STEP_IN_M = 0.015
_MOST_TIGHTENING = 5.0
_WATCHED_AS = {
    "tank_empty": "tank_low",
    "tank_spills": "tank_high",
    "min_pressure": "pressure",
    "max_pressure": "pressure",
}


@dataclass(frozen=True)
class Verified:
    draft: Draft
    plan: Plan
    score: float  # its cost, with soft limits and shortfalls priced in

    @property
    def order(self) -> tuple[bool, float]:
        return not self.plan.feasible, self.score


class Verifier:
    def __init__(self, model: Model, groups: Sequence[Sequence[int]]) -> None:
        self._model, self._groups = model, groups
        self.replay_s = 0.0  # how long the last one took
        self._plant = open_plant(model.problem.plant)

    def close(self) -> None:
        self._plant.close()

    def settle(self, path: Trajectory, deadline: float) -> Verified:
        """The best of the trajectory as it is and as mended for what its replay shows."""
        model = self._model
        best, run, found = self._check(path)
        try:
            for _ in range(_MENDS):
                learnt = model.unscheduled.learn(run.timelines)
                tightened = self._tighten(path, run, found)
                draft = path.draft if tightened else _without_stalls(model, path.draft, found)
                if not found or (draft == path.draft and not tightened and not learnt):
                    break
                mended = polish(
                    model,
                    self._groups,
                    Trajectory(model, draft),
                    deadline,
                    radius_s=900,
                    rounds=6,
                    until_safe=True,
                )
                if mended.draft == path.draft:
                    break
                path = mended
                verified, run, found = self._check(path)
                best = min(best, verified, key=lambda each: each.order)
        finally:
            model.bounds.tightening[:] = 0
        return best

    def _check(self, path: Trajectory) -> tuple[Verified, Replay, list[Miss]]:
        model, problem = self._model, self._model.problem
        tracks = list(path.draft)
        for unit in units(model):
            shared = share_duty([model.actuators[a] for a in unit], [tracks[a] for a in unit])
            for a, track in zip(unit, shared, strict=True):
                tracks[a] = track
        draft, pairs = tuple(tracks), list(zip(model.actuators, tracks, strict=True))
        schedule = {
            a.name: tuple((t, a.scale.to_setting(v)) for t, v in track) for a, track in pairs
        }
        began = time.monotonic()
        run = replay(problem, self._plant, schedule)
        self.replay_s = time.monotonic() - began
        found = misses(run, model.actuators, draft)
        total_kw = run.power_kw.sum(axis=1)
        plan = Plan(
            schedule=schedule,
            horizon_s=problem.horizon_s,
            start=problem.start,
            costs=run.costs({a.name: len(counted(a, track)) for a, track in pairs}),
            energy_kwh=float(run.lengths_s @ total_kw) / 3600,
            peak_kw=float(total_kw[:-1].max()),
            resilience=run.resilience,
            shortfalls=explain(model, draft, found),
            trace=run.trace(),
        )
        # Only the model prices margins and changes of mind.
        soft = problem.change_penalty or not model.bounds.hard.all()
        cost = path.score - path.harm if soft else plan.cost
        return Verified(draft, plan, cost + model.hour_cost * harm_hours(found)), run, found

    def _tighten(self, path: Trajectory, run: Replay, found: Sequence[Miss]) -> bool:
        """Narrow the model's limits by misses that it did not foresee. Returns whether any was."""
        bounds = self._model.bounds
        least = path.slack.min(axis=0)
        added = np.zeros(len(least))
        # After a tank has run empty or a pump has stalled, other misses are mostly its effects.
        for miss in [each for each in found if each.limit in _UPSETS] or found:
            chosen, amount = self._limits_behind(path, run, miss)
            for c in chosen:
                size = amount * (bounds.unit[c] if bounds.keys[c][0].startswith("tank") else 1)
                foreseen = least[c] < -bounds.tolerance[c] - size / 2
                if not foreseen and (len(chosen) == 1 or least[c] < size + bounds.unit[c]):
                    added[c] = max(added[c], size + min(least[c], size) + bounds.tolerance[c])
        bounds.tightening += added
        return bool(added.any())

    def _limits_behind(self, path: Trajectory, run: Replay, miss: Miss) -> tuple[list[int], float]:
        """The model's limits that stand for a miss, and by how much they were too wide."""
        keys = self._model.bounds.keys
        limit = _WATCHED_AS.get(miss.limit, miss.limit)
        chosen = [c for c, key in enumerate(keys) if key in ((limit, miss.asset), (limit, ""))]
        if limit == "no_flow":  # most likely a tank filled a little sooner than foreseen
            levels_m = run.levels_m[np.searchsorted(run.times_s, miss.time_s)]
            step = next(s for s in reversed(path.steps) if s.start_s <= miss.time_s)
            filled = [
                keys.index(("tank_high", tank.name))
                for i, tank in enumerate(run.layout.tanks)
                if levels_m[i] > tank.max_m - 1e-3 and i not in step.shut
            ]
            return filled, _STEP_IN_M
        return chosen, _STEP_IN_M if miss.limit in _UPSETS else min(miss.amount, _MOST_TIGHTENING)


def _without_stalls(model: Model, draft: Draft, found: Sequence[Miss]) -> Draft:
    """With pumps off where they gave nothing. EPANET may, for one, fail to start a pump that
    draws straight from a full tank."""
    tracks = dict(zip(model.actuators, draft, strict=True))
    for miss in found:
        for actuator, track in tracks.items():
            if (miss.limit, miss.asset) == ("no_flow", actuator.name):
                end_s = miss.time_s + miss.duration_s + 2 * STEP_S
                tracks[actuator] = fit(
                    actuator, paint(track, miss.time_s, end_s, 0.0, actuator.horizon_s)
                )
    return tuple(tracks.values())

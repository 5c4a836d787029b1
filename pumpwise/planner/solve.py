"""Solve a problem by a deadline, on one core or several."""

import os
import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import count
from math import inf

from pumpwise.child_process import take_stdout
from pumpwise.planner import tuning
from pumpwise.planner.decomposition.coordinator import SearchByParts
from pumpwise.planner.decomposition.partition import partition
from pumpwise.planner.model.prediction_model import PredictionModel
from pumpwise.planner.plan import Plan, Schedule
from pumpwise.planner.problem import Problem
from pumpwise.planner.schedule.warm_start import as_draft, carried_forward
from pumpwise.planner.search.parallel import Channel, Partner
from pumpwise.planner.search.protocol import Search
from pumpwise.planner.search.whole_network import WholeNetworkSearch
from pumpwise.planner.verification.verifier import Verified, Verifier


@dataclass(frozen=True)
class _Task:
    problem: Problem
    previous: Schedule | None
    deadline: float  # on the monotonic clock, which processes share
    rounds: int | None
    seed: int
    patience: int | None = None
    brisk: bool = False
    is_stricter: bool = False  # than the leader's problem, whose plans are then of no use to it


def solve(
    problem: Problem,
    *,
    time_limit_s: float,
    previous: Plan | None = None,
    rounds: int | None = None,
    workers: int = 2,
    seed: int = 0,
    patience: int | None = None,
    brisk: bool = False,
) -> Plan:
    """Find the best verified plan within a time limit. There always is one; see its `shortfalls`.

    `rounds` bounds the changes of shape tried after the first plan. With it and one worker, the
    result does not depend on the machine unless the time limit is reached. With `patience`, a
    feasible search ends sooner, once so many rounds in a row have gained next to nothing. A `brisk`
    one also ends each polish once it crawls, which suits a plan that will soon be made again.
    """
    began = time.monotonic()
    carried = carried_forward(problem, previous) if previous else None
    task = _Task(problem, carried, began + time_limit_s, rounds, seed * 100, patience, brisk)
    helped = time_limit_s >= tuning.WORTH_A_PARTNER_S and rounds != 0 and problem.plant.scheduled
    n_workers = min(workers, os.cpu_count() or 1)
    with ExitStack() as stack:
        tasks = [_partners_task(task, n) for n in range(1, n_workers if helped else 0)]
        partners = [stack.enter_context(closing(Partner(each))) for each in tasks]
        awaited = [p for p, each in zip(partners, tasks, strict=True) if each.is_stricter]
        plan, feasible_at = _search(task, partners, leading=True, awaited=awaited)
    first_s = None if feasible_at is None else feasible_at - began
    return replace(plan, seconds=time.monotonic() - began, first_feasible_s=first_s)


def _partners_task(task: _Task, n: int) -> _Task:
    """On a small plant, the first partner allows one start fewer.

    Its plans are valid too, and lead to other shapes. Without them, a search that is allowed more
    starts can end dearer than one that is allowed fewer.
    """
    task, problem = replace(task, seed=task.seed + n), task.problem
    fewer = {
        name: replace(pump, max_starts=pump.max_starts - 1)
        for name, pump in problem.pumps.items()
        if pump.max_starts and pump.max_starts > 1
    }
    if n > 1 or not fewer or len(problem.links) > tuning.FEW_FOR_FEWER_STARTS:
        return task
    stricter = replace(problem, pumps={**problem.pumps, **fewer})
    return replace(task, problem=stricter, seed=task.seed - n, is_stricter=True)


def serve() -> None:
    """Run a partner's search in a child process, with its task and plans on standard input."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), take_stdout()
    task = pickle.load(incoming)
    with closing(Channel(incoming, outgoing)) as channel:
        _search(task, [channel], leading=False)
    os._exit(0)


def _search(
    task: _Task, peers: Sequence[Channel], leading: bool, awaited: Sequence[Channel] = ()
) -> tuple[Plan, float | None]:
    """Search, and exchange plans with the peers. The `awaited` ones may outlast this search."""
    feasible_at: list[float] = []

    def publish(verified: Verified) -> None:
        now = time.monotonic()
        if verified.plan.feasible:
            feasible_at.append(now)
        for peer in peers if verified.plan.feasible or not task.is_stricter else ():
            peer.send((verified, now))

    def listen(search: Search) -> None:
        for verified, found_at in (message for peer in peers for message in peer.received()):
            if verified.plan.feasible:
                feasible_at.append(found_at)
            if not task.is_stricter:
                search.hear(verified)

    with closing(PredictionModel(task.problem, task.previous)) as model, ExitStack() as stack:
        search, fruitless = _begun(task, model, publish, stack), 0
        for _ in count() if task.rounds is None else range(task.rounds):
            abandoned = not leading and peers[0].ended.is_set()
            if abandoned or time.monotonic() >= search.deadline or search.converged:
                break
            listen(search)
            before = search.score
            search.step(by_time=task.rounds is None)
            gained = search.score < before - tuning.FRUITFUL_GAIN * abs(before)
            fruitless = 0 if gained else fruitless + 1
            if fruitless >= (task.patience or inf) and search.best and search.best.plan.feasible:
                break
        search.finish()
        if leading and not search.converged:  # the others are about to hand in their last
            for peer in peers:
                peer.ended.wait(
                    min(max(task.deadline - time.monotonic(), 0), task.deadline - search.deadline)
                )
        for peer in awaited:
            peer.ended.wait(max(search.deadline - time.monotonic(), 0))
        listen(search)
        assert search.best
        verifier = Verifier(model)
        best = verifier.without_dry_runs(search.best) if leading else search.best
        simulation_s = (task.deadline - search.deadline) / tuning.RESERVED_SIMULATIONS
        if leading and task.problem.plant.site and time.monotonic() + simulation_s < task.deadline:
            best = verifier.in_turn(best)
        return replace(best.plan, cut_short=search.cut_short), min(feasible_at, default=None)


def _begun(
    task: _Task, model: PredictionModel, publish: Callable[[Verified], None], stack: ExitStack
) -> Search:
    """A search that has its first plan."""
    warm = as_draft(model.actuators, task.previous) if task.previous else None
    bounded, first = task.rounds is not None, None
    if problems := partition(task.problem, model.plants.layout):
        parts = SearchByParts(model, problems, task.previous, task.seed, task.deadline, publish)
        stack.callback(parts.close)
        parts.begin(warm, bounded)
        if (first := parts.best) is None or not parts.needs_whole:
            return parts
        warm = first.draft
    search = WholeNetworkSearch(model, task.seed, task.deadline, publish, task.brisk)
    if first:
        search.hear(first)
    search.begin(warm, bounded)
    return search

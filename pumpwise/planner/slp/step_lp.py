"""The LP that chooses one step of successive linear programming.

    minimise    (c + L' p) @ s + sum over b of p[limit of b] * stretch[b] * e[b]
    subject to  g + A @ s + e[b] >= 0    tank and output limits, each row with its b
                t + T @ s >= 0           spacings and the order of switches
                0 <= s <= 1, e >= 0      the trust region

    s     (n,)          how much of each time shift and value change is made
    e     (buckets,)    the violation of one limit in one period
    c     (n,)          the cost's gradient
    A, g  (m, n), (m,)  the limits' sensitivities, and their present slacks
    T, t  (q, n), (q,)  likewise for times, in minutes; never relaxed
    p     (limits,)     the penalties
    L     (limits, n)   the change in depth x hours, where a time shift prolongs a violation

A tank's limit enters in `_tank_and_output_limit_rows`. The LP is solved thousands of times a plan,
so it goes to HiGHS as arrays.
"""

from collections import defaultdict
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

from pumpwise.hydraulics.plant import Array
from pumpwise.planner import tuning
from pumpwise.planner.highs import new_solver
from pumpwise.planner.model.prediction_model import PredictionModel
from pumpwise.planner.model.trajectory import Trajectory
from pumpwise.planner.slp.linearisation import Linearisation
from pumpwise.planner.slp.step_variables import Event, StepVariables

_NO_INDEX = np.zeros(0, dtype=np.int32)
# The rows come scaled, and are added in passes. Scaling them again, or working out steepest-edge
# weights for each pass, takes as long as the solve itself.
_DEVEX = 1
_OPTIONS: dict[str, str | int] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": _DEVEX,
}


@dataclass
class LpStep:
    """The LP's solution, and what it predicts."""

    shares: Array  # (n,): s
    cost: float  # the change in cost
    violation: Array  # (limits,): the change in each violation
    shadow: Array  # (limits,): the dual of each limit, per m3, metre or kW
    worth: Array  # (n,): each variable's reduced cost; negative is a gain


@dataclass
class _LimitRows:
    """The tank and output limits that this step could break, each divided by its scale."""

    rows: Array  # (m, n): A
    slack: Array  # (m,): g
    bucket: NDArray[np.int_]  # (m,): b, each row's violation variable
    limit: NDArray[np.int_]  # (buckets,): the limit of each violation variable
    stretch: Array  # (buckets,): what 1 of it adds to `Trajectory.violation`


def solve_step_lp(
    model: PredictionModel,
    trajectory: Trajectory,
    variables: StepVariables,
    linear: Linearisation,
    only_price: bool = False,
) -> LpStep | None:
    """Choose the step that most lowers cost plus penalties. None if HiGHS finds no optimum.

    With `only_price`, time shifts that move no event are valued but not used.
    """
    price, n = model.constraints.price, len(linear.cost)
    most = linear.allowed.astype(float)
    if only_price:
        most[[c for c, shift in enumerate(variables.time_shifts) if not shift.events]] = 0
    limits = _tank_and_output_limit_rows(model, trajectory, linear, most)
    buckets = len(limits.limit)
    costs = np.concatenate(
        (linear.cost + price @ linear.lasting, price[limits.limit] * limits.stretch)
    )
    solver = _new_lp(
        costs / model.hour_cost + tuning.STEP_INERTIA,
        upper=np.concatenate((most, np.full(buckets, np.inf))),
    )
    timing, timing_slack = _timing_rows(variables, linear)
    _add_rows(solver, timing, timing_slack, None)
    solved = _solve_adding_rows(solver, limits, variables)
    if solved is None:
        return None

    solution, added = solved
    values = np.array(solution.col_value)
    shares = np.clip(values[:n], 0, 1)
    was, duals = np.zeros(buckets), np.zeros(buckets)
    np.maximum.at(was, limits.bucket, -limits.slack)
    np.add.at(duals, limits.bucket[added], np.array(solution.row_dual)[len(timing) :])
    violation, shadow = linear.lasting @ shares, np.zeros(len(price))
    np.add.at(violation, limits.limit, (values[n:] - was) * limits.stretch)
    np.maximum.at(shadow, limits.limit, duals * model.hour_cost / limits.stretch)
    worth = np.array(solution.col_dual)[:n] * model.hour_cost
    return LpStep(shares, float(linear.cost @ shares), violation, shadow, worth)


def _tank_and_output_limit_rows(
    model: PredictionModel, trajectory: Trajectory, linear: Linearisation, most: Array
) -> _LimitRows:
    """Select and scale the rows of A and g, and give each its violation variable."""
    constraints = model.constraints
    # On a large network the rows take hundreds of MB, so they are copied only once.
    parts = np.array_split(linear.rows, len(linear.rows) // 1000 + 1)
    near = linear.slack + np.concatenate([np.minimum(part, 0) @ most for part in parts]) < 0
    limit = linear.limit[near]
    rows, slack = linear.rows[near], linear.slack[near] / constraints.scale[limit]
    rows /= constraints.scale[limit, None]
    rows[(rows < 1e-6) & (rows > -1e-6)] = 0

    # One violation variable for each limit and period, but one in all for a billed peak.
    period = np.where(constraints.is_peak[limit], 0, linear.period[near])
    keys, bucket = np.unique(limit * model.n_periods + period, return_inverse=True)
    of_limit, of_period = np.divmod(keys, model.n_periods)
    broken = (trajectory.slack < 0) & constraints.is_timed
    hours = np.zeros_like(trajectory.depth)
    np.add.at(hours, trajectory.periods, np.where(broken, trajectory.point_hours[:, None], 0.0))
    stretch = (1 + hours[of_period, of_limit]) * constraints.scale[of_limit]
    return _LimitRows(rows, slack, bucket, of_limit, stretch)


def _new_lp(costs: Array, upper: Array) -> highspy.Highs:
    solver = new_solver()
    for option, value in _OPTIONS.items():
        solver.setOptionValue(option, value)
    solver.addCols(
        len(costs), costs, np.zeros(len(costs)), upper, 0, _NO_INDEX, _NO_INDEX, np.zeros(0)
    )
    return solver


def _solve_adding_rows(
    solver: highspy.Highs, limits: _LimitRows, variables: StepVariables
) -> tuple[highspy.HighsSolution, list[int]] | None:
    """The solution and the rows used. Most never bind, so each joins only once it is broken."""
    rows, slack, bucket = limits.rows, limits.slack, limits.bucket
    n = rows.shape[1]
    added: list[int] = []
    due = _worst_of_each(bucket, slack, slack < tuning.FIRST_ROW_SLACK)
    for _ in range(tuning.MOST_LP_PASSES):
        _add_rows(solver, rows[due], slack[due], n + bucket[due])
        added += due.tolist()
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = solver.getSolution()
        values = np.array(solution.col_value)
        left = slack + rows @ values[:n].astype(rows.dtype) + values[n + bucket]
        left[added] = 0
        due = _worst_of_each(bucket, left, left < -1e-5)
        if not due.size:
            dropped = np.array(variables.clashes(values[:n]), dtype=np.int32)
            if not dropped.size:
                break
            zeros = np.zeros(len(dropped))
            solver.changeColsBounds(len(dropped), dropped, zeros, zeros)
    return solution, added


def _worst_of_each(
    bucket: NDArray[np.int_], slack: Array, among: NDArray[np.bool_]
) -> NDArray[np.int_]:
    rows = np.flatnonzero(among)
    rows = rows[np.argsort(slack[rows])]
    return rows[np.unique(bucket[rows], return_index=True)[1]]


def _timing_rows(variables: StepVariables, linear: Linearisation) -> tuple[Array, Array]:
    """Spacings, the order of switches, and where the linearisation stops holding, in minutes."""
    count = len(linear.cost)
    shifts: dict[Event | None, Array] = defaultdict(lambda: np.zeros(count))
    for c, shift in enumerate(variables.time_shifts):
        for event in shift.events:
            shifts[event][c] = shift.way * shift.most_s
    firm = [
        (shifts[later] - shifts[earlier], slack_s) for earlier, later, slack_s in variables.orders
    ]
    firm += linear.valid_rows
    rows = np.array([row for row, _ in firm]).reshape(len(firm), count)
    return rows / 60, np.array([slack_s for _, slack_s in firm]) / 60


def _add_rows(
    solver: highspy.Highs, rows: Array, slack: Array, relief: NDArray[np.int_] | None
) -> None:
    if not len(rows):
        return
    count = rows.shape[1]
    if relief is not None:
        rows = np.column_stack((rows, np.ones(len(rows))))
    at, columns = np.nonzero(rows)
    values = rows[at, columns].astype(float)
    if relief is not None:
        columns[columns == count] = relief
    starts = np.searchsorted(at, np.arange(len(rows))).astype(np.int32)
    solver.addRows(
        len(rows),
        -slack,
        np.full(len(rows), np.inf),
        len(values),
        starts,
        columns.astype(np.int32),
        values,
    )

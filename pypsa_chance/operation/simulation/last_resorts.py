"""Solves a plan or a dispatch, and gives way step by step where it has no solution.

Load is shed, and surplus dumped, only if the problem has no solution without. How much is then
settled with no regard for reserve or storage levels, so that neither can ever outbid the load.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pypsa_chance.errors import ChanceError
from pypsa_chance.operation.simulation.problem import Problem
from pypsa_chance.operation.windows.array_solver import ArraySolver, Solution
from pypsa_chance.operation.windows.stretch import Window

# These are shares of the value of lost load. It is better to start a unit and dump some of its
# minimum output than to shed load, and better to shed later, when it may yet prove needless.
_SURPLUS_PRICE, _CHEAPER_EACH_SNAPSHOT, _BROKEN_LIMIT_PRICE = 0.05, 1e-4, 100.0
_WHOLE = 1e-7  # how far from a whole number a relaxed integer may be


@dataclasses.dataclass(frozen=True)
class Solved:
    """`values` and `duals` follow the window's columns and rows."""

    values: np.ndarray
    duals: np.ndarray
    unserved: np.ndarray  # MW as (snapshots, buses)
    surplus: np.ndarray
    breaks_limits: bool = False
    is_optimal: bool = True


def solve_or_give_way(
    problem: Problem, solver: ArraySolver, delay_switches: Callable[[], None] | None = None
) -> Solved:
    """`delay_switches` lets units start and stop later than they are bound to."""
    window, nothing = problem.window, np.zeros(problem.outlook.demand.shape)
    found = _solve(window, solver)
    if found.values is not None:
        return Solved(found.values, _duals(found, window), nothing, nothing, False, _is_best(found))
    problem.soften()
    is_limit = window.row_lower != window.row_upper
    is_rule = problem.model.is_rule[window.rows]
    no_row = np.zeros(len(is_rule), bool)
    solved = _solve_with_slack(problem, solver, no_row)
    if solved is None and delay_switches is not None:
        delay_switches()
        solved = _solve_with_slack(problem, solver, no_row)
    for breakable in (is_rule, is_rule | is_limit):
        solved = solved or _solve_with_slack(problem, solver, breakable)
    if solved is None:
        raise ChanceError(
            "It has no solution even if load is shed and limits are broken. Look for equations of "
            "your own in `extra_functionality` that contradict each other."
        )
    return solved


def _solve_with_slack(
    problem: Problem, solver: ArraySolver, breakable: np.ndarray
) -> Solved | None:
    model, window, price = problem.model, problem.window, problem.model.setup.value_of_lost_load
    balance = problem.find("row", model.balance)
    has_row, broken = balance >= 0, np.flatnonzero(breakable)
    fading = (1 - _CHEAPER_EACH_SNAPSHOT) ** np.arange(len(balance))[:, None]
    lost = np.broadcast_to(price * problem.weight * fading, balance.shape)[has_row]
    breaking = np.full(2 * len(broken), _BROKEN_LIMIT_PRICE * lost.max())
    rows = np.concatenate([balance[has_row], balance[has_row], broken, broken])
    signs = np.repeat([1.0, -1.0, 1.0, -1.0], [len(lost), len(lost), len(broken), len(broken)])
    most = np.full(len(rows), np.inf)
    most[: len(lost)] = problem.outlook.demand[has_row]
    slack = sparse.csr_array((signs, (rows, np.arange(len(rows)))), (len(breakable), len(rows)))
    wide = _with_columns(window, slack, most, np.hstack([lost, _SURPLUS_PRICE * lost, breaking]))

    careless = dataclasses.replace(wide, cost=wide.cost.copy())
    for places in (*model.shortfall, model.below_guide, model.level):
        at = problem.find("cost", places)
        careless.cost[at[at >= 0]] = 0.0
    needed = _solve(careless, solver)
    if needed.values is None:
        return None
    own = len(window.cost)
    wide.upper[own:] = np.maximum(needed.values[own:], 0)
    found = _solve(wide, solver)
    found = needed if found.values is None else found
    assert found.values is not None
    unserved, surplus = np.zeros((2, *balance.shape))
    unserved[has_row], surplus[has_row], excess = np.split(
        found.values[own:].clip(0), [len(lost), 2 * len(lost)]
    )
    duals = _duals(found, window)
    # The cap on shedding would let the price rise beyond the value of the load.
    duals[balance[has_row]] = np.where(
        unserved[has_row] > 0, lost, duals[balance[has_row]].clip(-lost, lost)
    )
    return Solved(found.values[:own], duals, unserved, surplus, bool(excess.any()), _is_best(found))


def _with_columns(
    window: Window, matrix: sparse.csr_array, upper: np.ndarray, cost: np.ndarray
) -> Window:
    count, quadratic = len(cost), window.quadratic
    if quadratic is not None:
        quadratic = sparse.block_diag([quadratic, sparse.csr_array((count, count))], format="csr")
    return dataclasses.replace(
        window,
        matrix=sparse.hstack([window.matrix, matrix], format="csr"),
        lower=np.append(window.lower, np.zeros(count)),
        upper=np.append(window.upper, upper),
        cost=np.append(window.cost, cost),
        is_integer=np.append(window.is_integer, np.zeros(count, bool)),
        quadratic=quadratic,
    )


def _solve(window: Window, solver: ArraySolver) -> Solution:
    """Solve the relaxation first. It is far quicker, and in most dispatches it is already whole."""
    is_free = window.is_integer & (window.lower < window.upper)
    relaxed = dataclasses.replace(window, is_integer=np.zeros_like(is_free))
    found = solver.solve(relaxed, duals=True)
    if found.values is not None:
        chosen = found.values[is_free]
        if (np.abs(chosen - chosen.round()) > _WHOLE).any():
            found = solver.solve(dataclasses.replace(window, is_integer=is_free), duals=True)
    if found.values is None:
        if not found.condition.startswith("infeasible"):
            raise ChanceError(
                f"The solver gave no solution ({found.condition}). If it has a time limit, allow "
                "it more; if the cost is unbounded, look for a negative cost with no limit."
            )
        return found
    values = np.where(window.is_integer, found.values.round() + 0.0, found.values)
    return dataclasses.replace(found, values=values)


def _duals(found: Solution, window: Window) -> np.ndarray:
    return np.zeros(len(window.row_lower)) if found.duals is None else found.duals


def _is_best(found: Solution) -> bool:
    return found.condition == "optimal"

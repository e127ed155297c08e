"""Solves windows that are plain arrays: with HiGHS directly, and with other solvers by linopy."""

from __future__ import annotations

import dataclasses
import inspect
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.operation.windows.stretch import Window

# These concern the problem file, and HiGHS needs none.
_OF_PROBLEM_FILE = ("io_api", "progress", "set_names")
# HiGHS's states, in linopy's words.
_CONDITIONS = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time_limit",
    "kIterationLimit": "iteration_limit",
    "kSolutionLimit": "terminated_by_limit",
    "kObjectiveBound": "terminated_by_limit",
    "kObjectiveTarget": "terminated_by_limit",
}
# On a small MILP, HiGHS spends most of its time on restarts, cuts and searches that pay off only
# on a large one. None of these options changes the gap, and the user's own override them.
_SMALL_MILP = 1000  # integer variables
FOR_SMALL_MILP = {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 50,
    "mip_pscost_minreliable": 0,
}
_TOLERANCE = 1e-5  # how far a solution that is not known to be optimal may miss, as a share


@dataclasses.dataclass(frozen=True)
class Solution:
    """`values` is None unless the solver has a feasible point, which need not be optimal."""

    condition: str  # in linopy's words, such as "optimal", "infeasible" or "time_limit"
    values: np.ndarray | None = None
    duals: np.ndarray | None = None


class ArraySolver:
    """`arguments` are those of linopy's `solve`, as `solve.options.solver_arguments` gives them."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        import linopy

        self._arguments = arguments
        own = {k: v for k, v in arguments.items() if k not in (*_OF_PROBLEM_FILE, "solver_name")}
        # Files and remote solves are linopy's work.
        is_plain = own.keys().isdisjoint(inspect.signature(linopy.Model.solve).parameters)
        self._highs_options = own if arguments["solver_name"] == "highs" and is_plain else None

    def solve(
        self, window: Window, *, guess: np.ndarray | None = None, duals: bool = False
    ) -> Solution:
        """Solve a window. Its integers come back as whole numbers.

        `guess` has values for HiGHS to start a MILP from. It may have NaN, but HiGHS then fills the
        gaps by a search that can cost more than it saves. For `duals`, a MILP is solved once more
        with its integers fixed; they are None if that fails.
        """
        is_integer = window.is_integer
        if is_integer.any() and window.quadratic is not None and self._highs_options is not None:
            raise ChanceError(
                "The model has quadratic costs and integer variables, and HiGHS cannot solve both "
                f"at once. Use {spelt('solver_name', 'scip')} or 'gurobi', or use linear costs."
            )
        found = self._run(window, guess, with_time_limit=True)
        if found.values is None or (
            found.condition != "optimal" and not _fits(window, found.values)
        ):
            return Solution(found.condition)
        if not is_integer.any():
            return found
        values = np.where(is_integer, found.values.round() + 0.0, found.values)
        if duals:
            fixed = dataclasses.replace(
                window,
                lower=np.where(is_integer, values, window.lower),
                upper=np.where(is_integer, values, window.upper),
                is_integer=np.zeros_like(is_integer),
            )
            # A MILP that has used up its time must not leave the LP without any.
            priced = self._run(fixed, None, with_time_limit=False)
            if priced.condition == "optimal":
                return Solution(found.condition, priced.values, priced.duals)
        return Solution(found.condition, values)

    def _run(self, window: Window, guess: np.ndarray | None, *, with_time_limit: bool) -> Solution:
        options = dict(self._arguments if self._highs_options is None else self._highs_options)
        if not with_time_limit:
            options.pop("time_limit", None)
        if self._highs_options is None:
            return _solve_by_linopy(window, options)
        return _solve_by_highs(window, options, guess)


def _solve_by_highs(window: Window, options: dict[str, Any], guess: np.ndarray | None) -> Solution:
    import highspy

    # HiGHS counts its time limit over all runs of one instance, and a new one costs little.
    highs, matrix = highspy.Highs(), window.matrix
    highs.setOptionValue("log_to_console", options.get("log_to_console", False))
    if 0 < window.is_integer.sum() <= _SMALL_MILP:
        options = FOR_SMALL_MILP | options
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        window.cost,
        window.lower,
        window.upper,
        window.row_lower,
        window.row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        window.is_integer.astype(np.int32),
    )
    if window.quadratic is not None:
        half = sparse.tril(window.quadratic, format="csc")
        triangular = int(highspy.HessianFormat.kTriangular)
        highs.passHessian(half.shape[0], half.nnz, triangular, half.indptr, half.indices, half.data)
    if guess is not None and len(known := np.flatnonzero(window.is_integer & ~np.isnan(guess))):
        highs.setSolution(len(known), known.astype(np.int32), guess[known])
    highs.run()
    condition = _CONDITIONS.get(highs.getModelStatus().name, "unknown")
    found = highs.getSolution()
    if not found.value_valid or condition.startswith(("infeasible", "unbounded")):
        return Solution(condition)
    duals = np.array(found.row_dual) if found.dual_valid else None
    return Solution(condition, np.array(found.col_value), duals)


def _solve_by_linopy(window: Window, arguments: dict[str, Any]) -> Solution:
    model, order, blocks = _linopy_model(window)
    status, condition = model.solve(**arguments)
    if status != "ok":
        return Solution(condition)
    values = np.empty(len(order))
    values[order] = np.concatenate([each.solution for _, each in model.variables.items()])
    # A solver does not report a column that is in no row and has no cost.
    values = np.where(np.isnan(values), np.clip(0, window.lower, window.upper), values)
    if window.is_integer.any() or any("dual" not in each.data for _, each in blocks):
        return Solution(condition, values)
    duals = np.zeros(len(window.row_lower))
    for rows, constraint in blocks:
        duals[rows] += np.nan_to_num(constraint.dual.to_numpy())
    return Solution(condition, values, duals)


def _linopy_model(window: Window) -> tuple[Any, np.ndarray, list[tuple[np.ndarray, Any]]]:
    """The model, the column of each of its variables, and the rows of each of its constraints."""
    import linopy
    import xarray as xr

    model, order = linopy.Model(), np.argsort(window.is_integer, kind="stable")
    label = np.argsort(order)
    for name, is_integer in (("continuous", False), ("integer", True)):
        if (own := window.is_integer == is_integer).any():
            coords = {name: np.flatnonzero(own)}
            lower, upper = (xr.DataArray(of[own], coords) for of in (window.lower, window.upper))
            model.add_variables(lower, upper, name=name, integer=is_integer)

    def expression(dims: tuple[str, ...], coefficients: np.ndarray, labels: np.ndarray) -> Any:
        data = xr.Dataset({"coeffs": (dims, coefficients), "vars": (dims, labels)})
        return linopy.LinearExpression(data, model)

    is_equal, blocks = window.row_lower == window.row_upper, []
    for sign, side, applies in (
        ("=", window.row_lower, is_equal),
        (">=", window.row_lower, ~is_equal & np.isfinite(window.row_lower)),
        ("<=", window.row_upper, ~is_equal & np.isfinite(window.row_upper)),
    ):
        if len(rows := np.flatnonzero(applies)):
            part = window.matrix[rows]
            lengths = np.diff(part.indptr)
            is_term = np.arange(max(lengths.max(), 1)) < lengths[:, None]
            coefficients, labels = np.zeros(is_term.shape), np.full(is_term.shape, -1)
            coefficients[is_term], labels[is_term] = part.data, label[part.indices]
            left = expression(("row", "_term"), coefficients, labels)
            right = xr.DataArray(side[rows], dims="row")
            blocks.append((rows, model.add_constraints(left, sign, right)))
    objective = expression(("_term",), window.cost, label)
    if window.quadratic is not None and window.quadratic.nnz:
        terms, dims = window.quadratic.tocoo(), ("pair", "_term")
        first = expression(dims, terms.data[:, None] / 2, label[terms.row, None])
        second = expression(dims, np.ones((terms.nnz, 1)), label[terms.col, None])
        objective = (first * second).sum() + objective
    model.add_objective(objective)
    return model, order, blocks


def _fits(window: Window, values: np.ndarray) -> bool:
    """Whether these values keep the window's bounds, integrality and rows."""
    activity, size = window.matrix @ values, abs(window.matrix) @ abs(values)
    off_rows = np.maximum(window.row_lower - activity, activity - window.row_upper)
    fraction = window.is_integer * abs(values - values.round())
    off_bounds = np.max([window.lower - values, values - window.upper, fraction], axis=0)
    return bool(
        (off_rows <= _TOLERANCE * (1 + size)).all()
        and (off_bounds <= _TOLERANCE * (1 + abs(values))).all()
    )

"""Reads the solved objective from a network's model, to find what a user's own code did to it.

An `extra_functionality` may add terms, scale or negate the objective, or replace it. The hook
puts a marker variable into the objective with the coefficient 1. So that coefficient is in the end
the weight with which costs count: 1 usually, -1 in a maximisation, and 0 if they were replaced.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_chance.network import internals
from pypsa_chance.network.arrays import NetworkArrays

MARKER = "chance-objective_marker"
# These stand for risks and constants that the report works out by itself.
_ACCOUNTED_FOR = ("chance-", "CVaR", internals.OBJECTIVE_CONSTANT)


def solution_by_label(model: Any, labels: np.ndarray) -> np.ndarray:
    """The solved value of each variable by its label, filled in at least for these labels."""
    solution = np.zeros(max(variable.range[1] for _, variable in model.variables.items()))
    for variable in _variables_of(model, labels).values():
        start, end = variable.range
        solution[start:end] = np.nan_to_num(variable.solution.to_numpy().ravel())
    return solution


def objective_weight(arrays: NetworkArrays) -> float | None:
    """The weight of costs in the objective; None unless the solved model is still there."""
    model = internals.model_of(arrays.n)
    if model is None or model.status != "ok" or MARKER not in model.variables:
        return None
    coefficients, labels = _terms(model)
    return float(coefficients[(labels == model.variables[MARKER].labels.item()).any(axis=0)].sum())


def objective_by_row(arrays: NetworkArrays) -> tuple[np.ndarray, float]:
    """The solved objective's terms in each of the model's rows, and those of no snapshot."""
    model = arrays.n.model
    coefficients, labels = _terms(model)
    solution = solution_by_label(model, labels)
    # Each variable's row. The two numbers after the rows mean "no snapshot" and "leave out".
    timeless, left_out = arrays.rows, arrays.rows + 1
    row_of = np.full(len(solution), timeless)
    for name, variable in _variables_of(model, labels).items():
        start, end = variable.range
        if name.startswith(_ACCOUNTED_FOR):
            row_of[start:end] = left_out
        elif "snapshot" in variable.dims:
            row_of[start:end] = _rows(arrays, variable.labels, timeless)
    values = coefficients * np.where(labels >= 0, solution[labels], 1.0).prod(axis=0)
    totals = np.bincount(row_of[labels.max(axis=0)], values, left_out + 1)
    return totals[:timeless], float(totals[timeless])


def _terms(model: Any) -> tuple[np.ndarray, np.ndarray]:
    """The objective's coefficients, and their labels as (factors, terms), with -1 for none."""
    data = model.objective.expression.data
    labels = np.atleast_2d(data["vars"].transpose(..., "_term").to_numpy())
    exists = (labels >= 0).any(axis=0)
    return np.nan_to_num(data["coeffs"].to_numpy())[exists], labels[:, exists]


def _variables_of(model: Any, labels: np.ndarray) -> dict[str, Any]:
    used = np.unique(labels)
    return {
        name: variable
        for name, variable in model.variables.items()
        if np.ptp(np.searchsorted(used, variable.range))
    }


def _rows(arrays: NetworkArrays, labels: Any, elsewhere: int) -> np.ndarray:
    """The row of each element of a variable, in the order of its labels."""

    def position(dim: str, known: Any) -> np.ndarray:
        shape = [-1 if other == dim else 1 for other in labels.dims]
        return known.get_indexer(labels.indexes[dim]).reshape(shape)

    snapshot = position("snapshot", arrays.snapshots)
    scenario = position("scenario", arrays.n.scenarios) if "scenario" in labels.dims else 0
    rows = np.where(snapshot >= 0, scenario * len(arrays.snapshots) + snapshot, elsewhere)
    return np.broadcast_to(rows, labels.shape).ravel()

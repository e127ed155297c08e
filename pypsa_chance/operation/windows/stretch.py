"""One model of many snapshots as a sparse matrix, from which windows are cut.

PyPSA takes seconds to build any model, and a small window solves in milliseconds. With columns and
rows sorted by snapshot, a window is one block of the matrix. Earlier columns keep their values, and
later ones are dropped with their rows. So storage levels, commitment, ramps and calls cross each
seam through the model's own rows.

In this module a *row* is one constraint, and a *column* is one variable.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import COMMITTABLE, Network

_NEGLIGIBLE = 1e-10  # linopy drops smaller coefficients too


class CannotCut(ChanceError):
    """The model has parts that a matrix sorted by snapshot cannot hold."""


@dataclass
class Window:
    """Minimise `cost @ x + x @ quadratic @ x / 2`, with `row_lower <= matrix @ x <= row_upper`.

    The arrays are the window's own, and may be edited before it is solved. What earlier columns
    add to each row is in `earlier`, and has already been taken off both of its sides.
    """

    columns: slice  # its place among the stretch's columns
    rows: slice
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    earlier: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    is_integer: np.ndarray
    quadratic: sparse.csr_array | None = None


def why_not_cut(model: Any) -> str | None:
    """What keeps this linopy model from being cut into windows, if anything does."""
    variables = dict(model.variables.items())
    timeless = [
        name
        for name, variable in variables.items()
        if "snapshot" not in variable.dims and (variable.lower != variable.upper).any()
    ]
    if timeless:
        return f"The variable {listing(timeless)} belongs to no snapshot."
    special = [name for name, variable in variables.items() if "sos_type" in variable.attrs]
    special += [name for name, each in model.constraints.items() if each.is_indicator]
    if special := special + list(model.semi_continuous):
        return f"{listing(special)} is neither linear nor integer."
    return None if model.objective.sense == "min" else "The objective is maximised."


class Stretch:
    """The model that a network holds, with its columns and rows sorted by snapshot.

    A row counts as of the latest snapshot that it names or has a column of. Snapshots are counted
    from the model's first. Vectors of values and of duals follow the sorted columns and rows.
    """

    def __init__(self, n: Network) -> None:
        self._n, self._model = n, n.model
        if reason := why_not_cut(self._model):
            raise CannotCut(f"The model cannot be cut into windows. {reason}")
        self._snapshots = self._model.parameters["snapshots"].to_index()
        self.length = len(self._snapshots)
        given = self._model.matrices

        self._column_count, steps = self._steps_by_label(self._model.variables)
        columns = np.argsort(steps[given.vlabels], kind="stable")
        self._column_labels = given.vlabels[columns]
        self.column_snapshot = steps[self._column_labels]  # -1 for a constant
        self.lower, self.upper, self.cost = given.lb[columns], given.ub[columns], given.c[columns]
        self.is_integer = given.vtypes[columns] != "C"
        self.quadratic = None if given.Q is None else sparse.csr_array(given.Q)[columns][:, columns]

        matrix = sparse.csr_array(given.A[:, columns])
        matrix.sum_duplicates()
        matrix.data[np.abs(matrix.data) <= _NEGLIGIBLE] = 0
        matrix.eliminate_zeros()
        # As in linopy's own solve, a row without terms or without a side is left out.
        used = np.flatnonzero((np.diff(matrix.indptr) > 0) & ~np.isnan(given.b))
        latest = self.column_snapshot[matrix.indices[matrix.indptr[used + 1] - 1]]
        self._row_count, steps = self._steps_by_label(self._model.constraints)
        latest = np.maximum(latest, steps[given.clabels[used]])
        order = np.argsort(latest, kind="stable")
        rows, self.row_snapshot = used[order], latest[order]
        self._row_labels, self.matrix = given.clabels[rows], matrix[rows]
        self.row_lower = np.where(given.sense[rows] == "<", -np.inf, given.b[rows])
        self.row_upper = np.where(given.sense[rows] == ">", np.inf, given.b[rows])

        self.first_column = np.searchsorted(self.column_snapshot, np.arange(self.length + 1))
        self.first_row = np.searchsorted(self.row_snapshot, np.arange(self.length + 1))
        self._column_of = _inverse(self._column_labels, self._column_count)
        self._row_of = _inverse(self._row_labels, self._row_count)
        self._switches = self._find_switches()

    def columns(self, variable: str, names: Sequence[str] | pd.Index | None = None) -> np.ndarray:
        """The positions of a linopy variable, as (snapshots, scenarios if any, ...); -1 if absent.

        `names` picks and orders the assets.
        """
        return self._column_of[self._labels(self._model.variables[variable], names)]

    def rows(self, constraint: str, names: Sequence[str] | pd.Index | None = None) -> np.ndarray:
        """The positions of a linopy constraint, in the same form as `columns`."""
        return self._row_of[self._labels(self._model.constraints[constraint], names)]

    def blank_values(self) -> np.ndarray:
        """A vector for the results. It has the model's constants, and 0 elsewhere."""
        return np.where(self.column_snapshot < 0, self.lower, 0.0)

    def cut(self, start: int, stop: int, values: np.ndarray) -> Window:
        """The snapshots from `start` to before `stop`, with earlier columns fixed at `values`."""
        columns = slice(self.first_column[start], self.first_column[stop])
        rows = slice(self.first_row[start], self.first_row[stop])
        pointers = self.matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(pointers[0], pointers[-1])
        column, coefficient = self.matrix.indices[entries], self.matrix.data[entries]
        count = rows.stop - rows.start
        row, is_own = np.repeat(np.arange(count), np.diff(pointers)), column >= columns.start
        fixed = self.settled(column[~is_own], values) * coefficient[~is_own]
        earlier = np.bincount(row[~is_own], fixed, count)
        own_pointers = np.concatenate([[0], np.cumsum(is_own)])[pointers - pointers[0]]
        matrix = sparse.csr_array(
            (coefficient[is_own], column[is_own] - columns.start, own_pointers),
            shape=(count, columns.stop - columns.start),
        )
        window = Window(
            columns,
            rows,
            matrix,
            self.row_lower[rows] - earlier,
            self.row_upper[rows] - earlier,
            earlier,
            self.lower[columns].copy(),
            self.upper[columns].copy(),
            self.cost[columns].copy(),
            self.is_integer[columns].copy(),
        )
        if self.quadratic is not None:
            window.quadratic = self.quadratic[columns, columns]
            window.cost += self.quadratic[columns, : columns.start] @ values[: columns.start]
        return window

    def write(
        self, values: np.ndarray, duals: np.ndarray | None = None, *, all_duals: bool = False
    ) -> None:
        """Put results into the model and the network's tables, as `n.optimize` would.

        Without `duals` all prices are 0. `all_duals` is PyPSA's `assign_all_duals`.
        """
        from linopy.constants import Result, Solution, Status

        primal, dual = np.full(self._column_count, np.nan), np.full(self._row_count, np.nan)
        primal[self._column_labels] = values
        dual[self._row_labels] = 0.0 if duals is None else duals
        cost = self.cost @ values
        if self.quadratic is not None:
            cost += values @ (self.quadratic @ values) / 2
        status = Status.from_termination_condition("optimal")
        self._model.assign_result(Result(status, Solution(primal, dual, float(cost))))
        internals.assign_solution(self._n)
        self._n.optimize.assign_duals(all_duals)
        self._n.optimize.post_processing()

    def settled(self, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The values of these earlier columns, with starts and stops taken from the status.

        PyPSA bounds them from below only. Where one costs nothing, a solver may report it though
        the unit did not switch, and a minimum time would then hold the unit in the next window.
        """
        found = values[columns]
        if self._switches is not None:
            is_switch, row = self._switches[columns] >= 0, self._switches[columns]
            if is_switch.any():
                row = row[is_switch]
                slack = self.matrix[row] @ values - self.row_lower[row]
                found[is_switch] = np.maximum(found[is_switch] - slack, 0)
        return found

    def _find_switches(self) -> np.ndarray | None:
        """For each column that is a start or a stop, the row that bounds it; otherwise -1."""
        found = np.full(len(self.cost), -1)
        for component in COMMITTABLE:
            for variable, limit in internals.SWITCH_LIMITS.items():
                if (name := f"{component}-{limit}") in self._model.constraints:
                    names = self._model.constraints[name].labels.indexes["name"]
                    columns = self.columns(f"{component}-{variable}", names)
                    found[columns[columns >= 0]] = self.rows(name, names)[columns >= 0]
        return found if (found >= 0).any() else None

    def _labels(self, block: Any, names: Sequence[str] | pd.Index | None) -> np.ndarray:
        labels = block.labels.transpose("snapshot", "scenario", ..., missing_dims="ignore")
        found = labels.to_numpy()
        if names is not None:
            at = labels.indexes["name"].get_indexer(names)
            found = _take(found, at, labels.get_axis_num("name"))
        if "snapshot" in labels.dims and not labels.indexes["snapshot"].equals(self._snapshots):
            found = _take(found, labels.indexes["snapshot"].get_indexer(self._snapshots), 0)
        return found

    def _steps_by_label(self, blocks: Any) -> tuple[int, np.ndarray]:
        """The number of labels of variables or of constraints, and the snapshot of each, or -1."""
        count = max(block.range[1] for _, block in blocks.items())
        steps = np.full(count + 1, -1)  # the last entry takes the masked labels
        for _, block in blocks.items():
            if "snapshot" in block.labels.dims:
                labels = self._labels(block, None)
                steps[labels.reshape(self.length, -1)] = np.arange(self.length)[:, None]
        return count, steps


def _inverse(labels: np.ndarray, count: int) -> np.ndarray:
    """The position of each label. One more entry at the end maps the label -1 to -1."""
    positions = np.full(count + 1, -1)
    positions[labels] = np.arange(len(labels))
    return positions


def _take(labels: np.ndarray, at: np.ndarray, axis: int) -> np.ndarray:
    """Like `take`, but the position -1 gives the label -1."""
    padding = [(0, int(each == axis)) for each in range(labels.ndim)]
    return np.pad(labels, padding, constant_values=-1).take(at, axis=axis)

"""Moves `Expressions` in and out of a network's linopy model, a whole block at a time."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Constraint, LinearExpression

from pypsa_chance.errors import ChanceError, InfeasibleError
from pypsa_chance.model.core.expressions import Expressions, Number
from pypsa_chance.network.arrays import NOMINAL, NetworkArrays
from pypsa_chance.network.forecasts import plant_components
from pypsa_chance.network.schedule.dispatch import dispatch_variables
from pypsa_chance.network.schedule.objective import solution_by_label

_TERM = "_term"
_ROUNDING = 1e-9


class Builder:
    """Adds blocks of variables and constraints. Arrays are (rows, ...) unless noted."""

    def __init__(self, arrays: NetworkArrays) -> None:
        self.arrays = arrays
        self.model = arrays.n.model
        self.costs: list[Expressions] = []  # for each row and hour, before any weighting
        self.misses: list[Expressions] = []  # by which an elastic model falls short
        self.added: dict[str, Expressions] = {}  # our own variables, by name
        # By product, each grid's room for a call, for all constraints that are written in it.
        self.grid_rooms: dict[str, list[Expressions]] = {}
        self._snapshots = self._snapshot_coordinates()
        self._read: dict[tuple[str, tuple[str, ...]], Expressions] = {}

    def existing(self, variable: str, names: pd.Index) -> Expressions:
        """A variable of the model over rows and assets. It is 0 for assets that lack it."""
        key = (variable, tuple(names))
        if key not in self._read:
            labels = np.full((self.arrays.rows, len(names)), -1)
            if variable in self.model.variables:
                labels = self._array(self.model.variables[variable].labels, names, -1)
            self._read[key] = Expressions.of_labels(labels)
        return self._read[key]

    def capacity(self, component: str, names: pd.Index) -> Expressions:
        """Nominal capacity: a number, or the variable of an extendable asset."""
        nominal = NOMINAL[component]
        extendable = self.arrays.extendable(component, names)
        fixed = np.where(extendable, 0.0, self.arrays.static(component, nominal, names))
        return self.existing(f"{component}-{nominal}", names) + fixed

    def plant_capacity(self, plants: pd.Index) -> Expressions:
        """The same for a mix of Generators and Links."""
        parts = [
            self.capacity(component, plants[own]).take(np.where(own, own.cumsum() - 1, -1))
            for component, own in plant_components(self.arrays, plants).items()
        ]
        return sum(parts[1:], parts[0])

    def dispatch(self, component: str, names: pd.Index) -> Expressions:
        """An asset's output, or a Link's flow."""
        parts = dispatch_variables(component).items()
        signed = [self.existing(f"{component}-{name}", names) * sign for name, sign in parts]
        return sum(signed[1:], signed[0])

    def existing_constraint(
        self, constraint: str, names: pd.Index
    ) -> tuple[Expressions, np.ndarray]:
        """One of PyPSA's constraints as its left side less its right side, and where it exists."""
        data = self.model.constraints[constraint].data
        present = self._array(data.labels, names, -1) >= 0
        labels = self._array(data.vars, names, -1)
        coeffs = np.where(labels >= 0, self._array(data.coeffs, names, 0.0), 0.0)
        return Expressions(coeffs, labels, -self._array(data.rhs, names, 0.0)).where(
            present
        ), present

    def solution(self, terms: Expressions) -> np.ndarray:
        """The value of expressions in the model's present solution."""
        return terms.at(solution_by_label(self.model, terms.labels))

    def duals(self, constraint: str) -> np.ndarray | None:
        """The present solution's duals of a block, or None if it has none, as a MILP's."""
        block = self.model.constraints[constraint]
        has_duals = "I" not in self.model.type and "dual" in block.data
        return np.nan_to_num(block.dual.to_numpy()) if has_duals else None

    def set_right_side(self, constraint: str, values: np.ndarray) -> None:
        block = self.model.constraints[constraint]
        block.update(rhs=block.rhs.copy(data=values))

    def remove(self, constraint: str) -> None:
        if constraint in self.model.constraints:
            self.model.remove_constraints(constraint)

    def variable(
        self,
        name: str,
        axes: dict[str, Any],
        *,
        lower: Number = 0.0,
        upper: Number = np.inf,
        mask: np.ndarray | bool = True,
        binary: bool = False,
        over_rows: bool = True,
    ) -> Expressions:
        """Add a variable over the rows and `axes`."""
        shape = tuple(map(len, axes.values()))
        shape = (self.arrays.rows, *shape) if over_rows else shape
        mask = np.broadcast_to(mask, shape)
        if not mask.any():
            return Expressions.constant(np.zeros(shape))
        with self._pypsas_own_index():
            added = self.model.add_variables(
                self.labelled(np.broadcast_to(lower, shape).astype(float), axes, over_rows),
                self.labelled(np.broadcast_to(upper, shape).astype(float), axes, over_rows),
                name=name,
                mask=None if mask.all() else self.labelled(mask, axes, over_rows),
                binary=binary,
            )
        self.added[name] = Expressions.of_labels(_in_row_order(added.labels, *axes).reshape(shape))
        return self.added[name]

    def require(
        self,
        name: str,
        terms: Expressions,
        sign: str,
        axes: dict[str, Any],
        mask: np.ndarray | bool = True,
        *,
        over_rows: bool = True,
    ) -> None:
        """Add the constraints `terms <sign> 0`. One with an infinite constant is no limit."""
        mask = np.broadcast_to(mask, terms.shape) & ~np.isinf(terms.const)
        if not mask.any():
            return
        coeffs = np.where(mask[..., None] & (terms.labels >= 0), terms.coeffs, 0.0)
        terms = Expressions(coeffs, terms.labels, np.where(mask, terms.const, 0.0)).packed()
        if np.isnan(terms.const).any() or not np.isfinite(terms.coeffs).all():
            # linopy would drop such a constraint without a word.
            raise self._not_a_number(name, terms, axes)
        # linopy also drops a constraint that has no variable, even if it cannot hold.
        is_empty = terms.labels[..., 0] < 0
        if (is_empty & (terms.const * (1 if sign == "<=" else -1) > _ROUNDING)).any():
            raise InfeasibleError(f"The reserve limit {name!r} fails whatever is scheduled.")
        mask = mask & ~is_empty
        # linopy's own way from an expression to a constraint takes twice as long.
        rhs = self.labelled(-terms.const + 0.0, axes, over_rows)
        data = rhs.to_dataset(name="rhs").assign(
            sign=(rhs.dims, np.full(rhs.shape, sign)),
            coeffs=((*rhs.dims, _TERM), terms.coeffs.reshape(*rhs.shape, -1)),
            vars=((*rhs.dims, _TERM), terms.labels.reshape(*rhs.shape, -1)),
        )
        kept = None if mask.all() else rhs.copy(deep=False, data=mask.reshape(rhs.shape))
        block = Constraint(data, self.model, skip_broadcast=True)
        with self._pypsas_own_index():
            self.model.add_constraints(block, name=name, mask=kept)

    def total(self, terms: Expressions) -> LinearExpression:
        """The sum of all the terms, without their constants."""
        flat = Expressions(terms.coeffs.ravel(), terms.labels.ravel(), np.zeros(())).packed()
        data = xr.Dataset({"coeffs": (_TERM, flat.coeffs), "vars": (_TERM, flat.labels)})
        return LinearExpression(data, self.model)

    def labelled(
        self, values: np.ndarray, axes: dict[str, Any], over_rows: bool = True
    ) -> xr.DataArray:
        coords = {dim: np.asarray(labels) for dim, labels in axes.items()}
        if not over_rows:
            return xr.DataArray(values, coords, list(axes))
        dims = ["snapshot", *axes]
        if self.arrays.scenarios:
            values, dims = self.arrays.by_scenario(values), ["scenario", *dims]
            coords["scenario"] = np.array(self.arrays.scenarios, dtype=object)
        return xr.DataArray(values, self._snapshots.assign(coords), dims)

    def _array(self, data: xr.DataArray, names: pd.Index, fill: float) -> np.ndarray:
        """The values as (rows, names, ...), also if they lack the scenario or the snapshot axis."""
        arrays = self.arrays
        order = [dim for dim in ("scenario", "snapshot", "name") if dim in data.dims]
        values = data.variable.transpose(*order, ...).to_numpy()
        if "scenario" in order:
            values = values[data.indexes["scenario"].get_indexer(arrays.scenarios)]
        else:
            values = values[None]
        if "snapshot" not in order:
            values = values[:, None]
        found = data.indexes["name"].get_indexer(names)
        values = values[:, :, found]
        values[:, :, found < 0] = fill
        shape = (arrays.scenario_count, len(arrays.snapshots), *values.shape[2:])
        return np.broadcast_to(values, shape).reshape(arrays.rows, *shape[2:])

    def _snapshot_coordinates(self) -> xr.Coordinates:
        """PyPSA's own coordinates: a MultiIndex or tuples, depending on linopy's semantics."""
        variables = self.model.variables
        labels = next(variables[v].labels for v in variables if "snapshot" in variables[v].dims)
        return labels.isel({dim: 0 for dim in labels.dims if dim != "snapshot"}, drop=True).coords

    @contextmanager
    def _pypsas_own_index(self) -> Iterator[None]:
        """Silence linopy's warning about PyPSA's MultiIndex of snapshots, as PyPSA does."""
        if not isinstance(self._snapshots.indexes["snapshot"], pd.MultiIndex):
            yield
            return
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*MultiIndex")
            yield

    def _not_a_number(self, name: str, terms: Expressions, axes: dict[str, Any]) -> ChanceError:
        wrong = np.isnan(terms.const) | ~np.isfinite(terms.coeffs).all(axis=-1)
        row, column = np.argwhere(wrong)[0][:2]
        return ChanceError(
            f"The reserve limit {name!r} of {next(iter(axes.values()))[column]!r} is not a number "
            f"at {self.arrays.row_label(row)}. Look for a gap or an infinite value in its data."
        )


def _in_row_order(data: xr.DataArray, *last: str) -> np.ndarray:
    """The values with scenario and snapshot first, since linopy may reorder an array's axes."""
    first = [dim for dim in ("scenario", "snapshot") if dim in data.dims]
    return data.variable.transpose(*first, ..., *last).to_numpy()

"""The distribution of total error in each of many rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.correlated.group import MAX_CONFIDENCE
from pypsa_chance.probability.distributions.families import FAR_SCORE, TINY, normal_excess
from pypsa_chance.probability.distributions.survival import (
    LEVEL_ROUNDING,
    SOLVER_SLACK,
    SurvivalFunction,
)

MAX_CELLS = 20_000_000
LEVEL_RANGE = np.array([1e-9, 1 - 1e-10])
"""With a step, a row gets levels between the quantiles at these probabilities."""

_LOWEST_SCORE = 6  # the normal score of the first of them
_PLOTTED_RANGE, _PLOTTED_BINS = np.array([1e-4, 1 - 2e-5]), 200
_CONFIDENCE_ROUNDING = 1e-12
_JUST_BELOW_ONE = 1 - 1e-16
_LAST_DIGITS = 5e-16  # Makes a quantile cover its own probability in spite of rounding.
_NO_EXCESS_SCORE = 40  # Beyond it a normal's expected excess is zero in floating point.
Stored = SurvivalFunction | int | None


@dataclass(frozen=True)
class ErrorDistribution:
    """The net-load error of T rows, in MW.

    Arguments are numbers or arrays (T,) or (T, M), and results are (T,) or (T, M). A row is a
    table, None if it is normal with `mean` and `std`, or a number from which `remake` builds a
    table that there was no room to keep.

    `top` is the highest possible error, and `step` is 0 unless the rows are `discrete`. `sampled`
    marks the rows that hold a correlated group that is not all normal.
    """

    tables: tuple[Stored, ...]
    mean: ndarray
    std: ndarray
    top: ndarray
    step: ndarray
    sampled: ndarray
    discrete: bool
    remake: Callable[[ndarray], Iterator[Any]] | None = None

    def take(self, rows: slice | ndarray) -> ErrorDistribution:
        """The distribution of some of the rows."""
        index = np.arange(len(self.tables))[rows]
        names = "mean", "std", "top", "step", "sampled"
        arrays: dict[str, Any] = {name: getattr(self, name)[index] for name in names}
        return replace(self, tables=tuple(self.tables[row] for row in index), **arrays)

    def quantile(self, p: Any) -> ndarray:
        """The smallest x with P(error <= x) >= p. At 1 it is the highest possible error."""
        grid, shape = self._grid(p)
        check_probabilities(grid, self.sampled[:, None])
        score = special.ndtri(np.clip(grid, TINY, _JUST_BELOW_ONE))
        result = self.mean[:, None] + self._normal_std() * score
        for row, table in self._tabulated():
            result[row] = table.quantile(grid[row])
        return np.where(grid == 1, self.top[:, None], result).reshape(shape)

    def survival(self, x: Any) -> ndarray:
        """P(error > x)."""
        grid, shape = self._grid(x)
        nudged = grid * (1 + SOLVER_SLACK * np.sign(grid)) + LEVEL_ROUNDING * self.step[:, None]
        std, mean = self._normal_std(), self.mean[:, None]
        rounded = grid * (1 + _LAST_DIGITS * np.sign(grid))
        normal = special.ndtr((mean - rounded) / np.where(std > 0, std, 1))
        result = np.where(std > 0, normal, nudged < mean)
        for row, table in self._tabulated():
            result[row] = table.survival(nudged[row])
        return np.where(nudged >= self.top[:, None], 0.0, result).reshape(shape)

    def expected_excess(self, x: Any) -> ndarray:
        """E[max(error - x, 0)], in MW."""
        grid, shape = self._grid(x)
        std, gap = self._normal_std(), grid - self.mean[:, None]
        score = np.minimum(np.abs(gap) / np.where(std > 0, std, 1), _NO_EXCESS_SCORE)
        result = std * normal_excess(score) + np.maximum(-gap, 0)
        for row, table in self._tabulated():
            result[row] = table.excess(grid[row])
        return result.reshape(shape)

    def density(self, row: int) -> tuple[ndarray, ndarray]:
        """Errors and their probabilities in one row: its levels, or the middles of even bins."""
        one = self.take(np.array([row]))
        if self.discrete:
            levels, probabilities = one.levels()
            return levels[0], probabilities[0]
        low, high = one.quantile(_PLOTTED_RANGE[None])[0]
        if high <= low:
            return np.array([low]), np.ones(1)
        x, width = np.linspace(low, high, _PLOTTED_BINS, retstep=True)
        edges = np.append(x - width / 2, high + width / 2)
        return x, -np.diff(one.survival(edges[None])[0])

    def levels(self) -> tuple[ndarray, ndarray]:
        """Ascending errors (T, L) and their probabilities; the top level repeats as padding."""
        if not self.discrete:
            raise ChanceError("The distribution has no levels. Give a step.")
        tables = []
        for _, table in self._tabulated():
            tables.append(table)
            if len(table.x) * len(self.tables) > MAX_CELLS:
                raise ChanceError(
                    f"A step of {self.step.max():g} MW gives {len(table.x):,} levels in each of "
                    f"{len(self.tables):,} snapshots, above the limit of {MAX_CELLS:,} in all. "
                    "Use a larger step or fewer snapshots."
                )
        x, masses = np.zeros((2, len(tables), max((len(t.x) for t in tables), default=1)))
        for row, table in enumerate(tables):
            size = len(table.x)
            x[row, :size], x[row, size:], masses[row, :size] = table.x, table.x[-1], table.masses()
        return x, masses

    def _grid(self, values: Any) -> tuple[ndarray, tuple[int, ...]]:
        """An argument as (T, M), and the shape of its result."""
        array, rows = np.asarray(values, float), len(self.tables)
        if array.ndim == 2:
            return np.broadcast_to(array, (rows, array.shape[1])), (rows, array.shape[1])
        return np.broadcast_to(array, (rows,))[:, None], (rows,)

    def _normal_std(self) -> ndarray:
        return np.where([table is None for table in self.tables], self.std, 0)[:, None]

    def _tabulated(self) -> Iterator[tuple[int, SurvivalFunction]]:
        missing = np.array([table for table in self.tables if isinstance(table, int)], int)
        remade = self.remake(missing) if self.remake else iter(())
        for row, table in enumerate(self.tables):
            if table is not None:
                yield row, table if isinstance(table, SurvivalFunction) else next(remade)


def check_probabilities(p: ndarray, sampled: ndarray | bool) -> None:
    if not ((p >= 0) & (p <= 1)).all():
        raise ChanceError("A probability must lie between 0 and 1.")
    if ((p > MAX_CONFIDENCE + _CONFIDENCE_ROUNDING) & (p < 1) & sampled).any():
        raise ChanceError(
            f"A confidence above {MAX_CONFIDENCE} is too far out for correlated sources that "
            "are not all normal. Lower it, or declare those sources as Normal."
        )


def rounded_up(
    table: SurvivalFunction | None, mean: float, std: float, top: float, step: float
) -> SurvivalFunction:
    """A row, normal if `table` is None, with each error rounded up to a multiple of `step`."""
    if table is None and std == 0:
        return SurvivalFunction.of_atoms(np.array([next_level(mean, step)]), np.ones(1))
    low, high = level_range(table, mean, std)
    first, last = (round(next_level(end, step) / step) for end in (low, high))
    x = np.arange(first, last + 1) * step
    above = (
        special.ndtr((mean - x) / std)
        if table is None
        else table.survival(x + LEVEL_ROUNDING * step)
    )
    if table is not None:
        high = top if top < np.inf else table.x[-1]
    end = next_level(high, step)
    if x[-1] < end:  # The rest of the tail goes to one last level.
        x, above = np.append(x, end), np.append(np.maximum(above, TINY), 0)
    above[-1] = 0
    kept = np.diff(above, prepend=1.0) < 0
    return SurvivalFunction(x[kept], above[kept], steps=True)


def level_range(table: SurvivalFunction | None, mean: float, std: float) -> tuple[float, float]:
    """The errors between which a row gets levels."""
    if table is None:
        return mean - _LOWEST_SCORE * std, mean + FAR_SCORE * std
    low, high = table.quantile(LEVEL_RANGE)
    return low, high


def next_level(x: Any, step: float) -> Any:
    """The lowest multiple of `step` at or above x, allowing for rounding error. Never -0.0."""
    return np.ceil(x / step - LEVEL_ROUNDING) * step + 0.0

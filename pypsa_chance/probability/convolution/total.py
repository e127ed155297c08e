"""The distribution of the total net-load error, from its sources."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.choose_method import row_tables
from pypsa_chance.probability.convolution.correlated.sums import Groups
from pypsa_chance.probability.convolution.error_distribution import (
    LEVEL_RANGE,
    ErrorDistribution,
    Stored,
    level_range,
    next_level,
    rounded_up,
)
from pypsa_chance.probability.convolution.summands import MAX_CHUNK_ROWS, Summands, in_chunks
from pypsa_chance.probability.distributions.sequence import (
    MAX_LEVELS,
    ProbabilisticSequence,
    check_levels,
    check_step,
    nearest_levels,
)
from pypsa_chance.probability.distributions.sources import Sources, row_sums
from pypsa_chance.probability.distributions.survival import LEVEL_ROUNDING, SurvivalFunction

__all__ = ["ErrorDistribution", "error_distribution", "paper_distribution", "quantiles"]

_KEPT_NODES = 7_500_000  # 120 MB; the tables of further rows are made anew when asked for
_PARTS = 8  # Rows are handed on once their tables fill one part in this many of that room.


def error_distribution(sources: Sources, step: float | None = None) -> ErrorDistribution:
    """The distribution of each row's total error; with `step` (MW), rounded up to its multiples."""
    tables: list[Stored] = []
    arrays = np.zeros((5, sources.rows))
    nodes = 0
    for rows, part in _parts(sources, step):
        arrays[:, rows] = part.mean, part.std, part.top, part.step, part.sampled
        for row, table in enumerate(part.tables, rows.start):
            nodes += len(table.x) if isinstance(table, SurvivalFunction) else 0
            kept = table is None or nodes <= _KEPT_NODES
            tables.append(table if kept else row)
    mean, std, top, steps, sampled = arrays
    remake = partial(_tables, sources, step) if nodes > _KEPT_NODES else None
    discrete = step is not None
    return ErrorDistribution(tuple(tables), mean, std, top, steps, sampled > 0, discrete, remake)


def quantiles(sources: Sources, p: Any, step: float | None = None) -> ndarray:
    """The quantile (T,) of each row's total error in MW, in bounded working memory."""
    p, result = np.broadcast_to(np.asarray(p, float), (sources.rows,)), np.zeros(sources.rows)
    for rows, part in _parts(sources, step):
        result[rows] = part.quantile(p[rows])
    return result


def _tables(sources: Sources, step: float | None, rows: ndarray) -> Iterator[Stored]:
    for start in range(0, len(rows), MAX_CHUNK_ROWS):
        for _, part in _parts(sources.take(rows[start : start + MAX_CHUNK_ROWS]), step):
            yield from part.tables


def _parts(sources: Sources, step: float | None) -> Iterator[tuple[slice, ErrorDistribution]]:
    """The distribution, a few rows at a time."""
    if step is not None:
        check_step(step)
    groups = Groups(sources)
    for rows, summands in in_chunks(sources):
        mean, top = row_sums(summands.mean), summands.sources.support()[1]
        variance = summands.normal_variance + row_sums(
            np.where(summands.separate, summands.variance, 0)
        )
        std, sampled = np.sqrt(variance), summands.sampled.sum(axis=1) > 0
        tables: list[Stored] = []
        start = nodes = 0
        for row, table in enumerate(row_tables(summands, groups)):
            if table is not None and sampled[row]:
                std[row] = np.sqrt(table.moments()[1])
            if step is not None:
                _check_span(np.ptp(level_range(table, mean[row], std[row])), step, sources)
                table = rounded_up(table, mean[row], std[row], top[row], step)
                mean[row], std[row] = table.moments()[0], np.sqrt(table.moments()[1])
                top[row] = next_level(top[row], step)
            tables.append(table)
            nodes += 0 if table is None else len(table.x)
            if nodes > _KEPT_NODES // _PARTS or row == len(mean) - 1:
                done, steps = slice(start, row + 1), np.full(len(tables), step or 0.0)
                arrays = mean[done], std[done], top[done], steps, sampled[done]
                part = ErrorDistribution(tuple(tables), *arrays, step is not None)
                yield slice(rows.start + start, rows.start + row + 1), part
                tables, start, nodes = [], row + 1, 0


def _check_span(span: float, step: float, sources: Sources) -> None:
    """Refuse a step too fine for a row, and name one that the widest row can take too."""
    if span / step > MAX_LEVELS:
        variance = np.concatenate(
            [summands.variance.sum(axis=1) for _, summands in in_chunks(sources)]
        )
        widest = error_distribution(sources.take(np.array([variance.argmax()])))
        check_levels(max(span, np.ptp(widest.quantile(LEVEL_RANGE[None]))), step)


def paper_distribution(sources: Sources, step: float, fold_at: Any) -> ErrorDistribution:
    """The total error as the paper builds it, in equations (11) to (14).

    Each source's value is rounded to the nearest multiple of `step` (MW), the sequences are
    convolved, and errors below `fold_at` (T,) are moved up to it.
    """
    check_step(step)
    if sources.correlations:
        raise ChanceError(
            "The paper's convention takes all sources as independent. Remove the correlation, "
            "or use the default convention."
        )
    fold_at = np.broadcast_to(fold_at, (sources.rows,))
    tables = [
        _paper_table(summands, row, step, fold)
        for rows, summands in in_chunks(sources)
        for row, fold in enumerate(fold_at[rows])
    ]
    mean, variance = np.reshape([table.moments() for table in tables], (-1, 2)).T
    top = np.where(sources.support()[1] < np.inf, [table.x[-1] for table in tables], np.inf)
    steps, sampled = np.full(sources.rows, step), np.zeros(sources.rows, bool)
    return ErrorDistribution(tuple(tables), mean, np.sqrt(variance), top, steps, sampled, True)


def _paper_table(summands: Summands, row: int, step: float, fold_at: float) -> SurvivalFunction:
    net_load = ProbabilisticSequence([1.0], step)
    for block, column in summands.places:
        source = block.take((row, column))
        if source.weight:
            size, rate = abs(float(source.weight)), float(source.rate)
            value = nearest_levels(source.variable, step, size, rate)
            net_load = net_load + value if source.weight > 0 else net_load - value
    x, masses = net_load.levels + summands.lost[row].sum(), net_load.probabilities
    folded = x <= fold_at + LEVEL_ROUNDING * step
    x, masses = np.append(fold_at, x[~folded]), np.append(masses[folded].sum(), masses[~folded])
    return SurvivalFunction.of_atoms(x[masses > 0], masses[masses > 0])

"""How errors depend on each other: from one time step to the next, and from column to column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from pypsa_chance.probability.history.by_asset import AssetErrors
from pypsa_chance.probability.history.normal_scores import quantile_at
from pypsa_chance.probability.history.shape import QUANTILE_LEVELS, pooled_quantiles

_MOST_PERSISTENCE = 0.999
FEWEST_PAIRS = 24  # With fewer, a correlation counts as none.
_MOST_FACTORS, _LEAST_FACTOR, _MOST_EXPLAINED = 200, 0.01, 0.995
_JUDGED = np.array([0.95, 0.99, 0.995])  # Each column's tails are covered at these levels.
# The lightest tail is no normal one, since a spread that was learnt is itself uncertain.
_FREEDOMS = (3, 3.5, 4, 5, 6, 8, 12)


@dataclass(frozen=True)
class Dependence:
    """How the columns of several zones err together. They are counted through the zones."""

    columns: pd.Index
    loadings: np.ndarray
    """(columns, factors) of the standardised errors."""
    loadings_of_sums: np.ndarray
    """(zones, factors) of the normal scores of the zones' sums, on factors of their own."""
    degrees_of_freedom: float
    widening: np.ndarray
    """(2, columns) what each spread is multiplied by, for Student's t to cover that tail."""


def fit_dependence(assets: Sequence[AssetErrors], scores: Sequence[pd.Series]) -> Dependence:
    """Learn from each zone's errors by column, and from the normal scores of its sum."""
    past = pd.concat([zone.past for zone in assets], axis=1, sort=True)
    return Dependence(
        past.columns,
        _factor_loadings(_correlation(past)),
        _factor_loadings(_correlation(pd.concat(scores, axis=1, sort=True))),
        *_fit_tails(past, min(zone.row_hours for zone in assets)),
    )


def normal_scores(errors: pd.Series) -> pd.Series:
    """Return the standard normal values that have the same ranks as `errors`."""
    return ndtri((errors.rank() - 0.5) / len(errors))


def persistence(scores: pd.Series) -> tuple[float, float]:
    """Return the correlation of `scores` from one step to the next, and that step in hours.

    The step is the most frequent spacing of their times. A negative correlation counts as none.
    """
    spacing = scores.index.to_series().diff().iloc[1:]
    step = spacing.mode().iloc[0]
    follows = np.flatnonzero(spacing == step)
    before, after = scores.to_numpy()[follows], scores.to_numpy()[follows + 1]
    varies = len(follows) >= FEWEST_PAIRS and np.ptp(before) > 0 and np.ptp(after) > 0
    found = np.corrcoef(before, after)[0, 1] if varies else 0.0
    return float(np.clip(found, 0, _MOST_PERSISTENCE)), step / pd.Timedelta(hours=1)


def _correlation(errors: pd.DataFrame) -> np.ndarray:
    """Return the correlations. Each pair uses the rows in which both have a value."""
    # A skewed error over the spread of its side has a mean, which would pass for dependence.
    errors = errors - errors.mean()
    known, values = errors.notna().to_numpy(dtype=float), errors.fillna(0).to_numpy(dtype=float)
    squares = (values**2).T @ known
    size = np.sqrt(squares * squares.T)
    is_told = (size > 0) & (known.T @ known >= FEWEST_PAIRS)
    found = np.divide(values.T @ values, size, out=np.zeros_like(size), where=is_told)
    np.fill_diagonal(found, 1.0)
    return found


def _factor_loadings(matrix: np.ndarray) -> np.ndarray:
    """Return (columns, factors) whose products are these correlations, off the diagonal.

    What a column's squared loadings leave of 1 is its own noise, and it always has some.
    """
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > _LEAST_FACTOR)[::-1][:_MOST_FACTORS]
    loadings = vectors[:, kept] * np.sqrt(values[kept])
    explained = (loadings**2).sum(axis=1, keepdims=True)
    return loadings * np.sqrt(_MOST_EXPLAINED / np.maximum(explained, _MOST_EXPLAINED))


def unit_student(freedom: float, levels: np.ndarray) -> np.ndarray:
    """Return quantiles of Student's t, scaled to a variance of 1."""
    return stdtrit(freedom, levels) * np.sqrt(1 - 2 / freedom)


def _fit_tails(errors: pd.DataFrame, row_hours: float) -> tuple[float, np.ndarray]:
    """Return degrees of freedom, and the deviations (2, columns) of the t that covers each side.

    The degrees of freedom are those of the side whose tails grow faster, on average over columns.
    """
    found = np.zeros((2, errors.shape[1], len(_JUDGED)))
    for k, (_, column) in enumerate(errors.items()):
        sample = column.dropna().to_numpy()
        if len(sample):
            table = pooled_quantiles(sample, len(sample) * row_hours)
            found[0, k] = quantile_at(QUANTILE_LEVELS, table, _JUDGED)
            found[1, k] = -quantile_at(QUANTILE_LEVELS, table, 1 - _JUDGED)
    told = [side[(side > 0).all(axis=1)] for side in found]
    shapes = np.array([unit_student(freedom, _JUDGED) for freedom in _FREEDOMS])
    growth = max((np.log(t[:, -1] / t[:, 0]).mean() for t in told if len(t)), default=0.0)
    best = np.abs(np.log(shapes[:, -1] / shapes[:, 0]) - growth).argmin()
    return float(_FREEDOMS[best]), np.maximum((found / shapes[best]).max(axis=2), 0)

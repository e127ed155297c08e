"""From a sum's samples at a few knots of the leading score to its quantiles.

Joining samples of equal rank gives paths that rise with the leading score. Where a path passes a
level, the normal distribution says how likely it is to be higher.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.convolution.correlated.group import REPLICATES

QUANTILE_SCORES = np.linspace(-4.5, 5.5, 101)  # the normal scores of the sum's quantiles
_KNOT_RANGE = -2, 5  # Outside it, the scatter about the mean is taken to stay as it is.
_STEPS = 14, 32, 4  # of the coarsest leading scores: below that range, within it and above
_RANK_EDGES = special.ndtr(np.linspace(-2, 3.5, 12))  # Paths between these ranks are merged.
_STANDARD_ERRORS = 3.0
_NEARBY = 2  # A margin is the largest among so many quantiles to either side.
_LEAST_RISE = 1e-6  # Every path rises by at least this, so that it passes each level once.
_NO_SCATTER = 1e-12


@dataclass(frozen=True)
class Course:
    """The `leading` scores at which paths are followed, and the positions of the `knots` in them.

    `between` takes values at the knots to all leading scores, by a cubic spline.
    """

    leading: ndarray
    knots: ndarray
    between: ndarray


@cache
def course(knots: int, fineness: int) -> Course:
    from scipy.interpolate import CubicSpline

    below, within, above = (fineness * steps for steps in _STEPS)
    leading = _KNOT_RANGE[0] + np.ptp(_KNOT_RANGE) * np.arange(-below, within + above + 1) / within
    at = below + np.arange(0, within + 1, within // (knots - 1))
    spline = CubicSpline(leading[at], np.eye(knots), bc_type="natural")
    return Course(leading, at, spline(leading.clip(*_KNOT_RANGE)))


def ranked_quantiles(
    mean: ndarray, sums: ndarray, fineness: int
) -> tuple[ndarray, ndarray, ndarray]:
    """The quantiles, a margin for sampling, and one for the gaps between the knots.

    `mean` is exact at each leading score. `sums` are (knots, replicates, samples), ascending.
    """
    knots, _, count = sums.shape
    fine, coarse = course(knots, fineness), course(knots // 2 + 1, fineness)
    scatter = sums - mean[fine.knots, None, None].astype(np.float32)
    starts, weights = _merged_ranks(count)
    ranked = np.add.reduceat(scatter, starts, axis=2) / (weights * count)
    ranked -= (ranked @ weights)[:, :, None]
    variance = np.einsum("krp,krp->kr", scatter, scatter) / count
    # Two more sets of paths, from all knots and from every other one, show what the gaps hide.
    pooled = ranked.sum(1, keepdims=True) / REPLICATES, variance.sum(1, keepdims=True) / REPLICATES
    ranked, variance = (np.concatenate(x, 1) for x in zip((ranked, variance), pooled, strict=True))
    joined = (
        _joined(fine, ranked, variance, weights),
        _joined(coarse, pooled[0][::2], pooled[1][::2], weights),
    )
    paths = np.maximum.accumulate(mean[:, None, None] + np.concatenate(joined, 1))
    paths += _LEAST_RISE * fine.leading[:, None, None]
    place = np.arange(len(mean))
    levels = np.sort(paths[place, REPLICATES, place * len(weights) // len(mean)])
    higher = _chance_above(paths.reshape(len(mean), -1).T, fine.leading, levels)
    above = weights @ higher.reshape(REPLICATES + 2, len(weights), -1)
    above = np.concatenate([above, above[:REPLICATES].sum(0, keepdims=True) / REPLICATES])
    found = np.array([np.interp(QUANTILE_SCORES, z, levels) for z in -special.ndtri(above)])
    error = _STANDARD_ERRORS * found[:REPLICATES].std(axis=0, ddof=1) / REPLICATES**0.5
    noise, gaps = largest_nearby(np.array([error, np.abs(found[-3] - found[-2])]))
    return found[-1], noise, gaps


def largest_nearby(values: ndarray) -> ndarray:
    result = values.copy()
    for shift in range(1, _NEARBY + 1):
        np.maximum(result[..., shift:], values[..., :-shift], out=result[..., shift:])
        np.maximum(result[..., :-shift], values[..., shift:], out=result[..., :-shift])
    return result


def _joined(along: Course, ranked: ndarray, variance: ndarray, weights: ndarray) -> ndarray:
    """The scatter at every leading score. Merging and joining lose variance, which is put back."""
    scatter = (along.between @ ranked.reshape(len(ranked), -1)).reshape(-1, len(weights))
    wanted = np.abs(along.between @ np.sqrt(variance)).ravel()
    scatter *= (wanted / np.sqrt(scatter**2 @ weights + _NO_SCATTER))[:, None]
    return scatter.reshape(-1, *ranked.shape[1:])


def _chance_above(paths: ndarray, leading: ndarray, levels: ndarray) -> ndarray:
    """The probability that each rising path is above each level, as (paths, levels)."""
    # Set one above the other, all paths are searched in one call.
    first, last = paths[:, :1], paths[:, -1:]
    lift = (last.max() - first.min() + 1) * np.arange(len(paths))[:, None]
    inside = np.minimum(np.maximum(levels, first), last) + lift
    return special.ndtr(np.interp(inside, (paths + lift).ravel(), np.tile(-leading, len(paths))))


@cache
def _merged_ranks(count: int) -> tuple[ndarray, ndarray]:
    """Where each run of ranks starts, and its share of all."""
    edges = np.unique(np.concatenate([[0, count], np.round(count * _RANK_EDGES)])).astype(int)
    return edges[:-1], np.diff(edges) / count

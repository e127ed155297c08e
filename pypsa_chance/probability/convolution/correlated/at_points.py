"""The sum of any correlated group, from many weighted points.

Points are shifted, and weighted back, so that the tail gets as many of them as the middle.
This is slow, but takes outages, point masses and heavy tails as they are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from pypsa_chance.probability.convolution.correlated.group import (
    BATCH,
    CANCELLED,
    REPLICATES,
    Members,
)
from pypsa_chance.probability.convolution.correlated.tail_shifts import TailShifts
from pypsa_chance.probability.distributions.survival import SurvivalFunction

# So many standard errors are added to each probability of a miss. As they are estimated from eight
# replicates, the result is on the safe side 199 times in 200.
_STANDARD_ERRORS = 3.5
_FEWEST_POINTS, _MOST_POINTS, _GROWTH = 2**14, 2**20, 4
_MOST_WORK = 2**23  # members times points
_JUDGED = np.array([0.5, 0.9, 0.95, 0.99, 0.999])  # confidences
_EVEN_DEVIATIONS, _BINS = 4, 2048  # Near the mean, so many deviations hold so many bins.
# Rare outages are drawn more often: each up to the first rate, and all together up to the second.
_RAISED_RATE, _RAISED_OUTAGES = 0.25, 0.75


@dataclass(frozen=True)
class PointSum:
    """A group's sum in one row, with its deviations from the mean and their weights."""

    members: Members
    table: SurvivalFunction
    sums: ndarray
    weights: ndarray

    def shares(self, likelihood: Callable[[ndarray, ndarray], ndarray]) -> ndarray:
        """Each member's mean deviation in MW, if sums count by their `likelihood` in a range."""
        weights = self.weights * likelihood(self.sums, self.sums)
        if not weights.any():
            weights[self.sums.argmax()] = 1
        weights /= weights.sum()
        batches = _batches(self.members, len(weights))
        return np.sum([errors @ weights[part] for part, errors, _ in batches], axis=0)


def at_points(members: Members, allowed: float) -> PointSum:
    """The group's sum, from as many points as keep its margin within `allowed` MW, if they can."""
    affordable = 2 ** int(np.log2(_MOST_WORK / len(members.copula.members)))
    count, most = _FEWEST_POINTS, min(affordable, _MOST_POINTS)
    while True:
        sums, weights = np.empty((2, count))
        for part, errors, weight in _batches(members, count):
            sums[part], weights[part] = errors.sum(axis=0), weight
        weights /= weights.sum()
        table, margin = _table(members, sums, weights)
        if count >= most or margin <= allowed:
            return PointSum(members, table, sums, weights)
        count = min(count * _GROWTH, most)


def _batches(members: Members, count: int) -> Iterator[tuple[slice, ndarray, ndarray]]:
    """Some of the points, each member's deviation from its mean there in MW, and their weights."""
    summands, row, sources = members.summands, members.row, members.sources
    discrete = {
        index: summands.summand(row, sources[index])
        for index in np.flatnonzero(summands.discrete[sources])
    }
    failing = np.flatnonzero(summands.rate[row, sources])
    rate = summands.rate[row, sources[failing], None]
    lost = (summands.lost[row] - summands.mean[row])[sources[failing], None]
    drawn = np.maximum(rate, min(_RAISED_RATE, _RAISED_OUTAGES / max(len(failing), 1)))
    shifts = TailShifts(members)
    size = max(BATCH // len(sources), 256) * (8 if discrete else 1)
    for start in range(0, count, size):
        part = slice(start, start + size)
        scores, weights = shifts.points(count, part)
        errors = np.multiply(members.tables.at(scores), members.unit, dtype=float)
        for index, summand in discrete.items():
            errors[index] = summand.at_score(scores[index].astype(float)) - summand.mean
        if failing.size:
            is_out = members.copula.outage_draws(count)[members.columns[failing], part] < drawn
            errors[failing] = np.where(is_out, lost, errors[failing])
            weights *= np.where(is_out, rate / drawn, (1 - rate) / (1 - drawn)).prod(axis=0)
        yield part, errors, weights


def _table(members: Members, sums: ndarray, weights: ndarray) -> tuple[SurvivalFunction, float]:
    """The sum's distribution, raised by its sampling error, and what that adds in MW."""
    mean = weights @ sums
    spread = min(np.sqrt(weights @ (sums - mean) ** 2), members.unit * len(members.sources))
    if spread <= CANCELLED * members.unit:
        return SurvivalFunction.of_atoms(np.array([members.mean + sums.max()]), np.ones(1)), 0.0
    # Bins widen away from the mean, which keeps heavy tails in a short table.
    width = _EVEN_DEVIATIONS * spread
    bins = np.ceil(np.arcsinh((sums - mean) / width) * _BINS).astype(np.intp)
    first, size = bins.min() - 1, np.ptp(bins) + 2
    replicate = np.repeat(np.arange(REPLICATES) * size, len(sums) // REPLICATES)
    masses: ndarray = np.bincount(bins - first + replicate, weights, size * REPLICATES)
    above = np.cumsum(masses.reshape(REPLICATES, size)[:, ::-1], axis=1)[:, ::-1]
    above = above / above[:, :1]
    plain = above.mean(axis=0)
    raised = plain + _STANDARD_ERRORS * above.std(0, ddof=1) / REPLICATES**0.5
    raised = np.minimum(np.maximum.accumulate(raised[::-1])[::-1], 1)
    x = members.mean + mean + width * np.sinh((first + np.arange(size + 1)) / _BINS)
    table, unraised = (SurvivalFunction(x, np.append(y, 0.0)) for y in (raised, plain))
    return table, (table.quantile(_JUDGED) - unraised.quantile(_JUDGED)).max()

"""The sum of correlated sources that are not all normal, by seeded quasi-Monte Carlo.

The normal scores are stretched along the direction in which the sum grows, and weighted back,
so that the tails get as many points as the middle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.summands import Summand, Summands
from pypsa_chance.probability.distributions.families import TINY
from pypsa_chance.probability.distributions.sources import Correlation
from pypsa_chance.probability.distributions.survival import SurvivalFunction

MAX_MEMBERS = 2_000
MAX_CONFIDENCE = 0.99999
_REPLICATES = 8  # independent sets of points, whose scatter measures the sampling error
_STANDARD_ERRORS = 2.5  # added to each probability of a miss, to stay on the safe side
_STRETCH = 2.2
# Each replicate has 2 ** power points. A group of up to so many members gets that power.
_POWERS = {4: 14, 32: 13, 256: 12, MAX_MEMBERS: 11}
_SOBOL_BITS = 22  # so that the middles of the cells are exact in float32
_SLOPE_SCORES = np.array([-3.0, 3.0])  # between which each member's growth is measured
_CANCELLED = 1e-6  # A sum this small beside its members has no spread or direction of its own.
_EVEN_DEVIATIONS, _BINS = 8, 4096  # Near the mean, so many deviations hold so many bins.
# Rare outages are drawn more often: each up to the first rate, and all together up to the second.
_RAISED_RATE, _RAISED_OUTAGES = 0.25, 0.75
_SCORES = np.linspace(-8, 8, 513)
_STRIDE = 8  # Quantiles are computed at every eighth score, and interpolated between.
_ROUGH = 1e-2  # A larger fourth difference, in deviations, makes that interpolation unsafe.


@dataclass(frozen=True)
class CopulaSample:
    """Weighted points of a group's errors in one row.

    `columns` are the members that vary in this row, and `rates` the outage rates that they are
    drawn with. A member's stretched score is its plain score plus its `pull` times the `shift`.
    """

    copula: Copula
    columns: ndarray
    summands: list[Summand]
    rates: list[float]
    shift: ndarray
    pull: ndarray
    weights: ndarray

    def errors(self) -> Iterator[ndarray]:
        """Each member's error at the points, in MW."""
        for column, summand, drawn_rate in zip(
            self.columns, self.summands, self.rates, strict=True
        ):
            error = _at_scores(summand, self.copula.scores[column] + self.pull[column] * self.shift)
            if summand.rate:
                error[self.copula.outage_draws[column] < drawn_rate] = summand.lost
            yield error

    def table(self) -> SurvivalFunction:
        """The distribution of the sum, raised by its sampling error."""
        total = np.zeros(len(self.weights))
        for error in self.errors():
            total += error
        weights = self.weights
        mean = weights @ total
        spread = min(np.sqrt(weights @ (total - mean) ** 2), sum(t.spread for t in self.summands))
        if spread <= _CANCELLED * max(summand.spread for summand in self.summands):
            return SurvivalFunction.of_atoms(np.array([total.max()]), np.ones(1))
        # Bins widen away from the mean, which keeps heavy tails in a short table.
        width = _EVEN_DEVIATIONS * spread
        bins = np.ceil(np.arcsinh((total - mean) / width) * _BINS).astype(np.intp)
        first, size = bins.min() - 1, np.ptp(bins) + 2
        replicate = np.repeat(np.arange(_REPLICATES) * size, len(total) // _REPLICATES)
        masses: ndarray = np.bincount(bins - first + replicate, weights, size * _REPLICATES)
        above = np.cumsum(masses.reshape(_REPLICATES, size)[:, ::-1], axis=1)[:, ::-1]
        above = above / above[:, :1]
        raised = above.mean(0) + _STANDARD_ERRORS * above.std(0, ddof=1) / _REPLICATES**0.5
        raised = np.minimum(np.maximum.accumulate(raised[::-1])[::-1], 1)
        x = mean + width * np.sinh((first + np.arange(size + 1)) / _BINS)
        return SurvivalFunction(x, np.append(raised, 0.0))


class Copula:
    """The points of one group of correlated sources, which all rows share."""

    def __init__(self, group: Correlation) -> None:
        self.group = group
        self.members = np.asarray(group.members)

    def _uniform(self, seed: int) -> ndarray:
        from scipy.stats import qmc

        size = len(self.members)
        if size > MAX_MEMBERS:
            raise ChanceError(
                f"A group of {size:,} correlated sources that are not all normal is above the "
                f"limit of {MAX_MEMBERS:,}. Split the group or cluster the network."
            )
        power = next(power for most, power in _POWERS.items() if size <= most)
        points = np.empty((size + 1, _REPLICATES, 2**power), np.float32)
        for replicate in range(_REPLICATES):
            sobol = qmc.Sobol(size + 1, bits=_SOBOL_BITS, seed=seed + replicate)
            points[:, replicate] = sobol.random_base2(power).T + 2.0 ** -(_SOBOL_BITS + 1)
        return points.reshape(size + 1, -1)

    @cached_property
    def _points(self) -> tuple[ndarray, ndarray, ndarray]:
        """Scores along the stretched direction, correlated scores, and the correlation matrix."""
        normal, matrix = special.ndtri(self._uniform(0)), self.group.matrix()
        values, vectors = np.linalg.eigh(matrix)
        root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1].astype(np.float32)
        return _STRETCH * normal[0].astype(float), root @ normal[1:], matrix

    @property
    def scores(self) -> ndarray:
        return self._points[1]

    @cached_property
    def outage_draws(self) -> ndarray:
        # Shuffled within each replicate, or they would depend on the scores.
        draws = self._uniform(_REPLICATES).reshape(len(self.members) + 1, _REPLICATES, -1)
        order = np.random.default_rng(0).permutation(draws.shape[-1])
        return draws[:-1, :, order].reshape(len(self.members), -1)

    @cached_property
    def _weights(self) -> ndarray:
        return np.exp(-0.5 * self._points[0] ** 2 * (1 - _STRETCH**-2))

    def sample(self, summands: Summands, row: int) -> CopulaSample | None:
        """The group's points in a row, or None if it needs no sampling there."""
        columns = np.flatnonzero(summands.sampled[row, self.members])
        if not columns.size:
            return None
        along, scores, matrix = self._points
        members = [summands.summand(row, source) for source in self.members[columns]]
        slope = np.zeros(len(matrix))
        slope[columns] = [np.diff(summand.at_score(_SLOPE_SCORES))[0] for summand in members]
        slope /= max(np.abs(slope).max(), TINY)
        variance = slope @ matrix @ slope
        if variance < _CANCELLED:  # the members cancel, so any direction will do
            slope, variance = np.eye(1, len(matrix), columns[0])[0], 1.0
        slope /= np.sqrt(variance)
        shift = along - slope.astype(np.float32) @ scores
        weights, rates = self._weights, _drawn_rates(members)
        for column, summand, drawn in zip(columns, members, rates, strict=True):
            if drawn != summand.rate:
                out = self.outage_draws[column] < drawn
                weights = weights * np.where(
                    out, summand.rate / drawn, (1 - summand.rate) / (1 - drawn)
                )
        return CopulaSample(
            self, columns, members, rates, shift, matrix @ slope, weights / weights.sum()
        )


def _drawn_rates(members: list[Summand]) -> list[float]:
    """Outage rates raised so that rare outages get enough points; the weights undo it."""
    failing = max(sum(summand.rate > 0 for summand in members), 1)
    raised = min(_RAISED_RATE, _RAISED_OUTAGES / failing)
    return [max(summand.rate, raised) if summand.rate else 0.0 for summand in members]


def _on_grid(summand: Summand) -> ndarray:
    """A summand's error at `_SCORES`, by cubic interpolation wherever that is as good as exact."""
    coarse = summand.at_score(_SCORES[::_STRIDE])
    bend = np.concatenate([[0], np.diff(coarse, 2), [0]])[:, None]
    t = np.arange(_STRIDE) / _STRIDE
    line = coarse[:-1, None] + t * np.diff(coarse)[:, None]
    values = line - t * (1 - t) * ((2 - t) * bend[:-1] + (1 + t) * bend[1:]) / 6
    fourth_difference = np.concatenate([[0, 0], np.abs(np.diff(coarse, 4)), [0, 0]])
    rough = np.maximum(fourth_difference[:-1], fourth_difference[1:]) > _ROUGH * summand.spread
    values[rough] = summand.at_score(_SCORES[:-1].reshape(-1, _STRIDE)[rough])
    return np.clip(np.append(values, coarse[-1]), coarse.min(), coarse.max())


def _at_scores(summand: Summand, z: ndarray) -> ndarray:
    """A summand's error at many scores, interpolated unless it is discrete."""
    if summand.family.atoms() is not None:
        return summand.at_score(z)
    values = _on_grid(summand)
    position = (np.clip(z, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    node = position.astype(np.intp)
    return values[node] + (position - node) * np.append(np.diff(values), 0.0)[node]

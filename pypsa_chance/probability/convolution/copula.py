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
from pypsa_chance.probability.distributions.sources import Correlation
from pypsa_chance.probability.distributions.survival import SurvivalFunction

MAX_MEMBERS = 2_000
MAX_CONFIDENCE = 0.99999
_REPLICATES = 8
_STANDARD_ERRORS = 2.5
_STRETCH = 2.2
_SCORES = np.linspace(-8, 8, 513)


@dataclass(frozen=True)
class CopulaSample:
    """Weighted points of a group's errors in one row."""

    copula: Copula
    columns: ndarray
    terms: list[Summand]
    rates: list[float]
    shift: ndarray
    pull: ndarray
    weights: ndarray

    def errors(self) -> Iterator[ndarray]:
        """Each member's error at the points, in MW."""
        for column, term, drawn_rate in zip(self.columns, self.terms, self.rates, strict=True):
            error = _at_scores(term, self.copula.scores[column] + self.pull[column] * self.shift)
            if term.rate:
                error[self.copula.outage_draws[column] < drawn_rate] = term.lost
            yield error

    def table(self) -> SurvivalFunction:
        """The distribution of the sum, raised by its sampling error."""
        total = np.zeros(len(self.weights))
        for error in self.errors():
            total += error
        weights = self.weights
        mean = weights @ total
        spread = min(np.sqrt(weights @ (total - mean) ** 2), sum(t.spread for t in self.terms))
        if spread <= 1e-6 * max(term.spread for term in self.terms):
            return SurvivalFunction.of_atoms(np.array([total.max()]), np.ones(1))
        # Bins widen away from the mean, which keeps heavy tails in a short table.
        width = 8 * spread
        bins = np.ceil(np.arcsinh((total - mean) / width) * 4096).astype(np.intp)
        first, size = bins.min() - 1, np.ptp(bins) + 2
        replicate = np.repeat(np.arange(_REPLICATES) * size, len(total) // _REPLICATES)
        masses: ndarray = np.bincount(bins - first + replicate, weights, size * _REPLICATES)
        above = np.cumsum(masses.reshape(_REPLICATES, size)[:, ::-1], axis=1)[:, ::-1]
        above = above / above[:, :1]
        raised = above.mean(0) + _STANDARD_ERRORS * above.std(0, ddof=1) / _REPLICATES**0.5
        raised = np.minimum(np.maximum.accumulate(raised[::-1])[::-1], 1)
        x = mean + width * np.sinh((first + np.arange(size + 1)) / 4096)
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
        power = 14 if size <= 4 else 13 if size <= 32 else 12 if size <= 256 else 11
        points = np.empty((size + 1, _REPLICATES, 2**power), np.float32)
        for replicate in range(_REPLICATES):
            sobol = qmc.Sobol(size + 1, bits=22, seed=seed + replicate)
            points[:, replicate] = sobol.random_base2(power).T + 2.0**-23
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

    def cloud(self, terms: Summands, row: int) -> CopulaSample | None:
        """The group's points in a row, or None if it needs no sampling there."""
        columns = np.flatnonzero(terms.sampled[row, self.members])
        if not columns.size:
            return None
        along, scores, matrix = self._points
        members = [terms.term(row, source) for source in self.members[columns]]
        slope = np.zeros(len(matrix))
        slope[columns] = [np.diff(term.at_score(np.array([-3.0, 3.0])))[0] for term in members]
        slope /= max(np.abs(slope).max(), 1e-300)
        variance = slope @ matrix @ slope
        if variance < 1e-6:  # the members cancel, so any direction will do
            slope, variance = np.eye(1, len(matrix), columns[0])[0], 1.0
        slope /= np.sqrt(variance)
        shift = along - slope.astype(np.float32) @ scores
        weights, rates = self._weights, _drawn_rates(members)
        for column, term, drawn in zip(columns, members, rates, strict=True):
            if drawn != term.rate:
                out = self.outage_draws[column] < drawn
                weights = weights * np.where(out, term.rate / drawn, (1 - term.rate) / (1 - drawn))
        return CopulaSample(
            self, columns, members, rates, shift, matrix @ slope, weights / weights.sum()
        )


def _drawn_rates(members: list[Summand]) -> list[float]:
    """Outage rates raised so that rare outages get enough points; the weights undo it."""
    failing = max(sum(term.rate > 0 for term in members), 1)
    return [max(term.rate, min(0.25, 0.75 / failing)) if term.rate else 0.0 for term in members]


def _on_grid(term: Summand) -> ndarray:
    """A term's error at `_SCORES`, by cubic interpolation wherever that is as good as exact."""
    coarse = term.at_score(_SCORES[::8])
    bend = np.concatenate([[0], np.diff(coarse, 2), [0]])[:, None]
    t = np.arange(8) / 8
    line = coarse[:-1, None] + t * np.diff(coarse)[:, None]
    values = line - t * (1 - t) * ((2 - t) * bend[:-1] + (1 + t) * bend[1:]) / 6
    doubt = np.concatenate([[0, 0], np.abs(np.diff(coarse, 4)), [0, 0]])
    rough = np.maximum(doubt[:-1], doubt[1:]) > 1e-2 * term.spread
    values[rough] = term.at_score(_SCORES[:-1].reshape(-1, 8)[rough])
    return np.clip(np.append(values, coarse[-1]), coarse.min(), coarse.max())


def _at_scores(term: Summand, z: ndarray) -> ndarray:
    """A term's error at many scores, interpolated unless it is discrete."""
    if term.family.atoms() is not None:
        return term.at_score(z)
    values = _on_grid(term)
    position = (np.clip(z, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    node = position.astype(np.intp)
    return values[node] + (position - node) * np.append(np.diff(values), 0.0)[node]

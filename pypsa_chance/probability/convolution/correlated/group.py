"""A correlated group: its seeded points, and its members as they are in one row."""

from __future__ import annotations

import copy
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.correlated.score_tables import (
    SCORES,
    ScoreTables,
    Tabulator,
)
from pypsa_chance.probability.convolution.summands import Summands
from pypsa_chance.probability.distributions.families import normal_density
from pypsa_chance.probability.distributions.sources import Correlation

MAX_MEMBERS = 2_000
MAX_CONFIDENCE = 0.99999
TIGHT_UP_TO = 3.1  # the normal score of 0.999, up to which margins are kept small
REPLICATES = 8  # independent sets of points, whose scatter measures the sampling error
BATCH = 32_768  # members times points that fit in the processor's cache
CANCELLED = 1e-6  # A sum this small beside its members has no spread or direction of its own.
_SOBOL_BITS = 22  # so that the middles of the cells are exact in float32
_COARSE, _COARSE_SPACING = (
    slice(None, None, 16),
    0.5,
)  # the scores that are enough to find a direction
_AIMED_AT = 1.5  # the leading score at which the members' growth is measured


class Points(NamedTuple):
    scores: ndarray  # (members, points), correlated
    spare: ndarray  # (points,) one more independent score


class Copula:
    """The points of one group of correlated sources, which all rows share."""

    def __init__(self, group: Correlation) -> None:
        self.group = group
        self.members = np.asarray(group.members)
        self.tabulator = Tabulator(self.members)
        self._points: dict[int, Points] = {}
        self._outage_draws: dict[int, ndarray] = {}

    @cached_property
    def matrix(self) -> ndarray:
        if len(self.members) > MAX_MEMBERS:
            raise ChanceError(
                f"A group of {len(self.members):,} correlated sources that are not all normal is "
                f"above the limit of {MAX_MEMBERS:,}. Split the group or cluster the network."
            )
        return self.group.matrix()

    def points(self, count: int) -> Points:
        if count not in self._points:
            normal = special.ndtri(self._uniform(count, 0))
            self._points[count] = Points(self._root @ normal[1:], normal[0].copy())
        return self._points[count]

    def outage_draws(self, count: int) -> ndarray:
        """Uniform numbers (members, count) that are independent of the scores."""
        if count not in self._outage_draws:
            draws = self._uniform(count, REPLICATES)[1:].reshape(len(self.members), REPLICATES, -1)
            order = np.random.default_rng(0).permutation(draws.shape[-1])
            self._outage_draws[count] = draws[:, :, order].reshape(len(self.members), -1)
        return self._outage_draws[count]

    @cached_property
    def _root(self) -> ndarray:
        values, vectors = np.linalg.eigh(self.matrix)
        return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1].astype(np.float32)

    def _uniform(self, count: int, seed: int) -> ndarray:
        """Sobol points, one replicate after another. `count` is a power of two."""
        size = len(self.members) + 1
        points = np.empty((size, REPLICATES, count // REPLICATES), np.float32)
        for replicate in range(REPLICATES):
            sobol = copy.deepcopy(_sobol(size, seed + replicate))
            points[:, replicate] = sobol.random(points.shape[2]).T + 2.0 ** -(_SOBOL_BITS + 1)
        return points.reshape(size, -1)


@lru_cache(maxsize=256)
def _sobol(size: int, seed: int) -> Any:
    """A sequence at its start. Scrambling one takes longer than drawing from it."""
    from scipy.stats import qmc

    return qmc.Sobol(size, bits=_SOBOL_BITS, seed=seed)


class Members:
    """The members of a group that vary in one row. Their `tables` are in multiples of `unit` MW.

    The *leading score* is the mix of their normal scores along which their sum grows. Each member's
    score is its `pull` times the leading score, plus an independent rest with its `own` deviation.
    """

    def __init__(self, copula: Copula, summands: Summands, row: int) -> None:
        self.copula, self.summands, self.row = copula, summands, row
        self.columns = np.flatnonzero(summands.sampled[row, copula.members])
        self.sources = copula.members[self.columns]
        self.mean = summands.mean[row, self.sources].sum()
        matrix = copula.matrix
        if len(self.columns) < len(matrix):
            matrix = matrix[self.columns][:, self.columns]
        errors, self.unit = copula.tabulator.errors(summands, row, self.columns)
        self.tables = ScoreTables(errors)
        slopes = _slopes(errors, np.zeros(1))
        # The deviation of the sum's linear part, in MW. That of the whole sum is no smaller.
        self.spread = self.unit * np.sqrt(max(slopes @ matrix @ slopes, 0))
        # The first slopes keep a say, for members that have stopped growing further up.
        aimed = _slopes(errors, _AIMED_AT * (matrix @ _direction(slopes, matrix)))
        self.slopes = 0.9 * aimed + 0.1 * slopes
        self._direction = _direction(self.slopes, matrix)
        self.pull = (matrix @ self._direction).astype(np.float32)
        self.own = np.sqrt(np.maximum(1 - self.pull**2, 0))

    def rests(self, count: int, part: slice = slice(None)) -> ndarray:
        """The members' scores where the leading score is 0, at a `part` of `count` points."""
        scores = self.copula.points(count).scores[self.columns, part]
        scores -= self.pull[:, None] * (self._direction.astype(np.float32) @ scores)
        return scores


def _slopes(errors: ndarray, centres: ndarray) -> ndarray:
    """By how much each error grows with its score, on average about its one of `centres`."""
    distance = SCORES[_COARSE] - centres[:, None]
    weights = distance * normal_density(distance) * _COARSE_SPACING
    return (errors[:, _COARSE] * weights).sum(axis=1)


def _direction(slopes: ndarray, matrix: ndarray) -> ndarray:
    """The weights on the members' scores that give the leading score."""
    variance = slopes @ matrix @ slopes
    if variance <= CANCELLED * np.abs(slopes).max() ** 2:  # They cancel, so any will do.
        return np.eye(1, len(slopes))[0]
    return slopes / np.sqrt(variance)

"""Errors by asset that add up, zone by zone, to sums whose distributions are given.

    error = bias + shares @ (sums - the zones' summed bias) + residual

The shares and the residual's covariance are those of a regression of the errors on their sums. So
the residuals cancel within each zone. They follow one multivariate Student's t, as calm and rough
weather come to many assets at once. Any weighted sum of them is then one t again, which keeps its
heavy tails and costs the convolution one source, however many assets there are.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.convolution.by_source import draw_by_source, walk_by_source
from pypsa_chance.probability.convolution.sampling import persistent_scores
from pypsa_chance.probability.distributions.quantile_curve import Curve
from pypsa_chance.probability.distributions.sources import MOST_WIDENING, Block, Sources, Variable

_TABLE_LEVELS = special.ndtr(np.linspace(-4.8, 4.8, 49))
_ROUGHNESS_SCORES = np.linspace(-6, 6, 241)
# MW. It lets assets that never erred share what little their sum may still hold.
_LEAST_SPREAD = 1e-12
_CANCELLED = 1e-7  # A weight or residual this small beside its parts is rounding error.


class _Row(NamedTuple):
    """One row's map, for K assets and Z zones."""

    offset: ndarray  # (K,) the errors where sums and residuals are zero
    shares: ndarray  # (K, Z) what each takes of each sum
    regression: ndarray  # (K, Z) the same, for errors that have just the assets' own spreads
    spread: ndarray  # (K,)


@dataclass(frozen=True)
class SharedSums:
    """The errors of K assets over T rows, in MW. `sums` has one source for each zone."""

    sums: Sources
    zone: ndarray  # (K,) the position of each asset's sum
    active: ndarray  # (T, K)
    bias: ndarray  # (T, K)
    spread: ndarray  # (T, K) standard deviations
    loadings: ndarray  # (K, F) on independent factors; the rest of a unit variance is own noise
    degrees_of_freedom: float

    def weighted(self, rows: ndarray, weights: ndarray) -> Sources:
        """Sources whose k-th row is the sum of the errors in `rows[k]`, times `weights[k]`."""
        of_sums = np.empty((len(rows), self.sums.count))
        offset, deviation = np.empty((2, len(rows), 1))
        for row in np.unique(rows):
            at, here = rows == row, self._row(row)
            own = weights[at]
            of_sums[at], offset[at, 0] = own @ here.shares, own @ here.offset
            left = (own - (own @ here.regression)[:, self.zone]) * here.spread
            size = np.linalg.norm(np.hstack([left @ self.loadings, left * self._own_noise]), axis=1)
            deviation[at, 0] = np.where(size > _CANCELLED * (np.abs(own) @ here.spread), size, 0)
        of_sums[np.abs(of_sums) < _CANCELLED * np.abs(weights).max(axis=1, keepdims=True)] = 0
        residual = Block(Variable(self._student, offset, deviation), 0 * offset, np.ones((1, 1)))
        scaled = self.sums.take(rows).scaled(of_sums)
        return replace(scaled, blocks=(*scaled.blocks, residual))

    def parts(self, rows: ndarray, weights: ndarray, of_sources: ndarray) -> ndarray:
        """Share out among the assets the MW that each source of `weighted` adds to a quantile."""
        found = np.empty(weights.shape)
        for row in np.unique(rows):
            at, here = rows == row, self._row(row)
            own, of_sums = weights[at], weights[at] @ here.shares
            sums = np.divide(
                of_sources[at, :-1], of_sums, out=0 * of_sums, where=np.abs(of_sums) > _CANCELLED
            )
            left = (own - (own @ here.regression)[:, self.zone]) * here.spread
            covariance = left @ self.loadings @ self.loadings.T + left * self._own_noise**2
            variance = np.maximum((left * covariance).sum(axis=1), _LEAST_SPREAD)
            covariance *= here.spread
            covariance -= covariance @ self._in_zone @ here.regression.T
            residual = (of_sources[at, -1] - own @ here.offset) / variance
            found[at] = own * (here.offset + sums @ here.shares.T + residual[:, None] * covariance)
        return found

    def draw(self, row: int, draws: int, rng: np.random.Generator) -> ndarray:
        """Each asset's error in one row, as (draws, K)."""
        sums = draw_by_source(self.sums, row, draws, rng)
        return self._errors(row, sums, rng.standard_normal((self._score_count, draws)))

    def walk(self, draws: int, rng: np.random.Generator, persistence: float) -> Iterator[ndarray]:
        """The same for one row after another. Residuals persist as the sums do."""
        scores = persistent_scores(rng, (self._score_count, draws), persistence)
        for row, sums in enumerate(walk_by_source(self.sums, draws, rng, persistence)):
            yield self._errors(row, sums, next(scores))

    def _errors(self, row: int, sums: ndarray, scores: ndarray) -> ndarray:
        """`scores` are standard normal: the roughness, then the factors, then the own noises."""
        here = self._row(row)
        roughness, factors, own = np.split(scores, [1, 1 + self.loadings.shape[1]])
        residual = self.loadings @ factors + self._own_noise[:, None] * own
        residual *= here.spread[:, None]
        residual -= here.regression @ (self._in_zone.T @ residual)
        residual *= np.exp(np.interp(roughness, _ROUGHNESS_SCORES, self._log_roughness))
        return here.offset + sums @ here.shares.T + residual.T

    def _row(self, row: int) -> _Row:
        spread = np.where(self.active[row], np.maximum(self.spread[row], _LEAST_SPREAD), 0)
        # Each zone is worked in its own unit, since one may be at rest while another is not.
        in_zone = self._in_zone * spread[:, None]
        unit = np.maximum(in_zone.max(axis=0), _LEAST_SPREAD)
        in_zone /= unit
        with_sums = self.loadings @ (self.loadings.T @ in_zone)
        with_sums += self._own_noise[:, None] ** 2 * in_zone
        of_sums = in_zone.T @ with_sums
        regression = spread[:, None] * (with_sums @ np.linalg.pinv(of_sums)) / unit
        # A sum that strays further than its assets' spreads imply tells of rough weather, which
        # widens them too. What it strays beyond that is not passed on to other zones, since a
        # small zone would pass it on many times over.
        bias = self.bias[row] @ self._in_zone
        mean, variance = self._moments_of_sums[:, row]
        implied = np.maximum(unit * np.sqrt(np.diag(of_sums)), _LEAST_SPREAD)
        excess = np.maximum(np.sqrt(variance + (mean - bias) ** 2) / implied, 1)
        widening = np.minimum(excess, MOST_WIDENING)
        spread, regression = spread * widening[self.zone], regression / widening
        regression *= widening[self.zone, None]
        passed_on = widening / excess
        shares = regression * np.where(self._in_zone, 1.0, passed_on)
        return _Row(self.bias[row] - shares @ bias, shares, regression, spread)

    @cached_property
    def _moments_of_sums(self) -> ndarray:
        """The mean and the variance, as (2, T, Z)."""
        found = []
        for block in self.sums.blocks:
            variable, (mean, variance) = block.variable, block.variable.family.moments()
            mean = block.weight * (variable.location + variable.scale * mean - block.reference)
            found.append([mean, (block.weight * variable.scale) ** 2 * variance])
        return np.concatenate(found, axis=2)

    @cached_property
    def _in_zone(self) -> ndarray:
        return np.eye(self.sums.count)[self.zone]

    @cached_property
    def _own_noise(self) -> ndarray:
        return np.sqrt(np.maximum(1 - (self.loadings**2).sum(axis=1), 0))

    @property
    def _score_count(self) -> int:
        return 1 + sum(self.loadings.shape)

    @cached_property
    def _student(self) -> Curve:
        """Student's t with a variance of 1."""
        freedom = self.degrees_of_freedom
        values = special.stdtrit(freedom, _TABLE_LEVELS) * np.sqrt(1 - 2 / freedom)
        return Curve.through(_TABLE_LEVELS, values)

    @cached_property
    def _log_roughness(self) -> ndarray:
        """The logarithm of the factor that makes a standard normal that t, by its normal score."""
        freedom = self.degrees_of_freedom
        chi_square = special.chdtri(freedom, special.ndtr(_ROUGHNESS_SCORES))
        return np.log((freedom - 2) / chi_square) / 2

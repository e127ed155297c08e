"""The sum of a history's errors, once each asset's error is multiplied by a scale of its own.

The scaled sum is regressed on the plain one, whose quantiles were learnt with far more care:

    scaled sum = centre + slope * (plain sum - its median) + residual

Rough weather widens both terms at once, so their quantiles add in squares, as those of one
multivariate Student's t do. With equal scales the residual is zero. Each quantile above the median
is convex in the scales.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from pypsa_chance.probability.distributions.families import TINY
from pypsa_chance.probability.distributions.quantile_curve import Curve
from pypsa_chance.probability.distributions.sources import MOST_WIDENING
from pypsa_chance.probability.history.dependence import unit_student


class _Regression(NamedTuple):
    """For a shortage and for a surplus, as (2, T, K)."""

    shares: ndarray  # what each asset takes of the plain sum
    residual: ndarray  # its residual's covariance with the scaled residual, in MW squared


@dataclass(frozen=True)
class ScaledSum:
    """The summed error of K assets over T rows, in MW. `levels` has the median in its middle."""

    levels: ndarray  # (L,)
    plain: ndarray  # (T, L) the quantiles where every scale is 1
    bias: ndarray  # (T, K)
    spread: ndarray  # (2, T, K) standard deviations, for a shortage and for a surplus
    loadings: ndarray  # (K, F) on independent factors; the rest of a unit variance is own noise
    degrees_of_freedom: float
    scale: ndarray  # (T, K)

    @cached_property
    def quantiles(self) -> ndarray:
        """(T, L) at the `levels`."""
        centre = (self.scale * self._centres).sum(axis=1, keepdims=True)
        return centre + np.sign(self.levels - 0.5) * np.hypot(*self._terms)

    def parts(self, error: ndarray) -> ndarray:
        """Each asset's part (T, K) in the quantile that equals `error` (T,).

        It is that quantile's derivative by the asset's scale, times that scale.
        """
        middle, rows = len(self.levels) // 2, np.arange(len(error))
        beyond = error - self.quantiles[:, middle]
        side = (beyond < 0).astype(int)
        # The split between the two terms changes slowly with the level, so the nearest one serves.
        gaps = np.abs(self.quantiles - error[:, None])
        level = np.where(self._side == side[:, None], gaps, np.inf)[:, self.levels != 0.5].argmin(1)
        level += level >= middle
        shares, residual = (each[side, rows] * self.scale for each in self._regression)
        parts = shares * (self._slope[side, rows] * self._deviation[rows, level] ** 2)[:, None]
        parts += residual * self._student[level, None] ** 2
        parts /= np.maximum(parts.sum(axis=1, keepdims=True), TINY)
        return self.scale * self._centres + beyond[:, None] * parts

    @property
    def _side(self) -> ndarray:
        return (self.levels < 0.5).astype(int)

    @property
    def _median(self) -> ndarray:
        return self.plain[:, [len(self.levels) // 2]]

    @property
    def _deviation(self) -> ndarray:
        return self.plain - self._median

    @property
    def _student(self) -> ndarray:
        return unit_student(self.degrees_of_freedom, self.levels)

    @cached_property
    def _slope(self) -> ndarray:
        return (self._regression.shares * self.scale).sum(axis=2)

    @cached_property
    def _centres(self) -> ndarray:
        """The plain median, shared out among the assets."""
        beyond_bias = self._median - self.bias.sum(axis=1, keepdims=True)
        return self.bias + self._regression.shares.mean(axis=0) * beyond_bias

    @property
    def _terms(self) -> tuple[ndarray, ndarray]:
        """The quantiles (T, L) of the sloped term and of the residual."""
        variance = np.maximum((self._regression.residual * self.scale).sum(axis=2), 0)
        slope, deviation = (each[self._side].T for each in (self._slope, np.sqrt(variance)))
        return slope * self._deviation, deviation * self._student

    @cached_property
    def _regression(self) -> _Regression:
        with_sum = self._covariances(self.spread, 1.0)
        implied = np.maximum(with_sum.sum(axis=2, keepdims=True), TINY)
        shares = with_sum / implied
        # A sum that strays further than its assets' spreads imply tells of rough weather.
        mean, variance = Curve.through(self.levels, self.plain).moments()
        strays = (variance + (mean - self.bias.sum(axis=1)) ** 2)[:, None]
        widening = np.sqrt(np.clip(strays, implied, MOST_WIDENING**2 * implied) / implied)
        left = self.scale - (shares * self.scale).sum(axis=2, keepdims=True)
        return _Regression(shares, self._covariances(self.spread * widening, left))

    def _covariances(self, spread: ndarray, weights: ndarray | float) -> ndarray:
        """Each asset's covariance with the weighted sum of all."""
        own_noise = np.maximum(1 - (self.loadings**2).sum(axis=1), 0)
        weighted = spread * weights
        return spread * (weighted @ self.loadings @ self.loadings.T + own_noise * weighted)

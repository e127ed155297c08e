"""The shape of the standardised error: its skew and tails, and how they vary."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

_TAIL = np.array([0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
LEVELS = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
SCORES = ndtri(LEVELS)

_TREES = 24
_LEAF_HOURS = 40
_BIN_LEVELS = ndtr(np.linspace(-3.4, 3.4, 96))
_LOCAL = slice(4, -4)  # 1 % to 99 %: a neighbourhood holds too few errors to tell more.
_TAIL_DEGREES_OF_FREEDOM = 5


def pooled_quantiles(sample: np.ndarray, hours: float) -> np.ndarray:
    """Quantiles at `LEVELS`, widened towards Student's t where `hours` of data say too little."""
    found = np.quantile(sample, LEVELS, method="median_unbiased")
    low, median, high = np.quantile(sample, [0.1, 0.5, 0.9])
    student = stdtrit(_TAIL_DEGREES_OF_FREEDOM, LEVELS) / stdtrit(_TAIL_DEGREES_OF_FREEDOM, 0.9)
    prior = median + student * np.where(SCORES > 0, high - median, median - low)
    doubt = 1.5 / (1.5 + hours * np.minimum(LEVELS, 1 - LEVELS))
    outward = np.sign(SCORES)
    return np.sort(found + doubt * outward * np.maximum(outward * (prior - found), 0))


class Shape:
    """A quantile regression forest (Meinshausen 2006), shrunk towards the pooled quantiles."""

    def __init__(self, situation: np.ndarray, residual: np.ndarray, rows_per_hour: int) -> None:
        from sklearn.ensemble import ExtraTreesRegressor

        hours = len(residual) / rows_per_hour
        self._pooled = pooled_quantiles(residual, hours)
        self._pooled_share = 0.15 + 0.85 * 500 / (500 + hours)
        self._edges = np.quantile(residual, _BIN_LEVELS)

        # Splits are chosen to tell the tails apart; ranks keep outliers from deciding them.
        score = ndtri((np.searchsorted(np.sort(residual), residual) + 0.5) / len(residual))
        tails = np.column_stack([np.maximum(score - 1, 0), np.maximum(-score - 1, 0), 0.15 * score])
        situation = np.ascontiguousarray(situation, dtype=np.float32)
        forest = ExtraTreesRegressor(
            _TREES, min_samples_leaf=_LEAF_HOURS, max_features=0.5, random_state=0
        )
        self._trees = forest.fit(situation[::rows_per_hour], tails[::rows_per_hour]).estimators_
        bins = np.minimum(np.searchsorted(self._edges, residual), len(self._edges) - 1)
        self._leaf_cdfs = [self._cdfs(tree.apply(situation), bins) for tree in self._trees]

    def _cdfs(self, leaves: np.ndarray, bins: np.ndarray) -> np.ndarray:
        width = len(self._edges)
        counts = np.bincount(leaves * width + bins, minlength=(leaves.max() + 1) * width)
        below = counts.reshape(-1, width).cumsum(axis=1)
        return below / np.maximum(below[:, -1:], 1)

    def quantiles(self, situation: np.ndarray) -> np.ndarray:
        """(T, len(LEVELS)) quantiles of the residual."""
        situation = np.ascontiguousarray(situation, dtype=np.float32)
        cdf = np.zeros((len(situation), len(self._edges)))
        for tree, cdfs in zip(self._trees, self._leaf_cdfs, strict=True):
            cdf += cdfs[tree.apply(situation, check_input=False)]
        cdf /= len(self._trees)

        levels = LEVELS[_LOCAL]
        upper = np.maximum((cdf[:, :, None] < levels).sum(axis=1), 1)
        before, after = np.take_along_axis(cdf, upper - 1, 1), np.take_along_axis(cdf, upper, 1)
        share = np.clip((levels - before) / np.maximum(after - before, 1e-12), 0, 1)
        local = self._edges[upper - 1] + share * np.diff(self._edges)[upper - 1]
        departure = np.pad(local - self._pooled[_LOCAL], ((0, 0), (_LOCAL.start,) * 2), "edge")
        return self._pooled + (1 - self._pooled_share) * departure


# Supply cannot fall short by more than its forecast. The shape is learnt on a scale that stretches
# the approach to that ceiling without end and leaves the rest alone. Both functions work
# in units of the error's scale.
_MARGIN = 0.05


def stretch(residual: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Map residuals below `ceiling`, which may be infinite, onto the whole line."""
    room = np.maximum(ceiling, 0) + _MARGIN
    residual = np.minimum(residual, room - _MARGIN / 2)
    return residual + np.log(-np.expm1(-room)) - np.log(-np.expm1(residual - room))


def unstretch(stretched: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """The inverse of `stretch`."""
    room = np.maximum(ceiling, 0) + _MARGIN
    return -np.logaddexp(-room, np.log(-np.expm1(-room)) - stretched)

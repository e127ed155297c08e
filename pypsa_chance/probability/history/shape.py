"""The shape of the standardised error: its skew and tails, and how they vary."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

_TAIL = np.array([0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
QUANTILE_LEVELS = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
SCORES = ndtri(QUANTILE_LEVELS)

_TREES = 16
_LEAF_HOURS = 25
_TRUSTS = np.linspace(0, 1, 6)
_BIN_LEVELS = ndtr(np.linspace(-3.4, 3.4, 96))
_LOCAL = slice(4, -4)  # 1 % to 99 %: a neighbourhood holds too few errors to tell more.
_TAIL_DEGREES_OF_FREEDOM = 5


def pooled_quantiles(sample: np.ndarray, hours: float) -> np.ndarray:
    """The quantiles, widened towards Student's t where `hours` of data say too little."""
    found = np.quantile(sample, QUANTILE_LEVELS, method="median_unbiased")
    low, median, high = np.quantile(sample, [0.1, 0.5, 0.9])
    student = stdtrit(_TAIL_DEGREES_OF_FREEDOM, QUANTILE_LEVELS) / stdtrit(
        _TAIL_DEGREES_OF_FREEDOM, 0.9
    )
    prior = median + student * np.where(SCORES > 0, high - median, median - low)
    doubt = 1.5 / (1.5 + hours * np.minimum(QUANTILE_LEVELS, 1 - QUANTILE_LEVELS))
    outward = np.sign(SCORES)
    return np.sort(found + doubt * outward * np.maximum(outward * (prior - found), 0))


class Shape:
    """A quantile regression forest (Meinshausen 2006), shrunk towards the pooled quantiles.

    Half of the trees grow on the odd weeks and half on the even ones. Each half is tried on the
    other's weeks, and each tail departs from the pooled quantiles as far as that paid.
    """

    def __init__(self, situation: np.ndarray, residual: np.ndarray, hours: np.ndarray) -> None:
        self._pooled = pooled_quantiles(residual, hours.sum())
        self._edges = np.quantile(residual, _BIN_LEVELS)
        elapsed = (hours.cumsum() - hours).round(6)
        odd = elapsed // min(7 * 24, hours.sum() // 4 or hours.sum() / 4) % 2 == 1
        # Rows within an hour are much alike, so the trees grow on one row of each.
        hourly = (np.diff(elapsed // 1, prepend=-1) > 0) | (np.diff(odd, prepend=False) != 0)
        self._halves = [
            _Forest(situation[rows], residual[rows], self._edges, hourly[rows])
            for rows in (odd, ~odd)
        ]
        situation, residual, odd = (rows[hourly] for rows in (situation, residual, odd))
        cdf = np.empty((len(residual), len(self._edges)))
        for half, unseen in zip(self._halves, (~odd, odd), strict=True):
            cdf[unseen] = half.cdf(situation[unseen])
        self._trust = self._best_trust(self._departure(cdf), residual)

    def quantiles(self, situation: np.ndarray) -> np.ndarray:
        """(T, len(LEVELS)) quantiles of the residual."""
        cdf = np.mean([half.cdf(situation) for half in self._halves], axis=0)
        return np.sort(self._pooled + self._trust * self._departure(cdf), axis=1)

    def _departure(self, cdf: np.ndarray) -> np.ndarray:
        """How far the quantiles of each row's `cdf` lie from the pooled ones."""
        levels = QUANTILE_LEVELS[_LOCAL]
        upper = np.maximum(np.column_stack([(cdf < level).sum(axis=1) for level in levels]), 1)
        before, after = np.take_along_axis(cdf, upper - 1, 1), np.take_along_axis(cdf, upper, 1)
        share = np.clip((levels - before) / np.maximum(after - before, 1e-12), 0, 1)
        local = self._edges[upper - 1] + share * np.diff(self._edges)[upper - 1]
        return np.pad(local - self._pooled[_LOCAL], ((0, 0), (_LOCAL.start,) * 2), "edge")

    def _best_trust(self, departure: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """By level, the share of the departure with the least pinball loss in that tail."""
        losses = []
        for trust in _TRUSTS:
            excess = residual[:, None] - self._pooled - trust * departure
            losses.append(
                np.maximum(QUANTILE_LEVELS * excess, (QUANTILE_LEVELS - 1) * excess).mean(axis=0)
            )
        local = np.array(losses)[:, _LOCAL]
        relative = local / np.maximum(local[0], 1e-12)
        tails = relative[:, :4].sum(axis=1), relative[:, -4:].sum(axis=1)
        return np.interp(SCORES, [-1, 1], [_TRUSTS[tail.argmin()] for tail in tails])


class _Forest:
    """Trees whose leaves hold the distribution of the residuals that fall in them."""

    def __init__(
        self, situation: np.ndarray, residual: np.ndarray, edges: np.ndarray, hourly: np.ndarray
    ) -> None:
        from sklearn.ensemble import ExtraTreesRegressor

        # Splits are chosen to tell the tails apart; ranks keep outliers from deciding them.
        score = ndtri((np.searchsorted(np.sort(residual), residual) + 0.5) / len(residual))
        tails = np.column_stack([np.maximum(score - 1, 0), np.maximum(-score - 1, 0), 0.15 * score])
        forest = ExtraTreesRegressor(
            _TREES, min_samples_leaf=_LEAF_HOURS, max_features=0.5, random_state=0
        )
        self._trees = forest.fit(situation[hourly], tails[hourly]).estimators_
        width = len(edges)
        bins = np.minimum(np.searchsorted(edges, residual), width - 1)
        self._leaf_cdfs = []
        for leaves in self._leaves(situation):
            counts = np.bincount(leaves * width + bins, minlength=(leaves.max() + 1) * width)
            below = counts.reshape(-1, width).cumsum(axis=1)
            self._leaf_cdfs.append(below / np.maximum(below[:, -1:], 1))

    def _leaves(self, situation: np.ndarray) -> list[np.ndarray]:
        situation = np.ascontiguousarray(situation, dtype=np.float32)
        return [tree.tree_.apply(situation) for tree in self._trees]

    def cdf(self, situation: np.ndarray) -> np.ndarray:
        """(T, edges) the probability that the residual is at most each edge."""
        summed = np.zeros((len(situation), self._leaf_cdfs[0].shape[1]))
        for leaves, cdfs in zip(self._leaves(situation), self._leaf_cdfs, strict=True):
            summed += cdfs[leaves]
        return summed / len(self._trees)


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

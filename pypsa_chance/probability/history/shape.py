"""The shape of the standardised error: its skew and tails, and how they vary."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

_TAIL = np.array([0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
QUANTILE_LEVELS = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])
SCORES = ndtri(QUANTILE_LEVELS)

TAIL_DEGREES_OF_FREEDOM = 5
_PRIOR_HOURS = 1.5  # Student's t counts as much as this many hours observed beyond a quantile.

_TREES = 16
_LEAF_HOURS = 25
# Neighbouring hours have much the same residual, so the trees of a long history grow on a sample
# of its hours. That keeps the time of a refit bounded. The leaves are still filled from all rows.
_MOST_GROWING_HOURS = 4400
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples spread evenly, and in step with no daily cycle.
_WEEK_HOURS = 7 * 24
_MIDDLE_WEIGHT = 0.15  # How much a split counts for the middle of the distribution, beside a tail.
_BIN_LEVELS = ndtr(np.linspace(-3.4, 3.4, 96))
_LOCAL = slice(4, -4)  # The levels from 1 % to 99 %. A leaf holds too few errors to tell more.
_TAIL_LEVELS = 4  # The levels from 1 % to 10 % decide the trust in a tail.
_TRUSTS = np.linspace(0, 1, 6)
_TINY = 1e-12  # Prevents a division by zero.


def pooled_quantiles(sample: np.ndarray, hours: float) -> np.ndarray:
    """Return a sample's quantiles, widened towards Student's t where `hours` of data are few."""
    found = np.quantile(sample, QUANTILE_LEVELS, method="median_unbiased")
    low, median, high = np.quantile(sample, [0.1, 0.5, 0.9])
    student = stdtrit(TAIL_DEGREES_OF_FREEDOM, QUANTILE_LEVELS)
    student /= stdtrit(TAIL_DEGREES_OF_FREEDOM, 0.9)
    prior = median + student * np.where(SCORES > 0, high - median, median - low)
    hours_beyond = hours * np.minimum(QUANTILE_LEVELS, 1 - QUANTILE_LEVELS)
    prior_weight = _PRIOR_HOURS / (_PRIOR_HOURS + hours_beyond)
    return np.sort(found + prior_weight * (cover_both(found, prior) - found))


def cover_both(quantiles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Widen each tail of `quantiles` to that of `others`. The median stays."""
    return np.where(SCORES * (others - quantiles) > 0, others, quantiles)


class Shape:
    """A quantile regression forest (Meinshausen 2006), shrunk towards the pooled quantiles.

    Half of the trees grow on the odd weeks and half on the even ones. Each half is tried on the
    other's weeks. Each tail departs from the pooled quantiles by the share, called its trust, that
    gave the least loss there. `hours` says how much of an hour each row covers.
    """

    def __init__(self, situation: np.ndarray, residual: np.ndarray, hours: np.ndarray) -> None:
        self._pooled = pooled_quantiles(residual, hours.sum())
        self._edges = np.quantile(residual, _BIN_LEVELS)
        elapsed = (hours.cumsum() - hours).round(6)
        odd = elapsed // min(_WEEK_HOURS, hours.sum() / 4) % 2 == 1
        hour = np.floor(elapsed)
        sampled_share = min(_MOST_GROWING_HOURS / hours.sum(), 1.0)
        grows = (np.diff(hour, prepend=-1) > 0) & (hour * _GOLDEN_RATIO % 1 < sampled_share)
        grows[odd.argmax()] = True  # Even the shortest history needs a row in each half.
        leaf_rows = max(round(_LEAF_HOURS * sampled_share), 1)
        self._halves = [
            _Forest(situation[rows], residual[rows], self._edges, grows[rows], leaf_rows)
            for rows in (odd, ~odd)
        ]
        situation, residual, odd = situation[grows], residual[grows], odd[grows]
        cdf = np.empty((len(residual), len(self._edges)))
        for half, unseen in zip(self._halves, (~odd, odd), strict=True):
            cdf[unseen] = half.cdf(situation[unseen])
        self._trust = self._best_trust(self._departure(cdf), residual)

    def quantiles(self, situation: np.ndarray) -> np.ndarray:
        """Return the quantiles of the residual, (T, len(QUANTILE_LEVELS))."""
        cdf = np.mean([half.cdf(situation) for half in self._halves], axis=0)
        return np.sort(self._pooled + self._trust * self._departure(cdf), axis=1)

    def _departure(self, cdf: np.ndarray) -> np.ndarray:
        """Return how far the quantiles of each row's `cdf` lie from the pooled ones."""
        levels = QUANTILE_LEVELS[_LOCAL]
        upper = np.maximum(np.column_stack([(cdf < level).sum(axis=1) for level in levels]), 1)
        before, after = np.take_along_axis(cdf, upper - 1, 1), np.take_along_axis(cdf, upper, 1)
        share = np.clip((levels - before) / np.maximum(after - before, _TINY), 0, 1)
        local = self._edges[upper - 1] + share * np.diff(self._edges)[upper - 1]
        # The levels further out move with the outermost local one.
        outer = _LOCAL.start
        return np.pad(local - self._pooled[_LOCAL], ((0, 0), (outer, outer)), "edge")

    def _best_trust(self, departure: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return, by level, the share of the departure with the least pinball loss in that tail."""
        losses = []
        for trust in _TRUSTS:
            excess = residual[:, None] - self._pooled - trust * departure
            losses.append(
                np.maximum(QUANTILE_LEVELS * excess, (QUANTILE_LEVELS - 1) * excess).mean(axis=0)
            )
        local = np.array(losses)[:, _LOCAL]
        relative = local / np.maximum(local[0], _TINY)
        tails = relative[:, :_TAIL_LEVELS].sum(axis=1), relative[:, -_TAIL_LEVELS:].sum(axis=1)
        return np.interp(SCORES, [-1, 1], [_TRUSTS[tail.argmin()] for tail in tails])


class _Forest:
    """Trees grown on the rows that `grows` marks. Each leaf holds its residuals' distribution."""

    def __init__(
        self,
        situation: np.ndarray,
        residual: np.ndarray,
        edges: np.ndarray,
        grows: np.ndarray,
        leaf_rows: int,
    ) -> None:
        from sklearn.ensemble import ExtraTreesRegressor

        # Splits are chosen to tell the tails apart; ranks keep outliers from deciding them.
        score = ndtri((np.searchsorted(np.sort(residual), residual) + 0.5) / len(residual))
        upper, lower = np.maximum(score - 1, 0), np.maximum(-score - 1, 0)
        tails = np.column_stack([upper, lower, _MIDDLE_WEIGHT * score])
        forest = ExtraTreesRegressor(
            _TREES, min_samples_leaf=leaf_rows, max_features=0.5, random_state=0
        )
        self._trees = forest.fit(situation[grows], tails[grows]).estimators_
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
        """Return the probability that the residual is at most each edge, (T, edges)."""
        summed = np.zeros((len(situation), self._leaf_cdfs[0].shape[1]))
        for leaves, cdfs in zip(self._leaves(situation), self._leaf_cdfs, strict=True):
            summed += cdfs[leaves]
        return summed / len(self._trees)


# Supply cannot fall short by more than its forecast. The shape is learnt on a scale that stretches
# the approach to that ceiling without end and leaves the rest alone. Both functions work in
# units of the error's scale.
_MARGIN = 0.05  # Lifts the ceiling a little, so that an error right at it stays finite.


def stretch(residual: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """Map residuals below `ceiling`, which may be infinite, onto the whole line."""
    room = np.maximum(ceiling, 0) + _MARGIN
    residual = np.minimum(residual, room - _MARGIN / 2)
    return residual + np.log(-np.expm1(-room)) - np.log(-np.expm1(residual - room))


def unstretch(stretched: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
    """The inverse of `stretch`."""
    room = np.maximum(ceiling, 0) + _MARGIN
    return -np.logaddexp(-room, np.log(-np.expm1(-room)) - stretched)

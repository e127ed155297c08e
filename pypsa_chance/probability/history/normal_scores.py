"""Tables of quantiles, read as straight lines in normal score with the outer slopes continued."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri


def at_scores(knots: np.ndarray, values: np.ndarray, scores: ArrayLike) -> np.ndarray:
    """Read `values` (..., L), given at the ascending normal scores `knots`, at other `scores`."""
    scores = np.asarray(scores, dtype=float)
    left = np.clip(np.searchsorted(knots, scores, side="right") - 1, 0, len(knots) - 2)
    share = (scores - knots[left]) / (knots[left + 1] - knots[left])
    return values[..., left] + share * (values[..., left + 1] - values[..., left])


def quantile_at(levels: np.ndarray, values: np.ndarray, probability: ArrayLike) -> np.ndarray:
    """Read `values` (..., L), the quantiles at the probabilities `levels`, at `probability`."""
    return at_scores(ndtri(levels), values, ndtri(probability))

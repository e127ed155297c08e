"""What single members could add to a sum in outcomes that are too rare for its paths to show."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.convolution.correlated.group import TIGHT_UP_TO, Members
from pypsa_chance.probability.convolution.correlated.ranked_paths import QUANTILE_SCORES
from pypsa_chance.probability.distributions.families import normal_density

# Jumps are looked for at these leading scores, and so many deviations out in a member's rest.
_LEADING, _RESTS = np.array([0.0, 2.0]), np.arange(2.25, 5.5, 0.5)
_BOTH_WAYS, _CHANCES = np.concatenate([[0], _RESTS, -_RESTS]), 0.5 * normal_density(_RESTS)
_JUMP_STEP, _JUMP_SIZES = 0.05, 160  # in deviations of the total
_SEEN = 2  # An outcome counts as seen if so many paths are expected to show it.


def unseen_jumps(members: Members, total_spread: float) -> Callable[[int], ndarray]:
    """By how much such outcomes would raise each quantile, for a number of paths.

    A jump is what a member adds beyond what the leading score foretells, as when a plant at dawn
    delivers in full. `total_spread` is the deviation of the total error, in MW.
    """
    spread, reach = total_spread / members.unit, members.own[:, None] * _BOTH_WAYS
    errors = members.tables.near(members.pull[:, None] * _LEADING, reach)
    errors -= (members.slopes[:, None] * reach)[:, None]
    jumps = (errors[:, :, 1:] - errors[:, :, :1]).max(axis=1).reshape(-1, len(_RESTS))
    size = (jumps / (_JUMP_STEP * spread) + 1).clip(0, _JUMP_SIZES - 1).astype(np.intp)
    size += _JUMP_SIZES * np.arange(len(_RESTS))
    counts = np.bincount(size.ravel(), minlength=_JUMP_SIZES * len(_RESTS))
    effects = (spread * _CHANCES[:, None] * counts.reshape(len(_RESTS), -1)) @ _effects()
    # A group's quantile matters to one of the total that lies further out.
    further = QUANTILE_SCORES * (total_spread / members.spread)
    further = np.minimum(further, np.maximum(QUANTILE_SCORES, TIGHT_UP_TO))
    return lambda paths: np.interp(further, QUANTILE_SCORES, (_CHANCES * paths < _SEEN) @ effects)


@cache
def _effects() -> ndarray:
    """By how much a normal's quantiles rise with the probability of a jump, beyond its mean."""
    score, jump = np.maximum(QUANTILE_SCORES, 1), _JUMP_STEP * np.arange(_JUMP_SIZES)[:, None]
    rise = (special.ndtr(jump - score) - special.ndtr(-score)) / normal_density(score)
    return np.maximum(rise - jump, 0)

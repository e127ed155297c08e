"""Levels of reserve, each with a limit on the summed outage rates of the units that run.

Take the running units from the largest down. With G the survival function of all other errors, a
reserve R is exceeded with at least the probability

    G(R) + Σ P(this unit is the first that is out) · (G(R - its MW) - G(R))

That is linear in the commitment, once each P is bounded from below. So where the sum is above the
risk allowed for a reserve just below a level, the level must be held. This is necessary for every
commitment. It leaves out only the outages of several units at once, so for small rates it is nearly
sufficient too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_chance.probability.convolution.error_distribution import ErrorDistribution
from pypsa_chance.probability.distributions.survival import TIE
from pypsa_chance.sizing.sources.unit_classes import UnitClasses

_EVEN_LEVELS, _MOST_LEVELS = 6, 12
_JUST_BELOW = 1e-7  # as a share of a level
_POINT_MASS = 1e-3
# Any weight above 1 forces its level, and a small one keeps the constraint well scaled.
_FORCES_LEVEL = 2.0
_NEGLIGIBLE_WEIGHT = 1e-5


class Levels(NamedTuple):
    """In each row, a level must be held unless `weights @ counts <= 1`."""

    megawatts: np.ndarray  # (rows, levels), ascending
    weights: np.ndarray  # (rows, levels, classes)


def reserve_levels(
    classes: UnitClasses,
    others: ErrorDistribution,
    confidence: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
) -> Levels:
    """`others` is the error with no unit running, which needs `least`. With all it needs `most`."""
    megawatts = _choose(classes, others, least, most)
    rows, count = megawatts.shape
    below = _just_below(megawatts)
    exceeded = others.survival(below)[:, :, None]
    after_loss = (below[:, :, None] - classes.loss[:, None, :]).reshape(rows, -1)
    added = np.maximum(others.survival(after_loss).reshape(rows, count, -1) - exceeded, 0)
    left = np.maximum(1 - confidence[:, None, None] - exceeded, 0) + TIE
    # The larger units cannot have taken more than the risk that is left, nor more than if all ran.
    none_larger_out = np.maximum(1 - left / np.maximum(added, left), _if_all_run(classes)[:, None])
    weights = classes.chance[:, None] * none_larger_out * added / left
    is_new = np.diff(megawatts, prepend=least[:, None]) > 0
    is_kept = is_new[:, :, None] & (weights > _NEGLIGIBLE_WEIGHT)
    return Levels(megawatts, np.minimum(weights, _FORCES_LEVEL) * is_kept)


def _choose(
    classes: UnitClasses, others: ErrorDistribution, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Beside a point mass the requirement jumps by the size of a unit. Elsewhere it is smooth."""
    count = min(max(len(classes), _EVEN_LEVELS), _MOST_LEVELS)
    span = np.maximum(most - least, 0)[:, None]
    even = span * np.minimum(np.arange(1, count + 1), _EVEN_LEVELS) / (_EVEN_LEVELS + 1)
    picked = np.linspace(0, len(classes) - 1, count).round().astype(int)
    sizes = np.minimum(np.sort(classes.loss)[:, picked], span)
    is_stepped = others.survival(_just_below(least)) - others.survival(least) > _POINT_MASS
    return least[:, None] + np.where(is_stepped[:, None], sizes, even)


def _just_below(megawatts: np.ndarray) -> np.ndarray:
    return megawatts - _JUST_BELOW * (1 + np.abs(megawatts))


def _if_all_run(classes: UnitClasses) -> np.ndarray:
    """The probability that no unit is out before the last of each class, as (rows, classes)."""
    order = np.argsort(-classes.loss, axis=1, kind="stable")
    logarithm = np.log1p(-np.minimum(classes.chance, 1 - TIE))
    through = np.take_along_axis(logarithm * classes.most, order, axis=1).cumsum(axis=1)
    return np.exp(np.take_along_axis(through, np.argsort(order), axis=1) - logarithm)

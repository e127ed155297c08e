"""The sum of a correlated group, with its leading score integrated out.

Given the leading score, the sum's mean is known exactly, and little scatter is left about it. Only
that scatter is sampled, on *paths* along the leading score. For most groups a hundred paths do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.convolution.correlated.group import (
    BATCH,
    REPLICATES,
    TIGHT_UP_TO,
    Members,
)
from pypsa_chance.probability.convolution.correlated.jumps import unseen_jumps
from pypsa_chance.probability.convolution.correlated.ranked_paths import (
    QUANTILE_SCORES,
    Course,
    course,
    largest_nearby,
    ranked_quantiles,
)
from pypsa_chance.probability.distributions.survival import SurvivalFunction

_FEWEST_KNOTS, _MOST_KNOTS, _FEWEST_PATHS, _MOST_PATHS = 9, 33, 128, 32768
_FEW_JUMPS = 256  # A group whose jumps call for more paths starts with more knots too.
_MOST_WORK = 32_000_000  # members times knots times paths
_FINENESS = 1, 2, 4
_PATHS_FOR_SHARES = 512
_TABLE_SCORES = np.linspace(QUANTILE_SCORES[0], QUANTILE_SCORES[-1], 401)
_ABOVE = np.append(special.ndtr(-_TABLE_SCORES[:-1]), 0.0)
# In deviations: what is added for the tables, and the least margin in all. That keeps the sum from
# jumping when a small change of the sources calls for more paths.
_ADDED_MARGIN, _LEAST_MARGIN = 0.002, 0.008


@dataclass(frozen=True)
class PathSum:
    """A group's sum in one row, and what it took to find it."""

    members: Members
    table: SurvivalFunction
    means: ndarray  # (members, leading scores)
    course: Course
    errors: ndarray  # (members, knots, the first paths)

    def shares(self, likelihood: Callable[[ndarray, ndarray], ndarray]) -> ndarray:
        """Each member's mean deviation in MW, if sums count by their `likelihood` in a range."""
        members, between = self.members, self.course.between
        at_knots = self.errors.sum(axis=0)
        at_knots -= at_knots.mean(axis=1, keepdims=True)
        sums = members.unit * (self.means.sum(axis=0)[:, None] + between @ at_knots)
        chances = np.diff(special.ndtr(self.course.leading))
        steps = likelihood(sums[:-1], sums[1:]) * chances[:, None]
        weights = np.zeros(sums.shape)
        weights[1:] = steps
        weights[:-1] += steps
        if not weights.any():
            weights.flat[sums.argmax()] = 1
        weights /= weights.sum()
        # Only the scatter about each knot's mean is sampled, so its weights add up to nothing.
        by_path = between.T @ weights
        by_path -= by_path.mean(axis=1, keepdims=True)
        scatter = self.errors.reshape(len(self.errors), -1) @ by_path.astype(np.float32).ravel()
        return members.unit * (self.means @ weights.sum(axis=1) + scatter)


def along_paths(members: Members, total_spread: float, allowed: float) -> PathSum | None:
    """The group's sum, or None if it is too lumpy for paths.

    `total_spread` is the deviation of the total error that the group is a part of, and `allowed`
    the margin to aim at, both in MW.
    """
    allowed, share = allowed / members.unit, members.spread / total_spread
    # A small group matters to the total by its body, and not by its tail.
    judged = slice(*QUANTILE_SCORES.searchsorted([share - 1.1, 0.5 + (TIGHT_UP_TO - 0.45) * share]))
    unseen, paths = unseen_jumps(members, total_spread), _FEWEST_PATHS
    while unseen(paths)[judged].max() > allowed / 2:
        paths *= 2
        if paths > _most_paths(members, _FEWEST_KNOTS):
            return None
    if (followed := _means(members, judged, allowed / 5)) is None:
        return None
    means, fineness, straightened = followed
    mean = means.sum(axis=0, dtype=float)
    top = np.maximum(*members.tables.values[:, [0, -1]].T).sum(dtype=float)
    knots = _FEWEST_KNOTS if paths <= _FEW_JUMPS else 2 * _FEWEST_KNOTS - 1
    while True:
        along = course(knots, fineness)
        sums, errors = _sampled(members, along, paths)
        found, noise, gaps = ranked_quantiles(mean, sums, fineness)
        noise = np.hypot(noise, unseen(paths))
        margin = noise + gaps + straightened
        # Nothing is wasted above the highest possible sum.
        if np.minimum(margin, top - found + margin)[judged].max() <= allowed:
            break
        is_coarse = gaps[judged].max() > allowed / 2
        if is_coarse and knots == _MOST_KNOTS:
            return None
        finer = 2 * knots - 1 if is_coarse else knots
        # Sobol points gain a little faster than the root of their number.
        growth = max(noise[judged].max() / (0.75 * allowed), 1) ** 1.5
        doublings = min(max(int(np.ceil(np.log2(growth))), not is_coarse), 5)
        more = min(paths * 2**doublings, _most_paths(members, finer))
        if more <= paths and not is_coarse:  # The margin stays wider than was aimed at.
            break
        knots, paths = finer, max(more, paths)
    least = share * members.spread
    margin = np.maximum(members.unit * margin + _ADDED_MARGIN * least, _LEAST_MARGIN * least)
    x = np.maximum.accumulate(members.mean + members.unit * found + margin)
    table = SurvivalFunction(np.interp(_TABLE_SCORES, QUANTILE_SCORES, x), _ABOVE)
    return PathSum(members, table, means, along, errors)


def _means(members: Members, judged: slice, allowed: float) -> tuple[ndarray, int, ndarray] | None:
    """Each member's mean at leading scores that are close enough, and their fineness.

    Paths are straight between those scores. The last result is the margin for where they bend down.
    """
    blurred = members.tables.blurred(members.own)
    for fineness in _FINENESS:
        leading = course(_FEWEST_KNOTS, fineness).leading
        means = blurred.at(members.pull[:, None] * leading.astype(np.float32))
        mean = means.sum(axis=0, dtype=float)
        bend = mean[2:] - 2 * mean[1:-1] + mean[:-2]
        bend = np.interp(QUANTILE_SCORES, leading[1:-1], bend)
        margin = largest_nearby(np.maximum(-bend, 0)) / 4
        if max(margin[judged].max(), bend[judged].max() / 12) <= allowed:
            return means, fineness, margin
    return None


def _most_paths(members: Members, knots: int) -> int:
    affordable = 2 ** int(np.log2(_MOST_WORK / (knots * len(members.copula.members))))
    return min(max(affordable, _FEWEST_PATHS), _MOST_PATHS)


def _sampled(members: Members, along: Course, paths: int) -> tuple[ndarray, ndarray]:
    """The sum as (knots, replicates, paths of each), ascending, and the first paths' errors."""
    at_knots = members.pull[:, None] * along.leading[along.knots].astype(np.float32)
    rests = members.rests(paths)
    errors = members.tables.near(at_knots, rests[:, :_PATHS_FOR_SHARES])
    sums = [errors.sum(axis=0)]
    size = max(2 * BATCH // at_knots.size, _FEWEST_PATHS)
    for start in range(_PATHS_FOR_SHARES, paths, size):
        sums.append(members.tables.near(at_knots, rests[:, start : start + size]).sum(axis=0))
    return np.sort(np.hstack(sums).reshape(len(along.knots), REPLICATES, -1)), errors

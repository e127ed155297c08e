"""The distribution of a sum of independent summands, by convolution on a lattice.

The step follows from the sum's standard deviation and from how rough its density turns out.
Each result is shifted up by a margin that covers what the lattice cannot resolve.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from pypsa_chance.probability.convolution.summands import Summand
from pypsa_chance.probability.distributions.sequence import convolve
from pypsa_chance.probability.distributions.survival import SurvivalFunction

# Discrete summands are added exactly, up to so many outcomes and so many pairs in one addition.
MAX_ATOMS = 50_000
_MAX_PAIRS = 400_000
_SAME_OUTCOME = 1e-13  # as a share of the largest possible sum
_NEGLIGIBLE_OUTCOME = 1e-20

_MAX_HALF_WIDTH = 2**17  # levels on either side of a summand's centre
_NEGLIGIBLE_LEVEL = 1e-16  # Less probable levels at the ends of a partial sum are dropped,
_SHORT = 128  # unless the sum has no more levels than this.
_CERTAIN = 1e-12  # A smaller spread, relative to the summands' size, is rounding error.

# The body of a summand is this many of the sum's deviations wide on each side. It is widened to
# hold, several times over, what lies within a normal score of 4.3 (all but 1e-5) and any outage
# that is more likely than that.
_BODY_DEVIATIONS, _BODY_ROOM, _BODY_SCORE, _BODY_PROBABILITY = 32, 2.5, 4.3, 1e-5
# Beyond the body, each further lattice goes this much further, with this many levels a side.
_TAIL_GROWTH, _TAIL_LEVELS, _FURTHEST_DEVIATIONS = 8, 4096, 1e12

# The density is judged between these probabilities of being exceeded, where quantiles are asked.
_JUDGED = 3e-5, 0.999
_SMOOTH = 0.25  # largest relative change of the density from one level to the next
_SPIKE, _SPIKE_DISTANCE = 1.2, 3  # A spike is so many times the levels so far to either side.
_ROUGHNESS_FLOOR, _SPIKE_FLOOR = 1e-12, 1e-9  # Smaller probabilities are noise to these two tests.
_JOINT_ATOM = 1e-5  # A point mass of the sum matters from this probability on.
_SMALL_STEPS = 3  # A summand that spreads over fewer steps is too small for the lattice.
# Sharing a value between two levels adds at most 1/4 of a squared step of variance, and 1/6 on
# average. Reading the table as linear between levels needs 1/12 of that.
_MOST_BLUR, _MEAN_BLUR, _TABLE_BLUR, _BLUR_ROUNDING = 0.25, 1 / 6, 1 / 12, 1e-6


@dataclass(frozen=True)
class Lattice:
    """Probabilities at `first`, `first + step` and so on."""

    first: float
    step: float
    masses: ndarray

    @cached_property
    def above(self) -> ndarray:
        """The probability above the level before the first, and above each level."""
        above = np.zeros(len(self.masses) + 1)
        np.cumsum(self.masses[::-1], out=above[-2::-1])
        return above / above[0]

    def table(self, margin: float, blur: float = 0.0) -> SurvivalFunction:
        """Return the survival function, moved up by `margin` steps.

        `blur` is the variance, in squared steps, that the lattice added. It is taken out again.
        """
        above = self.above
        if blur > 0:
            above = above.copy()
            change = blur / 2 * (above[2:] - 2 * above[1:-1] + above[:-2])
            above[1:-1] -= np.minimum(change, above[1:-1] / 2)
            above = np.minimum(np.maximum.accumulate(above[::-1])[::-1], 1)
        return SurvivalFunction(
            self.first + self.step * (np.arange(len(above)) + (margin - 0.5)), above
        )

    def _compared(self, distance: int) -> tuple[ndarray, ndarray, ndarray]:
        """The masses that matter to a quantile, and those `distance` levels to either side."""
        rising = self.above[::-1]
        stop, start = len(rising) - np.searchsorted(rising, _JUDGED)
        start = max(start - 1, 0)
        padded = np.concatenate([np.zeros(distance), self.masses, np.zeros(distance)])
        left, middle, right = (padded[start + i * distance : stop + i * distance] for i in range(3))
        return left, middle, right

    def roughness(self) -> float:
        """The largest relative change of the density from one level to the next."""
        left, middle, right = self._compared(1)
        change = np.maximum(np.abs(middle - left), np.abs(middle - right))
        return float((change / (middle + _ROUGHNESS_FLOOR)).max())

    def has_spike(self) -> bool:
        """Whether some level stands out on both sides, as a point mass does."""
        left, middle, right = self._compared(_SPIKE_DISTANCE)
        return bool((middle > _SPIKE * np.maximum(left, right) + _SPIKE_FLOOR).any())


def total(summands: list[Summand]) -> SurvivalFunction:
    """The distribution of the sum of independent summands."""
    summands = sorted(
        summands, key=lambda summand: (summand.variance, summand.mean, summand.offset)
    )
    exact = _enumerated(summands)
    if exact is not None:
        return exact
    spread = sum(summand.spread**2 for summand in summands) ** 0.5
    centre = sum(summand.centre for summand in summands)
    if spread <= _CERTAIN * max(abs(summand.centre) for summand in summands):
        highest = centre + 8 * spread  # to stay on the safe side
        return SurvivalFunction.of_atoms(np.array([highest]), np.ones(1))
    limit = _limit(summands, spread)
    table = _body(summands, spread, limit)
    longest_tail = max(summand.effective_support[1] - summand.centre for summand in summands)
    while limit < min(longest_tail, _FURTHEST_DEVIATIONS * spread):
        start, limit = centre + limit / 2, limit * _TAIL_GROWTH
        tail = _convolved(summands, limit / _TAIL_LEVELS, limit)[0].table(margin=0.5)
        table = _spliced(table, tail.thinned(stride=16, tolerance=0.5), start)
    return table


def _limit(summands: list[Summand], spread: float) -> float:
    """How far from its centre a summand is followed at full resolution."""
    limit = _BODY_DEVIATIONS * spread
    for summand in summands:
        low, high = summand.effective_support
        if max(high - summand.centre, summand.centre - low) > limit / _BODY_ROOM:
            far = np.array([summand.offset])
            if summand.factor:
                far = summand.at_score(np.array([-_BODY_SCORE, _BODY_SCORE]))
            if summand.rate > _BODY_PROBABILITY:
                far = np.append(far, summand.lost)
            limit = max(limit, _BODY_ROOM * np.abs(far - summand.centre).max())
    return limit


def _body(summands: list[Summand], spread: float, limit: float) -> SurvivalFunction:
    """Return the sum on the coarsest of three lattices that resolves it.

    The coarse lattice suits a smooth density, the medium one a density with edges, and the fine one
    point masses. Each has its own number of levels in a deviation, which grows with the root of the
    number of summands because each of them blurs the sum. Each also has its own margin, in steps.
    These numbers keep the quantiles on the safe side and within 1 % of a deviation, which the tests
    check against a brute-force convolution.
    """
    finest, root = limit / _MAX_HALF_WIDTH, len(summands) ** 0.5
    step = max(spread / max(64, 5 * root), finest)
    coarse, parts = _convolved(summands, step, limit)
    roughness = coarse.roughness()
    # Atoms as dense as the levels would pass for a smooth density.
    atomic = np.prod([part.max() for part in parts]) > _JOINT_ATOM and all(map(_has_atom, summands))
    if roughness < _SMOOTH and not atomic:
        blur = sum(
            _blur(summand, part, step) for summand, part in zip(summands, parts, strict=True)
        )
        if blur * roughness**2 < _SMOOTH:  # The blur is narrow beside the density's features.
            return coarse.table(margin=0.03 + roughness / 2, blur=blur - _TABLE_BLUR)
    if not coarse.has_spike():
        step = max(spread / max(256, 32 * root), finest)
        medium = _convolved(_pooled(summands, _SMALL_STEPS * step), step, limit)[0]
        if not medium.has_spike():
            return medium.table(margin=0.75).thinned(stride=8, tolerance=0.15)
    # A point mass is blurred by up to a step for each summand that is off its anchor.
    noise = np.sqrt(1 + sum(1 - part.max() for part in parts)) / 2
    margin = min(len(summands), max(4, 3 * noise)) + 0.5
    step = max(spread / max(300 * margin, 32 * root), finest)
    fine = _convolved(_pooled(summands, _SMALL_STEPS * step), step, limit)[0]
    return fine.table(margin).thinned(stride=32, tolerance=0.3)


def _has_atom(summand: Summand) -> bool:
    return not summand.factor or summand.family.anchor() is not None


def _blur(summand: Summand, masses: ndarray, step: float) -> float:
    """The variance that the lattice added to a summand, in squared steps."""
    levels = np.arange(len(masses), dtype=float)
    levels -= masses @ levels
    added = (masses * levels) @ levels - summand.variance / step**2
    return added if -_BLUR_ROUNDING <= added <= _MOST_BLUR else _MEAN_BLUR


def _pooled(summands: list[Summand], small: float) -> list[Summand]:
    """The summands, with those too small for the lattice summed first on a finer one."""
    tiny = [summand for summand in summands if summand.spread < small]
    if not 1 < len(tiny) < len(summands):
        return summands
    return [Summand.of(total(tiny)), *(summand for summand in summands if summand.spread >= small)]


def _convolved(summands: list[Summand], step: float, limit: float) -> tuple[Lattice, list[ndarray]]:
    """The sum on a lattice, and each summand's probabilities on it."""
    projected = [summand.project(step, limit) for summand in summands]
    parts = [masses for _, masses in projected]
    first = sum(start for start, _ in projected)
    queue = [(len(part), order, part) for order, part in enumerate(parts)]
    heapq.heapify(queue)
    while len(queue) > 1:  # shortest first, so that few convolutions are long
        (_, order, one), (_, _, other) = heapq.heappop(queue), heapq.heappop(queue)
        both = convolve(one, other)
        if len(both) > _SHORT:
            kept = np.flatnonzero(both > _NEGLIGIBLE_LEVEL)
            first, both = first + kept[0] * step, both[kept[0] : kept[-1] + 1]
        heapq.heappush(queue, (len(both), order, both))
    return Lattice(first, step, queue[0][2]), parts


def _spliced(body: SurvivalFunction, tail: SurvivalFunction, start: float) -> SurvivalFunction:
    """`body` below `start`, and `tail` above."""
    inner, outer = body.x < start, tail.x > start
    join = np.array([start])
    x = np.concatenate([body.x[inner], join, tail.x[outer]])
    above = np.concatenate([body.above[inner], tail.survival(join), tail.above[outer]])
    return SurvivalFunction(x, np.maximum.accumulate(above[::-1])[::-1])


def _enumerated(summands: list[Summand]) -> SurvivalFunction | None:
    """The exact sum of discrete summands, unless one is not discrete or the sums are too many."""
    if any(summand.factor and summand.family.atoms() is None for summand in summands):
        return None
    same = _SAME_OUTCOME * sum(max(map(abs, summand.effective_support)) for summand in summands)
    values, masses = np.zeros(1), np.ones(1)
    for more, chances in filter(None, (summand.atoms() for summand in summands)):
        if len(values) > 1 and (len(values) > MAX_ATOMS or len(values) * len(more) > _MAX_PAIRS):
            return None
        values, masses = np.add.outer(more, values).ravel(), np.outer(chances, masses).ravel()
        order = np.argsort(values, kind="stable")
        values, masses = values[order], masses[order]
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > same)
        values, masses = values[starts], np.add.reduceat(masses, starts)
        values, masses = values[masses > _NEGLIGIBLE_OUTCOME], masses[masses > _NEGLIGIBLE_OUTCOME]
    return SurvivalFunction.of_atoms(values, masses)

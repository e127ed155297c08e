"""The distribution of a sum of independent terms, by convolution on a lattice.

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

MAX_ATOMS = 50_000
_MAX_PAIRS = 400_000
_NEGLIGIBLE = 1e-15
_MAX_HALF_WIDTH = 2**17  # levels on either side of a term's centre
_SMOOTH = 0.25  # largest relative change of the density from one level to the next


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
        """The table, moved up by `margin` steps and rid of `blur` squared steps of variance."""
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
        stop, start = len(rising) - np.searchsorted(rising, [3e-5, 0.999])
        start = max(start - 1, 0)
        padded = np.concatenate([np.zeros(distance), self.masses, np.zeros(distance)])
        left, middle, right = (padded[start + i * distance : stop + i * distance] for i in range(3))
        return left, middle, right

    def roughness(self) -> float:
        """The largest relative change of the density from one level to the next."""
        left, middle, right = self._compared(1)
        change = np.maximum(np.abs(middle - left), np.abs(middle - right))
        return float((change / (middle + 1e-12)).max())

    def has_spike(self) -> bool:
        """Whether some level stands out on both sides, as a point mass does."""
        left, middle, right = self._compared(3)
        return bool((middle > 1.2 * np.maximum(left, right) + 1e-9).any())


def total(terms: list[Summand]) -> SurvivalFunction:
    """The distribution of the sum of independent terms."""
    terms = sorted(terms, key=lambda term: (term.variance, term.mean, term.offset))
    exact = _enumerated(terms)
    if exact is not None:
        return exact
    spread = sum(term.spread**2 for term in terms) ** 0.5
    centre = sum(term.centre for term in terms)
    if spread <= 1e-12 * max(abs(term.centre) for term in terms):
        return SurvivalFunction.of_atoms(np.array([centre + 8 * spread]), np.ones(1))
    limit = _limit(terms, spread)
    table = _body(terms, spread, limit)
    while any(term.reach[1] > term.centre + limit for term in terms) and limit < 1e12 * spread:
        start, limit = centre + limit / 2, limit * 8
        table = _spliced(
            table, _convolved(terms, limit / 4096, limit)[0].table(0.5).thinned(16, 0.5), start
        )
    return table


def _limit(terms: list[Summand], spread: float) -> float:
    """How far from its centre a term is followed at full resolution."""
    limit = 32 * spread
    for term in terms:
        if max(term.reach[1] - term.centre, term.centre - term.reach[0]) > limit / 2.5:
            far = term.at_score(np.array([-4.3, 4.3])) if term.factor else np.array([term.offset])
            far = np.append(far, term.lost) if term.rate > 1e-5 else far
            limit = max(limit, 2.5 * np.abs(far - term.centre).max())
    return limit


def _body(terms: list[Summand], spread: float, limit: float) -> SurvivalFunction:
    """The sum on the coarsest lattice that resolves it."""
    finest, root = limit / _MAX_HALF_WIDTH, len(terms) ** 0.5
    step = max(spread / max(64, 5 * root), finest)
    coarse, parts = _convolved(terms, step, limit)
    roughness = coarse.roughness()
    # Atoms as dense as the levels would pass for a smooth density.
    atomic = np.prod([part.max() for part in parts]) > 1e-5 and all(map(_has_atom, terms))
    if roughness < _SMOOTH and not atomic:
        blur = sum(_blur(term, part, step) for term, part in zip(terms, parts, strict=True))
        if blur * roughness**2 < 0.25:
            return coarse.table(0.03 + roughness / 2, blur - 1 / 12)
    if not coarse.has_spike():
        step = max(spread / max(256, 32 * root), finest)
        medium = _convolved(_pooled(terms, 3 * step), step, limit)[0]
        if not medium.has_spike():
            return medium.table(0.75).thinned(8, 0.15)
    # A point mass is blurred by up to a step for each term that is off its anchor.
    noise = np.sqrt(1 + sum(1 - part.max() for part in parts)) / 2
    margin = min(len(terms), max(4, 3 * noise)) + 0.5
    step = max(spread / max(300 * margin, 32 * root), finest)
    return _convolved(_pooled(terms, 3 * step), step, limit)[0].table(margin).thinned(32, 0.3)


def _has_atom(term: Summand) -> bool:
    return not term.factor or term.family.anchor() is not None


def _blur(term: Summand, masses: ndarray, step: float) -> float:
    """The variance that the lattice added to a term, in squared steps."""
    levels = np.arange(len(masses), dtype=float)
    levels -= masses @ levels
    added = (masses * levels) @ levels - term.variance / step**2
    return added if -1e-6 <= added <= 0.25 else 1 / 6


def _pooled(terms: list[Summand], small: float) -> list[Summand]:
    """The terms, with those too small for the lattice summed first on a finer one."""
    tiny = [term for term in terms if term.spread < small]
    if not 1 < len(tiny) < len(terms):
        return terms
    return [Summand.of(total(tiny)), *(term for term in terms if term.spread >= small)]


def _convolved(terms: list[Summand], step: float, limit: float) -> tuple[Lattice, list[ndarray]]:
    """The sum on a lattice, and each term's probabilities on it."""
    projected = [term.project(step, limit) for term in terms]
    parts = [masses for _, masses in projected]
    first = sum(start for start, _ in projected)
    queue = [(len(part), order, part) for order, part in enumerate(parts)]
    heapq.heapify(queue)
    while len(queue) > 1:  # shortest first, so that few convolutions are long
        (_, order, one), (_, _, other) = heapq.heappop(queue), heapq.heappop(queue)
        both = convolve(one, other)
        if len(both) > 128:
            kept = np.flatnonzero(both > _NEGLIGIBLE / 10)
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


def _enumerated(terms: list[Summand]) -> SurvivalFunction | None:
    """The exact sum of discrete terms, unless one is not discrete or the sums are too many."""
    if any(term.factor and term.family.atoms() is None for term in terms):
        return None
    same = 1e-13 * sum(max(map(abs, term.reach)) for term in terms)
    values, masses = np.zeros(1), np.ones(1)
    for more, chances in filter(None, (term.atoms() for term in terms)):
        if len(values) > 1 and (len(values) > MAX_ATOMS or len(values) * len(more) > _MAX_PAIRS):
            return None
        values, masses = np.add.outer(more, values).ravel(), np.outer(chances, masses).ravel()
        order = np.argsort(values, kind="stable")
        values, masses = values[order], masses[order]
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > same)
        values, masses = values[starts], np.add.reduceat(masses, starts)
        values, masses = values[masses > 1e-20], masses[masses > 1e-20]
    return SurvivalFunction.of_atoms(values, masses)

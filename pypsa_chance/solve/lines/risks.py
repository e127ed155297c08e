"""The risk that an error breaks any of a row's bottlenecks, and each one's share of that risk.

Each bottleneck's own risk comes from the convolution. Only how far they overlap is sampled. So one
bottleneck, or several that fail together or never together, are sized without sampling noise.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.probability.distributions.families import Gaussian
from pypsa_chance.probability.distributions.sources import Block, Variable
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.solve.lines.bottlenecks import Bottleneck, RowState, strain

# The sample should hold this many shortfalls, as far as this many numbers allow.
_SHORTFALLS, _MOST_VALUES, _MOST_DRAWS = 600, 10_000_000, 200_000
_FEWEST_SHORTFALLS = 30  # with fewer, the bottlenecks are taken never to overlap
_VALUES_AT_ONCE = 2_000_000
_PLAINLY_SAFE = 0.8  # below this share of the risk allowed, the overlap does not matter
_DRAWS_FOR_RELIEF = 400
_BISECTIONS = 12
_ROUNDING = 1e-7  # MW


class RowRisks:
    """The distributions of the weighted errors of one row's bottlenecks."""

    def __init__(
        self, errors: GridErrors, state: RowState, bottlenecks: Sequence[Bottleneck], allowed: float
    ) -> None:
        self._errors, self._state, self._bottlenecks = errors, state, bottlenecks
        self._row, self._allowed = bottlenecks[0].row, allowed
        prices = np.array([each.weights.towards for each in bottlenecks])
        self.sources = errors.weighted(np.full(len(prices), self._row), prices)
        blocks = (*self.sources.blocks, *self._relief())
        self._distribution = error_distribution(dataclasses.replace(self.sources, blocks=blocks))
        most = min(_MOST_VALUES // max(len(errors.bus), 1), _MOST_DRAWS)
        self._draws = int(min(_SHORTFALLS / allowed, most))
        self._is_sampled = self._draws * allowed >= _FEWEST_SHORTFALLS

    def needed(self, risk: np.ndarray | float) -> np.ndarray:
        """The MW at which each bottleneck by itself is broken with this probability."""
        return self._distribution.quantile(1 - risk)

    def each(self, offered: np.ndarray) -> np.ndarray:
        """The probability that each bottleneck is broken, if it is offered these MW."""
        return self._distribution.survival(offered + _ROUNDING * (1 + offered))

    def any_of(self, risks: np.ndarray) -> float:
        """The probability that at least one is broken, given the probability of each."""
        if not self._is_sampled or risks.sum() <= max(self._allowed * _PLAINLY_SAFE, risks.max()):
            return float(risks.sum())
        self._rank_draws()
        counts = np.ceil(risks * self._draws).astype(int)
        broken = [
            each.worst_draws[:count] for each, count in zip(self._bottlenecks, counts, strict=True)
        ]
        times = np.bincount(np.concatenate(broken), minlength=self._draws)
        # A draw that breaks several bottlenecks counts for each with its share.
        own_share = [np.mean(1 / times[draws]) if len(draws) else 0.0 for draws in broken]
        return max(float(risks @ own_share), float(risks.max()))

    def highest_share(self, risks: np.ndarray, is_stuck: np.ndarray, target: float) -> float:
        """The highest share at which any bottleneck breaks with `target`, if each gets its portion.

        Those that are already safer stay so, and those that are stuck stay as they are.
        """
        portions = np.array([each.portion for each in self._bottlenecks])
        low, high = target / len(risks) * (1 - self.any_of(risks * is_stuck) / target), target
        for _ in range(_BISECTIONS):
            middle = (low * high) ** 0.5
            each = np.where(is_stuck, risks, np.minimum(risks, middle * portions))
            low, high = (middle, high) if self.any_of(each) <= target else (low, middle)
        return low

    def _relief(self) -> list[Block]:
        """The relief from deficits at buses with a negative price, as one normal source.

        A deficit there draws power against the congestion. A surplus does no harm, since it can be
        spilled. So these errors count by their positive parts, whose sum is nearly normal. Its
        true lower tail is shorter, which is on the safe side.
        """
        errors = self._errors
        weights = np.array([each.weights.against for each in self._bottlenecks])[:, errors.bus]
        if not weights.any():
            return []
        drawn = errors.draw(self._row, _DRAWS_FOR_RELIEF, np.random.default_rng(self._row))
        deficits = np.maximum(drawn * self._state.lost_in_outage - self._state.can_fall, 0)
        relief = weights @ deficits.T
        normal = Variable(Gaussian(), relief.mean(axis=1)[:, None], relief.std(axis=1)[:, None])
        return [Block(normal, np.zeros((len(weights), 1)), -np.ones((len(weights), 1)))]

    def _rank_draws(self) -> None:
        """Find the worst draws of the bottlenecks that lack them. The row's seed repeats them."""
        new = [each for each in self._bottlenecks if not len(each.worst_draws)]
        if not new:
            return
        rng = np.random.default_rng([self._row, len(self._errors.bus)])
        size = max(_VALUES_AT_ONCE // max(len(self._errors.bus), 1), 1)
        batches = [min(size, self._draws - done) for done in range(0, self._draws, size)]
        strains = np.vstack(
            [
                strain(self._errors, self._state, self._errors.draw(self._row, draws, rng), new)
                for draws in batches
            ]
        )
        kept = min(math.ceil(self._allowed * self._draws), self._draws)
        for bottleneck, column in zip(new, -strains.T, strict=True):
            worst = np.argpartition(column, kept - 1)[:kept]
            bottleneck.worst_draws = worst[np.argsort(column[worst])].astype(np.int32)

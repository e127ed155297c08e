"""The uncertain sources of a set of rows, whose errors add up to the net-load error.

A row is one snapshot of one scenario. Shapes are written with T for rows and K for sources.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from pypsa_chance.probability.distributions.failed_units import COUNT_DIGITS, FailedUnits
from pypsa_chance.probability.distributions.families import Family, Gaussian, pick
from pypsa_chance.probability.distributions.quantile_curve import Curve

MOST_WIDENING = 2.0
"""The most by which rough weather, seen in a sum, widens the learnt errors of its parts."""


@dataclass(frozen=True)
class Variable:
    """A value in MW, location + scale * X, with scale >= 0. Arrays broadcast to (T, K)."""

    family: Family
    location: ndarray
    scale: ndarray

    def take(self, shape: tuple[int, ...], index: Any) -> Variable:
        """The elements at `index`, of arrays broadcast to `shape`."""
        location, scale = pick(self.location, shape, index), pick(self.scale, shape, index)
        return Variable(self.family.take(shape, index), location, scale)


def certain(value: ndarray) -> Variable:
    """A value in MW that is known, as that of a unit with an outage rate alone."""
    return Variable(Gaussian(), np.asarray(value, float), np.zeros(()))


def quantile_curve(levels: ndarray, values: ndarray) -> Variable:
    """The value whose quantiles at `levels` (L,) are `values` (T, K, L), in MW.

    It is linear in the normal score between them, and continues the outer slopes.
    """
    curve = Curve.through(np.asarray(levels, float), np.asarray(values, float))
    return Variable(curve, np.zeros(()), np.ones(()))


@dataclass(frozen=True)
class Block:
    """K sources over T rows. The net-load error of each is weight * (value - reference).

    `reference` is what the network schedules, in MW. `weight` is +1 for a load, -1 for a
    generator and 0 while inactive. With probability `outage_rate` the value is 0.
    """

    variable: Variable
    reference: ndarray
    weight: ndarray
    outage_rate: ndarray | None = None

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(np.shape(self.reference), np.shape(self.weight))

    @property
    def rate(self) -> ndarray:
        """The outage rate (T, K), zero where there is none."""
        return np.broadcast_to(0.0 if self.outage_rate is None else self.outage_rate, self.shape)

    @property
    def fleets(self) -> FailedUnits | None:
        """The family, if each source is a fleet whose units fail one by one."""
        return self.variable.family if isinstance(self.variable.family, FailedUnits) else None

    @property
    def unit_rate(self) -> ndarray:
        """The outage rate (T, K) of a source, or of each unit of a fleet."""
        if self.fleets is None:
            return self.rate
        return np.broadcast_to(self.fleets.rate * (self.fleets.count > 0), self.shape)

    def with_unit_rate(self, rate: ndarray) -> Block:
        if self.fleets is None:
            return replace(self, outage_rate=rate)
        return replace(
            self, variable=replace(self.variable, family=replace(self.fleets, rate=rate))
        )

    def with_share_running(self, share: ndarray) -> Block:
        """The block if only this share (T, K) of each source runs. What is off cannot fail."""
        if self.fleets is None:
            return replace(self, outage_rate=self.rate * (share > 0))
        count = np.round(self.fleets.count * share, COUNT_DIGITS)
        running = self.reference * share
        variable = Variable(replace(self.fleets, count=count), running, self.variable.scale)
        return Block(variable, running, self.weight)

    def without_outages(self) -> Block:
        if self.fleets is None:
            return replace(self, outage_rate=None)
        return Block(certain(self.reference), self.reference, self.weight)

    def take(self, index: Any) -> Block:
        """The block at an index into (T, K)."""
        return Block(
            self.variable.take(self.shape, index),
            pick(self.reference, self.shape, index),
            pick(self.weight, self.shape, index),
            None if self.outage_rate is None else self.rate[index],
        )

    def support(self) -> tuple[ndarray, ndarray]:
        """The lowest and highest error (T, K) of each source, in MW."""
        variable, rate = self.variable, self.rate
        factor = np.broadcast_to(self.weight * variable.scale, self.shape)
        offset = self.weight * (variable.location - self.reference)
        ends = [offset + factor * np.where(factor == 0, 0, x) for x in variable.family.support()]
        lost = -self.weight * self.reference
        ends = [np.where(rate == 1, lost, end) for end in ends]
        ends.append(np.where(rate > 0, lost, ends[0]))
        return np.min(ends, axis=0), np.max(ends, axis=0)


@dataclass(frozen=True)
class Correlation:
    """A Gaussian copula on the values of `members`, which are counted through the blocks."""

    members: ndarray
    value: float | ndarray

    def matrix(self) -> ndarray:
        size = len(self.members)
        matrix = np.array(np.broadcast_to(self.value, (size, size)), float)
        np.fill_diagonal(matrix, 1.0)
        return matrix


@dataclass(frozen=True)
class Sources:
    """All sources of `rows` rows. Groups of correlated sources are disjoint."""

    rows: int
    blocks: tuple[Block, ...]
    correlations: tuple[Correlation, ...] = ()

    @property
    def count(self) -> int:
        """The number of sources."""
        return sum(block.shape[1] for block in self.blocks)

    def take(self, rows: slice | ndarray) -> Sources:
        """The same sources in some of the rows."""
        blocks = tuple(block.take(rows) for block in self.blocks)
        return Sources(len(np.arange(self.rows)[rows]), blocks, self.correlations)

    def negated(self) -> Sources:
        """The sources of minus the error."""
        return replace(self, blocks=tuple(replace(b, weight=-b.weight) for b in self.blocks))

    def scaled(self, factors: ndarray) -> Sources:
        """The sources with each error multiplied by its one of `factors` (T, K)."""
        ends = np.cumsum([block.shape[1] for block in self.blocks], dtype=int)
        blocks = tuple(
            replace(block, weight=block.weight * own)
            for block, own in zip(self.blocks, np.hsplit(factors, ends)[:-1], strict=True)
        )
        return replace(self, blocks=blocks)

    def beside(self, other: Sources) -> Sources:
        """These sources, and then others that are independent of them."""
        moved = (replace(c, members=c.members + self.count) for c in other.correlations)
        return Sources(self.rows, self.blocks + other.blocks, (*self.correlations, *moved))

    def support(self) -> tuple[ndarray, ndarray]:
        """The lowest and highest total error (T,) in MW, which may be infinite."""
        low, high = np.zeros(self.rows), np.zeros(self.rows)
        for block in self.blocks:
            lowest, highest = block.support()
            low, high = low + row_sums(lowest), high + row_sums(highest)
        return low, high


def row_sums(values: ndarray) -> ndarray:
    """Sum over the last axis. The copy makes the rounding independent of the memory layout."""
    return np.ascontiguousarray(values).sum(axis=-1)

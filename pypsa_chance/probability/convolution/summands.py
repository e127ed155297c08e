"""The errors to be summed: `Summands` holds all rows in arrays, and `Summand` one of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.distributions.families import Family, Gaussian
from pypsa_chance.probability.distributions.sources import Sources, row_sums
from pypsa_chance.probability.distributions.survival import SurvivalFunction

MAX_SOURCES = 100_000
_CHUNK = 50_000  # rows times sources worked on at once
MAX_CHUNK_ROWS = 512
_CANCELLED = 1e-14  # A variance this small beside its parts is rounding error.
_NORMAL = Gaussian()


@dataclass(frozen=True)
class Summand:
    """An error in MW: offset + factor * X, or `lost` with probability `rate`."""

    family: Family
    offset: float
    factor: float
    mean: float
    variance: float
    rate: float = 0.0
    lost: float = 0.0

    @classmethod
    def of(cls, family: Family, factor: float = 1.0) -> Summand:
        mean, variance = family.moments()
        return cls(family, 0.0, factor, factor * mean, factor**2 * variance)

    @classmethod
    def normal(cls, variance: float) -> Summand:
        return cls(_NORMAL, 0.0, variance**0.5, 0.0, variance)

    @cached_property
    def spread(self) -> float:
        """The standard deviation, or a stand-in where tails are too heavy for one."""
        if self.variance < np.inf:
            return self.variance**0.5
        return float(np.ptp(self.at_score(np.array([-1.0, 1.0]))))

    @cached_property
    def centre(self) -> float:
        """The mean, or the median where tails are too heavy for a variance."""
        return self.mean if self.variance < np.inf else float(self.at_score(np.zeros(1))[0])

    @cached_property
    def effective_support(self) -> tuple[float, float]:
        """Finite bounds that hold all but a negligible probability."""
        ends = [self.offset]
        if self.factor:
            ends = [self.offset + self.factor * end for end in self.family.effective_support()]
        if self.rate:
            ends.append(self.lost)
        return min(ends), max(ends)

    @property
    def anchor(self) -> float:
        """The error through which this summand's lattice passes."""
        if not self.factor:
            return self.offset
        anchor = self.family.anchor()
        return self.centre if anchor is None else self.offset + self.factor * anchor

    def at_score(self, z: ndarray) -> ndarray:
        """The error without outage when the source's value has the normal score `z`."""
        return self.offset + self.factor * self.family.at_score(z)

    def atoms(self) -> tuple[ndarray, ndarray] | None:
        """Errors and their probabilities, in any order, if the summand is discrete."""
        atoms = self.family.atoms() if self.factor else (np.zeros(1), np.ones(1))
        if atoms is None:
            return None
        values = self.offset + self.factor * atoms[0]
        if not self.rate:
            return values, atoms[1]
        return np.append(values, self.lost), np.append(atoms[1] * (1 - self.rate), self.rate)

    def table(self) -> SurvivalFunction | None:
        """This summand's own distribution, if it can be read off without a lattice."""
        graph = None if self.rate else self.family.graph()
        if graph is None:
            return None
        sign = 1 if self.factor > 0 else -1
        scores, x = sign * graph[0][::sign], self.offset + self.factor * graph[1][::sign]
        return SurvivalFunction(np.append(x, x[-1]), np.append(special.ndtr(-scores), 0.0))

    def project(self, step: float, limit: float = np.inf) -> tuple[float, ndarray]:
        """The first level and the probabilities of this summand on a lattice.

        Each value is shared between its two neighbouring levels so that its mean is kept.
        Values further than `limit` from the centre are moved in to that distance.
        """
        low, high = (
            max(self.effective_support[0], self.centre - limit),
            min(self.effective_support[1], self.centre + limit),
        )
        anchor = self.anchor
        first = int((low - anchor) // step)
        cells = np.arange(first, max(-int((anchor - high) // step), first + 1) + 1.0)
        above = np.empty(len(cells) + 1)
        above[0], above[1:-1], above[-1] = 1.0, self._cell_survival(anchor, cells, step), 0.0
        # Rounding must neither make a probability negative nor pile up along the tails.
        above = np.minimum.accumulate(np.maximum(above, 0))
        return anchor + first * step, above[:-1] - above[1:]

    def _cell_survival(self, anchor: float, cells: ndarray, step: float) -> ndarray:
        if not self.factor:
            above = (cells[:-1] < 0).astype(float)
        else:
            edges = (anchor - self.offset) / self.factor + cells * (step / self.factor)
            if self.factor > 0:
                above = self.family.cell_survival(edges)
            else:
                above = 1 - self.family.cell_survival(edges[::-1])[::-1]
        if not self.rate:
            return above
        lost = np.minimum(np.maximum((self.lost - anchor) / step - cells[:-1], 0), 1)
        return above + self.rate * (lost - above)


class Summands:
    """The sources of some rows, side by side in (T, K) arrays named like a `Summand`'s fields.

    Each `random` source is of one of three kinds: `normal` ones add up in closed form, `sampled`
    ones belong to a correlated group that is not all normal, and the rest are `separate`.
    """

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.places = [(b, k) for b in sources.blocks for k in range(b.shape[1])]
        arrays = np.zeros((6, sources.rows, sources.count))
        self.offset, self.factor, self.rate, self.lost, self.mean, self.variance = arrays
        gaussian = np.zeros(sources.count, bool)
        for block, columns in zip(sources.blocks, self.columns(), strict=True):
            variable = block.variable
            self.offset[:, columns] = block.weight * (variable.location - block.reference)
            self.factor[:, columns] = block.weight * variable.scale
            self.rate[:, columns] = block.rate
            self.lost[:, columns] = -block.weight * block.reference
            self.mean[:, columns], self.variance[:, columns] = variable.family.moments()
            gaussian[columns] = isinstance(variable.family, Gaussian) and variable.family == _NORMAL
        self._add_outages()
        self.random = (self.variance > 0) | (self.rate > 0)
        self.normal = self.random & gaussian & (self.rate == 0)
        self.sampled = np.zeros_like(self.random)
        self._classify_correlated()

    def columns(self) -> list[slice]:
        """Where each block's sources are."""
        ends = np.cumsum([0] + [block.shape[1] for block in self.sources.blocks])
        return [slice(ends[i], ends[i + 1]) for i in range(len(ends) - 1)]

    def _add_outages(self) -> None:
        """Turn the moments of X into those of the error."""
        out = self.rate == 1
        self.offset[out], self.factor[out] = self.lost[out], 0
        self.rate[out | ((self.factor == 0) & (self.offset == self.lost))] = 0
        self.mean[self.factor == 0] = self.variance[self.factor == 0] = 0
        running = self.offset + self.factor * self.mean
        jump = np.where(self.rate > 0, self.lost - running, 0)
        with np.errstate(invalid="ignore"):
            self.mean = running + self.rate * jump
            variance = (1 - self.rate) * (self.factor**2 * self.variance + self.rate * jump**2)
        self.variance = np.where(np.isnan(variance), np.inf, variance)

    def _classify_correlated(self) -> None:
        """Find the groups that have no closed form, and each normal's covariance with the sum."""
        for group in self.sources.correlations:
            members = np.asarray(group.members)
            linked = group.value != 0
            if np.ndim(group.value):  # A member may be uncorrelated with all the others.
                linked = (group.matrix() != 0).sum(axis=1) > 1
            varies = self.random[:, members] & (self.factor[:, members] != 0) & linked
            needs_sampling = (varies & ~self.normal[:, members]).any(axis=1) & (
                varies.sum(axis=1) > 1
            )
            self.sampled[:, members] = varies & needs_sampling[:, None]
        self.normal &= ~self.sampled
        self.covariance = np.where(self.normal, self.variance, 0)
        for group in self.sources.correlations:
            members = np.asarray(group.members)
            std = np.where(self.normal[:, members], self.factor[:, members], 0)
            if np.ndim(group.value):
                matrix = group.matrix()
                pull = np.array([matrix @ row for row in np.ascontiguousarray(std)])
            else:
                pull = (1 - group.value) * std + group.value * row_sums(std)[:, None]
            self.covariance[:, members] = std * pull

    @cached_property
    def normal_variance(self) -> ndarray:
        """The variance (T,) of the sum of the normal sources."""
        variance = row_sums(self.covariance)
        return np.where(variance > _CANCELLED * row_sums(np.abs(self.covariance)), variance, 0)

    @cached_property
    def constant(self) -> ndarray:
        """The certain errors plus the means of the normal ones, (T,)."""
        return row_sums(np.where(self.normal | ~self.random, self.mean, 0))

    @cached_property
    def separate(self) -> ndarray:
        """Which sources (T, K) are independent and not normal."""
        return self.random & ~self.normal & ~self.sampled

    @cached_property
    def discrete(self) -> ndarray:
        """Which sources (K,) take only some values."""
        blocks = self.sources.blocks
        kinds = [block.variable.family.take(block.shape, (0, 0)).atoms() for block in blocks]
        return np.repeat([atoms is not None for atoms in kinds], [b.shape[1] for b in blocks])

    def fingerprint(self, row: int) -> bytes:
        """Bytes that are equal for rows whose sources, but for `constant`, are the same."""
        kept = self.separate[row] | self.sampled[row]
        parts = [kept, self.sampled[row], self.normal_variance[row]]
        parts += [array[row, kept] for array in (self.offset, self.factor, self.rate)]
        parts.append(self.lost[row, kept & (self.rate[row] > 0)])
        for block in self.sources.blocks:
            parts += block.variable.family.take(block.shape, row).parameters()
        return b"".join(part.tobytes() for part in parts)

    def summand(self, row: int, source: int | np.integer) -> Summand:
        block, column = self.places[source]
        arrays = self.offset, self.factor, self.mean, self.variance, self.rate, self.lost
        family = block.variable.family.take(block.shape, (row, column))
        return Summand(family, *(array.item(row, int(source)) for array in arrays))


def in_chunks(sources: Sources) -> Iterator[tuple[slice, Summands]]:
    """The rows in chunks of bounded size."""
    if sources.count > MAX_SOURCES:
        raise ChanceError(
            f"{sources.count:,} uncertain sources are more than the limit of {MAX_SOURCES:,}. "
            "Cluster the network, or declare uncertainty on fewer assets."
        )
    size = min(max(_CHUNK // max(sources.count, 1), 1), MAX_CHUNK_ROWS)
    for start in range(0, sources.rows, size):
        rows = slice(start, min(start + size, sources.rows))
        yield rows, Summands(sources.take(rows))

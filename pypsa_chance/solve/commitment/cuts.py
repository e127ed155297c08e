"""What a zone needs for given sets of running units, and the cuts that follow from that.

A further running unit never lowers the requirement. So what one set needs is also needed by every
commitment that runs at least as many of each class.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_chance.probability.convolution.total import quantiles
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import floor_of
from pypsa_chance.sizing.sources.unit_classes import UnitClasses

# A set that one row has tried is sized for all rows, as long as that takes no more quantiles.
_MOST_SHARED = 600
# With more classes than this, the sets that lack a single unit are too many to be of use.
_FEW_CLASSES = 8
_RISE = 1e-9  # in MW, and as a share


class Cuts(NamedTuple):
    """In each of `rows`, so many MW are needed if at least `counts` run."""

    rows: np.ndarray
    counts: np.ndarray  # (cuts, classes)
    megawatts: np.ndarray


class ZoneRequirement:
    """One product's requirement in one zone, as a function of the counts of running units."""

    def __init__(self, net_load: NetLoad, classes: UnitClasses, product: Product) -> None:
        self.net_load, self.classes, self.product = net_load, classes, product
        arrays, zones = net_load.arrays, net_load.zones
        self.confidence = product.resolve("confidence", arrays, zones)[:, classes.zone]
        self._floor = floor_of(product, arrays, zones)[:, classes.zone]
        self._known: dict[tuple[int, bytes], float] = {}
        self._cut: set[tuple[int, bytes]] = set()
        self._rows = np.arange(arrays.rows)
        none = np.zeros((arrays.rows, len(classes)), int)
        self.least = self._sized(self._rows, none)
        self.most = np.maximum(self._sized(self._rows, none + classes.most), self.least)

    def needed(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The MW in each of `rows`, if its `counts` run."""
        # The convolution's margins could put a set a little above all units together.
        return np.minimum(self._sized(rows, counts), self.most[rows])

    def is_cut(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return np.array([key in self._cut for key in _keys(rows, counts)], bool)

    def new_cuts(self, rows: np.ndarray, counts: np.ndarray) -> Cuts:
        """The cuts from these sets and some of their subsets, unless a smaller needs as much."""
        subsets = [_subsets(own) for own in counts]
        shared = np.unique(np.vstack(subsets), axis=0)
        if len(shared) * len(self._rows) <= _MOST_SHARED:
            rows, subsets = self._rows, [shared] * len(self._rows)
        sizes = [len(own) for own in subsets]
        rows, counts = np.repeat(rows, sizes), np.vstack(subsets)
        needed = self.needed(rows, counts)
        is_minimal = np.hstack(list(map(_is_minimal, subsets, np.split(needed, np.cumsum(sizes)))))
        kept = is_minimal & _exceeds(needed, self.least[rows]) & ~self.is_cut(rows, counts)
        self._cut.update(_keys(rows, counts))
        return Cuts(rows[kept], counts[kept], needed[kept])

    def _sized(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        keys = _keys(rows, counts)
        if new := [k for k, key in enumerate(keys) if key not in self._known]:
            at, running = rows[new], self.classes.running(counts[new])
            sources = self.net_load.sources_if_running(self.classes.zone, at, running)
            found = quantiles(sources, self.confidence[at], self.product.step)
            self._known.update(zip([keys[k] for k in new], found.tolist(), strict=True))
        return np.maximum([self._known[key] for key in keys], self._floor[rows])


def _keys(rows: np.ndarray, counts: np.ndarray) -> list[tuple[int, bytes]]:
    return [(row, own.tobytes()) for row, own in zip(rows.tolist(), counts, strict=True)]


def _subsets(counts: np.ndarray) -> np.ndarray:
    """The set's largest units down to each class, and each class alone. Also with one unit less."""
    one = np.eye(len(counts), dtype=int)[counts > 0]
    largest = np.tri(len(counts), dtype=int)[counts > 0] * counts
    found = [largest, largest - one]
    if len(one) <= _FEW_CLASSES:
        found += [one * counts, counts - one]
    return np.unique(np.vstack([counts, *found]), axis=0)


def _is_minimal(sets: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Which of these distinct sets need more than each of their subsets among them."""
    contains = (sets[:, None] >= sets).all(axis=2) & ~np.eye(len(sets), dtype=bool)
    return _exceeds(needed, np.where(contains, needed, 0).max(axis=1))


def _exceeds(megawatts: np.ndarray, other: np.ndarray) -> np.ndarray:
    return megawatts > other + _RISE * (1 + other)

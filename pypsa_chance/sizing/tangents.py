"""Tangents to the requirement as a function of the capacities that are built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.probability.convolution.contributions import contributions
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import floor_of, least_reserve


@dataclass(frozen=True)
class Tangents:
    """In each row and zone, reserve >= intercept + slope @ capacity, for every tangent."""

    generators: pd.Index
    zone: np.ndarray  # (generators,)
    settled: np.ndarray  # (rows, zones): the MW needed whatever is built
    intercept: np.ndarray  # (rows, zones, tangents); -inf where there is no row
    slope: np.ndarray  # (rows, generators, tangents)

    def at(self, capacity: np.ndarray) -> np.ndarray:
        """Each tangent's MW, as (rows, zones, tangents)."""
        values = self.intercept.copy()
        for z in np.unique(self.zone):
            inside = self.zone == z
            values[:, z] += np.einsum("rgt,g->rt", self.slope[:, inside], capacity[inside])
        return values

    def followed_by(self, new: Tangents, capacity: np.ndarray, slack: float) -> Tangents:
        """These tangents and the new one, which was taken at `capacity`.

        Where the requirement is not convex an old tangent can pass above it. It is dropped there.
        Where an old one already demands as much as the new one, the new one is not needed.
        """
        old, needed = self.at(capacity), new.at(capacity)
        too_high = old > np.maximum(needed, 0) * (1 + slack) + 1e-9
        covered = (np.where(too_high, -np.inf, old) >= needed).any(axis=2, keepdims=True)
        intercept = [
            np.where(too_high, -np.inf, self.intercept),
            np.where(covered, -np.inf, new.intercept),
        ]
        slope = np.concatenate([self.slope, new.slope], axis=2)
        return Tangents(self.generators, self.zone, self.settled, np.dstack(intercept), slope)


def tangent(product: Product, net_load: NetLoad, capacity: np.ndarray, margin: float) -> Tangents:
    """The tangent at `capacity`, which `net_load` was built for, raised by a relative margin."""
    arrays, zones, generators = net_load.arrays, net_load.zones, net_load.expanding
    zone = zones.of(arrays, "Generator", generators)
    settled = least_reserve(product, net_load)
    confidence = product.resolve("confidence", arrays, zones)
    intercept = np.full((arrays.rows, len(zones)), -np.inf)
    slope = np.zeros((arrays.rows, len(generators)))
    for z in np.unique(zone):
        inside = np.flatnonzero(zone == z)
        groups = pd.Index(inside).get_indexer(net_load.expansion_groups(z))
        shares = contributions(net_load.sources(z, product.direction), confidence[:, z], groups)
        quantile = net_load.quantile(z, product, confidence[:, z])
        slope[:, inside] = shares / capacity[inside]
        intercept[:, z] = quantile - shares.sum(axis=1) + margin * np.abs(quantile)
        settled[:, z] = floor_of(product, arrays, zones)[:, z]
    return Tangents(generators, zone, settled, intercept[..., None], slope[..., None])

"""Tangents to the requirement as a function of the capacities that are built."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays, sum_by
from pypsa_chance.probability.convolution.contributions import contributions
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product

_ROUNDING = 1e-9  # MW
_SMALLEST_PLANT = 1e-4  # as a share of the largest, or of the peak load


@dataclass(frozen=True)
class Tangent:
    """In each row and zone, reserve >= intercept + slope @ capacity."""

    generators: pd.Index
    zone: np.ndarray  # (generators,)
    intercept: np.ndarray  # (rows, zones); -inf where the tangent does not apply
    slope: np.ndarray  # (rows, generators)

    def at(self, capacity: np.ndarray) -> np.ndarray:
        """The MW that it asks for, as (rows, zones)."""
        return self.intercept + sum_by(self.slope * capacity, self.zone, self.intercept.shape[1])

    def without(self, dropped: np.ndarray) -> Tangent:
        """The tangent, with the marked rows and zones left out."""
        return replace(self, intercept=np.where(dropped, -np.inf, self.intercept))

    def passes_above(self, needed: np.ndarray, capacity: np.ndarray, slack: float) -> np.ndarray:
        """Where it asks for more than is `needed` at this capacity, by over the share `slack`."""
        return self.at(capacity) > np.maximum(needed, 0) * (1 + slack) + _ROUNDING


def near_capacity(arrays: NetworkArrays, capacity: np.ndarray) -> np.ndarray:
    """The capacities with none at zero, where the requirement has no gradient."""
    return np.maximum(capacity, _SMALLEST_PLANT * max(capacity.max(), arrays.peak_load))


def tangent_at(product: Product, net_load: NetLoad, capacity: np.ndarray, margin: float) -> Tangent:
    """The tangent at `capacity`, raised by the share `margin`. `net_load` has that capacity."""
    arrays, zones, generators = net_load.arrays, net_load.zones, net_load.expanding
    zone = zones.of(arrays, "Generator", generators)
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
    return Tangent(generators, zone, intercept, slope)

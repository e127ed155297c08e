"""Tangents to the requirement as a function of the capacities that are built."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.probability.convolution.contributions import quantiles_and_contributions
from pypsa_chance.probability.distributions.sources import Sources
from pypsa_chance.probability.history.scaling import ScaledSum
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product

_ROUNDING = 1e-9  # MW
_SMALLEST_PLANT = 1e-4  # as a share of the largest, or of the peak load
# MW for each MW built. Solvers drop or refuse smaller coefficients, so those count as constants.
_SMALLEST_SLOPE = 1e-5


@dataclass(frozen=True)
class Tangent:
    """In each row and zone, reserve >= intercept + slope @ capacity."""

    plants: pd.Index
    # Each term is the part of one plant in one zone. A Link can have a part in several.
    plant: np.ndarray  # (terms,): a position in `plants`
    zone: np.ndarray  # (terms,)
    intercept: np.ndarray  # (rows, zones); -inf where the tangent does not apply
    slope: np.ndarray  # (rows, terms)

    def at(self, capacity: np.ndarray) -> np.ndarray:
        """The MW that it asks for, as (rows, zones)."""
        terms = self.slope * capacity[self.plant]
        return self.intercept + sum_by(terms, self.zone, self.intercept.shape[1])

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
    arrays, zones = net_load.arrays, net_load.zones
    confidence = product.resolve("confidence", arrays, zones)
    intercept = np.full((arrays.rows, len(zones)), -np.inf)
    plants, places, slopes = [], [], []
    for z in range(len(zones)):
        quantile, inside, shares = _shares_of_plants(net_load, z, product, confidence[:, z])
        if not len(inside):
            continue
        shares = np.where(np.abs(shares) < _SMALLEST_SLOPE * capacity[inside], 0.0, shares)
        intercept[:, z] = quantile - shares.sum(axis=1) + margin * np.abs(quantile)
        plants.append(inside)
        places.append(np.full(len(inside), z))
        slopes.append(shares / capacity[inside])
    return Tangent(
        net_load.expanding, np.hstack(plants), np.hstack(places), intercept, np.hstack(slopes)
    )


def _shares_of_plants(
    net_load: NetLoad, zone: int, product: Product, confidence: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The quantile, the zone's plants as positions in `expanding`, and each one's part in it."""
    parts, of_source = net_load.parts(zone), net_load.expansion_groups(zone)
    inside = np.unique(of_source[of_source >= 0])
    groups = pd.Index(inside).get_indexer(of_source)
    # A history is one source. It gets a group of its own, whose part is then shared out.
    histories: list[tuple[ScaledSum, np.ndarray]] = []
    for part, end in zip(parts, np.cumsum([len(part.names) for part in parts]), strict=True):
        if part.scaled is not None and ((at := net_load.members_among_expanding(part)) >= 0).any():
            groups[end - 1] = len(inside) + len(histories)
            histories.append((part.scaled, at))
    if (groups < 0).all():
        return np.empty(0), inside, np.empty((len(confidence), 0))
    sources, sign = (
        net_load.sources(zone, product.direction),
        1 if product.direction == "up" else -1,
    )
    net_load.check_history(zone, confidence)
    net_load.check_bounded(zone, np.where(confidence == 1, sources.support()[1], 0))
    quantile, shares = quantiles_and_contributions(sources, confidence, groups)
    shares = _with_more_units(shares, sources, groups)
    plants, found = [inside], [shares[:, : len(inside)]]
    for (scaled, at), error in zip(histories, shares.T[len(inside) :], strict=True):
        plants.append(at[at >= 0])
        found.append(sign * scaled.parts(sign * error)[:, at >= 0])
    return quantile, np.hstack(plants), np.hstack(found)


def _with_more_units(shares: np.ndarray, sources: Sources, groups: np.ndarray) -> np.ndarray:
    """Correct the shares of fleets, which grow by more units and not by larger ones.

    Their mean loss grows with their capacity, but their deviation only with its root. So what
    their share has beyond the mean counts half.
    """
    ends = np.cumsum([block.shape[1] for block in sources.blocks])
    for block, own in zip(sources.blocks, np.split(groups, ends)[:-1], strict=True):
        if block.fleets is not None:
            mean = block.weight * block.variable.scale * block.fleets.moments()[0]
            is_split, at = (block.fleets.count > 1)[:, own >= 0], own[own >= 0]
            shares[:, at] -= np.where(is_split, (shares[:, at] - mean[:, own >= 0]) / 2, 0)
    return shares

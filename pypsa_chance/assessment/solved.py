"""Reads a network that was solved with reserves, or says why its results cannot be used."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_chance.errors import ChanceError, no_warnings
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup, read_groups
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.schedule import stamp
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product, stored_products
from pypsa_chance.sizing.requirement import built_capacities


@dataclass(frozen=True)
class Solved:
    """The snapshots that were solved with reserves, and what they were solved for."""

    arrays: NetworkArrays
    zones: Zones
    products: tuple[Product, ...]
    groups: tuple[ProviderGroup, ...]
    net_load: NetLoad

    def groups_for(self, direction: str) -> list[ProviderGroup]:
        return [group for group in self.groups if group.direction == direction]


def read_solved(n: Network, snapshots: Any = None) -> Solved:
    arrays = _solved_arrays(n, snapshots)
    with no_warnings():
        zones = read_zones(arrays)
        if zones.leads != stamp.read_run(arrays)["zones"]:
            raise ChanceError(
                "The reserves on this network are stale: its zones or declarations have changed "
                "since the solve. Solve it again."
            )
        products = stored_products(arrays, zones)
        directions = dict.fromkeys(product.direction for product in products)
        groups = tuple(group for way in directions for group in read_groups(arrays, zones, way))
        net_load = NetLoad(arrays, zones, built_capacities(arrays))
    return Solved(arrays, zones, products, groups, net_load)


def _solved_arrays(n: Network, snapshots: Any) -> NetworkArrays:
    arrays = NetworkArrays(n, snapshots)
    attempted = stamp.attempted(arrays)
    if not stamp.read_run(arrays) or not attempted.any():
        raise ChanceError(
            "The network has not been solved with reserves. Call pypsa_chance.optimize(n, "
            "reserves), or n.optimize(extra_functionality=reserves)."
        )
    unsolved = stamp.failed(arrays) | (~attempted & (snapshots is not None))
    if unsolved.any():
        raise ChanceError(
            f"{unsolved.sum()} of {attempted.size} snapshots have no solution with reserves, the "
            f"first being {arrays.row_label(int(np.argmax(unsolved)))}. If the solve failed, "
            "pypsa_chance.optimize(n, reserves, snapshots=...) says why."
        )
    arrays = NetworkArrays(n, arrays.snapshots[attempted])
    if stamp.is_stale(arrays):
        raise ChanceError(stamp.STALE)
    return arrays

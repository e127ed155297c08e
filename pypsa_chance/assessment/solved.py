"""Reads a network that was solved with reserves, or says why its results cannot be used."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_chance.errors import ChanceError, no_warnings
from pypsa_chance.network.arrays import Network, Tables
from pypsa_chance.network.declare.provider_groups import Fleet, read_fleets
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.schedule import stamp
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product, stored_products
from pypsa_chance.sizing.requirement import built_capacities


@dataclass(frozen=True)
class Solved:
    """The snapshots that were solved with reserves, and what they were solved for."""

    tables: Tables
    zones: Zones
    products: tuple[Product, ...]
    fleets: tuple[Fleet, ...]
    net_load: NetLoad

    def fleets_for(self, direction: str) -> list[Fleet]:
        return [fleet for fleet in self.fleets if fleet.direction == direction]


def read_solved(n: Network, snapshots: Any = None) -> Solved:
    tables = _solved_tables(n, snapshots)
    with no_warnings():
        zones = read_zones(tables)
        if zones.leads != stamp.read_run(tables)["zones"]:
            raise ChanceError(
                "The reserves on this network are stale: its zones or declarations have changed "
                "since the solve. Solve it again."
            )
        products = stored_products(tables, zones)
        directions = dict.fromkeys(product.direction for product in products)
        fleets = tuple(fleet for way in directions for fleet in read_fleets(tables, zones, way))
        net_load = NetLoad(tables, zones, built_capacities(tables))
    return Solved(tables, zones, products, fleets, net_load)


def _solved_tables(n: Network, snapshots: Any) -> Tables:
    tables = Tables(n, snapshots)
    attempted = stamp.attempted(tables)
    if not stamp.read_run(tables) or not attempted.any():
        raise ChanceError(
            "The network has not been solved with reserves. Call pypsa_chance.optimize(n, "
            "reserves), or n.optimize(extra_functionality=reserves)."
        )
    unsolved = stamp.failed(tables) | (~attempted & (snapshots is not None))
    if unsolved.any():
        raise ChanceError(
            f"{unsolved.sum()} of {attempted.size} snapshots have no solution with reserves, the "
            f"first being {tables.row_label(int(np.argmax(unsolved)))}. If the solve failed, "
            "pypsa_chance.optimize(n, reserves, snapshots=...) says why."
        )
    tables = Tables(n, tables.snapshots[attempted])
    if stamp.is_stale(tables):
        raise ChanceError(stamp.STALE)
    return tables

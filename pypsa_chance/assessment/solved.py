"""Reads a network that was solved with reserves, or says why its results cannot be used."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_chance.errors import ChanceError, no_warnings
from pypsa_chance.network.arrays import Network, NetworkArrays, Snapshots
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule import run
from pypsa_chance.network.schedule.staleness import stale_message, why_stale
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product, stored_products
from pypsa_chance.sizing.system import ReserveSystem


@dataclass(frozen=True)
class Solved:
    """The snapshots that were solved with reserves, and what they were solved for."""

    system: ReserveSystem
    products: tuple[Product, ...]
    groups: tuple[ProviderGroup, ...]
    net_load: NetLoad  # at the capacities that were built, and with the units that run

    @classmethod
    def of(cls, system: ReserveSystem, products: Sequence[Product]) -> Solved:
        """For a system whose solve has just ended."""
        with no_warnings():
            groups = [group for found in system.providers_of(products).values() for group in found]
            return cls(system, tuple(products), tuple(groups), system.net_load.as_solved())

    @property
    def arrays(self) -> NetworkArrays:
        return self.system.arrays

    @property
    def zones(self) -> Zones:
        return self.system.zones

    def held_by_zone(self, direction: str) -> np.ndarray:
        """The MW of all reserve in a direction, as (rows, zones)."""
        groups, none = self.groups_for(direction), np.zeros((self.arrays.rows, len(self.zones)))
        return sum((self.zones.total(g.held(self.arrays), g.zone) for g in groups), none)

    def groups_for(self, direction: str) -> list[ProviderGroup]:
        return [group for group in self.groups if group.direction == direction]


def read_solved(n: Network, snapshots: Snapshots | None = None) -> Solved:
    """From the network's tables alone. By default, all snapshots that were solved with reserves."""
    with no_warnings():
        system = ReserveSystem(n, _solved_snapshots(NetworkArrays(n, snapshots), snapshots is None))
        if cause := why_stale(system.arrays, system.zones):
            raise ChanceError(stale_message(cause))
        return Solved.of(system, stored_products(system.arrays, system.zones))


def _solved_snapshots(arrays: NetworkArrays, may_skip: bool) -> Snapshots:
    attempted = run.attempted(arrays)
    if attempted.any() and not run.read_run(arrays):
        raise ChanceError(
            "The network was solved with reserves, but n.meta has lost the record of that solve. "
            "Solve again, and then write n.meta.update(...) in place of `n.meta = ...`."
        )
    if not attempted.any():
        raise ChanceError(
            "The network has not been solved with reserves. Call pypsa_chance.optimize(n, "
            "reserves), or n.optimize(extra_functionality=reserves)."
        )
    unsolved = run.failed(arrays) if may_skip else run.failed(arrays) | ~attempted
    if unsolved.any():
        raise ChanceError(
            f"{unsolved.sum()} of {attempted.size} snapshots have no solution with reserves, the "
            f"first being {arrays.row_label(int(np.argmax(unsolved)))}. If the solve failed, "
            "pypsa_chance.optimize(n, reserves, snapshots=...) says why."
        )
    return arrays.snapshots[attempted]

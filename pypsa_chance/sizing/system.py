"""What a network declares, read once and then handed to sizing, model and report."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from pypsa_chance.errors import each_warning_once
from pypsa_chance.network.arrays import Network, NetworkArrays, Snapshots
from pypsa_chance.network.declare.contingencies import Contingencies, read_contingencies
from pypsa_chance.network.declare.provider_groups import ProviderGroup, read_groups
from pypsa_chance.network.declare.uncertainty import declared_uncertainty
from pypsa_chance.network.declare.zones import read_zones
from pypsa_chance.sizing.convention import Convention
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product


class ReserveSystem:
    """The zones, their errors and their providers, over some of a network's snapshots."""

    def __init__(self, n: Network, snapshots: Snapshots | None = None) -> None:
        self.arrays = NetworkArrays(n, snapshots)
        self._declared = declared_uncertainty(self.arrays)
        self.zones = read_zones(self.arrays, self._declared)
        self._groups: dict[tuple[str, Convention], list[ProviderGroup]] = {}

    @cached_property
    def net_load(self) -> NetLoad:
        with each_warning_once():
            return NetLoad(self.arrays, self.zones, self._declared)

    @cached_property
    def contingencies(self) -> list[Contingencies]:
        return read_contingencies(self.arrays, self.zones)

    def providers(self, direction: str, convention: Convention) -> list[ProviderGroup]:
        if (direction, convention) not in self._groups:
            self._groups[direction, convention] = read_groups(
                self.arrays, self.zones, direction, convention.ignores_storage_schedule
            )
        return self._groups[direction, convention]

    def providers_of(self, products: Sequence[Product]) -> dict[str, list[ProviderGroup]]:
        """By direction, the providers for products that are held together."""
        return {p.direction: self.providers(p.direction, p.rules) for p in products}

"""What a network declares, read once and then handed to sizing, model and report."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_chance.errors import each_warning_once
from pypsa_chance.network.arrays import Network, NetworkArrays, Snapshots
from pypsa_chance.network.declare.contingencies import Contingencies, read_contingencies
from pypsa_chance.network.declare.grid import Grid, read_grids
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

    @cached_property
    def grids(self) -> list[Grid]:
        return read_grids(self.arrays, self.zones)

    def generators_on(self, buses: pd.Index) -> pd.Index:
        """The generators in service on these buses."""
        located = self.arrays.labels("Generator", "bus")
        return self.arrays.in_service("Generator", located.index[located.isin(buses)])

    def may_use_curtailed(self, generators: pd.Index) -> np.ndarray:
        """Where a call over lines may count on output that the schedule curtails.

        That is so for a plant whose forecast is uncertain, unless something else sets its output.
        """
        arrays = self.arrays
        uncertain = [found for found in self._declared if found.component == "Generator"]
        has_forecast = generators.isin(
            [name for found in uncertain if not found.is_outage_alone for name in found.names]
        )
        is_switched_by_big_m = arrays.flags(
            "Generator", "committable", generators
        ) & arrays.extendable("Generator", generators)
        is_free = np.isnan(arrays.values("Generator", "p_set", generators))
        supplies = arrays.static("Generator", "sign", generators) > 0
        return has_forecast & ~is_switched_by_big_m & is_free & supplies

    def providers(self, direction: str, convention: Convention) -> list[ProviderGroup]:
        if (direction, convention) not in self._groups:
            self._groups[direction, convention] = read_groups(
                self.arrays, self.zones, direction, convention.ignores_storage_schedule
            )
        return self._groups[direction, convention]

    def providers_of(self, products: Sequence[Product]) -> dict[str, list[ProviderGroup]]:
        """By direction, the providers for products that are held together."""
        return {p.direction: self.providers(p.direction, p.rules) for p in products}

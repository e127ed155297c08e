"""The MW that could serve each zone's load if nothing failed and every forecast came true."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import PASSIVE_BRANCHES, NetworkArrays
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.forecasts import settled_capacity
from pypsa_chance.network.kinds.ports import efficiency_of, port_gain
from pypsa_chance.network.kinds.supply import supplied
from pypsa_chance.network.schedule.stamp import has_built
from pypsa_chance.network.shedding import real_assets_at

PLANTS, STORAGE, IMPORTS = "plants", "storage", "imports"


class ZoneCapacity:
    """`load` and each kind of `supply` are (rows, zones) in MW.

    The error of an `uncertain` generator counts from its forecast, so its capacity must too.
    """

    def __init__(self, arrays: NetworkArrays, zones: Zones, uncertain: pd.Index) -> None:
        self._arrays, self._zones = arrays, zones
        self.load = np.zeros((arrays.rows, len(zones)))
        self.supply = {kind: np.zeros_like(self.load) for kind in (PLANTS, STORAGE, IMPORTS)}
        # By component and port, the kind of supply that each asset is there.
        self.kinds: dict[tuple[str, str], pd.Series] = {}
        # By kind, the extendable assets whose capacity is not known yet. They count with none.
        self.unbuilt: dict[str, list[str]] = {kind: [] for kind in self.supply}
        self._refuse_processes()
        self._add_one_ports(uncertain)
        self._add_lines()
        for port in arrays.ports("Link"):
            self._add_links(port)

    def _add_one_ports(self, uncertain: pd.Index) -> None:
        arrays, buses = self._arrays, self._zones.buses
        names = real_assets_at(arrays, "Load", buses)[0]
        mw = arrays.result("Load", "p_set", names) * -arrays.static("Load", "sign", names)
        zone = self._zones.of(arrays, "Load", names)
        self.load += self._zones.total(mw * arrays.active("Load", names), zone)
        for component, kind in (("Generator", PLANTS), ("StorageUnit", STORAGE)):
            names = real_assets_at(arrays, component, buses)[0]
            gain = arrays.static(component, "sign", names)
            per_unit = self._most(component, names, gain)
            pinned = np.full_like(gain, np.nan)
            if component == "Generator":
                forecast = gain * arrays.values(component, "p_max_pu", names)
                per_unit = np.where(names.isin(uncertain), forecast, per_unit)
                pinned = gain * arrays.values(component, "p_set", names)
            self._add(component, "bus", pd.Series(kind, names, dtype=object), per_unit, pinned)

    def _add_lines(self) -> None:
        for component in PASSIVE_BRANCHES:
            for port, other in (("bus0", "bus1"), ("bus1", "bus0")):
                names = self._crossing(component, port, other)
                share = self._arrays.values(component, "s_max_pu", names)
                self._add(component, port, pd.Series(IMPORTS, names, dtype=object), share, np.nan)

    def _add_links(self, port: str) -> None:
        """A Link counts as a plant if fuel stands behind it, and as storage if a Store does."""
        arrays, other = self._arrays, "bus1" if port == "bus0" else "bus0"
        names = self._crossing("Link", port, other)
        if len(curved := names[arrays.is_piecewise("Link", efficiency_of(port), names)]):
            raise ChanceError(
                f"`adequacy` does not model the piecewise efficiency of Link {listing(curved)}. "
                "Give it its efficiency at full load."
            )
        behind = pd.Index(arrays.labels("Link", other)[names])
        buses = behind.unique()
        has_fuel = behind.isin(supplied(arrays, self._zones.of_bus, buses))
        has_store = behind.isin(buses[real_assets_at(arrays, "Store", buses)[1]])
        is_zone = self._zones.in_any[behind].to_numpy()
        is_grid = is_zone | (self._zones.is_electric[behind].to_numpy() & ~has_store)
        kinds = np.select([is_grid, has_fuel, has_store], [IMPORTS, PLANTS, STORAGE], IMPORTS)
        gain = port_gain(arrays, names, port)
        pinned = gain * arrays.values("Link", "p_set", names)
        pinned[:, names.isin(declared_providers(arrays, "Link"))] = np.nan
        per_unit = self._most("Link", names, gain)
        self._add("Link", port, pd.Series(kinds, names, dtype=object), per_unit, pinned)

    def _add(
        self,
        component: str,
        port: str,
        kinds: pd.Series,
        per_unit: np.ndarray,
        pinned: np.ndarray | float,
    ) -> None:
        """Count the most that assets bring to a port. What they must take there is load."""
        arrays, zones, names = self._arrays, self._zones, kinds.index
        self.kinds[component, port] = kinds
        capacity = arrays.capacity(component, names)
        if component not in PASSIVE_BRANCHES:
            settled = settled_capacity(arrays, names, component)
            capacity = np.where(np.isnan(settled), capacity, settled)
            is_open = np.isnan(settled[0])
        else:
            is_open = arrays.extendable(component, names)
        is_open &= (per_unit != 0).any(axis=0) & (not has_built(arrays))
        mw = per_unit_times(per_unit, np.where(is_open, 0.0, capacity))
        mw = np.where(arrays.active(component, names), np.where(np.isnan(pinned), mw, pinned), 0.0)
        if np.isnan(mw).any():
            raise ChanceError(
                f"The capacity of {arrays.locator(component, names)(np.isnan(mw))} is not a "
                "number. Fill the gap."
            )
        zone = zones.of(arrays, component, names, port)
        self.load -= zones.total(np.minimum(mw, 0), zone)
        for kind in self.supply:
            is_own = (kinds == kind).to_numpy()
            self.supply[kind] += zones.total(np.maximum(mw, 0)[:, is_own], zone[is_own])
            self.unbuilt[kind] += list(names[is_own & is_open])

    def _most(self, component: str, names: pd.Index, gain: np.ndarray) -> np.ndarray:
        ends = (self._arrays.values(component, f"p_{end}_pu", names) for end in ("min", "max"))
        return np.maximum(*(gain * end for end in ends))

    def _crossing(self, component: str, port: str, other: str) -> pd.Index:
        """The branches that have this port in a zone, and the other one outside that zone."""
        names = self._arrays.in_service(component)
        here, there = (self._zones.of(self._arrays, component, names, at) for at in (port, other))
        return names[(here >= 0) & (here != there)]

    def _refuse_processes(self) -> None:
        arrays, names = self._arrays, self._arrays.in_service("Process")
        for port in arrays.ports("Process"):
            if len(inside := names[self._zones.of(arrays, "Process", names, port) >= 0]):
                raise ChanceError(
                    f"`adequacy` does not model Process {listing(inside)}. State it as a Link."
                )

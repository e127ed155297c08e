"""The units whose loss a zone must survive under `largest_unit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.link_ends import rated_gain
from pypsa_chance.network.declare.outages import unit_capacity
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.forecasts import settled_capacity
from pypsa_chance.network.kinds.ports import delivered_pu, efficiency_of, is_delayed, port_gain
from pypsa_chance.network.shedding import real_assets_at


@dataclass(frozen=True)
class Contingencies:
    """Units of one component that feed their zones through one port. Arrays are (rows, units)."""

    component: str
    port: str
    names: pd.Index
    zone: np.ndarray  # (units,)
    gain: np.ndarray  # MW that reach the zone for each unit of dispatch
    is_piecewise: np.ndarray  # (units,): whether a curve takes the place of `gain`
    one_unit: np.ndarray  # the MW that one unit of a fleet can deliver; NaN for a single unit
    is_switched: np.ndarray  # (units,): whether one status turns all of a fleet's units on and off

    @property
    def flow(self) -> str:
        """PyPSA's name for the power at this port, such as "p1"."""
        return self.port.replace("bus", "p")


def read_contingencies(arrays: NetworkArrays, zones: Zones) -> list[Contingencies]:
    """Generators, storage, and Links that feed a zone from outside it."""
    _refuse_processes(arrays, zones)
    found = []
    for component in ("Generator", "StorageUnit", "Store"):
        names, _ = real_assets_at(arrays, component, zones.buses)
        gain = arrays.static(component, "sign", names)
        found.append(_units(arrays, zones, component, "bus", names, gain))
    links = arrays.in_service("Link").sort_values()
    for port in arrays.ports("Link"):
        zone = zones.of(arrays, "Link", links, port)
        other_end = zones.of(arrays, "Link", links, "bus1" if port == "bus0" else "bus0")
        names = links[(zone >= 0) & (zone != other_end)]
        if len(delayed := names[is_delayed(arrays, names, port)]):
            raise ChanceError(
                f"`largest_unit` does not model the loss of Link {listing(delayed)}, whose `delay` "
                "puts that loss in a later snapshot. Remove the delay."
            )
        found.append(_units(arrays, zones, "Link", port, names, port_gain(arrays, names, port)))
    return [units for units in found if len(units.names)]


def _units(
    arrays: NetworkArrays,
    zones: Zones,
    component: str,
    port: str,
    names: pd.Index,
    gain: np.ndarray,
) -> Contingencies:
    is_piecewise = np.zeros(len(names), bool)
    if port not in ("bus", "bus0"):
        is_piecewise = arrays.is_piecewise(component, efficiency_of(port), names)
    if component == "Link":
        size = unit_capacity(arrays, component, names, rated_gain(arrays, zones, names))
        available = delivered_pu(arrays, names, port)
    else:
        size = unit_capacity(arrays, component, names, gain)
        available = np.where(gain > 0, gain * arrays.values(component, "p_max_pu", names), np.nan)
    has_modules = arrays.static(component, "p_nom_mod", names)[0] > 0
    # What will be built is not known, so an extendable fleet counts with a whole unit.
    capacity = settled_capacity(arrays, names, component)
    capacity = np.where(np.isnan(capacity), arrays.capacity(component, names, "max"), capacity)
    is_fleet = (size < capacity) & ~is_piecewise
    one_unit = np.where(is_fleet, size, np.nan) * available
    is_switched = arrays.flags(component, "committable", names) & ~has_modules
    zone = zones.of(arrays, component, names, port)
    return Contingencies(component, port, names, zone, gain, is_piecewise, one_unit, is_switched)


def _refuse_processes(arrays: NetworkArrays, zones: Zones) -> None:
    names = arrays.in_service("Process")
    for port in arrays.ports("Process"):
        if len(inside := names[zones.of(arrays, "Process", names, port) >= 0]):
            raise ChanceError(
                f"`largest_unit` does not model the loss of Process {listing(inside)}. State it "
                "as a Link."
            )

"""The units whose loss a zone must survive under `largest_unit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.link import efficiency_of, is_delayed, port_gain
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
    module: np.ndarray  # MW of one module; NaN for a unit that fails whole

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
    size = arrays.static(component, "p_nom_mod", names)
    is_modular = (size > 0) & (gain > 0) & ~is_piecewise
    if (is_open := is_modular.any(axis=0) & arrays.extendable(component, names)).any():
        raise ChanceError(
            f"`largest_unit` cannot be combined with the modular, extendable {component} "
            f"{listing(names[is_open])}: whether a module is built is open. Fix its capacity."
        )
    size = np.minimum(size, arrays.capacity(component, names))
    module = np.where(is_modular, size * gain * arrays.values(component, "p_max_pu", names), np.nan)
    zone = zones.of(arrays, component, names, port)
    return Contingencies(component, port, names, zone, gain, is_piecewise, module)


def _refuse_processes(arrays: NetworkArrays, zones: Zones) -> None:
    names = arrays.in_service("Process")
    for port in arrays.ports("Process"):
        if len(inside := names[zones.of(arrays, "Process", names, port) >= 0]):
            raise ChanceError(
                f"`largest_unit` does not model the loss of Process {listing(inside)}. State it "
                "as a Link."
            )

"""The providers of one direction, placed in their zones, with their terms as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.providers import (
    PROVIDERS,
    declared_providers,
    read_term,
    sheds_load,
)
from pypsa_chance.network.declare.zones import Zones, link_ports


@dataclass(frozen=True)
class ProviderGroup:
    """Providers of one component and direction. Arrays are (rows, providers) unless noted."""

    component: str
    direction: str
    names: pd.Index
    zone: np.ndarray  # (providers,)
    active: np.ndarray
    gain: np.ndarray  # MW that reach the zone for each unit of the asset's dispatch
    cost: np.ndarray
    cap: np.ndarray
    duration: np.ndarray  # hours
    min_soc_pu: np.ndarray
    calls: np.ndarray  # (providers,)
    far_bus: np.ndarray  # (providers,): the bus that must back a Link's reserve; "" for none
    far_gain: np.ndarray  # MW that reach that bus for each unit of dispatch

    @property
    def sign(self) -> int:
        return 1 if self.direction == "up" else -1

    @property
    def dispatch_change(self) -> np.ndarray:
        """By how much the asset's dispatch moves when one MW is called."""
        return np.divide(self.sign, self.gain, out=np.zeros_like(self.gain), where=self.gain != 0)


@dataclass(frozen=True)
class Contingencies:
    """Plants of one component whose loss a zone must survive."""

    component: str
    names: pd.Index
    zone: np.ndarray
    gain: np.ndarray
    module: np.ndarray  # MW of one module; NaN for a plant that fails whole


def read_groups(arrays: NetworkArrays, zones: Zones, direction: str) -> list[ProviderGroup]:
    groups = (_read_group(arrays, zones, component, direction) for component in PROVIDERS)
    return [group for group in groups if group is not None]


def assets_at(
    arrays: NetworkArrays, component: str, buses: pd.Index
) -> tuple[pd.Index, np.ndarray]:
    """The one-ports in service on these buses, and the position of each one's bus."""
    located = arrays.labels(component, "bus").sort_index()
    names = located.index[located.isin(buses)]
    names = names[arrays.active(component, names).any(axis=0)]
    if component == "Generator":
        names = names[~sheds_load(arrays, names)]
    return names, buses.get_indexer(located[names])


def refuse_slow_supply(arrays: NetworkArrays, group: ProviderGroup) -> None:
    """For products with a response time."""
    names, _ = assets_at(arrays, "Generator", pd.Index(group.far_bus).unique())
    limits = [arrays.values("Generator", f"ramp_limit_{way}", names) for way in ("up", "down")]
    if len(slow := names[np.isfinite(limits).any(axis=(0, 1))]):
        raise ChanceError(
            f"`response_time` does not model the ramp limit of Generator {listing(slow)}, which "
            "stands behind a providing Link. Put the ramp limit on the Link."
        )


def read_contingencies(arrays: NetworkArrays, zones: Zones) -> list[Contingencies]:
    """Generators, storage, and links that feed a zone from outside it."""
    found = []
    _refuse_processes(arrays, zones)
    for component in ("Generator", "StorageUnit", "Store"):
        names, _ = assets_at(arrays, component, zones.of_bus.index[zones.of_bus >= 0])
        gain = arrays.static(component, "sign", names)
        found.append((component, names, zones.of(arrays, component, names), gain))
    links = arrays.assets("Link").index.sort_values()
    start = zones.of(arrays, "Link", links, "bus0")
    end = zones.of(arrays, "Link", links, "bus1")
    for port in link_ports(arrays):
        zone = zones.of(arrays, "Link", links, port)
        feeds = (zone >= 0) & (zone != (end if port == "bus0" else start))
        found.append(("Link", links[feeds], zone[feeds], port_gain(arrays, links[feeds], port)))
    units = []
    for component, names, zone, gain in found:
        size = arrays.static(component, "p_nom_mod", names)
        is_modular = (size > 0) & (gain > 0)
        if (unknown := is_modular.any(axis=0) & arrays.extendable(component, names)).any():
            raise ChanceError(
                f"`largest_unit` cannot be combined with the modular, extendable {component} "
                f"{listing(names[unknown])}: whether a module is built is open. Fix its capacity."
            )
        size = np.minimum(size, arrays.capacity(component, names))
        module = size * np.abs(gain) * arrays.values(component, "p_max_pu", names)
        module = np.where(is_modular, module, np.nan)
        if len(names):
            units.append(Contingencies(component, names, zone, gain, module))
    return units


def port_gain(arrays: NetworkArrays, links: pd.Index, port: str) -> np.ndarray:
    """MW that reach a port's bus for each MW of flow."""
    if port == "bus0":
        return np.full((arrays.rows, len(links)), -1.0)
    return arrays.result("Link", "efficiency" if port == "bus1" else f"efficiency{port[3:]}", links)


def _read_group(
    arrays: NetworkArrays, zones: Zones, component: str, direction: str
) -> ProviderGroup | None:
    names = declared_providers(arrays, component, direction)
    names = names[arrays.active(component, names).any(axis=0)]
    if component != "Link":
        names = names[zones.of(arrays, component, names) >= 0]
    if names.empty:
        return None
    if component == "Link":
        zone, gain, far_bus, far_gain = _place_links(arrays, zones, names, direction)
    else:
        zone, gain = zones.of(arrays, component, names), arrays.static(component, "sign", names)
        far_bus, far_gain = np.full(len(names), "", dtype=object), np.zeros_like(gain)
    if component == "StorageUnit":
        _refuse_scaled(arrays, component, names)

    def term(name: str, default: float) -> np.ndarray:
        return read_term(arrays, component, names, direction, name, default)

    duration = term("duration", np.nan)
    return ProviderGroup(
        component,
        direction,
        names,
        zone,
        arrays.active(component, names),
        gain,
        term("cost", 0.0),
        term("cap", np.inf),
        np.where(np.isnan(duration), arrays.hours[:, None], duration),
        term("min_soc_pu", 0.0),
        term("consecutive_calls", 1).max(axis=0).astype(int),
        far_bus,
        far_gain,
    )


def _place_links(
    arrays: NetworkArrays, zones: Zones, names: pd.Index, direction: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    ports = link_ports(arrays)
    zone_at = np.stack([zones.of(arrays, "Link", names, port) for port in ports])
    gain_at = np.stack([port_gain(arrays, names, port) for port in ports])
    bus_at = np.stack([arrays.labels("Link", port)[names].to_numpy() for port in ports])
    inside = zone_at >= 0
    _refuse_links(
        names[~inside.any(axis=0)],
        "it touches no reserve zone. Check its buses' carriers, or call set_zones",
    )
    _refuse_links(
        names[inside.sum(axis=0) > 1],
        "it has several ports in reserve zones, so it moves power and adds none. If one of its "
        "buses is a fuel or a store, give that bus its own carrier",
    )
    _refuse_unmodelled_links(arrays, names)
    each = np.arange(len(names))
    near = inside.argmax(axis=0)
    far = np.where(near == 0, 1, 0)
    side_input = (gain_at < 0).any(axis=1) & (bus_at != "") & ~inside
    side_input[0], side_input[far, each] = False, False
    _refuse_links(
        names[side_input.any(axis=0)],
        "it draws on a second input, and whether that could follow a call is not modelled",
    )
    gain, far_gain, far_bus = gain_at[near, :, each].T, gain_at[far, :, each].T, bus_at[far, each]
    _refuse_links(
        names[(near > 0) & (gain < 0).any(axis=0)],
        "it takes power through a negative efficiency. Put the electric bus at bus0",
    )
    stores, at = assets_at(arrays, "Store", pd.Index(far_bus).unique())
    _refuse_scaled(arrays, "Store", stores)
    stored = np.isin(far_bus, pd.Index(far_bus).unique()[at])
    generators = assets_at(arrays, "Generator", pd.Index(far_bus).unique())[0]
    supplied = np.isin(far_bus, arrays.labels("Generator", "bus")[generators])
    one_way = (arrays.values("Link", "p_min_pu", names) >= 0).all(axis=0)
    interruptible = (near == 0) & one_way & ~stored
    _refuse_links(
        names[~stored & ~supplied & ~interruptible],
        "the bus behind it has no Store or Generator, and supply through further links is not "
        "modelled",
    )
    if direction == "up":
        far_bus = np.where(interruptible, "", far_bus)
    return zone_at[near, each], gain, far_bus, far_gain


def _refuse_unmodelled_links(arrays: NetworkArrays, names: pd.Index) -> None:
    for delay in arrays.attributes("Link", "delay"):
        delayed = np.nan_to_num(arrays.static("Link", delay, names)[0]) != 0
        _refuse_links(names[delayed], f"it has a `{delay}`, so a call would come too late")
    for attribute, curves in getattr(arrays.n.components["Link"], "piecewise", {}).items():
        if attribute.startswith("efficiency") and not curves.empty:
            curved = names.intersection(curves.columns.get_level_values(0))
            _refuse_links(curved, "a piecewise efficiency is not modelled")


def _refuse_processes(arrays: NetworkArrays, zones: Zones) -> None:
    names = arrays.assets("Process").index
    for port in arrays.attributes("Process", "bus"):
        if len(inside := names[zones.of(arrays, "Process", names, port) >= 0]):
            raise ChanceError(
                f"`largest_unit` does not model the loss of Process {listing(inside)}. State it "
                "as a Link."
            )


def _refuse_links(names: pd.Index, reason: str) -> None:
    if len(names):
        raise ChanceError(f"Link {listing(names)} cannot be a provider: {reason}.")


def _refuse_scaled(arrays: NetworkArrays, component: str, names: pd.Index) -> None:
    scaled = names[(arrays.static(component, "sign", names) != 1).any(axis=0)]
    if len(scaled):
        raise ChanceError(
            f"{component} {listing(scaled)} has a `sign` other than 1, and reserve from such "
            "storage is not modelled. State it in MW and MWh."
        )

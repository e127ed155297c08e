"""A Link: one converter between a zone and the bus behind it.

That far bus is its reservoir: the Stores on it hold the energy, and the Generators on it are the
supply. A Link that only takes power and fills no Store is an interruptible load.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.kinds.description import (
    Converters,
    ProviderKind,
    Reservoirs,
    Storage,
    Supply,
    refuse_scaled_storage,
)
from pypsa_chance.network.kinds.generator import generator_output
from pypsa_chance.network.shedding import real_assets_at


def efficiency_of(port: str) -> str:
    """The attribute that holds the efficiency of a port other than bus0."""
    return "efficiency" if port == "bus1" else port.replace("bus", "efficiency")


def port_gain(arrays: NetworkArrays, links: pd.Index, port: str) -> np.ndarray:
    """MW that reach a port's bus for each MW of flow."""
    if port == "bus0":
        return np.full((arrays.rows, len(links)), -1.0)
    return arrays.result("Link", efficiency_of(port), links)


def delivered_pu(arrays: NetworkArrays, links: pd.Index, port: str, sign: int = 1) -> np.ndarray:
    """The most MW that reach a port's bus for each MW of `p_nom`; with `sign` -1, that leave it."""
    gain = sign * port_gain(arrays, links, port)
    low, high = (gain * arrays.values("Link", f"p_{end}_pu", links) for end in ("min", "max"))
    return np.maximum(np.maximum(low, high), 0)


def is_delayed(arrays: NetworkArrays, links: pd.Index, port: str) -> np.ndarray:
    """Which Links deliver at this port only in a later snapshot."""
    if port == "bus0":
        return np.zeros(len(links), bool)
    delay = efficiency_of(port).replace("efficiency", "delay")
    return np.nan_to_num(arrays.static("Link", delay, links)[0]) != 0


class _Ports:
    """Every port of some Links. The first axis of each array runs over the ports."""

    def __init__(self, arrays: NetworkArrays, zone_of_bus: pd.Series, names: pd.Index) -> None:
        self.arrays, self.names = arrays, names
        ports = arrays.ports("Link")
        self.bus = np.stack([arrays.labels("Link", port)[names].to_numpy() for port in ports])
        self.gain = np.stack([port_gain(arrays, names, port) for port in ports])
        self.in_zone = self.is_on(zone_of_bus.index[zone_of_bus >= 0])
        self.near = self.in_zone.argmax(axis=0)

    def is_on(self, buses: pd.Index) -> np.ndarray:
        return pd.Index(self.bus.ravel()).isin(buses).reshape(self.bus.shape)

    def converters(self, far: np.ndarray, is_backed: np.ndarray | bool = True) -> Converters:
        """Each Link as a converter between its port in a zone and the port `far`."""
        each = np.arange(len(self.names))
        return Converters(
            component="Link",
            variable="p",
            names=self.names,
            bus=self.bus[self.near, each],
            gain=self.gain[self.near, :, each].T,
            reservoir=np.where(is_backed, self.bus[far, each], ""),
            reservoir_gain=self.gain[far, :, each].T,
            lowest_pu=self.arrays.values("Link", "p_min_pu", self.names),
            highest_pu=self.arrays.values("Link", "p_max_pu", self.names),
        )


def _converters(
    arrays: NetworkArrays, zone_of_bus: pd.Series, names: pd.Index, direction: str
) -> tuple[Converters, ...]:
    ports = _Ports(arrays, zone_of_bus, names)
    far = np.where(ports.near == 0, 1, 0)
    links = ports.converters(far)
    _refuse_unmodelled(arrays, ports, far, links)

    far_buses = pd.Index(links.reservoir).unique()
    stores, at = real_assets_at(arrays, "Store", far_buses)
    refuse_scaled_storage(arrays, "Store", stores)
    has_store = np.isin(links.reservoir, far_buses[at])
    has_supply = np.isin(
        links.reservoir, far_buses[real_assets_at(arrays, "Generator", far_buses)[1]]
    )
    is_interruptible = _only(links, -1) & ~has_store
    _refuse(
        names[~has_store & ~has_supply & ~is_interruptible],
        "the bus behind it has no Store or Generator, and supply through further links is not "
        "modelled",
    )
    # An interruptible load can always stop. To take more, it needs somewhere to put the energy.
    return (ports.converters(far, ~is_interruptible | (direction == "down")),)


def _only(links: Converters, sign: int) -> np.ndarray:
    """Which Links can only give power to the zone (1), or only take power from it (-1)."""
    ends = [sign * links.gain * bound for bound in (links.lowest_pu, links.highest_pu)]
    return (np.minimum(*ends) >= 0).all(axis=0)


def _refuse_unmodelled(
    arrays: NetworkArrays, ports: _Ports, far: np.ndarray, links: Converters
) -> None:
    names = links.names
    _refuse(
        names[~ports.in_zone.any(axis=0)],
        "it touches no reserve zone. Check its buses' carriers, or call set_zones",
    )
    _refuse(
        names[ports.in_zone.sum(axis=0) > 1],
        "it has several ports in reserve zones, so it moves power and adds none. If one of its "
        "buses is a fuel or a store, give that bus its own carrier",
    )
    for port in arrays.ports("Link")[1:]:
        _refuse(
            names[is_delayed(arrays, names, port)],
            "it has a `delay`, so a call would come too late",
        )
        _refuse(
            names[arrays.is_piecewise("Link", efficiency_of(port), names)],
            "a piecewise efficiency is not modelled",
        )
    # A port is an input if its gain and the flow have opposite signs.
    runs_forward, runs_backward = (links.highest_pu > 0), (links.lowest_pu < 0)
    is_input = ((ports.gain < 0) & runs_forward) | (
        (ports.gain > 0) & runs_backward & ~runs_forward
    )
    second_input = is_input.any(axis=1) & (ports.bus != "") & ~ports.in_zone
    second_input[far, np.arange(len(names))] = False
    _refuse(
        names[second_input.any(axis=0)],
        "it draws on a second input, and whether that could follow a call is not modelled",
    )
    _refuse(
        names[(links.rate < 0).any(axis=0)],
        "it takes power through a negative efficiency. Put the electric bus at bus0",
    )


def _refuse(names: pd.Index, reason: str) -> None:
    if len(names):
        raise ChanceError(f"Link {listing(names)} cannot be a provider: {reason}.")


def _reservoirs(arrays: NetworkArrays, zone_of_bus: pd.Series, buses: pd.Index) -> Reservoirs:
    stores, at = real_assets_at(arrays, "Store", buses)
    storage = Storage(
        component="Store",
        names=stores,
        reservoir=at,
        level="e",
        cyclic="e_cyclic",
        floor=arrays.values("Store", "e_min_pu", stores),
        ceiling=arrays.values("Store", "e_max_pu", stores),
        outflow={"p": 1.0},
        inflow=np.zeros((arrays.rows, len(stores))),
        has_marginal_cost=True,
    )
    generators, at = real_assets_at(arrays, "Generator", buses)
    is_free = np.isnan(arrays.values("Generator", "p_set", generators))
    supply = Supply(generator_output(arrays, generators), at, is_free) if len(at) else None

    every = _Ports(arrays, zone_of_bus, arrays.in_service("Link"))
    joins = every.is_on(buses).any(axis=0) & every.in_zone.any(axis=0)
    ports = _Ports(arrays, zone_of_bus, every.names[joins])
    return Reservoirs(
        buses, storage, supply, (ports.converters(ports.is_on(buses).argmax(axis=0)),)
    )


def _devices(arrays: NetworkArrays, converters: tuple[Converters, ...]) -> np.ndarray:
    """Pair the charger and the discharger of each battery.

    They are one device if both are on the same bus of the zone, and their Store has a constant
    size and serves no other Link and no load.
    Elsewhere, as with an electrolyser on a hydrogen grid, each is its own.
    """
    (links,) = converters
    attached = [
        arrays.labels("Link", port)[arrays.in_service("Link")] for port in arrays.ports("Link")
    ]
    link_count = pd.concat(attached).value_counts()
    bus_of_store = arrays.labels("Store", "bus")
    has_varying_size = bus_of_store.index.isin(
        arrays.n.components["Store"].dynamic["e_max_pu"].columns.get_level_values(-1)
    )
    batteries = set(bus_of_store) - set(bus_of_store[has_varying_size])
    batteries -= set(arrays.labels("Load", "bus"))
    gives, takes = _only(links, 1), _only(links, -1)
    device = np.arange(len(links.names))
    for bus, members in pd.Series(device).groupby(links.reservoir).indices.items():
        if len(members) != 2 or bus not in batteries or link_count[bus] != 2:
            continue
        one, other = members
        are_opposed = (gives[one] and takes[other]) or (takes[one] and gives[other])
        if are_opposed and links.bus[one] == links.bus[other]:
            device[other] = one
    return np.unique(device, return_inverse=True)[1]


LINK = ProviderKind(
    "Link",
    options=("duration", "consecutive_calls", "start_time"),
    converters=_converters,
    reservoirs=_reservoirs,
    devices=_devices,
)

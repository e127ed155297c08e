"""A Link: one converter between a zone and the bus behind it.

That far bus is its reservoir: the Stores on it hold the energy, and the Generators on it are the
supply, as are those further up that other Links bring in. A Link that only takes power and
fills no Store is an interruptible load.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import DIRECTIONS, provider_column
from pypsa_chance.network.kinds.description import (
    Converters,
    ProviderKind,
    Reservoirs,
    Storage,
    refuse_scaled_storage,
)
from pypsa_chance.network.kinds.ports import Ports
from pypsa_chance.network.kinds.supply import read_supply, supplied
from pypsa_chance.network.shedding import real_assets_at


def _converters(
    arrays: NetworkArrays, zone_of_bus: pd.Series, names: pd.Index, direction: str
) -> tuple[Converters, ...]:
    ports = Ports(arrays, zone_of_bus, names)
    far = ports.far()
    links = ports.converters(far)
    _refuse_unmodelled(ports, links)
    # Whether a second input could follow is not modelled, so a call may only use less of it.
    change = links.change(1 if direction == "up" else -1)
    needs_more = (ports.further_inputs(far) & (ports.gain * change < 0).any(axis=1)).any(axis=0)
    _refuse(
        names[needs_more & ~_only(links, -1)],
        "it draws on a second input, and whether that could follow a call is not modelled",
    )

    far_buses = pd.Index(links.reservoir).unique()
    stores, at = real_assets_at(arrays, "Store", far_buses)
    refuse_scaled_storage(arrays, "Store", stores)
    has_store = np.isin(links.reservoir, far_buses[at])
    ends = _behind_providers(arrays, zone_of_bus).union(far_buses)
    has_supply = pd.Index(links.reservoir).isin(supplied(arrays, zone_of_bus, ends))
    is_interruptible = _only(links, -1) & ~has_store
    _refuse(
        names[~has_store & ~has_supply & ~is_interruptible],
        "the bus behind it has no Store or Generator, nor a chain of plain Links from a Generator "
        "whose bus serves no other provider",
    )
    # An interruptible load can always stop. To take more, it needs somewhere to put the energy.
    links = ports.converters(far, ~is_interruptible | (direction == "down"))
    return (replace(links, is_barred=needs_more),)


def _behind_providers(arrays: NetworkArrays, zone_of_bus: pd.Series) -> pd.Index:
    """The buses behind all providing Links, whichever their direction."""
    names = arrays.in_service("Link")
    provides = [arrays.flags("Link", provider_column(way), names) for way in DIRECTIONS]
    ports = Ports(arrays, zone_of_bus, names[np.any(provides, axis=0)])
    return pd.Index(ports.converters(ports.far()).reservoir, dtype=object).unique()


def _only(links: Converters, sign: int) -> np.ndarray:
    """Which Links can only give power to the zone (1), or only take power from it (-1)."""
    ends = [sign * links.gain * bound for bound in (links.lowest_pu, links.highest_pu)]
    return (np.minimum(*ends) >= 0).all(axis=0)


def _refuse_unmodelled(ports: Ports, links: Converters) -> None:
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
    for reason, is_refused in ports.refusals().items():
        _refuse(names[is_refused], reason)
    _refuse(
        names[(links.rate < 0).any(axis=0)],
        "it takes power through a negative efficiency and has no output. Give it the bus it fills",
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
    supply = read_supply(arrays, zone_of_bus, buses, _behind_providers(arrays, zone_of_bus))

    every = Ports(arrays, zone_of_bus, arrays.in_service("Link"))
    joins = every.is_on(buses).any(axis=0) & every.in_zone.any(axis=0)
    ports = Ports(arrays, zone_of_bus, every.names[joins])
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

"""The stored energy behind the providers: StorageUnits, and the far buses of Links."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.check import dispatch_range
from pypsa_chance.network.arrays import NetworkArrays, per_unit_times
from pypsa_chance.network.declare.provider_groups import ProviderGroup, assets_at, port_gain
from pypsa_chance.network.declare.zones import Zones, link_ports
from pypsa_chance.network.schedule.stamp import dispatch, spill

PLENTY = 1e8  # MW that stand for an infinite capacity, so that sums stay exact enough
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Reservoirs:
    """Arrays are (rows, stores) in MWh, measured from the scheduled level, unless noted."""

    units: pd.Index  # the first stores
    buses: pd.Index  # the rest
    zone: np.ndarray  # (stores,): where the store is shown
    usable: np.ndarray  # down to the floor
    room: np.ndarray  # up to the ceiling
    retained: np.ndarray  # the share that standing loss leaves
    supply: np.ndarray  # what can be added: inflow that was to be spilled, or spare generation
    relief: np.ndarray  # what can be left out: inflow, or generation
    kept: np.ndarray  # the excess that is stored before any is left out
    supply_price: np.ndarray  # per MWh
    relief_price: np.ndarray
    level_price: np.ndarray  # per MWh that leaves a Store
    refund: np.ndarray  # per MWh of a scheduled discharge that fails
    lost: np.ndarray  # (rows, stores, zones): MWh that a zone lacks for each that the store lacks
    unabsorbed: np.ndarray  # likewise, MWh left in a zone for each that does not fit

    def position(self, group: ProviderGroup) -> np.ndarray:
        """The store behind each provider, or -1."""
        if group.component == "StorageUnit":
            return self.units.get_indexer(group.names)
        found = self.buses.get_indexer(group.far_bus)
        return np.where(found < 0, -1, found + len(self.units))


def read_reservoirs(
    arrays: NetworkArrays, zones: Zones, groups: Sequence[ProviderGroup]
) -> Reservoirs:
    names = {name for f in groups if f.component == "StorageUnit" for name in f.names}
    units = pd.Index(sorted(names), dtype=object)
    buses = pd.Index(sorted({bus for f in groups for bus in f.far_bus} - {""}), dtype=object)
    first = _storage_units(arrays, zones, units)
    rest = _levels(arrays, buses) | _generation(arrays, buses) | _routes(arrays, zones, buses)
    columns = {key: np.concatenate([first[key], rest[key]], axis=1) for key in first}
    zone = columns["lost"].sum(axis=0).argmax(axis=1)
    return Reservoirs(units, buses, zone, **columns)


def marginal_cost(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    """Per MWh of the asset's own dispatch, at its scheduled point."""
    piecewise = arrays.result(component, "marginal_cost_piecewise_opt", names)
    linear = np.where(piecewise != 0, piecewise, arrays.result(component, "marginal_cost", names))
    curvature = arrays.result(component, "marginal_cost_quadratic", names)
    return linear + 2 * curvature * np.maximum(dispatch(arrays, component, names), 0)


def efficiencies(arrays: NetworkArrays, units: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Of storing and of dispatching, kept above zero."""
    into, out_of = (
        np.maximum(arrays.result("StorageUnit", f"efficiency_{way}", units), 1e-9)
        for way in ("store", "dispatch")
    )
    return into, out_of


def _storage_units(arrays: NetworkArrays, zones: Zones, names: pd.Index) -> Columns:
    def read(attribute: str) -> np.ndarray:
        return arrays.result("StorageUnit", attribute, names) * arrays.active("StorageUnit", names)

    hours, level = arrays.hours[:, None], read("state_of_charge")
    full = per_unit_times(read("max_hours"), arrays.capacity("StorageUnit", names))
    floor = per_unit_times(read("chance_up_min_soc_pu"), full)
    into, out_of = efficiencies(arrays, names)
    home = zones.of(arrays, "StorageUnit", names)[:, None] == np.arange(len(zones))
    gives, takes = read("p_dispatch") > 0, read("p_store") > 0
    room, free = np.maximum(full - level, 0), np.zeros_like(level)
    return {
        "usable": np.maximum(level - floor, 0),
        "room": room,
        "retained": (1 - read("standing_loss")) ** hours * arrays.active("StorageUnit", names),
        "supply": spill(arrays, names) * hours,
        "relief": np.maximum(read("inflow") - spill(arrays, names), 0) * hours,
        "kept": room,
        "supply_price": free,
        "relief_price": free,
        "level_price": free,
        "refund": gives * out_of * marginal_cost(arrays, "StorageUnit", names),
        "lost": np.where(gives, out_of, 1 / into)[..., None] * home,
        "unabsorbed": np.where(takes, 1 / into, out_of)[..., None] * home,
    }


def _levels(arrays: NetworkArrays, buses: pd.Index) -> Columns:
    """The Stores on one bus act as one, each counting by its size."""
    names, at = assets_at(arrays, "Store", buses)
    on_bus, active = at[:, None] == np.arange(len(buses)), arrays.active("Store", names)
    size, level = arrays.capacity("Store", names), arrays.result("Store", "e", names)

    def margin(bound: str, sign: int) -> np.ndarray:
        limit = per_unit_times(arrays.values("Store", bound, names), size)
        return (np.clip(sign * (limit - level), 0, PLENTY**2) * active) @ on_bus

    weight = np.minimum(size, PLENTY) * active
    retained = (1 - arrays.result("Store", "standing_loss", names)) ** arrays.hours[:, None]
    return {
        "usable": margin("e_min_pu", -1),
        "room": margin("e_max_pu", 1),
        "retained": _mean(retained, weight, on_bus),
        "level_price": _mean(arrays.result("Store", "marginal_cost", names), weight, on_bus),
        "kept": np.zeros((arrays.rows, len(buses))),
    }


def _generation(arrays: NetworkArrays, buses: pd.Index) -> Columns:
    names, at = assets_at(arrays, "Generator", buses)
    on_bus, sign = at[:, None] == np.arange(len(buses)), arrays.static("Generator", "sign", names)
    now = dispatch(arrays, "Generator", names)
    moves = [sign * (limit - now) for limit in dispatch_range(arrays, "Generator", names)]
    price, columns = marginal_cost(arrays, "Generator", names) / sign, {}
    for key, spare in (("supply", np.maximum(*moves)), ("relief", -np.minimum(*moves))):
        spare = np.clip(spare, 0, PLENTY)
        columns[key] = spare @ on_bus * arrays.hours[:, None]
        columns[f"{key}_price"] = _mean(price, spare, on_bus)
    return columns


def _routes(arrays: NetworkArrays, zones: Zones, buses: pd.Index) -> Columns:
    """Who bears it when a bus cannot keep its schedule: its Links, by their scheduled flow.

    That takes in the Links that hold no reserve. Where none runs that way, all count alike.
    """
    links, ports = arrays.assets("Link").index, link_ports(arrays)
    shape = (arrays.rows, len(buses))
    columns = {key: np.zeros((*shape, len(zones))) for key in ("lost", "unabsorbed")}
    columns["refund"] = np.zeros(shape)
    if buses.empty:
        return columns
    at = np.stack([buses.get_indexer(arrays.labels("Link", port)) for port in ports])
    zone = np.stack([zones.of(arrays, "Link", links, port) for port in ports])
    joins = (at >= 0).any(axis=0) & (zone >= 0).any(axis=0)
    links, at, zone, each = links[joins], at[:, joins], zone[:, joins], np.arange(joins.sum())
    far, near = (at >= 0).argmax(axis=0), (zone >= 0).argmax(axis=0)
    gains = np.stack([port_gain(arrays, links, port) for port in ports])
    far_gain, gain = gains[far, :, each].T, gains[near, :, each].T
    on_bus = at[far, each][:, None] == np.arange(len(buses))
    per_mwh = np.divide(1, np.abs(far_gain), out=np.zeros_like(gain), where=far_gain != 0)
    taken = -far_gain * dispatch(arrays, "Link", links)
    idle = 1e-12 * arrays.active("Link", links)
    for key, flow in (("lost", taken), ("unabsorbed", -taken)):
        for z in range(len(zones)):
            ratio = np.abs(gain) * per_mwh * (zone[near, each] == z)
            columns[key][..., z] = _mean(ratio, np.maximum(flow, 0) + idle, on_bus)
    price = marginal_cost(arrays, "Link", links) * per_mwh
    columns["refund"] = _mean(price, np.maximum(taken, 0), on_bus)
    return columns


def _mean(values: np.ndarray, weight: np.ndarray, on_bus: np.ndarray) -> np.ndarray:
    total = weight @ on_bus
    return np.divide((values * weight) @ on_bus, total, out=np.zeros_like(total), where=total > 0)

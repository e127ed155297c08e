"""Each zone's dispatch and reserve, summed into few enough layers to keep and to plot."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.reporting.layers import Layer, goes_by_carriers
from pypsa_chance.sizing.product import Product, result_name

MOST_LAYERS = 12
_IDLE = 1e-7  # MW; an asset that never exceeds this is left out
_INVISIBLE_SHARE = 1e-4  # of the peak load; a smaller exchange gets no layer
_NO_ZONE = -1


@dataclass(frozen=True)
class Stack:
    """MW as (rows, layers), the largest layer first.

    Positive and negative power are summed apart, so that one asset's charging does not cancel
    the discharge of another in the same layer.
    """

    layers: tuple[Layer, ...]
    above: np.ndarray
    below: np.ndarray


@dataclass(frozen=True)
class _Injections:
    """What the assets of one component bring to their zones."""

    component: str
    names: pd.Index
    zone: np.ndarray  # of each asset, by position
    power: np.ndarray  # MW as (rows, assets)


def zone_loads(arrays: NetworkArrays, zones: Zones) -> np.ndarray:
    """Each zone's load in MW, as (rows, zones)."""
    names = arrays.assets("Load").index
    taken = -arrays.result("Load", "p_set", names) * arrays.static("Load", "sign", names)
    return zones.total(taken * arrays.active("Load", names), zones.of(arrays, "Load", names))


def dispatch_stacks(arrays: NetworkArrays, zones: Zones, loads: np.ndarray) -> tuple[Stack, ...]:
    """For each zone, the supply that meets its load."""
    injections = []
    for component in ("Generator", "StorageUnit", "Store"):
        if len(names := arrays.assets(component).index):
            power = arrays.result(component, "p", names) * arrays.static(component, "sign", names)
            zone = zones.of(arrays, component, names)
            injections.append(_Injections(component, names, zone, power))
    injections += _link_injections(arrays, zones)
    return tuple(
        _with_exchange(_stack(arrays, injections, zone), loads[:, zone])
        for zone in range(len(zones))
    )


def reserve_stacks(solved: Solved, product: Product) -> tuple[Stack, ...]:
    """For each zone, the providers that hold this product."""
    arrays, attribute = solved.arrays, result_name(product, solved.products)
    injections = []
    for group in solved.groups_for(product.direction):
        held = arrays.result(group.component, attribute, group.names)
        injections.append(_Injections(group.component, group.names, group.zone, held))
    return tuple(_stack(arrays, injections, zone) for zone in range(len(solved.zones)))


def _link_injections(arrays: NetworkArrays, zones: Zones) -> list[_Injections]:
    """The power at each port of the Links.

    A Link from one bus of a zone to another brings that zone only losses, so it is left out there.
    """
    names = arrays.assets("Link").index
    if names.empty:
        return []
    zone_at = {port: zones.of(arrays, "Link", names, port) for port in arrays.ports("Link")}
    is_internal = zone_at["bus0"] == zone_at["bus1"]
    injections = []
    for port, zone in zone_at.items():
        counted_in = np.where(is_internal & (zone == zone_at["bus0"]), _NO_ZONE, zone)
        power = -arrays.result("Link", port.replace("bus", "p"), names)
        injections.append(_Injections("Link", names, counted_in, power))
    return injections


def _stack(arrays: NetworkArrays, injections: list[_Injections], zone: int) -> Stack:
    """A layer for each asset that runs, or for each carrier if those are named or assets many."""
    assets, columns = [], [np.empty((arrays.rows, 0))]
    for group in injections:
        inside = np.flatnonzero(group.zone == zone)
        running = inside[np.abs(group.power[:, inside]).max(axis=0) > _IDLE]
        carriers = arrays.labels(group.component, "carrier")[group.names[running]]
        assets += [Layer("asset", name, group.component, c) for name, c in carriers.items()]
        columns.append(group.power[:, running])
    power = np.hstack(columns)

    by_carrier = [carrier_layer(asset) for asset in assets]
    keeps_assets = len(set(assets)) <= MOST_LAYERS or len(set(by_carrier)) == 1
    keeps_assets &= not goes_by_carriers(arrays)
    layers, positions = _ranked(assets if keeps_assets else by_carrier, np.abs(power).sum(axis=0))
    is_member = (positions[:, None] == np.arange(len(layers))).astype(float)
    above = np.maximum(power, 0) @ is_member
    below = np.minimum(power, 0, out=power) @ is_member  # in place, since `power` can be large
    return Stack(layers, above, below)


def carrier_layer(asset: Layer) -> Layer:
    if asset.carrier:
        return Layer("carrier", asset.carrier, carrier=asset.carrier)
    return Layer("component", asset.component)


def _ranked(owners: list[Layer], sizes: np.ndarray) -> tuple[tuple[Layer, ...], np.ndarray]:
    """The distinct layers from large to small, and the position of each owner among them.

    Beyond `MOST_LAYERS`, the smallest are joined into one.
    """
    totals: dict[Layer, float] = defaultdict(float)
    for layer, size in zip(owners, sizes, strict=True):
        totals[layer] += size
    layers = sorted(totals, key=totals.__getitem__, reverse=True)
    rank = {layer: position for position, layer in enumerate(layers)}
    positions = np.array([rank[layer] for layer in owners], dtype=int)
    if len(layers) <= MOST_LAYERS:
        return tuple(layers), positions
    kept = MOST_LAYERS - 1
    others = Layer("others", f"{len(layers) - kept} others")
    return (*layers[:kept], others), np.minimum(positions, kept)


def _with_exchange(stack: Stack, load: np.ndarray) -> Stack:
    """Add a layer for the rest of the load: what lines bring from other zones, less losses."""
    rest = load - (stack.above + stack.below).sum(axis=1)
    if np.abs(rest).max() <= _IDLE + _INVISIBLE_SHARE * np.abs(load).max():
        return stack
    return Stack(
        (*stack.layers, Layer("exchange", "exchange and losses")),
        np.column_stack([stack.above, np.maximum(rest, 0)]),
        np.column_stack([stack.below, np.minimum(rest, 0)]),
    )

"""Each zone's dispatch and reserve, summed into few enough layers to keep and to plot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.zones import Zones, link_ports
from pypsa_chance.sizing.product import Product, result_name

MOST_LAYERS = 12
_TOLERANCE = 1e-7  # MW


@dataclass(frozen=True)
class Stack:
    """MW as (rows, layers). One asset's charging does not cancel another's discharge."""

    labels: tuple[str, ...]
    above: np.ndarray
    below: np.ndarray


@dataclass(frozen=True)
class _Flows:
    """MW that assets of one component bring to their zones, as (rows, assets)."""

    component: str
    names: pd.Index
    zone: np.ndarray
    power: np.ndarray


def zone_loads(arrays: NetworkArrays, zones: Zones) -> np.ndarray:
    """MW as (rows, zones)."""
    names = arrays.assets("Load").index
    taken = -arrays.result("Load", "p_set", names) * arrays.static("Load", "sign", names)
    return zones.total(taken * arrays.active("Load", names), zones.of(arrays, "Load", names))


def dispatch_stacks(arrays: NetworkArrays, zones: Zones, loads: np.ndarray) -> tuple[Stack, ...]:
    """For each zone, what meets its load."""
    flows = []
    for component in ("Generator", "StorageUnit", "Store"):
        if len(names := arrays.assets(component).index):
            power = arrays.result(component, "p", names) * arrays.static(component, "sign", names)
            flows.append(_Flows(component, names, zones.of(arrays, component, names), power))
    flows += _link_flows(arrays, zones)
    return tuple(_balanced(_stack(arrays, flows, z), loads[:, z]) for z in range(len(zones)))


def reserve_stacks(solved: Solved, product: Product) -> tuple[Stack, ...]:
    """For each zone, who holds this product."""
    arrays, result = solved.arrays, result_name(product, solved.products)
    flows = [
        _Flows(f.component, f.names, f.zone, arrays.result(f.component, result, f.names))
        for f in solved.groups_for(product.direction)
    ]
    return tuple(_stack(arrays, flows, z) for z in range(len(solved.zones)))


def _link_flows(arrays: NetworkArrays, zones: Zones) -> list[_Flows]:
    """Links that cross a zone's border. Those within it bring only losses."""
    names = arrays.assets("Link").index
    if names.empty:
        return []
    zone_at = {port: zones.of(arrays, "Link", names, port) for port in link_ports(arrays)}
    within = zone_at["bus0"] == zone_at["bus1"]
    return [
        _Flows(
            "Link",
            names,
            np.where(within & (zone == zone_at["bus0"]), -1, zone),
            -arrays.result("Link", port.replace("bus", "p"), names),
        )
        for port, zone in zone_at.items()
    ]


def _stack(arrays: NetworkArrays, flows: list[_Flows], zone: int) -> Stack:
    names, carriers, parts = [], [], [np.empty((arrays.rows, 0))]
    for flow in flows:
        inside = np.flatnonzero(flow.zone == zone)
        used = inside[np.abs(flow.power[:, inside]).max(axis=0) > _TOLERANCE]
        names += list(flow.names[used])
        carrier = arrays.labels(flow.component, "carrier")[flow.names[used]]
        carriers += [label or flow.component for label in carrier]
        parts.append(flow.power[:, used])
    power = np.hstack(parts)
    by_asset = len(names) <= MOST_LAYERS or len(set(carriers)) == 1
    codes, labels = _layers(names if by_asset else carriers, np.abs(power).sum(axis=0))
    member = (codes[:, None] == np.arange(len(labels))).astype(float)
    above = np.maximum(power, 0) @ member
    return Stack(labels, above, np.minimum(power, 0, out=power) @ member)


def _layers(labels: list[str], size: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The layer of each asset, the largest layer first and the smallest ones joined."""
    ranked = pd.Series(size, labels).groupby(level=0).sum().sort_values(ascending=False).index
    codes = ranked.get_indexer(labels)
    if len(ranked) <= MOST_LAYERS:
        return codes, tuple(ranked)
    kept = MOST_LAYERS - 1
    return np.minimum(codes, kept), (*ranked[:kept], f"{len(ranked) - kept} others")


def _balanced(stack: Stack, load: np.ndarray) -> Stack:
    """With a layer for what lines bring from other zones, or lose."""
    rest = load - (stack.above + stack.below).sum(axis=1)
    if np.abs(rest).max() <= _TOLERANCE + 1e-4 * np.abs(load).max():
        return stack
    return Stack(
        (*stack.labels, "exchange and losses"),
        np.column_stack([stack.above, np.maximum(rest, 0)]),
        np.column_stack([stack.below, np.minimum(rest, 0)]),
    )

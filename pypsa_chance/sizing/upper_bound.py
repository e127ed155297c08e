"""A quick upper bound on the reserve that a zone can hold, and the message for missing it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.errors import power
from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.internals import piecewise_curves
from pypsa_chance.network.kinds.ports import port_gain
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product

_NAMED = 5
_ROUNDING = 1e-9  # in MW, or of a probability


def most_reserve(
    arrays: NetworkArrays, zones: Zones, groups: Sequence[ProviderGroup], direction: str
) -> np.ndarray:
    """The reserve in MW, as (rows, zones), that no schedule can exceed."""
    offered = np.zeros((arrays.rows, len(zones)))
    for group in groups:
        low, high = _injection_range(arrays, group.component, group.names, group.gain)
        offered += zones.total(np.minimum(high - low, group.cap), group.zone)
    return np.minimum(offered, np.maximum(_balance_margin(arrays, zones, direction), 0))


def shortfall_message(
    product: Product, net_load: NetLoad, needed: np.ndarray, possible: np.ndarray, short: np.ndarray
) -> str:
    """Name the snapshots that miss their requirement, the worst first, and what they can reach."""
    arrays, zones = net_load.arrays, net_load.zones
    cells = np.argwhere(short)[np.argsort(-(needed - possible)[short], kind="stable")]
    lines = []
    for row, z in cells[:_NAMED]:
        in_zone = f" in zone {zones.names[z]!r}" if len(zones) > 1 else ""
        amounts = f"{power(needed[row, z])} needed, {power(possible[row, z])} possible"
        lines.append(f"  {arrays.row_label(row)}{in_zone}: {amounts}")
    if len(cells) > _NAMED:
        lines.append(f"  and {len(cells) - _NAMED} more")
    advice = "Declare more providers, ask for less, or set a `shortfall_cost`."
    if product.confidence is not None and net_load.is_settled:
        misses = [
            error_distribution(net_load.sources(z, product.direction).take(np.flatnonzero(rows)))
            .survival(possible[rows, z] + _ROUNDING)
            .max()
            for z, rows in enumerate(short.T)
            if rows.any()
        ]
        advice = f"The highest confidence within reach is {rounded_down(1 - max(misses))}. {advice}"
    return "\n".join([f"The {product.description} cannot be held:", *lines, advice])


def rounded_down(confidence: float) -> float:
    """To three decimals, or to as many as give the risk two significant digits."""
    digits = max(3, int(-np.log10(max(1 - confidence, _ROUNDING))) + 2)
    return float(np.floor(confidence * 10**digits) / 10**digits)


def _balance_margin(arrays: NetworkArrays, zones: Zones, direction: str) -> np.ndarray:
    """How far everything in a zone could move its supply beyond the load."""
    loads = arrays.assets("Load").index
    load = arrays.result("Load", "p_set", loads) * arrays.static("Load", "sign", loads)
    margin = zones.total(load * arrays.active("Load", loads), zones.of(arrays, "Load", loads))
    ports = [(c, "bus") for c in ("Generator", "StorageUnit")]
    for component, port in ports + [("Link", port) for port in arrays.ports("Link")]:
        names = arrays.assets(component).index
        names = names[zones.of(arrays, component, names, port) >= 0]
        if names.empty:
            continue
        if component == "Link":
            gain = port_gain(arrays, names, port)
        else:
            gain = arrays.static(component, "sign", names)
        least, most = _injection_range(arrays, component, names, gain)
        extreme = most if direction == "up" else least
        margin += zones.total(extreme, zones.of(arrays, component, names, port))
    margin = margin if direction == "up" else -margin
    return np.where(_has_other_supply(arrays, zones, direction), np.inf, margin)


def _has_other_supply(arrays: NetworkArrays, zones: Zones, direction: str) -> np.ndarray:
    """The zones whose balance the margin does not bound.

    These have Stores, Processes or lines to elsewhere. Downward any line counts, since its losses
    could take up a surplus.
    """
    touched = [zones.of(arrays, "Store", arrays.assets("Store").index)]
    for component in ("Line", "Transformer"):
        names = arrays.assets(component).index
        start, end = (zones.of(arrays, component, names, port) for port in ("bus0", "bus1"))
        open_ended = (start != end) | (direction == "down")
        touched += [start[open_ended], end[open_ended]]
    curves = piecewise_curves(arrays.n, "Link")
    delays = [arrays.assets("Link")[name].any() for name in arrays.attributes("Link", "delay")]
    unbounded = len(arrays.assets("Process")) or any(delays) or curves
    return np.isin(np.arange(len(zones)), np.concatenate(touched)) | bool(unbounded)


def _injection_range(
    arrays: NetworkArrays, component: str, names: pd.Index, gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each asset could inject. Zero is always inside."""
    capacity = arrays.capacity(component, names, "max")
    # A modular unit's output is limited by its number of modules, which `p_nom` may not give.
    capacity = np.where(arrays.static(component, "p_nom_mod", names) > 0, np.inf, capacity)
    ends = [
        per_unit_times(gain * arrays.result(component, f"p_{end}_pu", names), capacity)
        for end in ("min", "max")
    ]
    active = arrays.active(component, names)
    return (
        np.where(active, np.minimum(np.minimum(*ends), 0), 0),
        np.where(active, np.maximum(np.maximum(*ends), 0), 0),
    )

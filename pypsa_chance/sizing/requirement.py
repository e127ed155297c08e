"""The MW that each zone must hold in each snapshot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.uncertainty import UNCERTAIN
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.parameters import Parameter
from pypsa_chance.network.schedule.stamp import has_built
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product

_VALUES_AT_ONCE = 1_000_000


def requirement(
    n: Network,
    confidence: Parameter,
    direction: str = "up",
    *,
    step: float | None = None,
    convention: str = "safe",
) -> pd.Series:
    """The reserve in MW, by snapshot, that covers the net-load error with this probability.

    Builds no model. Further index levels appear only with several zones or scenarios, or both
    directions. Extendable generators count at their `p_nom_opt`, so they need a solved network.
    """
    if confidence is None:
        raise ChanceError("`confidence` must be a probability such as 0.95, not None.")
    products = Product(confidence, direction, step=step, convention=convention).products()
    arrays = NetworkArrays(n)
    assets = sum(len(arrays.assets(component)) for component in UNCERTAIN)
    size = max(_VALUES_AT_ONCE // max(assets * arrays.scenario_count, 1), 1)
    amounts = []
    with each_warning_once():
        zones = read_zones(arrays)
        for start in range(0, len(arrays.snapshots), size):
            part = NetworkArrays(n, arrays.snapshots[start : start + size])
            net_load = NetLoad(part, zones, built_capacities(part) if has_built(part) else None)
            amounts.append([part.by_scenario(least_reserve(p, net_load)) for p in products])
    # From (product, scenario, snapshot, zone) to the order of the index.
    values = np.concatenate(amounts, axis=2).transpose(0, 3, 1, 2).ravel()
    index = arrays.index(product=[product.key for product in products], zone=zones.names)
    return pd.Series(values, index=index, name="requirement")


def least_reserve(product: Product, net_load: NetLoad) -> np.ndarray:
    """What each snapshot needs by itself, as (rows, zones): its quantile, or the floor."""
    arrays, zones = net_load.arrays, net_load.zones
    require_uncertainty(product, net_load)
    amount = floor_of(product, arrays, zones)
    confidence = least_confidence(product, arrays, zones)
    if confidence is None:
        return amount
    found = [net_load.quantile(z, product, confidence[:, z]) for z in range(len(zones))]
    return np.maximum(amount, np.stack(found, axis=1))


def least_confidence(product: Product, arrays: NetworkArrays, zones: Zones) -> np.ndarray | None:
    """The probability with which each snapshot by itself must be covered, if there is one."""
    confidence = None
    if product.confidence is not None:
        confidence = product.resolve("confidence", arrays, zones)
    for limit in {"max_shortfall_hours", "max_unserved_energy"}.intersection(product.criteria):
        if (never := product.resolve(limit, arrays, zones) == 0).any():
            confidence = np.where(never, 1.0, 1e-12 if confidence is None else confidence)
    return confidence


def floor_of(product: Product, arrays: NetworkArrays, zones: Zones) -> np.ndarray:
    if product.floor is None:
        return np.zeros((arrays.rows, len(zones)))
    return product.resolve("floor", arrays, zones)


def require_uncertainty(product: Product, net_load: NetLoad) -> None:
    if product.uses_probability and not net_load.is_declared:
        raise ChanceError(
            "No uncertainty is declared on this network, so there is nothing to size reserve "
            "from. Call set_uncertainty, set_outages or set_history first."
        )
    if not len(net_load.zones):
        raise ChanceError("No provider is declared on this network. Call set_providers first.")


def built_capacities(arrays: NetworkArrays) -> pd.Series:
    names = arrays.assets("Generator").index
    return pd.Series(np.maximum(arrays.capacity("Generator", names)[0], 0.0), index=names)

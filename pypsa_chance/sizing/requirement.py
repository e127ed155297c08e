"""The MW that each zone must hold in each snapshot."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.uncertainty import UNCERTAIN, declared_uncertainty
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.parameters import Parameter
from pypsa_chance.network.schedule.stamp import has_built
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sources.independence import warn_of_independent_plants

# Stands for no demand on a snapshot's own confidence, where a quantile must still exist.
ANY_CONFIDENCE = 1e-12
_VALUES_AT_ONCE = 1_000_000


def requirement(
    n: Network,
    confidence: Parameter,
    direction: str = "up",
    *,
    step: float | None = None,
    convention: str = "safe",
) -> pd.Series:
    """Work out the reserve that covers the net-load error with a given probability.

    This builds no model. Extendable generators count at their `p_nom_opt`, so they need a solved
    network. Every unit with an outage rate counts, whether a schedule runs it or not.

    Parameters
    ----------
    n : pypsa.Network
        A network with declared uncertainty.
    confidence : float or dict or pandas.Series or pandas.DataFrame
        The probability, above 0 and at most 1: one number, or by zone, by snapshot or both.
    direction : str, default "up"
        "up", "down" or "both".
    step : float, optional
        The MW between levels, to whose multiples the result is rounded up. By default it is exact
        to 1 % of the error's standard deviation.
    convention : str, default "safe"
        "paper" rounds as the paper does, which needs a `step` and may cover less than asked.

    Returns
    -------
    pandas.Series
        MW by snapshot. Further index levels appear only with several zones or scenarios, or with
        both directions.

    Raises
    ------
    ChanceError
        If nothing is declared uncertain, an uncertain generator is not yet built, or the confidence
        is beyond what an unbounded error or a short history allows.

    Notes
    -----
    The result is the least R >= 0 with P(E <= R) >= confidence, where E is the error of load less
    generation. This is equation 26 of Li et al., arXiv 1808.05691.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> round(pc.requirement(n, 0.99).item(), 2)
    23.26
    """
    if confidence is None:
        raise ChanceError("`confidence` must be a probability such as 0.95, not None.")
    products = Product(confidence, direction, step=step, convention=convention).products()
    arrays = NetworkArrays(n)
    assets = sum(len(arrays.assets(component)) for component in UNCERTAIN)
    size = max(_VALUES_AT_ONCE // max(assets * arrays.scenario_count, 1), 1)
    amounts = []
    with each_warning_once():
        declared = declared_uncertainty(arrays)
        zones = read_zones(arrays, declared)
        is_built = has_built(arrays)
        for start in range(0, len(arrays.snapshots), size):
            part = NetworkArrays(n, arrays.snapshots[start : start + size])
            net_load = NetLoad(part, zones, declared)
            net_load = net_load.as_built() if is_built else net_load
            amounts.append([part.by_scenario(least_reserve(p, net_load)) for p in products])
            warn_of_independent_plants(net_load, products)
    # From (product, scenario, snapshot, zone) to the order of the index.
    values = np.concatenate(amounts, axis=2).transpose(0, 3, 1, 2).ravel()
    index = arrays.index(product=[product.key for product in products], zone=zones.names)
    return pd.Series(values, index=index, name="requirement")


def least_reserve(product: Product, net_load: NetLoad, *, skip_open: bool = False) -> np.ndarray:
    """What each snapshot needs by itself, as (rows, zones): its quantile, or the floor.

    With `skip_open`, a zone whose error depends on what is built needs only its floor.
    """
    arrays, zones = net_load.arrays, net_load.zones
    require_uncertainty(product, net_load)
    amount = floor_of(product, arrays, zones).copy()
    confidence = least_confidence(product, arrays, zones)
    if confidence is None:
        return amount
    for z in np.flatnonzero(~(net_load.is_open & skip_open)).tolist():
        amount[:, z] = np.maximum(amount[:, z], net_load.quantile(z, product, confidence[:, z]))
    return amount


def least_confidence(product: Product, arrays: NetworkArrays, zones: Zones) -> np.ndarray | None:
    """The probability with which each snapshot by itself must be covered, if there is one."""
    confidence = None
    if product.confidence is not None:
        confidence = product.resolve("confidence", arrays, zones)
    # A limit of zero leaves no risk to trade: every snapshot must be covered for certain.
    for limit in {"max_shortfall_hours", "max_unserved_energy"}.intersection(product.criteria):
        if (never := product.resolve(limit, arrays, zones) == 0).any():
            confidence = np.where(never, 1.0, ANY_CONFIDENCE if confidence is None else confidence)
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

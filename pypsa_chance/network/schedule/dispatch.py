"""The solved values of PyPSA's variables, read from the network's tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays


def solved(arrays: NetworkArrays, component: str, variable: str, names: pd.Index) -> np.ndarray:
    """One of PyPSA's variables, by its name in the model."""
    is_link_flow = component == "Link" and variable == "p"
    values = arrays.result(component, "p0" if is_link_flow else variable, names)
    if variable == "spill":
        # Without inflow there is no variable, and PyPSA keeps the spill of an earlier solve.
        values = np.minimum(values, np.maximum(arrays.result(component, "inflow", names), 0))
    return values


def dispatch_variables(component: str) -> dict[str, int]:
    """The variables whose signed sum is an asset's output, or a Link's flow."""
    return {"p_dispatch": 1, "p_store": -1} if component == "StorageUnit" else {"p": 1}


def dispatch(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    """The solved output, or a Link's flow."""
    parts = dispatch_variables(component).items()
    return np.sum([sign * solved(arrays, component, name, names) for name, sign in parts], axis=0)

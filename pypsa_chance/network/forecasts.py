"""What the network schedules for an uncertain load or generator."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import NetworkArrays, per_unit_times


def scheduled(
    arrays: NetworkArrays, component: str, names: pd.Index, capacity: np.ndarray | None
) -> np.ndarray:
    """The forecast in MW: `p_set` if given, or else a generator's `p_max_pu` times `capacity`."""
    forecast = arrays.values(component, "p_set", names)
    attribute = "p_set"
    if capacity is not None:
        available = per_unit_times(arrays.values(component, "p_max_pu", names), capacity)
        forecast = np.where(np.isnan(forecast), available, forecast)
        attribute = "p_max_pu * p_nom"
    active = arrays.active(component, names)
    unknown = active & ~np.isfinite(forecast)
    if unknown.any():
        raise ChanceError(
            f"{arrays.locator(component, names)(unknown)} is uncertain, but its {attribute} is "
            f"{forecast[unknown][0]}. Give it a finite value."
        )
    return np.where(active, forecast, 0.0)


def open_capacity(arrays: NetworkArrays, names: pd.Index) -> np.ndarray:
    """Which generators have a capacity that the solver will choose."""
    return np.isnan(settled_capacity(arrays, names)[0])


def settled_capacity(arrays: NetworkArrays, names: pd.Index) -> np.ndarray:
    """Generators' capacity in MW where it is known before the solve; NaN elsewhere."""
    lowest = arrays.capacity("Generator", names, "min")
    highest = arrays.capacity("Generator", names, "max")
    pinned = arrays.static("Generator", "p_nom_set", names)
    pinned = np.where(arrays.extendable("Generator", names), pinned, np.nan)
    return np.where(lowest == highest, lowest, pinned)

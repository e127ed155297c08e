"""What the network schedules for an uncertain load or generator."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import Tables, per_unit_times


def scheduled(
    tables: Tables, component: str, names: pd.Index, capacity: np.ndarray | None
) -> np.ndarray:
    """MW: `p_set` where it is given, and else a generator's `p_max_pu` times its capacity."""
    forecast = tables.values(component, "p_set", names)
    attribute = "p_set"
    if capacity is not None:
        available = per_unit_times(tables.values(component, "p_max_pu", names), capacity)
        forecast = np.where(np.isnan(forecast), available, forecast)
        attribute = "p_max_pu * p_nom"
    active = tables.active(component, names)
    unknown = active & ~np.isfinite(forecast)
    if unknown.any():
        raise ChanceError(
            f"{tables.locator(component, names)(unknown)} is uncertain, but its {attribute} is "
            f"{forecast[unknown][0]}. Give it a finite value."
        )
    return np.where(active, forecast, 0.0)


def open_capacity(tables: Tables, names: pd.Index) -> np.ndarray:
    """Which generators have a capacity that the solver will choose."""
    return np.isnan(settled_capacity(tables, names)[0])


def settled_capacity(tables: Tables, names: pd.Index) -> np.ndarray:
    """Generators' capacity in MW where it is known before the solve; NaN elsewhere."""
    lowest = tables.capacity("Generator", names, "min")
    highest = tables.capacity("Generator", names, "max")
    pinned = tables.static("Generator", "p_nom_set", names)
    pinned = np.where(tables.extendable("Generator", names), pinned, np.nan)
    return np.where(lowest == highest, lowest, pinned)

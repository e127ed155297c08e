"""What the network schedules for an uncertain load or generator."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import NetworkArrays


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


def open_capacity(
    arrays: NetworkArrays, names: pd.Index, component: str = "Generator"
) -> np.ndarray:
    """Which plants have a capacity that the solver will choose."""
    return np.isnan(settled_capacity(arrays, names, component)[0])


def settled_capacity(
    arrays: NetworkArrays, names: pd.Index, component: str = "Generator"
) -> np.ndarray:
    """Plants' capacity in MW where it is known before the solve; NaN elsewhere."""
    lowest = arrays.capacity(component, names, "min")
    highest = arrays.capacity(component, names, "max")
    pinned = arrays.static(component, "p_nom_set", names)
    pinned = np.where(arrays.extendable(component, names), pinned, np.nan)
    return np.where(lowest == highest, lowest, pinned)


def plant_components(arrays: NetworkArrays, plants: pd.Index) -> dict[str, np.ndarray]:
    """Which of these plants are Generators and which are Links. A shared name is a Generator's."""
    is_generator = plants.isin(arrays.assets("Generator").index)
    return {"Generator": is_generator, "Link": ~is_generator}


def plant_capacity(arrays: NetworkArrays, plants: pd.Index, column: str = "opt") -> np.ndarray:
    """The `p_nom_opt`, `p_nom_min` or `p_nom_max` of each extendable plant; with "", `p_nom`."""
    capacity = np.zeros(len(plants))
    for component, is_own in plant_components(arrays, plants).items():
        attribute = f"p_nom_{column}".rstrip("_")
        capacity[is_own] = arrays.static(component, attribute, plants[is_own])[0]
    return capacity


def plants_named(arrays: NetworkArrays, plants: pd.Index) -> str:
    """For a message."""
    components = plant_components(arrays, plants).items()
    return " and ".join(f"{c} {listing(plants[own])}" for c, own in components if own.any())

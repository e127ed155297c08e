"""Correlation that falls with the distance between buses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.locations import host_buses
from pypsa_chance.probability.distributions.base import is_number

_HALF_THE_EQUATOR = 20_015  # km


def distance_entry(correlation: Any, length: Any) -> dict[str, float]:
    """What is stored: two numbers, however many assets there are."""
    if not (is_number(length) and 0 < length < np.inf):
        raise ChanceError(f"`length` must be one positive number of km, not {length!r}.")
    correlation = 1.0 if correlation is None else correlation
    if not (is_number(correlation) and 0 <= correlation <= 1):
        given = "a matrix" if isinstance(correlation, pd.DataFrame) else repr(correlation)
        raise ChanceError(
            "With `length`, the correlation is that of two assets in the same place. It must be "
            f"one number from 0 to 1, not {given}."
        )
    return {"correlation": float(correlation), "length": float(length)}


def coordinates(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    """The longitude and latitude (assets, 2) of these assets' buses, in degrees."""
    buses = pd.Index(arrays.labels(component, "bus")[names])
    places = arrays.assets("Bus")[["x", "y"]]
    hosts = host_buses(arrays, places.isna().any(axis=1) | (places == 0).all(axis=1))
    x, y = places.reindex(hosts.reindex(buses)).to_numpy(dtype=float).T
    for is_wrong, fault in (
        (np.isnan(x + y) | ((x == 0) & (y == 0)), "has no coordinates"),
        ((np.abs(x) > 360) | (np.abs(y) > 90), "has coordinates that are not in degrees"),
    ):
        if is_wrong.any():
            raise ChanceError(
                f"Bus {listing(buses[is_wrong].unique())} {fault}, so the correlation of "
                f"{component} {listing(names[is_wrong])} cannot fall with distance. Set the bus's "
                "`x` to its longitude and `y` to its latitude."
            )
    return np.column_stack([x, y])


def distance_matrix(places: np.ndarray, entry: Mapping[str, float]) -> np.ndarray:
    """The correlations. An exponential of great-circle distances is always a valid matrix."""
    from pypsa.geo import haversine

    # Rounding can leave no number for places on opposite sides of the earth.
    with np.errstate(invalid="ignore"):
        distance = np.nan_to_num(haversine(places, places), nan=_HALF_THE_EQUATOR)
    matrix = entry["correlation"] * np.exp(-distance / entry["length"])
    np.fill_diagonal(matrix, 1.0)
    return matrix

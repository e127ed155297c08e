"""The assets that an entry chooses by name, carrier and country."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, suggestion
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.locations import host_buses

SELECTORS = ("component", "names", "carriers", "all", "countries", "optional")


def selected(arrays: NetworkArrays, entry: dict[str, Any]) -> pd.Index:
    """The chosen names. Only an `optional` entry may name what the network lacks."""
    component, is_optional = entry["component"], entry.get("optional", False)
    carriers = arrays.labels(component, "carrier")
    named, wanted = entry.get("names", []), entry.get("carriers", [])
    if is_optional:
        named = [name for name in named if name in carriers.index]
    elif carriers.empty:
        raise ChanceError(f"The network has no {component}.")
    else:
        _require(wanted, carriers, f"No {component} has the carrier")
    takes_all = "names" not in entry and "carriers" not in entry
    names = [*named, *carriers.index[carriers.isin(wanted) | takes_all]]
    if not names:
        return pd.Index([], dtype=object)
    chosen = arrays.select(component, names)
    if "countries" not in entry:
        return chosen
    of_bus = bus_countries(arrays)
    if not is_optional:
        _require(entry["countries"], of_bus, "No bus has the `country`")
    inside = of_bus.index[of_bus.isin(entry["countries"])]
    at_ports = [arrays.labels(component, p)[chosen].isin(inside) for p in arrays.ports(component)]
    chosen = chosen[np.any(at_ports, axis=0)]
    if chosen.empty and not is_optional:
        raise ChanceError(f"No chosen {component} is in {listing(entry['countries'])}.")
    return chosen


def bus_countries(arrays: NetworkArrays) -> pd.Series:
    """Each bus's `country`, or else that of the bus in its `location`, as PyPSA-Eur writes it."""
    own = arrays.labels("Bus", "country")
    return host_buses(arrays, own == "").map(own)


def _require(wanted: Iterable[str], labels: pd.Series, complaint: str) -> None:
    for label in wanted:
        if not (labels == label).any():
            hint = suggestion(label, labels[labels != ""].unique())
            raise ChanceError(f"{complaint} {label!r}. {hint}")

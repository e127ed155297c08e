"""Vintages: the assets that a pathway makes of one plant, each named after its build year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import listing, warn
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import DISTRIBUTION, OUTAGE
from pypsa_chance.network.declare.uncertainty import WITH_OUTAGES


def plant_of(arrays: NetworkArrays, component: str) -> pd.Series:
    """By name, a label that a plant's vintages share, such as "wind-2030" and "wind-2040"."""
    names = arrays.assets(component).index
    years = np.nan_to_num(arrays.static(component, "build_year", names)[0]).astype(int)
    ports = [arrays.labels(component, port) for port in arrays.ports(component)]
    plants = [
        repr([component, name.removesuffix(str(year)).rstrip("-_ ") if year else name, *buses])
        for name, year, *buses in zip(map(str, names), years, *ports, strict=True)
    ]
    return pd.Series(plants, names, dtype=object)


def warn_of_unlike_vintages(arrays: NetworkArrays, groups: pd.DataFrame) -> None:
    """Warn where a declaration covers only some vintages of a plant.

    `groups` has the `component` and the `key` of each asset in a correlated group.
    """
    for component in WITH_OUTAGES:
        if not (arrays.assets(component)["build_year"] > 0).any():
            continue
        names = arrays.in_service(component)
        names = names[(arrays.capacity(component, names, "max") > 0).any(axis=0)]
        plants = plant_of(arrays, component)[names]
        keys = groups["key"][groups["component"] == component]
        for function, labels in (
            ("set_uncertainty or set_history", arrays.labels(component, DISTRIBUTION)[names] != ""),
            ("set_outages", pd.Series(arrays.flags(component, OUTAGE, names), names)),
            ("set_correlation", keys.reindex(names, fill_value="")),
        ):
            unlike = plants[labels.groupby(plants).transform("nunique") > 1]
            if len(unlike):
                first = unlike.index[unlike == unlike.iloc[0]].sort_values()
                more = f" So it is for {unlike.nunique() - 1} more." if unlike.nunique() > 1 else ""
                warn(
                    f"{component} {listing(first)} are vintages of one plant and are not declared "
                    f"alike, so the reserve may be too low.{more} Call {function} for all of them."
                )
                break

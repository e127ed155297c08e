"""A list of everything that is declared on a network."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare import providers, uncertainty
from pypsa_chance.network.declare.zones import ZONE
from pypsa_chance.network.meta import read_meta

_COLUMNS = ["component", "name", "role", "kind", "parameters"]


def declarations(n: Network) -> pd.DataFrame:
    """A row for each declaration on each asset: component, name, role, kind and parameters."""
    arrays = NetworkArrays(n)
    rows: list[tuple[str, ...]] = []

    def add(component: str, names: pd.Index, role: str, kind: str, prefix: str, *more: str) -> None:
        found = {
            attribute.removeprefix(prefix): arrays.values(component, attribute, names)
            for attribute in (arrays.attributes(component, prefix) if prefix else [])
        }
        for i, name in enumerate(names):
            given = [f"{key}={_span(v[:, i])}" for key, v in found.items() if _given(v[:, i])]
            rows.append((component, name, role, kind, ", ".join([*given, *more])))

    for found in uncertainty.declared_uncertainty(arrays):
        if found.key:
            settings = [f"{k}={_brief(v)}" for k, v in found.settings.items() if v is not None]
            prefix = "" if found.kind == uncertainty.HISTORY else uncertainty.FIELD
            add(found.component, found.names, "uncertainty", found.kind, prefix, *settings)
        failing = found.names[arrays.flags(found.component, uncertainty.OUTAGE, found.names)]
        add(found.component, failing, "uncertainty", "outage", uncertainty.OUTAGE + "_")
    meta = read_meta(arrays)
    for key, value in meta.get("correlations", {}).items():
        for component in uncertainty.UNCERTAIN:
            groups = arrays.labels(component, uncertainty.GROUP)
            text = "matrix" if isinstance(value, list) else f"{value:g}"
            add(component, groups.index[groups == key], "correlation", key, "", text)
    for component in providers.PROVIDERS:
        for way in providers.DIRECTIONS:
            names = providers.declared_providers(arrays, component, way)
            add(component, names, "provider", way, providers.column(way) + "_")
    choice, buses = meta.get("zones", {}), arrays.assets("Bus").index
    for number, zone in enumerate(choice.get("names", [])):
        add("Bus", buses[arrays.static("Bus", ZONE, buses)[0] == number], "zone", zone, "")
    if "column" in choice:
        rows.append(("Bus", "", "zone", "column", choice["column"]))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _given(values: np.ndarray) -> bool:
    return not np.isnan(values).all()


def _span(values: np.ndarray) -> str:
    low, high = np.nanmin(values), np.nanmax(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _brief(setting: object) -> str:
    long = isinstance(setting, list) and len(setting) > 5
    return f"{len(setting)} values" if long and isinstance(setting, list) else str(setting)

"""A list of everything that is declared on a network."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network import columns
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare import correlations, providers, uncertainty
from pypsa_chance.network.kinds.registry import PROVIDERS
from pypsa_chance.network.meta import read_meta

_COLUMNS = ["component", "name", "role", "kind", "parameters"]
_MOST_SHOWN = 5


def declarations(n: Network) -> pd.DataFrame:
    """List everything that is declared on a network.

    Parameters
    ----------
    n : pypsa.Network
        The network.

    Returns
    -------
    pandas.DataFrame
        A row for each declaration on each asset. The columns are `component`, `name`, `role`
        ("uncertainty", "correlation", "provider" or "zone"), `kind`, and `parameters` as text.

    Raises
    ------
    ChanceError
        If the tables refer to a declaration that `n.meta` has lost.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.declarations(n)
      component  name         role    kind parameters
    0      Load  town  uncertainty  normal     std=10
    """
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
            prefix = "" if found.kind == uncertainty.HISTORY else columns.FIELD
            add(found.component, found.names, "uncertainty", found.kind, prefix, *settings)
        failing = found.names[arrays.flags(found.component, columns.OUTAGE, found.names)]
        add(found.component, failing, "uncertainty", "outage", columns.OUTAGE + "_")
    for component, names, key, text in correlations.described_correlations(arrays):
        add(component, names, "correlation", key, "", text)
    for component in PROVIDERS:
        for way in columns.DIRECTIONS:
            names = providers.declared_providers(arrays, component, way)
            add(component, names, "provider", way, columns.provider_column(way) + "_")
    choice, buses = read_meta(arrays).get("zones", {}), arrays.assets("Bus").index
    for number, zone in enumerate(choice.get("names", [])):
        add("Bus", buses[arrays.static("Bus", columns.ZONE, buses)[0] == number], "zone", zone, "")
    if "column" in choice:
        rows.append(("Bus", "", "zone", "column", choice["column"]))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _given(values: np.ndarray) -> bool:
    return not np.isnan(values).all()


def _span(values: np.ndarray) -> str:
    low, high = np.nanmin(values), np.nanmax(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _brief(setting: object) -> str:
    if isinstance(setting, list) and len(setting) > _MOST_SHOWN:
        return f"{len(setting)} values"
    return str(setting)

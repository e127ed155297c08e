"""Declaring that forecast errors move together, and reading that back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.columns import DISTRIBUTION, GROUP, GROUP_POSITION
from pypsa_chance.network.declare.distance import coordinates, distance_entry, distance_matrix
from pypsa_chance.network.declare.uncertainty import (
    UNCERTAIN,
    check_component,
    drop_unused_entries,
    left_behind,
    stored_entries,
)
from pypsa_chance.network.declare.vintages import plant_of
from pypsa_chance.network.meta import entry_name, open_meta, repeat_entry

# What rounding may leave in a correlation matrix: in an entry, and in an eigenvalue.
_ENTRY_TOLERANCE, _EIGENVALUE_TOLERANCE = 1e-9, 1e-8


def set_correlation(
    n: Network,
    component: str | Mapping[str, Names],
    names: Names | None = None,
    correlation: float | pd.DataFrame | None = None,
    *,
    length: float | None = None,
) -> None:
    """Declare that the forecast errors of a group of assets move together.

    The errors, actual minus forecast, are joined by a Gaussian copula. An asset is in one group
    at most, and needs its distribution first.

    Parameters
    ----------
    n : pypsa.Network
        The network, in whose tables the declaration is stored.
    component : str or dict
        "Load" or "Generator". For a group of both, `{"Load": names, "Generator": names}`.
    names : str or list of str or pandas.Index, optional
        The assets, unless `component` gives them.
    correlation : float or pandas.DataFrame
        One number from -1 to 1 for every pair, or a matrix labelled by name on both axes.
        With `length` it is that of two assets in the same place, from 0 to 1, and 1 by default.
    length : float, optional
        Makes the correlation fall with the distance between the assets' buses, by the factor
        exp(-distance / length), in km. The buses' `x` and `y` are their longitude and latitude.

    Raises
    ------
    ChanceError
        If an asset has no distribution or is in another group, the matrix is incomplete or not
        positive semi-definite, or `length` is given and a bus has no coordinates.

    Examples
    --------
    Deviations of 3 and 4 MW add up to 5 MW if independent, and to 7 MW if fully correlated.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", ["east", "west"], bus="grid", p_set=100)
    >>> pc.set_uncertainty(n, "Load", ["east", "west"], pc.Normal(std={"east": 3, "west": 4}))
    >>> pc.set_correlation(n, "Load", ["east", "west"], 1.0)
    >>> round(pc.requirement(n, 0.95).item() / 1.645, 1)
    7.0
    """
    arrays = NetworkArrays(n)
    if isinstance(component, Mapping) == (names is not None) or (
        correlation is None and length is None
    ):
        raise ChanceError(
            "Call set_correlation(n, component, names, correlation), or "
            "set_correlation(n, {component: names, ...}, correlation=...). "
            "`length` may stand in for the correlation."
        )
    named = component if isinstance(component, Mapping) else {component: names}
    members = {}
    for kind, given in named.items():
        check_component(kind, UNCERTAIN, "A correlation")
        members[kind] = arrays.select(kind, given)
        _check_correlated(arrays, kind, members[kind])
    labels = pd.Index([name for chosen in members.values() for name in chosen])
    if len(labels) < 2:
        raise ChanceError("A correlation needs at least two assets.")
    value: Any
    if length is None:
        value = _correlation_value(correlation, labels)
    else:
        value = distance_entry(correlation, length)
        for kind, chosen in members.items():
            coordinates(arrays, kind, chosen)
    _refuse_to_split_group(arrays, members)
    meta = open_meta(arrays)
    key = entry_name("group", [value, {kind: list(chosen) for kind, chosen in members.items()}])
    meta.setdefault("correlations", {})[key] = value
    first = 0
    for kind, chosen in members.items():
        positions = np.tile(first + np.arange(len(chosen), dtype=float), arrays.scenario_count)
        arrays.write_static(kind, GROUP, chosen, key)
        repeat_entry(arrays, kind, GROUP, chosen, value)
        arrays.write_static(kind, GROUP_POSITION, chosen, positions)
        first += len(chosen)
    drop_unused_entries(arrays)


@dataclass(frozen=True)
class CorrelatedGroups:
    """`members` has each asset's `key` and `position`, by component and name."""

    members: pd.DataFrame
    values: dict[str, float | list[list[float]]]  # by key: a number, or a matrix by position

    def of(self, component: str, names: pd.Index) -> pd.DataFrame:
        """The rows of these assets. One that is in no group has the key ""."""
        own = self.members[self.members["component"] == component]
        return own.reindex(names).fillna({"key": ""})


def declared_correlations(arrays: NetworkArrays) -> CorrelatedGroups:
    """The groups. A vintage counts as a further member, in the place of its plant."""
    if not any(GROUP in arrays.assets(kind) for kind in UNCERTAIN):
        return CorrelatedGroups(pd.DataFrame(columns=["key", "component", "position"]), {})
    entries = stored_entries(arrays, "correlations", GROUP)
    members = _members(arrays, entries)
    members["key"] = members["key"].map(_joined_by_vintages(members, entries))
    values: dict[str, float | list[list[float]]] = {}
    for key, at in members.groupby("key").indices.items():
        entry = values[key] = entries[key]
        if isinstance(entry, float) and entry * (len(at) - 1) < -1 - _ENTRY_TOLERANCE:
            raise ChanceError(
                f"With its vintages, the group of {listing(members.index[at], 3)} is too large for "
                f"a correlation of {entry:g}. Call set_correlation again."
            )
        if isinstance(entry, dict):
            members.iloc[at, members.columns.get_loc("position")] = np.arange(len(at))
            values[key] = _by_distance(arrays, members.iloc[at], entry)
    return CorrelatedGroups(members, values)


def described_correlations(arrays: NetworkArrays) -> list[tuple[str, pd.Index, str, str]]:
    """Each group's component, assets, key, and correlation in words."""
    entries, found = stored_entries(arrays, "correlations", GROUP), []
    members = declared_correlations(arrays).members
    for (key, component), own in members.groupby(["key", "component"], sort=False):
        if isinstance(entry := entries[key], dict):
            text = f"{entry['correlation']:g}, length={entry['length']:g}"
        else:
            text = "matrix" if isinstance(entry, list) else f"{entry:g}"
        found.append((component, own.index, key, text))
    return found


def _members(arrays: NetworkArrays, entries: Mapping[str, Any]) -> pd.DataFrame:
    members = pd.concat(
        arrays.labels(kind, GROUP)
        .to_frame("key")
        .assign(
            component=kind,
            position=arrays.static(kind, GROUP_POSITION, arrays.assets(kind).index)[0],
            plant=plant_of(arrays, kind),
        )
        for kind in UNCERTAIN
    )
    members = members[members["key"] != ""].copy()
    is_copy = members.duplicated(["key", "position"])
    is_copy &= ~members.duplicated(["key", "position", "plant"]).to_numpy()
    for is_wrong, fault in (
        (~members["key"].isin(entries), "that n.meta does not describe, as after a merge"),
        (is_copy, "only because it is a copy of another asset"),
    ):
        if is_wrong.any():
            first = members[is_wrong].iloc[0]
            raise ChanceError(
                f"{first['component']} {first.name!r} is in a correlated group {fault}. Call "
                "remove_uncertainty for the group's assets, and declare them again."
            )
    return members


def _joined_by_vintages(members: pd.DataFrame, entries: Mapping[str, Any]) -> dict[str, str]:
    """For each key, that of its whole group. Each horizon declares a group for its own vintages.

    Groups are one if they have the same correlation and vintages of the same plants. In a matrix,
    those must have the same places too.
    """
    joined = {key: key for key in sorted(set(members["key"]))}
    shared = members[members["plant"].duplicated(keep=False).to_numpy()]
    pairs = shared.merge(shared, on="plant")
    pairs = pairs[pairs["key_x"] < pairs["key_y"]]
    for (one, other), own in pairs.groupby(["key_x", "key_y"]):
        fits = not isinstance(entries[one], list) or (own.position_x == own.position_y).all()
        if fits and entries[one] == entries[other]:
            old, new = joined[other], joined[one]
            joined = {key: new if root == old else root for key, root in joined.items()}
    return joined


def _by_distance(
    arrays: NetworkArrays, group: pd.DataFrame, entry: Mapping[str, float]
) -> list[list[float]]:
    """The matrix by position, from where the buses are today."""
    places = np.zeros((len(group), 2))
    for kind, own in group.groupby("component"):
        places[own["position"].to_numpy(dtype=int)] = coordinates(arrays, str(kind), own.index)
    return distance_matrix(places, entry).tolist()


def _refuse_to_split_group(arrays: NetworkArrays, members: Mapping[str, pd.Index]) -> None:
    if left := left_behind(arrays, GROUP, members, "group"):
        raise ChanceError(
            f"Some of these assets are already correlated with {listing(left)}, and an asset is "
            "in one group only. Give one matrix for all of them."
        )


def _check_correlated(arrays: NetworkArrays, component: str, names: pd.Index) -> None:
    keys = arrays.labels(component, DISTRIBUTION)[names]
    if (keys == "").any():
        raise ChanceError(
            f"{component} {listing(names[keys == ''])} has no forecast error to correlate. Call "
            "set_uncertainty first."
        )


def _correlation_value(correlation: Any, names: pd.Index) -> float | list[list[float]]:
    if not isinstance(correlation, pd.DataFrame):
        lowest = -1 / (len(names) - 1)
        if not (pd.api.types.is_number(correlation) and lowest <= correlation <= 1):
            raise ChanceError(
                f"One correlation for {len(names)} assets must be a number from {lowest:.3g} to "
                f"1, not {correlation!r}. A matrix must be a DataFrame labelled by name."
            )
        return float(correlation)
    frame = correlation.rename(index=str, columns=str)
    for labels in (names, frame.index, frame.columns):
        if labels.has_duplicates:
            raise ChanceError(
                f"{labels[labels.duplicated()][0]!r} stands twice among the assets or in the "
                "correlation matrix. Each needs a name of its own."
            )
    matrix = frame.reindex(index=names, columns=names).apply(pd.to_numeric, errors="coerce")
    values = matrix.to_numpy(dtype=float)
    for wrong, fault in (
        (np.isnan(values), "has no number"),
        (np.abs(values) > 1 + _ENTRY_TOLERANCE, "is outside -1 to 1"),
        (np.eye(len(names), dtype=bool) & (np.abs(values - 1) > _ENTRY_TOLERANCE), "is not 1"),
        (np.abs(values - values.T) > _ENTRY_TOLERANCE, "is not symmetric"),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise ChanceError(
                f"The correlation matrix {fault} at {names[row]!r}, {names[column]!r}."
            )
    if np.linalg.eigvalsh(values)[0] < -_EIGENVALUE_TOLERANCE:
        raise ChanceError(
            "The correlations contradict each other: the matrix is not positive semi-definite. "
            "Estimate all of them from the same rows of data, and do not round them."
        )
    return values.tolist()

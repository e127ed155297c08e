"""Declaring forecast errors, outages and correlations, and reading them back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, suggestion, warn
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.columns import (
    DISTRIBUTION,
    FIELD,
    GROUP,
    GROUP_POSITION,
    OF_HISTORY,
    OUTAGE,
    OUTAGE_RATE,
)
from pypsa_chance.network.meta import (
    entry_name,
    open_meta,
    read_meta,
    repeat_entry,
    repeated_entries,
)
from pypsa_chance.network.parameters import Parameter, require_values, spread
from pypsa_chance.probability.distributions.standard import KINDS, Distribution, Parametric

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

UNCERTAIN = ("Load", "Generator")
HISTORY = "history"
_OUTAGE_ALONE: dict[str, Any] = {"kind": "outage", "settings": {}, "fields": []}
# A deviation of twice the forecast is far more likely a percentage that was not divided by 100.
_IMPLAUSIBLE_RELATIVE_STD = 2.0
# What rounding may leave in a correlation matrix: in an entry, and in an eigenvalue.
_ENTRY_TOLERANCE, _EIGENVALUE_TOLERANCE = 1e-9, 1e-8


@dataclass(frozen=True)
class Declared:
    """Assets of one component that share a kind of distribution and its settings."""

    component: str
    names: pd.Index
    key: str  # "" for units that have an outage rate alone
    kind: str
    settings: dict[str, Any]
    fields: tuple[str, ...]

    @property
    def is_outage_alone(self) -> bool:
        return not self.key

    def read_fields(self, arrays: NetworkArrays) -> dict[str, np.ndarray]:
        return {
            field: stored_values(arrays, self.component, FIELD + field, self.names, field)
            for field in self.fields
        }


def set_uncertainty(
    n: Network, component: str, names: Names, distribution: Distribution | rv_frozen
) -> None:
    """Declare the forecast error of loads or generators, in place of any earlier one.

    The forecast is a load's `p_set`, and a generator's `p_set` or else `p_max_pu * p_nom`. Each
    asset has its own error, independent of the others unless `set_correlation` says otherwise.

    Parameters
    ----------
    n : pypsa.Network
        The network, in whose tables the declaration is stored.
    component : str
        "Load" or "Generator".
    names : str or list of str or pandas.Index
        The assets.
    distribution : Normal, Beta, WeibullWind, Empirical, Quantiles or scipy.stats distribution
        The distribution. One from SciPy is frozen, and describes actual minus forecast in MW.

    Raises
    ------
    ChanceError
        If a name is unknown, a parameter has a gap or is out of range, or the assets are only a
        part of one fitted history.

    Examples
    --------
    A load of 100 MW that deviates by 10 % needs 1.645 deviations at 95 %.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(relative_std=0.1))
    >>> round(pc.requirement(n, 0.95).item(), 2)
    16.45
    """
    arrays = NetworkArrays(n)
    check_component(component, UNCERTAIN, "Uncertainty")
    chosen = arrays.select(component, names)
    distribution = _as_distribution(distribution)
    settings = distribution.settings()
    if component == "Load" and distribution.needs_capacity(settings):
        raise ChanceError(
            f"This {type(distribution).__name__} is relative to a capacity, and Load "
            f"{chosen[0]!r} has none. Use Normal, or a distribution in MW."
        )
    locate = arrays.locator(component, chosen)
    fields = {
        field: spread(value, arrays, component, chosen, field)
        for field, value in distribution.fields().items()
    }
    for field, values in fields.items():
        require_values(np.isfinite(values), values, locate, field, "finite")
    distribution.check(settings, fields, locate)
    refuse_to_split_history(arrays, {component: chosen})
    if (wide := fields.get("relative_std", np.zeros(1)) >= _IMPLAUSIBLE_RELATIVE_STD).any():
        warn(f"`relative_std` is 200 % or more for {locate(wide)}. For 5 %, write 0.05.")
    entry = {"kind": distribution.kind, "settings": settings, "fields": sorted(fields)}
    write_distribution(arrays, component, chosen, entry, fields)


def set_outages(n: Network, component: str, names: Names, rate: Parameter) -> None:
    """Declare that generators can fail, each independently of the others.

    A failure takes away the unit's whole available capacity, and so its reserve too. A plant
    with `p_nom_mod` and no forecast error fails module by module.

    Parameters
    ----------
    n : pypsa.Network
        The network, in whose tables the declaration is stored.
    component : str
        "Generator".
    names : str or list of str or pandas.Index
        The units.
    rate : float or dict or pandas.Series or pandas.DataFrame
        The probability that a unit is out in a snapshot, from 0 to below 1: one number, or by
        name, by snapshot or both.

    Raises
    ------
    ChanceError
        If a name is unknown, or a rate is missing or out of range.

    Examples
    --------
    A unit that is out 2 % of the time must be covered at 99 %, and need not be at 95 %.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Generator", "coal", bus="grid", p_nom=300)
    >>> pc.set_outages(n, "Generator", "coal", 0.02)
    >>> [pc.requirement(n, confidence).item() for confidence in (0.95, 0.99)]
    [0.0, 300.0]
    """
    arrays = NetworkArrays(n)
    check_component(component, ("Generator",), "An outage rate")
    chosen = arrays.select(component, names)
    rates = spread(rate, arrays, component, chosen, "rate")
    locate = arrays.locator(component, chosen)
    require_values(
        (rates >= 0) & (rates < 1), rates, locate, "rate", "from 0 to below 1 (5 % is 0.05)"
    )
    open_meta(arrays)
    arrays.write_static(component, OUTAGE, chosen, 1.0)
    arrays.write(component, OUTAGE_RATE, chosen, rates)


def set_correlation(
    n: Network,
    component: str | Mapping[str, Names],
    names: Names | None = None,
    correlation: float | pd.DataFrame | None = None,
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

    Raises
    ------
    ChanceError
        If an asset has no distribution or is in another group, or the matrix is incomplete or not
        positive semi-definite.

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
    if isinstance(component, Mapping) == (names is not None) or correlation is None:
        raise ChanceError(
            "Call set_correlation(n, component, names, correlation), or "
            "set_correlation(n, {component: names, ...}, correlation=...)."
        )
    named = component if isinstance(component, Mapping) else {component: names}
    members = {}
    for kind, given in named.items():
        check_component(kind, UNCERTAIN, "A correlation")
        members[kind] = arrays.select(kind, given)
        _check_correlated(arrays, kind, members[kind])
    labels = pd.Index([name for chosen in members.values() for name in chosen])
    value = _correlation_value(correlation, labels)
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
    _drop_unused_entries(arrays)


def remove_uncertainty(
    n: Network, component: str | None = None, names: Names | None = None
) -> None:
    """Remove the distributions, history, outage rates and correlations of assets.

    Parameters
    ----------
    n : pypsa.Network
        The network.
    component : str, optional
        "Load" or "Generator". By default both.
    names : str or list of str or pandas.Index, optional
        The assets. By default all of the component.

    Raises
    ------
    ChanceError
        If a name is unknown, or the assets are only a part of one fitted history.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", ["east", "west"], bus="grid", p_set=100)
    >>> pc.set_uncertainty(n, "Load", ["east", "west"], pc.Normal(std=3))
    >>> pc.remove_uncertainty(n, "Load", "west")
    >>> pc.declarations(n)["name"].tolist()
    ['east']
    """
    arrays = NetworkArrays(n)
    chosen = removal_targets(arrays, component, names, UNCERTAIN)
    refuse_to_split_history(arrays, chosen)
    open_meta(arrays)
    for kind, assets in chosen.items():
        for attribute in arrays.attributes(kind, (DISTRIBUTION, FIELD, OF_HISTORY, OUTAGE, GROUP)):
            arrays.erase(kind, attribute, assets)
    _drop_unused_entries(arrays)


def declared_uncertainty(arrays: NetworkArrays) -> list[Declared]:
    """Every uncertain asset, in groups, in an order that does not depend on the network's."""
    entries = _entries(arrays, "distributions", DISTRIBUTION)
    found = []
    for component in UNCERTAIN:
        keys = arrays.labels(component, DISTRIBUTION).sort_index()
        keys = keys[(keys != "") | arrays.flags(component, OUTAGE, keys.index)]
        for key, names in keys.groupby(keys).groups.items():
            entry = entries.get(key) if key else _OUTAGE_ALONE
            if entry is None or entry["kind"] not in {*KINDS, HISTORY, "outage"}:
                raise ChanceError(
                    f"{component} {names[0]!r} refers to the distribution {key!r}, which n.meta "
                    "does not describe, as after a merge. Declare its uncertainty again."
                )
            kind, settings, fields = entry["kind"], entry["settings"], tuple(entry["fields"])
            found.append(Declared(component, names, key, kind, settings, fields))
    return found


def declared_correlations(arrays: NetworkArrays) -> dict[str, float | list[list[float]]]:
    """Each correlated group's number or matrix, by the key that its assets carry."""
    entries = _entries(arrays, "correlations", GROUP)
    members = pd.concat(
        arrays.labels(kind, GROUP)
        .to_frame("key")
        .assign(
            component=kind,
            position=arrays.static(kind, GROUP_POSITION, arrays.assets(kind).index)[0],
        )
        for kind in UNCERTAIN
    )
    members = members[members["key"] != ""]
    for is_wrong, fault in (
        (~members["key"].isin(entries), "that n.meta does not describe, as after a merge"),
        (members.duplicated(["key", "position"]), "only because it is a copy of another asset"),
    ):
        if is_wrong.any():
            first = members[is_wrong].iloc[0]
            raise ChanceError(
                f"{first['component']} {first.name!r} is in a correlated group {fault}. Call "
                "remove_uncertainty for the group's assets, and declare them again."
            )
    return {key: entries[key] for key in members["key"].unique()}


def _entries(arrays: NetworkArrays, section: str, column: str) -> dict[str, Any]:
    """A section of `n.meta`, with the entries that a merge has left only in the tables."""
    found: dict[str, Any] = {}
    for component in UNCERTAIN:
        repeated = repeated_entries(arrays, component, column)
        found |= dict(zip(arrays.labels(component, column)[repeated.index], repeated, strict=True))
    return found | read_meta(arrays).get(section, {})


def outage_rates(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray | None:
    failing = arrays.flags(component, OUTAGE, names)
    if not failing.any():
        return None
    rates = np.zeros((arrays.rows, len(names)))
    rates[:, failing] = stored_values(arrays, component, OUTAGE_RATE, names[failing], "outage rate")
    return rates


def stored_values(
    arrays: NetworkArrays, component: str, attribute: str, names: pd.Index, what: str
) -> np.ndarray:
    """A declared parameter. Snapshots that were added later leave gaps, which are an error."""
    values = arrays.values(component, attribute, names)
    if np.isnan(values).any():
        raise ChanceError(
            f"The declared `{what}` has no value for "
            f"{arrays.locator(component, names)(np.isnan(values))}. Declare it again for the "
            "network's present snapshots."
        )
    return values


def write_distribution(
    arrays: NetworkArrays,
    component: str,
    names: pd.Index,
    entry: dict[str, Any],
    fields: Mapping[str, np.ndarray],
) -> None:
    key = entry_name(entry["kind"], entry)
    open_meta(arrays).setdefault("distributions", {})[key] = entry
    for attribute in arrays.attributes(component, (FIELD, OF_HISTORY)):
        arrays.erase(component, attribute, names)
    arrays.write_static(component, DISTRIBUTION, names, key)
    repeat_entry(arrays, component, DISTRIBUTION, names, entry)
    for field, values in fields.items():
        arrays.write(component, FIELD + field, names, values)
    _drop_unused_entries(arrays)


def check_component(component: object, allowed: tuple[str, ...], subject: str) -> None:
    if not isinstance(component, str) or component not in allowed:
        hint = suggestion(component, allowed)
        if "Link" in allowed and isinstance(component, str) and component == "Store":
            hint = "Declare the Link that a Store feeds."
        raise ChanceError(
            f"{subject} can be declared on {' or '.join(allowed)}, not on {component!r}. {hint}"
        )


def removal_targets(
    arrays: NetworkArrays, component: str | None, names: Names | None, allowed: tuple[str, ...]
) -> dict[str, pd.Index]:
    if component is None:
        if names is not None:
            raise ChanceError("Give the `component` that these names belong to.")
        return {kind: arrays.assets(kind).index for kind in allowed}
    check_component(component, allowed, "This")
    everything = arrays.assets(component).index
    return {component: everything if names is None else arrays.select(component, names)}


def refuse_to_split_history(arrays: NetworkArrays, changed: Mapping[str, pd.Index]) -> None:
    """One fit describes the sum of its assets' errors, so it is replaced whole or not at all."""
    if left := _left_behind(arrays, DISTRIBUTION, changed, HISTORY):
        raise ChanceError(
            f"These assets share a fitted history with {listing(left)}, and the fit describes "
            "only their sum. Call remove_uncertainty(n), then declare again."
        )


def _refuse_to_split_group(arrays: NetworkArrays, members: Mapping[str, pd.Index]) -> None:
    if left := _left_behind(arrays, GROUP, members, "group"):
        raise ChanceError(
            f"Some of these assets are already correlated with {listing(left)}, and an asset is "
            "in one group only. Give one matrix for all of them."
        )


def _left_behind(
    arrays: NetworkArrays, column: str, changed: Mapping[str, pd.Index], prefix: str
) -> list[str]:
    """The assets outside `changed` that share an entry with one inside, if its key has `prefix`."""
    keys = {kind: arrays.labels(kind, column) for kind in UNCERTAIN}
    touched = {key for kind, names in changed.items() for key in keys[kind][names]}
    touched = {key for key in touched if key.startswith(prefix)}
    return [
        name
        for kind, labels in keys.items()
        for name in labels.index[labels.isin(touched)].difference(changed.get(kind, []))
    ]


def _as_distribution(distribution: Any) -> Distribution:
    if isinstance(distribution, Distribution):
        return distribution
    if type(distribution).__module__.startswith("scipy.stats"):
        return Parametric(distribution)
    raise ChanceError(
        f"{distribution!r} is not a distribution. Pass one such as Normal(relative_std=0.05), "
        "Beta(std_pu=0.08) or scipy.stats.t(4, scale=10)."
    )


def _check_correlated(arrays: NetworkArrays, component: str, names: pd.Index) -> None:
    keys = arrays.labels(component, DISTRIBUTION)[names]
    if (keys == "").any():
        raise ChanceError(
            f"{component} {listing(names[keys == ''])} has no forecast error to correlate. Call "
            "set_uncertainty first."
        )


def _correlation_value(correlation: Any, names: pd.Index) -> float | list[list[float]]:
    if len(names) < 2:
        raise ChanceError("A correlation needs at least two assets.")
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


def _drop_unused_entries(arrays: NetworkArrays) -> None:
    meta = read_meta(arrays)
    for section, column in (("distributions", DISTRIBUTION), ("correlations", GROUP)):
        used = {key for kind in UNCERTAIN for key in arrays.labels(kind, column).unique()}
        meta[section] = {key: v for key, v in meta.get(section, {}).items() if key in used}

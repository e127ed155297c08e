"""Declaring forecast errors, outages and correlations, and reading them back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, suggestion, warn
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.meta import entry_name, open_meta, read_meta
from pypsa_chance.network.parameters import Parameter, require_values, spread
from pypsa_chance.probability.distributions.standard import KINDS, Distribution, Parametric

UNCERTAIN = ("Load", "Generator")
DISTRIBUTION = "chance_distribution"
FIELD = "chance_error_"
OUTAGE = "chance_outage"
OUTAGE_RATE = "chance_outage_rate"
GROUP = "chance_correlation"
GROUP_POSITION = "chance_correlation_position"
HISTORY = "history"
_OUTAGE_ALONE: dict[str, Any] = {"kind": "outage", "settings": {}, "fields": []}


@dataclass(frozen=True)
class Declared:
    """Assets of one component that share a kind of distribution and its settings."""

    component: str
    names: pd.Index
    key: str  # "" for units that have an outage rate alone
    kind: str
    settings: dict[str, Any]
    fields: tuple[str, ...]

    def read_fields(self, arrays: NetworkArrays) -> dict[str, np.ndarray]:
        return {
            field: stored_values(arrays, self.component, FIELD + field, self.names, field)
            for field in self.fields
        }


def set_uncertainty(n: Network, component: str, names: Names, distribution: Any) -> None:
    """Declare the forecast error of loads or generators, in place of any earlier one.

    `distribution` is a `Normal`, `Beta`, `WeibullWind`, `Empirical` or `Quantiles`, or a frozen
    `scipy.stats` distribution of actual minus forecast in MW. Each asset has its own error,
    independent of the others unless `set_correlation` says otherwise.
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
    if (wide := fields.get("relative_std", np.zeros(1)) >= 2).any():
        warn(f"`relative_std` is 200 % or more for {locate(wide)}. For 5 %, write 0.05.")
    entry = {"kind": distribution.kind, "settings": settings, "fields": sorted(fields)}
    write_distribution(arrays, component, chosen, entry, fields)


def set_outages(n: Network, component: str, names: Names, rate: Parameter) -> None:
    """Declare that generators fail, each alone, with the probability `rate` in a snapshot.

    A failure takes away the unit's whole available capacity, and so its reserve too.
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

    `correlation` is one number for every pair, or a DataFrame labelled by name on both axes.
    It correlates actual minus forecast, as a Gaussian copula. For a group of loads and
    generators pass `{"Load": [...], "Generator": [...]}` and no `names`.
    """
    arrays = NetworkArrays(n)
    if isinstance(component, Mapping) == (names is not None) or correlation is None:
        raise ChanceError(
            "Call set_correlation(n, component, names, correlation), or "
            "set_correlation(n, {component: names, ...}, correlation=...)."
        )
    members = {}
    for kind, given in (
        component if isinstance(component, Mapping) else {component: names}
    ).items():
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
        arrays.write_static(kind, GROUP_POSITION, chosen, positions)
        first += len(chosen)
    _drop_unused_entries(arrays)


def remove_uncertainty(
    n: Network, component: str | None = None, names: Names | None = None
) -> None:
    """Remove distributions, history, outage rates and correlations: from all assets by default."""
    arrays = NetworkArrays(n)
    chosen = removal_targets(arrays, component, names, UNCERTAIN)
    refuse_to_split_history(arrays, chosen)
    open_meta(arrays)
    for kind, assets in chosen.items():
        for attribute in arrays.attributes(kind, (DISTRIBUTION, FIELD, OUTAGE, GROUP)):
            arrays.erase(kind, attribute, assets)
    _drop_unused_entries(arrays)


def declared_uncertainty(arrays: NetworkArrays) -> list[Declared]:
    """Every uncertain asset, in groups, in an order that does not depend on the network's."""
    entries = read_meta(arrays).get("distributions", {})
    found = []
    for component in UNCERTAIN:
        keys = arrays.labels(component, DISTRIBUTION).sort_index()
        keys = keys[(keys != "") | arrays.flags(component, OUTAGE, keys.index)]
        for key, names in keys.groupby(keys).groups.items():
            entry = entries.get(key) if key else _OUTAGE_ALONE
            if entry is None or entry["kind"] not in {*KINDS, HISTORY, "outage"}:
                raise ChanceError(
                    f"{component} {names[0]!r} refers to the distribution {key!r}, which n.meta "
                    "does not describe. Declare its uncertainty again."
                )
            kind, settings, fields = entry["kind"], entry["settings"], tuple(entry["fields"])
            found.append(Declared(component, names, key, kind, settings, fields))
    return found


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
    """A declared parameter. New snapshots leave gaps in it, which are an error."""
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
    for attribute in arrays.attributes(component, FIELD):
        arrays.erase(component, attribute, names)
    arrays.write_static(component, DISTRIBUTION, names, key)
    for field, values in fields.items():
        arrays.write(component, FIELD + field, names, values)
    _drop_unused_entries(arrays)


def check_component(component: object, allowed: tuple[str, ...], subject: str) -> None:
    if not isinstance(component, str) or component not in allowed:
        hint = " Declare the Link that a Store feeds." if component == "Store" else ""
        raise ChanceError(
            f"{subject} can be declared on {' or '.join(allowed)}, not on {component!r}."
            + (hint if "Link" in allowed and hint else f" {suggestion(component, allowed)}")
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
    """Assets outside `changed` that share an entry of this kind with one inside."""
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
        (np.abs(values) > 1 + 1e-9, "is outside -1 to 1"),
        (np.eye(len(names), dtype=bool) & (np.abs(values - 1) > 1e-9), "is not 1"),
        (np.abs(values - values.T) > 1e-9, "is not symmetric"),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise ChanceError(
                f"The correlation matrix {fault} at {names[row]!r}, {names[column]!r}."
            )
    if np.linalg.eigvalsh(values)[0] < -1e-8:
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

"""Declaring forecast errors, and reading back which assets are uncertain."""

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
    OF_HISTORY,
    OUTAGE,
)
from pypsa_chance.network.meta import (
    drop_idle_entry,
    entry_name,
    open_meta,
    read_meta,
    repeat_entry,
    repeated_entries,
)
from pypsa_chance.network.parameters import require_values, spread
from pypsa_chance.probability.distributions.standard import KINDS, Distribution, Parametric

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

UNCERTAIN = ("Load", "Generator")  # can have a forecast error
FAILING = ("Generator", "Link")  # can fail, also if committable, extendable or simulated
WITH_OUTAGES = (*FAILING, "StorageUnit")  # can have an outage rate
_DECLARABLE = ("Load", *WITH_OUTAGES)
HISTORY = "history"
_OUTAGE_ALONE: dict[str, Any] = {"kind": "outage", "settings": {}, "fields": []}
# A deviation of twice the forecast is far more likely a percentage that was not divided by 100.
_IMPLAUSIBLE_RELATIVE_STD = 2.0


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


def remove_uncertainty(
    n: Network, component: str | None = None, names: Names | None = None
) -> None:
    """Remove the distributions, history, outage rates and correlations of assets.

    Parameters
    ----------
    n : pypsa.Network
        The network.
    component : str, optional
        "Load", "Generator", "Link" or "StorageUnit". By default all four.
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
    chosen = removal_targets(arrays, component, names, _DECLARABLE)
    refuse_to_split_history(arrays, chosen)
    open_meta(arrays)
    for kind, assets in chosen.items():
        for attribute in arrays.attributes(kind, (DISTRIBUTION, FIELD, OF_HISTORY, OUTAGE, GROUP)):
            arrays.erase(kind, attribute, assets)
    drop_unused_entries(arrays)
    drop_idle_entry(arrays)


def declared_uncertainty(arrays: NetworkArrays) -> list[Declared]:
    """Every uncertain asset, in groups, in an order that does not depend on the network's."""
    entries = stored_entries(arrays, "distributions", DISTRIBUTION)
    found = []
    for component in _DECLARABLE:
        keys = arrays.labels(component, DISTRIBUTION).sort_index()
        keys = keys[(keys != "") | arrays.flags(component, OUTAGE, keys.index)]
        for key, names in keys.groupby(keys).groups.items():
            entry = entries.get(key) if key else _OUTAGE_ALONE
            if entry is None or entry["kind"] not in {*KINDS, HISTORY, "outage"}:
                raise ChanceError(
                    f"{component} {names[0]!r} refers to the distribution {key!r}, which n.meta "
                    "does not describe, as after a merge, a copy from another horizon or "
                    "`n.meta = ...`. Declare its uncertainty again."
                )
            kind, settings, fields = entry["kind"], entry["settings"], tuple(entry["fields"])
            found.append(Declared(component, names, key, kind, settings, fields))
    return found


def stored_entries(arrays: NetworkArrays, section: str, column: str) -> dict[str, Any]:
    """A section of `n.meta`, with the entries that a merge has left only in the tables."""
    found: dict[str, Any] = {}
    for component in UNCERTAIN:
        repeated = repeated_entries(arrays, component, column)
        found |= dict(zip(arrays.labels(component, column)[repeated.index], repeated, strict=True))
    return found | read_meta(arrays).get(section, {})


def stored_values(
    arrays: NetworkArrays, component: str, attribute: str, names: pd.Index, what: str
) -> np.ndarray:
    """A declared parameter. A gap is an error: snapshots were added, or a copy left its series."""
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
    drop_unused_entries(arrays)


def check_component(component: object, allowed: tuple[str, ...], subject: str) -> None:
    if not isinstance(component, str) or component not in allowed:
        hint = suggestion(component, allowed)
        if "StorageUnit" in allowed and isinstance(component, str) and component == "Store":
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
    if left := left_behind(arrays, DISTRIBUTION, changed, HISTORY):
        raise ChanceError(
            f"These assets share a fitted history with {listing(left)}, and the fit describes "
            "only their sum. Call remove_uncertainty(n), then declare again."
        )


def left_behind(
    arrays: NetworkArrays, column: str, changed: Mapping[str, pd.Index], prefix: str
) -> list[str]:
    """The assets outside `changed` that share an entry with one inside, if its key has `prefix`."""
    keys = {kind: arrays.labels(kind, column) for kind in _DECLARABLE}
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


def drop_unused_entries(arrays: NetworkArrays) -> None:
    meta = read_meta(arrays)
    for section, column in (("distributions", DISTRIBUTION), ("correlations", GROUP)):
        used = {key for kind in UNCERTAIN for key in arrays.labels(kind, column).unique()}
        meta[section] = {key: v for key, v in meta.get(section, {}).items() if key in used}

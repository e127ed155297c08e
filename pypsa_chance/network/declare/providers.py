"""Declaring which assets hold reserve, and on what terms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.declare.uncertainty import check_component, removal_targets
from pypsa_chance.network.meta import open_meta
from pypsa_chance.network.parameters import Parameter, require_values, spread

PROVIDERS = ("Generator", "StorageUnit", "Link")
DIRECTIONS = ("up", "down")
MOST_CALLS = 168


def set_providers(
    n: Network,
    component: str,
    names: Names,
    cost: Parameter = 0.0,
    *,
    cap: Parameter | None = None,
    direction: str = "both",
    duration: Parameter | None = None,
    min_soc_pu: Parameter | None = None,
    consecutive_calls: int = 1,
) -> None:
    """Declare assets that may hold reserve, in place of their earlier terms for `direction`.

    Parameters
    ----------
    cost
        Per MW and hour held.
    cap
        The most MW that one asset holds.
    direction
        "up", "down" or "both". Call once for each to give them different terms.
    duration
        Storage: the hours for which a call must be sustained. By default the snapshot's length.
    min_soc_pu
        StorageUnit: the share of its energy that neither schedule nor upward reserve may use.
    consecutive_calls
        Storage: the stored energy must also last when the reserve is called in full in this many
        snapshots in a row.
    """
    arrays = NetworkArrays(n)
    check_component(component, PROVIDERS, "A provider")
    if arrays.assets(component).empty and not np.size(names):
        return  # "all my storage", on a network that has none
    chosen = arrays.select(component, names)
    directions = split_direction(direction)
    given = {"cost": cost, "cap": cap, "duration": duration, "min_soc_pu": min_soc_pu}
    if pd.api.types.is_list_like(consecutive_calls) or consecutive_calls != 1:
        given["consecutive_calls"] = consecutive_calls
    terms = {
        term: spread(value, arrays, component, chosen, term)
        for term, value in given.items()
        if value is not None or term == "cost"
    }
    _check_terms(arrays, component, chosen, terms, directions)
    if component == "Generator" and (shedding := sheds_load(arrays, chosen)).any():
        warn(
            f"Generator {listing(chosen[shedding])} seems to stand for load shedding. As a "
            "provider it covers forecast errors by cutting load, which the confidence then hides."
        )
    open_meta(arrays)
    for way in directions:
        _erase(arrays, component, chosen, way)
        arrays.write_static(component, column(way), chosen, 1.0)
        for term, values in terms.items():
            arrays.write(component, column(way, term), chosen, values)


def remove_providers(n: Network, component: str | None = None, names: Names | None = None) -> None:
    """Stop assets from holding reserve: all of them by default."""
    arrays = NetworkArrays(n)
    chosen = removal_targets(arrays, component, names, PROVIDERS)
    open_meta(arrays)
    for kind, assets in chosen.items():
        for way in DIRECTIONS:
            _erase(arrays, kind, assets, way)


def declared_providers(arrays: NetworkArrays, component: str, direction: str = "both") -> pd.Index:
    names = arrays.assets(component).index.sort_values()
    flags = [arrays.flags(component, column(way), names) for way in split_direction(direction)]
    return names[np.any(flags, axis=0)]


def read_term(
    arrays: NetworkArrays,
    component: str,
    names: pd.Index,
    direction: str,
    term: str,
    default: float,
) -> np.ndarray:
    """One of the terms of `set_providers`, with `default` for assets that were given none."""
    attribute = column(direction, term)
    values = arrays.values(component, attribute, names)
    frame = arrays.n.components[component].dynamic.get(attribute)
    if frame is not None:
        gaps = np.isnan(values) & names.isin(frame.columns.get_level_values(-1))
        if gaps.any():
            raise ChanceError(
                f"The declared `{term}` has no value for {arrays.locator(component, names)(gaps)}. "
                "Call set_providers again for the network's present snapshots."
            )
    return np.where(np.isnan(values), default, values)


def column(direction: str, term: str = "") -> str:
    return f"chance_{direction}_{term}".rstrip("_")


def split_direction(direction: object) -> tuple[str, ...]:
    if not isinstance(direction, str) or direction not in (*DIRECTIONS, "both"):
        raise ChanceError(f"`direction` must be 'up', 'down' or 'both', not {direction!r}.")
    return DIRECTIONS if direction == "both" else (direction,)


def sheds_load(arrays: NetworkArrays, generators: pd.Index) -> np.ndarray:
    """Which generators look like PyPSA's, or a user's, stand-in for unserved load."""
    carriers = arrays.labels("Generator", "carrier")[generators]
    described = pd.Series(generators + " " + carriers.to_numpy(), dtype=object)
    words = r"(?<![a-z])(?:shed|shedding|loadshedding|voll|unserved|lost[ _]load)(?![a-z])"
    return described.str.contains(words, case=False).to_numpy(bool) | (
        carriers.str.lower().eq("load").to_numpy(bool)
    )


def _check_terms(
    arrays: NetworkArrays,
    component: str,
    names: pd.Index,
    terms: dict[str, np.ndarray],
    directions: tuple[str, ...],
) -> None:
    if component == "Generator":
        for term in ("duration", "consecutive_calls"):
            if term in terms:
                raise ChanceError(f"`{term}` limits stored energy, and a Generator has none.")
    if "min_soc_pu" in terms and (component != "StorageUnit" or "up" not in directions):
        raise ChanceError(
            "`min_soc_pu` is for the upward reserve of a StorageUnit. A Store has `e_min_pu`."
        )
    rules = {
        "cost": ("finite and not negative", lambda x: np.isfinite(x) & (x >= 0)),
        "cap": ("0 MW or more", lambda x: x >= 0),
        "duration": ("a positive number of hours", lambda x: np.isfinite(x) & (x > 0)),
        "min_soc_pu": ("from 0 to 1", lambda x: (x >= 0) & (x <= 1)),
        "consecutive_calls": (
            f"a whole number from 1 to {MOST_CALLS}",
            lambda x: np.isin(x, np.arange(1, MOST_CALLS + 1)),
        ),
    }
    for term, values in terms.items():
        rule, holds = rules[term]
        require_values(holds(values), values, arrays.locator(component, names), term, rule)


def _erase(arrays: NetworkArrays, component: str, names: pd.Index, direction: str) -> None:
    for attribute in arrays.attributes(component, column(direction)):
        arrays.erase(component, attribute, names)

"""Declaring which assets hold reserve, and on what terms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.columns import DIRECTIONS, provider_column, write_option
from pypsa_chance.network.declare.uncertainty import check_component, removal_targets
from pypsa_chance.network.kinds.registry import PROVIDER_KINDS, PROVIDERS
from pypsa_chance.network.meta import drop_idle_entry, open_meta
from pypsa_chance.network.parameters import Parameter, require_values, spread
from pypsa_chance.network.shedding import sheds_load

MOST_CALLS = 168
_RULES = {
    "cost": ("finite and not negative", lambda x: np.isfinite(x) & (x >= 0)),
    "cap": ("0 MW or more", lambda x: x >= 0),
    "duration": ("a positive number of hours", lambda x: np.isfinite(x) & (x > 0)),
    "min_soc_pu": ("from 0 to 1", lambda x: (x >= 0) & (x <= 1)),
    "start_time": ("0 minutes or more", lambda x: x >= 0),
    "consecutive_calls": (
        f"a whole number from 1 to {MOST_CALLS}",
        lambda x: np.isin(x, np.arange(1, MOST_CALLS + 1)),
    ),
}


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
    start_time: Parameter | None = None,
) -> None:
    """Declare assets that may hold reserve.

    A call replaces the assets' earlier options for `direction`. A parameter is a number, a Series
    or dict by name, a Series by snapshot, or a DataFrame of snapshots by names.

    Parameters
    ----------
    n : pypsa.Network
        The network, in whose tables the declaration is stored.
    component : str
        "Generator", "StorageUnit" or "Link". For a Store, declare its charger and its discharger.
    names : str or list of str or pandas.Index
        The assets.
    cost : parameter, default 0
        The price of holding reserve, per MW and hour.
    cap : parameter, optional
        The most MW that one asset holds.
    direction : str, default "both"
        "up", "down" or "both". Call once for each to give them different options.
    duration : parameter, optional
        For storage, the hours for which a call must be sustained. By default the snapshot's length.
    min_soc_pu : parameter, optional
        For a StorageUnit, the share of its energy that neither schedule nor upward reserve may use.
    consecutive_calls : int, default 1
        For storage, the number of snapshots in a row in which the stored energy must back a full
        call. At most 168.
    start_time : parameter, optional
        For a committable Generator or Link, the minutes that it needs from off to full output.
        While it is off, and once its `min_down_time` has passed, it then holds upward reserve for
        each product whose `response_time` is at least that long. A product without one allows the
        snapshot's length. By default, or where this is infinite, a unit that is off holds nothing.

    Raises
    ------
    ChanceError
        If a name is unknown, or an option is out of range or does not apply to the component.

    Notes
    -----
    Output and upward reserve together stay within the asset's limit, and storage keeps the energy
    for a call. These are equations 24 and 25 of Li et al., arXiv 1808.05691.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("StorageUnit", "battery", bus="grid", p_nom=10, max_hours=2)
    >>> pc.set_providers(n, "StorageUnit", "battery", cost=2.5, duration=0.5, direction="up")
    >>> pc.declarations(n)["parameters"].item()
    'cost=2.5, duration=0.5'
    """
    arrays = NetworkArrays(n)
    check_component(component, PROVIDERS, "A provider")
    if arrays.assets(component).empty and not np.size(names):
        # A script for many networks may declare all their storage, even if there is none. A filter
        # that was meant to find something is another matter.
        if names is not n.components[component].static.index:
            warn(f"The network has no {component}, so this call declares no provider.")
        return
    chosen = arrays.select(component, names)
    directions = split_direction(direction)
    given = {"cost": cost, "cap": cap, "duration": duration, "min_soc_pu": min_soc_pu}
    given["start_time"] = start_time
    if pd.api.types.is_list_like(consecutive_calls) or consecutive_calls != 1:
        given["consecutive_calls"] = consecutive_calls
    options = {
        option: spread(value, arrays, component, chosen, option)
        for option, value in given.items()
        if value is not None or option == "cost"
    }
    _check_options(arrays, component, chosen, options, directions)
    if component == "Generator" and (shedding := sheds_load(arrays, chosen)).any():
        warn(
            f"Generator {listing(chosen[shedding])} seems to stand for load shedding. As a "
            "provider it covers forecast errors by cutting load, which the confidence then hides."
        )
    open_meta(arrays)
    for way in directions:
        _erase(arrays, component, chosen, way)
        arrays.write_static(component, provider_column(way), chosen, 1.0)
        for option, values in options.items():
            if (option, way) != ("start_time", "down"):
                write_option(arrays, component, provider_column(way, option), chosen, values)


def remove_providers(n: Network, component: str | None = None, names: Names | None = None) -> None:
    """Stop assets from holding reserve, in both directions.

    Parameters
    ----------
    n : pypsa.Network
        The network.
    component : str, optional
        "Generator", "StorageUnit" or "Link". By default all three.
    names : str or list of str or pandas.Index, optional
        The assets. By default all of the component.

    Raises
    ------
    ChanceError
        If a name is unknown, or `names` is given without `component`.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Generator", ["gas", "coal"], bus="grid", p_nom=100)
    >>> pc.set_providers(n, "Generator", ["gas", "coal"], direction="up")
    >>> pc.remove_providers(n, "Generator", "coal")
    >>> pc.declarations(n)["name"].tolist()
    ['gas']
    """
    arrays = NetworkArrays(n)
    chosen = removal_targets(arrays, component, names, PROVIDERS)
    open_meta(arrays)
    for kind, assets in chosen.items():
        for way in DIRECTIONS:
            _erase(arrays, kind, assets, way)
    drop_idle_entry(arrays)


def declared_providers(arrays: NetworkArrays, component: str, direction: str = "both") -> pd.Index:
    names = arrays.assets(component).index.sort_values()
    flags = [
        arrays.flags(component, provider_column(way), names) for way in split_direction(direction)
    ]
    return names[np.any(flags, axis=0)]


def split_direction(direction: object) -> tuple[str, ...]:
    if not isinstance(direction, str) or direction not in (*DIRECTIONS, "both"):
        raise ChanceError(f"`direction` must be 'up', 'down' or 'both', not {direction!r}.")
    return DIRECTIONS if direction == "both" else (direction,)


def _check_options(
    arrays: NetworkArrays,
    component: str,
    names: pd.Index,
    options: dict[str, np.ndarray],
    directions: tuple[str, ...],
) -> None:
    allowed = ("cost", "cap", *PROVIDER_KINDS[component].options)
    if "min_soc_pu" in options and ("min_soc_pu" not in allowed or "up" not in directions):
        raise ChanceError(
            "`min_soc_pu` is for the upward reserve of a StorageUnit. A Store has `e_min_pu`."
        )
    if "start_time" in options and ("start_time" not in allowed or "up" not in directions):
        raise ChanceError("`start_time` is for the upward reserve of a Generator or a Link.")
    for option, values in options.items():
        if option not in allowed:
            raise ChanceError(f"`{option}` limits stored energy, and a {component} has none.")
        rule, holds = _RULES[option]
        require_values(holds(values), values, arrays.locator(component, names), option, rule)
    starts = np.isfinite(options.get("start_time", np.full((1, 1), np.inf))).any(axis=0)
    if len(never_off := names[starts & ~arrays.flags(component, "committable", names)]):
        raise ChanceError(
            f"{component} {listing(never_off)} is not committable, so it is never off and has no "
            "`start_time`. Set `committable` first, or declare it in a call without `start_time`."
        )


def _erase(arrays: NetworkArrays, component: str, names: pd.Index, direction: str) -> None:
    for attribute in arrays.attributes(component, provider_column(direction)):
        arrays.erase(component, attribute, names)

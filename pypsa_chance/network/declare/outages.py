"""Declaring that plants can fail, and reading back their rates and the size of their units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, power, warn
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.columns import OUTAGE, OUTAGE_RATE, UNIT_SIZE, read_option, write_option
from pypsa_chance.network.declare.uncertainty import WITH_OUTAGES, check_component, stored_values
from pypsa_chance.network.kinds.ports import delivered_pu, efficiency_of, is_delayed, port_gain
from pypsa_chance.network.meta import open_meta
from pypsa_chance.network.parameters import Parameter, require_values, spread

# The largest generating units deliver a little less than this many MW.
LARGEST_PLAUSIBLE_UNIT = 2000.0


def set_outages(
    n: Network, component: str, names: Names, rate: Parameter, unit_size: Parameter | None = None
) -> None:
    """Declare that plants, links or storage can fail, each unit independently of the others.

    A failure takes away the unit's whole available capacity, and so its reserve too. For a Link
    that is what it can deliver to a zone. A call replaces the assets' earlier rate and unit size.
    Under `optimize`, a committable unit can fail only while it runs or holds reserve.

    Parameters
    ----------
    n : pypsa.Network
        The network, in whose tables the declaration is stored.
    component : str
        "Generator", "Link" or "StorageUnit".
    names : str or list of str or pandas.Index
        The plants.
    rate : float or dict or pandas.Series or pandas.DataFrame
        The probability that a unit is out in a snapshot, from 0 to below 1: one number, or by
        name, by snapshot or both.
    unit_size : float or dict or pandas.Series or pandas.DataFrame, optional
        The MW that one unit of a fleet delivers at full capacity. The plant is split into units of
        this size and one for the remainder, also for `largest_unit`, and `p_max_pu` derates them
        all alike. By default a plant is one unit, unless it has a `p_nom_mod` and no forecast
        error.

    Raises
    ------
    ChanceError
        If a name is unknown, a rate or size is missing or out of range, or a Link has a delay or
        a piecewise efficiency.

    Warns
    -----
    ChanceWarning
        If a plant of over 2,000 MW would fail as one unit, and no `unit_size` says that it is one.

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

    Of three units, at least one is out 5.9 % of the time, and at least two 0.1 %.

    >>> pc.set_outages(n, "Generator", "coal", 0.02, unit_size=100)
    >>> [pc.requirement(n, confidence).item() for confidence in (0.95, 0.99)]
    [100.0, 100.0]
    """
    arrays = NetworkArrays(n)
    check_component(component, WITH_OUTAGES, "An outage rate")
    chosen = arrays.select(component, names)
    rates = spread(rate, arrays, component, chosen, "rate")
    locate = arrays.locator(component, chosen)
    require_values(
        (rates >= 0) & (rates < 1), rates, locate, "rate", "from 0 to below 1 (5 % is 0.05)"
    )
    if component == "Link":
        refuse_unmodelled_links(arrays, chosen)
    if unit_size is None:
        _warn_of_large_units(arrays, component, chosen[rates.any(axis=0)])
    else:
        sizes = spread(unit_size, arrays, component, chosen, "unit_size")
        require_values(sizes > 0, sizes, locate, "unit_size", "above 0 MW")
    open_meta(arrays)
    arrays.write_static(component, OUTAGE, chosen, 1.0)
    arrays.write(component, OUTAGE_RATE, chosen, rates)
    arrays.erase(component, UNIT_SIZE, chosen)
    if unit_size is not None:
        write_option(arrays, component, UNIT_SIZE, chosen, sizes)


def failing(arrays: NetworkArrays, component: str) -> pd.Index:
    """The assets that have an outage rate."""
    names = arrays.assets(component).index
    return names[arrays.flags(component, OUTAGE, names)].sort_values()


def outage_rates(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray | None:
    fails = arrays.flags(component, OUTAGE, names)
    if not fails.any():
        return None
    rates = np.zeros((arrays.rows, len(names)))
    rates[:, fails] = stored_values(arrays, component, OUTAGE_RATE, names[fails], "outage rate")
    return rates


def declared_unit_sizes(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    """The `unit_size` in MW as (rows, assets); NaN for assets that have none."""
    return read_option(arrays, component, UNIT_SIZE, names, "unit_size")


def unit_capacity(
    arrays: NetworkArrays, component: str, names: pd.Index, gain: np.ndarray
) -> np.ndarray:
    """The part of `p_nom` that is one unit; infinite for a plant that fails whole.

    `gain` is the MW that a plant delivers for each MW of its `p_nom`.
    """
    declared, gain = declared_unit_sizes(arrays, component, names), np.abs(gain)
    module = arrays.static(component, "p_nom_mod", names)
    size = np.divide(declared, gain, out=np.full_like(declared, np.inf), where=gain > 0)
    return np.where(np.isnan(declared), np.where(module > 0, module, np.inf), size)


def buses_fed_by(arrays: NetworkArrays, links: pd.Index) -> list[str]:
    """The buses to which these Links can deliver power."""
    return [
        bus
        for port in arrays.ports("Link")
        for bus in arrays.labels("Link", port)[links][delivered_pu(arrays, links, port).any(axis=0)]
    ]


def refuse_unmodelled_links(arrays: NetworkArrays, links: pd.Index) -> None:
    for port in arrays.ports("Link")[1:]:
        for is_wrong, fix in (
            (is_delayed(arrays, links, port), "Remove its `delay`, which puts the loss later"),
            (
                arrays.is_piecewise("Link", efficiency_of(port), links),
                "Give it one efficiency in place of a curve",
            ),
        ):
            if is_wrong.any():
                raise ChanceError(
                    f"The outage of Link {listing(links[is_wrong])} is not modelled. {fix}."
                )


def large_unit_warning(component: str, megawatts: pd.Series) -> str | None:
    """What to say if plants that count as one unit of these MW are too large to be one."""
    large = megawatts[megawatts > LARGEST_PLAUSIBLE_UNIT].sort_values(ascending=False)
    if large.empty:
        return None
    return (
        f"{component} {listing(large.index, 3)} counts as one unit of up to "
        f"{power(large.iloc[0])}, which is implausibly large. If it stands for a fleet, give "
        "set_outages a `unit_size`. If it is one unit, give its whole size."
    )


def _warn_of_large_units(arrays: NetworkArrays, component: str, names: pd.Index) -> None:
    names = names[~(arrays.static(component, "p_nom_mod", names)[0] > 0)]
    if component == "Link":
        gain = port_gain(arrays, names, "bus1")
    else:
        gain = arrays.static(component, "sign", names)
    capacity = arrays.capacity(component, names, "min")
    megawatts = (np.where(gain != 0, capacity, 0) * np.abs(gain)).max(axis=0)
    if message := large_unit_warning(component, pd.Series(megawatts, names)):
        warn(message)

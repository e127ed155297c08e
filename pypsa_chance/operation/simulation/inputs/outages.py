"""The share of each plant that is out in each snapshot: as the user gives it, or sampled."""

from __future__ import annotations

import zlib

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, suggestion
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.outages import failing, outage_rates, unit_capacity
from pypsa_chance.network.declare.uncertainty import FAILING
from pypsa_chance.network.kinds.ports import port_gain
from pypsa_chance.network.parameters import require_same_clock

Shares = dict[str, pd.DataFrame]  # by component, with a column for each plant

_ROUNDING = 1e-9


def given_outages(arrays: NetworkArrays, outages: pd.DataFrame, in_actual: pd.Index) -> Shares:
    """`in_actual` are the generators whose real output is known, outages included."""
    outages = outages.rename(columns=str)
    known = {component: arrays.assets(component).index for component in FAILING}
    everything = known["Generator"].append(known["Link"])
    if len(unknown := outages.columns.difference(everything)):
        raise ChanceError(
            f"The column {unknown[0]!r} of `outages` names no Generator or Link. "
            f"{suggestion(unknown[0], everything)}"
        )
    if len(both := outages.columns.intersection(everything[everything.duplicated()])):
        raise ChanceError(f"{listing(both)} names both a Generator and a Link. Rename one.")
    if len(twice := outages.columns.intersection(in_actual)):
        raise ChanceError(
            f"{listing(twice)} has a column in both `actual` and `outages`. Keep the one in "
            "`actual`, which holds its outages too."
        )
    if outages.index.has_duplicates or outages.columns.has_duplicates:
        raise ChanceError("`outages` repeats a time or a column. Keep one of each.")
    _refuse_other_clock(arrays, outages)
    by_snapshot = outages.reindex(arrays.snapshots).apply(pd.to_numeric, errors="coerce")
    shares = by_snapshot.to_numpy(dtype=float, na_value=np.nan)
    if (wrong := ~((shares >= 0) & (shares <= 1))).any():
        where = arrays.locator("plant", outages.columns)(wrong)
        raise ChanceError(
            f"`outages` has no share from 0 to 1 for {where}. Give each snapshot a row, with 1 or "
            "True for a plant that is out."
        )
    table = pd.DataFrame(shares, columns=outages.columns)
    return {kind: table[names.intersection(table.columns)] for kind, names in known.items()}


def _refuse_other_clock(arrays: NetworkArrays, outages: pd.DataFrame) -> None:
    """An outage that begins or ends within a snapshot would be lost, or last all of it."""
    times, stamps = arrays.snapshots, outages.index
    if not isinstance(times, pd.DatetimeIndex) or not isinstance(stamps, pd.DatetimeIndex):
        return
    require_same_clock(stamps, times, "`outages`", "outages")
    if not times.is_monotonic_increasing or not times.isin(stamps).all():
        return
    row = times.searchsorted(stamps, "right") - 1
    is_inside = (row >= 0) & (stamps - times[row] < pd.to_timedelta(arrays.hours[row], "h"))
    inside = outages[is_inside & ~stamps.isin(times)]
    at_start = outages.loc[times[row[stamps.isin(inside.index)]]].set_axis(inside.index)
    if (changes := inside.ne(at_start) & inside.notna()).any(axis=None):
        time, name = changes.stack().idxmax()
        raise ChanceError(
            f"In `outages`, {name!r} changes at {time}, which is within a snapshot. Give one row "
            "for each snapshot, as outages.resample(step).max() does."
        )


def sampled_outages(
    arrays: NetworkArrays, in_actual: pd.Index, repair_time: float, seed: int
) -> Shares:
    """Each unit is out for the declared share of the time, and for `repair_time` hours on average.

    A plant's draws depend on the seed and its name alone, so that they outlast other changes.
    """
    storage = arrays.in_service("StorageUnit", failing(arrays, "StorageUnit"))
    if (rates := outage_rates(arrays, "StorageUnit", storage)) is not None and rates.any():
        raise ChanceError(
            f"A simulation cannot sample the outages of StorageUnit "
            f"{listing(storage[rates.any(axis=0)])}. State it as a Store with two Links, or pass "
            "`outages` as False or as a table."
        )
    found = {}
    for component in FAILING:
        names = arrays.in_service(component, failing(arrays, component))
        if component == "Generator":
            names = names.difference(in_actual)
            gain = arrays.static(component, "sign", names)
        else:
            gain = port_gain(arrays, names, "bus1")
        if (rates := outage_rates(arrays, component, names)) is None:
            continue
        capacity = arrays.capacity(component, names)[0]
        unit = unit_capacity(arrays, component, names, gain).min(axis=0)
        shares = {}
        for plant, name in enumerate(names):
            random = np.random.default_rng([seed, zlib.crc32(f"{component} {name}".encode())])
            sizes = _unit_shares(capacity[plant], unit[plant])
            is_out = _play_units(rates[:, plant], arrays.hours / repair_time, len(sizes), random)
            shares[name] = np.where(is_out.all(axis=1), 1.0, is_out @ sizes)
        found[component] = pd.DataFrame(shares)
    return found


def _unit_shares(capacity: float, unit: float) -> np.ndarray:
    """A plant as whole units and one for the remainder, each as a share of the plant."""
    if not unit < capacity < np.inf:
        return np.ones(1)
    count = int(np.ceil(capacity / unit - _ROUNDING))
    return np.diff(np.minimum(np.arange(count + 1) * unit / capacity, 1))


def _play_units(
    rate: np.ndarray, repair_chance: np.ndarray, units: int, random: np.random.Generator
) -> np.ndarray:
    """A chain of two states, as (snapshots, units).

    Now and then a unit's state is drawn afresh, with the outage rate. That happens just so often
    that a unit which is out comes back with `repair_chance`.
    """
    draws = random.random((len(rate), 2, units))
    is_drawn = draws[:, 0] < (repair_chance / (1 - rate))[:, None]
    last_drawn = np.maximum.accumulate(is_drawn * np.arange(len(rate))[:, None])
    return np.take_along_axis(draws[:, 1] < rate[:, None], last_drawn, axis=0)

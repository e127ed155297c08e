"""A small study on a sample of the days, whose capacities are a first guess for the whole."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NOMINAL, Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.forecasts import plant_capacity
from pypsa_chance.sizing.net_load import NetLoad

_MANY_SNAPSHOTS, _LARGE = 100, 15_000  # The second is of assets times rows.
_SHRINKS_BY = 8
_EVENED_OUT = 0.2  # the share of the way from each capacity to the mean of its zone
_BLOCK_HOURS = 24  # Storage needs whole days to show its worth.
_LEAST_BLOCK = 3  # snapshots
# The user's own constraints may name any snapshot, and these files are for the real solve.
_LEFT_OUT = ("extra_functionality", "snapshots", "log_fn", "problem_fn", "solution_fn", "basis_fn")


def is_large(arrays: NetworkArrays) -> bool:
    """Whether a solve of the whole study is likely to take much longer than a pilot."""
    assets = sum(len(arrays.assets(component)) for component in NOMINAL)
    return len(arrays.snapshots) >= _MANY_SNAPSHOTS and assets * arrays.rows >= _LARGE


def pilot_capacities(
    arrays: NetworkArrays, plants: pd.Index, options: dict[str, Any]
) -> np.ndarray | None:
    """What a study without reserves builds on the sample, or None if that has no solution."""
    sample = _sample(arrays)
    n = private_copy(arrays.n, arrays.positions[sample])
    _stretch_time(n, arrays, sample)
    try:
        status, _ = n.optimize(**{key: own for key, own in options.items() if key not in _LEFT_OUT})
    except ValueError:
        return None  # If the fault is not the sample's own, the real solve reports it.
    has_solution = status == "ok" and np.isfinite(n.objective)
    return np.maximum(plant_capacity(NetworkArrays(n), plants), 0) if has_solution else None


def spread_out(net_load: NetLoad, capacity: np.ndarray) -> np.ndarray:
    """Even out each zone's capacities a little.

    A pilot builds only the cheapest of similar plants. The tangent there would make the others'
    errors look smaller than they are, once they are built.
    """
    found = capacity.copy()
    for zone in range(len(net_load.zones)):
        of_histories = map(net_load.members_among_expanding, net_load.parts(zone))
        own = np.concatenate([net_load.expansion_groups(zone), *of_histories])
        if len(own := own[own >= 0]):
            found[own] += _EVENED_OUT * (capacity[own].mean() - found[own])
    return found


def _sample(arrays: NetworkArrays) -> np.ndarray:
    """Evenly spread blocks of snapshots from each period, as positions among the snapshots."""
    count = len(arrays.snapshots)
    length = max(round(_BLOCK_HOURS / np.mean(arrays.hours[:count])), _LEAST_BLOCK)
    found = []
    for own in pd.Series(range(count)).groupby(arrays.period[:count]).indices.values():
        block = np.arange(len(own)) // length
        found.append(own[block % _SHRINKS_BY == min(_SHRINKS_BY // 2, block[-1])])
    return np.concatenate(found)


def _stretch_time(n: Network, arrays: NetworkArrays, sample: np.ndarray) -> None:
    """Let the sample last as long as the whole, so that yearly budgets and costs still apply.

    Its days are then several times too long. Cyclic storage grows to match them.
    """
    count = len(arrays.snapshots)
    whole = arrays.n.snapshot_weightings.iloc[arrays.positions]
    period = arrays.period[:count]
    sums = whole.groupby(period).sum() / whole.iloc[sample].groupby(period[sample]).sum()
    weightings = n.snapshot_weightings
    # Column by column, since a new table would lose the name that PyPSA gives a MultiIndex.
    for column, factors in sums.fillna(1).loc[period[sample]].items():
        weightings[column] = weightings[column].to_numpy() * factors.to_numpy()
    stretch = count / len(sample)
    stores, units = n.components["Store"].static, n.components["StorageUnit"].static
    stores.loc[stores["e_cyclic"], ["e_nom", "e_nom_min", "e_nom_max"]] *= stretch
    costs = stores.columns.intersection(["capital_cost", "overnight_cost", "fom_cost"])
    stores.loc[stores["e_cyclic"], costs] /= stretch
    units.loc[units["cyclic_state_of_charge"], "max_hours"] *= stretch
    for static in stores, units:
        static["standing_loss"] /= stretch

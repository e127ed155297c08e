"""What ties a network's snapshots together, so that solving them in parts would be wrong."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.errors import listing
from pypsa_chance.network.arrays import COMMITTABLE, NOMINAL, NetworkArrays
from pypsa_chance.operation.windows.windows import ENERGY_ATTRIBUTE, later_snapshots_of_calls
from pypsa_chance.sizing.persistence import earlier_snapshots_of_plan
from pypsa_chance.sizing.product import Product

_CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}
_ON_CAPACITY = (
    "tech_capacity_expansion_limit",
    "transmission_expansion_cost_limit",
    "transmission_volume_expansion_limit",
)


def horizon_wide(arrays: NetworkArrays, *, by_investment_period: bool = False) -> list[str]:
    """A sentence for each decision or limit that spans the horizon."""
    found = []
    for component, nominal in NOMINAL.items():
        found += _named(
            component,
            _flagged(arrays, component, f"{nominal}_extendable"),
            "is extendable, and each part would build its own. Fix the capacity, as "
            "n.optimize.fix_optimal_capacities() does",
        )
    for component in COMMITTABLE:
        found += _named(
            component,
            _flagged(arrays, component, "maintainable"),
            "is maintainable, and each part would repeat the maintenance. State it in `p_max_pu`",
        )
    names = _in_service(arrays, "Generator")
    for limit in ("e_sum_min", "e_sum_max"):
        found += _named(
            "Generator",
            names[np.isfinite(arrays.static("Generator", limit, names)).any(axis=0)],
            f"has an `{limit}`, which each part would apply in full. Use a Store or a price",
        )
    found += _named(
        "GlobalConstraint",
        _global_limits(arrays, by_investment_period),
        "limits a sum over time, which each part would use in full. Use a price instead",
    )
    if arrays.n.has_risk_preference:
        found.append("The risk preference weighs each scenario's cost over the whole horizon.")
    return found


def lost_at_seams(arrays: NetworkArrays) -> list[str]:
    """A sentence for each state that one rolling window cannot hand to the next."""
    found = []
    for component, flag in _CYCLIC.items():
        found += _named(
            component,
            _flagged(arrays, component, flag),
            f"is cyclic, so it has no level to start from. Set `{flag}` to False and give an "
            f"`{ENERGY_ATTRIBUTE[component]}_initial`, or cycle in each period with "
            "optimize_periods",
        )
    for component in ("Link", "Process"):
        names = _in_service(arrays, component)
        for delay in arrays.attributes(component, "delay"):
            found += _named(
                component,
                names[(arrays.result(component, delay, names) != 0).any(axis=0)],
                f"has a `{delay}`, and energy on its way is not handed over",
            )
    if arrays.has_periods:
        found.append(
            "The network has investment periods. Roll a network without them, or use "
            "optimize_periods(n, reserves, per='period')."
        )
    return found


def calls_across_seams(arrays: NetworkArrays) -> list[str]:
    """A sentence for the providers whose reserve depends on that of earlier snapshots."""
    reason = (
        "has `consecutive_calls` or a `duration` beyond one snapshot, so its calls reach into the "
        "next period. Use optimize_rolling"
    )
    calls = later_snapshots_of_calls(arrays).items()
    found = [line for (kind, _), of in calls for line in _named(kind, of.index, reason)]
    return list(dict.fromkeys(found))


def plans_across_seams(
    arrays: NetworkArrays, products: Sequence[Product], parts: list[np.ndarray]
) -> list[str]:
    """A sentence if one of these sets of snapshots begins in the middle of a plan."""
    if not earlier_snapshots_of_plan(arrays, products)[[part[0] for part in parts]].any():
        return []
    return [
        "With `persistence`, calls drain the storage into the next period. Give the reserves the "
        "same `per`, so that each period is a plan of its own, or use optimize_rolling."
    ]


def _global_limits(arrays: NetworkArrays, by_investment_period: bool) -> pd.Index:
    names = arrays.assets("GlobalConstraint").index
    over_time = ~arrays.labels("GlobalConstraint", "type").isin(_ON_CAPACITY).to_numpy()
    if by_investment_period:
        over_time &= np.isnan(arrays.static("GlobalConstraint", "investment_period", names)[0])
    return names[over_time]


def _in_service(arrays: NetworkArrays, component: str) -> pd.Index:
    names = arrays.assets(component).index
    return names[arrays.active(component, names).any(axis=0)]


def _flagged(arrays: NetworkArrays, component: str, flag: str) -> pd.Index:
    names = _in_service(arrays, component)
    return names[(arrays.static(component, flag, names) == 1).any(axis=0)]


def _named(component: str, names: pd.Index, reason: str) -> list[str]:
    return [f"{component} {listing(names)} {reason}."] if len(names) else []

"""The costs that PyPSA puts in its objective, recomputed from the solved tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import DISPATCH, NOMINAL, NetworkArrays
from pypsa_chance.network.schedule.stamp import spill

_PRICED_FLOW = DISPATCH | {"StorageUnit": "p_dispatch", "Store": "p"}
_PRICED_STATE = (
    ("StorageUnit", "marginal_cost_storage", "state_of_charge"),
    ("Store", "marginal_cost_storage", "e"),
)


def running_costs(arrays: NetworkArrays) -> dict[str, np.ndarray]:
    """Weighted cost in each row by kind, before the scenario's probability."""
    hourly, stand_by, switching = np.zeros((3, arrays.rows))
    for component, flow in _PRICED_FLOW.items():
        names = arrays.assets(component).index
        amount = arrays.result(component, flow, names)
        price = np.where(
            _is_piecewise(arrays, component, "marginal_cost", names),
            arrays.result(component, "marginal_cost_piecewise_opt", names),
            arrays.result(component, "marginal_cost", names),
        )
        price = price + arrays.result(component, "marginal_cost_quadratic", names) * amount
        hourly += (np.where(amount == 0, 0, price) * amount).sum(axis=1)
    for component, price_name, amount_name in _PRICED_STATE:
        hourly += _priced(
            arrays, component, price_name, amount_name, arrays.assets(component).index
        )
    units = arrays.assets("StorageUnit").index
    hourly += (arrays.result("StorageUnit", "spill_cost", units) * spill(arrays, units)).sum(axis=1)
    for component in DISPATCH:
        names = arrays.assets(component).index
        names = names[arrays.flags(component, "committable", names)]
        stand_by += _priced(arrays, component, "stand_by_cost", "status", names)
        for event in ("start_up", "shut_down"):
            switching += _priced(arrays, component, f"{event}_cost", event, names)
    return {
        "operation": hourly * arrays.cost_weight,
        "commitment": stand_by * arrays.cost_weight + switching,
    }


def capital_cost(arrays: NetworkArrays) -> float:
    """Of all the capacity of extendable assets, with what was there before."""
    cases = arrays.period * arrays.invests_by_period * arrays.scenario_count + arrays.scenario
    first_rows = np.unique(cases, return_index=True)[1]
    weight = (arrays.period_weight * arrays.probability)[first_rows]
    total = 0.0
    for component in NOMINAL:
        names = arrays.assets(component).index
        names = names[arrays.extendable(component, names)]
        if names.empty:
            continue
        annual = arrays.n.components[component].periodized_cost.sel(name=list(names))
        if arrays.scenarios:
            annual = annual.sel(scenario=arrays.scenarios).transpose("scenario", "name")
        price = np.where(
            _is_piecewise(arrays, component, "capital_cost", names),
            arrays.result(component, "capital_cost_piecewise_opt", names),
            annual.to_numpy().reshape(arrays.scenario_count, -1)[arrays.scenario],
        )
        active = arrays.active(component, names)
        built = arrays.capacity(component, names) * (
            active if arrays.invests_by_period else active.any(axis=0)
        )
        total += float(weight @ np.nansum(price * built, axis=1)[first_rows])
    return total


def risk_premium(arrays: NetworkArrays, running: np.ndarray) -> float:
    """What a CVaR preference adds to the expected value of these costs."""
    if not arrays.n.has_risk_preference:
        return 0.0
    alpha, omega = (arrays.n.risk_preference[key] for key in ("alpha", "omega"))
    cost = arrays.by_scenario(running).sum(axis=1)
    probability = arrays.by_scenario(arrays.probability)[:, 0]
    beyond = np.maximum(cost[None, :] - cost[:, None], 0) @ probability
    return float(omega * ((cost + beyond / (1 - alpha)).min() - cost @ probability))


def _priced(
    arrays: NetworkArrays, component: str, price: str, amount: str, names: pd.Index
) -> np.ndarray:
    cost = arrays.result(component, price, names) * arrays.result(component, amount, names)
    return cost.sum(axis=1)


def _is_piecewise(
    arrays: NetworkArrays, component: str, attribute: str, names: pd.Index
) -> np.ndarray:
    curves = getattr(arrays.n.components[component], "piecewise", {}).get(attribute)
    if curves is None or curves.empty:
        return np.zeros(len(names), bool)
    return names.isin(curves.columns.get_level_values(0))

"""The costs that PyPSA puts in its objective, recomputed from the solved tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import DISPATCH, NOMINAL, Tables
from pypsa_chance.network.schedule.stamp import spill

_PRICED_FLOW = DISPATCH | {"StorageUnit": "p_dispatch", "Store": "p"}
_PRICED_STATE = (
    ("StorageUnit", "marginal_cost_storage", "state_of_charge"),
    ("Store", "marginal_cost_storage", "e"),
)


def running_costs(tables: Tables) -> dict[str, np.ndarray]:
    """Weighted cost in each row by kind, before the scenario's probability."""
    hourly, stand_by, switching = np.zeros((3, tables.rows))
    for component, flow in _PRICED_FLOW.items():
        names = tables.assets(component).index
        amount = tables.result(component, flow, names)
        price = np.where(
            _is_piecewise(tables, component, "marginal_cost", names),
            tables.result(component, "marginal_cost_piecewise_opt", names),
            tables.result(component, "marginal_cost", names),
        )
        price = price + tables.result(component, "marginal_cost_quadratic", names) * amount
        hourly += (np.where(amount == 0, 0, price) * amount).sum(axis=1)
    for component, price_name, amount_name in _PRICED_STATE:
        hourly += _priced(
            tables, component, price_name, amount_name, tables.assets(component).index
        )
    units = tables.assets("StorageUnit").index
    hourly += (tables.result("StorageUnit", "spill_cost", units) * spill(tables, units)).sum(axis=1)
    for component in DISPATCH:
        names = tables.assets(component).index
        names = names[tables.flags(component, "committable", names)]
        stand_by += _priced(tables, component, "stand_by_cost", "status", names)
        for event in ("start_up", "shut_down"):
            switching += _priced(tables, component, f"{event}_cost", event, names)
    return {
        "operation": hourly * tables.cost_weight,
        "commitment": stand_by * tables.cost_weight + switching,
    }


def capital_cost(tables: Tables) -> float:
    """Of all the capacity of extendable assets, with what was there before."""
    cases = tables.period * tables.invests_by_period * tables.scenario_count + tables.scenario
    first_rows = np.unique(cases, return_index=True)[1]
    weight = (tables.period_weight * tables.probability)[first_rows]
    total = 0.0
    for component in NOMINAL:
        names = tables.assets(component).index
        names = names[tables.extendable(component, names)]
        if names.empty:
            continue
        annual = tables.n.components[component].periodized_cost.sel(name=list(names))
        if tables.scenarios:
            annual = annual.sel(scenario=tables.scenarios).transpose("scenario", "name")
        price = np.where(
            _is_piecewise(tables, component, "capital_cost", names),
            tables.result(component, "capital_cost_piecewise_opt", names),
            annual.to_numpy().reshape(tables.scenario_count, -1)[tables.scenario],
        )
        active = tables.active(component, names)
        built = tables.capacity(component, names) * (
            active if tables.invests_by_period else active.any(axis=0)
        )
        total += float(weight @ np.nansum(price * built, axis=1)[first_rows])
    return total


def risk_premium(tables: Tables, running: np.ndarray) -> float:
    """What a CVaR preference adds to the expected value of these costs."""
    if not tables.n.has_risk_preference:
        return 0.0
    alpha, omega = (tables.n.risk_preference[key] for key in ("alpha", "omega"))
    cost = tables.by_scenario(running).sum(axis=1)
    probability = tables.by_scenario(tables.probability)[:, 0]
    beyond = np.maximum(cost[None, :] - cost[:, None], 0) @ probability
    return float(omega * ((cost + beyond / (1 - alpha)).min() - cost @ probability))


def _priced(tables: Tables, component: str, price: str, amount: str, names: pd.Index) -> np.ndarray:
    cost = tables.result(component, price, names) * tables.result(component, amount, names)
    return cost.sum(axis=1)


def _is_piecewise(tables: Tables, component: str, attribute: str, names: pd.Index) -> np.ndarray:
    curves = getattr(tables.n.components[component], "piecewise", {}).get(attribute)
    if curves is None or curves.empty:
        return np.zeros(len(names), bool)
    return names.isin(curves.columns.get_level_values(0))

"""The costs that PyPSA puts in its objective, recomputed from the solved tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_chance.network import internals
from pypsa_chance.network.arrays import COMMITTABLE, NetworkArrays
from pypsa_chance.network.schedule.dispatch import solved
from pypsa_chance.network.schedule.run import read_run

# The variable that each component's `marginal_cost` applies to.
_PRICED_FLOW = dict.fromkeys([*COMMITTABLE, "Store"], "p") | {"StorageUnit": "p_dispatch"}
_OTHER_PRICES = (
    ("StorageUnit", "marginal_cost_storage", "state_of_charge"),
    ("StorageUnit", "spill_cost", "spill"),
    ("Store", "marginal_cost_storage", "e"),
)


def running_costs(arrays: NetworkArrays) -> dict[str, np.ndarray]:
    """The weighted cost in each row by kind, before the scenario's probability."""
    hourly, stand_by, switching = np.zeros((3, arrays.rows))
    for component, flow in _PRICED_FLOW.items():
        names = arrays.assets(component).index
        amount = solved(arrays, component, flow, names)
        # For a piecewise curve, PyPSA writes back the average price up to the solved point.
        price = np.where(
            arrays.is_piecewise(component, "marginal_cost", names),
            arrays.result(component, "marginal_cost_piecewise_opt", names),
            arrays.result(component, "marginal_cost", names),
        )
        price = price + arrays.result(component, "marginal_cost_quadratic", names) * amount
        hourly += (np.where(amount == 0, 0, price) * amount).sum(axis=1)
    for component, price_name, variable in _OTHER_PRICES:
        hourly += _priced(arrays, component, price_name, variable, arrays.assets(component).index)
    for component in COMMITTABLE:
        names = arrays.assets(component).index
        names = names[arrays.flags(component, "committable", names)]
        stand_by += _priced(arrays, component, "stand_by_cost", "status", names)
        for event in ("start_up", "shut_down"):
            switching += _priced(arrays, component, f"{event}_cost", event, names)
    return {
        "operation": hourly * arrays.cost_weight,
        "commitment": stand_by * arrays.cost_weight + switching,
    }


def capital_cost(arrays: NetworkArrays, assets: Mapping[str, Sequence[str]]) -> float:
    """The cost of the whole capacity of these assets, including what was there before."""
    # Capital is paid once in each scenario, or in each of its periods.
    cases = arrays.case if arrays.invests_by_period else arrays.scenario
    first_rows = np.unique(cases, return_index=True)[1]
    weight = (arrays.period_weight * arrays.probability)[first_rows]
    total = 0.0
    for component, listed in assets.items():
        names = pd.Index(listed, dtype=object)
        annual = arrays.n.components[component].periodized_cost.sel(name=list(names))
        if arrays.scenarios:
            annual = annual.sel(scenario=arrays.scenarios).transpose("scenario", "name")
        price = np.where(
            arrays.is_piecewise(component, "capital_cost", names),
            arrays.result(component, "capital_cost_piecewise_opt", names),
            annual.to_numpy().reshape(arrays.scenario_count, -1)[arrays.scenario],
        )
        active = arrays.active(component, names)
        is_paid = active if arrays.invests_by_period else active.any(axis=0)
        cost = price * arrays.capacity(component, names) * is_paid
        total += float(weight @ np.nansum(cost, axis=1)[first_rows])
    return total


def risk_premium(arrays: NetworkArrays, running: np.ndarray) -> float:
    """What a CVaR preference adds to the expected value of these costs."""
    preference = read_run(arrays).get("risk_preference", arrays.n.risk_preference)
    if not preference:
        return 0.0
    alpha, omega = preference["alpha"], preference["omega"]
    cost = arrays.by_scenario(running).sum(axis=1)
    probability = arrays.by_scenario(arrays.probability)[:, 0]
    # CVaR is the least of t + E[max(cost - t, 0)] / (1 - alpha), found at one scenario's cost.
    expected_excess = np.maximum(cost[None, :] - cost[:, None], 0) @ probability
    cvar = (cost + expected_excess / (1 - alpha)).min()
    return float(omega * (cvar - cost @ probability))


def marginal_cost_at(
    arrays: NetworkArrays, component: str, names: pd.Index, amount: np.ndarray
) -> np.ndarray:
    """The price of one more MWh of each asset's priced flow, where that flow is `amount`."""
    price = arrays.result(component, "marginal_cost", names)
    for column, (ends, prices) in cost_segments(arrays, component, names).items():
        segment = (amount[:, [column]] >= ends[:, :-1]).sum(axis=1)
        price[:, column] = prices[segment]
    return price + 2 * arrays.result(component, "marginal_cost_quadratic", names) * amount


def cost_segments(
    arrays: NetworkArrays, component: str, names: pd.Index
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """By position, for each asset with a piecewise cost: its segments' ends in MW, and prices."""
    curves = internals.piecewise_curves(arrays.n, component).get("marginal_cost")
    found = {}
    for column in np.flatnonzero(arrays.is_piecewise(component, "marginal_cost", names)):
        # A breakpoint's price holds for the segment that ends there, so the first has none.
        points = curves[names[column]].dropna().iloc[1:]  # type: ignore[index]
        prices = points.pop("marginal_cost").to_numpy()
        capacity = arrays.capacity(component, names[[column]])
        found[int(column)] = capacity * points.iloc[:, 0].to_numpy(), prices
    return found


def _priced(
    arrays: NetworkArrays, component: str, price: str, variable: str, names: pd.Index
) -> np.ndarray:
    cost = arrays.result(component, price, names) * solved(arrays, component, variable, names)
    return cost.sum(axis=1)

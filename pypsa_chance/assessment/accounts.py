"""The schedule's costs by kind, and each provider's reserve, cost and revenue."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.costs import capital_cost, risk_premium, running_costs
from pypsa_chance.sizing.product import result_name

_PROVIDER_INDEX = ["component", "name", "direction"]
_PROVIDER_COLUMNS = ["zone", "carrier", "mean", "peak", "cost", "revenue"]


def costs_by_kind(
    arrays: NetworkArrays, groups: Sequence[ProviderGroup], outcomes: Sequence[Outcome]
) -> pd.Series:
    """Expected over the scenarios and weighted as in PyPSA's objective."""
    hourly = {kind: np.zeros(arrays.rows) for kind in ("reserve", "shortfall", "lost load")}
    for group in groups:
        hourly["reserve"] += (_held(arrays, group) * group.cost).sum(axis=1)
    for outcome in outcomes:
        if cost := outcome.product.shortfall_cost:
            hourly["shortfall"] += cost * outcome.shortfall.sum(axis=1)
        if cost := outcome.product.value_of_lost_load:
            hourly["lost load"] += cost * outcome.unserved.sum(axis=1)
    by_row = running_costs(arrays) | {k: v * arrays.cost_weight for k, v in hourly.items()}
    costs = {"capital": capital_cost(arrays)}
    costs |= {kind: float(arrays.probability @ values) for kind, values in by_row.items()}
    costs["risk"] = risk_premium(arrays, np.sum(list(by_row.values()), axis=0))
    return pd.Series(costs, name="cost").rename_axis("kind")


def provider_table(
    arrays: NetworkArrays,
    zones: Zones,
    groups: Sequence[ProviderGroup],
    outcomes: Sequence[Outcome],
) -> pd.DataFrame:
    products = [outcome.product for outcome in outcomes]
    weight = arrays.cost_weight * arrays.probability
    time = arrays.weighting("generators") * arrays.probability
    parts = [pd.DataFrame(columns=_PROVIDER_INDEX + _PROVIDER_COLUMNS)] if not groups else []
    for group in groups:
        held = _held(arrays, group)
        earned = np.zeros_like(held)
        for outcome in (o for o in outcomes if o.product.direction == group.direction):
            part = arrays.result(
                group.component, result_name(outcome.product, products), group.names
            )
            earned += outcome.price[:, group.zone] * part
        columns = {
            "component": group.component,
            "name": group.names,
            "direction": group.direction,
            "zone": zones.names[group.zone],
            "carrier": arrays.labels(group.component, "carrier")[group.names].to_numpy(),
            "mean": time @ held / max(time.sum(), 1e-300),
            "peak": held.max(axis=0),
            "cost": weight @ (held * group.cost),
            "revenue": weight[weight > 0] @ earned[weight > 0],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).set_index(_PROVIDER_INDEX)


def reserve_table(arrays: NetworkArrays, groups: Sequence[ProviderGroup]) -> pd.DataFrame:
    """MW by snapshot, with a column for each row of the provider table."""
    columns = [(f.component, name, f.direction) for f in groups for name in f.names]
    return pd.DataFrame(
        np.hstack([np.empty((arrays.rows, 0)), *(_held(arrays, group) for group in groups)]),
        index=arrays.index(),
        columns=pd.MultiIndex.from_tuples(columns, names=_PROVIDER_INDEX),
    )


def _held(arrays: NetworkArrays, group: ProviderGroup) -> np.ndarray:
    return arrays.result(group.component, f"reserve_{group.direction}", group.names)

"""The schedule's costs by kind, and each provider's reserve, cost and revenue."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.network.arrays import Tables
from pypsa_chance.network.declare.provider_groups import Fleet
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.costs import capital_cost, risk_premium, running_costs
from pypsa_chance.sizing.product import result_name

_PROVIDER_INDEX = ["component", "name", "direction"]
_PROVIDER_COLUMNS = ["zone", "carrier", "mean", "peak", "cost", "revenue"]


def costs_by_kind(
    tables: Tables, fleets: Sequence[Fleet], outcomes: Sequence[Outcome]
) -> pd.Series:
    """Expected over the scenarios and weighted as in PyPSA's objective."""
    hourly = {kind: np.zeros(tables.rows) for kind in ("reserve", "shortfall", "lost load")}
    for fleet in fleets:
        hourly["reserve"] += (_held(tables, fleet) * fleet.cost).sum(axis=1)
    for outcome in outcomes:
        if cost := outcome.product.shortfall_cost:
            hourly["shortfall"] += cost * outcome.shortfall.sum(axis=1)
        if cost := outcome.product.value_of_lost_load:
            hourly["lost load"] += cost * outcome.unserved.sum(axis=1)
    by_row = running_costs(tables) | {k: v * tables.cost_weight for k, v in hourly.items()}
    costs = {"capital": capital_cost(tables)}
    costs |= {kind: float(tables.probability @ values) for kind, values in by_row.items()}
    costs["risk"] = risk_premium(tables, np.sum(list(by_row.values()), axis=0))
    return pd.Series(costs, name="cost").rename_axis("kind")


def provider_table(
    tables: Tables, zones: Zones, fleets: Sequence[Fleet], outcomes: Sequence[Outcome]
) -> pd.DataFrame:
    products = [outcome.product for outcome in outcomes]
    weight = tables.cost_weight * tables.probability
    time = tables.weighting("generators") * tables.probability
    parts = [pd.DataFrame(columns=_PROVIDER_INDEX + _PROVIDER_COLUMNS)] if not fleets else []
    for fleet in fleets:
        held = _held(tables, fleet)
        earned = np.zeros_like(held)
        for outcome in (o for o in outcomes if o.product.direction == fleet.direction):
            part = tables.result(
                fleet.component, result_name(outcome.product, products), fleet.names
            )
            earned += outcome.price[:, fleet.zone] * part
        columns = {
            "component": fleet.component,
            "name": fleet.names,
            "direction": fleet.direction,
            "zone": zones.names[fleet.zone],
            "carrier": tables.labels(fleet.component, "carrier")[fleet.names].to_numpy(),
            "mean": time @ held / max(time.sum(), 1e-300),
            "peak": held.max(axis=0),
            "cost": weight @ (held * fleet.cost),
            "revenue": weight[weight > 0] @ earned[weight > 0],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).set_index(_PROVIDER_INDEX)


def reserve_table(tables: Tables, fleets: Sequence[Fleet]) -> pd.DataFrame:
    """MW by snapshot, with a column for each row of the provider table."""
    columns = [(f.component, name, f.direction) for f in fleets for name in f.names]
    return pd.DataFrame(
        np.hstack([np.empty((tables.rows, 0)), *(_held(tables, fleet) for fleet in fleets)]),
        index=tables.index(),
        columns=pd.MultiIndex.from_tuples(columns, names=_PROVIDER_INDEX),
    )


def _held(tables: Tables, fleet: Fleet) -> np.ndarray:
    return tables.result(fleet.component, f"reserve_{fleet.direction}", fleet.names)

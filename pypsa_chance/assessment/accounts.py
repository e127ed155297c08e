"""The schedule's costs by kind, and each provider's reserve, cost and revenue."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.own_costs import cost_weight_in_objective, own_costs
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import COST_GAP
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.costs import capital_cost, risk_premium, running_costs
from pypsa_chance.network.schedule.run import attempted, read_by_row, read_run
from pypsa_chance.network.schedule.stamp import extendable_assets
from pypsa_chance.sizing.product import result_name

_PROVIDER_INDEX = ["component", "name", "direction"]
_PROVIDER_COLUMNS = ["zone", "carrier", "mean", "peak", "cost", "revenue"]


def costs_by_kind(solved: Solved, outcomes: Sequence[Outcome]) -> pd.Series:
    """Expected over the scenarios and weighted as in PyPSA's objective."""
    arrays = solved.arrays
    hourly = {kind: np.zeros(arrays.rows) for kind in ("reserve", "shortfall", "lost load")}
    for group in solved.groups:
        hourly["reserve"] += (group.held(arrays) * group.cost).sum(axis=1)
    for outcome in outcomes:
        if cost := outcome.product.shortfall_cost:
            hourly["shortfall"] += cost * outcome.shortfall.sum(axis=1)
        if cost := outcome.product.value_of_lost_load:
            hourly["lost load"] += cost * outcome.unserved.sum(axis=1)
    by_row = running_costs(arrays) | {k: v * arrays.cost_weight for k, v in hourly.items()}
    costs = {"capital": capital_cost(arrays, extendable_assets(arrays))}
    costs |= {kind: float(arrays.probability @ values) for kind, values in by_row.items()}
    costs["risk"] = risk_premium(arrays, np.sum(list(by_row.values()), axis=0))
    if (other := own_costs(solved)).any():
        costs["other"] = float(arrays.probability @ other)
    return pd.Series(costs, name="cost").rename_axis("kind")


def cost_bound(arrays: NetworkArrays, cost: float) -> float | None:
    """The least that a schedule can cost which holds the confidence over lines, if that is known.

    It takes one solve that minimised this very cost. The windows of a rolling run each start from
    what the one before has left, so the sum of their bounds is no bound on the whole.
    """
    run = read_run(arrays)
    if "solves_over_lines" not in run or "stopped" in run or run.get("optimum") == "local":
        return None
    if "solves_for_commitment" in run:
        return None  # Its bottlenecks also count the outages of units that an earlier solve ran.
    is_one_solve = (
        run["snapshots"] == len(arrays.snapshots) == attempted(NetworkArrays(arrays.n)).sum()
    )
    if not is_one_solve or cost_weight_in_objective(arrays) == 0:
        return None
    # The gap is that of the whole objective, with its weightings, and each scenario repeats it.
    return cost - float(arrays.probability @ read_by_row(arrays, COST_GAP))


def provider_table(
    arrays: NetworkArrays,
    zones: Zones,
    groups: Sequence[ProviderGroup],
    outcomes: Sequence[Outcome],
) -> pd.DataFrame:
    weight = arrays.cost_weight * arrays.probability
    time = arrays.weighting("generators") * arrays.probability
    parts = [pd.DataFrame(columns=_PROVIDER_INDEX + _PROVIDER_COLUMNS)] if not groups else []
    for group in groups:
        held, earned = group.held(arrays), hourly_revenue(arrays, group, outcomes)
        columns = {
            "component": group.component,
            "name": group.names,
            "direction": group.direction,
            "zone": zones.names[group.zone],
            "carrier": arrays.labels(group.component, "carrier")[group.names].to_numpy(),
            "mean": time @ held / max(time.sum(), np.finfo(float).tiny),
            "peak": held.max(axis=0),
            "cost": weight @ (held * group.cost),
            "revenue": weight[weight > 0] @ earned[weight > 0],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).set_index(_PROVIDER_INDEX)


def hourly_revenue(
    arrays: NetworkArrays, group: ProviderGroup, outcomes: Sequence[Outcome]
) -> np.ndarray:
    """What each provider earns per hour, at its zone's price and its bus's premium."""
    products = [outcome.product for outcome in outcomes]
    earned = np.zeros((arrays.rows, len(group.names)))
    for outcome in (o for o in outcomes if o.product.direction == group.direction):
        part = group.held(arrays, result_name(outcome.product, products))
        earned += outcome.price[:, group.zone] * part
        if outcome.lines is not None:
            at = outcome.lines.buses.get_indexer(group.bus)
            earned += np.where(at >= 0, outcome.lines.premium[:, at], 0) * part
    return earned


def reserve_table(arrays: NetworkArrays, groups: Sequence[ProviderGroup]) -> pd.DataFrame:
    """MW by snapshot, with a column for each row of the provider table."""
    columns = [(f.component, name, f.direction) for f in groups for name in f.names]
    return pd.DataFrame(
        np.hstack([np.empty((arrays.rows, 0)), *(group.held(arrays) for group in groups)]),
        index=arrays.index(),
        columns=pd.MultiIndex.from_tuples(columns, names=_PROVIDER_INDEX),
    )

"""How errors persist from one snapshot to the next, and for how long a plan must withstand them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.sizing.budgets import spans
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import FROM_HISTORY, Product
from pypsa_chance.sizing.system import ReserveSystem

# Each rolling window plays the calls before it again, so their number needs a limit.
MOST_EARLIER_SNAPSHOTS = 336


def starts_of_plans(arrays: NetworkArrays, products: Sequence[Product]) -> np.ndarray:
    """The rows in which storage is at its scheduled level, whatever was called before.

    That is so at the start of each scenario and period, after a gap, and at the start of each
    span of a product with `persistence`, when the operator has planned again.
    """
    per = next((product.per for product in products if product.follows_storage), None)
    span, before = spans(arrays, per)[0], arrays.earlier_row(1)
    return (before < 0) | (span != span[before])


def earlier_snapshots_of_plan(arrays: NetworkArrays, products: Sequence[Product]) -> np.ndarray:
    """For each snapshot, how many before it have calls that a window starting there must play."""
    if not any(product.follows_storage for product in products):
        return np.zeros(len(arrays.snapshots), int)
    starts = arrays.by_scenario(starts_of_plans(arrays, products))[0]
    position = np.arange(len(starts))
    return np.minimum(position - np.maximum.accumulate(position * starts), MOST_EARLIER_SNAPSHOTS)


def may_drain(system: ReserveSystem, product: Product) -> bool:
    """Whether the product asks for `persistence`, and has providers on stored energy."""
    if not product.follows_storage:
        return False
    groups = system.providers(product.direction, product.rules)
    return any(len(group.reservoirs.storage.names) for group in groups if group.reservoirs)


def persistence_by_zone(persistence: float | str | None, net_load: NetLoad) -> np.ndarray:
    if persistence != FROM_HISTORY:
        return np.full(len(net_load.zones), persistence, dtype=float)
    learnt = net_load.learnt_persistence()
    is_uncertain = np.array([bool(net_load.parts(zone)) for zone in range(len(learnt))])
    if (unknown := np.isnan(learnt) & is_uncertain).any():
        raise ChanceError(
            f"Zone {listing(net_load.zones.names[unknown])} has no history to learn the "
            "`persistence` from. Call set_history, or give a number such as 0.8."
        )
    return np.nan_to_num(learnt)

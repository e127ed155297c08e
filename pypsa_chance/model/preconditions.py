"""What must hold before reserves are added to a model. Nothing is changed until all of it does."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.errors import ChanceError, InfeasibleError, listing, warn
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.attributes import warn_of_unknown_attributes
from pypsa_chance.network.declare.provider_groups import refuse_slow_supply, warn_of_barred
from pypsa_chance.network.schedule.run import failed
from pypsa_chance.network.schedule.stamp import STAMP_VARIABLE
from pypsa_chance.sizing.budgets import cuts_a_budget
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import SizedProduct
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.upper_bound import most_reserve, shortfall_message

# A requirement this little above the bound is left to the solver and its tolerance.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-6, 1e-7


class OutOfReach(InfeasibleError):
    """The requirement exceeds a bound that needs no solve."""


def check_model(arrays: NetworkArrays, products: Sequence[Product]) -> None:
    """Refuse a model that these products cannot be added to."""
    model = internals.model_of(arrays.n)
    if model is None:
        raise ChanceError(
            "The network has no model yet. Pass the reserves to n.optimize as "
            "`extra_functionality`, or call n.optimize.create_model() first."
        )
    if STAMP_VARIABLE in model.variables:
        raise ChanceError(
            "This model already holds reserves. Join several products with `+` and add them "
            "once, or create a new model."
        )
    if not np.array_equal(arrays.positions, arrays.of_model().positions):
        raise ChanceError("Pass the reserves the same snapshots that the model was built for.")
    is_priced = any(product.shortfall_cost or product.value_of_lost_load for product in products)
    if is_priced and internals.is_mga(arrays.n):
        raise ChanceError(
            "MGA cannot be combined with `shortfall_cost` or `value_of_lost_load`: PyPSA's budget "
            "does not know what they cost at the optimum. Use a hard requirement."
        )
    if internals.is_rolling():
        _check_window(arrays, products)
        _check_window_before(arrays)
    internals.warn_of_untested_pypsa()
    warn_of_unknown_attributes(arrays)


def check_providers(system: ReserveSystem, sized: SizedProduct, elastic: bool) -> None:
    """Refuse a product that its providers plainly cannot hold."""
    product, arrays, zones = sized.product, system.arrays, system.zones
    groups = system.providers(product.direction, product.rules)
    for group in groups if product.response_time else ():
        refuse_slow_supply(arrays, group)
    if elastic:
        return
    for group in groups:
        warn_of_barred(group)
    providers = sum((zones.total(group.active, group.zone) for group in groups), 0 * sized.least)
    if product.shortfall_cost:
        if (has_none := ~providers.any(axis=0) & sized.least.any(axis=0)).any():
            warn(
                f"Zone {listing(zones.names[has_none])} has no provider of {product.description}, "
                "so all of its requirement is shortfall. Declare one with set_providers."
            )
        return
    if (has_none := (providers == 0) & (sized.least > 0)).any():
        row, zone = np.argwhere(has_none)[0]
        where = f" in zone {zones.names[zone]!r}" if len(zones) > 1 else ""
        raise InfeasibleError(
            f"No provider of {product.description} is active{where} at "
            f"{arrays.row_label(row)}. Declare one with set_providers, join zones with set_zones, "
            "or set a `shortfall_cost`."
        )
    possible = most_reserve(arrays, zones, groups, product.direction)
    if (short := sized.least > possible * (1 + _RELATIVE_TOLERANCE) + _ABSOLUTE_TOLERANCE).any():
        raise OutOfReach(shortfall_message(product, system.net_load, sized.least, possible, short))


def _check_window(arrays: NetworkArrays, products: Sequence[Product]) -> None:
    """Refuse a rolling window that holds only a part of a span with a budget."""
    whole = NetworkArrays(arrays.n)
    for product in products:
        if cuts_a_budget(product, whole, [arrays.positions]):
            raise ChanceError(
                f"{listing(product.budgeted)} cannot be combined with these rolling windows: each "
                "would spend the whole budget. Set `per`, and roll in whole periods of it."
            )


def _check_window_before(arrays: NetworkArrays) -> None:
    """Stop PyPSA's rolling horizon after a window that failed, since it would go on by itself."""
    if arrays.positions[0] == 0:
        return
    before = NetworkArrays(arrays.n, arrays.n.snapshots[: arrays.positions[0]])
    has_failed = failed(before)
    if has_failed[-1]:
        raise InfeasibleError(
            f"The rolling window that starts at {before.row_label(int(np.argmax(has_failed)))} was "
            "not solved, and PyPSA would go on from zeros. Solve that window with "
            "pypsa_chance.optimize(n, reserves, snapshots=...) to learn why."
        )

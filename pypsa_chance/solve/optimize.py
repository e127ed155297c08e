"""Solve with reserves, and do what a hook alone cannot."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pypsa_chance.assessment.notes import unbuilt_note
from pypsa_chance.errors import ChanceError, each_warning_once, power, warn
from pypsa_chance.model.hook import ChanceReserves, OutOfReach, Portfolio, Reserves, add_reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.zones import Zones, read_zones, split_by_unbuilt_branches
from pypsa_chance.network.meta import restored_on_failure
from pypsa_chance.reporting.report import Report, report
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.upper_bound import describe
from pypsa_chance.solve.diagnosis import explain_infeasibility
from pypsa_chance.solve.expansion import solve_with_expansion
from pypsa_chance.solve.solver import price_by_fixing_integers, solve, with_defaults


def optimize(
    n: Network, reserves: Reserves, *, prices: bool = True, **pypsa_options: Any
) -> Report:
    """Solve the network with reserves, check the schedule, and return its report.

    `pypsa_options` go to `n.optimize`; an `extra_functionality` among them runs after the
    reserves are added. A MILP is solved once more with its integers fixed, unless `prices` is
    False. Where uncertain generators are extendable, it solves until capacities and requirement
    agree. If there is no solution it raises, and leaves the network as it was.
    """
    products = products_of(reserves)
    options = with_defaults(pypsa_options)
    arrays = NetworkArrays(n, options.get("snapshots"))
    if "snapshots" in options:
        options["snapshots"] = arrays.snapshots
    with restored_on_failure(n), each_warning_once():
        zones = read_zones(arrays)
        net_load = NetLoad(arrays, zones)
        if not net_load.is_settled and any(product.uses_probability for product in products):
            solve_with_expansion(net_load, products, options)
        else:
            _solve_once(n, products, options)
        if prices and "I" in n.model.type:
            price_by_fixing_integers(n, options)
        return checked_report(n, arrays.snapshots, zones)


def checked_report(n: Network, snapshots: Any, zones: Zones) -> Report:
    """The report on a solve that has just ended, once its schedule has passed the check."""
    arrays, found = NetworkArrays(n, snapshots), report(n, snapshots)
    verify(found, arrays)
    if split := split_by_unbuilt_branches(arrays, zones):
        warn(unbuilt_note(split))
    return found


def products_of(reserves: Reserves) -> tuple[Product, ...]:
    if not isinstance(reserves, ChanceReserves | Portfolio):
        raise ChanceError(
            f"`reserves` must be a ChanceReserves, such as ChanceReserves(0.99), or a sum of "
            f"them, not {reserves!r}. Pass a function of your own as `extra_functionality`."
        )
    return reserves.products()


def verify(found: Report, arrays: NetworkArrays) -> None:
    """Raise if the solver's schedule does not keep a promise that the model made."""
    faults = []
    if len(found.violations):
        first = found.violations.iloc[0]
        faults.append(
            f"{first['component']} {first['name']!r} holds {power(first['excess'])} beyond its "
            f"{first['limit']} at {first['snapshot']}"
        )
    for outcome in found._outcomes:
        product = outcome.product
        if outcome.shortfall.any() and not product.shortfall_cost:
            row = int(np.argmax(outcome.shortfall.max(axis=1)))
            short = power(outcome.shortfall.max())
            faults.append(f"the {describe(product)} is {short} short at {arrays.row_label(row)}")
        own = found.criteria[found.criteria["product"] == product.key]
        if product.convention != "paper" and not own["met"].all():
            faults.append(f"`{own['criterion'][~own['met']].iloc[0]}` is not met")
    if faults:
        raise ChanceError(
            f"The solver's schedule fails the independent check: {'; '.join(faults)}. Tighten the "
            "solver's feasibility tolerances, and look for constraints of your own that change "
            "the reserves or PyPSA's limits."
        )


def _solve_once(n: Network, products: Sequence[Product], options: dict[str, Any]) -> None:
    try:
        feasible = solve(n, partial(add_reserves, products=products), options)
    except OutOfReach:
        feasible = False  # its figures are only bounds; the diagnosis finds the real ones
    if not feasible:
        raise explain_infeasibility(n, products, options)

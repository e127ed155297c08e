"""Solve with reserves, and do what a hook alone cannot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_chance.assessment.notes import unbuilt_note
from pypsa_chance.assessment.own_costs import record_own_costs
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.assessment.unit_sizes import large_unit_notes
from pypsa_chance.errors import ChanceError, each_warning_once, no_warnings, power, warn
from pypsa_chance.model.hook import Reserves, products_of
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.zones import split_by_unbuilt_branches
from pypsa_chance.network.internals import restored_on_failure
from pypsa_chance.reporting.report import Report
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.options import with_defaults
from pypsa_chance.solve.refinement import solve_until_met
from pypsa_chance.solve.solver import Solver


def optimize(
    n: Network, reserves: Reserves, *, prices: bool = True, **pypsa_options: Any
) -> Report:
    """Solve the network with reserves, check the schedule, and return its report.

    Where uncertain generators are extendable, it solves until capacities and requirement agree.
    Where committable units can fail, it finds the commitment and its requirement together.
    If it raises, the network is left as it was.

    Parameters
    ----------
    n : pypsa.Network
        A network with declared uncertainty and providers. The results go to its tables, and the
        reserve in MW to `reserve_up` and `reserve_down`, as in `n.generators_t.reserve_up`.
    reserves : ChanceReserves or Portfolio
        What to hold.
    prices : bool, default True
        Whether to solve a MILP once more with its integers fixed, for its prices.
    **pypsa_options : dict
        Passed to `n.optimize`. An `extra_functionality` runs after the reserves are added, and
        what it adds to the objective counts in the report's cost.

    Returns
    -------
    Report
        The cost, the reserve held, and the confidence reached.

    Raises
    ------
    InfeasibleError
        If no schedule holds the reserve. The message says where, and what is within reach.
    ChanceError
        If the input cannot be used, the solver finds no solution, or the schedule fails the check.

    Warns
    -----
    ChanceWarning
        If the schedule is feasible, but the solver has not shown it to be optimal.

    Examples
    --------
    100 MWh at 60, and 16.45 MW of reserve at 4.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=60)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=4)
    >>> round(pc.optimize(n, pc.ChanceReserves(0.95)).cost, 1)
    6065.8
    """
    products = products_of(reserves)
    NetworkArrays(n)
    options = with_defaults(n, pypsa_options)
    with restored_on_failure(n), each_warning_once():
        system = ReserveSystem(n, options.get("snapshots"))
        solver = Solver(system.arrays, options)
        solve_until_met(system, products, solver)
        return checked_report(system, products, solver, prices=prices)


def checked_report(
    system: ReserveSystem, products: Sequence[Product], solver: Solver, *, prices: bool
) -> Report:
    """The report on a solve that has just ended, once its schedule has passed the check."""
    solved, has_own_code = Solved.of(system, products), "extra_functionality" in solver.options
    record_own_costs(solved, has_own_code)
    lacks_prices = "I" in system.arrays.n.model.type and not solver.is_priced
    if prices and lacks_prices and solver.price_by_fixing_integers():
        solved = Solved.of(system, products)
        record_own_costs(solved, has_own_code)
    with no_warnings():
        found = Report(solved)
    verify(found, system.arrays)
    if split := split_by_unbuilt_branches(system.arrays, system.zones):
        warn(unbuilt_note(split))
    warn_of_large_units(solved)
    return found


def warn_of_large_units(solved: Solved) -> None:
    for note in large_unit_notes(solved):
        warn(note)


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
            where = arrays.row_label(int(np.argmax(outcome.shortfall.max(axis=1))))
            short = power(outcome.shortfall.max())
            faults.append(f"the {product.description} is {short} short at {where}")
        own = found.criteria[found.criteria["product"] == product.key]
        if product.rules.keeps_confidence and not own["met"].all():
            faults.append(f"`{own['criterion'][~own['met']].iloc[0]}` is not met")
    if faults:
        raise ChanceError(
            f"The solver's schedule fails the independent check: {'; '.join(faults)}. Tighten the "
            "solver's feasibility tolerances, and look for constraints of your own that change "
            "the reserves or PyPSA's limits."
        )

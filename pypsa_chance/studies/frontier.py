"""The highest confidence that a network can reach, or can afford."""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import Any

import pandas as pd

from pypsa_chance.errors import ChanceError, InfeasibleError, each_warning_once
from pypsa_chance.model.hook import Reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.solve.confidence_solver import ConfidenceSolver, at_confidence
from pypsa_chance.solve.optimize import optimize

# Every risk with three significant digits, from 0.999 to one in a million, and then none.
_CANDIDATES = [
    *(round(1 - risk / 10**n, n) for n in range(3, 9) for risk in range(999, 99, -1)),
    1.0,
]
_ROUNDING = 1e-9  # of the budget


def highest_confidence(
    n: Network,
    reserves: Reserves | None = None,
    *,
    budget: float | None = None,
    **pypsa_options: Any,
) -> float:
    """Find the highest confidence that a network can reach, or can afford.

    Parameters
    ----------
    n : pypsa.Network
        A network with declared uncertainty and providers. It is not changed.
    reserves : ChanceReserves or Portfolio, optional
        A template whose confidence is replaced. By default `ChanceReserves` with no options.
    budget : float, optional
        The highest total cost, in the network's currency.
    **pypsa_options : dict
        As for `optimize`.

    Returns
    -------
    float
        A confidence that has been solved. Its risk is rounded up to three significant digits, as
        in 0.841 or 0.99865. It is at most what a fitted history supports, and 0.999999 for an
        unbounded error.

    Raises
    ------
    InfeasibleError
        If no confidence is within reach, or within the budget.
    ChanceError
        If the input cannot be used, or the reserves have a `shortfall_cost`.

    Examples
    --------
    The plant has one standard deviation to spare, which covers 84.1 %.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=110, marginal_cost=60)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=4)
    >>> pc.highest_confidence(n)
    0.841
    """
    NetworkArrays(n)
    is_number = pd.api.types.is_number(budget) and not pd.api.types.is_bool(budget)
    if budget is not None and not (is_number and not math.isnan(budget)):
        raise ChanceError(f"`budget` must be a number, the highest total cost, not {budget!r}.")
    products = at_confidence(reserves, 0.5).products()
    if any(product.shortfall_cost and product.confidence for product in products):
        raise ChanceError(
            "With a `shortfall_cost` any confidence is feasible, reached or not. Leave it out."
        )
    with each_warning_once():
        solver = ConfidenceSolver(private_copy(n), reserves, pypsa_options)
        solver.check(_CANDIDATES[0])
        reached, beyond = _CANDIDATES.index(0.5), len(_CANDIDATES)
        if not _is_within_reach(solver, 0.5, budget):
            reached, beyond = 0, reached
            if not _is_within_reach(solver, _CANDIDATES[0], budget):
                raise _none_within_reach(n, reserves, budget, pypsa_options)
        first_missed = bisect_left(
            _CANDIDATES,
            True,
            reached + 1,
            beyond,
            key=lambda confidence: not _is_within_reach(solver, confidence, budget),
        )
    return _CANDIDATES[first_missed - 1]


def _is_within_reach(solver: ConfidenceSolver, confidence: float, budget: float | None) -> bool:
    try:
        solver.check(confidence)
    except ChanceError:
        # The input has passed at a lower confidence, so the error says that this one is too high.
        return False
    found = solver.solve(confidence)
    return found is not None and (budget is None or found.cost <= budget + _ROUNDING * abs(budget))


def _none_within_reach(
    n: Network, reserves: Reserves | None, budget: float | None, options: dict[str, Any]
) -> InfeasibleError:
    lowest = at_confidence(reserves, _CANDIDATES[0])
    try:
        cost = optimize(private_copy(n), lowest, **(options | {"prices": False})).cost
    except InfeasibleError as error:
        return InfeasibleError(f"No confidence is within reach. {error}")
    return InfeasibleError(
        f"No confidence is within the budget of {budget}: even {_CANDIDATES[0]} costs {cost:,.2f}. "
        "The budget is for the total cost, not for the reserve alone."
    )

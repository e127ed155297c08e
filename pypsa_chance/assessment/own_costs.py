"""The costs that a user's own `extra_functionality` has added to the objective."""

from __future__ import annotations

import numpy as np

from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import OTHER_COST
from pypsa_chance.network.schedule.costs import capital_cost, running_costs
from pypsa_chance.network.schedule.objective import objective_by_row, objective_weight
from pypsa_chance.network.schedule.run import read_by_row, read_run, write_by_row

# A difference below this share of the costs is the solver's rounding.
_TOLERANCE = 1e-6


def cost_weight_in_objective(arrays: NetworkArrays) -> float | None:
    """1 for an ordinary solve, -1 for a maximisation, 0 for another objective; None if unknown."""
    return read_run(arrays).get("objective_weight", objective_weight(arrays))


def own_costs(solved: Solved) -> np.ndarray:
    """The user's terms in each row, weighted but before the scenario's probability."""
    arrays = solved.arrays
    if "objective_weight" in read_run(arrays):
        return read_by_row(arrays, OTHER_COST)
    # After the hook alone nothing is stored, but the model may still be there.
    weight = objective_weight(arrays)
    if weight and np.array_equal(arrays.of_model().positions, arrays.positions):
        return _unexplained(solved, weight)
    return np.zeros(arrays.rows)


def record_own_costs(solved: Solved, has_own_code: bool) -> None:
    """Store them with the results, while the solved model is at hand."""
    arrays = solved.arrays
    weight = (objective_weight(arrays) or 0.0) if has_own_code else 1.0
    read_run(arrays)["objective_weight"] = weight
    if has_own_code and weight:
        write_by_row(arrays, OTHER_COST, _unexplained(solved, weight))


def _unexplained(solved: Solved, weight: float) -> np.ndarray:
    """The objective, less the costs that PyPSA and the reserves account for."""
    arrays, n = solved.arrays, solved.arrays.n
    by_row, timeless = objective_by_row(arrays)
    reserve = sum((group.held(arrays) * group.cost).sum(axis=1) for group in solved.groups)
    known = sum(running_costs(arrays).values()) + reserve * arrays.cost_weight
    known = known * (1 - n.risk_preference["omega"] if n.has_risk_preference else 1)
    capital = capital_cost(arrays, read_run(arrays)["built"])
    is_possible = arrays.probability > 0
    other = (
        np.divide(by_row / weight, arrays.probability, out=known.copy(), where=is_possible) - known
    )
    # Terms that belong to no snapshot, such as a tax on capacity, are shown in the first.
    arrays.by_scenario(other)[:, 0] += timeless / weight - capital
    is_rounding = np.abs(other).sum() <= _TOLERANCE * (np.abs(known).sum() + abs(capital))
    return np.zeros(arrays.rows) if is_rounding else other

"""Turns the duals that a solve has written back into prices."""

from __future__ import annotations

import numpy as np

from pypsa_chance.assessment.own_costs import cost_weight_in_objective
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.schedule.run import read_run


def price_from_dual(arrays: NetworkArrays, dual: np.ndarray) -> np.ndarray:
    """The price per MW and hour behind duals as (rows, ...); NaN where the solve gave none."""
    # Some solvers answer with zeros where they have no duals. Then energy has no price either.
    buses = arrays.assets("Bus").index
    has_duals = dual.any() or arrays.result("Bus", "marginal_price", buses).any()
    in_objective = cost_weight_in_objective(arrays)
    if in_objective is None:
        # The duals of a maximisation are negative.
        in_objective = -1.0 if dual.sum() < 0 else 1.0
    weight = (arrays.cost_weight * arrays.probability * in_objective)[:, None]
    is_known = (weight != 0) & read_run(arrays)["priced"] & has_duals
    return np.maximum(np.divide(dual, weight, out=np.full_like(dual, np.nan), where=is_known), 0)

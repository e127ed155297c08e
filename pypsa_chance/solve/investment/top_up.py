"""Raises the reserve of a solved LP to a requirement that it just misses, with the dispatch kept.

Only reserve and added capacity may change, which leaves a far smaller LP than the whole. The whole
was solved for too little reserve, so the top-up's cost is the most that solving it again can save.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.arrays import NOMINAL

# Per MW held. It only breaks ties, so that free providers hold no more than is asked.
_TIE_BREAK = 1e-5


@dataclass(frozen=True)
class TopUp:
    labels: np.ndarray  # of the variables that were free
    values: np.ndarray
    cost: float  # what it adds to the objective

    def apply(self, model: Any) -> None:
        """Put it into the model's solution. The duals stay those of the whole solve."""
        for _, variable in model.variables.items():
            start, end = variable.range
            if (own := (start <= self.labels) & (self.labels < end)).any():
                values = variable.solution.to_numpy().flatten()
                values[self.labels[own] - start] = self.values[own]
                variable.solution = variable.solution.copy(data=values.reshape(variable.shape))
        model.objective.set_value(model.objective.value + self.cost)


def find_top_up(builder: Builder, missing: Expressions, plants: Expressions) -> TopUp | None:
    """The cheapest change after which nothing is `missing` and least is held, if there is one.

    `plants` are the capacities that the requirement was sized for, and they stay as they are.
    """
    model = builder.model
    given = model.matrices
    if (given.var_scaling != 1).any() or model.objective.scaling != 1:
        return None
    solution = np.nan_to_num(given.sol)
    is_capacity = np.isin(given.vlabels, _capacity_labels(model))
    is_capacity &= ~np.isin(given.vlabels, plants.labels)
    reserves = np.concatenate([each.labels.ravel() for each in builder.added.values()])
    free = np.flatnonzero(is_capacity | np.isin(given.vlabels, reserves))

    # The variables are the changes. Where the solver has used its tolerance, they may do so too.
    matrix, room = given.A[:, free], given.b - given.A @ solution
    used = np.diff(matrix.indptr) > 0
    room, sense = np.where(given.sense == "=", 0, room)[used], given.sense[used]
    kept = optimize.LinearConstraint(
        matrix[used],
        np.where(sense == "<", -np.inf, np.minimum(room, 0)),
        np.where(sense == ">", np.inf, np.maximum(room, 0)),
    )
    terms = _as_matrix(missing, given.vlabels[free])
    met = optimize.LinearConstraint(terms, ub=-builder.solution(missing).ravel())
    lower = np.where(is_capacity, 0, np.minimum(given.lb - solution, 0))[free]
    bounds = optimize.Bounds(lower, np.maximum(given.ub - solution, 0)[free])
    costs, is_held = given.c[free], (terms != 0).sum(axis=0) > 0
    found = optimize.milp(costs + _TIE_BREAK * is_held, bounds=bounds, constraints=[kept, met])
    if not found.success:
        return None
    return TopUp(given.vlabels[free], solution[free] + found.x, float(costs @ found.x))


def _capacity_labels(model: Any) -> np.ndarray:
    names = [f"{component}-{nominal}" for component, nominal in NOMINAL.items()]
    variables = [model.variables[name] for name in names if name in model.variables]
    return np.concatenate([variable.labels.to_numpy().ravel() for variable in variables])


def _as_matrix(terms: Expressions, labels: np.ndarray) -> sparse.csr_array:
    """One row for each expression, and one column for each of the sorted `labels`."""
    terms = terms.reshape(-1)
    rows, places = np.nonzero(terms.labels >= 0)
    columns = np.searchsorted(labels, terms.labels[rows, places])
    shape = (len(terms.const), len(labels))
    return sparse.csr_array((terms.coeffs[rows, places], (rows, columns)), shape=shape)

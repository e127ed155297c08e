"""Adds the reserves' costs where PyPSA would put a cost of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.schedule.objective import MARKER

_PENALTY_OVER_DEAREST = 100


def add_costs(builder: Builder, optimal_reserve_cost: float) -> None:
    """`optimal_reserve_cost` is that of the solution which an MGA run starts from."""
    arrays, model, n = builder.arrays, builder.model, builder.arrays.n
    hourly = sum(builder.costs, Expressions.constant(np.zeros(arrays.rows))).packed()
    has_costs = (hourly.labels >= 0).any()
    weighted = hourly * arrays.cost_weight
    risk_weight = n.risk_preference["omega"] if n.has_risk_preference else 0.0
    if has_costs and n.has_risk_preference:
        for number, scenario in enumerate(arrays.scenarios):
            own = builder.total(weighted.where(arrays.scenario == number))
            _extend_constraint(model, internals.CVAR_EXCESS.format(scenario), -own, 0.0)
    expected = weighted * (arrays.probability * (1 - risk_weight))
    if not internals.is_mga(n):
        _add_to_objective(builder, expected.sum(0) + _marker(model))
    elif has_costs:
        allowance = optimal_reserve_cost * _budget_factor(n)
        _extend_constraint(model, internals.MGA_BUDGET, builder.total(expected), allowance)


def add_penalty(builder: Builder, mw: Expressions) -> None:
    """Make each of these MW far dearer than anything else in the objective."""
    dearest = float(np.abs(builder.model.objective.expression.coeffs).max())
    _add_to_objective(builder, mw * (_PENALTY_OVER_DEAREST * max(dearest, 1)))


def minimise_misses(builder: Builder) -> None:
    """Replace the objective by the amounts that an elastic model misses its requirements by."""
    total = sum(builder.total(miss) for miss in builder.misses)
    builder.model.add_objective(total, overwrite=True, sense="min")


def _marker(model: Any) -> Expressions:
    """A variable that is always 0. Its final coefficient shows what became of our costs."""
    return Expressions.of_labels(model.add_variables(0.0, 0.0, name=MARKER).labels.to_numpy())


def _add_to_objective(builder: Builder, cost: Expressions) -> None:
    objective = builder.model.objective
    added = builder.total(cost if objective.sense == "min" else -cost)
    objective.expression = added if objective.expression.empty else objective.expression + added


def _extend_constraint(model: Any, name: str, left: Any, right: float) -> None:
    old = model.constraints[name]
    lhs, sign, rhs = old.lhs + left, old.sign.item(), old.rhs.item() + right
    model.remove_constraints(name)
    model.add_constraints(lhs, sign, rhs, name=name)


def _budget_factor(n: Network) -> float:
    """MGA's 1 + slack. PyPSA derives the budget from its statistics, which leave out reserve."""
    parts = [n.statistics.capex(), n.statistics.opex(), n.statistics.installed_capex()]
    weights = n.investment_period_weightings["objective"] if internals.invests_by_period(n) else 1.0
    capital, operation, installed = (float(np.sum(part.sum() * weights)) for part in parts)
    if capital + operation == 0:
        return 1.0
    budget = n.model.constraints[internals.MGA_BUDGET].rhs.item()
    return (budget + installed) / (capital + operation)

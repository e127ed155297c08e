"""Adds the reserves' costs where PyPSA would put a cost of its own."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.arrays import Network


def called_from(function_prefix: str) -> bool:
    """Whether one of PyPSA's entry points is running. They leave no mark on the network."""
    frame = inspect.currentframe()
    while frame is not None:
        in_pypsa = frame.f_globals.get("__name__", "").startswith("pypsa.optimization")
        if in_pypsa and frame.f_code.co_name.startswith(function_prefix):
            return True
        frame = frame.f_back
    return False


def is_mga(n: Network) -> bool:
    return "budget" in n.model.constraints and called_from("optimize_mga")


def add_costs(builder: Builder, optimal_reserve_cost: float) -> None:
    """`optimal_reserve_cost` is that of the solution which an MGA run starts from."""
    arrays, model, n = builder.arrays, builder.model, builder.arrays.n
    hourly = sum(builder.costs, Expressions.constant(np.zeros(arrays.rows))).packed()
    if (hourly.labels < 0).all():
        return
    weighted = hourly * arrays.cost_weight
    risk_weight = 0.0
    if n.has_risk_preference:
        risk_weight = n.risk_preference["omega"]
        for number, scenario in enumerate(arrays.scenarios):
            own = builder.total(weighted.where(arrays.scenario == number))
            _extend_row(model, f"CVaR-excess-{scenario}", -own, 0.0)
    expected = builder.total(weighted * (arrays.probability * (1 - risk_weight)))
    if is_mga(n):
        _extend_row(model, "budget", expected, optimal_reserve_cost * _budget_factor(n))
    else:
        sense = 1 if model.objective.sense == "min" else -1
        model.objective.expression = model.objective.expression + sense * expected


def _extend_row(model: Any, name: str, left: Any, right: float) -> None:
    row = model.constraints[name]
    lhs, sign, rhs = row.lhs + left, row.sign.item(), row.rhs.item() + right
    model.remove_constraints(name)
    model.add_constraints(lhs, sign, rhs, name=name)


def _budget_factor(n: Network) -> float:
    """1 + slack. PyPSA derives the budget from its statistics, which do not count reserve."""
    parts = [n.statistics.capex(), n.statistics.opex(), n.statistics.installed_capex()]
    weights = n.investment_period_weightings["objective"] if n._multi_invest else 1.0
    capital, operation, installed = (float(np.sum(part.sum() * weights)) for part in parts)
    if capital + operation == 0:
        return 1.0
    return (n.model.constraints["budget"].rhs.item() + installed) / (capital + operation)

"""Constraints on risk: one snapshot's confidence, budgets over many, and the price of lost load."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.coverage.big_m import big_m_indicators
from pypsa_chance.model.coverage.convex import above_chords
from pypsa_chance.model.coverage.indicator import ordered_indicators
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.budgets import Budget
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import SizedProduct

# Without a budget, unserved energy is counted in this share of its value at the lowest level.
_UNIT_OF_UNSERVED = 1e-3


def limit_risk(
    builder: Builder, zones: Zones, sized: SizedProduct, covered: Expressions, elastic: bool
) -> None:
    """Add a product's constraints on risk. With `elastic`, its budgets may be overrun."""
    product = sized.product
    prefix = f"chance-{product.key}"
    if sized.hourly is not None and sized.confidence is not None:
        # At 100 % every indicator is fixed. Otherwise the solver's tolerance would let it skip
        # the rarest levels.
        allowed = 1 - sized.confidence
        optional = allowed > 0
        missed = _indicators(product)(builder, prefix, zones, covered, sized.hourly, optional)
        used = _left(missed, sized.hourly.risk) * (1 / np.where(optional, allowed, 1))
        builder.require(f"{prefix}-confidence", used - 1.0, "<=", {"zone": zones.names}, optional)

    if sized.probability is not None:
        limit_probability(builder, zones, sized, covered, elastic, by_hull=sized.hull is not None)
    if (curve := sized.energy) is not None:
        budgets = [budget for budget in sized.budgets if budget.counts_energy]
        unit = budgets[0].shares if budgets else _UNIT_OF_UNSERVED * curve.risk[:, :, 0]
        unserved = above_chords(builder, f"{prefix}-unserved", zones, covered, curve, unit)
        for budget in budgets:
            _spend(builder, product.key, zones, budget, unserved, elastic)
        if product.value_of_lost_load:
            builder.costs.append(unserved.sum(1) * product.value_of_lost_load)


def limit_probability(
    builder: Builder,
    zones: Zones,
    sized: SizedProduct,
    covered: Expressions,
    elastic: bool,
    *,
    by_hull: bool = False,
) -> None:
    """Add the budgets on the probability of a shortfall, by its curve or by that curve's hull."""
    product, curve, steps = sized.product, sized.hull if by_hull else sized.probability, None
    assert curve is not None
    if curve.step_count:
        name, optional = f"chance-{product.key}", np.ones(covered.shape, bool)
        steps = _indicators(product)(builder, name, zones, covered, curve, optional)
    for budget in (budget for budget in sized.budgets if not budget.counts_energy):
        own = replace(curve, risk=budget.risk(curve.risk))
        if steps is None:
            name = f"{budget_name(product.key, budget)}-risk"
            left = above_chords(builder, name, zones, covered, own, budget.shares)
        else:
            left = _left(steps, own.risk)
        _spend(builder, product.key, zones, budget, left, elastic)
        if by_hull and elastic:
            # The hull meets a budget sooner than the true risk does, so it must not stop there.
            cut_budget(builder, product.key, budget, np.ones(budget.limit.shape))


def budget_name(key: str, budget: Budget) -> str:
    return f"chance-{key}-{budget.criterion}"


def cut_budget(builder: Builder, key: str, budget: Budget, share: np.ndarray) -> None:
    """Take a further share of its allowance off a budget, by span and zone."""
    if (name := budget_name(key, budget)) in builder.model.constraints:
        left = builder.model.constraints[name].rhs.transpose("span", "zone").to_numpy()
        builder.set_right_side(name, left - share * _size(budget))


def _indicators(product: Product) -> Callable[..., Expressions]:
    return big_m_indicators if product.formulation == "big-m" else ordered_indicators


def _size(budget: Budget) -> np.ndarray:
    """The number of snapshots in each span, as a column."""
    return np.bincount(budget.span, minlength=len(budget.labels))[:, None]


def _left(missed: Expressions, risk: np.ndarray) -> Expressions:
    """The risk that remains: that at the top level, plus its fall along each segment missed.

    Counting down from the risk at the lowest level would give a small number as the difference
    of two large ones, which a solver's tolerance swallows.
    """
    return (missed * -np.diff(risk, axis=2)).sum(2) + risk[:, :, -1]


def _spend(
    builder: Builder, key: str, zones: Zones, budget: Budget, risk: Expressions, elastic: bool
) -> None:
    """Keep the risk within the budget. An elastic one adds its overrun to the misses."""
    name, spans = budget_name(key, budget), len(budget.labels)
    axes = {"span": range(spans), "zone": zones.names}
    # The constraint counts in a snapshot's even share of the budget. Plain probabilities would
    # be as small as a solver's tolerance.
    size = _size(budget)
    positive = budget.allowance > 0
    spent = (risk * budget.weight[:, None]).sum_by(budget.span, spans, axis=0)
    overrun = builder.variable(f"{name}-overrun", axes, mask=elastic, over_rows=False)
    excess = spent * (size / np.where(positive, budget.allowance, 1)) - size - overrun
    builder.require(name, excess, "<=", axes, positive, over_rows=False)
    if elastic:
        builder.misses.append(overrun * (1 / size))

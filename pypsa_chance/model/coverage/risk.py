"""Constraints on risk: one snapshot's confidence, budgets over many, and the price of lost load."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.coverage.big_m import big_m_indicators
from pypsa_chance.model.coverage.convex import above_chords
from pypsa_chance.model.coverage.indicator import ordered_indicators
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.budgets import Budget
from pypsa_chance.sizing.sized_product import SizedProduct

# Without a budget, unserved energy is counted in this share of its value at the lowest level.
_UNIT_OF_UNSERVED = 1e-3


def limit_risk(
    builder: Builder, zones: Zones, sized: SizedProduct, covered: Expressions, elastic: bool
) -> None:
    """Add a product's constraints on risk. With `elastic`, its budgets may be overrun."""
    product = sized.product
    prefix = f"chance-{product.key}"
    indicators = big_m_indicators if product.formulation == "big-m" else ordered_indicators
    if sized.hourly is not None and sized.confidence is not None:
        # At 100 % every indicator is fixed. Otherwise the solver's tolerance would let it skip
        # the rarest levels.
        allowed = 1 - sized.confidence
        optional = allowed > 0
        missed = indicators(builder, prefix, zones, covered, sized.hourly, optional)
        used = _left(missed, sized.hourly.risk) * (1 / np.where(optional, allowed, 1))
        builder.require(f"{prefix}-confidence", used - 1.0, "<=", {"zone": zones.names}, optional)

    risks: list[tuple[Budget, Expressions]] = []
    if (curve := sized.probability) is not None:
        steps = None
        if (curve.is_step & (curve.widths > 0)).any():
            steps = indicators(builder, prefix, zones, covered, curve, np.ones(covered.shape, bool))
        for budget in (budget for budget in sized.budgets if not budget.counts_energy):
            own = replace(curve, risk=budget.risk(curve.risk))
            name = f"{prefix}-{budget.criterion}"
            if steps is None:
                left = above_chords(builder, f"{name}-risk", zones, covered, own, budget.shares)
            else:
                left = _left(steps, own.risk)
            risks.append((budget, left))
    if (curve := sized.energy) is not None:
        budgets = [budget for budget in sized.budgets if budget.counts_energy]
        unit = budgets[0].shares if budgets else _UNIT_OF_UNSERVED * curve.risk[:, :, 0]
        unserved = above_chords(builder, f"{prefix}-unserved", zones, covered, curve, unit)
        risks += [(budget, unserved) for budget in budgets]
        if product.value_of_lost_load:
            builder.costs.append(unserved.sum(1) * product.value_of_lost_load)
    for budget, risk in risks:
        _spend(builder, prefix, zones, budget, risk, elastic)


def _left(missed: Expressions, risk: np.ndarray) -> Expressions:
    """The risk that remains: that at the top level, plus its fall along each segment missed.

    Counting down from the risk at the lowest level would give a small number as the difference
    of two large ones, which a solver's tolerance swallows.
    """
    return (missed * -np.diff(risk, axis=2)).sum(2) + risk[:, :, -1]


def _spend(
    builder: Builder, prefix: str, zones: Zones, budget: Budget, risk: Expressions, elastic: bool
) -> None:
    """Keep the risk within the budget. An elastic one adds its overrun to the misses."""
    name, spans = f"{prefix}-{budget.criterion}", len(budget.labels)
    axes = {"span": range(spans), "zone": zones.names}
    # The constraint counts in a snapshot's even share of the budget. Plain probabilities would
    # be as small as a solver's tolerance.
    size = np.bincount(budget.span, minlength=spans)[:, None]
    positive = budget.allowance > 0
    spent = (risk * budget.weight[:, None]).sum_by(budget.span, spans, axis=0)
    overrun = builder.variable(f"{name}-overrun", axes, mask=elastic, over_rows=False)
    excess = spent * (size / np.where(positive, budget.allowance, 1)) - size - overrun
    builder.require(name, excess, "<=", axes, positive, over_rows=False)
    if elastic:
        builder.misses.append(overrun * (1 / size))

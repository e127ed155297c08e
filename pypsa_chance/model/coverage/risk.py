"""Rows on risk itself: one snapshot's confidence, budgets over many, and the price of lost load."""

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


def limit_risk(
    builder: Builder, zones: Zones, sized: SizedProduct, covered: Expressions, elastic: bool
) -> list[Expressions]:
    """Add a product's rows on risk. With `elastic`, returns how far each budget is overrun."""
    product = sized.product
    prefix = f"chance-{product.key}"
    indicators = big_m_indicators if product.formulation == "big-m" else ordered_indicators
    if sized.hourly is not None and sized.confidence is not None:
        # At 100 % nothing is optional, so tolerance cannot swallow the thin end of the tail.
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
            own, name = (
                replace(curve, risk=budget.risk(curve.risk)),
                f"{prefix}-{budget.criterion}",
            )
            if steps is None:
                left = above_chords(builder, f"{name}-risk", zones, covered, own, budget.shares)
            else:
                left = _left(steps, own.risk)
            risks.append((budget, left))
    if (curve := sized.energy) is not None:
        budgets = [budget for budget in sized.budgets if budget.counts_energy]
        unit = budgets[0].shares if budgets else 1e-3 * curve.risk[:, :, 0]
        unserved = above_chords(builder, f"{prefix}-unserved", zones, covered, curve, unit)
        risks += [(budget, unserved) for budget in budgets]
        if product.value_of_lost_load:
            builder.costs.append(unserved.sum(1) * product.value_of_lost_load)
    overruns = [_spend(builder, prefix, zones, budget, risk, elastic) for budget, risk in risks]
    return overruns if elastic else []


def _left(missed: Expressions, risk: np.ndarray) -> Expressions:
    """The risk that remains, from its value at each level. Small risks add; none cancel."""
    return (missed * -np.diff(risk, axis=2)).sum(2) + risk[:, :, -1]


def _spend(
    builder: Builder, prefix: str, zones: Zones, budget: Budget, risk: Expressions, elastic: bool
) -> Expressions:
    """Keep the risk within the budget. Returns the share by which an elastic one is overrun."""
    name, spans = f"{prefix}-{budget.criterion}", len(budget.labels)
    axes = {"span": range(spans), "zone": zones.names}
    # In units of a snapshot's even share, which stays far above any solver's tolerance.
    size = np.bincount(budget.span, minlength=spans)[:, None]
    positive = budget.allowance > 0
    spent = (risk * budget.weight[:, None]).sum_by(budget.span, spans, axis=0)
    overrun = builder.variable(f"{name}-overrun", axes, mask=elastic, over_rows=False)
    excess = spent * (size / np.where(positive, budget.allowance, 1)) - size - overrun
    builder.require(name, excess, "<=", axes, positive, over_rows=False)
    return overrun * (1 / size)

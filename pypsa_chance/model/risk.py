"""Rows on risk itself: one snapshot's confidence, budgets over many, and the price of lost load."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_chance.model.big_m import big_m_rungs
from pypsa_chance.model.builder import Builder
from pypsa_chance.model.indicator import ordered_rungs
from pypsa_chance.model.terms import Terms
from pypsa_chance.network.zones import Zones
from pypsa_chance.sizing.budgets import Budget
from pypsa_chance.sizing.demand import Demand
from pypsa_chance.sizing.ladder import Ladder


@dataclass(frozen=True)
class _Rungs:
    ladder: Ladder
    missed: Terms

    def left(self, risk: np.ndarray) -> Terms:
        """The risk that remains, from its value at each level. Small risks add; none cancel."""
        return (self.missed * -np.diff(risk, axis=2)).sum(2) + risk[:, :, -1]


def limit_risk(
    builder: Builder, zones: Zones, demand: Demand, covered: Terms, elastic: bool
) -> list[Terms]:
    """Add a product's rows on risk. With `elastic`, returns how far each budget is overrun."""
    product = demand.product
    prefix = f"chance-{product.key}"
    indicators = big_m_rungs if product.formulation == "big-m" else ordered_rungs
    anywhere = np.ones(covered.shape, bool)
    if demand.hourly is not None and demand.confidence is not None:
        # At 100 % nothing is optional, so tolerance cannot swallow the thin end of the tail.
        allowed = 1 - demand.confidence
        missed = indicators(builder, prefix, zones, covered, demand.hourly, allowed > 0)
        used = _Rungs(demand.hourly, missed).left(demand.hourly.risk)
        used *= 1 / np.where(allowed > 0, allowed, 1)
        builder.require(
            f"{prefix}-confidence", used - 1.0, "<=", {"zone": zones.names}, allowed > 0
        )
    overruns = []
    if (ladder := demand.probability) is not None:
        missed = indicators(builder, f"{prefix}-probability", zones, covered, ladder, anywhere)
        budgets = [budget for budget in demand.budgets if not budget.counts_energy]
        overruns += _spend(builder, prefix, zones, budgets, _Rungs(ladder, missed), elastic)
    if (ladder := demand.energy) is not None:
        missed = ordered_rungs(builder, f"{prefix}-unserved", zones, covered, ladder, anywhere)
        rungs = _Rungs(ladder, missed)
        budgets = [budget for budget in demand.budgets if budget.counts_energy]
        overruns += _spend(builder, prefix, zones, budgets, rungs, elastic)
        if product.value_of_lost_load:
            builder.costs.append(rungs.left(ladder.risk).sum(1) * product.value_of_lost_load)
    return overruns


def _spend(
    builder: Builder,
    prefix: str,
    zones: Zones,
    budgets: Sequence[Budget],
    rungs: _Rungs,
    elastic: bool,
) -> list[Terms]:
    overruns = []
    for budget in budgets:
        name, spans = f"{prefix}-{budget.criterion}", len(budget.labels)
        risk = rungs.left(budget.risk(rungs.ladder.risk)) * budget.weight[:, None]
        # In units of a snapshot's even share, which stays far above any solver's tolerance.
        size = np.bincount(budget.span, minlength=spans)[:, None]
        positive = budget.allowance > 0
        scale = size / np.where(positive, budget.allowance, 1)
        excess = risk.sum_by(budget.span, spans, axis=0) * scale - size
        axes = {"span": range(spans), "zone": zones.names}
        if elastic:
            overrun = builder.variable(f"{name}-overrun", axes, over_rows=False)
            overruns.append(overrun * (1 / size))
            excess -= overrun
        builder.require(name, excess, "<=", axes, positive, over_rows=False)
    return overruns

"""Ordered indicators: a variable for each rung of reserve that is left uncovered."""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.risk_curve import RiskCurve


def ordered_indicators(
    builder: Builder,
    name: str,
    zones: Zones,
    covered: Expressions,
    curve: RiskCurve,
    optional: np.ndarray,
) -> Expressions:
    """The share of each rung that is missed. It is binary on steps, and 0 unless `optional`."""
    exists = curve.widths > 0
    axes = {"zone": zones.names, "rung": range(exists.shape[2])}
    upper = optional[:, :, None]
    steps = exists & curve.is_step
    missed = builder.variable(f"{name}-missed", axes, upper=upper, mask=steps, binary=True)
    missed += builder.variable(f"{name}-missed_share", axes, upper=upper, mask=exists & ~steps)
    missed = missed.packed()
    reach = covered + (missed * curve.widths).sum(2) - curve.levels[:, :, -1]
    # A solver's tolerance is absolute, and a village's rungs are a few watts wide.
    scale = 1 / np.clip(curve.widths.max(axis=2), 1e-6, 1)
    builder.require(f"{name}-reach", reach * scale, ">=", {"zone": zones.names})
    # On a convex ladder the solver gives up the top rungs first of its own accord.
    ordered = exists[:, :, 1:] & steps.any(axis=2, keepdims=True)
    axes["rung"] = range(ordered.shape[2])
    builder.require(f"{name}-order", missed[:, :, 1:] - missed[:, :, :-1], ">=", axes, ordered)
    return missed

"""Ordered indicators: a variable for each segment of the risk curve that is left uncovered."""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.risk_curve import RiskCurve

_NARROWEST = 1e-6  # MW


def ordered_indicators(
    builder: Builder,
    name: str,
    zones: Zones,
    covered: Expressions,
    curve: RiskCurve,
    optional: np.ndarray,
) -> Expressions:
    """The share of each segment that is missed. It is binary on steps, and 0 unless `optional`."""
    exists = curve.widths > 0
    axes = {"zone": zones.names, "rung": range(exists.shape[2])}
    upper = optional[:, :, None]
    steps = exists & curve.is_step
    missed = builder.variable(f"{name}-missed", axes, upper=upper, mask=steps, binary=True)
    missed += builder.variable(f"{name}-missed_share", axes, upper=upper, mask=exists & ~steps)
    missed = missed.packed()
    # What is covered and what is missed together reach the top level.
    beyond_top = covered + (missed * curve.widths).sum(2) - curve.levels[:, :, -1]
    # A solver's tolerance is absolute, and a village's segments are a few watts wide.
    scale = 1 / np.clip(curve.widths.max(axis=2), _NARROWEST, 1)
    builder.require(f"{name}-reach", beyond_top * scale, ">=", {"zone": zones.names})
    # Only steps need an order. On a convex curve, missing the top segments first is cheapest.
    ordered = exists[:, :, 1:] & steps.any(axis=2, keepdims=True)
    axes["rung"] = range(ordered.shape[2])
    builder.require(f"{name}-order", missed[:, :, 1:] - missed[:, :, :-1], ">=", axes, ordered)
    return missed

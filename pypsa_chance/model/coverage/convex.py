"""A convex risk as a variable that lies above each of its chords. It needs no binaries.

A variable for each rung would do too, but then a budget's one row has a term for every rung, and
a year takes five times as long to solve.
"""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.risk_curve import RiskCurve


def above_chords(
    builder: Builder,
    name: str,
    zones: Zones,
    covered: Expressions,
    curve: RiskCurve,
    unit: np.ndarray,
) -> Expressions:
    """The risk left at `covered`. The variable counts it in `unit`, to keep clear of tolerances."""
    unit = np.where(unit > 0, unit, 1.0)
    risk, widths = curve.risk / unit[:, :, None], curve.widths
    slope = np.divide(np.diff(risk, axis=2), widths, out=np.zeros_like(widths), where=widths > 0)
    left = builder.variable(name, {"zone": zones.names}, lower=risk[:, :, -1])
    chords = (covered[:, :, None] - curve.levels[:, :, :-1]) * slope + risk[:, :, :-1]
    axes = {"zone": zones.names, "rung": range(widths.shape[2])}
    builder.require(f"{name}-chords", left[:, :, None] - chords, ">=", axes, widths > 0)
    return left * unit

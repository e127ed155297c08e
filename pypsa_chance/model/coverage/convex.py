"""A convex risk as a variable that lies above each of its chords. It needs no binaries.

A variable for each segment would do too. But a budget's one constraint would then have a term for
every segment, and a year would take five times as long to solve.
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
    """The risk left at `covered`. Its variable counts in `unit`, to stay above tolerances."""
    unit = np.where(unit > 0, unit, 1.0)
    risk, widths = curve.risk / unit[:, :, None], curve.widths
    slope = np.divide(np.diff(risk, axis=2), widths, out=np.zeros_like(widths), where=widths > 0)
    left = builder.variable(name, {"zone": zones.names}, lower=risk[:, :, -1])
    chords = (covered[:, :, None] - curve.levels[:, :, :-1]) * slope + risk[:, :, :-1]
    axes = {"zone": zones.names, "rung": range(widths.shape[2])}
    builder.require(f"{name}-chords", left[:, :, None] - chords, ">=", axes, widths > 0)
    return left * unit

"""The paper's indicators as written: equations 30 and 32."""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.risk_curve import RiskCurve

_SMALLEST_M = 1e-6  # MW; keeps the large number positive where there is no error


def big_m_indicators(
    builder: Builder,
    name: str,
    zones: Zones,
    covered: Expressions,
    curve: RiskCurve,
    optional: np.ndarray,
) -> Expressions:
    """1 - W for each level, where W says that the reserve covers it. W is 1 unless `optional`."""
    exists, levels = curve.widths > 0, curve.levels[:, :, 1:]
    axes = {"zone": zones.names, "rung": range(exists.shape[2])}
    is_covered = builder.variable(
        f"{name}-covered", axes, lower=~optional[:, :, None], upper=1, mask=exists, binary=True
    )
    # The paper's "large number". If it were far beyond the levels, a binary within the solver's
    # tolerance of 1 would stand in for megawatts.
    large = 2 * np.abs(curve.levels).max() + _SMALLEST_M
    surplus = covered[:, :, None] - levels
    builder.require(f"{name}-big_m-lower", is_covered * large - surplus, ">=", axes, exists)
    builder.require(f"{name}-big_m-upper", (is_covered - 1.0) * large - surplus, "<=", axes, exists)
    return (-is_covered + 1.0).where(exists)

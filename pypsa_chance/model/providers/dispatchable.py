"""Headroom and ramp limits of Generators and Links (the paper's equation 24)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.declare.provider_groups import ProviderGroup

# PyPSA's dispatch limits. An asset has one pair of the first kind; one that is both committable
# and extendable has the last pair too.
_LIMITS = [(f"{kind}-p-upper", f"{kind}-p-lower") for kind in ("fix", "ext", "com", "com-mod")]
_LIMITS.append(("com-ext-p-upper-cap", "com-ext-p-lower"))
_ON_OFF_LIMITS = [("com-ext-p-upper-bigM", "com-ext-p-lower-nonneg")]


def limit_headroom(
    builder: Builder,
    name: str,
    component: str,
    names: pd.Index,
    call: Expressions,
    change: np.ndarray,
) -> None:
    """Keep dispatch, moved by `change` for each MW of `call`, within PyPSA's own limits.

    Repeating PyPSA's rows with one more term covers commitment, modules, expansion and
    maintenance in just the way that PyPSA models them.
    """
    moves = (change != 0) & builder.arrays.active(component, names)
    for suffix, limits in (("", _LIMITS), ("-online", _ON_OFF_LIMITS)):
        excess, limited = call * np.abs(change), np.zeros_like(moves)
        for pair in limits:
            for constraint, side in zip(pair, (1, -1), strict=True):
                applies = moves & (np.sign(change) == side)
                if applies.any():
                    rows, present = builder.existing_rows(f"{component}-{constraint}", names)
                    excess += rows * (side * applies)
                    limited |= present & applies
        if not suffix and (moves & ~limited).any():
            raise ChanceError(
                f"The model has no dispatch limit for "
                f"{builder.arrays.locator(component, names)(moves & ~limited)}, so its headroom is "
                "unknown. Add the reserves before you remove or rename PyPSA's constraints."
            )
        builder.require(name + suffix, excess, "<=", {"name": names}, limited)


def limit_ramp(
    builder: Builder, name: str, group: ProviderGroup, reserve: Expressions, minutes: float
) -> None:
    """Hold no more than the running capacity can ramp within the response time."""
    arrays, component, names = builder.arrays, group.component, group.names
    change = group.dispatch_change
    up, down = (arrays.values(component, f"ramp_limit_{way}", names) for way in ("up", "down"))
    per_snapshot = np.where(change > 0, up, down)
    limited = np.isfinite(per_snapshot) & (arrays.hours[:, None] > 0) & group.active
    if not limited.any():
        return
    hours = np.where(arrays.hours > 0, arrays.hours, 1)[:, None]
    reach = np.where(limited, per_snapshot, 0) * minutes / 60 / hours
    module = arrays.static(component, "p_nom_mod", names)
    unit = np.where(module > 0, module, arrays.static(component, "p_nom", names))
    counted = arrays.flags(component, "committable", names) & (
        (module > 0) | ~arrays.extendable(component, names)
    )
    running = builder.existing(f"{component}-status", names) * np.where(counted, unit, 0)
    running += builder.capacity(component, names).where(~counted)
    builder.require(
        name, reserve * np.abs(change) - running * reach, "<=", {"name": names}, limited
    )

"""Where the size of one unit, as the reserve counts it, is probably not what the user means."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.assessment.check import NOTHING_HELD
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import listing
from pypsa_chance.network.declare.outages import declared_unit_sizes, large_unit_warning
from pypsa_chance.network.declare.uncertainty import WITH_OUTAGES
from pypsa_chance.network.schedule.dispatch import dispatch


def large_unit_notes(solved: Solved) -> list[str]:
    """Name the plants that fail as one unit, or that `largest_unit` takes for one, if too large."""
    arrays = solved.arrays
    losses = [
        (part.component, part.names, np.abs(part.block.reference) * (part.block.rate > 0))
        for part in solved.net_load.assets.parts
        if part.block.rate.any()
    ]
    for units in solved.system.contingencies if _covers_largest_unit(solved) else ():
        output = dispatch(arrays, units.component, units.names) * units.gain
        losses.append((units.component, units.names, output * np.isnan(units.one_unit)))
    notes = []
    for component in WITH_OUTAGES:
        own = [pd.Series(mw.max(axis=0), names) for c, names, mw in losses if c == component]
        if own:
            megawatts = pd.concat(own).groupby(level=0).max()
            is_unstated = np.isnan(declared_unit_sizes(arrays, component, megawatts.index))[0]
            notes.append(large_unit_warning(component, megawatts[is_unstated]))
    return [note for note in notes if note]


def unbuilt_unit_notes(solved: Solved) -> list[str]:
    """Name the extendable fleets that count with a whole unit, and were built smaller than one."""
    arrays, notes = solved.arrays, []
    for units in solved.system.contingencies if _covers_largest_unit(solved) else ():
        component, names = units.component, units.names
        built = arrays.capacity(component, names) * np.abs(units.gain)
        is_smaller = (built + NOTHING_HELD < np.nan_to_num(units.one_unit)).any(axis=0)
        if len(small := names[is_smaller & arrays.extendable(component, names)]):
            notes.append(
                f"Less than one unit of {component} {listing(small, 3)} was built, and "
                "`largest_unit` still counts a whole one. Fix its capacity and solve again."
            )
    return notes


def _covers_largest_unit(solved: Solved) -> bool:
    return any(product.largest_unit for product in solved.products)

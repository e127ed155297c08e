"""The bound on a storage level at the start of a snapshot.

PyPSA bounds levels only at the end of each snapshot. A call that is shorter than the snapshot may
come at its start, when a bound that tightens in this snapshot does not yet hold.
"""

from __future__ import annotations

import numpy as np

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.kinds.description import Storage


def bound_at_start(arrays: NetworkArrays, storage: Storage, sign: int) -> np.ndarray:
    """The floor (sign 1) or the ceiling (-1) at each row's start, per unit of capacity.

    It is the looser of this snapshot's bound and the one that the level has just met. For an
    initial level, that is the level itself.
    """
    component, names = storage.component, storage.names
    bound = storage.bound(sign)
    initial = arrays.static(component, f"{storage.level}_initial", names)
    size = np.where(arrays.extendable(component, names), 0, arrays.capacity(component, names))
    # Of a capacity that is still open, only an empty store's share is known.
    share = np.divide(initial, size, out=np.where(initial == 0, 0.0, bound), where=size > 0)
    before = _row_before(arrays, storage)
    just_met = np.where(before < 0, share, np.take_along_axis(bound, before, axis=0))
    return np.minimum(bound, just_met) if sign > 0 else np.maximum(bound, just_met)


def _row_before(arrays: NetworkArrays, storage: Storage) -> np.ndarray:
    """The row whose final level PyPSA starts each row from, or -1 for the initial level."""
    component, names = storage.component, storage.names
    active = arrays.active(component, names)

    def within(stretch: np.ndarray, is_cyclic: np.ndarray) -> np.ndarray:
        found = np.empty(active.shape, int)
        for rows in (np.flatnonzero(stretch == label) for label in np.unique(stretch)):
            last_active = np.maximum.accumulate(np.where(active[rows], rows[:, None], -1))
            before = np.vstack([np.full((1, len(names)), -1), last_active[:-1]])
            found[rows] = np.where((before < 0) & is_cyclic, last_active[-1], before)
        return found

    over_horizon = within(arrays.scenario, arrays.flags(component, storage.cyclic, names))
    if not arrays.invests_by_period:
        return over_horizon
    cycles = arrays.flags(component, f"{storage.cyclic}_per_period", names)
    resets = arrays.flags(component, f"{storage.level}_initial_per_period", names)
    return np.where(cycles | resets, within(arrays.case, cycles), over_horizon)

"""Private copies of a network, whole or over some of its snapshots."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network import internals
from pypsa_chance.network.arrays import Network


def private_copy(n: Network, positions: np.ndarray | None = None) -> Network:
    """A copy without the model, whose cost grows with `positions` and not with the horizon."""
    cut: dict[int, pd.DataFrame] = {}
    if positions is not None:
        snapshots = n.snapshots[positions]
        if isinstance(snapshots, pd.MultiIndex):
            snapshots = snapshots.remove_unused_levels()
            weights = n.investment_period_weightings
            cut[id(weights)] = weights.loc[snapshots.unique(0)].copy()
        series = [
            frame for component in n.components.values() for frame in component.dynamic.values()
        ]
        for frame in (n.snapshot_weightings, *series):
            cut[id(frame)] = frame.reindex(snapshots).copy()
    return internals.copy_without_model(n, cut)

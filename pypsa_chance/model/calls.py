"""The energy that calls in the snapshots just before have already taken from a store."""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.terms import Terms
from pypsa_chance.network.fleet import Fleet
from pypsa_chance.network.tables import Tables


def earlier_calls(tables: Tables, fleet: Fleet, reserve: Terms, mwh_per_mw: np.ndarray) -> Terms:
    """For each provider, the MWh of its `calls - 1` earlier snapshots' reserve."""
    return lagged_sum(tables, reserve * mwh_per_mw, fleet.calls) + mwh_per_mw * held_before_window(
        tables, fleet, fleet.calls
    )


def lagged_sum(tables: Tables, energy: Terms, calls: np.ndarray) -> Terms:
    total = Terms.constant(np.zeros(energy.shape))
    for lag in range(1, calls.max(initial=1)):
        total += energy.take(tables.earlier_row(lag), axis=0).where(lag < calls)
    return total


def held_before_window(tables: Tables, fleet: Fleet, calls: np.ndarray) -> np.ndarray:
    """The MW that an earlier rolling window holds in each row's `calls - 1` earlier snapshots."""
    total = np.zeros((tables.rows, len(fleet.names)))
    if calls.max() == 1 or len(tables.snapshots) == len(tables.n.snapshots):
        return total
    whole = Tables(tables.n)
    held = whole.result(fleet.component, f"reserve_{fleet.direction}", fleet.names)
    rows = np.tile(tables.positions, tables.scenario_count) + tables.scenario * len(whole.snapshots)
    for lag in range(1, calls.max()):
        earlier = whole.earlier_row(lag)[rows]
        outside = (earlier >= 0) & (tables.earlier_row(lag) < 0)
        total += held[earlier] * outside[:, None] * (lag < calls)
    return total

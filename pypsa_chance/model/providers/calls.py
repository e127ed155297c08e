"""Calls in the snapshots just before: those that still run, and the energy they have taken."""

from __future__ import annotations

import numpy as np

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.providers import read_term

MOST_CALL_ROWS = 5_000_000


def earlier_calls(
    arrays: NetworkArrays, group: ProviderGroup, reserve: Expressions, mwh_per_mw: np.ndarray
) -> Expressions:
    """For each provider, the MWh of its `calls - 1` earlier snapshots' reserve."""
    return lagged_sum(arrays, reserve * mwh_per_mw, group.calls) + mwh_per_mw * held_before_window(
        arrays, group, group.calls
    )


def lagged_sum(arrays: NetworkArrays, energy: Expressions, calls: np.ndarray) -> Expressions:
    total = Expressions.constant(np.zeros(energy.shape))
    for lag in range(1, calls.max(initial=1)):
        total += energy.take(arrays.earlier_row(lag), axis=0).where(lag < calls)
    return total


def held_before_window(
    arrays: NetworkArrays, group: ProviderGroup, calls: np.ndarray
) -> np.ndarray:
    """The MW that an earlier rolling window holds in each row's `calls - 1` earlier snapshots."""
    total = np.zeros((arrays.rows, len(group.names)))
    if calls.max() > 1:
        past = Past(arrays)
        held = past.held(group)
        for lag in range(1, calls.max()):
            total += past.outside(held, lag) * (lag < calls)
    return total


def running_call(builder: Builder, group: ProviderGroup, reserve: Expressions) -> Expressions:
    """The most MW that may be called in each row, by a call that began in it or still runs."""
    arrays = builder.arrays
    if group.component == "Generator" or (group.duration <= arrays.hours[:, None]).all():
        return reserve
    past = Past(arrays)
    duration = read_term(past.whole, group.component, group.names, group.direction, "duration", 0)
    held = past.held(group)
    began, running = [np.arange(arrays.rows)], [group.active]
    elapsed, outside = np.zeros(arrays.rows), np.zeros(reserve.shape)
    while running[-1].any():
        lag = len(began)
        if lag * reserve.const.size > MOST_CALL_ROWS:
            longest = listing(group.names[running[-1].any(axis=0)])
            raise ChanceError(
                f"The `duration` of {group.component} {longest} spans so many snapshots that it "
                f"needs over {MOST_CALL_ROWS:,} rows. It is in hours; shorten it, or solve fewer "
                "snapshots at a time."
            )
        earlier = past.earlier(lag)
        elapsed += past.whole.hours[earlier]
        running.append((earlier >= 0)[:, None] & (elapsed[:, None] < duration[earlier] - 1e-9))
        began.append(arrays.earlier_row(lag))
        outside = np.maximum(outside, past.outside(held, lag) * running[-1])
    name, axes = f"chance-{group.component}-{group.direction}-call", {"name": group.names}
    call = builder.variable(name, axes, lower=outside, mask=group.active)
    # (rows, lags, providers), turned to put the lags last.
    earlier_reserve = reserve.take(np.stack(began, axis=1), axis=0).swap_last_axes()
    mask = np.stack(running, axis=2) & group.active[:, :, None]
    lags = axes | {"lag": range(len(began))}
    builder.require(f"{name}-lasts", call[:, :, None] - earlier_reserve, ">=", lags, mask)
    return call


class Past:
    """The rows before each of a window's rows, among all the network's snapshots."""

    def __init__(self, arrays: NetworkArrays) -> None:
        self.window, self.whole = arrays, NetworkArrays(arrays.n)
        first_rows = arrays.scenario * len(self.whole.snapshots)
        self._rows = first_rows + np.tile(arrays.positions, arrays.scenario_count)

    def earlier(self, lag: int) -> np.ndarray:
        return self.whole.earlier_row(lag)[self._rows]

    def held(self, group: ProviderGroup) -> np.ndarray:
        return self.whole.result(group.component, f"reserve_{group.direction}", group.names)

    def outside(self, values: np.ndarray, lag: int) -> np.ndarray:
        """The whole's values `lag` snapshots earlier, where that is before the window; else 0."""
        earlier = self.earlier(lag)
        return values[earlier] * ((earlier >= 0) & (self.window.earlier_row(lag) < 0))[:, None]

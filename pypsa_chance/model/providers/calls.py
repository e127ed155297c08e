"""Calls in the snapshots just before: those that still run, and the energy they have taken."""

from __future__ import annotations

import numpy as np

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Terms
from pypsa_chance.network.arrays import Tables
from pypsa_chance.network.declare.provider_groups import Fleet
from pypsa_chance.network.declare.providers import read_term

MOST_CALL_ROWS = 5_000_000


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
    if calls.max() > 1:
        past = Past(tables)
        held = past.held(fleet)
        for lag in range(1, calls.max()):
            total += past.outside(held, lag) * (lag < calls)
    return total


def running_call(builder: Builder, fleet: Fleet, reserve: Terms) -> Terms:
    """The most MW that may be called in each row, by a call that began in it or still runs."""
    tables = builder.tables
    if fleet.component == "Generator" or (fleet.duration <= tables.hours[:, None]).all():
        return reserve
    past = Past(tables)
    duration = read_term(past.whole, fleet.component, fleet.names, fleet.direction, "duration", 0)
    held = past.held(fleet)
    began, running = [np.arange(tables.rows)], [fleet.active]
    elapsed, outside = np.zeros(tables.rows), np.zeros(reserve.shape)
    while running[-1].any():
        lag = len(began)
        if lag * reserve.const.size > MOST_CALL_ROWS:
            longest = listing(fleet.names[running[-1].any(axis=0)])
            raise ChanceError(
                f"The `duration` of {fleet.component} {longest} spans so many snapshots that it "
                f"needs over {MOST_CALL_ROWS:,} rows. It is in hours; shorten it, or solve fewer "
                "snapshots at a time."
            )
        earlier = past.earlier(lag)
        elapsed += past.whole.hours[earlier]
        running.append((earlier >= 0)[:, None] & (elapsed[:, None] < duration[earlier] - 1e-9))
        began.append(tables.earlier_row(lag))
        outside = np.maximum(outside, past.outside(held, lag) * running[-1])
    name, axes = f"chance-{fleet.component}-{fleet.direction}-call", {"name": fleet.names}
    call = builder.variable(name, axes, lower=outside, mask=fleet.active)
    # (rows, lags, providers), turned to put the lags last.
    earlier_reserve = reserve.take(np.stack(began, axis=1), axis=0).swap_last_axes()
    mask = np.stack(running, axis=2) & fleet.active[:, :, None]
    lags = axes | {"lag": range(len(began))}
    builder.require(f"{name}-lasts", call[:, :, None] - earlier_reserve, ">=", lags, mask)
    return call


class Past:
    """The rows before each of a window's rows, among all the network's snapshots."""

    def __init__(self, tables: Tables) -> None:
        self.window, self.whole = tables, Tables(tables.n)
        first_rows = tables.scenario * len(self.whole.snapshots)
        self._rows = first_rows + np.tile(tables.positions, tables.scenario_count)

    def earlier(self, lag: int) -> np.ndarray:
        return self.whole.earlier_row(lag)[self._rows]

    def held(self, fleet: Fleet) -> np.ndarray:
        return self.whole.result(fleet.component, f"reserve_{fleet.direction}", fleet.names)

    def outside(self, values: np.ndarray, lag: int) -> np.ndarray:
        """The whole's values `lag` snapshots earlier, where that is before the window; else 0."""
        earlier = self.earlier(lag)
        return values[earlier] * ((earlier >= 0) & (self.window.earlier_row(lag) < 0))[:, None]

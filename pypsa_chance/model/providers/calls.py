"""Calls over time: those that still run from earlier snapshots, and the energy that they took."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.core.past import Past
from pypsa_chance.network.arithmetic import max_by, sum_by
from pypsa_chance.network.columns import provider_option
from pypsa_chance.network.declare.provider_groups import TIME_TOLERANCE, ProviderGroup

MOST_CALL_CONSTRAINTS = 5_000_000


@dataclass(frozen=True)
class RunningCalls:
    """Which earlier snapshots' calls can still be running. The last axis is the lag, from 1."""

    is_running: np.ndarray  # (rows, devices, lags)
    earlier_row: np.ndarray  # (rows, lags); -1 for a snapshot that is not in the model
    hours: np.ndarray  # (rows, lags): the length of that snapshot
    before_window: np.ndarray  # (rows, devices): the largest such call from outside the model

    @property
    def lags(self) -> int:
        return self.is_running.shape[2]


def running_calls(builder: Builder, group: ProviderGroup) -> RunningCalls:
    arrays, devices = builder.arrays, group.device_count
    is_running, earlier_rows, hours = [], [], []
    before_window = np.zeros((arrays.rows, devices))
    if (group.duration > arrays.hours[:, None]).any():
        past = Past(arrays)
        declared = provider_option(
            past.whole, group.component, group.names, group.direction, "duration", 0
        )
        duration = max_by(declared, group.device, devices)
        held = sum_by(group.held(past.whole), group.device, devices)
        elapsed = np.zeros(arrays.rows)
        for lag in range(1, len(past.whole.snapshots)):
            began = past.earlier(lag)
            elapsed += past.whole.hours[began]
            lasts = (began >= 0)[:, None] & (elapsed[:, None] < duration[began] - TIME_TOLERANCE)
            if not lasts.any():
                break
            _check_size(group, lasts, lag)
            is_running.append(lasts)
            earlier_rows.append(arrays.earlier_row(lag))
            hours.append(past.whole.hours[began])
            before_window = np.maximum(before_window, past.before_window(held, lag) * lasts)
    return RunningCalls(
        _by_lag(is_running, (arrays.rows, devices), bool),
        _by_lag(earlier_rows, (arrays.rows,), int),
        _by_lag(hours, (arrays.rows,), float),
        before_window,
    )


def converter_calls(
    builder: Builder, group: ProviderGroup, reserve: Expressions, running: RunningCalls
) -> Expressions:
    """By converter, the MW that it must be able to move by in each row.

    A provider's converters share its reserve, and a device's converters share each call that is
    still running. The solver chooses the split.
    """
    if len(group.converters) == 1 and not running.lags and not running.before_window.any():
        return reserve
    name, providers = f"chance-{group.component}-{group.direction}-call", {"name": group.names}
    shape = (builder.arrays.rows, len(group.converters), len(group.names))
    call = builder.variable(
        name,
        {"converter": [converters.variable for converters in group.converters], **providers},
        upper=np.where(group.may_move, np.inf, 0.0).reshape(shape),
        mask=group.active[:, None, :],
    )
    by_provider = call.sum(1)
    builder.require(f"{name}-covers", by_provider - reserve, ">=", providers, group.active)
    if running.lags:
        count = group.device_count
        devices = {"name": group.names[np.unique(group.device, return_index=True)[1]]}
        by_device = by_provider.sum_by(group.device, count)
        began = reserve.sum_by(group.device, count).take(running.earlier_row, axis=0)
        is_active = sum_by(group.active, group.device, count) > 0
        builder.require(
            f"{name}-lasts",
            by_device[:, :, None] - began.swap_last_axes(),
            ">=",
            devices | {"lag": range(1, running.lags + 1)},
            running.is_running & is_active[:, :, None],
        )
        is_inherited = is_active & (running.before_window > 0)
        inherited = by_device - running.before_window
        builder.require(f"{name}-inherited", inherited, ">=", devices, is_inherited)
    return call.reshape(builder.arrays.rows, len(group.provider))


def sum_of_earlier(builder: Builder, values: Expressions, calls: np.ndarray) -> Expressions:
    """For each column, the sum over its `calls - 1` earlier snapshots that are in the model."""
    total = Expressions.constant(np.zeros(values.shape))
    for lag in range(1, calls.max(initial=1)):
        total += values.take(builder.arrays.earlier_row(lag), axis=0).where(lag < calls)
    return total


def held_before_window(builder: Builder, group: ProviderGroup, calls: np.ndarray) -> np.ndarray:
    """For each provider, the MW held in its `calls - 1` earlier snapshots outside the model."""
    total = np.zeros((builder.arrays.rows, len(group.names)))
    if calls.max() > 1:
        past = Past(builder.arrays)
        held = group.held(past.whole)
        for lag in range(1, calls.max()):
            total += past.before_window(held, lag) * (lag < calls)
    return total


def _by_lag(arrays: list[np.ndarray], shape: tuple[int, ...], dtype: type) -> np.ndarray:
    return np.stack(arrays, axis=-1) if arrays else np.empty((*shape, 0), dtype)


def _check_size(group: ProviderGroup, lasts: np.ndarray, lag: int) -> None:
    if lag * lasts.size > MOST_CALL_CONSTRAINTS:
        longest = listing(group.names[lasts.max(axis=0)[group.device]])
        raise ChanceError(
            f"The `duration` of {group.component} {longest} spans so many snapshots that it needs "
            f"over {MOST_CALL_CONSTRAINTS:,} constraints. It is in hours; shorten it, or solve "
            "fewer snapshots at a time."
        )

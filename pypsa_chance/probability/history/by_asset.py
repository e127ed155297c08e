"""The bias and the spread of each column's own error, from its forecast and the time of day.

These only share out the sum, which has a far richer model. So they are few figures that are quick
to learn for hundreds of columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.probability.history.data import Forecasts, History
from pypsa_chance.probability.history.readings.steps import DAY, HOUR

_MEMORY_HOURS = 730 * 24
_RECENT_HOURS = 21 * 24
_HOURS_FOR_ONE_BAND = 60  # The number of forecast bands grows with the root of the history.
_TAIL = 0.1  # A spread is the mean of this share of the errors, the furthest on its side.
_NORMAL_TAIL_MEAN = 1.755  # That mean for a standard normal, whose spread is thus 1.
_KERNEL_HOURS = 1.5
_PRIOR_HOURS = 50  # An hour of the day is like any other until it has about so many of its own.
_SIDES = np.array([1.0, -1.0])


@dataclass(frozen=True)
class AssetErrors:
    """Errors count as net load. The sides of a spread are a shortage, then a surplus."""

    bias: np.ndarray
    """(snapshots, columns) the mean error in MW."""
    spread: np.ndarray
    """(2, snapshots, columns) MW: the deviation of a normal error with as long a tail."""
    past: pd.DataFrame
    """Past errors by time, less their bias and over their spread; NaN where none was possible."""
    row_hours: float
    """The hours of evidence in a row of `past`."""

    @classmethod
    def joined(
        cls, parts: Sequence[tuple[np.ndarray, AssetErrors]], rows: int, columns: pd.Index
    ) -> AssetErrors:
        """Put together fits for some of the rows and columns each. Elsewhere there is no error."""
        bias, spread = np.zeros((rows, len(columns))), np.zeros((2, rows, len(columns)))
        past: dict[str, pd.Series] = {}
        for own_rows, part in parts:
            cells = np.ix_(own_rows, columns.get_indexer(part.past.columns))
            bias[cells], (spread[0][cells], spread[1][cells]) = part.bias, part.spread
            past |= part.past.items()
        frame = pd.DataFrame(past).reindex(columns=columns)
        return cls(bias, spread, frame, min(part.row_hours for _, part in parts))


def fit_asset_errors(history: History, target: Forecasts) -> AssetErrors:
    """Learn each column's error from the last two years, and predict it for `target`."""
    rows = np.flatnonzero(np.isfinite(history.error))
    age = history.hours[rows][::-1].cumsum()[::-1]
    rows, age = rows[age <= _MEMORY_HOURS], age[age <= _MEMORY_HOURS]
    count, row_hours = len(rows), float(age[0] / len(rows))
    # The target is described along with the past, in the rows that follow it.
    hour = np.concatenate([history.forecasts.clock[rows], target.clock]) % DAY // HOUR
    bias, spread = np.zeros(target.power.shape), np.zeros((2, *target.power.shape))
    past = np.empty((count, len(history.columns)))
    for k in range(len(history.columns)):
        power = np.concatenate([history.forecasts.power[rows, k], target.power[:, k]])
        error = history.errors[rows, k]
        own_bias, own_spread = _fit_column(power, hour, error, row_hours)
        past[:, k] = _standardised(error - own_bias[:count], own_spread[:, :count])
        recent = past[(age <= _RECENT_HOURS) & (power[:count] != 0), k]
        bias[:, k] = own_bias[count:]
        spread[:, :, k] = own_spread[:, count:] * _recent_widening(recent, row_hours)[:, None]
    frame = pd.DataFrame(past, history.index[rows], history.columns)
    return AssetErrors(bias, spread, frame, row_hours)


def _fit_column(
    power: np.ndarray, hour: np.ndarray, error: np.ndarray, row_hours: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bias and the spreads for all of `power`, of whose first rows `error` is known."""
    bias, spread = _by_level(power, error, row_hours)
    typical, runs = spread.mean(axis=0), power != 0
    rows = np.flatnonzero((runs & (typical > 0))[: len(error)])
    if not len(rows):
        return bias, spread
    shift, stretch = _by_hour(hour[rows], (error[rows] - bias[rows]) / typical[rows], row_hours)
    shift, stretch = runs * typical * shift[hour], np.where(runs, stretch[hour], 1)
    # What the time of day explains is no longer part of the spread.
    past = slice(len(error))
    bias, spread = _by_level(power, (error - shift[past]) / stretch[past], row_hours)
    return shift + stretch * bias, stretch * spread


def _recent_widening(recent: np.ndarray, row_hours: float) -> np.ndarray:
    """A change may last or pass, so each side covers both the long run and the last weeks."""
    recent = recent[np.isfinite(recent)]
    return np.maximum(_tails(recent), 1) if len(recent) * row_hours >= _PRIOR_HOURS else np.ones(2)


def _by_level(
    power: np.ndarray, error: np.ndarray, row_hours: float
) -> tuple[np.ndarray, np.ndarray]:
    """Learn from bands of the forecast with equally many rows, and interpolate between them."""
    seen = power[: len(error)]
    runs = seen != 0
    bias, spread = np.zeros(len(power)), np.zeros((2, len(power)))
    if runs.any():
        level, own = seen[runs], error[runs]
        bands = int(np.ceil(np.sqrt(len(level) * row_hours / _HOURS_FOR_ONE_BAND)))
        # Equal forecasts stay in one band.
        band = np.searchsorted(np.sort(level), level) * bands // len(level)
        members = [band == number for number in np.unique(band)]
        centres = [level[inside].mean() for inside in members]
        bias = np.interp(power, centres, [own[inside].mean() for inside in members])
        deviation = own - bias[: len(error)][runs]
        tails = np.array([_tails(deviation[inside]) for inside in members])
        spread = np.array([np.interp(power, centres, side) for side in tails.T])
        beyond = np.maximum(np.abs(power) / np.abs(level).max(), 1)
        bias, spread = bias * beyond, spread * beyond
    if not runs.all():
        # What is not forecast to run has errors of its own: for solar power at night, none.
        idle = (power == 0) | ~runs.any()
        bias[idle] = mean = error[~runs].mean()
        spread[:, idle] = _tails(error[~runs] - mean)[:, None]
    return bias, spread


def _by_hour(
    hour: np.ndarray, error: np.ndarray, row_hours: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each hour of the day the mean of `error`, and its size beside the usual one."""
    apart = np.abs((np.arange(24)[:, None] - np.arange(24) + 12) % 24 - 12)
    kernel = np.exp(-0.5 * (apart / _KERNEL_HOURS) ** 2) * row_hours
    evidence = kernel @ np.bincount(hour, minlength=24) + _PRIOR_HOURS
    shift = kernel @ np.bincount(hour, error, 24) / evidence
    size = np.abs(error - shift[hour])
    size = size / size.mean() if size.any() else size + 1
    return shift, (kernel @ np.bincount(hour, size, 24) + _PRIOR_HOURS) / evidence


def _tails(deviation: np.ndarray) -> np.ndarray:
    """Return the spread of a sample on each side of zero."""
    ordered, far = np.sort(deviation), int(np.ceil(_TAIL * len(deviation)))
    means = np.array([ordered[-far:].mean(), ordered[:far].mean()])
    return np.maximum(_SIDES * means, 0) / _NORMAL_TAIL_MEAN


def _standardised(deviation: np.ndarray, spread: np.ndarray) -> np.ndarray:
    own = np.where(deviation > 0, spread[0], spread[1])
    return np.divide(deviation, own, out=np.full(own.shape, np.nan), where=own > 0)

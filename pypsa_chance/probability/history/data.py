"""Lines up a history of forecasts with its actuals."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.history.readings.frames import (
    as_numbers,
    check_frame,
    check_same_columns,
    first_cell,
    load_mask,
    tidy_frames,
)
from pypsa_chance.probability.history.readings.steps import (
    DAY,
    HOUR,
    NOON,
    check_aligned,
    coarsen_forecast,
    containing,
    instants,
    local_steps,
    wall_clock,
)


@dataclass(frozen=True)
class Forecasts:
    """The forecasts of several columns, with a row for each time step."""

    clock: np.ndarray
    """(T,) wall-clock time, in nanoseconds."""
    power: np.ndarray
    """(T, columns) MW."""

    def __getitem__(self, rows: slice | np.ndarray) -> Forecasts:
        return Forecasts(self.clock[rows], self.power[rows])

    def __len__(self) -> int:
        return len(self.clock)

    @property
    def day(self) -> np.ndarray:
        """The calendar day of each row, counted from 1970."""
        return self.clock // DAY


@dataclass(frozen=True)
class History:
    """Every time step that has a forecast in all columns, in order of time."""

    index: pd.DatetimeIndex
    columns: pd.Index
    is_load: np.ndarray
    forecasts: Forecasts
    errors: np.ndarray
    """(T, columns) MW that each column adds to the net load beyond its forecast; NaN in a gap."""
    known_from: np.ndarray
    """(T,) the first day whose requirement may use the row. It is sized at noon the day before."""
    steps: np.ndarray
    """(T,) the length of each time step, in nanoseconds."""
    left_out: int
    """The number of time steps that were dropped for gaps."""

    @cached_property
    def error(self) -> np.ndarray:
        """(T,) the net-load error in MW; NaN in a gap."""
        return total(self.errors)

    @cached_property
    def hours(self) -> np.ndarray:
        """(T,) the hours of evidence in each row.

        Errors within one hour are much alike, so four quarter hours count as one observation.
        A step longer than an hour is also just one observation.
        """
        return np.minimum(self.steps / HOUR, 1.0)

    def read_target(self, target: pd.DataFrame) -> Forecasts:
        """Check the forecasts to be sized, and give them this history's columns and clock."""
        check_frame(target, "target")
        check_same_columns(self.columns, target.columns, "target")
        power = as_numbers(target[self.columns], "target")
        if np.isnan(power).any():
            raise ChanceError(
                f"There is no forecast to size {first_cell(target[self.columns], np.isnan(power))}"
                ". Give every snapshot a value."
            )
        index = target.index
        if index.tz is not None and self.index.tz is not None:
            index = index.tz_convert(self.index.tz)
        return Forecasts(wall_clock(index), power)


def total(power: np.ndarray) -> np.ndarray:
    """Sum the columns. Sorting first makes the rounding independent of their order."""
    return np.sort(np.ascontiguousarray(power), axis=1).sum(axis=1)


def read_history(forecast: pd.DataFrame, actual: pd.DataFrame, loads: Collection[str]) -> History:
    """Line up two frames in MW. A stamp marks the start of its interval."""
    forecast, actual = tidy_frames(forecast, actual)
    is_load = load_mask(forecast.columns, loads)
    first = max(forecast.index[0], actual.index[0])
    last = min(forecast.index[-1], actual.last_valid_index())
    forecast, actual = _whole_rows(forecast, "forecast"), _whole_rows(actual, "actual")
    steps, reading_steps = local_steps(forecast.index, actual.index)
    forecast, steps = coarsen_forecast(forecast, steps, actual.index, reading_steps)
    check_aligned(forecast.index, steps, actual.index, reading_steps)

    measured, known_from = _average(actual, reading_steps, forecast.index, steps)
    usable = ~np.isnan(measured[:, 0])
    if not usable.any():
        raise ChanceError(
            f"No time step has both a forecast and an actual: forecast runs {_span(forecast.index)}"
            f" and actual {_span(actual.index)}. Give both for the same period."
        )
    power = forecast.to_numpy()
    return History(
        index=forecast.index,
        columns=forecast.columns,
        is_load=is_load,
        forecasts=Forecasts(wall_clock(forecast.index), power),
        errors=(measured - power) * np.where(is_load, 1.0, -1.0),
        known_from=known_from,
        steps=steps,
        left_out=_count_gaps(instants(forecast.index)[usable], steps[usable], first, last),
    )


def _whole_rows(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    whole = frame.dropna()
    if len(whole) < 2:
        raise ChanceError(
            f"Too little history: {name} has fewer than two rows with a value in every column."
        )
    return whole


def _known_from(clock: np.ndarray) -> np.ndarray:
    """A reading stamped before noon serves the next day, and a later one the day after that."""
    return (clock + NOON) // DAY + 1


def _span(index: pd.DatetimeIndex) -> str:
    return f"from {index[0]} to {index[-1]}"


def _average(
    actual: pd.DataFrame, reading_steps: np.ndarray, index: pd.DatetimeIndex, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean reading in each interval of `index`, and the first day that may use it.

    The mean is NaN unless readings cover more than half of the interval.
    """
    row = containing(instants(index), steps, instants(actual.index))
    inside = row >= 0
    actual, reading_steps, row = actual[inside], reading_steps[inside], row[inside]
    rows = pd.RangeIndex(len(index))
    means = actual.groupby(row).mean().reindex(rows).to_numpy(copy=True)
    enough = 2 * np.bincount(row, reading_steps, minlength=len(index)) > steps

    # An interval is known once the last reading that it should have is known.
    last_step = steps.copy()
    last_step[row] = reading_steps
    known_from = np.maximum.accumulate(_known_from(wall_clock(index) + steps - last_step))
    # An interval that spans noon needs a reading from after noon. Otherwise a history that ends at
    # noon would use its first part, and would differ from the same history seen in hindsight.
    latest = pd.Series(_known_from(wall_clock(actual.index))).groupby(row).max().reindex(rows)
    means[~(enough & (latest.to_numpy() >= known_from))] = np.nan
    return means, known_from


def _count_gaps(
    starts: np.ndarray, steps: np.ndarray, first: pd.Timestamp, last: pd.Timestamp
) -> int:
    """Count the time steps from `first` to `last` that are not among the usable `starts`."""
    before = (starts[0] - first.value) // steps[0]
    between = np.diff(starts) // steps[:-1] - 1
    after = (last.value - starts[-1]) // steps[-1]
    return int(np.maximum(np.r_[before, between, after], 0).sum())

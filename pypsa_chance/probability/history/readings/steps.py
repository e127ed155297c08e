"""The time steps of a history, which may change along the way. Times are in nanoseconds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError

HOUR = 3600 * 10**9
DAY = 24 * HOUR
NOON = 12 * HOUR

# So many equal spacings in a row show the step in force. Fewer could be gaps that happen to agree.
_STEADY_SPACINGS = 12


def instants(index: pd.DatetimeIndex) -> np.ndarray:
    """Return the stamps in UTC, or as they are if they have no time zone."""
    return index.as_unit("ns").asi8


def wall_clock(index: pd.DatetimeIndex) -> np.ndarray:
    """Return the stamps as the local clock shows them."""
    return instants(index.tz_localize(None))


def commonest(values: np.ndarray) -> int:
    """Return the value that occurs most often."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first position and the length of each run of equal values."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return starts, np.diff(starts, append=len(values))


def local_steps(
    forecast: pd.DatetimeIndex, actual: pd.DatetimeIndex
) -> tuple[np.ndarray, np.ndarray]:
    """Return the length of the interval that each stamp of the two indexes starts."""
    spacings = np.diff(instants(forecast)), np.diff(instants(actual))
    # Markets and meters change between steps of an hour or less. A stretch of wider spacings is
    # taken for gaps, unless one of the two series mostly has that step.
    longest = max(HOUR, *map(commonest, spacings))
    return _steps_from(spacings[0], longest), _steps_from(spacings[1], longest)


def _steps_from(spacings: np.ndarray, longest: int) -> np.ndarray:
    _, lengths = runs(spacings)
    steady = (np.repeat(lengths, lengths) >= _STEADY_SPACINGS) & (spacings <= longest)
    usual = commonest(spacings)
    if (spacings[steady] == usual).all():
        return np.full(len(spacings) + 1, usual)
    # Around gaps, a stamp takes the step of the steady stretch before or after it.
    before, fits_before = _carry_forward(spacings, steady)
    after, fits_after = (values[::-1] for values in _carry_forward(spacings[::-1], steady[::-1]))
    steps = np.maximum(before * fits_before, after * fits_after)
    steps[steps == 0] = min(usual, spacings[steady].min())
    return np.append(steps, steps[-1])


def _carry_forward(spacings: np.ndarray, steady: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the last steady spacing, and whether each spacing since was a multiple of it."""
    last = np.maximum.accumulate(np.where(steady, np.arange(len(spacings)), 0))
    step = spacings[last]
    misfits = np.cumsum(spacings % step != 0)
    return step, steady[last] & (misfits == misfits[last])


def containing(starts: np.ndarray, steps: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """Return the position of the interval that holds each stamp, or -1 if none does."""
    position = np.searchsorted(starts, stamps, side="right") - 1
    inside = (position >= 0) & (stamps < starts[position] + steps[position])
    return np.where(inside, position, -1)


def coarsen_forecast(
    forecast: pd.DataFrame, steps: np.ndarray, actual: pd.DatetimeIndex, reading_steps: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """Average the forecasts over each reading, in the stretches where the readings are coarser.

    Returns the forecasts and their steps. Readings that are coarser throughout are refused.
    """
    reading = containing(instants(actual), reading_steps, instants(forecast.index))
    finer = (reading >= 0) & (reading_steps[reading] > steps)
    if not finer.any():
        return forecast, steps
    uneven = finer & (reading_steps[reading] % steps != 0)
    if uneven.any() or finer.sum() == (reading >= 0).sum():
        row = uneven.argmax() if uneven.any() else finer.argmax()
        raise _steps_do_not_fit(steps[row], reading_steps[reading[row]])
    means = forecast[finer].groupby(reading[finer]).mean()
    covered = np.bincount(reading[finer], steps[finer])
    means = means[covered[means.index] == reading_steps[means.index]]
    joined = pd.concat([forecast[~finer], means.set_axis(actual[means.index])])
    joined_steps = np.append(steps[~finer], reading_steps[means.index])
    order = joined.index.argsort()
    return joined.iloc[order], joined_steps[order]


def check_aligned(
    forecast: pd.DatetimeIndex,
    steps: np.ndarray,
    actual: pd.DatetimeIndex,
    reading_steps: np.ndarray,
) -> None:
    """Raise unless the forecasts lie on a grid, and the readings divide its intervals evenly."""
    row = containing(instants(forecast), steps, instants(actual))
    uneven = (row >= 0) & (steps[row] % reading_steps != 0)
    if uneven.any():
        raise _steps_do_not_fit(steps[row[uneven][0]], reading_steps[uneven][0])
    for name, index, own_steps in ("forecast", forecast, steps), ("actual", actual, reading_steps):
        for step in np.unique(own_steps):
            stamps, grid = index[own_steps == step], forecast[steps % step == 0]
            if len(grid) and len(astray := _off_grid(stamps, grid, step)):
                raise ChanceError(
                    f"The indexes are misaligned: {name} has the stamp {astray[0]}, off the "
                    f"steps of {_minutes(step)} that the forecasts start on. Stamp each interval "
                    "with its start, or resample the series."
                )


def _off_grid(stamps: pd.DatetimeIndex, grid: pd.DatetimeIndex, step: int) -> pd.DatetimeIndex:
    # When the clocks change, a step of several hours keeps either to the wall clock or to UTC.
    off_clock = wall_clock(stamps) % step != commonest(wall_clock(grid) % step)
    off_utc = instants(stamps) % step != commonest(instants(grid) % step)
    return stamps[off_clock & off_utc]


def _steps_do_not_fit(step: int, reading_step: int) -> ChanceError:
    fix = "forecast to the step of actual" if reading_step > step else "both to a common step"
    return ChanceError(
        f"The indexes are misaligned: forecast has a step of {_minutes(step)} and actual one "
        f"of {_minutes(reading_step)}. Actuals must have the same resolution or a finer one "
        f"that divides it. Resample {fix}."
    )


def _minutes(step: int) -> str:
    return f"{60 * step / HOUR:g} min"

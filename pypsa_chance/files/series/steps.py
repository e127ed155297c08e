"""The length of each interval of a series, whose step may change and which may have gaps."""

from __future__ import annotations

import numpy as np
import pandas as pd

MINUTE = 60
HOUR = 3600
DAY = 86_400

# So many equal distances in a row are a step of their own. Fewer may be missing rows.
_RUN_THAT_IS_A_STEP = 6
# Fewer will do for the commonest distance, and at either end, where the file may cut a run short.
_RUN_OF_A_LIKELY_STEP = 2


def commonest_step(times: np.ndarray) -> int | None:
    """The commonest distance between successive times, or None if all times are the same."""
    distances, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
    return int(distances[counts.argmax()]) if len(distances) else None


def interval_lengths(times: np.ndarray, *, are_ends: bool = False) -> np.ndarray:
    """The seconds that each time stands for. There must be at least two different times.

    An interval lasts until the next one starts, unless rows are missing between the two. Then it
    is as long as the intervals before it. If the times are ends, the same holds backwards.
    """
    if are_ends:
        return interval_lengths(-times)
    distinct, position = np.unique(times, return_inverse=True)
    distances = np.diff(distinct)
    steps = _steps_in_force(distances)
    # A step of several hours or days is an hour longer or shorter when the clocks change.
    spans_clock_change = (steps > HOUR) & (np.abs(distances - steps) == HOUR)
    lengths = np.where(spans_clock_change, distances, np.minimum(distances, steps))
    last = steps[-1] if spans_clock_change[-1] else lengths[-1]
    return np.append(lengths, last)[position]


def _steps_in_force(distances: np.ndarray) -> np.ndarray:
    """For each distance between rows, the latest distance that was a step and not a gap."""
    run_starts = np.flatnonzero(np.diff(distances, prepend=0))
    run_lengths = np.diff(run_starts, append=len(distances))
    values, counts = np.unique(distances, return_counts=True)
    is_commonest = distances[run_starts] == values[counts.argmax()]
    is_likely = is_commonest.copy()
    is_likely[[0, -1]] = True
    is_step = run_lengths >= np.where(is_likely, _RUN_OF_A_LIKELY_STEP, _RUN_THAT_IS_A_STEP)
    if not is_step.any():
        is_step = is_commonest
    steps = pd.Series(distances).where(is_step.repeat(run_lengths))
    return steps.ffill().bfill().to_numpy(dtype=np.int64)


def metering_seconds(series: pd.Series) -> np.ndarray:
    """The seconds over which each value was metered. Rows that are not times count an hour."""
    seconds = np.full(len(series), HOUR)
    if not isinstance(series.index, pd.DatetimeIndex) or len(series) < 2:
        return seconds
    times, is_filled = series.index.as_unit("s").asi8, series.notna().to_numpy()
    # An hourly column beside quarter-hourly ones is blank in three rows of four.
    if commonest_step(times[is_filled]) in (None, commonest_step(times)):
        return interval_lengths(times)
    lengths = interval_lengths(times[is_filled])
    seconds[:] = lengths[0]
    seconds[is_filled] = lengths
    return seconds

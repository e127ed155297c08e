"""The history of forecasts and actuals, which grows as the simulation goes on."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.assessment.playback.realisations import forecast_of
from pypsa_chance.errors import ChanceError, located
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.history import set_history
from pypsa_chance.probability.history.frames import tidy_frames

History = tuple[pd.DataFrame, pd.DataFrame]  # forecasts, and actuals


def history_before(arrays: NetworkArrays, history: Any) -> History:
    """The part of the user's history that lies before the first snapshot, at their resolution."""
    if not isinstance(history, tuple | list) or len(history) != 2:
        raise ChanceError("`history` must be two DataFrames, as in history=(forecast, actual).")
    times = arrays.snapshots
    if not isinstance(times, pd.DatetimeIndex):
        raise ChanceError("`history` needs snapshots that are dates and times.")
    with located("`history`"):
        frames = [frame.rename(columns=str) for frame in tidy_frames(*history)]
    if (frames[0].index.tz is None) != (times.tz is None):
        raise ChanceError(
            "Only one of `history` and the snapshots has a time zone. Put `history` on the "
            "snapshots' clock, as in frame.tz_convert('UTC').tz_localize(None)."
        )
    frames = [frame[frame.index < times[0]] for frame in frames]
    if min(map(len, frames)) < 2:
        raise ChanceError(
            f"`history` must reach back before the first snapshot, {times[0]}. Later rows are not "
            "known at the start. Begin the snapshots later, or give earlier history."
        )
    if len(times) > 1:
        frames = [_at_step(frame, times) for frame in frames]
    return frames[0], frames[1]


def _at_step(frame: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    step, own = (times[1] - times[0]), frame.index.to_series().diff().min()
    if own > step:
        raise ChanceError(
            f"`history` has rows {own} apart, and the snapshots are {step} apart. The run's own "
            "errors could not be added to it. Give it at the snapshots' resolution or finer."
        )
    frame = frame if times.tz is None else frame.tz_convert(times.tz)
    return frame if own == step else frame.resample(step, origin=times[0]).mean()


def history_of_run(
    arrays: NetworkArrays, actual: dict[str, pd.DataFrame], names: pd.Index
) -> History:
    """The network's forecasts and the real outcome, for the assets that have a history."""
    forecasts = [
        pd.DataFrame(forecast_of(arrays, kind, own.columns), columns=own.columns)
        for kind, own in actual.items()
    ]
    forecast, real = (
        pd.concat(parts, axis=1)
        .set_axis(arrays.snapshots)
        .reindex(columns=names, fill_value=np.nan)
        for parts in (forecasts, list(actual.values()))
    )
    return forecast, real


def refit(n: Network, before: History, of_run: History, known: int) -> None:
    """Fit the errors on all that is known once `known` snapshots have passed."""
    pairs = zip(before, of_run, strict=True)
    set_history(n, *(pd.concat([old, new.iloc[:known]]) for old, new in pairs))

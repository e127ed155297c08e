"""The history of forecasts and actuals, which grows as the simulation goes on."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pypsa_chance.assessment.playback.realisations import forecast_of
from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.history.columns import assets_named
from pypsa_chance.network.declare.history.fit import fit_history
from pypsa_chance.network.parameters import require_same_clock
from pypsa_chance.probability.history.fit import KeptModels
from pypsa_chance.probability.history.readings.frames import tidy_frames

History = tuple[pd.DataFrame, pd.DataFrame]  # forecasts, and actuals

_NOON = pd.Timedelta(hours=12)


def _history_before(arrays: NetworkArrays, history: Any) -> History:
    """The part of the user's history that lies before the first snapshot, at their resolution."""
    if not isinstance(history, tuple | list) or len(history) != 2:
        raise ChanceError("It must be two DataFrames, as in history=(forecast, actual).")
    times = arrays.snapshots
    if not isinstance(times, pd.DatetimeIndex):
        raise ChanceError("It needs snapshots that are dates and times.")
    frames = [frame.rename(columns=str) for frame in tidy_frames(*history)]
    require_same_clock(frames[0].index, times, "the history", "frame")
    frames = [frame[frame.index < times[0]] for frame in frames]
    if min(map(len, frames)) < 2:
        raise ChanceError(
            f"It must reach back before the first snapshot, {times[0]}. Later rows are not "
            "known at the start. Begin the snapshots later, or give earlier history."
        )
    if len(times) > 1:
        frames = [_at_step(frame, times) for frame in frames]
    return frames[0], frames[1]


def _at_step(frame: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    step, own = (times[1] - times[0]), frame.index.to_series().diff().min()
    if own > step:
        raise ChanceError(
            f"It has rows {own} apart, and the snapshots are {step} apart. The run's own "
            "errors could not be added to it. Give it at the snapshots' resolution or finer."
        )
    frame = frame if times.tz is None else frame.tz_convert(times.tz)
    return frame if own == step else frame.resample(step, origin=times[0]).mean()


class GrowingHistory:
    """The user's history, followed by the network's forecasts and by what really came."""

    def __init__(self, n: Network, history: Any) -> None:
        """Declares the errors on `n`, as they are known at its first snapshot."""
        arrays = NetworkArrays(n)
        self.before, self._times = _history_before(arrays, history), arrays.snapshots
        self._kept: KeptModels = {}
        forecasts = [
            pd.DataFrame(forecast_of(arrays, kind, names), self._times, names)
            for kind, names in assets_named(arrays, self.before[0].columns).items()
        ]
        self._forecast = pd.concat([self.before[0], pd.concat(forecasts, axis=1)])
        self._actual = self.before[1]
        self.fit(n, 0)

    def add_outcome(self, actual: dict[str, pd.DataFrame]) -> None:
        real = pd.concat(actual.values(), axis=1).set_axis(self._times)
        self._actual = pd.concat([self.before[1], real.reindex(columns=self.before[1].columns)])

    def fit(self, n: Network, start: int) -> None:
        """Fit on the actuals up to the last noon before snapshot `start`, as `backtest` does."""
        today = (self._times[start].tz_localize(None) - _NOON).floor("D")
        forecast = self._forecast[self._forecast.index.tz_localize(None) < today + 2 * _NOON]
        actual = self._actual[self._actual.index < self._times[start]]
        fit_history(n, forecast, actual[actual.index.tz_localize(None) < today + _NOON], self._kept)

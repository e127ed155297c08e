"""Predicts the bias and the spread of the error, and tells a few bad days from a lasting change.

The location is the mean error, and the scale the mean absolute deviation from it. Both are shares
of `Features.size`.

When errors are suddenly far larger than predicted, nobody knows yet whether that will last. So a
*trial* begins: a copy of the regressions learns the new errors in full, while the established ones
take them in only slightly. If the errors return to normal, the copy is dropped and the bad days
leave little trace. If they stay, the copy becomes the established model.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace

import numpy as np

from pypsa_chance.probability.history.drift import Memory, Tracker
from pypsa_chance.probability.history.features import Features

Notes = dict[str, np.ndarray]
"""What was known and predicted for some rows on the day before, by name. Rows are on axis 0."""

_LOCATION = Memory(half_lives=(180, 30, 7, 2), ridge_days=2, anchor_days=1, decisiveness=8)
_SCALE = Memory(half_lives=(180, 20, 4), ridge_days=0.3, anchor_days=1.5, decisiveness=15)
_STEADY_HALF_LIFE_DAYS = 730
_USUAL_HALF_LIFE_DAYS = 30
_LEAST_SCALE = 0.15  # As a share of the usual scale. A regression alone could predict zero.
_TINY_SCALE = 1e-12  # A perfect forecast must not cause a division by zero.

WARM_UP_DAYS = 3
_DAYS_BEFORE_TRIALS = 10  # Until then the scale is too uncertain to judge a day by.
_TRIAL_DAYS = 8

# A day's surprise is its mean absolute residual, in scales. It is about 1 on an ordinary day.
_SURPRISE_TO_START, _SURPRISE_TO_GO_ON = 2.5, 1.5
_MOST_SURPRISE_OF_A_ROW = 12.0  # One wild reading in a day is not enough to start a trial.

# Residuals are clipped to so many scales before the regressions learn from them.
_CLIP, _CLIP_DURING_TRIAL, _WIDE_CLIP = 5.0, 1.5, 8.0
# The wide clip is at least this share of the size, so that a large step is followed quickly.
_WIDE_SHARE, _WARM_UP_SHARE = 0.25, 2.0

_PREDICTIONS = "location", "scale", "location_by_memory", "scale_by_memory"
_TRIAL = "trial_"


class LocationScale:
    """The established regressions, and those on trial if there are any.

    A `steady` model has one long memory and holds no trials.
    """

    def __init__(self, sample: Features, steady: bool) -> None:
        self._steady = steady
        self._established = _Regressions(sample, steady)
        self._trial: _Regressions | None = None
        self._days = self._trial_days = self._trial_start = 0

    @property
    def has_trial(self) -> bool:
        return self._trial is not None

    def predict(self, features: Features) -> Notes:
        """Return "location" and "scale", the same with "trial_" in front, and the inputs."""
        established = self._established.predict(features)
        trial = self._trial.predict(features) if self._trial else established
        return {
            "location_regressors": features.location_regressors,
            "scale_regressors": features.scale_regressors,
            **established,
            **{_TRIAL + name: values for name, values in trial.items()},
        }

    def learn(self, notes: Notes, rows: np.ndarray, error: np.ndarray, days_per_row: float) -> None:
        """Take in the `error` of one more day, as a share of the size.

        `notes` cover all rows predicted so far, and `rows` are the day's. When a trial succeeds,
        its predictions replace the established ones in `notes`, so that the days of a lasting
        change do not count as outliers ever after.
        """
        regressors = notes["location_regressors"][rows], notes["scale_regressors"][rows]
        established = {name: notes[name][rows] for name in _PREDICTIONS}
        clip = wide_clip = self._wide_clip(established["scale"])
        if self._days > _DAYS_BEFORE_TRIALS and not self._steady:
            self._start_or_drop_trial(_surprise(error, established), rows[0])
            clip = established["scale"] * (_CLIP_DURING_TRIAL if self._trial else _CLIP)
        self._established.learn(regressors, established, error, clip, wide_clip, days_per_row)
        self._days += 1
        if self._trial is None:
            return

        trial = {name: notes[_TRIAL + name][rows] for name in _PREDICTIONS}
        wide_clip = self._wide_clip(trial["scale"])
        self._trial.learn(regressors, trial, error, wide_clip, wide_clip, days_per_row)
        self._trial_days += 1
        if self._trial_days == _TRIAL_DAYS:
            self._established, self._trial = self._trial, None
            since = slice(self._trial_start, None)
            for name in _PREDICTIONS:
                notes[name][since] = notes[_TRIAL + name][since]

    def _start_or_drop_trial(self, surprise: float, first_row: int) -> None:
        if self._trial is None and surprise > _SURPRISE_TO_START:
            self._trial = deepcopy(self._established)
            self._trial_days, self._trial_start = 0, first_row
        elif surprise < _SURPRISE_TO_GO_ON:
            self._trial = None

    def _wide_clip(self, scale: np.ndarray) -> np.ndarray:
        share = _WIDE_SHARE if self._days > WARM_UP_DAYS else _WARM_UP_SHARE
        return np.maximum(_WIDE_CLIP * scale, share)


def _surprise(error: np.ndarray, predicted: Notes) -> float:
    scale = predicted["scale"]
    deviation = np.minimum(np.abs(error - predicted["location"]), _MOST_SURPRISE_OF_A_ROW * scale)
    return deviation.sum() / scale.sum()


class _Regressions:
    """One regression for the location and one for the scale."""

    def __init__(self, sample: Features, steady: bool) -> None:
        location, scale = _LOCATION, _SCALE
        if steady:
            location = replace(location, half_lives=(_STEADY_HALF_LIFE_DAYS,))
            scale = replace(scale, half_lives=(_STEADY_HALF_LIFE_DAYS,))
        self._location = Tracker(location, sample.location_regressors.shape[1])
        self._scale = Tracker(scale, sample.scale_regressors.shape[1])
        self._decay = 0.5 ** (1 / (_STEADY_HALF_LIFE_DAYS if steady else _USUAL_HALF_LIFE_DAYS))
        self._summed_deviation = self._summed_rows = 0.0

    def predict(self, features: Features) -> Notes:
        location, location_by_memory = self._location.predict(features.location_regressors)
        scale, scale_by_memory = self._scale.predict(features.scale_regressors)
        usual = self._summed_deviation / max(self._summed_rows, 1.0)
        return {
            "location": location,
            "scale": np.hypot(np.maximum(scale, 0), _LEAST_SCALE * usual) + _TINY_SCALE,
            "location_by_memory": location_by_memory,
            "scale_by_memory": scale_by_memory,
        }

    def learn(
        self,
        regressors: tuple[np.ndarray, np.ndarray],
        predicted: Notes,
        error: np.ndarray,
        clip: np.ndarray,
        wide_clip: np.ndarray,
        days_per_row: float,
    ) -> None:
        """Take in one day. The regressions see residuals up to `clip`.

        The usual scale sees them up to `wide_clip`. Otherwise it would shrink without end for an
        asset whose errors are mostly zero.
        """
        residual = error - predicted["location"]
        clipped = np.clip(residual, -clip, clip)
        outcome = predicted["location"] + clipped
        self._location.learn(regressors[0], outcome, predicted["location_by_memory"], days_per_row)
        self._scale.learn(regressors[1], abs(clipped), predicted["scale_by_memory"], days_per_row)
        deviation = np.minimum(abs(residual), wide_clip).sum()
        self._summed_deviation = self._summed_deviation * self._decay + deviation
        self._summed_rows = self._summed_rows * self._decay + len(error)

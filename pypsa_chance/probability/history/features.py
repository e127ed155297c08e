"""Describes forecasts by a few numbers that do not depend on the unit, names or column order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_chance.probability.history.data import Forecasts, total
from pypsa_chance.probability.history.readings.steps import DAY, HOUR, NOON

# The three groups that columns are summed into. "Wind" is any supply that also runs at night.
LOAD, WIND, SOLAR = range(3)
_SMOOTHING_HOURS = (1.5, 5.0)
_PEAK_RANK = 3  # The peak is the third highest day's, so that one bad value does not set it.
_PEAK_DAYS = 365
# A column is solar if its quietest sixth of the day has under a twentieth of its mean power.
_NIGHT_PART, _NIGHT_POWER = 6, 0.05
_THURSDAY = 3  # The weekday of 1 January 1970, counted from Monday.
_MONDAY_AND_WEEKEND = np.array([0, 5, 6])
BASIC_REGRESSORS = 4
"""Both regressions start with this many regressors: a constant and the three groups."""


@dataclass(frozen=True)
class Features:
    """What the model knows of each row. Regressors are in units of `size`."""

    size: np.ndarray
    """(T,) MW, positive: half of the forecasts plus half of their peaks."""
    location_regressors: np.ndarray
    scale_regressors: np.ndarray
    situation: np.ndarray
    """(T, F) the forecast levels, the time of day and the neighbouring forecasts."""
    supply: np.ndarray
    """(T,) MW."""
    unused: np.ndarray
    """(T,) MW by which the supply is below its peak."""
    neighbours: np.ndarray
    """(T, N) the regressors that come from neighbouring forecasts, before they were limited."""


class FeatureBuilder:
    """Learns which columns are solar and how high each group peaks, and describes rows by it."""

    def __init__(self, is_load: np.ndarray, use_neighbours: bool) -> None:
        self._is_load, self._use_neighbours = is_load, use_neighbours
        self._by_hour, self._count = np.zeros((24, len(is_load))), np.zeros(24)
        self._is_solar = np.zeros_like(is_load)
        self._daily_peaks: np.ndarray = np.zeros((0, 3))
        self._peak = np.zeros(3)
        self._widest_neighbours: np.ndarray | float = 0.0

    def learn(self, rows: Forecasts, neighbours: np.ndarray) -> None:
        """Take in one more day."""
        hour = rows.clock % DAY // HOUR
        np.add.at(self._by_hour, hour, np.abs(rows.power))
        np.add.at(self._count, hour, 1)
        seen = self._count > 0
        profile = np.sort(self._by_hour[seen] / self._count[seen, None], axis=0)
        night = profile[: max(1, len(profile) // _NIGHT_PART)].mean(axis=0)
        self._is_solar = (night < _NIGHT_POWER * profile.mean(axis=0)) & ~self._is_load
        today = self._groups(rows).max(axis=0)
        self._daily_peaks = np.vstack([self._daily_peaks, today])[-_PEAK_DAYS:]
        peaks = np.sort(self._daily_peaks, axis=0)
        self._peak = peaks[-_PEAK_RANK if len(peaks) > 10 * _PEAK_RANK else -1]
        widest = np.abs(neighbours).max(axis=0)
        self._widest_neighbours = np.maximum(self._widest_neighbours, widest)

    def describe(self, rows: Forecasts) -> Features:
        """Return the features of any rows, of one day or many."""
        groups, day = self._groups(rows), rows.day
        days = [np.flatnonzero(day == today) for today in np.unique(day)]
        peak = self._peak
        if len(days) >= _PEAK_RANK:  # The rows may belong to a larger system than the history's.
            daily = np.sort([groups[today].max(axis=0) for today in days], axis=0)
            peak = np.maximum(peak, daily[-_PEAK_RANK])
        peak = np.maximum(peak, groups)
        level = np.divide(groups, peak, out=np.zeros_like(groups), where=peak > 0)
        size = (groups + peak).sum(axis=1) / 2
        size[size == 0] = 1.0
        unused = (peak - groups)[:, WIND:].sum(axis=1)
        share, peak = groups / size[:, None], peak / size[:, None]

        neighbours = np.zeros((len(rows), 2 * len(_SMOOTHING_HOURS) * groups.shape[1]))
        for today in days if self._use_neighbours else ():
            neighbours[today] = _neighbours(rows.clock[today], groups[today]) / size[today, None]
        # The regressions must not extrapolate to a day that is more jagged than any seen.
        limited = np.clip(neighbours, -self._widest_neighbours, self._widest_neighbours)
        location, scale, situation = _regressors(rows.clock, share, peak, level, limited)
        supply = total(rows.power[:, ~self._is_load])
        return Features(size, location, scale, situation, supply, unused, neighbours)

    def _groups(self, rows: Forecasts) -> np.ndarray:
        members = self._is_load, ~(self._is_load | self._is_solar), self._is_solar
        return np.column_stack([total(np.abs(rows.power[:, member])) for member in members])


def _neighbours(clock: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return how far the forecasts around each row of one day lie from its own, and their spread.

    Weather often comes earlier or later than forecast, so a ramp nearby means a larger error.
    """
    apart = (clock[:, None] - clock) / HOUR
    morning = clock % DAY < NOON
    # Mornings ignore the afternoon, so a history that ends at noon describes them the same way.
    visible = ~morning[:, None] | morning
    columns = []
    for hours in _SMOOTHING_HOURS:
        weights = np.exp(-0.5 * (apart / hours) ** 2) * visible
        weights /= weights.sum(axis=1, keepdims=True)
        mean = weights @ groups
        columns += [mean - groups, np.sqrt(np.maximum(weights @ groups**2 - mean**2, 0))]
    return np.hstack(columns)


def _regressors(
    clock: np.ndarray,
    share: np.ndarray,
    peak: np.ndarray,
    level: np.ndarray,
    neighbours: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the regressors of location and scale, and the situation that the forest splits on.

    For each group, `share` is its forecast and `peak` its peak as shares of the size, and `level`
    is its forecast as a share of its peak.
    """
    near_offset, near_spread, wide_offset, wide_spread = np.hsplit(neighbours, 4)
    angle = 2 * np.pi * (clock % DAY / DAY)
    waves = np.column_stack([wave(k * angle) for k in (1, 2, 3) for wave in (np.sin, np.cos)])
    weekday = (clock // DAY + _THURSDAY) % 7
    monday_and_weekend = weekday[:, None] == _MONDAY_AND_WEEKEND
    base = peak.sum(axis=1, keepdims=True)
    # The error of wind and PV is largest at middle output, so it needs curves in their level.
    curves = np.hstack([(np.sqrt(level) * peak)[:, WIND:], (share * level)[:, WIND:]])
    location = [
        base,
        share,
        curves,
        share[:, [LOAD]] * level[:, [LOAD]],
        (share * level**2)[:, WIND:],
        waves * base,
        waves[:, :2] * share[:, [SOLAR]],
        monday_and_weekend * share[:, [LOAD]],
        near_offset[:, WIND:],
        wide_offset,
    ]
    scale = [
        np.maximum(base, 1.0),  # One where there is no peak yet.
        share,
        curves,
        waves[:, :2] * base,
        near_spread[:, WIND:],
        wide_spread[:, [WIND]],
        wide_offset[:, [WIND]],
    ]
    situation = [level, waves[:, :2], neighbours[:, WIND::3], (share + wide_offset)[:, [WIND]]]
    return np.hstack(location), np.hstack(scale), np.hstack(situation)

"""The error model: picks, for each snapshot, the learner that was trained on its like."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.probability.history.data import Forecasts, History
from pypsa_chance.probability.history.learner import Learner
from pypsa_chance.probability.history.readings.steps import DAY, HOUR
from pypsa_chance.probability.history.shape import QUANTILE_LEVELS, cover_both, pooled_quantiles

_NEAR = 4 * DAY  # For this long after the last actual, recent errors still say what comes next.
_WHOLE_DAY = 0.75  # Neighbouring forecasts are used if this share of a day's steps is given.
_NIGHT_SHARE = 0.2  # If nothing is forecast in this share of the steps, those are solar nights.
_NIGHT_MEMORIES_DAYS = 365, 14


class ErrorModel:
    """Quantiles of the error, from the actuals that were known at a given time."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._error = history.error
        self._usable = np.flatnonzero(np.isfinite(self._error))
        self._known_from = history.known_from[self._usable]
        idle = _idle(history.forecasts[self._usable])
        # Nights have errors of their own, mostly none, and would hide the daytime's misses.
        self._has_nights = idle.cumsum() >= _NIGHT_SHARE * np.arange(1, len(idle) + 1)
        self._is_night = idle & self._has_nights
        self._night_rows = self._usable[self._is_night]
        self._night_clock = history.forecasts.clock[self._night_rows]
        self._learners: dict[tuple[bool, bool], Learner] = {}
        self._day = 0
        self._known = 0  # How many of the usable rows may be used on `_day`.

    def take_over(self, earlier: ErrorModel) -> None:
        """Go on from what another model has learnt, if this history only adds later days to its.

        That gives the same quantiles as learning from the start. `earlier` is used up.
        """
        old, new, known = earlier._history, self._history, len(earlier._usable)
        length, last_day = len(old.forecasts), earlier._known_from[-1]
        pairs = (
            (old.columns, new.columns),
            (old.is_load, new.is_load),
            (old.steps, new.steps[:length]),
            (old.forecasts.clock, new.forecasts.clock[:length]),
            (old.forecasts.power, new.forecasts.power[:length]),
            (earlier._usable, self._usable[:known]),
            (earlier._known_from, self._known_from[:known]),
            (earlier._error[earlier._usable], self._error[self._usable[:known]]),
        )
        # Actuals are learnt, and forecasts noted, a whole day at a time.
        is_later = (self._known_from[known:] > last_day).all()
        is_later &= (new.forecasts.day[length:] >= last_day).all()
        if is_later and all(np.array_equal(*pair) for pair in pairs):
            self._learners, earlier._learners = earlier._learners, {}
            for learner in self._learners.values():
                learner.read(new, self._learn_from())

    def learn_until(self, day: int) -> None:
        """Take in the actuals stamped before noon of the day before `day`. Days must ascend."""
        self._day = day
        self._known = int(np.searchsorted(self._known_from, day, side="right"))

    def predict(self, target: Forecasts) -> np.ndarray:
        """Return the quantiles of the error in MW, (len(target), len(QUANTILE_LEVELS))."""
        values = np.empty((len(target), len(QUANTILE_LEVELS)))
        night = _idle(target) & self._has_nights[self._known - 1]
        whole = self._in_whole_day(target)
        for use_neighbours in True, False:
            rows = whole == use_neighbours
            if (rows & ~night).any():
                values[rows] = self._predict(target[rows], use_neighbours)
        if night.any():
            values[night] = self._night_quantiles()
        return np.maximum.accumulate(values, axis=1)

    def residuals(self) -> pd.Series:
        """Return past errors by time, less the bias and over the spread predicted the day before.

        Solar nights are left out, unless there is nothing else.
        """
        use_neighbours = (True, False) in self._learners or not self._learners
        rows, values = self._learner(use_neighbours, steady=False).residuals()
        if len(rows) < 2:
            rows, values = self._usable, self._error[self._usable]
        return pd.Series(values, self._history.index[rows])

    def _predict(self, target: Forecasts, use_neighbours: bool) -> np.ndarray:
        values = self._learner(use_neighbours, steady=False).predict(target)
        last_actual = self._history.forecasts.clock[self._usable[self._known - 1]]
        far = np.abs(target.clock - last_actual) > _NEAR
        if far.any():
            # Recent drift may have lasted or passed by then, so each tail covers both.
            steady = self._learner(use_neighbours, steady=True).predict(target)
            values[far] = cover_both(values[far], steady[far])
        return values

    def _learner(self, use_neighbours: bool, steady: bool) -> Learner:
        if (use_neighbours, steady) not in self._learners:
            self._learners[use_neighbours, steady] = Learner(
                self._history, self._learn_from(), use_neighbours=use_neighbours, steady=steady
            )
        learner = self._learners[use_neighbours, steady]
        learner.learn_until(self._day)
        return learner

    def _learn_from(self) -> np.ndarray:
        mask = np.zeros(len(self._error), dtype=bool)
        mask[self._usable[~self._is_night]] = True
        return mask

    def _in_whole_day(self, target: Forecasts) -> np.ndarray:
        """Mark the rows of days for which most forecasts are given."""
        slot = min(max(self._history.steps[self._usable[self._known - 1]], HOUR), DAY)
        slot_starts = np.unique(target.clock // slot) * slot
        days, slots = np.unique(slot_starts // DAY, return_counts=True)
        return np.isin(target.day, days[slots >= _WHOLE_DAY * DAY / slot])

    def _night_quantiles(self) -> np.ndarray:
        """Return quantiles that cover the errors of the past year's nights and the latest ones."""
        end = np.searchsorted(self._night_rows, self._usable[self._known - 1], side="right")
        found = []
        for days in _NIGHT_MEMORIES_DAYS:
            since = self._night_clock[end - 1] - days * DAY
            rows = self._night_rows[np.searchsorted(self._night_clock[:end], since, "right") : end]
            found.append(pooled_quantiles(self._error[rows], self._history.hours[rows].sum()))
        return cover_both(*found)


def _idle(rows: Forecasts) -> np.ndarray:
    """Mark the rows in which nothing is forecast to run."""
    return np.count_nonzero(rows.power, axis=1) == 0

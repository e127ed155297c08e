"""The error model: picks, for each snapshot, the learner that was trained on its like."""

from __future__ import annotations

import numpy as np

from pypsa_chance.probability.history.data import Forecasts, History
from pypsa_chance.probability.history.learner import Learner
from pypsa_chance.probability.history.shape import QUANTILE_LEVELS, SCORES, pooled_quantiles
from pypsa_chance.probability.history.steps import DAY, HOUR

_NEAR = 4 * DAY  # So long after the last actual, recent errors still say what comes next.
_WHOLE_DAY = 0.75  # The share of a day's steps from which its neighbouring forecasts are used.
_NIGHT_SHARE = 0.2  # So many steps with nothing forecast make a system solar.


class ErrorModel:
    """Quantiles of the error, from the actuals that were known at a given time."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._error = history.error
        self._usable = np.flatnonzero(np.isfinite(self._error))
        idle = _idle(history.forecasts[self._usable])
        # Nights have errors of their own, mostly none, and would hide the daytime's misses.
        self._has_nights = idle.cumsum() >= _NIGHT_SHARE * np.arange(1, len(idle) + 1)
        self._is_night = idle & self._has_nights
        self._learners: dict[tuple[bool, bool], Learner] = {}
        self._day = self._known = 0

    def learn_until(self, day: int) -> None:
        """Take in the actuals stamped before noon of the day before `day`. Days must ascend."""
        self._day = day
        known_from = self._history.known_from[self._usable]
        self._known = int(np.searchsorted(known_from, day, side="right"))

    def predict(self, target: Forecasts) -> np.ndarray:
        """(len(target), len(LEVELS)) quantiles of the error in MW."""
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

    def _predict(self, target: Forecasts, use_neighbours: bool) -> np.ndarray:
        values = self._learner(use_neighbours, steady=False).predict(target)
        last_actual = self._history.forecasts.clock[self._usable[self._known - 1]]
        far = np.abs(target.clock - last_actual) > _NEAR
        if far.any():
            # Recent drift may have lasted or passed by then, so each tail covers both.
            steady = self._learner(use_neighbours, steady=True).predict(target)
            values[far] = _cover_both(values[far], steady[far])
        return values

    def _learner(self, use_neighbours: bool, steady: bool) -> Learner:
        if (use_neighbours, steady) not in self._learners:
            learn_from = np.zeros(len(self._error), dtype=bool)
            learn_from[self._usable[~self._is_night]] = True
            self._learners[use_neighbours, steady] = Learner(
                self._history, learn_from, use_neighbours=use_neighbours, steady=steady
            )
        learner = self._learners[use_neighbours, steady]
        learner.learn_until(self._day)
        return learner

    def _in_whole_day(self, target: Forecasts) -> np.ndarray:
        slot = min(max(self._history.steps[self._usable[self._known - 1]], HOUR), DAY)
        days, slots = np.unique(np.unique(target.clock // slot) * slot // DAY, return_counts=True)
        return np.isin(target.day, days[slots >= _WHOLE_DAY * DAY / slot])

    def _night_quantiles(self) -> np.ndarray:
        rows = self._usable[: self._known][self._is_night[: self._known]]
        clock = self._history.forecasts.clock[rows]
        year, lately = (
            pooled_quantiles(self._error[recent], self._history.hours[recent].sum())
            for recent in (rows[clock > clock[-1] - days * DAY] for days in (365, 14))
        )
        return _cover_both(year, lately)


def _cover_both(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Widen each tail of `values` to that of `others`."""
    outward = np.sign(SCORES)
    return values + outward * np.maximum(outward * (others - values), 0)


def _idle(rows: Forecasts) -> np.ndarray:
    return np.count_nonzero(rows.power, axis=1) == 0

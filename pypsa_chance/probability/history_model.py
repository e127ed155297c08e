"""The error model, which learns from a history one day at a time."""

from __future__ import annotations

import numpy as np

from pypsa_chance.probability.history_data import Forecasts, History, total

_TAIL = np.array([0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35])
LEVELS = np.concatenate([_TAIL, [0.5], 1 - _TAIL[::-1]])


class ErrorModel:
    """Empirical quantiles of the error, scaled by a line in the total forecast."""

    def __init__(self, history: History) -> None:
        usable = np.isfinite(history.error)
        self._error, self._known_from = history.error[usable], history.known_from[usable]
        self._size = total(np.abs(history.forecasts.power[usable]))
        self._rows = 0

    def learn_until(self, day: int) -> None:
        """Take in the actuals stamped before noon of the day before `day`."""
        self._rows = int(np.searchsorted(self._known_from, day, side="right"))

    def predict(self, target: Forecasts) -> np.ndarray:
        """(len(target), len(LEVELS)) quantiles of the error in MW."""
        error, size = self._error[: self._rows], self._size[: self._rows]
        floor = 0.2 * size.mean() + 1e-12
        shape = np.quantile(error / (size + floor), LEVELS)
        return np.outer(total(np.abs(target.power)) + floor, shape)

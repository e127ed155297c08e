"""Quantiles of the net-load error, learnt from past forecasts and actuals."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.probability.history.data import Forecasts, History, read_history
from pypsa_chance.probability.history.model import ErrorModel
from pypsa_chance.probability.history.shape import QUANTILE_LEVELS

# A confidence is supported once the history should hold this many hours beyond its quantile.
_HOURS_IN_TAIL = 7
_FEWEST_HOURS = 7 * 24


@dataclass(frozen=True)
class ErrorQuantiles:
    """The distribution of net-load error in each snapshot, linear in normal score."""

    levels: np.ndarray
    """(L,) probabilities, ascending."""
    values: np.ndarray
    """(snapshots, L) quantiles in MW. Positive means more load or less supply than forecast."""
    observations: int
    """Time steps that were used."""
    left_out: int
    """Time steps between the first and the last actual that were dropped for gaps."""
    highest_confidence: float
    """The most that this much history supports."""


def fit_error_quantiles(
    forecast: pd.DataFrame, actual: pd.DataFrame, loads: Collection[str], target: pd.DataFrame
) -> ErrorQuantiles:
    """Learn the error of the columns' sum from a history, and predict it for `target`.

    All three frames are in MW and have the same columns; those not in `loads` are supply.
    `target` holds the forecasts to size. A naive index is wall-clock time in the history's zone.
    """
    history = read_history(forecast, actual, loads)
    forecasts = history.read_target(target)
    observations = int(np.isfinite(history.error).sum())
    check_enough(history, observations, 0.5, "The history")
    _warn_of_idle_columns(history, forecasts)
    model = ErrorModel(history)
    model.learn_until(history.known_from[-1])
    return ErrorQuantiles(
        levels=QUANTILE_LEVELS.copy(),
        values=model.predict(forecasts),
        observations=observations,
        left_out=history.left_out,
        highest_confidence=1 - _HOURS_IN_TAIL / history.hours(observations),
    )


def _warn_of_idle_columns(history: History, target: Forecasts) -> None:
    ran = history.forecasts.power[np.isfinite(history.error)].any(axis=0)
    new = target.power.any(axis=0) & ~ran
    if new.any():
        warn(
            f"The history never forecasts {listing(history.columns[new])} to run, so it says "
            "nothing of that error. Leave it out of the history and declare its uncertainty."
        )


def steps_needed(history: History, confidence: float) -> int:
    """How many usable time steps support `confidence`."""
    hours = max(_FEWEST_HOURS, _HOURS_IN_TAIL / min(confidence, 1 - confidence))
    return math.ceil(round(hours / history.hours(1), 6))


def check_enough(history: History, observations: int, confidence: float, what: str) -> None:
    """Raise unless `observations` time steps support `confidence`."""
    needed = steps_needed(history, confidence)
    if observations < needed:
        days = math.ceil(needed * (history.step / pd.Timedelta(days=1)))
        purpose = "a fit" if confidence == 0.5 else f"a confidence of {confidence:g}"
        raise ChanceError(
            f"Too little history. {what} has {observations} usable time steps, and {purpose} "
            f"needs {needed} ({days} days without gaps)."
        )

"""Quantiles of the net-load error, learnt from past forecasts and actuals."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.probability.history.by_asset import AssetErrors, fit_asset_errors
from pypsa_chance.probability.history.data import Forecasts, History, read_history
from pypsa_chance.probability.history.dependence import normal_scores
from pypsa_chance.probability.history.model import ErrorModel
from pypsa_chance.probability.history.readings.steps import DAY
from pypsa_chance.probability.history.shape import QUANTILE_LEVELS

# A confidence is supported once the history should hold this many hours beyond its quantile.
_HOURS_IN_TAIL = 7
FEWEST_HOURS = 7 * 24
_ROUNDING = 1e-6  # Keeps floating-point error from asking for one more step or day.

KeptModels = dict[tuple[str, ...], ErrorModel]  # by the columns of their histories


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
    scores: pd.Series
    """The normal scores of the past year's standardised errors, by time."""
    assets: AssetErrors
    """What each column adds to the error."""


def fit_error_quantiles(
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    loads: Collection[str],
    target: pd.DataFrame,
    kept: KeptModels | None = None,
) -> ErrorQuantiles:
    """Learn the error of the columns' sum from a history, and predict it for `target`.

    All three frames are in MW and have the same columns; those not in `loads` are supply.
    `target` holds the forecasts to size. A naive index is wall-clock time in the history's zone.
    A caller whose history grows day by day passes the same `kept`, and only new days are learnt.
    """
    history = read_history(forecast, actual, loads)
    forecasts = history.read_target(target)
    usable = np.isfinite(history.error)
    check_enough(history, usable, 0.5, "The history")
    _warn_of_idle_columns(history, forecasts)
    model = ErrorModel(history)
    if kept is not None:
        if (columns := tuple(history.columns)) in kept:
            model.take_over(kept[columns])
        kept[columns] = model
    model.learn_until(history.known_from[-1])
    return ErrorQuantiles(
        levels=QUANTILE_LEVELS.copy(),
        values=model.predict(forecasts),
        observations=int(usable.sum()),
        left_out=history.left_out,
        highest_confidence=1 - _HOURS_IN_TAIL / history.hours[usable].sum(),
        scores=normal_scores(model.residuals()),
        assets=fit_asset_errors(history, forecasts),
    )


def _warn_of_idle_columns(history: History, target: Forecasts) -> None:
    ran = history.forecasts.power[np.isfinite(history.error)].any(axis=0)
    new = target.power.any(axis=0) & ~ran
    if new.any():
        warn(
            f"The history never forecasts {listing(history.columns[new])} to run, so it says "
            "nothing of that error. Leave it out of the history and declare its uncertainty."
        )


def hours_needed(confidence: float) -> float:
    """Return the hours of history that support `confidence`."""
    hours = max(FEWEST_HOURS, _HOURS_IN_TAIL / min(confidence, 1 - confidence))
    return hours - _ROUNDING


def check_enough(history: History, known: np.ndarray, confidence: float, subject: str) -> None:
    """Raise unless the rows that the mask `known` marks support `confidence`.

    `subject` starts the sentence that counts them.
    """
    lacking_hours = hours_needed(confidence) - history.hours[known].sum()
    if lacking_hours > 0:
        latest = np.flatnonzero(known)[-1] if known.any() else 0
        lacking_steps = math.ceil(lacking_hours / history.hours[latest])
        step_days = history.steps / DAY
        days = math.ceil(step_days[known].sum() + lacking_steps * step_days[latest] - _ROUNDING)
        purpose = "a fit" if confidence == 0.5 else f"a confidence of {confidence:g}"
        raise ChanceError(
            f"Too little history. {subject} has {known.sum()} usable time steps, and {purpose} "
            f"needs {known.sum() + lacking_steps} ({days} days without gaps)."
        )

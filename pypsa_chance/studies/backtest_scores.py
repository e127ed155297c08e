"""Scores a requirement against the errors that came."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import betaincinv

OURS = "history"
SIGNS = {"up": 1, "down": -1}
_LAG_DAYS = 7  # Misses further apart than this are taken as independent.
_TAIL = 0.025  # On each side of the 95 % interval.


def summarise(
    error: pd.Series, requirements: dict[str, pd.DataFrame], confidence: float
) -> pd.DataFrame:
    """A row for each direction and method, over the time steps that have an actual."""
    error = error.dropna()
    rows = {
        (direction, method): _score(SIGNS[direction] * error, held[error.index], confidence)
        for direction, methods in requirements.items()
        for method, held in methods.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["direction", "method"])


def calibration(
    error: pd.Series, requirements: dict[float, dict[str, pd.DataFrame]]
) -> pd.DataFrame:
    """Coverage by direction and confidence, with a column for each method."""
    error = error.dropna()
    rows = {}
    for confidence, directions in requirements.items():
        for direction, methods in directions.items():
            covered = methods.loc[error.index].ge(SIGNS[direction] * error, axis=0)
            rows[direction, confidence] = covered.mean()
    return pd.DataFrame(rows).T.sort_index()


def _score(need: pd.Series, held: pd.Series, confidence: float) -> dict[str, float]:
    excess = need - held
    misses = excess[excess > 0]
    low, high = coverage_interval(excess <= 0)
    return {
        "coverage": 1 - len(misses) / len(excess),
        "coverage_low": low,
        "coverage_high": high,
        "mean_requirement": held.mean(),
        "pinball_loss": np.maximum(confidence * excess, (confidence - 1) * excess).mean(),
        "mean_miss": misses.mean() if len(misses) else 0.0,
        "largest_miss": misses.max() if len(misses) else 0.0,
    }


def coverage_interval(covered: pd.Series) -> tuple[float, float]:
    """A 95 % interval for the mean of a time series of booleans whose misses come in runs.

    It is the Clopper-Pearson interval at the number of independent trials that would give the
    same variance. That variance is Newey and West's, over daily sums with a week of lags.
    """
    share = covered.mean()
    deviations = (covered - share).groupby(covered.index.tz_localize(None).normalize()).sum()
    # If all steps are covered, or none, runs cannot be measured. Each day then counts as a trial.
    trials = float(len(deviations))
    if 0 < share < 1 and len(deviations) > 1:
        daily = deviations.asfreq("D", fill_value=0.0).to_numpy()
        variance = daily @ daily
        lags = range(1, min(_LAG_DAYS + 1, len(daily)))
        covariance = sum(
            2 * (1 - lag / (_LAG_DAYS + 1)) * (daily[lag:] @ daily[:-lag]) for lag in lags
        )
        independent = len(covered) * share * (1 - share)
        trials = len(covered) * independent / max(variance + max(covariance, 0.0), independent)
    hits, misses = share * trials, (1 - share) * trials
    low = betaincinv(hits, misses + 1, _TAIL) if hits > 0 else 0.0
    high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses > 0 else 1.0
    return float(low), float(high)

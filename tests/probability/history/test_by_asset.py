"""Each column's own error, on generated errors whose spread is known."""

import numpy as np
import pandas as pd
from pytest import approx

from pypsa_chance.probability.history.by_asset import fit_asset_errors
from pypsa_chance.probability.history.data import read_history
from pypsa_chance.probability.history.dependence import fit_dependence

TIMES = pd.date_range("2029-01-01", "2029-12-31 23:00", freq="h")


def test_spreads_follow_the_side_the_hour_the_last_weeks_and_growth():
    rng = np.random.default_rng(0)
    noise, swing = rng.normal(size=len(TIMES)), np.cos(2 * np.pi * TIMES.hour.to_numpy() / 24)
    errors = {
        "skewed": rng.exponential(size=len(TIMES)) - 1,
        "daily": 3 * swing + noise * (2 + swing),
        "doubled": noise * np.where(TIMES >= "2029-12-01", 2, 1),
        "grown": noise,
    }
    forecast = pd.DataFrame(100.0, TIMES, list(errors))
    history = read_history(forecast, forecast + pd.DataFrame(errors, TIMES), list(errors))
    found = fit_asset_errors(history, history.read_target(forecast[-24:].assign(grown=300.0)))
    # The furthest tenths of an exponential lie 2.303 above and 0.948 below its mean, on average,
    # and those of a standard normal 1.755 from it.
    assert found.spread[:, :, 0].mean(axis=1) * 1.755 == approx([2.303, 0.948], rel=0.12)
    assert found.bias[:, 1] == approx(3 * swing[:24], abs=0.5)
    assert found.spread[0, :, 1] == approx(2 + swing[:24], rel=0.25)
    assert found.spread[:, :, 2:].mean(axis=(0, 1)) == approx([2, 3], rel=0.1)


def test_skewed_errors_that_are_independent_are_learnt_so():
    errors = np.random.default_rng(1).exponential(size=(len(TIMES), 3)) * [1, 1, -1]
    forecast = pd.DataFrame(100.0, TIMES, ["a", "b", "c"])
    history = read_history(forecast, forecast + errors, forecast.columns)
    assets = fit_asset_errors(history, history.forecasts[-1:])
    loadings = fit_dependence([assets], [pd.Series(history.error, TIMES)]).loadings
    assert loadings @ loadings.T == approx(np.eye(3), abs=0.04)

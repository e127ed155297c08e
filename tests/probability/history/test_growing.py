"""A fit that goes on from the day before."""

import numpy as np
import pandas as pd

from pypsa_chance.probability.history.fit import fit_error_quantiles
from pypsa_chance.probability.history.learner import Learner


def test_only_new_days_are_learnt_and_the_quantiles_are_those_of_a_fresh_fit(monkeypatch):
    hours = pd.date_range("2030-01-01", periods=24 * 14, freq="h")
    forecast = pd.DataFrame({"town": 100 + 10 * np.sin(np.arange(len(hours)))}, hours)
    actual = forecast + np.random.default_rng(0).normal(0, 5, forecast.shape)
    learnt, learn = [], Learner._learn
    monkeypatch.setattr(Learner, "_learn", lambda *given: learnt.append(1) or learn(*given))

    def fit(day, kept=None, actual=actual):
        """The quantiles for a day, from the actuals until the noon before, and the days learnt."""
        learnt.clear()
        past, target = forecast[: 24 * day], forecast[24 * day : 24 * day + 24]
        found = fit_error_quantiles(past, actual[: 24 * day - 12], ["town"], target, kept)
        return found.values.tolist(), len(learnt)

    kept = {}
    fit(10, kept)
    assert fit(12, kept) == (fit(12)[0], 2)
    assert fit(13, kept, actual + 1) == (fit(13, None, actual + 1)[0], 13)

"""The fitted quantiles, against the distributions that the errors were drawn from."""

import numpy as np
import pandas as pd
import pytest
from history_cases import generated
from scipy import stats

from pypsa_chance.errors import ChanceError, ChanceWarning
from pypsa_chance.probability.history.fit import fit_error_quantiles
from pypsa_chance.probability.history.normal_scores import quantile_at
from pypsa_chance.probability.history.shape import stretch, unstretch

HOURS = pd.date_range("2023-01-01", periods=150 * 24, freq="h")
NEXT = HOURS[-1] + pd.Timedelta(hours=1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def forecast(rng):
    return pd.DataFrame({"a": rng.uniform(50, 200, len(HOURS))}, HOURS)


def target(values, start=NEXT, freq="h"):
    return pd.DataFrame({"a": values}, pd.date_range(start, periods=len(values), freq=freq))


def quantile(fit, probability):
    return quantile_at(fit.levels, fit.values, probability)


def test_a_table_of_normal_quantiles_reads_exactly_between_and_beyond_its_levels():
    levels, asked = np.array([0.1, 0.5, 0.8]), [0.001, 0.3, 0.9999]
    table = stats.norm(3, 2).ppf(levels)
    assert quantile_at(levels, table, asked) == pytest.approx(stats.norm(3, 2).ppf(asked))


@pytest.mark.parametrize("ceiling", [0.5, 4.0, np.inf])
def test_stretching_is_undone(ceiling):
    residual = np.array([-30, -1, 0, 0.5])
    assert unstretch(stretch(residual, ceiling), ceiling) == pytest.approx(residual, abs=1e-12)


def test_a_proportional_error_scales_with_the_forecast_even_beyond_those_seen(forecast, rng):
    actual = forecast * rng.normal(1.05, 0.1, forecast.shape)
    levels = np.array([70, 120, 190, 600])
    fit = fit_error_quantiles(forecast, actual, ["a"], target(levels))
    assert quantile(fit, 0.99) == pytest.approx(levels * (0.05 + 0.2326), rel=0.12)


def test_an_error_of_fixed_size_does_not_scale_and_keeps_its_skew(forecast, rng):
    actual = forecast + rng.exponential(5, forecast.shape)
    fit = fit_error_quantiles(forecast, actual, ["a"], target([60, 190]))
    assert quantile(fit, 0.95) == pytest.approx(stats.expon(0, 5).ppf(0.95), rel=0.12)
    assert quantile(fit, 0.05) == pytest.approx(stats.expon(0, 5).ppf(0.05), abs=1)


def test_the_time_of_day_is_read_on_the_wall_clock_of_the_history(rng):
    index = HOURS.tz_localize("UTC").tz_convert("America/Chicago")
    forecast = pd.DataFrame({"a": 100.0}, index)
    std = 5 + 3 * np.cos(2 * np.pi * index.hour.to_numpy() / 24)
    actual = forecast.add(rng.normal(0, std), axis=0)
    fit = fit_error_quantiles(forecast, actual, ["a"], target([100, 100], freq="12h"))
    assert quantile(fit, 0.95) == pytest.approx([1.645 * 8, 1.645 * 2], rel=0.15)


@pytest.mark.parametrize(("loads", "std"), [(["a", "b"], 7), (["a"], 1)])
def test_errors_that_move_together_add_or_cancel(forecast, rng, loads, std):
    forecast = forecast.assign(b=80.0)
    actual = forecast + rng.standard_normal((len(HOURS), 1)) * [4, 3]
    fit = fit_error_quantiles(forecast, actual, loads, target([120]).assign(b=80))
    assert quantile(fit, 0.95) == pytest.approx(1.645 * std, rel=0.12)


def test_supply_falls_short_by_at_most_its_forecast(forecast, rng):
    actual = (forecast + rng.normal(0, 60, forecast.shape)).clip(lower=0)
    fit = fit_error_quantiles(forecast, actual, [], target([0, 60, 190]))
    assert (fit.values[:, -1] <= [0, 60, 190]).all()
    assert quantile(fit, 0.975)[1:] == pytest.approx([60, 1.96 * 60], rel=0.15)


def test_solar_needs_nothing_at_night():
    forecast, actual = (frame[["solar"]] for frame in generated(30))
    fit = fit_error_quantiles(forecast, actual, [], forecast[-24:])
    assert not fit.values[[0, 3, 22]].any()
    assert quantile(fit, 0.95)[12] > 10


def test_a_wild_reading_does_not_move_the_requirement(forecast, rng):
    actual = forecast + rng.normal(0, 5, forecast.shape)
    actual.iloc[-20] = 1e6
    fit = fit_error_quantiles(forecast, actual, ["a"], target([120]))
    assert quantile(fit, 0.95) == pytest.approx(1.645 * 5, rel=0.25)


def test_a_recent_step_is_followed_tomorrow_and_both_states_are_covered_next_year(forecast, rng):
    actual = forecast + rng.normal(0, 5, forecast.shape)
    actual.iloc[-12 * 24 :] += 30
    fit = fit_error_quantiles(forecast, actual, ["a"], target([120, 120], freq="365D"))
    tomorrow, next_year = quantile(fit, [0.05, 0.5, 0.95])
    assert tomorrow[1] == pytest.approx(30, abs=5)
    assert tomorrow[0] > 0  # It was -8 before the step.
    assert next_year[0] < -5
    assert next_year[2] > 36


def test_a_perfect_forecast_needs_no_reserve(forecast):
    fit = fit_error_quantiles(forecast[:400], forecast[:400], [], target([100]))
    assert fit.values == pytest.approx(0, abs=1e-6)


def test_the_result_ignores_column_order_names_and_unit():
    forecast, actual = generated(25)

    def fit(change, loads):
        frames = change(forecast), change(actual[:-48])
        return fit_error_quantiles(*frames, loads, change(forecast[-48:])).values

    def shuffled(frame):
        return frame[["solar", "load", "wind"]].set_axis(["x", "z", "y"], axis=1)

    plain = fit(lambda frame: frame, ["load"])
    assert np.array_equal(fit(shuffled, ["z"]), plain)
    assert fit(lambda frame: frame * 1e-6, ["load"]) * 1e6 == pytest.approx(plain)


@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex([]),
        pd.DatetimeIndex(["2023-01-05 13:00"]),
        pd.DatetimeIndex(["2031-07-01", "1999-01-01 05:30", "2023-01-16"]),
        pd.date_range("2023-01-16", periods=200, freq="15min"),
        pd.date_range("2013-01-01", periods=2920, freq="3h"),
    ],
)
def test_any_snapshots_get_an_ascending_table(index):
    forecast, actual = generated(15)
    snapshots = pd.DataFrame({"wind": 5000.0, "solar": 0.0, "load": 900.0}, index)
    fit = fit_error_quantiles(forecast, actual, ["load"], snapshots)
    assert fit.values.shape == (len(index), len(fit.levels))
    assert (np.diff(fit.values) >= 0).all()
    assert (quantile(fit, 0.95) > quantile(fit, 0.05) + 100).all()


def test_the_highest_confidence_follows_the_hours_of_history_not_the_steps():
    for per_hour in 1, 4:
        forecast, actual = generated(10, per_hour=per_hour)
        fit = fit_error_quantiles(forecast, actual, ["load"], forecast[:1])
        assert fit.observations == 240 * per_hour
        assert fit.highest_confidence == pytest.approx(1 - 7 / 240)


def test_less_than_a_week_is_refused(forecast):
    with pytest.raises(ChanceError, match="100 usable time steps.*needs 168 \\(7 days"):
        fit_error_quantiles(forecast, forecast[:100], [], target([100]))


def test_a_target_without_a_forecast_is_refused(forecast):
    with pytest.raises(ChanceError, match="no forecast to size 'a' at 2023-05-31 01:00"):
        fit_error_quantiles(forecast, forecast, [], target([100, np.nan]))


def test_a_source_that_never_ran_is_pointed_out(forecast):
    history = forecast[:300].assign(new=0.0)
    with pytest.warns(ChanceWarning, match="never forecasts 'new'"):
        fit_error_quantiles(history, history * 1.1, [], target([100]).assign(new=5.0))

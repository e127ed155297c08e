"""Lining up forecasts and actuals."""

import numpy as np
import pandas as pd
import pytest

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.history.data import read_history


def frame(periods=48, freq="h", start="2024-03-30", tz=None):
    index = pd.date_range(start, periods=periods, freq=freq, tz=tz)
    return pd.DataFrame({"town": 10.0, "wind": 4.0}, index)


def test_more_load_and_less_supply_both_raise_the_error():
    actual = frame().assign(town=13, wind=2)[["wind", "town"]][::-1]
    assert set(read_history(frame(), actual, ["town"]).error) == {5}


def test_gaps_are_counted_but_forecasts_after_the_last_actual_are_not_gaps():
    forecast, actual = frame(72), frame(72)
    actual.iloc[48:] = np.nan
    actual.iloc[[0, 5], 0] = forecast.iloc[[5, 6], 1] = np.nan
    both = forecast.index[30]
    history = read_history(forecast.drop([both]), actual.drop([both, actual.index[20]]), [])
    assert history.left_out == 5
    assert np.isfinite(history.error).sum() == 43


def test_finer_actuals_are_averaged_where_most_readings_are_there():
    actual = frame(16, "15min").assign(town=np.arange(16.0))
    actual.iloc[[4, 8, 9], 0] = np.nan
    history = read_history(frame(4), actual, ["town"])
    assert history.error == pytest.approx([1.5 - 10, 6 - 10, np.nan, 13.5 - 10], nan_ok=True)
    assert history.left_out == 1


def test_an_interval_that_spans_noon_is_known_a_day_later():
    start = "2024-03-30 07:00"
    history = read_history(frame(3, "3h", start), frame(9, start=start), [])
    assert list(history.known_from - history.forecasts.day) == [1, 2, 2]


def test_zones_are_converted_and_a_clock_change_is_no_gap():
    forecast = frame(tz="Europe/Berlin").assign(wind=np.arange(48.0))
    history = read_history(forecast, forecast.tz_convert("UTC"), [])
    assert history.left_out == 0
    assert not history.error.any()


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        (frame(start="2024-03-30 00:30"), "misaligned: actual has the stamp 2024-03-30 00:30"),
        (frame(tz="UTC"), "actual has a time zone and forecast has none"),
        (frame(freq="3h"), "step of 60 min and actual one of 180 min"),
        (frame(freq="25min"), "Resample both"),
        (frame(start="2025-01-01"), "No time step has both"),
        (frame().iloc[[0, 1, 1, 2]], "repeats the time '2024-03-30 01:00:00'"),
        (frame().rename(columns={"wind": "sun"}), "actual lacks 'wind' and forecast lacks 'sun'"),
        (frame()[["town", "wind", "wind"]], "repeats the column 'wind'"),
        (frame().assign(wind=np.inf), "infinite for 'wind' at 2024-03-30 00:00"),
        (frame().assign(wind="4,0"), "must hold numbers, but 'wind'"),
        (frame().assign(wind=np.nan), "no values for 'wind'"),
        (frame().reset_index(drop=True), "DatetimeIndex"),
        (frame()["wind"], "not a Series"),
        (frame(0), "Too little history"),
    ],
)
def test_unusable_actuals_are_refused(actual, message):
    with pytest.raises(ChanceError, match=message):
        read_history(frame(), actual, ["town"])


def test_an_unknown_load_is_refused_with_the_nearest_name():
    with pytest.raises(ChanceError, match="'Towns'.*Did you mean 'town'"):
        read_history(frame(), frame(), ["Towns"])


def changing(first, second, town):
    """Two days at one step and two at another. The load is `town` plus the hour of the day."""
    joined = pd.concat(
        frame(pd.Timedelta("2D") // pd.Timedelta(step), step, start)
        for step, start in ((first, "2024-05-01"), (second, "2024-05-03"))
    )
    return joined.assign(town=town + joined.index.hour)


@pytest.mark.parametrize(
    ("forecast_steps", "actual_steps", "rows"),
    [
        (("1h", "1h"), ("1h", "15min"), 96),
        (("1h", "1h"), ("5min", "1h"), 96),
        (("1h", "1h"), ("30min", "20min"), 96),
        (("1h", "15min"), ("1h", "15min"), 48 + 192),
        (("15min", "1h"), ("5min", "5min"), 192 + 48),
        (("15min", "15min"), ("1h", "15min"), 48 + 192),
        (("1h", "15min"), ("1h", "1h"), 96),
    ],
)
def test_a_step_that_changes_loses_nothing(forecast_steps, actual_steps, rows):
    history = read_history(changing(*forecast_steps, 10), changing(*actual_steps, 13), ["town"])
    assert history.error.tolist() == [3] * rows
    assert history.left_out == 0
    assert history.hours.sum() == 96


def test_gaps_beside_a_change_of_step_are_still_gaps():
    actual = changing("1h", "15min", 13)
    lost = ["05-02 20:00", "05-03 01:15", "05-03 01:30", "05-03 01:45", "05-04 07:15"]
    actual = actual.drop(pd.to_datetime([f"2024-{stamp}" for stamp in lost]))
    history = read_history(changing("1h", "1h", 10), actual, ["town"])
    gaps = history.index[np.isnan(history.error)]
    assert gaps.strftime("%d %H").tolist() == ["02 20", "03 01"]
    assert history.left_out == 2

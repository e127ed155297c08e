"""The baseline forecast is the mean of the days before, and never sees the future."""

import numpy as np
import pandas as pd
import pytest

import pypsa_chance as pc


def readings(start="2025-01-01", days=20, freq="h", tz=None):
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    index = pd.date_range(start, end, freq=freq, tz=tz, inclusive="left")
    values = np.random.default_rng(0).uniform(0, 100, (len(index), 2))
    return pd.DataFrame(values, index, ["town", "wind"])


@pytest.mark.parametrize(
    "actual",
    [
        readings(),
        readings(freq="15min", days=6).drop(pd.date_range("2025-01-03", periods=9, freq="15min")),
        readings(freq="8h"),
        readings(start="2025-01-01 00:10"),
        readings(start="2025-03-25", days=12, tz="Europe/Paris"),
    ],
    ids=["hours", "gaps", "a step across noon", "off the hour", "spring"],
)
def test_it_is_the_mean_of_the_last_days_known_at_noon(actual):
    forecast = pc.baseline_forecast(actual, days=3)
    clock = actual.index.tz_localize(None)
    step, day = clock[1] - clock[0], pd.Timedelta(days=1)
    for stamp in forecast.index[::5]:
        wall = stamp.tz_localize(None)
        issued = wall.normalize() - day / 2
        known = [wall - k * day for k in range(1, 6) if wall - k * day + step <= issued]
        assert np.allclose(forecast.loc[stamp], actual[clock.isin(known[:3])].mean())
    assert forecast.index[0].day == actual.index[0].day + 2
    assert forecast.index[-1].date() == (clock[-1] + day).date()


def test_readings_from_noon_on_change_nothing_before_the_day_after_tomorrow():
    actual = readings()
    changed = actual.copy()
    changed["2025-01-10 12:00":] += 1000
    forecast, other = pc.baseline_forecast(actual), pc.baseline_forecast(changed)
    assert forecast[:"2025-01-11"].equals(other[:"2025-01-11"])
    assert (other.loc["2025-01-12"] > forecast.loc["2025-01-12"]).all().all()
    assert pc.baseline_forecast(actual[:"2025-01-10 11:00"]).equals(forecast[:"2025-01-11"])


def test_the_hour_that_the_clocks_repeat_is_forecast_twice():
    actual = readings(start="2025-10-20", days=10, tz="Europe/Paris")
    forecast = pc.baseline_forecast(actual, until="2025-10-29")
    assert forecast.index.equals(actual["2025-10-22":].index)
    assert len(forecast.loc["2025-10-26"]) == 25


def test_a_day_too_far_from_any_reading_has_no_forecast():
    forecast = pc.baseline_forecast(readings(), until="2025-01-29")
    assert forecast.loc["2025-01-27"].notna().all().all()
    assert forecast.loc["2025-01-29"].isna().all().all()


@pytest.mark.parametrize(
    ("actual", "options", "message"),
    [
        (readings(), {"days": 0}, "days=0 must be a whole number"),
        (readings(), {"until": "soon"}, "until='soon' is not a day"),
        (readings(), {"until": "2024-06-01"}, "No day up to 2024-06-01"),
        (readings(days=1), {}, "24 hours of readings before noon"),
        (readings(freq="7h"), {}, "a step that divides a day"),
        (readings().reset_index(drop=True), {}, "indexed by time"),
    ],
)
def test_bad_input_is_refused(actual, options, message):
    with pytest.raises(pc.ChanceError, match=message):
        pc.baseline_forecast(actual, **options)

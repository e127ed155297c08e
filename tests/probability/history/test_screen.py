"""Faults of meters and of exports are pointed out, and real errors are left alone."""

import numpy as np
import pandas as pd
import pytest
from history_cases import generated, germany, rts_wind, with_gaps

from pypsa_chance.errors import ChanceError, ChanceWarning
from pypsa_chance.probability.history.readings.screen import screen_history

AT = "2023-01-09 13:00"
TWO_DAYS = slice(AT, "2023-01-11 12:00")


@pytest.fixture
def history():
    """The load peaks near 1,300 MW, the wind below 600 MW and the PV below 250 MW."""
    return dict(zip(("forecast", "actual"), generated(30, 21), strict=True))


def assert_untouched(forecast, actual, loads=("load",), **options):
    screened = screen_history(forecast, actual, loads, **options)
    assert screened[0].equals(forecast.astype(float))
    assert screened[1].equals(actual.astype(float))


@pytest.mark.parametrize(
    ("side", "column", "times", "value", "reason"),
    [
        ("actual", "wind", AT, -400, "far below zero"),
        ("actual", "load", AT, -1100, "far below zero"),
        ("actual", "solar", AT, 4000, "far above its usual peak"),
        ("actual", "load", TWO_DAYS, 1.2e6, "far above its usual peak"),
        ("actual", "load", AT, -9999, "code for no value"),
        ("actual", "wind", AT, 999.9, "code for no value"),
        ("actual", "wind", slice(AT, None, 5), -999, "code for no value"),
        ("forecast", "wind", AT, -9999, "code for no value"),
        ("forecast", "load", AT, 80_000, "far above its usual peak"),
        ("actual", "load", TWO_DAYS, 1103.2, "same value for hours"),
        ("actual", "solar", TWO_DAYS, 88.1, "same value for hours"),
    ],
)
def test_an_impossible_value_is_named_and_left_out(history, side, column, times, value, reason):
    history[side].loc[times, column] = value
    given = history[side].copy()
    with pytest.warns(ChanceWarning, match=f"left out.*{side} '{column}' .* at {AT}.*{reason}"):
        screened = dict(zip(history, screen_history(**history, loads=["load"]), strict=True))
    assert screened[side].equals(given.mask(given == value))
    assert history[side].equals(given)


def test_a_placeholder_on_both_sides_does_not_vouch_for_itself(history):
    for frame in history.values():
        frame.loc[AT] = 99999
    with pytest.warns(ChanceWarning, match="code for no value"):
        screened = screen_history(**history, loads=["load"])
    assert [frame.isna().sum().tolist() for frame in screened] == [[1, 1, 1]] * 2


def test_a_known_capacity_decides_what_the_history_alone_cannot(history):
    history["actual"].loc[AT, "wind"] = 1500
    with pytest.warns(ChanceWarning, match="could be real"):
        assert_untouched(**history)
    with pytest.warns(ChanceWarning, match="could be real"):
        assert_untouched(**history, capacity={"wind": 2000})
    with pytest.warns(ChanceWarning, match="left out.*above its capacity of 600"):
        _, actual = screen_history(**history, loads=["load"], capacity={"wind": 600})
    assert actual["wind"].isna().sum() == 1


@pytest.mark.parametrize(
    ("column", "times", "value"),
    [
        ("load", AT, 0),
        ("load", AT, 2400),
        ("load", TWO_DAYS, 0),
        ("load", slice(AT, None), 1050),  # steady for most of the history
        ("wind", slice(AT, "2023-01-25"), 0),
        ("wind", TWO_DAYS, 20),  # curtailed to a set point
    ],
)
def test_an_unlikely_value_is_named_and_kept(history, column, times, value):
    history["actual"].loc[times, column] = value
    with pytest.warns(ChanceWarning, match=f"'{column}' is {value} at {AT}.*could be real"):
        assert_untouched(**history)


def test_real_errors_pass_in_silence(history):
    forecast, actual = history.values()
    actual.loc[TWO_DAYS, "wind"] = 0  # an outage
    actual.loc["2023-01-20", "wind"] = 600  # a storm that nobody forecast
    actual.loc["2023-01-22", "load"] *= 1.35
    actual["solar"] -= 1.5  # the inverters' own consumption
    assert_untouched(forecast, actual, capacity={"wind": 600, "solar": 500})
    assert_untouched(forecast, actual, capacity={"wind": 100})  # most of it has since closed
    assert_untouched(*with_gaps(*generated(400, 22, growth=9.0, per_hour=2)))


def test_unusual_assets_pass_in_silence(history):
    rng = np.random.default_rng(0)
    forecast, actual = (
        pd.DataFrame(
            {
                "with rooftops": frame["load"] - 7 * frame["solar"],
                "coarse meter": (frame["load"] / 800).round(),
                "export limit": frame["wind"].clip(upper=120),
                "must run": 40.0,
                "closed": 0.0,
                "near a placeholder": frame["load"].round(),
            }
        )
        for frame in history.values()
    )
    forecast["coarse meter"] = history["forecast"]["load"] / 800
    forecast["standby"] = np.where(np.arange(len(forecast)) % 240 < 5, 50.0, 0.0)
    actual["standby"] = forecast["standby"] * 0.97 + rng.uniform(0.01, 0.05, len(actual))
    assert (actual["near a placeholder"] == 999).any()
    assert_untouched(forecast, actual, ["with rooftops", "coarse meter", "near a placeholder"])


@pytest.mark.parametrize("case", [germany, rts_wind])
def test_public_histories_pass_in_silence(public_data, case):
    found = case(public_data)
    assert_untouched(found["forecast"], found["actual"], found["loads"])


def test_actuals_that_leaked_into_the_forecast_are_pointed_out(history):
    forecast, actual = history.values()
    with pytest.warns(ChanceWarning, match="same for 'solar' from 2023-01-01 00:00:00 to"):
        screen_history(forecast.assign(solar=actual["solar"]), actual, ["load"])
    forecast.loc["2023-01-10":"2023-01-19", "load"] = actual["load"]
    with pytest.warns(ChanceWarning, match="'load' from 2023-01-10 00:00:00 to 2023-01-19 23"):
        screen_history(forecast, actual, ["load"])
    _, finer = generated(10, per_hour=4)
    with pytest.warns(ChanceWarning, match="same for 'load' .*; 'wind' .*; 'solar'"):
        screen_history(finer.resample("h").mean(), finer, ["load"])


@pytest.mark.parametrize("column", ["load", "wind", "solar"])
@pytest.mark.parametrize("side", ["forecast", "actual"])
def test_sides_in_different_units_are_refused(history, side, column):
    history[side][column] *= 1000
    with pytest.raises(ChanceError, match=f"The {side} of '{column}' is about .* Give both in MW"):
        screen_history(**history, loads=["load"])

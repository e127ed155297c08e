"""A day-ahead forecast made from meter readings alone."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection
from numbers import Integral

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, no_warnings, spelt
from pypsa_chance.probability.history.readings.frames import tidy
from pypsa_chance.probability.history.readings.screen import screen_history
from pypsa_chance.probability.history.readings.steps import (
    DAY,
    NOON,
    commonest,
    instants,
    wall_clock,
)


def baseline_forecast(
    actual: pd.DataFrame, *, days: int = 7, until: str | datetime.date | None = None
) -> pd.DataFrame:
    """Forecast each day from the readings before it, for those who have stored no forecasts.

    The forecast for a time of day is the mean of the readings at that time on the last `days`
    days. It is issued at noon of the day before, and uses no reading that ends later. It knows
    nothing of the weather, so it needs more reserve than a real forecast, above all for wind.

    Parameters
    ----------
    actual : pandas.DataFrame
        Readings in any unit, indexed by the start of each interval, with NaN in gaps. With a time
        zone, days and times of day are those of the local clock.
    days : int, default 7
        The number of days to average. A week holds each weekday once.
    until : str or datetime.date, optional
        The last day to forecast. By default it is the day after the last reading.

    Returns
    -------
    pandas.DataFrame
        The columns, unit, time zone and commonest step of `actual`. It starts with the first day
        that can be forecast whole, which is usually the third. A value is NaN if none of its
        `days` has a reading at that time.

    Raises
    ------
    ChanceError
        If `actual` is not numbers by time, its step does not divide a day, or it is too short to
        forecast any day up to `until`.

    See Also
    --------
    set_history : Learns the errors of this forecast.
    backtest : Shows how much reserve it needs.
    simulate : Runs a season on it. Give `overlap=0`, so that no plan sees the next day's forecast.

    Examples
    --------
    The load is 10, 20 and 60 on three days. At noon of the third, its morning is known and its
    evening is not.

    >>> import pandas as pd
    >>> import pypsa_chance as pc
    >>> hours = pd.date_range("2025-01-01", periods=72, freq="h")
    >>> actual = pd.DataFrame({"town": [10] * 24 + [20] * 24 + [60] * 24}, hours)
    >>> forecast = pc.baseline_forecast(actual)
    >>> forecast.loc[["2025-01-04 08:00", "2025-01-04 20:00"], "town"].tolist()
    [30.0, 15.0]
    """
    if isinstance(days, bool) or not isinstance(days, Integral) or days < 1:
        raise ChanceError(f"{spelt('days', days)} must be a whole number of at least 1.")
    actual = tidy(actual, "actual")
    step = commonest(np.diff(instants(actual.index)))
    if DAY % step:
        raise ChanceError(
            f"The readings are mostly {pd.Timedelta(step)} apart, and a baseline forecast needs "
            "the same times on every day. Resample them to a step that divides a day."
        )
    clock = wall_clock(actual.index)
    offset = commonest(clock % step)
    first_day = (clock[0] - offset) // DAY
    last_day = _last_day(actual, until)
    grid = np.arange(first_day * DAY + offset, (last_day + 1) * DAY, step)
    # The hour that the clocks repeat in autumn has two readings, which are averaged.
    readings = actual.groupby(clock - (clock - offset) % step).mean().reindex(grid)
    shape = (-1, DAY // step, actual.shape[1])
    values = _day_ahead(readings.to_numpy().reshape(shape), days, (NOON - offset) // step)
    whole_days = np.isfinite(values).all(axis=1).any(axis=1)
    if not whole_days.any():
        raise ChanceError(
            f"No day up to {pd.Timestamp(last_day * DAY):%Y-%m-%d} can be forecast from readings "
            f"that run from {actual.index[0]} to {actual.index[-1]}. A day's forecast needs 24 "
            "hours of readings before noon of the day before."
        )
    forecast = pd.DataFrame(values.reshape(len(grid), -1), pd.DatetimeIndex(grid), actual.columns)
    forecast = _in_time_zone(forecast.iloc[whole_days.argmax() * shape[1] :], actual.index.tz)
    return forecast.set_axis(forecast.index.as_unit(actual.index.unit).rename(actual.index.name))


def screened_baseline(
    actual: pd.DataFrame, loads: Collection[str], until: datetime.date | None = None
) -> pd.DataFrame:
    """Return the baseline of the readings that are possible. The fit warns of the others."""
    with no_warnings():
        _, possible = screen_history(baseline_forecast(actual), actual, loads)
    return baseline_forecast(possible, until=until)


def _last_day(actual: pd.DataFrame, until: str | datetime.date | None) -> int:
    """Return the last day to forecast, counted from 1970."""
    if until is None:
        return actual.last_valid_index().tz_localize(None).value // DAY + 1
    return read_day(until, "until").value // DAY


def read_day(given: str | datetime.date, option: str) -> pd.Timestamp:
    """Return the midnight that starts a day. Text must have the year first, or 01/02 is unclear."""
    is_iso = isinstance(given, str) and re.match(r"\d{4}-\d\d?-\d\d?", given)
    try:
        day = pd.Timestamp(given) if is_iso or isinstance(given, datetime.date) else pd.NaT
        if day is not pd.NaT:
            return day.tz_localize(None).normalize().as_unit("ns")
    except ValueError:
        pass
    raise ChanceError(f"{spelt(option, given)} is not a day. Write it like 2025-03-31.")


def known_for(actual: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """Return the readings that can serve a day's plan: those before noon of the day before."""
    noon = day.tz_localize(None).normalize() - pd.Timedelta(NOON)
    return actual[actual.index.tz_localize(None) < noon]


def _day_ahead(readings: np.ndarray, days: int, steps_by_noon: int) -> np.ndarray:
    """Return each day's forecast. Both arrays have the shape (days, times of day, columns)."""
    forecast = np.full_like(readings, np.nan)
    for day in range(len(readings)):
        # Yesterday's morning is known at noon. Its afternoon is not, so the day before stands in.
        for times, newest in (slice(steps_by_noon), day - 1), (slice(steps_by_noon, None), day - 2):
            known = readings[max(newest + 1 - days, 0) : max(newest + 1, 0), times]
            with np.errstate(invalid="ignore"):
                forecast[day, times] = np.nansum(known, axis=0) / np.isfinite(known).sum(axis=0)
    return forecast


def _in_time_zone(forecast: pd.DataFrame, zone: datetime.tzinfo | None) -> pd.DataFrame:
    """Drop the times that the clocks skip, and give both of those that they repeat."""
    if zone is None:
        return forecast
    both = pd.concat(
        forecast.tz_localize(zone, ambiguous=np.full(len(forecast), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    return both[both.index.notna() & ~both.index.duplicated()].sort_index()

"""Periods that are numbered within each day, such as settlement periods or hours 1 to 24."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.files.series.clocks import naive, seconds_of
from pypsa_chance.files.series.stamps import Stamps
from pypsa_chance.files.series.steps import DAY, HOUR

PERIODS_PER_DAY = (24, 48, 96, 144, 288, 1440)
SUNDAY = 6
_SPRING_MONTHS = (3, 9, 10)  # The clocks go forward in these, north or south of the equator.


def periods_per_day(midnights: np.ndarray, periods: np.ndarray, source: str) -> int:
    """Tell how many periods make a day, from the last period of each day."""
    last = pd.Series(periods).groupby(midnights).max()
    whole_days = last.iloc[:-1] if len(last) > 1 else last  # The final day may be cut short.
    for count in PERIODS_PER_DAY:
        if (whole_days == count).any() and last.max() <= longest_day(count):
            return count
    raise ChanceError(
        f"{source}: the periods run to {last.max()}, which does not tell their length. "
        f"Say how many make a day, such as 24, 48 or 96, with {spelt('periods_per_day')}."
    )


def longest_day(count: int) -> int:
    """The periods in a day of 25 hours, if an ordinary day has `count`."""
    return count * 25 // 24


def day_bounds(midnights: np.ndarray, zone: dt.tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """When each day starts in a zone, in seconds of UTC, and how many seconds it lasts."""
    first_pass = np.ones(len(midnights), bool)
    start, end = (
        seconds_of(naive(wall).tz_localize(zone, ambiguous=first_pass, nonexistent="shift_forward"))
        for wall in (midnights, midnights + DAY)
    )
    return start, end - start


def stamps_of_periods(
    midnights: np.ndarray, periods: np.ndarray, count: int, zone: dt.tzinfo | None, source: str
) -> Stamps:
    """The times of periods that are numbered from 1, of which an ordinary day has `count`.

    On the day of a clock change, files number in one of two ways. They count elapsed time, so the
    day runs to 23 or 25 hours. Or they follow the clock, so it runs to 24 and skips or repeats one.
    """
    step = DAY // count
    days = pd.Series(periods).groupby(midnights).agg(["min", "max", "nunique"])
    dates, last = days.index.to_numpy(), days["max"].to_numpy()
    since_midnight = (periods - 1) * step
    if zone is None:
        _refuse_clock_changes(naive(dates), last, count, source)
        return Stamps(midnights + since_midnight, mark="start", step=step)

    start, length = day_bounds(dates, zone)
    for day in np.flatnonzero(last * step > np.maximum(DAY, length)):
        raise ChanceError(
            f"{source}: {naive(dates)[day]:%Y-%m-%d} has {last[day]} periods, "
            f"too many for that day in {zone}."
        )
    absent = (days["max"] - days["min"] + 1 - days["nunique"]).to_numpy()
    is_cut_short = last * step < length
    follows_clock = (length != DAY) & (last == count)
    follows_clock |= (length < DAY) & is_cut_short & (absent * step == HOUR)

    day_of_row = np.searchsorted(dates, midnights)
    wall, elapsed = midnights + since_midnight, start[day_of_row] + since_midnight
    if not follows_clock.any():
        return Stamps(wall, wall - elapsed, mark="start", step=step)
    shown = seconds_of(naive(elapsed).tz_localize("UTC").tz_convert(zone).tz_localize(None))
    wall = np.where(follows_clock[day_of_row], wall, shown)
    # Hour 3 is the hour that ends at 03:00. As an end it has a place on either side of a change.
    return Stamps(wall + step, mark="end", step=step)


def with_hour_25_in_its_place(hours: np.ndarray) -> np.ndarray:
    """Renumber a doubled hour that is listed as 1, 2, 25, 3 to 1, 2, 2, 3."""
    hours = hours.copy()
    run_starts = np.flatnonzero(np.diff(hours, prepend=-1))
    for run in np.flatnonzero(hours[run_starts[1:-1]] == 25) + 1:
        before, first, after = run_starts[run - 1 : run + 2]
        if abs(hours[after] - hours[before]) == 1:
            hours[first:after] = min(hours[before], hours[after])
    return hours


def _refuse_clock_changes(
    days: pd.DatetimeIndex, last: np.ndarray, count: int, source: str
) -> None:
    """Without a zone, the periods of a day of 23 or 25 hours cannot be placed."""
    is_spring = (24 * last == 23 * count) & (days.day_of_week == SUNDAY)
    is_spring &= days.month.isin(_SPRING_MONTHS)
    is_spring[-1] = False  # The final day may be cut short.
    for day in np.flatnonzero((last > count) | is_spring):
        raise ChanceError(
            f"{source}: {days[day]:%Y-%m-%d} has {last[day]} periods, not {count}. If the clocks "
            f"change then, name the file's zone with {spelt('timezone')}."
        )

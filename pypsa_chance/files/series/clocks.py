"""From wall-clock times to an index, across clock changes."""

from __future__ import annotations

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, spelt
from pypsa_chance.files.series.dates import DAY, Stamps

# One zone for each usual pair of offset and rule.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Atlantic/Azores", "Asia/Jerusalem"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Halifax", "America/Anchorage", "America/Santiago", "Pacific/Easter"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Africa/Cairo"),
)


def zone_named(timezone: str | dt.tzinfo | None) -> dt.tzinfo | None:
    """The zone that the `timezone` option names."""
    if timezone is None or isinstance(timezone, dt.tzinfo):
        return timezone
    try:
        return ZoneInfo(timezone)
    except (KeyError, ValueError, OSError, TypeError):
        raise ChanceError(
            f"The timezone {timezone!r} is unknown. Use a name such as 'Europe/Berlin' or 'UTC'."
        ) from None


def naive(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Seconds since 1970 as an index, in the resolution that pandas gives to parsed dates."""
    return pd.DatetimeIndex(seconds.astype("datetime64[s]")).as_unit(
        pd.DatetimeIndex(["2000-01-01 00:00:00"]).unit
    )


def seconds_of(index: pd.DatetimeIndex) -> np.ndarray:
    """Seconds since 1970; in UTC if the index has a zone."""
    return index.as_unit("s").asi8


def build_index(
    stamps: Stamps, values: np.ndarray, zone: dt.tzinfo | None, source: str
) -> pd.DatetimeIndex:
    """The time of each row, oldest row first. NaT where the zone's clock skips the time."""
    if stamps.offsets is not None:
        instants = naive(stamps.wall - stamps.offsets).tz_localize("UTC")
        return instants.tz_convert(zone or _zone_of_offsets(instants, stamps.offsets))
    wall = naive(stamps.wall)
    zone = zone or _zone_of_changes(wall, values, source)
    if zone is None:
        return wall
    return wall.tz_localize(
        zone, ambiguous=~_is_second_pass(stamps.wall, wall, zone), nonexistent="NaT"
    )


def _zone_of_offsets(instants: pd.DatetimeIndex, offsets: np.ndarray) -> dt.tzinfo:
    """A zone that shows the file's own labels, or else UTC."""
    if (offsets == offsets[0]).all():
        return dt.timezone(dt.timedelta(seconds=int(offsets[0])))
    for zone in map(ZoneInfo, _ZONES):
        labels = seconds_of(instants.tz_convert(zone).tz_localize(None))
        if (labels - seconds_of(instants) == offsets).all():
            return zone
    return dt.UTC


def _is_doubled(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    return wall.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def _is_skipped(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="NaT").isna()


def _is_second_pass(seconds: np.ndarray, wall: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    """In a doubled hour, the rows whose time was seen or passed before."""
    second = np.zeros(len(wall), bool)
    latest: dict[int, int] = {}
    for row in np.flatnonzero(_is_doubled(wall, zone)):
        day = seconds[row] // DAY
        second[row] = day in latest and seconds[row] <= latest[day]
        latest[day] = max(latest.get(day, seconds[row]), seconds[row])
    return second


def _zone_of_changes(wall: pd.DatetimeIndex, values: np.ndarray, source: str) -> dt.tzinfo | None:
    """The one zone whose clock changes explain the repeated times, if any does."""
    repeated = wall[wall.duplicated()].unique()
    filled = wall[~np.isnan(values).all(axis=1)]
    # A stretch that overlaps in joined downloads repeats the neighbouring hours too.
    alone = repeated[~(repeated - pd.Timedelta(hours=1)).isin(repeated)]
    alone = alone[~(alone + pd.Timedelta(hours=1)).isin(repeated)]
    fits = [
        name
        for name in (_ZONES if len(alone) else ())
        if _is_doubled(alone, ZoneInfo(name)).any()
        and not _is_skipped(filled, ZoneInfo(name)).any()
    ]
    if len(fits) > 1:
        doubled = alone[_is_doubled(alone, ZoneInfo(fits[0]))][0]
        raise ChanceError(
            f"{source}: {doubled} comes twice, as it does when the clocks go back in "
            f"{listing(fits, 6)}. Name the file's zone with {spelt('timezone')}."
        )
    return ZoneInfo(fits[0]) if fits else None

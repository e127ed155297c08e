"""From the times that a file writes to an index of interval starts, across clock changes."""

from __future__ import annotations

import datetime as dt
import re
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, did_you_mean, listing, spelt
from pypsa_chance.files.series.stamps import Stamps
from pypsa_chance.files.series.steps import DAY, HOUR, MINUTE, interval_lengths

MOST_OFFSET = 14 * HOUR  # No clock is further from UTC.

# One zone for each usual combination of an offset from UTC and the dates of the clock changes.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Atlantic/Azores", "Asia/Jerusalem"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Halifax", "America/Anchorage", "America/Santiago", "Pacific/Easter"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Africa/Cairo"),
)
_FIXED_ZONE = re.compile(r"(?:utc|gmt)? ?([+-])([0-9]{1,2})(?::?([0-5][0-9]))?", re.IGNORECASE)
_SECOND = pd.Timedelta(seconds=1)


def zone_named(timezone: str | dt.tzinfo | None) -> dt.tzinfo | None:
    """The zone that the `timezone` option names, in any case, or as an offset such as UTC+1."""
    if timezone is None or isinstance(timezone, dt.tzinfo):
        return timezone
    try:
        return ZoneInfo(timezone)
    except (KeyError, ValueError, OSError, TypeError):
        name = str(timezone).strip()
    if fixed := _FIXED_ZONE.fullmatch(name):
        seconds = int(fixed[2]) * HOUR + int(fixed[3] or 0) * MINUTE
        if seconds <= MOST_OFFSET:
            return dt.timezone(dt.timedelta(seconds=seconds if fixed[1] == "+" else -seconds))
    known = {zone.lower(): zone for zone in sorted(available_timezones())}
    wanted = name.lower().replace(" ", "_")
    if wanted in known:
        return ZoneInfo(known[wanted])
    of_city = [zone for lower, zone in known.items() if lower.endswith(f"/{wanted}")]
    hint = f"Did you mean {listing(of_city)}?" if of_city else did_you_mean(name, known.values())
    raise ChanceError(
        f"The timezone {timezone!r} is unknown. "
        + (hint or "Write it as 'Region/City', as 'UTC', or as a fixed offset such as 'UTC+1'.")
    )


def naive(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Seconds since 1970 as an index, in the resolution that pandas gives to parsed dates."""
    resolution = pd.DatetimeIndex(["2000-01-01 00:00:00"]).unit
    return pd.DatetimeIndex(seconds.astype("datetime64[s]")).as_unit(resolution)


def seconds_of(index: pd.DatetimeIndex) -> np.ndarray:
    """Seconds since 1970. They are in UTC if the index has a zone."""
    return index.as_unit("s").asi8


def may_be_doubled(wall: np.ndarray, zone: dt.tzinfo | None) -> np.ndarray:
    """Whether each time starts or ends an interval in an hour that comes twice.

    Without a `zone`, the clock of any usual zone counts.
    """
    labels = naive(wall)
    doubled = np.zeros(len(wall), dtype=bool)
    for candidate in [zone] if zone else map(ZoneInfo, _ZONES):
        doubled |= _is_doubled(labels, candidate) | _is_doubled(labels - _SECOND, candidate)
    return doubled


def zone_of_offsets(stamps: Stamps) -> dt.tzinfo:
    """A zone whose clock shows the file's own times, or else UTC."""
    offsets = stamps.wall - stamps.instants
    if (offsets == offsets[0]).all():
        return dt.timezone(dt.timedelta(seconds=int(offsets[0])))
    for zone in map(ZoneInfo, _ZONES):
        # An interval that ends as the clocks change may carry the offset from before the change.
        at, before = (_offsets_at(stamps.instants - earlier, zone) for earlier in (0, 1))
        if ((offsets == at) | (offsets == before)).all():
            return zone
    return dt.UTC


def zone_of_changes(stamps: Stamps, has_values: np.ndarray, source: str) -> dt.tzinfo | None:
    """The one zone whose clock changes explain the repeated times of a series, if any does."""
    wall = naive(stamps.wall)
    if not wall.has_duplicates:
        return None
    repeated, hour = wall[wall.duplicated()].unique(), pd.Timedelta(hours=1)
    # Where joined downloads overlap, the neighbouring hours are repeated too.
    alone = repeated[~(repeated - hour).isin(repeated) & ~(repeated + hour).isin(repeated)]
    shifts = [0 * _SECOND, _SECOND] if stamps.mark == "end" else [0 * _SECOND]  # See _place_ends.
    explained = {}
    for name in _ZONES:
        zone = ZoneInfo(name)
        doubled = max((alone[_is_doubled(alone - shift, zone)] for shift in shifts), key=len)
        if len(doubled):
            skipped = [_is_skipped(wall[has_values] - shift, zone) for shift in shifts]
            if not np.all(skipped, axis=0).any():
                explained[name] = doubled
    most = max(map(len, explained.values()), default=0)
    fits = [name for name, doubled in explained.items() if len(doubled) == most]
    if len(fits) > 1:
        raise ChanceError(
            f"{source}: {explained[fits[0]][0]} comes twice, as it does when the clocks go back "
            f"in {listing(fits, 6)}. Name the file's zone with {spelt('timezone')}."
        )
    return ZoneInfo(fits[0]) if fits else None


def build_index(
    stamps: Stamps, has_values: np.ndarray, zone: dt.tzinfo | None, source: str
) -> pd.DatetimeIndex:
    """The start of each row's interval. It is NaT where the zone's clock skips the row's time.

    The rows are those of one series, oldest first. Stamps that have offsets need a `zone`.
    """
    if stamps.offsets is not None:
        index = naive(stamps.instants).tz_localize("UTC").tz_convert(zone)
    elif zone is None:
        index = naive(stamps.wall)
    elif stamps.mark == "end":
        index = _place_ends(stamps.wall, has_values, zone)
    else:
        index = _place(stamps.wall, zone)
    return _starts(index, stamps.step, source) if stamps.mark == "end" else index


def standard_offset(zone: dt.tzinfo, year: int) -> str:
    """The zone's offset outside summer time, in the form that `zone_named` reads."""
    winters = [dt.datetime(year, month, 1, tzinfo=zone) for month in (1, 7)]
    offset = min(moment.utcoffset() or dt.timedelta() for moment in winters)
    return str(dt.timezone(offset))


def _offsets_at(instants: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    local = naive(instants).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return seconds_of(local) - instants


def _is_doubled(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    return wall.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()


def _is_skipped(wall: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool), nonexistent="NaT").isna()


def _place(wall: np.ndarray, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """Put times in a zone. In a doubled hour, a time that was reached before is the second."""
    labels = naive(wall)
    is_first_pass = np.ones(len(wall), bool)
    latest: dict[int, int] = {}
    for row in np.flatnonzero(_is_doubled(labels, zone)):
        day = wall[row] // DAY
        is_first_pass[row] = day not in latest or wall[row] > latest[day]
        latest[day] = max(latest.get(day, wall[row]), wall[row])
    return labels.tz_localize(zone, ambiguous=is_first_pass, nonexistent="NaT")


def _place_ends(wall: np.ndarray, has_values: np.ndarray, zone: dt.tzinfo) -> pd.DatetimeIndex:
    """Put the ends of intervals in a zone.

    An interval that ends as the clocks change has two labels: in Berlin's spring, 02:00 on the old
    clock and 03:00 on the new one. Files use either, and some use one in spring and the other in
    autumn. The old clock is the one that was in force a second before the label.
    """
    on_old_clock, on_new_clock = _place(wall - 1, zone) + _SECOND, _place(wall, zone)
    # In spring each label exists on at least one of the clocks.
    readings = [
        on_old_clock.where(on_old_clock.notna(), on_new_clock),
        on_new_clock.where(on_new_clock.notna(), on_old_clock),
    ]
    # In autumn the wrong clock puts two rows at one instant.
    ends = min(readings, key=lambda reading: reading.duplicated().sum())
    # If a file has both of spring's labels, one is a blank filler, or the clock never changes.
    is_old_label = on_new_clock.isna() & ends.notna()
    is_new_label = on_old_clock.isna() & ends.notna()
    is_spare = is_old_label & ends.isin(ends[is_new_label & has_values])
    is_spare |= is_new_label & ~has_values & ends.isin(ends[is_old_label])
    return ends.where(~is_spare)


def _starts(ends: pd.DatetimeIndex, step: int | None, source: str) -> pd.DatetimeIndex:
    """Move each end back by the length of its interval, in elapsed time."""
    lengths = np.full(len(ends), step or 0)
    if step is None:
        if ends.nunique() < 2:
            raise ChanceError(
                f"{source} gives the end of a single interval, which does not tell its start. "
                "Add a column with the start."
            )
        lengths[ends.notna()] = interval_lengths(seconds_of(ends.dropna()), are_ends=True)
    return (ends - lengths.astype("timedelta64[s]")).as_unit(ends.unit)

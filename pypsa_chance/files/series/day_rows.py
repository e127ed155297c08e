"""Tables with a row for each day, and a column for each of its periods."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from pypsa_chance.errors import listing, warn
from pypsa_chance.files.series.clocks import naive
from pypsa_chance.files.series.header import names_identifier, names_summary, part_named
from pypsa_chance.files.series.periods import (
    PERIODS_PER_DAY,
    SUNDAY,
    day_bounds,
    longest_day,
    stamps_of_periods,
)
from pypsa_chance.files.series.stamps import Stamps
from pypsa_chance.files.series.steps import DAY, HOUR, MINUTE

# A period's header: 7, HE07, "Hour 7", 06:30 or 06:30-07:00.
_PERIOD = re.compile(
    r"(?P<word>hour ?ending|hour|period|he|hr|h)?[ _]?(?P<number>[0-9]{1,4})(?:[.,]0)?"
    r"(?::(?P<minute>[0-9]{2})(?::00)?(?: ?[-\u2013] ?[0-9]{1,2}:[0-9]{2})?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Unrolled:
    """A table of days as one column, with a row for each period."""

    stamps: Stamps
    values: np.ndarray
    """(periods, 1)"""
    rows: np.ndarray
    """The row of the table that each value comes from."""
    first_column: int
    """The position of the first period among the columns of numbers."""


def unroll_days(
    days: Stamps, names: list[str], values: np.ndarray, zone: dt.tzinfo | None, source: str
) -> Unrolled | None:
    """Unroll the table if its rows are dates and its columns periods. Otherwise return None."""
    if not days.are_dates:
        return None
    headers = {c: found for c, name in enumerate(names) if (found := _PERIOD.fullmatch(name))}
    count = _periods_in_a_day(list(headers.values()))
    if count is None:
        return None
    columns = list(headers)
    table = values[:, columns]
    # Columns past a day's count are for the day on which the clocks go back, which is a Sunday.
    has_extra = ~np.isnan(table[:, count:]).all(axis=1)
    if (naive(days.wall[has_extra]).day_of_week != SUNDAY).any():
        return None
    others = [name for c, name in enumerate(names) if c not in headers and not _is_aside(name)]
    if others:
        # Bare numbers beside other names are more likely buses or zones, with a value a day.
        if not any(found["word"] or found["minute"] for found in headers.values()):
            return None
        warn(f"{source} has a row for each day, so {listing(others)} is left out.")

    is_kept = ~np.isnan(table) | (np.arange(len(columns)) < count)
    if zone is not None and days.offsets is None:
        # The day on which the clocks go forward may leave its last hour empty.
        in_day = np.arange(len(columns)) * (DAY // count) < day_bounds(days.wall, zone)[1][:, None]
        is_kept &= in_day | ~np.isnan(table)
    rows, positions = np.nonzero(is_kept)
    if days.offsets is None:
        stamps = stamps_of_periods(days.wall[rows], positions + 1, count, zone, source)
    else:
        wall = days.wall[rows] + positions * (DAY // count)
        stamps = Stamps(wall, days.offsets[rows], mark="start")
    return Unrolled(stamps, table[is_kept][:, None], rows, columns[0])


def _periods_in_a_day(headers: list[re.Match[str]]) -> int | None:
    """How many periods make a day, if these headers list a day's periods in order."""
    size = len(headers)
    if all(found["minute"] is None for found in headers):
        numbers = [int(found["number"]) for found in headers]
        if numbers not in (list(range(size)), list(range(1, size + 1))):
            return None
        return next((n for n in PERIODS_PER_DAY if size in (n, longest_day(n))), None)
    if size not in PERIODS_PER_DAY:
        return None
    times = [(int(h["number"]) * HOUR + int(h["minute"] or 0) * MINUTE) % DAY for h in headers]
    starts = list(range(0, DAY, DAY // size))
    ends = [*starts[1:], 0]
    return size if times in (starts, ends) else None


def _is_aside(name: str) -> bool:
    """Whether a column beside the periods sums them up, or identifies the day or the meter."""
    return names_summary(name) or names_identifier(name) or bool(part_named(name))

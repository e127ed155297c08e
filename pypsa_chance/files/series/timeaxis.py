"""Finding the columns of a table that tell the time, and combining them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, spelt, suggestion
from pypsa_chance.files.series.dates import (
    FIRST_YEAR,
    LAST_YEAR,
    bad_cell,
    day_number,
    read_bare_clock,
    read_clock,
    read_moments,
)
from pypsa_chance.files.series.header import (
    is_coded_date,
    mark_in,
    names_issue,
    names_time,
    names_utc,
    part_named,
)
from pypsa_chance.files.series.periods import (
    periods_per_day,
    stamps_of_periods,
    with_hour_25_in_its_place,
)
from pypsa_chance.files.series.stamps import Mark, Options, Stamps
from pypsa_chance.files.series.steps import DAY, HOUR, MINUTE
from pypsa_chance.files.series.time_columns import (
    DateColumns,
    has_end_beside,
    starts_first,
    without_issue_times,
)
from pypsa_chance.files.tabular.cells import CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.numbers import Numbers
from pypsa_chance.files.tabular.patterns import is_clock, is_date, key, month_in, words

_SAMPLE_ROWS = 15  # So many cells of each column tell what it holds.
_CLOCK_NAMES = {"time", "hhmm", "zeit", "uhrzeit", "tid"}
# An hour or a period, as in 7, HE07, 7.0 and 7-8. A doubled hour may be 2A, 2B, 02X or 2*.
_COUNT = re.compile(r"(?:HE?)? ?([0-9]{1,4})(?:[.,]0*| ?[ABXabx*])?(?: ?- ?[0-9]{1,2}[ABab]?)?")
_MOST_PERIODS = 1500  # The minutes of a day of 25 hours.
_MOST_PERIODS_IN_AN_HOUR = 12  # Periods that run no higher are counted within each hour.

_DIGITS_OF_A_DATE = re.compile(r"(?:19|20)[0-9]{2}[01][0-9][0-3][0-9](?:[0-9]{2})*")
_SPREADSHEET_EPOCH = -25_569 * DAY  # Spreadsheets count days from 30 December 1899.
# A number for a date must fall between 1973 and 2128. These are the seconds since 1970.
_EARLIEST, _LATEST = 1e8, 5e9


class TimeAxis:
    """The columns of a table that tell the time.

    After `stamps()`, `used` holds these columns. The others are the file's content.
    """

    def __init__(self, table: CellTable, options: Options) -> None:
        self._table, self._options = table, options
        self._samples = [table.first_cells(c, _SAMPLE_ROWS) for c in range(len(table.names))]
        self._dates = self._columns_of(is_date)
        self._clocks = self._columns_of(is_clock)
        self._coded = [
            column
            for column, name in enumerate(table.names)
            if (names_time(name) or name in options.time_columns)
            and is_coded_date(self._samples[column][0])
        ]
        self._parts: dict[str, int] = {}
        for column, name in enumerate(table.names):
            part = part_named(name)
            is_count = part is not None and _mostly(self._samples[column], _COUNT.fullmatch)
            if part is not None and (is_count or part in ("year", "month", "day")):
                self._parts.setdefault(part, column)
        self.used = {*self._dates, *self._clocks}
        self.issue_columns = [c for c in sorted(self.used) if names_issue(table.names[c])]
        named = self._keep_named_column() if options.time_columns else None
        self._names_the_date = named is not None and named not in self._clocks

    def stamps(self) -> Stamps:
        """Read the time of each row."""
        stamps, column = self._dates_or_moments()
        columns = [] if column is None else [column]
        if column in self.issue_columns and not self._options.time_columns:
            self._refuse_lead_times(column)
        if stamps.are_dates:
            stamps, columns = self._with_time_of_day(stamps, columns)
        names = [self._table.names[column] for column in columns]
        # Without a zone to convert to, a column of UTC stays as the file shows it.
        is_utc = any(map(names_utc, names)) and not stamps.are_dates
        if is_utc and stamps.offsets is None and (self._options.zone or self._options.keeps_utc):
            stamps = replace(stamps, offsets=np.zeros_like(stamps.wall))
        if stamps.mark is None:
            marked = [name for name in names if mark_in(name)]
            stamps = replace(stamps, mark=self._stated_mark(marked[-1] if marked else ""))
        return stamps

    def _columns_of(self, test: Callable[[str], bool]) -> list[int]:
        return [column for column, cells in enumerate(self._samples) if _mostly(cells, test)]

    def _keep_named_column(self) -> int:
        """Let the column that the user names displace the others of its kind, and return it."""
        names = self._table.names
        known = [*self._dates, *self._clocks, *self._coded]
        named = [c for name in self._options.time_columns for c in known if names[c] == name]
        if not named:
            wanted = self._options.time_columns[0]
            hint = suggestion(wanted, [names[column] for column in known])
            raise ChanceError(f"{self._table.source} has no column of times {wanted!r}. {hint}")
        if named[0] in self._clocks:
            self._clocks = named[:1]
        elif named[0] in self._dates:
            self._dates = named[:1]
        else:
            self.used.update(self._coded)
            self._dates, self._coded = [], named[:1]
        return named[0]

    def _refuse_lead_times(self, column: int) -> None:
        """Beside a time of issue, a lead time shows that the values are for later times."""
        names = self._table.names
        for name in names:
            if {"lead", "leadtime", "horizon"} & set(words(name)):
                raise ChanceError(
                    f"{self._table.where()}: {shown(names[column])} says when each row was issued, "
                    f"and {shown(name)} how far it looks ahead. Add a column with their sum."
                )

    def _stated_mark(self, header: str) -> Mark | None:
        """The side of each interval that a header or the user says the times mark."""
        in_header, by_user = mark_in(header), self._options.mark
        if in_header and by_user and in_header != by_user:
            raise ChanceError(
                f"{self._table.where()}: the column {shown(header)} says that it holds "
                f"{in_header}s, against {spelt('stamps', by_user)}. Leave that option out, and "
                'write "start" or "end" in the header of each file that needs it.'
            )
        return in_header or by_user

    def _dates_or_moments(self) -> tuple[Stamps, int | None]:
        """Read each row's date, with its time if the same cell has one. Also return the column."""
        has_calendar = {"year", "month", "day"} <= self._parts.keys()
        only_says_when_issued = set(self._dates) <= set(self.issue_columns)
        if has_calendar and only_says_when_issued and not self._names_the_date:
            return Stamps(self._calendar_days() * DAY), None
        if self._dates:
            return DateColumns(self._table, self._dates, self._written_dates).read()
        if not self._coded:
            raise ChanceError(f"{self._table.where(0)}: no column holds dates throughout.")
        self.used.update(self._coded)
        return DateColumns(self._table, self._coded, self._coded_dates).read()

    def _written_dates(self, column: int, end: int | None) -> Stamps:
        dayfirst, is_subdaily = self._options.dayfirst, bool(self._clocks)
        return read_moments(self._table, column, dayfirst, end=end, is_subdaily=is_subdaily)

    def _with_time_of_day(self, days: Stamps, columns: list[int]) -> tuple[Stamps, list[int]]:
        """Add the time of day from further columns, if the table has them."""
        table = self._table
        if self._clocks:
            clocks = without_issue_times(table, self._clocks)
            column = starts_first(table, clocks)[0]
            clock = read_clock(table, column)
            mark = "start" if has_end_beside(table, column, clocks) else clock.mark
            return replace(clock, wall=days.wall + clock.wall, mark=mark), [*columns, column]
        if "period" not in self._parts and "hour" not in self._parts:
            bare = self._bare_clock_column(days)
            if bare is None:
                return days, columns
            if re.search(r"[0-9]{3}|\.[0-9]{2}", table.columns[bare]):  # As in 1330 or 13.30.
                self.used.add(bare)
                seconds = read_bare_clock(table, bare)
                return Stamps(days.wall + seconds, is_24_00=seconds == DAY), [*columns, bare]
            self._parts["hour"] = bare
        stamps = self._with_periods(days.wall)
        return stamps, [self._parts["hour"]] if "hour" in self._parts else []

    def _bare_clock_column(self, days: Stamps) -> int | None:
        """Where dates repeat, the column of numbers under a header such as "Time"."""
        if len(np.unique(days.wall)) == len(days.wall):
            return None
        named = (c for c, name in enumerate(self._table.names) if key(name) in _CLOCK_NAMES)
        return next((column for column in named if column not in self.used), None)

    def _coded_dates(self, column: int, _end: int | None) -> Stamps:
        """Read dates that are written as numbers: 20240301, Unix time or a spreadsheet's days."""
        if _DIGITS_OF_A_DATE.fullmatch(self._samples[column][0]):
            return read_moments(self._table, column, None, end=None, is_subdaily=False)
        values = Numbers(self._table, [column]).values(column)
        is_unix = values[0] > _EARLIEST
        if is_unix:
            is_in_milliseconds = values[0] > 1000 * _EARLIEST
            seconds = np.round(values / 1000 if is_in_milliseconds else values)
        else:
            # Spreadsheets show five decimals of a day, which do not resolve seconds.
            days = np.clip(values, -_LATEST, _LATEST)  # So that the product cannot overflow.
            seconds = np.round((days * DAY + _SPREADSHEET_EPOCH) / MINUTE) * MINUTE
        for row in np.flatnonzero(~((seconds > _EARLIEST) & (seconds < _LATEST))).tolist():
            raise bad_cell(self._table, column, row, "a date")
        wall = seconds.astype(np.int64)
        return Stamps(wall, np.zeros_like(wall) if is_unix else None)

    def _integers(self, part: str, least: int, most: int) -> np.ndarray:
        """Read the column for a part of the time, such as the month or the hour."""
        column = self._parts[part]
        self.used.add(column)
        codes, distinct = pd.factorize(np.array(self._table.cells(column), dtype=object))
        values = []
        for code, text in enumerate(distinct):
            value = month_in(text) if part == "month" else None
            if found := _COUNT.fullmatch(text):
                value = int(found[1])
            if value is None or not least <= value <= most:
                expected = f"a whole number from {least} to {most}"
                raise bad_cell(self._table, column, int(np.argmax(codes == code)), expected)
            values.append(value)
        return np.array(values, dtype=np.int64)[codes]

    def _calendar_days(self) -> np.ndarray:
        """Days since 1970, from columns for the year, the month and the day."""
        year = self._integers("year", FIRST_YEAR, LAST_YEAR)
        month, day = self._integers("month", 1, 12), self._integers("day", 1, 31)
        # Each date is checked once, as a number such as 20240301.
        codes, distinct = pd.factorize(year * 10_000 + month * 100 + day)
        days = [day_number(n // 10_000, n // 100 % 100, n % 100) for n in distinct.tolist()]
        if None in days:
            row = int(np.argmax(codes == days.index(None)))
            raise bad_cell(self._table, self._parts["day"], row, "a day of its month")
        return np.array(days, dtype=np.int64)[codes]

    def _with_periods(self, midnights: np.ndarray) -> Stamps:
        """Add the time of day from columns that count hours, minutes or periods."""
        if "hour" not in self._parts:
            periods = self._integers("period", 0, _MOST_PERIODS)
            return self._numbered(midnights, periods + 1 if periods.min() == 0 else periods, None)
        hours = with_hour_25_in_its_place(self._integers("hour", 0, 25))
        if "minute" in self._parts:
            return self._with_minutes(midnights, hours)
        are_ends = self._stated_mark(self._table.names[self._parts["hour"]]) == "end"
        if are_ends and hours.min() == 0 and hours.max() < 24 and "period" not in self._parts:
            return Stamps(midnights + hours * HOUR, mark="end", step=HOUR)
        counts_from_one = hours.min() > 0 and (are_ends or hours.max() >= 24)
        if not counts_from_one:
            hours = hours + 1
        if "period" not in self._parts:
            stamps = self._numbered(midnights, hours, 24)
            if are_ends and self._options.zone is None:  # A doubled end fits more zones.
                return replace(stamps, wall=stamps.wall + (stamps.step or HOUR), mark="end")
            return stamps
        periods = self._integers("period", 1, _MOST_PERIODS)
        per_hour = int(periods.max())
        if per_hour <= _MOST_PERIODS_IN_AN_HOUR:
            return self._numbered(midnights, (hours - 1) * per_hour + periods, 24 * per_hour)
        return self._numbered(midnights, periods, None)

    def _with_minutes(self, midnights: np.ndarray, hours: np.ndarray) -> Stamps:
        minutes = self._integers("minute", 0, 60)
        mark: Mark | None = None
        # Hours ending are numbered from 1, and so are hours that have minutes within hour 24.
        are_ending = mark_in(self._table.names[self._parts["hour"]]) == "end"
        if hours.min() > 0 and (are_ending or minutes[hours == 24].any()):
            hours, mark = hours - 1, self._options.mark or "start"
        if minutes.min() > 0 and minutes.max() == 60:
            mark = "end"
        seconds = hours * HOUR + minutes * MINUTE
        return Stamps(midnights + seconds, is_24_00=seconds == DAY, mark=mark)

    def _numbered(self, midnights: np.ndarray, periods: np.ndarray, count: int | None) -> Stamps:
        """The times of periods from 1. `count` is the number in a day, if the columns tell it."""
        source, options = self._table.source, self._options
        is_utc = "hour" in self._parts and names_utc(self._table.names[self._parts["hour"]])
        count = options.periods_per_day or count or periods_per_day(midnights, periods, source)
        return stamps_of_periods(
            midnights, periods, count, None if is_utc else options.zone, source
        )


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

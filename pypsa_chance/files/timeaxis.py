"""Finding the columns of a table that tell the time, and combining them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.cells import Layout, Table, is_total, is_unit_row
from pypsa_chance.files.clocks import naive, seconds_of
from pypsa_chance.files.dates import DAY, Stamps, bad_cell, day_number, read_clock, read_moments
from pypsa_chance.files.numbers import Numbers
from pypsa_chance.files.rows import Row, reach
from pypsa_chance.files.spelling import is_clock, is_date, is_number, key, month_in, words

PERIODS_PER_DAY = (24, 48, 96, 144, 288, 1440)
_NAMES = {
    "year": "year yr yyyy jahr annee ano anno jaar",
    "month": "month mo monat mois mes mese maand",
    "day": "day dy dd tag jour dia giorno dag",
    "hour": "hour hr hh he hourending hourbeginning deliveryhour stunde heure hora ora uur",
    "minute": "minute minutes minuto",
    "period": "period periode periodo interval settlementperiod tradingperiod deliveryperiod",
}
_PART = {name: part for part, names in _NAMES.items() for name in names.split()}
_TIME_WORDS = {"time", "date", "datetime", "timestamp", "snapshot", "snapshots", "utc", "epoch"}
_TIME_WORDS |= {"unix", "zeit", "datum", "zeitstempel", "uhrzeit", "fecha", "start", "mtu"}
_END_WORDS = {"end", "ending", "ende", "bis", "to", "until", "fin", "he"}
_START_WORDS = {"start", "starting", "begin", "beginning", "von", "from", "debut"}
_EXCEL_EPOCH = -25_569 * DAY


@dataclass(frozen=True)
class Options:
    """What the user says about a file's times."""

    dayfirst: bool | None
    zone: dt.tzinfo | None
    periods_per_day: int | None


def locate(rows: list[Row], source: str) -> Layout:
    """Find the header: the last row of names above the rows with dates."""
    for index, row in enumerate(rows):
        parts = [_PART.get(key(cell)) for cell in row]
        if {"year", "month", "day"} <= set(parts):
            return _layout(index, parts.index("year"))
    dated = [(index, c) for index, row in enumerate(rows) for c in _dated_cells(row)]
    counts = np.bincount([column for _, column in dated] or [0])
    column = int(counts.argmax())
    body = [index for index, c in dated if c == column]
    width = max((reach(rows[index]) for index in body), default=0)
    for first in body:
        above = [i for i in range(first) if _is_header(rows[i], column, width)]
        if above:
            worded = [i for i in above if not any(map(is_number, rows[i]))]
            named = [i for i in above if _names_time(rows[i][column])]
            header = max(worded + named, default=above[-1])
            # Unless the dates were in a title line, above the real header.
            if not _header_follows(rows, first, body, column, width):
                return _layout(header, column)
    for index, row in enumerate(rows[:-1]):
        for column, (name, cell) in enumerate(zip(row, rows[index + 1], strict=False)):
            if _names_time(name) and _is_coded_date(cell):
                return _layout(index, column)
    if body and width > 1:
        raise ChanceError(f"{source} has no header. Add a line that names every column.")
    raise ChanceError(
        f"{source} has no dates with values beside them. A time series needs a column of dates "
        "and times, such as 2024-03-01 13:00, or columns Year, Month, Day and Period."
    )


def _dated_cells(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row[:50]) if is_date(cell)]


def _is_header(row: Row, column: int, width: int) -> bool:
    if len(row) <= column or reach(row) < 2 or is_unit_row(row):
        return False
    if _names_time(row[column]) and not any(map(is_date, row)):
        return True
    return not re.match(r"[0-9]", row[column]) and not is_date(row[column])


def _header_follows(rows: list[Row], first: int, body: list[int], column: int, width: int) -> bool:
    """Whether a row that names the time column follows one or two dated rows."""
    return any(
        index not in body
        and index + 1 in body
        and reach(rows[index]) >= width
        and _names_time(rows[index][column])
        and rows[index] not in rows[:first]
        for index in range(first, body[min(2, len(body) - 1)])
    )


def _layout(header: int, column: int) -> Layout:
    def is_footer(row: Row) -> bool:
        cell = row[column] if column < len(row) else ""
        if is_date(cell) or is_number(cell):
            return False
        if is_total(row) or not any(map(is_number, row)):
            return True
        # A mistyped or absent date beside values is an error, not a footer.
        label = cell or row[0]
        return bool(label) and not any(map(str.isdigit, label))

    return Layout(header, is_footer)


def _names_time(name: str) -> bool:
    return bool(_TIME_WORDS & set(words(name))) and len(name) < 60


def _is_coded_date(cell: str) -> bool:
    """20240301 and longer, Unix time, or a spreadsheet's day number."""
    return bool(
        re.fullmatch(r"[0-9]{8,14}(?:\.0*)?|[3-6][0-9]{4}(?:[.,][0-9]*)?|[0-9]{6,}e-[0-9]+", cell)
    )


class TimeAxis:
    """The columns that tell the time. `used` lists them; the rest are the file's content."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._options = table, options
        samples = [text[:4000].split("\n")[:15] for text in table.columns]
        self._dates = [c for c, cells in enumerate(samples) if _mostly(cells, is_date)]
        self._clocks = [c for c, cells in enumerate(samples) if _mostly(cells, is_clock)]
        self._parts: dict[str, int] = {}
        for column, name in enumerate(table.names):
            if key(name) in _PART and column not in self._dates + self._clocks:
                self._parts.setdefault(_PART[key(name)], column)
        self.used = {*self._dates, *self._clocks}
        self._samples = samples

    def stamps(self) -> Stamps:
        """The start of each row's interval."""
        stamps, column = self._days_or_moments()
        if not (stamps.wall % DAY).any():
            if self._clocks:
                column = self._starts(self._clocks)[0]
                clock = read_clock(self._table, column)
                stamps = Stamps(stamps.wall + clock.wall, clock.offsets)
            elif "period" in self._parts or "hour" in self._parts:
                return self._with_periods(stamps.wall)
        if column is not None and self._is_end(column) and len(set(stamps.wall)) > 1:
            steps, counts = np.unique(np.diff(np.unique(stamps.wall)), return_counts=True)
            return Stamps(stamps.wall - steps[counts.argmax()], stamps.offsets)
        return stamps

    def _is_end(self, column: int) -> bool:
        found = set(words(self._table.names[column]))
        return bool(found & _END_WORDS) and not found & _START_WORDS

    def _starts(self, columns: list[int]) -> list[int]:
        return [column for column in columns if not self._is_end(column)] or columns

    def _days_or_moments(self) -> tuple[Stamps, int | None]:
        table = self._table
        if not self._dates and {"year", "month", "day"} <= self._parts.keys():
            return Stamps(self._calendar_days() * DAY), None
        if not self._dates:
            return self._coded_dates()
        # Beside a day or an issue time, the row's own time is the one that varies most.
        starts = self._starts(self._dates)
        variety = [len(set(table.cells(c))) if len(starts) > 1 else 1 for c in starts]
        column = next(c for c, n in zip(starts, variety, strict=True) if n >= 0.9 * max(variety))
        end = next((c for c in self._dates if c != column and self._is_end(c)), None)
        is_subdaily = bool(self._clocks)
        dayfirst = self._options.dayfirst
        return read_moments(table, column, dayfirst, end=end, is_subdaily=is_subdaily), column

    def _coded_dates(self) -> tuple[Stamps, int]:
        table = self._table
        coded = [
            column
            for column, name in enumerate(table.names)
            if _names_time(name) and _is_coded_date(self._samples[column][0])
        ]
        if not coded:
            raise ChanceError(f"{table.where(0)}: no column holds dates throughout.")
        self.used.update(coded)
        column = self._starts(coded)[0]
        if re.fullmatch(
            r"(?:19|20)[0-9]{2}[01][0-9][0-3][0-9](?:[0-9]{2})*", self._samples[column][0]
        ):
            return read_moments(table, column, None, end=None, is_subdaily=False), column
        values = Numbers(table, [column]).values(column)
        is_unix = values[0] > 1e8
        scale = (1e-3 if values[0] > 1e11 else 1) if is_unix else DAY
        seconds = np.clip(values, -1e15, 1e15) * scale + (0 if is_unix else _EXCEL_EPOCH)
        for row in np.flatnonzero(~((seconds > 1e8) & (seconds < 5e9))).tolist():
            raise bad_cell(table, column, row, "a date")
        # Five decimals of a day resolve no seconds.
        whole = np.round(seconds) if is_unix else np.round(seconds / 60) * 60
        return Stamps(
            whole.astype(np.int64), np.zeros(len(whole), int) if is_unix else None
        ), column

    def _integers(self, part: str, least: int, most: int) -> np.ndarray:
        column = self._parts[part]
        self.used.add(column)
        codes, distinct = pd.factorize(np.array(self._table.cells(column), dtype=object))
        values = []
        for code, text in enumerate(distinct):
            found = re.fullmatch(r"(?:HE?)? ?([0-9]{1,4})(?:[.,]0*)?(?: ?- ?[0-9]{1,2})?", text)
            value = int(found[1]) if found else month_in(text) if part == "month" else None
            if value is None or not least <= value <= most:
                expected = f"a whole number from {least} to {most}"
                raise bad_cell(self._table, column, int(np.argmax(codes == code)), expected)
            values.append(value)
        return np.array(values, dtype=np.int64)[codes]

    def _calendar_days(self) -> np.ndarray:
        year, month = self._integers("year", 1700, 2250), self._integers("month", 1, 12)
        packed = year * 10_000 + month * 100 + self._integers("day", 1, 31)
        codes, distinct = pd.factorize(packed)
        days = [day_number(n // 10_000, n // 100 % 100, n % 100) for n in distinct.tolist()]
        if None in days:
            row = int(np.argmax(codes == days.index(None)))
            raise bad_cell(self._table, self._parts["day"], row, "a day of its month")
        return np.array(days, dtype=np.int64)[codes]

    def _with_periods(self, midnights: np.ndarray) -> Stamps:
        if "hour" not in self._parts:
            periods = self._integers("period", 0, 1500)
            return self._counted(midnights, periods + (periods.min() == 0), None)
        hours = self._integers("hour", 0, 25)
        if "minute" in self._parts:
            minutes = self._integers("minute", 0, 60)
            from_one = bool(hours.min() > 0 and minutes[hours == 24].any())
            return Stamps(midnights + (hours - from_one) * 3600 + minutes * 60)
        if self._is_end(self._parts["hour"]) or hours.max() >= 24:
            hours = hours + (hours.min() == 0)
        else:
            hours = hours + 1
        if "period" not in self._parts:
            return self._counted(midnights, hours, 24)
        periods = self._integers("period", 1, 1500)
        per_hour = int(periods.max())
        if per_hour <= 12:  # Counted within each hour.
            return self._counted(midnights, (hours - 1) * per_hour + periods, 24 * per_hour)
        return self._counted(midnights, periods, None)

    def _counted(self, midnights: np.ndarray, periods: np.ndarray, count: int | None) -> Stamps:
        """Periods of the day counted from 1, with more or fewer on the day of a clock change."""
        last = pd.Series(periods).groupby(midnights).max()
        count = self._options.periods_per_day or count or self._periods_per_day(last)
        step, zone = DAY // count, self._options.zone
        wall = midnights + (periods - 1) * step
        days, hours = naive(last.index.to_numpy()), last.to_numpy() * step / 3600
        if zone is None:
            is_spring = (hours == 23) & (days.day_of_week == 6) & days.month.isin([3, 9, 10])
            is_spring[-1] = False
            for day in np.flatnonzero((hours > 24) | is_spring):
                raise ChanceError(
                    f"{self._table.source}: {days[day]:%Y-%m-%d} has {last.iloc[day]} periods, not "
                    f"{count}. If the clocks change then, name the zone, such as "
                    "timezone='Europe/Berlin'."
                )
            return Stamps(wall)
        start, end = (_day_start(days + pd.Timedelta(days=n), zone) for n in (0, 1))
        for day in np.flatnonzero(hours > np.maximum(24, (end - start) / 3600)):
            raise ChanceError(
                f"{self._table.source}: {days[day]:%Y-%m-%d} has {last.iloc[day]} periods, "
                f"too many for that day in {zone}."
            )
        if ((hours == 24) & (end - start != DAY)).any():
            return Stamps(wall)  # The periods follow the clock rather than count elapsed time.
        return Stamps(wall, (last.index.to_numpy() - start)[last.index.get_indexer(midnights)])

    def _periods_per_day(self, last: pd.Series) -> int:
        """From the last period of the days, of which the final one may be cut short."""
        whole_days = last.iloc[:-1] if len(last) > 1 else last
        for count in PERIODS_PER_DAY:
            if (whole_days == count).any() and last.max() <= count * 25 // 24:
                return count
        raise ChanceError(
            f"{self._table.source}: the periods run to {last.max()}, which does not tell their "
            "length. Pass periods_per_day=24, 48, 96 or 288."
        )


def _day_start(days: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    first = np.ones(len(days), bool)
    return seconds_of(days.tz_localize(zone, ambiguous=first, nonexistent="shift_forward"))


def _mostly(cells: list[str], test: Callable[[str], bool]) -> bool:
    return 2 * sum(map(test, cells)) >= len(cells)

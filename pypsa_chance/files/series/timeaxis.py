"""Finding the columns of a table that tell the time, and combining them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.files.series.clocks import naive, seconds_of
from pypsa_chance.files.series.dates import (
    DAY,
    Stamps,
    bad_cell,
    day_number,
    read_bare_clock,
    read_clock,
    read_moments,
)
from pypsa_chance.files.series.header import PART, is_coded_date, names_time
from pypsa_chance.files.tabular.cells import CellTable
from pypsa_chance.files.tabular.numbers import Numbers
from pypsa_chance.files.tabular.patterns import is_clock, is_date, key, month_in, words

PERIODS_PER_DAY = (24, 48, 96, 144, 288, 1440)
_END_WORDS = {"end", "ending", "ende", "bis", "to", "until", "fin", "he"}
_START_WORDS = {"start", "starting", "begin", "beginning", "von", "from", "debut"}
_CLOCK_NAMES = {"time", "hhmm", "zeit", "uhrzeit", "tid"}
_COUNT = re.compile(r"(?:HE?)? ?([0-9]{1,4})(?:[.,]0*)?(?: ?- ?[0-9]{1,2})?")
_EXCEL_EPOCH = -25_569 * DAY


@dataclass(frozen=True)
class Options:
    """What the user says about a file's times."""

    dayfirst: bool | None
    zone: dt.tzinfo | None
    periods_per_day: int | None


class TimeAxis:
    """The columns that tell the time. `used` lists them; the rest are the file's content."""

    def __init__(self, table: CellTable, options: Options) -> None:
        self._table, self._options = table, options
        samples = [text[:4000].split("\n")[:15] for text in table.columns]
        self._dates = [c for c, cells in enumerate(samples) if _mostly(cells, is_date)]
        self._clocks = [c for c, cells in enumerate(samples) if _mostly(cells, is_clock)]
        self._parts: dict[str, int] = {}
        for column, name in enumerate(table.names):
            is_count = key(name) in PART and _mostly(samples[column], _COUNT.fullmatch)
            if is_count or PART.get(key(name)) in ("year", "month", "day"):
                self._parts.setdefault(PART[key(name)], column)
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
            elif len(set(stamps.wall)) < len(stamps.wall):
                return self._with_bare_times(stamps)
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
        variety = {c: len(set(table.cells(c))) for c in self._dates}
        column = self._starts([c for c in variety if variety[c] >= 0.9 * max(variety.values())])[0]
        end = next((c for c in self._dates if c != column and self._is_end(c)), None)
        is_subdaily = bool(self._clocks)
        dayfirst = self._options.dayfirst
        return read_moments(table, column, dayfirst, end=end, is_subdaily=is_subdaily), column

    def _coded_dates(self) -> tuple[Stamps, int]:
        table = self._table
        coded = [
            column
            for column, name in enumerate(table.names)
            if names_time(name) and is_coded_date(self._samples[column][0])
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
            found = _COUNT.fullmatch(text)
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

    def _with_bare_times(self, days: Stamps) -> Stamps:
        """Under a header such as Time: hours, or times without a colon as in 1330 and 13.30."""
        table = self._table
        named = [c for c, name in enumerate(table.names) if key(name) in _CLOCK_NAMES]
        column = next((column for column in named if column not in self.used), None)
        if column is None:
            return days
        if not re.search(r"[0-9]{3}|\.[0-9]{2}", table.columns[column]):
            self._parts["hour"] = column
            return self._with_periods(days.wall)
        self.used.add(column)
        return Stamps(days.wall + read_bare_clock(table, column))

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
                    f"{count}. If the clocks change then, name the zone with {spelt('timezone')}."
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
            f"length. Pass {spelt('periods_per_day', 24)}, or 48, 96 or 288."
        )


def _day_start(days: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    first = np.ones(len(days), bool)
    return seconds_of(days.tz_localize(zone, ambiguous=first, nonexistent="shift_forward"))


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

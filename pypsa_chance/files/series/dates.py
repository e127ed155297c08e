"""From a column of text to wall-clock times and their UTC offsets."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.files.series.clocks import MOST_OFFSET
from pypsa_chance.files.series.stamps import Stamps
from pypsa_chance.files.series.steps import DAY, HOUR, MINUTE
from pypsa_chance.files.tabular.cells import ONE_TABLE, CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.patterns import CLOCK, MOMENT, is_value, month_in

FIRST_YEAR, LAST_YEAR = 1700, 2250
# The orders of day, month and year that each value of `dayfirst` allows.
_ORDERS = {None: ["dmy", "mdy", "ymd"], True: ["dmy"], False: ["mdy", "ymd"]}
_EPOCH = dt.date(1970, 1, 1)
_MOST_OFFSETS = 3  # One clock has no more offsets from UTC than this.
_FIRST_YEAR_OF_1900S = 70  # Of years with two digits, 69 is 2069 and 70 is 1970.
# Hours ahead of UTC. Abbreviations that several regions share, such as CST and IST, are left out.
_ZONES = (
    {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
    | {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6}
    | {"pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9}
)


def read_moments(
    table: CellTable, column: int, dayfirst: bool | None, *, end: int | None, is_subdaily: bool
) -> Stamps:
    """Read a column of dates, with or without times. An interval counts as its start.

    `end` is the column of the intervals' ends, if there is one, and `is_subdaily` says that another
    column has times of day. Both are evidence for the order of day and month.
    """
    dates, times, zones, last_end = _parts(table, column, MOMENT, "a date")
    clock = _clock(table, column, times, zones, are_intervals=bool(last_end))
    if end is not None:
        last_end = table.columns[end].rpartition("\n")[2]
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    # The last interval may end on the next day, which is one more date to judge the order by.
    later = MOMENT.fullmatch(last_end)
    evidence = list(distinct)
    if later and later[1] not in evidence and any(_day(later[1], order) for order in _ORDERS[None]):
        evidence.append(later[1])
    order = _order(evidence, dayfirst, is_subdaily or len(distinct) < len(dates), table.where(0))
    days = _each(table, column, codes, distinct, lambda text: _day(text, order), "a date")
    return replace(clock, wall=days * DAY + clock.wall)


def read_clock(table: CellTable, column: int) -> Stamps:
    """Read a column of times of day, in seconds since midnight."""
    times, zones, ends, _ = _parts(table, column, CLOCK, "a time of day")
    return _clock(table, column, times, zones, are_intervals=bool(ends[-1]))


def read_bare_clock(table: CellTable, column: int) -> np.ndarray:
    """Read a column of times such as 30, 1330 or 13.30, in seconds since midnight."""

    def seconds(text: str) -> int | None:
        is_time = re.fullmatch(r"[0-9]{1,4}|[0-9]{1,2}\.[0-9]{2}", text)
        return _seconds(text.replace(".", "").zfill(4)) if is_time else None

    codes, distinct = pd.factorize(np.array(table.cells(column), dtype=object))
    return _each(table, column, codes, distinct, seconds, "a time of day")


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, or None if there is no such date."""
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return None
    try:
        return (dt.date(year, month, day) - _EPOCH).days
    except (ValueError, OverflowError):
        return None


def bad_cell(table: CellTable, column: int, row: int, expected: str) -> ChanceError:
    """The error for a cell of a time column that cannot be read."""
    cells = [table.cells(other)[row] for other in range(len(table.names))]
    if not any(map(is_value, cells)):
        return ChanceError(
            f"{table.where(row)}: {shown(', '.join(filter(None, cells)))} is not a row of data. "
            f"Remove the line, unless a second table starts there. {ONE_TABLE}"
        )
    return ChanceError(
        f"{table.where(row)}: {shown(table.cells(column)[row])} in column "
        f"{shown(table.names[column])} is not {expected}. Correct or remove the line."
    )


def _parts(
    table: CellTable, column: int, pattern: re.Pattern[str], expected: str
) -> tuple[list[str], list[str], list[str], str]:
    """Match every cell. Return groups 1, 2 and 3 as lists, and group 4 of the last cell."""
    first, second, third, groups = [], [], [], [""] * 4
    shared: dict[str, str] = {}  # One string for each distinct part keeps long files small.
    for row, cell in enumerate(table.cells(column)):
        found = pattern.fullmatch(cell)
        if not found:
            raise bad_cell(table, column, row, expected)
        groups = [*found.groups(""), "", ""]
        first.append(shared.setdefault(groups[0], groups[0]))
        second.append(shared.setdefault(groups[1], groups[1]))
        third.append(shared.setdefault(groups[2], groups[2]))
    return first, second, third, groups[3]


def _each(
    table: CellTable,
    column: int,
    codes: np.ndarray,
    distinct: Sequence[str],
    parse: Callable[[str], int | None],
    expected: str,
) -> np.ndarray:
    """Parse each distinct text once, and spread the results over the rows by their `codes`."""
    values = [parse(text) for text in distinct]
    if None in values:
        raise bad_cell(table, column, int(np.argmax(codes == values.index(None))), expected)
    return np.array(values, dtype=np.int64)[codes]


def _clock(
    table: CellTable, column: int, times: list[str], zones: list[str], *, are_intervals: bool
) -> Stamps:
    """Read the times of day, and the UTC offsets if every time has one."""
    codes, distinct = pd.factorize(np.array(times, dtype=object))
    seconds = _each(table, column, codes, distinct, _seconds, "a valid time")
    clock = Stamps(seconds, is_24_00=seconds == DAY, mark="start" if are_intervals else None)
    codes, distinct = pd.factorize(np.array(zones, dtype=object))
    if _are_ends(list(distinct), codes, seconds):
        return replace(clock, mark="start")
    has_digits = any(re.search("[0-9]", zone) for zone in distinct)
    if not has_digits and not all(_offset(zone) is not None for zone in distinct):
        # The file names its zone only at the clock changes, or by a name that gives no offset.
        return clock
    expected = "a time with a UTC offset, as others in the column are"
    return replace(clock, offsets=_each(table, column, codes, distinct, _offset, expected))


def _are_ends(zones: list[str], codes: np.ndarray, starts: np.ndarray) -> bool:
    """In 00:00-01:00 the second time is an end, and no UTC offset, if it moves with the first."""
    if len(zones) < 2 or not all(re.fullmatch(r"(?:-[0-9]{1,2}:[0-9]{2})?", z) for z in zones):
        return False
    if len(zones) > _MOST_OFFSETS:
        return True
    ends = np.array([_seconds(zone[1:]) or 0 for zone in zones])[codes]
    return "" not in zones and len(set((ends - starts) % DAY)) == 1


def _seconds(text: str) -> int | None:
    """Seconds since midnight, rounded to whole ones, or None if there is no such time."""
    if not text:
        return 0
    parts = re.findall(r"[0-9]{1,2}" if text.isdigit() else r"[0-9]+", text)
    hour, minute, second = (int(part) for part in [*parts, "0", "0"][:3])
    if half_day := re.search(r"([ap])\.? ?m", text.lower()):
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half_day[1] == "p" else 0)
    total = hour * HOUR + minute * MINUTE + second
    if minute >= 60 or second >= 60 or total > DAY:
        return None
    rounds_up = len(parts) > 3 and parts[3][0] >= "5"
    return total + 1 if rounds_up else total


def _offset(zone: str) -> int | None:
    """The seconds by which a zone such as +01:00 or CEST is ahead of UTC, or None if unknown."""
    found = re.search(r"([+-])([0-9]{1,2}?):?([0-9]{2})?$", zone)
    if not found:
        hours = _ZONES.get(zone.strip("()").lower())
        return None if hours is None else hours * HOUR
    seconds = int(found[2]) * HOUR + int(found[3] or 0) * MINUTE
    if seconds > MOST_OFFSET:
        return None
    return seconds if found[1] == "+" else -seconds


def _day(text: str, order: str) -> int | None:
    """Days since 1970, or None. `order`, such as "dmy", applies where the text leaves it open."""
    parts = re.findall(r"[0-9]+", text)
    if len(parts) == 1:  # As in 20240301.
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) == 2:  # The month is a word.
        parts.insert(1, str(month_in(text) or 0))
        order = "dmy"
    if len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    century = 0
    if len(year) == 2:
        century = 1900 if int(year) >= _FIRST_YEAR_OF_1900S else 2000
    return day_number(century + int(year), int(month), int(day))


def _order(dates: list[str], dayfirst: bool | None, is_subdaily: bool, where: str) -> str:
    """Choose the order of day, month and year that gives real dates, or else consecutive ones."""
    readings = {order: [_day(text, order) for text in dates] for order in _ORDERS[dayfirst]}
    fewest = min(days.count(None) for days in readings.values())
    readings = {order: days for order, days in readings.items() if days.count(None) == fewest}
    first = next(iter(readings))
    if fewest or all(days == readings[first] for days in readings.values()):
        return first
    steps = {order: _regular_steps(days, is_subdaily) for order, days in readings.items()}
    best = [order for order in readings if steps[order] == max(steps.values())]
    if 2 * max(steps.values()) < len(dates) - 1:
        best = list(readings)  # A few regular steps among many are chance.
    if "dmy" in readings and all("." in text for text in dates):
        # Dates with dots nearly always start with the day. If their spacing speaks for another
        # order, the user is asked.
        best = ["dmy"] if "dmy" in best else ["dmy", *best]
    if len(best) > 1 and "ymd" in best and ("/" in dates[0] or dayfirst is False):
        best.remove("ymd")  # With slashes, a year of two digits hardly ever comes first.
    if all(readings[order] == readings[best[0]] for order in best):
        return best[0]
    text = next(text for text in dates if len({_day(text, order) for order in best}) > 1)
    raise ChanceError(
        f"{where}: dates such as {text!r} are ambiguous. "
        f"Pass {spelt('dayfirst', True)} if the day comes first, "
        f"or {spelt('dayfirst', False)} if not."
    )


def _regular_steps(days: list[int | None], is_subdaily: bool) -> int:
    """Count the dates that follow the one before by a day, or in daily data a week or a month."""
    usual = {1} if is_subdaily else {1, 7, 28, 29, 30, 31}
    return sum(abs((after or 0) - (before or 0)) in usual for before, after in pairwise(days))

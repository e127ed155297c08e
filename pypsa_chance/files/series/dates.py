"""From a column of text to wall-clock times and their UTC offsets."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.files.tabular.cells import CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.patterns import CLOCK, MOMENT, month_in

DAY = 86_400
FIRST_YEAR, LAST_YEAR = 1700, 2250
_ORDERS = {None: ["dmy", "mdy", "ymd"], True: ["dmy"], False: ["mdy", "ymd"]}
_EPOCH = dt.date(1970, 1, 1)
# Hours ahead of UTC. Abbreviations that several regions share, such as CST and IST, are left out.
_ZONES = (
    {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
    | {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6}
    | {"pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9}
)


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970 on the file's clock, and each one's seconds ahead of UTC if stated."""

    wall: np.ndarray
    offsets: np.ndarray | None = None


def read_moments(
    table: CellTable, column: int, dayfirst: bool | None, *, end: int | None, is_subdaily: bool
) -> Stamps:
    """A column of dates, with or without times. An interval counts as its start.

    The column of ends and `is_subdaily` are evidence for the order of day and month.
    """
    dates, times, zones, last_end = _parts(table, column, MOMENT, "a date")
    if end is not None:
        last_end = table.columns[end].rpartition("\n")[2]
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    later = MOMENT.fullmatch(last_end)
    evidence = list(distinct)
    if later and later[1] not in evidence and any(_day(later[1], order) for order in _ORDERS[None]):
        evidence.append(later[1])
    order = _order(evidence, dayfirst, is_subdaily or len(distinct) < len(dates), table.where(0))
    days = _each(table, column, codes, distinct, lambda text: _day(text, order), "a date")
    clock = _clock(table, column, times, zones)
    return Stamps(days * DAY + clock.wall, clock.offsets)


def read_clock(table: CellTable, column: int) -> Stamps:
    """A column of times of day, in seconds since midnight."""
    times, zones, _, _ = _parts(table, column, CLOCK, "a time of day")
    return _clock(table, column, times, zones)


def read_bare_clock(table: CellTable, column: int) -> np.ndarray:
    """A column of times such as 30, 1330 or 13.30, in seconds since midnight."""

    def seconds(text: str) -> int | None:
        is_time = re.fullmatch(r"[0-9]{1,4}|[0-9]{1,2}\.[0-9]{2}", text)
        return _seconds(text.replace(".", "").zfill(4)) if is_time else None

    codes, distinct = pd.factorize(np.array(table.cells(column), dtype=object))
    return _each(table, column, codes, distinct, seconds, "a time of day")


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, or None if there is no such date."""
    try:
        return (
            (dt.date(year, month, day) - _EPOCH).days if FIRST_YEAR <= year <= LAST_YEAR else None
        )
    except (ValueError, OverflowError):
        return None


def bad_cell(table: CellTable, column: int, row: int, expected: str) -> ChanceError:
    """The error for a cell of a time column that cannot be read."""
    return ChanceError(
        f"{table.where(row)}: {shown(table.cells(column)[row])} in column "
        f"{shown(table.names[column])} is not {expected}. Correct or remove the line."
    )


def _parts(
    table: CellTable, column: int, pattern: re.Pattern[str], expected: str
) -> tuple[list[str], list[str], list[str], str]:
    """The first three groups of every cell, and the fourth of the last cell."""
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
    values = [parse(text) for text in distinct]
    if None in values:
        raise bad_cell(table, column, int(np.argmax(codes == values.index(None))), expected)
    return np.array(values, dtype=np.int64)[codes]


def _clock(table: CellTable, column: int, times: list[str], zones: list[str]) -> Stamps:
    codes, distinct = pd.factorize(np.array(times, dtype=object))
    seconds = _each(table, column, codes, distinct, _seconds, "a valid time")
    codes, distinct = pd.factorize(np.array(zones, dtype=object))
    # In 00:00-01:00 the second time is an end, not an offset, if it moves with the first.
    if len(distinct) > 1 and all(re.fullmatch(r"-[0-9]{1,2}:[0-9]{2}", zone) for zone in distinct):
        ends = np.array([_seconds(zone[1:]) or 0 for zone in distinct])[codes]
        if len(distinct) > 3 or len(set((ends - seconds) % DAY)) == 1:
            return Stamps(seconds)
    has_digits = any(re.search("[0-9]", zone) for zone in distinct)
    if not has_digits and not all(_offset(zone) is not None for zone in distinct):
        return Stamps(seconds)  # Named only at the changes, or not by an offset: a wall clock.
    expected = "a time with a UTC offset, as others in the column are"
    return Stamps(seconds, _each(table, column, codes, distinct, _offset, expected))


def _seconds(text: str) -> int | None:
    if not text:
        return 0
    parts = re.findall(r"[0-9]{1,2}" if text.isdigit() else r"[0-9]+", text)
    hour, minute, second = (int(part) for part in [*parts, "0", "0"][:3])
    half = re.search(r"[ap]", text.lower())
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half[0] == "p")
    total = hour * 3600 + minute * 60 + second
    rounds_up = len(parts) > 3 and parts[3][0] >= "5"
    return total + rounds_up if minute < 60 and second < 60 and total <= DAY else None


def _offset(zone: str) -> int | None:
    found = re.search(r"([+-])([0-9]{1,2}?):?([0-9]{2})?$", zone)
    if not found:
        hours = _ZONES.get(zone.strip("()").lower())
        return None if hours is None else hours * 3600
    seconds = int(found[2]) * 3600 + int(found[3] or 0) * 60
    return None if seconds > 14 * 3600 else seconds if found[1] == "+" else -seconds


def _day(text: str, order: str) -> int | None:
    """Days since 1970. `order` applies where the text leaves it open."""
    parts = re.findall(r"[0-9]+", text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts) == 2:
        parts.insert(1, str(month_in(text) or 0))
        order = "dmy"
    if len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
    return day_number(century + int(year), int(month), int(day))


def _order(dates: list[str], dayfirst: bool | None, is_subdaily: bool, where: str) -> str:
    """The order of day, month and year that gives real dates, or else consecutive ones."""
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
        # Dots all but imply day first, so spacing that says otherwise leaves a doubt.
        best = ["dmy"] if "dmy" in best else ["dmy", *best]
    if len(best) > 1 and "ymd" in best and ("/" in dates[0] or dayfirst is False):
        best.remove("ymd")
    if all(readings[order] == readings[best[0]] for order in best):
        return best[0]
    text = next(text for text in dates if len({_day(text, order) for order in best}) > 1)
    raise ChanceError(
        f"{where}: dates such as {text!r} are ambiguous. "
        f"Pass {spelt('dayfirst', True)} if the day comes first, "
        f"or {spelt('dayfirst', False)} if not."
    )


def _regular_steps(days: list[int | None], is_subdaily: bool) -> int:
    """How many dates follow the one before by a day or, with a row a date, a week or a month."""
    usual = {1} if is_subdaily else {1, 7, 28, 29, 30, 31}
    return sum(abs((after or 0) - (before or 0)) in usual for before, after in pairwise(days))

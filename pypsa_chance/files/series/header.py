"""Finding the header of a time series under its titles, and what its names say about time."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.series.stamps import Mark
from pypsa_chance.files.tabular.cells import ONE_TABLE, TOTALS, Layout, is_total, is_unit_row
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.patterns import is_date, is_number, is_value, key, words
from pypsa_chance.files.tabular.rows import Row, filled_width

_NAMES = {
    "year": "year yr yyyy jahr annee ano anno jaar",
    "month": "month mo monat mois mes mese maand",
    "day": "day dy dd tag jour dia giorno dag",
    "hour": (
        "hour hr hh he hourending hourend hrend endinghour hourbeginning deliveryhour oprhr "
        "hournumber stunde heure hora ora uur"
    ),
    "minute": "minute minutes minuto",
    "period": (
        "period periode periodo interval settlementperiod tradingperiod deliveryperiod "
        "deliveryinterval"
    ),
}
_PARTS = {name: part for part, names in _NAMES.items() for name in names.split()}

_TIME_WORDS = {"time", "date", "datetime", "timestamp", "snapshot", "snapshots", "utc", "epoch"}
_TIME_WORDS |= {"unix", "zeit", "datum", "zeitstempel", "uhrzeit", "fecha", "start", "mtu"}
_TIME_WORDS |= {"settlementdate"}
# These match one word of a header. Operators also run words together, as in INTERVALENDTIME_GMT.
_END = re.compile(
    r"ending|ende|bis|to|until|fin|he|endzeit|enddatum"
    r"|(?:interval|period|hour)?end(?:ing|time|date|datetime)?"
)
_START = re.compile(
    r"von|from|debut|beginn|startzeit|startdatum"
    r"|(?:interval|period|hour)?(?:start|begin)(?:ing|ning|time|date|datetime)?"
)
_ISSUE = re.compile(
    r"(?:issued?|publish(?:ed)?|publication|created?|creation|updated?|modified|evaluated|run|init"
    r"|initiali[sz]ation|reference|ref|base|origin|vintage|asof|made|exported|retrieved|lastchanged"
    r"|version|erstellt)(?:at|date|time|datetime)?"
)
_DELIVERY = re.compile(r"(?:valid|delivery|target)(?:date|time|datetime)?")
# "UTC+1" and "GMT/BST" are other clocks.
_UTC = re.compile(r"(?:utc|gmt)(?! ?[+\-\u2212] ?0?[1-9]|[ _]?offset|/bst)", re.IGNORECASE)
_IDENTIFIERS = {"id", "ptid", "code", "no", "nr", "number", "ean", "mpan", "mprn", "nmi", "channel"}
_IDENTIFIERS |= {"zone", "area", "region", "node", "bus", "site", "station", "meter", "name"}
_SUMMARIES = TOTALS | {"min", "minimum", "max", "maximum", "avg", "peak", "daily"}

_LONGEST_HEADER = 60  # A longer cell is a sentence.
_COLUMNS_SEARCHED = 50  # Dates stand among the first columns.
_MOST_DATED_TITLES = 2  # So many rows above a header may start with a date, such as the period.


def locate(rows: list[Row], source: str) -> Layout:
    """Find the header among the first rows of a file."""
    for index, row in enumerate(rows):
        parts = [part_named(cell) for cell in row]
        if {"year", "month", "day"} <= set(parts):
            return _layout(index, parts.index("year"))
    dated = [(index, column) for index, row in enumerate(rows) for column in _dated_cells(row)]
    counts = Counter(column for _, column in dated)
    column = max(sorted(counts), key=counts.__getitem__, default=0)
    body = [index for index, other in dated if other == column]
    layout = _above_dates(rows, body, column) or _above_coded_dates(rows)
    if layout:
        _refuse_table_above(rows, layout.header or 0, source)
        return layout
    if any(is_number(cell) for index in body for cell in rows[index]):
        raise ChanceError(f"{source} has no header. Add a line that names every column.")
    if not dated and any(map(names_time, rows[-1])) and not any(map(is_value, rows[-1])):
        raise ChanceError(f"{source} has a header but no rows.")
    raise ChanceError(
        f"{source} has no dates with values beside them{_unread_date(rows)}. A time series needs "
        "a column of dates and times, such as 2024-03-01 13:00, or columns Year, Month, Day and "
        "Period."
    )


def _unread_date(rows: list[Row]) -> str:
    """Quote the first cell under a header such as "Date", which was not understood as one."""
    for header, row in pairwise(rows):
        for name, cell in zip(header, row, strict=False):
            if names_time(name) and any(map(str.isdigit, cell)) and not is_date(cell):
                return f": {shown(cell)} in column {shown(name)} is not a known form of date"
    return ""


def _refuse_table_above(rows: list[Row], header: int, source: str) -> None:
    """Titles are skipped, but a header with two dated rows of numbers is a table of its own."""
    has_data = [bool(_dated_cells(row)) and any(map(is_number, row)) for row in rows[:header]]
    for index in range(header - 2):
        is_header = not any(map(is_value, rows[index])) and filled_width(rows[index]) > 1
        if is_header and has_data[index + 1] and has_data[index + 2]:
            names = shown(", ".join(filter(None, rows[header])))
            raise ChanceError(f"{source} has a second table, under the header {names}. {ONE_TABLE}")


def _above_dates(rows: list[Row], body: list[int], column: int) -> Layout | None:
    """Find the last row of names above the rows `body`, which have a date in `column`."""
    for first in body:
        above = [index for index in range(first) if _is_header(rows[index], column)]
        if not above or _header_follows(rows, first, body, column):
            continue  # This date stands in a title.
        worded = [index for index in above if not any(map(is_number, rows[index]))]
        named = [index for index in above if names_time(rows[index][column])]
        header = max(worded + named, default=above[-1])
        if header - 1 in named and not rows[header][column]:
            header -= 1  # The lower row describes the columns that the upper one names.
        between = rows[header + 1 : first]
        # Rows with digits are data whose date is mistyped, which is reported later.
        are_subheaders = not any(_may_be_data(row, column) for row in between)
        return _layout(header, column, len(between) if are_subheaders else 0)
    return None


def _may_be_data(row: Row, column: int) -> bool:
    date = row[column] if column < len(row) else ""
    return any(map(is_number, row)) or re.search("[0-9]", date) is not None


def _above_coded_dates(rows: list[Row]) -> Layout | None:
    for index, row in enumerate(rows[:-1]):
        for column, (name, cell) in enumerate(zip(row, rows[index + 1], strict=False)):
            if is_coded_date(cell) and names_time(name):
                return _layout(index, column)
    return None


def _dated_cells(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row[:_COLUMNS_SEARCHED]) if is_date(cell)]


def _is_header(row: Row, column: int) -> bool:
    if len(row) <= column or filled_width(row) < 2 or is_unit_row(row):
        return False
    if names_time(row[column]) and not any(map(is_date, row)):
        return True
    return not re.match(r"[0-9]", row[column]) and not is_date(row[column])


def _header_follows(rows: list[Row], first: int, body: list[int], column: int) -> bool:
    """Whether a row that names the time column follows one or two dated rows."""
    return any(
        index not in body
        and index + 1 in body
        and filled_width(rows[index]) >= max(filled_width(rows[index + 1]), 2)
        and names_time(rows[index][column])
        and rows[index] not in rows[:first]
        for index in range(first, body[min(_MOST_DATED_TITLES, len(body) - 1)])
    )


def _layout(header: int, column: int, subheaders: int = 0) -> Layout:
    def is_footer(row: Row) -> bool:
        cell = row[column] if column < len(row) else ""
        if is_date(cell) or is_number(cell):
            return False
        if is_total(row) or not any(map(is_number, row)):
            return True
        # A mistyped, absent or misplaced date beside values is an error, not a footer.
        label = cell or row[0]
        if any(map(is_date, row)) and not names_summary(label):
            return False
        return bool(label) and not any(map(str.isdigit, label))

    return Layout(header, is_footer, subheaders)


def names_time(name: str) -> bool:
    """Whether a header has a word such as "date" or "timestamp", or is like "Period end"."""
    if _END.fullmatch(key(name)) and "end" in key(name):
        return True
    return bool(_TIME_WORDS & set(words(name))) and len(name) < _LONGEST_HEADER


def part_named(name: str) -> str | None:
    """The part of the time that a header names, such as "hour" for "Hour ending (UTC)"."""
    return _PARTS.get(key(name)) or _PARTS.get(re.sub("(?:utc|gmt|local)$", "", key(name)))


def mark_in(name: str) -> Mark | None:
    """The side of an interval that a header names. "From - to" counts as the start."""
    if _has_word(name, _START):
        return "start"
    return "end" if _has_word(name, _END) else None


def names_issue(name: str) -> bool:
    """Whether a header says that its times are those at which each row was issued."""
    is_issue = _has_word(name, _ISSUE) or key(name).startswith("asof")
    return is_issue and not names_delivery(name) and mark_in(name) is None


def names_delivery(name: str) -> bool:
    """Whether a header says that its times are those that the values are for."""
    return _has_word(name, _DELIVERY)


def names_utc(name: str) -> bool:
    """Whether a header says that its times are in UTC."""
    return _UTC.search(name) is not None


def names_identifier(name: str) -> bool:
    """Whether a header such as "meter_id" or "Zone" says that its numbers are names."""
    return bool(_IDENTIFIERS & set(words(name)[-1:]))


def names_summary(name: str) -> bool:
    """Whether a header or a label has a word such as "total" or "peak"."""
    return bool(_SUMMARIES & set(words(name)))


def _has_word(name: str, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words(name)))


def is_coded_date(cell: str) -> bool:
    """Whether a cell may be a date such as 20240301, Unix time, or a spreadsheet's day number."""
    return bool(
        re.fullmatch(r"[0-9]{8,14}(?:\.0*)?|[3-6][0-9]{4}(?:[.,][0-9]*)?|[0-9]{6,}e-[0-9]+", cell)
    )

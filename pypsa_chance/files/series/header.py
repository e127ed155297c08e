"""Finding the header of a time series under its titles, and what its names say about time."""

from __future__ import annotations

import re
from collections import Counter

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.tabular.cells import Layout, is_total, is_unit_row
from pypsa_chance.files.tabular.patterns import is_date, is_number, key, words
from pypsa_chance.files.tabular.rows import Row, reach

_NAMES = {
    "year": "year yr yyyy jahr annee ano anno jaar",
    "month": "month mo monat mois mes mese maand",
    "day": "day dy dd tag jour dia giorno dag",
    "hour": "hour hr hh he hourending hourbeginning deliveryhour stunde heure hora ora uur",
    "minute": "minute minutes minuto",
    "period": "period periode periodo interval settlementperiod tradingperiod deliveryperiod",
}
PART = {name: part for part, names in _NAMES.items() for name in names.split()}
_TIME_WORDS = {"time", "date", "datetime", "timestamp", "snapshot", "snapshots", "utc", "epoch"}
_TIME_WORDS |= {"unix", "zeit", "datum", "zeitstempel", "uhrzeit", "fecha", "start", "mtu"}


def locate(rows: list[Row], source: str) -> Layout:
    """Find the header among the first rows of a file."""
    for index, row in enumerate(rows):
        parts = [PART.get(key(cell)) for cell in row]
        if {"year", "month", "day"} <= set(parts):
            return _layout(index, parts.index("year"))
    dated = [(index, column) for index, row in enumerate(rows) for column in _dated_cells(row)]
    counts = Counter(column for _, column in dated)
    column = max(sorted(counts), key=counts.__getitem__, default=0)
    body = [index for index, other in dated if other == column]
    layout = _above_dates(rows, body, column) or _above_coded_dates(rows)
    if layout:
        return layout
    if any(is_number(cell) for index in body for cell in rows[index]):
        raise ChanceError(f"{source} has no header. Add a line that names every column.")
    raise ChanceError(
        f"{source} has no dates with values beside them. A time series needs a column of dates "
        "and times, such as 2024-03-01 13:00, or columns Year, Month, Day and Period."
    )


def _above_dates(rows: list[Row], body: list[int], column: int) -> Layout | None:
    """The last row of names above the rows `body`, which have a date in `column`."""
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
        is_blank = not any(is_number(cell) for row in between for cell in row)
        is_blank &= not any(
            re.search("[0-9]", "".join(row[column : column + 1])) for row in between
        )
        return _layout(header, column, len(between) if is_blank else 0)
    return None


def _above_coded_dates(rows: list[Row]) -> Layout | None:
    for index, row in enumerate(rows[:-1]):
        for column, (name, cell) in enumerate(zip(row, rows[index + 1], strict=False)):
            if is_coded_date(cell) and names_time(name):
                return _layout(index, column)
    return None


def _dated_cells(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row[:50]) if is_date(cell)]


def _is_header(row: Row, column: int) -> bool:
    if len(row) <= column or reach(row) < 2 or is_unit_row(row):
        return False
    if names_time(row[column]) and not any(map(is_date, row)):
        return True
    return not re.match(r"[0-9]", row[column]) and not is_date(row[column])


def _header_follows(rows: list[Row], first: int, body: list[int], column: int) -> bool:
    """Whether a row that names the time column follows one or two dated rows."""
    return any(
        index not in body
        and index + 1 in body
        and reach(rows[index]) >= max(reach(rows[index + 1]), 2)
        and names_time(rows[index][column])
        and rows[index] not in rows[:first]
        for index in range(first, body[min(2, len(body) - 1)])
    )


def _layout(header: int, column: int, subheaders: int = 0) -> Layout:
    def is_footer(row: Row) -> bool:
        cell = row[column] if column < len(row) else ""
        if is_date(cell) or is_number(cell):
            return False
        if is_total(row) or not any(map(is_number, row)):
            return True
        # A mistyped or absent date beside values is an error, not a footer.
        label = cell or row[0]
        return bool(label) and not any(map(str.isdigit, label))

    return Layout(header, is_footer, subheaders)


def names_time(name: str) -> bool:
    """Whether a header has a word such as "date" or "timestamp"."""
    return bool(_TIME_WORDS & set(words(name))) and len(name) < 60


def is_coded_date(cell: str) -> bool:
    """20240301 and longer, Unix time, or a spreadsheet's day number."""
    return bool(
        re.fullmatch(r"[0-9]{8,14}(?:\.0*)?|[3-6][0-9]{4}(?:[.,][0-9]*)?|[0-9]{6,}e-[0-9]+", cell)
    )

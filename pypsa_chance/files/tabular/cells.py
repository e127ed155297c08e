"""From a CSV or Excel file to named columns of text, without titles, blank rows and footers."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, compress, islice

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.tabular.encoding import check_name, shown
from pypsa_chance.files.tabular.patterns import UNIT, is_number, is_value, tidy, words
from pypsa_chance.files.tabular.rows import (
    HEAD_ROWS,
    MAX_CELLS,
    MAX_ROWS,
    Dialect,
    NumberedRow,
    Row,
    check_limit,
    filled_width,
    open_rows,
)

ONE_TABLE = "A file holds one table, so save each table in a file of its own."

_FOOTER_ROWS = 50  # A footer has no more rows than this.
# Rows are turned into columns a chunk at a time, so that few cells exist as separate strings.
_CHUNK_CELLS, _CHUNK_ROWS = 50_000, 2000
_LONG_CELL = 250  # Characters.
TOTALS = {"total", "totals", "grand", "sum", "summe", "gesamt", "totale", "average", "mean"}
# What a row of units holds. Under the dates it may give their format, such as dd.mm.yyyy hh:mm.
_UNIT_CELL = re.compile(
    rf"\[.*\]|\(.*\)|(?:in )?{UNIT}|[%h-]|ms|units?|einheit|utc"
    r"|(?:dd|mm|yy|hh)[dmyhst:./ -]{3,}|",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#+(?: |$)|#[A-Za-z]+:? \w")
# A column that has none of these needs no tidying cell by cell.
_UNTIDY = (" \n", "\n ", "  ", "\t", '"', "'", "=")


@dataclass(frozen=True)
class Layout:
    """Where a table starts among the first rows, and how to tell its footer."""

    header: int | None
    """The position of the header among the first rows, or None if there is no header."""
    is_footer: Callable[[Row], bool]
    subheaders: int = 0
    """How many rows between the header and the data describe the columns."""


@dataclass(frozen=True)
class CellTable:
    """A table as columns of trimmed text.

    Each column is one string with a line for each cell. That takes far less memory than a list of
    strings, and lets one regular expression search a whole column.
    """

    source: str
    names: list[str]
    units: list[str]
    """The cells of the row of units under the header, if there is one."""
    subheaders: list[list[str]]
    """For each column, its cells in the rows that describe it, such as a row of units."""
    titles: list[Row]
    """The other rows above the header."""
    columns: list[str]
    lines: list[int]
    """The line of the file that each row starts on."""
    header_line: int
    separator: str | None
    code_page_assumed: bool
    dialect: Dialect

    def cells(self, column: int) -> list[str]:
        """The cells of a column, one for each row."""
        return self.columns[column].split("\n") if self.lines else []

    def first_cells(self, column: int, count: int) -> list[str]:
        """The first cells of a column, without splitting all of it."""
        return self.columns[column][: count * _LONG_CELL].split("\n")[:count]

    def where(self, row: int | None = None) -> str:
        """The file and line of a row, or of the header."""
        return f"{self.source}, line {self.header_line if row is None else self.lines[row]}"

    def label(self, text: str, row: int | None = None) -> str:
        """Check and normalise a name. It must not depend on a guess at the code page."""
        check_name(
            text, self.where(row), self.code_page_assumed, has_option=self.dialect.has_options
        )
        return unicodedata.normalize("NFC", text)

    def distinct_names(self, columns: list[int]) -> list[str]:
        """The names of some columns. A name that is missing or repeated is an error."""
        names = [self.label(self.names[column]) for column in columns]
        counts = Counter(names)
        for column, name in zip(columns, names, strict=True):
            if not name:
                raise ChanceError(f"{self.where()}: column {column + 1} needs a name.")
            if counts[name] > 1:
                raise ChanceError(f"{self.where()}: two columns are {shown(name)}. Rename one.")
        return names


def read_table(
    path: str | os.PathLike[str],
    dialect: Dialect,
    locate: Callable[[list[Row]], Layout],
    *,
    most_rows: int = MAX_ROWS,
) -> CellTable:
    """Read a file's one table. `locate` finds it, given the first rows that are not blank."""
    source = str(path)
    rows, separator, assumed = open_rows(path, dialect, most_rows)
    head = [(line, list(map(tidy, row))) for line, row in islice(rows, HEAD_ROWS)]
    if not head:
        raise ChanceError(f"{source} is empty.")
    layout = locate([row for _, row in head])
    if layout.header is None:
        header_line, names, start = head[0][0], [""] * max(filled_width(row) for _, row in head), 0
    else:
        header_line, names = head[layout.header]
        start = layout.header + 1 + layout.subheaders
    units: Row = []
    may_have_units = layout.header is not None and not layout.subheaders and start < len(head)
    if may_have_units and is_unit_row(head[start][1]):
        units, start = head[start][1], start + 1
    above = [row for _, row in head[: layout.header or 0]]
    # A row of units may stand above the header too. "Unit,kW" is a title for all columns.
    is_by_column = [len(row) == len(names) > 2 and is_unit_row(row) for row in above]
    describing = [row for _, row in head[len(above) + 1 : start]]
    describing += compress(above, is_by_column)
    body = _without_asides(chain(head[start:], rows), names)
    columns, lines = _gather(_chunks(body, len(names), layout.is_footer), len(names), source)
    used = [index for index, name in enumerate(names) if name or columns[index].strip("\n")]
    return CellTable(
        source=source,
        names=[names[index].removeprefix("# ") for index in used],
        units=units,
        subheaders=[[row[index] for row in describing if index < len(row)] for index in used],
        titles=[row for row, by_column in zip(above, is_by_column, strict=True) if not by_column],
        columns=[columns[index] for index in used],
        lines=lines,
        header_line=header_line,
        separator=separator,
        code_page_assumed=assumed,
        dialect=dialect,
    )


def is_unit_row(row: Row) -> bool:
    """Whether a row holds units alone, as some programs write under the header."""
    if not all(_UNIT_CELL.fullmatch(cell) and not is_number(cell) for cell in row):
        return False
    # Single letters such as C, V and W are more often names.
    return not all(len(cell) == 1 and cell.isalpha() for cell in row if cell)


def is_total(row: Row) -> bool:
    """Whether a row's label calls it a sum or a mean, as in "Total" and "Total 2024"."""
    first, *rest = words(next((cell for cell in row if cell), "")) or [""]
    return first in TOTALS and all(w in TOTALS or re.fullmatch("[0-9]{4}", w) for w in rest)


def is_remark(row: Row) -> bool:
    """Whether a last row is a total, or a sentence rather than a label with values."""
    first, *rest = [cell for cell in row if cell] or [""]
    if is_total(row) or first.endswith(":") or re.match(r"[-=*_]{4}", first):
        return True
    is_prose = " " in first and any(map(str.isalpha, first)) and not is_value(first)
    return is_prose and not any(map(is_number, rest))


def _without_asides(rows: Iterator[NumberedRow], names: Row) -> Iterator[NumberedRow]:
    """Drop comments, and the header where it recurs because files were joined."""
    for numbered in rows:
        row = numbered[1]
        is_comment = row[0][:1] == "#" and _COMMENT.match(row[0])
        if not is_comment and (row != names or is_value(row[0])):
            yield numbered


def _chunks(
    rows: Iterator[NumberedRow], width: int, is_footer: Callable[[Row], bool]
) -> Iterator[list[NumberedRow]]:
    """Yield the rows in chunks. The last rows are held back until the footer is known."""
    held = list(islice(rows, _FOOTER_ROWS))
    while more := list(
        islice(rows, _FOOTER_ROWS + min(_CHUNK_ROWS, _CHUNK_CELLS // max(width, 1)))
    ):
        held += more
        yield held[:-_FOOTER_ROWS]
        held = held[-_FOOTER_ROWS:]
    while held and is_footer(list(map(tidy, held[-1][1]))):
        held.pop()
    if held:
        yield held


def _gather(
    chunks: Iterator[list[NumberedRow]], width: int, source: str
) -> tuple[list[str], list[int]]:
    """Join the chunks into columns. Also return the line of each row."""
    parts: list[list[str]] = [[] for _ in range(width)]
    lines: list[int] = []
    for chunk in chunks:
        lines += [line for line, _ in chunk]
        check_limit(len(lines) * width, MAX_CELLS, "cells", source)
        rows = [
            row if len(row) == width else _fitted(row, width, f"{source}, line {line}")
            for line, row in chunk
        ]
        for part, cells in zip(parts, zip(*rows, strict=True), strict=True):
            part.append(_joined(cells))
    return ["\n".join(part) for part in parts], lines


def _fitted(row: Row, width: int, where: str) -> Row:
    """Pad a short row, or cut the blank end off a long one."""
    if filled_width(row) > width and not any(is_value(tidy(cell)) for cell in row):
        raise ChanceError(
            f"{where} has more cells than the header, and no values. Remove the line, unless a "
            f"second table starts there. {ONE_TABLE}"
        )
    if filled_width(row) > width:
        raise ChanceError(
            f"{where}: {filled_width(row)} cells, but the header has {width}. Name every column, "
            "and put quotes around a cell that holds the separator, such as a number with a comma."
        )
    return (row + [""] * width)[:width]


def _joined(cells: tuple[str, ...]) -> str:
    """Join cells into one string, and tidy them only if some need it, which is slow."""
    text = "\n".join(cells)
    is_tidy = text.isascii() and text == text.strip(" ") and not any(s in text for s in _UNTIDY)
    has_line_break_in_a_cell = text.count("\n") >= len(cells)
    return text if is_tidy and not has_line_break_in_a_cell else "\n".join(map(tidy, cells))

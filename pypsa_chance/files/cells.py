"""From a CSV or Excel file to named columns of text, without titles, blank rows and footers."""

from __future__ import annotations

import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.excel import is_workbook, sheet_rows
from pypsa_chance.files.spelling import UNIT, is_number, is_value, key
from pypsa_chance.files.text import check_code_page, decode, read_bytes, shown

MAX_BYTES = 250_000_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 40_000_000
MAX_LINE = 1_000_000

_HEAD_ROWS = 200
_FOOTER_ROWS = 50
_CHUNK_CELLS = 50_000
_SEPARATORS = "\t;|,"
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "average", "mean"}
_UNIT_CELL = re.compile(rf"\[.*\]|\(.*\)|(?:in )?{UNIT}|[%-]|units?|utc|", re.IGNORECASE)
_UNTIDY = re.compile(r"""[^\S \n]|  |^[ "'=]| $|[\u200b\u200e\u200f]""", re.MULTILINE)

Row = list[str]
NumberedRow = tuple[int, Row]


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file. Messages name options only where `has_options`."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    has_options: bool = True

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ChanceError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        one = isinstance(self.separator, str) and re.fullmatch(r'[^"\r\n]', self.separator)
        if self.separator is not None and not one:
            raise ChanceError(f"separator must be one character, not {self.separator!r}.")


@dataclass(frozen=True)
class Layout:
    """Where a table starts among the first rows, and how to tell its footer."""

    header: int | None
    is_footer: Callable[[Row], bool]


@dataclass(frozen=True)
class Table:
    """Columns of trimmed text. Each is one string of lines, at a byte or so per character."""

    source: str
    names: list[str]
    columns: list[str]
    lines: list[int]
    header_line: int
    separator: str | None
    code_page_assumed: bool
    dialect: Dialect

    def cells(self, column: int) -> list[str]:
        return self.columns[column].split("\n") if self.lines else []

    def where(self, row: int | None = None) -> str:
        """The file and line of a row, or of the header."""
        return f"{self.source}, line {self.header_line if row is None else self.lines[row]}"

    def label(self, text: str, row: int | None = None) -> str:
        """Text that is kept as a name, and so must not depend on a guess at the code page."""
        if self.code_page_assumed:
            check_code_page(text, self.where(row), has_option=self.dialect.has_options)
        return unicodedata.normalize("NFC", text)

    def distinct_names(self, columns: list[int]) -> list[str]:
        """The names of some columns, each of which must have one of its own."""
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
) -> Table:
    """Read a file's one table. `locate` finds it, given the first rows that are not blank."""
    source = str(path)
    rows, separator, assumed = _open_rows(path, dialect)
    rows = _within_limits(rows, source, most_rows)
    head = [(line, [_tidy(cell) for cell in row]) for line, row in islice(rows, _HEAD_ROWS)]
    if not head:
        raise ChanceError(f"{source} is empty.")
    layout = locate([row for _, row in head])
    if layout.header is None:
        header_line, names, start = head[0][0], [""] * max(reach(row) for _, row in head), 0
    else:
        (header_line, names), start = head[layout.header], layout.header + 1
        start += start < len(head) and is_unit_row(head[start][1])
    body = _without_footer(_without_asides(chain(head[start:], rows), names), layout.is_footer)
    columns, lines = _gather(body, len(names), source)
    used = [index for index, name in enumerate(names) if name or columns[index].strip("\n")]
    names = [re.sub(r"^# +", "", names[index]) for index in used]
    columns = [columns[index] for index in used]
    return Table(source, names, columns, lines, header_line, separator, assumed, dialect)


def reach(row: Row) -> int:
    """The number of cells up to the last that is filled."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell.strip()), 0)


def is_unit_row(row: Row) -> bool:
    """Whether a row holds units alone, as some programs write under the header."""
    is_units = all(_UNIT_CELL.fullmatch(cell) and not is_number(cell) for cell in row)
    return is_units and any(len(cell) > 1 for cell in row[1:])


def is_remark(row: Row) -> bool:
    """Whether a last row is a total, or a sentence rather than a label with values."""
    first, *rest = [cell for cell in row if cell] or [""]
    if key(first) in _TOTALS:
        return True
    is_prose = bool(re.search(r"[^\W\d_].* |:$|^[-=*_]{3}", first)) and not is_value(first)
    return is_prose and (first.endswith(":") or not any(map(is_number, rest)))


def _open_rows(
    path: str | os.PathLike[str], dialect: Dialect
) -> tuple[Iterator[NumberedRow], str | None, bool]:
    source, data = str(path), read_bytes(path, MAX_BYTES)
    if is_workbook(data, source):
        return sheet_rows(data, source, dialect.sheet, has_option=dialect.has_options), None, False
    if dialect.sheet is not None:
        raise ChanceError(f"{source} is not a workbook. Leave out sheet=.")
    _check_size(source, rows=max(data.count(b"\n"), data.count(b"\r")) - 1)
    text, assumed = decode(data, source, dialect.encoding)
    if re.match(r"\s*(?:<[!?a-zA-Z]+[ >]|[\[{]\s*[{\"\[])", text[:1000]):
        raise ChanceError(f"{source} is a web page, XML or JSON. Export the table as CSV.")
    declared = re.match(r'"?sep=(.)"?[,;\t]*$', text[:100].split("\n")[0], re.IGNORECASE)
    separator = dialect.separator or (declared and declared[1].strip('"')) or _separator(text)
    _check_size(source, cells=text.count(separator) if separator != " " else 0)
    rows = _split(text, separator, source)
    return islice(rows, bool(declared), None), separator, assumed


def _lines(text: str, source: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > MAX_LINE:
            raise ChanceError(f"{source} has a line past the limit of {MAX_LINE:,} characters.")
        yield text[start:end]
        start = end


def _split(text: str, separator: str, source: str) -> Iterator[NumberedRow]:
    reader = csv.reader(_lines(text, source), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A stray quote would swallow the rows after it.
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise ChanceError(
            f"{source}, line {line}: a quotation mark is not closed, or a cell is far too long."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    later = [line.split(separator) for line in cell.split("\n")[1:]]
    return any(len(row) > 1 and any(is_value(part.strip()) for part in row) for row in later)


def _separator(text: str) -> str:
    """The separator that splits most rows and leaves the cleanest cells. NUL if none does."""
    lines = [line[:2000] for line in text[:400_000].split("\n") if line.strip()][:_HEAD_ROWS]
    lines = ([line for line in lines if re.search(r"[0-9]", line)] or lines)[-40:]
    scores = {}
    for separator in _SEPARATORS:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
        split = [row for row in rows if reach(row) > 1]
        if split and len(split) * 3 >= len(rows):
            cells = [_tidy(cell.strip()) for row in split for cell in row]
            scores[separator] = sum(map(_dirt, cells)) / len(cells) + 0.2 * (
                1 - len(split) / len(rows)
            )
    if scores:
        return min(scores, key=scores.__getitem__)
    spaced = [line.split() for line in lines if not is_value(_tidy(line.strip()))]
    if 2 * sum(len(row) > 1 and all(map(is_value, row[1:])) for row in spaced) > len(lines):
        return " "
    return next((mark for mark in _SEPARATORS if lines and mark in lines[-1]), "\0")


def _dirt(cell: str) -> float:
    if is_value(cell):
        return 0
    return 1 if re.search(r'[;|"]|[0-9] [0-9]', cell) else 0.5 if "," in cell else 0


def _check_size(source: str, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    limits = (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    )
    for count, limit, what in limits:
        if count > limit:
            raise ChanceError(f"{source} is past the limit of {limit:,} {what}. Split the file.")


def _within_limits(rows: Iterator[NumberedRow], source: str, most: int) -> Iterator[NumberedRow]:
    """The rows that are not blank."""
    for line, row in rows:
        if len(row) > MAX_COLUMNS:
            row = row[: reach(row)]
            _check_size(source, columns=len(row))
        if "".join(row).strip():
            if line > most + _HEAD_ROWS:
                raise ChanceError(f"{source} is past the limit of {most:,} rows.")
            yield line, row


def _without_asides(rows: Iterator[NumberedRow], names: Row) -> Iterator[NumberedRow]:
    """Drop comments, and the header where it recurs because files were joined."""
    for line, row in rows:
        is_comment = row[0].startswith("#") and re.match(r"#+(?: |$)|#\w+ \w", row[0])
        if not is_comment and not (row == names and not is_value(row[0])):
            yield line, row


def _without_footer(
    rows: Iterator[NumberedRow], is_footer: Callable[[Row], bool]
) -> Iterator[list[NumberedRow]]:
    """The rows in chunks, the last of them cut short of the footer."""
    held = list(islice(rows, _FOOTER_ROWS))
    while (
        more := list(islice(rows, max(_FOOTER_ROWS, _CHUNK_CELLS // len(held[0][1]))))
        if held
        else []
    ):
        held += more
        yield held[:-_FOOTER_ROWS]
        held = held[-_FOOTER_ROWS:]
    while held and is_footer([_tidy(cell) for cell in held[-1][1]]):
        held.pop()
    if held:
        yield held


def _gather(
    chunks: Iterator[list[NumberedRow]], width: int, source: str
) -> tuple[list[str], list[int]]:
    parts: list[list[str]] = [[] for _ in range(width)]
    lines: list[int] = []
    for chunk in chunks:
        for line, row in chunk:
            if len(row) > width and reach(row) > width:
                raise ChanceError(
                    f"{source}, line {line}: {reach(row)} cells, but the header has {width}. "
                    "Name every column, and put quotes around a cell that holds the separator, "
                    "such as a number with a comma."
                )
            lines.append(line)
        _check_size(source, cells=len(lines) * width)
        columns = zip_longest(*(row[:width] for _, row in chunk), fillvalue="")
        for part, cells in zip_longest(parts, columns, fillvalue=None):
            part.append(_joined(cells or ("",) * len(chunk)))  # type: ignore[union-attr]
    return ["\n".join(part) for part in parts], lines


def _joined(cells: tuple[str, ...]) -> str:
    text = "\n".join(cells)
    if text.count("\n") >= len(cells) or _UNTIDY.search(text):
        return "\n".join(map(_tidy, cells))
    return text


def _tidy(cell: str) -> str:
    """Trim a cell, and undo the marks that keep it as text in a spreadsheet."""
    cell = " ".join(re.sub(r"[\u200b\u200e\u200f]", "", cell).split())
    if cell[:1] in ("=", "'", '"'):
        wrapped = re.fullmatch(r"""=?"([^"]*)"|'([^']*)'|'([-+=@0-9].*)""", cell)
        return wrapped[wrapped.lastindex or 0].strip() if wrapped else cell
    return cell

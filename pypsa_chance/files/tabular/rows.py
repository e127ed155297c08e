"""From a CSV or Excel file to numbered rows of cells, within the limits on size."""

from __future__ import annotations

import csv
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.files.tabular.encoding import decode, read_bytes
from pypsa_chance.files.tabular.excel import is_workbook, sheet_rows
from pypsa_chance.files.tabular.patterns import is_date, is_number, is_value, tidy

MAX_BYTES = 250_000_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 40_000_000
MAX_LINE = 1_000_000
HEAD_ROWS = 200  # The header is looked for among so many rows.
NO_SEPARATOR = "\0"  # It never occurs in decoded text, so each line stays one cell.

_SEPARATORS = "\t;|,"  # In order of preference: commas also occur inside numbers and dates.
_BLOCK_CHARACTERS = 100_000  # Text is split into lines so much at a time, to keep memory low.
# The separator is judged on the last lines of the head, which are below any titles.
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 400_000, 40
_SAMPLE_LINE_CHARACTERS, _SAMPLE_CELLS = 2000, 30
_MARKUP = re.compile(r"\s*(?:<[!?a-zA-Z]+[ >]|[\[{]\s*[{\"\[])")  # How HTML, XML and JSON start.
_SEPARATOR_LINE = re.compile(r'"?sep=([^"\n])"?[,;\t]*(?:\n|$)', re.IGNORECASE)  # Excel's "sep=;".

Row = list[str]
NumberedRow = tuple[int, Row]


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file's text.

    `has_options` is False for files that the user cannot pass options for, such as those of a
    microgrid folder. Messages then advise a change to the file.
    """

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
        if not isinstance(self.sheet, str | None):
            raise ChanceError(f"sheet must be the name of a sheet, not {self.sheet!r}.")


def texts(given: object) -> tuple[str, ...]:
    """Turn an option that takes one text or several into a tuple of trimmed texts."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(str(item).strip() for item in given)
    return () if given is None else (str(given).strip(),)


def filled_width(row: Row) -> int:
    """The number of cells in a row, without the blank ones at its end."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def open_rows(
    path: str | os.PathLike[str], dialect: Dialect, most_rows: int
) -> tuple[Iterator[NumberedRow], str | None, bool]:
    """Return the rows that are not blank, the separator, and whether the code page was assumed."""
    source = str(path)
    data = read_bytes(path, MAX_BYTES, lambda blocks: _survey(blocks, source, most_rows))
    if is_workbook(data, source):
        rows = sheet_rows(data, source, dialect.sheet, has_option=dialect.has_options)
        return _filled(rows, source, most_rows), None, False
    if dialect.sheet is not None:
        raise ChanceError(f"{source} is not a workbook. Leave out {spelt('sheet')}.")
    text, assumed = decode(data, source, dialect.encoding)
    if _MARKUP.match(text):
        raise ChanceError(f"{source} is a web page, XML or JSON. Export the table as CSV.")
    declared = _SEPARATOR_LINE.match(text)
    separator = dialect.separator or (declared[1] if declared else _separator(text))
    rows = islice(_split(text, separator, source), 1 if declared else 0, None)
    return _filled(rows, source, most_rows), separator, assumed


def check_limit(count: int, limit: int, what: str, source: str) -> None:
    """Refuse a file with too many rows, columns or cells."""
    if count > limit:
        raise ChanceError(f"{source} is past the limit of {limit:,} {what}.")


def _survey(blocks: Iterator[bytes], source: str, most_rows: int) -> None:
    """Count rows and cells a block at a time, so that a file past a limit is never loaded."""
    counts: Counter[str] = Counter()
    for number, block in enumerate(blocks):
        if number == 0 and is_workbook(block, source):
            return
        if b"\n" not in block and b"\r" not in block:
            check_limit(len(block), MAX_LINE, "characters in a line", source)
        counts.update({mark: block.count(mark.encode()) for mark in _SEPARATORS + "\r\n"})
        # Old Macs end lines with \r alone, and some Windows programs with \r\r\n.
        rows = max(counts["\n"], counts["\r"] // 2)
        check_limit(rows - HEAD_ROWS, most_rows, "rows", source)
        # The separator is the first mark that most rows have.
        cells = next((counts[mark] for mark in _SEPARATORS if counts[mark] >= rows / 2), 0)
        check_limit(cells, MAX_CELLS, "cells", source)


def _filled(rows: Iterator[NumberedRow], source: str, most_rows: int) -> Iterator[NumberedRow]:
    """Pass on the rows that are not blank, and check the limits on the way."""
    cells = 0
    for line, row in rows:
        cells += len(row)
        if cells > MAX_CELLS:
            check_limit(cells, MAX_CELLS, "cells", source)
        if "".join(row).strip():
            if line > most_rows or len(row) > MAX_COLUMNS:
                row = row[: filled_width(row)]
                check_limit(len(row), MAX_COLUMNS, "columns", source)
                check_limit(line - HEAD_ROWS, most_rows, "rows", source)
            yield line, row


def _lines(text: str, source: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        lines = text[start:end].removesuffix("\n").split("\n")
        check_limit(len(lines[-1]), MAX_LINE, "characters in a line", source)
        yield from [line + "\n" for line in lines]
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
    """Whether the further lines of a quoted cell hold values, as rows of the table would."""
    later = [line.split(separator) for line in cell.split("\n")[1:]]
    return sum(is_value(part.strip()) for row in later for part in row) > 1


def _separator(text: str) -> str:
    """Choose the separator that splits most of the first lines and leaves the cleanest cells."""
    head = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()][:HEAD_ROWS]
    lines = [line[:_SAMPLE_LINE_CHARACTERS] for line in head[-_SAMPLE_LINES:]]
    penalties, best_share = {}, 0.0
    for mark in _SEPARATORS:
        rows = [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines]
        if split := [row for row in rows if len(row) > 1]:
            share = len(split) / len(rows)
            penalties[mark] = _penalty(split, share)
            best_share = max(best_share, share)
    spaced = [line.split() for line in lines if not _is_one_value(tidy(line))]
    by_spaces = sum(len(row) > 1 and all(map(is_value, row[1:])) for row in spaced)
    if by_spaces > len(lines) / 2 and best_share < 1 / 2:
        return " "
    return min(penalties, key=penalties.__getitem__, default=NO_SEPARATOR)


def _penalty(rows: list[Row], share_split: float) -> float:
    """Rate the rows that a separator gives. Lower is better.

    Badly split cells weigh most. Lines that stay whole weigh half as much, and finding a date in
    a cell of its own a quarter.
    """
    cells = [cell for row in rows for cell in row[:_SAMPLE_CELLS]]
    badly_split = sum(map(_badly_split, cells)) / len(cells)
    has_date = any(is_date(tidy(cell)) for cell in cells)
    return badly_split + (1 - share_split) / 2 - (1 / 4 if has_date else 0)


def _is_one_value(line: str) -> bool:
    """Whether a line is one number or date. "2024 03 01 12" is more likely four numbers."""
    return is_value(line) and not (is_date(line) and all(map(is_number, line.split())))


def _badly_split(cell: str) -> float:
    """How much a cell looks like the result of the wrong separator, from 0 to 1."""
    if "\t" in cell.strip():
        return 1
    if is_value(tidy(cell)):
        return 0
    if re.search(r'[;|"]', cell):
        return 1
    return 0.5 if "," in cell else 0  # Ordinary text has commas too.

"""The rows of an Excel sheet, as text."""

from __future__ import annotations

import datetime as dt
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

from pypsa_chance.errors import ChanceError, listing, spelt, suggestion
from pypsa_chance.files.tabular.encoding import BLOCK_BYTES

MAX_UNPACKED_BYTES = 500_000_000
# openpyxl streams the sheets and skips pictures and the like. It holds the other parts of a
# workbook in memory, so these have lower limits.
MAX_TEXT_BYTES = 60_000_000
MAX_PART_BYTES = 10_000_000
_NOT_HELD = re.compile(r"xl/(?:worksheets/[^/]*$|media/|calcChain|pivotCache/|externalLinks/)")
# A cell that has a formula but no stored result. Group 1 is its address.
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_LAST_ROW = 1_048_576  # The most that Excel allows.
_ROWS_SEARCHED = 1000  # For a number, to tell a sheet of data from one of notes.
_OLD_OFFICE_START, _ZIP_START = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def is_workbook(data: bytes, source: str) -> bool:
    """Whether the bytes are an .xlsx workbook, whatever the file is called."""
    if data.startswith(_OLD_OFFICE_START):
        raise ChanceError(
            f"{source} is an old .xls workbook or has a password. "
            "Save it as .xlsx without a password, or as CSV."
        )
    return data.startswith(_ZIP_START)


def sheet_rows(
    data: bytes, source: str, sheet: str | None, *, has_option: bool
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's number and cells, from the named sheet or the only one with a table."""
    try:
        _check_archive(data, source)
        book = _open(data, source)
        rows = _rows(_choose(book, source, sheet, has_option))
        yield from enumerate(([_text(value) for value in row] for row in rows), 1)
    except ChanceError:
        raise
    except Exception as error:  # A damaged workbook fails anywhere in zipfile, XML or openpyxl.
        raise ChanceError(
            f"{source} is not a readable .xlsx workbook ({error}). Save it again, or as CSV."
        ) from error


def _check_archive(data: bytes, source: str) -> None:
    """Refuse a workbook that would unpack past a limit, before openpyxl opens it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        sheets = [part for part in parts if re.fullmatch(r"xl/worksheets/[^/]*xml", part.filename)]
        if not sheets:
            raise ChanceError(
                f"{source} is an archive but not an .xlsx workbook. "
                "Unpack it, or save it as .xlsx or CSV."
            )
        _check_unpacked(sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, "all", source)
        for part in parts:
            if not _NOT_HELD.match(part.filename):
                limit = MAX_TEXT_BYTES if "sharedStrings" in part.filename else MAX_PART_BYTES
                _check_unpacked(part.file_size, limit, part.filename, source)
        for part in sheets:
            with archive.open(part) as stream:
                while block := stream.read(BLOCK_BYTES):
                    _check_block(block, source)


def _check_unpacked(size: int, limit: int, part: str, source: str) -> None:
    if size > limit:
        raise ChanceError(
            f"{source} unpacks past the limit of {limit / 1e6:.0f} MB in {part}. "
            "Save the sheet as CSV."
        )


def _check_block(block: bytes, source: str) -> None:
    # openpyxl holds each row in memory. A block in which no row starts or ends is part of a row
    # that is too large for that.
    if b"row " not in block and b"row>" not in block:
        _check_unpacked(len(block), BLOCK_BYTES - 1, "one row", source)
    if b"</f>" in block and (formula := _UNCALCULATED.search(block)):
        raise ChanceError(
            f"{source}: the formula in cell {formula[1].decode()} was never calculated. "
            "Open the workbook in a spreadsheet and save it."
        )


def _open(data: bytes, source: str) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ChanceError(
            f"Reading {source} needs openpyxl: pip install 'pypsa-chance[excel]'. "
            "Or save it as CSV."
        ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
        return openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number >= _LAST_ROW:
            raise ValueError("it has more rows than Excel allows")
        yield row


def _choose(book: Any, source: str, name: str | None, has_option: bool) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise ChanceError(f"{source} has no sheet {name!r}. {suggestion(name, sheets)}")
        return sheets[name]
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    tables = visible if len(visible) == 1 else [sheet for sheet in visible if _has_table(sheet)]
    if len(tables) > 1:
        fix = f"Choose one with {spelt('sheet')}" if has_option else "Keep only one"
        raise ChanceError(
            f"{source} has several sheets: {listing(sheet.title for sheet in tables)}. {fix}."
        )
    return (tables or visible)[0]


def _has_table(sheet: Any) -> bool:
    """Whether some cell starts with a digit, unlike on an empty sheet or one of notes."""
    values = (
        value for row in islice(_rows(sheet), _ROWS_SEARCHED) for value in row if value is not None
    )
    return any(_text(value).lstrip("+-")[:1].isdigit() for value in values)


def _text(value: Any) -> str:
    """Write a cell's value as text that reads back exactly."""
    if value is None:
        return ""
    if isinstance(value, float) and math.isfinite(value):
        if value.is_integer():
            return str(int(value))
        # 1.234 becomes 1234e-3, which means the same under either decimal mark.
        number = Decimal(repr(value))
        places = -int(number.as_tuple().exponent)
        return f"{number.scaleb(places):f}e-{places}"
    if isinstance(value, dt.datetime):
        # Times filled down by a formula drift by fractions of a second.
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)

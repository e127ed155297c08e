"""Small tables of numbers: labelled rows, or one column of samples."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, spelt, suggestion
from pypsa_chance.files.tabular.cells import CellTable, Layout, is_remark, is_unit_row, read_table
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.numbers import Numbers
from pypsa_chance.files.tabular.patterns import MISSING, is_number, is_value
from pypsa_chance.files.tabular.rows import NO_SEPARATOR, Dialect, Row, filled_width, texts
from pypsa_chance.files.tabular.units import StatedUnits


def read_labelled_table(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    name_units: bool = False,
) -> pd.DataFrame:
    """Read numbers whose rows the first column labels. The options are those of `read_timeseries`.

    Labels stay text, even if they are digits. Missing values are NaN; text columns are dropped.
    With `name_units`, a unit of power that the file states is added to its column's name.
    """
    dialect = Dialect(separator, decimal, encoding, sheet, texts(missing))
    table = read_table(path, dialect, _locate_labelled)
    if len(table.names) < 2 or not table.lines:
        raise ChanceError(
            f"{path} needs a header, then rows that each have a label and at least one number."
        )
    if not any(table.names):
        raise ChanceError(f"{path} has no header. Add a line that names every column.")
    numbers = Numbers(table, range(1, len(table.names)))
    content = numbers.drop_text()
    if not content:
        raise ChanceError(f"{path} has no column of numbers beside its labels.")
    values = np.column_stack([numbers.values(column) for column in content])
    index = pd.Index(_labels(table), name=table.names[0] or None)
    names = table.distinct_names(content)
    if name_units:
        names = list(map(StatedUnits(table).named, names, content))
    return pd.DataFrame(values, index=index, columns=names)


def read_samples(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> np.ndarray:
    """Read the named column, or the only numeric one, without its missing values.

    The header is optional. The options are those of `read_timeseries`.
    """
    dialect = Dialect(separator, decimal, encoding, sheet, texts(missing))
    return _samples(_read_sample_table(path, dialect), column)[1]


def read_samples_with_unit(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    missing: str | Iterable[str] = (),
    **dialect: Any,
) -> pd.Series:
    """Read as `read_samples` does. The result's name has the unit of power that the file states."""
    table = _read_sample_table(path, Dialect(missing=texts(missing), **dialect))
    chosen, values = _samples(table, column)
    return pd.Series(values, name=StatedUnits(table).named(table.names[chosen], chosen))


def _samples(table: CellTable, column: str | None) -> tuple[int, np.ndarray]:
    """The position of the column of samples, and its values."""
    numbers = Numbers(table, range(len(table.names)))
    chosen = _sample_column(table, numbers, column)
    for other in range(len(table.names)):
        if other != chosen and numbers.share(other) < 1:
            numbers.discard(other)
    values = numbers.values(chosen)
    if np.isnan(values).all():
        raise ChanceError(f"{table.source} has no numbers in column {shown(table.names[chosen])}.")
    return chosen, values[~np.isnan(values)]


def _locate_labelled(rows: list[Row]) -> Layout:
    """Find the header: the last full row above the numbers, or else one that names by digits."""
    widths = Counter(filled_width(row) for row in rows if _has_values(row))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    wide = (i for i, row in enumerate(rows) if _has_values(row) and filled_width(row) >= width)
    first = next(wide, len(rows))
    above = [i for i in range(first) if filled_width(rows[i]) >= max(width, 2)]
    above = [i for i in above if not is_unit_row(rows[i]) and not _is_blank_data(rows[i])]
    if above:
        return Layout(above[-1], is_remark)
    return Layout(first if _is_numbered_header(rows[first:]) else None, is_remark)


def _is_numbered_header(rows: list[Row]) -> bool:
    """Whether the first row names its columns with digits, as buses and zones often are."""
    if len(rows) < 2 or is_value(rows[0][0]):
        return False
    names = rows[0][1 : filled_width(rows[0])]
    labels = {row[0] for row in rows[1:]}
    is_matrix = bool(labels & set(names))
    has_blank_corner = not rows[0][0]
    has_a_word = not all(map(is_number, names))
    heads_numbered_rows = is_value(rows[1][0])
    return has_blank_corner or is_matrix or has_a_word or heads_numbered_rows


def _has_values(row: Row) -> bool:
    """Whether a row holds numbers, or what was meant for them, after its label."""
    if row[0].endswith(":") or row[0].startswith("# "):
        return False
    return any(map(is_number, row[1:])) or (is_value(row[0]) and filled_width(row) > 1)


def _is_blank_data(row: Row) -> bool:
    return all(cell.casefold() in MISSING for cell in row[1:])


def _labels(table: CellTable) -> list[str]:
    rows: dict[str, int] = {}
    for row, cell in enumerate(table.cells(0)):
        label = table.label(cell, row)
        if not label:
            raise ChanceError(f"{table.where(row)}: the first cell needs a label.")
        if rows.setdefault(label, row) != row:
            raise ChanceError(
                f"{table.where(row)}: {shown(label)} is on line {table.lines[rows[label]]} too."
            )
    return list(rows)


def _read_sample_table(path: str | os.PathLike[str], dialect: Dialect) -> CellTable:
    """Read a table of samples. If the header has one cell, commas belong to the numbers."""

    def locate(rows: list[Row]) -> Layout:
        layout = _locate_samples(rows)
        header = rows[layout.header] if layout.header is not None else None
        is_one_column = header is not None and len(header) == 1
        if is_one_column and any(filled_width(row) > 1 for row in rows[(layout.header or 0) + 1 :]):
            raise _NarrowHeaderError
        return layout

    try:
        return read_table(path, dialect, locate)
    except _NarrowHeaderError:
        return read_table(path, replace(dialect, separator=NO_SEPARATOR), _locate_samples)


class _NarrowHeaderError(Exception):
    """The header has one cell and the rows have more."""


def _locate_samples(rows: list[Row]) -> Layout:
    """Find the header, if there is one: the last row of words above the first value."""

    def is_data(row: Row) -> bool:
        if len(row) == 1 and re.fullmatch(r"\S*\s?[0-9]+[.,][0-9]+\S*|#\S+!|-?inf", row[0]):
            return True  # A spoilt first value is an error, not a header.
        return not is_remark(row) and any(map(is_value, row)) and not _is_detail(row, rows)

    first = next((index for index, row in enumerate(rows) if is_data(row)), len(rows))
    above = [i for i in range(first) if not _is_blank_data(["", *rows[i]])]
    above = [i for i in above if not is_unit_row(rows[i])]
    if first < len(rows) and not rows[first][0] and rows[first][1:] == ["0"]:
        above = [first]  # As pandas writes a Series without a name.
    if not above and first < len(rows) and _is_numbered_header(rows[first:]):
        above = [first] if is_value(rows[first + 1][0]) else []
    return Layout(above[-1] if above else None, _is_sample_footer)


def _is_sample_footer(row: Row) -> bool:
    """Whether a last row is a remark. A lone cell such as "about 5" is a spoilt value."""
    return is_remark(row) and (filled_width(row) > 1 or not re.fullmatch(r"\S+ [0-9.,]+", row[0]))


def _is_detail(row: Row, rows: list[Row]) -> bool:
    """Whether a row is like "Exported, 2024-03-01" above a table of another shape."""
    starts_with_a_word = row[0][:1].isalpha() and not is_value(row[0])
    return starts_with_a_word and len(row) > 1 and len(rows[-1]) == 1


def _sample_column(table: CellTable, numbers: Numbers, name: str | None) -> int:
    """The position of the named column, or else of the only one with numbers."""
    columns = list(range(len(table.names)))
    if name is not None:
        matches = [column for column in columns if table.names[column] == str(name).strip()]
        if not matches:
            raise ChanceError(
                f"{table.source} has no column {name!r}. {suggestion(name, table.names)}"
            )
        table.distinct_names(matches)
        return matches[0]
    numeric = [c for c in columns if numbers.share(c) > 0 and table.columns[c].strip("\n")]
    if any(table.names):
        numeric = [column for column in numeric if table.names[column]] or numeric
    if not numeric:
        raise ChanceError(f"{table.source} has no column of numbers.")
    if len(numeric) > 1 and not any(table.names):
        raise ChanceError(
            f"{table.source} has several columns, or commas in its numbers. Add a header line."
        )
    if len(numeric) > 1:
        names = listing(table.names[column] for column in numeric)
        raise ChanceError(
            f"{table.source} has several numeric columns: {names}. Pass {spelt('column')}."
        )
    return numeric[0]

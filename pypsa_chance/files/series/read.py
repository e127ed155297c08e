"""Time series as they are downloaded or saved."""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, spelt, suggestion
from pypsa_chance.files.series.clocks import build_index, zone_named
from pypsa_chance.files.series.dates import DAY, Stamps
from pypsa_chance.files.series.header import locate
from pypsa_chance.files.series.timeaxis import PERIODS_PER_DAY, Options, TimeAxis
from pypsa_chance.files.tabular.cells import CellTable, read_table
from pypsa_chance.files.tabular.numbers import Numbers
from pypsa_chance.files.tabular.rows import Dialect, texts


def read_timeseries(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    timezone: str | dt.tzinfo | None = None,
    dayfirst: bool | None = None,
    periods_per_day: int | None = None,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or Excel file as floats by the start of each interval, oldest first.

    Missing values are NaN and text columns are dropped. The index has a time zone if the file
    has UTC offsets or clock changes. An ordinary file needs no option; an ambiguous one raises a
    `ChanceError` that names the option that settles it.

    Parameters
    ----------
    columns
        The columns to read. By default, all numeric ones.
    timezone
        The zone of the file's clock, such as ``"Europe/Berlin"``. Times with UTC offsets are
        converted to it.
    dayfirst
        Whether 01/02/2024 is the first of February.
    periods_per_day
        How many periods make a day, where a column counts them.
    decimal
        The decimal mark, ``"."`` or ``","``.
    missing
        Further cells that mark a missing value, such as ``"-999"``.
    separator, encoding, sheet
        The character between cells, the text encoding, and the name of the Excel sheet.
    """
    options = _options(dayfirst, timezone, periods_per_day)
    dialect = Dialect(separator, decimal, encoding, sheet, texts(missing))
    table = read_table(path, dialect, lambda rows: locate(rows, str(path)))
    if not table.lines:
        raise ChanceError(f"{path} has a header but no rows.")
    axis = TimeAxis(table, options)
    stamps = axis.stamps()
    content = [column for column in range(len(table.names)) if column not in axis.used]
    names, values = _values(table, content, None if columns is None else texts(columns))
    lines = np.array(table.lines)
    if _is_day_per_row(stamps, names):
        stamps, lines = _unrolled(stamps, len(names), lines)
        names, values = [Path(path).stem], values.reshape(-1, 1)
    return _frame(stamps, names, values, lines, options.zone, table.source)


def _options(
    dayfirst: bool | None, timezone: str | dt.tzinfo | None, periods: int | None
) -> Options:
    if dayfirst not in (None, True, False):
        raise ChanceError(f"dayfirst must be True or False, not {dayfirst!r}.")
    if periods is not None and not (
        isinstance(periods, int) and periods > 0 and DAY % periods == 0
    ):
        raise ChanceError(f"periods_per_day must divide a day, as 96 does; it is {periods!r}.")
    return Options(dayfirst, zone_named(timezone), periods)


def _values(
    table: CellTable, content: list[int], wanted: tuple[str, ...] | None
) -> tuple[list[str], np.ndarray]:
    if wanted is not None:
        names = [table.names[column] for column in content]
        for name in wanted:
            if name not in names:
                raise ChanceError(
                    f"{table.source} has no column {name!r}. {suggestion(name, names)}"
                )
        content = [c for name in dict.fromkeys(wanted) for c in content if table.names[c] == name]
    content = [column for column in content if not _is_row_number(table, column)]
    numbers = Numbers(table, content)
    kept = numbers.drop_text() if wanted is None else content
    if not kept:
        raise ChanceError(f"{table.source} has no column of numbers beside its dates.")
    values = np.empty((len(table.lines), len(kept)), order="F")
    for position, column in enumerate(kept):
        values[:, position] = numbers.values(column)
    return table.distinct_names(kept), values


def _is_row_number(table: CellTable, column: int) -> bool:
    """The unnamed first column that pandas and R write."""
    is_unnamed = column == 0 and table.names[0] in ("", "Unnamed: 0")
    return is_unnamed and table.columns[0].replace("\n", "").isdigit()


def _is_day_per_row(stamps: Stamps, names: list[str]) -> bool:
    """Whether each row is a date, and the columns are its periods: 1 to 24, or 00:00 to 23:45."""
    count = len(names)
    if count not in PERIODS_PER_DAY or (stamps.wall % DAY).any():
        return False
    labels = [re.sub(r"^(?:hour|he|hr|h)[ _]?", "", name.lower()).lstrip("0") for name in names]
    numbered = [str(period or "") for period in range(count + 1)]
    clock = [f"{m // 60 or ''}:{m % 60:02}" for m in range(0, 1441, 1440 // count)]
    return labels in (numbered[1:], numbered[:-1], clock[1:], clock[:-1])


def _unrolled(stamps: Stamps, count: int, lines: np.ndarray) -> tuple[Stamps, np.ndarray]:
    wall = stamps.wall[:, None] + np.arange(count) * (DAY // count)
    offsets = None if stamps.offsets is None else stamps.offsets.repeat(count)
    return Stamps(wall.ravel(), offsets), lines.repeat(count)


def _frame(
    stamps: Stamps,
    names: list[str],
    values: np.ndarray,
    lines: np.ndarray,
    zone: dt.tzinfo | None,
    source: str,
) -> pd.DataFrame:
    if np.sign(np.diff(stamps.wall)).sum() < 0:  # Newest first: a doubled hour is reversed too.
        offsets = None if stamps.offsets is None else stamps.offsets[::-1]
        stamps, values, lines = Stamps(stamps.wall[::-1], offsets), values[::-1], lines[::-1]
    index = build_index(stamps, values, zone, source)
    for row in np.flatnonzero(index.isna() & ~np.isnan(values).all(axis=1)):
        raise ChanceError(
            f"{source}, line {lines[row]}: the clocks skip this time in {index.tz}. If the file "
            f"ignores summer time, give a fixed zone: {spelt('timezone', 'Etc/GMT-1')} is UTC+1."
        )
    rows = np.flatnonzero(~index.isna())
    rows = rows[index[rows].argsort(kind="stable")]
    repeats = np.flatnonzero(index[rows].duplicated())
    for before, after in zip(rows[repeats - 1], rows[repeats], strict=True):
        if not np.array_equal(values[before], values[after], equal_nan=True):
            hint = f" If the clocks go back then, name the zone with {spelt('timezone')}."
            change = "" if index.tz else hint
            raise ChanceError(
                f"{source}, lines {lines[before]} and {lines[after]}: {index[after]} comes twice "
                f"with different values. Keep one row a time, and one column a series.{change}"
            )
    rows = np.delete(rows, repeats)
    return pd.DataFrame(values[rows], index=index[rows], columns=names, copy=False)

"""Time series as they are downloaded or saved."""

from __future__ import annotations

import datetime as dt
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, suggestion
from pypsa_chance.files.series.assemble import Records, assemble
from pypsa_chance.files.series.clocks import zone_named
from pypsa_chance.files.series.day_rows import unroll_days
from pypsa_chance.files.series.header import locate
from pypsa_chance.files.series.long_tables import SeriesLabels, series_labels
from pypsa_chance.files.series.stamps import Mark, Options
from pypsa_chance.files.series.steps import DAY
from pypsa_chance.files.series.timeaxis import TimeAxis
from pypsa_chance.files.tabular.cells import CellTable, read_table
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.numbers import Numbers
from pypsa_chance.files.tabular.rows import MAX_COLUMNS, Dialect, check_limit, texts
from pypsa_chance.files.tabular.units import StatedUnits


def read_timeseries(
    path: str | os.PathLike[str],
    *,
    columns: str | Iterable[str] | None = None,
    timezone: str | dt.tzinfo | None = None,
    dayfirst: bool | None = None,
    periods_per_day: int | None = None,
    time_column: str | Iterable[str] | None = None,
    stamps: Literal["start", "end"] | None = None,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read time series from a CSV or Excel file, as it was downloaded or saved.

    An ordinary file needs no option. An ambiguous one raises an error that names the option that
    settles it.

    Parameters
    ----------
    path : str or path-like
        A text file of separated values, or an ``.xlsx`` workbook. It holds one table.
    columns : str or iterable of str, optional
        The columns to read. By default, all that hold numbers. In a long table, which has a row
        for each time and series, these are either headers or names of series.
    timezone : str or datetime.tzinfo, optional
        The zone of the file's clock, such as ``"Europe/Berlin"`` or ``"UTC+1"``. Times that have
        UTC offsets, or stand under a header that says UTC, are converted to it.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    periods_per_day : int, optional
        How many periods make a day, where a column numbers them.
    time_column : str or iterable of str, optional
        The header of the times that the values are for, where several columns hold times. Given
        several headers, the first that the file has is taken.
    stamps : {"start", "end"}, optional
        Which side of its interval each time marks, where the file does not say. By default, the
        start.
    decimal : {".", ","}, optional
        The decimal mark.
    missing : str or iterable of str, optional
        Further cells that mark a missing value, such as ``"-999"``.
    separator : str, optional
        The character between cells.
    encoding : str, optional
        The text encoding, such as ``"cp1250"``. A byte-order mark overrides it.
    sheet : str, optional
        The name of the workbook's sheet.

    Returns
    -------
    pandas.DataFrame
        Floats with a column for each series, in the file's own units: kW stay kW. Missing values
        are NaN, and columns of text are dropped. The index is the start of each interval, sorted
        and unique. It has a time zone if `timezone` is given, or if the file has UTC offsets,
        UTC beside local time, or an hour that is doubled by a clock change.

    Raises
    ------
    ChanceError
        If the file cannot be read, is ambiguous, contradicts itself or is past a limit on size.

    Warns
    -----
    ChanceWarning
        If a column that has some numbers is left out, or if the times look like ends.

    Examples
    --------
    A meter's export, with decimal commas, that labels each hour with its end:

    >>> from pathlib import Path
    >>> import pypsa_chance as pc
    >>> lines = ["Period end;load", "13.02.2024 01:00;1.204,5", "13.02.2024 02:00;1.180,0"]
    >>> _ = Path("meter.csv").write_text("\\n".join(lines))
    >>> pc.read_timeseries("meter.csv")
                           load
    2024-02-13 00:00:00  1204.5
    2024-02-13 01:00:00  1180.0
    """
    options = _options(timezone, dayfirst, periods_per_day, time_column, stamps)
    dialect = Dialect(separator, decimal, encoding, sheet, texts(missing))
    wanted = None if columns is None else texts(columns)
    return _read(path, dialect, options, wanted, name_units=False)


def read_for_network(
    path: str | os.PathLike[str],
    *,
    name_units: bool = True,
    keeps_utc: bool = False,
    missing: str | Iterable[str] = (),
    **given: Any,
) -> pd.DataFrame:
    """Read as `read_timeseries` does, for a caller that converts to a network's units and clock.

    With `name_units`, a column `town` above a row of units that says kW becomes `town [kW]`. With
    `keeps_utc`, times under a header that says UTC get that zone.
    """
    about_times = ("timezone", "dayfirst", "periods_per_day", "time_column", "stamps")
    options = _options(*(given.pop(name, None) for name in about_times))
    dialect = Dialect(missing=texts(missing), **given)
    return _read(path, dialect, replace(options, keeps_utc=keeps_utc), None, name_units=name_units)


def _options(
    timezone: str | dt.tzinfo | None,
    dayfirst: bool | None,
    periods: int | None,
    time_column: str | Iterable[str] | None,
    mark: Mark | None,
) -> Options:
    if dayfirst not in (None, True, False):
        raise ChanceError(f"dayfirst must be True or False, not {dayfirst!r}.")
    divides_a_day = isinstance(periods, int) and periods > 0 and DAY % periods == 0
    if periods is not None and not divides_a_day:
        raise ChanceError(f"periods_per_day must divide a day, as 96 does; it is {periods!r}.")
    if mark not in (None, "start", "end"):
        raise ChanceError(f"stamps must be 'start' or 'end', not {mark!r}.")
    return Options(dayfirst, zone_named(timezone), periods, texts(time_column), mark)


@dataclass(frozen=True)
class _Series:
    """One column of the result, and the cells of the table that it comes from."""

    name: str
    column: int
    rows: np.ndarray


def _read(
    path: str | os.PathLike[str],
    dialect: Dialect,
    options: Options,
    wanted: tuple[str, ...] | None,
    *,
    name_units: bool,
) -> pd.DataFrame:
    table = read_table(path, dialect, lambda rows: locate(rows, str(path)))
    if not table.lines:
        raise ChanceError(f"{path} has a header but no rows.")
    axis = TimeAxis(table, options)
    stamps = axis.stamps()
    content = [column for column in range(len(table.names)) if column not in axis.used]
    content = [column for column in content if not _is_row_number(table, column)]

    labels = series_labels(table, content, stamps, options.zone)
    if labels is not None:
        content = [column for column in content if column not in labels.columns]
    # In a long table, `columns` may name series. Those are picked from the finished frame.
    headers = {table.names[column] for column in content}
    picks_series = labels is not None and wanted is not None and not headers.issuperset(wanted)
    columns, values = _values(table, content, None if picks_series else wanted)
    names, rows = table.distinct_names(columns), np.arange(len(table.lines))
    if days := unroll_days(stamps, names, values, options.zone, table.source):
        stamps, values, rows = days.stamps, days.values, days.rows
        names, columns = [Path(path).stem], [columns[days.first_column]]

    groups = _groups(labels, rows)
    series = _series(labels, names, columns, [rows[group] for group in groups], table.source)
    frame = assemble(Records(table, stamps, values, rows, axis.issue_columns), groups, options.zone)
    if name_units:
        units = StatedUnits(table)
        return frame.set_axis([units.named(s.name, s.column, s.rows) for s in series], axis=1)
    frame.columns = pd.Index([one.name for one in series])
    if picks_series and wanted is not None:
        _check_names(wanted, list(frame.columns), table.source)
        return frame[list(dict.fromkeys(wanted))]
    return frame


def _values(
    table: CellTable, content: list[int], wanted: tuple[str, ...] | None
) -> tuple[list[int], np.ndarray]:
    """Read the wanted columns, or else all that hold numbers. Return them and their values."""
    if wanted is not None:
        _check_names(wanted, [table.names[column] for column in content], table.source)
        content = [c for name in dict.fromkeys(wanted) for c in content if table.names[c] == name]
    numbers = Numbers(table, content)
    kept = numbers.drop_text() if wanted is None else content
    if not kept:
        raise ChanceError(f"{table.source} has no column of numbers beside its dates.")
    values = np.empty((len(table.lines), len(kept)), order="F")
    for position, column in enumerate(kept):
        values[:, position] = numbers.values(column)
    return kept, values


def _check_names(wanted: tuple[str, ...], names: list[str], source: str) -> None:
    for name in wanted:
        if name not in names:
            raise ChanceError(f"{source} has no column {name!r}. {suggestion(name, names)}")


def _is_row_number(table: CellTable, column: int) -> bool:
    """Whether this is the unnamed first column that pandas and R write."""
    is_unnamed = column == 0 and table.names[0] in ("", "Unnamed: 0")
    return is_unnamed and table.columns[0].replace("\n", "").isdigit()


def _groups(labels: SeriesLabels | None, rows: np.ndarray) -> list[np.ndarray]:
    """The positions within `rows` that belong to each label. Without labels there is one group."""
    if labels is None:
        return [np.arange(len(rows))]
    label_of = labels.of_row[rows]
    return np.split(np.argsort(label_of, kind="stable"), np.cumsum(np.bincount(label_of))[:-1])


def _series(
    labels: SeriesLabels | None,
    names: list[str],
    columns: list[int],
    rows: list[np.ndarray],
    source: str,
) -> list[_Series]:
    """Name the result's columns. A label replaces a single header, or goes before each one."""
    if labels is None:
        return [_Series(name, c, rows[0]) for name, c in zip(names, columns, strict=True)]
    check_limit(len(labels.names) * len(names), MAX_COLUMNS, "series", source)
    series = [
        _Series(label if len(names) == 1 else f"{label} {name}", column, own_rows)
        for label, own_rows in zip(labels.names, rows, strict=True)
        for name, column in zip(names, columns, strict=True)
    ]
    name, count = Counter(one.name for one in series).most_common(1)[0]
    if count > 1:
        raise ChanceError(f"{source}: two series are both named {shown(name)}. Rename one.")
    return series

"""Long tables, which have a row for each time and series, and columns that name the series."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.series.clocks import may_be_doubled
from pypsa_chance.files.series.header import names_identifier, part_named
from pypsa_chance.files.series.stamps import Stamps
from pypsa_chance.files.series.steps import HOUR
from pypsa_chance.files.tabular.cells import CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.patterns import is_number, words
from pypsa_chance.files.tabular.rows import MAX_COLUMNS

# Such a column says something about one value. Rows that differ in it alone contradict each other.
_REMARKS = {"status", "quality", "flag", "comment", "note", "remark", "revision", "version"}


@dataclass(frozen=True)
class SeriesLabels:
    """The series that each row of a long table belongs to."""

    names: list[str]
    of_row: np.ndarray
    """Each row's position in `names`."""
    columns: set[int]
    """The columns that name the series or count the time, and so hold no values."""


def series_labels(
    table: CellTable, content: list[int], stamps: Stamps, zone: dt.tzinfo | None
) -> SeriesLabels | None:
    """Find the columns that tell apart the rows of one time. Return None if there are none."""
    rows = _rows_that_share_a_time(stamps, zone)
    if not len(rows):
        return None
    labels = {c: codes for c in content if (codes := _as_labels(table, c, stamps)) is not None}
    keys = _separating_columns(table, labels, stamps.instants[rows], rows)
    if not keys:
        return None
    of_row = np.zeros(len(table.lines), dtype=np.int64)
    for column in keys:
        of_row = _split(of_row, labels[column])
    if not _run_side_by_side(of_row, stamps.instants):
        return None
    first_rows = np.unique(of_row, return_index=True)[1].tolist()
    parts = [_names(table, column, first_rows) for column in keys]
    names = [" ".join(part) for part in zip(*parts, strict=True)]

    identifiers = {c for c in labels if _split(of_row, labels[c]).max() == of_row.max()}
    counters = {c for c in content if part_named(table.names[c])}
    return SeriesLabels(names, of_row, identifiers | counters)


def _rows_that_share_a_time(stamps: Stamps, zone: dt.tzinfo | None) -> np.ndarray:
    """The positions of the rows whose time is repeated, other than by a clock change."""
    times, counts = np.unique(stamps.instants, return_counts=True)
    times, counts = times[counts > 1], counts[counts > 1]
    if stamps.offsets is None and len(times):
        is_telling = ~may_be_doubled(times, zone)
        if not is_telling.any():
            # A short file may lie wholly in hours that one zone or another doubles. But a clock
            # change doubles just one of them, and that one has more rows than the others.
            has_neighbour = np.isin(times - HOUR, times) | np.isin(times + HOUR, times)
            is_telling = has_neighbour & (counts == counts.min())
        times = times[is_telling]
    return np.flatnonzero(np.isin(stamps.instants, times))


def _as_labels(table: CellTable, column: int, stamps: Stamps) -> np.ndarray | None:
    """Number a column's distinct cells, if it could name series. Otherwise return None."""
    name = table.names[column]
    is_identifier = names_identifier(name)
    if _REMARKS & set(words(name)):
        return None
    if not is_identifier and is_number(table.first_cells(column, 1)[0]):
        return None
    codes, distinct = pd.factorize(np.array(table.cells(column), dtype=object))
    names_each_row = len(distinct) == len(codes) and np.ptp(stamps.instants) > 0
    if names_each_row or len(distinct) > MAX_COLUMNS:
        return None
    numbers = [cell for cell in distinct if is_number(cell)]
    are_codes = is_identifier and all(cell.isdigit() for cell in numbers)
    return codes if are_codes or not numbers else None


def _separating_columns(
    table: CellTable, labels: dict[int, np.ndarray], times: np.ndarray, rows: np.ndarray
) -> list[int]:
    """Pick columns one by one, each time the one that tells most of the `rows` apart."""

    def preference(column: int) -> tuple[bool, bool]:
        """Among equals, a name is better than other text, and text better than a number."""
        is_text = not is_number(table.first_cells(column, 1)[0])
        return is_text, "name" in words(table.names[column])

    chosen: list[int] = []
    groups = pd.factorize(times)[0]
    while groups.max() + 1 < len(rows):
        counts = {c: _split(groups, codes[rows]).max() for c, codes in labels.items()}
        best = max(counts, key=lambda c: (counts[c], preference(c)), default=None)
        if best is None or counts[best] == groups.max():
            break
        chosen.append(best)
        groups = _split(groups, labels[best][rows])
    return sorted(chosen)


def _run_side_by_side(series: np.ndarray, times: np.ndarray) -> bool:
    """Whether most rows outside the longest series share their time with another row.

    If they do not, the table is one series whose few repeats happen to differ in some text.
    """
    others = series != np.bincount(series).argmax()
    return bool(pd.Index(times).duplicated(keep=False)[others].mean() >= 0.5)


def _split(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of a group and a code from 0, in order of appearance."""
    return pd.factorize(groups * (codes.max() + 1) + codes)[0]


def _names(table: CellTable, column: int, rows: list[int]) -> list[str]:
    cells = table.cells(column)
    for row in rows:
        if not cells[row]:
            raise ChanceError(
                f"{table.where(row)}: the column {shown(table.names[column])} tells the series "
                "apart, but is empty here. Fill it in, or remove the line."
            )
    return [table.label(cells[row], row) for row in rows]

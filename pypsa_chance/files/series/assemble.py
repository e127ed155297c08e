"""From stamps and values, row by row, to a frame with one row a time and one column a series."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.files.series.clocks import (
    build_index,
    may_be_doubled,
    standard_offset,
    zone_of_changes,
    zone_of_offsets,
)
from pypsa_chance.files.series.stamps import Stamps, settle_mark
from pypsa_chance.files.series.steps import commonest_step
from pypsa_chance.files.tabular.cells import CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.rows import MAX_CELLS, check_limit


@dataclass(frozen=True)
class Records:
    """The values of a table with their times, in the order of the file."""

    table: CellTable
    stamps: Stamps
    values: np.ndarray
    """(records, columns)"""
    rows: np.ndarray
    """The row of the table that each record comes from."""
    issue_columns: list[int]
    """The table's columns that say when a row was issued."""


def assemble(records: Records, groups: list[np.ndarray], zone: dt.tzinfo | None) -> pd.DataFrame:
    """Put the records in order of time, with their groups side by side.

    Each group lists the records of one series of a long table. Any other table is one group.
    """
    source, stamps = records.table.source, records.stamps
    groups = [_oldest_first(group, stamps) for group in groups]
    series = settle_mark([stamps.take(group) for group in groups], source)
    has_values = ~np.isnan(records.values).all(axis=1)
    if zone is None and stamps.offsets is not None:
        zone = zone_of_offsets(stamps)
    for own, group in zip(series, groups, strict=True):
        zone = zone or zone_of_changes(own, has_values[group], source)

    frames = []
    for own, group in zip(series, groups, strict=True):
        if len(group) == 1 and own.step is None:  # It can only take the step of the other series.
            own = replace(own, step=commonest_step(stamps.instants))
        index = build_index(own, has_values[group], zone, source)
        _refuse_skipped_times(records, group[index.isna() & has_values[group]], zone)
        frames.append(_without_repeats(records, group[index.notna()], index.dropna()))
    if len(frames) == 1:
        return frames[0]
    cells = len(np.unique(stamps.instants)) * len(frames) * records.values.shape[1]
    check_limit(cells, MAX_CELLS, "cells, with a column for each series", source)
    return pd.concat(frames, axis=1, sort=True)


def _oldest_first(group: np.ndarray, stamps: Stamps) -> np.ndarray:
    """Reverse a series that runs backwards. Sorting would mix the two passes of a doubled hour."""
    runs_backwards = np.sign(np.diff(stamps.wall[group])).sum() < 0
    return group[::-1] if runs_backwards else group


def _refuse_skipped_times(records: Records, skipped: np.ndarray, zone: dt.tzinfo | None) -> None:
    if zone is None or not len(skipped):
        return
    year = pd.Timestamp(records.stamps.wall[skipped[0]], unit="s").year
    raise ChanceError(
        f"{records.table.where(records.rows[skipped[0]])}: the clocks skip this time in {zone}. "
        f"If the file ignores summer time, pass {spelt('timezone', standard_offset(zone, year))}. "
        "Otherwise it is on the clock of another zone."
    )


def _without_repeats(records: Records, group: np.ndarray, index: pd.DatetimeIndex) -> pd.DataFrame:
    """Sort one series. A row that is repeated exactly counts once."""
    order = index.argsort(kind="stable")
    group, index = group[order], index[order]
    is_repeat = index.duplicated()
    for position in np.flatnonzero(is_repeat):
        first, second = group[position - 1], group[position]
        if not np.array_equal(records.values[first], records.values[second], equal_nan=True):
            raise _contradiction(records, first, second, index[position])
    return pd.DataFrame(records.values[group[~is_repeat]], index[~is_repeat], copy=False)


def _contradiction(records: Records, first: int, second: int, time: pd.Timestamp) -> ChanceError:
    """The error for two records of one time, with the fix that the file gives evidence for."""
    table, (one, other) = records.table, sorted(records.rows[[first, second]])
    reissued = [c for c in records.issue_columns if table.cells(c)[one] != table.cells(c)[other]]
    fix = "Keep one of the lines or, if they belong to two series, add a column that names each."
    if reissued:
        fix = (
            f"The lines differ in {shown(table.names[reissued[0]])}. Keep one issue for each "
            "time: the last that is known when the reserve is sized."
        )
    elif records.stamps.are_dates:
        fix = f'If a column counts the time of day, name it "Hour" or "Period". {fix}'
    elif time.tz is None and may_be_doubled(records.stamps.wall[[second]], None).any():
        fix = f"If the clocks go back then, name the file's zone with {spelt('timezone')}."
    return ChanceError(
        f"{table.source}, lines {table.lines[one]} and {table.lines[other]}: the interval from "
        f"{time} comes twice with different values. {fix}"
    )

"""Choosing among several columns of dates: issue and delivery, start and end, UTC and local."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.files.series.clocks import MOST_OFFSET
from pypsa_chance.files.series.header import mark_in, names_delivery, names_issue, names_utc
from pypsa_chance.files.series.stamps import Stamps
from pypsa_chance.files.series.steps import HOUR, MINUTE, commonest_step, interval_lengths
from pypsa_chance.files.tabular.cells import ONE_TABLE, CellTable
from pypsa_chance.files.tabular.encoding import shown
from pypsa_chance.files.tabular.patterns import MOMENT, words

# A column with fewer distinct cells than this share of the most varied one gives only the day.
_FULL_VARIETY = 0.9
_OFFSET_STEP = 15 * MINUTE  # Every clock's offset from UTC is a multiple of this.


def without_issue_times(table: CellTable, columns: list[int]) -> list[int]:
    """Leave out the columns that say when a row was issued, unless there are no others."""
    return [column for column in columns if not names_issue(table.names[column])] or columns


def starts_first(table: CellTable, columns: list[int]) -> list[int]:
    """The columns that are named as starts, or else the unmarked ones, or else the ends."""
    marks = {column: mark_in(table.names[column]) for column in columns}
    best = next(mark for mark in ("start", None, "end") if mark in marks.values())
    return [column for column in columns if marks[column] == best]


def has_end_beside(table: CellTable, column: int, columns: list[int]) -> bool:
    """Whether `column` holds starts because another of `columns` holds ends on the same clock."""
    name = table.names[column]
    return mark_in(name) != "end" and any(
        mark_in(table.names[other]) == "end"
        and names_utc(table.names[other]) == names_utc(name)
        and table.columns[other] != table.columns[column]
        for other in columns
    )


class DateColumns:
    """The columns of a table that hold dates, with or without a time of day.

    `read` reads one of them. It also gets the column of the intervals' ends, if there is one.
    """

    def __init__(
        self, table: CellTable, columns: list[int], read: Callable[[int, int | None], Stamps]
    ) -> None:
        self._table, self._read_column = table, read
        self._columns = without_issue_times(table, columns)

    def read(self) -> tuple[Stamps, int]:
        """Read the time that each row is about. Also return the column whose header describes it.

        The stamps get a mark only if the file gives both sides of each interval.
        """
        table, candidates = self._table, self._candidates()
        column, *rivals = starts_first(table, candidates)
        stamps = self._read(column)
        if has_end_beside(table, column, candidates):
            stamps = replace(stamps, mark="start")
        for rival in rivals:
            stamps = self._check_rival(stamps, column, rival)
        if stamps.offsets is None and not stamps.are_dates:
            return self._with_other_clock(stamps, column)
        return stamps, column

    def _candidates(self) -> list[int]:
        """The columns that vary from row to row, and of those the ones named for delivery."""
        table = self._table
        if len(self._columns) == 1:
            return self._columns
        variety = {column: len(set(table.cells(column))) for column in self._columns}
        varied = [c for c in variety if variety[c] >= _FULL_VARIETY * max(variety.values())]
        return [column for column in varied if names_delivery(table.names[column])] or varied

    def _read(self, column: int) -> Stamps:
        names = self._table.names
        end = next((c for c in self._columns if c != column and mark_in(names[c]) == "end"), None)
        return self._read_column(column, end)

    def _read_if_sound(self, column: int) -> Stamps | None:
        """A column that is only compared with the chosen one may have gaps and faults."""
        try:
            return self._read(column)
        except ChanceError:
            return None

    def _check_rival(self, stamps: Stamps, column: int, rival: int) -> Stamps:
        """Refuse a second column that has as good a claim as `column` and gives other times."""
        names = self._table.names
        other = self._read_if_sound(rival)
        if other is None or np.array_equal(other.instants, stamps.instants):
            return stamps
        if self._is_absolute(other, rival) != self._is_absolute(stamps, column):
            return stamps  # One is UTC and the other local time, which is settled later.
        may_be_end = names[rival] != names[column] and "local" not in words(names[rival])
        # Two days beside a time of day are the day of issue and the day of delivery.
        may_be_end &= not stamps.are_dates or len(np.unique(stamps.wall)) == len(stamps.wall)
        if may_be_end and _is_one_step_later(other.instants, stamps.instants):
            return replace(stamps, mark="start")
        raise self._doubt(column, rival)

    def _is_absolute(self, stamps: Stamps, column: int) -> bool:
        """Whether a column's times are instants, which need no zone to be placed."""
        return stamps.offsets is not None or names_utc(self._table.names[column])

    def _with_other_clock(self, stamps: Stamps, column: int) -> tuple[Stamps, int]:
        """If the file gives UTC beside local time, take the instants from UTC.

        The result shows the clock of whichever of the two columns comes first.
        """
        partner = self._on_other_clock(stamps, column)
        if partner is None:
            return stamps, column
        read = {column: stamps, partner[1]: partner[0]}
        local, utc = sorted(read, key=lambda c: self._is_absolute(read[c], c))
        instants = read[utc].instants
        offsets = read[local].wall - instants
        local_mark, utc_mark = (mark_in(self._table.names[c]) for c in (local, utc))
        if local_mark not in (None, utc_mark):
            if utc_mark is None:
                raise self._doubt(local, utc)
            offsets = np.zeros_like(offsets)  # The two mark different sides of each interval.
        if not _are_offsets_of_one_zone(offsets):
            raise self._doubt(local, utc)
        if utc < local:
            offsets = read[utc].wall - instants
        mark = None if utc_mark == "end" else stamps.mark
        return Stamps(instants + offsets, offsets, read[utc].is_24_00, mark), utc

    def _on_other_clock(self, stamps: Stamps, column: int) -> tuple[Stamps, int] | None:
        """The column in UTC if `column` is local, or the local one if `column` is in UTC."""
        table = self._table
        is_utc, mark = names_utc(table.names[column]), mark_in(table.names[column])
        others = [
            other
            for other in self._columns
            if other != column
            and (names_utc(table.names[other]) != is_utc or self._has_zone(other))
        ]
        # One that marks the same side comes first, and an end last.
        others.sort(
            key=lambda c: (mark_in(table.names[c]) != mark, mark_in(table.names[c]) == "end")
        )
        for other in others:
            found = self._read_if_sound(other)
            if found is None or found.are_dates or self._is_absolute(found, other) == is_utc:
                continue
            # A time that is the same in every row is that of the export.
            if np.ptp(found.wall) > 0 or np.ptp(stamps.wall) == 0:
                return found, other
        return None

    def _has_zone(self, column: int) -> bool:
        found = MOMENT.fullmatch(self._table.first_cells(column, 1)[0])
        return bool(found and found[3])

    def _doubt(self, first: int, second: int) -> ChanceError:
        table = self._table
        one, other = (table.names[column] for column in sorted((first, second)))
        if one == other:
            return ChanceError(
                f"{table.where()}: two columns {shown(one)} give different times. {ONE_TABLE}"
            )
        return ChanceError(
            f"{table.where()}: the columns {shown(one)} and {shown(other)} give different times. "
            f"Name the one that the values are for with {spelt('time_column')}."
        )


def _is_one_step_later(ends: np.ndarray, starts: np.ndarray) -> bool:
    """Whether most of `ends` close the intervals that `starts` open."""
    if commonest_step(starts) is None:
        return bool((ends > starts).all())
    return bool(np.mean(ends - starts == interval_lengths(starts)) > 0.5)


def _are_offsets_of_one_zone(offsets: np.ndarray) -> bool:
    is_possible = (offsets % _OFFSET_STEP == 0) & (np.abs(offsets) <= MOST_OFFSET)
    return bool(is_possible.all() and np.ptp(offsets) <= HOUR)

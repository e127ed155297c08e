"""The times of a file's rows, and whether they mark the start or the end of each interval."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pypsa_chance.errors import spelt, warn
from pypsa_chance.files.series.steps import DAY, commonest_step

Mark = Literal["start", "end"]


@dataclass(frozen=True)
class Options:
    """What the user says about a file's times. See `read_timeseries`."""

    dayfirst: bool | None
    zone: dt.tzinfo | None
    periods_per_day: int | None
    time_columns: tuple[str, ...]
    mark: Mark | None
    keeps_utc: bool = False
    """Whether times under a header that says UTC get that zone even if no `zone` is given."""


@dataclass(frozen=True)
class Stamps:
    """The time of each row, as the file writes it."""

    wall: np.ndarray
    """Seconds since 1970 on the file's own clock."""
    offsets: np.ndarray | None = None
    """Seconds by which that clock is ahead of UTC, if the file tells."""
    is_24_00: np.ndarray | None = None
    """Whether a midnight is written as 24:00 of the day before."""
    mark: Mark | None = None
    """Which side of its interval each time marks, if that is known."""
    step: int | None = None
    """The seconds in an interval, if that is known without comparing rows."""

    @property
    def instants(self) -> np.ndarray:
        """Seconds since 1970 in UTC if the offsets are known, and else on the file's clock."""
        return self.wall if self.offsets is None else self.wall - self.offsets

    @property
    def are_dates(self) -> bool:
        """Whether every time is midnight."""
        return not (self.wall % DAY).any()

    def take(self, rows: np.ndarray) -> Stamps:
        """The stamps of some rows, given by their positions."""
        return replace(
            self,
            wall=self.wall[rows],
            offsets=None if self.offsets is None else self.offsets[rows],
            is_24_00=None if self.is_24_00 is None else self.is_24_00[rows],
        )


def settle_mark(series: list[Stamps], source: str) -> list[Stamps]:
    """Decide whether the times are starts or ends, where neither header nor user has said so.

    `series` holds the stamps of each series in the file, oldest first. Times are ends if a day
    closes with its own midnight. Otherwise they are starts.
    """
    mark = series[0].mark
    if mark == "start":
        return series
    closing = [_closing_midnights(stamps) for stamps in series]
    if any(rows.any() for rows in closing) or any(map(_has_day_up_to_24_00, series)):
        mark = "end"
    if mark is None and all(map(_runs_as_ends_do, series)):
        warn(
            f"{source} begins one step after midnight and stops at midnight, as a file does whose "
            "times mark the end of each interval. They are read as starts. Say which they are "
            f"with {spelt('stamps', 'end')} or {spelt('stamps', 'start')}."
        )
    return [
        replace(stamps, wall=stamps.wall + DAY * rows, mark=mark or "start")
        for stamps, rows in zip(series, closing, strict=True)
    ]


def _closing_midnights(stamps: Stamps) -> np.ndarray:
    """Find the rows that write 00:00 for 24:00, as in 13.02. 23:45, 13.02. 00:00, 14.02. 00:15."""
    wall = stamps.wall
    step = commonest_step(wall) or DAY
    is_closing = np.zeros(len(wall), dtype=bool)
    if step < DAY:
        follows_last_step = (wall[1:] % DAY == 0) & (wall[:-1] + step == wall[1:] + DAY)
        day_is_over = np.append(wall[2:] > wall[1:-1] + DAY, True)
        is_closing[1:] = follows_last_step & day_is_over
    return is_closing


def _has_day_up_to_24_00(stamps: Stamps) -> bool:
    """Whether some day runs from one step after midnight to 24:00, and none has a 00:00."""
    if stamps.is_24_00 is None or not stamps.is_24_00.any():
        return False
    wall = stamps.wall
    if (wall[~stamps.is_24_00] % DAY == 0).any():
        return False
    first_ends = wall[stamps.is_24_00] - DAY + (commonest_step(wall) or DAY)
    return bool(np.isin(first_ends, wall).any())


def _runs_as_ends_do(stamps: Stamps) -> bool:
    """Whether the times cover whole days if they are ends, and do not if they are starts."""
    first, last = stamps.wall.min(), stamps.wall.max()
    step = commonest_step(stamps.wall) or DAY
    is_several_rows_a_day = 2 * step < DAY
    return bool(is_several_rows_a_day and first % DAY == step and last % DAY == 0)

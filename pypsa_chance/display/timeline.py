"""The time axis of a plot. A long run is drawn as means over blocks of snapshots."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.display.axes import drawable
from pypsa_chance.display.names import visible
from pypsa_chance.display.numbers import label

if TYPE_CHECKING:
    from datetime import tzinfo

    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

MOST_STEPS = 750  # a month of hours; more would be thinner than a pixel
_MOST_STEPS_OF_THICK_LINE = 200
_FEWEST_DAYS = 20  # with fewer, daily means would leave too little to see
_WIDEST_GAP = 30  # in usual steps; snapshots with a wider gap are counted instead of dated


class Timeline:
    """Labels the x-axis with the snapshots at `positions`, and draws values as steps along it."""

    def __init__(self, ax: Axes, snapshots: pd.Index, positions: np.ndarray) -> None:
        self._ax, self._positions = ax, positions
        shown = snapshots[positions]
        self._block_size = _block_size(shown)
        self._block_starts = np.arange(0, len(shown), self._block_size)
        edges = _date_axis(ax, shown) if _is_continuous(shown) else _counted_axis(ax, shown)
        self.edges = np.append(edges[self._block_starts], edges[-1])

    @property
    def remarks(self) -> list[str]:
        """What the plot's title should say about this axis."""
        return [f"means of {self._block_size} snapshots"] if self._block_size > 1 else []

    def means(self, by_snapshot: np.ndarray) -> np.ndarray:
        """One value for each step, from one value for each of all the snapshots."""
        counts = np.diff(self._block_starts, append=len(self._positions))
        return np.add.reduceat(by_snapshot[self._positions], self._block_starts) / counts

    def line(self, means: np.ndarray) -> Line2D:
        """Draw a black line. Its white rim keeps it visible on a dark layer, such as coal."""
        from matplotlib.patheffects import withStroke

        width = 1.5 if len(means) <= _MOST_STEPS_OF_THICK_LINE else 0.7
        heights = np.append(means, means[-1])
        (line,) = self._ax.step(self.edges, heights, where="post", color="black", linewidth=width)
        line.set_path_effects([withStroke(linewidth=1.7 * width, foreground="white")])
        return line


def label_dates(ax: Axes, zone: tzinfo | None = None) -> None:
    """Give an x-axis of times short labels, in the time `zone` of its data."""
    from matplotlib import dates

    locator = dates.AutoDateLocator(tz=zone)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))


def _block_size(snapshots: pd.Index) -> int:
    """How many snapshots make one step.

    Blocks are whole days where possible. Blocks of, say, 13 hours would beat against the daily
    cycle and show a pattern that is not there.
    """
    size = math.ceil(len(snapshots) / MOST_STEPS)
    times = snapshots.get_level_values(-1)
    if size == 1 or not isinstance(times, pd.DatetimeIndex):
        return size
    step = times.to_series().diff().median()
    per_day = max(round(pd.Timedelta(days=1) / step), 1) if step > pd.Timedelta(0) else 1
    if len(times) < _FEWEST_DAYS * per_day:
        return size
    return math.ceil(size / per_day) * per_day


def _is_continuous(snapshots: pd.Index) -> bool:
    """Whether an axis of dates suits them. A few typical days of a year would be slivers on it."""
    if not isinstance(snapshots, pd.DatetimeIndex) or len(snapshots) < 2:
        return False
    gaps = np.diff(snapshots.asi8)
    return bool(gaps.min() > 0 and gaps.max() <= _WIDEST_GAP * np.median(gaps))


def _date_axis(ax: Axes, snapshots: pd.DatetimeIndex) -> np.ndarray:
    """Label the axis with dates, and return the edges of the snapshots on it."""
    from matplotlib import dates

    starts = dates.date2num(snapshots.to_numpy(dtype="datetime64[us]"))
    last_length = starts[-1] - starts[-2]
    label_dates(ax, snapshots.tz)
    # Stop just short of the end. A tick at midnight would label the axis with the next day's date.
    ax.set_xlim(starts[0], starts[-1] + 0.999 * last_length)
    return np.append(starts, starts[-1] + last_length)


def _counted_axis(ax: Axes, snapshots: pd.Index) -> np.ndarray:
    """Give each snapshot the same width, and return their edges."""
    from matplotlib import ticker

    def tick_label(x: float, _: int) -> str:
        if not (0 <= x < len(snapshots) and x == int(x)):
            return ""
        text = drawable(visible(label(snapshots[int(x)])))
        # One word to a line keeps the labels apart. A bare "$" would start mathematics.
        return text.replace(", ", "\n").replace(" ", "\n").replace("$", r"\$")

    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, steps=[1, 2, 3, 6, 10]))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(tick_label))
    ax.set(xlabel="Snapshot", xlim=(0, len(snapshots)))
    return np.arange(len(snapshots) + 1.0)

"""The time axis of a plot, on which a long run is shown as means."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_chance.display.numbers import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STEPS = 750  # a month of hours; more would be thinner than a pixel


class Timeline:
    """Labels the axis, and draws values by snapshot as steps along it."""

    def __init__(self, ax: Axes, snapshots: pd.Index, positions: np.ndarray) -> None:
        self._ax, self._positions = ax, positions
        shown = snapshots[positions]
        self._size = _block_size(shown)
        self._starts = np.arange(0, len(shown), self._size)
        edges = _dated(ax, shown) if _is_continuous(shown) else _counted(ax, shown)
        self.edges = np.append(edges[self._starts], edges[-1])

    @property
    def remarks(self) -> list[str]:
        return [f"means of {self._size} snapshots"] if self._size > 1 else []

    def means(self, by_snapshot: np.ndarray) -> np.ndarray:
        counts = np.diff(self._starts, append=len(self._positions))
        return np.add.reduceat(by_snapshot[self._positions], self._starts) / counts

    def line(self, means: np.ndarray) -> Any:
        style = {"color": "black", "linewidth": 1.5 if len(means) <= 200 else 0.7}
        return self._ax.step(self.edges, np.append(means, means[-1]), where="post", **style)[0]


def _block_size(snapshots: pd.Index) -> int:
    """Whole days where there are days, or the daily cycle would show as a false pattern."""
    size = math.ceil(len(snapshots) / MOST_STEPS)
    times = snapshots.get_level_values(-1)
    if size == 1 or not isinstance(times, pd.DatetimeIndex):
        return size
    step = times.to_series().diff().median()
    per_day = max(round(pd.Timedelta(days=1) / step), 1) if step > pd.Timedelta(0) else 1
    return math.ceil(size / per_day) * per_day if 20 * per_day <= len(times) else size


def _is_continuous(snapshots: pd.Index) -> bool:
    """Typical days, for one, would be slivers on an axis of dates."""
    if not isinstance(snapshots, pd.DatetimeIndex) or len(snapshots) < 2:
        return False
    gaps = np.diff(snapshots.asi8)
    return bool(gaps.min() > 0 and gaps.max() <= 30 * np.median(gaps))


def _dated(ax: Axes, snapshots: pd.DatetimeIndex) -> np.ndarray:
    from matplotlib import dates

    starts = dates.date2num(snapshots.to_numpy(dtype="datetime64[us]"))
    last = starts[-1] - starts[-2]
    locator = dates.AutoDateLocator(tz=snapshots.tz)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=snapshots.tz))
    # Short of the end, whose tick would give the axis the date of the day after.
    ax.set_xlim(starts[0], starts[-1] + 0.999 * last)
    return np.append(starts, starts[-1] + last)


def _counted(ax: Axes, snapshots: pd.Index) -> np.ndarray:
    from matplotlib import ticker

    def tick(x: float, _: int) -> str:
        text = label(snapshots[int(x)]) if 0 <= x < len(snapshots) and x == int(x) else ""
        return text.replace("$", r"\$").replace(" ", "\n").replace(",\n", "\n")

    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, steps=[1, 2, 3, 6, 10]))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(tick))
    ax.set(xlabel="Snapshot", xlim=(0, len(snapshots)))
    return np.arange(len(snapshots) + 1.0)

"""What a replay found, as tables, text and a plot."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.errors import listing, spelt

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "shortfall_hours": "hours of shortfall",
    "unserved_energy": "unserved energy ({}h)",
    "days_without_shortfall": "days with no shortfall",
    "runs_without_shortfall": "runs with no shortfall",
    "surplus_hours": "hours of unabsorbed surplus",
    "surplus_energy": "unabsorbed surplus ({}h)",
    "cost": "cost",
    "drained": "missing from storage at the end ({}h)",
}
_ENERGIES = ("unserved_energy", "surplus_energy", "drained")


@dataclass(frozen=True, repr=False, eq=False)
class Replay:
    """The result of `replay`, in MW and MWh."""

    summary: pd.DataFrame
    """By figure: the mean `replayed`, its 95 % sampling interval from `lower` to `upper`, and what
    the schedule `promised` for independent snapshots and stores that never run down."""
    table: pd.DataFrame
    """By snapshot, as means over the draws: the `error`, the reserve `held` and `called`, the MWh
    `unserved`, the `coverage` beside the one `promised`, and the MWh `drained` from storage."""
    _draws: int | None  # None for a real outcome
    _persistence: float
    _headroom: bool
    _value_of_lost_load: float | None
    _snapshots: pd.Index

    def __repr__(self) -> str:
        return "\n".join([self._heading(), "", self._readable().to_string(), "", *self._notes()])

    def _repr_html_(self) -> str:
        notes = "<br>".join(escape(note) for note in self._notes())
        table = self._readable().to_html(border=0)
        return f"<div><p>{escape(self._heading())}</p>{table}<p>{notes}</p></div>"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the risk of shortfall beside the promised one, or a real error against the reserve.

        With several zones or scenarios, it shows the one with the most unserved energy.
        """
        import matplotlib.pyplot as plt
        from matplotlib.dates import ConciseDateFormatter

        ax = ax or plt.subplots(figsize=(9.0, 3.6), layout="constrained")[1]
        table, title = self._worst_case()
        times = self._snapshots
        is_dated = isinstance(times, pd.DatetimeIndex) and len(times) > 1
        x = times.to_numpy() if is_dated else np.arange(len(times))
        (self._plot_real if self._draws is None else self._plot_risk)(ax, x, table)
        if is_dated:
            ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        else:
            ax.set_xlabel("Snapshot, counted from 0")
        ax.set_title(title, loc="right", fontsize="medium", parse_math=False)
        ax.grid(alpha=0.3)
        ax.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
        return ax

    def _plot_risk(self, ax: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
        marker = "o" if len(x) <= 72 else ""
        for suffix, colour, way in (("", "C3", ""), ("_down", "C0", ", down")):
            if f"coverage{suffix}" in table:
                replayed, promised = (
                    100 * (1 - table[k + suffix]) for k in ("coverage", "promised")
                )
                ax.plot(x, replayed, color=colour, marker=marker, ms=3, label=f"replayed{way}")
                ax.plot(x, promised, "--", color=colour, alpha=0.6, label=f"promised{way}")
        ax.set_ylabel("Risk of shortfall (%)")
        ax.set_ylim(bottom=0)

    def _plot_real(self, ax: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
        unit, scale = self._unit()
        error, missed = scale * table["error"].to_numpy(), (table["coverage"] < 1).to_numpy()
        ax.fill_between(x, scale * table["held"], step="mid", alpha=0.3, lw=0, label="held")
        if "held_down" in table:
            ax.fill_between(x, -scale * table["held_down"], step="mid", color="C0", alpha=0.3, lw=0)
            missed = missed | (table["coverage_down"] < 1).to_numpy()
        ax.step(x, scale * table["called"], where="mid", color="C0", label="called")
        ax.plot(x, error, color="0.25", linewidth=0.8, label="error")
        ax.plot(x[missed], error[missed], "o", color="C3", markersize=4, label="shortfall")
        ax.set_ylabel(f"Power ({unit})")

    def _worst_case(self) -> tuple[pd.DataFrame, str]:
        size, index = len(self._snapshots), self.table.index
        first = size * int(self.table["unserved"].to_numpy().reshape(-1, size).sum(axis=1).argmax())
        outer = index.names[: index.nlevels - self._snapshots.nlevels]
        title = ", ".join(f"{name} {index[first][level]}" for level, name in enumerate(outer))
        return self.table.iloc[first : first + size], title

    def _unit(self) -> tuple[str, float]:
        largest = self.table.filter(regex="error|held|called").abs().to_numpy().max()
        return ("kW", 1000.0) if 0 < largest < 1 else ("MW", 1.0)

    def _heading(self) -> str:
        played = "the real outcome"
        if self._draws is not None:
            played = f"{self._draws:,} sampled runs with a persistence of {self._persistence:g}"
        return f"Replay of {played}, over {len(self._snapshots):,} snapshots"

    def _notes(self) -> list[str]:
        notes = [
            "All headroom of running providers could be called; the promise counts held reserve."
            if self._headroom
            else "Only held reserve could be called. "
            f"{spelt('headroom', True)} adds all that is running.",
            "The promised cost leaves out the energy that is called. "
            + (
                f"Both costs count {self._value_of_lost_load:,g} for each MWh unserved."
                if self._value_of_lost_load
                else "Unserved energy is not priced."
            ),
        ]
        broken = self.summary["lower"] > self.summary["promised"]
        if self.summary["replayed"].get("drained", 0) > 0 and broken.get("shortfall_hours", False):
            notes.append(
                "Calls drained storage that later snapshots counted on, which the promise leaves "
                "out. `consecutive_calls` in set_providers sets energy aside for that."
            )
        if "zone" in self.table.index.names:
            zones = listing(self.table.index.unique("zone"))
            notes.append(
                f"Hours and energy are summed over the zones {zones}; shares are averaged."
            )
        return notes

    def _readable(self) -> pd.DataFrame:
        unit, scale = self._unit()
        rows = {}
        for name, values in self.summary.iterrows():
            replayed, lower, upper, promised = _texts(
                values * (scale if name in _ENERGIES else 1), is_share="without" in name
            )
            interval = f"{lower} to {upper}" if upper != "-" else "-"
            rows[_LABELS[name].format(unit)] = (replayed, interval, promised)
        columns = ["replayed", "95 % interval", "promised"]
        readable = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return readable if self._draws else readable.drop(columns="95 % interval")


def _texts(values: pd.Series, is_share: bool) -> list[str]:
    """Four digits of the largest value, and the same decimals for the rest."""
    largest = values.abs().max()
    decimals = int(np.clip(3 - np.floor(np.log10(largest)), 0, 6)) if largest > 0 else 0
    style = ".2%" if is_share else f"z,.{decimals}f"
    return ["-" if np.isnan(value) else format(value, style) for value in values]

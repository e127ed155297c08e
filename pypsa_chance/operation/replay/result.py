"""What a replay found, as tables, text and a plot."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.assessment.playback.metrics import SHARES
from pypsa_chance.display import axes
from pypsa_chance.display.colours import BLUE, LIGHT_BLUE, RED
from pypsa_chance.display.document import Document
from pypsa_chance.display.names import visible
from pypsa_chance.display.numbers import Unit, amounts, column, count, percent, percent_interval
from pypsa_chance.display.timeline import label_dates
from pypsa_chance.errors import listing, spelt

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "shortfall_hours": "hours of shortfall",
    "unserved_energy": "unserved energy",
    "days_without_shortfall": "days with no shortfall",
    "runs_without_shortfall": "runs with no shortfall",
    "surplus_hours": "hours of unabsorbed surplus",
    "surplus_energy": "unabsorbed surplus",
    "cost": "cost",
    "drained": "missing from storage at the end",
}
_ENERGIES = ("unserved_energy", "surplus_energy", "drained")
_DIGITS = 4  # enough to tell a figure from the ends of its interval
_MOST_MARKERS = 72  # snapshots; more markers would hide the line


class Lines(Enum):
    """Whether a replay's calls crossed the lines, and whether its promise counts them."""

    NOT_ASKED = auto()
    LEFT_OUT = auto()  # of the replay, though the schedule was solved with them
    NOT_PROMISED = auto()
    PROMISED = auto()


@dataclass(frozen=True, repr=False, eq=False)
class Replay:
    """What happened when outcomes were played through a schedule. Made by `replay`.

    The tables are in MW and MWh. Text and plot use the same unit as the schedule's `Report`,
    which is kW for a small system.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each figure over the horizon, such as "shortfall_hours", "unserved_energy" and
        "cost". `replayed` is the mean over the draws, and `lower` and `upper` bound its 95 %
        sampling interval. They are NaN for a real outcome, where nothing is sampled. `promised`
        is what the schedule gives if snapshots are independent and storage never runs down, or
        runs down as the reserves' `persistence` has it.
    table : pandas.DataFrame
        A row for each snapshot, with means over the draws: the net-load `error` and the reserve
        `held` and `called` in MW, the energy `unserved` and `drained` from storage in MWh, and
        the `coverage` beside the one `promised`. The columns of downward reserve end in `_down`,
        and its energy is `surplus`. The index gains `zone` and `scenario` where there are several.
        Over lines, the zones of one grid share its `coverage`, and its `unserved` energy evenly.

    Examples
    --------
    The plant holds 16.4 MW. The load comes in 20 MW too high, so 3.6 MWh go unserved.

    >>> import pandas as pd
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=2)
    >>> _ = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
    >>> played = pc.replay(n, pd.DataFrame({"town": [105, 120]}, n.snapshots))
    >>> played.table["called"].round(1).tolist()
    [5.0, 16.4]
    >>> print(played.summary.loc["unserved_energy", "replayed"].round(1))
    3.6
    """

    summary: pd.DataFrame
    table: pd.DataFrame
    _draws: int | None  # None for a real outcome
    _persistence: np.ndarray  # by zone
    _headroom: bool
    _value_of_lost_load: float | None
    _snapshots: pd.Index
    _unit: Unit
    _lines: Lines = Lines.NOT_ASKED

    def __repr__(self) -> str:
        return str(replay_document(self))

    def _repr_html_(self) -> str:
        return replay_document(self).fragment()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the risk of shortfall beside the promised one, or a real error against the reserve.

        With several zones or scenarios, the plot shows the one with the most unserved energy.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> _ = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
        >>> replayed, promised = pc.replay(n).plot().lines
        >>> promised.get_ydata().round(1).tolist()  # per cent
        [5.0]
        """
        ax = axes.given_or_new(ax)
        table, where = _worst_case(self.table, self._snapshots)
        is_dated = isinstance(self._snapshots, pd.DatetimeIndex) and len(self._snapshots) > 1
        x = self._snapshots.to_numpy() if is_dated else np.arange(len(self._snapshots))
        if self._draws is None:
            _plot_real_outcome(ax, x, table, self._unit)
        else:
            _plot_risk(ax, x, table)
        if is_dated:
            label_dates(ax, self._snapshots.tz)
            # A wider margin could reach midnight, and label the axis with the next day's date.
            ax.margins(x=min(0.4 / len(x), 0.02))
        else:
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)
            ax.set_xlabel("Snapshot, counted from 0")
        ax.grid(alpha=0.3)
        return axes.finish(ax, where, side="right")


def replay_document(replay: Replay, *, plots: bool = False) -> Document:
    """What the replay prints, with its plot if `plots` is set."""
    played = "the real outcome"
    if replay._draws is not None:
        runs = count(replay._draws, "sampled run")
        ends = dict.fromkeys(f"{end(replay._persistence):.3g}" for end in (np.min, np.max))
        played = f"{runs} with a persistence of {' to '.join(ends)}"
    document = Document(f"Replay of {played}, over {count(len(replay._snapshots), 'snapshot')}")
    rows = [_row(name, values, replay._unit) for name, values in replay.summary.iterrows()]
    cells = pd.DataFrame(rows, columns=["", "replayed", "95 % interval", "promised"])
    document.table(cells if replay._draws else cells.drop(columns="95 % interval"))
    document.notes(_notes(replay))
    if plots:
        caption = "The schedule with outcomes played through it in order."
        document.plot(replay.plot, caption, "replay")
    return document


def _row(name: str, values: pd.Series, unit: Unit) -> tuple[str, str, str, str]:
    """One row of the summary as text: its label, the mean, the interval and the promise."""
    label = _LABELS[name]
    if name in SHARES:
        interval = percent_interval(values["lower"], values["upper"])
        return label, percent(values["replayed"]), interval, percent(values["promised"])
    figures = values[["replayed", "lower", "upper", "promised"]]
    if name in _ENERGIES:
        label, texts = f"{label} ({unit.name}h)", unit.column(figures, _DIGITS)
    else:
        texts = amounts(figures) if name == "cost" else column(figures, _DIGITS)
    replayed, lower, upper, promised = texts
    return label, replayed, f"{lower} to {upper}" if upper else "", promised


def _notes(replay: Replay) -> list[str]:
    if replay._headroom:
        called = (
            "All headroom of running providers could be called; the promise counts held reserve."
        )
    else:
        option = spelt("headroom", True)
        called = f"Only held reserve could be called. `{option}` adds all that is running."
    priced = "Unserved energy is not priced."
    if replay._value_of_lost_load:
        priced = f"Both costs count {replay._value_of_lost_load:,.10g} for each MWh unserved."
    notes = [called, f"The promised cost leaves out the energy that is called. {priced}"]
    over_lines = replay._lines in (Lines.PROMISED, Lines.NOT_PROMISED)
    if over_lines:
        notes.append("Calls had to cross the lines, and load shed anywhere on a grid counts.")
    if replay._lines is Lines.NOT_PROMISED:
        notes[-1] += " The promise leaves them out for reserve that was solved without lines."
    if replay._lines is Lines.LEFT_OUT:
        notes.append("The lines were left out of both the calls and the promise.")

    summary = replay.summary
    is_worse_than_promised = summary["lower"] > summary["promised"]
    has_drained = summary["replayed"].get("drained", 0) > 0
    # Lines that the schedule did not count are as likely a cause as the storage.
    has_drained &= replay._lines is not Lines.NOT_PROMISED
    if has_drained and is_worse_than_promised.get("shortfall_hours", False):
        notes.append(
            "Calls drained storage that later snapshots counted on, which the promise leaves "
            "out. Solve with reserves that have the `persistence` of these errors, or set energy "
            "aside with `consecutive_calls` in `set_providers`."
        )
    if "zone" in replay.table.index.names:
        zones = listing(replay.table.index.unique("zone"))
        notes.append(f"Hours and energy are summed over the zones {zones}; shares are averaged.")
        if over_lines:
            notes[-1] += " Zones on one grid count as one."
    return notes


def _worst_case(table: pd.DataFrame, snapshots: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the zone and scenario with the most unserved energy, and words that name them."""
    length = len(snapshots)
    unserved_by_case = table["unserved"].to_numpy().reshape(-1, length).sum(axis=1)
    first_row = length * int(unserved_by_case.argmax())
    outer_levels = table.index.names[: table.index.nlevels - snapshots.nlevels]
    where = [
        f"{level} {visible(str(table.index.get_level_values(level)[first_row]))}"
        for level in outer_levels
    ]
    return table.iloc[first_row : first_row + length], where


def _plot_risk(ax: Axes, x: np.ndarray, table: pd.DataFrame) -> None:
    marker = "o" if len(x) <= _MOST_MARKERS else ""
    for suffix, colour, direction in (("", RED, ""), ("_down", BLUE, ", down")):
        if f"coverage{suffix}" in table:
            replayed = 100 * (1 - table[f"coverage{suffix}"])
            promised = 100 * (1 - table[f"promised{suffix}"])
            ax.plot(x, replayed, color=colour, marker=marker, ms=3, label=f"replayed{direction}")
            ax.plot(x, promised, "--", color=colour, alpha=0.6, label=f"promised{direction}")
    ax.set_ylabel("Risk of shortfall (%)")
    ax.set_ylim(bottom=0)


def _plot_real_outcome(ax: Axes, x: np.ndarray, table: pd.DataFrame, unit: Unit) -> None:
    unit = unit.for_plot(table["error"], table["held"])
    scale = unit.per_megawatt
    error, missed = scale * table["error"].to_numpy(), (table["coverage"] < 1).to_numpy()
    band = {"step": "mid", "color": LIGHT_BLUE, "alpha": 0.6, "linewidth": 0}
    ax.fill_between(x, scale * table["held"], label="held", **band)
    called = table["called"] - table.get("called_down", 0)
    if "held_down" in table:
        ax.fill_between(x, -scale * table["held_down"], **band)
        missed = missed | (table["coverage_down"] < 1).to_numpy()
    ax.step(x, scale * called, where="mid", color=BLUE, label="called")
    ax.plot(x, error, color="0.25", linewidth=0.8, label="error")
    ax.plot(x[missed], error[missed], "o", color=RED, markersize=4, label="shortfall")
    ax.set_ylabel(f"Power ({unit.name})")

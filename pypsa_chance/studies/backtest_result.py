"""What a backtest found, as tables, text and plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pypsa_chance.display import axes
from pypsa_chance.display.colours import BLUE, GREEN, PALETTE, RED
from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import Unit, asked_percent, count, percent, percent_interval
from pypsa_chance.display.timeline import label_dates
from pypsa_chance.errors import listing
from pypsa_chance.studies.backtest_scores import OURS, SIGNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    OURS: "history model",
    "fixed_quantile": "fixed quantile",
    "independent_normals": "independent normals",
    "percent_rule": "3 % + 5 % rule",
}
_POWER_COLUMNS = {
    "mean_requirement": "mean reserve",
    "pinball_loss": "pinball loss",
    "mean_miss": "mean miss",
    "largest_miss": "largest miss",
}
# The percent rule takes no confidence, so it has no calibration.
_CALIBRATED = (OURS, "fixed_quantile", "independent_normals")
_DIGITS = 4  # enough to rank methods that are close
_LINE_STYLES = {"up": "o-", "down": "s--"}
_BAND_COLOURS = {"up": BLUE, "down": GREEN}
_SERIES_SIZE, _CALIBRATION_SIZE = (11.0, 4.0), (6.0, 5.5)  # inches
# A coverage of 0 or 100 % lies at infinity on the calibration's axes. It is drawn this far inside.
_EDGE = 0.0005


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """How reserve sized from history would have fared. Made by `backtest`.

    The tables are in MW, like the history. Text and plots use kW if no error and no requirement
    reaches 2 MW.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each time step: the `requirement`, the net-load `error`, whether it was
        `covered`, and the requirement of each baseline. The error is positive when power is
        short, and NaN in a gap. With both directions, the downward columns end in `_down`.
    summary : pandas.DataFrame
        A row for each direction and method: the `coverage` with its 95 % interval from
        `coverage_low` to `coverage_high`, and the `mean_requirement`, `pinball_loss`, `mean_miss`
        and `largest_miss` in MW.
    confidence : float
        The share of time steps that the reserve was to cover.
    direction : {"up", "down", "both"}
        What `table` and the plots show.
    left_out : int
        How many time steps of the whole history were dropped for gaps.

    Examples
    --------
    A normal error of 10 MW needs 12.8 MW of reserve for 90 %.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import pypsa_chance as pc
    >>> hours = pd.date_range("2030-01-01", periods=40 * 24, freq="h")
    >>> forecast = pd.DataFrame({"town": 100.0}, hours)
    >>> actual = forecast + np.random.default_rng(0).normal(0, 10, forecast.shape)
    >>> result = pc.backtest(forecast, actual, ["town"], 0.9, start="2030-02-05")
    >>> len(result.table)  # five days
    120
    >>> round(result.summary.loc[("up", "fixed_quantile"), "mean_requirement"])
    13
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    confidence: float
    direction: str
    left_out: int
    _columns: tuple[list[str], list[str]]  # the names of the loads, and those of the supply
    _calibration: pd.DataFrame  # coverage by direction and confidence, a column for each method

    def __repr__(self) -> str:
        return str(backtest_document(self))

    def _repr_html_(self) -> str:
        return backtest_document(self).fragment()

    def plot_calibration(self, ax: Axes | None = None) -> Axes:
        """Plot the coverage reached against the confidence asked, for each method.

        A method that keeps its promise lies on the diagonal. Both axes are in normal scores, which
        spreads out the tail where the reserve is decided.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pypsa_chance as pc
        >>> hours = pd.date_range("2030-01-01", periods=40 * 24, freq="h")
        >>> forecast = pd.DataFrame({"town": 100.0}, hours)
        >>> actual = forecast + np.random.default_rng(0).normal(0, 10, forecast.shape)
        >>> result = pc.backtest(forecast, actual, ["town"], 0.9, start="2030-02-08")
        >>> [line.get_label() for line in result.plot_calibration().lines]
        ['as asked', 'history model, up', 'fixed quantile, up', 'independent normals, up']
        """
        ax = axes.given_or_new(ax, _CALIBRATION_SIZE)
        asked = self._calibration.loc["up"].index.to_numpy()
        edge = min(_EDGE, asked[0] / 2, (1 - asked[-1]) / 2)
        ax.plot(asked, asked, color="black", linewidth=0.8, label="as asked")
        for direction in _column_suffixes(self.direction):
            for method, colour in zip(_CALIBRATED, PALETTE, strict=False):
                reached = self._calibration.loc[direction, method].clip(edge, 1 - edge)
                style, label = _LINE_STYLES[direction], f"{_LABELS[method]}, {direction}"
                ax.plot(asked, reached, style, color=colour, markersize=4, label=label)
        ax.set_xscale("function", functions=(_normal_score, ndtr))
        ax.set_yscale("function", functions=(_normal_score, ndtr))
        ticks = {level: asked_percent(level).removesuffix(" %") for level in asked}
        ax.set_xticks(list(ticks), ticks.values())
        if any(max(line.get_ydata()) >= 1 - edge for line in ax.lines):
            ticks[1 - edge] = f"≥ {100 * (1 - edge):g}"
        ax.set_yticks(list(ticks), ticks.values())
        ax.set(xlabel="Confidence asked (%)", ylabel="Time steps covered (%)")
        ax.grid(alpha=0.3)
        ax.legend(frameon=False)
        return ax

    def plot_series(self, ax: Axes | None = None) -> Axes:
        """Plot the error against the requirement over time, and mark the misses.

        Downward reserve is drawn below zero.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import pypsa_chance as pc
        >>> hours = pd.date_range("2030-01-01", periods=40 * 24, freq="h")
        >>> forecast = pd.DataFrame({"town": 100.0}, hours)
        >>> actual = forecast + np.random.default_rng(0).normal(0, 10, forecast.shape)
        >>> result = pc.backtest(forecast, actual, ["town"], 0.9, start="2030-02-08")
        >>> error, misses = result.plot_series().lines
        >>> len(error.get_xdata())  # two days
        48
        """
        ax = axes.given_or_new(ax, _SERIES_SIZE)
        unit = _unit(self.table).for_plot(self.table.filter(regex="^(error|requirement)"))
        time = self.table.index.tz_localize(None)
        error = self.table["error"].to_numpy() * unit.per_megawatt
        missed = np.zeros(len(time), dtype=bool)
        for direction, suffix in _column_suffixes(self.direction).items():
            required = self.table[f"requirement{suffix}"].to_numpy() * unit.per_megawatt
            ax.fill_between(
                time,
                SIGNS[direction] * required,
                step="mid",
                color=_BAND_COLOURS[direction],
                alpha=0.4,
                linewidth=0,
                label=f"requirement, {direction}",
            )
            missed |= ~self.table[f"covered{suffix}"].to_numpy(dtype=bool, na_value=True)
        ax.plot(time, error, color="0.25", linewidth=0.4, label="error")
        ax.plot(time[missed], error[missed], ".", color=RED, markersize=4, label="miss")
        label_dates(ax)
        ax.set_ylabel(f"Net-load error ({unit.name})")
        ax.margins(x=0)
        return axes.finish(ax, [f"Backtest at {asked_percent(self.confidence)}"])


def backtest_document(backtest: Backtest, *, plots: bool = False) -> Document:
    """What the backtest prints, with its plots if `plots` is set."""
    scored, unit = backtest.table["error"].dropna().index, _unit(backtest.table)
    loads, supply = (listing(names) or "none" for names in backtest._columns)
    document = Document(
        f"Backtest at {asked_percent(backtest.confidence)} from {scored[0]:%Y-%m-%d} to "
        f"{scored[-1]:%Y-%m-%d}"
    )
    document.paragraph(
        f"Loads: {loads}. Supply: {supply}. {count(len(scored), 'time step')} scored, "
        f"{backtest.left_out:,} of the history left out for gaps."
    )
    for direction, scores in backtest.summary.groupby(level="direction", sort=False):
        document.heading(f"{direction.capitalize()}ward reserve in {unit.name}")
        document.table(_cells(scores.droplevel("direction"), unit))
    document.notes([f"The {_LABELS['percent_rule']} holds 3 % of load plus 5 % of supply."])
    if plots:
        caption = "The net-load error against the requirement."
        document.plot(backtest.plot_series, caption, "backtest", _SERIES_SIZE)
        caption = "The coverage reached against the confidence asked."
        document.plot(backtest.plot_calibration, caption, "calibration", _CALIBRATION_SIZE)
    return document


def _cells(scores: pd.DataFrame, unit: Unit) -> dict[str, list[str]]:
    """One direction's rows of the summary, as text."""
    intervals = zip(scores["coverage_low"], scores["coverage_high"], strict=True)
    return {
        "method": [_LABELS[method] for method in scores.index],
        "covered": [percent(share) for share in scores["coverage"]],
        "95 % interval": [percent_interval(low, high, decimals=1) for low, high in intervals],
        **{header: unit.column(scores[key], _DIGITS) for key, header in _POWER_COLUMNS.items()},
    }


def _unit(table: pd.DataFrame) -> Unit:
    return Unit.for_peak(table.filter(regex="^(error|requirement)").abs().max().max())


def _column_suffixes(direction: str) -> dict[str, str]:
    """For each direction that a backtest's table holds, how the names of its columns end."""
    return {"up": "", "down": "_down"} if direction == "both" else {direction: ""}


def _normal_score(share: np.ndarray) -> np.ndarray:
    """The scale of the calibration's axes. Matplotlib also asks it about 0, 1 and beyond."""
    return ndtri(np.clip(share, 1e-9, 1 - 1e-9))

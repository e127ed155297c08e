"""What a backtest found, as tables, text and plots."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pypsa_chance.errors import listing
from pypsa_chance.studies.backtest_scores import OURS, SIGNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    OURS: "history model",
    "fixed_quantile": "fixed quantile",
    "independent_normals": "independent normals",
    "percent_rule": "3 % load + 5 % supply",
}


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """The result of `backtest`. Power is in the unit of the history."""

    table: pd.DataFrame
    """By time: `requirement`, the net-load `error` (positive when power is short; NaN in a gap),
    `covered`, and each baseline's requirement. With both directions, these are upward and the
    downward ones end in `_down`."""
    summary: pd.DataFrame
    """By direction and method: `coverage` with its 95 % interval (`coverage_low`,
    `coverage_high`), `mean_requirement`, `pinball_loss`, `mean_miss` and `largest_miss`."""
    confidence: float
    direction: str
    left_out: int
    """Time steps of the whole history that were dropped for gaps."""
    _columns: tuple[list[str], list[str]]
    _calibration: pd.DataFrame

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), "", self._readable().to_string()])

    def _repr_html_(self) -> str:
        heading = "<br>".join(escape(line) for line in self._heading())
        return f"<div><p>{heading}</p>{self._readable().to_html(border=0)}</div>"

    def plot_calibration(self, ax: Axes | None = None) -> Axes:
        """Plot the coverage reached against the confidence asked. The diagonal is exact."""
        ax = _axes(ax, (6.0, 5.5))
        asked = self._calibration.loc["up"].index.to_numpy()
        edge = min(0.0005, asked[0] / 2, (1 - asked[-1]) / 2)
        ax.plot(asked, asked, color="black", linewidth=0.8, label="as asked")
        for direction, style in zip(self._directions(), ("o-", "s--"), strict=False):
            for colour, method in enumerate((OURS, "fixed_quantile", "independent_normals")):
                reached = self._calibration.loc[direction, method].clip(edge, 1 - edge)
                label = f"{_LABELS[method]}, {direction}"
                ax.plot(asked, reached, style, color=f"C{colour}", markersize=4, label=label)
        # Normal scores spread out the tail, where the reserve is decided.
        scale = (lambda share: ndtri(np.clip(share, 1e-9, 1 - 1e-9)), ndtr)
        ax.set_xscale("function", functions=scale)
        ax.set_yscale("function", functions=scale)
        for axis in ax.xaxis, ax.yaxis:
            axis.set_ticks(asked, [f"{100 * level:g}" for level in asked])
        ax.set(xlabel="Confidence asked (%)", ylabel="Time steps covered (%)")
        ax.grid(alpha=0.3)
        ax.legend(frameon=False)
        return ax

    def plot_series(self, ax: Axes | None = None) -> Axes:
        """Plot the error against the requirement, downward reserve below zero, and the misses."""
        from matplotlib.dates import ConciseDateFormatter

        ax = _axes(ax, (11.0, 4.0))
        time, error = self.table.index.tz_localize(None), self.table["error"].to_numpy()
        missed = np.zeros(len(time), dtype=bool)
        for direction, suffix in zip(self._directions(), ("", "_down"), strict=False):
            held = SIGNS[direction] * self.table[f"requirement{suffix}"].to_numpy()
            colour = "C0" if direction == "up" else "C2"
            label = f"requirement, {direction}"
            ax.fill_between(time, held, step="mid", color=colour, alpha=0.4, lw=0, label=label)
            missed |= ~self.table[f"covered{suffix}"].to_numpy(dtype=bool, na_value=True)
        ax.plot(time, error, color="0.25", linewidth=0.4, label="error")
        ax.plot(time[missed], error[missed], ".", color="C3", markersize=4, label="miss")
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        ax.set_ylabel("Net-load error (MW)")
        ax.margins(x=0)
        ax.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
        return ax

    def _directions(self) -> list[str]:
        return list(SIGNS) if self.direction == "both" else [self.direction]

    def _heading(self) -> list[str]:
        scored = self.table["error"].dropna().index
        loads, supply = (listing(names) or "none" for names in self._columns)
        return [
            f"Backtest at {100 * self.confidence:g} % from {scored[0]:%Y-%m-%d} to "
            f"{scored[-1]:%Y-%m-%d}: {len(scored):,} time steps scored, "
            f"{self.left_out:,} of the history left out for gaps",
            f"Loads: {loads}. Supply: {supply}. Power is in MW.",
        ]

    def _readable(self) -> pd.DataFrame:
        summary = self.summary.rename(index=_LABELS).rename_axis([None, None])
        low, high = summary["coverage_low"], summary["coverage_high"]
        columns = {
            "coverage": summary["coverage"].map("{:.2%}".format),
            "95 % interval": low.map("{:.1%}".format) + " to " + high.map("{:.1%}".format),
            "mean reserve": _same_decimals(summary["mean_requirement"]),
            "pinball loss": _same_decimals(summary["pinball_loss"]),
            "mean miss": _same_decimals(summary["mean_miss"]),
            "largest miss": _same_decimals(summary["largest_miss"]),
        }
        return pd.DataFrame(columns)


def _same_decimals(power: pd.Series) -> pd.Series:
    """Four digits of the largest value, for a microgrid as for a country."""
    decimals = max(0, 3 - int(np.floor(np.log10(power.max())))) if power.max() > 0 else 0
    return power.map(f"{{:,.{decimals}f}}".format)


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]

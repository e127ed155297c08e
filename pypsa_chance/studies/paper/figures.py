"""The paper's Figs. 3 to 10, each drawn from its table alone."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_chance.display.numbers import asked_percent

_COST = "Cost ($ per day)"
_TURBINE_COLOURS = ("#f2c78f", "#e69f00", "#a8560f")
_BATTERY, _CHARGE, _DUMP = "#0072b2", "#56b4e9", "#999999"
# A confidence has the same colour in every figure.
_CONFIDENCE_COLOURS = {0.9: "#0072b2", 0.95: "#009e73", 0.99: "#cc3311", 1.0: "#e69f00"}
_OTHER_CURVE = "#3b4654"
_FORMS = {"indicator": "indicators", "big-m": "big M"}


def cost_by_confidence(table: pd.DataFrame) -> Figure:
    figure, (ax,) = _panels()
    _curve(ax, table.index * 100, table["cost"])
    ax.set(xlabel="Confidence (%)", ylabel=_COST)
    return figure


def schedule(table: pd.DataFrame) -> Figure:
    figure, (power, level) = _panels(2, height=5, sharex=True, height_ratios=(3, 1))
    hours = table.index
    # The turbines' columns lie between the net load and the discharge.
    turbines = table.columns[1 : table.columns.get_loc("discharge_kw")]
    supply = {
        name.removesuffix("_kw"): (table[name], colour)
        for name, colour in zip(turbines, _TURBINE_COLOURS, strict=True)
    }
    _stack(power, hours, supply | {"discharge": (table["discharge_kw"], _BATTERY)})
    taken = {"charge": (-table["charge_kw"], _CHARGE), "dump load": (-table["dump_kw"], _DUMP)}
    _stack(power, hours, taken)
    power.plot(hours, table["net_load_kw"], "k.-", linewidth=1, label="expected net load")
    power.axhline(0, color="black", linewidth=0.6)
    power.set(ylabel="Power (kW)")
    # A level belongs to the end of its hour, and the day begins at the level at which it ends.
    edges = np.append(hours - 0.5, hours[-1] + 0.5)
    level.plot(edges, np.append(table["level_kwh"].iloc[-1], table["level_kwh"]), color=_BATTERY)
    level.set(xlabel="Hour", ylabel="Battery (kWh)", xticks=hours[::2])
    level.set_ylim(0, 1.1 * table["level_kwh"].max())
    return _with_legend(figure, power)


def total_reserve(table: pd.DataFrame) -> Figure:
    figure, (ax,) = _panels()
    for confidence, hours in _by_confidence(table):
        _curve(ax, hours.index, hours["requirement_kw"], confidence)
        ax.set(xticks=hours.index[::2])
    ax.set(xlabel="Hour", ylabel="Reserve (kW)", ylim=(0, None))
    return _with_legend(figure, ax, "Confidence")


def reserve_split(table: pd.DataFrame) -> Figure:
    groups = _by_confidence(table)
    figure, axes = _panels(len(groups), height=0.8 + 1.5 * len(groups), sharex=True, sharey=True)
    for ax, (confidence, hours) in zip(axes, groups, strict=True):
        layers = {
            "battery": (hours["battery_reserve_kw"], _BATTERY),
            "turbines": (hours["turbine_reserve_kw"], _TURBINE_COLOURS[1]),
        }
        _stack(ax, hours.index, layers)
        ax.plot(hours.index, hours["requirement_kw"], "k_", markersize=11, label="requirement")
        ax.set(ylabel="Reserve (kW)", xticks=hours.index[::2])
        ax.set_title(f"Confidence {asked_percent(confidence)}", loc="left", fontsize="medium")
    axes[-1].set(xlabel="Hour")
    return _with_legend(figure, axes[0])


def cost_by_battery(table: pd.DataFrame, what: str) -> Figure:
    figure, (ax,) = _panels()
    for confidence, points in _by_confidence(table):
        _curve(ax, points.index * 100, points["cost"], confidence)
    ax.set(xlabel=f"Battery {what} (% of the given one)", ylabel=_COST)
    return _with_legend(figure, ax, "Confidence")


def cost_and_time_by_step(table: pd.DataFrame) -> Figure:
    figure, axes = _panels(3, height=7, sharex=True)
    cases = [(form, *case) for form in _FORMS for case in _by_confidence(table.loc[form])]
    for form, confidence, points in cases:
        curves = (
            points["cost"] - points["cost"].iloc[0],
            100 * (confidence - points["worst_coverage"]),
            points["solver_seconds"],
        )
        for ax, values in zip(axes, curves, strict=True):
            label = f"{asked_percent(confidence)}, {_FORMS[form]}"
            if form == "big-m":  # Hollow markers leave the indicators' equal costs visible.
                ax.plot(values, "ko--", fillstyle="none", linewidth=0.8, label=label)
            else:
                _curve(ax, points.index, values, confidence, label)
    axes[0].set(ylabel="Cost less that at\nthe finest step ($)")
    axes[1].set(ylabel="Coverage missing in\nthe worst hour (points)")
    axes[2].set(xlabel="Step (kW)", ylabel="CPU time\nin HiGHS (s)", ylim=(0, None))
    return _with_legend(figure, axes[0])


def _by_confidence(table: pd.DataFrame) -> list[tuple[float, pd.DataFrame]]:
    return [(level, rows.droplevel("confidence")) for level, rows in table.groupby("confidence")]


def _panels(count: int = 1, height: float = 3.6, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7.5, height), layout="constrained")
    axes = figure.subplots(count, squeeze=False, **options)[:, 0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e4e7eb")
        ax.set_axisbelow(True)
    return figure, axes


def _curve(
    ax: Axes, x: pd.Index, y: pd.Series, confidence: float | None = None, label: str = ""
) -> None:
    """Draw a line, with a cross above the plot for each point that has no schedule."""
    colour = _OTHER_CURVE
    if confidence is not None:
        colour = _CONFIDENCE_COLOURS.get(confidence, _OTHER_CURVE)
        label = label or asked_percent(confidence)
    ax.plot(x, y, ".-", color=colour, label=label)
    if (infeasible := y.isna().to_numpy()).any():
        # Each curve gets its own row of crosses. Their height is a share of the plot's.
        earlier_rows = sum(line.get_marker() == "x" for line in ax.lines)
        ax.plot(
            x[infeasible],
            np.full(infeasible.sum(), 1.02 + 0.035 * earlier_rows),
            "x",
            color=colour,
            transform=ax.get_xaxis_transform(),
            clip_on=False,
            label=f"{label}: infeasible" if label else "infeasible",
        )


def _stack(ax: Axes, hours: pd.Index, layers: dict[str, tuple[pd.Series, str]]) -> None:
    """Stack bars. `layers` gives each label its values and its colour."""
    base = np.zeros(len(hours))
    for label, (values, colour) in layers.items():
        ax.bar(hours, values, bottom=base, color=colour, label=label)
        base = base + values.to_numpy()
    ax.use_sticky_edges = False  # Otherwise the top bar could touch the frame.


def _with_legend(figure: Figure, ax: Axes, title: str | None = None) -> Figure:
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, title=title, loc="outside right upper", frameon=False)
    return figure

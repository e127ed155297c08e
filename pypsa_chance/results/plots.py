"""The report's four plots. Matplotlib is imported when the first is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution import ErrorDistribution, error_distribution
from pypsa_chance.results.stacks import Stack
from pypsa_chance.results.units import asked_percent, label, number, percent
from pypsa_chance.results.view import Part, View
from pypsa_chance.sizing.reach import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (9.0, 4.0)
_BLUE, _RED, _GREEN = "#4e79a7", "#d1403f", "#3d8b37"
_COLOURS = (
    *(_BLUE, "#f28e2b", "#59a14f", "#edc948", "#b07aa1", "#76b7b2", "#9c755f"),
    *("#ff9da7", "#a0cbe8", "#8cd17d", "#d37295", "#bab0ac", "#79706e"),
)
Entries = list[tuple[Any, str]]  # what the legend shows


def schedule(part: Part, ax: Axes | None) -> Axes:
    view, ax = part.view, _axes(ax)
    edges = _time_axis(ax, view.snapshots)
    layers = _layers(ax, edges, view.dispatch[part.zone], part)
    load = _steps(ax, edges, part.pick(view.load) * view.unit.per_megawatt)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.set_ylabel(f"Power ({view.unit.name})")
    return _finish(ax, ["Schedule", *part.qualifiers(product=False)], [(load, "load"), *layers])


def reserve(part: Part, ax: Axes | None) -> Axes:
    view, outcome, ax = part.view, part.outcome, _axes(ax)
    edges, scale = _time_axis(ax, view.snapshots), view.unit.per_megawatt
    entries = _layers(ax, edges, view.reserve[part.product][part.zone], part)
    needed, short = part.pick(outcome.requirement) * scale, part.pick(outcome.shortfall) * scale
    if short.any():
        gap = _band(ax, edges, needed - short, needed, _RED, hatch="//", edgecolor="white")
        entries.insert(0, (gap, "shortfall"))
    if needed.any():
        name = "least in any schedule" if outcome.product.criteria else "requirement"
        entries.insert(0, (_steps(ax, edges, needed), name))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"Reserve ({view.unit.name})")
    heading = describe(outcome.product)
    return _finish(ax, [heading[0].upper() + heading[1:], *part.qualifiers(product=False)], entries)


def distribution(part: Part, snapshot: Any, ax: Axes | None) -> Axes:
    position, error = _one_error(part, snapshot)
    view, outcome, ax = part.view, part.outcome, _axes(ax)
    unit, scale = view.unit, view.unit.per_megawatt
    held, miss = part.pick(outcome.held)[position], part.pick(outcome.miss)[position]
    x, mass = error.density(0)
    half = (x[1] - x[0] if len(x) > 1 else 0.01 * max(abs(x[0]), held, 1 / scale)) / 2
    edges = np.append(x - half, x[-1] + half)
    height = 100 * mass / (np.diff(edges) * scale)
    entries = []
    for shown, colour, name in (
        (np.minimum(edges, held), "#a0cbe8", f"covered: {percent(1 - miss)}"),
        (np.maximum(edges, held), _RED, "not covered"),
    ):
        entries.append((_band(ax, shown * scale, 0 * height, height, colour), name))
    entries.append((ax.axvline(held * scale, color=_GREEN), f"held: {unit.power(held)}"))
    if (asked := part.pick(view.asked[part.product])[position]) > 1e-9:
        quantile = float(error.quantile(asked)[0])
        line = ax.axvline(quantile * scale, color="black", linestyle=(0, (3, 3)))
        entries.append((line, f"{asked_percent(asked)} quantile: {unit.power(quantile)}"))
    way = "above" if outcome.product.direction == "up" else "below"
    ax.set(xlabel=f"Net load {way} the schedule ({unit.name})", ylim=(0, None))
    ax.set_ylabel(f"Probability (% per {unit.name})")
    return _finish(ax, [f"Error at {view.moment(position)}", *part.qualifiers()], entries)


def demand_curve(part: Part, snapshot: Any, ax: Axes | None) -> Axes:
    view, outcome = part.view, part.outcome
    if not (value := outcome.product.value_of_lost_load):
        raise ChanceError(
            f"The {describe(outcome.product)} has no demand curve. Solve with "
            "ChanceReserves(value_of_lost_load=...)."
        )
    position, error = _one_error(part, snapshot)
    ax, unit, scale = _axes(ax), view.unit, view.unit.per_megawatt
    held, price = part.pick(outcome.held)[position], part.pick(outcome.price)[position]
    end = max(float(error.quantile(1 - 1e-4)[0]), 1.15 * held) or 1 / scale
    x = np.linspace(0, end, 400)
    worth = value * error.survival(x[None])[0] / scale
    (curve,) = ax.plot(x * scale, worth, color=_BLUE)
    entries = [
        (curve, "value of lost load\n\N{MULTIPLICATION SIGN} probability of a call"),
        (ax.axvline(held * scale, color=_GREEN), f"held: {unit.power(held)}"),
    ]
    if np.isfinite(price):
        line = ax.axhline(price / scale, color="black", linestyle=(0, (3, 3)), linewidth=1)
        entries.append((line, f"price: {number(price / scale)}"))
    if 0 < price / scale < worth[0] / 20:  # or the crossing would vanish in the axis
        ax.set_yscale("log")
        ax.set_ylim(price / scale / 30, worth[0] * 2)
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlabel=f"Reserve ({unit.name})", xlim=(0, end * scale))
    ax.set_ylabel(f"Value per {unit.name} and hour")
    heading = f"Demand for reserve at {view.moment(position)}"
    return _finish(ax, [heading, *part.qualifiers()], entries)


def priced_product(view: View) -> str | None:
    """The first product that has a demand curve."""
    return next((o.product.key for o in view.outcomes if o.product.value_of_lost_load), None)


def _one_error(part: Part, snapshot: Any) -> tuple[int, ErrorDistribution]:
    if not part.outcome.sources:
        raise ChanceError("No uncertainty is declared, so there is no distribution to plot.")
    position = part.position(snapshot)
    row = part.rows.start + position
    return position, error_distribution(part.outcome.sources[part.zone].take(slice(row, row + 1)))


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=SIZE, layout="constrained")[1]


def _time_axis(ax: Axes, snapshots: pd.Index) -> np.ndarray:
    """Label the axis, and return where each snapshot starts and the last one ends."""
    from matplotlib import dates, ticker

    is_ordered = snapshots.nlevels == 1 and snapshots.is_monotonic_increasing
    if is_ordered and isinstance(snapshots, pd.DatetimeIndex) and len(snapshots) > 1:
        starts = dates.date2num(snapshots.to_numpy(dtype="datetime64[us]"))
        gaps = np.diff(starts)
        if gaps.max() <= 30 * np.median(gaps):  # typical days would be slivers
            locator = dates.AutoDateLocator(tz=snapshots.tz)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=snapshots.tz))
            # Short of the end, whose tick would give the axis the date of the day after.
            ax.set_xlim(starts[0], starts[-1] + 0.999 * gaps[-1])
            return np.append(starts, starts[-1] + gaps[-1])

    def tick(x: float, _: int) -> str:
        text = label(snapshots[int(x)]) if 0 <= x < len(snapshots) and x == int(x) else ""
        return text.replace("$", r"\$").replace(" ", "\n").replace(",\n", "\n")

    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, steps=[1, 2, 3, 6, 10]))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(tick))
    ax.set(xlabel="Snapshot", xlim=(0, len(snapshots)))
    return np.arange(len(snapshots) + 1.0)


def _layers(ax: Axes, edges: np.ndarray, stack: Stack, part: Part) -> Entries:
    """Stack the layers away from zero. One that is in the schedule keeps its colour there."""
    scheduled = part.view.dispatch[part.zone].labels
    colours = {name: _COLOURS[i] for i, name in enumerate(scheduled) if name in stack.labels}
    unused_first = [*_COLOURS[len(scheduled) :], *_COLOURS[: len(scheduled)]]
    spare = (colour for colour in unused_first if colour not in colours.values())
    ends, entries = np.zeros((2, len(edges) - 1)), []
    for i, name in enumerate(stack.labels):
        colour = colours.get(name) or next(spare)
        bands = []
        for end, side in zip(ends, (stack.above, stack.below), strict=True):
            if (power := side[part.rows, i] * part.view.unit.per_megawatt).any():
                bands.append(_band(ax, edges, end, end + power, colour))
                end += power
        entries += [(band, name) for band in bands[:1]]
    return entries[::-1]


def _band(
    ax: Axes, edges: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, **style: Any
) -> Any:
    low, high = (np.append(values, values[-1]) for values in (low, high))
    return ax.fill_between(edges, low, high, step="post", facecolor=colour, linewidth=0, **style)


def _steps(ax: Axes, edges: np.ndarray, values: np.ndarray) -> Any:
    width = 1.5 if len(values) <= 400 else 0.3
    return ax.step(edges, np.append(values, values[-1]), where="post", color="black", lw=width)[0]


def _finish(ax: Axes, heading: list[str], entries: Entries) -> Axes:
    ax.set_title(", ".join(heading), loc="left", parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    if entries:
        # Matplotlib hides labels that start with "_" and reads "$" as mathematics.
        handles = [handle for handle, _ in entries]
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
        legend = ax.legend(handles, ["name"] * len(entries), frameon=False, **place)
        for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
            shown = name if len(name) <= 45 else f"{name[:22]}..{name[-21:]}"
            text.set(text=shown, parse_math=False, usetex=False)
    return ax

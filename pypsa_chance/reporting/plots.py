"""The report's four plots. Matplotlib is imported when the first is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_chance.assessment.outcome import with_tolerance
from pypsa_chance.display.numbers import asked_percent, number, percent
from pypsa_chance.display.timeline import Timeline
from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.total import ErrorDistribution, error_distribution
from pypsa_chance.reporting.report_data import ReportData, Selection
from pypsa_chance.reporting.stacks import Stack
from pypsa_chance.sizing.upper_bound import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (9.0, 4.0)
_BLUE, _RED, _GREEN = "#4e79a7", "#d1403f", "#3d8b37"
_COLOURS = (
    *(_BLUE, "#f28e2b", "#59a14f", "#edc948", "#b07aa1", "#76b7b2", "#9c755f"),
    *("#ff9da7", "#a0cbe8", "#8cd17d", "#d37295", "#bab0ac", "#79706e"),
)
Entries = list[tuple[Any, str]]  # what the legend shows


def schedule(part: Selection, snapshots: Any, ax: Axes | None) -> Axes:
    view, positions = part.view, part.view.positions(snapshots)
    ax = _axes(ax)
    time = Timeline(ax, view.snapshots, positions)
    layers = _layers(ax, time, view.dispatch[part.zone], part)
    load = time.line(time.means(part.pick(view.load)) * view.unit.per_megawatt)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.set_ylabel(f"Power ({view.unit.name})")
    heading = ["Schedule", *part.qualifiers(product=False), *time.remarks]
    return _finish(ax, heading, [(load, "load"), *layers])


def reserve(part: Selection, snapshots: Any, ax: Axes | None) -> Axes:
    view, outcome, positions = part.view, part.outcome, part.view.positions(snapshots)
    ax = _axes(ax)
    time = Timeline(ax, view.snapshots, positions)
    entries = _layers(ax, time, view.reserve[part.product][part.zone], part)
    needed, short = (
        time.means(part.pick(values)) * view.unit.per_megawatt
        for values in (outcome.requirement, outcome.shortfall)
    )
    if short.any():
        gap = _band(ax, time.edges, needed - short, needed, _RED, hatch="//", edgecolor="white")
        entries.insert(0, (gap, "shortfall"))
    if needed.any():
        name = "least in any schedule" if outcome.product.criteria else "requirement"
        entries.insert(0, (time.line(needed), name))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"Reserve ({view.unit.name})")
    heading = [describe(outcome.product).capitalize(), *part.qualifiers(product=False)]
    return _finish(ax, [*heading, *time.remarks], entries)


def distribution(part: Selection, snapshot: Any, ax: Axes | None) -> Axes:
    position, error = _one_error(part, snapshot)
    view, outcome, ax = part.view, part.outcome, _axes(ax)
    unit, scale = view.unit, view.unit.per_megawatt
    held, miss = part.pick(outcome.held)[position], part.pick(outcome.miss)[position]
    edges = _bins(error, float(with_tolerance(held)))
    height = -100 * np.diff(error.survival(edges[None])[0]) / (np.diff(edges) * scale)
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


def demand_curve(part: Selection, snapshot: Any, ax: Axes | None) -> Axes:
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


def priced_product(view: ReportData) -> str | None:
    """The first product that has a demand curve."""
    return next((o.product.key for o in view.outcomes if o.product.value_of_lost_load), None)


def _one_error(part: Selection, snapshot: Any) -> tuple[int, ErrorDistribution]:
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


def _bins(error: ErrorDistribution, cut: float) -> np.ndarray:
    """Even edges with one at `cut`, so that a point mass there lies on the side that it counts."""
    low, high = error.quantile(np.array([[1e-4, 1 - 2e-5]]))[0]
    width = (high - low) / 200 or max(abs(high), abs(cut), 1e-3) / 100
    return cut + width * np.arange((low - cut) // width - 1, (high - cut) // width + 2)


def _layers(ax: Axes, time: Timeline, stack: Stack, part: Selection) -> Entries:
    """Stack the layers away from zero. One that is in the schedule keeps its colour there."""
    scheduled = part.view.dispatch[part.zone].labels
    colours = {name: _COLOURS[i] for i, name in enumerate(scheduled) if name in stack.labels}
    unused_first = [*_COLOURS[len(scheduled) :], *_COLOURS[: len(scheduled)]]
    spare = (colour for colour in unused_first if colour not in colours.values())
    ends, entries = np.zeros((2, len(time.edges) - 1)), []
    for i, name in enumerate(stack.labels):
        colour = colours.get(name) or next(spare)
        bands = []
        for end, side in zip(ends, (stack.above, stack.below), strict=True):
            if (power := time.means(side[part.rows, i]) * part.view.unit.per_megawatt).any():
                bands.append(_band(ax, time.edges, end, end + power, colour))
                end += power
        entries += [(band, name) for band in bands[:1]]
    return entries[::-1]


def _band(
    ax: Axes, edges: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, **style: Any
) -> Any:
    low, high = (np.append(values, values[-1]) for values in (low, high))
    return ax.fill_between(edges, low, high, step="post", facecolor=colour, linewidth=0, **style)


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

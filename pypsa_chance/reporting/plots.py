"""The report's plots over time and of the error. Matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_chance.assessment.outcome import with_tolerance
from pypsa_chance.display import axes
from pypsa_chance.display.axes import LegendEntry
from pypsa_chance.display.colours import BLUE, GREEN, LIGHT_BLUE, RED
from pypsa_chance.display.numbers import Unit, asked_percent, number, percent
from pypsa_chance.display.timeline import Timeline
from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.total import ErrorDistribution, error_distribution
from pypsa_chance.reporting import layers
from pypsa_chance.reporting.report_data import ReportData, Selection, Snapshots
from pypsa_chance.reporting.stacks import Stack

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_DASHED = (0, (3, 3))
# The distribution is drawn between these quantiles. It reaches further into the upper tail,
# where the reserve is decided.
_SHOWN_QUANTILES = (1e-4, 1 - 2e-5)
_BINS = 200
_DEMAND_CURVE_END = 1 - 1e-4  # a quantile of the error
_DEMAND_CURVE_POINTS = 400
_LOG_SCALE_RATIO = 20  # a price this far below the curve's top would vanish on a linear axis


def schedule(
    selection: Selection, snapshots: Snapshots | None = None, ax: Axes | None = None
) -> Axes:
    data = selection.data
    positions = data.positions(snapshots)
    ax = axes.given_or_new(ax)
    timeline = Timeline(ax, data.snapshots, positions)
    stack = data.dispatch[selection.zone]
    unit = data.unit.for_plot(stack.above.sum(axis=1))
    entries = _draw_stack(ax, timeline, stack, selection, unit)
    load = timeline.line(timeline.means(selection.pick(data.load)) * unit.per_megawatt)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.set_ylabel(f"Power ({unit.name})")
    title = ["Schedule", *selection.qualifiers(product=False), *timeline.remarks]
    return axes.finish(ax, title, [(load, layers.LOAD), *entries])


def reserve(
    selection: Selection, snapshots: Snapshots | None = None, ax: Axes | None = None
) -> Axes:
    data, outcome = selection.data, selection.outcome
    positions = data.positions(snapshots)
    ax = axes.given_or_new(ax)
    timeline = Timeline(ax, data.snapshots, positions)
    stack = data.reserve[selection.product][selection.zone]
    unit = data.unit.for_plot(selection.pick(outcome.held), selection.pick(outcome.requirement))
    entries = _draw_stack(ax, timeline, stack, selection, unit)
    required = timeline.means(selection.pick(outcome.requirement)) * unit.per_megawatt
    short = timeline.means(selection.pick(outcome.shortfall)) * unit.per_megawatt
    left_out = _sampled_part(selection)
    if short.any():
        # Lines or draining can leave reserve missing while the zone holds its requirement.
        held = timeline.means(selection.pick(outcome.held)) * unit.per_megawatt
        top = held + short if outcome.product.is_sampled else required
        gap = _band(ax, timeline.edges, top - short, top, RED, hatch="//", edgecolor="white")
        entries.insert(0, (gap, layers.SHORTFALL))
    if required.any():
        # Under a criterion over the horizon, the line is only what each snapshot needs by itself.
        name = layers.LEAST_REQUIREMENT if outcome.product.criteria else layers.REQUIREMENT
        name = f"{name} without {left_out}" if left_out else name
        entries.insert(0, (timeline.line(required), name))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"Reserve ({unit.name})")
    # `str.capitalize` would also lower the case of the product's name.
    subject = outcome.product.description
    subject = subject[0].upper() + subject[1:]
    title = [subject, *selection.qualifiers(product=False), *timeline.remarks]
    return axes.finish(ax, title, entries)


def _sampled_part(selection: Selection) -> str:
    """What the confidence allows for, and the zone's error by itself does not."""
    outcome = selection.outcome
    parts = {"lines": outcome.is_sampled[selection.zone], "draining": outcome.drained is not None}
    return " and ".join(name for name, is_counted in parts.items() if is_counted)


def distribution(
    selection: Selection, snapshot: Hashable | None = None, ax: Axes | None = None
) -> Axes:
    data, outcome = selection.data, selection.outcome
    position, error = _error_at(selection, snapshot)
    # The areas are those of the zone's whole error, which knows nothing of lines.
    plate = outcome.on_copper_plate or outcome
    held, miss = selection.pick(plate.held)[position], selection.pick(plate.miss)[position]
    share = percent(1 - miss)
    if left_out := _sampled_part(selection):
        reached = percent(1 - selection.pick(outcome.miss)[position])
        how = "over lines" if left_out == "lines" else f"with {left_out}"
        share += f" without {left_out}\n{reached} {how}"
    edges = _bin_edges(error, float(with_tolerance(held)))
    unit = data.unit.for_plot(edges, held)
    scale = unit.per_megawatt
    probability = -np.diff(error.survival(edges[None])[0])
    density = 100 * probability / (np.diff(edges) * scale)

    ax = axes.given_or_new(ax)
    floor = np.zeros_like(density)
    # Clipping the edges at what is held leaves the bins on the other side without width.
    covered = _band(ax, np.minimum(edges, held) * scale, floor, density, LIGHT_BLUE)
    missed = _band(ax, np.maximum(edges, held) * scale, floor, density, RED)
    entries = [
        (covered, f"covered: {share}"),
        (missed, "not covered"),
        (ax.axvline(held * scale, color=GREEN), f"held: {unit.power(held)}"),
    ]
    asked = selection.pick(data.asked[selection.product])[position]
    if not np.isnan(asked):
        quantile = float(error.quantile(asked)[0])
        line = ax.axvline(quantile * scale, color="black", linestyle=_DASHED)
        entries.append((line, f"{asked_percent(asked)} quantile: {unit.power(quantile)}"))
    side = "above" if outcome.product.direction == "up" else "below"
    ax.set(xlabel=f"Net load {side} the schedule ({unit.name})", ylim=(0, None))
    ax.set_ylabel(f"Probability (% per {unit.name})")
    title = [f"Error at {data.snapshot_name(position)}", *selection.qualifiers()]
    return axes.finish(ax, title, entries)


def demand_curve(
    selection: Selection, snapshot: Hashable | None = None, ax: Axes | None = None
) -> Axes:
    data, outcome = selection.data, selection.outcome
    value_of_lost_load = outcome.product.value_of_lost_load
    if not value_of_lost_load:
        raise ChanceError(
            f"The {outcome.product.description} has no demand curve. Solve with "
            "ChanceReserves(value_of_lost_load=...)."
        )
    position, error = _error_at(selection, snapshot)
    held = selection.pick(outcome.held)[position]
    # Prices are never per GW.
    priced = data.unit.per_megawatt
    price = selection.pick(outcome.price)[position] / priced
    # The axis runs a little past what is held. With no error and no reserve, it is one unit long.
    end = max(float(error.quantile(_DEMAND_CURVE_END)[0]), 1.15 * held) or 1 / priced
    unit = data.unit.for_plot(end)
    scale = unit.per_megawatt
    megawatts = np.linspace(0, end, _DEMAND_CURVE_POINTS)
    worth = value_of_lost_load * error.survival(megawatts[None])[0] / priced

    ax = axes.given_or_new(ax)
    (curve,) = ax.plot(megawatts * scale, worth, color=BLUE)
    entries = [
        (curve, "value of lost load\n\N{MULTIPLICATION SIGN} probability of a call"),
        (ax.axvline(held * scale, color=GREEN), f"held: {unit.power(held)}"),
    ]
    if np.isfinite(price):
        line = ax.axhline(price, color="black", linestyle=_DASHED, linewidth=1)
        entries.append((line, f"price: {number(price)}"))
    if 0 < price < worth[0] / _LOG_SCALE_RATIO:
        ax.set_yscale("log")
        ax.set_ylim(price / 30, worth[0] * 2)
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlabel=f"Reserve ({unit.name})", xlim=(0, end * scale))
    ax.set_ylabel(f"Value per {data.unit.name} and hour")
    title = [f"Demand for reserve at {data.snapshot_name(position)}", *selection.qualifiers()]
    return axes.finish(ax, title, entries)


def priced_product(data: ReportData) -> str | None:
    """The key of the first product that has a demand curve."""
    return next((o.product.key for o in data.outcomes if o.product.value_of_lost_load), None)


def _error_at(selection: Selection, snapshot: Hashable | None) -> tuple[int, ErrorDistribution]:
    """The snapshot's position, and the distribution of its net-load error."""
    if not selection.outcome.sources:
        raise ChanceError("No uncertainty is declared, so there is no distribution to plot.")
    position = selection.position(snapshot)
    row = selection.rows.start + position
    sources = selection.outcome.sources[selection.zone]
    return position, error_distribution(sources.take(slice(row, row + 1)))


def _bin_edges(error: ErrorDistribution, held: float) -> np.ndarray:
    """Evenly spaced edges, one of them at `held`.

    A point mass at exactly that value is then drawn as covered, which is how it is counted.
    """
    low, high = error.quantile(np.array([_SHOWN_QUANTILES]))[0]
    width = (high - low) / _BINS
    if width == 0:  # The error is certain, and is drawn as one narrow bin.
        width = max(abs(high), abs(held), 1e-3) / 100
    first, last = (low - held) // width, (high - held) // width
    return held + width * np.arange(first - 1, last + 2)


def _draw_stack(
    ax: Axes, timeline: Timeline, stack: Stack, selection: Selection, unit: Unit
) -> list[LegendEntry]:
    """Stack the layers away from zero, and return their legend entries from the top down."""
    data = selection.data
    labels = layers.layer_labels(stack.layers, data.colours.keys(), data.carriers)
    top, bottom = np.zeros((2, len(timeline.edges) - 1))
    entries = []
    for position, layer in enumerate(stack.layers):
        bands = []
        for base, side in (top, stack.above), (bottom, stack.below):
            power = timeline.means(side[selection.rows, position]) * unit.per_megawatt
            if power.any():
                bands.append(_band(ax, timeline.edges, base, base + power, data.colours[layer]))
                base += power
        if bands:
            entries.append((bands[0], labels[layer]))
    return entries[::-1]


def _band(
    ax: Axes, edges: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, **style: Any
) -> Artist:
    """Fill between two step functions, which have one value for each pair of `edges`."""
    low, high = np.append(low, low[-1]), np.append(high, high[-1])
    return ax.fill_between(edges, low, high, step="post", facecolor=colour, linewidth=0, **style)

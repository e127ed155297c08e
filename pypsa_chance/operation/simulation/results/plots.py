"""The plots of a simulation, and of several side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pypsa_chance.display import axes
from pypsa_chance.display.colours import GREY, LIGHT_BLUE, PALETTE, RED
from pypsa_chance.display.names import visible
from pypsa_chance.display.numbers import Unit
from pypsa_chance.display.timeline import Timeline
from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import NetworkArrays, Snapshots
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.operation.simulation.results.as_run import LAST_RESORTS
from pypsa_chance.operation.windows.windows import ENERGY_ATTRIBUTE
from pypsa_chance.reporting import layers
from pypsa_chance.reporting.stacks import MOST_LAYERS, carrier_layer, dispatch_stacks, zone_loads

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pypsa_chance.operation.simulation.results.result import Simulation

_LAST_RESORT_COLOURS = {LAST_RESORTS["unserved"][0]: RED, LAST_RESORTS["surplus"][0]: "0.35"}


def dispatch(run: Simulation, snapshots: Snapshots | None, ax: Axes | None) -> Axes:
    arrays = NetworkArrays(run.network)
    ax, timeline = _timeline(run, snapshots, ax)
    # All zones are drawn as one.
    is_shown = run._is_electric
    zones = Zones(
        pd.Index(["all"]), is_shown.astype(int) - 1, is_shown.index[:1], is_shown, is_shown
    )
    load = zone_loads(arrays, zones)
    (stack,) = dispatch_stacks(arrays, zones, load)
    carriers = layers.Carriers.of(arrays)
    colours = _colours(arrays, stack.layers, carriers)
    labels = layers.layer_labels(stack.layers, stack.layers, carriers)
    unit = run._unit.for_plot(stack.above.sum(axis=1))
    top, bottom = np.zeros((2, len(timeline.edges) - 1))
    entries = []
    for position, layer in enumerate(stack.layers):
        bands = []
        for base, side in (top, stack.above), (bottom, stack.below):
            power = timeline.means(side[:, position]) * unit.per_megawatt
            if power.any():
                bands.append(_band(ax, timeline, base, base + power, colours[layer]))
                base += power
        entries += [(band, labels[layer]) for band in bands[:1]]
    line = timeline.line(timeline.means(load[:, 0]) * unit.per_megawatt)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.set_ylabel(f"Power ({unit.name})")
    return axes.finish(ax, ["What ran", *timeline.remarks], [(line, layers.LOAD), *entries[::-1]])


def reserve(run: Simulation, snapshots: Snapshots | None, ax: Axes | None) -> Axes:
    ax, timeline = _timeline(run, snapshots, ax)
    unit = run._unit.for_plot(run.table.filter(["held", "held_down", "error"]))
    table = run.table * unit.per_megawatt
    nothing = np.zeros(len(table))
    up, down = (np.asarray(table.get(column, nothing)) for column in ("held", "held_down"))
    if up.any() or down.any():
        _band(ax, timeline, -timeline.means(down), timeline.means(up), LIGHT_BLUE, label="held")
    # Means would hide the very errors that matter, so each step shows its range.
    positions = NetworkArrays(run.network, snapshots).positions
    size = int(np.ceil(len(positions) / (len(timeline.edges) - 1)))
    steps = table.iloc[positions].groupby(np.arange(len(positions)) // size)
    highest, is_short = steps["error"].max().to_numpy(), steps["unserved"].max().to_numpy() > 0
    name = "error" if size == 1 else "largest error"
    heights = np.append(highest, highest[-1])
    ax.step(timeline.edges, heights, where="post", color="0.25", linewidth=0.8, label=name)
    if is_short.any():
        middle = timeline.edges[:-1] + np.diff(timeline.edges) / 2
        ax.plot(middle[is_short], highest[is_short], "o", color=RED, ms=4, label="load shed")
    ax.set_ylabel(f"Power ({unit.name})")
    return axes.finish(ax, ["Planned reserve and real error", *timeline.remarks])


def storage(run: Simulation, snapshots: Snapshots | None, ax: Axes | None) -> Axes:
    if not has_storage(run):
        raise ChanceError("The network has no StorageUnit or Store to plot.")
    ax, timeline = _timeline(run, snapshots, ax)
    arrays = NetworkArrays(run.network)
    by_name: list[tuple[str, np.ndarray]] = []
    for component, attribute in ENERGY_ATTRIBUTE.items():
        names = arrays.in_service(component)
        by_name += zip(names, arrays.result(component, attribute, names).T, strict=True)
    by_name.sort(key=lambda pair: -np.ptp(pair[1]))
    unit = run._unit.for_plot(*(level for _, level in by_name[:8]))
    entries = []
    for (name, level), colour in zip(by_name, PALETTE[:8], strict=False):
        means = timeline.means(level) * unit.per_megawatt
        (line,) = ax.plot(timeline.edges[1:], means, color=colour, linewidth=1.2)
        entries.append((line, visible(name)))
    ax.set_ylabel(f"Stored energy ({unit.name}h)")
    ax.update_datalim([(0, 0)], updatex=False)  # so that a store looks empty only if it is
    ax.autoscale_view()
    shown = [f"the {len(entries)} that move most"] if len(by_name) > len(entries) else []
    return axes.finish(ax, ["Storage levels", *shown, *timeline.remarks], entries)


def has_storage(run: Simulation) -> bool:
    return any(len(NetworkArrays(run.network).in_service(kind)) for kind in ENERGY_ATTRIBUTE)


def trade_off(summary: pd.DataFrame, unit: Unit, ax: Axes | None) -> Axes:
    """Each rule's cost, without the lost load, against the energy that it left unserved."""
    ax = axes.given_or_new(ax)
    entries = []
    for number, (name, row) in enumerate(summary.iterrows()):
        colour = PALETTE[number] if number < len(PALETTE) else GREY
        unserved, cost = row["unserved_energy"], row["cost"] - row["lost_load_cost"]
        marker = "osD^v"[number % 5]
        (point,) = ax.plot(unserved * unit.per_megawatt, cost, marker, color=colour, ms=8)
        point.set_clip_on(False)
        entries.append((point, visible(str(name))))
    ax.set_xlabel(f"Unserved energy ({unit.name}h)")
    ax.set_ylabel("Cost without lost load")
    ax.set_xlim(left=0)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.grid(alpha=0.3)
    return axes.finish(ax, ["Cost against reliability"], entries)


def _colours(
    arrays: NetworkArrays, shown: tuple[layers.Layer, ...], carriers: layers.Carriers
) -> dict[layers.Layer, str]:
    """Neither an idle plant nor a last resort shifts them, so the runs of a comparison agree."""
    own = {layer for layer in shown if layer.carrier not in _LAST_RESORT_COLOURS}
    plants = {
        layers.Layer("asset", name, component, carrier)
        for component in ("Generator", "StorageUnit")
        for name, carrier in arrays.labels(component, "carrier").items()
        if carrier not in _LAST_RESORT_COLOURS
    }
    if not any(layer.kind == "asset" for layer in own):
        plants = set(map(carrier_layer, plants))
    if len(plants) <= MOST_LAYERS:
        own |= plants
    colours = layers.layer_colours([[own]], carriers)
    return {layer: _LAST_RESORT_COLOURS.get(layer.carrier) or colours[layer] for layer in shown}


def _timeline(
    run: Simulation, snapshots: Snapshots | None, ax: Axes | None
) -> tuple[Axes, Timeline]:
    positions = NetworkArrays(run.network, snapshots).positions
    ax = axes.given_or_new(ax)
    return ax, Timeline(ax, run.table.index, positions)


def _band(
    ax: Axes, timeline: Timeline, low: np.ndarray, high: np.ndarray, colour: str, **style: Any
) -> Any:
    low, high = np.append(low, low[-1]), np.append(high, high[-1])
    return ax.fill_between(timeline.edges, low, high, step="post", facecolor=colour, lw=0, **style)

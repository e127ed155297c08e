"""The map of reserve, prices and bottlenecks, drawn by PyPSA's own plotting.

A report has no tie to the user's network. So the map is drawn from a bare network that has only
the buses and branches. It has no coastlines, since Cartopy would download them.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.assessment.check import NOTHING_HELD
from pypsa_chance.assessment.lines.by_bus import Topology
from pypsa_chance.display import axes
from pypsa_chance.display.axes import LegendEntry
from pypsa_chance.display.colours import GREY, RED
from pypsa_chance.display.names import visible
from pypsa_chance.display.numbers import chance
from pypsa_chance.network.arrays import Network
from pypsa_chance.reporting.report_data import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (9.0, 6.0)  # inches
# Radii and margins, as shares of the map's longer side.
_LARGEST_RADIUS, _SMALLEST_RADIUS, _MARGIN = 0.03, 0.004, 0.08
_LEAST_SIDE = 0.4  # buses in one row still get a map of some height
_FEW_BUSES = 20  # as many as can be named
_BRANCH_WIDTH, _BOTTLENECK_WIDTHS = 0.7, (1.3, 5.0)  # points
# Dear buses are dark. The palest part of the scale is left out, since it fades on white.
_PRICE_COLOURS, _PALEST = "viridis_r", 0.15


def draw(selection: Selection, snapshot: Hashable | None = None, ax: Axes | None = None) -> Axes:
    data, topology = selection.data, selection.data.topology
    rows, weight, when = _rows(selection, snapshot)
    figures, lines = data.at_buses[selection.product], selection.outcome.lines
    held, missing, price = (
        pd.Series(weight @ values[rows], topology.buses.index)
        for values in (figures.held, figures.missing, figures.price)
    )
    risk = pd.Series(0.0, topology.branches.index)
    if lines is not None:
        risk.loc[lines.risks.branches] = weight @ lines.risks.by_branch[rows]
    places, is_schematic = _places(topology)

    ax = axes.given_or_new(ax, SIZE)
    colours = _colour_bar(ax, price / data.unit.per_megawatt, data.unit.name)
    radius = _draw_network(ax, topology, places, held, colours, risk)
    entries: list[LegendEntry] = []
    unit = data.unit.for_plot(held)
    if held.max() > NOTHING_HELD:
        text = f"reserve held, by size\nlargest: {unit.power(held.max())}"
        entries.append((ax.scatter([], [], s=150, color="0.45"), text))
    if (short := missing > NOTHING_HELD).any():
        crosses = ax.scatter(*places[short].to_numpy().T, marker="x", color=RED, zorder=6)
        entries.append((crosses, f"reserve missing\nin all: {unit.power(missing.sum())}"))
    entries += _branch_entries(ax, topology, places, risk)
    if len(places) <= _FEW_BUSES:
        _name_buses(ax, places, radius)
    subject = selection.outcome.product.description
    title = [
        f"{subject[0].upper()}{subject[1:]}",
        when,
        *selection.qualifiers(product=False, zone=False),
    ]
    title += ["lines not checked"] if lines is None and len(risk) else []
    title += ["schematic"] if is_schematic else []
    return axes.finish(ax, title, entries)


def _rows(selection: Selection, snapshot: Hashable | None) -> tuple[np.ndarray, np.ndarray, str]:
    """The rows to average, their weights, and what the title calls them."""
    data = selection.data
    rows = np.arange(selection.rows.start, selection.rows.stop)
    if snapshot is not None or len(rows) == 1:
        position = 0 if snapshot is None else selection.position(snapshot)
        return rows[[position]], np.ones(1), data.snapshot_name(position)
    hours = data.hours[rows] if data.hours[rows].any() else np.ones(len(rows))
    counts = hours > 0  # the other snapshots have no price
    return rows[counts], hours[counts] / hours.sum(), f"mean of {len(rows):,} snapshots"


def _places(topology: Topology) -> tuple[pd.DataFrame, bool]:
    """Each bus's `x` and `y`, and whether they had to be made up."""
    given = topology.buses.astype(float)
    if np.isfinite(given).all(axis=None) and (len(given) == 1 or len(given.drop_duplicates()) > 1):
        return given, False
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(given.index)
    graph.add_edges_from(topology.branches.to_numpy())
    found = nx.spring_layout(graph, seed=0)
    return pd.DataFrame([found[bus] for bus in given.index], given.index, ["x", "y"]), True


def _colour_bar(ax: Axes, price: pd.Series, unit: str) -> pd.Series:
    """Add the scale of prices, and return each bus's colour. One without a price is grey."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize, to_hex

    if price.isna().all():
        return pd.Series(GREY, price.index)
    palette = ListedColormap(colormaps[_PRICE_COLOURS](np.linspace(_PALEST, 1, 256)))
    scale = ScalarMappable(Normalize(0, price.max() or 1.0), palette)
    label = f"Price per {unit} and hour"
    ax.figure.colorbar(
        scale, ax=ax, location="bottom", shrink=0.5, aspect=30, pad=0.02, label=label
    )
    return price.map(lambda value: GREY if np.isnan(value) else to_hex(scale.to_rgba(value)))


def _draw_network(
    ax: Axes,
    topology: Topology,
    places: pd.DataFrame,
    held: pd.Series,
    colours: pd.Series,
    risk: pd.Series,
) -> pd.Series:
    """Returns the radius of each bus."""
    extent = places.max() - places.min()
    side = extent.max() or 1.0
    half = extent.clip(lower=_LEAST_SIDE * side) / 2 + _MARGIN * side
    low, high = (places.min() + extent / 2 + sign * half for sign in (-1, 1))
    share = np.sqrt(held / max(held.max(), NOTHING_HELD))
    # A few buses leave room for larger circles.
    zoom = 2.0 if len(places) <= _FEW_BUSES else 1.0
    radius = (_LARGEST_RADIUS * share).clip(lower=_SMALLEST_RADIUS * zoom) * zoom * side
    # Branches are drawn in order, so the worst bottleneck comes last and lies on top.
    order = np.argsort(risk.to_numpy(), kind="stable")
    sorted_risk = pd.Series(risk.to_numpy()[order], order.astype(str))
    widths = np.interp(sorted_risk, (0, risk.max()), _BOTTLENECK_WIDTHS) if len(risk) else []
    drawn = _bare_network(
        places, topology.branches.iloc[order].set_axis(sorted_risk.index)
    ).plot.map(
        ax=ax,
        geomap=False,
        boundaries=(low["x"], high["x"], low["y"], high["y"]),
        bus_size=radius**2,
        bus_color=colours,
        line_width=pd.Series(widths, sorted_risk.index, float).where(
            sorted_risk > 0, _BRANCH_WIDTH
        ),
        line_color=pd.Series(np.where(sorted_risk > 0, RED, GREY), sorted_risk.index),
    )
    # A white edge keeps overlapping circles apart.
    drawn["nodes"]["Bus"].set(edgecolor="white", linewidth=0.3)
    return radius


def _bare_network(places: pd.DataFrame, branches: pd.DataFrame) -> Network:
    """Every kind of branch is drawn alike, so each is a Line here."""
    import pypsa

    n = pypsa.Network()
    n.add("Bus", places.index, x=places["x"], y=places["y"])
    if len(branches):
        n.add("Line", branches.index, bus0=branches["bus0"], bus1=branches["bus1"])
    return n


def _branch_entries(
    ax: Axes, topology: Topology, places: pd.DataFrame, risk: pd.Series
) -> list[LegendEntry]:
    """The legend of the branches. A bottleneck without length, such as a transformer, is marked."""
    from matplotlib.lines import Line2D

    entries: list[LegendEntry] = []
    if (binds := (risk > 0).to_numpy()).any():
        text = f"bottleneck, by probability\nwidest: {chance(risk.max())}"
        entries.append((Line2D([], [], color=RED, linewidth=_BOTTLENECK_WIDTHS[1]), text))
    start, end = (places.loc[topology.branches[port]].to_numpy() for port in ("bus0", "bus1"))
    if (is_point := binds & (start == end).all(axis=1)).any():
        marks = ax.scatter(
            *start[is_point].T, marker="D", facecolor="none", edgecolor=RED, zorder=6
        )
        entries.append((marks, "bottleneck within one site"))
    if not binds.all():
        entries.append((Line2D([], [], color=GREY, linewidth=_BRANCH_WIDTH), "branch"))
    return entries


def _name_buses(ax: Axes, places: pd.DataFrame, radius: pd.Series) -> None:
    """Buses in one place share a label, in which "DE0 0" also stands for "DE0 0 low voltage"."""
    for (x, y), here in places.groupby(["x", "y"]):
        starts = tuple(f"{name} " for name in here.index)
        names = [name for name in here.index if not name.startswith(starts)]
        ax.annotate(
            axes.drawable(", ".join(map(visible, names))),
            (x, y + radius[here.index].max()),
            (0, 2),
            textcoords="offset points",
            ha="center",
            va="bottom",
            zorder=7,
            parse_math=False,
            usetex=False,
        )

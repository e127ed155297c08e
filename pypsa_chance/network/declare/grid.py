"""The connected grids over which reserve is called: their buses, lines and links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import PASSIVE_BRANCHES, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.declare.outages import failing
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.description import Converters
from pypsa_chance.network.kinds.ports import efficiency_of, is_delayed

# A branch with no impedance gets this share of the typical one, so that flows stay defined.
_LEAST_IMPEDANCE = 1e-4


@dataclass(frozen=True)
class Lines:
    """The Lines and then the Transformers of a grid. Arrays are (branches,) unless noted."""

    names: dict[str, pd.Index]  # by component
    start: np.ndarray  # the position of bus0 among the grid's buses
    end: np.ndarray
    susceptance: np.ndarray  # in units of the typical branch's
    active: np.ndarray  # (rows, branches)

    def __len__(self) -> int:
        return len(self.start)


@dataclass(frozen=True)
class Interconnectors:
    """The Links between two buses of a grid."""

    flow: Converters  # with a gain of 1, so that "up" means more flow from bus0 to bus1
    start: np.ndarray
    end: np.ndarray
    efficiency: np.ndarray  # (rows, links)
    is_free: np.ndarray  # (rows, links): in service, and not fixed by a `p_set`

    def __len__(self) -> int:
        return len(self.start)


@dataclass(frozen=True)
class Grid:
    """Buses that branches join, or that share a zone. A shortfall on any of them counts."""

    buses: pd.Index
    zones: np.ndarray  # the positions of the zones on it
    lines: Lines
    links: Interconnectors

    @property
    def branches(self) -> pd.MultiIndex:
        """The component and name of the lines, and then of the links."""
        named = self.lines.names | {"Link": self.links.flow.names}
        pairs = [(component, name) for component, names in named.items() for name in names]
        return pd.MultiIndex.from_tuples(pairs, names=["component", "name"])


def read_grids(arrays: NetworkArrays, zones: Zones) -> list[Grid]:
    """The grids that have a zone and a branch. A zone on one bus is a copper plate anyway."""
    buses = zones.of_bus.index[zones.is_electric | (zones.of_bus >= 0)].sort_values()
    branches = {component: arrays.in_service(component) for component in PASSIVE_BRANCHES}
    branches["Link"] = _interconnectors(arrays, buses)
    ends = {
        component: [
            buses.get_indexer(arrays.labels(component, port)[names]) for port in ("bus0", "bus1")
        ]
        for component, names in branches.items()
    }
    zone = zones.of_bus[buses].to_numpy()
    lead = buses.get_indexer(zones.lead_buses)
    to_lead = [np.flatnonzero(zone >= 0), lead[zone[zone >= 0]]]
    label = _components(len(buses), *np.hstack([to_lead, *ends.values()]))
    impedance = _impedances(arrays, branches, buses, ends)
    grids = []
    for number in np.unique(label[lead]):
        inside = {component: label[start] == number for component, (start, _) in ends.items()}
        if any(mask.any() for mask in inside.values()):
            own = {component: names[inside[component]] for component, names in branches.items()}
            at, links = buses[label == number], own.pop("Link")
            passive = np.concatenate([inside[component] for component in PASSIVE_BRANCHES])
            lines = _lines(arrays, own, at, impedance[passive])
            grids.append(
                Grid(at, np.flatnonzero(label[lead] == number), lines, _links(arrays, links, at))
            )
    return grids


def islands(bus_count: int, lines: Lines, row: int) -> np.ndarray:
    """For each bus, a number that it shares with those that lines in service join it to."""
    active = lines.active[row]
    return _components(bus_count, lines.start[active], lines.end[active])


def _components(count: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _interconnectors(arrays: NetworkArrays, buses: pd.Index) -> pd.Index:
    """The Links between two of these buses. Refuses what else joins them."""

    def ports_on_grid(component: str, names: pd.Index) -> np.ndarray:
        return np.array(
            [arrays.labels(component, port)[names].isin(buses) for port in arrays.ports(component)]
        )

    processes = arrays.in_service("Process")
    joining = processes[ports_on_grid("Process", processes).sum(axis=0) > 1]
    _refuse("Process", joining, "State it as a Link")
    can_fail = arrays.in_service("Link", failing(arrays, "Link"))
    _refuse(
        "Link",
        can_fail[ports_on_grid("Link", can_fail).sum(axis=0) > 1],
        "It has an outage rate, and its failure would change the grid. Call remove_uncertainty",
    )
    links = arrays.in_service("Link").difference(declared_providers(arrays, "Link"))
    links = links[ports_on_grid("Link", links).sum(axis=0) > 1]
    for port in arrays.ports("Link")[2:]:
        has_port = (arrays.labels("Link", port)[links] != "").to_numpy()
        _refuse("Link", links[has_port], f"It has a `{port}`. Use a Link with two buses")
    _refuse("Link", links[is_delayed(arrays, links, "bus1")], "Remove its `delay`")
    is_curved = arrays.is_piecewise("Link", efficiency_of("bus1"), links)
    _refuse("Link", links[is_curved], "Give it one efficiency in place of a curve")
    for component in PASSIVE_BRANCHES:
        names = arrays.in_service(component)
        has_angle_limit = np.isfinite(arrays.static(component, "v_ang_max", names)).any(axis=0)
        _refuse(component, names[has_angle_limit], "State its `v_ang_max` as a rating")
    return links


def _refuse(component: str, names: pd.Index, fix: str) -> None:
    if len(names):
        raise ChanceError(
            f"`line_limits` does not model a call across {component} {listing(names)}. {fix}."
        )


def _impedances(
    arrays: NetworkArrays,
    branches: dict[str, pd.Index],
    buses: pd.Index,
    ends: dict[str, list[np.ndarray]],
) -> np.ndarray:
    """What PyPSA's voltage law weighs each line and transformer by."""
    if not any(len(branches[component]) for component in PASSIVE_BRANCHES):
        return np.empty(0)
    # PyPSA applies standard types and converts to per unit in place, so it does that on a copy.
    derived = NetworkArrays(private_copy(arrays.n, arrays.positions[:1]))
    derived.n.calculate_dependent_values()
    reactance, resistance = (
        np.concatenate([derived.static(c, column, branches[c])[0] for c in PASSIVE_BRANCHES])
        for column in ("x_pu_eff", "r_pu_eff")
    )
    # A synchronous area has the carrier of its first bus. Only AC flows follow the reactance.
    start, end = np.hstack([ends[component] for component in PASSIVE_BRANCHES])
    area = pd.Series(_components(len(buses), start, end), buses)
    carriers = arrays.labels("Bus", "carrier")
    carrier_of_area = carriers[carriers.index.isin(buses)].groupby(area).first()
    return np.where(carrier_of_area[area.iloc[start]] == "AC", reactance, resistance)


def _lines(
    arrays: NetworkArrays, names: dict[str, pd.Index], buses: pd.Index, impedance: np.ndarray
) -> Lines:
    start, end = (
        np.concatenate([buses.get_indexer(arrays.labels(c, port)[own]) for c, own in names.items()])
        for port in ("bus0", "bus1")
    )
    impedance = np.nan_to_num(impedance, posinf=0.0)
    typical = np.median(np.abs(impedance[impedance != 0])) if impedance.any() else 1.0
    susceptance = 1 / np.where(impedance == 0, _LEAST_IMPEDANCE, impedance / typical)
    active = np.hstack([arrays.active(component, own) for component, own in names.items()])
    return Lines(names, start, end, susceptance, active)


def _links(arrays: NetworkArrays, names: pd.Index, buses: pd.Index) -> Interconnectors:
    start, end = (arrays.labels("Link", port)[names].to_numpy() for port in ("bus0", "bus1"))
    ones = np.ones((arrays.rows, len(names)))
    flow = Converters(
        component="Link",
        variable="p",
        names=names,
        bus=end,
        gain=ones,
        reservoir=np.full(len(names), "", dtype=object),
        reservoir_gain=0 * ones,
        lowest_pu=arrays.values("Link", "p_min_pu", names),
        highest_pu=arrays.values("Link", "p_max_pu", names),
    )
    is_free = arrays.active("Link", names) & np.isnan(arrays.values("Link", "p_set", names))
    efficiency = arrays.values("Link", "efficiency", names)
    return Interconnectors(
        flow, buses.get_indexer(start), buses.get_indexer(end), efficiency, is_free
    )

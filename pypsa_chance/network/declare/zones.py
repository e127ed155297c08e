"""Which buses share reserve."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pypsa_chance.errors import ChanceError, listing, suggestion, warn
from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.uncertainty import declared_uncertainty
from pypsa_chance.network.meta import open_meta, read_meta

ZONE = "chance_zone"
_ELECTRIC = r"|ac|dc|hvac|hvdc|el|elec|power|lv|mv|hv|.*electric.*|.*voltage.*"
_PASSIVE = ("Line", "Transformer")


@dataclass(frozen=True)
class Zones:
    """The zones that have uncertainty or a provider, sorted by name."""

    names: pd.Index
    of_bus: pd.Series  # each bus's position in `names`, or -1
    lead_buses: pd.Index  # where a zone's own results are stored
    in_any: pd.Series  # whether a bus is in a zone, be it one without declarations

    def __len__(self) -> int:
        return len(self.names)

    @property
    def leads(self) -> dict[str, str]:
        """Each zone's lead bus, as a solve records them."""
        return dict(zip(self.names, self.lead_buses, strict=True))

    def of(
        self, arrays: NetworkArrays, component: str, names: pd.Index, port: str = "bus"
    ) -> np.ndarray:
        buses = arrays.labels(component, port)[names]
        return self.of_bus.reindex(buses, fill_value=-1).to_numpy()

    def total(self, values: np.ndarray, zone: np.ndarray) -> np.ndarray:
        """Assets' values, (rows, assets), summed to (rows, zones)."""
        return np.stack([values[:, zone == z].sum(axis=1) for z in range(len(self))], axis=1)


def set_zones(n: Network, zones: str | Mapping[str, Names] | None) -> None:
    """Choose which buses share reserve. Each zone covers its own error with its own providers.

    `zones` is the name of a bus column, such as "country", which is applied to the electric
    buses; or `{zone: buses}`, which takes buses of any carrier; or None for the default, a zone
    for each set of electric buses that lines, transformers and links join.
    """
    arrays = NetworkArrays(n)
    buses = arrays.assets("Bus")
    if isinstance(zones, str):
        if zones not in buses:
            raise ChanceError(f"n.buses has no column {zones!r}. {suggestion(zones, buses)}")
    elif isinstance(zones, Mapping) and zones:
        members = {str(zone): arrays.select("Bus", given) for zone, given in zones.items()}
        listed = pd.Index([bus for given in members.values() for bus in given])
        if listed.has_duplicates or "" in members:
            twice = listing(listed[listed.duplicated()])
            raise ChanceError(f"Bus {twice} is in two zones." if twice else "A zone needs a name.")
    elif zones is not None:
        raise ChanceError(f"`zones` must be a bus column, {{zone: buses}} or None, not {zones!r}.")
    meta = open_meta(arrays)
    arrays.erase("Bus", ZONE)
    meta.pop("zones", None)
    if isinstance(zones, str):
        meta["zones"] = {"column": zones}
    elif zones is not None:
        # The buses hold numbers, since a CSV folder would turn a zone named "NA" into a gap.
        meta["zones"] = {"names": list(members)}
        for number, given in enumerate(members.values()):
            arrays.write_static("Bus", ZONE, given, float(number))


def read_zones(arrays: NetworkArrays) -> Zones:
    """The zones. Warns of declared assets that are in none."""
    one_ports = _declared_buses(arrays)
    links = declared_providers(arrays, "Link")
    link_buses = [bus for port in link_ports(arrays) for bus in arrays.labels("Link", port)[links]]
    declared = pd.Index([*one_ports, *link_buses]).unique()
    choice = read_meta(arrays).get("zones", {})
    if "names" in choice:
        buses = arrays.assets("Bus").index
        numbers = np.nan_to_num(arrays.static("Bus", ZONE, buses)[0], nan=-1).astype(int)
        labels = pd.Series(np.array([*choice["names"], ""], dtype=object)[numbers], index=buses)
    else:
        electric = _electric_buses(arrays, one_ports, link_buses)
        if "column" in choice:
            labels = _from_column(arrays, choice["column"], electric, declared)
        else:
            labels = _islands_of_every_period(arrays, electric, declared)
    outside = one_ports.index[labels.reindex(one_ports, fill_value="").to_numpy() == ""]
    names = pd.Index(sorted(set(labels[labels.index.isin(declared)]) - {""}), dtype=object)
    if len(outside):
        others = f" (like {len(outside) - 1} more)" if len(outside) > 1 else ""
        where = (
            f"{outside[0]}{others} is on a bus outside every reserve zone, which by default means "
            "a bus whose carrier is not electric"
        )
        if names.empty:
            raise ChanceError(f"{where}. Name the buses with set_zones(n, {{zone: buses}}).")
        warn(f"{where}, and is left out. set_zones(n, {{zone: buses}}) can take it in.")
    lead_buses = pd.Index([min(labels.index[labels == name]) for name in names], dtype=object)
    return Zones(
        names, pd.Series(names.get_indexer(labels), labels.index), lead_buses, labels != ""
    )


def split_by_unbuilt_branches(arrays: NetworkArrays, zones: Zones) -> list[str]:
    """Default zones whose declared assets ended up apart, since a branch was not built."""
    if "zones" in read_meta(arrays):
        return []
    built = _islands(arrays, zones.in_any, np.ones(arrays.rows, bool), "opt")
    declared = pd.Index(_declared_buses(arrays)).unique().intersection(built.index)
    parts = built[declared].groupby(zones.of_bus[declared]).nunique()
    return [zones.names[z] for z in parts.index[parts > 1] if z >= 0]


def link_ports(arrays: NetworkArrays) -> list[str]:
    ports = [name for name in arrays.assets("Link") if re.fullmatch(r"bus\d+", str(name))]
    return sorted(ports, key=lambda port: int(port[3:]))


def _declared_buses(arrays: NetworkArrays) -> pd.Series:
    """The bus of each uncertain or providing one-port, by a label for messages."""
    groups = [(found.component, found.names) for found in declared_uncertainty(arrays)]
    groups += [(c, declared_providers(arrays, c)) for c in ("Generator", "StorageUnit")]
    buses = {
        f"{component} {name!r}": bus
        for component, names in groups
        for name, bus in arrays.labels(component, "bus")[names].items()
    }
    return pd.Series(buses, dtype=object)


def _electric_buses(
    arrays: NetworkArrays, one_ports: pd.Series, link_buses: list[str]
) -> pd.Series:
    carriers = arrays.labels("Bus", "carrier")
    wired = {bus for c in _PASSIVE for port in ("bus0", "bus1") for bus in arrays.labels(c, port)}
    electric = carriers.str.fullmatch(_ELECTRIC, case=False).astype(bool)
    # A battery's or a fuel's bus often keeps PyPSA's default carrier, "AC". Its place gives it
    # away: behind a providing Link, with no load and nothing declared on it.
    behind = set(link_buses) - wired - set(arrays.labels("Load", "bus")) - set(one_ports)
    supplied = {bus for c in ("Store", "Generator") for bus in arrays.labels(c, "bus")}
    return (electric | carriers.index.isin(wired)) & ~carriers.index.isin(behind & supplied)


def _from_column(
    arrays: NetworkArrays, column: str, electric: pd.Series, declared: pd.Index
) -> pd.Series:
    if column not in arrays.assets("Bus"):
        raise ChanceError(f"n.buses has lost the column {column!r}. Call set_zones again.")
    labels = arrays.labels("Bus", column).where(electric, "")
    blank = labels.index[electric & (labels == "") & labels.index.isin(declared)]
    if len(blank):
        raise ChanceError(f"Bus {listing(blank)} has no {column!r}, so it has no zone. Fill it in.")
    return labels


def _islands_of_every_period(
    arrays: NetworkArrays, electric: pd.Series, declared: pd.Index
) -> pd.Series:
    labels = _islands(arrays, electric, np.ones(arrays.rows, bool), "max")
    cases = arrays.period * arrays.scenario_count + arrays.scenario
    used = labels.index.isin(declared) & electric
    for case in np.unique(cases) if len(np.unique(cases)) > 1 else []:
        parts = _islands(arrays, electric, cases == case, "max")[used].groupby(labels[used])
        if (parts.nunique() > 1).any():
            raise ChanceError(
                f"The buses of zone {parts.nunique().idxmax()!r} are not yet, or no longer, joined "
                f"at {arrays.row_label(int(np.argmax(cases == case)))}. Zones that change over "
                "time are not modelled: fix them with set_zones(n, {zone: buses})."
            )
    return labels


def _islands(
    arrays: NetworkArrays, electric: pd.Series, rows: np.ndarray, extendable: str
) -> pd.Series:
    """Each electric bus's island in these rows, named after its first bus; "" for other buses."""
    buses = electric.index[electric].sort_values()
    ends = [np.empty((2, 0), int)]
    for component in (*_PASSIVE, "Link", "Process"):
        names = arrays.assets(component).index
        if names.empty:
            continue
        carries = arrays.active(component, names)
        carries &= arrays.capacity(component, names, extendable) > 0
        if component == "Link":
            limits = [arrays.values(component, f"p_{end}_pu", names) for end in ("min", "max")]
            carries &= (limits[0] != 0) | (limits[1] != 0)
        start = buses.get_indexer(arrays.labels(component, "bus0"))
        for port in link_ports(arrays)[1:] if component == "Link" else ["bus1"]:
            end = buses.get_indexer(arrays.labels(component, port))
            joins = carries[rows].any(axis=0) & (start >= 0) & (end >= 0)
            ends.append(np.stack([start[joins], end[joins]]))
    pairs = np.hstack(ends)
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(buses), len(buses)))
    island = connected_components(graph, directed=False)[1] if len(buses) else np.empty(0, int)
    first = np.unique(island, return_index=True)[1]
    named = pd.Series(buses[first[island]], index=buses, dtype=object)
    return named.reindex(electric.index, fill_value="")

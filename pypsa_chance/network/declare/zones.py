"""Which buses share reserve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pypsa_chance.errors import ChanceError, listing, suggestion, warn
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import PASSIVE_BRANCHES, Names, Network, NetworkArrays
from pypsa_chance.network.columns import ENTRY, ZONE
from pypsa_chance.network.declare.outages import buses_fed_by, failing
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.uncertainty import Declared, declared_uncertainty
from pypsa_chance.network.kinds.registry import PROVIDERS
from pypsa_chance.network.locations import host_buses
from pypsa_chance.network.meta import (
    drop_idle_entry,
    entry_name,
    open_meta,
    read_meta,
    repeat_on_buses,
)

# The carriers of electric buses. The first alternative is the empty carrier.
_ELECTRIC = r"|ac|dc|hvac|hvdc|el|elec|power|lv|mv|hv|.*(?<!non.)(?<!non)electric.*|.*voltage.*"


@dataclass(frozen=True)
class Zones:
    """The zones that have uncertainty or a provider, sorted by name."""

    names: pd.Index
    of_bus: pd.Series  # each bus's position in `names`, or -1
    lead_buses: pd.Index  # where a zone's own results are stored
    in_any: pd.Series  # whether a bus is in a zone, even one that has no declarations
    is_electric: pd.Series

    def __len__(self) -> int:
        return len(self.names)

    @property
    def leads(self) -> dict[str, str]:
        """Each zone's lead bus, as a solve records them."""
        return dict(zip(self.names, self.lead_buses, strict=True))

    @property
    def buses(self) -> pd.Index:
        return self.of_bus.index[self.of_bus >= 0]

    def of(
        self, arrays: NetworkArrays, component: str, names: pd.Index, port: str = "bus"
    ) -> np.ndarray:
        """The position of the zone at each asset's port, or -1."""
        buses = arrays.labels(component, port)[names]
        return self.of_bus.reindex(buses, fill_value=-1).to_numpy()

    def total(self, values: np.ndarray, zone: np.ndarray) -> np.ndarray:
        """Assets' values, (rows, assets), summed to (rows, zones)."""
        return sum_by(values[:, zone >= 0], zone[zone >= 0], len(self))


def set_zones(n: Network, zones: str | Mapping[str, Names] | None) -> None:
    """Choose which buses share reserve. Each zone covers its own error with its own providers.

    Parameters
    ----------
    n : pypsa.Network
        The network, in whose tables the declaration is stored.
    zones : str or dict or None
        The name of a bus column, such as "country", which is applied to the electric buses. A
        bus that has no value there takes that of the bus in its `location` column. Or
        `{zone: buses}`, which takes buses of any carrier. Or None for the default: a zone for each
        set of electric buses that lines, transformers and links join.

    Raises
    ------
    ChanceError
        If the column or a bus is unknown, or a bus is in two zones.

    Examples
    --------
    Two towns that do not share need reserve for deviations of 3 and 4 MW, not for one of 5 MW.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["a", "b"])
    >>> _ = n.add("Line", "tie", bus0="a", bus1="b", x=0.1, s_nom=50)
    >>> _ = n.add("Load", ["east", "west"], bus=["a", "b"], p_set=100)
    >>> pc.set_uncertainty(n, "Load", ["east", "west"], pc.Normal(std={"east": 3, "west": 4}))
    >>> pc.set_zones(n, {"East": "a", "West": "b"})
    >>> (pc.requirement(n, 0.95) / 1.645).round(1).tolist()
    [3.0, 4.0]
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
    arrays.erase("Bus", ZONE + ENTRY)
    meta.pop("zones", None)
    if isinstance(zones, str):
        meta["zones"] = {"column": zones}
    elif zones is not None:
        # The buses hold numbers, since a CSV folder would turn a zone named "NA" into a gap.
        meta["zones"] = {"names": list(members)}
        for number, given in enumerate(members.values()):
            arrays.write_static("Bus", ZONE, given, float(number))
    if zones is not None:
        # This shows after a merge which buses had their zones from another network.
        arrays.write_static("Bus", ZONE + ENTRY, buses.index, entry_name("zones", meta["zones"]))
    repeat_on_buses(arrays)
    drop_idle_entry(arrays)


def read_zones(arrays: NetworkArrays, uncertain: Sequence[Declared] | None = None) -> Zones:
    """The zones. Warns of declared assets that are in none.

    `uncertain` spares reading the declared uncertainty again, if the caller has it.
    """
    uncertain = declared_uncertainty(arrays) if uncertain is None else uncertain
    one_ports = _declared_buses(arrays, uncertain)
    link_buses = _buses_of_providing_links(arrays)
    declared = pd.Index([*one_ports, *link_buses]).unique()
    if len(links := failing(arrays, "Link")):
        declared = declared.append(pd.Index(buses_fed_by(arrays, links))).unique()
        link_buses += [bus for p in arrays.ports("Link") for bus in arrays.labels("Link", p)[links]]
    choice = _read_choice(arrays)
    electric = _electric_buses(arrays, one_ports, link_buses)
    if "names" in choice:
        buses = arrays.assets("Bus").index
        numbers = np.nan_to_num(arrays.static("Bus", ZONE, buses)[0], nan=-1).astype(int)
        labels = pd.Series(np.array([*choice["names"], ""], dtype=object)[numbers], index=buses)
    elif "column" in choice:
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
    of_bus = pd.Series(names.get_indexer(labels), labels.index)
    return Zones(names, of_bus, lead_buses, labels != "", electric)


def split_by_unbuilt_branches(arrays: NetworkArrays, zones: Zones) -> list[str]:
    """The default zones whose declared assets are not joined, because a branch was not built."""
    may_be_unbuilt = any(
        arrays.extendable(component, arrays.assets(component).index).any()
        for component in (*PASSIVE_BRANCHES, "Link", "Process")
    )
    if "zones" in read_meta(arrays) or not may_be_unbuilt:
        return []
    one_ports = _declared_buses(arrays, declared_uncertainty(arrays))
    cut_off = _outside_main_island(arrays, zones, list(one_ports))
    return list(zones.names[np.unique(zones.of_bus[cut_off])])


def cut_off_buses(arrays: NetworkArrays, zones: Zones, uncertain: Sequence[Declared]) -> pd.Index:
    """The buses with declared assets that no branch joins to most others of their declared zone."""
    if "zones" not in read_meta(arrays):
        return pd.Index([], dtype=object)
    declared = [*_declared_buses(arrays, uncertain), *_buses_of_providing_links(arrays)]
    return _outside_main_island(arrays, zones, declared)


def possible_islands(arrays: NetworkArrays, buses: pd.Index) -> pd.Series:
    """The island of each of these buses, if every branch between them is built."""
    every = arrays.assets("Bus").index
    chosen = pd.Series(every.isin(buses), every)
    return _islands(arrays, chosen, np.ones(arrays.rows, bool), "max")[buses]


def _outside_main_island(arrays: NetworkArrays, zones: Zones, buses: list[str]) -> pd.Index:
    """Those of these buses that no built branch joins to most of the others in their zone."""
    island = _islands(arrays, zones.is_electric, np.ones(arrays.rows, bool), "opt")
    island = island[island.index.isin(buses) & zones.is_electric & (zones.of_bus >= 0)]
    main = island.groupby(zones.of_bus).transform(lambda own: own.mode()[0])
    return island.index[island != main]


def _buses_of_providing_links(arrays: NetworkArrays) -> list[str]:
    return [
        bus
        for component in PROVIDERS
        if len(ports := arrays.ports(component)) > 1
        for port in ports
        for bus in arrays.labels(component, port)[declared_providers(arrays, component)]
    ]


def _read_choice(arrays: NetworkArrays) -> dict[str, Any]:
    """What `set_zones` has stored; empty for the default zones."""
    choice = read_meta(arrays).get("zones", {})
    keys = arrays.labels("Bus", ZONE + ENTRY)
    numbers = arrays.static("Bus", ZONE, keys.index)[0]
    is_foreign = ~keys.isin(["", entry_name("zones", choice)])
    is_foreign |= numbers >= len(choice.get("names", []))
    if is_foreign.any():
        raise ChanceError(
            f"Bus {listing(keys.index[is_foreign])} has its zone from another network, as after a "
            "merge, or n.meta has lost it. Call set_zones again for the whole network."
        )
    return choice


def _declared_buses(arrays: NetworkArrays, uncertain: Sequence[Declared]) -> pd.Series:
    """The bus of each uncertain or providing one-port, by a label for messages."""
    groups = [(found.component, found.names) for found in uncertain if found.component != "Link"]
    groups += [(c, declared_providers(arrays, c)) for c in PROVIDERS if arrays.ports(c) == ["bus"]]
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
    wired = {
        bus for c in PASSIVE_BRANCHES for port in ("bus0", "bus1") for bus in arrays.labels(c, port)
    }
    electric = carriers.str.fullmatch(_ELECTRIC, case=False).astype(bool)
    # The bus of a battery or a fuel often keeps PyPSA's default carrier, "AC". Such a bus lies
    # behind a Link that provides or fails, and has no line, no load and no declared asset.
    behind = set(link_buses) - wired - set(arrays.labels("Load", "bus")) - set(one_ports)
    supplied = {bus for c in ("Store", "Generator") for bus in arrays.labels(c, "bus")}
    return (electric | carriers.index.isin(wired)) & ~carriers.index.isin(behind & supplied)


def _from_column(
    arrays: NetworkArrays, column: str, electric: pd.Series, declared: pd.Index
) -> pd.Series:
    if column not in arrays.assets("Bus"):
        raise ChanceError(f"n.buses has lost the column {column!r}. Call set_zones again.")
    own = arrays.labels("Bus", column)
    labels = host_buses(arrays, own == "").map(own).where(electric, "")
    blank = labels.index[electric & (labels == "") & labels.index.isin(declared)]
    if len(blank):
        raise ChanceError(f"Bus {listing(blank)} has no {column!r}, so it has no zone. Fill it in.")
    return labels


def _islands_of_every_period(
    arrays: NetworkArrays, electric: pd.Series, declared: pd.Index
) -> pd.Series:
    labels = _islands(arrays, electric, np.ones(arrays.rows, bool), "max")
    cases = arrays.case
    if (cases == cases[0]).all():
        return labels
    used = labels.index.isin(declared) & electric
    for case in np.unique(cases):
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
    """Each electric bus's island in these rows, named after its first bus; "" for other buses.

    `extendable` says which capacity an extendable branch counts with: "max" or "opt".
    """
    buses = electric.index[electric].sort_values()
    ends = [np.empty((2, 0), int)]
    for component in (*PASSIVE_BRANCHES, "Link", "Process"):
        names = arrays.assets(component).index
        if names.empty:
            continue
        carries = arrays.active(component, names)
        carries &= arrays.capacity(component, names, extendable) > 0
        if component not in PASSIVE_BRANCHES:
            limits = [arrays.values(component, f"p_{end}_pu", names) for end in ("min", "max")]
            carries &= (limits[0] != 0) | (limits[1] != 0)
        start = buses.get_indexer(arrays.labels(component, "bus0"))
        for port in arrays.ports(component)[1:]:
            end = buses.get_indexer(arrays.labels(component, port))
            joins = carries[rows].any(axis=0) & (start >= 0) & (end >= 0)
            ends.append(np.stack([start[joins], end[joins]]))
    pairs = np.hstack(ends)
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(buses), len(buses)))
    island = connected_components(graph, directed=False)[1] if len(buses) else np.empty(0, int)
    first = np.unique(island, return_index=True)[1]
    named = pd.Series(buses[first[island]], index=buses, dtype=object)
    return named.reindex(electric.index, fill_value="")

"""The Generators behind the buses that Links draw on: on those buses, and up a chain of Links.

Crude oil reaches a plant through a refinery, for example. A call then needs room in both.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.kinds.description import Converters, Feeders, Supply
from pypsa_chance.network.kinds.generator import generator_output
from pypsa_chance.network.kinds.ports import Ports, delivered_pu, port_gain
from pypsa_chance.network.shedding import real_assets_at

_WAYS = (("bus0", "bus1"), ("bus1", "bus0"))


def supplied(arrays: NetworkArrays, zone_of_bus: pd.Series, ends: pd.Index) -> pd.Index:
    """Those of these buses that a Generator can supply."""
    has_own = ends.isin(ends[real_assets_at(arrays, "Generator", ends)[1]])
    return ends[has_own | ends.isin(_chains(arrays, zone_of_bus, ends)["target"])]


def read_supply(
    arrays: NetworkArrays, zone_of_bus: pd.Series, reservoirs: pd.Index, ends: pd.Index
) -> Supply | None:
    """The supply of some reservoirs. `ends` are all the buses that compete for it."""
    chains = _chains(arrays, zone_of_bus, ends)
    chains["share"] = 1 / chains["source"].map(chains["source"].value_counts())
    chains = _leading_to(chains, reservoirs)
    buses = reservoirs.append(pd.Index(chains["source"].unique(), dtype=object))
    generators, at = real_assets_at(arrays, "Generator", buses)
    if generators.empty:
        return None
    feeders = tuple(_feeders(arrays, stage, buses) for _, stage in chains.groupby("stage"))
    is_free = np.isnan(arrays.values("Generator", "p_set", generators))
    return Supply(generator_output(arrays, generators), at, is_free, len(buses), feeders)


def _chains(arrays: NetworkArrays, zone_of_bus: pd.Series, ends: pd.Index) -> pd.DataFrame:
    """By name, the Links on the shortest ways from Generators to `ends`, each with its stage.

    An end keeps its supply for itself, and no way runs in a circle. So no MW is counted twice.
    """
    left = _steps(arrays, zone_of_bus)
    left = left[~left["source"].isin(ends)]
    sources = pd.Index(left["source"].unique(), dtype=object)
    reached = sources[real_assets_at(arrays, "Generator", sources)[1]]
    stages = [left.iloc[:0].assign(stage=0)]
    while len(left := left[~left["target"].isin(reached)]):
        starts = left["source"].isin(reached)
        if not starts.any():
            break
        stages.append(left[starts].assign(stage=len(stages)))
        reached = reached.union(pd.Index(left["target"][starts], dtype=object).difference(ends))
        left = left[~starts]
    return _leading_to(pd.concat(stages), ends)


def _steps(arrays: NetworkArrays, zone_of_bus: pd.Series) -> pd.DataFrame:
    """Each way in which a Link outside the zones can carry a call from one bus to another."""
    ports = Ports(arrays, zone_of_bus, arrays.in_service("Link").sort_values())
    names, each = ports.names, np.arange(len(ports.names))
    is_plain = ~ports.in_zone.any(axis=0) & ~np.any(list(ports.refusals().values()), axis=0)
    is_plain &= ~ports.further_inputs(np.zeros_like(each))[2:].any(axis=0)
    is_plain &= (port_gain(arrays, names, "bus1") >= 0).all(axis=0)
    ways = []
    for source, target in _WAYS:
        own = names[is_plain & delivered_pu(arrays, names, target).any(axis=0)]
        start, end = (arrays.labels("Link", port)[own] for port in (source, target))
        ways.append(pd.DataFrame({"source": start, "target": end, "forward": source == "bus0"}))
    return pd.concat(ways)


def _leading_to(chains: pd.DataFrame, buses: pd.Index) -> pd.DataFrame:
    for stage in sorted(set(chains["stage"]), reverse=True):
        is_used = (chains["stage"] == stage) & chains["target"].isin(buses)
        buses = buses.union(pd.Index(chains["source"][is_used], dtype=object).unique())
    return chains[chains["target"].isin(buses)]


def _feeders(arrays: NetworkArrays, stage: pd.DataFrame, buses: pd.Index) -> Feeders:
    names, forward = stage.index, stage["forward"].to_numpy(dtype=bool)
    at_bus0, at_bus1 = (port_gain(arrays, names, port) for port in ("bus0", "bus1"))
    links = Converters(
        component="Link",
        variable="p",
        names=names,
        bus=stage["target"].to_numpy(),
        gain=np.where(forward, at_bus1, at_bus0),
        reservoir=stage["source"].to_numpy(),
        reservoir_gain=np.where(forward, at_bus0, at_bus1),
        lowest_pu=arrays.values("Link", "p_min_pu", names),
        highest_pu=arrays.values("Link", "p_max_pu", names),
    )
    is_free = np.isnan(arrays.values("Link", "p_set", names)) & arrays.active("Link", names)
    source, target = (buses.get_indexer(stage[end]) for end in ("source", "target"))
    return Feeders(links, source, target, stage["share"].to_numpy(), is_free & (links.rate > 0))

"""Each product's reserve and its price by bus, and the branches that keep it from the load."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import PASSIVE_BRANCHES, NetworkArrays
from pypsa_chance.sizing.product import result_name

_BOTTLENECK_INDEX = ["product", "component", "name"]
_BOTTLENECK_COLUMNS = {
    "bus0": object,
    "bus1": object,
    "snapshots": int,
    "mean": float,
    "peak": float,
}


@dataclass(frozen=True)
class Topology:
    """The buses that are electric or in a zone, and the branches between them."""

    buses: pd.DataFrame  # `x` and `y`, by name
    branches: pd.DataFrame  # `bus0` and `bus1`, by component and name

    @classmethod
    def of(cls, solved: Solved) -> Topology:
        arrays, zones = solved.arrays, solved.zones
        names = zones.of_bus.index[zones.is_electric | (zones.of_bus >= 0)]
        ends = {}
        for component in (*PASSIVE_BRANCHES, "Link"):
            ports = pd.DataFrame(
                {port: arrays.labels(component, port) for port in ("bus0", "bus1")}
            )
            ports = ports.loc[arrays.in_service(component)]
            ends[component] = ports[ports.isin(set(names)).all(axis=1)]
        return cls(
            arrays.assets("Bus").loc[names, ["x", "y"]].copy(),
            pd.concat(ends, names=["component", "name"]),
        )


@dataclass(frozen=True)
class AtBuses:
    """One product's figures as (rows, buses of the topology)."""

    held: np.ndarray  # MW
    missing: np.ndarray  # MW that are paid for as shortfall, where lines were checked
    price: np.ndarray  # per MW and hour

    @classmethod
    def of(cls, solved: Solved, outcome: Outcome, buses: pd.Index) -> AtBuses:
        arrays, product = solved.arrays, outcome.product
        held, missing = np.zeros((2, arrays.rows, len(buses)))
        for group in solved.groups_for(product.direction):
            own = np.maximum(group.held(arrays, result_name(product, solved.products)), 0)
            held += sum_by(own, buses.get_indexer(group.bus), len(buses))
        zone = solved.zones.of_bus[buses].to_numpy()
        price = np.where(zone >= 0, outcome.price[:, zone], np.nan)
        if (lines := outcome.lines) is not None:
            at = buses.get_indexer(lines.buses)
            price[:, at] = np.where(zone[at] >= 0, price[:, at], 0) + lines.premium
            # A zone's shortfall leaves out what is only a solver's tolerance.
            missing[:, at] = np.where(outcome.shortfall[:, zone[at]] > 0, lines.missing, 0)
        return cls(held, missing, price)


def bottleneck_table(
    arrays: NetworkArrays, outcomes: Sequence[Outcome], topology: Topology
) -> pd.DataFrame:
    """A row for each product and branch that binds in some draw, the most likely first."""
    time = arrays.weighting("generators") * arrays.probability
    parts = []
    for outcome in outcomes:
        if outcome.lines is not None:
            risks = outcome.lines.risks
            figures = topology.branches.reindex(risks.branches).assign(
                product=outcome.product.key,
                snapshots=arrays.by_scenario(risks.by_branch > 0).any(axis=0).sum(axis=0),
                mean=time @ risks.by_branch / max(time.sum(), np.finfo(float).tiny),
                peak=risks.by_branch.max(axis=0),
            )
            parts.append(figures[figures["snapshots"] > 0].reset_index())
    columns = [*_BOTTLENECK_INDEX, *_BOTTLENECK_COLUMNS]
    table = pd.concat(parts)[columns] if parts else pd.DataFrame(columns=columns)
    table = table.astype(_BOTTLENECK_COLUMNS).set_index(_BOTTLENECK_INDEX)
    return table.sort_values("mean", ascending=False, kind="stable")

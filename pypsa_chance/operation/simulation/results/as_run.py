"""A copy of the network with the real outcome as its inputs, and what ran as its results."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import COMMITTABLE, Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.operation.simulation.inputs.setup import Setup
from pypsa_chance.operation.simulation.operating_model import OperatingModel
from pypsa_chance.operation.simulation.record import DISPATCH, Record
from pypsa_chance.operation.simulation.results.check import AVAILABLE
from pypsa_chance.operation.windows import windows

# The generators that stand for the last resorts: their carrier, and the sign of their output.
LAST_RESORTS = {"unserved": ("unserved load", 1), "surplus": ("surplus", -1)}
NEGLIGIBLE = 1e-6  # MW; a solver's tolerance can leave this much


class AsRun:
    """Collects PyPSA's result tables, one operating model at a time."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._parts: dict[windows.Key, list[pd.DataFrame]] = {}

    def add(self, model: OperatingModel, record: Record, start: int, end: int) -> None:
        """Let PyPSA derive its tables from what ran. The model is of no use afterwards."""
        n, stretch = model.network, model.stretch
        span = slice(model.first, model.first + stretch.length)
        duals, has_row = np.zeros(len(stretch.row_lower)), model.balance >= 0
        duals[model.balance[has_row]] = record.values[DISPATCH, "dual"][span][has_row]
        self._write_loads(n, span)
        # PyPSA derives voltage angles from the injections, so the last resorts must be among them.
        net = (record.frame((DISPATCH, "surplus")) - record.frame((DISPATCH, "unserved"))).iloc[
            span
        ]
        buses = net.columns[net.any()]
        stand_ins = _unused_names(buses, "last resort", n.components["Load"].static.index)
        n.add("Load", stand_ins, bus=buses.to_numpy())
        NetworkArrays(n).write_series("Load", "p_set", stand_ins, net[buses].to_numpy())
        stretch.write(model.values, duals)
        n.components["Load"].dynamic["p"] = (
            n.components["Load"].dynamic["p"].drop(columns=stand_ins)
        )
        kept = slice(start - model.first, end - model.first)
        for component in n.components.values():
            for attribute in windows.outputs(component).intersection(list(component.dynamic)):
                frame = component.dynamic[attribute]
                if not frame.empty and not attribute.startswith("mu_"):
                    self._parts.setdefault((component.name, attribute), []).append(frame.iloc[kept])

    def network(self, record: Record) -> Network:
        setup, n = self._setup, private_copy(self._setup.network)
        self._write_loads(n, slice(None))
        self._write_plants(NetworkArrays(n))
        for (component, attribute), parts in self._parts.items():
            joined = pd.concat(parts).fillna(0.0) + 0.0
            n.components[component].dynamic[attribute] = joined.set_axis(n.snapshots)
        self._add_last_resorts(n, record)
        _count_switches(NetworkArrays(n))
        n.calculate_dependent_values()
        windows.mark_solved(n, setup.options)
        return n

    def _write_loads(self, n: Network, span: slice) -> None:
        if (loads := self._setup.reality.actual.get("Load")) is not None:
            NetworkArrays(n).write_series("Load", "p_set", loads.columns, loads.to_numpy()[span])

    def _write_plants(self, arrays: NetworkArrays) -> None:
        reality = self._setup.reality
        real = reality.whole()
        for component, names in reality.plants:
            own = reality.plants.of(component)
            lowest, highest = real.lowest[:, own], real.highest[:, own]
            arrays.write_series(component, AVAILABLE, names, highest)
            capacity, is_committable = (
                arrays.capacity(component, names),
                reality.is_committable[own],
            )
            low, high = (arrays.values(component, f"p_{end}_pu", names) for end in ("min", "max"))
            # The limits of a committable fleet are those of one module, which no outage changes.
            is_fleet = is_committable & (arrays.static(component, "p_nom_mod", names) > 0)
            is_sized = (capacity > 0) & np.isfinite(capacity) & ~is_fleet
            np.divide(highest, capacity, out=high, where=is_sized)
            np.divide(lowest, capacity, out=low, where=is_sized & ~is_committable)
            arrays.write_series(component, "p_max_pu", names, high)
            arrays.write_series(component, "p_min_pu", names, np.minimum(low, high))
            given = arrays.values(component, "p_set", names)
            if (has_set := ~np.isnan(given).all(axis=0) & ~is_committable).any():
                given = np.where(np.isnan(given), np.nan, highest)
                arrays.write_series(component, "p_set", names[has_set], given[:, has_set])

    def _add_last_resorts(self, n: Network, record: Record) -> None:
        """Add a generator at each bus where load was shed, and one where surplus was dumped."""
        for figure, (carrier, sign) in LAST_RESORTS.items():
            power = record.frame((DISPATCH, figure))
            power = power.loc[:, (power > NEGLIGIBLE).any()]
            if power.empty:
                continue
            if carrier not in n.components["Carrier"].static.index:
                # Without a nice name, a plot by carrier would turn into one by asset.
                n.add("Carrier", carrier, nice_name=carrier)
            names = _unused_names(power.columns, carrier, n.components["Generator"].static.index)
            n.add(
                "Generator",
                names,
                bus=power.columns.to_numpy(),
                carrier=carrier,
                p_nom=power.max().to_numpy(),
                p_min_pu=min(sign, 0),
                p_max_pu=max(sign, 0),
                marginal_cost=self._setup.value_of_lost_load if sign > 0 else 0.0,
            )
            NetworkArrays(n).write_series("Generator", "p", names, sign * power.to_numpy())


def _unused_names(buses: pd.Index, ending: str, taken: pd.Index) -> pd.Index:
    names = pd.Index([f"{bus} {ending}" for bus in buses], dtype=object)
    while names.isin(taken).any():
        names += "'"
    return names


def _count_switches(arrays: NetworkArrays) -> None:
    """Take starts and stops from the status, since a solver may report those that are free."""
    for component in COMMITTABLE:
        names = arrays.in_service(component)
        names = names[arrays.flags(component, "committable", names)]
        if len(names):
            up, down = (arrays.static(component, f"{w}_time_before", names) for w in ("up", "down"))
            was_on = (up[:1] > 0) & (down[:1] <= 0)
            change = np.diff(arrays.result(component, "status", names), axis=0, prepend=was_on)
            arrays.write_series(component, "start_up", names, change.clip(0))
            arrays.write_series(component, "shut_down", names, (-change).clip(0) + 0.0)

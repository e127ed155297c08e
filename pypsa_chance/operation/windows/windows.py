"""Private copies of a network, whole or over some of its snapshots, and their results."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.network import internals
from pypsa_chance.network.arrays import COMMITTABLE, NOMINAL, Network, NetworkArrays
from pypsa_chance.network.columns import DIRECTIONS, provider_option
from pypsa_chance.network.declare.provider_groups import TIME_TOLERANCE
from pypsa_chance.network.kinds.registry import PROVIDERS
from pypsa_chance.network.meta import open_meta
from pypsa_chance.network.schedule.run import clear_results, read_run

Key = tuple[str, str]  # a component and one of its time-varying attributes

ENERGY_ATTRIBUTE = {"StorageUnit": "state_of_charge", "Store": "e"}


@dataclass(frozen=True)
class WindowResult:
    """The results of one solve, at some positions among the whole network's snapshots."""

    positions: np.ndarray
    columns: dict[Key, pd.Index]
    values: dict[Key, np.ndarray]
    run: dict[str, Any]

    def at(self, positions: np.ndarray) -> WindowResult:
        """The part at some of its positions."""
        rows = np.searchsorted(self.positions, positions)
        values = {key: table[rows] for key, table in self.values.items()}
        return WindowResult(positions, self.columns, values, self.run)


def forget_results(n: Network) -> None:
    """Remove all that an earlier solve has left in the time-varying tables, and its model."""
    clear_results(NetworkArrays(n))
    for component in n.components.values():
        for attribute in outputs(component).intersection(list(component.dynamic)):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0]
    internals.forget_solve(n)


def empty_solved_tables(n: Network) -> None:
    """Empty the tables that the model's results go to. PyPSA would merge them column by column."""
    for component in n.components.values():
        of_pypsa = set(outputs(component))
        for attribute, frame in list(component.dynamic.items()):
            is_solved = attribute in of_pypsa or attribute.startswith("mu_")
            is_solved |= f"{component.name}-{attribute}" in n.model.variables
            if is_solved and attribute not in internals.INPUTS_NAMED_AS_VARIABLES:
                component.dynamic[attribute] = frame.iloc[:, :0]


def outputs(component: Any) -> pd.Index:
    """The attributes that PyPSA calculates."""
    return component.defaults.index[component.defaults["status"] == "Output"]


def time_series(n: Network) -> dict[Key, pd.DataFrame]:
    """The time-varying tables that hold anything, as they are now."""
    return {key: frame.copy() for key, frame in _frames(n) if not frame.empty}


def take_result(
    n: Network, inputs: dict[Key, pd.DataFrame], rows: np.ndarray, positions: np.ndarray
) -> WindowResult:
    """Take these rows of each table that the solve has written. `inputs` are the tables before."""
    changed = {
        key: frame
        for key, frame in time_series(n).items()
        if key not in inputs or not frame.equals(inputs[key])
    }
    return WindowResult(
        positions,
        {key: frame.columns for key, frame in changed.items()},
        {
            key: frame.reindex(n.snapshots[rows]).to_numpy(dtype=float)
            for key, frame in changed.items()
        },
        read_run(NetworkArrays(n)),
    )


def snapshots_remembered(arrays: NetworkArrays) -> int:
    """How many earlier snapshots commitment, ramps and calls on storage can depend on."""
    longest = [1, *(int(later.max()) for later in later_snapshots_of_calls(arrays).values())]
    longest += [longest_minimum_time(arrays, component) for component in COMMITTABLE]
    return max(longest) + 1


def longest_minimum_time(arrays: NetworkArrays, component: str) -> int:
    """In snapshots, up or down, among the component's committable units."""
    names = arrays.assets(component).index
    names = names[arrays.flags(component, "committable", names)]
    times = [arrays.result(component, f"min_{way}_time", names) for way in ("up", "down")]
    return int(np.max(times, initial=0))


def later_snapshots_of_calls(arrays: NetworkArrays) -> dict[tuple[str, str], pd.Series]:
    """By component and direction: how many later snapshots each provider's call affects.

    A call does that through `consecutive_calls`, and through a `duration` beyond its snapshot.
    """
    ends = np.cumsum(arrays.hours)
    found = {}
    for component in PROVIDERS:
        names = arrays.assets(component).index
        for way in DIRECTIONS:
            calls = provider_option(arrays, component, names, way, "consecutive_calls", 1)
            duration = provider_option(arrays, component, names, way, "duration", 0)
            last = np.searchsorted(ends, (ends - arrays.hours)[:, None] + duration - TIME_TOLERANCE)
            runs_on = (last - np.arange(arrays.rows)[:, None]).max(axis=0).clip(0)
            later = pd.Series(calls.max(axis=0) - 1 + runs_on, names)
            if later.any():
                found[component, way] = later[later > 0]
    return found


def hand_over_levels(n: Network, first: int) -> None:
    """Start the stores at row `first` from their levels in the row before."""
    before, now = (NetworkArrays(n, n.snapshots[[row]]) for row in (first - 1, first))
    for component, level in ENERGY_ATTRIBUTE.items():
        names = now.assets(component).index
        if len(names):
            # PyPSA applies no standing loss to an initial level.
            kept = (1 - now.values(component, "standing_loss", names)) ** now.hours[:, None]
            start = before.result(component, level, names) * kept
            now.write_static(component, f"{level}_initial", names, start.ravel())


class JoinedResults:
    """The results of the windows that have been solved so far."""

    def __init__(self, n: Network) -> None:
        self._snapshots, self._inputs = n.snapshots, dict(_frames(n))
        self._columns: dict[Key, pd.Index] = {}
        self._values: dict[Key, np.ndarray] = {}
        self._run: dict[str, Any] = {}

    def add(self, result: WindowResult) -> None:
        for key, labels in result.columns.items():
            if key not in self._columns:
                self._begin(key, labels)
            if len(new := labels[~labels.isin(self._columns[key])]):
                self._columns[key] = self._columns[key].append(new)
                self._values[key] = np.pad(self._values[key], ((0, 0), (0, len(new))))
            at = self._columns[key].get_indexer(labels)
            self._values[key][np.ix_(result.positions, at)] = result.values[key]
        priced = self._run.get("priced", True) and result.run["priced"]
        self._run = self._run | result.run | {"priced": priced}

    def write(self, n: Network, positions: np.ndarray | slice = slice(None)) -> None:
        """Put the results into a network whose snapshots are those at `positions`."""
        for (component, attribute), columns in self._columns.items():
            values = self._values[component, attribute][positions]
            if columns.nlevels == 1:
                columns = columns.astype(n.components[component].static.index.dtype)
            frame = pd.DataFrame(values, n.snapshots, columns, copy=True)
            n.components[component].dynamic[attribute] = frame
        open_meta(NetworkArrays(n))["run"] = copy.deepcopy(self._run)

    def _begin(self, key: Key, labels: pd.Index) -> None:
        """Start a table. One of the user's keeps their values until a window writes to it."""
        given = self._inputs.get(key)
        if given is None or given.empty:
            given = pd.DataFrame(0.0, self._snapshots, labels)
        self._columns[key] = given.columns
        self._values[key] = given.reindex(self._snapshots).to_numpy(dtype=float, copy=True)


def mark_solved(n: Network, options: dict[str, Any]) -> None:
    """Set what PyPSA sets in a solve of fixed capacities, apart from the objective."""
    internals.set_solve_options(n, options)
    arrays = NetworkArrays(n)
    for component, nominal in NOMINAL.items():
        if len(names := arrays.assets(component).index):
            capacity = arrays.by_scenario(arrays.capacity(component, names))[:, 0]
            arrays.write_static(component, f"{nominal}_opt", names, capacity.ravel())


def _frames(n: Network) -> Iterator[tuple[Key, pd.DataFrame]]:
    for component in n.components.values():
        for attribute, frame in component.dynamic.items():
            yield (component.name, attribute), frame

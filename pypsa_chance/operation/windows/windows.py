"""Private copies of a network, whole or over some of its snapshots, and their results."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import DISPATCH, NOMINAL, Network, NetworkArrays
from pypsa_chance.network.declare.providers import DIRECTIONS, PROVIDERS, read_term
from pypsa_chance.network.meta import open_meta
from pypsa_chance.network.schedule import stamp

Key = tuple[str, str]  # a component and one of its time-varying attributes

ENERGY_ATTRIBUTE = {"StorageUnit": "state_of_charge", "Store": "e"}
_OF_A_SOLVE = ("_model", "_optimize_window", "_objective", "_objective_constant")


@dataclass(frozen=True)
class WindowResult:
    """The results of one solve, at some positions among the whole network's snapshots."""

    positions: np.ndarray
    columns: dict[Key, pd.Index]
    values: dict[Key, np.ndarray]
    run: dict[str, Any]


def private_copy(n: Network, positions: np.ndarray | None = None) -> Network:
    """A copy without the model, whose cost grows with `positions` and not with the horizon.

    `n.copy` refuses solved networks, and a selection of snapshots if there are scenarios.
    """
    # What deepcopy finds in its memo, it takes as the copy.
    memo: dict[int, Any] = {id(vars(n).get(name)): None for name in _OF_A_SOLVE[:2]}
    if positions is not None:
        snapshots = n.snapshots[positions]
        if isinstance(snapshots, pd.MultiIndex):
            snapshots = snapshots.remove_unused_levels()
            weights = n.investment_period_weightings
            memo[id(weights)] = weights.loc[snapshots.unique(0)].copy()
        for frame in (n.snapshot_weightings, *(frame for _, frame in _frames(n))):
            memo[id(frame)] = frame.reindex(snapshots).copy()
    return copy.deepcopy(n, memo)


def forget_results(n: Network) -> None:
    """Remove all that an earlier solve has left in the time-varying tables, and its model."""
    stamp.clear_results(NetworkArrays(n))
    for component in n.components.values():
        for attribute in outputs(component).intersection(list(component.dynamic)):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0]
    for name in _OF_A_SOLVE:
        setattr(n, name, None)


def outputs(component: Any) -> pd.Index:
    """The attributes that PyPSA calculates."""
    return component.defaults.index[component.defaults["status"] == "Output"]


def time_series(n: Network) -> dict[Key, pd.DataFrame]:
    """The time-varying tables that hold anything, as they are now."""
    return {key: frame.copy() for key, frame in _frames(n) if not frame.empty}


def take_result(
    n: Network, inputs: dict[Key, pd.DataFrame], rows: np.ndarray, positions: np.ndarray
) -> WindowResult:
    """These rows of each table that a solve has added to `inputs`, or changed."""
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
        stamp.read_run(NetworkArrays(n)),
    )


def snapshots_remembered(arrays: NetworkArrays) -> int:
    """How many earlier snapshots commitment, ramps and calls on storage can depend on."""
    longest = [1, *(int(reach.max()) for reach in reach_of_calls(arrays).values())]
    for component in DISPATCH:
        names = arrays.assets(component).index
        names = names[arrays.flags(component, "committable", names)]
        for attribute in ("min_up_time", "min_down_time"):
            longest.append(int(arrays.result(component, attribute, names).max(initial=0)))
    return max(longest) + 1


def reach_of_calls(arrays: NetworkArrays) -> dict[tuple[str, str], pd.Series]:
    """By component and direction, through how many later snapshots a provider's call matters.

    That is for its `consecutive_calls`, and for a `duration` beyond the snapshot.
    """
    ends = np.cumsum(arrays.hours)
    found = {}
    for component in PROVIDERS:
        names = arrays.assets(component).index
        for way in DIRECTIONS:
            calls = read_term(arrays, component, names, way, "consecutive_calls", 1)
            duration = read_term(arrays, component, names, way, "duration", 0)
            last = np.searchsorted(ends, (ends - arrays.hours)[:, None] + duration - 1e-9)
            runs_on = (last - np.arange(arrays.rows)[:, None]).max(axis=0).clip(0)
            reach = pd.Series(calls.max(axis=0) - 1 + runs_on, names)
            if reach.any():
                found[component, way] = reach[reach > 0]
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
    """The pieces that have been solved so far, joined."""

    def __init__(self, n: Network) -> None:
        self._snapshots, self._inputs = n.snapshots, dict(_frames(n))
        self._columns: dict[Key, pd.Index] = {}
        self._values: dict[Key, np.ndarray] = {}
        self._run: dict[str, Any] = {}

    def add(self, piece: WindowResult) -> None:
        for key, labels in piece.columns.items():
            if key not in self._columns:
                self._begin(key, labels)
            if len(new := labels[~labels.isin(self._columns[key])]):
                self._columns[key] = self._columns[key].append(new)
                self._values[key] = np.pad(self._values[key], ((0, 0), (0, len(new))))
            at = self._columns[key].get_indexer(labels)
            self._values[key][np.ix_(piece.positions, at)] = piece.values[key]
        priced = self._run.get("priced", True) and piece.run["priced"]
        self._run = self._run | piece.run | {"priced": priced}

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
        """A table of the user's that a solve overwrites keeps its values where none did."""
        given = self._inputs.get(key)
        if given is None or given.empty:
            given = pd.DataFrame(0.0, self._snapshots, labels)
        self._columns[key] = given.columns
        self._values[key] = given.reindex(self._snapshots).to_numpy(dtype=float, copy=True)


def mark_solved(n: Network, options: dict[str, Any]) -> None:
    """Set what PyPSA sets in a solve of fixed capacities, apart from the objective."""
    n._multi_invest = int(options.get("multi_investment_periods", False))
    n._linearized_uc = int(options.get("linearized_unit_commitment", False))
    for component, nominal in NOMINAL.items():
        static = n.components[component].static
        static[f"{nominal}_opt"] = static[nominal]


def set_objective(n: Network, cost: float) -> None:
    n._objective, n._objective_constant = cost, 0.0


def _frames(n: Network) -> Iterator[tuple[Key, pd.DataFrame]]:
    for component in n.components.values():
        for attribute, frame in component.dynamic.items():
            yield (component.name, attribute), frame

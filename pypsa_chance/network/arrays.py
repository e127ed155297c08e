"""A network's tables as plain arrays.

Throughout the package, a row is one snapshot of one scenario: a row of such an array.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, suggestion
from pypsa_chance.network import internals
from pypsa_chance.network.internals import Network

Names: TypeAlias = str | Sequence[str] | pd.Index
Snapshots: TypeAlias = pd.Index | Sequence[Hashable] | Hashable

NOMINAL = {
    "Generator": "p_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
COMMITTABLE = ("Generator", "Link", "Process")
PASSIVE_BRANCHES = ("Line", "Transformer")


class NetworkArrays:
    """Reads and writes a network over some of its snapshots.

    Arrays have the shape (rows, assets). Rows run through the snapshots of the first
    scenario, then of the second, and so on.
    """

    def __init__(self, n: Network, snapshots: Snapshots | None = None) -> None:
        if not internals.is_network(n):
            raise ChanceError(f"Expected a pypsa.Network, not a {type(n).__name__}.")
        self.n = n
        self.positions = _snapshot_positions(n.snapshots, snapshots)
        self.snapshots: pd.Index = n.snapshots[self.positions]
        self.scenarios: list[str] = list(n.scenarios) if n.has_scenarios else []
        self.scenario_count = max(len(self.scenarios), 1)
        self.rows = self.scenario_count * len(self.snapshots)
        self._assets: dict[str, pd.DataFrame] = {}
        self._defaults: dict[str, dict[str, tuple[Any, str]]] = {}
        self._found: dict[tuple[int, tuple[str, ...]], tuple[pd.Index, np.ndarray]] = {}

    def of_model(self) -> NetworkArrays:
        """The rows that the network's present model was built for."""
        return NetworkArrays(self.n, self.n.model.parameters["snapshots"].to_index())

    def assets(self, component: str) -> pd.DataFrame:
        """The static table by name. With scenarios, that of the first."""
        static = self.n.components[component].static
        if not isinstance(static.index, pd.MultiIndex):
            return static
        if component not in self._assets:
            first = static.index.get_level_values(0) == self.scenarios[0]
            self._assets[component] = static[first].droplevel(0)
        return self._assets[component]

    def select(self, component: str, names: Names) -> pd.Index:
        """The given names, each once, checked against the network."""
        if isinstance(names, pd.MultiIndex):
            names = names.get_level_values(-1)
        elif isinstance(names, pd.DataFrame) or not pd.api.types.is_list_like(names):
            names = names.index if isinstance(names, pd.DataFrame) else [names]
            return self.select(component, names)
        if pd.api.types.is_bool_dtype(getattr(names, "dtype", None)):
            raise ChanceError("Pass names, not a mask: n.generators.index[mask], for example.")
        chosen = pd.Index([str(name) for name in names], dtype=object, name="name").unique()
        if chosen.empty:
            raise ChanceError(f"No {component} was named: the selection is empty.")
        known = self.assets(component).index
        unknown = chosen.difference(known, sort=False)
        if len(unknown):
            raise ChanceError(
                f"The network has no {component} {unknown[0]!r}. {suggestion(unknown[0], known)}"
            )
        return chosen

    def labels(self, component: str, column: str) -> pd.Series:
        """A text column by name, with "" where it is missing."""
        assets = self.assets(component)
        if column not in assets:
            return pd.Series("", index=assets.index, dtype=object)
        # This is called thousands of times in a solve, and pandas' conversions are slow.
        values = assets[column].to_numpy(dtype=object, na_value="")
        return pd.Series(list(map(str, values)), assets.index, dtype=object, name=column)

    def ports(self, component: str) -> list[str]:
        """The columns that name the component's buses, such as "bus0" and "bus1", in order."""
        found = [name for name in self.assets(component) if re.fullmatch(r"bus\d*", str(name))]
        return sorted(found, key=lambda port: int(port.removeprefix("bus") or 0))

    def flags(self, component: str, column: str, names: pd.Index) -> np.ndarray:
        """A yes-or-no column, one value for each name."""
        return self._static_by_scenario(component, column, names)[0] == 1

    def static(self, component: str, column: str, names: pd.Index) -> np.ndarray:
        """A static column in every row; NaN where it is missing."""
        return self._static_by_scenario(component, column, names)[self.scenario]

    def values(self, component: str, attribute: str, names: pd.Index) -> np.ndarray:
        """An attribute's time series where it has one, and its static value elsewhere."""
        values = self.static(component, attribute, names)
        frame = self.n.components[component].dynamic.get(attribute)
        if frame is None or frame.empty or not len(names):
            return values
        columns = self._find(frame.columns, names).reshape(self.scenario_count, -1)
        if not frame.index.equals(self.n.snapshots):
            frame = frame.reindex(self.n.snapshots)
        series = frame.iloc[self.positions].to_numpy(dtype=float)
        for block, found in zip(self.by_scenario(values), columns, strict=True):
            block[:, found >= 0] = series[:, found[found >= 0]]
        return values

    def result(self, component: str, attribute: str, names: pd.Index) -> np.ndarray:
        """Like `values`, but a gap reads as the default, and an inactive asset's output as 0."""
        values = self.values(component, attribute, names)
        # Files leave out what equals PyPSA's default, which for a unit's `status` is 1.
        default, status = self._default_and_status(component).get(attribute, (0.0, ""))
        values = np.where(np.isnan(values), np.nan_to_num(default), values)
        if status == "Output":
            # PyPSA leaves an earlier solve's results in place for an asset that is now inactive.
            values *= self.active(component, names)
        return values

    def active(self, component: str, names: pd.Index) -> np.ndarray:
        """Whether each asset is switched on and, with investment periods, in service."""
        active = (self._static_by_scenario(component, "active", names) != 0)[self.scenario]
        if self.has_periods and "build_year" in self.assets(component):
            built = self.static(component, "build_year", names)
            retired = built + self.static(component, "lifetime", names)
            active &= (built <= self.period[:, None]) & (self.period[:, None] < retired)
        return active

    def in_service(self, component: str, names: pd.Index | None = None) -> pd.Index:
        """The assets, by default of all, that are active in at least one row."""
        names = self.assets(component).index if names is None else names
        return names[self.active(component, names).any(axis=0)]

    def is_piecewise(self, component: str, attribute: str, names: pd.Index) -> np.ndarray:
        """Which assets have a curve that takes the place of this attribute."""
        curves = internals.piecewise_curves(self.n, component).get(attribute)
        return names.isin([] if curves is None else curves.columns.get_level_values(0))

    def extendable(self, component: str, names: pd.Index) -> np.ndarray:
        return self.flags(component, f"{NOMINAL[component]}_extendable", names)

    def capacity(self, component: str, names: pd.Index, extendable: str = "opt") -> np.ndarray:
        """Nominal capacity; for an extendable asset its `opt`, `min` or `max` column."""
        nominal = NOMINAL[component]
        fixed = self._static_by_scenario(component, nominal, names)
        if component == "Transformer":
            # A standard type overrides `s_nom`, but PyPSA copies it over only when it solves.
            types = self.assets("TransformerType")["s_nom"]
            typed = types.reindex(self.labels(component, "type")[names]).to_numpy(dtype=float)
            fixed = np.where(np.isnan(typed), fixed, typed)
        chosen = self._static_by_scenario(component, f"{nominal}_{extendable}", names)
        return np.where(self.extendable(component, names), chosen, fixed)[self.scenario]

    @property
    def peak_load(self) -> float:
        """The highest total load in MW, or 1 without any. It gives the network's scale."""
        load = self.result("Load", "p_set", self.assets("Load").index)
        return float(np.abs(load).sum(axis=1).max()) or 1.0

    @property
    def has_periods(self) -> bool:
        return isinstance(self.snapshots, pd.MultiIndex)

    @property
    def invests_by_period(self) -> bool:
        """Whether the last solve was told of the investment periods."""
        return self.has_periods and internals.invests_by_period(self.n)

    @property
    def commitment_is_relaxed(self) -> bool:
        return internals.commitment_is_relaxed(self.n)

    @cached_property
    def period(self) -> np.ndarray:
        """Each row's investment period; 0 without periods."""
        if not self.has_periods:
            return np.zeros(self.rows, int)
        return np.tile(self.snapshots.get_level_values(0), self.scenario_count)

    @cached_property
    def scenario(self) -> np.ndarray:
        """Each row's scenario, counted from 0."""
        return np.repeat(np.arange(self.scenario_count), len(self.snapshots))

    @cached_property
    def case(self) -> np.ndarray:
        """A number that the rows of one scenario and period share."""
        return self.period * self.scenario_count + self.scenario

    @property
    def rows_in_network(self) -> np.ndarray:
        """Each row's position among the rows of all the network's snapshots."""
        return self.scenario * len(self.n.snapshots) + np.tile(self.positions, self.scenario_count)

    @property
    def timesteps(self) -> pd.Index:
        return self.snapshots.get_level_values(-1)

    def weighting(self, column: str) -> np.ndarray:
        weights = self.n.snapshot_weightings[column].to_numpy(dtype=float)
        return np.tile(weights[self.positions], self.scenario_count)

    @cached_property
    def hours(self) -> np.ndarray:
        """The time that passes in each row."""
        return self.weighting("stores")

    @cached_property
    def probability(self) -> np.ndarray:
        """The probability of each row's scenario."""
        if not self.scenarios:
            return np.ones(self.rows)
        return self.n.scenario_weightings["weight"].to_numpy(dtype=float)[self.scenario]

    @property
    def period_weight(self) -> np.ndarray:
        if not self.invests_by_period:
            return np.ones(self.rows)
        return self.n.investment_period_weightings["objective"].loc[self.period].to_numpy(float)

    @property
    def cost_weight(self) -> np.ndarray:
        """What PyPSA multiplies an hourly cost by, before the scenario's probability."""
        return self.weighting("objective") * self.period_weight

    def earlier_row(self, lag: int) -> np.ndarray:
        """The row `lag` snapshots earlier in the same scenario and period, or -1."""
        # For each of the network's snapshots, its place among ours. The extra -1 at the end
        # answers for the position -1, which stands for any time before the first snapshot.
        place = np.full(len(self.n.snapshots) + 1, -1)
        place[self.positions] = np.arange(len(self.positions))
        found = np.tile(place[np.maximum(self.positions - lag, -1)], self.scenario_count)
        rows = found + self.scenario * len(self.snapshots)
        return np.where((found >= 0) & (self.period[rows] == self.period), rows, -1)

    def by_scenario(self, values: np.ndarray) -> np.ndarray:
        """A view of shape (scenarios, snapshots, ...)."""
        return values.reshape(self.scenario_count, len(self.snapshots), *values.shape[1:])

    def row_label(self, row: int) -> str:
        scenario, position = divmod(int(row), len(self.snapshots))
        snapshot = self.snapshots[position]
        text = f"{snapshot[1]} in period {snapshot[0]}" if self.has_periods else str(snapshot)
        of_scenario = f" of scenario {self.scenarios[scenario]!r}" if self.scenarios else ""
        return f"snapshot {text}{of_scenario}"

    def locator(self, kind: str, names: pd.Index) -> Callable[[np.ndarray], str]:
        """A function that names the first asset and snapshot marked in a mask."""

        def locate(mask: np.ndarray) -> str:
            mask = np.broadcast_to(mask, (self.rows, len(names)))
            row, column = np.argwhere(mask)[0]
            everywhere = self.rows > 1 and mask[:, column].all()
            when = "" if everywhere else f" at {self.row_label(row)}"
            return f"{kind} {names[column]!r}{when}"

        return locate

    def index(self, **outer: Sequence[str]) -> pd.Index:
        """An index for a table of the rows. An outer level is added if it has several labels."""
        levels = {key: labels for key, labels in outer.items() if len(labels) > 1}
        if len(self.scenarios) > 1:
            levels["scenario"] = self.scenarios
        if not levels:
            return self.snapshots
        product = pd.MultiIndex.from_product([*levels.values(), range(len(self.snapshots))])
        inner = self.snapshots[product.codes[-1]]
        return pd.MultiIndex.from_arrays(
            [product.get_level_values(i) for i in range(len(levels))]
            + [inner.get_level_values(i) for i in range(inner.nlevels)],
            names=[*levels, *self.snapshots.names],
        )

    def write(self, component: str, attribute: str, names: pd.Index, values: np.ndarray) -> None:
        """Store values in the static table, or as time series where they vary."""
        blocks = self.by_scenario(np.broadcast_to(values, (self.rows, len(names))))
        same = (blocks == blocks[:, :1]) | (np.isnan(blocks) & np.isnan(blocks[:, :1]))
        constant = same.all(axis=(0, 1))
        self.erase(component, attribute, names)
        self.write_static(component, attribute, names[constant], blocks[:, 0, constant].ravel())
        if not constant.all():
            varying = blocks[:, :, ~constant].reshape(self.rows, -1)
            self.write_series(component, attribute, names[~constant], varying)

    def write_static(self, component: str, column: str, names: pd.Index, values: Any) -> None:
        static = self.n.components[component].static
        is_text = np.asarray(values).dtype.kind in "OU"
        if is_text:
            old = static[column].astype(object).fillna("") if column in static else ""
        else:
            old = static[column].astype(float) if column in static else np.nan
        new = np.array(np.broadcast_to(old, len(static)), dtype=object if is_text else float)
        new[self._find(static.index, names)] = values
        static[column] = pd.Series(new, index=static.index, dtype=new.dtype)
        self._assets.pop(component, None)

    def write_series(
        self, component: str, attribute: str, names: pd.Index, values: np.ndarray
    ) -> None:
        """Store time series for these snapshots. Other snapshots keep what they had."""
        dynamic = self.n.components[component].dynamic
        keys = self.keys(names)
        old = dynamic.get(attribute)
        if old is None or old.empty:
            old = pd.DataFrame(index=self.n.snapshots, columns=keys[:0], dtype=float)
        columns = old.columns.append(keys[~keys.isin(old.columns)]).set_names(keys.names)
        data = np.full((len(old), len(columns)), np.nan)
        data[:, : old.shape[1]] = old.to_numpy(dtype=float)
        blocks = self.by_scenario(np.broadcast_to(values, (self.rows, len(names))))
        data[np.ix_(self.positions, columns.get_indexer(keys))] = np.hstack(list(blocks))
        dynamic[attribute] = pd.DataFrame(data, index=self.n.snapshots, columns=columns)

    def erase(self, component: str, attribute: str, names: pd.Index | None = None) -> None:
        """Remove one of our attributes from some assets or from all."""
        tables = self.n.components[component]
        if names is None:
            names = self.assets(component).index
        if attribute in tables.static:
            column = tables.static[attribute]
            is_text = not pd.api.types.is_numeric_dtype(column)
            self.write_static(component, attribute, names, "" if is_text else np.nan)
            if tables.static[attribute].replace("", None).isna().all():
                del tables.static[attribute]
            self._assets.pop(component, None)
        if attribute in tables.dynamic:
            frame = tables.dynamic[attribute]
            tables.dynamic[attribute] = frame.loc[
                :, ~frame.columns.get_level_values(-1).isin(names)
            ]
            if tables.dynamic[attribute].empty:
                del tables.dynamic[attribute]

    def attributes(self, component: str, prefix: str | tuple[str, ...]) -> list[str]:
        """The static and time-varying attributes whose names start with a prefix."""
        tables = self.n.components[component]
        found = {*tables.static.columns, *tables.dynamic}
        return sorted(name for name in found if str(name).startswith(prefix))

    def _default_and_status(self, component: str) -> dict[str, tuple[Any, str]]:
        """PyPSA's table of attributes, which is slow to search. It grows with a Link's ports."""
        table = self.n.components[component].defaults
        if len(self._defaults.get(component, ())) != len(table):
            rows = zip(table["default"].tolist(), table["status"].tolist(), strict=True)
            self._defaults[component] = dict(zip(table.index.tolist(), rows, strict=True))
        return self._defaults[component]

    def _static_by_scenario(self, component: str, column: str, names: pd.Index) -> np.ndarray:
        static = self.n.components[component].static
        if column not in static or not len(names):
            return np.full((self.scenario_count, len(names)), np.nan)
        found = static[column].to_numpy()[self._find(static.index, names)]
        numbers = pd.to_numeric(found) if found.dtype == object else found
        return np.asarray(numbers, float).reshape(self.scenario_count, -1)

    def _find(self, labels: pd.Index, names: pd.Index) -> np.ndarray:
        """The positions of these assets among a table's labels, scenario by scenario."""
        if not self.scenarios:
            return np.arange(len(names)) if labels is names else labels.get_indexer(names)
        # A search in a MultiIndex takes a millisecond, and a report makes thousands of them.
        key = id(labels), tuple(names.tolist())
        if key not in self._found or self._found[key][0] is not labels:
            self._found[key] = labels, labels.get_indexer(self.keys(names))
        return self._found[key][1]

    def keys(self, names: pd.Index) -> pd.Index:
        """The labels of these assets in PyPSA's tables, which include the scenario."""
        if not self.scenarios:
            return pd.Index(names, name="name")
        return pd.MultiIndex.from_product([self.scenarios, names], names=["scenario", "name"])


def _snapshot_positions(known: pd.Index, snapshots: Any) -> np.ndarray:
    if known.has_duplicates:
        raise ChanceError(f"The snapshot {known[known.duplicated()][0]} stands twice. Drop one.")
    if snapshots is None:
        return np.arange(len(known))
    if isinstance(snapshots, slice):
        raise ChanceError("Pass the snapshots themselves, as in n.snapshots[:24], not a slice.")
    if not pd.api.types.is_list_like(snapshots) or isinstance(snapshots, tuple):
        snapshots = [snapshots]
    wanted = snapshots if isinstance(snapshots, pd.Index) else pd.Index(list(snapshots))
    if wanted.empty:
        raise ChanceError("No snapshot was named: the selection is empty.")
    positions = known.get_indexer(wanted)
    if (positions < 0).any():
        raise ChanceError(f"The network has no snapshot {wanted[positions < 0][0]}.")
    if wanted.has_duplicates:
        raise ChanceError(f"The snapshot {wanted[wanted.duplicated()][0]} is named twice.")
    return positions

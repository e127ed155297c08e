"""A network's tables as plain arrays, with one row for each scenario and snapshot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, suggestion

if TYPE_CHECKING:
    from pypsa import Network
else:
    # Importing PyPSA takes seconds, and a caller who has a network has already paid for that.
    Network = Any

Names: TypeAlias = str | Sequence[str] | pd.Index

NOMINAL = {
    "Generator": "p_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
DISPATCH = {"Generator": "p", "Link": "p0", "Process": "p"}


class NetworkArrays:
    """Reads and writes a network over some of its snapshots.

    Arrays have the shape (rows, assets). Rows run through the snapshots of the first
    scenario, then of the second, and so on.
    """

    def __init__(self, n: Network, snapshots: Any = None) -> None:
        if not (hasattr(n, "components") and hasattr(n, "snapshots")):
            raise ChanceError(f"Expected a pypsa.Network, not a {type(n).__name__}.")
        self.n = n
        self.positions = _snapshot_positions(n.snapshots, snapshots)
        self.snapshots: pd.Index = n.snapshots[self.positions]
        self.scenarios: list[str] = list(n.scenarios) if n.has_scenarios else []
        self.scenario_count = max(len(self.scenarios), 1)
        self.rows = self.scenario_count * len(self.snapshots)
        self._assets: dict[str, pd.DataFrame] = {}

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
        return assets[column].astype(object).fillna("").astype(str).astype(object)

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
        columns = frame.columns.get_indexer(self._keys(names)).reshape(self.scenario_count, -1)
        if not frame.index.equals(self.n.snapshots):
            frame = frame.reindex(self.n.snapshots)
        series = frame.iloc[self.positions].to_numpy(dtype=float)
        for block, found in zip(self.by_scenario(values), columns, strict=True):
            block[:, found >= 0] = series[:, found[found >= 0]]
        return values

    def result(self, component: str, attribute: str, names: pd.Index) -> np.ndarray:
        """Like `values`, with no gaps, and with 0 for the outputs of an inactive asset."""
        values = self.values(component, attribute, names)
        defaults = self.n.components[component].defaults
        is_standard = attribute in defaults.index
        # Files leave out what equals PyPSA's default, which for a unit's `status` is 1.
        default = np.nan_to_num(defaults.at[attribute, "default"]) if is_standard else 0.0
        values = np.where(np.isnan(values), default, values)
        if is_standard and defaults.at[attribute, "status"] == "Output":
            values *= self.active(component, names)  # PyPSA keeps those of an earlier solve
        return values

    def active(self, component: str, names: pd.Index) -> np.ndarray:
        """Whether each asset is switched on and, with investment periods, in service."""
        active = (self._static_by_scenario(component, "active", names) != 0)[self.scenario]
        if self.has_periods and "build_year" in self.assets(component):
            built = self.static(component, "build_year", names)
            retired = built + self.static(component, "lifetime", names)
            active &= (built <= self.period[:, None]) & (self.period[:, None] < retired)
        return active

    def extendable(self, component: str, names: pd.Index) -> np.ndarray:
        return self.flags(component, f"{NOMINAL[component]}_extendable", names)

    def capacity(self, component: str, names: pd.Index, extendable: str = "opt") -> np.ndarray:
        """Nominal capacity; for an extendable asset its `opt`, `min` or `max` column."""
        nominal = NOMINAL[component]
        return np.where(
            self.extendable(component, names),
            self._static_by_scenario(component, f"{nominal}_{extendable}", names),
            self._static_by_scenario(component, nominal, names),
        )[self.scenario]

    @property
    def has_periods(self) -> bool:
        return isinstance(self.snapshots, pd.MultiIndex)

    @property
    def invests_by_period(self) -> bool:
        """Whether the last solve was told of the investment periods."""
        return self.has_periods and bool(getattr(self.n, "_multi_invest", True))

    @property
    def commitment_is_relaxed(self) -> bool:
        return bool(getattr(self.n, "_linearized_uc", False))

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

    @cached_property
    def period_weight(self) -> np.ndarray:
        if not self.invests_by_period:
            return np.ones(self.rows)
        return self.n.investment_period_weightings["objective"].loc[self.period].to_numpy(float)

    @cached_property
    def cost_weight(self) -> np.ndarray:
        """What PyPSA multiplies an hourly cost by, before the scenario's probability."""
        return self.weighting("objective") * self.period_weight

    def earlier_row(self, lag: int) -> np.ndarray:
        """The row `lag` snapshots earlier in the same scenario and period, or -1."""
        slot = np.full(len(self.n.snapshots) + 1, -1)
        slot[self.positions] = np.arange(len(self.positions))
        found = np.tile(slot[np.maximum(self.positions - lag, -1)], self.scenario_count)
        rows = found + self.scenario * len(self.snapshots)
        return np.where((found >= 0) & (self.period[rows] == self.period), rows, -1)

    def by_scenario(self, values: np.ndarray) -> np.ndarray:
        """A view of shape (scenarios, snapshots, ...)."""
        return values.reshape(self.scenario_count, len(self.snapshots), *values.shape[1:])

    def row_label(self, row: int) -> str:
        scenario, position = divmod(int(row), len(self.snapshots))
        snapshot = self.snapshots[position]
        text = f"{snapshot[1]} in period {snapshot[0]}" if self.has_periods else str(snapshot)
        return f"snapshot {text}" + (
            f" of scenario {self.scenarios[scenario]!r}" if self.scenarios else ""
        )

    def locator(self, kind: str, names: pd.Index) -> Callable[[np.ndarray], str]:
        """A function that names the first asset and snapshot marked in a mask."""

        def locate(mask: np.ndarray) -> str:
            mask = np.broadcast_to(mask, (self.rows, len(names)))
            row, column = np.argwhere(mask)[0]
            everywhere = self.rows > 1 and mask[:, column].all()
            return f"{kind} {names[column]!r}" + (
                "" if everywhere else f" at {self.row_label(row)}"
            )

        return locate

    def index(self, **outer: Sequence[str]) -> pd.Index:
        """An index over the rows, repeated under each outer level that has several labels."""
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
        new[static.index.get_indexer(self._keys(names))] = values
        static[column] = pd.Series(new, index=static.index, dtype=new.dtype)
        self._assets.pop(component, None)

    def write_series(
        self, component: str, attribute: str, names: pd.Index, values: np.ndarray
    ) -> None:
        """Store time series for these snapshots. Other snapshots keep what they had."""
        dynamic = self.n.components[component].dynamic
        keys = self._keys(names)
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

    def _static_by_scenario(self, component: str, column: str, names: pd.Index) -> np.ndarray:
        static = self.n.components[component].static
        if column not in static or not len(names):
            return np.full((self.scenario_count, len(names)), np.nan)
        found = static[column].to_numpy()[static.index.get_indexer(self._keys(names))]
        return np.asarray(pd.to_numeric(found), float).reshape(self.scenario_count, -1)

    def _keys(self, names: pd.Index) -> pd.Index:
        if not self.scenarios:
            return pd.Index(names, name="name")
        return pd.MultiIndex.from_product([self.scenarios, names], names=["scenario", "name"])


def per_unit_times(per_unit: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """Their product, with 0 for nothing of an infinite capacity."""
    return per_unit * np.where(per_unit == 0, 0.0, capacity)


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

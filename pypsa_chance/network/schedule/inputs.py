"""Checksums of a network's inputs, which show whether it has changed since its solve.

They must survive every file format, and files round numbers. So they are no hashes, but weighted
sums that are compared with a tolerance. Each input adds the logarithm of its value, times a weight
that its name decides. A change by a given share then moves the sum equally far whatever the
input's size, and neither the order of assets nor an attribute at its default matters.

Of our own declarations only the zones and the providers' costs count. A report works out the
confidence and checks each provider afresh, so it is right for whatever else is declared.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.network import columns, internals
from pypsa_chance.network.arrays import NOMINAL, NetworkArrays
from pypsa_chance.network.attributes import (
    COMPONENTS,
    Role,
    input_attributes,
    role_of,
    without_port,
)
from pypsa_chance.network.declare.zones import Zones

# float32 rounds a number by up to 6e-8 of its size. Such errors add up like a random walk.
_ROUNDING = 3e-7
_SMALLEST = 1e-9  # below this, a value counts by its difference from zero and not by its logarithm
_NOT_A_NUMBER, _INFINITE = 77.7, 88.8  # these stand for the logarithms that do not exist

_RESERVE_COSTS = [columns.provider_column(direction, "cost") for direction in columns.DIRECTIONS]
# A rolling horizon changes these from one window to the next. They count for the last one only.
_INITIAL_STATE = (
    "state_of_charge_initial",
    "e_initial",
    "p_init",
    "up_time_before",
    "down_time_before",
)
# PyPSA overwrites these from a branch's standard type whenever it needs them.
_FROM_TYPE = ("x", "r", "g", "b", "tap_ratio", "phase_shift")
# Other global constraints only keep the duals of a user's own, and may be added during the solve.
_GLOBAL_CONSTRAINTS = (
    "primary_energy",
    "operational_limit",
    "tech_capacity_expansion_limit",
    "transmission_expansion_cost_limit",
    "transmission_volume_expansion_limit",
)


class InputChecksums:
    """The checksums of a network as it is now.

    `built` names the assets whose capacity the solve chooses. The stamp covers their capacity, so
    that fixing it at the optimum afterwards is no change.
    """

    def __init__(
        self, arrays: NetworkArrays, zones: Zones, built: Mapping[str, Sequence[str]]
    ) -> None:
        self._arrays, self._built = arrays, built
        # For each static input: its checksum, and the number of values that went into it.
        self._static: dict[str, tuple[float, int]] = {}
        self._by_snapshot = np.zeros(len(arrays.snapshots))
        self._count = 0
        self._add_text("the zones", zones.names[zones.of_bus[zones.of_bus >= 0]], zones.buses)
        self._add_weightings()
        for component in COMPONENTS:
            self._add_component(arrays.n.components[component])

    @property
    def static(self) -> dict[str, float]:
        """A checksum for each static input, under a name that fits in a message."""
        return {name: checksum for name, (checksum, _) in self._static.items()}

    @property
    def by_row(self) -> np.ndarray:
        """A checksum of all that holds in each row, from 1 to 2 so that float32 can store it."""
        return np.tile(self._by_snapshot % 1 + 1, self._arrays.scenario_count)

    def changed_static(self, recorded: Mapping[str, float]) -> list[str]:
        """The names of the static inputs that differ from those recorded."""
        changed = []
        for name in dict.fromkeys([*self._static, *recorded]):
            checksum, count = self._static.get(name, (0.0, 0))
            if abs(checksum - recorded.get(name, 0.0)) > _tolerance(count):
                changed.append(name)
        return changed

    def changed_rows(self, recorded: np.ndarray) -> np.ndarray:
        """The rows that differ from those recorded. A row with no record (0) has not changed."""
        around_the_circle = (self.by_row - recorded + 0.5) % 1 - 0.5
        return (recorded > 0) & (np.abs(around_the_circle) > _tolerance(self._count))

    def _add_weightings(self) -> None:
        n = self._arrays.n
        weightings = n.snapshot_weightings
        self._add_series("weightings", weightings, np.zeros(weightings.shape[1]), np.nan)
        if self._arrays.has_periods:
            self._add_frame("the period weightings", n.investment_period_weightings)
        if n.has_scenarios:
            self._add_frame("the scenario weightings", n.scenario_weightings)

    def _add_component(self, component: Any) -> None:
        name, static = component.name, component.static
        if name == "GlobalConstraint":
            static = static[static["type"].isin(_GLOBAL_CONSTRAINTS)]
        if static.empty:
            return
        if name != "Carrier":  # PyPSA adds carriers by itself, as in `n.sanitize`
            self._add_text(f"the set of {component.list_name}", static.index, static.index)
        for attribute, default in self._attributes(component):
            label = f"{name} `{attribute}`"
            values = self._static_values(name, static, attribute)
            if isinstance(default, str):
                texts = values.astype(object).fillna("").astype(str)
                self._add_text(label, texts[texts != ""], texts.index[texts != ""])
                continue
            values = pd.to_numeric(values).astype(float).fillna(default)
            self._add_numbers(label, values.index, values, default, attribute in _INITIAL_STATE)
            series = component.dynamic.get(attribute)
            if series is not None and not series.empty:
                series = series.loc[:, series.columns.isin(static.index)]
                self._add_series(label, series, values[series.columns].to_numpy(), default)
        for attribute, curves in internals.piecewise_curves(self._arrays.n, name).items():
            self._add_frame(f"{name} `{attribute}` curves", curves)

    def _attributes(self, component: Any) -> Iterator[tuple[str, Any]]:
        """The attributes that count, each with its default."""
        defaults, inputs = component.defaults["default"], set(input_attributes(component))
        for attribute in {*component.static.columns, *component.dynamic}:
            standard = attribute if attribute in inputs else without_port(str(attribute))
            if attribute in _RESERVE_COSTS:
                yield attribute, 0.0
            elif standard in inputs and self._counts(component.name, standard):
                yield attribute, defaults[standard]
            elif standard == "bus" or (standard + "1" in inputs and standard != attribute):
                yield attribute, defaults[standard + "1"]  # a further port, such as "bus2"

    @staticmethod
    def _counts(component: str, attribute: str) -> bool:
        is_covered_elsewhere = attribute.endswith("_extendable") or attribute == "carrier"
        return role_of(component, attribute) is not Role.UNUSED and not is_covered_elsewhere

    def _static_values(self, component: str, static: pd.DataFrame, attribute: str) -> pd.Series:
        if attribute not in static:
            return pd.Series(np.nan, static.index)
        values, names = static[attribute], static.index.get_level_values(-1)
        if attribute == NOMINAL.get(component):
            arrays = self._arrays
            assets = arrays.assets(component).index
            capacity = arrays.by_scenario(arrays.capacity(component, assets))[:, 0]
            values = pd.Series(capacity.ravel(), arrays.keys(assets)).reindex(static.index)
            return values.mask(names.isin(self._built.get(component, [])))
        if attribute in _FROM_TYPE and component in ("Line", "Transformer"):
            return values.mask(static["type"].fillna("") != "")
        return values

    def _add_text(self, label: str, texts: Iterable[Any], owners: Iterable[Any]) -> None:
        pairs = [f"{owner}={text}" for owner, text in zip(owners, texts, strict=True)]
        self._add_static(label, _weights(label, pairs), count=0, is_initial_state=False)

    def _add_frame(self, label: str, frame: pd.DataFrame) -> None:
        cells = [f"{row}/{column}" for row in frame.index for column in frame.columns]
        self._add_numbers(label, pd.Index(cells), frame.to_numpy(dtype=float).ravel(), np.nan)

    def _add_numbers(
        self, label: str, owners: pd.Index, values: Any, default: Any, is_initial: bool = False
    ) -> None:
        difference = _logarithm(values) - _logarithm(default)
        differs = difference != 0
        terms = difference[differs] * _weights(label, owners[differs])
        self._add_static(label, terms, len(terms), is_initial)

    def _add_static(
        self, label: str, terms: np.ndarray, count: int, is_initial_state: bool
    ) -> None:
        if len(terms):
            self._static[label] = float(terms.sum()), count
        if not is_initial_state:
            self._by_snapshot += terms.sum()
            self._count += count

    def _add_series(
        self, label: str, frame: pd.DataFrame, static: np.ndarray, default: float
    ) -> None:
        """Add time series, in place of the static values that they override."""
        if not frame.index.equals(self._arrays.n.snapshots):
            frame = frame.reindex(self._arrays.n.snapshots)
        values = frame.iloc[self._arrays.positions].to_numpy(dtype=float)
        values = np.where(np.isnan(values), default, values)
        difference = _logarithm(values) - _logarithm(static)
        self._by_snapshot += difference @ _weights(label, frame.columns)
        self._count += frame.shape[1]


def _tolerance(count: int) -> float:
    return _ROUNDING * (1 + count**0.5)


def _logarithm(values: Any) -> np.ndarray:
    """A logarithm that is defined for zero, negative, infinite and missing values too."""
    scaled = np.arcsinh(np.asarray(values, dtype=float) / _SMALLEST)
    return np.nan_to_num(scaled, nan=_NOT_A_NUMBER, posinf=_INFINITE, neginf=-_INFINITE)


def _weights(label: str, owners: Iterable[Any]) -> np.ndarray:
    """For each owner of an input, a weight from 1 to 2 with a sign, both as good as random."""
    texts = ("/".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in owners)
    codes = np.array([zlib.crc32(f"{label}:{text}".encode()) for text in texts], dtype=np.uint64)
    # CRCs of similar names are linearly related. Squaring them modulo a prime breaks that.
    prime = np.uint64(2**32 - 5)
    uniform = 2 * (codes * codes % prime / prime) - 1
    return uniform + np.sign(uniform)

"""Where storage starts, and which levels and values it is steered by."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, suggestion
from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.operation.simulation.inputs.assets import Assets
from pypsa_chance.operation.windows.windows import ENERGY_ATTRIBUTE

_CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}

StorageValue: TypeAlias = float | Mapping[str, float] | pd.Series | None


class Storage:
    """The StorageUnits and Stores in service. Arrays are (snapshots, assets) or (assets,).

    Reading a network also gives its cyclic storage an initial level, so pass a private copy.
    """

    def __init__(self, arrays: NetworkArrays, value: StorageValue) -> None:
        self.assets = assets = Assets({kind: arrays.in_service(kind) for kind in _CYCLIC})
        self.is_cyclic = assets.join(1, lambda kind, of: arrays.flags(kind, _CYCLIC[kind], of))[0]
        self.is_cyclic = self.is_cyclic.astype(bool)
        for component, names in assets:
            _start_cyclic(arrays, component, names[self.is_cyclic[assets.of(component)]])
        self.initial = self._read(arrays, "initial")[0]
        self.set_level = self._read(arrays, "set")  # NaN where the user has set none
        given = _values(value, assets.index.get_level_values(1))
        self.end_value = np.nan_to_num(given)  # per MWh that is left at the end of a plan
        self.returns = self.is_cyclic & np.isnan(given)

    def least_at_end(self, stop: int) -> np.ndarray:
        """The MWh that a plan must leave in the snapshot before `stop`."""
        applies = self.returns & np.isnan(self.set_level[stop - 1])
        return np.where(applies, self.initial, -np.inf)

    def _read(self, arrays: NetworkArrays, suffix: str) -> np.ndarray:
        return self.assets.join(
            arrays.rows,
            lambda kind, names: arrays.values(kind, f"{ENERGY_ATTRIBUTE[kind]}_{suffix}", names),
        ).astype(float)


def _start_cyclic(arrays: NetworkArrays, component: str, names: pd.Index) -> None:
    """Start from the initial level if one is given, and otherwise half-way between the bounds."""
    if names.empty:
        return
    if component == "Store":
        bounds = [arrays.values(component, f"e_{end}_pu", names)[0] for end in ("min", "max")]
        middle = (bounds[0] + bounds[1]) / 2
    else:
        middle = arrays.static(component, "max_hours", names)[0] / 2
    half = np.nan_to_num(per_unit_times(middle, arrays.capacity(component, names)[0]), posinf=0.0)
    attribute = f"{ENERGY_ATTRIBUTE[component]}_initial"
    given = arrays.static(component, attribute, names)[0]
    arrays.write_static(component, attribute, names, np.where(given != 0, given, half))
    arrays.assets(component).loc[names, _CYCLIC[component]] = False


def _values(value: StorageValue, names: pd.Index) -> np.ndarray:
    """The user's `storage_value` for each asset; NaN where there is none."""
    if value is None:
        return np.full(len(names), np.nan)
    by_name = dict(value) if isinstance(value, Mapping | pd.Series) else dict.fromkeys(names, value)
    for name, price in by_name.items():
        if name not in names:
            raise ChanceError(
                f"`storage_value` names {name!r}, which is no StorageUnit or Store in service. "
                f"{suggestion(name, names)}"
            )
        if isinstance(price, bool) or not isinstance(price, Real) or not 0 <= float(price) < np.inf:
            raise ChanceError(f"`storage_value` must be a price of 0 or more, not {price!r}.")
    return np.array([by_name.get(name, np.nan) for name in names], dtype=float)

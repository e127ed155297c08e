"""A StorageUnit: a discharger and a charger on a reservoir of its own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import provider_option
from pypsa_chance.network.kinds.description import (
    Converters,
    ProviderKind,
    Reservoirs,
    Storage,
    refuse_scaled_storage,
)

_UNIT = "StorageUnit"
_LOWEST_EFFICIENCY = 1e-9  # keeps the division finite for a unit that cannot discharge


def _converters(
    arrays: NetworkArrays, zone_of_bus: pd.Series, names: pd.Index, direction: str = "up"
) -> tuple[Converters, ...]:
    refuse_scaled_storage(arrays, _UNIT, names)
    ones = np.ones((arrays.rows, len(names)))
    bus, reservoir = arrays.labels(_UNIT, "bus")[names].to_numpy(), names.to_numpy()
    efficiency = np.maximum(arrays.values(_UNIT, "efficiency_dispatch", names), _LOWEST_EFFICIENCY)
    discharger = Converters(
        component=_UNIT,
        variable="p_dispatch",
        names=names,
        bus=bus,
        gain=ones,
        reservoir=reservoir,
        reservoir_gain=-1 / efficiency,
        lowest_pu=0 * ones,
        highest_pu=arrays.values(_UNIT, "p_max_pu", names),
    )
    charger = Converters(
        component=_UNIT,
        variable="p_store",
        names=names,
        bus=bus,
        gain=-ones,
        reservoir=reservoir,
        reservoir_gain=arrays.values(_UNIT, "efficiency_store", names),
        lowest_pu=0 * ones,
        highest_pu=-arrays.values(_UNIT, "p_min_pu", names),
        has_marginal_cost=False,
    )
    return discharger, charger


def _reservoirs(arrays: NetworkArrays, zone_of_bus: pd.Series, names: pd.Index) -> Reservoirs:
    outlets = _converters(arrays, zone_of_bus, names)
    hours = arrays.static(_UNIT, "max_hours", names)
    storage = Storage(
        component=_UNIT,
        names=names,
        reservoir=np.arange(len(names)),
        level="state_of_charge",
        cyclic="cyclic_state_of_charge",
        floor=hours * provider_option(arrays, _UNIT, names, "up", "min_soc_pu", 0.0),
        ceiling=hours,
        outflow={"spill": 1.0, **{outlet.variable: -outlet.reservoir_gain for outlet in outlets}},
        inflow=arrays.values(_UNIT, "inflow", names),
        spill="spill",
    )
    return Reservoirs(names, storage, None, outlets)


STORAGE_UNIT = ProviderKind(
    _UNIT,
    options=("duration", "consecutive_calls", "min_soc_pu"),
    converters=_converters,
    reservoirs=_reservoirs,
)

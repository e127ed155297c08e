"""Reads the fitted histories back, if the network is still the one they were fitted for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import (
    ChanceError,
    listing,
)
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import DIRECTIONS, HISTORY_CAPACITY, HISTORY_NOMINAL
from pypsa_chance.network.declare.history.details import (
    Members,
    read_asset_details,
    read_sum_details,
)
from pypsa_chance.network.declare.uncertainty import (
    FIELD,
    GROUP,
    HISTORY,
    OUTAGE,
    Declared,
)
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.forecasts import open_capacity, scheduled, settled_capacity
from pypsa_chance.probability.history.scaling import ScaledSum

# A stored forecast still matches if it differs only by the rounding of a file format.
_RELATIVE_ROUNDING, _ROUNDING_MW = 1e-6, 1e-9


@dataclass(frozen=True)
class FittedHistory:
    """The fitted error of several assets together."""

    zone: int
    call: str  # shared by the zones of one `set_history`
    members: Members
    levels: np.ndarray
    values: np.ndarray  # (rows, levels), MW
    highest_confidence: float
    scaling: pd.Index  # the generators whose error follows their capacity
    reference: np.ndarray  # (rows, scaling), the MW of each that `values` belong to

    @property
    def names(self) -> pd.Index:
        return pd.Index([name for names in self.members.values() for name in names])


def read_histories(
    arrays: NetworkArrays, zones: Zones, declared: Sequence[Declared]
) -> list[FittedHistory]:
    """The stored fits, refused if the network is no longer the one they were made for."""
    fitted = [found for found in declared if found.kind == HISTORY]
    histories = [
        _read_history(arrays, zones, [found for found in fitted if found.key == key])
        for key in sorted({found.key for found in fitted})
    ]
    # One call fits each zone on its own. If two of those zones have been joined, their fits would
    # be added as independent errors, which they need not be.
    if len({(history.zone, history.call) for history in histories}) < len(histories):
        raise ChanceError(
            "Zones have been joined since history was fitted. Call set_history again."
        )
    return histories


def _read_history(arrays: NetworkArrays, zones: Zones, parts: list[Declared]) -> FittedHistory:
    settings = parts[0].settings
    members = {part.component: part.names for part in parts}
    everyone = listing(name for names in members.values() for name in names)
    zone = np.unique(np.concatenate([zones.of(arrays, c, names) for c, names in members.items()]))
    if sum(map(len, members.values())) != settings["assets"] or len(zone) > 1 or zone[0] < 0:
        raise ChanceError(
            f"Assets or zones have changed since the history of {everyone} was fitted. Call "
            "set_history again."
        )
    refuse_other_declarations(arrays, members)
    plants = members.get("Generator", pd.Index([]))
    scales = ~np.isnan(arrays.static("Generator", HISTORY_NOMINAL, plants)[0])
    capacity = _capacity_of_fit(arrays, plants, scales)
    for component, names in members.items():
        then = arrays.values(component, FIELD + "forecast", names)
        now = history_forecasts(arrays, component, names, capacity)
        changed = ~np.isclose(now, then, rtol=_RELATIVE_ROUNDING, atol=_ROUNDING_MW)
        if changed.any():
            raise ChanceError(
                f"The forecast of {arrays.locator(component, names)(changed)} is not the one "
                "that its history was fitted for. Call set_history again."
            )
    levels = np.array(settings["levels"])
    lowest = np.hstack([arrays.values(c, f"{FIELD}q0", names) for c, names in members.items()])
    if (added := np.isnan(lowest).all(axis=1)).any():
        raise ChanceError(
            f"The history of {everyone} was not fitted for "
            f"{arrays.row_label(int(np.argmax(added)))}. Call set_history again."
        )
    # The table is stored on one of the assets. The others hold zeros, so the sum finds it.
    values = [
        sum(arrays.result(c, f"{FIELD}q{i}", names).sum(axis=1) for c, names in members.items())
        for i in range(len(levels))
    ]
    table, highest = np.stack(values, axis=1), settings["highest_confidence"]
    scaling = plants[scales], capacity[:, scales]
    return FittedHistory(int(zone[0]), settings["call"], members, levels, table, highest, *scaling)


def scaled_sum(arrays: NetworkArrays, history: FittedHistory, capacity: np.ndarray) -> ScaledSum:
    """The history's error if its `scaling` generators have this capacity, (rows, scaling)."""
    scale = np.ones((arrays.rows, len(history.names)))
    scale[:, history.names.get_indexer(history.scaling)] = capacity / history.reference
    up, down = (read_asset_details(arrays, history.members, way) for way in DIRECTIONS)
    details = read_sum_details(arrays, history.members, "The error must follow the capacity")
    spread, freedom = np.stack([up.spread, down.spread]), details.degrees_of_freedom
    return ScaledSum(history.levels, history.values, up.bias, spread, up.loadings, freedom, scale)


def _capacity_of_fit(arrays: NetworkArrays, plants: pd.Index, scales: np.ndarray) -> np.ndarray:
    """The MW at which the generators' forecasts must be those that were fitted for."""
    if (is_open := open_capacity(arrays, plants) & ~scales).any():
        raise ChanceError(
            f"Generator {listing(plants[is_open])} has become extendable since its history was "
            "fitted. Call set_history again."
        )
    refuse_pinned(arrays, plants[scales])
    fitted_for = arrays.values("Generator", HISTORY_CAPACITY, plants)
    return np.where(scales & ~np.isnan(fitted_for), fitted_for, settled_capacity(arrays, plants))


def refuse_pinned(arrays: NetworkArrays, scaling: pd.Index) -> None:
    """Refuse the extendable generators whose forecast does not grow with them."""
    names = scaling[open_capacity(arrays, scaling)]
    if (is_pinned := ~np.isnan(arrays.values("Generator", "p_set", names)).all(axis=0)).any():
        raise ChanceError(
            f"Generator {listing(names[is_pinned])} is extendable, but its `p_set` is in MW, which "
            "does not say how the error grows with capacity. State its forecast as `p_max_pu`."
        )


def history_forecasts(
    arrays: NetworkArrays, component: str, names: pd.Index, capacity: np.ndarray
) -> np.ndarray:
    """Return the MW scheduled for these assets, (rows, assets). Generators have `capacity`."""
    usual_sign = 1 if component == "Generator" else -1
    scaled = (arrays.static(component, "sign", names) != usual_sign).any(axis=0)
    if scaled.any():
        raise ChanceError(
            f"{component} {listing(names[scaled])} has an unusual `sign`, and history is in MW of "
            "supply or demand. Restate the asset without it."
        )
    return scheduled(arrays, component, names, capacity if component == "Generator" else None)


def refuse_other_declarations(arrays: NetworkArrays, members: Members) -> None:
    for component, names in members.items():
        twice = arrays.flags(component, OUTAGE, names) | (
            arrays.labels(component, GROUP)[names] != ""
        )
        if twice.any():
            raise ChanceError(
                f"{component} {listing(names[twice])} has an outage rate or a correlation, and "
                "history already holds both. Call remove_uncertainty, then set_history."
            )

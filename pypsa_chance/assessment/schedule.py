"""What each asset does in each snapshot, gathered from PyPSA's result tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import COMMITTABLE, NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones

_LEVELS = {"StorageUnit": "state_of_charge", "Store": "e"}
_STATUS_DECIMALS = 4  # A solver leaves a whole number slightly off.

# A quantity, a component, some of its assets, and their values as (rows, assets).
Block = tuple[str, str, pd.Index, np.ndarray]


def schedule_table(
    arrays: NetworkArrays, zones: Zones, groups: Sequence[ProviderGroup] = ()
) -> pd.DataFrame:
    """A column for each quantity and asset in service. `Report.schedule` describes them."""
    on_grid = zones.in_any | zones.is_electric
    blocks = [
        *_one_ports(arrays, on_grid),
        *_branches(arrays, on_grid),
        *_states(arrays),
        *((f"reserve_{g.direction}", g.component, g.names, g.held(arrays)) for g in groups),
    ]
    columns = [(quantity, component, n) for quantity, component, names, _ in blocks for n in names]
    # Adding zero turns -0.0 into 0.0.
    values = np.hstack([np.empty((arrays.rows, 0)), *(block[3] for block in blocks)]) + 0.0
    levels = ["quantity", "component", "name"]
    return pd.DataFrame(values, arrays.index(), pd.MultiIndex.from_tuples(columns, names=levels))


def _one_ports(arrays: NetworkArrays, on_grid: pd.Series) -> Iterator[Block]:
    for component in ("Load", "Generator", "StorageUnit", "Store"):
        names = arrays.in_service(component)
        names = names[_is_on_grid(arrays, on_grid, component, names, "bus")]
        power = arrays.result(component, "p_set" if component == "Load" else "p", names)
        power = power * arrays.static(component, "sign", names) * arrays.active(component, names)
        yield "power", component, names, power


def _branches(arrays: NetworkArrays, on_grid: pd.Series) -> Iterator[Block]:
    """A branch within the grid has a flow. One that leads into it or out of it has a power."""
    for component in ("Link", "Process"):
        if component not in arrays.n.all_components:
            continue
        if (names := arrays.in_service(component)).empty:
            continue
        ports = arrays.ports(component)
        touches = np.array([_is_on_grid(arrays, on_grid, component, names, p) for p in ports])
        taken = [arrays.result(component, port.replace("bus", "p"), names) for port in ports]
        is_within = touches[0] & touches[1]
        feeds = touches.any(axis=0) & ~is_within
        brought = -(np.array(taken) * touches[:, None]).sum(axis=0)
        yield "power", component, names[feeds], brought[:, feeds]
        yield "flow", component, names[is_within], taken[0][:, is_within]


def _states(arrays: NetworkArrays) -> Iterator[Block]:
    for component in COMMITTABLE:
        if component in arrays.n.all_components:
            names = arrays.in_service(component)
            names = names[arrays.flags(component, "committable", names)]
            status = arrays.result(component, "status", names).round(_STATUS_DECIMALS)
            yield "status", component, names, status
    for component, level in _LEVELS.items():
        names = arrays.in_service(component)
        yield "level", component, names, arrays.result(component, level, names)


def _is_on_grid(
    arrays: NetworkArrays, on_grid: pd.Series, component: str, names: pd.Index, port: str
) -> np.ndarray:
    buses = arrays.labels(component, port)[names]
    return on_grid.reindex(buses, fill_value=False).to_numpy(dtype=bool)

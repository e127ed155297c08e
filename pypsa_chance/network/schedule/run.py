"""The stored format, part three: the record of the last solve with reserves.

It is the dictionary `n.meta["pypsa_chance"]["run"]`, with these keys:

products
    Each product's options by its key. One that varies is stored by snapshot on the lead buses.
zones
    The lead bus of each zone, on which the zone's own results are stored.
providers, results
    The providers by component, and the names of their result tables.
priced
    Whether the duals are prices.
snapshots, built, inputs, risk_preference
    The number of snapshots, the extendable assets by component, a checksum of each static input,
    and PyPSA's risk preference. Older records lack these.

A solve may add `stopped`, `rounded`, `solves`, `optimum`, `top_up_gap`, `tangent_margin`,
`solves_over_lines`, `objective_weight` and `kept_unpriced`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.network import columns
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.registry import PROVIDERS
from pypsa_chance.network.meta import open_meta, read_meta

_BY_SNAPSHOT = "by snapshot"


def read_run(arrays: NetworkArrays) -> dict[str, Any]:
    """The record; empty if the network has not been solved with reserves."""
    return read_meta(arrays).get("run", {})


def begin_run(arrays: NetworkArrays, zones: Zones, run: dict[str, Any]) -> None:
    """Record a solve that is about to start, and remove the results that it outdates.

    Results in other snapshots stay if they were solved for the same reserves, as are the earlier
    windows of a rolling horizon.
    """
    meta = open_meta(arrays)
    earlier = meta.get("run", {})
    is_same = all(earlier.get(key) == run[key] for key in ("products", "zones", "providers"))
    has_others = np.delete(attempted(NetworkArrays(arrays.n)), arrays.positions).any()
    if not (is_same and has_others):
        clear_results(arrays)
    elif not earlier["priced"] or "kept_unpriced" in earlier:
        run = run | {"priced": False, "kept_unpriced": True}
    meta["run"] = run
    for component, attribute in _result_tables(arrays):
        dynamic = arrays.n.components[component].dynamic
        dynamic[attribute] = dynamic[attribute].copy()
        dynamic[attribute].iloc[arrays.positions] = 0.0
    write_by_row(arrays, columns.ATTEMPTED, np.ones(arrays.rows))
    write_by_row(arrays, columns.FIRST, np.tile(arrays.positions == 0, arrays.scenario_count))
    for dual in _duals(arrays):
        # PyPSA writes a dual back only if the static table has a column of its name.
        arrays.write_static("Bus", dual, zones.of_bus.index, 0.0)


def clear_results(arrays: NetworkArrays) -> None:
    """Remove the record, and all that the solve has written for us."""
    for component, attribute in _result_tables(arrays):
        del arrays.n.components[component].dynamic[attribute]
    for attribute in [*_duals(arrays), *arrays.attributes("Bus", columns.OF_RUN)]:
        arrays.erase("Bus", attribute)
    read_meta(arrays).pop("run", None)


def plain_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """A product's options for the record. `write_options` stores those that vary."""
    return {
        option: _BY_SNAPSHOT if pd.api.types.is_list_like(value) else value
        for option, value in options.items()
    }


def write_options(
    arrays: NetworkArrays, zones: Zones, key: str, resolve: Callable[[str], np.ndarray]
) -> None:
    """Store a product's varying options. `resolve` gives each as (rows, zones)."""
    for option, value in read_run(arrays)["products"][key].items():
        if value == _BY_SNAPSHOT:
            table = columns.product_column(key, option)
            arrays.write_series("Bus", table, zones.lead_buses, resolve(option))


def read_options(arrays: NetworkArrays, zones: Zones) -> list[dict[str, Any]]:
    """The options of each product of the last solve. One that varies is a DataFrame."""

    def frame(key: str, option: str) -> pd.DataFrame:
        values = arrays.values("Bus", columns.product_column(key, option), zones.lead_buses)
        labels = zones.names
        if arrays.scenarios:
            labels = pd.MultiIndex.from_product([arrays.scenarios, zones.names])
        return pd.DataFrame(np.hstack(list(arrays.by_scenario(values))), arrays.snapshots, labels)

    return [
        {
            option: frame(key, option) if value == _BY_SNAPSHOT else value
            for option, value in options.items()
        }
        for key, options in read_run(arrays)["products"].items()
    ]


def attempted(arrays: NetworkArrays) -> np.ndarray:
    """Which snapshots the hook was called for."""
    return arrays.by_scenario(read_by_row(arrays, columns.ATTEMPTED)).sum(axis=0) > 0


def failed(arrays: NetworkArrays) -> np.ndarray:
    """Which snapshots the hook was called for, and the solver then left without a solution."""
    has_no_stamp = arrays.by_scenario(read_by_row(arrays, columns.STAMP) == 0).any(axis=0)
    return attempted(arrays) & has_no_stamp


def starts_afresh(arrays: NetworkArrays) -> np.ndarray:
    """Which rows were solved from the network's initial state, and not from the row before.

    These are the first snapshot, and the first of each part that `optimize_periods` has solved.
    """
    is_first = np.tile(arrays.positions == 0, arrays.scenario_count)
    return is_first | (read_by_row(arrays, columns.FIRST) > 0)


def first_lead_bus(arrays: NetworkArrays) -> pd.Index:
    """The bus that holds what belongs to the solve as a whole."""
    leads = read_run(arrays)["zones"]
    return pd.Index([leads[min(leads)]], dtype=object)


def write_by_row(arrays: NetworkArrays, attribute: str, values: np.ndarray) -> None:
    """Store a figure of the solve that has one value in each row."""
    arrays.write_series("Bus", attribute, first_lead_bus(arrays), values[:, None].astype(float))


def read_by_row(arrays: NetworkArrays, attribute: str) -> np.ndarray:
    """Such a figure, with 0 where there is none."""
    frame = arrays.n.components["Bus"].dynamic.get(attribute)
    if frame is None:
        return np.zeros(arrays.rows)
    return arrays.result("Bus", attribute, frame.columns.unique(-1)).sum(axis=1)


def _result_tables(arrays: NetworkArrays) -> list[tuple[str, str]]:
    """What a solve writes for us. The names are exact, since users have similar ones."""
    wholes = [columns.reserve_column(direction) for direction in columns.DIRECTIONS]
    reserves = dict.fromkeys([*wholes, *read_run(arrays).get("results", [])])
    keys = [(component, name) for component in PROVIDERS for name in reserves]
    missing = [
        column(key)
        for key in read_run(arrays).get("products", [])
        for column in (columns.missing_column, columns.unlasting_column)
    ]
    on_buses = (columns.STAMP, columns.OTHER_COST, columns.COST_GAP, *_duals(arrays), *missing)
    keys += [("Bus", name) for name in on_buses]
    return [(c, name) for c, name in keys if name in arrays.n.components[c].dynamic]


def _duals(arrays: NetworkArrays) -> list[str]:
    products = read_run(arrays).get("products", {})
    over_lines = [key for key, options in products.items() if options.get("line_limits")]
    return [*map(columns.dual_column, products), *map(columns.bus_dual_column, over_lines)]

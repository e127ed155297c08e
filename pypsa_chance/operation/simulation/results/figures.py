"""The tables of a simulation: by snapshot, by unit, and in total."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import COMMITTABLE, NetworkArrays
from pypsa_chance.network.schedule.costs import running_costs
from pypsa_chance.network.schedule.dispatch import solved
from pypsa_chance.operation.simulation.inputs.setup import Setup
from pypsa_chance.operation.simulation.record import DISPATCH, PLAN, Record
from pypsa_chance.operation.simulation.results.as_run import NEGLIGIBLE
from pypsa_chance.operation.windows.windows import ENERGY_ATTRIBUTE

_UNIT_COLUMNS = ["output", "fuel", "fuel_cost", "start_cost", "starts", "hours_on", "curtailed"]


def by_snapshot(setup: Setup, arrays: NetworkArrays, record: Record) -> pd.DataFrame:
    """`arrays` reads the network as it ran."""
    hours, reality = arrays.weighting("generators"), setup.reality
    real = reality.whole()
    own = reality.has_error
    missing = reality.forecast[:, own] - real.highest[:, own]
    signs = reality.plants.static(setup.arrays, "sign")[own]
    columns = {
        "load": real.demand.sum(axis=1),
        "error": real.demand_error.sum(axis=1) + missing @ signs,
        **{name: last_resort(record, name) * hours for name in ("unserved", "surplus")},
        "curtailed": _curtailed(setup, arrays).sum(axis=1).to_numpy() * hours,
        "cost": sum(running_costs(arrays).values()) + _planned(record, "reserve_cost"),
    }
    for direction, suffix in (("up", ""), ("down", "_down")):
        if keys := [product.key for product in setup.products if product.direction == direction]:
            # The slowest product holds all of a direction's reserve.
            shortfalls = [_planned(record, f"{key} shortfall") for key in keys]
            expected = "expected_surplus" if suffix else "expected_unserved"
            columns |= {
                f"requirement{suffix}": _planned(record, f"{keys[-1]} requirement"),
                f"held{suffix}": _planned(record, f"{keys[-1]} held"),
                f"reserve_shortfall{suffix}": np.max(shortfalls, axis=0),
                f"promised{suffix}": 1 - _planned(record, f"{keys[-1]} miss"),
                expected: _planned(record, f"{keys[-1]} unserved") * hours,
            }
    return pd.DataFrame(columns, arrays.snapshots)


def by_unit(setup: Setup, arrays: NetworkArrays) -> pd.DataFrame:
    """The user's Generators, Links and Processes that are in service."""
    hours, tables = arrays.weighting("generators"), {}
    curtailed = _curtailed(setup, arrays)
    for component in COMMITTABLE:
        if (names := setup.arrays.in_service(component)).empty:
            continue
        flow = solved(arrays, component, "p", names)
        is_committable = arrays.flags(component, "committable", names)
        status, starts, stops = (
            arrays.result(component, name, names) * is_committable
            for name in ("status", "start_up", "shut_down")
        )
        read = partial(arrays.result, component, names=names)
        is_curve = arrays.is_piecewise(component, "marginal_cost", names)
        marginal = np.where(is_curve, read("marginal_cost_piecewise_opt"), read("marginal_cost"))
        hourly = np.where(flow == 0, 0, marginal + read("marginal_cost_quadratic") * flow) * flow
        output = flow * read("sign") if component == "Generator" else -read("p1")
        tables[component] = pd.DataFrame(
            {
                "output": hours @ output,
                "fuel": hours @ _fuel(setup, arrays, component, names, flow),
                "fuel_cost": arrays.cost_weight @ (hourly + status * read("stand_by_cost")),
                "start_cost": np.sum(
                    starts * read("start_up_cost") + stops * read("shut_down_cost"), axis=0
                ),
                "starts": np.where(is_committable, starts.sum(axis=0), np.nan),
                "hours_on": hours @ np.where(is_committable, status, np.abs(flow) > NEGLIGIBLE),
                "curtailed": hours @ curtailed if component == "Generator" else np.nan,
            },
            index=names,
        )
    if not tables:
        return pd.DataFrame(columns=_UNIT_COLUMNS, index=setup.reality.plants.index, dtype=float)
    return pd.concat(tables, names=["component", "name"]) + 0.0


def totals(
    setup: Setup, arrays: NetworkArrays, record: Record, table: pd.DataFrame, units: pd.DataFrame
) -> pd.DataFrame:
    hours, price = arrays.weighting("generators"), setup.value_of_lost_load
    lost = price * arrays.cost_weight @ last_resort(record, "unserved")
    reserve, planned = (_planned(record, f"{kind}_cost").sum() for kind in ("reserve", "running"))

    def promised(column: str) -> np.ndarray:
        return table[column].to_numpy() if column in table else np.full(len(table), np.nan)

    upward = [product.key for product in setup.products if product.direction == "up"]
    expected = _planned(record, f"{upward[-1]} unserved") if upward else np.full(len(table), np.nan)
    expected_loss = _known_sum(price * arrays.cost_weight * expected)
    rows = {
        "cost": (table["cost"].sum(), planned + reserve + np.nan_to_num(expected_loss)),
        "running_cost": (table["cost"].sum() - lost - reserve, planned),
        "reserve_cost": (reserve, reserve),
        "lost_load_cost": (lost, expected_loss),
        "fuel_cost": (units["fuel_cost"].sum(), np.nan),
        "fuel": (units["fuel"].sum(min_count=1), np.nan),
        "starts": (units["starts"].sum(), np.nan),
        "curtailed_energy": (table["curtailed"].sum(), np.nan),
        "shortfall_hours": (
            hours @ (table["unserved"] > 0),
            _known_sum(hours * (1 - promised("promised"))),
        ),
        "unserved_energy": (table["unserved"].sum(), _known_sum(promised("expected_unserved"))),
        "surplus_hours": (
            hours @ (table["surplus"] > 0),
            _known_sum(hours * (1 - promised("promised_down"))),
        ),
        "surplus_energy": (table["surplus"].sum(), _known_sum(promised("expected_surplus"))),
        "reserve_shortfall_hours": (
            hours @ (table.filter(like="reserve_shortfall") > 0).any(axis=1),
            np.nan,
        ),
        "drained": ((setup.storage.initial - levels(setup, arrays)[-1]).sum(), np.nan),
    }
    found = pd.DataFrame.from_dict(rows, "index", float, ["simulated", "promised"])
    return found.rename_axis("figure") + 0.0


def levels(setup: Setup, arrays: NetworkArrays) -> np.ndarray:
    """The MWh in each storage at the end of each snapshot."""
    return setup.storage.assets.join(
        arrays.rows, lambda kind, names: arrays.result(kind, ENERGY_ATTRIBUTE[kind], names)
    )


def last_resort(record: Record, name: str) -> np.ndarray:
    """The MW that were shed or dumped in each snapshot."""
    power = record.values[DISPATCH, name]
    return np.where(power > NEGLIGIBLE, power, 0.0).sum(axis=1)


def _planned(record: Record, figure: str) -> np.ndarray:
    return record.values[PLAN, figure].sum(axis=1)


def _known_sum(values: np.ndarray) -> float:
    return float(pd.Series(values).sum(min_count=1))


def _fuel(
    setup: Setup, arrays: NetworkArrays, component: str, names: pd.Index, flow: np.ndarray
) -> np.ndarray:
    """The MW of fuel that each asset burns; NaN where the network does not say."""
    if component == "Generator":
        efficiency = arrays.result(component, "efficiency", names)
        burns = _is_thermal(arrays, names) & ~arrays.is_piecewise(component, "efficiency", names)
        burns &= setup.zones.is_electric[arrays.labels(component, "bus")[names]].to_numpy(bool)
        return np.divide(flow, efficiency, out=np.full(flow.shape, np.nan), where=burns)
    return np.where(component == "Link" and _burning_links(setup, names), flow, np.nan)


def _is_thermal(arrays: NetworkArrays, generators: pd.Index) -> np.ndarray:
    efficiency = arrays.result("Generator", "efficiency", generators)
    return np.asarray(((efficiency > 0) & (efficiency < 1)).all(axis=0))


def _burning_links(setup: Setup, names: pd.Index) -> np.ndarray:
    """Those that turn a fuel into something else. Each MWh of fuel counts once, at its last use."""
    start, end = (setup.arrays.labels("Link", port)[names] for port in ("bus0", "bus1"))
    carrier = setup.arrays.labels("Bus", "carrier")
    from_grid = setup.zones.is_electric[start].to_numpy(bool)
    is_pipeline = carrier[start].to_numpy() == carrier[end].to_numpy()
    # Storage gives back what it took: from the grid, or through a Link that runs the other way.
    is_storage = start.isin(end[from_grid]).to_numpy()
    is_storage = is_storage | pd.MultiIndex.from_arrays([start, end]).isin(
        list(zip(end, start, strict=True))
    )
    converts = ~(from_grid | is_pipeline | is_storage)
    is_refinery = np.isin(carrier[end].to_numpy(), carrier[start[converts]].to_numpy())
    return converts & ~is_refinery


def _curtailed(setup: Setup, arrays: NetworkArrays) -> pd.DataFrame:
    """The MW that plants with a varying limit left unused, and that free dump loads took."""
    given, reality = setup.arrays, setup.reality
    names = given.in_service("Generator")
    limit = given.result("Generator", "p_max_pu", names)
    is_variable = (limit != limit[0]).any(axis=0) & ~given.flags("Generator", "committable", names)
    is_variable &= ~_is_thermal(given, names)  # what a derated plant leaves is fuel saved
    is_variable &= setup.zones.is_electric[given.labels("Generator", "bus")[names]].to_numpy(bool)
    is_variable |= names.isin(reality.plants.index.get_level_values(1)[reality.has_error])
    is_dump = (limit <= 0).all(axis=0) & ~given.result("Generator", "marginal_cost", names).any(
        axis=0
    )
    real_limit = arrays.result("Generator", "p_max_pu", names)
    unused = per_unit_times(real_limit, arrays.capacity("Generator", names))
    unused = (unused - arrays.result("Generator", "p", names)) * given.static(
        "Generator", "sign", names
    )
    counts = (is_variable | is_dump) & (unused > NEGLIGIBLE) & np.isfinite(unused)
    return pd.DataFrame(np.where(counts, unused, 0.0), columns=names)

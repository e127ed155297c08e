"""Could every MW that is held be delivered?

This plays each call through the solved tables. It imports nothing from `model`, so that a fault
there cannot hide itself here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pypsa_chance.network.fleet import Fleet, assets_at
from pypsa_chance.network.solution import dispatch
from pypsa_chance.network.tables import Tables, per_unit_times
from pypsa_chance.sizing.product import Product, result_name

_COLUMNS = ["scenario", "snapshot", "component", "name", "direction", "limit", "held", "excess"]
Finding = tuple[str, np.ndarray, np.ndarray]  # the limit, MW held, MW beyond the limit


def find_violations(
    tables: Tables, fleets: Sequence[Fleet], products: Sequence[Product], as_paper: bool
) -> pd.DataFrame:
    """A row for each provider, snapshot and limit that its reserve exceeds."""
    found = []
    for fleet in fleets:
        own = [product for product in products if product.direction == fleet.direction]
        output = np.abs(dispatch(tables, fleet.component, fleet.names) * fleet.gain)
        for limit, held, excess in _findings(tables, fleet, own, as_paper):
            # Solvers meet a row to about 1e-6.
            beyond = ~(excess <= 3e-6 + 1e-6 * (np.abs(held) + output)) & (np.abs(held) > 1e-9)
            for row, column in np.argwhere(beyond):
                scenario, position = divmod(row, len(tables.snapshots))
                place = ((tables.scenarios or [""])[scenario], tables.snapshots[position])
                asset = (fleet.component, fleet.names[column], fleet.direction)
                mw = held[row, column]
                found.append((*place, *asset, limit, mw, min(excess[row, column], abs(mw))))
    violations = pd.DataFrame(found, columns=_COLUMNS)
    return violations if tables.scenarios else violations.drop(columns="scenario")


def dispatch_range(
    tables: Tables, component: str, names: pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest dispatch that the solved commitment and maintenance allow."""
    running = running_capacity(tables, component, names)
    out_of_service = tables.result(component, "maintenance_pu", names) * tables.result(
        component, "maintenance", names
    )
    running = per_unit_times(
        1 - out_of_service * tables.flags(component, "maintainable", names), running
    )
    return (
        per_unit_times(tables.values(component, "p_min_pu", names), running),
        per_unit_times(tables.values(component, "p_max_pu", names), running),
    )


def running_capacity(tables: Tables, component: str, names: pd.Index) -> np.ndarray:
    capacity = tables.capacity(component, names)
    module = tables.static(component, "p_nom_mod", names)
    committed = per_unit_times(
        tables.result(component, "status", names), np.where(module > 0, module, capacity)
    )
    running = np.where(tables.flags(component, "committable", names), committed, capacity)
    return np.where(tables.active(component, names), running, 0.0)


def _findings(
    tables: Tables, fleet: Fleet, products: Sequence[Product], as_paper: bool
) -> Iterator[Finding]:
    component, names = fleet.component, fleet.names
    held = tables.result(component, f"reserve_{fleet.direction}", names)
    rises = fleet.sign * fleet.gain > 0
    low, high = dispatch_range(tables, component, names)
    now = dispatch(tables, component, names)
    if as_paper and component == "StorageUnit":
        now = tables.result(component, "p_dispatch", names)
    room = per_unit_times(np.abs(fleet.gain), np.where(rises, high - now, now - low))
    yield "headroom", held, held - room
    yield "cap", held, held - fleet.cap
    yield "negative", held, -held

    parts = [tables.result(component, result_name(p, products), names) for p in products]
    for product, part, slower in zip(products, parts, [*parts[1:], held], strict=True):
        yield "faster product", part, part - slower
        if product.response_time and component != "StorageUnit":
            yield "ramp", part, part - _ramp_reach(tables, fleet, rises, product.response_time)
    if component == "StorageUnit":
        yield "energy", held, _storage_unit_deficit(tables, fleet, held, as_paper)
    if component == "Link":
        yield "energy", held, _far_bus_deficit(tables, fleet, held, as_paper)


def _ramp_reach(tables: Tables, fleet: Fleet, rises: np.ndarray, minutes: float) -> np.ndarray:
    limits = [
        tables.values(fleet.component, f"ramp_limit_{w}", fleet.names) for w in ("up", "down")
    ]
    per_snapshot = np.where(rises, *limits)
    running = running_capacity(tables, fleet.component, fleet.names)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = per_snapshot * running * np.abs(fleet.gain) * minutes / (60 * tables.hours[:, None])
    return np.where(np.isnan(reach), np.inf, reach)


def _storage_unit_deficit(
    tables: Tables, fleet: Fleet, held: np.ndarray, as_paper: bool
) -> np.ndarray:
    """MW of the reserve that the store's energy, or its room, does not back."""

    def read(attribute: str) -> np.ndarray:
        return tables.result("StorageUnit", attribute, fleet.names)

    into, out_of = read("efficiency_store"), np.maximum(read("efficiency_dispatch"), 1e-9)
    hours, full = (
        tables.hours[:, None],
        tables.capacity("StorageUnit", fleet.names) * read("max_hours"),
    )
    inflow = read("inflow") - read("spill")
    filling = into * read("p_store") - read("p_dispatch") / out_of + inflow
    start = read("state_of_charge") - hours * filling
    mwh_per_mw = fleet.duration / out_of
    spent = _spent_before(tables, held * mwh_per_mw, fleet.calls)
    floor = per_unit_times(fleet.min_soc_pu, full)
    if as_paper:
        return held - (start - floor - spent) / np.maximum(mwh_per_mw, 1e-12)

    called = read("p_dispatch") - read("p_store") + fleet.sign * held
    filling_in_call = np.where(called > 0, -called / out_of, -called * into)
    lasts = np.minimum(fleet.duration, hours)
    spent += held * (fleet.duration - lasts) / out_of
    begins_at = [start, start + (hours - lasts) * filling]
    if fleet.sign > 0:
        lowest = np.minimum(*begins_at) + lasts * (filling_in_call + inflow)
        missing = floor - (lowest - spent)
    else:
        missing = np.maximum(*begins_at) + lasts * filling_in_call + spent - full
    return missing / np.maximum(mwh_per_mw, 1e-12)


def _far_bus_deficit(tables: Tables, fleet: Fleet, held: np.ndarray, as_paper: bool) -> np.ndarray:
    """MW of each Link's reserve that the Stores and Generators behind it could not supply."""
    deficit = np.zeros_like(held)
    ratio = np.abs(np.divide(fleet.far_gain, fleet.gain, out=0 * held, where=fleet.gain != 0))
    for bus in sorted(set(fleet.far_bus) - {""}):
        links = fleet.far_bus == bus
        asked = (held * ratio)[:, links].sum(axis=1)
        duration = fleet.duration[:, links].max(axis=1)
        energy = np.maximum(asked - _spare_generation(tables, bus, fleet.sign), 0) * duration
        energy += _spent_before(tables, energy[:, None], fleet.calls[links].max(keepdims=True))[
            :, 0
        ]
        missing = energy - _stored_energy(tables, bus, fleet.sign, duration, as_paper)
        unbacked = np.divide(missing, asked * duration, out=0 * asked, where=asked * duration > 0)
        deficit[:, links] = held[:, links] * unbacked[:, None]
    return deficit


def _spare_generation(tables: Tables, bus: str, sign: int) -> np.ndarray:
    names = assets_at(tables, "Generator", pd.Index([bus]))[0]
    scale = sign * tables.static("Generator", "sign", names)
    now = dispatch(tables, "Generator", names)
    moves = [scale * (limit - now) for limit in dispatch_range(tables, "Generator", names)]
    return np.maximum(*moves).sum(axis=1)


def _stored_energy(
    tables: Tables, bus: str, sign: int, duration: np.ndarray, as_paper: bool
) -> np.ndarray:
    """The MWh, or the room, that a call can count on, whenever in the snapshot it comes."""
    names = assets_at(tables, "Store", pd.Index([bus]))[0]
    share = tables.values("Store", "e_min_pu" if sign > 0 else "e_max_pu", names)
    bound = per_unit_times(share, tables.capacity("Store", names))
    before = tables.earlier_row(1)
    bound_before = bound[np.where(before < 0, np.arange(tables.rows), before)]
    level, active = tables.result("Store", "e", names), tables.active("Store", names)
    at_end = np.where(active, sign * (level - bound), 0)
    at_start = np.maximum(at_end, np.where(active, sign * (level - bound_before), 0)).sum(axis=1)
    outflow = sign * tables.result("Store", "p", names).sum(axis=1)
    if as_paper:
        return at_start + outflow * tables.hours
    return np.minimum(
        at_end.sum(axis=1), at_start + outflow * np.maximum(tables.hours - duration, 0)
    )


def _spent_before(tables: Tables, energy: np.ndarray, calls: np.ndarray) -> np.ndarray:
    spent = np.zeros_like(energy)
    for lag in range(1, calls.max()):
        rows = tables.earlier_row(lag)
        spent[rows >= 0] += energy[rows[rows >= 0]] * (calls > lag)
    return spent

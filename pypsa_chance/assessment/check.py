"""Could every MW that is held be delivered?

This plays each call through the solved tables. It imports nothing from `model`, so that a fault
there cannot hide itself here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays, per_unit_times
from pypsa_chance.network.declare.provider_groups import ProviderGroup, assets_at
from pypsa_chance.network.schedule.stamp import dispatch, spill
from pypsa_chance.sizing.product import Product, result_name

_COLUMNS = ["scenario", "snapshot", "component", "name", "direction", "limit", "held", "excess"]
Violation = tuple[str, np.ndarray, np.ndarray]  # the limit, MW held, MW beyond the limit


def find_violations(
    arrays: NetworkArrays,
    groups: Sequence[ProviderGroup],
    products: Sequence[Product],
    as_paper: bool,
) -> pd.DataFrame:
    """A row for each provider, snapshot and limit that its reserve exceeds."""
    found = []
    for group in groups:
        own = [product for product in products if product.direction == group.direction]
        output = np.abs(dispatch(arrays, group.component, group.names) * group.gain)
        for limit, held, excess in _findings(arrays, group, own, as_paper):
            # Solvers meet a row to about 1e-6.
            beyond = ~(excess <= 3e-6 + 1e-6 * (np.abs(held) + output)) & (np.abs(held) > 1e-9)
            for row, column in np.argwhere(beyond):
                scenario, position = divmod(row, len(arrays.snapshots))
                place = ((arrays.scenarios or [""])[scenario], arrays.snapshots[position])
                asset = (group.component, group.names[column], group.direction)
                mw = held[row, column]
                found.append((*place, *asset, limit, mw, min(excess[row, column], abs(mw))))
    violations = pd.DataFrame(found, columns=_COLUMNS)
    return violations if arrays.scenarios else violations.drop(columns="scenario")


def dispatch_range(
    arrays: NetworkArrays, component: str, names: pd.Index
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest dispatch that the solved commitment and maintenance allow."""
    running = running_capacity(arrays, component, names)
    floor_binds = ~(arrays.commitment_is_relaxed & _is_switched_by_big_m(arrays, component, names))
    lowest = arrays.values(component, "p_min_pu", names)
    out_of_service = arrays.result(component, "maintenance_pu", names) * arrays.result(
        component, "maintenance", names
    )
    running = per_unit_times(
        1 - out_of_service * arrays.flags(component, "maintainable", names), running
    )
    return (
        per_unit_times(np.where(floor_binds, lowest, np.minimum(lowest, 0)), running),
        per_unit_times(arrays.values(component, "p_max_pu", names), running),
    )


def running_capacity(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    capacity = arrays.capacity(component, names)
    module = arrays.static(component, "p_nom_mod", names)
    status = arrays.result(component, "status", names)
    if arrays.commitment_is_relaxed:
        status = np.where(_is_switched_by_big_m(arrays, component, names), status > 0, status)
    committed = per_unit_times(status, np.where(module > 0, module, capacity))
    running = np.where(arrays.flags(component, "committable", names), committed, capacity)
    return np.where(arrays.active(component, names), running, 0.0)


def _is_switched_by_big_m(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    """The relaxed status of these units is a share of a large number, not of their capacity."""
    return arrays.flags(component, "committable", names) & arrays.extendable(component, names)


def _still_called(arrays: NetworkArrays, group: ProviderGroup, held: np.ndarray) -> np.ndarray:
    """The largest call that can be running in each row, if a duration outlasts a snapshot."""
    called, before = held.copy(), arrays.earlier_row(1)
    left, mw = group.duration - arrays.hours[:, None], held
    while group.component != "Generator" and (left > 1e-9).any():
        mw = np.where((before >= 0)[:, None] & (left[before] > 1e-9), mw[before], 0)
        left = np.where(before[:, None] >= 0, left[before], 0) - arrays.hours[:, None]
        called = np.maximum(called, mw * group.active)
    return called


def _findings(
    arrays: NetworkArrays, group: ProviderGroup, products: Sequence[Product], as_paper: bool
) -> Iterator[Violation]:
    component, names = group.component, group.names
    held = arrays.result(component, f"reserve_{group.direction}", names)
    rises = group.sign * group.gain > 0
    low, high = dispatch_range(arrays, component, names)
    now = dispatch(arrays, component, names)
    if as_paper and component == "StorageUnit":
        now = arrays.result(component, "p_dispatch", names)
    room = per_unit_times(np.abs(group.gain), np.where(rises, high - now, now - low))
    called = _still_called(arrays, group, held)
    yield "headroom", called, called - room
    yield "cap", held, held - group.cap
    yield "negative", held, -held

    parts = [arrays.result(component, result_name(p, products), names) for p in products]
    for product, part, slower in zip(products, parts, [*parts[1:], held], strict=True):
        yield "faster product", part, part - slower
        if product.response_time and component != "StorageUnit":
            yield "ramp", part, part - _ramp_reach(arrays, group, rises, product.response_time)
    if component == "StorageUnit":
        yield "energy", called, _storage_unit_deficit(arrays, group, called, held, as_paper)
    if component == "Link":
        yield "energy", called, _far_bus_deficit(arrays, group, called, held, as_paper)


def _ramp_reach(
    arrays: NetworkArrays, group: ProviderGroup, rises: np.ndarray, minutes: float
) -> np.ndarray:
    limits = [
        arrays.values(group.component, f"ramp_limit_{w}", group.names) for w in ("up", "down")
    ]
    per_snapshot = np.where(rises, *limits)
    running = running_capacity(arrays, group.component, group.names)
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = per_snapshot * running * np.abs(group.gain) * minutes / (60 * arrays.hours[:, None])
    return np.where(np.isnan(reach), np.inf, reach)


def _storage_unit_deficit(
    arrays: NetworkArrays,
    group: ProviderGroup,
    held: np.ndarray,
    offered: np.ndarray,
    as_paper: bool,
) -> np.ndarray:
    """MW of the reserve that the store's energy, or its room, does not back."""

    def read(attribute: str) -> np.ndarray:
        return arrays.result("StorageUnit", attribute, group.names)

    into, out_of = read("efficiency_store"), np.maximum(read("efficiency_dispatch"), 1e-9)
    hours, full = (
        arrays.hours[:, None],
        arrays.capacity("StorageUnit", group.names) * read("max_hours"),
    )
    inflow = read("inflow") - spill(arrays, group.names)
    filling = into * read("p_store") - read("p_dispatch") / out_of + inflow
    start = read("state_of_charge") - hours * filling
    mwh_per_mw = group.duration / out_of
    spent = _spent_before(arrays, offered * mwh_per_mw, group.calls)
    floor = per_unit_times(group.min_soc_pu, full)
    if as_paper:
        return held - (start - floor - spent) / np.maximum(mwh_per_mw, 1e-12)

    called = read("p_dispatch") - read("p_store") + group.sign * held
    filling_in_call = np.where(called > 0, -called / out_of, -called * into)
    lasts = np.minimum(group.duration, hours)
    spent += held * (group.duration - lasts) / out_of
    begins_at = [start, start + (hours - lasts) * filling]
    if group.sign > 0:
        lowest = np.minimum(*begins_at) + lasts * (filling_in_call + inflow)
        missing = floor - (lowest - spent)
    else:
        missing = np.maximum(*begins_at) + lasts * filling_in_call + spent - full
    return missing / np.maximum(mwh_per_mw, 1e-12)


def _far_bus_deficit(
    arrays: NetworkArrays,
    group: ProviderGroup,
    held: np.ndarray,
    offered: np.ndarray,
    as_paper: bool,
) -> np.ndarray:
    """MW of each Link's reserve that the Stores and Generators behind it could not supply."""
    deficit = np.zeros_like(held)
    ratio = np.abs(np.divide(group.far_gain, group.gain, out=0 * held, where=group.gain != 0))
    for bus in sorted(set(group.far_bus) - {""}):
        links = group.far_bus == bus
        asked, begun = ((mw * ratio)[:, links].sum(axis=1) for mw in (held, offered))
        duration, calls = (
            group.duration[:, links].max(axis=1),
            group.calls[links].max(keepdims=True),
        )
        spare = _spare_generation(arrays, bus, group.sign)
        energy, earlier = (np.maximum(mw - spare, 0) * duration for mw in (asked, begun))
        energy += _spent_before(arrays, earlier[:, None], calls)[:, 0]
        missing = energy - _stored_energy(arrays, bus, group.sign, duration, as_paper)
        unbacked = np.divide(missing, asked * duration, out=0 * asked, where=asked * duration > 0)
        deficit[:, links] = held[:, links] * unbacked[:, None]
    return deficit


def _spare_generation(arrays: NetworkArrays, bus: str, sign: int) -> np.ndarray:
    names = assets_at(arrays, "Generator", pd.Index([bus]))[0]
    scale = sign * arrays.static("Generator", "sign", names)
    now = dispatch(arrays, "Generator", names)
    moves = [scale * (limit - now) for limit in dispatch_range(arrays, "Generator", names)]
    return np.maximum(*moves).sum(axis=1)


def _stored_energy(
    arrays: NetworkArrays, bus: str, sign: int, duration: np.ndarray, as_paper: bool
) -> np.ndarray:
    """The MWh, or the room, that a call can count on, whenever in the snapshot it comes."""
    names = assets_at(arrays, "Store", pd.Index([bus]))[0]
    share = arrays.values("Store", "e_min_pu" if sign > 0 else "e_max_pu", names)
    bound = per_unit_times(share, arrays.capacity("Store", names))
    before = arrays.earlier_row(1)
    bound_before = bound[np.where(before < 0, np.arange(arrays.rows), before)]
    level, active = arrays.result("Store", "e", names), arrays.active("Store", names)
    at_end = np.where(active, sign * (level - bound), 0)
    at_start = np.maximum(at_end, np.where(active, sign * (level - bound_before), 0)).sum(axis=1)
    outflow = sign * arrays.result("Store", "p", names).sum(axis=1)
    # A Store that starts below its floor has nothing to give then, and owes nothing.
    at_start = np.where(before < 0, np.maximum(at_start, -outflow * arrays.hours), at_start)
    if as_paper:
        return at_start + outflow * arrays.hours
    return np.minimum(
        at_end.sum(axis=1), at_start + outflow * np.maximum(arrays.hours - duration, 0)
    )


def _spent_before(arrays: NetworkArrays, energy: np.ndarray, calls: np.ndarray) -> np.ndarray:
    spent = np.zeros_like(energy)
    for lag in range(1, calls.max()):
        rows = arrays.earlier_row(lag)
        spent[rows >= 0] += energy[rows[rows >= 0]] * (calls > lag)
    return spent

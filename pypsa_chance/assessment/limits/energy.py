"""The energy, or the room, that the reservoirs of a solved schedule have for a call."""

from __future__ import annotations

import numpy as np

from pypsa_chance.assessment.limits.room import Room, split_call
from pypsa_chance.network.arithmetic import per_unit_times, sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import TIME_TOLERANCE, ProviderGroup
from pypsa_chance.network.kinds.description import Storage, Supply
from pypsa_chance.network.schedule.dispatch import solved
from pypsa_chance.network.schedule.run import starts_afresh


def margin_to(arrays: NetworkArrays, storage: Storage, bound: np.ndarray, sign: int) -> np.ndarray:
    """For each storage asset, the MWh from its final level down (1) or up (-1) to a bound."""
    level = solved(arrays, storage.component, storage.level, storage.names)
    limit = per_unit_times(bound, arrays.capacity(storage.component, storage.names))
    return np.where(arrays.active(storage.component, storage.names), sign * (level - limit), 0.0)


def spare_inflow(arrays: NetworkArrays, storage: Storage, sign: int) -> np.ndarray:
    """For each storage asset, the MW of inflow that it could still use (1) or spill (-1)."""
    if storage.spill is None:
        return np.zeros_like(storage.inflow)
    spilled = solved(arrays, storage.component, storage.spill, storage.names)
    spare = spilled if sign > 0 else np.maximum(storage.inflow - spilled, 0)
    return spare * arrays.active(storage.component, storage.names)


def spare_generation(
    arrays: NetworkArrays, supply: Supply, sign: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The MW by which the supply can follow a call: at each of its buses, and what brings them.

    The latter are the MW of the Generators, and then of each stage of feeders.
    """
    moved = [np.where(supply.is_free, Room(arrays, supply.converters, sign).least(), 0.0)]
    spare = sum_by(moved[0], supply.bus, supply.bus_count)
    for feeders in supply.feeders:
        rate = np.where(feeders.is_free, feeders.converters.rate, 1.0)
        offered = spare[:, feeders.source] * feeders.share / rate
        room = Room(arrays, feeders.converters, sign).least()
        moved.append(np.where(feeders.is_free, np.minimum(room, offered), 0.0))
        spare += sum_by(moved[-1], feeders.target, supply.bus_count)
    return spare, moved


def unbacked_share(
    arrays: NetworkArrays,
    group: ProviderGroup,
    begun: np.ndarray,
    running: np.ndarray,
    room: np.ndarray,
) -> np.ndarray:
    """For each reservoir, the share of its call that its energy and its supply do not back.

    `begun` and `running` are by device: the MW of the call that begins in each row, and of the
    largest call that can be running in it. `room` is by converter.
    """
    assert group.reservoirs is not None
    reservoirs, hours = group.reservoirs, arrays.hours[:, None]
    count, storage = len(reservoirs.labels), reservoirs.storage
    duration = group.longest_on_reservoir(group.duration)
    within = np.minimum(duration, hours)
    spare = sum_by(spare_inflow(arrays, storage, group.sign), storage.reservoir, count)
    if reservoirs.supply is not None:
        spare += spare_generation(arrays, reservoirs.supply, group.sign)[0][:, :count]

    def energy_of(called: np.ndarray, spare: np.ndarray | float) -> np.ndarray:
        moved = split_call(group, called, room)
        now, later = (_by_reservoir(group, moved * rate) for rate in (group.rate, group.idle_rate))
        return np.maximum(now - spare, 0) * within + np.maximum(later - spare, 0) * (
            duration - within
        )

    used = energy_of(running, spare) + _left_in_earlier_snapshots(arrays, group, begun, room)
    each_call, calls = energy_of(begun, spare), group.longest_on_reservoir(group.calls)
    for lag in range(1, calls.max()):
        earlier = arrays.earlier_row(lag)
        used += np.where((earlier >= 0)[:, None] & (calls > lag), each_call[earlier], 0.0)
    asked = energy_of(running, 0.0)
    missing = used - _available(arrays, group, within)
    return np.divide(missing, asked, out=np.zeros_like(asked), where=asked > 0)


def _available(arrays: NetworkArrays, group: ProviderGroup, within: np.ndarray) -> np.ndarray:
    """The MWh that a call of `within` hours can count on, whenever in the snapshot it comes."""
    assert group.reservoirs is not None
    storage, sign, hours = group.reservoirs.storage, group.sign, arrays.hours[:, None]

    def total(values: np.ndarray) -> np.ndarray:
        return sum_by(values, storage.reservoir, within.shape[1])

    at_end = total(margin_to(arrays, storage, storage.bound(sign), sign))
    if (within == hours).all() and not group.ignores_storage_schedule:
        return at_end
    outflow = -storage.inflow
    for variable, factor in storage.outflow.items():
        outflow = outflow + factor * solved(arrays, storage.component, variable, storage.names)
    outflow = sign * total(outflow * arrays.active(storage.component, storage.names))
    bound = group.bound_at_start(arrays)
    # Each part of `optimize_periods` cycled by itself, so any of its bounds may have come before.
    is_seam = starts_afresh(arrays) & (arrays.earlier_row(1) >= 0)
    if is_seam.any():
        is_seam |= starts_afresh(arrays)
        bound[is_seam] = sign * (sign * bound).min(axis=0)
    # A store that starts beyond its bound has nothing to give then, and owes nothing.
    at_start = np.maximum(total(margin_to(arrays, storage, bound, sign)) + outflow * hours, 0)
    if group.ignores_storage_schedule:
        return at_start
    return np.minimum(at_end, at_start - outflow * within)


def _left_in_earlier_snapshots(
    arrays: NetworkArrays, group: ProviderGroup, begun: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """The MWh that a long downward call has left in the store by stopping earlier discharges.

    That is only what it left beyond the idle rate, at which its whole length is counted anyway.
    """
    extra_rate = np.maximum(group.rate - group.idle_rate, 0)
    device, duration = group.device[group.provider], group.duration[:, group.provider]
    largest, hours = np.zeros_like(room), arrays.hours[:, None]
    # Each row follows one call, which began `lag` snapshots earlier.
    called, left, elapsed = begun[:, device], np.zeros_like(room), np.zeros_like(room)
    before = arrays.earlier_row(1)
    while extra_rate.any() and called.any():
        left = (left + np.minimum(called, room) * extra_rate * hours)[before]
        elapsed, duration = (elapsed + hours)[before], duration[before]
        goes_on = (before >= 0)[:, None] & (elapsed < duration - TIME_TOLERANCE)
        called, left = called[before] * goes_on, left * goes_on
        largest = np.maximum(largest, left)
    return _by_reservoir(group, largest)


def _by_reservoir(group: ProviderGroup, by_converter: np.ndarray) -> np.ndarray:
    reservoir = group.reservoir[group.provider]
    return sum_by(by_converter[:, reservoir >= 0], reservoir[reservoir >= 0], reservoir.max() + 1)

"""Could each provider deliver every MW that it holds?

This plays each call through the solved tables, one snapshot at a time. It reads the same
description of the providers as the model does, but has its own arithmetic and imports nothing from
`model`. So a fault there cannot hide itself here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_chance.assessment.limits.energy import unbacked_share
from pypsa_chance.assessment.limits.quick_start import QuickStarts
from pypsa_chance.assessment.limits.room import Room, by_device, room_by_converter
from pypsa_chance.network.arithmetic import max_by, sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import TIME_TOLERANCE, ProviderGroup, by_converter
from pypsa_chance.network.schedule.dispatch import dispatch
from pypsa_chance.sizing.product import Product, result_name

_COLUMNS = ["scenario", "snapshot", "component", "name", "direction", "limit", "held", "excess"]
# Solvers meet a constraint to about 1e-6: in MW, and as a share of its terms.
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 3e-6, 1e-6
NOTHING_HELD = 1e-9  # MW


class Violation(NamedTuple):
    """By how much reserve exceeds one limit. Arrays are (rows, providers) in MW."""

    limit: str
    held: np.ndarray
    excess: np.ndarray  # not positive where the limit is kept


def find_violations(
    arrays: NetworkArrays, groups: Sequence[ProviderGroup], products: Sequence[Product]
) -> pd.DataFrame:
    """A table with a line for each provider, snapshot and limit that its reserve exceeds."""
    found = []
    for group in groups:
        own = [product for product in products if product.direction == group.direction]
        output = np.abs(dispatch(arrays, group.component, group.names) * group.gain)
        for limit, held, excess in _violations(arrays, group, own):
            tolerance = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * (np.abs(held) + output)
            # Written with a negation, so that NaN counts as a violation too.
            is_beyond = ~(excess <= tolerance) & (np.abs(held) > NOTHING_HELD)
            for row, column in np.argwhere(is_beyond):
                scenario, position = divmod(row, len(arrays.snapshots))
                place = ((arrays.scenarios or [""])[scenario], arrays.snapshots[position])
                asset = (group.component, group.names[column], group.direction)
                mw = held[row, column]
                found.append((*place, *asset, limit, mw, min(excess[row, column], abs(mw))))
    violations = pd.DataFrame(found, columns=_COLUMNS)
    return violations if arrays.scenarios else violations.drop(columns="scenario")


def _violations(
    arrays: NetworkArrays, group: ProviderGroup, products: Sequence[Product]
) -> Iterator[Violation]:
    held, count = group.held(arrays), len(group.names)
    yield Violation("cap", held, held - group.cap)
    yield Violation("negative", held, -held)

    rooms = [Room(arrays, converters, group.sign) for converters in group.converters]
    limits = [room.by_limit() for room in rooms]
    starts = QuickStarts(arrays, group)
    started = starts.within(products[-1].response_time)

    def room_of_providers(limit: str) -> np.ndarray:
        room = np.where(group.may_move, by_converter(each[limit] for each in limits), 0.0)
        # A start is outside every limit on a running unit, but not outside the total output.
        return sum_by(room, group.provider, count) + (0 if limit == "total output" else started)

    begun = by_device(group, held)
    running = _largest_running_call(arrays, group, begun)
    # What still runs from earlier snapshots is shown on the provider that starts a flow.
    answers_last = max_by(~group.stops, group.provider, count)
    inherited = (running - begun)[:, group.device] * answers_last
    room = room_of_providers("headroom")
    beyond_device = (running - by_device(group, room))[:, group.device]
    excess = np.where(inherited > 0, np.maximum(held - room, beyond_device), held - room)
    yield Violation("headroom", held + inherited, excess)
    for limit in list(limits[0])[1:]:
        yield Violation(limit, held, held - room_of_providers(limit))

    parts = [group.held(arrays, result_name(product, products)) for product in products]
    for product, part, slower in zip(products, parts, [*parts[1:], held], strict=True):
        yield Violation("faster product", part, part - slower)
        by_start = starts.within(product.response_time)
        if product.response_time:
            in_time = np.min([room.within(product.response_time) for room in rooms], axis=0)
            yield Violation("ramp", part, part - by_start - in_time)
        if (too_slow := by_start < started).any():
            yield Violation("start time", part, np.where(too_slow, part - rooms[0].least(), 0.0))

    if group.reservoirs is not None:
        movable = room_by_converter(arrays, group) * group.may_move
        share = unbacked_share(arrays, group, begun, running, movable)
        share = np.where(group.reservoir >= 0, share[:, group.reservoir], 0.0)
        yield Violation("energy", held + inherited, (held + inherited) * share)


def _largest_running_call(
    arrays: NetworkArrays, group: ProviderGroup, begun: np.ndarray
) -> np.ndarray:
    """By device, the largest call that can be running, if a duration outlasts a snapshot."""
    before, hours = arrays.earlier_row(1), arrays.hours[:, None]
    has_before = (before >= 0)[:, None]
    is_active = by_device(group, group.active) > 0
    # Each pass moves every call one snapshot on, with the hours that it still has to run.
    largest, called = begun, begun
    left = max_by(group.duration, group.device, group.device_count) - hours
    while (left > TIME_TOLERANCE).any():
        called = np.where(has_before & (left[before] > TIME_TOLERANCE), called[before], 0)
        left = np.where(has_before, left[before], 0) - hours
        largest = np.maximum(largest, called * is_active)
    return largest

"""Signs that the stated confidence does not hold in operation, each with the option that mends it.

By default the confidence is worked out on a copper plate, one snapshot at a time.
These tests look at what that leaves out. They are quick, and can raise a doubt but not remove one.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.assessment.check import NOTHING_HELD
from pypsa_chance.assessment.limits.quick_start import QuickStarts, room_to_give_way
from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.playback.metrics import Metrics
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.playback.realisations import sampled_errors
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.display.numbers import count, number
from pypsa_chance.errors import listing, no_warnings, spelt
from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import PASSIVE_BRANCHES
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import cut_off_buses
from pypsa_chance.sizing.sources.independence import independent_plants
from pypsa_chance.sizing.system import ReserveSystem

Doubt = tuple[str, str]  # a topic, and what is doubtful about it

_AT_LIMIT = 0.999  # of a branch's rating
_REPLAYED_SNAPSHOTS, _DRAWS = 168, 400
# The replay must be worse than promised by this factor, beyond its sampling interval.
_CLEARLY_WORSE = 1.1
_TOLERANCE = 1e-6  # MW; solvers meet a constraint to about this


def doubts_on(solved: Solved, outcomes: Sequence[Outcome]) -> tuple[Doubt, ...]:
    independent = independent_plants(solved.net_load, solved.products)
    found = (
        ("Correlation", independent) if independent else None,
        _zones_in_pieces(solved),
        _full_branches(solved, outcomes),
        _draining_storage(solved, outcomes),
        _no_room_for_a_start(solved),
    )
    return tuple(doubt for doubt in found if doubt is not None)


def held_on_storage(solved: Solved, group: ProviderGroup) -> np.ndarray:
    """The MW that each provider holds, if stored energy stands behind it."""
    stored = np.empty(0) if group.reservoirs is None else group.reservoirs.storage.reservoir
    return group.held(solved.arrays) * np.isin(group.reservoir, stored)


def _zones_in_pieces(solved: Solved) -> Doubt | None:
    """A country may have islands, and its zone then counts on reserve that cannot get there."""
    buses = cut_off_buses(solved.arrays, solved.zones, solved.net_load.declared)
    if len(buses) and all(product.line_limits for product in solved.products):
        buses = buses.difference([bus for grid in solved.system.grids for bus in grid.buses])
    if not len(buses):
        return None
    zones = solved.zones.names[solved.zones.of_bus[buses].unique()]
    return "Zones", (
        f"No branch joins bus {listing(buses, 3)} to the rest of zone {listing(zones, 3)}. Reserve "
        "cannot pass between them, so the confidence may not hold. Give each part a zone of its "
        "own, or declare no zones."
    )


def _full_branches(solved: Solved, outcomes: Sequence[Outcome]) -> Doubt | None:
    arrays, zones = solved.arrays, solved.zones
    unchecked = [outcome.held for outcome in outcomes if not outcome.product.line_limits]
    if not unchecked:
        return None
    holds = np.max(unchecked, axis=0) > NOTHING_HELD
    names, rows = [], np.zeros(arrays.rows, bool)
    for component in (*PASSIVE_BRANCHES, "Link"):
        branches = arrays.in_service(component)
        start, end = (zones.of(arrays, component, branches, port) for port in ("bus0", "bus1"))
        is_inside = (start >= 0) & (start == end)
        branches, zone = branches[is_inside], start[is_inside]
        flow = arrays.result(component, "p0", branches)
        share = arrays.values(component, "s_max_pu", branches)
        if component == "Link":
            bounds = (arrays.values("Link", f"p_{side}_pu", branches) for side in ("min", "max"))
            share = np.abs(np.where(flow < 0, *bounds))
        else:
            flow = np.maximum(np.abs(flow), np.abs(arrays.result(component, "p1", branches)))
        rating = per_unit_times(share, arrays.capacity(component, branches))
        is_full = (np.abs(flow) >= _AT_LIMIT * rating) & (rating > 0) & holds[:, zone]
        names += list(branches[is_full.any(axis=0)])
        rows |= is_full.any(axis=1)
    if not names:
        return None
    snapshots = int(arrays.by_scenario(rows).any(axis=0).sum())
    subject = "Branch {} is" if len(names) == 1 else "Branches {} are"
    return "Lines", (
        f"{subject.format(listing(names, 3))} full in {count(snapshots, 'snapshot')}. Reserve "
        "behind a full branch cannot reach the load, so the confidence may not hold. "
        f"`{spelt('line_limits', True)}` makes it hold over the lines."
    )


def _draining_storage(solved: Solved, outcomes: Sequence[Outcome]) -> Doubt | None:
    """Replay the week in which storage holds the most, with independent errors."""
    arrays, slowest = solved.arrays, {outcome.product.direction: outcome for outcome in outcomes}
    unchecked = {way: o for way, o in slowest.items() if not o.product.follows_storage}
    groups = [group for group in solved.groups if group.direction in unchecked]
    held = sum(
        (held_on_storage(solved, group).sum(axis=1) for group in groups),
        np.zeros(arrays.rows),
    )
    held = arrays.by_scenario(held).max(axis=0)
    if (held > NOTHING_HELD).sum() < 2 or not solved.net_load.is_declared:
        return None
    length = min(len(held), _REPLAYED_SNAPSHOTS)
    first = int(np.argmax(np.convolve(held, np.ones(length), "valid")))
    week, kept = solved, slice(first, first + length)
    if length < len(held):
        with no_warnings():
            week = Solved.of(ReserveSystem(arrays.n, arrays.snapshots[kept]), solved.products)
    player, metrics = Player(week), Metrics(week.arrays)
    played = [player.play(errors).missing for errors in sampled_errors(week, _DRAWS, 0.0, seed=0)]
    for way, outcome in unchecked.items():
        figure = "shortfall_hours" if way == "up" else "surplus_hours"
        missing = np.concatenate([batch[way] for batch in played], axis=2)
        hours = metrics.of(missing > 0, missing, way)[figure]
        miss = arrays.by_scenario((outcome.on_copper_plate or outcome).miss)[:, kept].reshape(
            week.arrays.rows, -1, 1
        )
        promised = metrics.of(miss, miss, way)[figure].item()
        if metrics.interval(figure, hours)[0] > _CLEARLY_WORSE * promised:
            return "Storage", (
                f"Calls {'drain' if way == 'up' else 'fill'} the storage: a quick replay of "
                f"{count(length, 'snapshot')} is short of {way}ward reserve for "
                f"{number(hours.mean(), 2)} hours, where the confidence promises "
                f"{number(promised, 2)}. `{spelt('persistence', 0.8)}` makes it hold, for errors "
                "with that correlation from one snapshot to the next. `consecutive_calls` sets "
                "energy aside by rule."
            )
    return None


def _no_room_for_a_start(solved: Solved) -> Doubt | None:
    """A unit that is started for a small call runs at its minimum, so others must give way."""
    arrays = solved.arrays
    groups = [group for group in solved.groups if group.has_quick_starts]
    if not groups:
        return None
    room, names, rows = room_to_give_way(solved), [], np.zeros(arrays.rows, bool)
    for group in groups:
        starts = QuickStarts(arrays, group)
        is_too_large = starts.minimum > room[:, group.zone] + _TOLERANCE
        is_too_large &= starts.part_of(group.held(arrays)) > _TOLERANCE
        names += list(group.names[is_too_large.any(axis=0)])
        rows |= is_too_large.any(axis=1)
    if not names:
        return None
    snapshots = int(arrays.by_scenario(rows).any(axis=0).sum())
    return "Starts", (
        f"{listing(names, 3)} holds reserve while it is off, but in {count(snapshots, 'snapshot')} "
        "the zone's generators and providers cannot give way to its minimum output. It may then "
        "be unable to answer a small call. Add a dump load, or remove its `start_time`."
    )

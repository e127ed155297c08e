"""Plays errors through a schedule in time order, for many draws at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from pypsa_chance.assessment.playback.offers import Offers
from pypsa_chance.assessment.playback.on_grid import OnGrid, StoreLimits
from pypsa_chance.assessment.playback.realisations import Errors
from pypsa_chance.assessment.playback.standby import Standby
from pypsa_chance.assessment.playback.storage import ReservoirStates
from pypsa_chance.network.arrays import NetworkArrays

NEGLIGIBLE = 1e-6  # MW; solvers meet a constraint to about this
SHORTEST = 1e-9  # hours; keeps a division by a snapshot's length finite


@dataclass(frozen=True)
class Call:
    """What one call of a merit order came to. Arrays end with the draws."""

    delivered: np.ndarray  # MW
    lacking: np.ndarray  # MW beyond all that was on offer; negative if some is left
    cost: np.ndarray  # per hour
    # The rest is (steps, draws), for the steps with a store.
    steps: np.ndarray  # MW that are delivered
    asked: np.ndarray  # MW that the cheaper steps leave of the need
    limit: np.ndarray  # MW that are held
    offered: np.ndarray  # the part of those that the store has the energy for


class Observer(Protocol):
    """Sees each call of a playback before it is answered."""

    def firm_reserve(
        self, way: str, row: int, zone: int, call: Call, level: np.ndarray, failed: np.ndarray
    ) -> float:
        """The MW of an imagined provider that is to be called before all others.

        `call` is the answer without it. As (stores, draws), `level` is the MWh above the schedule,
        and `failed` the MW of scheduled flow that earlier calls this way have made impossible.
        """

    def answered(self, way: str, row: int, zone: int, call: Call) -> None:
        """Take note of the answer that is played."""


class MeritOrder:
    """One zone's steps in one direction.

    Steps without a store are the same in every draw, so they form one cost curve for each row.
    The others are sorted by store and then by rank. At an equal rank they come last, since
    stored energy runs out.
    """

    def __init__(self, offers: Offers, zone: int) -> None:
        here, has_store = offers.zone[0] == zone, offers.store[0] >= 0
        plain = offers.take(np.flatnonzero(here & ~has_store))
        plain = plain.take(np.argsort(plain.rank, axis=1, kind="stable"))
        self.plain = plain
        self._power, self._cost = (
            np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
            for values in (plain.limit, plain.limit * plain.price)
        )
        backed = offers.take(np.flatnonzero(here & has_store))
        self.backed = backed = backed.take(np.lexsort((backed.rank, backed.store)))
        self._stores, self._first, self._group = np.unique(
            backed.store[0], return_index=True, return_inverse=True
        )
        self.merit = np.argsort(backed.rank, axis=1, kind="stable")
        # For each step with a store, the MW of all steps without one that are called before it.
        self._cheaper = np.array(
            [
                power[np.searchsorted(ranks, own, side="right")]
                for power, ranks, own in zip(self._power, plain.rank, backed.rank, strict=True)
            ]
        )

    def call(
        self, row: int, need: np.ndarray, limit: np.ndarray, stored: np.ndarray, plain: bool = True
    ) -> Call:
        """Deliver `need` MW in each draw.

        `stored` (stores, draws) is the MW that each store could sustain. Unless `plain`, only the
        steps with a store are called.
        """
        steps = offered = asked = np.zeros((0, len(need)))
        if len(self._stores):
            rate, order = self.backed.rate[row, :, None], self.merit[row]
            # Each step gets the energy that its store's cheaper steps leave.
            before = np.cumsum(limit * rate, axis=0) - limit * rate
            left = stored[self.backed.store[row]] - before + before[self._first[self._group]]
            offered = np.minimum(np.maximum(left / rate, 0), limit)
            # Each step is called for what all cheaper steps leave of the need.
            ahead = np.empty_like(offered)
            ahead[order] = np.cumsum(offered[order], axis=0) - offered[order]
            asked = np.maximum(need - ahead - self._cheaper[row, :, None] * plain, 0)
            steps = np.minimum(asked, offered)
        from_stores, most = steps.sum(axis=0), self._power[row, -1] * plain
        rest = np.minimum(need - from_stores, most)
        cost = self.backed.price[row] @ steps + np.interp(rest, self._power[row], self._cost[row])
        lacking = need - most - offered.sum(axis=0)
        return Call(from_stores + rest, lacking, cost, steps, asked, limit, offered)

    def all_of(self, row: int, limit: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """The MW that each step with a store would give to an endless call."""
        return self.call(row, np.full(stored.shape[1], np.inf), limit, stored, plain=False).steps

    def offers_any(self, row: int) -> bool:
        return bool(self._power[row, -1] or self.backed.limit[row].any())

    def note_starts(self, row: int, call: Call, started: np.ndarray) -> None:
        """Write into `started` (plants, draws) the MW of a call that came from starting units."""
        plain, backed = self.plain.start[row], self.backed.start[row]
        beyond = call.delivered - call.steps.sum(axis=0) - self._power[row, :-1][plain >= 0, None]
        started[plain[plain >= 0]] = np.clip(beyond, 0, self.plain.limit[row, plain >= 0, None])
        started[backed[backed >= 0]] = call.steps[backed >= 0]

    def move(self, row: int, call: Call, level: np.ndarray, hours: float) -> None:
        """Add the energy of a call over `hours`, negative for a drain, to the stores' `level`."""
        if len(self._stores):
            energy = call.steps * (self.backed.rate[row, :, None] * hours)
            level[self._stores] += np.add.reduceat(energy, self._first, axis=0)

    def less_failed(self, row: int, limit: np.ndarray, failed: np.ndarray) -> np.ndarray:
        """The steps' MW, less any scheduled flow that has failed and so cannot be stopped again."""
        steps = self.backed
        gone = failed[steps.store[row]] * (steps.holds_back[row] / steps.rate[row])[:, None]
        return np.maximum(limit[row, :, None] - gone, 0)


class Playback:
    """One batch of draws. `missing` is (rows, zones, draws); `totals` are summed over the draws."""

    def __init__(
        self,
        arrays: NetworkArrays,
        stores: ReservoirStates,
        orders: Sequence[tuple[MeritOrder, MeritOrder]],
        standby: Standby,
        errors: Errors,
        starts_afresh: np.ndarray,
        *,
        grids: Sequence[OnGrid] = (),
        observer: Observer | None = None,
    ) -> None:
        self._stores, self._orders, self._errors = stores, orders, errors
        self._observer = observer
        self._hours = np.maximum(arrays.hours, SHORTEST)
        rows, zones, draws = errors.total.shape
        directions = ["up"] if errors.curtailable is None else ["up", "down"]
        self.missing = {way: np.zeros((rows, zones, draws)) for way in directions}
        self.totals = {key: np.zeros((rows, zones)) for key in ("up", "down", "drained")}
        self.totals["error"] = errors.total.sum(axis=2)
        self._grids, self._on_grids = grids, {zone for grid in grids for zone in grid.zones}
        self.cost, self.drained_at_end = np.zeros((2, draws))
        self._level = np.zeros((len(stores.zone), draws))  # MWh above the schedule
        self._started, units = np.zeros((2, standby.count, draws))  # MW and numbers, by plant
        for row, is_last in enumerate(np.roll(starts_afresh, -1)):
            self.cost += self._play(row) * arrays.cost_weight[row] * arrays.probability[row]
            if standby.count:
                before, units = units * ~starts_afresh[row], standby.units_for(row, self._started)
                starts = standby.cost(row, self._started, units, before)
                self.cost += starts * arrays.probability[row]
                self._started[:] = 0
            self.totals["drained"][row] = np.bincount(stores.zone, -self._level.sum(axis=1), zones)
            if is_last:
                self.drained_at_end -= self._level.sum(axis=0) * arrays.probability[row]
                self._level[:] = 0

    def _play(self, row: int) -> np.ndarray:
        """Balance every zone in one row, and return the cost per hour of doing so."""
        stores, level, hours = self._stores, self._level, self._hours[row]
        lowest = -(stores.usable[row] + stores.supply[row])[:, None]
        highest = (stores.room[row] + stores.relief[row])[:, None]
        level *= stores.retained[row, :, None]
        # Scheduled flows that earlier calls have left no energy for, or no room.
        empty, full = np.maximum(lowest - level, 0) / hours, np.maximum(level - highest, 0) / hours
        level += (empty - full) * hours
        short = (
            self._errors.total[row] + stores.lost[row].T @ empty - stores.unabsorbed[row].T @ full
        )
        cost = -stores.refund[row] @ empty
        for grid in self._grids:
            cost += self._over_lines(
                row, grid, StoreLimits(level, lowest, highest, empty, full, hours)
            )
        for zone, (up, _) in enumerate(self._orders):
            if zone in self._on_grids:
                continue
            limit = up.less_failed(row, up.backed.limit, full)
            answer = partial(up.call, row, limit=limit, stored=(level - lowest) / hours)
            call = self._call("up", row, zone, answer, np.maximum(short[zone], 0), empty)
            up.move(row, call, level, -hours)
            if len(self._started):
                up.note_starts(row, call, self._started)
            self._note("up", row, zone, call.delivered, call.lacking)
            surplus = np.maximum(-short[zone], 0)
            cost += call.cost + self._absorb(row, zone, surplus, empty, full, highest)
        # Spare supply makes up for what calls took, and supply that is not needed is left out.
        added = np.minimum(np.maximum(-level, 0), stores.supply[row, :, None])
        excess = np.maximum(level - stores.kept[row, :, None], 0)
        left_out = np.minimum(excess, stores.relief[row, :, None])
        level += added - left_out
        return (
            cost + (stores.supply_price[row] @ added - stores.relief_price[row] @ left_out) / hours
        )

    def _absorb(
        self,
        row: int,
        zone: int,
        surplus: np.ndarray,
        empty: np.ndarray,
        full: np.ndarray,
        highest: np.ndarray,
    ) -> np.ndarray:
        """A surplus refills the stores up to their schedule, and then calls downward reserve."""
        down, level, hours = self._orders[zone][1], self._level, self._hours[row]
        room = down.less_failed(row, down.backed.room, empty)
        refill = down.call(row, surplus, room, -level / hours, plain=False)
        down.move(row, refill, level, hours)
        own = self._errors.curtailable
        if own is None and not down.offers_any(row):
            return refill.cost
        limit = np.maximum(down.less_failed(row, down.backed.limit, empty) - refill.steps, 0)

        def answer(need: np.ndarray) -> Call:
            call = down.call(row, need, limit, (highest - level) / hours)
            if own is None:
                return call
            # A plant that holds downward reserve can keep back its own surplus.
            lacking = np.where(surplus > 0, call.lacking + own[row, zone], -np.inf)
            return replace(call, lacking=lacking)

        call = self._call("down", row, zone, answer, surplus - refill.delivered, full)
        down.move(row, call, level, hours)
        if own is not None:
            self._note("down", row, zone, refill.delivered + call.delivered, call.lacking)
        return refill.cost + call.cost

    def _call(
        self,
        way: str,
        row: int,
        zone: int,
        answer: Callable[[np.ndarray], Call],
        need: np.ndarray,
        failed: np.ndarray,
    ) -> Call:
        call = answer(need)
        if self._observer is not None:
            if firm := self._observer.firm_reserve(way, row, zone, call, self._level, failed):
                call = answer(np.maximum(need - firm, 0))
            self._observer.answered(way, row, zone, call)
        return call

    def _note(self, way: str, row: int, zone: int, called: np.ndarray, lacking: np.ndarray) -> None:
        self.totals[way][row, zone] = called.sum()
        self.missing[way][row, zone] = np.where(lacking > NEGLIGIBLE, lacking, 0.0)

    @property
    def has_stores(self) -> bool:
        return bool(len(self._stores.zone))

    def _over_lines(self, row: int, grid: OnGrid, stores: StoreLimits) -> np.ndarray:
        played = grid.play(row, stores)
        self._started[played.started_plants] = played.started
        self.totals["error"][row, grid.zones] = played.error.sum(axis=1)
        for way, missing in played.missing.items():
            self.totals[way][row, grid.zones] = played.called[way].sum(axis=1)
            self.missing[way][row, grid.zones] = missing
        return played.cost

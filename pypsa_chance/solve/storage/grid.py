"""Answers calls on a grid from its bottlenecks, without the LP that a replay solves for each draw.

A store is asked for the most that any bottleneck still lacks after the cheaper providers. That is
what the LP does on a radial grid, and nearly what it does on a meshed one. The report's own replay
uses the LP.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pypsa_chance.assessment.lines.state import read_state
from pypsa_chance.assessment.playback.merit_order import Call, MeritOrder
from pypsa_chance.assessment.playback.offers import Offers
from pypsa_chance.assessment.playback.on_grid import Played, StoreLimits
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.solve.lines.bottlenecks import Bottleneck, RowState, Search, copper_plate, strain
from pypsa_chance.solve.lines.redispatch import Room
from pypsa_chance.solve.storage.area import Area, Causes
from pypsa_chance.solve.storage.boundary import Boundary

# A store with a bus price below the first does nothing for a bottleneck. Below the second, the
# replay's LP calls on dearer providers first.
_LOWEST_PRICE, _PRICE_IN_MERIT = 0.02, 0.5
_SAME_ROOM = 0.02  # a row whose room has moved by a smaller share is not searched again


class KnownBottlenecks:
    """One grid's bottlenecks in one direction, in each row. They outlive a solve."""

    def __init__(self, solved: Solved, number: int) -> None:
        grid = solved.system.grids[number]
        self._search, self._searched = Search(grid, number), dict[int, np.ndarray]()
        self.by_row = [[copper_plate(grid, row)] for row in range(solved.arrays.rows)]

    def complete(self, side: Side, row: int, risk: float) -> list[Bottleneck]:
        """Search with the stores, and without them for the calls that only they can answer."""
        state, room = side.state(row), np.nan_to_num(side.area.room[row], posinf=0)
        if row not in self._searched or not np.allclose(room, self._searched[row], _SAME_ROOM):
            towards = np.maximum(state.room.towards - side.by_bus(row, side.area.order.backed), 0)
            for each in (state, replace(state, room=state.room._replace(towards=towards))):
                found = self._search.find(side.errors, row, each, self.by_row[row], risk)
                self.by_row[row] += found
            self._searched[row] = room
        return self.by_row[row]


class Side:
    """What the present solution leaves for one direction's calls on a grid."""

    def __init__(self, solved: Solved, player: Player, product: Product, number: int) -> None:
        grid, offers = solved.system.grids[number], player.offers[product.direction]
        self._state = state = read_state(solved, product, grid)
        self.errors, self._buses = state.errors, len(grid.buses)
        room = np.hstack([state.rise, state.fall, state.more_flow, state.less_flow])
        self.area = Area(grid.zones, order_on_grid(solved, offers, number), room, number)

    def state(self, row: int) -> RowState:
        state = self._state
        room = Room(state.rise[row], state.fall[row], state.more_flow[row], state.less_flow[row])
        return RowState(room, state.own_fall[row], state.lost_share[row])

    def by_bus(self, row: int, steps: Offers) -> np.ndarray:
        return np.bincount(steps.bus[row], steps.limit[row], self._buses)


def order_on_grid(solved: Solved, offers: Offers, number: int) -> MeritOrder:
    bus = solved.system.grids[number].buses.get_indexer(solved.zones.of_bus.index)[offers.bus]
    return MeritOrder(replace(offers, bus=bus, zone=np.minimum(bus, 0)), 0)


class _Needs:
    """What each bottleneck lacks in one row and direction, as (bottlenecks, draws)."""

    def __init__(self, side: Side, row: int, known: list[Bottleneck], drawn: np.ndarray) -> None:
        self._order, self._row, state = side.area.order, row, side.state(row)
        self.prices = np.array([each.weights.towards for each in known])
        self._weights = np.array([np.hstack(each.weights) for each in known])
        self._errors = strain(side.errors, state, drawn, known).T
        offered = np.array([each.offered(state.room) for each in known])
        self._undrained = (self._errors - offered[:, None]).max(axis=0)
        held = side.by_bus(row, self._order.plain) + side.by_bus(row, self._order.backed)
        # Before any reserve is called, the branches and curtailed output give what they can.
        self.left = self._errors - (offered - self.prices @ held)[:, None]

    def answer(self, limit: np.ndarray, stored: np.ndarray, firm: float) -> tuple[Call, Causes]:
        row, plain, backed = self._row, self._order.plain, self._order.backed
        offered = self._order.all_of(row, limit, stored)
        by_plain = self.prices[:, plain.bus[row]] * plain.limit[row]
        left, price = self.left - firm, self.prices[:, backed.bus[row]]
        lacking = left - by_plain.sum(axis=1)[:, None] - price @ offered
        asked, causes = np.zeros(offered.shape), np.zeros(offered.shape, np.int16)
        for step in self._order.merit[row]:
            helped = np.flatnonzero(price[:, step] > _LOWEST_PRICE)
            own = price[helped, step, None]
            is_ahead = (plain.rank[row] <= backed.rank[row, step]) | (own < _PRICE_IN_MERIT)
            wanted = (left[helped] - (by_plain[helped] * is_ahead).sum(axis=1)[:, None]) / own
            asked[step], causes[step] = wanted.max(axis=0).clip(0), helped[wanted.argmax(axis=0)]
            left[helped] -= own * np.minimum(asked[step], offered[step])
        steps, none = np.minimum(asked, offered), np.zeros(left.shape[1])
        call = Call(none, lacking.max(axis=0), none, steps, asked, limit, offered)
        worst = lacking.argmax(axis=0)
        return call, Causes(self._weights, self._errors, self._undrained, worst, causes)


class BottleneckCalls:
    """Plays one grid for a `Playback`, and shows each call to a `Boundary`."""

    def __init__(
        self,
        solved: Solved,
        player: Player,
        number: int,
        sides: dict[str, tuple[Side, KnownBottlenecks]],
        drawn: Iterator[np.ndarray],
        boundary: Boundary,
    ) -> None:
        grid, generators = solved.system.grids[number], solved.arrays.assets("Generator").index
        self.zones, self._sides, self._drawn, self._boundary = grid.zones, sides, drawn, boundary
        self._refill = order_on_grid(solved, player.offers["down"], number)
        self._outlets = player.stores.outlets
        self._outlet_bus = grid.buses.get_indexer(self._outlets.bus)
        errors: GridErrors = next(iter(sides.values()))[0].errors
        # The position -1 of a load picks the column of zeros that is added at the end.
        curtailable = np.pad(solved.net_load.curtailable(generators), ((0, 0), (0, 1)))
        self._curtailable = curtailable[:, errors.generators_among(generators)]

    def play(self, row: int, stores: StoreLimits) -> Played:
        drawn, outlets = next(self._drawn), self._outlets
        is_here = (self._outlet_bus >= 0)[:, None]
        failed = is_here * (
            stores.empty[outlets.reservoir] * outlets.lost[row, :, None]
            - stores.full[outlets.reservoir] * outlets.unabsorbed[row, :, None]
        )
        needs, risk = {}, self._boundary.least_allowed
        for way, (side, known) in self._sides.items():
            sign = 1 if way == "up" else -1
            # A plant that holds downward reserve keeps back its own surplus.
            counted = side.state(row).lost_in_outage if sign > 0 else ~self._curtailable[row]
            own = sign * drawn * counted
            needs[way] = _Needs(side, row, known.complete(side, row, risk), own)
            needs[way].left += sign * needs[way].prices[:, self._outlet_bus] @ failed
        if "up" in needs:
            order = self._sides["up"][0].area.order
            limit = order.less_failed(row, order.backed.limit, stores.full)
            self._call("up", row, needs["up"], limit, stores)
        refill = self._refilled(row, -drawn.sum(axis=1) - failed.sum(axis=0), needs, stores)
        if "down" in needs:
            limit = self._refill.less_failed(row, self._refill.backed.limit, stores.empty)
            needs["down"].left -= needs["down"].prices[:, self._refill.backed.bus[row]] @ refill
            self._call("down", row, needs["down"], np.maximum(limit - refill, 0), stores)
        none = np.zeros((len(self.zones), len(drawn)))
        return Played(none, {}, {}, none[0], none[:0], np.empty(0, int))

    def _call(
        self, way: str, row: int, needs: _Needs, limit: np.ndarray, stores: StoreLimits
    ) -> None:
        is_up, zone = way == "up", int(self.zones[0])
        stored, failed = (stores.usable, stores.empty) if is_up else (stores.room, stores.full)
        call, causes = needs.answer(limit, stored, 0.0)
        if firm := self._boundary.firm_reserve(way, row, zone, call, stores.level, failed, causes):
            call, causes = needs.answer(limit, stored, firm)
        self._boundary.answered(way, row, zone, call, causes)
        hours = -stores.hours if is_up else stores.hours
        self._sides[way][0].area.order.move(row, call, stores.level, hours)

    def _refilled(
        self, row: int, surplus: np.ndarray, needs: dict[str, _Needs], stores: StoreLimits
    ) -> np.ndarray:
        """A surplus refills the stores as far as the lines carry it. Returns each step's MW."""
        order = self._refill
        room = order.less_failed(row, order.backed.room, stores.empty)
        call = order.call(row, np.maximum(surplus, 0), room, -stores.level / stores.hours, False)
        for step in order.merit[row] if "up" in needs else ():
            price = needs["up"].prices[:, [order.backed.bus[row, step]]]
            limits = np.flatnonzero(price > _LOWEST_PRICE)
            carried = (-needs["up"].left[limits] / price[limits]).min(axis=0)
            call.steps[step] = np.clip(carried, 0, call.steps[step])
            needs["up"].left += price * call.steps[step]
        order.move(row, call, stores.level, stores.hours)
        return call.steps

"""All that can move on a grid to answer an error, in the order in which it is called."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_chance.assessment.lines.flow import PowerFlow
from pypsa_chance.assessment.lines.state import branch_room, room_to_fall
from pypsa_chance.assessment.playback.merit_order import MeritOrder
from pypsa_chance.assessment.playback.offers import Offers, curtailment, joined
from pypsa_chance.assessment.playback.on_grid import StoreLimits
from pypsa_chance.assessment.playback.storage import PLENTY, price_of_move
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.declare.grid import Grid
from pypsa_chance.network.kinds.generator import generator_output


class Kind(IntEnum):
    """A surplus takes those from REFILL to SPILL in turn. Only lines call for the last two."""

    UP = 0  # upward reserve, and the output that uncertain plants curtail
    REFILL = 1  # a store takes back what calls have drained
    DOWN = 2  # downward reserve
    SPILL = 3  # the assets at a bus keep back their own surplus
    FALL = 4  # a generator falls further than the reserve that it holds
    LINK = 5


class Deviation(NamedTuple):
    """One row's departure from the schedule, in MW as (draws, ...)."""

    short: np.ndarray  # by bus; negative for a surplus
    surplus: np.ndarray  # by bus: that of the assets that have one, with no deficit set against it
    lost_output: np.ndarray  # by generator of the network


@dataclass(frozen=True)
class Moves:
    """The moves in one row, sorted by kind and then by merit. Arrays are (moves,) unless noted."""

    kind: np.ndarray
    injection: sparse.csr_array  # (moves, buses): the MW that reach each bus for each MW moved
    most: np.ndarray  # (draws, moves): MW
    offered: np.ndarray  # the same, if the cheaper moves of each store take its energy first
    price: np.ndarray  # per MWh; a saving is negative
    store: np.ndarray  # the position of the reservoir behind the move, or -1
    drain: np.ndarray  # MWh that leave this reservoir for each MWh moved
    link: np.ndarray  # the position of the link that it moves, or -1
    sign: np.ndarray  # 1 for more power or flow, and -1 for less
    start: np.ndarray  # the position in `Standby` of the plant that it starts, or -1

    def by_bus(self, values: np.ndarray, *kinds: Kind) -> np.ndarray:
        """Sum some kinds' values from (draws, moves) to (draws, buses)."""
        chosen = np.flatnonzero(np.isin(self.kind, kinds))
        return values[:, chosen] @ abs(self.injection[chosen])


class _Part(NamedTuple):
    """Some moves of one kind. A number stands for all of them."""

    kind: Kind
    sign: int
    place: np.ndarray  # the position of each one's bus or link
    most: np.ndarray  # (moves, draws or 1)
    price: np.ndarray | float = 0.0
    rank: np.ndarray | float = 0.0
    store: np.ndarray | int = -1
    rate: np.ndarray | float = 0.0
    start: np.ndarray | int = -1
    offered: np.ndarray | None = None


class GridOffers:
    """The offers on one grid, by the rules of `assessment.lines.state`."""

    def __init__(self, solved: Solved, grid: Grid, offers: dict[str, Offers]) -> None:
        arrays, self.grid = solved.arrays, grid
        generators, names = (
            arrays.assets("Generator").index,
            solved.system.generators_on(grid.buses),
        )
        self._generators, output = generators.get_indexer(names), generator_output(arrays, names)
        self._generator_bus = grid.buses.get_indexer(output.bus)
        on_grid = grid.buses.get_indexer(solved.zones.of_bus.index)

        def here(steps: Offers) -> Offers:
            steps = steps.take(np.flatnonzero(on_grid[steps.bus[0]] >= 0))
            return replace(steps, bus=on_grid[steps.bus], zone=0 * steps.zone)

        def by_generator(steps: Offers) -> np.ndarray:
            # Steps of other components go to a last column, which is dropped.
            return sum_by(steps.limit, steps.generator[0], len(generators) + 1)[:, :-1]

        up, down = here(offers["up"]), here(offers["down"])
        unused = curtailment(arrays, solved.zones, names, by_generator(up)[:, self._generators])
        unused = replace(unused, limit=unused.limit * solved.system.may_use_curtailed(names))
        up = joined([up, here(unused)], arrays.rows)
        self.may_rise = by_generator(up)  # MW as (rows, generators of the network)
        self._held_down = by_generator(down)[:, self._generators]
        self._fall = np.minimum(room_to_fall(arrays, output), PLENTY)
        self._fall_price = price_of_move(arrays, output, -1)
        self._up, self._down = (MeritOrder(steps, 0) for steps in (up, down))
        self._plain_up, self._plain_down = (
            steps.take(np.flatnonzero(steps.store[0] < 0)) for steps in (up, down)
        )
        self.more_flow, self.less_flow = branch_room(arrays, grid)
        self._link_price = {sign: price_of_move(arrays, grid.links.flow, sign) for sign in (1, -1)}

    def moves(self, row: int, flow: PowerFlow, deviation: Deviation, stores: StoreLimits) -> Moves:
        parts = [
            *self._rises(row, stores),
            *self._falls(row, deviation, stores),
            _Part(Kind.SPILL, -1, np.arange(flow.bus_count), deviation.surplus.T),
        ]
        for sign, room in ((1, self.more_flow), (-1, self.less_flow)):
            most = np.minimum(room[row, flow.line_count :, None], PLENTY)
            parts.append(
                _Part(Kind.LINK, sign, np.arange(len(most)), most, self._link_price[sign][row])
            )
        return _sorted(parts, flow, len(deviation.short))

    def _rises(self, row: int, stores: StoreLimits) -> list[_Part]:
        up, plain = self._up, self._plain_up
        limit = up.less_failed(row, up.backed.limit, stores.full)
        offered = up.all_of(row, limit, stores.usable)
        return [
            _steps(Kind.UP, plain, row, plain.limit[row, :, None]),
            _steps(Kind.UP, up.backed, row, limit)._replace(offered=offered),
        ]

    def _falls(self, row: int, deviation: Deviation, stores: StoreLimits) -> list[_Part]:
        down, plain = self._down, self._plain_down
        room = down.less_failed(row, down.backed.room, stores.empty)
        refill = down.all_of(row, room, -stores.level / stores.hours)
        refilled = np.zeros_like(stores.level)
        np.add.at(refilled, down.backed.store[row], refill * down.backed.rate[row, :, None])
        limit = np.maximum(down.less_failed(row, down.backed.limit, stores.empty) - refill, 0)
        absorbed = down.all_of(row, limit, stores.room - refilled)

        # A plant cannot give up output that its own error has already taken.
        held, lost = self._held_down[row, :, None], deviation.lost_output[:, self._generators].T
        fall = np.maximum(self._fall[row, :, None], held)
        left = np.maximum(fall - lost, 0)
        share = np.ones((deviation.lost_output.shape[1] + 1, lost.shape[1]))
        share[self._generators] = np.divide(left, held, out=np.ones_like(left), where=left < held)
        limit, price = plain.limit[row, :, None], self._fall_price[row]
        return [
            _steps(Kind.REFILL, down.backed, row, refill),
            _steps(Kind.DOWN, plain, row, limit * share[plain.generator[row]]),
            _steps(Kind.DOWN, down.backed, row, absorbed),
            _Part(Kind.FALL, -1, self._generator_bus, np.maximum(left - held, 0), price, price),
        ]


def _steps(kind: Kind, steps: Offers, row: int, most: np.ndarray) -> _Part:
    columns = (steps.price, steps.rank, steps.store, steps.rate, steps.start)
    sign = 1 if kind == Kind.UP else -1
    return _Part(kind, sign, steps.bus[row], most, *(values[row] for values in columns))


def _sorted(parts: list[_Part], flow: PowerFlow, draws: int) -> Moves:
    """Leaves out what cannot move in any draw. At an equal rank, the earlier part comes first."""
    used = [part.most.any(axis=1) for part in parts]

    def column(name: str) -> np.ndarray:
        values = (np.broadcast_to(getattr(part, name), part.place.shape) for part in parts)
        return np.concatenate([own[keep] for own, keep in zip(values, used, strict=True)])

    def by_draw(values: list[np.ndarray]) -> np.ndarray:
        kept = (own[keep] for own, keep in zip(values, used, strict=True))
        return np.vstack([np.broadcast_to(own, (len(own), draws)) for own in kept])[order].T

    order = np.lexsort((column("rank"), column("kind")))
    kind, sign, place, price, store, rate = (
        column(name)[order] for name in ("kind", "sign", "place", "price", "store", "rate")
    )
    is_link = kind == Kind.LINK
    unit = sparse.vstack([sparse.eye_array(flow.bus_count), flow.brought_by_links], format="csr")
    return Moves(
        kind=kind,
        injection=sparse.csr_array(unit[place + is_link * flow.bus_count] * sign[:, None]),
        most=by_draw([part.most for part in parts]),
        offered=by_draw([part.most if part.offered is None else part.offered for part in parts]),
        price=price,
        store=store,
        drain=sign * rate * (store >= 0),
        link=np.where(is_link, place, -1),
        sign=sign,
        start=column("start")[order],
    )

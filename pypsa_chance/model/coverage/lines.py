"""Constraints that let reserve reach the load across a grid.

When reserve is called, each bus can move its injection, and each branch its flow, within the room
that the schedule leaves. A bottleneck weighs all that room, and says how much error it can cover:

    weights @ room >= a quantile of (bus prices @ error)

Everything here counts in the direction of the call. For downward reserve, "towards" the call means
less injection, and "forward" means less flow from bus0 to bus1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions, side_by_side
from pypsa_chance.model.providers.dispatchable import Move
from pypsa_chance.network import columns, internals
from pypsa_chance.network.declare.grid import Grid
from pypsa_chance.network.kinds.generator import generator_output
from pypsa_chance.sizing.product import Product, result_name
from pypsa_chance.sizing.system import ReserveSystem


class GridRoom(NamedTuple):
    """The MW by which a grid can move in each row. The same fields also hold weights or values."""

    towards: Expressions  # by bus
    against: Expressions  # by bus
    forward: Expressions  # by branch: the lines, and then the links
    backward: Expressions


class ReserveOverLines:
    """The room that one product has on the grids, and the bottlenecks that limit it."""

    def __init__(
        self,
        builder: Builder,
        system: ReserveSystem,
        products: Sequence[Product],
        product: Product,
    ) -> None:
        self._builder, self._system, self._arrays = builder, system, system.arrays
        self._products, self._product = products, product
        self._sign = 1 if product.direction == "up" else -1
        self.name = f"chance-{product.key}-lines"
        self.buses = pd.Index([bus for grid in system.grids for bus in grid.buses], dtype=object)
        self.generators = system.generators_on(self.buses)
        # By generator: the MW that it may give up for nothing, and those that a call counts on.
        self.against, curtailed = self._room_of_generators()
        self.missing = self._add_missing()
        self._towards, self.counted_on = self._add_room_towards_call(curtailed)
        against = self.against.sum_by(self._bus_of("Generator", self.generators), len(self.buses))
        if self._sign < 0 and (upward := [p for p in products if p.direction == "up"]):
            against += self._reserve_by_bus(upward[-1])
        self._link_moves: dict[tuple[int, int], Move] = {}
        self.rooms = [
            self._room_of(number, grid, against) for number, grid in enumerate(system.grids)
        ]

    def share_rooms(self) -> None:
        """Let other constraints use the rooms, without the reserve that is missing."""
        self._builder.grid_rooms[self._product.key] = [
            side_by_side(
                [room.towards - self.missing.take(self.buses.get_indexer(grid.buses)), *room[1:]]
            )
            for grid, room in zip(self._system.grids, self.rooms, strict=True)
        ]

    def require(
        self,
        name: str,
        room: GridRoom,
        rows: np.ndarray,
        weights: Sequence[np.ndarray],
        more: Expressions,
    ) -> np.ndarray:
        """Add `weighted room + more >= 0` for some bottlenecks, and return its constant part.

        `weights` has an array (bottlenecks, buses or branches) for each field of the room.
        """
        total = more
        for part, weight in zip(room, weights, strict=True):
            cut, column = np.nonzero(weight)
            terms = part[rows[cut], column] * weight[cut, column]
            total += terms.packed().sum_by(cut, len(rows), axis=0).packed()
        self._builder.require(name, total, ">=", {"cut": range(len(rows))}, over_rows=False)
        return total.const

    def solved_room(self, number: int) -> list[np.ndarray]:
        """The MW of a grid's room in the present solution, field by field."""
        room = [np.maximum(self._builder.solution(part), 0) for part in self.rooms[number]]
        grid = self._system.grids[number]
        # The solver gives a Link's variable only as much room as the known bottlenecks ask for.
        for by_branch, sign in zip(room[2:], (self._sign, -self._sign), strict=True):
            if (move := self._link_moves.get((number, sign))) is not None:
                by_branch[:, len(grid.lines) :] += np.where(grid.links.is_free, move.slack(), 0)
        return room

    def _room_of_generators(self) -> tuple[Expressions, Expressions]:
        """How far each generator can fall, and what the uncertain ones curtail.

        Against a downward call there is no such room: only upward reserve may be raised.
        """
        none = Expressions.constant(np.zeros((self._arrays.rows, len(self.generators))))
        if self._sign < 0:
            return none, none
        output = generator_output(self._arrays, self.generators)
        is_free = np.isnan(self._arrays.values("Generator", "p_set", self.generators))
        fall, rise = (Move(self._builder, self.name, output, none, sign).room() for sign in (-1, 1))
        return fall.where(is_free), rise.where(self._system.may_use_curtailed(self.generators))

    def _add_missing(self) -> Expressions:
        """Reserve that is missing at a bus. It is paid for as a part of its zone's shortfall."""
        builder, zones, key = self._builder, self._system.zones, self._product.key
        zone = zones.of_bus[self.buses].to_numpy()
        name = f"Bus-{columns.missing_column(key)}"
        missing = builder.variable(name, {"name": self.buses}, mask=zone >= 0)
        if (shortfall := builder.added.get(f"chance-{key}-shortfall")) is not None:
            inside = np.flatnonzero(zone >= 0)
            total = missing.take(inside).sum_by(zone[inside], len(zones))
            builder.require(f"{self.name}-missing", shortfall - total, ">=", {"zone": zones.names})
        return missing

    def _add_room_towards_call(self, curtailed: Expressions) -> tuple[Expressions, Expressions]:
        """A variable for each bus keeps bottlenecks short, and its dual is the bus's premium."""
        builder, axes = self._builder, {"name": self.buses}
        table = f"Generator-{result_name(self._product, self._products)}"
        # The reserve of an uncertain plant is a part of what it curtails.
        counts_curtailed = self._system.may_use_curtailed(self.generators) & (self._sign > 0)
        held = builder.existing(table, self.generators)
        beyond_held = curtailed - held.where(counts_curtailed)
        at = self._bus_of("Generator", self.generators)
        total = self._reserve_by_bus(self._product) + beyond_held.sum_by(at, len(self.buses))
        towards = builder.variable(f"{self.name}-room", axes, lower=-np.inf)
        name = f"Bus-chance-{columns.bus_dual_column(self._product.key).removeprefix('mu_')}"
        builder.require(name, total + self.missing - towards, "=", axes)
        return towards, builder.dispatch("Generator", self.generators) + held

    def _reserve_by_bus(self, product: Product) -> Expressions:
        total = Expressions.constant(np.zeros((self._arrays.rows, len(self.buses))))
        table = result_name(product, self._products)
        for group in self._system.providers(product.direction, product.rules):
            at = self.buses.get_indexer(group.bus)
            reserve = self._builder.existing(f"{group.component}-{table}", group.names[at >= 0])
            total += reserve.sum_by(at[at >= 0], len(self.buses))
        return total

    def _room_of(self, number: int, grid: Grid, against: Expressions) -> GridRoom:
        at = self.buses.get_indexer(grid.buses)
        forward, backward = (
            side_by_side(
                [*self._room_of_lines(grid, sign), self._room_of_links(number, grid, sign)]
            )
            for sign in (self._sign, -self._sign)
        )
        return GridRoom(self._towards.take(at), against.take(at), forward, backward)

    def _room_of_lines(self, grid: Grid, sign: int) -> list[Expressions]:
        """What PyPSA's own limits leave, which covers `s_max_pu`, expansion and losses."""
        found = []
        for component, names in grid.lines.names.items():
            room = Expressions.constant(np.zeros((self._arrays.rows, len(names))))
            for pattern in internals.DISPATCH_LIMITS["upper" if sign > 0 else "lower"]:
                if (
                    name := f"{component}-{pattern.format('s')}"
                ) in self._builder.model.constraints:
                    room -= self._builder.existing_constraint(name, names)[0] * sign
            found.append(room)
        return found

    def _room_of_links(self, number: int, grid: Grid, sign: int) -> Expressions:
        """A Link moves within all the limits that a providing one has, its ramps included."""
        name = f"{self.name}-{number}-{'more' if sign > 0 else 'less'}_flow"
        room = self._builder.variable(
            name, {"name": grid.links.flow.names}, mask=grid.links.is_free
        )
        if grid.links.is_free.any():
            move = self._link_moves[number, sign] = Move(
                self._builder, name, grid.links.flow, room, sign
            )
            move.limit()
        return room

    def _bus_of(self, component: str, names: pd.Index) -> np.ndarray:
        return self.buses.get_indexer(self._arrays.labels(component, "bus")[names])

"""What a solved schedule leaves for a call on one grid, read from its tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_chance.assessment.limits.room import Room
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arithmetic import per_unit_times, sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.grid import Grid
from pypsa_chance.network.kinds.description import Converters
from pypsa_chance.network.kinds.generator import generator_output
from pypsa_chance.sizing.product import Product, result_name
from pypsa_chance.sizing.sources.grid_errors import GridErrors

_USUAL_RISK = 0.01


@dataclass(frozen=True)
class GridState:
    """Arrays are (rows, ...) in MW. For downward reserve, injections and flows count negated."""

    grid: Grid
    errors: GridErrors
    rise: np.ndarray  # by bus: the reserve held, and the output that uncertain plants curtail
    fall: np.ndarray  # by bus: how far it can move against the call
    own_fall: np.ndarray  # by asset of `errors`: its own part of that
    lost_share: np.ndarray  # by asset: the share of its capacity that its outage takes away
    more_flow: np.ndarray  # by branch, the lines and then the links
    less_flow: np.ndarray
    risk: float = _USUAL_RISK  # the least that is allowed, which says how many draws it takes

    def bounds(self, row: int, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most by which each bus can raise its injection, for each draw.

        An asset with a surplus can always stay on schedule, so a surplus never counts as a failure.
        """
        errors = drawn * self.lost_share[row] if self.errors.has_outages else drawn
        forced = np.maximum(errors - self.own_fall[row], 0)
        return -self.fall[row] - self.errors.by_bus(forced), self.rise[row] - self.errors.by_bus(
            errors
        )


def read_state(solved: Solved, product: Product, grid: Grid) -> GridState:
    arrays, count = solved.arrays, len(grid.buses)
    errors = GridErrors(solved.net_load, grid, product.direction)
    names = solved.system.generators_on(grid.buses)
    output = generator_output(arrays, names)
    bus, at = grid.buses.get_indexer(output.bus), errors.generators_among(names)
    held = np.maximum(arrays.result("Generator", result_name(product, solved.products), names), 0)
    rise, falls = held_by_bus(solved, product, grid), np.zeros_like(held)
    up = Room(arrays, output, 1)
    if product.direction == "up":
        curtailed = np.maximum(up.by_limit()["headroom"] - held, 0)
        rise += sum_by(np.where(solved.system.may_use_curtailed(names), curtailed, 0), bus, count)
        falls = room_to_fall(arrays, output)
    fall = sum_by(falls, bus, count)
    upward = [other for other in solved.products if other.direction == "up"]
    if product.direction == "down" and upward:
        fall += held_by_bus(solved, upward[-1], grid)

    def by_asset(by_generator: np.ndarray) -> np.ndarray:
        # The position -1 of a load picks the column of zeros that is added at the end.
        return np.pad(by_generator, ((0, 0), (0, 1)))[:, at]

    more, less = branch_room(arrays, grid)
    return GridState(
        grid=grid,
        errors=errors,
        rise=rise,
        fall=fall,
        own_fall=by_asset(falls),
        lost_share=errors.share_lost_in_outage(by_asset(up.now + held)),
        more_flow=more if product.direction == "up" else less,
        less_flow=less if product.direction == "up" else more,
        risk=_USUAL_RISK
        if product.confidence is None
        else 1 - product.resolve("confidence", arrays, solved.zones).max(),
    )


def room_to_fall(arrays: NetworkArrays, output: Converters) -> np.ndarray:
    """The MW by which each generator can fall to make room on a line."""
    is_free = np.isnan(arrays.values("Generator", "p_set", output.names))
    return np.where(is_free, np.maximum(Room(arrays, output, -1).by_limit()["headroom"], 0), 0)


def held_by_bus(solved: Solved, product: Product, grid: Grid) -> np.ndarray:
    total = np.zeros((solved.arrays.rows, len(grid.buses)))
    for group in solved.groups_for(product.direction):
        held = np.maximum(group.held(solved.arrays, result_name(product, solved.products)), 0)
        at = grid.buses.get_indexer(group.bus)
        total += sum_by(held[:, at >= 0], at[at >= 0], len(grid.buses))
    return total


def branch_room(arrays: NetworkArrays, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """By how much the flow from bus0 to bus1 can rise and fall, on the lines and then the links."""
    more, less = [], []
    for component, names in grid.lines.names.items():
        sent, returned = (arrays.result(component, end, names) for end in ("p0", "p1"))
        flow, loss = (sent - returned) / 2, sent + returned
        share = arrays.values(component, "s_max_pu", names)
        rating = per_unit_times(share, arrays.capacity(component, names)) - loss
        more.append(rating - flow)
        less.append(rating + flow)
    for sign, found in ((1, more), (-1, less)):
        found.append(np.where(grid.links.is_free, Room(arrays, grid.links.flow, sign).least(), 0))
    return np.maximum(np.hstack(more), 0), np.maximum(np.hstack(less), 0)

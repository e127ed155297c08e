"""Plays one batch of draws on one grid, row by row."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pypsa_chance.assessment.lines.flow import NEGLIGIBLE, PowerFlow
from pypsa_chance.assessment.lines.response import Responses
from pypsa_chance.assessment.playback.grid.dispatch import answer
from pypsa_chance.assessment.playback.grid.moves import Deviation, GridOffers, Kind, Moves
from pypsa_chance.assessment.playback.grid.outcomes import AssetErrors
from pypsa_chance.assessment.playback.on_grid import Played, StoreLimits
from pypsa_chance.assessment.playback.storage import Outlets
from pypsa_chance.assessment.solved import Solved


class GridCalls:
    """The zones of a grid pool their reserve. They share each shortfall, and its MW evenly."""

    def __init__(
        self, solved: Solved, offers: GridOffers, outlets: Outlets, errors: AssetErrors
    ) -> None:
        self._offers, self._errors, self._by_row = offers, errors, iter(errors.by_row)
        grid, generators = offers.grid, solved.arrays.assets("Generator").index
        self.zones, self._flow = grid.zones, PowerFlow(grid, 0)
        self._on_bus = _membership(errors.bus, len(grid.buses))
        self._of_generator = _membership(errors.generator, len(generators))
        self._in_zone = solved.zones.of_bus[grid.buses].to_numpy()[:, None] == grid.zones
        self._outlets = outlets
        self._outlet_on_bus = _membership(grid.buses.get_indexer(outlets.bus), len(grid.buses))
        self._curtailable = None
        if any(product.direction == "down" for product in solved.products):
            by_generator = np.pad(solved.net_load.curtailable(generators), ((0, 0), (0, 1)))
            self._curtailable = by_generator[:, errors.generator]

    def play(self, row: int, stores: StoreLimits) -> Played:
        """Answer the next row's errors, and move the stores' levels by what is called."""
        offers, drawn = self._offers, next(self._by_row)
        if not self._flow.serves(row):
            self._flow = PowerFlow(offers.grid, row)
        error = drawn @ self._on_bus
        lost, unabsorbed = (
            (failed[self._outlets.reservoir].T * share[row]) @ self._outlet_on_bus
            for failed, share in (
                (stores.empty, self._outlets.lost),
                (stores.full, self._outlets.unabsorbed),
            )
        )
        deviation = Deviation(
            short=error + lost - unabsorbed,
            surplus=np.maximum(-drawn, 0) @ self._on_bus + unabsorbed,
            lost_output=np.maximum(drawn @ self._of_generator, 0),
        )
        room = offers.more_flow[row], offers.less_flow[row]
        moves = offers.moves(row, self._flow, deviation, stores)
        moved, shed = answer(self._flow, room, moves, deviation, stores.usable)
        missing = {"up": shed}
        if self._curtailable is not None:
            own = drawn * self._curtailable[row]
            missing["down"] = self._unabsorbed(room, moves, deviation, own)
        backed = moves.store >= 0
        drained = moved[:, backed] * moves.drain[backed] * stores.hours
        np.subtract.at(stores.level, moves.store[backed], drained.T)
        called = {
            "up": moves.by_bus(moved, Kind.UP),
            "down": moves.by_bus(moved, Kind.REFILL, Kind.DOWN),
        }
        return Played(
            error=(error @ self._in_zone).T,
            called={way: (mw @ self._in_zone).T for way, mw in called.items()},
            missing={way: mw / len(self.zones) for way, mw in missing.items()},
            cost=moved @ moves.price,
            started=moved[:, moves.start >= 0].T,
            started_plants=moves.start[moves.start >= 0],
        )

    def _unabsorbed(
        self,
        room: tuple[np.ndarray, np.ndarray],
        moves: Moves,
        deviation: Deviation,
        own: np.ndarray,
    ) -> np.ndarray:
        """The MW of surplus that downward reserve cannot take: on a copper plate, and beyond that.

        `own` is the errors of the plants that hold downward reserve, which keep back their surplus.
        """
        surplus = -deviation.short + own @ self._on_bus
        highest = moves.by_bus(moves.offered, Kind.REFILL, Kind.DOWN) - surplus
        # A deficit may help, but is never counted on, and upward reserve can relieve a line.
        others = deviation.surplus - np.maximum(-own, 0) @ self._on_bus
        lowest = -moves.by_bus(moves.offered, Kind.UP) - others
        # All is mirrored here, so more flow is less.
        self._flow.set_branch_room(*room[::-1])
        over_lines = np.zeros(len(surplus))
        for draw in np.flatnonzero(~Responses(self._flow, *room[::-1]).exist(lowest, highest)):
            over_lines[draw] = self._flow.least_shed(lowest[draw], highest[draw]).mw
        on_plate = np.maximum(-highest.sum(axis=1), 0)
        # Where the grid as a whole is short, only its lines can leave a surplus.
        unabsorbed = over_lines - on_plate * (deviation.short.sum(axis=1) >= 0)
        return np.where(unabsorbed > NEGLIGIBLE, unabsorbed, 0.0)


def _membership(group: np.ndarray, count: int) -> sparse.csr_array:
    """A matrix (members, groups) of ones. A member of the group -1 has none."""
    members = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(members)), (members, group[members])), (len(group), count))

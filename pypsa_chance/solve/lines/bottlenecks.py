"""The bottlenecks of one grid for one product, and the search for new ones."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pypsa_chance.network.declare.grid import Grid
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.solve.lines.redispatch import NO_SHED, Redispatch, Room

# Each search tries this many directions in a row, more on a small grid where an LP is cheap.
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS, _DIRECTIONS_TIMES_SIZE = 80, 300, 40_000
# Errors are stretched until a bottleneck this many deviations beyond the confidence shows in about
# one draw in twenty.
_DEVIATIONS_BEYOND, _ONE_IN_TWENTY = 1.0, 1.645
_JUST_INSIDE = 0.999
_SAME_WEIGHT = 1e-4
_OUTAGES_OF_EACH_UNIT = 3  # that a search sees on average


@dataclass
class Bottleneck:
    """One linear condition for covering an error. `weights.towards` are its bus prices."""

    row: int
    weights: Room
    # The positions of the sampled errors that strain it most, the worst first.
    worst_draws: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    ceiling: float = np.inf  # the most MW that a schedule was able to give it
    place: tuple[str, int] | None = None  # its constraint's block in the model, and its position
    asked: float = 0.0  # the MW that its constraint asks for
    dual: float = 0.0  # what a further MW of that would cost
    portion: float = 1.0  # of the risk that the dearest bottleneck of its row may have

    def offered(self, room: Room) -> float:
        """The MW of weighted error that this room covers."""
        return float(
            sum(
                weight[weight > 0] @ mw[weight > 0]
                for weight, mw in zip(self.weights, room, strict=True)
            )
        )


def copper_plate(grid: Grid, row: int) -> Bottleneck:
    """The bottleneck with the price 1 at every bus. Less flow on a lossy link saves its losses."""
    gain = np.concatenate([np.zeros(len(grid.lines)), grid.links.efficiency[row] - 1])
    ones = np.ones(len(grid.buses))
    return Bottleneck(row, Room(ones, 0 * ones, np.maximum(gain, 0), np.maximum(-gain, 0)))


@dataclass(frozen=True)
class RowState:
    """What the present solution leaves for a call in one row."""

    room: Room
    can_fall: np.ndarray  # by asset: how far it can go against the call, whatever its error
    lost_in_outage: np.ndarray  # by asset: the share of its capacity that it runs or holds


def strain(
    errors: GridErrors, state: RowState, drawn: np.ndarray, bottlenecks: list[Bottleneck]
) -> np.ndarray:
    """The weighted error of each draw for each bottleneck, as (draws, bottlenecks)."""
    towards, against = (
        np.array([each.weights[side] for each in bottlenecks]).T[errors.bus] for side in (0, 1)
    )
    helps = np.flatnonzero(against.any(axis=1))
    return drawn @ towards - np.maximum(drawn[:, helps] - state.can_fall[helps], 0) @ against[helps]


class Search:
    """Looks for errors that no known bottleneck rules out, and that still cannot be covered."""

    def __init__(self, grid: Grid, seed: int) -> None:
        self._grid, self._rng = grid, np.random.default_rng(seed)
        size = len(grid.buses) + len(grid.lines)
        self._directions = int(
            np.clip(_DIRECTIONS_TIMES_SIZE // size, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS)
        )
        self._problem: tuple[bytes, Redispatch] | None = None

    def find(
        self, errors: GridErrors, row: int, state: RowState, known: list[Bottleneck], risk: float
    ) -> list[Bottleneck]:
        """New bottlenecks of one row, among errors somewhat rarer than `risk`.

        Each drawn error is stretched as far as the known bottlenecks allow. If the LP covers it
        there, it covers all smaller errors of that direction too.
        """
        rate = min(_OUTAGES_OF_EACH_UNIT / self._directions, 0.5)
        drawn = errors.draw(row, self._directions, self._rng, rate) * state.lost_in_outage
        most = max((special.ndtri(1 - risk) + _DEVIATIONS_BEYOND) / _ONE_IN_TWENTY, 1)
        stretch = np.minimum(most, self._stretch_allowed(errors, state, drawn, known))
        problem, found = self._problem_for(row, state.room), list[Bottleneck]()
        is_open = ~problem.is_plainly_covered(
            *self._bounds(errors, state, drawn * stretch[:, None])
        )
        for number in np.flatnonzero(is_open):
            lowest, highest = self._bounds(errors, state, drawn[[number]] * stretch[number])
            if (weights := problem.bottleneck(lowest[0], highest[0])) is None:
                continue
            new = Bottleneck(row, weights)
            if not any(_are_alike(new, old) for old in (*known, *found)):
                found.append(new)
                stretch = np.minimum(stretch, self._stretch_allowed(errors, state, drawn, [new]))
        return found

    @staticmethod
    def _stretch_allowed(
        errors: GridErrors, state: RowState, drawn: np.ndarray, bottlenecks: list[Bottleneck]
    ) -> np.ndarray:
        strains = strain(errors, state, drawn, bottlenecks)
        offered = np.array([each.offered(state.room) for each in bottlenecks])
        allowed = np.divide(
            offered, strains, out=np.full_like(strains, np.inf), where=strains > NO_SHED
        )
        return _JUST_INSIDE * allowed.min(axis=1)

    @staticmethod
    def _bounds(
        errors: GridErrors, state: RowState, drawn: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each bus can move. An asset whose error is a surplus may stay on schedule."""
        beyond_fall = np.maximum(drawn - state.can_fall, 0)
        return -state.room.against - errors.by_bus(beyond_fall), state.room.towards - errors.by_bus(
            drawn
        )

    def _problem_for(self, row: int, room: Room) -> Redispatch:
        grid = self._grid
        key = grid.lines.active[row].tobytes() + grid.links.efficiency[row].tobytes()
        if self._problem is None or self._problem[0] != key:
            self._problem = key, Redispatch(grid, row)
        self._problem[1].set_branch_room(room)
        return self._problem[1]


def _are_alike(one: Bottleneck, other: Bottleneck) -> bool:
    pairs = zip(one.weights[::-1], other.weights[::-1], strict=True)
    return all(np.abs(a - b).max() < _SAME_WEIGHT for a, b in pairs)

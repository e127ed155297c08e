"""Answers one row's errors on a grid: by the merit order where the lines allow, or else by an LP.

The LP sheds as little load as it can, and then moves as little as it can, in merit order. Every
move has a positive weight, so it never dispatches again for profit, and with ample lines it gives
the plain merit order.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pypsa_chance.assessment.lines.flow import NEGLIGIBLE, PowerFlow, quick_solver, run_to_optimum
from pypsa_chance.assessment.playback.grid.moves import Deviation, Kind, Moves

# The weight of a MW of each kind's first move. That of its last is 1 more.
_WEIGHTS = {Kind.UP: 1.0, Kind.REFILL: 1.0, Kind.DOWN: 2.0, Kind.SPILL: 3.0, Kind.FALL: 4.0}
_WEIGHT_OF_SHED = 1e5
# A link moves almost freely. But less flow means less loss, which must not pay by itself.
_WEIGHT_OF_LINK, _WEIGHT_OF_LOSS = 1e-5, 5.0


class Answer(NamedTuple):
    moved: np.ndarray  # (draws, moves): MW
    shed: np.ndarray  # (draws,): MW


def answer(
    flow: PowerFlow,
    room: tuple[np.ndarray, np.ndarray],
    moves: Moves,
    deviation: Deviation,
    stored: np.ndarray,
) -> Answer:
    """`room` is by how much each branch's flow can rise and fall.

    `stored` (stores, draws) is the MW that each store could sustain.
    """
    short = deviation.short
    found = _in_merit_order(moves, short.sum(axis=1))
    overloads = np.flatnonzero(~_fits(flow, room, moves, found, short))
    if len(overloads):
        programme = _Programme(flow, room, moves)
        # Each solve starts from the one before, which is nearest if their totals are alike.
        draws = overloads[np.argsort(short[overloads].sum(axis=1))]
        found.moved[draws], found.shed[draws] = programme.solve(
            moves.most[draws], short[draws], stored[:, draws].T
        )
    return found


def _in_merit_order(moves: Moves, short: np.ndarray) -> Answer:
    """What a copper plate does. The last of a surplus is spilled evenly."""
    moved, left = np.zeros(moves.offered.shape), []
    for kinds, need in (([Kind.UP], short), ([Kind.REFILL, Kind.DOWN], -short)):
        own = np.isin(moves.kind, kinds)
        offered = moves.offered[:, own]
        ahead = offered.cumsum(axis=1) - offered
        moved[:, own] = np.minimum(np.maximum(need[:, None] - ahead, 0), offered)
        left.append(np.maximum(need - offered.sum(axis=1), 0))
    shed, spilled = left
    spills = moves.kind == Kind.SPILL
    moved[:, spills] = _shared(spilled, moves.offered[:, spills])
    return Answer(moved, shed)


def _shared(total: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weights * (total / np.maximum(weights.sum(axis=1), NEGLIGIBLE))[:, None]


def _fits(
    flow: PowerFlow,
    room: tuple[np.ndarray, np.ndarray],
    moves: Moves,
    found: Answer,
    short: np.ndarray,
) -> np.ndarray:
    """Whether the branches carry each answer. The links' moves between islands are added to it."""
    injection = found.moved @ moves.injection - short + _shared(found.shed, np.maximum(short, 0))
    links = np.flatnonzero(moves.kind == Kind.LINK)
    between_islands = flow.brought_by_links @ flow.on_island
    can_move = np.isin(np.arange(len(between_islands)), moves.link)[:, None]
    sent = -injection @ flow.on_island @ np.linalg.pinv(between_islands * can_move)
    found.moved[:, links] = np.maximum(sent[:, moves.link[links]] * moves.sign[links], 0)
    injection += sent @ flow.brought_by_links
    flows, (more, less) = np.hstack([flow.flows(injection), sent]), room
    fits = ((flows <= more + NEGLIGIBLE) & (flows >= -less - NEGLIGIBLE)).all(axis=1)
    fits &= (np.abs(injection @ flow.on_island) <= NEGLIGIBLE).all(axis=1)
    # Other flows on lossy links might save some of the load that the merit order sheds.
    return fits & (found.shed == 0) if between_islands.sum(axis=1).any() else fits


class _Programme:
    """The variables are the moves, each bus's error, each store's use, the shed and the network."""

    def __init__(self, flow: PowerFlow, room: tuple[np.ndarray, np.ndarray], moves: Moves) -> None:
        network, angle = flow.balance_and_voltage_law()
        buses, lines, count = flow.bus_count, flow.line_count, len(moves.kind)
        drains = np.flatnonzero(moves.drain > 0)
        self._stores, store = np.unique(moves.store[drains], return_inverse=True)
        taken = sparse.csr_array((moves.drain[drains], (store, drains)), (len(self._stores), count))
        at_buses, used = sparse.eye_array(network.shape[0], buses), sparse.eye_array(taken.shape[0])
        matrix = sparse.block_array(
            [
                [at_buses @ moves.injection.T, -at_buses, None, at_buses, network],
                [taken, None, -used, None, None],
            ],
            format="csr",
        )
        self._shed = count + buses + len(self._stores) + np.arange(buses)
        lower, upper, cost = np.zeros((3, matrix.shape[1]))
        cost[:count], cost[self._shed], upper[self._shed] = _weights(moves), _WEIGHT_OF_SHED, np.inf
        # The network's own columns for the links stay at zero, since the links are moves here.
        flows = self._shed[-1] + 1 + np.arange(lines)
        upper[flows], lower[flows] = room[0][:lines], -room[1][:lines]
        lower[-buses:], upper[-buses:] = -angle, angle
        self._solver: Any = quick_solver(matrix, lower, upper, cost)

    def solve(self, most: np.ndarray, short: np.ndarray, stored: np.ndarray) -> Answer:
        """Arrays begin with the draws."""
        stored, count = np.maximum(stored[:, self._stores], 0), most.shape[1]
        lower, upper = np.hstack([0 * most, short, 0 * stored]), np.hstack([most, short, stored])
        self._solver.changeColsBounds(lower.shape[1], np.arange(lower.shape[1]), lower[0], upper[0])
        varies = np.flatnonzero((upper != upper[0]).any(axis=0)).astype(np.int32)
        moved, shed = np.empty(most.shape), np.empty(len(most))
        for draw, bounds in enumerate(zip(lower[:, varies], upper[:, varies], strict=True)):
            self._solver.changeColsBounds(len(varies), varies, *bounds)
            run_to_optimum(self._solver)
            values = np.array(self._solver.getSolution().col_value[: self._shed[-1] + 1])
            moved[draw], shed[draw] = values[:count], values[self._shed].sum()
        return Answer(np.clip(moved, 0, most), np.where(shed > NEGLIGIBLE, shed, 0.0))


def _weights(moves: Moves) -> np.ndarray:
    weights = _WEIGHT_OF_LINK + _WEIGHT_OF_LOSS * np.abs(moves.injection.sum(axis=1))
    for kind, first in _WEIGHTS.items():
        own = np.flatnonzero(moves.kind == kind)
        # Surpluses have no merit order. Small differences still spare the solver its ties.
        spread = _WEIGHT_OF_LINK * len(own) if kind == Kind.SPILL else 1.0
        weights[own] = first + np.linspace(0, spread, len(own), endpoint=False)
    return weights

"""Writes the tangents that a playback has found into the model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions, side_by_side
from pypsa_chance.model.coverage.storage import BENDS, LastingReserve
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.solve.storage.boundary import Boundary, Tangent
from pypsa_chance.solve.storage.trace import Trace

TOLERANCE = 1e-5  # MW
_SMALLEST_SLOPE = 0.005  # a tangent without smaller ones still touches, and solves much faster
# How far each of the `BENDS` can move before its slope has changed by its own size,
# in deviations of the error. These set how fast the solutions settle, and not where.
_LENGTHS = np.array([0.7, 0.3, 0.7])


class _Levers(NamedTuple):
    """What an area's tangents are linear in, as (rows of the playback, ...).

    The same fields also hold values and slopes.
    """

    room: Any
    missing: Any
    error: Any  # the MW by which the deviation grows with what is built
    reserve: Any
    energy: Any


@dataclass
class _Block:
    """Some tangents of one zone in the model: `lacking + bend <= loosened`."""

    name: str
    rows: np.ndarray  # of the playback
    zone: int
    lacking: Expressions
    bend: Expressions
    loosened: np.ndarray


class Tangents:
    """One product's tangents in one model.

    Plain tangents would take dozens of solves, since each solve would jump to a far corner that
    they do not yet rule out. So each also carries a term for the curvature. It is zero at the last
    solution, and fades as the solutions settle.
    """

    def __init__(self, builder: Builder, model: LastingReserve, model_row: np.ndarray) -> None:
        self._builder, self._model, self._model_row = builder, model, model_row
        self._blocks: list[_Block] = []

    def read(self, boundary: Boundary, growth: Expressions) -> None:
        """Take what is needed of the present solution, which any change to the model discards.

        `growth` (rows, zones) is the share by which the error grows with what is built.
        """
        self._boundary, self._growth, solution = boundary, growth, self._builder.solution
        self._now = {}
        for zone, trace in boundary.traces.items():
            levers = self._levers(trace, self._model.reserve_by_class(trace.classes))
            # A Link has more room than its variable, which the solver need not raise.
            room = np.nan_to_num(trace.area.room, posinf=0) * (self._model_row >= 0)[:, None]
            self._now[zone] = _Levers(room, *map(solution, levers[1:]))
        self._present = [(solution(b.lacking), solution(b.bend)) for b in self._blocks]

    def spare(self) -> np.ndarray:
        """The MW beyond the need in rows where a tangent binds, as (rows, zones)."""
        binds = np.zeros(self._boundary.lacking.shape, bool)
        for block, (lacking, bend) in zip(self._blocks, self._present, strict=True):
            binds[block.rows, block.zone] |= lacking + bend > block.loosened - TOLERANCE
        return np.maximum(-self._boundary.lacking, 0) * binds

    def loosen(self) -> None:
        """The schedules that last are not quite a convex set, so a tangent may cut into it."""
        for block, (lacking, _) in zip(self._blocks, self._present, strict=True):
            beyond = lacking - self._boundary.lacking[block.rows, block.zone]
            if (beyond > block.loosened + TOLERANCE).any():
                block.loosened = np.maximum(block.loosened, beyond)
                self._builder.set_right_side(block.name, block.loosened - block.lacking.const)

    def add(self) -> None:
        boundary, model, is_open = self._boundary, self._model, self._model_row >= 0
        moved, which = [], []
        for zone, trace in boundary.traces.items():
            levers = self._levers(trace, model.as_variables(trace.classes))
            change = _Levers(*(new - old for new, old in zip(levers, self._now[zone], strict=True)))
            if own := [each for each in boundary.tangents if each.zone == zone]:
                moved.append(self._add_block(zone, trace, own, change)[is_open,])
                which += [(zone, min(k, len(BENDS) - 1)) for k in range(moved[-1].shape[1])]
        if moved:
            zones, kinds = np.array(which).T
            length = boundary.deviation[is_open][:, zones] * _LENGTHS[kinds]
            model.centre_bend(side_by_side(moved), np.array(which), length)

    def _levers(self, trace: Trace, by_class: Expressions) -> _Levers:
        model, zones = self._model, trace.area.zones
        deviation = self._boundary.deviation[self._model_row >= 0, zones[0]]
        levers = _Levers(
            room=model.room(zones[0], trace.area.grid),
            missing=model.missing.take(zones).sum(1)[:, None],
            error=(self._growth.take(zones).sum(1) * (deviation / len(zones)))[:, None],
            reserve=by_class,
            energy=model.energy(trace.labels),
        )
        return _Levers(*(lever.take(self._model_row, axis=0) for lever in levers))

    def _add_block(
        self, zone: int, trace: Trace, tangents: Sequence[Tangent], change: _Levers
    ) -> Expressions:
        """Returns how far the `BENDS` move from where the tangents touch, store by store."""
        boundary, rows = self._boundary, np.array([each.row for each in tangents])
        firm, error, room, reserve, energy = map(
            np.concatenate, zip(*(each.slopes for each in tangents), strict=True)
        )
        # Each tangent has an entry for its own row, and then one for each earlier row.
        cut = np.repeat(np.arange(len(rows)), [len(each.slopes.firm) for each in tangents])
        lag = np.arange(len(cut)) - np.searchsorted(cut, cut)
        row = rows[cut] - lag

        def weighted(levers: Expressions, slopes: np.ndarray) -> Expressions:
            entry, lever = np.nonzero(np.abs(slopes) > _SMALLEST_SLOPE)
            terms = levers[row[entry], lever] * slopes[entry, lever]
            return terms.packed().sum_by(cut[entry], len(rows), axis=0).packed()

        slopes = _Levers(
            # All reserve counts as firm, and each class then with its difference from that. So the
            # price of a zone or a bus is that of firm reserve.
            room=room,
            missing=-1.0 * (lag == 0)[:, None],
            error=(error / np.maximum(boundary.deviation[row, zone], TOLERANCE))[:, None],
            reserve=reserve - room[:, trace.class_bus],
            energy=energy,
        )
        without_added = np.bincount(cut, firm * boundary.added[row, zone] * (lag > 0))
        at_present = Expressions.constant(boundary.lacking[rows, zone] - without_added)
        lacking = sum(map(weighted, change, slopes), at_present)
        # Firm reserve spares the stores less with each further MW. In the tangent's own row, the
        # curvature comes from draws that change between lacking power and lacking energy.
        lacks_power = -reserve[:, trace.class_store >= 0].mean(axis=1)
        mixed = np.where(lag == 0, lacks_power * (1 - lacks_power), 0)
        sparing = -reserve[:, trace.class_store < 0].min(axis=1, initial=0)
        # So does the reserve of a store that is called before another.
        is_stored = trace.class_store >= 0
        among_stores = -reserve[:, is_stored].min(axis=1, initial=0) * (lag > 0)
        curvature = np.column_stack([np.where(lag == 0, mixed, sparing), mixed, among_stores])
        bend = weighted(self._model.bend[:, zone].take(self._model_row, axis=0), curvature)
        name = f"{self._model.name}-{len(self._blocks) + 1}"
        axes = {"cut": range(len(rows))}
        self._builder.require(name, lacking + bend, "<=", axes, over_rows=False)
        self._blocks.append(_Block(name, rows, zone, lacking, bend, np.zeros(len(rows))))

        # On a grid, each MW counts by what it is worth to the tangents on average.
        worth, of_firm = (sum_by(v.T, row, len(self._model_row)).T for v in (room, firm[:, None]))
        worth = np.divide(worth, of_firm, out=np.zeros_like(worth), where=of_firm < 0)
        worth *= worth > _SMALLEST_SLOPE
        held = (change.room * worth).sum(1).packed() - boundary.added[:, zone]
        stored = (change.reserve * worth[:, trace.class_bus])[:, is_stored]
        both = [(held - stored.sum(1))[:, None], held[:, None]]
        return side_by_side([*both, stored] if len(trace.labels) > 1 else both)

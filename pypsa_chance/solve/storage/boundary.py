"""Finds the firm reserve that a schedule lacks in each row, and the tangents to that amount.

A tangent at a schedule that is far too risky would mislead: there the storage is empty anyway, so
nothing that spares it seems to help. So the playback adds the firm MW that each row lacks before it
goes on to the next. The tangents then touch the boundary of the schedules that keep the confidence.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pypsa_chance.assessment.playback.merit_order import NEGLIGIBLE, Call
from pypsa_chance.solve.storage.area import Causes
from pypsa_chance.solve.storage.trace import Slopes, Trace

_TOO_HIGH = 1.02  # a sampled risk counts as too high beyond this share of what is allowed
_DRAWS_FOR_DEVIATION = 1000
_MOST_TRACED = 300  # draws on the boundary, whose slopes are averaged


class Tangent(NamedTuple):
    row: int
    zone: int
    slopes: Slopes


@dataclass(frozen=True)
class Promise:
    """What a schedule promises in one direction. Arrays begin with (rows, zones)."""

    way: str
    allowed: np.ndarray  # the risk; NaN in rows that an earlier solve has settled
    errors: np.ndarray  # the drawn MW, positive where reserve is called
    missing: np.ndarray  # MW that are paid for as shortfall, and so count as covered
    undrained_risk: np.ndarray  # exact, on a copper plate with storage at its scheduled level


class Boundary:
    """Observes one playback. Arrays are (rows, zones) in MW, with an area under its first zone.

    Attributes
    ----------
    lacking
        The firm MW that would bring the risk to the share `aim` of what is allowed; negative where
        there are some to spare.
    added
        The part of those that the playback went on with.
    """

    def __init__(
        self, promise: Promise, traces: Sequence[Trace], starts_plan: np.ndarray, aim: float
    ) -> None:
        self._promise, self._starts_plan, self._aim = promise, starts_plan, aim
        self.traces = {int(trace.area.zones[0]): trace for trace in traces}
        self.least_allowed = float(np.nanmin(promise.allowed))
        self.lacking, self.added, self.deviation = np.zeros((3, *promise.allowed.shape))
        for zone, trace in self.traces.items():
            some = promise.errors[:, trace.area.zones, :_DRAWS_FOR_DEVIATION]
            self.deviation[:, zone] = some.sum(axis=1).std(axis=1)
        self.tangents: list[Tangent] = []
        self.is_too_risky = False

    def firm_reserve(
        self,
        way: str,
        row: int,
        zone: int,
        call: Call,
        level: np.ndarray,
        failed: np.ndarray,
        causes: Causes | None = None,
    ) -> float:
        promise, at = self._promise, (row, zone)
        if way != promise.way or (trace := self.traces.get(zone)) is None:
            return 0.0
        if self._starts_plan[row]:
            trace.start_plan()
        trace.before_call(level, failed)
        allowed = promise.allowed[row, trace.area.zones].min() * len(call.lacking)
        if np.isnan(allowed):
            return 0.0
        causes = causes or self._on_copper_plate(row, zone, call)
        missing = promise.missing[row, trace.area.zones].sum()
        fails_anyway = causes.undrained > missing + NEGLIGIBLE
        anyway = np.count_nonzero(fails_anyway)
        drained = np.count_nonzero((call.lacking > missing + NEGLIGIBLE) & ~fails_anyway)
        # Only the shortfalls that draining adds are counted, with one standard error for safety.
        # Over lines the others are counted too, though `line_limits` keeps them within the limit.
        undrained, counted = promise.undrained_risk[at] * len(call.lacking), drained
        if trace.area.grid is not None:
            undrained, counted = min(anyway, allowed), drained + anyway * bool(drained)
        noise = math.sqrt(min(counted, allowed))
        self.is_too_risky |= bool(drained and undrained + drained + noise > _TOO_HIGH * allowed)
        may_fail = self._aim * allowed - noise - undrained + anyway
        mw, draws = _boundary(call.lacking - missing, may_fail)
        self.lacking[at] = max(mw, -self.deviation[at])
        if drained:
            self.tangents.append(Tangent(row, zone, trace.slopes(row, call, causes, draws)))
            # A schedule is accepted only by a playback to which nothing was added.
            self.added[at] = max(mw, 0) * self.is_too_risky
        return float(self.added[at])

    def answered(
        self, way: str, row: int, zone: int, call: Call, causes: Causes | None = None
    ) -> None:
        if way == self._promise.way and zone in self.traces:
            self.traces[zone].after_call(call, causes or self._on_copper_plate(row, zone, call))

    def _on_copper_plate(self, row: int, zone: int, call: Call) -> Causes:
        held = self.traces[zone].area.room[row, 0]
        return Causes.on_copper_plate(self._promise.errors[row, zone], held, len(call.steps))


def _boundary(lacking: np.ndarray, may_fail: float) -> tuple[float, np.ndarray]:
    """The MW that only `may_fail` draws exceed, and the draws on either side of it."""
    rank = int(np.clip(may_fail, 1, len(lacking) - 2))
    width = min(rank, len(lacking) - rank, _MOST_TRACED) // 2
    worst = np.argpartition(-lacking, rank + width)[: rank + width + 1]
    worst = worst[np.argsort(-lacking[worst])]
    return float(lacking[worst[rank]]), worst[rank - width :]

"""Limits on how far a converter can move: headroom (the paper's equation 24), ramps and totals.

Most of them repeat one of PyPSA's own constraints with the call added. That covers commitment,
modules, expansion and maintenance in just the way that PyPSA models them.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pypsa_chance.errors import ChanceError
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.core.past import Past
from pypsa_chance.network import internals
from pypsa_chance.network.kinds.description import Converters
from pypsa_chance.network.schedule.dispatch import solved

# Where no capacity bounds a call, it is taken to be at most this many times the peak load.
_PEAK_LOADS = 10


class Move:
    """Some converters, each moved by its part of a call up (sign 1) or down (-1).

    `started` is the part of the call that comes from units which are off, and has its own limits.
    """

    def __init__(
        self,
        builder: Builder,
        name: str,
        converters: Converters,
        call: Expressions,
        sign: int,
        started: Expressions | float = 0.0,
    ) -> None:
        self._builder, self._name, self._converters = builder, name, converters
        self._arrays, self._component = builder.arrays, converters.component
        self._names, self._axes = converters.names, {"name": converters.names}
        self._change = converters.change(sign)
        self._moves = (self._change != 0) & self._arrays.active(self._component, self._names)
        # How far the variable moves, in its own unit and whichever way: in all, and while it runs.
        self._whole_distance = call * np.abs(self._change)
        self._distance = (call - started) * np.abs(self._change)
        # Each limit that was added: its excess, where it applies, and whose move each row limits.
        self._limits: list[tuple[Expressions, np.ndarray, np.ndarray]] = []

    def limit(self, held_before: np.ndarray | None = None) -> None:
        """Add every limit. `held_before` is the whole network's solved reserve, for a window."""
        is_limited = self._repeat("headroom", internals.DISPATCH_LIMITS)
        if (is_free := self._moves & ~is_limited).any():
            raise ChanceError(
                "The model has no dispatch limit for "
                f"{self._arrays.locator(self._component, self._names)(is_free)}, so its headroom "
                "is unknown. Add the reserves before you remove or rename PyPSA's constraints."
            )
        self._limit_to_running(self._repeat("headroom-online", internals.BIG_M_LIMITS))
        self._repeat("ramp-scheduled", internals.RAMP_LIMITS)
        self._repeat("ramp-start_up", internals.BIG_M_START_UP_LIMITS)
        self._limit_before_shut_down(held_before)
        self._limit_total_output()

    def limit_response(self, minutes: float) -> None:
        """Move no further than the running capacity can ramp within the response time."""
        arrays, component, names = self._arrays, self._component, self._names
        up, down = (arrays.values(component, f"ramp_limit_{way}", names) for way in ("up", "down"))
        per_snapshot = np.where(self._change > 0, up, down)
        is_limited = np.isfinite(per_snapshot) & (arrays.hours[:, None] > 0) & self._moves
        if not is_limited.any():
            return
        hours = np.where(arrays.hours > 0, arrays.hours, 1)[:, None]
        in_time = np.where(is_limited, per_snapshot, 0) * minutes / 60 / hours
        is_counted = self._flag("committable") & ~self.is_switched_by_big_m()
        running = self._variable("status") * np.where(is_counted, self.unit_size(), 0)
        running += self._builder.capacity(component, names).where(~is_counted)
        self._require("ramp", self._distance - running * in_time, is_limited)

    def room(self) -> Expressions:
        """The MW up to PyPSA's dispatch limit. A unit that a big M switches counts with none."""
        excess = self._excess(internals.DISPATCH_LIMITS)[0]
        return excess * -(np.abs(self._converters.gain) * ~self.is_switched_by_big_m())

    def slack(self) -> np.ndarray:
        """How much further each variable could move in the model's present solution."""
        slack = np.where(self._moves, np.inf, 0.0)
        for excess, applies, rows in self._limits:
            np.minimum.at(slack, rows, np.where(applies, -self._builder.solution(excess), np.inf))
        return np.maximum(slack, 0)

    def _repeat(self, suffix: str, constraints: Mapping[str, tuple[str, ...]]) -> np.ndarray:
        """Repeat PyPSA's constraints with the call added. Returns where there was one."""
        excess, is_limited = self._excess(constraints)
        self._require(suffix, excess + self._distance, is_limited)
        return is_limited

    def _excess(self, constraints: Mapping[str, tuple[str, ...]]) -> tuple[Expressions, np.ndarray]:
        """By how much the schedule exceeds the limit that a call moves towards, and where any."""
        excess = Expressions.constant(np.zeros(self._moves.shape))
        is_limited = np.zeros_like(self._moves)
        for side, towards in (("upper", 1), ("lower", -1)):
            applies = self._moves & (np.sign(self._change) == towards)
            for pattern in constraints[side] if applies.any() else ():
                name = f"{self._component}-{pattern.format(self._converters.variable)}"
                if name in self._builder.model.constraints:
                    left_less_right, exists = self._builder.existing_constraint(name, self._names)
                    excess += left_less_right * (towards * applies)
                    is_limited |= exists & applies
        return excess, is_limited

    def _limit_to_running(self, is_limited: np.ndarray) -> None:
        """Let a committable, extendable unit go down only while it is on.

        If its minimum output is negative, PyPSA's own limits do not switch it off that way.
        """
        is_open = self._moves & (self._change < 0) & self.is_switched_by_big_m() & ~is_limited
        if is_open.any():
            when_on = self._variable("status") * np.where(is_open, self.widest_move(), 0)
            self._require("headroom-running", self._distance - when_on, is_open)

    def _limit_before_shut_down(self, held_before: np.ndarray | None) -> None:
        """Keep output and call within the shut-down limit, in the snapshot before a shut-down."""
        arrays, component, names = self._arrays, self._component, self._names
        limit = arrays.static(component, "ramp_limit_shut_down", names)
        applies = self._flag("committable") & (limit < self._converters.highest_pu)
        applies &= self._moves & (self._change > 0)
        if not applies.any():
            return
        limit, by_big_m = np.where(applies, limit, 0), self.is_switched_by_big_m()
        size = np.where(by_big_m, 0, self.unit_size())
        # Each unit that stops may have given this much less than one that keeps running.
        lost = np.where(by_big_m, self.widest_move(), (self._converters.highest_pu - limit) * size)
        allowed = self._variable("status") * (self._converters.highest_pu * size)
        allowed += (self._builder.capacity(component, names) * limit + lost).where(by_big_m)
        excess = (self._variable("p") + self._distance - allowed).where(applies)
        before = arrays.earlier_row(1)
        stops = self._variable("shut_down")
        excess = excess.take(before, axis=0) + stops * np.where(applies, lost, 0)[before]
        self._require("ramp-shut_down", excess, applies[before] & (before >= 0)[:, None], before)
        if held_before is not None:
            self._keep_promise_before_window(held_before, limit, applies)

    def _keep_promise_before_window(
        self, held: np.ndarray, limit: np.ndarray, applies: np.ndarray
    ) -> None:
        """Keep on a unit whose reserve in the last solved snapshot counted on that."""
        past, component, names = Past(self._arrays), self._component, self._names
        called = past.before_window(held, 1) * np.abs(self._change)
        output = past.before_window(solved(past.whole, component, "p", names), 1)
        status = past.before_window(solved(past.whole, component, "status", names), 1)
        size, highest = self.unit_size(), self._converters.highest_pu
        excess = self._variable("shut_down") * np.where(applies, (highest - limit) * size, 0)
        excess += np.minimum(output + called - status * highest * size, 0)
        is_bound = applies & (called > 0) & ~self.is_switched_by_big_m()
        self._require("ramp-shut_down-inherited", excess, is_bound)

    def _limit_total_output(self) -> None:
        """Leave room within `e_sum_max` for a call in any one snapshot."""
        arrays, builder = self._arrays, self._builder
        total = arrays.static(self._component, "e_sum_max", self._names)
        applies = np.isfinite(total) & self._moves & (self._change > 0)
        if not applies.any():
            return
        hours, scenarios = arrays.weighting("generators")[:, None], arrays.scenario_count
        axes = {"span": range(scenarios), **self._axes}
        has_total = arrays.by_scenario(applies).max(axis=1)
        name = f"{self._name}-total"
        left = builder.variable(f"{name}_left", axes, mask=has_total, over_rows=False)
        output = (self._variable("p") * hours).sum_by(arrays.scenario, scenarios, axis=0)
        excess = output + left - arrays.by_scenario(total)[:, 0]
        builder.require(name, excess, "<=", axes, has_total, over_rows=False)
        beyond = self._whole_distance * hours - left.take(arrays.scenario, 0)
        self._require("total-call", beyond, applies)

    def _require(
        self, suffix: str, excess: Expressions, mask: np.ndarray, rows: np.ndarray | None = None
    ) -> None:
        self._limits.append((excess, mask, np.arange(self._arrays.rows) if rows is None else rows))
        self._builder.require(f"{self._name}-{suffix}", excess, "<=", self._axes, mask)

    def _variable(self, name: str) -> Expressions:
        return self._builder.existing(f"{self._component}-{name}", self._names)

    def _flag(self, attribute: str) -> np.ndarray:
        return self._arrays.flags(self._component, attribute, self._names)

    def is_switched_by_big_m(self) -> np.ndarray:
        """Which units are committable and extendable, and have no modules to count."""
        is_modular = self._arrays.static(self._component, "p_nom_mod", self._names)[0] > 0
        return self._flag("committable") & self._flag("p_nom_extendable") & ~is_modular

    def unit_size(self) -> np.ndarray:
        """The MW that a `status` of 1 stands for."""
        module = self._arrays.static(self._component, "p_nom_mod", self._names)
        whole = self._arrays.static(self._component, "p_nom", self._names)
        return np.where(module > 0, module, whole)

    def widest_move(self) -> np.ndarray:
        """A finite bound on how far an extendable unit can move."""
        arrays, converters = self._arrays, self._converters
        largest = arrays.capacity(self._component, self._names, "max")
        largest = np.where(np.isfinite(largest), largest, _PEAK_LOADS * arrays.peak_load)
        return (
            np.maximum(converters.highest_pu, 0) - np.minimum(converters.lowest_pu, 0)
        ) * largest

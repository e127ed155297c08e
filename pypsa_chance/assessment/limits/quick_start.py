"""What the units of a solved schedule that are off could bring by starting."""

from __future__ import annotations

import numpy as np

from pypsa_chance.assessment.limits.room import Room
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.kinds.generator import generator_output
from pypsa_chance.network.schedule.run import attempted, starts_afresh

_IN_MAINTENANCE = 0.5


class QuickStarts:
    """The starts of a group's providers. Arrays are (rows, providers), in MW at the zone."""

    def __init__(self, arrays: NetworkArrays, group: ProviderGroup) -> None:
        self._arrays, self._group = arrays, group
        # What one started unit or module brings at least and at most, and how many could start.
        self.minimum, self.each, self.units_ready = np.zeros((3, *group.active.shape))
        if not group.has_quick_starts:
            return
        (units,) = group.converters
        self._room = Room(arrays, units, group.sign)
        size = self._room.unit_size()
        ends = units.gain * np.array([units.lowest_pu, units.highest_pu])
        low, high = np.where(units.gain > 0, ends, ends[::-1])
        high = np.fmin(high, np.abs(units.gain) * self._read("ramp_limit_start_up"))
        can_start = np.isfinite(group.start_time) & (high >= low) & ~self._is_in_maintenance()
        self.minimum, self.each = (
            per_unit_times(np.maximum(end, 0) * can_start, size) for end in (low, high)
        )
        capacity = arrays.capacity(group.component, group.names)
        count = np.divide(capacity, size, out=np.ones_like(size), where=size > 0)
        self.units_ready = np.maximum(count - self._room.status() - self._stopped_lately(), 0)

    def within(self, minutes: float | None) -> np.ndarray:
        """The MW of the units that can start in this time; by default, within the snapshot."""
        in_time = self._group.starts_within(self._arrays, minutes)
        return per_unit_times(self.units_ready * in_time, self.each)

    def part_of(self, mw: np.ndarray, response_time: float | None = None) -> np.ndarray:
        """The part of these MW that the running units cannot bring, and that a start can."""
        if not self._group.has_quick_starts:
            return np.zeros_like(mw)
        running = np.minimum(self._room.least(), self._room.within(response_time or np.inf))
        return np.clip(mw - running, 0, self.within(response_time or np.inf))

    def _is_in_maintenance(self) -> np.ndarray:
        arrays, component, names = self._arrays, self._group.component, self._group.names
        return (
            arrays.flags(component, "maintainable", names)
            & (arrays.result(component, "maintenance", names) > _IN_MAINTENANCE)
            & (arrays.result(component, "maintenance_pu", names) > 0)
        )

    def _stopped_lately(self) -> np.ndarray:
        """How many units have not yet been off for their minimum down time."""
        whole = NetworkArrays(self._arrays.n)
        component, names = self._group.component, self._group.names
        wait, up_before, down_before = (
            whole.result(component, attribute, names)
            for attribute in ("min_down_time", "up_time_before", "down_time_before")
        )
        # A stretch of rows was solved in one go, or window after window. It starts from the
        # network's initial state, or from snapshots of which nothing is known here.
        rows, is_first = np.arange(whole.rows), starts_afresh(whole)
        follows = np.roll(np.tile(attempted(whole), whole.scenario_count), 1) & ~is_first
        start = np.maximum.accumulate(np.where(follows, 0, rows))
        status = whole.result(component, "status", names)
        before = np.where(follows[:, None], status[rows - 1], 0.0)
        before[is_first] = ((up_before > 0) & (down_before <= 0))[is_first]
        stops = np.maximum(before - status, 0) * whole.active(component, names)
        # The stops up to each row, less those that are old enough or of an earlier stretch.
        so_far = np.pad(stops.cumsum(axis=0), ((1, 0), (0, 0)))
        oldest = np.maximum(rows[:, None] + 1 - wait.astype(int), start[:, None])
        lately = so_far[1:] - np.take_along_axis(so_far, oldest, axis=0)
        off_for = down_before + (rows - start)[:, None]
        lately[is_first[start, None] & (down_before > 0) & (off_for < wait)] = np.inf
        return lately[self._arrays.rows_in_network]

    def _read(self, attribute: str) -> np.ndarray:
        return self._arrays.values(self._group.component, attribute, self._group.names)


def room_to_give_way(solved: Solved) -> np.ndarray:
    """By zone, the largest minimum output that fits beside any call which needs a start.

    Such a call exceeds the running units' reserve, which the started unit can take over. Beyond
    that, generators can fall, and other providers can give less or take more.
    """
    arrays, zones = solved.arrays, solved.zones
    names = solved.system.generators_on(zones.buses)
    fall = Room(arrays, generator_output(arrays, names), -1).least()
    fall[~np.isnan(arrays.values("Generator", "p_set", names))] = 0
    total = zones.total(fall, zones.of(arrays, "Generator", names))
    for group in solved.groups_for("up"):
        mw = group.held(arrays) - QuickStarts(arrays, group).part_of(group.held(arrays))
        if group.component != "Generator":
            mw += sum(Room(arrays, converters, -1).least() for converters in group.converters)
        total += zones.total(mw, group.zone)
    return total

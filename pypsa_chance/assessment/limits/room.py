"""How far each converter of a solved schedule could move, worked out from the tables."""

from __future__ import annotations

import numpy as np

from pypsa_chance.network.arithmetic import per_unit_times, sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup, by_converter
from pypsa_chance.network.kinds.description import Converters
from pypsa_chance.network.schedule.dispatch import solved
from pypsa_chance.network.schedule.run import starts_afresh

# A total output this far above its limit is no rounding error.
_TOTAL_TOLERANCE = 1e-5
_ON = 0.5  # a binary status above this is 1, whatever the solver has rounded


class Room:
    """The MW by which converters can answer a call up (sign 1) or down (-1), under each limit."""

    def __init__(self, arrays: NetworkArrays, converters: Converters, sign: int) -> None:
        self._arrays, self._converters = arrays, converters
        self._component, self._names = converters.component, converters.names
        self._rises = sign * converters.gain > 0
        self.now = solved(arrays, self._component, converters.variable, self._names)

    def by_limit(self) -> dict[str, np.ndarray]:
        """The room under each limit, by the name that a violation of it has."""
        low, high = self.dispatch_range()
        distances = {
            "headroom": np.where(self._rises, high - self.now, self.now - low),
            "scheduled ramp": self._ramp_left(),
            "shut-down": np.where(self._rises, self._below_shut_down_limit(), np.inf),
            "total output": np.where(self._rises, self._total_left(), np.inf),
        }
        gain = np.abs(self._converters.gain)
        return {limit: per_unit_times(gain, distance) for limit, distance in distances.items()}

    def least(self) -> np.ndarray:
        return np.maximum(np.min(list(self.by_limit().values()), axis=0), 0)

    def within(self, minutes: float | np.ndarray) -> np.ndarray:
        """The MW that the running capacity can ramp in this time."""
        per_snapshot = np.where(
            self._rises, self._read("ramp_limit_up"), self._read("ramp_limit_down")
        )
        # PyPSA lets a unit that a big M switches consume with a status of 0. It runs all the same.
        consumes = self._is_switched_by_big_m() & (self.now < 0)
        running = np.where(consumes, self.unit_size(), self._running_capacity())
        with np.errstate(divide="ignore", invalid="ignore"):
            share = per_snapshot * minutes / (60 * self._arrays.hours[:, None])
            found = share * running * np.abs(self._converters.gain)
        return np.where(np.isnan(found), np.inf, found)

    def dispatch_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest dispatch that the solved commitment and maintenance allow."""
        lowest, highest = self._converters.lowest_pu, self._converters.highest_pu
        # The relaxed status of such a unit switches its minimum output off.
        lowest = np.where(self._is_relaxed_big_m(), np.minimum(lowest, 0), lowest)
        in_maintenance = self._result("maintenance_pu") * self._result("maintenance")
        available = 1 - in_maintenance * self._flag("maintainable")
        running = per_unit_times(available, self._running_capacity())
        return per_unit_times(lowest, running), per_unit_times(highest, running)

    def _running_capacity(self) -> np.ndarray:
        status = np.where(self._is_relaxed_big_m(), self.status() > 0, self.status())
        running = per_unit_times(status, self.unit_size())
        return np.where(self._arrays.active(self._component, self._names), running, 0.0)

    def _ramp_left(self) -> np.ndarray:
        """What the schedule's own step from the snapshot before leaves of the ramp limits."""
        up, down = self._read("ramp_limit_up"), self._read("ramp_limit_down")
        start, stop = self._read("ramp_limit_start_up"), self._read("ramp_limit_shut_down")
        has_limit = np.where(self._rises, np.fmin(up, start), np.fmin(down, stop)) >= 0
        if not has_limit.any():
            return np.full(self.now.shape, np.inf)
        # Where one limit of a pair is given, PyPSA takes the other to be the whole capacity.
        up, down, start, stop = (np.nan_to_num(limit, nan=1.0) for limit in (up, down, start, stop))
        status, (status_before, before) = self.status(), self.state_before()
        allowed = np.where(
            self._rises,
            up * status_before + start * (status - status_before),
            down * status + stop * (status_before - status),
        )
        # A unit that a big M switches has each limit only in the state that it is for.
        on_rise = np.select([status_before > _ON, status > _ON], [up, start], np.inf)
        by_state = np.where(self._rises, on_rise, np.where(status > _ON, down, np.inf))
        allowed = np.where(self._is_switched_by_big_m(), by_state, allowed)
        # PyPSA counts a fixed unit's ramp from its whole capacity, even if it has modules.
        capacity = self._arrays.capacity(self._component, self._names)
        size = np.where(self._flag("p_nom_extendable"), self.unit_size(), capacity)
        step = np.where(self._rises, 1, -1) * (self.now - before)
        left = (
            np.where(
                np.isinf(allowed), np.inf, per_unit_times(np.nan_to_num(allowed, posinf=0), size)
            )
            - step
        )
        return np.where(has_limit & ~np.isnan(left) & ~self._is_relaxed_big_m(), left, np.inf)

    def state_before(self) -> tuple[np.ndarray, np.ndarray]:
        """Status and dispatch in the snapshot before each row. The latter is NaN if unknown."""
        earlier, is_first = self._arrays.earlier_row(1), starts_afresh(self._arrays)[:, None]
        was_on = (self._read("up_time_before") > 0) & ~(self._read("down_time_before") > 0)
        was_on |= ~self._flag("committable")
        initial = np.where(was_on, self._read("p_init"), 0.0)
        before = np.where(earlier[:, None] >= 0, self.now[earlier], np.nan)
        return np.where(is_first, was_on, self.status()[earlier]), np.where(
            is_first, initial, before
        )

    def _below_shut_down_limit(self) -> np.ndarray:
        """A unit that stops in the next snapshot may not be called beyond its shut-down limit."""
        limit, highest = self._read("ramp_limit_shut_down"), self._converters.highest_pu
        earlier, status = self._arrays.earlier_row(1), self.status()
        follows = (earlier >= 0) & ~starts_afresh(self._arrays)
        stopping = np.zeros_like(status)
        stopping[earlier[follows]] = np.maximum(status[earlier] - status, 0)[follows]
        applies = (stopping > 0) & (limit < highest) & ~self._is_relaxed_big_m()
        allowed = per_unit_times(highest * status - (highest - limit) * stopping, self.unit_size())
        return np.where(applies, allowed - self.now, np.inf)

    def _total_left(self) -> np.ndarray:
        """The dispatch that `e_sum_max` leaves for one snapshot."""
        arrays, limit = self._arrays, self._read("e_sum_max")
        hours = arrays.weighting("generators")[:, None]
        total = arrays.by_scenario(self.now * hours).sum(axis=1)[arrays.scenario]
        # PyPSA's rolling horizon applies the limit to each window, and the total then exceeds it.
        applies = (total <= limit + _TOTAL_TOLERANCE * (1 + np.abs(limit))) & (hours > 0)
        return np.divide(limit - total, hours, out=np.full_like(total, np.inf), where=applies)

    def status(self) -> np.ndarray:
        return np.where(self._flag("committable"), self._result("status"), 1.0)

    def unit_size(self) -> np.ndarray:
        """The MW that a status of 1 stands for."""
        module, capacity = (
            self._read("p_nom_mod"),
            self._arrays.capacity(self._component, self._names),
        )
        return np.where(self._flag("committable") & (module > 0), module, capacity)

    def _is_relaxed_big_m(self) -> np.ndarray:
        """The units whose relaxed status is a share of a large number, not of their capacity."""
        return self._is_switched_by_big_m() & self._arrays.commitment_is_relaxed

    def _is_switched_by_big_m(self) -> np.ndarray:
        is_modular = self._read("p_nom_mod") > 0
        return self._flag("committable") & self._flag("p_nom_extendable") & ~is_modular

    def _read(self, attribute: str) -> np.ndarray:
        return self._arrays.values(self._component, attribute, self._names)

    def _result(self, attribute: str) -> np.ndarray:
        return self._arrays.result(self._component, attribute, self._names)

    def _flag(self, attribute: str) -> np.ndarray:
        return self._arrays.flags(self._component, attribute, self._names)


def room_by_converter(arrays: NetworkArrays, group: ProviderGroup) -> np.ndarray:
    """The MW by which each of a group's converters can move, within all of its limits."""
    return by_converter(Room(arrays, each, group.sign).least() for each in group.converters)


def split_call(group: ProviderGroup, called: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Share each device's call among its converters: it stops one flow before it starts the other.

    `called` is by device. `room` and the result are by converter.
    """
    total = called[:, group.device[group.provider]]
    stopped = np.where(group.stops, np.minimum(total, room), 0.0)
    return np.where(group.stops, stopped, total - stopped[:, group.partner])


def by_device(group: ProviderGroup, by_provider: np.ndarray) -> np.ndarray:
    return sum_by(by_provider, group.device, group.device_count)

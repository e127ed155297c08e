"""Turns a particle, which is the battery's power by hour, into a whole schedule in kW and $.

Arrays have the shape (particles, hours), and a last axis for turbines where they need one.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from pypsa_chance.errors import ChanceError
from pypsa_chance.microgrid.read import Battery, Microgrid

_MOST_TURBINES = 6  # every on-off pattern is priced
_PENALTY = 1e3  # $ for each kW that the running turbines lack
_TOLERANCE_KW = 1e-7


@dataclass(frozen=True)
class Schedule:
    """One day's decisions. `level` is in kWh at the end of each hour."""

    running: np.ndarray
    output: np.ndarray
    turbine_reserve: np.ndarray
    charge: np.ndarray
    discharge: np.ndarray
    level: np.ndarray
    battery_reserve: np.ndarray
    dump: np.ndarray
    cost: float
    is_feasible: bool


class Scheduler:
    """Completes and prices schedules for an expected net load and a reserve to hold, by hour.

    The battery's power is clipped to what keeps its level within bounds and able to return. The
    battery holds the reserve that the paper's (25) allows, since that is free. The turbines take
    the rest in merit order, under the cheapest sequence of on-off patterns.
    """

    def __init__(self, grid: Microgrid, net_load: np.ndarray, reserve: np.ndarray) -> None:
        turbines = grid.turbines
        if grid.battery is None or not 0 < len(turbines) <= _MOST_TURBINES:
            raise ChanceError(f"The swarm needs a battery and 1 to {_MOST_TURBINES} turbines.")
        if turbines["reserve_cost"].nunique() > 1:
            raise ChanceError("The swarm needs the same `reserve_cost` for every turbine.")
        self.battery: Battery = grid.battery
        self.net_load, self.reserve = net_load, reserve
        self._reserve_cost = turbines["reserve_cost"].iloc[0]
        self._fuel_cost = turbines["fuel_cost"].to_numpy()

        # These have a row for each on-off pattern. The first pattern is all off.
        self._on = on = np.array(list(itertools.product((0, 1), repeat=len(turbines))))
        self._low = on * turbines["p_min_kw"].to_numpy()
        self._high = on * turbines["p_max_kw"].to_numpy()
        self._no_load_cost = on @ turbines["no_load_cost"].to_numpy()
        self._switching_cost = (on[None] > on[:, None]) @ turbines["start_up_cost"].to_numpy()
        rank = np.argsort(np.argsort(self._fuel_cost, kind="stable"))
        self._cheaper_range = (self._high - self._low) @ (rank[:, None] < rank)
        self._most_charge = np.minimum(self.battery.charge_kw, self._high[-1].sum() - net_load)
        self._lowest, self._highest = self._returnable_levels()

    def costs(self, wanted: np.ndarray) -> np.ndarray:
        """Each particle's cost, with a penalty if no commitment can serve it."""
        power, _, battery_reserve = self._run_battery(wanted)
        hourly = self._turbine_costs(self.net_load - power, self.reserve - battery_reserve)
        return self._cheapest_paths(hourly)[-1].min(axis=1) + self._battery_cost(power)

    def schedule(self, wanted: np.ndarray) -> Schedule:
        """The schedule of one particle."""
        power, level, battery_reserve = (part[0] for part in self._run_battery(wanted[None]))
        demand, left = self.net_load - power, self.reserve - battery_reserve
        paths = self._cheapest_paths(self._turbine_costs(demand[None], left[None]))[:, 0]
        patterns = [int(paths[-1].argmin())]
        for so_far in paths[-2::-1]:
            patterns.insert(0, int((so_far + self._switching_cost[:, patterns[0]]).argmin()))
        output = self._dispatch(demand)[np.arange(len(demand)), patterns]
        room = self._high[patterns] - output
        turbine_reserve = np.clip(left[:, None] - (room.cumsum(axis=1) - room), 0, room)
        dump = output.sum(axis=1) - demand
        lacking = np.maximum(-dump, left - turbine_reserve.sum(axis=1))
        return Schedule(
            running=self._on[patterns],
            output=output,
            turbine_reserve=turbine_reserve,
            charge=np.maximum(-power, 0),
            discharge=np.maximum(power, 0),
            level=level,
            battery_reserve=battery_reserve,
            dump=np.maximum(dump, 0),
            cost=float(paths[-1].min() + self._battery_cost(power)),
            is_feasible=bool(lacking.max() <= _TOLERANCE_KW),
        )

    def _stored(self, power: np.ndarray) -> np.ndarray:
        """The rise in level from an hour at this power, which is positive for discharge."""
        battery = self.battery
        into, out_of = battery.charge_efficiency, battery.discharge_efficiency
        return -power * np.where(power > 0, 1 / out_of, into)

    def _returnable_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The levels at each hour's end from which the day can still end where it began."""
        battery = self.battery
        rise, fall = self._stored(-self._most_charge), self._stored(np.array(battery.discharge_kw))
        lowest, highest = np.full((2, len(rise)), battery.initial_kwh)
        for hour in range(len(rise) - 1, 0, -1):
            lowest[hour - 1] = np.clip(lowest[hour] - rise[hour], battery.min_kwh, battery.max_kwh)
            highest[hour - 1] = min(highest[hour] - fall, battery.max_kwh)
        return lowest, highest

    def _run_battery(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The repaired power, the level at each hour's end, and the reserve held."""
        battery = self.battery
        rise = self._stored(np.clip(wanted, -self._most_charge, battery.discharge_kw))
        level = np.full((len(wanted), wanted.shape[1] + 1), battery.initial_kwh)
        for hour, (low, high) in enumerate(zip(self._lowest, self._highest, strict=True)):
            level[:, hour + 1] = np.minimum(np.maximum(level[:, hour] + rise[:, hour], low), high)
        rise = np.diff(level, axis=1)
        into, out_of = battery.charge_efficiency, battery.discharge_efficiency
        power = -rise * np.where(rise > 0, 1 / into, out_of)
        possible = np.minimum(
            out_of * (level[:, :-1] - battery.min_kwh), battery.discharge_kw - np.maximum(power, 0)
        )
        return power, level[:, 1:], np.clip(possible, 0, self.reserve)

    def _battery_cost(self, power: np.ndarray) -> np.ndarray:
        price = np.where(power > 0, self.battery.discharge_cost, self.battery.charge_credit)
        return (price * power).sum(axis=-1)

    def _dispatch(self, demand: np.ndarray) -> np.ndarray:
        """Output in merit order, with further axes for patterns and turbines."""
        above_minimum = demand[..., None, None] - self._low.sum(axis=1, keepdims=True)
        return self._low + np.clip(above_minimum - self._cheaper_range, 0, self._high - self._low)

    def _turbine_costs(self, demand: np.ndarray, reserve: np.ndarray) -> np.ndarray:
        """Each hour's cost under each pattern, without start-ups."""
        generated = np.maximum(demand[..., None], self._low.sum(axis=1))
        lacking = generated + reserve[..., None] - self._high.sum(axis=1)
        # The jump keeps a schedule that lacks a little from beating one that lacks nothing.
        penalty = np.where(lacking > _TOLERANCE_KW, _PENALTY * (1 + lacking), 0)
        fuel = self._dispatch(demand) @ self._fuel_cost
        return fuel + self._no_load_cost + self._reserve_cost * reserve[..., None] + penalty

    def _cheapest_paths(self, hourly: np.ndarray) -> np.ndarray:
        """The least cost up to each hour by its pattern, as (hours, particles, patterns)."""
        paths = np.moveaxis(hourly, 1, 0).copy()
        paths[0] += self._switching_cost[0]
        for before, now in itertools.pairwise(paths):
            now += (before[:, :, None] + self._switching_cost).min(axis=1)
        return paths

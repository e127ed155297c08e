"""Turns a particle, which is the battery's power by hour, into a whole schedule in kW and $.

Arrays have the shape (particles, hours), and a last axis for turbines where they need one.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from pypsa_chance.errors import ChanceError
from pypsa_chance.microgrid.read import Battery, Microgrid

_MOST_TURBINES = 6  # Every on-off pattern is priced, and their number doubles with each turbine.
_PENALTY = 1e3  # $ for each kW that the running turbines lack
_TOLERANCE_KW = 1e-7


@dataclass(frozen=True)
class SwarmSchedule:
    """One day's decisions in kW. The first three are (hours, turbines), the others by hour."""

    running: np.ndarray  # 1 or 0
    output: np.ndarray
    turbine_reserve: np.ndarray
    charge: np.ndarray
    discharge: np.ndarray
    level: np.ndarray  # kWh at the end of each hour
    battery_reserve: np.ndarray
    dump: np.ndarray
    cost: float  # $
    is_feasible: bool


class Scheduler:
    """Completes and prices schedules, given each hour's expected net load and reserve in kW.

    1. The battery's power is clipped so that its level stays within bounds and can still return
       to where it began.
    2. The battery holds as much reserve as the paper's equation 25 allows, since that is free.
    3. The turbines supply the rest of the power and the reserve in merit order. Dynamic
       programming finds the cheapest sequence of their on-off patterns.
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
        starts = on[None] > on[:, None]  # as (pattern before, pattern after, turbines)
        self._switching_cost = starts @ turbines["start_up_cost"].to_numpy()
        # For each turbine, the kW above their minimum that the cheaper turbines can supply first.
        merit_rank = np.argsort(np.argsort(self._fuel_cost, kind="stable"))
        is_cheaper = merit_rank[:, None] < merit_rank
        self._cheaper_range = (self._high - self._low) @ is_cheaper

        # The battery can charge only with what the turbines, all running, have to spare.
        self._most_charge = np.minimum(self.battery.charge_kw, self._high[-1].sum() - net_load)
        self._lowest, self._highest = self._returnable_levels()

    def costs(self, wanted: np.ndarray) -> np.ndarray:
        """Each particle's cost, with a penalty if no commitment can serve it."""
        power, _, battery_reserve = self._run_battery(wanted)
        hourly = self._turbine_costs(self.net_load - power, self.reserve - battery_reserve)
        return self._cheapest_paths(hourly)[-1].min(axis=1) + self._battery_cost(power)

    def schedule(self, wanted: np.ndarray) -> SwarmSchedule:
        """The schedule of one particle."""
        (power,), (level,), (battery_reserve,) = self._run_battery(wanted[None])
        demand, reserve = self.net_load - power, self.reserve - battery_reserve
        paths = self._cheapest_paths(self._turbine_costs(demand[None], reserve[None]))[:, 0]
        patterns = self._cheapest_patterns(paths)
        output = self._dispatch(demand)[np.arange(len(demand)), patterns]
        headroom = self._high[patterns] - output
        # Reserve costs the same on every turbine, so they take it in the order of their table.
        earlier_headroom = headroom.cumsum(axis=1) - headroom
        turbine_reserve = np.clip(reserve[:, None] - earlier_headroom, 0, headroom)
        dump = output.sum(axis=1) - demand
        lacking = np.maximum(-dump, reserve - turbine_reserve.sum(axis=1))
        return SwarmSchedule(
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

    def _level_change(self, power: np.ndarray) -> np.ndarray:
        """The change of level in an hour at this power, where discharge is positive power."""
        battery = self.battery
        into, out_of = battery.charge_efficiency, battery.discharge_efficiency
        return -power * np.where(power > 0, 1 / out_of, into)

    def _returnable_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest level at each hour's end that can return to the initial one."""
        battery = self.battery
        rise = self._level_change(-self._most_charge)
        fall = self._level_change(np.array(battery.discharge_kw))  # negative
        lowest, highest = np.full((2, len(rise)), battery.initial_kwh)
        for hour in range(len(rise) - 1, 0, -1):
            lowest[hour - 1] = np.clip(lowest[hour] - rise[hour], battery.min_kwh, battery.max_kwh)
            highest[hour - 1] = min(highest[hour] - fall, battery.max_kwh)
        return lowest, highest

    def _run_battery(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The power after clipping, the level at each hour's end, and the reserve held."""
        battery = self.battery
        rise = self._level_change(np.clip(wanted, -self._most_charge, battery.discharge_kw))
        level = np.full((len(wanted), wanted.shape[1] + 1), battery.initial_kwh)
        for hour, (low, high) in enumerate(zip(self._lowest, self._highest, strict=True)):
            level[:, hour + 1] = np.minimum(np.maximum(level[:, hour] + rise[:, hour], low), high)
        rise = np.diff(level, axis=1)
        into, out_of = battery.charge_efficiency, battery.discharge_efficiency
        power = -rise * np.where(rise > 0, 1 / into, out_of)
        # Equation 25: reserve is limited by the energy at the hour's start, and by spare power.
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
        # The penalty starts at a full `_PENALTY`, so that even a tiny lack never pays.
        penalty = np.where(lacking > _TOLERANCE_KW, _PENALTY * (1 + lacking), 0)
        fuel = self._dispatch(demand) @ self._fuel_cost
        return fuel + self._no_load_cost + self._reserve_cost * reserve[..., None] + penalty

    def _cheapest_paths(self, hourly: np.ndarray) -> np.ndarray:
        """The least cost of reaching each pattern in each hour, as (hours, particles, patterns)."""
        paths = np.moveaxis(hourly, 1, 0).copy()
        paths[0] += self._switching_cost[0]
        for before, now in itertools.pairwise(paths):
            now += (before[:, :, None] + self._switching_cost).min(axis=1)
        return paths

    def _cheapest_patterns(self, paths: np.ndarray) -> list[int]:
        """Each hour's pattern on one particle's cheapest path, traced back from the last hour."""
        backwards = [int(paths[-1].argmin())]
        for cost_so_far in paths[-2::-1]:
            cost_to_next = cost_so_far + self._switching_cost[:, backwards[-1]]
            backwards.append(int(cost_to_next.argmin()))
        return backwards[::-1]

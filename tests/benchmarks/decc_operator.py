"""Runs DECC's day for a given commitment, hour by hour, in kW, kWh and $.

The operator sees the present net load and nothing of the future. It uses all that is running, and
values the battery's level by stochastic dynamic programming. It shares no code with a model, and
is told nothing of how a commitment was found.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pypsa_chance.microgrid.read import decc_folder, read_microgrid

GRID = read_microgrid(decc_folder())
TURBINES, BATTERY = GRID.turbines.sort_values("fuel_cost"), GRID.battery
LEVELS = np.arange(BATTERY.min_kwh, BATTERY.max_kwh + 1.0)  # 1 kWh apart
# Errors leave the battery off its level at midnight. These prices per kWh put it back the next day:
# by charging from the dearest turbine, or by discharging in place of the cheapest.
BELOW_COST = (TURBINES["fuel_cost"].max() - BATTERY.charge_credit) / BATTERY.charge_efficiency
ABOVE_COST = (BATTERY.discharge_cost - TURBINES["fuel_cost"].min()) * BATTERY.discharge_efficiency
# Classes are evenly spaced in the normal score, so that the tails are resolved.
_CLASS_EDGES = special.ndtr(np.linspace(-3.5, 3.5, 40))
_BISECTIONS, _NUDGE = 22, 1e-6
_BEYOND = 1e4  # kW; more than any net load


@dataclass(frozen=True)
class Outlook:
    """What the operator expects: a Markov chain of classes of net load."""

    net_load: np.ndarray  # (hours, classes)
    transitions: np.ndarray  # (hours - 1, classes, classes)

    @classmethod
    def learnt(cls, net_load):
        """From a sample (draws, hours)."""
        size, means, classes = len(_CLASS_EDGES) + 1, [], []
        for values in net_load.T:
            own = np.searchsorted(np.quantile(values, _CLASS_EDGES), values)
            means.append(np.bincount(own, values, size) / np.bincount(own, minlength=size))
            classes.append(own)
        pairs = np.array(classes[:-1]) * size + np.array(classes[1:])
        counts = np.array([np.bincount(p, minlength=size**2).reshape(size, size) for p in pairs])
        return cls(np.array(means), counts / counts.sum(axis=2, keepdims=True))

    @classmethod
    def foreseen(cls, net_load):
        """Each of these days (draws, hours) is known in advance, as in a two-stage model."""
        draws, hours = net_load.shape
        return cls(net_load.T, np.tile(np.eye(draws), (hours - 1, 1, 1)))


def operate(status, net_load, outlook, value_of_lost_load):
    """The cost and the kWh lost on each day of `net_load`. `status` is hours by turbines."""
    status = status[TURBINES.index]
    hours = [_Hour(TURBINES[on == 1], value_of_lost_load) for on in status.to_numpy()]
    starts = np.maximum(np.diff(status, axis=0, prepend=0), 0)
    fixed = (status @ TURBINES["no_load_cost"]).sum() + (starts @ TURBINES["start_up_cost"]).sum()

    cost, lost = np.full(len(net_load), fixed), np.zeros(len(net_load))
    level = np.full(len(net_load), BATTERY.initial_kwh)
    futures = _costs_to_go(hours, outlook)
    for hour, now, typical, future in zip(
        hours, net_load.T, outlook.net_load, futures, strict=True
    ):
        nearest = np.abs(now[:, None] - typical).argmin(axis=1)
        change = hour.best_change(now, level, future, nearest)
        cost += hour.cost(now, change)
        lost += np.maximum(now + _power_taken(change) - hour.capacity, 0)
        level += change
    return cost + _settlement(level), lost


def _costs_to_go(hours, outlook):
    """For each hour, the expected cost of the rest of the day, by class and closing level."""
    classes = np.arange(outlook.net_load.shape[1])[:, None]
    futures = [np.tile(_settlement(LEVELS), (len(classes), 1))]
    for t in range(len(hours) - 1, 0, -1):
        now = outlook.net_load[t, :, None]
        change = hours[t].best_change(now, LEVELS, futures[-1], classes)
        value = hours[t].cost(now, change) + _at_level(futures[-1], classes, LEVELS + change)
        futures.append(outlook.transitions[t - 1] @ value)
    return futures[::-1]


class _Hour:
    """The running turbines in merit order. A surplus is dumped for free, and a deficit is shed."""

    def __init__(self, running, value_of_lost_load):
        widths = np.r_[_BEYOND, running["p_max_kw"] - running["p_min_kw"], _BEYOND]
        prices = np.r_[0, running["fuel_cost"], value_of_lost_load]
        self._kw = running["p_min_kw"].sum() - _BEYOND + np.r_[0, widths.cumsum()]
        self._cost = (
            running["p_min_kw"] @ running["fuel_cost"] + np.r_[0, np.cumsum(widths * prices)]
        )
        self.capacity = running["p_max_kw"].sum()

    def cost(self, net_load, change):
        taken = _power_taken(change)
        price = np.where(taken > 0, BATTERY.charge_credit, BATTERY.discharge_cost)
        return np.interp(net_load + taken, self._kw, self._cost) - price * taken

    def best_change(self, net_load, level, future, classes):
        """The kWh to store. The cost is convex in them, so bisect on its slope."""

        def total(change):
            return self.cost(net_load, change) + _at_level(future, classes, level + change)

        low = np.maximum(LEVELS[0] - level, -BATTERY.discharge_kw / BATTERY.discharge_efficiency)
        high = np.minimum(LEVELS[-1] - level, BATTERY.charge_kw * BATTERY.charge_efficiency)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            falls = total(middle + _NUDGE) < total(middle)
            low, high = np.where(falls, middle, low), np.where(falls, high, middle)
        # The lower end never charges into a deficit, so it sheds nothing by rounding.
        return low


def _power_taken(change):
    return change * np.where(
        change > 0, 1 / BATTERY.charge_efficiency, BATTERY.discharge_efficiency
    )


def _at_level(future, classes, level):
    position = level - LEVELS[0]
    below = np.minimum(position.astype(int), len(LEVELS) - 2)
    flat, at = future.ravel(), classes * len(LEVELS) + below
    return flat[at] + (position - below) * (flat[at + 1] - flat[at])


def _settlement(level):
    above = level - BATTERY.initial_kwh
    return np.maximum(ABOVE_COST * above, -BELOW_COST * above)

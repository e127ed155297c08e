"""The units that a replay starts once the reserve of all running ones is used up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pypsa_chance.assessment.limits.quick_start import QuickStarts
from pypsa_chance.assessment.limits.room import Room
from pypsa_chance.assessment.playback.offers import Offers, callable_mw, one_step
from pypsa_chance.assessment.playback.storage import ReservoirStates, price_of_move
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup

_NEGLIGIBLE = 1e-6  # MW; no unit starts for less
_AFTER_RUNNING = 1e10  # added to a start's rank, and beyond any price


class _Plants(NamedTuple):
    """Arrays are (rows, plants). A plant is one unit, or several if it has modules."""

    each: np.ndarray  # the most and the least MW of one started unit
    minimum: np.ndarray
    ready: np.ndarray  # the number of units that can start
    switched: np.ndarray  # the number that the schedule starts, or stops if negative
    fuel_price: np.ndarray  # per MWh delivered
    stand_by_cost: np.ndarray
    start_up_cost: np.ndarray
    shut_down_cost: np.ndarray


class Standby:
    """The plants of some upward groups that can be started.

    Each is a step of `offers`, whose price covers the energy called. The rest is priced here.
    """

    def __init__(
        self,
        arrays: NetworkArrays,
        groups: Sequence[ProviderGroup],
        stores: ReservoirStates,
        *,
        held: bool,
        headroom: bool,
    ) -> None:
        self.offers: list[Offers] = []
        self.count, self._weight = 0, arrays.cost_weight
        parts = [np.empty((len(_Plants._fields), arrays.rows, 0))]
        for number, group in enumerate(groups):
            if not group.has_quick_starts:
                continue
            steps, plants = _read(arrays, group, stores, held, headroom)
            before = sum(len(other.names) for other in groups[:number])
            steps = replace(steps, provider=steps.provider + before)
            used = np.flatnonzero((steps.limit > _NEGLIGIBLE).any(axis=0))
            position = np.tile(self.count + np.arange(len(used)), (arrays.rows, 1))
            self.offers.append(replace(steps.take(used), start=position))
            parts.append(np.array(plants)[:, :, used])
            self.count += len(used)
        self._plants = _Plants(*np.concatenate(parts, axis=2))

    def units_for(self, row: int, mw: np.ndarray) -> np.ndarray:
        """How many units must start for these MW. Both are (plants, draws)."""
        each, ready = self._plants.each[row, :, None], self._plants.ready[row, :, None]
        needed = np.divide(mw - _NEGLIGIBLE, each, out=np.zeros_like(mw), where=each > 0)
        return np.clip(np.ceil(needed), 0, ready)

    def cost(self, row: int, mw: np.ndarray, units: np.ndarray, before: np.ndarray) -> np.ndarray:
        """The weighted cost of running these units, if calls had `before` on in the last row.

        A unit that a call has started needs no second start for the next call, or for the schedule.
        """
        plants = self._plants
        up_to_minimum = np.maximum(units * plants.minimum[row, :, None] - mw, 0)
        hourly = plants.fuel_price[row] @ up_to_minimum + plants.stand_by_cost[row] @ units
        planned = plants.switched[row, :, None]
        real = planned + units - before
        return hourly * self._weight[row] + sum(
            price[row] @ (np.maximum(sign * real, 0) - np.maximum(sign * planned, 0))
            for sign, price in ((1, plants.start_up_cost), (-1, plants.shut_down_cost))
        )


def _read(
    arrays: NetworkArrays, group: ProviderGroup, stores: ReservoirStates, held: bool, headroom: bool
) -> tuple[Offers, _Plants]:
    (units,), starts = group.converters, QuickStarts(arrays, group)
    room, limit = Room(arrays, units, 1), held * starts.part_of(group.held(arrays))
    if headroom:
        most = np.minimum(group.cap, room.by_limit()["total output"])
        most -= callable_mw(arrays, group, held=held, headroom=True)
        limit = np.maximum(limit, np.minimum(starts.within(None), most))
    stand_by, start_up, shut_down = (
        arrays.result(group.component, f"{kind}_cost", group.names)
        for kind in ("stand_by", "start_up", "shut_down")
    )
    steps = one_step(arrays, group, stores, units, limit, limit)
    # A curved cost counts with its price halfway through the call.
    halfway = np.maximum(limit, starts.minimum) / 2
    rise = price_of_move(arrays, units, 1, halfway) - price_of_move(arrays, units, 1)
    with_fuel, hours = steps.rank + rise, arrays.hours[:, None]
    mwh = np.minimum(limit, starts.each) * hours
    fixed = np.divide(start_up + stand_by * hours, mwh, out=np.zeros_like(mwh), where=mwh > 0)
    rank = _AFTER_RUNNING + with_fuel + fixed
    return replace(steps, price=steps.price + rise, rank=rank), _Plants(
        each=starts.each,
        minimum=starts.minimum,
        ready=starts.units_ready,
        switched=room.status() - room.state_before()[0],
        fuel_price=with_fuel,
        stand_by_cost=stand_by,
        start_up_cost=start_up,
        shut_down_cost=shut_down,
    )

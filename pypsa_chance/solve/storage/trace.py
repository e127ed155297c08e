"""Traces a shortfall back through the earlier calls that drained the storage.

In each draw, the MW lacking in a row are piecewise linear in the schedule. Their derivative follows
from what each earlier call did: which store answered its last MW, and which ran empty. Everything
counts in the direction of the call, so downward a store "drains" by filling.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from pypsa_chance.assessment.playback.merit_order import NEGLIGIBLE, Call
from pypsa_chance.assessment.playback.offers import joined
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.solve.storage.area import Area, Causes

_MOST_LAGS = 96  # still earlier calls count with the energy that they took, as a constant


class Slopes(NamedTuple):
    """By how much the MW lacking in a row rise. The first axis is the lag, from 0."""

    firm: np.ndarray  # for each MW of an imagined provider that is called first, and is everywhere
    error: np.ndarray  # if the error of that row grows by its own size
    room: np.ndarray  # (lags, ...): for each MW of the area's room, if it were firm
    reserve: np.ndarray  # (lags, classes of providers): for each MW held
    energy: np.ndarray  # (lags, stores): for each MWh between the level and its bound


class _Answer(NamedTuple):
    """What a call did. Arrays end with the draws."""

    reached: np.ndarray  # how many of the steps that can run out were called
    marginal: np.ndarray  # the one of them that answered the last MW, or -1
    bottleneck: np.ndarray  # that asked for this MW
    error: np.ndarray  # as that bottleneck weighs it
    ran_out: np.ndarray  # (stores, draws)
    was_drained: np.ndarray  # (stores, draws): before the call


class Trace:
    """One area's calls in one direction.

    Attributes
    ----------
    labels
        The reservoirs that calls can exhaust. All others count as firm.
    classes
        For each of the direction's providers its class, or -1 outside the area. The providers of
        a class share a bus, a reservoir, and their place among the reservoirs in the merit order.
    class_bus, class_store
        For each class its bus, and its reservoir's position in `labels`, or -1 if it is firm.
    """

    def __init__(self, player: Player, way: str, area: Area) -> None:
        self.area, self._sign = area, 1 if way == "up" else -1
        backed, hours = area.order.backed, player.hours[:, None]
        self._steps = np.flatnonzero(player.can_run_out(way)[backed.store[0]])
        self._stores, self._first, self._store_of_step = np.unique(
            backed.store[0, self._steps], return_index=True, return_inverse=True
        )
        self.labels = player.stores.labels[self._stores]
        self._bus, self._mwh_per_mw = (
            backed.bus[:, self._steps],
            backed.rate[:, self._steps] * hours,
        )
        # A store's last step is the one that its energy fails first.
        self._last = np.append(self._first[1:], len(self._steps)) - 1
        self._retained = player.stores.retained[:, self._stores]
        self._sort_providers(player.offers[way].provider.max() + 1, hours)
        self._earlier: deque[tuple[_Answer, np.ndarray]] = deque(maxlen=_MOST_LAGS)

    def start_plan(self) -> None:
        self._earlier.clear()

    def before_call(self, level: np.ndarray, failed: np.ndarray) -> None:
        self._has_failed = failed[self._stores] > NEGLIGIBLE
        self._is_drained = self._has_failed | (self._sign * level[self._stores] < -NEGLIGIBLE)

    def after_call(self, call: Call, causes: Causes) -> None:
        asked, offered = call.asked[self._steps], call.offered[self._steps]
        is_called, wants_more = asked > NEGLIGIBLE, asked > offered + NEGLIGIBLE
        marginal, each = np.full(len(call.lacking), -1, np.int16), np.arange(len(call.lacking))
        for step, is_marginal in enumerate(is_called & ~wants_more):
            marginal[is_marginal] = step
        bottleneck = causes.of_steps[self._steps[marginal], each]
        answer = _Answer(
            reached=is_called.sum(axis=0, dtype=np.int16),
            marginal=marginal,
            bottleneck=bottleneck,
            error=causes.errors[bottleneck, each],
            ran_out=self._by_store(wants_more & self._is_starved(call)),
            was_drained=self._is_drained,
        )
        self._earlier.append((answer, causes.weights))

    def slopes(self, row: int, call: Call, causes: Causes, draws: np.ndarray) -> Slopes:
        """The mean slopes of these draws of a call that is about to be answered."""
        # A shortfall calls on all that is held, and each MW for its bottleneck lessens it by one.
        worth, each = np.ones(len(draws)), np.arange(len(draws))
        weights, bottleneck = causes.weights, causes.of_shortfall[draws]
        error, is_called = causes.errors[bottleneck, draws], np.array(True)
        ran_out = self._by_store(self._is_starved(call))[:, draws]
        was_drained = self._is_drained[:, draws]
        # What each MWh that a store lacks after a row adds to the shortfall.
        harm, found = np.zeros(ran_out.shape), []
        for lag in range(len(self._earlier) + 1):
            at = row - lag
            if lag:
                answer, weights = self._earlier[-lag]
                reached, marginal, bottleneck, error, ran_out, was_drained = (
                    part[..., draws] for part in answer
                )
                # A further MW from any provider spares the store that answered the last one.
                spared = harm[self._store_of_step[marginal], each] * self._mwh_per_mw[at, marginal]
                price = weights[bottleneck, self._bus[at, marginal]]
                worth = np.divide(spared, price, out=0 * spared, where=marginal >= 0)
                is_called = reached > self._place[at, :, None]
            own_harm, is_empty = (self._of_classes(values) for values in (harm, ran_out))
            helps = worth * weights[bottleneck, self.class_bus[:, None]]
            reserve = (own_harm * self._class_rate[at, :, None] - helps) * (is_called & ~is_empty)
            # A store that runs out delivers whatever it has, and ends at its bound.
            if_delivered = worth * weights[bottleneck, self._bus[at, self._last, None]]
            if_delivered /= self._mwh_per_mw[at, self._last, None]
            room = -np.bincount(bottleneck, worth, len(weights)) @ weights / len(draws)
            energy = (harm - if_delivered) * ran_out
            means = [values.mean(axis=-1) for values in (-worth, worth * error, reserve, energy)]
            found.append([*means[:2], room, *means[2:]])
            harm = np.where(ran_out, if_delivered, harm) * was_drained * self._retained[at, :, None]
            if not harm.any():
                break
        return Slopes(*map(np.array, zip(*found, strict=True)))

    def _is_starved(self, call: Call) -> np.ndarray:
        return call.offered[self._steps] < call.limit[self._steps] - NEGLIGIBLE

    def _by_store(self, is_starved: np.ndarray) -> np.ndarray:
        return np.logical_or.reduceat(is_starved, self._first, axis=0) | self._has_failed

    def _of_classes(self, by_store: np.ndarray) -> np.ndarray:
        """The values of each class's store, with 0 for a class that has none."""
        return by_store[self.class_store] * (self.class_store >= 0)[:, None]

    def _sort_providers(self, count: int, hours: np.ndarray) -> None:
        """Find the step that would take each provider's next MW, and form the classes from it."""
        order = self.area.order
        exhaustible = np.sort(order.backed.rank[:, self._steps])
        ahead_of_plain = np.array(list(map(np.searchsorted, exhaustible, order.plain.rank)))
        is_ahead, ahead_of_backed = np.isin(order.merit, self._steps), np.empty_like(order.merit)
        np.put_along_axis(ahead_of_backed, order.merit, is_ahead.cumsum(axis=1) - is_ahead, axis=1)
        place = np.hstack([ahead_of_plain, ahead_of_backed])
        steps = joined([order.plain, order.backed], len(place))
        # That is its cheapest step with room left or, if it has none, its dearest.
        has_room = steps.room > steps.limit + NEGLIGIBLE
        ranked = np.lexsort((np.where(has_room, 1, -1) * steps.rank, ~has_room, steps.provider))
        providers, first = np.unique(np.sort(steps.provider[0]), return_index=True)
        place, rate, store, bus = (
            np.take_along_axis(values, ranked[:, first], axis=1)
            for values in (place, steps.rate, steps.store, steps.bus)
        )
        position = np.searchsorted(self._stores, store[0])
        store = np.where(np.isin(store[0], self._stores), position, -1)
        rate = rate * hours * (store >= 0)
        _, leaders, members = np.unique(
            np.vstack([store, bus[0], place, rate]), axis=1, return_index=True, return_inverse=True
        )
        self.classes = np.full(count, -1)
        self.classes[providers] = members.ravel()
        self._place, self._class_rate = place[:, leaders], rate[:, leaders]
        self.class_store, self.class_bus = store[leaders], bus[0, leaders]

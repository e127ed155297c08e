"""What each provider can deliver in a replay, at what price, and in which order."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pypsa_chance.assessment.limits.quick_start import QuickStarts
from pypsa_chance.assessment.limits.room import Room, by_device, split_call
from pypsa_chance.assessment.playback.realisations import forecast_of
from pypsa_chance.assessment.playback.storage import PLENTY, ReservoirStates, price_of_move
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup, by_converter
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.description import Converters
from pypsa_chance.network.kinds.generator import generator_output
from pypsa_chance.network.schedule.costs import cost_segments
from pypsa_chance.network.schedule.dispatch import solved

_QUADRATIC_STEPS = 8
_LOWEST_RATE = 1e-12  # keeps a division finite


@dataclass(frozen=True, kw_only=True)
class Offers:
    """Steps of a merit order in one direction. Arrays are (rows, steps)."""

    zone: np.ndarray
    provider: np.ndarray  # its position among the direction's providers, or -1
    store: np.ndarray  # the position of the reservoir behind the step, or -1
    limit: np.ndarray  # MW that may be called
    room: np.ndarray  # MW that the asset could move, whether they are held or not
    price: np.ndarray  # per MWh delivered; a saving is negative
    rank: np.ndarray  # the price, with that of the fuel behind it
    rate: np.ndarray  # MWh of the reservoir for each MWh delivered
    holds_back: np.ndarray  # 1 if the step cancels a flow that the reservoir was scheduled for
    bus: np.ndarray  # its position in `Zones.of_bus`
    generator: np.ndarray  # its position among the network's generators, or -1
    start: np.ndarray  # its position in `Standby` if the step starts a unit, or else -1

    def take(self, steps: np.ndarray) -> Offers:
        """The steps at these positions, which may differ by row."""
        steps = np.broadcast_to(steps, (len(self.zone), steps.shape[-1]))
        return Offers(**{k: np.take_along_axis(v, steps, 1) for k, v in vars(self).items()})


def joined(offers: Sequence[Offers], rows: int) -> Offers:
    none = np.empty((rows, 0), int)
    names = [field.name for field in fields(Offers)]
    return Offers(**{k: np.hstack([none, *(getattr(o, k) for o in offers)]) for k in names})


def callable_mw(
    arrays: NetworkArrays, group: ProviderGroup, *, held: bool, headroom: bool
) -> np.ndarray:
    """By provider, what a replay may call with no start. `held` says if it was bought this way."""
    limit = held * np.maximum(group.held(arrays), 0)
    limit -= QuickStarts(arrays, group).part_of(limit)
    if not headroom:
        return limit
    room = sum_by(_room(arrays, group), group.provider, len(group.names))
    return np.maximum(limit, np.minimum(room, group.cap).clip(max=PLENTY))


def read_offers(
    arrays: NetworkArrays, group: ProviderGroup, stores: ReservoirStates, may_call: np.ndarray
) -> Iterator[Offers]:
    """The steps of a group whose providers may each be called by `may_call` MW."""
    room = np.minimum(_room(arrays, group), PLENTY)
    limit = split_call(group, by_device(group, may_call), room)
    parts = zip(
        group.converters, *(np.hsplit(v, len(group.converters)) for v in (limit, room)), strict=True
    )
    whole = joined([one_step(arrays, group, stores, *part) for part in parts], arrays.rows)
    # A device starts one flow only after it has stopped the other, whatever their prices.
    after_partner = np.maximum(whole.rank, np.nextafter(whole.rank[:, group.partner], np.inf))
    is_alone = group.partner == np.arange(len(group.partner))
    whole = replace(whole, rank=np.where(group.stops | is_alone, whole.rank, after_partner))
    for number, converters in enumerate(group.converters):
        own = whole.take(number * len(group.names) + np.arange(len(group.names)))
        yield from _along_cost_curves(arrays, converters, group.sign, own)


def curtailment(
    arrays: NetworkArrays, zones: Zones, names: pd.Index, offered: np.ndarray
) -> Offers:
    """The output that uncertain generators were not to use, beyond the MW already `offered`.

    Errors count from the forecast, but losing this part of it takes nothing from the schedule.
    """
    output = generator_output(arrays, names)
    room = Room(arrays, output, 1)
    available = np.minimum(forecast_of(arrays, "Generator", names), room.dispatch_range()[1])
    unused = np.maximum(output.gain * (available - room.now) - offered, 0)
    price, ones = price_of_move(arrays, output, 1), np.ones(unused.shape, int)
    zone = zones.of(arrays, "Generator", names) * ones
    return Offers(
        zone=zone,
        provider=-ones,
        store=-ones,
        limit=unused,
        room=unused,
        price=price,
        rank=price,
        rate=ones,
        holds_back=0 * ones,
        start=-ones,
        **_whereabouts(arrays, zones, output),
    )


def _room(arrays: NetworkArrays, group: ProviderGroup) -> np.ndarray:
    """By converter, the MW that it can move: within its limits, and by one snapshot's ramp."""
    rooms = [Room(arrays, converters, group.sign) for converters in group.converters]
    minutes = 60 * arrays.hours[:, None]
    return by_converter(np.minimum(room.least(), room.within(minutes)) for room in rooms)


def one_step(
    arrays: NetworkArrays,
    group: ProviderGroup,
    stores: ReservoirStates,
    converters: Converters,
    limit: np.ndarray,
    room: np.ndarray,
) -> Offers:
    """A step for each converter, at the price of its first MW."""
    sign, store = group.sign, stores.position(converters)
    price = price_of_move(arrays, converters, sign)
    fuel = np.zeros_like(price)
    if (is_backed := store >= 0).any():
        drawn = sign * converters.rate * is_backed
        fuel = drawn * (stores.supply_price if sign > 0 else stores.relief_price)[:, store]
        price = price + drawn * stores.level_price[:, store]
    now = solved(arrays, converters.component, converters.variable, converters.names)
    return Offers(
        zone=np.broadcast_to(group.zone, limit.shape),
        provider=np.broadcast_to(np.arange(len(group.names)), limit.shape),
        store=np.broadcast_to(store, limit.shape),
        limit=limit,
        room=room,
        price=price,
        rank=price + fuel,
        rate=np.maximum(converters.rate, _LOWEST_RATE),
        holds_back=converters.change(sign) * now < 0,
        start=np.full(limit.shape, -1),
        **_whereabouts(arrays, group.zones, converters),
    )


def _whereabouts(
    arrays: NetworkArrays, zones: Zones, converters: Converters
) -> dict[str, np.ndarray]:
    generator = np.full(len(converters.names), -1)
    if converters.component == "Generator":
        generator = arrays.assets("Generator").index.get_indexer(converters.names)
    found = {"bus": zones.of_bus.index.get_indexer(converters.bus), "generator": generator}
    return {key: np.broadcast_to(at, converters.gain.shape) for key, at in found.items()}


def _along_cost_curves(
    arrays: NetworkArrays, converters: Converters, sign: int, whole: Offers
) -> Iterator[Offers]:
    """Cut the steps of assets with a piecewise or a quadratic cost where their price changes."""
    ends = _price_changes(arrays, converters, sign, whole.limit)
    is_curved = np.isfinite(ends).any(axis=(0, 1))
    yield whole.take(np.flatnonzero(~is_curved))
    if not is_curved.any():
        return
    first_price, rank = price_of_move(arrays, converters, sign), whole.rank
    top = np.maximum(whole.limit, whole.room)
    edges = [np.zeros_like(top), *np.minimum(ends, top), top]
    for start, end in itertools.pairwise(edges):
        rise = price_of_move(arrays, converters, sign, (start + end) / 2) - first_price
        # A cheaper segment further along the curve can be reached only through this one.
        rank = np.where(end > start, np.maximum(rank, whole.rank + rise), rank)
        step = replace(
            whole,
            limit=np.clip(whole.limit, start, end) - start,
            room=np.clip(whole.room, start, end) - start,
            price=whole.price + rise,
            rank=rank,
        )
        yield step.take(np.flatnonzero(is_curved))


def _price_changes(
    arrays: NetworkArrays, converters: Converters, sign: int, limit: np.ndarray
) -> np.ndarray:
    """The MW called at which each price changes: (changes, rows, assets), padded with infinity."""
    component, names = converters.component, converters.names
    if not converters.has_marginal_cost:
        return np.empty((0, *limit.shape))
    now, ends = solved(arrays, component, converters.variable, names), []
    is_quadratic = arrays.result(component, "marginal_cost_quadratic", names) != 0
    if is_quadratic.any():
        shares = np.arange(1, _QUADRATIC_STEPS + 1) / _QUADRATIC_STEPS
        ends += [np.where(is_quadratic, limit * share, np.inf) for share in shares]
    curves = cost_segments(arrays, component, names)
    kinks = np.full(
        (max((len(prices) for _, prices in curves.values()), default=0), *now.shape), np.inf
    )
    for column, (breakpoints, prices) in curves.items():
        ahead = sign * converters.gain[:, column] * (breakpoints.T - now[:, column])
        kinks[: len(prices), :, column] = np.where(ahead > 0, ahead, np.inf)
    return np.sort(np.array([*ends, *kinks]).reshape(-1, *limit.shape), axis=0)

"""What each provider can deliver in a replay, at what price, and in which order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pypsa_chance.assessment.check import dispatch_range, running_capacity
from pypsa_chance.network.arrays import NetworkArrays, per_unit_times
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.stamp import dispatch
from pypsa_chance.operation.replay.realisations import forecast_of
from pypsa_chance.operation.replay.storage import PLENTY, Reservoirs, efficiencies, marginal_cost


@dataclass(frozen=True)
class Offers:
    """Steps of a merit order in one direction. Arrays are (rows, steps)."""

    zone: np.ndarray
    store: np.ndarray  # -1 for none
    limit: np.ndarray  # MW that may be called
    reach: np.ndarray  # MW that the asset could move, held or not
    price: np.ndarray  # per MWh delivered; a saving is negative
    rank: np.ndarray  # the price with that of the fuel behind it
    rate: np.ndarray  # MWh of the store for each MWh delivered
    holds_back: np.ndarray  # 1 if the step cancels a flow that the store was scheduled for

    def take(self, steps: np.ndarray) -> Offers:
        """The steps at these positions, which may differ by row."""
        steps = np.broadcast_to(steps, (len(self.zone), steps.shape[-1]))
        return Offers(*(np.take_along_axis(getattr(self, f.name), steps, 1) for f in fields(self)))


def read_offers(
    arrays: NetworkArrays,
    groups: Sequence[ProviderGroup],
    stores: Reservoirs,
    *,
    held: bool,
    headroom: bool,
) -> list[Offers]:
    """The steps of one direction's fleets. `held` says whether a product was bought in it."""
    found: list[Offers] = []
    for group in groups:
        reach = _reach(arrays, group)
        limit = held * np.maximum(
            arrays.result(group.component, f"reserve_{group.direction}", group.names), 0
        )
        if headroom:
            limit = np.maximum(limit, np.minimum(reach, group.cap))
        steps = _storage_steps if group.component == "StorageUnit" else _steps
        found += steps(arrays, group, stores, limit, reach)
    return found


def curtailment(
    arrays: NetworkArrays,
    zones: Zones,
    names: pd.Index,
    groups: Sequence[ProviderGroup],
    offers: list[Offers],
) -> Offers:
    """The output that uncertain generators were not to use, beyond what they already offer.

    Errors count from the forecast, but losing this part of it takes nothing from the schedule.
    """
    sign = arrays.static("Generator", "sign", names)
    running = dispatch_range(arrays, "Generator", names)[1]
    available = np.minimum(forecast_of(arrays, "Generator", names), running)
    unused = sign * (available - dispatch(arrays, "Generator", names))
    if groups and groups[0].component == "Generator":
        at = groups[0].names.get_indexer(names)
        unused -= np.where(at >= 0, offers[0].limit[:, at], 0)
    unused, price = np.maximum(unused, 0), marginal_cost(arrays, "Generator", names) / sign
    return _offers(zones.of(arrays, "Generator", names), -1, unused, unused, price, price, 1, 0)


def joined(offers: Sequence[Offers], rows: int) -> Offers:
    none = np.empty((rows, 0), int)
    return Offers(
        *(np.hstack([none, *(getattr(o, f.name) for o in offers)]) for f in fields(Offers))
    )


def _offers(*columns: np.ndarray | float) -> Offers:
    return Offers(*np.broadcast_arrays(*columns))


def _reach(arrays: NetworkArrays, group: ProviderGroup) -> np.ndarray:
    """MW up to the limit of what is running, and at most one snapshot's ramp."""
    component, names = group.component, group.names
    rises = group.sign * group.gain > 0
    low, high = dispatch_range(arrays, component, names)
    now = dispatch(arrays, component, names)
    ramps = (arrays.values(component, f"ramp_limit_{way}", names) for way in ("up", "down"))
    ramp = per_unit_times(np.where(rises, *ramps), running_capacity(arrays, component, names))
    room = np.fmin(np.where(rises, high - now, now - low), ramp)
    return np.clip(per_unit_times(np.abs(group.gain), room), 0, PLENTY)


def _steps(
    arrays: NetworkArrays,
    group: ProviderGroup,
    stores: Reservoirs,
    limit: np.ndarray,
    reach: np.ndarray,
) -> Iterator[Offers]:
    change, store = group.dispatch_change, stores.position(group)
    price = change * marginal_cost(arrays, group.component, group.names)
    rate, fuel = np.abs(group.far_gain * change), np.zeros_like(price)
    if (behind := store >= 0).any():
        prices = stores.supply_price if group.sign > 0 else stores.relief_price
        fuel = group.sign * rate * behind * prices[:, store]
        price = price + group.sign * rate * behind * stores.level_price[:, store]
    holds_back = change * dispatch(arrays, group.component, group.names) < 0
    rate = np.maximum(rate, 1e-12)
    yield _offers(group.zone, store, limit, reach, price, price + fuel, rate, holds_back)


def _storage_steps(
    arrays: NetworkArrays,
    group: ProviderGroup,
    stores: Reservoirs,
    limit: np.ndarray,
    reach: np.ndarray,
) -> Iterator[Offers]:
    """A StorageUnit first stops its scheduled flow, and then reverses it."""
    into, out_of = efficiencies(arrays, group.names)
    cost = group.sign * marginal_cost(arrays, "StorageUnit", group.names)
    charging, discharging = (0 * cost, into), (cost, 1 / out_of)
    stop, reverse = (charging, discharging)[:: group.sign]
    flow = arrays.result("StorageUnit", "p_store" if group.sign > 0 else "p_dispatch", group.names)
    flow = np.maximum(flow, 0)
    within = np.minimum(limit, flow), np.minimum(reach, flow)
    first = _offers(group.zone, stores.position(group), *within, stop[0], *stop, 1)
    yield first
    yield replace(
        first,
        limit=limit - first.limit,
        reach=reach - first.reach,
        price=reverse[0],
        rank=np.maximum(reverse[0], first.rank),
        rate=reverse[1],
        holds_back=0 * first.holds_back,
    )

"""What each provider can deliver in a replay, at what price, and in which order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pypsa_chance.assessment.check import dispatch_range, running_capacity
from pypsa_chance.network.arrays import Tables, per_unit_times
from pypsa_chance.network.declare.provider_groups import Fleet
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.stamp import dispatch
from pypsa_chance.operation.replay.realisations import forecast_of
from pypsa_chance.operation.replay.storage import PLENTY, Stores, efficiencies, marginal_cost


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
    tables: Tables, fleets: Sequence[Fleet], stores: Stores, *, held: bool, headroom: bool
) -> list[Offers]:
    """The steps of one direction's fleets. `held` says whether a product was bought in it."""
    found: list[Offers] = []
    for fleet in fleets:
        reach = _reach(tables, fleet)
        limit = held * np.maximum(
            tables.result(fleet.component, f"reserve_{fleet.direction}", fleet.names), 0
        )
        if headroom:
            limit = np.maximum(limit, np.minimum(reach, fleet.cap))
        steps = _storage_steps if fleet.component == "StorageUnit" else _steps
        found += steps(tables, fleet, stores, limit, reach)
    return found


def curtailment(
    tables: Tables, zones: Zones, names: pd.Index, fleets: Sequence[Fleet], offers: list[Offers]
) -> Offers:
    """The output that uncertain generators were not to use, beyond what they already offer.

    Errors count from the forecast, but losing this part of it takes nothing from the schedule.
    """
    sign = tables.static("Generator", "sign", names)
    running = dispatch_range(tables, "Generator", names)[1]
    available = np.minimum(forecast_of(tables, "Generator", names), running)
    unused = sign * (available - dispatch(tables, "Generator", names))
    if fleets and fleets[0].component == "Generator":
        at = fleets[0].names.get_indexer(names)
        unused -= np.where(at >= 0, offers[0].limit[:, at], 0)
    unused, price = np.maximum(unused, 0), marginal_cost(tables, "Generator", names) / sign
    return _offers(zones.of(tables, "Generator", names), -1, unused, unused, price, price, 1, 0)


def joined(offers: Sequence[Offers], rows: int) -> Offers:
    none = np.empty((rows, 0), int)
    return Offers(
        *(np.hstack([none, *(getattr(o, f.name) for o in offers)]) for f in fields(Offers))
    )


def _offers(*columns: np.ndarray | float) -> Offers:
    return Offers(*np.broadcast_arrays(*columns))


def _reach(tables: Tables, fleet: Fleet) -> np.ndarray:
    """MW up to the limit of what is running, and at most one snapshot's ramp."""
    component, names = fleet.component, fleet.names
    rises = fleet.sign * fleet.gain > 0
    low, high = dispatch_range(tables, component, names)
    now = dispatch(tables, component, names)
    ramps = (tables.values(component, f"ramp_limit_{way}", names) for way in ("up", "down"))
    ramp = per_unit_times(np.where(rises, *ramps), running_capacity(tables, component, names))
    room = np.fmin(np.where(rises, high - now, now - low), ramp)
    return np.clip(per_unit_times(np.abs(fleet.gain), room), 0, PLENTY)


def _steps(
    tables: Tables, fleet: Fleet, stores: Stores, limit: np.ndarray, reach: np.ndarray
) -> Iterator[Offers]:
    change, store = fleet.dispatch_change, stores.position(fleet)
    price = change * marginal_cost(tables, fleet.component, fleet.names)
    rate, fuel = np.abs(fleet.far_gain * change), np.zeros_like(price)
    if (behind := store >= 0).any():
        prices = stores.supply_price if fleet.sign > 0 else stores.relief_price
        fuel = fleet.sign * rate * behind * prices[:, store]
        price = price + fleet.sign * rate * behind * stores.level_price[:, store]
    holds_back = change * dispatch(tables, fleet.component, fleet.names) < 0
    rate = np.maximum(rate, 1e-12)
    yield _offers(fleet.zone, store, limit, reach, price, price + fuel, rate, holds_back)


def _storage_steps(
    tables: Tables, fleet: Fleet, stores: Stores, limit: np.ndarray, reach: np.ndarray
) -> Iterator[Offers]:
    """A StorageUnit first stops its scheduled flow, and then reverses it."""
    into, out_of = efficiencies(tables, fleet.names)
    cost = fleet.sign * marginal_cost(tables, "StorageUnit", fleet.names)
    charging, discharging = (0 * cost, into), (cost, 1 / out_of)
    stop, reverse = (charging, discharging)[:: fleet.sign]
    flow = tables.result("StorageUnit", "p_store" if fleet.sign > 0 else "p_dispatch", fleet.names)
    flow = np.maximum(flow, 0)
    within = np.minimum(limit, flow), np.minimum(reach, flow)
    first = _offers(fleet.zone, stores.position(fleet), *within, stop[0], *stop, 1)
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

"""The reservoirs behind the providers, as a replay drains and refills them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.limits.energy import margin_to, spare_generation, spare_inflow
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.description import Converters, Reservoirs, Supply
from pypsa_chance.network.schedule.costs import marginal_cost_at
from pypsa_chance.network.schedule.dispatch import solved

PLENTY = 1e8  # MW that stand for an infinite capacity, so that sums stay exact enough
_NUDGE = 1e-6  # MW; picks the segment of a piecewise cost that a move enters
_IDLE = 1e-12  # MW; gives an idle converter a weight where none runs
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Outlets:
    """The converters between the reservoirs and the zones, which share each reservoir's failure."""

    reservoir: np.ndarray  # (outlets,): its position
    bus: np.ndarray  # (outlets,): its name
    # Both (rows, outlets): the parts of the reservoirs' `lost` and `unabsorbed`.
    lost: np.ndarray
    unabsorbed: np.ndarray


@dataclass(frozen=True)
class ReservoirStates:
    """Arrays are (rows, reservoirs) in MWh, measured from the scheduled level, unless noted."""

    labels: pd.Index  # (component of the providers, label)
    zone: np.ndarray  # (reservoirs,): where each one is shown
    usable: np.ndarray  # down to the floor
    room: np.ndarray  # up to the ceiling
    retained: np.ndarray  # the share that standing loss leaves
    supply: np.ndarray  # what can be added: inflow that was to be spilled, or spare generation
    relief: np.ndarray  # what can be left out: inflow, or generation
    kept: np.ndarray  # the excess that is stored before any is left out
    supply_price: np.ndarray  # per MWh
    relief_price: np.ndarray
    level_price: np.ndarray  # per MWh that leaves a Store
    refund: np.ndarray  # per MWh of a scheduled discharge that fails
    # Both (rows, reservoirs, zones): the MWh that a zone lacks for each one that the reservoir
    # lacks, and the MWh that are left in a zone for each one that does not fit the reservoir.
    lost: np.ndarray
    unabsorbed: np.ndarray
    outlets: Outlets

    def position(self, converters: Converters) -> np.ndarray:
        """The reservoir behind each converter, or -1."""
        keys = [(converters.component, label) for label in converters.reservoir]
        return self.labels.get_indexer(pd.Index(keys, tupleize_cols=False))


def read_reservoirs(
    arrays: NetworkArrays, zones: Zones, groups: Sequence[ProviderGroup]
) -> ReservoirStates:
    """Of groups in either direction."""
    labels: list[tuple[str, str]] = []
    parts, none = [], np.empty((arrays.rows, 0))
    outlets = [(np.empty(0, int), np.empty(0, object), none, none)]
    for kind in dict.fromkeys(group.kind for group in groups if group.reservoirs):
        own = [g.reservoirs.labels for g in groups if g.kind is kind and g.reservoirs]
        assert kind.reservoirs is not None
        reservoirs = kind.reservoirs(arrays, zones.of_bus, own[0].union(own[-1]))
        found, refund = _outlets(arrays, reservoirs)
        outlets.append((found.reservoir + len(labels), found.bus, found.lost, found.unabsorbed))
        labels += [(kind.component, label) for label in reservoirs.labels]
        by_zone = _by_zone(found, zones, len(reservoirs.labels))
        parts.append(_levels(arrays, reservoirs) | by_zone | {"refund": refund})
    columns = {}
    for key in ReservoirStates.__annotations__.keys() - {"labels", "zone", "outlets"}:
        shape = (arrays.rows, 0, len(zones)) if key in ("lost", "unabsorbed") else (arrays.rows, 0)
        columns[key] = np.concatenate([np.empty(shape), *(part[key] for part in parts)], axis=1)
    zone = columns["lost"].sum(axis=0).argmax(axis=1)
    joined = Outlets(*(np.concatenate(own, axis=-1) for own in zip(*outlets, strict=True)))
    return ReservoirStates(pd.Index(labels, tupleize_cols=False), zone, outlets=joined, **columns)


def price_of_move(
    arrays: NetworkArrays, converters: Converters, sign: int, moved: np.ndarray | float = _NUDGE
) -> np.ndarray:
    """The cost of one more MWh of a call, once `moved` MW are called. A saving is negative."""
    if not converters.has_marginal_cost:
        return np.zeros_like(converters.gain)
    component, names, change = converters.component, converters.names, converters.change(sign)
    amount = solved(arrays, component, converters.variable, names) + change * moved
    return change * marginal_cost_at(arrays, component, names, amount)


def _levels(arrays: NetworkArrays, reservoirs: Reservoirs) -> Columns:
    """The storage assets of one reservoir act as one, each counting by its size."""
    storage, count, hours = reservoirs.storage, len(reservoirs.labels), arrays.hours[:, None]
    component, names = storage.component, storage.names

    def total(values: np.ndarray) -> np.ndarray:
        return sum_by(np.clip(values, 0, PLENTY**2), storage.reservoir, count)

    size = np.minimum(arrays.capacity(component, names), PLENTY) * arrays.active(component, names)
    retained = (1 - arrays.result(component, "standing_loss", names)) ** hours
    price = np.zeros_like(size)
    if storage.has_marginal_cost:
        price = marginal_cost_at(arrays, component, names, solved(arrays, component, "p", names))
    room = total(margin_to(arrays, storage, storage.ceiling, -1))
    columns = {
        "usable": total(margin_to(arrays, storage, storage.floor, 1)),
        "room": room,
        # Inflow is free, so it is spilled only when the store is full. Fuel is saved at once.
        "kept": room if storage.spill else np.zeros_like(room),
        "retained": _mean(retained, size, storage.reservoir, count),
        "level_price": _mean(price, size, storage.reservoir, count),
    }
    for key, sign in (("supply", 1), ("relief", -1)):
        spare, price = total(spare_inflow(arrays, storage, sign)), np.zeros_like(room)
        if (supply := reservoirs.supply) is not None:
            generation, price = (found[:, :count] for found in _generation(arrays, supply, sign))
            spare += generation
        columns |= {key: spare * hours, f"{key}_price": price}
    return columns


def _generation(arrays: NetworkArrays, supply: Supply, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """At each bus of the supply, the MW that can follow a call, and their mean price."""
    spare, moved = spare_generation(arrays, supply, sign)
    mw, at, count = np.minimum(moved[0], PLENTY), supply.bus, supply.bus_count
    price = sign * price_of_move(arrays, supply.converters, sign)
    for feeders, fed in zip(supply.feeders, moved[1:], strict=True):
        fuel = _mean(price, mw, at, count)[:, feeders.source] * feeders.converters.rate
        price = np.hstack([price, fuel + sign * price_of_move(arrays, feeders.converters, sign)])
        mw, at = np.hstack([mw, np.minimum(fed, PLENTY)]), np.concatenate([at, feeders.target])
    return np.minimum(spare, PLENTY), _mean(price, mw, at, count)


def _outlets(arrays: NetworkArrays, reservoirs: Reservoirs) -> tuple[Outlets, np.ndarray]:
    """How the buses are affected when a reservoir cannot keep its schedule, and its `refund`.

    The failure is shared among the converters that were scheduled to run that way, in proportion
    to their flows. That includes those which hold no reserve. If none runs, all count alike.
    """
    count, outlets = len(reservoirs.labels), reservoirs.outlets

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts, axis=-1)

    at = reservoirs.labels.get_indexer(joined([c.reservoir for c in outlets]))
    rate = np.abs(joined([c.rate for c in outlets]))
    at_zone = np.divide(1, rate, out=np.zeros_like(rate), where=rate > 0)
    taken = -joined(
        [c.reservoir_gain * solved(arrays, c.component, c.variable, c.names) for c in outlets]
    )
    idle = _IDLE * joined([arrays.active(c.component, c.names) for c in outlets])
    columns = {}
    for key, flow in (("lost", taken), ("unabsorbed", -taken)):
        weight = np.maximum(flow, 0) + idle
        total = sum_by(weight, at, count)[:, at]
        columns[key] = at_zone * np.divide(weight, total, out=np.zeros_like(total), where=total > 0)
    saving = -joined([price_of_move(arrays, c, -1) for c in outlets]) * at_zone
    found = Outlets(at, joined([c.bus for c in outlets]), **columns)
    return found, _mean(saving, np.maximum(taken, 0), at, count)


def _by_zone(outlets: Outlets, zones: Zones, count: int) -> Columns:
    zone = zones.of_bus[outlets.bus].to_numpy()
    return {
        key: np.stack(
            [sum_by(shares * (zone == z), outlets.reservoir, count) for z in range(len(zones))], -1
        )
        for key, shares in (("lost", outlets.lost), ("unabsorbed", outlets.unabsorbed))
    }


def _mean(values: np.ndarray, weight: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    total, weighted = sum_by(weight, group, count), sum_by(values * weight, group, count)
    return np.divide(weighted, total, out=np.zeros_like(total), where=total > 0)

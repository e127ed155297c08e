"""Plants that have an outage rate and no forecast error, as blocks of sources."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.link_ends import rated_gain, zones_at_ports
from pypsa_chance.network.declare.outages import declared_unit_sizes, outage_rates, unit_capacity
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.ports import delivered_pu, port_gain
from pypsa_chance.probability.distributions.failed_units import COUNT_DIGITS, FailedUnits
from pypsa_chance.probability.distributions.sources import Block, Variable, certain

# A fleet with more units counts as this many larger ones, which is on the safe side.
_MOST_UNITS = 10_000


@dataclass(frozen=True)
class Ends:
    """Links or StorageUnits that lose power at one port, in one zone, when they fail.

    That power is what they can deliver there, or for `direction` "down" what they can take.
    """

    names: pd.Index
    zone: int
    port: str
    direction: str
    block: Block


def link_ends(
    arrays: NetworkArrays, zones: Zones, names: pd.Index, capacity: np.ndarray
) -> Iterator[Ends]:
    """The outages of Links with this `capacity`, each Link as one unit."""
    active, rate = arrays.active("Link", names), outage_rates(arrays, "Link", names)
    # A provider may be called beyond its `p_set`.
    pinned = arrays.values("Link", "p_set", names)
    pinned[:, names.isin(declared_providers(arrays, "Link"))] = np.nan
    for port, zone in zones_at_ports(arrays, zones, names).items():
        for direction, sign in (("up", 1), ("down", -1)):
            free = per_unit_times(delivered_pu(arrays, names, port, sign), capacity)
            fixed = np.maximum(sign * port_gain(arrays, names, port) * pinned, 0)
            mw = np.where(active & (zone >= 0), np.where(np.isnan(pinned), free, fixed), 0.0)
            if not np.isfinite(mw).all():
                raise ChanceError(
                    f"{arrays.locator('Link', names)(~np.isfinite(mw))} has an outage rate, but no "
                    "limit on its flow. Give it a finite p_nom."
                )
            block = Block(certain(mw), mw, -sign * active.astype(float), rate)
            # Which Links have an end must not depend on what is built.
            has_end = (zone >= 0) & delivered_pu(arrays, names, port, sign).any(axis=0)
            for z in np.unique(zone[has_end]).tolist():
                own = has_end & (zone == z)
                yield Ends(names[own], z, port, direction, block.take((slice(None), own)))


def storage_ends(
    arrays: NetworkArrays, zones: Zones, names: pd.Index, capacity: np.ndarray
) -> Iterator[Ends]:
    """The same for StorageUnits: upward they lose their turbines, and downward their pumps."""
    unit, zone = "StorageUnit", zones.of(arrays, "StorageUnit", names)
    active, rate = arrays.active(unit, names), outage_rates(arrays, unit, names)
    assert rate is not None
    if (is_unknown := active & (rate > 0) & ~np.isfinite(capacity)).any():
        raise ChanceError(
            f"{arrays.locator(unit, names)(is_unknown)} has an outage rate, but no fixed, finite "
            "`p_nom`. Fix its capacity, or state it as a Store with two Links."
        )
    gain, size = arrays.static(unit, "sign", names), np.nan_to_num(capacity, posinf=0) * active
    limits = [gain * arrays.values(unit, f"p_{end}_pu", names) for end in ("min", "max")]
    for direction, sign in (("up", 1), ("down", -1)):
        mw = np.maximum(np.maximum(*(sign * limit for limit in limits)), 0) * size
        block = Block(certain(mw), mw, -sign * active.astype(float), rate)
        has_end = (zone >= 0) & mw.any(axis=0)
        for z in np.unique(zone[has_end]).tolist():
            own = has_end & (zone == z)
            yield Ends(names[own], z, "bus", direction, block.take((slice(None), own)))


def split_into_units(
    arrays: NetworkArrays,
    zones: Zones,
    component: str,
    names: pd.Index,
    block: Block,
    capacity: np.ndarray,
) -> Iterator[tuple[pd.Index, Block]]:
    """The plants that fail whole, and then the fleets, whose units fail one by one."""
    if component == "Link":
        gain = rated_gain(arrays, zones, names)
    else:
        gain = arrays.static(component, "sign", names)
    size = unit_capacity(arrays, component, names, gain)
    is_fleet = np.isfinite(size).any(axis=0)
    if not is_fleet.all():
        yield names[~is_fleet], block.take((slice(None), ~is_fleet))
    if is_fleet.any():
        is_split = size < capacity
        count = np.divide(capacity, size, out=np.ones_like(size), where=is_split)
        count = np.minimum(count.round(COUNT_DIGITS), _MOST_UNITS)
        mw, weight = np.abs(block.reference), np.where(block.reference < 0, -1, 1) * block.weight
        fleets = Block(Variable(FailedUnits(count, block.rate), mw, mw / count), mw, weight)
        yield names[is_fleet], fleets.take((slice(None), is_fleet))


def share_per_status(
    arrays: NetworkArrays, component: str, names: pd.Index, capacity: np.ndarray
) -> np.ndarray:
    """The share of each plant that a `status` of 1 stands for: one module, or all of it."""
    module = arrays.static(component, "p_nom_mod", names)
    is_modular = (module > 0) & (module < capacity)
    return np.divide(module, capacity, out=np.ones_like(module), where=is_modular)


def refuse_uncertain_fleets(arrays: NetworkArrays, names: pd.Index, block: Block) -> None:
    """For generators with a forecast error, which would multiply the number of units that run."""
    most = arrays.capacity("Generator", names, "max") * arrays.static("Generator", "sign", names)
    has_units = (declared_unit_sizes(arrays, "Generator", names) < np.abs(most)) & (block.rate > 0)
    if has_units.any():
        raise ChanceError(
            f"Generator {listing(names[has_units.any(axis=0)])} has a forecast error and fails "
            "unit by unit, and their product is not modelled. Count the outages in its forecast "
            "error and set its `rate` to 0, or leave out `unit_size`."
        )

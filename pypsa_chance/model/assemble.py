"""Puts sized products and their providers into the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Terms
from pypsa_chance.model.coverage.quantile import cover_amount, cover_largest_unit, cover_tangents
from pypsa_chance.model.coverage.risk import limit_risk
from pypsa_chance.model.providers.calls import running_call
from pypsa_chance.model.providers.dispatchable import limit_headroom, limit_ramp
from pypsa_chance.model.providers.links import back_links
from pypsa_chance.model.providers.storage_units import limit_storage_units
from pypsa_chance.network.declare.provider_groups import Fleet
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.stamp import STAMP, checksum_weights, stamped_providers
from pypsa_chance.sizing.product import result_name
from pypsa_chance.sizing.sized_product import Demand, most_useful


def add_direction(
    builder: Builder,
    zones: Zones,
    fleets: Sequence[Fleet],
    demands: Sequence[Demand],
    elastic: bool,
) -> list[Terms]:
    """Add one direction's products, fastest first. With `elastic`, returns what they miss by.

    Reserve that arrives sooner also counts for every slower product. So each product's variable
    is a part of the next one's, and only the slowest, the whole, takes headroom and is paid for.
    """
    products = [demand.product for demand in demands]
    as_paper = products[0].convention == "paper"
    misses: list[Terms] = []
    faster: list[Terms] = []
    bounds = most_useful(demands)
    for demand, most in zip(demands, bounds, strict=True):
        product = demand.product
        result = result_name(product, products)
        reserves = [_reserve_variable(builder, fleet, result, as_paper) for fleet in fleets]
        for fleet, reserve, part in zip(fleets, reserves, faster, strict=False):
            name = f"chance-{fleet.component}-{product.key}-includes_faster"
            builder.require(name, reserve - part, ">=", {"name": fleet.names}, fleet.active)
        for fleet, reserve in zip(fleets, reserves, strict=True):
            if product.response_time and fleet.component != "StorageUnit":
                name = f"chance-{fleet.component}-{product.key}-ramp"
                limit_ramp(builder, name, fleet, reserve, product.response_time)
        misses += _add_demand(builder, zones, fleets, reserves, demand, most, elastic)
        faster = reserves
    for fleet, reserve in zip(fleets, faster, strict=True):
        _limit_fleet(
            builder,
            fleet,
            running_call(builder, fleet, reserve),
            _is_needed(builder, fleet, bounds[-1]),
            as_paper,
        )
        builder.costs.append((reserve * fleet.cost).sum(1))
    return misses


def add_stamp(builder: Builder, zones: Zones) -> None:
    """See `network.solution` for what the stamp tells."""
    axes = {"name": zones.lead_buses[:1]}
    balance = builder.variable(f"Bus-{STAMP}", axes, lower=-np.inf) - 1.0
    for component, listed in stamped_providers(builder.tables).items():
        names = pd.Index(listed, dtype=object)
        balance -= (builder.dispatch(component, names) * checksum_weights(names)).sum(1)[:, None]
    builder.require("chance-stamp", balance, "=", axes)


def _reserve_variable(builder: Builder, fleet: Fleet, result: str, as_paper: bool) -> Terms:
    upper = np.where(fleet.gain != 0, fleet.cap, 0.0)
    if as_paper and fleet.component == "Link":
        upper = np.where(fleet.gain > 0, upper, 0.0)  # no credit for stopping a charge
    axes = {"name": fleet.names}
    return builder.variable(f"{fleet.component}-{result}", axes, upper=upper, mask=fleet.active)


def _is_needed(builder: Builder, fleet: Fleet, most: np.ndarray) -> np.ndarray:
    """Where a call can be running."""
    return (most[:, fleet.zone] > 0) | (fleet.duration > builder.tables.hours[:, None]).any(axis=0)


def _limit_fleet(
    builder: Builder, fleet: Fleet, reserve: Terms, needed: np.ndarray, as_paper: bool
) -> None:
    if fleet.component == "StorageUnit":
        limit_storage_units(builder, fleet, reserve, needed, as_paper)
        return
    name = f"chance-{fleet.component}-{fleet.direction}-headroom"
    limit_headroom(builder, name, fleet.component, fleet.names, reserve, fleet.dispatch_change)
    if fleet.component == "Link":
        back_links(builder, fleet, reserve, as_paper)


def _add_demand(
    builder: Builder,
    zones: Zones,
    fleets: Sequence[Fleet],
    reserves: Sequence[Terms],
    demand: Demand,
    most: np.ndarray,
    elastic: bool,
) -> list[Terms]:
    product, axes = demand.product, {"zone": zones.names}
    # The upper bound keeps free providers from holding an arbitrary amount on top.
    covered = builder.variable(f"chance-{product.key}-held", axes, upper=most)
    balance = -covered
    for fleet, reserve in zip(fleets, reserves, strict=True):
        balance += reserve.sum_by(fleet.zone, len(zones))
    # Its dual is the price under every formulation, and this name has PyPSA write it back.
    builder.require(f"Bus-chance-reserve_{product.key}", balance, "=", {"name": zones.lead_buses})

    misses = []
    if product.shortfall_cost or elastic:
        # Shortfall stands in for a snapshot's own requirement, never for a budget's.
        upper = demand.least if product.criteria and not product.largest_unit else np.inf
        shortfall = builder.variable(f"chance-{product.key}-shortfall", axes, upper=upper)
        if product.shortfall_cost:
            builder.costs.append(shortfall.sum(1) * product.shortfall_cost)
        else:
            misses.append(shortfall * (1 / max(demand.least.max(), 1e-3)))
        covered += shortfall
    if demand.hourly is None or demand.bound.any():
        cover_amount(builder, product.key, zones, covered, demand.bound)
    if demand.tangents is not None:
        cover_tangents(builder, product.key, zones, covered, demand.tangents)
    if product.largest_unit:
        own = {f.component: (f.names, r) for f, r in zip(fleets, reserves, strict=True)}
        cover_largest_unit(builder, product.key, zones, covered, own)
    return misses + limit_risk(builder, zones, demand, covered, elastic)

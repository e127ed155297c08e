"""Puts sized products and their providers into the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.coverage.quantile import cover_amount, cover_largest_unit, cover_tangents
from pypsa_chance.model.coverage.risk import limit_risk
from pypsa_chance.model.providers.calls import running_call
from pypsa_chance.model.providers.dispatchable import limit_headroom, limit_ramp
from pypsa_chance.model.providers.links import back_links
from pypsa_chance.model.providers.storage_units import limit_storage_units
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.stamp import STAMP, checksum_weights, stamped_providers
from pypsa_chance.sizing.product import result_name
from pypsa_chance.sizing.sized_product import SizedProduct, most_useful


def add_direction(
    builder: Builder,
    zones: Zones,
    groups: Sequence[ProviderGroup],
    sized_products: Sequence[SizedProduct],
    elastic: bool,
) -> list[Expressions]:
    """Add one direction's products, fastest first. With `elastic`, returns what they miss by.

    Reserve that arrives sooner also counts for every slower product. So each product's variable
    is a part of the next one's, and only the slowest, the whole, takes headroom and is paid for.
    """
    products = [sized.product for sized in sized_products]
    as_paper = products[0].convention == "paper"
    misses: list[Expressions] = []
    faster: list[Expressions] = []
    bounds = most_useful(sized_products)
    for sized, most in zip(sized_products, bounds, strict=True):
        product = sized.product
        result = result_name(product, products)
        reserves = [_reserve_variable(builder, group, result, as_paper) for group in groups]
        for group, reserve, part in zip(groups, reserves, faster, strict=False):
            name = f"chance-{group.component}-{product.key}-includes_faster"
            builder.require(name, reserve - part, ">=", {"name": group.names}, group.active)
        for group, reserve in zip(groups, reserves, strict=True):
            if product.response_time and group.component != "StorageUnit":
                name = f"chance-{group.component}-{product.key}-ramp"
                limit_ramp(builder, name, group, reserve, product.response_time)
        misses += _add_product(builder, zones, groups, reserves, sized, most, elastic)
        faster = reserves
    for group, reserve in zip(groups, faster, strict=True):
        _limit_group(
            builder,
            group,
            running_call(builder, group, reserve),
            _is_needed(builder, group, bounds[-1]),
            as_paper,
        )
        builder.costs.append((reserve * group.cost).sum(1))
    return misses


def add_stamp(builder: Builder, zones: Zones) -> None:
    """See `network.solution` for what the stamp tells."""
    axes = {"name": zones.lead_buses[:1]}
    balance = builder.variable(f"Bus-{STAMP}", axes, lower=-np.inf) - 1.0
    for component, listed in stamped_providers(builder.arrays).items():
        names = pd.Index(listed, dtype=object)
        balance -= (builder.dispatch(component, names) * checksum_weights(names)).sum(1)[:, None]
    builder.require("chance-stamp", balance, "=", axes)


def _reserve_variable(
    builder: Builder, group: ProviderGroup, result: str, as_paper: bool
) -> Expressions:
    upper = np.where(group.gain != 0, group.cap, 0.0)
    if as_paper and group.component == "Link":
        upper = np.where(group.gain > 0, upper, 0.0)  # no credit for stopping a charge
    axes = {"name": group.names}
    return builder.variable(f"{group.component}-{result}", axes, upper=upper, mask=group.active)


def _is_needed(builder: Builder, group: ProviderGroup, most: np.ndarray) -> np.ndarray:
    """Where a call can be running."""
    return (most[:, group.zone] > 0) | (group.duration > builder.arrays.hours[:, None]).any(axis=0)


def _limit_group(
    builder: Builder, group: ProviderGroup, reserve: Expressions, needed: np.ndarray, as_paper: bool
) -> None:
    if group.component == "StorageUnit":
        limit_storage_units(builder, group, reserve, needed, as_paper)
        return
    name = f"chance-{group.component}-{group.direction}-headroom"
    limit_headroom(builder, name, group.component, group.names, reserve, group.dispatch_change)
    if group.component == "Link":
        back_links(builder, group, reserve, as_paper)


def _add_product(
    builder: Builder,
    zones: Zones,
    groups: Sequence[ProviderGroup],
    reserves: Sequence[Expressions],
    sized: SizedProduct,
    most: np.ndarray,
    elastic: bool,
) -> list[Expressions]:
    product, axes = sized.product, {"zone": zones.names}
    # The upper bound keeps free providers from holding an arbitrary amount on top.
    covered = builder.variable(f"chance-{product.key}-held", axes, upper=most)
    balance = -covered
    for group, reserve in zip(groups, reserves, strict=True):
        balance += reserve.sum_by(group.zone, len(zones))
    # Its dual is the price under every formulation, and this name has PyPSA write it back.
    builder.require(f"Bus-chance-reserve_{product.key}", balance, "=", {"name": zones.lead_buses})

    misses = []
    if product.shortfall_cost or elastic:
        # Shortfall stands in for a snapshot's own requirement, never for a budget's.
        upper = sized.least if product.criteria and not product.largest_unit else np.inf
        shortfall = builder.variable(f"chance-{product.key}-shortfall", axes, upper=upper)
        if product.shortfall_cost:
            builder.costs.append(shortfall.sum(1) * product.shortfall_cost)
        else:
            misses.append(shortfall * (1 / max(sized.least.max(), 1e-3)))
        covered += shortfall
    if sized.hourly is None or sized.bound.any():
        cover_amount(builder, product.key, zones, covered, sized.bound)
    if sized.tangents is not None:
        cover_tangents(builder, product.key, zones, covered, sized.tangents)
    if product.largest_unit:
        own = {f.component: (f.names, r) for f, r in zip(groups, reserves, strict=True)}
        cover_largest_unit(builder, product.key, zones, covered, own)
    return misses + limit_risk(builder, zones, sized, covered, elastic)

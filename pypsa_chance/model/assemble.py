"""Puts sized products and their providers into a network's model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.coverage.quantile import cover_amount, cover_largest_unit, covered_by
from pypsa_chance.model.coverage.risk import limit_risk
from pypsa_chance.model.providers.cycling import forbid_rewarded_cycling
from pypsa_chance.model.providers.groups import add_reserve_variable, limit_providers
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import reserve_column
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.kinds.registry import PROVIDERS
from pypsa_chance.network.schedule import run, stamp
from pypsa_chance.network.schedule.staleness import record_inputs
from pypsa_chance.sizing.product import Product, result_name
from pypsa_chance.sizing.sized_product import SizedProduct, most_useful
from pypsa_chance.sizing.system import ReserveSystem

_SMALLEST_SCALE = 1e-3  # MW


def assemble(system: ReserveSystem, sized: Sequence[SizedProduct], elastic: bool) -> Builder:
    """Add all variables and constraints. The builder then holds their costs and their misses."""
    builder = Builder(system.arrays)
    for direction, groups in system.providers_of([each.product for each in sized]).items():
        own = [each for each in sized if each.product.direction == direction]
        _add_direction(builder, system, groups, own, elastic)
    forbid_rewarded_cycling(builder)
    _add_stamp(builder, system.zones.lead_buses[:1])
    return builder


def record_run(system: ReserveSystem, products: Sequence[Product]) -> None:
    """Leave on the network what `report` needs to know of the solve that is about to start."""
    arrays, zones = system.arrays, system.zones
    providers = {component: list(declared_providers(arrays, component)) for component in PROVIDERS}
    record = {
        "products": {product.key: run.plain_options(product.options()) for product in products},
        "zones": zones.leads,
        "snapshots": len(arrays.snapshots),
        "providers": {component: names for component, names in providers.items() if names},
        "results": [result_name(product, products) for product in products],
        "priced": "I" not in arrays.n.model.type and not internals.is_mga(arrays.n),
    }
    run.begin_run(arrays, zones, record)
    record_inputs(arrays, zones)
    for product in products:
        resolve = partial(product.resolve, arrays=arrays, zones=zones)
        run.write_options(arrays, zones, product.key, resolve)


def _add_direction(
    builder: Builder,
    system: ReserveSystem,
    groups: Sequence[ProviderGroup],
    sized_products: Sequence[SizedProduct],
    elastic: bool,
) -> None:
    """Add one direction's products, the fastest first.

    Reserve that arrives sooner also counts for every slower product. So each product's variable
    is a part of the next one's. Only the slowest, which is the whole, takes headroom and is paid.
    """
    products = [sized.product for sized in sized_products]
    faster: list[Expressions] = []
    by_product = []
    bounds = most_useful(sized_products)
    for sized, most in zip(sized_products, bounds, strict=True):
        product, table = sized.product, result_name(sized.product, products)
        reserves = [add_reserve_variable(builder, group, table) for group in groups]
        for group, reserve, part in zip(groups, reserves, faster, strict=False):
            name = f"chance-{group.component}-{product.key}-includes_faster"
            builder.require(name, reserve - part, ">=", {"name": group.names}, group.active)
        _add_product(
            builder, system, list(zip(groups, reserves, strict=True)), sized, most, elastic
        )
        faster = reserves
        by_product.append(reserves)
    for group, *own in zip(groups, *by_product, strict=True):
        limit_providers(builder, group, list(zip(products, own, strict=True)), bounds[-1])
        builder.costs.append((own[-1] * group.cost).sum(1))


def _add_product(
    builder: Builder,
    system: ReserveSystem,
    reserves: Sequence[tuple[ProviderGroup, Expressions]],
    sized: SizedProduct,
    most: np.ndarray,
    elastic: bool,
) -> None:
    product, zones = sized.product, system.zones
    axes = {"zone": zones.names}
    # The upper bound keeps free providers from holding an arbitrary amount on top. A lower bound
    # is not needed, and where nothing is bought it would let the price rise to the unsold offer.
    held = builder.variable(f"chance-{product.key}-held", axes, lower=-np.inf, upper=most)
    balance = -held
    for group, reserve in reserves:
        balance += reserve.sum_by(group.zone, len(zones))
    # This dual is the price under every formulation. The name makes PyPSA write it back.
    name = f"Bus-chance-{reserve_column(product.key)}"
    builder.require(name, balance, "=", {"name": zones.lead_buses})

    if product.shortfall_cost or elastic:
        # Shortfall may make up for a snapshot's own requirement. It must not go beyond that, where
        # it would count as reserve that lowers the risk within a budget.
        upper = sized.least if product.criteria and not product.largest_unit else np.inf
        shortfall = builder.variable(f"chance-{product.key}-shortfall", axes, upper=upper)
        if product.shortfall_cost:
            builder.costs.append(shortfall.sum(1) * product.shortfall_cost)
        else:
            builder.misses.append(shortfall * (1 / max(sized.least.max(), _SMALLEST_SCALE)))
    covered = covered_by(builder, product.key)
    if sized.hourly is None or sized.bound.any():
        cover_amount(builder, product.key, zones, sized.bound)
    if product.largest_unit:
        cover_largest_unit(builder, product.key, system.contingencies, reserves)
    limit_risk(builder, zones, sized, covered, elastic)


def _add_stamp(builder: Builder, lead_bus: pd.Index) -> None:
    """`network.schedule.stamp` explains what the stamp tells."""
    arrays: NetworkArrays = builder.arrays
    checksum = Expressions.constant(np.ones(arrays.rows))
    for component in stamp.DISPATCHED:
        if len(names := arrays.assets(component).index):
            checksum += (builder.dispatch(component, names) * stamp.checksum_weights(names)).sum(1)
    for component, listed in stamp.extendable_assets(arrays).items():
        names = pd.Index(listed, dtype=object)
        checksum += (builder.capacity(component, names) * stamp.checksum_weights(names)).sum(1)
    axes = {"name": lead_bus}
    variable = builder.variable(stamp.STAMP_VARIABLE, axes, lower=-np.inf)
    builder.require("chance-stamp", variable - checksum[:, None], "=", axes)

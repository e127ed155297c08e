"""The reserve variables of a group of providers, and all the limits on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.providers.calls import converter_calls, running_calls
from pypsa_chance.model.providers.dispatchable import Move
from pypsa_chance.model.providers.quick_start import add_started
from pypsa_chance.model.providers.reservoirs import EnergyLimits
from pypsa_chance.network.arithmetic import max_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.sizing.product import Product


def add_reserve_variable(builder: Builder, group: ProviderGroup, table: str) -> Expressions:
    """The MW that each provider holds. PyPSA writes it back to the table of that name."""
    can_answer = max_by(group.may_move, group.provider, len(group.names))
    upper = np.where(can_answer, group.cap, 0.0)
    axes = {"name": group.names}
    return builder.variable(f"{group.component}-{table}", axes, upper=upper, mask=group.active)


def limit_providers(
    builder: Builder,
    group: ProviderGroup,
    reserves: Sequence[tuple[Product, Expressions]],
    most: np.ndarray,
) -> None:
    """Limit a direction's reserves to what can be delivered, and in time.

    The last product's reserve is the whole, and `most` bounds that in each zone.
    """
    slowest, reserve = reserves[-1]
    arrays, running = builder.arrays, running_calls(builder, group)
    call, count = converter_calls(builder, group, reserve, running), len(group.names)
    started = add_started(builder, group, slowest.response_time)
    whole = NetworkArrays(arrays.n)
    held_before = group.held(whole) if whole.rows > arrays.rows else None
    for number, converters in enumerate(group.converters):
        name = f"chance-{group.component}-{group.direction}"
        name += f"-{converters.variable}" if number else ""
        own = call[:, number * count : (number + 1) * count]
        Move(builder, name, converters, own, group.sign, started).limit(held_before)
    may_start = group.starts_within(arrays, slowest.response_time)
    for product, part in reserves:
        name = f"chance-{group.component}-{product.key}"
        in_time = group.starts_within(arrays, product.response_time)
        if (too_slow := may_start & ~in_time).any():
            running_part = call - started - part
            builder.require(f"{name}-running", running_part, ">=", {"name": group.names}, too_slow)
        if product.response_time:
            for converters in group.converters:
                move = Move(builder, name, converters, part, group.sign, started.where(in_time))
                move.limit_response(product.response_time)
    if group.reservoirs is not None:
        EnergyLimits(builder, group).add(call, running, may_be_called(arrays, group, most))


def may_be_called(arrays: NetworkArrays, group: ProviderGroup, most: np.ndarray) -> np.ndarray:
    """Where a call on each provider can be running, given the most that its zone holds."""
    outlasts_snapshot = (group.duration > arrays.hours[:, None]).any(axis=0)
    can_hold = max_by(group.cap > 0, group.device, group.device_count)[:, group.device]
    return ((most[:, group.zone] > 0) & can_hold) | outlasts_snapshot

"""The reserve variables of a group of providers, and all the limits on them."""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.providers.calls import converter_calls, running_calls
from pypsa_chance.model.providers.dispatchable import Move
from pypsa_chance.model.providers.reservoirs import EnergyLimits
from pypsa_chance.network.arrays import NetworkArrays, max_by
from pypsa_chance.network.declare.provider_groups import ProviderGroup


def add_reserve_variable(builder: Builder, group: ProviderGroup, table: str) -> Expressions:
    """The MW that each provider holds. PyPSA writes it back to the table of that name."""
    can_answer = max_by(group.may_move, group.provider, len(group.names))
    upper = np.where(can_answer, group.cap, 0.0)
    axes = {"name": group.names}
    return builder.variable(f"{group.component}-{table}", axes, upper=upper, mask=group.active)


def limit_response(
    builder: Builder, group: ProviderGroup, key: str, reserve: Expressions, minutes: float
) -> None:
    """Limit the reserve that counts for the product `key` to what can arrive in time."""
    for converters in group.converters:
        name = f"chance-{group.component}-{key}"
        Move(builder, name, converters, reserve, group.sign).limit_response(minutes)


def limit_providers(
    builder: Builder, group: ProviderGroup, reserve: Expressions, most: np.ndarray
) -> None:
    """Limit a direction's whole reserve to what can be delivered. `most` bounds each zone's."""
    arrays, running = builder.arrays, running_calls(builder, group)
    call, count = converter_calls(builder, group, reserve, running), len(group.names)
    whole = NetworkArrays(arrays.n)
    held_before = group.held(whole) if whole.rows > arrays.rows else None
    for number, converters in enumerate(group.converters):
        name = f"chance-{group.component}-{group.direction}"
        name += f"-{converters.variable}" if number else ""
        own = call[:, number * count : (number + 1) * count]
        Move(builder, name, converters, own, group.sign).limit(held_before)
    if group.reservoirs is not None:
        EnergyLimits(builder, group).add(call, running, may_be_called(arrays, group, most))


def may_be_called(arrays: NetworkArrays, group: ProviderGroup, most: np.ndarray) -> np.ndarray:
    """Where a call on each provider can be running, given the most that its zone holds."""
    outlasts_snapshot = (group.duration > arrays.hours[:, None]).any(axis=0)
    can_hold = max_by(group.cap > 0, group.device, group.device_count)[:, group.device]
    return ((most[:, group.zone] > 0) & can_hold) | outlasts_snapshot

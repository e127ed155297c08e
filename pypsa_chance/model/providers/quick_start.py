"""The part of an upward call that units answer by starting.

PyPSA's own limits leave a unit that is off no room. So they are applied to the call less this
part, which has the limits of a start instead.
"""

from __future__ import annotations

import numpy as np

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.providers.dispatchable import Move
from pypsa_chance.network import internals
from pypsa_chance.network.declare.provider_groups import ProviderGroup


def add_started(builder: Builder, group: ProviderGroup, minutes: float | None) -> Expressions:
    """The MW that each provider can bring by starting, within the slowest product's time."""
    arrays, component, names = builder.arrays, group.component, group.names
    in_time = group.starts_within(arrays, minutes)
    nothing = Expressions.constant(np.zeros(in_time.shape))
    if not in_time.any():
        return nothing
    (units,) = group.converters
    name, axes = f"chance-{component}-{group.direction}-started", {"name": names}
    move = Move(builder, name, units, nothing, group.sign)
    by_big_m = move.is_switched_by_big_m() & in_time
    if arrays.commitment_is_relaxed and by_big_m.any():
        raise ChanceError(
            f"{component} {listing(names[by_big_m.any(axis=0)])} is extendable and has a "
            "`start_time`, but under `linearized_unit_commitment` its status does not say how much "
            "of it is off. Give it a `p_nom_mod`, or fix its capacity."
        )
    started = builder.variable(name, axes, mask=in_time)
    reach = _reach(builder, group)
    # Where a big M switches a unit, its size is a variable and has a constraint of its own.
    size = np.where(by_big_m, move.widest_move(), move.unit_size())
    per_unit = np.where(in_time, size, 0) * np.where(by_big_m, np.abs(units.gain), reach)
    ready = _units_ready(builder, group)
    builder.require(f"{name}-ready", started - ready * per_unit, "<=", axes, in_time)
    capacity = builder.capacity(component, names)
    builder.require(f"{name}-capacity", started - capacity * reach, "<=", axes, by_big_m)

    is_derated = in_time & arrays.flags(component, "maintainable", names)
    is_derated &= arrays.result(component, "maintenance_pu", names) > 0
    if is_derated.any():
        widest = np.where(is_derated, move.widest_move(), 0) * np.abs(units.gain)
        in_maintenance = builder.existing(f"{component}-maintenance", names)
        excess = started + (in_maintenance - 1.0) * widest
        builder.require(f"{name}-maintenance", excess, "<=", axes, is_derated)
    return started


def _reach(builder: Builder, group: ProviderGroup) -> np.ndarray:
    """The MW that a start brings to the zone for each MW of capacity."""
    (units,) = group.converters
    limit = builder.arrays.static(group.component, "ramp_limit_start_up", group.names)
    is_forward = units.gain > 0
    least = np.where(is_forward, units.lowest_pu, -units.highest_pu)
    most = np.fmin(np.where(is_forward, units.highest_pu, -units.lowest_pu), limit)
    return np.where(least <= most, np.maximum(most, 0), 0) * np.abs(units.gain)


def _units_ready(builder: Builder, group: ProviderGroup) -> Expressions:
    """How many of each plant's units are off, and have been for their minimum down time."""
    component, names = group.component, group.names
    module = builder.arrays.static(component, "p_nom_mod", names)
    per_mw = np.divide(1, module, out=np.zeros_like(module), where=module > 0)
    count = builder.capacity(component, names) * per_mw + (per_mw == 0)
    busy = builder.existing(f"{component}-status", names)
    if (name := f"{component}-{internals.DOWN_TIME_LIMIT}") in builder.model.constraints:
        # PyPSA's constraint says that the status and all recent shut-downs sum to at most 1.
        # It knows the snapshots before the model, and `down_time_before`.
        excess, exists = builder.existing_constraint(name, names)
        busy = busy.where(~exists) + (excess + 1.0).where(exists)
        # Where a shut-down before the model leaves it nothing, no module may start.
        return (count - busy).where(~exists | (excess.const < 0))
    return count - busy

"""Power and energy limits on the reserve of StorageUnits (the paper's equation 25).

The rows are written from the level at a snapshot's end and its flows, never from the snapshot
before. So they hold however PyPSA starts, cycles or hands over the level.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.providers.calls import earlier_calls
from pypsa_chance.network.declare.provider_groups import ProviderGroup

_UNIT = "StorageUnit"


@dataclass(frozen=True)
class StorageFlows:
    output: Expressions  # net MW
    drain: Expressions  # MW that leave the store, losses included
    inflow: Expressions  # net of spill
    end: Expressions
    start: Expressions
    power: Expressions
    energy: Expressions
    charging: np.ndarray  # MW drained for each MW of output, while charging
    discharging: np.ndarray


def limit_storage_units(
    builder: Builder, group: ProviderGroup, reserve: Expressions, needed: np.ndarray, as_paper: bool
) -> None:
    """`needed` marks where the zone asks for any reserve in this direction."""
    arrays, names = builder.arrays, group.names
    schedule = _read_schedule(builder, group)
    prefix, axes = f"chance-{_UNIT}-{group.direction}", {"name": names}
    bound = arrays.values(_UNIT, "p_max_pu" if group.sign > 0 else "p_min_pu", names)
    output = builder.existing(f"{_UNIT}-p_dispatch", names) if as_paper else schedule.output
    headroom = (schedule.power * bound - output) * group.sign - reserve
    builder.require(f"{prefix}-headroom", headroom, ">=", axes, group.active)

    worst = np.maximum(schedule.discharging, schedule.charging)
    drawn = earlier_calls(arrays, group, reserve, group.duration * worst)
    floor = schedule.energy * group.min_soc_pu
    if as_paper:
        left = schedule.start - reserve * (group.duration * schedule.discharging) - drawn - floor
        builder.require(f"{prefix}-energy", left, ">=", axes, group.active)
        has_floor = group.active & (group.min_soc_pu > 0)
        builder.require(f"{prefix}-floor", schedule.end - floor, ">=", axes, has_floor)
        return

    within = np.minimum(group.duration, arrays.hours[:, None])
    drawn += reserve * ((group.duration - within) * worst)
    called = schedule.output + reserve * group.sign
    # A call shorter than the snapshot may come at its end or at its start.
    late = schedule.end + schedule.drain * within
    is_short = group.active & (within < arrays.hours[:, None])
    if group.sign < 0:
        # Inflow can be spilled during a call. The room is asked for only where reserve is, since
        # these rows also forbid burning energy in a full store, which plain PyPSA allows.
        room = schedule.energy + called * (within * schedule.charging) - drawn
        late_room = room - late + schedule.inflow * within
        builder.require(f"{prefix}-energy", late_room, ">=", axes, group.active & needed)
        builder.require(
            f"{prefix}-energy-early", room - schedule.start, ">=", axes, is_short & needed
        )
        return
    early = schedule.start + schedule.inflow * within
    # The drain is the larger of two lines in net output, so there is a row for each.
    for mode, rate in (("", schedule.discharging), ("-charging", schedule.charging)):
        used = called * (within * rate) + drawn + floor
        builder.require(f"{prefix}-energy{mode}", late - used, ">=", axes, group.active)
        builder.require(f"{prefix}-energy-early{mode}", early - used, ">=", axes, is_short)


def _read_schedule(builder: Builder, group: ProviderGroup) -> StorageFlows:
    arrays, names = builder.arrays, group.names
    out, stored, end, spill = (
        builder.existing(f"{_UNIT}-{variable}", names)
        for variable in ("p_dispatch", "p_store", "state_of_charge", "spill")
    )
    charging = arrays.values(_UNIT, "efficiency_store", names)
    discharging = 1 / np.maximum(arrays.values(_UNIT, "efficiency_dispatch", names), 1e-9)
    drain = out * discharging - stored * charging
    inflow = -spill + arrays.values(_UNIT, "inflow", names)
    power = builder.capacity(_UNIT, names)
    return StorageFlows(
        output=out - stored,
        drain=drain,
        inflow=inflow,
        end=end,
        start=end + (drain - inflow) * arrays.hours[:, None],
        power=power,
        energy=power * arrays.static(_UNIT, "max_hours", names),
        charging=charging,
        discharging=discharging,
    )

"""Limits from the energy behind the providers (the paper's equation 25).

One set of constraints serves every kind with a reservoir. They are written from the level at a
snapshot's end and from its flows, never from the snapshot before. So they hold however PyPSA
starts, cycles or hands over the level.

Downward, "energy" is the room that is left, and "drawn" is what a call leaves in the reservoir.
"""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions, side_by_side
from pypsa_chance.model.providers.calls import RunningCalls, held_before_window, sum_of_earlier
from pypsa_chance.model.providers.dispatchable import Move
from pypsa_chance.network.arithmetic import max_by, sum_by
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.kinds.description import Converters, Supply


class EnergyLimits:
    """The providers on one reservoir share its energy and its spare supply."""

    def __init__(self, builder: Builder, group: ProviderGroup) -> None:
        assert group.reservoirs is not None
        self._builder, self._group, self._reservoirs = builder, group, group.reservoirs
        self._arrays, self._storage = builder.arrays, group.reservoirs.storage
        self._count = len(group.reservoirs.labels)
        self._name = f"chance-{group.component}-{group.direction}"
        self._axes = {"name": group.reservoirs.labels}

    def add(self, call: Expressions, running: RunningCalls, is_needed: np.ndarray) -> None:
        """Limit `call`, which is by converter. `is_needed` marks where a provider may be called."""
        builder, group, hours = self._builder, self._group, self._arrays.hours[:, None]
        duration = group.longest_on_reservoir(group.duration)
        within = np.minimum(duration, hours)
        # In this snapshot a call first stops the device's scheduled flow. What is scheduled in the
        # rest of a longer call is not known here, so the device then counts as idle.
        later = self._by_reservoir(call * group.idle_rate)
        avoided = self._avoidable_losses(is_needed)
        if group.sign > 0:
            now = self._by_reservoir(call * group.rate)
        else:
            now = later + self._by_reservoir(avoided)
        spare, has_supply = self._spare_supply()
        drawn = self._net_of("drawn", now, spare, has_supply) * within
        outlasts = has_supply & (duration > within)
        drawn += self._net_of("drawn_later", later, spare, outlasts) * (duration - within)

        calls = group.longest_on_reservoir(group.calls)
        used = drawn + sum_of_earlier(builder, drawn, calls)
        used += self._drawn_before_window(calls, duration)
        used += self._losses_while_running(avoided, running)
        self._require_energy(used, within)

    def at_end(self) -> Expressions:
        """By reservoir, the MWh that are left for calls at each snapshot's end."""
        return self._usable(self._storage.bound(self._group.sign))

    def _require_energy(self, used: Expressions, within: np.ndarray) -> None:
        builder, group, hours = self._builder, self._group, self._arrays.hours[:, None]
        backed = group.reservoir >= 0
        is_active = max_by(group.active[:, backed], group.reservoir[backed], self._count)
        at_end = self.at_end()
        if group.ignores_storage_schedule:
            has_floor = self._of_storage(self._storage.floor) > 0
            builder.require(f"{self._name}-floor", at_end, ">=", self._axes, is_active & has_floor)
            left = self._usable_after(np.zeros_like(within)) - used
            builder.require(f"{self._name}-energy", left, ">=", self._axes, is_active)
            return
        builder.require(f"{self._name}-energy", at_end - used, ">=", self._axes, is_active)
        # A call that is shorter than the snapshot may come at its start, before the store fills.
        has_storage = np.isin(np.arange(self._count), self._storage.reservoir)
        if (is_short := is_active & has_storage & (within < hours)).any():
            left = self._usable_after(within) - used
            builder.require(f"{self._name}-energy-early", left, ">=", self._axes, is_short)

    def _usable(self, bound: np.ndarray) -> Expressions:
        """The MWh between the level at the snapshot's end and a bound, per unit of capacity."""
        storage = self._storage
        level = self._variable(storage.level)
        margin = level - self._builder.capacity(storage.component, storage.names) * bound
        return self._sum_of_storage(margin * self._group.sign)

    def _usable_after(self, elapsed: np.ndarray) -> Expressions:
        """The same, `elapsed` hours into the snapshot, against the bound at its start."""
        storage, sign = self._storage, self._group.sign
        outflow = Expressions.constant(-storage.inflow)
        for variable, factor in storage.outflow.items():
            outflow += self._variable(variable) * factor
        still_to_flow = self._sum_of_storage(outflow * sign) * (
            self._arrays.hours[:, None] - elapsed
        )
        return self._usable(self._group.bound_at_start(self._arrays)) + still_to_flow

    def _spare_supply(self) -> tuple[Expressions, np.ndarray]:
        """The MW by which each reservoir's supply can follow a call, and where there is any."""
        storage, supply, sign = self._storage, self._reservoirs.supply, self._group.sign
        spare = Expressions.constant(np.zeros((self._arrays.rows, self._count)))
        has_supply = np.zeros(spare.shape, bool)
        if storage.spill is not None:
            # Upward, inflow that was to be spilled can be used. Downward, the rest can be spilled.
            spilled, inflow = self._variable(storage.spill), np.maximum(storage.inflow, 0)
            spare += self._sum_of_storage(spilled if sign > 0 else -spilled + inflow)
            has_supply |= self._of_storage(inflow) > 0
        if supply is not None:
            generated, is_generated = self._spare_generation(supply)
            spare += generated[:, : self._count]
            has_supply |= is_generated[:, : self._count]
        return spare, has_supply

    def _spare_generation(self, supply: Supply) -> tuple[Expressions, np.ndarray]:
        """The same of Generators, at each bus of the supply."""
        generators, count, name = supply.converters, supply.bus_count, f"{self._name}-supply"
        is_free = supply.is_free & self._arrays.active(generators.component, generators.names)
        spare = self._moved(name, generators, is_free).sum_by(supply.bus, count)
        has_supply = max_by(is_free, supply.bus, count)
        for stage, feeders in enumerate(supply.feeders, start=1):
            links, name = feeders.converters, f"{self._name}-feeders-{stage}"
            is_free = feeders.is_free & has_supply[:, feeders.source]
            moved = self._moved(name, links, is_free)
            left = spare.take(feeders.source) * feeders.share - moved * links.rate
            self._builder.require(name, left, ">=", {"name": links.names}, is_free)
            spare += moved.sum_by(feeders.target, count)
            has_supply |= max_by(is_free, feeders.target, count)
        return spare, has_supply

    def _moved(self, name: str, converters: Converters, is_free: np.ndarray) -> Expressions:
        moved = self._builder.variable(name, {"name": converters.names}, mask=is_free)
        Move(self._builder, name, converters, moved, self._group.sign).limit()
        return moved

    def _net_of(
        self, suffix: str, drawn: Expressions, spare: Expressions, has_supply: np.ndarray
    ) -> Expressions:
        """The MW that the supply leaves to the stored energy. Unused supply does not refill it."""
        if not has_supply.any():
            return drawn
        name = f"{self._name}-{suffix}"
        net = self._builder.variable(name, self._axes, mask=has_supply)
        self._builder.require(name, net + spare - drawn, ">=", self._axes, has_supply)
        return net + drawn.where(~has_supply)

    def _avoidable_losses(self, is_needed: np.ndarray) -> Expressions:
        """By converter, the MW of scheduled losses that a downward call may avoid.

        A call that stops a discharge leaves more in the store than one that charges. How much it
        stops is the lesser of call and discharge, which no linear constraint can bound from
        above. So the whole discharge counts. That is exact for a device that is idle, charges, or
        is called beyond its discharge. It also keeps a device from making room by cycling.
        """
        group = self._group
        if group.sign > 0:
            return Expressions.constant(np.zeros(group.rate.shape))
        flows = [
            self._builder.existing(f"{c.component}-{c.variable}", c.names) * c.gain
            for c in group.converters
        ]
        return side_by_side(flows) * ((group.rate - group.idle_rate) * is_needed[:, group.provider])

    def _losses_while_running(self, avoided: Expressions, running: RunningCalls) -> Expressions:
        """The MWh of such losses in the earlier snapshots of a call that still runs."""
        group = self._group
        if group.sign > 0 or not running.lags:
            return Expressions.constant(0.0)
        device = group.device[group.provider]
        hours = running.is_running[:, device] * running.hours[:, None, :]
        earlier = avoided.take(running.earlier_row, axis=0).swap_last_axes()
        # Before the window the call is a known number, so it takes the place of the discharge.
        outside = (hours * (running.earlier_row < 0)[:, None, :]).sum(axis=2)
        inherited = outside * running.before_window[:, device] * (group.rate - group.idle_rate)
        return self._by_reservoir((earlier * hours).sum(2) + inherited)

    def _drawn_before_window(self, calls: np.ndarray, duration: np.ndarray) -> np.ndarray:
        """The MWh of earlier windows' consecutive calls, at each device's higher rate."""
        group, backed = self._group, self._group.reservoir >= 0
        held = held_before_window(self._builder, group, calls[group.reservoir])
        rate = max_by(group.rate, group.device[group.provider], group.device_count)[:, group.device]
        return sum_by((held * rate)[:, backed], group.reservoir[backed], self._count) * duration

    def _by_reservoir(self, by_converter: Expressions) -> Expressions:
        reservoir = self._group.reservoir[self._group.provider]
        backed = np.flatnonzero(reservoir >= 0)
        return by_converter.take(backed).sum_by(reservoir[backed], self._count)

    def _sum_of_storage(self, values: Expressions) -> Expressions:
        storage = self._storage
        in_service = values.where(self._arrays.active(storage.component, storage.names))
        return in_service.sum_by(storage.reservoir, self._count)

    def _of_storage(self, values: np.ndarray) -> np.ndarray:
        return sum_by(values, self._storage.reservoir, self._count)

    def _variable(self, name: str) -> Expressions:
        return self._builder.existing(f"{self._storage.component}-{name}", self._storage.names)

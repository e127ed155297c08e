"""The providers of one kind and direction, with all that model, check and replay know of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.network.arithmetic import max_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import provider_option, reserve_column
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.kinds.description import Converters, ProviderKind, Reservoirs
from pypsa_chance.network.kinds.registry import PROVIDER_KINDS
from pypsa_chance.network.kinds.start import bound_at_start

# Sums of snapshot lengths carry rounding errors, which must not add a snapshot to a call.
TIME_TOLERANCE = 1e-9  # hours


@dataclass(frozen=True, kw_only=True)
class ProviderGroup:
    """Arrays are (rows, providers) unless noted.

    Each entry of `converters` has a converter for every provider. Arrays "by converter" hold
    those entries side by side.
    """

    kind: ProviderKind
    direction: str
    names: pd.Index
    zones: Zones
    active: np.ndarray
    cost: np.ndarray  # per MW and hour
    cap: np.ndarray  # MW
    duration: np.ndarray  # hours for which a call lasts
    calls: np.ndarray  # (providers,): calls in a row that the stored energy must back
    start_time: np.ndarray  # minutes from off to full output; infinite if it holds nothing when off
    converters: tuple[Converters, ...]
    device: np.ndarray  # (providers,): a battery's two Links share a number
    reservoirs: Reservoirs | None
    # The paper limits storage as if nothing were scheduled: a call starts from the level at the
    # snapshot's start, and stopping a charge earns no credit.
    ignores_storage_schedule: bool

    @property
    def component(self) -> str:
        return self.kind.component

    @property
    def sign(self) -> int:
        return 1 if self.direction == "up" else -1

    @property
    def bus(self) -> np.ndarray:
        """(providers,): where each one meets its zone."""
        return self.converters[0].bus

    @cached_property
    def zone(self) -> np.ndarray:
        """(providers,): the position of each one's zone."""
        return self.zones.of_bus[self.bus].to_numpy()

    @property
    def gain(self) -> np.ndarray:
        """MW that reach the zone for each unit of the asset's dispatch."""
        return self.converters[0].gain

    @property
    def device_count(self) -> int:
        return int(self.device.max()) + 1

    @cached_property
    def reservoir(self) -> np.ndarray:
        """(providers,): the position of the reservoir behind each one, or -1."""
        labels = pd.Index([]) if self.reservoirs is None else self.reservoirs.labels
        return labels.get_indexer(self.converters[0].reservoir)

    @cached_property
    def provider(self) -> np.ndarray:
        """By converter: the position of its provider."""
        return np.tile(np.arange(len(self.names)), len(self.converters))

    @cached_property
    def partner(self) -> np.ndarray:
        """By converter: the other converter of its device, or itself if it has none."""
        device, own = self.device[self.provider], np.arange(len(self.provider))
        is_paired = np.bincount(device)[device] == 2
        return np.where(is_paired, np.bincount(device, own)[device].astype(int) - own, own)

    @cached_property
    def stops(self) -> np.ndarray:
        """By converter: whether it answers a call by running less, before its partner starts.

        Upward that is a device's charger, and downward its discharger.
        """
        middle = by_converter(c.gain * (c.lowest_pu + c.highest_pu) for c in self.converters)
        towards_call = self.sign * np.sign(middle).sum(axis=0)
        own = np.arange(len(self.provider))
        # Of two converters that can never run, either will do.
        is_tied = (towards_call == towards_call[self.partner]) & (own < self.partner)
        return (towards_call < towards_call[self.partner]) | is_tied

    @cached_property
    def may_move(self) -> np.ndarray:
        """By converter: whether a call may count on it."""
        gain = by_converter(converters.gain for converters in self.converters)
        no_credit_for_stopping = self.ignores_storage_schedule and self.kind.reservoirs is not None
        return gain > 0 if no_credit_for_stopping else gain != 0

    @cached_property
    def rate(self) -> np.ndarray:
        """By converter: the MWh of its reservoir that each MWh of a call takes or leaves."""
        return by_converter(converters.rate for converters in self.converters)

    @cached_property
    def idle_rate(self) -> np.ndarray:
        """By converter: the rate at which its device answers a call when it stands idle."""
        of_partner = self.rate[:, self.partner]
        if self.sign > 0:
            return np.where(self.stops, np.maximum(self.rate, of_partner), self.rate)
        # A reservoir with no pump can only ever answer by discharging less.
        can_run = by_converter(c.highest_pu != c.lowest_pu for c in self.converters)
        has_charger = self.stops & can_run[:, self.partner]
        return np.where(has_charger, np.minimum(self.rate, of_partner), self.rate)

    @cached_property
    def has_quick_starts(self) -> bool:
        return bool(np.isfinite(self.start_time).any())

    def starts_within(self, arrays: NetworkArrays, minutes: float | None) -> np.ndarray:
        """Where each one can start in this time; by default, within the snapshot."""
        hours = arrays.hours[:, None] if minutes is None else minutes / 60
        return np.isfinite(self.start_time) & (self.start_time / 60 <= hours + TIME_TOLERANCE)

    def held(self, arrays: NetworkArrays, table: str | None = None) -> np.ndarray:
        """The MW that the network's results give them: in all, or in one product's table."""
        return arrays.result(self.component, table or reserve_column(self.direction), self.names)

    def longest_on_reservoir(self, values: np.ndarray) -> np.ndarray:
        """For each reservoir, the largest value among its providers."""
        backed = self.reservoir >= 0
        return max_by(values[..., backed], self.reservoir[backed], self.reservoir.max() + 1)

    def bound_at_start(self, arrays: NetworkArrays) -> np.ndarray:
        """For the reservoirs' storage, the bound that a call meets at each row's start."""
        assert self.reservoirs is not None and self.kind.reservoirs is not None
        whole, reservoirs = NetworkArrays(arrays.n), self.reservoirs
        if whole.rows > arrays.rows:
            reservoirs = self.kind.reservoirs(whole, self.zones.of_bus, reservoirs.labels)
        storage = reservoirs.storage
        found = storage.names.get_indexer(self.reservoirs.storage.names)
        return bound_at_start(whole, storage, self.sign)[arrays.rows_in_network][:, found]


def by_converter(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Join one array for each entry of a group's `converters`."""
    return np.concatenate(list(parts), axis=-1)


def read_groups(
    arrays: NetworkArrays, zones: Zones, direction: str, ignores_storage_schedule: bool = False
) -> list[ProviderGroup]:
    """A group for each kind that has providers in this direction."""
    groups = []
    for kind in PROVIDER_KINDS.values():
        names = arrays.in_service(
            kind.component, declared_providers(arrays, kind.component, direction)
        )
        if arrays.ports(kind.component) == ["bus"]:
            # Reading the zones has already warned of one-ports that are in none.
            names = names[zones.of(arrays, kind.component, names) >= 0]
        if len(names):
            groups.append(_read(arrays, zones, kind, names, direction, ignores_storage_schedule))
    return groups


def refuse_slow_supply(arrays: NetworkArrays, group: ProviderGroup) -> None:
    """Refuse ramp-limited supply behind the providers of a product with a response time."""
    if group.reservoirs is None or group.reservoirs.supply is None:
        return
    supply = group.reservoirs.supply
    for behind in (supply.converters, *(feeders.converters for feeders in supply.feeders)):
        component, names = behind.component, behind.names
        limits = [arrays.values(component, f"ramp_limit_{way}", names) for way in ("up", "down")]
        if len(slow := names[np.isfinite(limits).any(axis=(0, 1))]):
            raise ChanceError(
                f"`response_time` does not model the ramp limit of {component} {listing(slow)}, "
                "which stands behind a providing Link. Put the ramp limit on the providing Link."
            )


def warn_of_barred(group: ProviderGroup) -> None:
    if np.any(is_barred := group.converters[0].is_barred):
        warn(
            f"{group.component} {listing(group.names[is_barred], 3)} holds no downward reserve: to "
            "take more power it needs more of a second input, which is not modelled. Declare it "
            'with `direction="up"`.'
        )


def _read(
    arrays: NetworkArrays,
    zones: Zones,
    kind: ProviderKind,
    names: pd.Index,
    direction: str,
    ignores_storage_schedule: bool,
) -> ProviderGroup:
    def option(name: str, default: float) -> np.ndarray:
        return provider_option(arrays, kind.component, names, direction, name, default)

    converters = kind.converters(arrays, zones.of_bus, names, direction)
    device = kind.devices(arrays, converters) if kind.devices else np.arange(len(names))
    labels = pd.Index(sorted(set(converters[0].reservoir) - {""}), dtype=object)
    has_reservoirs = kind.reservoirs is not None and len(labels)
    duration = option("duration", np.nan)
    duration = np.where(np.isnan(duration), arrays.hours[:, None], duration)
    active = arrays.active(kind.component, names)
    can_be_off = active & arrays.flags(kind.component, "committable", names)
    return ProviderGroup(
        kind=kind,
        direction=direction,
        names=names,
        zones=zones,
        active=active,
        cost=option("cost", 0.0),
        cap=np.where(converters[0].is_barred, 0.0, option("cap", np.inf)),
        duration=max_by(duration, device, device.max() + 1)[:, device],
        calls=option("consecutive_calls", 1).max(axis=0).astype(int),
        start_time=np.where(can_be_off, option("start_time", np.inf), np.inf),
        converters=converters,
        device=device,
        reservoirs=kind.reservoirs(arrays, zones.of_bus, labels)
        if kind.reservoirs and has_reservoirs
        else None,
        ignores_storage_schedule=ignores_storage_schedule,
    )

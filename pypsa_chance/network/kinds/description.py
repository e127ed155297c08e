"""The terms in which every kind of provider is described.

A provider answers a call by moving one or more converters. A converter is one of PyPSA's dispatch
variables: a generator's output, a Link's flow, a StorageUnit's charging or its discharging. It
brings power to the zone, and may take the energy for that from a reservoir. So a StorageUnit and
a Store with two Links have the same description: two converters on one reservoir.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays


@dataclass(frozen=True)
class Converters:
    """One dispatch variable of some assets. Arrays are (rows, assets) unless noted."""

    component: str
    variable: str  # its name in PyPSA's model, such as "p" or "p_store"
    names: pd.Index
    bus: np.ndarray  # (assets,): where it meets the zone
    gain: np.ndarray  # MW that reach that bus for each unit of the variable
    reservoir: np.ndarray  # (assets,): the label of the reservoir behind it, or ""
    reservoir_gain: np.ndarray  # MW that reach the reservoir for each unit of the variable
    # PyPSA's limits on the variable, per unit of running capacity.
    lowest_pu: np.ndarray
    highest_pu: np.ndarray
    has_marginal_cost: bool = True
    is_barred: np.ndarray | bool = False  # (assets,): may hold nothing in the direction asked for

    def change(self, sign: int) -> np.ndarray:
        """By how much the variable moves for each MW that is called up (1) or down (-1)."""
        return np.divide(sign, self.gain, out=np.zeros_like(self.gain), where=self.gain != 0)

    @property
    def rate(self) -> np.ndarray:
        """The MWh that leave the reservoir for each further MWh that reaches the zone."""
        return -self.reservoir_gain * self.change(1)


@dataclass(frozen=True)
class Storage:
    """The assets that hold the energy of some reservoirs. Arrays are (rows, assets)."""

    component: str
    names: pd.Index
    reservoir: np.ndarray  # (assets,): the position of each one's reservoir
    level: str  # PyPSA's variable for the MWh at a snapshot's end
    cyclic: str  # PyPSA's attribute that makes the level end where it began
    # The bounds on the level, in MWh for each unit of nominal capacity.
    floor: np.ndarray
    ceiling: np.ndarray
    # Net outflow in MW is the sum of these variables, each times its factor, less the inflow.
    outflow: Mapping[str, np.ndarray | float]
    inflow: np.ndarray
    spill: str | None = None  # the variable for inflow that is let go
    has_marginal_cost: bool = False  # whether that prices the energy that leaves

    def bound(self, sign: int) -> np.ndarray:
        """The bound that a call up (1) or down (-1) moves the level towards."""
        return self.floor if sign > 0 else self.ceiling


@dataclass(frozen=True)
class Feeders:
    """Links that pass supply from one bus on to the next, such as a refinery."""

    converters: Converters  # their `gain` reaches the target, and their reservoir is the source
    source: np.ndarray  # (links,): the position of a bus of the `Supply`
    target: np.ndarray
    share: np.ndarray  # (links,): each one's part of the spare supply at its source
    is_free: np.ndarray  # (rows, links): where it can follow a call


@dataclass(frozen=True)
class Supply:
    """The Generators that feed some reservoirs, such as the fuel on a gas bus.

    Its buses are the reservoirs, and then those that feeders draw on.
    """

    converters: Converters  # their `gain` is what reaches their bus
    bus: np.ndarray  # (generators,): the position of each one's bus
    is_free: np.ndarray  # (rows, generators): false where a `p_set` fixes the output
    bus_count: int
    feeders: tuple[Feeders, ...]  # stage by stage, from the Generators to the reservoirs


@dataclass(frozen=True)
class Reservoirs:
    """What stands behind some converters: stored energy, and supply that can follow a call."""

    labels: pd.Index
    storage: Storage
    supply: Supply | None
    # All converters between these reservoirs and the zones, also those that hold no reserve.
    outlets: tuple[Converters, ...]


@dataclass(frozen=True)
class ProviderKind:
    """How the assets of one PyPSA component hold reserve."""

    component: str
    options: tuple[str, ...]  # those of `set_providers` that apply, besides `cost` and `cap`
    # Given each bus's zone (-1 for none), the providers and the direction, this returns their
    # converters. Each entry has one converter for every provider. It refuses what is not modelled.
    converters: Callable[[NetworkArrays, pd.Series, pd.Index, str], tuple[Converters, ...]]
    # Given each bus's zone and some labels, this returns those reservoirs.
    reservoirs: Callable[[NetworkArrays, pd.Series, pd.Index], Reservoirs] | None = None
    # Given the converters, this numbers the providers so that the parts of one device share a
    # number. A device is a charger and a discharger that never run at once.
    devices: Callable[[NetworkArrays, tuple[Converters, ...]], np.ndarray] | None = None


def refuse_scaled_storage(arrays: NetworkArrays, component: str, names: pd.Index) -> None:
    scaled = names[(arrays.static(component, "sign", names) != 1).any(axis=0)]
    if len(scaled):
        raise ChanceError(
            f"{component} {listing(scaled)} has a `sign` other than 1, and reserve from such "
            "storage is not modelled. State it in MW and MWh."
        )

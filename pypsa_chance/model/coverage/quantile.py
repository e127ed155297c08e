"""Constraints that put a lower bound on a zone's reserve directly, with no binaries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.declare.contingencies import Contingencies
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.tangents import Tangent


def covered_by(builder: Builder, key: str) -> Expressions:
    """The MW that count towards a product in each zone: those held, and any shortfall paid for."""
    return builder.added[f"chance-{key}-held"] + builder.added.get(f"chance-{key}-shortfall", 0.0)


def cover_amount(builder: Builder, key: str, zones: Zones, mw: np.ndarray) -> None:
    """The chance constraint as a quantile, and the floor."""
    excess = covered_by(builder, key) - slack_where_zero(mw)
    builder.require(f"chance-{key}-requirement", excess, ">=", {"zone": zones.names})


def slack_where_zero(mw: np.ndarray) -> np.ndarray:
    """Move a bound of 0 MW out of the way. If it were binding, its dual would distort the price."""
    return np.where(mw > 0, mw, -1.0)


def cover_tangent(builder: Builder, name: str, key: str, zones: Zones, tangent: Tangent) -> None:
    capacity = builder.plant_capacity(tangent.plants).take(tangent.plant)
    needed = (capacity * tangent.slope).sum_by(tangent.zone, len(zones)) + tangent.intercept
    builder.require(name, covered_by(builder, key) - needed, ">=", {"zone": zones.names})


def cover_largest_unit(
    builder: Builder,
    key: str,
    contingencies: Sequence[Contingencies],
    reserves: Sequence[tuple[ProviderGroup, Expressions]],
) -> None:
    """Whichever unit trips, the others' reserve replaces its output."""
    for number, units in enumerate(contingencies):
        lost = builder.dispatch(units.component, units.names) * (units.gain * ~units.is_piecewise)
        lost += builder.existing(f"{units.component}-{units.flow}_piecewise", units.names)
        for group, reserve in reserves:
            if group.component == units.component:
                lost += reserve.take(group.names.get_indexer(units.names))
        is_switched = units.is_switched & (not builder.arrays.commitment_is_relaxed)
        status = builder.existing(f"{units.component}-status", units.names)
        is_on = status.where(is_switched) + ~is_switched
        lost = lost.where(np.isnan(units.one_unit)) + is_on * np.nan_to_num(units.one_unit)
        builder.require(
            f"chance-{key}-largest_unit-{units.component}-{number}",
            covered_by(builder, key).take(units.zone) - lost,
            ">=",
            {"name": units.names},
            builder.arrays.active(units.component, units.names),
        )

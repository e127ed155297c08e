"""Rows that put a lower bound on a zone's reserve directly, with no binaries."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.network.declare.provider_groups import read_contingencies
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.tangents import Tangents


def cover_amount(
    builder: Builder, key: str, zones: Zones, covered: Expressions, mw: np.ndarray
) -> None:
    """The one-row form of the chance constraint, and the floor."""
    builder.require(f"chance-{key}-requirement", covered - mw, ">=", {"zone": zones.names})


def cover_tangents(
    builder: Builder, key: str, zones: Zones, covered: Expressions, tangents: Tangents
) -> None:
    capacity = builder.capacity("Generator", tangents.generators)[:, :, None]
    needed = (capacity * tangents.slope).sum_by(tangents.zone, len(zones)) + tangents.intercept
    axes = {"zone": zones.names, "tangent": range(needed.shape[2])}
    builder.require(f"chance-{key}-expansion", covered[:, :, None] - needed, ">=", axes)


def cover_largest_unit(
    builder: Builder,
    key: str,
    zones: Zones,
    covered: Expressions,
    reserves: Mapping[str, tuple[pd.Index, Expressions]],
) -> None:
    """Whichever unit trips, the others' reserve replaces its output."""
    for number, units in enumerate(read_contingencies(builder.arrays, zones)):
        lost = builder.dispatch(units.component, units.names) * units.gain
        if units.component in reserves:
            names, reserve = reserves[units.component]
            lost += reserve.take(names.get_indexer(units.names))
        is_modular = ~np.isnan(units.module)
        lost = lost.where(~is_modular) + np.nan_to_num(units.module)
        builder.require(
            f"chance-{key}-largest_unit-{units.component}-{number}",
            covered.take(units.zone) - lost,
            ">=",
            {"name": units.names},
            builder.arrays.active(units.component, units.names),
        )

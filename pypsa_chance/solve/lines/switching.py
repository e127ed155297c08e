"""Lets a bottleneck give way when a unit is switched off, whose outage it was sized for."""

from __future__ import annotations

import numpy as np

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.coverage.commitment import plant_variable
from pypsa_chance.network.schedule.commitment import CommittablePlants
from pypsa_chance.sizing.sources.grid_errors import GridErrors


def relief_when_off(
    builder: Builder,
    plants: CommittablePlants,
    errors: GridErrors,
    rows: np.ndarray,
    prices: np.ndarray,
    most_relief: np.ndarray,
) -> Expressions:
    """The MW by which each bottleneck needs less, at most, for the plants that do not run.

    `most_relief` is (bottlenecks, plants). None gives more than its capacity at its bus's price.
    """
    blocks = errors.weighted(rows, prices).blocks
    priced = np.hstack([np.abs(block.weight * block.reference) for block in blocks])
    loss = np.zeros(most_relief.shape)
    for component, _ in plants:
        columns = np.flatnonzero(errors.assets["component"] == component)
        at = plants.positions(component, errors.assets["name"].iloc[columns])
        np.maximum.at(loss.T, at[at >= 0], priced.T[columns[at >= 0]])
    is_off = -plant_variable(builder, plants, "status").take(rows, axis=0) + 1.0
    return (is_off * np.minimum(loss, most_relief)).sum(1).packed()

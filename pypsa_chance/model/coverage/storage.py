"""Constraints that let reserve last while calls drain the storage.

Each is a tangent to the firm MW that one row lacks, as a function of the reserve and of the stored
energy in that row and in the rows before it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions, side_by_side
from pypsa_chance.model.providers.reservoirs import EnergyLimits
from pypsa_chance.network.columns import reserve_column, unlasting_column
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.system import ReserveSystem

BENDS = ["firm", "held", "one store"]
# The slopes of the straight pieces that stand for a parabola.
_PIECES = np.array([-1, -0.25, 0.25, 1])


class LastingReserve:
    """What one product's tangents are written in. Expressions are (rows, zones) unless noted.

    Attributes
    ----------
    missing
        The MW that are paid for as shortfall. A hard requirement has such a variable too, so that
        one which is out of reach shows what it lacks.
    bend
        As (rows, zones, `BENDS`), the MW by which the true need curves away from a tangent once
        the firm reserve, the whole reserve or that of one store has moved from where it touches.
    """

    def __init__(self, builder: Builder, system: ReserveSystem, product: Product) -> None:
        self._builder, self._key, self.name = builder, product.key, f"chance-{product.key}-lasting"
        axes = {"zone": system.zones.names}
        groups = system.providers(product.direction, product.rules)
        # The name makes PyPSA write it back.
        self._missing_name = f"Bus-{unlasting_column(product.key)}"
        self.missing = builder.variable(self._missing_name, {"name": system.zones.lead_buses})
        if (shortfall := builder.added.get(f"chance-{product.key}-shortfall")) is not None:
            builder.require(f"{self.name}-missing", shortfall - self.missing, "=", axes)
        self.bend = builder.variable(f"{self.name}-bend", axes | {"of": BENDS})
        table = reserve_column(product.direction)
        self._reserve = side_by_side(
            [builder.existing(f"{group.component}-{table}", group.names) for group in groups]
        )
        energies, labels = [], []
        for group in groups:
            if group.reservoirs is not None:
                energies.append(EnergyLimits(builder, group).at_end())
                labels += [(group.component, label) for label in group.reservoirs.labels]
        self._energy = side_by_side(energies)
        self._reservoirs = pd.Index(labels, tupleize_cols=False)
        self._sums: dict[bytes, Expressions] = {}

    def room(self, zone: int, grid: int | None) -> Expressions:
        """A zone's reserve, or the fields of a grid's room side by side."""
        if grid is None:
            return self._builder.added[f"chance-{self._key}-held"][:, zone, None]
        return self._builder.grid_rooms[self._key][grid]

    def energy(self, reservoirs: pd.Index) -> Expressions:
        """The MWh that calls can take from these reservoirs, or downward leave in them."""
        return self._energy.take(self._reservoirs.get_indexer(reservoirs))

    def reserve_by_class(self, classes: np.ndarray) -> Expressions:
        """The MW that each class of providers holds. A provider of class -1 is left out."""
        inside = np.flatnonzero(classes >= 0)
        return self._reserve.take(inside).sum_by(classes[inside], classes.max() + 1)

    def as_variables(self, classes: np.ndarray) -> Expressions:
        """The same, with one variable for each sum, which keeps the tangents short."""
        total = self.reserve_by_class(classes)
        if total.labels.shape[-1] == 1:
            return total
        if (key := classes.tobytes()) not in self._sums:
            name, axes = f"{self.name}-sum-{len(self._sums) + 1}", {"class": range(total.shape[1])}
            self._sums[key] = self._builder.variable(name, axes, lower=-np.inf)
            self._builder.require(name, total - self._sums[key], "=", axes)
        return self._sums[key]

    def centre_bend(self, moved: Expressions, which: np.ndarray, length: np.ndarray) -> None:
        """Let `bend` be about moved² / (2 length), and rise by at most 1 for each MW moved.

        `moved` and `length` are (rows, moves), and `which` gives each move's zone and kind.
        """
        name = f"{self.name}-bend"
        pieces = moved[:, :, None] * _PIECES - length[..., None] * _PIECES**2 / 2
        axes = {"move": range(len(which)), "piece": range(len(_PIECES))}
        self._builder.remove(name)
        self._builder.require(name, self.bend[:, *which.T, None] - pieces, ">=", axes)

    def forbid_missing(self) -> None:
        self._builder.model.variables[self._missing_name].update(upper=0.0)

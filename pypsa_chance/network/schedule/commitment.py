"""Which of the plants that can fail are committable, and how many of their units a schedule runs.

Such counts are in the unit of PyPSA's `status`: a whole plant, or one of its modules. They have the
shape (rows, plants), and an infinite count stands for all of a plant.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import provider_option, reserve_column
from pypsa_chance.network.declare.outages import failing, outage_rates
from pypsa_chance.network.declare.uncertainty import FAILING

# Solvers leave this much of a status that is off, and this many MW of a reserve that is not held.
_STATUS_TOLERANCE, _RESERVE_TOLERANCE = 2e-5, 1e-6


class CommittablePlants:
    """The Generators and then the Links that are committable and have an outage rate."""

    def __init__(self, arrays: NetworkArrays) -> None:
        self._arrays, self._names = arrays, {}
        for component in FAILING:
            names = failing(arrays, component)
            names = arrays.in_service(
                component, names[arrays.flags(component, "committable", names)]
            )
            rates = outage_rates(arrays, component, names)
            self._names[component] = names if rates is None else names[rates.any(axis=0)]

    def __len__(self) -> int:
        return sum(map(len, self._names.values()))

    def __iter__(self) -> Iterator[tuple[str, pd.Index]]:
        return iter(self._names.items())

    def positions(self, component: str, names: pd.Index) -> np.ndarray:
        """Each asset's position among these plants, or -1."""
        if component not in self._names:
            return np.full(len(names), -1)
        first = sum(len(self._names[other]) for other in FAILING[: FAILING.index(component)])
        found = self._names[component].get_indexer(names)
        return np.where(found >= 0, first + found, -1)

    def is_modular(self) -> np.ndarray:
        return np.hstack([self._arrays.static(c, "p_nom_mod", names) > 0 for c, names in self])

    def may_start(self) -> np.ndarray:
        """Where a plant can hold reserve while it is off."""
        arrays = self._arrays
        minutes = [provider_option(arrays, c, own, "up", "start_time", np.inf) for c, own in self]
        return np.isfinite(np.hstack(minutes))

    def statuses(self) -> np.ndarray:
        """The solved statuses. A fraction of a relaxed one is a whole unit."""
        return np.maximum(np.ceil(self._result("status") - _STATUS_TOLERANCE), 0)

    def running(self) -> np.ndarray:
        """The units that the solved schedule counts on.

        A plant that holds reserve with a start time counts with all its units, since the results do
        not say which of them would start.
        """
        stands_by = self.may_start() & (self._result(reserve_column("up")) > _RESERVE_TOLERANCE)
        return np.where(stands_by, np.inf, self.statuses())

    def _result(self, table: str) -> np.ndarray:
        return np.hstack([self._arrays.result(c, table, names) for c, names in self])

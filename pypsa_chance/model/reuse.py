"""Solving a built model again for another requirement, in a solver that keeps its state."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pypsa
from linopy import solvers

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.sizing.sized_product import SizedProduct, most_useful


def persistent_options(n: Any, options: dict[str, Any]) -> dict[str, Any] | None:
    """The solver's own among the options of `n.optimize`; None if it cannot be kept alive."""
    name = options["solver_name"]
    if name not in linopy.available_solvers:
        return None
    of_pypsa = set(inspect.signature(n.optimize).parameters) - {"log_to_console"}
    found = dict(options.get("solver_options", pypsa.options.params.optimize.solver_options))
    found |= {key: value for key, value in options.items() if key not in of_pypsa}
    for of_problem_file in ("io_api", "progress"):
        found.pop(of_problem_file, None)
    # Files and remote solves are linopy's work, and HiGHS counts its time over all its runs.
    unusable = {*inspect.signature(linopy.Model.solve).parameters, "time_limit"}
    is_frozen = options.get("model_kwargs", {}).get("freeze_constraints")
    updates = getattr(solvers, solvers.SolverName(name).name).supports_persistent_update
    return found if updates and not is_frozen and unusable.isdisjoint(found) else None


class ReusedModel:
    """The network's present model, which holds `sized_products` in the one-row form."""

    def __init__(
        self,
        arrays: NetworkArrays,
        zones: Zones,
        sized_products: Sequence[SizedProduct],
        solver_name: str,
        solver_options: dict[str, Any],
    ) -> None:
        self._builder, self._axes = Builder(arrays), {"zone": zones.names}
        self._rows = self._optional_rows(sized_products)
        self._solver = solvers.Solver.from_name(
            solver_name, options=dict(solver_options), track_updates=True
        )
        self._solver.io_api = "direct"

    def fits(self, sized_products: Sequence[SizedProduct]) -> bool:
        """Whether a model built for these demands would have the same rows."""
        return np.array_equal(self._rows, self._optional_rows(sized_products))

    def solve(self, sized_products: Sequence[SizedProduct]) -> str:
        """Returns the termination condition. A solution is left in the model."""
        builder, model = self._builder, self._builder.model
        for sized, most in zip(sized_products, most_useful(sized_products), strict=True):
            prefix = f"chance-{sized.product.key}"
            model.variables[f"{prefix}-held"].update(upper=builder.labelled(most, self._axes))
            required = builder.labelled(sized.bound, self._axes)
            model.constraints[f"{prefix}-requirement"].update(rhs=required)
        self._solver.solve(model, assign=True)
        return str(model.termination_condition)

    def _optional_rows(self, sized_products: Sequence[SizedProduct]) -> np.ndarray:
        """A StorageUnit keeps room for downward reserve only where its zone needs any."""
        if declared_providers(self._builder.arrays, "StorageUnit", "down").empty:
            return np.empty(0)
        return np.any([d.most > 0 for d in sized_products if d.product.direction == "down"], axis=0)

"""The options that a user passes on to `n.optimize`."""

from __future__ import annotations

import inspect
import os
from typing import Any

from pypsa_chance.errors import ChanceError, suggestion
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.sizing.product import Product

# These are parameters of `n.optimize` that it hands to linopy. One more is deprecated, and hidden.
_FOR_LINOPY = ("solver_name", "log_to_console")
_DEPRECATED = ("meshed_threshold",)
_LOG_FILE = {"highs": "log_file", "gurobi": "LogFile"}


def with_defaults(n: Network, options: dict[str, Any]) -> dict[str, Any]:
    """The checked options with PyPSA's defaults, stated so that it does not warn or log."""
    import linopy
    import pypsa

    if misplaced := [key for key in options if key in Product(0.5).options()]:
        raise ChanceError(f"`{misplaced[0]}` is an option of ChanceReserves. Pass it there.")
    configured = pypsa.options.params.optimize
    defaults = {
        "solver_name": configured.solver_name,
        "solver_options": dict(configured.solver_options),
        "progress": False,
    }
    if configured.include_objective_constant is None:
        defaults["include_objective_constant"] = True
    found = defaults | {key: value for key, value in options.items() if value is not None}
    solver = found["solver_name"]
    if solver != "highs" and solver not in linopy.available_solvers:
        hint = suggestion(solver, linopy.available_solvers)
        raise ChanceError(f"The solver {solver!r} is not installed. {hint}")
    if solver == "highs" and "log_to_console" not in found["solver_options"]:
        found.setdefault("log_to_console", bool(configured.log_to_console))
    if "snapshots" in found:
        found["snapshots"] = NetworkArrays(n, found["snapshots"]).snapshots
    return found


def solver_arguments(n: Network, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments that `n.optimize(**options)` passes to linopy's `solve`."""
    of_pypsa = {*inspect.signature(n.optimize).parameters, *_DEPRECATED} - {*_FOR_LINOPY}
    found = options["solver_options"] | {k: v for k, v in options.items() if k not in of_pypsa}
    # PyPSA-Eur always passes these two. As linopy's own options, they would rule out a kept solver.
    if not found.get("keep_files"):
        found.pop("keep_files", None)
    if "log_fn" in found and found["solver_name"] in _LOG_FILE:
        found[_LOG_FILE[found["solver_name"]]] = os.fspath(found.pop("log_fn"))
    return found


def build_model(n: Network, options: dict[str, Any]) -> None:
    """Build the model as `n.optimize(**options)` would, up to its `extra_functionality`."""
    import pypsa

    parameters = inspect.signature(n.optimize.create_model).parameters
    arguments = {k: v for k, v in options.items() if k in parameters or k in _DEPRECATED}
    arguments |= options.get("model_kwargs", pypsa.options.params.optimize.model_kwargs)
    n.consistency_check(strict=list(internals.STRICT_CHECKS))
    try:
        n.optimize.create_model(consistency_check=False, **arguments)
    except ValueError as error:
        if internals.NO_COSTS not in str(error):
            raise

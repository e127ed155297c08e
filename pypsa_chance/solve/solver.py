"""One call of PyPSA's solver that either truly solves or raises, and the prices of a MILP."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pypsa_chance.errors import ChanceError, spelt, suggestion, warn
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.schedule.stamp import failed, read_run
from pypsa_chance.sizing.product import Product

Hook = Callable[[Network, Any], None]

_INFEASIBLE = ("infeasible", "infeasible_or_unbounded")
_STOPPED_EARLY = ("time_limit", "iteration_limit", "terminated_by_limit", "suboptimal")
# Options of `n.optimize` that shape the model. The rest go to the solver.
_MODEL_OPTIONS = (
    "snapshots",
    "multi_investment_periods",
    "transmission_losses",
    "linearized_unit_commitment",
    "model_kwargs",
    "extra_functionality",
    "compute_infeasibilities",
    "include_objective_constant",
    "committable_big_m",
    "meshed_threshold",
    "meshed_thresholds",
    "piecewise_options",
    "cycle_basis_method",
)


class NoSolution(ChanceError):
    """The solver gave up, without proving the model infeasible."""


def with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """PyPSA's own defaults, stated so that it does not warn, with no log and no bars."""
    import linopy
    import pypsa

    if misplaced := [key for key in options if key in Product(0.5).options()]:
        raise ChanceError(f"`{misplaced[0]}` is an option of ChanceReserves. Pass it there.")
    configured = pypsa.options.params.optimize
    defaults = {"solver_name": configured.solver_name, "progress": False}
    if configured.include_objective_constant is None:
        defaults["include_objective_constant"] = True
    given = {key: value for key, value in options.items() if value is not None}
    solver = (defaults | given)["solver_name"]
    if solver != "highs" and solver not in linopy.available_solvers:
        hint = suggestion(solver, linopy.available_solvers)
        raise ChanceError(f"The solver {solver!r} is not installed. {hint}")
    if solver == "highs" and "log_to_console" not in given.get("solver_options", {}):
        defaults["log_to_console"] = bool(configured.log_to_console)
    return defaults | given


def solve(n: Network, hook: Hook, options: dict[str, Any], finish: Hook | None = None) -> bool:
    """Solve with the hook, then the user's own `extra_functionality`, then `finish`.

    Returns False if the model is infeasible, and raises on any other failure.
    """

    def extra_functionality(n: Network, snapshots: Any) -> None:
        for step in (hook, options.get("extra_functionality"), finish):
            if step is not None:
                step(n, snapshots)
        if options["solver_name"] == "highs" and n.model.type == "MIQP":
            raise ChanceError(
                "The model has quadratic costs and integer variables, and HiGHS cannot solve both "
                f"at once. Use {spelt('solver_name', 'scip')} or 'gurobi', or use linear costs."
            )

    status, condition = n.optimize(**(options | {"extra_functionality": extra_functionality}))
    if condition in _INFEASIBLE:
        return False
    arrays = NetworkArrays(n, options.get("snapshots"))
    has_values = status == "ok" and math.isfinite(n.objective) and not failed(arrays).any()
    if has_values and condition in _STOPPED_EARLY and "I" in n.model.type:
        read_run(arrays)["stopped"] = condition
        warn(f"The solver stopped early ({condition}). A cheaper schedule may exist.")
    elif not has_values or condition != "optimal":
        advice = {
            "time_limit": "It reached its time limit before it had one; allow it more time.",
            "unbounded": "The cost is unbounded; look for a negative cost with no limit.",
        }.get(condition, f"Pass {spelt('log_to_console', True)} to see its log.")
        raise NoSolution(f"The solver gave no solution ({status}, {condition}). {advice}")
    return True


def price_by_fixing_integers(n: Network, options: dict[str, Any]) -> None:
    """Solve the LP that is left when every integer keeps its value, for its duals."""
    model = n.model
    integers = [model.variables[name] for name in [*model.binaries, *model.integers]]
    for variable in integers:
        variable.fix(variable.solution.fillna(0).round())
        variable.relax()
    remaining = {key: value for key, value in options.items() if key not in _MODEL_OPTIONS}
    solver_options = remaining.pop("solver_options", None) or {}
    all_duals = remaining.pop("assign_all_duals", False)
    # A MILP that used up its time must not leave the LP without any.
    remaining = {k: v for k, v in (solver_options | remaining).items() if k != "time_limit"}
    priced = "I" not in model.type and model.solve(**remaining) == ("ok", "optimal")
    if priced:
        n.optimize.assign_solution()
        n.optimize.assign_duals(all_duals)
        n.optimize.post_processing()
        run = read_run(NetworkArrays(n))
        run["priced"] = "kept_unpriced" not in run
    else:
        warn("With its integers fixed the model did not solve as an LP, so there are no prices.")
    for variable in integers:
        variable.unrelax()
        variable.unfix()

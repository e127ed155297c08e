"""Solves a network's model, once or again after a change. It either truly solves or raises."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pypsa_chance.assessment.notes import stopped_note
from pypsa_chance.errors import ChanceError, spelt, warn
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.schedule.run import failed, read_run
from pypsa_chance.solve.kept_solver import KeptSolver
from pypsa_chance.solve.options import solver_arguments

NO_PRICES = "With its integers fixed the model did not solve as an LP, so there are no prices."
_INFEASIBLE = ("infeasible", "infeasible_or_unbounded")
# How far a solution that is not known to be optimal may miss a constraint, as a share of its terms.
_FEASIBILITY_TOLERANCE = 1e-5


class NoSolution(ChanceError):
    """The solver gave up, without proving the model infeasible."""


class Solver:
    """`options` are those of `n.optimize`, completed by `with_defaults`."""

    def __init__(self, arrays: NetworkArrays, options: dict[str, Any]) -> None:
        self._arrays, self._n, self.options = arrays, arrays.n, options
        self._kept = KeptSolver.if_possible(self._n, options)
        self._is_finished = True
        self._held: list[Any] = []
        self.is_priced = False  # whether the last solve was of a MILP with its integers held

    @property
    def can_keep_state(self) -> bool:
        return self._kept is not None

    def build_and_solve(
        self,
        add_reserves: Callable[[], None],
        last_step: Callable[[], None] | None = None,
        *,
        will_repeat: bool = False,
    ) -> bool:
        """Build PyPSA's model, add the reserves and then the user's own constraints, and solve.

        `last_step` runs just before the solve. Returns False if the model is infeasible.
        """

        def extra_functionality(n: Network, snapshots: Any) -> None:
            add_reserves()
            if (own := self.options.get("extra_functionality")) is not None:
                own(n, snapshots)
            if last_step is not None:
                last_step()
            self._refuse_unsolvable()
            self._drop_small_coefficients()

        self._is_finished = True  # PyPSA's own solve writes everything back
        self._held, self.is_priced = [], False
        options = self.options | {"extra_functionality": extra_functionality}
        if will_repeat and self._kept is not None:
            options = self._kept.first_options | options
        try:
            outcome = self._n.optimize(**options)
        except ValueError as error:
            if internals.NO_COSTS not in str(error):
                raise
            return self._solve_without_native_costs(extra_functionality)
        if will_repeat and self._kept is not None:
            self._kept.start_from(self._n.model)
        return self._accept(*outcome)

    def solve_again(self) -> bool:
        """Solve the model after a change. Returns False if it has become infeasible.

        Only the solution goes to the network's tables. Call `finish` after the last solve.
        """
        model, self.is_priced = self._n.model, False
        self._drop_small_coefficients()
        if self._kept is not None:
            status, condition = self._kept.solve(model)
        else:
            status, condition = model.solve(**solver_arguments(self._n, self.options))
        if status == "ok":
            internals.assign_solution(self._n)
        self._is_finished = False
        return self._accept(status, condition)

    def take_changed_solution(self) -> None:
        """Write a solution that has been changed in the model itself to the network's tables."""
        internals.assign_solution(self._n)
        self._is_finished = False

    def finish(self) -> None:
        """Write the duals, and what PyPSA derives from a solution, unless that has been done."""
        if not self._is_finished:
            self._n.optimize.assign_duals(self.options.get("assign_all_duals", False))
            self._n.optimize.post_processing()
        self._is_finished = True
        if self.release_integers():
            run = read_run(self._arrays)
            run["priced"], self.is_priced = "kept_unpriced" not in run, True

    def hold_integers(self) -> None:
        """Keep every integer at its present value, which leaves an LP."""
        model = self._n.model
        for name in [*model.binaries, *model.integers]:
            variable = model.variables[name]
            variable.fix(variable.solution.fillna(0).round())
            variable.relax()
            self._held.append(variable)

    def release_integers(self) -> bool:
        """Undo `hold_integers`. Returns whether any were held."""
        held, self._held = self._held, []
        for variable in held:
            variable.unrelax()
            variable.unfix()
        return bool(held)

    def price_by_fixing_integers(self) -> bool:
        """Solve the LP that is left when every integer keeps its value, for its duals."""
        model = self._n.model
        self.hold_integers()
        arguments = solver_arguments(self._n, self.options)
        # A MILP that has used up its time must not leave the LP without any.
        arguments.pop("time_limit", None)
        is_priced = "I" not in model.type and model.solve(**arguments) == ("ok", "optimal")
        if is_priced:
            internals.assign_solution(self._n)
            self._is_finished = False
            self.finish()
        else:
            warn(NO_PRICES)
        self.release_integers()
        return is_priced

    def _solve_without_native_costs(self, hook: Callable[[Network, Any], None]) -> bool:
        """PyPSA stops short of the hook if nothing has a cost. The reserves may still have one."""
        if self._n.has_risk_preference:
            raise ChanceError(
                "The network has a risk preference but no costs of its own, and PyPSA cannot build "
                "that model. Give an asset a cost, or remove the preference."
            )
        hook(self._n, self._n.model.parameters["snapshots"].to_index())
        if is_feasible := self.solve_again():
            self.finish()
        return is_feasible

    def _refuse_unsolvable(self) -> None:
        if self.options["solver_name"] == "highs" and self._n.model.type == "MIQP":
            raise ChanceError(
                "The model has quadratic costs and integer variables, and HiGHS cannot solve both "
                f"at once. Use {spelt('solver_name', 'scip')} or 'gurobi', or use linear costs."
            )

    def _drop_small_coefficients(self) -> None:
        """Apply HiGHS's option `small_matrix_value`, which PyPSA-Eur sets, in its place.

        HiGHS drops such coefficients from a file. Where linopy passes it the model directly, the
        option comes too late, and HiGHS then refuses to solve.
        """
        from linopy import Constraint

        smallest = float(solver_arguments(self._n, self.options).get("small_matrix_value", 0))
        if not smallest:
            return
        for _, block in self._n.model.constraints.items():
            if isinstance(block, Constraint):  # A frozen block cannot be changed.
                size = np.abs(block.coeffs.to_numpy())
                if (is_small := (size > 0) & (size <= smallest)).any():
                    block.update(coeffs=block.coeffs.where(~is_small, 0.0))

    def _accept(self, status: str, condition: str) -> bool:
        """The status "ok" alone does not mean that there is a solution."""
        if condition in _INFEASIBLE:
            return False
        n, run = self._n, read_run(self._arrays)
        has_values = (
            status == "ok" and math.isfinite(n.objective) and not failed(self._arrays).any()
        )
        if has_values and condition == "optimal":
            run.pop("stopped", None)
        elif has_values and _is_feasible(n.model):
            run["stopped"] = condition
            warn(stopped_note(condition))
        else:
            advice = {
                "time_limit": "It reached its time limit before it had one; allow it more time.",
                "unbounded": "The cost is unbounded; look for a negative cost with no limit.",
            }.get(condition, f"Pass {spelt('log_to_console', True)} to see its log.")
            raise NoSolution(f"The solver gave no solution ({status}, {condition}). {advice}")
        return True


def _is_feasible(model: Any) -> bool:
    """Whether the model's present solution keeps its bounds, integrality and constraints."""
    matrices = model.matrices
    x, matrix, right = matrices.sol, matrices.A, matrices.b
    excess = matrix @ x - right
    excess = np.select(
        [matrices.sense == "<", matrices.sense == ">"], [excess, -excess], abs(excess)
    )
    is_integer = np.isin(matrices.vtypes, ["B", "I"])
    off_bounds = np.max([matrices.lb - x, x - matrices.ub, is_integer * abs(x - x.round())], axis=0)
    keeps_constraints = excess <= _FEASIBILITY_TOLERANCE * (1 + abs(matrix) @ abs(x))
    return bool(
        keeps_constraints.all() and (off_bounds <= _FEASIBILITY_TOLERANCE * (1 + abs(x))).all()
    )

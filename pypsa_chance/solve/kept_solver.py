"""A solver that stays alive between the solves of one model, so that each starts from the last."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from pypsa_chance.network.arrays import Network
from pypsa_chance.solve.options import solver_arguments

# These concern the problem file, and a kept solver has none.
_OF_PROBLEM_FILE = ("io_api", "progress")
_PRICING, _DEVEX = "simplex_dual_edge_weight_strategy", 1


class KeptSolver:
    """Changed bounds are applied in place.

    When constraints are added or removed, linopy loads the model into the solver anew. HiGHS is
    then given its last basis, in which the new constraints are slack.
    """

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self._name, self._options = name, options
        self._solver: Any = None
        self._basis: _Basis | None = None

    @classmethod
    def if_possible(cls, n: Network, options: dict[str, Any]) -> KeptSolver | None:
        """None if the solver, or one of these options of `n.optimize`, does not allow it."""
        import linopy

        own = {k: v for k, v in solver_arguments(n, options).items() if k not in _OF_PROBLEM_FILE}
        name = own.pop("solver_name")
        # Files and remote solves are linopy's work, and HiGHS counts its time over all its runs.
        unusable = {*inspect.signature(linopy.Model.solve).parameters, "time_limit"}
        is_frozen = options.get("model_kwargs", {}).get("freeze_constraints")
        solver = getattr(linopy.solvers, linopy.solvers.SolverName(name).name)
        is_possible = solver.supports_persistent_update and unusable.isdisjoint(own)
        return cls(name, own) if is_possible and not is_frozen else None

    @property
    def first_options(self) -> dict[str, Any]:
        """Options for PyPSA's first solve, without which its basis could not be read."""
        return {"io_api": "direct", "set_names": False} if self._name == "highs" else {}

    def start_from(self, model: Any) -> None:
        """Begin with a model that PyPSA has just built and solved."""
        self._solver, self._basis = None, self._basis_of(model.solver, model)

    def solve(self, model: Any) -> tuple[str, str]:
        """Returns the status and the termination condition. A solution is left in the model."""
        import linopy

        if self._solver is None or self._solver.solver_model is None:
            self._solver = linopy.solvers.Solver.from_name(
                self._name,
                model,
                "direct",
                dict(self._options),
                track_updates=True,
                set_names=False,
            )
        else:
            self._solver.update(model)
        native = self._solver.solver_model
        if self._basis is not None and not native.getBasis().valid:
            self._basis.give_to(native, model)
            # HiGHS would first work out exact edge weights for this basis. On a large model that
            # takes ten times as long as the solve.
            native.setOptionValue(_PRICING, self._options.get(_PRICING, _DEVEX))
        result = self._solver.solve()
        for keeps_basis in (True, False) if self._basis is not None else ():
            if result.status.termination_condition.value != "unknown":
                break
            # From an old basis, rounding can leave HiGHS just outside its tolerances. Factorising
            # the basis anew is quick, and starting from nothing is sure.
            basis = native.getBasis()
            native.clearSolver()
            if keeps_basis:
                native.setBasis(basis)
            result = self._solver.solve()
        outcome = model.assign_result(result, solver=self._solver)
        self._basis = self._basis_of(self._solver, model)
        return outcome

    def _basis_of(self, solver: Any, model: Any) -> _Basis | None:
        if self._name != "highs" or solver is None or solver.io_api != "direct":
            return None
        basis = solver.solver_model.getBasis()
        return _Basis(basis, model) if basis.valid and "I" not in model.type else None


class _Basis:
    """A basis of HiGHS, with linopy's labels of its variables and constraints."""

    def __init__(self, basis: Any, model: Any) -> None:
        self._basis, self._labels = basis, _labels(model)

    def give_to(self, highs: Any, model: Any) -> None:
        from highspy import HighsBasis, HighsBasisStatus

        def carried_over(
            statuses: list[Any], old: np.ndarray, new: np.ndarray, other: Any
        ) -> list[Any]:
            by_label = np.full(max(old.max(), new.max()) + 1, other, dtype=object)
            by_label[old] = statuses
            return list(by_label[new])

        (old_variables, old_constraints), (variables, constraints) = self._labels, _labels(model)
        basis, old = HighsBasis(), self._basis
        basis.col_status = carried_over(
            old.col_status, old_variables, variables, HighsBasisStatus.kLower
        )
        basis.row_status = carried_over(
            old.row_status, old_constraints, constraints, HighsBasisStatus.kBasic
        )
        # Removed constraints may leave too many basic variables. HiGHS repairs an alien basis.
        basis.alien = not np.isin(old_constraints, constraints).all()
        highs.setBasis(basis)


def _labels(model: Any) -> tuple[np.ndarray, np.ndarray]:
    return model.variables.label_index.vlabels, model.constraints.label_index.clabels

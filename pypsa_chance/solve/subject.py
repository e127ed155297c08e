"""What the refinement loop asks of each subject that it refines."""

from __future__ import annotations

from typing import Any, Protocol

from pypsa_chance.errors import InfeasibleError
from pypsa_chance.model.core.builder import Builder


class Subject(Protocol):
    """A part of the requirement that depends on the solution, such as on the capacity built."""

    # Whether its last change was small enough for the next solve to keep every integer as it is.
    keeps_commitment: bool

    def add_known_constraints(self, builder: Builder) -> None:
        """Add all that is known so far to a model that has just been built."""

    def refine(self, builder: Builder) -> bool:
        """Look at the solution, and mend the model. Returns whether it must be solved again.

        The dispatch is on the network's tables too. The subject raises if it does not converge.
        """

    def why_infeasible(self) -> InfeasibleError | None:
        """The cause, if the subject knows that its last change made the model infeasible."""

    def start_again(self) -> bool:
        """Drop constraints that may have made the model infeasible. Returns whether it did.

        The network then holds the schedule that comes closest to the requirement.
        """

    def record(self, run: dict[str, Any]) -> None:
        """Add what the subject has found to the record of the solve, as plain values."""

"""The loop for everything that depends on the solution: solve, check, add constraints, repeat.

The model is built once. Each subject looks at a solution, and adds the constraints that mend what
it finds violated. Subjects know nothing of each other, so any of them can be combined.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.hook import add_reserves
from pypsa_chance.model.preconditions import OutOfReach
from pypsa_chance.network.schedule.run import read_run
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import SizedProduct, size_product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.commitment.subject import RunningUnits
from pypsa_chance.solve.diagnosis import explain_infeasibility
from pypsa_chance.solve.investment.subject import Expansion
from pypsa_chance.solve.lines.subject import LineLimits
from pypsa_chance.solve.risk_levels import RiskLevels
from pypsa_chance.solve.solver import Solver
from pypsa_chance.solve.storage.subject import DrainingStorage
from pypsa_chance.solve.subject import Subject

_SUBJECTS = (RunningUnits, Expansion, LineLimits, DrainingStorage)


def needs_refinement(system: ReserveSystem, products: Sequence[Product]) -> bool:
    return any(kind.is_needed(system, products) for kind in _SUBJECTS)


def solve_until_met(system: ReserveSystem, products: Sequence[Product], solver: Solver) -> None:
    """Solve until no subject finds a violation. Raises, with the cause, if there is no solution."""
    subjects: list[Subject] = [
        kind(system, products) for kind in _SUBJECTS if kind.is_needed(system, products)
    ]
    sized = [size_product(product, system.net_load, is_refined=True) for product in products]
    subjects += [RiskLevels(system, products, each) for each in sized if each.hull is not None]
    for subject in subjects:
        if isinstance(subject, Expansion):
            subject.prepare(solver, is_alone=len(subjects) == 1)
    while not _solve_and_refine(system, sized, subjects, solver):
        for subject in subjects:
            if (known := subject.why_infeasible()) is not None:
                raise known
        error = explain_infeasibility(system, products, subjects, solver)
        # A list, and no generator, so that every subject is asked.
        if not any([subject.start_again() for subject in subjects]):  # noqa: C419
            raise error
    for subject in subjects:
        subject.record(read_run(system.arrays))


def _solve_and_refine(
    system: ReserveSystem,
    sized: Sequence[SizedProduct],
    subjects: Sequence[Subject],
    solver: Solver,
) -> bool:
    """Build a model and refine it. Returns False as soon as it is infeasible."""
    builders: list[Builder] = []
    try:
        build = partial(_build, system, sized, subjects, builders)
        is_feasible = solver.build_and_solve(build, will_repeat=bool(subjects))
    except OutOfReach:
        return False  # its figures are only bounds, and the diagnosis finds the real ones
    while is_feasible and (changed := _refine(subjects, builders[0])):
        if all(each.keeps_commitment for each in changed):
            solver.hold_integers()
        else:
            solver.release_integers()
        is_feasible = solver.solve_again() or (solver.release_integers() and solver.solve_again())
    if is_feasible:
        solver.finish()
    return is_feasible


def _refine(subjects: Sequence[Subject], builder: Builder) -> list[Subject]:
    """Let the subjects mend the model. Returns those that have changed it."""
    # The others take the running units as given. They wait until those fit their own reserve, or
    # they would keep asking for the outage of a unit that is about to be switched off.
    first: list[Subject] = [each for each in subjects if isinstance(each, RunningUnits)]
    changed = [each for each in first if each.refine(builder)]
    return changed or [each for each in subjects if each not in first and each.refine(builder)]


def _build(
    system: ReserveSystem,
    sized: Sequence[SizedProduct],
    subjects: Sequence[Subject],
    builders: list[Builder],
) -> None:
    builders.append(add_reserves(system, sized))
    for subject in subjects:
        subject.add_known_constraints(builders[0])

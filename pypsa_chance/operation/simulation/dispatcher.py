"""Dispatches one snapshot against its real outcome, with a look-ahead that follows the plan."""

from __future__ import annotations

from functools import partial

import numpy as np

from pypsa_chance.operation.simulation.inputs.setup import Setup
from pypsa_chance.operation.simulation.last_resorts import solve_or_give_way
from pypsa_chance.operation.simulation.operating_model import OperatingModel
from pypsa_chance.operation.simulation.plan import Plan
from pypsa_chance.operation.simulation.problem import Problem
from pypsa_chance.operation.simulation.record import DISPATCH, Record
from pypsa_chance.operation.windows.array_solver import ArraySolver
from pypsa_chance.solve.options import solver_arguments

# Stored energy is worth this share more below the plan's level, and this share less above it.
_SPREAD = 0.05
_TIE_BREAK = 1e-3  # of the worth of stored energy, or of 1 where that is less
_OVER_DEAREST = 10.0


class Dispatcher:
    def __init__(self, setup: Setup, record: Record) -> None:
        self._setup, self._record = setup, record
        self._chosen = ArraySolver(solver_arguments(setup.network, setup.options))
        # Handing a problem to another solver takes far longer than HiGHS needs for a dispatch.
        is_highs = setup.options["solver_name"] == "highs"
        self._highs = self._chosen if is_highs else ArraySolver({"solver_name": "highs"})

    def dispatch(self, model: OperatingModel, plan: Plan, now: int) -> None:
        """Solve the snapshot with its look-ahead, and keep the snapshot alone."""
        setup = self._setup
        stop = min(now + 1 + setup.look_ahead, plan.day.stop)
        problem = Problem(
            model, now, stop, setup.reality.during(now, stop, setup.given.persistence)
        )
        ahead = slice(now - plan.day.start, stop - plan.day.start)
        planned = _follow_commitment(problem, plan, ahead)
        _restore_reserve(problem, plan, ahead)
        _value_storage(problem, plan, ahead)
        solver = self._highs if problem.window.quadratic is None else self._chosen
        solved = solve_or_give_way(problem, solver, partial(_delay_switches, problem, planned))
        model.keep(now, solved.values)
        by_bus = {
            "unserved": solved.unserved,
            "surplus": solved.surplus,
            "dual": problem.get("row_duals", model.balance, solved.duals),
        }
        for name, values in by_bus.items():
            self._record.write((DISPATCH, name), now, values[:1], setup.reality.buses)
        self._record.write((DISPATCH, "breaks_limits"), now, np.array([solved.breaks_limits]))


def _follow_commitment(problem: Problem, plan: Plan, ahead: slice) -> np.ndarray:
    """Slow units keep the plan's status, and quick ones may add to it. Returns what is kept."""
    model, units, most = problem.model, problem.model.units, problem.most_units()
    is_quick = units.is_quick[problem.span]
    planned = np.minimum(plan.status[ahead], most)
    # A quick unit that has been started stays on if the plan needs it before it could start again.
    coming = plan.status[ahead.start :]
    is_soon = np.arange(len(coming))[:, None] < units.min_down_time
    running = model.status_before(problem.start, problem.start + 1)[0]
    needed = np.minimum((coming * is_soon).max(axis=0), np.minimum(running, most[0]))
    planned[0] = np.maximum(planned[0], needed * is_quick[0])
    problem.set("lower", units.status, planned)
    problem.set("upper", units.status, planned, ~is_quick)
    return planned


def _delay_switches(problem: Problem, planned: np.ndarray) -> None:
    """Let units keep to the plan as nearly as they can. No slow unit starts before its time."""
    model, status = problem.model, problem.model.units.status
    running = model.status_before(problem.start, problem.start + 1)
    so_far = np.maximum.accumulate(np.maximum(planned, running))
    is_quick = model.units.is_quick[problem.span]
    problem.set("upper", status, model.stretch.upper[status[problem.span]])
    most = np.minimum(problem.most_units(), np.where(is_quick, np.inf, so_far))
    is_all_on = planned >= most
    problem.set("upper", status, most)
    problem.set("lower", status, 0.0, is_all_on)
    price = _OVER_DEAREST * max(np.abs(problem.window.cost).max(), model.setup.value_of_lost_load)
    problem.add("cost", status, price * np.select([is_all_on, ~is_quick], [-1.0, 1.0], 0.0))


def _restore_reserve(problem: Problem, plan: Plan, ahead: slice) -> None:
    """Release all reserve in the present snapshot, and hold the plan's in the later ones."""
    model = problem.model
    is_now = (np.arange(ahead.stop - ahead.start) == 0)[:, None]
    problem.require_reserve([promise.held[ahead] * ~is_now for promise in plan.promises])
    for held, shortfall in zip(model.held, model.shortfall, strict=True):
        problem.set("upper", held, 0.0, is_now)
        problem.set("cost", shortfall, 0.0, is_now)


def _value_storage(problem: Problem, plan: Plan, ahead: slice) -> None:
    """Value the energy that is left at the end of the look-ahead.

    A MWh that is missing from the plan's level costs the most that one is worth in the rest of the
    plan, and a MWh above that level earns the least. So with perfect forecasts the plan is kept.
    """
    if not plan.level.size:
        return
    model, later = problem.model, plan.worth[ahead.stop - 1 :]
    low, high = later.min(axis=0), later.max(axis=0)
    # Where it costs nothing, storage fills early and keeps to the plan's levels.
    little = _TIE_BREAK * np.maximum(np.abs(high), 1)
    above = np.where(low < 0, low * (1 + _SPREAD), np.maximum(low * (1 - _SPREAD), little))
    below = np.maximum(high + _SPREAD * np.abs(high), above + little)
    is_last = (np.arange(ahead.start, ahead.stop) == ahead.stop - 1)[:, None]
    problem.add("cost", model.level, -np.where(is_last, above, little / len(is_last)))
    problem.set("row_lower", model.guide, plan.level[ahead])
    problem.set("cost", model.below_guide, np.where(is_last, below - above, little / len(is_last)))

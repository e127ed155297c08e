"""Plans a day from its forecasts, and from the state that was really reached."""

from __future__ import annotations

import dataclasses

import numpy as np

from pypsa_chance.assessment.outcome import with_tolerance
from pypsa_chance.errors import no_warnings
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.operation.simulation.inputs.setup import Day, Setup
from pypsa_chance.operation.simulation.last_resorts import Solved, solve_or_give_way
from pypsa_chance.operation.simulation.operating_model import OperatingModel
from pypsa_chance.operation.simulation.plan import Plan, Promise
from pypsa_chance.operation.simulation.problem import Problem
from pypsa_chance.operation.simulation.record import Record
from pypsa_chance.operation.simulation.refined_plans import plan_by_optimize
from pypsa_chance.operation.windows.array_solver import ArraySolver
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import size_product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.options import solver_arguments
from pypsa_chance.solve.refinement import needs_refinement

_PLANS_SIZED_AT_ONCE = 30
_NEGLIGIBLE = 1e-6  # MW or MWh


class Forecasts:
    """The network over some days, with the errors as they were known before the first of them."""

    def __init__(self, setup: Setup, days: list[Day]) -> None:
        self.days, self.start = days, days[0].start
        self.first = max(self.start - setup.remembered, 0)
        self.network: Network = private_copy(setup.network, np.arange(self.first, days[-1].stop))
        if setup.history is not None and self.start:
            setup.history.fit(self.network, self.start)
        snapshots = self.network.snapshots[self.start - self.first :]
        with no_warnings():
            self.system = ReserveSystem(self.network, snapshots)
        self._amounts: dict[str, np.ndarray] = {}

    def amount(self, product: Product, day: Day) -> np.ndarray:
        """The MW that each snapshot needs by itself, if every unit can fail."""
        if product.key not in self._amounts:
            plain = dataclasses.replace(product, formulation="auto")
            self._amounts[product.key] = size_product(plain, self.system.net_load).least
        return self._amounts[product.key][day.start - self.start : day.stop - self.start]

    def risks(
        self, product: Product, day: Day, margin: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probability that an error exceeds its zone's margin, and the expected excess."""
        miss, excess = np.full((2, *margin.shape), np.nan)
        net_load, rows = self.system.net_load, np.arange(day.start, day.end) - self.start
        for zone in range(margin.shape[1]) if net_load.is_declared else ():
            error = error_distribution(net_load.sources(zone, product.direction).take(rows))
            own = margin[: len(rows), zone]
            miss[: len(rows), zone] = error.survival(with_tolerance(own))
            excess[: len(rows), zone] = error.expected_excess(own)
        return 1 - (1 - miss).prod(axis=1), excess


class Planner:
    """Cuts each plan from the operating model, unless the requirement depends on the solution."""

    def __init__(self, setup: Setup, record: Record) -> None:
        self._setup, self._record = setup, record
        self._solver = ArraySolver(solver_arguments(setup.network, setup.options))
        self._forecasts: Forecasts | None = None
        with no_warnings():
            is_refined = needs_refinement(ReserveSystem(setup.network), setup.products)
        self._needs_optimize = is_refined or any(each.criteria for each in setup.products)

    def plan(self, model: OperatingModel, day: Day) -> Plan:
        if not self._needs_optimize:
            return self._cut(model, day)
        forecasts = self._forecasts_for(day)
        plan = plan_by_optimize(model, day, forecasts.network, forecasts.first, self._record)
        if plan is not None:
            return self._with_worth(model, plan)
        plan = self._cut(model, day)
        unknown = np.full(day.stop - day.start, np.nan)
        promises = [
            dataclasses.replace(promise, miss=unknown, unserved=promise.held * np.nan)
            if product.is_sampled
            else promise
            for product, promise in zip(self._setup.products, plan.promises, strict=True)
        ]
        return dataclasses.replace(plan, promises=promises, is_simplified=True)

    def _problem(self, model: OperatingModel, day: Day) -> Problem:
        setup = self._setup
        problem = Problem(model, day.start, day.stop, setup.reality.before(day.start, day.stop))
        is_last = (np.arange(day.start, day.stop) == day.stop - 1)[:, None]
        problem.keep_levels_above(np.where(is_last, setup.storage.least_at_end(day.stop), -np.inf))
        problem.add("cost", model.level, -setup.storage.end_value * is_last)
        return problem

    def _cut(self, model: OperatingModel, day: Day) -> Plan:
        problem, products = self._problem(model, day), self._setup.products
        amounts = [self._forecasts_for(day).amount(product, day) for product in products]
        problem.require_reserve(amounts, is_hard=True)
        solved = solve_or_give_way(problem, self._solver)
        return Plan(
            day=day,
            status=problem.get("values", model.units.status, solved.values),
            level=problem.get("values", model.level, solved.values),
            worth=problem.get("row_duals", model.energy_balance, solved.duals),
            promises=[self._promise(problem, solved, day, k, mw) for k, mw in enumerate(amounts)],
            running_cost=_cost(problem, solved, model.is_recorded),
            reserve_cost=_cost(problem, solved, model.is_reserve),
            is_optimal=solved.is_optimal,
        )

    def _promise(
        self, problem: Problem, solved: Solved, day: Day, number: int, amount: np.ndarray
    ) -> Promise:
        model, setup = problem.model, self._setup
        product = setup.products[number]
        held = problem.get("values", model.held[number], solved.values).clip(0)
        shortfall = problem.get("values", model.shortfall[number], solved.values)
        shortfall = np.where(shortfall > _NEGLIGIBLE, shortfall, 0.0)
        if product.largest_unit:
            amount = np.maximum(amount, _largest_loss(problem, solved, number))
        # What the plan already sheds or dumps is missing before any error comes.
        lacking = solved.unserved if product.direction == "up" else solved.surplus
        zone = setup.zones.of_bus[setup.reality.buses].to_numpy()
        margin = held - setup.zones.total(lacking, zone)
        return Promise(
            amount, held, shortfall, *self._forecasts_for(day).risks(product, day, margin)
        )

    def _with_worth(self, model: OperatingModel, plan: Plan) -> Plan:
        """Price stored energy by an LP that keeps the plan's commitment, reserve and levels."""
        if not plan.level.size:
            return plan
        problem = self._problem(model, plan.day)
        status = np.minimum(plan.status, problem.most_units())
        problem.set("lower", model.units.status, status)
        problem.set("upper", model.units.status, status)
        problem.require_reserve([promise.held for promise in plan.promises])
        problem.keep_levels_above(plan.level - _NEGLIGIBLE)
        duals = solve_or_give_way(problem, self._solver).duals
        return dataclasses.replace(
            plan, worth=problem.get("row_duals", model.energy_balance, duals)
        )

    def _forecasts_for(self, day: Day) -> Forecasts:
        setup = self._setup
        if self._forecasts is None or day not in self._forecasts.days:
            count = _PLANS_SIZED_AT_ONCE if setup.history is None else setup.given.refit_every
            first = day.number - day.number % count
            self._forecasts = Forecasts(setup, setup.days[first : first + count])
            setup.check_zones(NetworkArrays(self._forecasts.network))
        return self._forecasts


def _largest_loss(problem: Problem, solved: Solved, number: int) -> np.ndarray:
    """In each zone, the most MW that one unit's trip takes away, read from the rows' slack."""
    model = problem.model
    covered = problem.get("values", model.held[number], solved.values)
    covered += problem.get("values", model.shortfall[number], solved.values)
    spare = problem.window.matrix @ solved.values - problem.window.row_lower
    least = np.full(covered.shape, np.inf)
    for places, zone in model.losses[number]:
        own = np.where(problem.find("row", places) >= 0, problem.get("row", places, spare), np.inf)
        np.minimum.at(least.T, zone, own.T)
    return np.maximum(covered - least, 0)


def _cost(problem: Problem, solved: Solved, counts: np.ndarray) -> np.ndarray:
    """By snapshot, what the columns that `counts` marks cost at the network's own prices."""
    stretch, columns = problem.model.stretch, problem.window.columns
    price = stretch.cost[columns]
    if problem.window.quadratic is not None:
        price = price + problem.window.quadratic @ solved.values / 2
    snapshot = stretch.column_snapshot[columns] - problem.span.start
    return np.bincount(snapshot, price * solved.values * counts[columns])

"""Finds capacities and their requirement together, by adding tangents until it is met."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import side_by_side
from pypsa_chance.model.coverage.quantile import cover_tangent, covered_by
from pypsa_chance.network.forecasts import plant_capacity, plants_named
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import least_reserve
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.tangents import Tangent, near_capacity, tangent_at
from pypsa_chance.solve.commitment.so_far import RunSoFar
from pypsa_chance.solve.investment.pilot import is_large, pilot_capacities, spread_out
from pypsa_chance.solve.investment.top_up import TopUp, find_top_up
from pypsa_chance.solve.solver import Solver

MOST_SOLVES = 30
# Tangents approach a convex requirement from below, and would never quite meet it. So they are
# raised by this share, which doubles with each solve from the eighth on.
_MARGIN, _SOLVES_BEFORE_WIDENING = 1e-3, 7
# A tangent this share above the requirement shows that the requirement is not convex there.
_OVERSHOOT, _OVERSHOOT_OF_PEAK = 4e-3, 1e-5
# Once the requirement is met, overshooting tangents are replaced only while that saves this share
# of the cost, and only up to this many solves.
_SETTLED_COST, _SOLVES_FOR_SAVINGS = 1e-4, 20
_MOST_RESTARTS = 2
_GAP = 1e-3  # the share of the cost that a top-up may give up to spare a solve
_SURPLUS = 0.02  # reserve beyond the requirement by this share of its peak is released
_SOLVER_TOLERANCE = 1e-7  # in MW, and as a share


class Expansion:
    """The subject for uncertain plants whose capacity the solver chooses."""

    keeps_commitment = False

    @staticmethod
    def is_needed(system: ReserveSystem, products: Sequence[Product]) -> bool:
        return not system.net_load.is_settled and any(p.uses_probability for p in products)

    def __init__(self, system: ReserveSystem, products: Sequence[Product]) -> None:
        self._arrays, self._zones, self._net_load = system.arrays, system.zones, system.net_load
        self._plants = system.net_load.expanding
        self._products = [product for product in products if product.uses_probability]
        for product in self._products:
            _refuse_unsupported(product, plants_named(self._arrays, self._plants))
        self._solves, self._restarts, self._cheapest = 1, 0, np.inf
        self._run = RunSoFar(self._net_load)
        self._tangents: dict[str, list[Tangent]] = {}
        self._solver: Solver | None = None  # set if a top-up may end the loop
        self._solves_before_top_up = _SOLVES_BEFORE_WIDENING
        self._gap: float | None = None

    def prepare(self, solver: Solver, *, is_alone: bool) -> None:
        """Find the first tangents. On a large study, take pains to spare a second solve."""
        capacity = self._first_guess()
        self._solver = solver if is_alone else None
        if is_large(self._arrays):
            self._solves_before_top_up = 1
            piloted = pilot_capacities(self._arrays, self._plants, solver.options)
            capacity = capacity if piloted is None else spread_out(self._net_load, piloted)
        self._start_at(capacity)

    def add_known_constraints(self, builder: Builder) -> None:
        for key, tangents in self._tangents.items():
            for number in range(len(tangents)):
                self._add(builder, key, number)

    def refine(self, builder: Builder) -> bool:
        capacity = np.maximum(plant_capacity(self._arrays, self._plants), 0)
        self._run.follow()
        built = self._at(capacity)
        needed = {product.key: least_reserve(product, built) for product in self._products}
        if self._solves >= self._solves_before_top_up and self._top_up(builder, capacity, needed):
            return False
        is_met, overshoots = self._compare(builder, capacity, needed)
        if is_met:
            cost = self._arrays.n.objective
            has_settled = self._cheapest - cost <= _SETTLED_COST * abs(cost)
            if not overshoots or has_settled or self._solves >= _SOLVES_FOR_SAVINGS:
                self._release_surplus(builder, needed)
                return False
            self._cheapest = cost
        self._count_solve()
        point, net_load = self._near(capacity)
        for product in self._products:
            self._follow(
                builder, product.key, tangent_at(product, net_load, point, self._margin), point
            )
        return True

    def start_again(self) -> bool:
        """Tangents to a requirement that is not convex may have cut away all that is feasible."""
        self._restarts += 1
        if self._is_convex() or self._restarts > _MOST_RESTARTS:
            return False
        self._count_solve()
        self._run = RunSoFar(self._net_load)
        self._start_at(plant_capacity(self._arrays, self._plants))
        return True

    def why_infeasible(self) -> None:
        return None

    def record(self, run: dict[str, Any]) -> None:
        run.update(solves=self._solves, optimum="global" if self._is_convex() else "local")
        if self._gap is not None:
            run["top_up_gap"] = self._gap
        elif self._margin > _MARGIN:
            run["tangent_margin"] = self._margin

    @property
    def _margin(self) -> float:
        return _MARGIN * 2.0 ** max(self._solves - _SOLVES_BEFORE_WIDENING, 0)

    def _count_solve(self) -> None:
        self._solves += 1
        if self._solves > MOST_SOLVES:
            raise ChanceError(
                f"The capacity of {listing(self._plants)} and its requirement did not settle "
                f"in {MOST_SOLVES} solves. Bound it with `p_nom_max`, or fix it."
            )

    def _first_guess(self) -> np.ndarray:
        """The given capacities. A fleet starts larger, since its first MW all fail at once."""
        capacity = plant_capacity(self._arrays, self._plants, "")
        fleets = [part.names for part in self._net_load.assets.parts if part.block.fleets]
        is_fleet = self._plants.isin([name for names in fleets for name in names])
        even_share = self._arrays.peak_load / max(is_fleet.sum(), 1)
        return np.where(is_fleet, np.maximum(capacity, even_share), capacity)

    def _start_at(self, capacity: np.ndarray) -> None:
        low, high = (plant_capacity(self._arrays, self._plants, end) for end in ("min", "max"))
        point, net_load = self._near(np.clip(capacity, low, high))
        self._tangents = {
            product.key: [tangent_at(product, net_load, point, self._margin)]
            for product in self._products
        }

    def _near(self, capacity: np.ndarray) -> tuple[np.ndarray, NetLoad]:
        """A point beside this capacity at which a tangent exists, and the net load there."""
        point = near_capacity(self._arrays, capacity)
        return point, self._at(point)

    def _at(self, capacity: np.ndarray) -> NetLoad:
        built = self._net_load.at_capacities(pd.Series(capacity, self._plants))
        return built.with_running(self._run.running)

    def _follow(self, builder: Builder, key: str, new: Tangent, point: np.ndarray) -> None:
        """Add the tangent at `point`, and drop the old ones where they pass above it."""
        tangents, needed = self._tangents[key], new.at(point)
        for number, old in enumerate(tangents):
            if (is_too_high := old.passes_above(needed, point, self._margin + _OVERSHOOT)).any():
                tangents[number] = old.without(is_too_high)
                self._add(builder, key, number)
        # Where an old tangent already asks for as much, the new one is not needed.
        tangents.append(new.without(np.max([old.at(point) for old in tangents], axis=0) >= needed))
        self._add(builder, key, len(tangents) - 1)

    def _add(self, builder: Builder, key: str, number: int) -> None:
        name = _name(key, number)
        builder.remove(name)
        cover_tangent(builder, name, key, self._zones, self._tangents[key][number])

    def _top_up(
        self, builder: Builder, capacity: np.ndarray, needed: dict[str, np.ndarray]
    ) -> bool:
        """Meet the requirement with the dispatch kept, unless another solve might save much."""
        found, objective = self._least_change(builder, needed), builder.model.objective.value
        if found is None:
            return False
        gap = max(found.cost, 0) + self._overpaid(builder, capacity, needed)
        if gap > _GAP * abs(objective):
            return False
        self._gap = float(gap / (abs(objective) or 1))
        self._apply(builder, found)
        return True

    def _release_surplus(self, builder: Builder, needed: dict[str, np.ndarray]) -> None:
        """The model has no upper bound for this reserve, so free providers may hold far more."""
        has_surplus = any(
            (builder.solution(covered_by(builder, key)) > mw + _SURPLUS * mw.max(axis=0)).any()
            for key, mw in needed.items()
        )
        if has_surplus and (found := self._least_change(builder, needed)) is not None:
            self._apply(builder, found)

    def _least_change(self, builder: Builder, needed: dict[str, np.ndarray]) -> TopUp | None:
        model = builder.model
        if self._solver is None or model.type != "LP" or model.objective.sense != "min":
            return None
        missing = side_by_side([-covered_by(builder, key) + mw for key, mw in needed.items()])
        return find_top_up(builder, missing, builder.plant_capacity(self._plants))

    def _apply(self, builder: Builder, change: TopUp) -> None:
        assert self._solver is not None
        change.apply(builder.model)
        self._solver.take_changed_solution()

    def _overpaid(
        self, builder: Builder, capacity: np.ndarray, needed: dict[str, np.ndarray]
    ) -> float:
        """What it costs that tangents pass above a requirement that is not convex."""
        cost = 0.0
        for key, mw in needed.items():
            for number, tangent in enumerate(self._tangents[key]):
                if (name := _name(key, number)) in builder.model.constraints:
                    duals, excess = builder.duals(name), np.maximum(tangent.at(capacity) - mw, 0)
                    cost += np.inf if duals is None else np.abs(duals).ravel() @ excess.ravel()
        return cost

    def _compare(
        self, builder: Builder, capacity: np.ndarray, by_product: dict[str, np.ndarray]
    ) -> tuple[bool, bool]:
        """Whether the true requirement is met, and whether a tangent asks for clearly more."""
        is_met, overshoots = True, False
        for product in self._products:
            needed = by_product[product.key]
            covered = builder.solution(covered_by(builder, product.key))
            is_met &= bool((needed <= covered + _SOLVER_TOLERANCE * (1 + needed)).all())
            level, slack = needed + _OVERSHOOT_OF_PEAK * needed.max(), self._margin + _OVERSHOOT
            tangents = self._tangents[product.key]
            overshoots |= any(old.passes_above(level, capacity, slack).any() for old in tangents)
        return is_met, overshoots

    def _is_convex(self) -> bool:
        confidences = [p.resolve("confidence", self._arrays, self._zones) for p in self._products]
        zones = np.flatnonzero(self._net_load.is_open).tolist()
        return all(map(self._net_load.is_convex, zones)) and bool(np.min(confidences) >= 0.5)


def _name(key: str, number: int) -> str:
    return f"chance-{key}-expansion" + (f"-{number + 1}" if number else "")


def _refuse_unsupported(product: Product, plants: str) -> None:
    options = list(product.criteria)
    if product.step is not None:
        options.append("step")
    if product.formulation in ("indicator", "big-m"):
        options.append(f"formulation={product.formulation}")
    if options:
        raise ChanceError(
            f"{listing(options)} cannot be combined with the uncertain, extendable {plants}. "
            "Optimise capacities with a plain `confidence`, fix them with "
            "n.optimize.fix_optimal_capacities(), then solve again."
        )

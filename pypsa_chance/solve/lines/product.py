"""Carries one product's solution to the plans of its grids, and their demands to the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.coverage.lines import ReserveOverLines
from pypsa_chance.model.objective import add_penalty
from pypsa_chance.network.columns import missing_column
from pypsa_chance.network.forecasts import plant_capacity
from pypsa_chance.probability.convolution.total import quantiles
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import follows_commitment
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.tangents import near_capacity
from pypsa_chance.solve.commitment.so_far import RunSoFar
from pypsa_chance.solve.lines.bottlenecks import RowState
from pypsa_chance.solve.lines.plan import TOLERANCE, Demand, GridPlan
from pypsa_chance.solve.lines.redispatch import Room
from pypsa_chance.solve.lines.switching import relief_when_off

# Tangents in capacity approach a bottleneck's quantile from below. This lets them meet it.
_TANGENT_MARGIN = 1e-3
# Bottlenecks give way to so many changes of the commitment, and to fewer in a larger model.
_MOST_CHANGES, _CHANGES_TIMES_STATUSES = 12, 1500


class ProductOverLines:
    def __init__(
        self, system: ReserveSystem, products: Sequence[Product], product: Product
    ) -> None:
        self._system, self._products, self.product = system, products, product
        self._arrays, self._expanding = system.arrays, system.net_load.expanding
        self._capacity = np.ones(len(self._expanding))
        self._run = RunSoFar(system.net_load)
        self._follows_commitment = follows_commitment(product, system.net_load)
        allowed = 1 - product.resolve("confidence", system.arrays, system.zones)
        self.plans = [
            GridPlan(grid, errors, allowed[:, grid.zones].min(axis=1), seed)
            for seed, (grid, errors) in enumerate(zip(system.grids, self._errors(), strict=True))
        ]
        # For each block of constraints: what their left sides add to the MW asked, and those MW.
        self._blocks: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def is_hard(self) -> bool:
        return self.product.shortfall_cost is None

    def attach(self, builder: Builder) -> None:
        """Take a model that has just been built. Bottlenecks return to it when they are broken."""
        self._builder, self._blocks = builder, {}
        if self._follows_commitment and not self._arrays.commitment_is_relaxed:
            free = min(_CHANGES_TIMES_STATUSES // max(self._run.running.size, 1), _MOST_CHANGES)
            self._run = RunSoFar(self._system.net_load, free)
        self._model = ReserveOverLines(builder, self._system, self._products, self.product)
        if self.product.follows_storage:
            self._model.share_rooms()
        if self.is_hard:
            add_penalty(builder, self._model.missing)
        for plan, errors in zip(self.plans, self._errors(), strict=True):
            plan.set_errors(errors)

    def demands(self, raising: bool, shift: float) -> list[list[Demand]]:
        """For each grid, the constraints that the present solution calls for."""
        self._read_duals()
        self._follow_commitment()
        self._follow_capacity()
        found = []
        for number, plan in enumerate(self.plans):
            missing = self.missing(number)
            states = enumerate(self.states(number))
            found.append(
                [
                    demand
                    for row, state in states
                    for demand in plan.demands(row, state, missing[row], raising, shift)
                ]
            )
        return found

    def require(self, demands: Sequence[Sequence[Demand]]) -> None:
        changed = set()
        for number, own in enumerate(demands):
            for bottleneck, mw, _ in own:
                bottleneck.asked = mw
                if bottleneck.place is not None:
                    name, position = bottleneck.place
                    self._blocks[name][1][position] = mw
                    changed.add(name)
            if new := [demand for demand in own if demand.bottleneck.place is None]:
                self._add_block(number, new)
        for name in changed:
            constant, asked = self._blocks[name]
            self._builder.set_right_side(name, asked - constant)

    def missing(self, number: int) -> np.ndarray:
        """The MW that the solution lacks at each bus of a grid."""
        at = self._model.buses.get_indexer(self.plans[number].grid.buses)
        return np.maximum(self._builder.solution(self._model.missing.take(at)), 0)

    def is_missing_reserve(self) -> bool:
        return any(self.missing(number).max() > TOLERANCE for number in range(len(self.plans)))

    def forbid_missing(self) -> None:
        self._builder.model.variables[f"Bus-{missing_column(self.product.key)}"].update(upper=0.0)

    def states(self, number: int) -> list[RowState]:
        """What the present solution leaves for a call on a grid, in each row."""
        model, value, errors = self._model, self._builder.solution, self.plans[number].errors
        room = model.solved_room(number)
        at = errors.generators_among(model.generators)
        can_fall = np.maximum(value(model.against.take(at)), 0)
        lost = errors.share_lost_in_outage(value(model.counted_on.take(at)))
        return [
            RowState(Room(*(part[row] for part in room)), can_fall[row], lost[row])
            for row in range(self._arrays.rows)
        ]

    def _read_duals(self) -> None:
        duals = {name: self._builder.duals(name) for name in self._blocks}
        for row in (row for plan in self.plans for row in plan.rows):
            for bottleneck in row.bottlenecks:
                name, position = bottleneck.place or ("", 0)
                of_block = duals.get(name)
                bottleneck.dual = 0.0 if of_block is None else abs(of_block[position])

    def _errors(self, running: np.ndarray | None = None) -> list[GridErrors]:
        net_load = self._system.net_load.at_capacities(pd.Series(self._capacity, self._expanding))
        if self._follows_commitment:
            net_load = net_load.with_running(self._run.running if running is None else running)
        return [GridErrors(net_load, grid, self.product.direction) for grid in self._system.grids]

    def _follow_commitment(self) -> None:
        if self._follows_commitment and len(rows := self._run.follow()):
            for plan, errors in zip(self.plans, self._errors(), strict=True):
                plan.set_running(errors, rows)

    def _follow_capacity(self) -> None:
        if self._expanding.empty:
            return
        built = near_capacity(self._arrays, plant_capacity(self._arrays, self._expanding))
        if not np.allclose(built, self._capacity, rtol=TOLERANCE, atol=0):
            self._capacity = built
            for plan, errors in zip(self.plans, self._errors(), strict=True):
                plan.set_errors(errors)

    def _add_block(self, number: int, demands: Sequence[Demand]) -> None:
        name = f"{self._model.name}-bottlenecks-{len(self._blocks) + 1}"
        rows = np.array([demand.bottleneck.row for demand in demands])
        asked = np.array([demand.mw for demand in demands])
        weights = [
            np.array(side)
            for side in zip(*(demand.bottleneck.weights for demand in demands), strict=True)
        ]
        more = -self._growth(self.plans[number], demands, rows, weights[0]) - asked
        more += self._relief(number, demands, rows, weights[0])
        constant = self._model.require(name, self._model.rooms[number], rows, weights, more)
        self._blocks[name] = constant + asked, asked
        for position, demand in enumerate(demands):
            demand.bottleneck.place = name, position

    def _relief(
        self, number: int, demands: Sequence[Demand], rows: np.ndarray, prices: np.ndarray
    ) -> Expressions | float:
        """By how much less each bottleneck may need if other units run."""
        plan, may_drop_out = self.plans[number], self._run.may_drop_out
        if not may_drop_out[rows].any():
            return 0.0
        risk = np.array([plan.rows[new.row].share * new.portion for new, _, _ in demands])
        without = self._errors(np.where(may_drop_out, 0, self._run.running))[number]
        least = quantiles(without.weighted(rows, prices), 1 - risk)
        asked = np.array([demand.mw for demand in demands])
        most = np.maximum(asked - least, 0)[:, None] * may_drop_out[rows]
        plants = self._system.net_load.committable
        return relief_when_off(self._builder, plants, plan.errors, rows, prices, most)

    def _growth(
        self, plan: GridPlan, demands: Sequence[Demand], rows: np.ndarray, prices: np.ndarray
    ) -> Expressions:
        """By how much more each bottleneck needs if other capacities are built: its tangent."""
        if (plan.errors.expansion_groups < 0).all():
            return Expressions.constant(np.zeros(len(rows)))
        risk = [plan.rows[new.row].share * new.portion for new, _, _ in demands]
        confidence, asked = 1 - np.array(risk), np.array([demand.mw for demand in demands])
        shares = plan.errors.parts_of_plants(rows, prices, confidence)
        built = self._builder.plant_capacity(self._expanding).take(rows, axis=0)
        relative_change = built * (1 / self._capacity) - 1.0
        return (relative_change * shares).sum(1) + _TANGENT_MARGIN * np.abs(asked)

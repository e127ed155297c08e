"""Keeps a budget on the probability of a shortfall without a binary for each step of its curve.

The model has only the curve's convex hull, which lies below it. Most snapshots end on a corner of
the hull, where the two agree. For the others the model understates the risk, so its budget is cut
until the true risk fits. Each snapshot is then held at the lowest level with that same risk.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_chance.assessment.outcome import assess_on_copper_plate, criteria_table
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.coverage.quantile import covered_by, slack_where_zero
from pypsa_chance.model.coverage.risk import budget_name, cut_budget, limit_probability
from pypsa_chance.sizing.budgets import Budget
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import SizedProduct
from pypsa_chance.sizing.system import ReserveSystem

# Each cut goes this share of the budget further than needed, and twice as far as the last.
_FIRST_MARGIN = 1e-3
# While more of a budget than this is left unused, and for so many solves, a smaller cut is tried.
_UNUSED_SHARE, _SOLVES_OF_SEARCH = 5e-3, 7
_SMALL_CHANGE = 0.1  # of a budget
_SOLVER_TOLERANCE = 1e-7  # MW
_ROUNDING = 1e-9  # of a probability or a budget


class _Search:
    """Looks for the share of a budget that the model may spend, in each span and zone."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self.share = budget, np.ones(budget.limit.shape)
        # The latest shares with which the true risk did fit, and did not; 0 until there is one.
        self._fits, self._overruns = np.zeros_like(self.share), np.zeros_like(self.share)

    def next_cut(self, miss: np.ndarray, solves: int) -> np.ndarray:
        """What to take off the share, given the true probabilities. Zero means that it is found."""
        budget, share = self.budget, self.share
        spent = np.column_stack([budget.total(budget.risk(by_row)) for by_row in miss.T])
        allowed = budget.allowance
        overrun = np.divide(spent - allowed, allowed, out=np.zeros_like(spent), where=allowed > 0)
        is_over = overrun > _ROUNDING
        self._overruns = np.where(is_over, share, self._overruns)
        self._fits = np.where(is_over, self._fits * (self._fits < share), share)
        lower = np.maximum(share - overrun - _FIRST_MARGIN * 2**solves, share / 2)
        self.share = np.where(self._fits > 0, self._fits, lower)
        if solves < _SOLVES_OF_SEARCH:
            is_between = (self._fits > 0) & (self._overruns > self._fits)
            is_between &= is_over | (overrun < -_UNUSED_SHARE)
            self.share = np.where(is_between, (self._fits + self._overruns) / 2, self.share)
        return share - self.share


class RiskLevels:
    """The subject for one product that has a `hull`."""

    def __init__(
        self, system: ReserveSystem, products: Sequence[Product], sized: SizedProduct
    ) -> None:
        self._system, self._sized, self._key = system, sized, sized.product.key
        self._products = products
        self._searches: list[_Search] = []
        self._uses_binaries = self._is_settled = self.keeps_commitment = False
        self._solves = 0

    def add_known_constraints(self, builder: Builder) -> None:
        if builder.misses:
            return  # an elastic model only shows what is within reach, and the hull does for that
        self._searches = [_Search(each) for each in self._sized.budgets if not each.counts_energy]
        self._is_settled, self._solves = self._uses_binaries, 0
        if self._uses_binaries:
            self._remove_budgets(builder)
            covered = covered_by(builder, self._key)
            limit_probability(builder, self._system.zones, self._sized, covered, elastic=False)

    def refine(self, builder: Builder) -> bool:
        if self._is_settled:
            return False
        levels, miss = self._levels_reached(builder.solution(covered_by(builder, self._key)))
        cuts = [search.next_cut(miss, self._solves) for search in self._searches]
        self._solves += 1
        self.keeps_commitment = 0 < np.abs(cuts).max() < _SMALL_CHANGE
        if np.any(cuts):
            for search, cut in zip(self._searches, cuts, strict=True):
                cut_budget(builder, self._key, search.budget, cut)
            return True
        self._remove_budgets(builder)
        excess = covered_by(builder, self._key) - slack_where_zero(levels)
        axes = {"zone": self._system.zones.names}
        builder.require(f"chance-{self._key}-levels", excess, ">=", axes)
        self._is_settled = True
        return True

    def why_infeasible(self) -> None:
        return None

    def start_again(self) -> bool:
        """Fall back on binaries if a budget is within reach, and was cut or fixed too tightly."""
        if self._uses_binaries or not self._solves:
            return False
        solved = Solved.of(self._system, self._products)
        outcome = assess_on_copper_plate(solved, self._sized.product)
        criteria = criteria_table([outcome], solved.arrays, solved.zones)
        self._uses_binaries = bool(criteria["met"].all())
        return self._uses_binaries

    def record(self, run: dict[str, Any]) -> None:
        if not self._uses_binaries:
            run["rounded"] = True

    def _levels_reached(self, covered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least MW that are as safe as those covered, and the probability that they miss."""
        assert self._sized.hull is not None
        covered = np.minimum(covered, self._sized.hull.levels[:, :, -1])
        levels, miss = np.empty((2, *covered.shape))
        for z, error in enumerate(self._sized.errors):
            reached = error.survival(covered[:, z] + _SOLVER_TOLERANCE)
            lowest = np.minimum(error.quantile(1 - reached), covered[:, z] + _SOLVER_TOLERANCE)
            levels[:, z] = np.maximum(lowest, 0)
            miss[:, z] = error.survival(levels[:, z])
        return levels, miss

    def _remove_budgets(self, builder: Builder) -> None:
        for search in self._searches:
            builder.remove(budget_name(self._key, search.budget))

"""The refinement loop's subject for `line_limits`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_chance.errors import InfeasibleError, warn
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.network.columns import COST_GAP
from pypsa_chance.network.schedule.objective import objective_weight
from pypsa_chance.network.schedule.run import write_by_row
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.lines.pockets import unreachable_message
from pypsa_chance.solve.lines.product import ProductOverLines

MOST_SOLVES = 60
# The bound on cost is good enough once a solve raises it by less than this share.
_SETTLED_BOUND, _FEWEST_SOLVES_FOR_BOUND, _MOST_SOLVES_FOR_BOUND = 5e-3, 3, 10
# While the cost is this share above the bound, each solve shifts risk by a smaller factor.
_WORTH_SHIFTING, _SHIFTS = 3e-3, (6.0, 2.5, 1.5)


class LineLimits:
    """Adds bottlenecks until the confidence holds over the lines.

    A hard requirement may be missed at a penalty while the loop runs. A pocket that cannot be
    reached then shows where it is and what it lacks, which an infeasible model would not.
    """

    keeps_commitment = False

    @staticmethod
    def is_needed(system: ReserveSystem, products: Sequence[Product]) -> bool:
        return any(product.line_limits for product in products) and bool(system.grids)

    def __init__(self, system: ReserveSystem, products: Sequence[Product]) -> None:
        self._system, self._products = system, products
        self._each = [ProductOverLines(system, products, p) for p in products if p.line_limits]
        self._solves, self._is_raising = 0, False
        self._bounds: list[float] = []
        self._shifts = list(_SHIFTS)
        self._error: InfeasibleError | None = None

    def add_known_constraints(self, builder: Builder) -> None:
        # The diagnosis of a copper plate that falls short has no use for lines.
        for each in self._each if not builder.misses else ():
            each.attach(builder)

    def refine(self, builder: Builder) -> bool:
        self._solves += 1
        self._error = None
        if self._solves <= MOST_SOLVES:
            if not self._is_raising:
                self._bounds.append(self._cost())
                if not self._bound_has_settled() and self._mend(raising=False):
                    return True
                self._is_raising = True
            if self._mend(raising=True) or self._shift_risk():
                return True
        elif self._solves == MOST_SOLVES + 1:
            warn(
                f"The bottlenecks did not settle in {MOST_SOLVES} solves. The report shows the "
                "confidence that was reached over the lines."
            )
        return self._forbid_missing()

    def why_infeasible(self) -> InfeasibleError | None:
        return self._error

    def start_again(self) -> bool:
        return False

    def record(self, run: dict[str, Any]) -> None:
        run["solves_over_lines"] = self._solves
        arrays = self._system.arrays
        gap = np.zeros(arrays.rows)
        arrays.by_scenario(gap)[:, 0] = max(self._cost() - max(self._bounds), 0)
        write_by_row(arrays, COST_GAP, gap)

    def _cost(self) -> float:
        arrays = self._system.arrays
        return arrays.n.objective / (objective_weight(arrays) or 1.0)

    def _bound_has_settled(self) -> bool:
        if len(self._bounds) < _FEWEST_SOLVES_FOR_BOUND:
            return False
        before, now = self._bounds[-2:]
        return (
            now - before <= _SETTLED_BOUND * abs(now) or len(self._bounds) >= _MOST_SOLVES_FOR_BOUND
        )

    def _shift_risk(self) -> bool:
        """The confidence holds. Look for a cheaper split of the risk among the bottlenecks."""
        is_worth_it = self._cost() - max(self._bounds) > _WORTH_SHIFTING * abs(self._cost())
        return is_worth_it and bool(self._shifts) and self._mend(True, self._shifts.pop(0))

    def _mend(self, raising: bool, shift: float = 1.0) -> bool:
        """Every product reads the solution before any changes the model, which discards it."""
        demands = [each.demands(raising, shift) for each in self._each]
        if not any(
            demand.is_urgent for by_grid in demands for found in by_grid for demand in found
        ):
            return False
        for each, own in zip(self._each, demands, strict=True):
            each.require(own)
        return True

    def _forbid_missing(self) -> bool:
        """If a hard requirement is still missed, solve without that choice to be sure of it."""
        short = [each for each in self._each if each.is_hard and each.is_missing_reserve()]
        if short:
            messages = [unreachable_message(self._system, self._products, each) for each in short]
            self._error = InfeasibleError("\n".join(messages))
        for each in short:
            each.forbid_missing()
        return bool(short)

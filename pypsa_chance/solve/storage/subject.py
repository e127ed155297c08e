"""The refinement loop's subject for `persistence`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import InfeasibleError, no_warnings, power, warn
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.schedule import run
from pypsa_chance.sizing.persistence import earlier_snapshots_of_plan, may_drain
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.storage.product import LastingProduct
from pypsa_chance.solve.storage.tangents import TOLERANCE

MOST_SOLVES = 40
# Tangents approach the boundary from outside, so each solve aims at a slightly lower risk.
_AIM_PER_SOLVE, _LOWEST_AIM = 0.98, 0.6
# A schedule that lasts is solved again while tangents ask for this share of its reserve too much.
_WORTH_SAVING, _MOST_SOLVES_FOR_SAVINGS = 0.02, 3
# A commitment stays while the firm reserve lacks less than the first share of the error's
# deviation, and mending that has cost less than the second share.
_NEARLY_ENOUGH, _NEARLY_SAME_COST = 0.25, 0.005
_NAMED = 5


class DrainingStorage:
    """Adds tangents until the confidence holds in every row, after the calls of earlier ones."""

    @staticmethod
    def is_needed(system: ReserveSystem, products: Sequence[Product]) -> bool:
        return any(may_drain(system, product) for product in products)

    def __init__(self, system: ReserveSystem, products: Sequence[Product]) -> None:
        self._system, self._products = system, products
        self._each: list[LastingProduct] = []
        self._solves, self._savings, self.keeps_commitment = 1, 0, False
        self._error: InfeasibleError | None = None

    def add_known_constraints(self, builder: Builder) -> None:
        # The diagnosis of reserve that falls short anyway has no use for draining.
        if builder.misses:
            return
        if not self._each:
            self._played = _with_earlier_calls(self._system, self._products)
            own = [product for product in self._products if may_drain(self._system, product)]
            self._each = [LastingProduct(self._system, self._played, product) for product in own]
        for each in self._each:
            each.attach(builder)
        self.keeps_commitment = False

    def refine(self, builder: Builder) -> bool:
        self._error = None
        solved = Solved.of(self._played, self._products)
        player, aim = Player(solved), max(_AIM_PER_SOLVE**self._solves, _LOWEST_AIM)
        for each in self._each:
            each.examine(solved, player, aim)
        is_too_risky = any(each.boundary.is_too_risky for each in self._each)
        needs_other_commitment = self._review_commitment(builder)
        if self._solves >= MOST_SOLVES:
            if is_too_risky:
                warn(
                    f"The reserve for draining storage did not settle in {MOST_SOLVES} solves. The "
                    "report shows the confidence that was reached."
                )
        elif is_too_risky or self._loosen(solved) or needs_other_commitment:
            self._solves += 1
            for each in self._each:
                each.tangents.add()
            return True
        return self._forbid_missing()

    def why_infeasible(self) -> InfeasibleError | None:
        return self._error

    def start_again(self) -> bool:
        return False

    def record(self, run: dict[str, Any]) -> None:
        run["solves_for_storage"] = self._solves

    def _review_commitment(self, builder: Builder) -> bool:
        """Decide whether the next solve may keep the commitment, which makes it a quick LP.

        Returns whether keeping it in the last solve has cost too much.
        """
        cost = self._system.arrays.n.objective
        missing = sum(each.missing.sum() for each in self._each)
        has_kept = bool(builder.model.variables.relaxed)
        if not has_kept:
            self._committed_at = cost + _NEARLY_SAME_COST * abs(cost), missing + TOLERANCE
        is_dear = cost > self._committed_at[0] or missing > self._committed_at[1]
        is_near = all(
            np.maximum(each.boundary.lacking, 0).sum()
            <= _NEARLY_ENOUGH * each.boundary.deviation[each.is_open].sum()
            for each in self._each
        )
        self.keeps_commitment = is_near and not is_dear
        return is_dear

    def _loosen(self, solved: Solved) -> bool:
        """Loosen tangents that ask for too much, if that is worth another solve."""
        is_worth_it = False
        for each in self._each:
            spare, held = each.tangents.spare(), solved.held_by_zone(each.product.direction)
            is_worth_it |= spare.sum() > _WORTH_SAVING * held[each.is_open].sum()
            # No row may be called short because of a tangent alone.
            is_worth_it |= ((each.missing > TOLERANCE) & (spare > each.missing / 2)).any()
        if not is_worth_it or self._savings >= _MOST_SOLVES_FOR_SAVINGS:
            return False
        self._savings += 1
        for each in self._each:
            each.tangents.loosen()
        return True

    def _forbid_missing(self) -> bool:
        """If a hard requirement is still missed, solve without that choice to be sure of it."""
        short = [each for each in self._each if each.is_hard and each.missing.max() > TOLERANCE]
        if short:
            self.keeps_commitment = False
            self._error = InfeasibleError("\n".join(map(self._shortfall_message, short)))
        for each in short:
            each.model.forbid_missing()
        return bool(short)

    def _shortfall_message(self, lasting: LastingProduct) -> str:
        arrays, zones, missing = self._played.arrays, self._played.zones, lasting.missing
        short = np.argwhere(missing > TOLERANCE)[np.argsort(-missing[missing > TOLERANCE])]
        verb = "drain" if lasting.product.direction == "up" else "fill"
        text = [f"The {lasting.product.description} does not last, since calls {verb} the storage:"]
        for row, zone in short[:_NAMED].tolist():
            where = f" in zone {zones.names[zone]!r}" if len(zones) > 1 else ""
            text.append(f"  {arrays.row_label(row)}: {power(missing[row, zone])} missing{where}")
        if len(short) > _NAMED:
            text.append(f"  and {len(short) - _NAMED} more")
        text.append(
            "Declare more providers or more stored energy, plan again sooner with `per`, or ask "
            "for less. With a `shortfall_cost`, the report shows what is reached."
        )
        return "\n".join(text)


def _with_earlier_calls(system: ReserveSystem, products: Sequence[Product]) -> ReserveSystem:
    """Also the solved snapshots just before the model's own, if they belong to the same plan."""
    whole, own = NetworkArrays(system.arrays.n), system.arrays.positions
    first = own[0] - earlier_snapshots_of_plan(whole, products)[own[0]]
    is_solved = (run.attempted(whole) & ~run.failed(whole))[first : own[0]]
    first += np.flatnonzero(~is_solved).max(initial=-1) + 1
    if first == own[0]:
        return system
    with no_warnings():
        return ReserveSystem(whole.n, whole.snapshots[np.append(np.arange(first, own[0]), own)])

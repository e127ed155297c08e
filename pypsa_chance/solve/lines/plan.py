"""What one product asks of one grid: its bottlenecks in each row, and the MW for each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pypsa_chance.network.declare.grid import Grid
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.solve.lines.bottlenecks import Bottleneck, RowState, Search, copper_plate
from pypsa_chance.solve.lines.redispatch import Room
from pypsa_chance.solve.lines.risks import RowRisks

# The overlap of bottlenecks is sampled. So their joint risk counts as too high only beyond the
# first share of what is allowed, and is then brought down to the second.
_TOO_HIGH, _AIM = 1.004, 0.96
# Bottlenecks that cannot be relieved may take up this share of the risk.
_MOST_STUCK = 0.9
# A row is searched again once its room has moved by this share of its requirement.
_MOVED = 0.05
TOLERANCE = 1e-5  # in MW, and as a share


class Demand(NamedTuple):
    """A bottleneck's constraint, as it should now stand."""

    bottleneck: Bottleneck
    mw: float
    is_urgent: bool  # whether the present solution cannot stay


@dataclass
class RowPlan:
    """One row's bottlenecks. Each by itself may have its portion of the risk `share`."""

    allowed: float
    share: float
    bottlenecks: list[Bottleneck]
    searched: Room | None = None  # the room in which the last search found nothing broken
    is_beyond_reach: bool = False
    risks: RowRisks | None = field(default=None, repr=False)

    @property
    def shares(self) -> np.ndarray:
        return self.share * np.array([each.portion for each in self.bottlenecks])


class GridPlan:
    """Every bottleneck is necessary at the confidence asked, but together they may not suffice.

    So each is first held to that confidence, which gives a lower bound on the cost. With `raising`,
    their confidence then rises until the probability that any is broken is low enough.
    """

    def __init__(self, grid: Grid, errors: GridErrors, allowed: np.ndarray, seed: int) -> None:
        self.grid, self.errors, self._search = grid, errors, Search(grid, seed)
        self.rows = [
            RowPlan(risk, risk, [copper_plate(grid, row)])
            for row, risk in enumerate(allowed.tolist())
        ]

    def set_errors(self, errors: GridErrors) -> None:
        """Take the errors of other capacities, which outdates all that was worked out."""
        self.errors = errors
        for plan in self.rows:
            plan.risks = plan.searched = None
            for bottleneck in plan.bottlenecks:
                bottleneck.worst_draws, bottleneck.place = np.empty(0, int), None

    def set_running(self, errors: GridErrors, rows: np.ndarray) -> None:
        """Take errors that differ only in these rows, where other units run. They start afresh."""
        self.errors = errors
        for row in rows.tolist():
            old = self.rows[row]
            known = [Bottleneck(row, each.weights) for each in old.bottlenecks]
            self.rows[row] = RowPlan(old.allowed, old.allowed, known)

    def demands(
        self, row: int, state: RowState, missing: np.ndarray, raising: bool, shift: float
    ) -> Iterator[Demand]:
        """Search the row, and yield the constraints that must be added or changed.

        `missing` is the part of each bus's room that is only shortfall. With a `shift` above 1,
        risk moves from cheap bottlenecks to dear ones, by up to that factor for each.
        """
        plan = self.rows[row]
        if _has_moved(plan, state.room):
            found = self._search.find(self.errors, row, state, plan.bottlenecks, plan.allowed)
            plan.bottlenecks += found
            plan.risks, plan.searched = None if found else plan.risks, state.room
        if plan.risks is None:
            plan.risks = RowRisks(self.errors, state, plan.bottlenecks, plan.allowed)
        offered = np.array([each.offered(state.room) for each in plan.bottlenecks])
        if raising:
            real = offered - np.array([each.weights.towards @ missing for each in plan.bottlenecks])
            has_changed = _cap_stuck(plan, plan.risks, offered, real)
            has_changed |= shift > 1 and _shift_risk(plan, plan.risks, offered, shift)
            # Some bottlenecks may exceed their share, as long as the row's risk is low enough.
            if (
                not has_changed
                and plan.risks.any_of(plan.risks.each(offered)) <= _TOO_HIGH * plan.allowed
            ):
                return
            _raise_confidence(plan, plan.risks, offered)
        for bottleneck, needed, has in zip(
            plan.bottlenecks, plan.risks.needed(plan.shares), offered, strict=True
        ):
            needed = min(needed, bottleneck.ceiling)
            tolerance = TOLERANCE * (1 + abs(needed))
            if has < needed - tolerance:
                # A bottleneck that was never met may have hidden others behind it.
                plan.searched = plan.searched if bottleneck.place else None
                yield Demand(bottleneck, needed, True)
            elif bottleneck.place and abs(needed - bottleneck.asked) > tolerance:
                yield Demand(bottleneck, needed, needed < bottleneck.asked)


def _has_moved(plan: RowPlan, room: Room) -> bool:
    if plan.searched is None or plan.risks is None:
        return True
    scale = _MOVED * max(plan.risks.needed(plan.allowed)[0], TOLERANCE)
    with np.errstate(invalid="ignore"):  # room that is infinite has not moved
        towards, _, forward, backward = (
            np.nan_to_num(old - new) for old, new in zip(plan.searched, room, strict=True)
        )
    # Only room that was lost can bring a bottleneck closer.
    return bool(max(np.maximum(towards, 0).sum(), forward.max(), backward.max()) > scale)


def _cap_stuck(plan: RowPlan, risks: RowRisks, offered: np.ndarray, real: np.ndarray) -> bool:
    """Ask no more of bottlenecks than they could get, if the others can make up for them.

    Returns whether that has changed what any is asked for.
    """
    asked, ceiling = np.array([(each.asked, each.ceiling) for each in plan.bottlenecks]).T
    is_stuck = (real < offered - TOLERANCE) & (real < asked - TOLERANCE * (1 + asked))
    if plan.is_beyond_reach or not is_stuck.any():
        return False
    ceiling = np.where(is_stuck, np.minimum(real, ceiling), ceiling)
    at_ceiling = np.where(np.isfinite(ceiling), risks.each(np.nan_to_num(ceiling, posinf=0)), 0)
    if risks.any_of(at_ceiling) > _MOST_STUCK * plan.allowed:
        plan.is_beyond_reach, ceiling = True, ceiling + np.inf
        if all(each.ceiling == np.inf for each in plan.bottlenecks):
            return False
        plan.share = plan.allowed
        for bottleneck in plan.bottlenecks:
            bottleneck.portion = 1.0
    for bottleneck, mw in zip(plan.bottlenecks, ceiling, strict=True):
        bottleneck.ceiling = mw
    return True


def _raise_confidence(plan: RowPlan, risks: RowRisks, offered: np.ndarray) -> None:
    """Lower the share if the row's risk would be too high, even once every bottleneck is met."""
    ceiling = np.array([each.ceiling for each in plan.bottlenecks])
    is_stuck = np.isfinite(ceiling)
    now = risks.each(np.where(is_stuck, ceiling, offered))
    once_met = np.where(is_stuck, now, np.minimum(now, plan.shares))
    if risks.any_of(once_met) > _TOO_HIGH * plan.allowed:
        plan.share = min(plan.share, risks.highest_share(once_met, is_stuck, _AIM * plan.allowed))


def _shift_risk(plan: RowPlan, risks: RowRisks, offered: np.ndarray, most: float) -> bool:
    """Move the portions towards the cheapest split of the risk. Returns whether they have moved.

    In that split, each bottleneck's risk is in proportion to what halving that risk would cost.
    """
    dual, ceiling = np.array([(each.dual, each.ceiling) for each in plan.bottlenecks]).T
    is_stuck, shares = np.isfinite(ceiling), plan.shares
    cost = np.where(is_stuck, 0, dual) * (risks.needed(shares / 2) - risks.needed(shares))
    is_dear = cost > TOLERANCE * cost.max()
    if plan.share >= plan.allowed or not is_dear.any():
        return False
    wanted = cost / cost.sum() * shares[is_dear].sum()
    shares = np.clip(wanted, shares / most, shares * most)
    for bottleneck, portion in zip(plan.bottlenecks, shares / shares.max(), strict=True):
        bottleneck.portion = portion
    # The dear ones will use all the risk that they are given.
    taken = np.where(is_dear, plan.allowed, risks.each(np.where(is_stuck, ceiling, offered)))
    plan.share = risks.highest_share(taken, is_stuck, _AIM * plan.allowed)
    return True

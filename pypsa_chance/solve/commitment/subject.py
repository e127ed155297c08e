"""The refinement loop's subject for committable units that can fail."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.coverage.commitment import RunningCounts, keep_on
from pypsa_chance.model.coverage.quantile import covered_by
from pypsa_chance.network.forecasts import plant_capacity
from pypsa_chance.network.schedule.objective import objective_weight
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import follows_commitment
from pypsa_chance.sizing.sources.unit_classes import UnitClasses
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.tangents import near_capacity
from pypsa_chance.solve.commitment.cuts import Cuts, ZoneRequirement
from pypsa_chance.solve.commitment.levels import reserve_levels

# Cuts are added for up to the first number of solves, and for fewer the more statuses there are.
MOST_SOLVES_WITH_CUTS, _SOLVES_TIMES_STATUSES = 40, 1500
_MORE_AFTER_RESTART = 5  # times as many, once floors have made the model infeasible
_LITTLE_SHORT = 0.1  # as a share of the reserve in all rows
# Reserve that lies just below a point mass does not cover it, so this is tight.
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 1e-9, 1e-8
_KEPT_ON = "chance-running-kept_on"


class _Gap(NamedTuple):
    """The rows in which a solution holds less than its running units need."""

    of: ZoneRequirement
    rows: np.ndarray
    counts: np.ndarray  # the units that run in those rows
    needed: np.ndarray  # MW in those rows
    covered: np.ndarray  # MW in all rows


class RunningUnits:
    """Adds cuts until the reserve covers the outages of the units that the solution runs.

    The cuts hold for every commitment, so a solution that meets its own requirement is optimal.
    A large model has too many near-equal commitments to cut off one by one. After a few solves it
    gets floors instead: a row that is short must hold what it needs now, whatever runs there later.
    The units that run are kept on meanwhile, which makes those solves few and quick.
    """

    keeps_commitment = False

    @staticmethod
    def is_needed(system: ReserveSystem, products: Sequence[Product]) -> bool:
        return any(follows_commitment(product, system.net_load) for product in products)

    def __init__(self, system: ReserveSystem, products: Sequence[Product]) -> None:
        self._system, self._arrays = system, system.arrays
        self._products = [p for p in products if follows_commitment(p, system.net_load)]
        net_load = _at_least_capacity(system.net_load)
        self._classes = [c for z in range(len(system.zones)) if len(c := UnitClasses(net_load, z))]
        self._each = [
            ZoneRequirement(net_load, classes, product)
            for product in self._products
            for classes in self._classes
        ]
        self._cuts: list[tuple[ZoneRequirement, Cuts]] = []
        self._counts: dict[int, RunningCounts] = {}
        self._forget_floors()
        statuses = self._arrays.rows * sum(len(classes.plants) for classes in self._classes)
        self._cut_rounds = max(_SOLVES_TIMES_STATUSES // max(statuses, 1), 1)
        self._cuts_left = min(self._cut_rounds, MOST_SOLVES_WITH_CUTS)
        self._solves, self._bound, self._has_restarted = 1, -np.inf, False

    def add_known_constraints(self, builder: Builder) -> None:
        # Binaries would undo a relaxed commitment, so it gets only floors.
        if not self._arrays.commitment_is_relaxed:
            plants = self._system.net_load.committable
            providers = self._system.providers("up", self._products[0].rules)
            self._counts = {
                classes.zone: RunningCounts(builder, plants, classes, providers)
                for classes in self._classes
            }
            for each in self._each:
                self._add_levels(each)
        for number in range(len(self._cuts)):
            self._add_cuts(number)
        self._add_floors(builder)

    def refine(self, builder: Builder) -> bool:
        if not self._has_floors:
            self._bound = self._cost()
        gaps = [self._compare(builder, each) for each in self._each]
        statuses = self._system.net_load.committable.statuses()
        # Also if nothing is short, so that another subject's change may switch any unit off.
        builder.remove(_KEPT_ON)
        if not any(len(gap.rows) for gap in gaps):
            return False
        self._solves += 1
        if self._is_worth_cutting(gaps) and self._cut(gaps):
            self._cuts_left -= 1
            return True
        for gap in gaps:
            self._floors[gap.of.product.key][gap.rows, gap.of.classes.zone] = gap.needed
        self._add_floors(builder)
        if self._counts and not self._has_restarted:
            keep_on(builder, _KEPT_ON, self._system.net_load.committable, statuses)
        return True

    def why_infeasible(self) -> None:
        return None

    def start_again(self) -> bool:
        """Floors may ask for more than another commitment would need, so try cuts alone."""
        if self._has_restarted or not self._has_floors or not self._counts:
            return False
        self._forget_floors()
        self._has_restarted = True
        self._cuts_left = min(_MORE_AFTER_RESTART * self._cut_rounds, MOST_SOLVES_WITH_CUTS)
        return True

    def record(self, run: dict[str, Any]) -> None:
        run["solves_for_commitment"] = self._solves
        if self._has_floors:
            run["commitment_gap"] = max(self._cost() - self._bound, 0.0)

    @property
    def _has_floors(self) -> bool:
        return any(np.isfinite(floors).any() for floors in self._floors.values())

    def _forget_floors(self) -> None:
        shape = self._arrays.rows, len(self._system.zones)
        self._floors = {product.key: np.full(shape, -np.inf) for product in self._products}

    def _cost(self) -> float:
        return self._arrays.n.objective / (objective_weight(self._arrays) or 1.0)

    def _is_worth_cutting(self, gaps: Sequence[_Gap]) -> bool:
        """A large model takes long to solve again, and floors cost little where little is short."""
        if not self._counts or self._cuts_left <= 0:
            return False
        lacking = sum((gap.needed - gap.covered[gap.rows]).sum() for gap in gaps)
        is_close = lacking <= _LITTLE_SHORT * sum(gap.covered.sum() for gap in gaps)
        return self._cut_rounds > 1 or self._has_restarted or not is_close

    def _cut(self, gaps: Sequence[_Gap]) -> bool:
        """Returns whether any set is new. An old one comes back within the solver's tolerances."""
        before = len(self._cuts)
        for each, rows, counts, *_ in gaps:
            if (is_new := ~each.is_cut(rows, counts)).any():
                self._cuts.append((each, each.new_cuts(rows[is_new], counts[is_new])))
                self._add_cuts(len(self._cuts) - 1)
        return len(self._cuts) > before

    def _compare(self, builder: Builder, each: ZoneRequirement) -> _Gap:
        key, zone = each.product.key, each.classes.zone
        counts = each.classes.counts(self._system.net_load.committable.running())
        if self._counts:
            # The solve for prices may move reserve to any unit that the model lets stand by.
            allowed = builder.solution(self._counts[zone].counts).round().astype(int)
            counts = np.maximum(counts, allowed)
        covered = builder.solution(covered_by(builder, key))[:, zone]
        covered = np.max([covered, each.least, self._floors[key][:, zone]], axis=0)
        covered += _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * covered
        rows = np.flatnonzero(covered < each.most)
        needed = each.needed(rows, counts[rows])
        is_short = covered[rows] < needed
        return _Gap(each, rows[is_short], counts[rows[is_short]], needed[is_short], covered)

    def _add_levels(self, each: ZoneRequirement) -> None:
        zone, net_load = each.classes.zone, each.net_load
        others = error_distribution(net_load.with_none_running().sources(zone, "up"))
        levels = reserve_levels(each.classes, others, each.confidence, each.least, each.most)
        self._counts[zone].cover_levels(each.product.key, each.least, *levels)

    def _add_cuts(self, number: int) -> None:
        each, cuts = self._cuts[number]
        counts = self._counts[each.classes.zone]
        counts.cover_sets(each.product.key, number + 1, *cuts, each.least[cuts.rows])

    def _add_floors(self, builder: Builder) -> None:
        for key, floors in self._floors.items():
            name, axes = f"chance-{key}-running-floor", {"zone": self._system.zones.names}
            builder.remove(name)
            builder.require(name, covered_by(builder, key) - floors, ">=", axes)


def _at_least_capacity(net_load: NetLoad) -> NetLoad:
    """Where capacities are open, the cuts are those of the least. `Expansion` adds the rest."""
    if net_load.expanding.empty:
        return net_load
    least = plant_capacity(net_load.arrays, net_load.expanding, "min")
    return net_load.at_capacities(
        pd.Series(near_capacity(net_load.arrays, least), net_load.expanding)
    )

"""What a solved schedule achieves for one product, recomputed from the full distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_chance.assessment.drained import Drained, judge_draining
from pypsa_chance.assessment.limits.quick_start import QuickStarts
from pypsa_chance.assessment.lines.verdict import OverLines, judge_over_lines
from pypsa_chance.assessment.prices import price_from_dual
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arithmetic import max_by
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import dual_column, unlasting_column
from pypsa_chance.network.declare.provider_groups import ProviderGroup
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.dispatch import dispatch
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.probability.distributions.sources import Sources
from pypsa_chance.sizing.budgets import budgets_of
from pypsa_chance.sizing.product import Product, result_name
from pypsa_chance.sizing.requirement import floor_of, least_confidence, least_reserve

_ROWS_AT_ONCE = 2000
# What a solver's tolerances may leave: each as an absolute amount, and as a share.
_SHORTFALL_TOLERANCE = 1e-6, 1e-5  # of a requirement in MW
_POINT_MASS_TOLERANCE = 1e-9, 1e-8  # of the MW held
_BUDGET_TOLERANCE = 1e-10, 1e-4  # of a budget of risk
_CRITERIA = ["product", "zone", "scenario", "period", "criterion", "limit", "achieved", "met"]


@dataclass(frozen=True)
class Outcome:
    """Arrays are (rows, zones), in MW unless noted."""

    product: Product
    sources: tuple[Sources, ...]  # for each zone; none if no uncertainty is declared
    requirement: np.ndarray
    held: np.ndarray
    miss: np.ndarray  # the probability that the error exceeds what is held
    unserved: np.ndarray  # the expected excess
    price: np.ndarray  # per MW and hour
    held_off: np.ndarray  # the part of `held` that is on units which are off
    # With `line_limits`, `miss` and `unserved` are those over the lines, and these are filled in.
    lines: OverLines | None = None
    on_copper_plate: Outcome | None = None
    # With `persistence`, they also include what draining adds.
    drained: Drained | None = None
    missing: np.ndarray | float = 0.0  # the MW that the solver paid for, for either reason

    @property
    def sure_miss(self) -> np.ndarray:
        """`miss`, less what could be the noise of sampling."""
        return self._with_noise("surely_at_least")

    @property
    def is_sampled(self) -> np.ndarray:
        """For each zone, whether its risk is that over the lines of a grid."""
        if self.lines is None:
            return np.zeros(self.miss.shape[1], bool)
        return ~np.isnan(self.lines.risks.miss[0])

    @property
    def confidence_interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The 95 % sampling interval. It has no width where nothing was sampled."""
        return 1 - self._with_noise("most"), 1 - self._with_noise("least")

    @property
    def shortfall(self) -> np.ndarray:
        """What is missing beyond a solver's tolerance."""
        missing = np.maximum(self.requirement - self.held, self.missing)
        return np.where(missing > _tolerance(self.requirement, _SHORTFALL_TOLERANCE), missing, 0.0)

    def _with_noise(self, bound: str) -> np.ndarray:
        """`miss`, with each sampled part at one of its bounds."""
        parts = [part for part in (self.lines and self.lines.risks, self.drained) if part]
        noise = sum(np.nan_to_num(getattr(part, bound) - part.miss) for part in parts)
        return np.clip(self.miss + noise, 0, 1)


def with_tolerance(held: np.ndarray) -> np.ndarray:
    """A little more, so that reserve which a solver leaves just below a point mass covers it."""
    return held + _tolerance(held, _POINT_MASS_TOLERANCE)


def _tolerance(size: np.ndarray, absolute_and_share: tuple[float, float]) -> np.ndarray:
    absolute, share = absolute_and_share
    return absolute + share * size


def assess(solved: Solved, product: Product, over_lines: bool = True) -> Outcome:
    """Without `over_lines`, a product's `line_limits` is left out."""
    if product.line_limits and not over_lines:
        product = replace(product, line_limits=False)
    plate = outcome = assess_on_copper_plate(solved, product)
    if product.line_limits and solved.system.grids:
        outcome = _over_lines(solved, plate)
    if not product.follows_storage:
        return outcome
    lacked = solved.arrays.result("Bus", unlasting_column(product.key), solved.zones.lead_buses)
    outcome = replace(outcome, missing=np.maximum(outcome.missing, lacked))
    if (drained := judge_draining(solved, product)) is None:
        return outcome
    miss, unserved = np.minimum(outcome.miss + drained.miss, 1), outcome.unserved + drained.unserved
    return replace(outcome, miss=miss, unserved=unserved, drained=drained, on_copper_plate=plate)


def _over_lines(solved: Solved, plate: Outcome) -> Outcome:
    lines = judge_over_lines(solved, plate.product)
    is_on_grid = ~np.isnan(lines.risks.miss)
    return replace(
        plate,
        miss=np.where(is_on_grid, lines.risks.miss, plate.miss),
        unserved=np.where(is_on_grid, lines.risks.unserved, plate.unserved),
        lines=lines,
        missing=solved.zones.total(lines.missing, solved.zones.of_bus[lines.buses].to_numpy()),
        on_copper_plate=plate,
    )


def assess_on_copper_plate(solved: Solved, product: Product) -> Outcome:
    arrays, zones, net_load = solved.arrays, solved.zones, solved.net_load
    table = result_name(product, solved.products)
    reserves = [
        (group, group.held(arrays, table)) for group in solved.groups_for(product.direction)
    ]
    held, off = np.zeros((2, arrays.rows, len(zones)))
    for group, reserve in reserves:
        held += zones.total(reserve, group.zone)
        by_start = QuickStarts(arrays, group).part_of(reserve, product.response_time)
        off += zones.total(by_start, group.zone)
    confidence = least_confidence(product, arrays, zones)
    sources: tuple[Sources, ...] = ()
    if net_load.is_declared or product.uses_probability:
        sources = tuple(net_load.sources(z, product.direction) for z in range(len(zones)))
    miss, unserved, quantile = figures = _risks(sources, held, confidence, np.arange(arrays.rows))
    needs_second_look = len(net_load.committable) > 0 and product.uses_probability
    if needs_second_look:
        # Both are upper bounds, and the convolution's margins can make that of all units the lower.
        rows = np.flatnonzero(
            (quantile > with_tolerance(held)).any(axis=1) | bool(product.criteria)
        )
        of_all = solved.system.net_load.as_built()
        all_sources = [of_all.sources(z, product.direction) for z in range(len(zones))]
        figures[:, rows] = np.fmin(figures[:, rows], _risks(all_sources, held, confidence, rows))
    if product.step is None and net_load.is_declared:
        requirement = np.fmax(quantile, floor_of(product, arrays, zones))
    else:
        requirement = least_reserve(product, net_load)
        if needs_second_look:
            requirement = np.minimum(requirement, least_reserve(product, of_all))
    if product.largest_unit:
        requirement = np.maximum(requirement, _largest_loss(solved, reserves))
    price = price_from_dual(
        arrays, arrays.result("Bus", dual_column(product.key), zones.lead_buses)
    )
    if not product.criteria and not product.follows_storage:
        price = np.where((requirement <= 0) & ~np.isnan(price), 0.0, price)
    return Outcome(product, sources, requirement, held, miss, unserved, price, off)


def _risks(
    sources: Sequence[Sources], held: np.ndarray, confidence: np.ndarray | None, rows: np.ndarray
) -> np.ndarray:
    """The probability of a miss, the MW unserved and the quantile, as (3, `rows`, zones)."""
    miss, unserved, quantile = figures = np.full((3, len(rows), held.shape[1]), np.nan)
    for z, source in enumerate(sources):
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            error = error_distribution(source.take(rows[part]))
            miss[part, z] = error.survival(with_tolerance(held[rows[part], z]))
            unserved[part, z] = error.expected_excess(held[rows[part], z])
            if confidence is not None:
                quantile[part, z] = error.quantile(confidence[rows[part], z])
    return figures


def criteria_table(
    outcomes: Sequence[Outcome], arrays: NetworkArrays, zones: Zones
) -> pd.DataFrame:
    """A row for each limit over the horizon, in each zone and period."""
    parts = []
    for outcome in outcomes:
        for budget in budgets_of(outcome.product, arrays, zones):
            risk = outcome.unserved if budget.counts_energy else outcome.miss
            for z, zone in enumerate(zones.names):
                spent, allowed = budget.total(budget.risk(risk[:, z])), budget.allowance[:, z]
                parts.append(
                    budget.labels.assign(
                        product=outcome.product.key,
                        zone=zone,
                        criterion=budget.criterion,
                        limit=budget.limit[:, z],
                        achieved=budget.achieved(risk[:, z]),
                        met=spent <= allowed + _tolerance(allowed, _BUDGET_TOLERANCE),
                    )
                )
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_CRITERIA)
    table = table[_CRITERIA].astype({"met": bool})
    return table if arrays.scenarios else table.drop(columns="scenario")


def _largest_loss(
    solved: Solved, reserves: Sequence[tuple[ProviderGroup, np.ndarray]]
) -> np.ndarray:
    """In each zone, the most output and reserve that the trip of one unit takes away."""
    arrays = solved.arrays
    largest = np.zeros((arrays.rows, len(solved.zones)))
    for units in solved.system.contingencies:
        lost = dispatch(arrays, units.component, units.names) * units.gain
        if units.is_piecewise.any():
            delivered = -arrays.result(units.component, units.flow, units.names)
            lost = np.where(units.is_piecewise, delivered, lost)
        for group, reserve in reserves:
            if group.component == units.component:
                at = group.names.get_indexer(units.names)
                lost = lost + np.where(at >= 0, reserve[:, at], 0)
        is_off = units.is_switched & (arrays.result(units.component, "status", units.names) < 0.5)
        lost = np.where(np.isnan(units.one_unit), lost, units.one_unit * ~is_off)
        lost *= arrays.active(units.component, units.names)
        largest = np.maximum(largest, max_by(lost, units.zone, len(solved.zones)))
    return largest

"""What a solved schedule achieves for one product, recomputed from the full distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.provider_groups import ProviderGroup, read_contingencies
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.stamp import dispatch, read_run
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.probability.distributions.sources import Sources
from pypsa_chance.sizing.budgets import budgets_of
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product, result_name
from pypsa_chance.sizing.requirement import floor_of, least_confidence, least_reserve

_ROWS_AT_ONCE = 2000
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

    @property
    def shortfall(self) -> np.ndarray:
        """What is missing beyond a solver's tolerance."""
        missing = self.requirement - self.held
        return np.where(missing > 1e-6 + 1e-5 * self.requirement, missing, 0.0)


def with_tolerance(held: np.ndarray) -> np.ndarray:
    """So that reserve which a solver leaves a hair below a point mass still covers it."""
    return held * (1 + 1e-8) + 1e-9


def assess(
    product: Product,
    products: Sequence[Product],
    net_load: NetLoad,
    groups: Sequence[ProviderGroup],
) -> Outcome:
    arrays, zones = net_load.arrays, net_load.zones
    result = result_name(product, products)
    reserves = [(f, arrays.result(f.component, result, f.names)) for f in groups]
    held = np.zeros((arrays.rows, len(zones)))
    for group, reserve in reserves:
        held += zones.total(reserve, group.zone)
    confidence = least_confidence(product, arrays, zones)
    sources: tuple[Sources, ...] = ()
    if net_load.is_declared or product.uses_probability:
        sources = tuple(net_load.sources(z, product.direction) for z in range(len(zones)))
    miss, unserved, quantile = np.full((3, *held.shape), np.nan)
    for z, source in enumerate(sources):
        for start in range(0, arrays.rows, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            error = error_distribution(source.take(rows))
            miss[rows, z] = error.survival(with_tolerance(held[rows, z]))
            unserved[rows, z] = error.expected_excess(held[rows, z])
            if confidence is not None:
                quantile[rows, z] = error.quantile(confidence[rows, z])
    if product.step is None and net_load.is_declared:
        requirement = np.fmax(quantile, floor_of(product, arrays, zones))
    else:
        requirement = least_reserve(product, net_load)
    if product.largest_unit:
        requirement = np.maximum(requirement, _largest_loss(arrays, zones, reserves))
    price = _price(product, arrays, zones)
    if not product.criteria:
        price = np.where((requirement <= 0) & ~np.isnan(price), 0.0, price)
    return Outcome(product, sources, requirement, held, miss, unserved, price)


def criteria_table(
    outcomes: Sequence[Outcome], arrays: NetworkArrays, zones: Zones
) -> pd.DataFrame:
    """A row for each limit over the horizon, in each zone and period."""
    parts = []
    for outcome in outcomes:
        for budget in budgets_of(outcome.product, arrays, zones):
            risk = outcome.unserved if budget.counts_energy else outcome.miss
            for z, zone in enumerate(zones.names):
                spent = budget.total(budget.risk(risk[:, z]))
                parts.append(
                    budget.labels.assign(
                        product=outcome.product.key,
                        zone=zone,
                        criterion=budget.criterion,
                        limit=budget.limit[:, z],
                        achieved=budget.achieved(risk[:, z]),
                        met=spent <= budget.allowance[:, z] * (1 + 1e-4) + 1e-10,
                    )
                )
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_CRITERIA)
    table = table[_CRITERIA].astype({"met": bool})
    return table if arrays.scenarios else table.drop(columns="scenario")


def _largest_loss(
    arrays: NetworkArrays, zones: Zones, reserves: Sequence[tuple[ProviderGroup, np.ndarray]]
) -> np.ndarray:
    largest = np.zeros((arrays.rows, len(zones)))
    for units in read_contingencies(arrays, zones):
        lost = dispatch(arrays, units.component, units.names) * units.gain
        for group, reserve in reserves:
            if group.component == units.component:
                at = group.names.get_indexer(units.names)
                lost = lost + np.where(at >= 0, reserve[:, at], 0)
        lost = np.where(np.isnan(units.module), lost, units.module)
        np.maximum.at(largest.T, units.zone, (lost * arrays.active(units.component, units.names)).T)
    return largest


def _price(product: Product, arrays: NetworkArrays, zones: Zones) -> np.ndarray:
    dual = arrays.result("Bus", f"mu_reserve_{product.key}", zones.lead_buses)
    # Some solvers answer with zeros where they have no duals. Then energy has no price either.
    has_duals = dual.any() or arrays.result("Bus", "marginal_price", zones.of_bus.index).any()
    weight = (arrays.cost_weight * arrays.probability)[:, None]
    known = (weight > 0) & read_run(arrays)["priced"] & has_duals
    return np.divide(np.maximum(dual, 0), weight, out=np.full_like(dual, np.nan), where=known)

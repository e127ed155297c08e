"""Everything that the model needs to know of one product, worked out before any row is added."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_chance.probability.convolution.total import ErrorDistribution
from pypsa_chance.sizing.budgets import Budget, budgets_of
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import floor_of, least_confidence, least_reserve
from pypsa_chance.sizing.risk_curve import (
    RiskCurve,
    confidence_curve,
    energy_curve,
    probability_curve,
    stack,
)
from pypsa_chance.sizing.tangents import Tangents

# Under a value of lost load, reserve beyond this probability of a call is not offered.
_RAREST_PRICED = 1e-7


@dataclass(frozen=True)
class SizedProduct:
    """Arrays are (rows, zones)."""

    product: Product
    least: np.ndarray  # MW that every feasible schedule holds
    bound: np.ndarray  # the part of it that goes into the model as a plain row
    most: np.ndarray  # MW beyond which more is of no use
    confidence: np.ndarray | None = None
    hourly: RiskCurve | None = None
    probability: RiskCurve | None = None
    energy: RiskCurve | None = None
    budgets: Sequence[Budget] = ()
    tangents: Tangents | None = None


def size_product(
    product: Product, net_load: NetLoad, tangents: Tangents | None = None, *, elastic: bool = False
) -> SizedProduct:
    """With `elastic`, the ladders reach down to where a budget is already overrun."""
    arrays, zones = net_load.arrays, net_load.zones
    if tangents is not None:
        least = tangents.settled
        most = np.where(np.isin(range(len(zones)), tangents.zone), np.inf, least)
        return SizedProduct(
            product, least, least, _unless_largest_unit(product, most), tangents=tangents
        )
    least = least_reserve(product, net_load)
    if product.criteria:
        if elastic and product.joint and (product.resolve("confidence", arrays, zones) < 1).all():
            least = floor_of(product, arrays, zones)
        return _size_traded(product, net_load, least, elastic)
    most = _unless_largest_unit(product, least)
    confidence = least_confidence(product, arrays, zones)
    if confidence is None or product.formulation in ("auto", "quantile"):
        return SizedProduct(product, least, least, most)
    as_written = product.formulation == "big-m"
    curve = stack(
        [
            confidence_curve(net_load.distribution(z, product), confidence[:, z], as_written)
            for z in range(len(zones))
        ]
    )
    if as_written and product.convention == "paper":
        most = np.full_like(least, np.inf)
    return SizedProduct(product, least, floor_of(product, arrays, zones), most, confidence, curve)


def most_useful(sized_products: Sequence[SizedProduct]) -> list[np.ndarray]:
    """Each product's `most`, raised to what a faster one in its direction may hold."""
    bounds, faster = [], dict[str, np.ndarray]()
    for sized in sized_products:
        most = faster.get(sized.product.direction, np.zeros_like(sized.most))
        # A bound that the faster product pressed against would take over part of its price.
        most = np.where(most > sized.most, most * (1 + 1e-4), sized.most)
        faster[sized.product.direction] = most
        bounds.append(most)
    return bounds


def _size_traded(
    product: Product, net_load: NetLoad, least: np.ndarray, elastic: bool
) -> SizedProduct:
    budgets = budgets_of(product, net_load.arrays, net_load.zones)
    on_probability = [budget for budget in budgets if not budget.counts_energy]
    on_energy = [budget for budget in budgets if budget.counts_energy]
    least = least.copy()
    probability, energy = [], []
    for z in range(least.shape[1]):
        error = net_load.distribution(z, product)
        if on_probability:
            share = np.min([budget.shares[:, z] for budget in on_probability], axis=0)
            net_load.check_history(z, 1 - share)
            if not elastic:
                least[:, z] = np.maximum(least[:, z], _whole_budget_level(error, on_probability, z))
            all_steps = product.formulation != "auto"
            probability.append(probability_curve(error, least[:, z], share, least.size, all_steps))
        if on_energy or product.value_of_lost_load:
            rarest = np.full(len(least), _RAREST_PRICED if product.value_of_lost_load else 1e-3)
            for budget in on_energy:
                rarest = np.minimum(
                    rarest, 1e-3 * budget.shares[:, z] / np.maximum(error.std, 1e-12)
                )
            energy.append(energy_curve(error, least[:, z], rarest, least.size))
    curves = [stack(found) if found else None for found in (probability, energy)]
    most = np.max([curve.levels[:, :, -1] for curve in curves if curve], axis=0)
    return SizedProduct(
        product,
        least,
        least,
        _unless_largest_unit(product, most),
        probability=curves[0],
        energy=curves[1],
        budgets=budgets,
    )


def _whole_budget_level(error: ErrorDistribution, budgets: list[Budget], zone: int) -> np.ndarray:
    """Below this reserve a single snapshot would spend more than a whole budget."""
    misses = [b.allowance[b.span, zone] / np.maximum(b.weight, 1e-300) for b in budgets]
    miss = np.min(misses, axis=0)
    return np.where(miss < 1, error.quantile(np.clip(1 - miss, 1e-12, 1)), 0.0)


def _unless_largest_unit(product: Product, most: np.ndarray) -> np.ndarray:
    return np.full_like(most, np.inf) if product.largest_unit else most

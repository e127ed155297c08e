"""Everything that the model needs to know of one product, worked out before it is changed."""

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
    convex_hull,
    energy_curve,
    probability_curve,
    stack,
)

# Under a value of lost load, reserve beyond this probability of a call is not offered.
_RAREST_PRICED = 1e-7
# Under a limit on energy, the curve goes on until this share of a snapshot's part of it is left.
_NEGLIGIBLE_SHARE = 1e-3
# Up to so many binaries, a solver finds the exact optimum in a second or two.
_MOST_EXACT_STEPS = 1000
_ROOM_ABOVE_FASTER = 1e-4
_TINY = 1e-12  # keeps a probability or a divisor above zero


@dataclass(frozen=True)
class SizedProduct:
    """A product in MW and risk curves. Arrays are (rows, zones)."""

    product: Product
    least: np.ndarray  # MW that every feasible schedule holds
    bound: np.ndarray  # the part of that which goes into the model as a plain constraint
    most: np.ndarray  # MW beyond which more is of no use
    # For the formulations with binaries: each snapshot's own confidence, and its risk curve.
    confidence: np.ndarray | None = None
    hourly: RiskCurve | None = None
    # For criteria over the horizon: the probability of a shortfall, and the expected MW unserved.
    probability: RiskCurve | None = None
    energy: RiskCurve | None = None
    budgets: Sequence[Budget] = ()
    # If `probability` has too many steps, the model gets its hull. The refinement loop then checks
    # each solution against the zones' errors.
    hull: RiskCurve | None = None
    errors: Sequence[ErrorDistribution] = ()


def size_product(
    product: Product, net_load: NetLoad, *, elastic: bool = False, is_refined: bool = False
) -> SizedProduct:
    """Size one product.

    With `elastic`, the curves reach down to where a budget is already overrun. `is_refined` says
    that the refinement loop will add the constraints that depend on the solution.
    """
    arrays, zones = net_load.arrays, net_load.zones
    least = least_reserve(product, net_load, skip_open=is_refined)
    if product.criteria:
        if elastic and product.joint and (product.resolve("confidence", arrays, zones) < 1).all():
            least = floor_of(product, arrays, zones)
        return _size_traded(product, net_load, least, elastic, is_refined)
    most = _upper_bound(product, net_load, least)
    if is_refined and follows_commitment(product, net_load):
        least = least_reserve(product, net_load.with_none_running(), skip_open=True)
        return SizedProduct(product, least, least, np.maximum(most, least))
    confidence = least_confidence(product, arrays, zones)
    if confidence is None or product.formulation in ("auto", "quantile"):
        return SizedProduct(product, least, least, most)
    is_big_m = product.formulation == "big-m"
    curve = stack(
        [
            confidence_curve(net_load.distribution(z, product), confidence[:, z], is_big_m)
            for z in range(len(zones))
        ]
    )
    if is_big_m and not product.rules.keeps_confidence:
        most = np.full_like(least, np.inf)  # the paper's model, as written, has no such bound
    return SizedProduct(product, least, floor_of(product, arrays, zones), most, confidence, curve)


def follows_commitment(product: Product, net_load: NetLoad) -> bool:
    """Whether `optimize` counts only the outages of units that run. Otherwise it counts all."""
    is_plain = product.confidence is not None and not product.criteria
    can_follow = is_plain and product.direction == "up" and product.rules.keeps_confidence
    return can_follow and len(net_load.committable) > 0


def most_useful(sized_products: Sequence[SizedProduct]) -> list[np.ndarray]:
    """Each product's `most`, raised to what a faster one in its direction may hold."""
    bounds, faster = [], dict[str, np.ndarray]()
    for sized in sized_products:
        most = faster.get(sized.product.direction, np.zeros_like(sized.most))
        # A slower product's reserve includes the faster one's. Set its upper bound a little above
        # the faster product's: if both were binding, the solver could put a part of the faster
        # product's price on this bound's dual.
        most = np.where(most > sized.most, most * (1 + _ROOM_ABOVE_FASTER), sized.most)
        faster[sized.product.direction] = most
        bounds.append(most)
    return bounds


def _size_traded(
    product: Product, net_load: NetLoad, least: np.ndarray, elastic: bool, is_refined: bool
) -> SizedProduct:
    """Size a product whose risk the solver may trade between snapshots."""
    budgets = budgets_of(product, net_load.arrays, net_load.zones)
    on_probability = [budget for budget in budgets if not budget.counts_energy]
    on_energy = [budget for budget in budgets if budget.counts_energy]
    least = least.copy()
    probability, energy, errors = [], [], []
    for z in range(least.shape[1]):
        error = net_load.distribution(z, product)
        if on_probability:
            share = np.min([budget.shares[:, z] for budget in on_probability], axis=0)
            net_load.check_history(z, 1 - share)
            if not elastic:
                least[:, z] = np.maximum(least[:, z], _whole_budget_level(error, on_probability, z))
            all_steps = product.formulation != "auto"
            probability.append(probability_curve(error, least[:, z], share, least.size, all_steps))
            errors.append(error)
        if on_energy or product.value_of_lost_load:
            is_priced = product.value_of_lost_load is not None
            rarest = np.full(len(least), _RAREST_PRICED if is_priced else _NEGLIGIBLE_SHARE)
            for budget in on_energy:
                # The expected excess is at most about its probability times a deviation.
                as_probability = budget.shares[:, z] / np.maximum(error.std, _TINY)
                rarest = np.minimum(rarest, _NEGLIGIBLE_SHARE * as_probability)
            energy.append(energy_curve(error, least[:, z], rarest, least.size))
    curves = [stack(by_zone) if by_zone else None for by_zone in (probability, energy)]
    most = np.max([curve.levels[:, :, -1] for curve in curves if curve], axis=0)
    may_round = is_refined and product.formulation == "auto"
    hull = None
    if may_round and curves[0] is not None and curves[0].step_count > _MOST_EXACT_STEPS:
        hull = convex_hull(curves[0])
    return SizedProduct(
        product,
        least,
        least,
        _upper_bound(product, net_load, most),
        probability=curves[0],
        energy=curves[1],
        budgets=budgets,
        hull=hull,
        errors=errors if hull else (),
    )


def _whole_budget_level(error: ErrorDistribution, budgets: list[Budget], zone: int) -> np.ndarray:
    """The reserve below which one snapshot alone would overrun a budget."""
    misses = [b.allowance[b.span, zone] / np.maximum(b.weight, _TINY) for b in budgets]
    miss = np.min(misses, axis=0)
    return np.where(miss < 1, error.quantile(np.clip(1 - miss, _TINY, 1)), 0.0)


def _upper_bound(product: Product, net_load: NetLoad, useful: np.ndarray) -> np.ndarray:
    """`useful`, or no bound where the requirement depends on the solution."""
    is_unknown = net_load.is_open & product.uses_probability
    is_unknown |= product.largest_unit or product.is_sampled
    return np.where(is_unknown, np.inf, useful)

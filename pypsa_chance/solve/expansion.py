"""Finds capacities and their requirement together, by adding tangents until it is met."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.hook import OutOfReach, add_reserves
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.schedule.stamp import read_run
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import least_reserve
from pypsa_chance.sizing.tangents import Tangents, tangent
from pypsa_chance.solve.diagnosis import explain_infeasibility
from pypsa_chance.solve.solver import solve

MOST_SOLVES = 30
# Tangents approach a convex requirement from below. Raised a little, they come to meet it.
_MARGIN = 1e-3
_SOLVES_BEFORE_WIDENING = 7
_OVERSHOOT = 4e-3  # a tangent this far above the requirement shows that it is not convex
_SETTLED_COST = 1e-4
_MOST_RESTARTS = 2


def solve_with_expansion(
    unsettled: NetLoad, products: Sequence[Product], options: dict[str, Any]
) -> None:
    arrays, zones, generators = unsettled.arrays, unsettled.zones, unsettled.expanding
    sized = [product for product in products if product.uses_probability]
    for product in sized:
        _refuse_unsupported(product, generators)
    bounds = [arrays.capacity("Generator", generators, end)[0] for end in ("min", "max")]
    capacity = np.clip(arrays.static("Generator", "p_nom", generators)[0], *bounds)
    tangents: dict[str, Tangents] = {}
    cheapest, restarts = np.inf, 0
    for solves in range(1, MOST_SOLVES + 1):
        margin = _MARGIN * 2.0 ** max(solves - _SOLVES_BEFORE_WIDENING, 0)
        # At no capacity the requirement has no gradient, so an unbuilt plant is taken as tiny.
        point = np.maximum(capacity, 1e-4 * max(capacity.max(), _peak_load(arrays)))
        net_load = NetLoad(arrays, zones, pd.Series(point, generators))
        for product in sized:
            new, old = tangent(product, net_load, point, margin), tangents.get(product.key)
            tangents[product.key] = old.followed_by(new, point, margin + _OVERSHOOT) if old else new
        try:
            feasible = solve(
                arrays.n, partial(add_reserves, products=products, tangents=tangents), options
            )
        except OutOfReach:
            feasible = False
        if not feasible:
            # Off a convex requirement, tangents may have cut away all that is feasible. Then the
            # capacities that come closest are the place to start again.
            error = explain_infeasibility(arrays.n, products, options, tangents)
            capacity = np.clip(arrays.capacity("Generator", generators)[0], *bounds)
            restarts, tangents = restarts + 1, {}
            if _is_convex(net_load, sized) or restarts > _MOST_RESTARTS:
                raise error
            continue

        capacity = np.maximum(arrays.capacity("Generator", generators)[0], 0)
        built = NetLoad(arrays, zones, pd.Series(capacity, generators))
        is_met, overshoots = _compare(built, sized, tangents, capacity, margin)
        if is_met:
            cost = arrays.n.objective
            if not overshoots or cheapest - cost <= _SETTLED_COST * abs(cost) or solves >= 20:
                optimum = "global" if _is_convex(built, sized) else "local"
                read_run(arrays).update(solves=solves, optimum=optimum)
                return
            cheapest = cost
    raise ChanceError(
        f"The capacity of {listing(generators)} and its requirement did not settle in "
        f"{MOST_SOLVES} solves. Bound it with `p_nom_max`, or fix it."
    )


def _compare(
    built: NetLoad,
    products: Sequence[Product],
    tangents: Mapping[str, Tangents],
    capacity: np.ndarray,
    margin: float,
) -> tuple[bool, bool]:
    """Whether the true requirement is met, and whether a tangent asks for clearly more."""
    builder = Builder(built.arrays)
    is_met, overshoots = True, False
    for product in products:
        needed = least_reserve(product, built)
        covered = sum(
            builder.solution(f"chance-{product.key}-{part}") for part in ("held", "shortfall")
        )
        is_met &= bool((needed <= covered + 1e-7 + 1e-7 * needed).all())
        asked = tangents[product.key].at(capacity).max(axis=2)
        overshoots |= bool(
            (asked > needed * (1 + margin + _OVERSHOOT) + 1e-5 * needed.max() + 1e-9).any()
        )
    return is_met, overshoots


def _is_convex(net_load: NetLoad, products: Sequence[Product]) -> bool:
    arrays, zones = net_load.arrays, net_load.zones
    expanding = np.unique(zones.of(arrays, "Generator", net_load.expanding))
    return all(net_load.is_normal(z) for z in expanding) and all(
        (product.resolve("confidence", arrays, zones) >= 0.5).all() for product in products
    )


def _peak_load(arrays: NetworkArrays) -> float:
    load = arrays.result("Load", "p_set", arrays.assets("Load").index)
    return float(np.abs(load).sum(axis=1).max()) or 1.0


def _refuse_unsupported(product: Product, generators: pd.Index) -> None:
    options = product.criteria + ["step"] * (product.step is not None)
    options += [f"formulation={product.formulation}"] * (
        product.formulation in ("indicator", "big-m")
    )
    if options:
        raise ChanceError(
            f"{listing(options)} cannot be combined with the uncertain, extendable Generator "
            f"{listing(generators)}. Optimise capacities with a plain `confidence`, fix them with "
            "n.optimize.fix_optimal_capacities(), then solve again."
        )

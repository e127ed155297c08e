"""The `extra_functionality` that adds chance-constrained reserves to a PyPSA model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pypsa_chance.errors import ChanceError, InfeasibleError, each_warning_once, listing
from pypsa_chance.model.assemble import add_direction, add_stamp
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.objective import add_costs, called_from, is_mga
from pypsa_chance.model.providers.links import forbid_rewarded_cycling
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.provider_groups import (
    ProviderGroup,
    read_groups,
    refuse_slow_supply,
)
from pypsa_chance.network.declare.zones import Zones, read_zones
from pypsa_chance.network.schedule import stamp
from pypsa_chance.sizing.budgets import cuts_a_budget
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.product import Product, arrange, result_name, store_series, stored_options
from pypsa_chance.sizing.sized_product import SizedProduct, size_product
from pypsa_chance.sizing.tangents import Tangents
from pypsa_chance.sizing.upper_bound import describe, most_reserve, shortfall_message

_ROLLING = "optimize_with_rolling_horizon"


class OutOfReach(InfeasibleError):
    """The requirement exceeds a bound that needs no solve."""


@dataclass(frozen=True, eq=False, repr=False)
class ChanceReserves(Product):
    """Reserve that covers the net-load error with a chosen probability.

    Pass it to PyPSA as `extra_functionality`, or to `optimize`. It is immutable and can be used
    again. Add two with `+` to hold several products at once.

    Parameters
    ----------
    confidence
        The probability, such as 0.99: a number, or by snapshot or zone.
    direction
        "up", "down" or "both". Each direction is covered with `confidence` by itself.
    formulation
        "quantile" (one row), "indicator" (ordered binaries) or "big-m" (the paper's). "auto"
        uses binaries only where nothing else is exact.
    step
        MW between the levels of the probabilistic sequences. By default it is chosen for you.
    joint
        The confidence holds for all snapshots at once: by the union bound (True or "union"),
        or for independent snapshots ("product").
    shortfall_cost
        Per MW and hour that is missing. Without it the requirement is hard.
    name
        Tells several products apart.
    response_time
        Minutes within which the reserve arrives, which ramp limits then restrict.
    floor
        MW to hold at least: a number, or by snapshot or zone.
    largest_unit
        Also hold enough to replace any one unit's output and its own reserve.
    max_shortfall_hours, max_unserved_energy
        Limits on the expected hours of shortfall and the expected MWh unserved.
    value_of_lost_load
        Per MWh expected to be unserved. Reserve is bought for as long as it is cheaper.
    per
        `joint` and the limits hold in each "D", "W", "M", "Y" or investment "period".
    convention
        "paper" rounds, folds and limits storage as the paper does, and may under-cover.
    """

    def __call__(self, n: Network, snapshots: Any) -> None:
        add_reserves(n, snapshots, self.products())

    def __add__(self, other: Reserves) -> Portfolio:
        return Portfolio((self,)) + other

    def __radd__(self, start: int) -> ChanceReserves:
        """So that `sum` works."""
        return self if start == 0 else NotImplemented


@dataclass(frozen=True, repr=False)
class Portfolio:
    """Several `ChanceReserves` that share the providers' headroom and stored energy."""

    members: tuple[ChanceReserves, ...]

    def __post_init__(self) -> None:
        self.products()

    def products(self) -> tuple[Product, ...]:
        return arrange([product for member in self.members for product in member.products()])

    def __call__(self, n: Network, snapshots: Any) -> None:
        add_reserves(n, snapshots, self.products())

    def __add__(self, other: Reserves) -> Portfolio:
        if not isinstance(other, ChanceReserves | Portfolio):
            return NotImplemented
        added = other.members if isinstance(other, Portfolio) else (other,)
        return Portfolio(self.members + added)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.members))


Reserves: TypeAlias = ChanceReserves | Portfolio


def add_reserves(
    n: Network,
    snapshots: Any,
    products: Sequence[Product],
    tangents: Mapping[str, Tangents] | None = None,
    *,
    elastic: bool = False,
) -> None:
    """Size the products and add them to `n.model`.

    `tangents` stand in for the requirement of a product that depends on what is built. An
    `elastic` model minimises what the hard products miss by, in place of cost.
    """
    arrays = NetworkArrays(n, snapshots)
    _check_model(arrays, products)
    with each_warning_once():
        zones = read_zones(arrays)
        net_load = NetLoad(arrays, zones)
        sized_products = [
            size_product(product, net_load, (tangents or {}).get(product.key), elastic=elastic)
            for product in products
        ]
        groups = {way: read_groups(arrays, zones, way) for way in _directions(products)}
    for product in (product for product in products if product.response_time):
        for group in groups[product.direction]:
            refuse_slow_supply(arrays, group)
    for sized in sized_products if not elastic else []:
        _check_reach(sized, net_load, groups[sized.product.direction])
    optimal_reserve_cost = _held_cost(arrays, groups) if is_mga(n) else 0.0

    builder, misses = Builder(arrays), []
    for way, providers in groups.items():
        own = [sized for sized in sized_products if sized.product.direction == way]
        misses += add_direction(builder, zones, providers, own, elastic)
    forbid_rewarded_cycling(builder)
    add_stamp(builder, zones)
    if elastic:
        n.model.add_objective(sum(builder.total(miss) for miss in misses), overwrite=True)
    else:
        add_costs(builder, optimal_reserve_cost)
    record_run(arrays, zones, products)


def record_run(arrays: NetworkArrays, zones: Zones, products: Sequence[Product]) -> None:
    """Leave on the network what `report` needs to know of this solve."""
    model = arrays.n.model
    run = {
        "products": {product.key: stored_options(product) for product in products},
        "zones": zones.leads,
        "providers": stamp.stamped_providers(arrays),
        "results": [result_name(product, products) for product in products],
        "priced": "I" not in model.type and not is_mga(arrays.n),
    }
    stamp.begin_run(arrays, run, zones.lead_buses)
    for product in products:
        store_series(product, arrays, zones)
        # PyPSA writes a dual back only if the static table has a column of its name.
        arrays.write_static("Bus", f"mu_reserve_{product.key}", arrays.assets("Bus").index, 0.0)


def _directions(products: Sequence[Product]) -> list[str]:
    return list(dict.fromkeys(product.direction for product in products))


def _check_model(arrays: NetworkArrays, products: Sequence[Product]) -> None:
    model = vars(arrays.n).get("_model")
    if model is None:
        raise ChanceError(
            "The network has no model yet. Pass the reserves to n.optimize as "
            "`extra_functionality`, or call n.optimize.create_model() first."
        )
    if f"Bus-{stamp.STAMP}" in model.variables:
        raise ChanceError(
            "This model already holds reserves. Join several products with `+` and add them "
            "once, or create a new model."
        )
    built_for = NetworkArrays(arrays.n, model.parameters["snapshots"].to_index())
    if not np.array_equal(arrays.positions, built_for.positions):
        raise ChanceError("Pass the reserves the same snapshots that the model was built for.")
    priced = [p for p in products if p.shortfall_cost or p.value_of_lost_load]
    if priced and is_mga(arrays.n):
        raise ChanceError(
            "MGA cannot be combined with `shortfall_cost` or `value_of_lost_load`: PyPSA's budget "
            "does not know what they cost at the optimum. Use a hard requirement."
        )
    if called_from(_ROLLING):
        _check_window(arrays, products)
        _check_window_before(arrays)


def _check_window(arrays: NetworkArrays, products: Sequence[Product]) -> None:
    """Refuse a rolling window that holds only a part of a span with a budget."""
    whole = NetworkArrays(arrays.n)
    for product in products:
        if cuts_a_budget(product, whole, [arrays.positions]):
            raise ChanceError(
                f"{listing(product.budgeted)} cannot be combined with these rolling windows: each "
                "would spend the whole budget. Set `per`, and roll in whole periods of it."
            )


def _check_window_before(arrays: NetworkArrays) -> None:
    if arrays.positions[0] == 0:
        return
    before = NetworkArrays(arrays.n, arrays.n.snapshots[: arrays.positions[0]])
    failed = stamp.failed(before)
    if failed[-1]:
        raise InfeasibleError(
            f"The rolling window that starts at {before.row_label(int(np.argmax(failed)))} was "
            "not solved, and PyPSA would go on from zeros. Solve that window with "
            "pypsa_chance.optimize(n, reserves, snapshots=...) to learn why."
        )


def _check_reach(sized: SizedProduct, net_load: NetLoad, groups: Sequence[ProviderGroup]) -> None:
    product, arrays, zones = sized.product, net_load.arrays, net_load.zones
    if product.shortfall_cost:
        return
    staffed = sum((zones.total(group.active, group.zone) for group in groups), 0 * sized.least) > 0
    if (alone := ~staffed & (sized.least > 0)).any():
        row, zone = np.argwhere(alone)[0]
        raise InfeasibleError(
            f"No provider of {describe(product)} is active in zone {zones.names[zone]!r} at "
            f"{arrays.row_label(row)}. Declare one with set_providers, join zones with set_zones, "
            "or set a `shortfall_cost`."
        )
    possible = most_reserve(arrays, zones, groups, product.direction)
    if (short := sized.least > possible * (1 + 1e-6) + 1e-7).any():
        raise OutOfReach(shortfall_message(product, net_load, sized.least, possible, short))


def _held_cost(arrays: NetworkArrays, groups: Mapping[str, Sequence[ProviderGroup]]) -> float:
    """The cost of the reserve that the network holds now; 0 if that is stale."""
    if not stamp.read_run(arrays) or stamp.is_stale(arrays):
        return 0.0
    return sum(
        float((arrays.cost_weight * arrays.probability) @ hourly.sum(axis=1))
        for way, found in groups.items()
        for group in found
        for hourly in [arrays.result(group.component, f"reserve_{way}", group.names) * group.cost]
    )

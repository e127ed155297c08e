"""The `extra_functionality` that adds chance-constrained reserves to a PyPSA model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.model.assemble import assemble, record_run
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.objective import add_costs
from pypsa_chance.model.preconditions import check_model, check_providers
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import Network, NetworkArrays, Snapshots
from pypsa_chance.network.schedule.run import read_run
from pypsa_chance.network.schedule.stamp import has_other_solution
from pypsa_chance.sizing.persistence import may_drain
from pypsa_chance.sizing.product import Product, arrange
from pypsa_chance.sizing.sized_product import SizedProduct, size_product
from pypsa_chance.sizing.sources.independence import warn_of_independent_plants
from pypsa_chance.sizing.system import ReserveSystem


@dataclass(frozen=True, eq=False, repr=False)
class ChanceReserves(Product):
    """Reserve that covers the net-load error with a chosen probability.

    Pass it to `optimize`, or to PyPSA as `extra_functionality`. It is immutable and can be used
    again. Add two with `+` to hold several products at once. The options that say "by zone or
    snapshot" take a number, a dict or Series by zone, a Series by snapshot, or a DataFrame of both.

    Parameters
    ----------
    confidence : float, optional
        The probability, such as 0.99, by zone or snapshot.
    direction : str, default "up"
        "up", "down" or "both". Each direction is covered with `confidence` by itself.
    formulation : str, default "auto"
        "quantile" (one constraint), "indicator" (ordered binaries) or "big-m" (the paper's). All
        give the same cost. "auto" uses binaries only where nothing else is exact.
    step : float, optional
        The MW between the levels of the probabilistic sequences. By default it is chosen for you.
    joint : bool or str, default False
        Whether the confidence holds for all snapshots at once: by the union bound (True or
        "union"), or for independent snapshots ("product").
    shortfall_cost : float, optional
        The price per MW and hour that is missing. Without it the requirement is hard.
    name : str, default ""
        Tells several products apart. Lower-case letters, digits and underscores.
    response_time : float, optional
        The minutes within which the reserve must arrive, at each provider's ramp limit.
    floor : float, optional
        The MW to hold at least, by zone or snapshot.
    largest_unit : bool, default False
        Whether upward reserve must also replace any one unit's output and its own reserve.
    max_shortfall_hours : float, optional
        A limit on the expected hours of shortfall, by zone.
    max_unserved_energy : float, optional
        A limit on the expected MWh unserved, by zone.
    value_of_lost_load : float, optional
        The price per MWh expected to be unserved. Reserve is bought for as long as it is cheaper.
    per : str, optional
        The span in which `joint` and the limits hold, and for which a plan stands under
        `persistence`: each "D", "W", "M", "Y" or investment "period", or hours that divide the
        day, such as "6h". By default the whole horizon.
    convention : str, default "safe"
        "paper" rounds errors and limits storage as the paper does, and may cover less than asked.
    line_limits : bool, default False
        Whether calls must cross the lines within their limits. The confidence is then the
        probability that no load is shed anywhere on the connected grid. This needs `optimize`,
        or a study that is built on it.
    persistence : float or "history", optional
        Makes the confidence hold in each snapshot after the calls of earlier ones have drained the
        storage, played as `replay` plays them. The value is the errors' correlation from one
        snapshot to the next, from 0 to below 1; "history" takes it from `set_history`. This too
        needs `optimize`.

    Raises
    ------
    ChanceError
        If an option is out of range, or two cannot be combined. When the model is built, also if
        the network's declarations cannot be used.
    InfeasibleError
        When the model is built, if the providers plainly cannot hold the requirement.

    Notes
    -----
    In each zone and snapshot the reserve R meets P(E <= R) >= confidence, where E is the error of
    load less generation. This is equation 26 of Li et al., arXiv 1808.05691.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=60)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=4)
    >>> n.optimize(extra_functionality=pc.ChanceReserves(0.95), log_to_console=False)
    ('ok', 'optimal')
    >>> round(n.generators_t.reserve_up["gas"].item(), 2)
    16.45
    """

    def __call__(self, n: Network, snapshots: Snapshots) -> None:
        _run_as_hook(n, snapshots, self.products())

    def __add__(self, other: Reserves) -> Portfolio:
        return Portfolio((self,)) + other

    def __radd__(self, start: int) -> ChanceReserves:
        """Let `sum` work, which starts from 0."""
        return self if start == 0 else NotImplemented


@dataclass(frozen=True, repr=False)
class Portfolio:
    """Several `ChanceReserves` that are held at once. Adding them with `+` gives one.

    It can be used wherever a `ChanceReserves` can. Its products share the providers' headroom and
    stored energy, and reserve for a faster product also counts for every slower one.

    Attributes
    ----------
    members : tuple of ChanceReserves
        The terms of the sum.

    Raises
    ------
    ChanceError
        If two products have the same direction and name, or the faster of two has no name.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> both = pc.ChanceReserves(0.9, name="fast", response_time=5) + pc.ChanceReserves(0.99)
    >>> [member.confidence for member in both.members]
    [0.9, 0.99]
    """

    members: tuple[ChanceReserves, ...]

    def __post_init__(self) -> None:
        self.products()

    def products(self) -> tuple[Product, ...]:
        return arrange([product for member in self.members for product in member.products()])

    def __call__(self, n: Network, snapshots: Snapshots) -> None:
        _run_as_hook(n, snapshots, self.products())

    def __add__(self, other: Reserves) -> Portfolio:
        if not isinstance(other, ChanceReserves | Portfolio):
            return NotImplemented
        added = other.members if isinstance(other, Portfolio) else (other,)
        return Portfolio(self.members + added)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.members))


Reserves: TypeAlias = ChanceReserves | Portfolio


def members_of(reserves: Reserves) -> tuple[ChanceReserves, ...]:
    """The terms of a sum of reserves. Refuses anything else that a user may have passed."""
    if not isinstance(reserves, ChanceReserves | Portfolio):
        raise ChanceError(
            f"`reserves` must be a ChanceReserves, such as ChanceReserves(0.99), or a sum of "
            f"them, not {reserves!r}. Pass a function of your own as `extra_functionality`."
        )
    return reserves.members if isinstance(reserves, Portfolio) else (reserves,)


def products_of(reserves: Reserves) -> tuple[Product, ...]:
    return Portfolio(members_of(reserves)).products()


def add_reserves(
    system: ReserveSystem, sized: Sequence[SizedProduct], *, elastic: bool = False
) -> Builder:
    """Add sized products to the network's model, and return the builder that holds them.

    An `elastic` model may miss its hard requirements, and adds no costs. Its caller minimises
    the builder's `misses`.
    """
    products = [each.product for each in sized]
    check_model(system.arrays, products)
    for each in sized:
        check_providers(system, each, elastic)
    optimal_cost = _cost_held(system, products) if internals.is_mga(system.arrays.n) else 0.0
    builder = assemble(system, sized, elastic)
    if not elastic:
        add_costs(builder, optimal_cost)
    record_run(system, products)
    if any(product.uses_probability for product in products):
        warn_of_independent_plants(system.net_load, products)
    return builder


def _run_as_hook(n: Network, snapshots: Snapshots, products: Sequence[Product]) -> None:
    with each_warning_once():
        check_model(NetworkArrays(n, snapshots), products)  # before the slow part, the sizing
        system = ReserveSystem(n, snapshots)
        for option, is_used in {
            "line_limits": any(product.line_limits for product in products) and system.grids,
            "persistence": any(may_drain(system, product) for product in products),
        }.items():
            if is_used:
                raise ChanceError(
                    f"`{option}` finds its constraints by solving again and again, which an "
                    "`extra_functionality` cannot do. Solve with pypsa_chance.optimize(n, "
                    "reserves)."
                )
        add_reserves(system, [size_product(product, system.net_load) for product in products])


def _cost_held(system: ReserveSystem, products: Sequence[Product]) -> float:
    """The cost of the reserve that the network holds now; 0 if that is not of its last solve."""
    arrays = system.arrays
    if not read_run(arrays) or has_other_solution(arrays):
        return 0.0
    groups = [group for found in system.providers_of(products).values() for group in found]
    hourly = sum((group.held(arrays) * group.cost).sum(axis=1) for group in groups)
    return float((arrays.cost_weight * arrays.probability * hourly).sum())

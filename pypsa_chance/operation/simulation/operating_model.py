"""One PyPSA model of many days, from which their plans and dispatches are cut.

It is built from the forecasts, with each product as a plain amount of reserve. Whatever changes
from one solve to the next is a bound or a cost in its matrix. Arrays of *places* give positions of
columns or rows, as (snapshots, assets), with -1 where there is none.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, no_warnings
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.hook import add_reserves
from pypsa_chance.model.providers.cycling import forbid_rewarded_cycling
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import COMMITTABLE, Network, NetworkArrays
from pypsa_chance.network.columns import provider_option, reserve_column
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.declare.provider_groups import TIME_TOLERANCE
from pypsa_chance.network.schedule.costs import cost_segments
from pypsa_chance.network.schedule.stamp import STAMP_VARIABLE
from pypsa_chance.operation.simulation.inputs.assets import Assets
from pypsa_chance.operation.simulation.inputs.setup import Setup
from pypsa_chance.operation.simulation.record import VARIABLE, Record
from pypsa_chance.operation.windows.stretch import Stretch
from pypsa_chance.operation.windows.windows import ENERGY_ATTRIBUTE
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sized_product import SizedProduct
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.options import build_model

_WIDE = 100.0  # times the capacity: a limit that no real outcome reaches
_OURS = re.compile(r"chance-|\w+-reserve_(up|down)")
# The constraints that a machine can break without breaking physics, and the reserves' own.
_OPERATING_RULES = re.compile(r"ramp_limit|-time$|_set$|-p-lower$|^chance-")


@dataclass(frozen=True)
class Units:
    """The committable assets. Arrays have one value for each, unless they are places."""

    assets: Assets
    status: np.ndarray  # places
    up_time: np.ndarray  # places of the minimum up time's rows
    is_quick: np.ndarray  # (snapshots, units): whether it can start within the snapshot
    min_up_time: np.ndarray
    min_down_time: np.ndarray
    initial_status: np.ndarray
    plant: np.ndarray  # its position among the plants of `Reality`, or -1

    def take_from_plants(self, most: np.ndarray) -> np.ndarray:
        """A limit by plant as one by unit. It is infinite for a unit that comes as forecast."""
        return np.pad(most, ((0, 0), (0, 1)), constant_values=np.inf)[:, self.plant]


class OperatingModel:
    """The snapshots from `first` to before `stop`. `values` holds what has really run."""

    def __init__(self, setup: Setup, first: int, stop: int) -> None:
        self.setup, self.first = setup, first
        self.network = private_copy(setup.network, np.arange(first, stop))
        self.arrays = NetworkArrays(self.network)
        with no_warnings():
            self._system = ReserveSystem(self.network)
            # The size of a unit that trips is read before its limits are lifted.
            needs_losses = any(product.largest_unit for product in setup.products)
            self._contingencies = self._system.contingencies if needs_losses else []
        _lift_limits(self.arrays, setup)
        build_model(self.network, setup.options)
        with no_warnings():
            self._add_own_parts()
        if (own := setup.options.get("extra_functionality")) is not None:
            _add_users_parts(self.network, own)
        self.stretch = Stretch(self.network)
        self.values = self.stretch.blank_values()
        self._find_places()

    def remember(self, record: Record, end: int) -> None:
        """Take what ran before `end` from the record. Reserve that has passed counts as 0."""
        for name, (places, _) in self._recorded.items():
            if (table := record.values.get((VARIABLE, name))) is not None:
                own = places[: end - self.first]
                self.values[own[own >= 0]] = table[self.first : end][own >= 0]

    def keep(self, now: int, solved: np.ndarray) -> None:
        """Take one snapshot as run. `solved` are the values of a window that begins with it."""
        begin, end = self.stretch.first_column[now - self.first : now - self.first + 2]
        self.values[begin:end] = solved[: end - begin] * self.is_recorded[begin:end]

    def write_to(self, record: Record, start: int, end: int) -> None:
        for name, (places, columns) in self._recorded.items():
            record.write((VARIABLE, name), start, self.ran(places, start, end), columns)

    def ran(self, places: np.ndarray, start: int, end: int) -> np.ndarray:
        own = places[start - self.first : end - self.first]
        return np.where(own >= 0, self.values[own], 0.0)

    def status_before(self, start: int, end: int) -> np.ndarray:
        """The units' status in the snapshot before each of these."""
        status = self.ran(self.units.status, max(start - 1, 0), end - 1)
        return status if start else np.vstack([self.units.initial_status, status])

    def recent_trips(self, now: int, left: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
        """Look back from `now`, in which the plants have so many units `left`, for an up time.

        Returns the earliest of those snapshots, the status before each, and which units trip in it.
        """
        units = self.units
        since = max(now - int(units.min_up_time.max(initial=0)), 0)
        before = self.status_before(since, now + 1)
        left = np.vstack([self.setup.units_left[since:now], left])
        return since, before, units.take_from_plants(left) < before

    def columns(self, assets: Assets, variable: str | dict[str, str]) -> np.ndarray:
        """The places of one of PyPSA's variables, whose name may differ by component."""

        def read(component: str, names: pd.Index) -> np.ndarray:
            own = variable if isinstance(variable, str) else variable[component]
            return self._places(f"{component}-{own}", names, is_row=False)

        return assets.join(self.arrays.rows, read)

    def _rows(self, assets: Assets, pattern: str) -> np.ndarray:
        """The places of a constraint, whose name has the component in place of `{}`."""
        return assets.join(
            self.arrays.rows, lambda kind, names: self._places(pattern.format(kind), names)
        )

    def _places(self, name: str, names: pd.Index, is_row: bool = True) -> np.ndarray:
        model, stretch = self.network.model, self.stretch
        if name not in (model.constraints if is_row else model.variables):
            return np.full((self.arrays.rows, len(names)), -1)
        return (stretch.rows if is_row else stretch.columns)(name, names)

    def _add_own_parts(self) -> None:
        setup, arrays, system = self.setup, self.arrays, self._system
        if setup.products:
            setup.check_zones(arrays)
            some = np.ones((arrays.rows, len(system.zones)))
            amounts = [_as_amount(product, setup) for product in setup.products]
            builder = add_reserves(system, [SizedProduct(p, some, some, some) for p in amounts])
            self._add_reach(builder, system)
        else:
            builder = Builder(arrays)
            forbid_rewarded_cycling(builder)
        for component, names in setup.storage.assets:
            name, axes = f"chance-{component}-below_guide", {"name": names}
            level = builder.existing(f"{component}-{ENERGY_ATTRIBUTE[component]}", names)
            builder.require(name, level + builder.variable(name, axes), ">=", axes)

    def _add_reach(self, builder: Builder, system: ReserveSystem) -> None:
        """Rows for the output of a plant that answers its whole call. An outlook bounds them."""
        for direction, groups in system.providers_of(self.setup.products).items():
            for group in groups:
                component, names = group.component, group.names
                applies = names.isin(self.setup.reality.plants.names(component))
                held = builder.existing(f"{component}-{reserve_column(direction)}", names)
                reach = builder.dispatch(component, names)
                reach += held * group.converters[0].change(group.sign)
                name = f"chance-{component}-{direction}-reach"
                builder.require(name, reach, "<=", {"name": names}, applies)

    def _find_places(self) -> None:
        setup, stretch, constraints = self.setup, self.stretch, list(self.network.model.constraints)
        plants, storage = setup.reality.plants, setup.storage.assets
        balances = [name for name in constraints if name.endswith(internals.NODAL_BALANCE)]
        self.balance = np.max([self._places(name, setup.reality.buses) for name in balances], 0)
        self.output = self.columns(plants, "p")
        self.reach = [self._rows(plants, f"chance-{{}}-{way}-reach") for way in ("up", "down")]
        self.ramps = [
            self._rows(plants, pattern)
            for pattern in {re.sub("|".join(COMMITTABLE), "{}", name) for name in constraints}
            if re.search(r"\{\}-(p-ramp_limit|(up|down)-ramp-)", pattern)
        ]
        self.level = self.columns(storage, ENERGY_ATTRIBUTE)
        self.energy_balance = self._rows(storage, "{}-" + internals.ENERGY_BALANCE)
        self.guide = self._rows(storage, "chance-{}-below_guide")
        self.below_guide = storage.join(
            self.arrays.rows, lambda kind, of: stretch.columns(f"chance-{kind}-below_guide", of)
        )
        stretch.row_lower[self.guide[self.guide >= 0]] = -np.inf
        # By product, as (snapshots, zones).
        keys = [product.key for product in setup.products]
        self.held = [stretch.columns(f"chance-{key}-held") for key in keys]
        self.shortfall = [stretch.columns(f"chance-{key}-shortfall") for key in keys]
        self.requirement = [stretch.rows(f"chance-{key}-requirement") for key in keys]
        self.losses = [self._find_losses(product) for product in setup.products]
        self.is_rule = np.zeros(len(stretch.row_lower) + 1, bool)
        for name in filter(_OPERATING_RULES.search, constraints):
            self.is_rule[stretch.rows(name)] = True
        self.units = self._find_units()
        self._find_recorded()
        self._relax_needless_integers()

    def _find_losses(self, product: Product) -> list[tuple[np.ndarray, np.ndarray]]:
        """The places of the rows of `largest_unit`, each with the zones of its units."""
        found = []
        for number, units in enumerate(self._contingencies if product.largest_unit else ()):
            name = f"chance-{product.key}-largest_unit-{units.component}-{number}"
            found.append((self._places(name, units.names), units.zone))
        return found

    def _find_units(self) -> Units:
        arrays, whole = self.arrays, self.setup.arrays
        serving = {kind: whole.in_service(kind) for kind in COMMITTABLE}
        units = Assets({k: of[whole.flags(k, "committable", of)] for k, of in serving.items()})
        minutes = units.join(
            arrays.rows, lambda k, of: provider_option(arrays, k, of, "up", "start_time", np.inf)
        )
        up, down = (units.static(whole, f"{way}_time_before") for way in ("up", "down"))
        return Units(
            assets=units,
            status=self.columns(units, "status"),
            up_time=self._rows(units, "{}-" + internals.UP_TIME_LIMIT),
            is_quick=minutes / 60 <= arrays.hours[:, None] + TIME_TOLERANCE,
            min_up_time=units.static(whole, "min_up_time").astype(int),
            min_down_time=units.static(whole, "min_down_time").astype(int),
            initial_status=((up > 0) & (down <= 0)).astype(float),
            plant=self.setup.reality.plants.index.get_indexer(units.index),
        )

    def _relax_needless_integers(self) -> None:
        """So a dispatch whose commitment is fixed becomes an LP, and a plan a smaller MILP."""
        # Whole statuses keep starts and stops whole, and rising prices fill a curve in order.
        found = [self.columns(self.units.assets, switch) for switch in internals.SWITCH_LIMITS]
        for component in COMMITTABLE:
            names = self.arrays.assets(component).index
            curves = cost_segments(self.arrays, component, names).items()
            rising = names[[asset for asset, (_, prices) in curves if (np.diff(prices) >= 0).all()]]
            found.append(self._places(f"{component}-{internals.COST_CURVE_ORDER}", rising, False))
        for places in found:
            self.stretch.is_integer[places[places >= 0]] = False

    def _find_recorded(self) -> None:
        """The variables that say what ran: PyPSA's and the user's, and not the reserves'."""
        self._recorded: dict[str, tuple[np.ndarray, pd.Index | None]] = {}
        self.is_recorded = np.zeros(len(self.values) + 1, bool)
        self.is_reserve = np.zeros(len(self.values) + 1, bool)
        for name, variable in self.network.model.variables.items():
            if "snapshot" not in variable.dims or name == STAMP_VARIABLE:
                continue
            if _OURS.match(name):
                self.is_reserve[self.stretch.columns(name)] = not name.startswith("chance-")
                continue
            names = variable.indexes["name"].sort_values() if "name" in variable.dims else None
            places = self.stretch.columns(name, names).reshape(self.arrays.rows, -1)
            self._recorded[name] = places, names if len(variable.dims) == 2 else None
            self.is_recorded[places] = True


def _add_users_parts(n: Network, extra_functionality: Callable[[Network, pd.Index], None]) -> None:
    known = set(n.model.constraints)
    extra_functionality(n, n.snapshots)
    added = {name: block for name, block in n.model.constraints.items() if name not in known}
    if timeless := [name for name, block in added.items() if "snapshot" not in block.labels.dims]:
        raise ChanceError(
            f"The constraint {listing(timeless)} belongs to no snapshot, so a simulation cannot "
            "say which plan must keep it. State it for each snapshot, or use a Store or a price."
        )


def _as_amount(product: Product, setup: Setup) -> Product:
    """The product with its amount left open, and a price on what is missing."""
    return Product(
        direction=product.direction,
        name=product.name,
        response_time=product.response_time,
        largest_unit=product.largest_unit,
        convention=product.convention,
        step=product.step,
        floor=1.0,
        shortfall_cost=product.shortfall_cost or setup.value_of_lost_load,
    )


def _lift_limits(arrays: NetworkArrays, setup: Setup) -> None:
    """Take out of PyPSA's constraints what each solve sets for itself."""
    for component, names in setup.reality.plants:
        names = names[~arrays.flags(component, "committable", names)]
        low, high = (arrays.values(component, f"p_{end}_pu", names) for end in ("min", "max"))
        arrays.write_series(component, "p_min_pu", names, np.minimum(low, 0))
        widest = _WIDE if component == "Generator" else 0.0
        arrays.write_series(component, "p_max_pu", names, np.maximum(high, widest))
        _unset(arrays.n, component, "p_set", names)
    for component, names in setup.storage.assets:
        _unset(arrays.n, component, f"{ENERGY_ATTRIBUTE[component]}_set", names)


def _unset(n: Network, component: str, attribute: str, names: pd.Index) -> None:
    tables = n.components[component]
    tables.static.loc[names, attribute] = np.nan
    tables.dynamic[attribute] = tables.dynamic[attribute].drop(columns=names, errors="ignore")

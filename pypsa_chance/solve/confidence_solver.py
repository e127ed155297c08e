"""One network solved at one confidence after another."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any

import pandas as pd

from pypsa_chance.errors import ChanceError, InfeasibleError
from pypsa_chance.model.hook import (
    ChanceReserves,
    Portfolio,
    Reserves,
    add_reserves,
    record_run,
)
from pypsa_chance.model.reuse import ReusedModel, persistent_options
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.zones import read_zones
from pypsa_chance.reporting.report import Report
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.requirement import least_reserve
from pypsa_chance.sizing.sized_product import SizedProduct, size_product
from pypsa_chance.solve.optimize import checked_report, optimize, products_of
from pypsa_chance.solve.solver import solve, with_defaults


def members_of(reserves: Reserves) -> tuple[ChanceReserves, ...]:
    products_of(reserves)
    return reserves.members if isinstance(reserves, Portfolio) else (reserves,)


def at_confidence(template: Reserves | None, confidence: float) -> Reserves:
    """The template with this confidence. Of several products, those that have one take it."""
    if template is None:
        return ChanceReserves(confidence)
    members = members_of(template)
    if len(members) == 1:
        return dataclasses.replace(members[0], confidence=confidence)
    if all(member.confidence is None for member in members):
        raise ChanceError(
            "None of these products has a `confidence` to vary. Give one of them one."
        )
    return Portfolio(
        tuple(
            member
            if member.confidence is None
            else dataclasses.replace(member, confidence=confidence)
            for member in members
        )
    )


class ConfidenceSolver:
    """Solves a network that is ours to overwrite, reusing model and solver where it can."""

    def __init__(self, n: Network, template: Reserves | None, options: dict[str, Any]) -> None:
        self._n, self._template = n, template
        self._options = with_defaults({k: v for k, v in options.items() if k != "prices"})
        arrays = NetworkArrays(n, self._options.get("snapshots"))
        if "snapshots" in self._options:
            self._options["snapshots"] = arrays.snapshots
        self.net_load = NetLoad(arrays, read_zones(arrays))
        self._solver_options = persistent_options(n, self._options)
        self._model: ReusedModel | None = None

    def check(self, confidence: float) -> None:
        """Raise if no requirement can be stated for this confidence."""
        net_load = self.net_load
        if not net_load.is_settled:
            some_capacity = pd.Series(1.0, index=net_load.expanding)
            net_load = NetLoad(net_load.arrays, net_load.zones, some_capacity)
        for product in at_confidence(self._template, confidence).products():
            (size_product if product.criteria else least_reserve)(product, net_load)

    def solve(self, confidence: float) -> Report | None:
        """The checked report, without prices; None if no schedule reaches this confidence."""
        reserves = at_confidence(self._template, confidence)
        try:
            if self._is_reusable(reserves):
                return self._solve_one_row_form(reserves)
            return optimize(self._n, reserves, prices=False, **self._options)
        except InfeasibleError:
            return None

    def _is_reusable(self, reserves: Reserves) -> bool:
        trades_risk = any(product.criteria for product in reserves.products())
        return self._solver_options is not None and self.net_load.is_settled and not trades_risk

    def _solve_one_row_form(self, reserves: Reserves) -> Report | None:
        n, arrays = self._n, self.net_load.arrays
        products = [dataclasses.replace(p, formulation="quantile") for p in reserves.products()]
        sized_products = [size_product(product, self.net_load) for product in products]
        condition = None
        if self._model is not None and self._model.fits(sized_products):
            condition = self._model.solve(sized_products)
        if condition == "optimal":
            record_run(arrays, self.net_load.zones, products)
            n.optimize.assign_solution()
            n.optimize.assign_duals()
            n.optimize.post_processing()
        elif condition == "infeasible" or not self._build_and_solve(sized_products):
            return None
        return checked_report(n, arrays.snapshots, self.net_load.zones)

    def _build_and_solve(self, sized_products: list[SizedProduct]) -> bool:
        self._model = None
        hook = partial(add_reserves, products=[sized.product for sized in sized_products])
        feasible = solve(self._n, hook, self._options)
        self._model = ReusedModel(
            self.net_load.arrays,
            self.net_load.zones,
            sized_products,
            self._options["solver_name"],
            self._solver_options or {},
        )
        return feasible

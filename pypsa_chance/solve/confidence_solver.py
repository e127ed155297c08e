"""One network solved at one confidence after another."""

from __future__ import annotations

import dataclasses
from typing import Any

import pandas as pd

from pypsa_chance.errors import ChanceError, InfeasibleError
from pypsa_chance.model.assemble import record_run
from pypsa_chance.model.hook import ChanceReserves, Portfolio, Reserves, add_reserves, members_of
from pypsa_chance.model.reuse import ReusedModel
from pypsa_chance.network.arrays import Network
from pypsa_chance.reporting.report import Report
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import least_reserve
from pypsa_chance.sizing.sized_product import SizedProduct, size_product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.solve.optimize import checked_report, optimize
from pypsa_chance.solve.options import with_defaults
from pypsa_chance.solve.refinement import needs_refinement
from pypsa_chance.solve.solver import Solver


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
    """Solves a private copy of a network, and reuses its model and solver where it can."""

    def __init__(self, n: Network, template: Reserves | None, options: dict[str, Any]) -> None:
        self._n, self._template = n, template
        self._options = with_defaults(n, {k: v for k, v in options.items() if k != "prices"})
        self.system = ReserveSystem(n, self._options.get("snapshots"))
        self._solver = Solver(self.system.arrays, self._options)
        self._model: ReusedModel | None = None

    def check(self, confidence: float) -> None:
        """Raise if no requirement can be stated for this confidence."""
        net_load = self.system.net_load
        net_load = net_load.at_capacities(pd.Series(1.0, index=net_load.expanding))
        for product in at_confidence(self._template, confidence).products():
            if product.criteria:
                size_product(product, net_load)
            else:
                least_reserve(product, net_load)

    def solve(self, confidence: float) -> Report | None:
        """The checked report, without prices; None if no schedule reaches this confidence."""
        reserves = at_confidence(self._template, confidence)
        try:
            if self._is_reusable(reserves.products()):
                return self._solve_as_quantile(reserves.products())
            return optimize(self._n, reserves, prices=False, **self._options)
        except InfeasibleError:
            return None

    def _is_reusable(self, products: tuple[Product, ...]) -> bool:
        trades_risk = any(product.criteria for product in products)
        is_plain = not trades_risk and not needs_refinement(self.system, products)
        return is_plain and self._solver.can_keep_state

    def _solve_as_quantile(self, asked: tuple[Product, ...]) -> Report | None:
        """Every formulation gives the same cost, and this one changes only in its bounds."""
        products = [dataclasses.replace(product, formulation="quantile") for product in asked]
        sized = [size_product(product, self.system.net_load) for product in products]
        if self._model is not None and self._model.fits(sized):
            self._model.update(sized)
            record_run(self.system, products)
            is_feasible = self._solver.solve_again()
        else:
            self._model = None
            is_feasible = self._solver.build_and_solve(lambda: self._build(sized), will_repeat=True)
        if not is_feasible:
            return None
        self._solver.finish()
        return checked_report(self.system, products, self._solver, prices=False)

    def _build(self, sized: list[SizedProduct]) -> None:
        self._model = ReusedModel(self.system, add_reserves(self.system, sized), sized)

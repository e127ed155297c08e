"""The report on a network that was solved with reserves."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import costs_by_kind, provider_table, reserve_table
from pypsa_chance.assessment.check import find_violations
from pypsa_chance.assessment.monte_carlo import sampled_coverage
from pypsa_chance.assessment.notes import notes_on
from pypsa_chance.assessment.outcome import assess, criteria_table
from pypsa_chance.assessment.solved import Solved, read_solved
from pypsa_chance.display.document import Document
from pypsa_chance.errors import ChanceError, no_warnings
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.schedule.stamp import STALE
from pypsa_chance.reporting import layout, plots
from pypsa_chance.reporting.findings import findings
from pypsa_chance.reporting.report_data import ReportData, Snapshots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Report:
    """What a schedule costs, what it holds, and how reliable it is. Made by `report`.

    Tables are in MW, while text and plots use kW for a small system. Where there are several
    zones, products or scenarios, a plot shows the first unless you choose another.

    Attributes
    ----------
    cost, costs
        The total, and a Series of it by kind.
    table
        By snapshot: `requirement`, `held` and `shortfall` in MW, the `confidence` reached,
        `expected_unserved` in MWh, and the `price` per MW and hour.
    providers
        By provider: `zone`, `carrier`, `mean` and `peak` MW, `cost` and `revenue`.
    reserve
        MW by snapshot and provider.
    criteria
        Each limit over the horizon beside the figure achieved.
    violations
        Reserve that could not be delivered; empty if all of it could.
    notes
        Sentences that qualify the figures.
    """

    # Pairs of (topic, text) that put the confidence in doubt. The head shows them as alerts.
    # The text is prose, as `display.blocks` describes it.
    _doubts: tuple[tuple[str, str], ...] = ()

    def __init__(self, solved: Solved) -> None:
        arrays, zones, products = solved.arrays, solved.zones, solved.products
        outcomes = tuple(
            assess(product, products, solved.net_load, solved.groups_for(product.direction))
            for product in products
        )
        hours = arrays.weighting("generators")[:, None]
        columns = {
            "requirement": [outcome.requirement for outcome in outcomes],
            "held": [outcome.held for outcome in outcomes],
            "shortfall": [outcome.shortfall for outcome in outcomes],
            "confidence": [1 - outcome.miss for outcome in outcomes],
            "expected_unserved": [outcome.unserved * hours for outcome in outcomes],
            "price": [outcome.price for outcome in outcomes],
        }
        self.table = pd.DataFrame(
            {name: np.swapaxes(values, 1, 2).ravel() for name, values in columns.items()},
            index=arrays.index(product=[product.key for product in products], zone=zones.names),
        )
        self.costs = costs_by_kind(arrays, solved.groups, outcomes)
        self.cost = float(self.costs.sum())
        self.providers = provider_table(arrays, zones, solved.groups, outcomes)
        self.reserve = reserve_table(arrays, solved.groups)
        self.criteria = criteria_table(outcomes, arrays, zones)
        as_paper = products[0].convention == "paper"
        self.violations = find_violations(arrays, solved.groups, products, as_paper)
        self.notes = notes_on(solved, outcomes)
        self._outcomes, self._zones, self._hours = outcomes, zones.names, hours[:, 0]
        self._data = ReportData.of(solved, outcomes)

    def __repr__(self) -> str:
        return str(report_document(self))

    def _repr_html_(self) -> str:
        return report_document(self).fragment()

    def monte_carlo(self, draws: int = 100_000, *, seed: int = 0) -> pd.DataFrame:
        """Check the confidence on draws from the continuous distributions.

        For each row of `table`: the `coverage`, its 95 % interval from `lower` to `upper`, and
        `expected_unserved` in MWh.
        """
        sampled = pd.DataFrame(sampled_coverage(self._outcomes, draws, seed), self.table.index)
        sampled["expected_unserved"] *= np.resize(self._hours, len(sampled))
        return sampled

    def plot_schedule(
        self,
        ax: Axes | None = None,
        *,
        snapshots: Snapshots | None = None,
        zone: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot dispatch against load: by asset, or by carrier if there are many."""
        return plots.schedule(self._data.select(zone, None, scenario), snapshots, ax)

    def plot_reserve(
        self,
        ax: Axes | None = None,
        *,
        snapshots: Snapshots | None = None,
        zone: str | None = None,
        product: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot what the providers hold against the requirement."""
        return plots.reserve(self._data.select(zone, product, scenario), snapshots, ax)

    def plot_distribution(
        self,
        snapshot: Hashable | None = None,
        ax: Axes | None = None,
        *,
        zone: str | None = None,
        product: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot the error, its quantile and what is held, by default where confidence is lowest."""
        return plots.distribution(self._data.select(zone, product, scenario), snapshot, ax)

    def plot_demand_curve(
        self,
        snapshot: Hashable | None = None,
        ax: Axes | None = None,
        *,
        zone: str | None = None,
        product: str | None = None,
        scenario: str | None = None,
    ) -> Axes:
        """Plot what one more MW is worth under a `value_of_lost_load`, with what was bought."""
        product = plots.priced_product(self._data) if product is None else product
        return plots.demand_curve(self._data.select(zone, product, scenario), snapshot, ax)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page with the findings, tables and plots."""
        report_document(self, plots=True).save(path)


def report_document(report: Report, *, plots: bool = False) -> Document:
    """What the report prints. With `plots`, it is the page, whose tables are also longer."""
    head = findings(report, report._data, report._doubts)
    arrange = layout.page if plots else layout.summary
    return arrange(report, report._data, head)


def report(n: Network, snapshots: Snapshots | None = None) -> Report:
    """Report on the snapshots that were solved with reserves, from the network's tables alone."""
    with no_warnings():
        found = Report(read_solved(n, snapshots))
    if vars(n).get("_model") is None and _objective_lacks_reserve(n, found):
        raise ChanceError(STALE)
    return found


def _objective_lacks_reserve(n: Network, found: Report) -> bool:
    """In a reloaded file, the only trace of a plain solve that came to the same dispatch."""
    paid = found.costs["reserve"]
    if not n.is_solved or paid <= 1e-7 * abs(found.cost):
        return False
    return bool(abs(n.objective + (n.objective_constant or 0) + paid - found.cost) < 1e-6 * paid)

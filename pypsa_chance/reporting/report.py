"""The report on a network that was solved with reserves."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import costs_by_kind, provider_table, reserve_table
from pypsa_chance.assessment.check import find_violations
from pypsa_chance.assessment.doubts import doubts_on
from pypsa_chance.assessment.monte_carlo import sampled_coverage
from pypsa_chance.assessment.notes import notes_on
from pypsa_chance.assessment.outcome import assess, criteria_table
from pypsa_chance.assessment.solved import Solved, read_solved
from pypsa_chance.display.document import Document
from pypsa_chance.errors import ChanceError, no_warnings
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.internals import model_of
from pypsa_chance.network.schedule.staleness import SOLVED_WITHOUT, stale_message
from pypsa_chance.reporting import layout
from pypsa_chance.reporting.findings import findings
from pypsa_chance.reporting.plot_methods import PlotMethods
from pypsa_chance.reporting.report_data import ReportData, Snapshots

# As shares: of the total cost for a reserve cost that would show, and of the reserve cost.
_NOTICEABLE, _SAME_COST = 1e-7, 1e-6


class Report(PlotMethods):
    """What a schedule costs, what it holds, and how reliable it is.

    `optimize` and `report` return one. Print it for a summary. It keeps no tie to the network, so
    it can be pickled, and later changes to the network do not reach it.

    The tables are in MW and MWh, and money is in the network's currency. Text and plots use kW if
    every zone's load and reserve stay below 2 MW.

    Attributes
    ----------
    cost : float
        The total cost.
    costs : pandas.Series
        The cost by kind, such as "operation" and "reserve".
    table : pandas.DataFrame
        A row for each snapshot: the `requirement`, the reserve `held` and the `shortfall` in MW,
        the `confidence` reached, the `expected_unserved` energy in MWh, and the `price` per MW and
        hour. The index gains `product`, `zone` and `scenario` where there are several.
    providers : pandas.DataFrame
        A row for each provider and direction: its `zone` and `carrier`, its `mean` and `peak`
        reserve in MW, and its `cost` and `revenue`.
    reserve : pandas.DataFrame
        The MW held, with a row for each snapshot and a column for each row of `providers`.
    criteria : pandas.DataFrame
        A row for each limit over the horizon or a period: the `limit`, what was `achieved`, and
        whether it is `met`.
    violations : pandas.DataFrame
        A row for each provider and snapshot whose reserve exceeds a `limit` such as headroom, ramp
        or stored energy, with the MW `held` and the `excess`. Each snapshot is checked by itself,
        from the scheduled level of storage. The printed summary says what was not checked.
    notes : tuple of str
        Sentences that qualify the figures.

    Examples
    --------
    A normal error of 10 MW needs 16.45 MW for 95 %. The cost is 100 * 50 + 16.45 * 2.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=2)
    >>> report = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
    >>> report.table["held"].round(2).tolist()
    [16.45]
    >>> round(report.cost, 1)
    5032.9
    """

    def __init__(self, solved: Solved) -> None:
        arrays, zones, products = solved.arrays, solved.zones, solved.products
        outcomes = tuple(assess(solved, product) for product in products)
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
        self.costs = costs_by_kind(solved, outcomes)
        self.cost = float(self.costs.sum())
        self.providers = provider_table(arrays, zones, solved.groups, outcomes)
        self.reserve = reserve_table(arrays, solved.groups)
        self.criteria = criteria_table(outcomes, arrays, zones)
        self.violations = find_violations(arrays, solved.groups, products)
        self.notes = notes_on(solved, outcomes, self.cost)
        self._doubts = doubts_on(solved, outcomes)
        self._outcomes, self._zones, self._hours = outcomes, zones.names, hours[:, 0]
        self._data = ReportData.of(solved, outcomes)

    def __repr__(self) -> str:
        return str(report_document(self))

    def _repr_html_(self) -> str:
        return report_document(self).fragment()

    def monte_carlo(self, draws: int = 100_000, *, seed: int = 0) -> pd.DataFrame:
        """Check the confidence by sampling the declared distributions, with no convolution.

        Each snapshot is checked by itself against the reserve that it holds. Use `replay` to
        follow storage from one snapshot to the next.

        Parameters
        ----------
        draws : int, default 100_000
            How many errors are drawn for each row of `table`; at most 100,000,000.
        seed : int, default 0
            The same seed gives the same draws.

        Returns
        -------
        pandas.DataFrame
            For each row of `table`: the share of draws covered as `coverage`, its 95 %
            Clopper-Pearson interval from `lower` to `upper`, and `expected_unserved` in MWh.

        Raises
        ------
        ChanceError
            If `draws` is out of range, or if no uncertainty is declared.

        Examples
        --------
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> report = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
        >>> report.monte_carlo()["coverage"].round(2).tolist()
        [0.95]
        """
        sampled = pd.DataFrame(sampled_coverage(self._outcomes, draws, seed), self.table.index)
        sampled["expected_unserved"] *= np.resize(self._hours, len(sampled))
        return sampled

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one page with the findings, plots and tables. It needs no other file.

        Tables keep their 100 most telling rows. Plots cover the six least reliable combinations
        of product, zone and scenario.

        Parameters
        ----------
        path : str or os.PathLike
            The file to write. An existing file is replaced whole, or not at all.

        Raises
        ------
        ChanceError
            If the file cannot be written.

        Examples
        --------
        >>> from pathlib import Path
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "gas", cost=2)
        >>> report = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
        >>> report.to_html("report.html")
        >>> Path("report.html").read_text("utf-8").count("<img")  # schedule, reserve and error
        3
        """
        report_document(self, plots=True).save(path)


def report_document(report: Report, *, plots: bool = False) -> Document:
    """What the report prints. With `plots`, it is the page, whose tables are also longer."""
    head = findings(report, report._data, report._doubts)
    arrange = layout.page if plots else layout.summary
    return arrange(report, report._data, head)


def report(n: Network, snapshots: Snapshots | None = None) -> Report:
    """Report on a network that was solved with reserves.

    This reads only the network's tables, so it also works after `n.optimize` with
    `ChanceReserves` as its `extra_functionality`, and on a reloaded file. Each probability is
    recomputed from the full distribution, and each provider's reserve is checked against its
    limits.

    Parameters
    ----------
    n : pypsa.Network
        The solved network. It is left as it was.
    snapshots : pandas.Index or sequence, optional
        The snapshots to report on. By default all that were solved with reserves.

    Returns
    -------
    Report

    Raises
    ------
    ChanceError
        If a snapshot has no solution with reserves, or if the solution is stale because the
        network was changed or solved again without reserves.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=50)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=2)
    >>> _ = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
    >>> pc.report(n).table["confidence"].round(3).tolist()
    [0.95]
    """
    with no_warnings():
        found = Report(read_solved(n, snapshots))
    if model_of(n) is None and _objective_lacks_reserve(n, found):
        raise ChanceError(stale_message(SOLVED_WITHOUT))
    return found


def _objective_lacks_reserve(n: Network, found: Report) -> bool:
    """Whether the objective is the cost without the reserve's.

    In a reloaded file, that is the only trace of a plain solve that came to the same dispatch.
    """
    paid = found.costs["reserve"]
    if not n.is_solved or paid <= _NOTICEABLE * abs(found.cost):
        return False
    return bool(
        abs(n.objective + (n.objective_constant or 0) + paid - found.cost) < _SAME_COST * paid
    )

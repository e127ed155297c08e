"""The report on a network that was solved with reserves."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import (
    cost_bound,
    costs_by_kind,
    provider_table,
    reserve_table,
)
from pypsa_chance.assessment.check import find_violations
from pypsa_chance.assessment.doubts import doubts_on
from pypsa_chance.assessment.lines.by_bus import bottleneck_table
from pypsa_chance.assessment.monte_carlo import Grids, sampled_coverage
from pypsa_chance.assessment.notes import notes_on
from pypsa_chance.assessment.outcome import Outcome, assess, criteria_table
from pypsa_chance.assessment.schedule import schedule_table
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
from pypsa_chance.reporting.statistics import as_statistics, by_carrier

# As shares: of the total cost for a reserve cost that would show, and of the reserve cost.
_NOTICEABLE, _SAME_COST = 1e-7, 1e-6


class Report(PlotMethods):
    """What a schedule costs, what it holds, and how reliable it is.

    `optimize` and `report` return one. Print it for a summary. It keeps no tie to the network, so
    it can be pickled, and later changes to the network do not reach it.

    The tables are in MW and MWh, and money is in the network's currency. Text and plots use kW if
    every zone's load and reserve stay below 2 MW. A plot that reaches 2 GW is in GW.

    Attributes
    ----------
    cost : float
        The total cost.
    cost_bound : float or None
        With `line_limits`: no schedule that holds the confidence over lines costs less. For a MILP
        that is true up to the solver's gap. It is None without `line_limits`, and unless the report
        covers exactly one solve that ran to its optimum; so it is None for a rolling run.
    costs : pandas.Series
        The cost by kind, such as "operation" and "reserve".
    table : pandas.DataFrame
        A row for each snapshot: the `requirement`, the reserve `held` and the `shortfall` in MW,
        the `confidence` reached, the `expected_unserved` energy in MWh, and the `price` per MW and
        hour. The index gains `product`, `zone` and `scenario` where there are several. With
        `line_limits`, the `confidence` is the sampled probability that no load is shed on the
        zone's grid, and `confidence_lower` and `confidence_upper` give its 95 % interval. The
        `requirement` is still that of a copper plate, so more may be held. If a provider has a
        `start_time`, `held_off` is the part of `held` that is on units which are off.
    schedule : pandas.DataFrame
        What to run: a row for each snapshot, and columns by quantity, component and name. `power`
        is the MW that an asset brings to the grid, so it is negative for loads and for charging.
        `flow` is the MW that enter a Link within the grid. `status` is 1 while a committable unit
        is on, `level` the MWh stored at the snapshot's end, and `reserve_up` and `reserve_down`
        the MW held.
    bus_prices : pandas.DataFrame
        The price of reserve per MW and hour, with a row for each snapshot and a column for each
        electric bus. It is the zone's `price`, plus the bus's premium with `line_limits`. The index
        gains `product` and `scenario` where there are several.
    bottlenecks : pandas.DataFrame
        With `line_limits`, a row for each product and branch that binds when load is shed: its
        `bus0` and `bus1`, in how many `snapshots` it does, and the `mean` and `peak` probability.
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
    >>> report.schedule["power", "Generator", "gas"].tolist()
    [100.0]
    """

    def __init__(self, solved: Solved) -> None:
        arrays, zones, products = solved.arrays, solved.zones, solved.products
        outcomes = tuple(assess(solved, product) for product in products)
        hours = arrays.weighting("generators")[:, None]
        may_start = any(group.has_quick_starts for group in solved.groups)
        columns = {
            "requirement": [outcome.requirement for outcome in outcomes],
            "held": [outcome.held for outcome in outcomes],
            **({"held_off": [outcome.held_off for outcome in outcomes]} if may_start else {}),
            "shortfall": [outcome.shortfall for outcome in outcomes],
            "confidence": [1 - outcome.miss for outcome in outcomes],
            **(_intervals(outcomes) if any(product.is_sampled for product in products) else {}),
            "expected_unserved": [outcome.unserved * hours for outcome in outcomes],
            "price": [outcome.price for outcome in outcomes],
        }
        self.table = pd.DataFrame(
            {name: np.swapaxes(values, 1, 2).ravel() for name, values in columns.items()},
            index=arrays.index(product=[product.key for product in products], zone=zones.names),
        )
        self.costs = costs_by_kind(solved, outcomes)
        self.cost = float(self.costs.sum())
        self.cost_bound = cost_bound(arrays, self.cost)
        self.providers = provider_table(arrays, zones, solved.groups, outcomes)
        self.reserve = reserve_table(arrays, solved.groups)
        self.schedule = schedule_table(arrays, zones, solved.groups)
        self.criteria = criteria_table(outcomes, arrays, zones)
        self.violations = find_violations(arrays, solved.groups, products)
        self.notes = notes_on(solved, outcomes, self.cost)
        self._by_carrier = by_carrier(solved, outcomes)
        self._doubts = doubts_on(solved, outcomes)
        self._outcomes, self._zones, self._hours = outcomes, zones.names, hours[:, 0]
        self._grids = tuple(Grids.of(solved, outcome) for outcome in outcomes)
        self._data = data = ReportData.of(solved, outcomes)
        self.bottlenecks = bottleneck_table(arrays, outcomes, data.topology)
        self.bus_prices = pd.DataFrame(
            np.vstack([figures.price for figures in data.at_buses]),
            index=arrays.index(product=data.products),
            columns=data.topology.buses.index.rename("bus"),
        )

    def __repr__(self) -> str:
        return str(report_document(self))

    def _repr_html_(self) -> str:
        return report_document(self).fragment()

    def statistics(self, *, nice_names: bool = True) -> pd.DataFrame:
        """Sum the reserve, its cost and its revenue by carrier, to set beside `n.statistics()`.

        PyPSA's `Operational Expenditure` and `Revenue` leave reserve out. These figures have the
        same labels, units and weightings, so they can be added to those.

        Parameters
        ----------
        nice_names : bool, default True
            Whether carriers go by their `nice_name`, as they do in `n.statistics`.

        Returns
        -------
        pandas.DataFrame
            A row for each component and carrier that provides, and each scenario. `Reserve Up` and
            `Reserve Down` are the mean MW held. `Reserve Cost` and `Reserve Revenue` are summed
            with the snapshots' `objective` weighting. Each investment period has its own columns.
            As in PyPSA, only the cost is multiplied by its period's weighting, and only the revenue
            by its scenario's probability.

        Examples
        --------
        >>> import pandas as pd
        >>> import pypsa
        >>> import pypsa_chance as pc
        >>> n = pypsa.Network()
        >>> _ = n.add("Bus", "grid")
        >>> _ = n.add("Load", "town", bus="grid", p_set=100)
        >>> _ = n.add("Generator", "unit", bus="grid", carrier="gas", p_nom=150, marginal_cost=50)
        >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
        >>> pc.set_providers(n, "Generator", "unit", cost=2)
        >>> report = pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
        >>> both = pd.concat([n.statistics(), report.statistics()], axis=1)
        >>> both.loc[("Generator", "gas"), ["Revenue", "Reserve Revenue"]].round(1).tolist()
        [5000.0, 32.9]
        """
        return as_statistics(self._by_carrier, self._data.carriers.as_given if nice_names else None)

    def monte_carlo(
        self, draws: int | None = None, *, seed: int = 0, line_limits: bool | None = None
    ) -> pd.DataFrame:
        """Check the confidence by sampling the declared distributions, with no convolution.

        Each snapshot is checked by itself against the reserve that it holds. Use `replay` to
        follow storage from one snapshot to the next.

        Parameters
        ----------
        draws : int, optional
            How many errors are drawn for each row of `table`; at most 100,000,000. The default is
            100,000. Over the lines of a large grid it is fewer, and at least 4,000.
        seed : int, default 0
            The same seed gives the same draws.
        line_limits : bool, optional
            Whether calls must cross the lines. A draw is then covered if no load is shed anywhere
            on the zone's grid. True also judges a schedule that was solved without lines. By
            default each product is judged as it was solved.

        Returns
        -------
        pandas.DataFrame
            For each row of `table`: the share of draws covered as `coverage`, its 95 %
            Clopper-Pearson interval from `lower` to `upper`, and `expected_unserved` in MWh. Over
            lines, only a sample of the draws that need an LP is solved, which widens the interval.

        Raises
        ------
        ChanceError
            If `draws` is out of range, if no uncertainty is declared, or if lines are to be judged
            on a network that `line_limits` does not model.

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
        figures = sampled_coverage(self._outcomes, self._grids, draws, seed, line_limits)
        sampled = pd.DataFrame(figures, self.table.index)
        sampled["expected_unserved"] *= np.resize(self._hours, len(sampled))
        return sampled

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one page with the findings, plots and tables. It needs no other file.

        Tables keep their 100 most telling rows. Plots cover the six least reliable combinations
        of product, zone and scenario. Products with `line_limits` also get a map.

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


def _intervals(outcomes: tuple[Outcome, ...]) -> dict[str, list[np.ndarray]]:
    lower, upper = zip(*(outcome.confidence_interval for outcome in outcomes), strict=True)
    return {"confidence_lower": list(lower), "confidence_upper": list(upper)}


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

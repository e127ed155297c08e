"""A horizon solved as periods that do not depend on each other, and so can run at once."""

from __future__ import annotations

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.model.hook import Reserves, products_of
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.operation.windows import coupling, window_solver, windows
from pypsa_chance.reporting.report import Report
from pypsa_chance.sizing.budgets import spans
from pypsa_chance.sizing.product import PERIODS
from pypsa_chance.solve.executors import Task, check_executor, progress_bar, run_tasks


def optimize_periods(
    n: Network,
    reserves: Reserves,
    per: str | int = "D",
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    **pypsa_options: Any,
) -> Report:
    """Solve each period by itself, from the network's own initial or cyclic state.

    Nothing is handed over, so the periods can be solved at once. Use `optimize_rolling` to hand
    state over. If a period fails, the network is left as it was.

    Parameters
    ----------
    n : pypsa.Network
        A network with fixed capacities. The results go to its tables.
    reserves : ChanceReserves or Portfolio
        What to hold.
    per : str or int, default "D"
        A calendar "D", "W", "M" or "Y", hours that divide the day such as "6h", an investment
        "period", or a number of snapshots.
    executor : concurrent.futures.Executor, optional
        Runs the periods. By default they are solved one after another.
    progress : bool, optional
        Whether to show a bar. By default only on a terminal or in a notebook.
    **pypsa_options : dict
        As for `optimize`. An `extra_functionality` is called with each period's own network.

    Returns
    -------
    Report
        The report on all periods.

    Raises
    ------
    InfeasibleError
        If a period has no schedule. The message names the period.
    ChanceError
        If something ties the periods together, such as extendable capacity or a global constraint.

    Examples
    --------
    180 MWh at 60, and 16.45 MW of reserve at 4 in each of two hours.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network(snapshots=range(2))
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=[100, 80])
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=60)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=4)
    >>> round(pc.optimize_periods(n, pc.ChanceReserves(0.95), per=1).cost)
    10932
    """
    arrays, products = NetworkArrays(n), products_of(reserves)
    check_executor(executor)
    periods = _split(arrays, per)
    are_whole = arrays.has_periods and len(periods) == len(np.unique(arrays.period))
    reasons = coupling.horizon_wide(arrays, by_investment_period=are_whole)
    if len(periods) > 1 and not are_whole:
        reasons += coupling.calls_across_seams(arrays)
    reasons += coupling.plans_across_seams(arrays, products, periods)
    window_solver.refuse(
        reasons + window_solver.cut_budgets(arrays, products, periods), "independent periods"
    )
    with each_warning_once(), progress_bar(len(periods), "period", progress) as bar:
        blank, job = window_solver.prepare(n, reserves, pypsa_options)
        names = (
            f"the period {window_solver.span_label(arrays, positions)}" for positions in periods
        )
        tasks = (
            Task(name, partial(_solve, job, private_copy(blank, at), name, at))
            for name, at in zip(names, periods, strict=True)
        )
        results = []
        for result in run_tasks(tasks, executor, pypsa_options):
            results.append(result)
            bar.update()
        joined = windows.JoinedResults(blank)
        for result in sorted(results, key=lambda result: result.positions[0]):
            joined.add(result)
        return window_solver.finish(n, joined, pypsa_options)


def _solve(
    job: window_solver.Job, period: Network, name: str, positions: np.ndarray
) -> windows.WindowResult:
    # Solve a copy. Then a finished task keeps no model in memory, and a repeated one starts afresh.
    return job.solve(private_copy(period), name, positions)


def _split(arrays: NetworkArrays, per: str | int) -> list[np.ndarray]:
    """The positions of each period. None runs across two investment periods."""
    length = len(arrays.snapshots)
    if isinstance(per, str):
        if per not in PERIODS:
            raise ChanceError(
                f"`per` must be one of {', '.join(map(repr, PERIODS))} or a number of snapshots, "
                f"not {per!r}."
            )
        span, size = spans(arrays, per)[0][:length], length
    else:
        window_solver.check_count("per", per, 1)
        span, size = arrays.period[:length], per
    order = np.argsort(span, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(span[order])) + 1)
    return [group[start : start + size] for group in groups for start in range(0, len(group), size)]

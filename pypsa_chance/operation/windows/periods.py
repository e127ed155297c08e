"""A horizon solved as periods that do not depend on each other, and so can run at once."""

from __future__ import annotations

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.model.hook import Reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.operation.windows import coupling, window_solver, windows
from pypsa_chance.reporting.report import Report
from pypsa_chance.sizing.budgets import spans
from pypsa_chance.sizing.product import PERIODS
from pypsa_chance.solve.executors import Task, check_executor, progress_bar, run_tasks
from pypsa_chance.solve.optimize import products_of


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

    Nothing is handed over: use `optimize_rolling` for that. The results go to `n`, and the
    report covers all periods. If one fails it raises, and leaves the network as it was.

    Parameters
    ----------
    per
        A calendar "D", "W", "M" or "Y", an investment "period", or a number of snapshots.
    executor
        Any `concurrent.futures` executor. By default the periods are solved one after another.
    progress
        Whether to show a bar. By default only on a terminal or in a notebook.
    pypsa_options
        As for `optimize`. An `extra_functionality` is called with each period's own network.
    """
    arrays, products = NetworkArrays(n), products_of(reserves)
    check_executor(executor)
    periods = _split(arrays, per)
    are_whole = arrays.has_periods and len(periods) == len(np.unique(arrays.period))
    reasons = coupling.horizon_wide(arrays, by_investment_period=are_whole)
    if len(periods) > 1 and not are_whole:
        reasons += coupling.calls_across_seams(arrays)
    window_solver.refuse(
        reasons + window_solver.cut_budgets(arrays, products, periods), "independent periods"
    )
    with each_warning_once(), progress_bar(len(periods), "period", progress) as bar:
        blank, job = window_solver.prepare(n, reserves, pypsa_options)
        names = (
            f"the period {window_solver.span_label(arrays, positions)}" for positions in periods
        )
        tasks = (
            Task(name, partial(_solve, job, windows.private_copy(blank, at), name, at))
            for name, at in zip(names, periods, strict=True)
        )
        pieces = []
        for piece in run_tasks(tasks, executor, pypsa_options):
            pieces.append(piece)
            bar.update()
        schedule = windows.JoinedResults(blank)
        for piece in sorted(pieces, key=lambda piece: piece.positions[0]):
            schedule.add(piece)
        return window_solver.finish(n, schedule, pypsa_options)


def _solve(
    job: window_solver.Job, period: Network, name: str, positions: np.ndarray
) -> windows.WindowResult:
    # On a copy, so that a waiting task keeps no model and a repeated one starts afresh.
    return job.solve(windows.private_copy(period), name, positions)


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

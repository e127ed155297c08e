"""A long horizon solved window by window, each starting from the state the last one left."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.model.hook import Reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.operation.windows import coupling, window_solver, windows
from pypsa_chance.operation.windows.checkpoint import Checkpoint, describe_inputs
from pypsa_chance.reporting.report import Report
from pypsa_chance.solve.executors import progress_bar
from pypsa_chance.solve.optimize import products_of


def optimize_rolling(
    n: Network,
    reserves: Reserves,
    horizon: int,
    overlap: int = 0,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **pypsa_options: Any,
) -> Report:
    """Solve in windows of `horizon` snapshots, of which the last `overlap` are solved again.

    Storage levels, commitment, ramps and the reserve of earlier calls are handed over. The
    results go to `n`, and the report covers the whole run. If a window fails it raises, and
    leaves the network as it was.

    Parameters
    ----------
    checkpoint
        A folder for the finished windows. The same call then resumes after the last of them,
        and refuses if its inputs have changed.
    progress
        Whether to show a bar. By default only on a terminal or in a notebook.
    pypsa_options
        As for `optimize`. An `extra_functionality` is called with each window's own network.
    """
    arrays, products = NetworkArrays(n), products_of(reserves)
    solved, kept = _plan(len(arrays.snapshots), horizon, overlap)
    reasons = coupling.horizon_wide(arrays) + coupling.lost_at_seams(arrays)
    window_solver.refuse(
        reasons + window_solver.cut_budgets(arrays, products, solved + kept), "rolling windows"
    )
    with each_warning_once(), progress_bar(len(kept), "window", progress) as bar:
        blank, job = window_solver.prepare(n, reserves, pypsa_options)
        schedule, folder, done = windows.JoinedResults(blank), None, 0
        if checkpoint is not None:
            arguments = pypsa_options | {"horizon": horizon, "overlap": overlap}
            folder = Checkpoint(checkpoint, describe_inputs(blank, products, arguments))
            done = _resume(folder, schedule)
            bar.update(done)
        remembered = windows.snapshots_remembered(arrays)
        for number in range(done, len(kept)):
            span = window_solver.span_label(arrays, solved[number])
            name = f"window {number + 1} of {len(kept)}, {span}"
            lead_in = min(remembered, solved[number][0])
            window = _cut_window(blank, schedule, solved[number], lead_in)
            piece = job.solve(window, name, kept[number], lead_in)
            if folder is not None:
                folder.save(number, piece)
            schedule.add(piece)
            bar.update()
        return window_solver.finish(n, schedule, pypsa_options)


def _plan(length: int, horizon: int, overlap: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each window, the positions that it solves and those that it keeps."""
    window_solver.check_count("horizon", horizon, 1)
    window_solver.check_count("overlap", overlap, 0)
    if overlap >= horizon:
        raise ChanceError(
            f"`overlap` ({overlap}) is a part of `horizon` ({horizon}), so it must be smaller."
        )
    # The first window that reaches the end is the last.
    starts = range(0, max(length - overlap, 1), horizon - overlap)
    solved = [np.arange(start, min(start + horizon, length)) for start in starts]
    return solved, [window[: horizon - overlap] for window in solved[:-1]] + solved[-1:]


def _resume(folder: Checkpoint, schedule: windows.JoinedResults) -> int:
    done = 0
    for piece in folder.finished():
        schedule.add(piece)
        done += 1
    folder.begin_at(done)
    return done


def _cut_window(
    blank: Network, schedule: windows.JoinedResults, solved: np.ndarray, lead_in: int
) -> Network:
    """A network of the window and the finished snapshots before it.

    PyPSA reads commitment and ramp state from their results, and the reserves their earlier calls.
    """
    positions = np.arange(solved[0] - lead_in, solved[-1] + 1)
    window = windows.private_copy(blank, positions)
    if lead_in:
        schedule.write(window, positions)
        windows.hand_over_levels(window, lead_in)
    return window

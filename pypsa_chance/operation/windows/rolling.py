"""A long horizon solved window by window, each starting from the state the last one left."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from pypsa_chance.errors import ChanceError, each_warning_once
from pypsa_chance.model.hook import Reserves, products_of
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.operation.windows import coupling, window_solver
from pypsa_chance.operation.windows.checkpoint import Checkpoint, describe_inputs
from pypsa_chance.operation.windows.roller import Roller
from pypsa_chance.reporting.report import Report
from pypsa_chance.solve.executors import progress_bar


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
    """Solve a long horizon window by window, each from the state that the last one left.

    Storage levels, commitment, ramps and the reserve of earlier calls are handed over. If a window
    fails, the network is left as it was.

    Many windows are cut from one model, which is far faster than building one for each. That is not
    possible with an `extra_functionality`, with limits on risk or a `value_of_lost_load`, or with
    reserves that depend on the solution, as under `line_limits`.

    Parameters
    ----------
    n : pypsa.Network
        A network with fixed capacities. The results go to its tables.
    reserves : ChanceReserves or Portfolio
        What to hold.
    horizon : int
        The number of snapshots in a window.
    overlap : int, default 0
        The number of snapshots at a window's end that the next window solves again.
    checkpoint : str or path, optional
        A folder for the finished windows. The same call then resumes after the last of them, and
        refuses if its inputs have changed.
    progress : bool, optional
        Whether to show a bar. By default only on a terminal or in a notebook.
    **pypsa_options : dict
        As for `optimize`. An `extra_functionality` is called with each window's own network.

    Returns
    -------
    Report
        The report on the whole run, in which each snapshot counts once.

    Raises
    ------
    InfeasibleError
        If a window has no schedule. The message names the window.
    ChanceError
        If something ties the whole horizon together, such as extendable capacity, cyclic storage or
        a global constraint, or if the checkpoint belongs to other inputs.

    Examples
    --------
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network(snapshots=range(2))
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=[100, 80])
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=60)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=4)
    >>> report = pc.optimize_rolling(n, pc.ChanceReserves(0.95), horizon=1)
    >>> n.generators_t.p["gas"].tolist(), report.table["held"].round(2).tolist()
    ([100.0, 80.0], [16.45, 16.45])
    """
    arrays, products = NetworkArrays(n), products_of(reserves)
    solved, kept = _plan(len(arrays.snapshots), horizon, overlap)
    reasons = coupling.horizon_wide(arrays) + coupling.lost_at_seams(arrays)
    window_solver.refuse(
        reasons + window_solver.cut_budgets(arrays, products, solved + kept), "rolling windows"
    )
    with each_warning_once(), progress_bar(len(kept), "window", progress) as bar:
        blank, job = window_solver.prepare(n, reserves, pypsa_options)
        folder = None
        if checkpoint is not None:
            arguments = pypsa_options | {"horizon": horizon, "overlap": overlap}
            folder = Checkpoint(checkpoint, describe_inputs(blank, products, arguments))
        joined = Roller(blank, job, solved, kept, folder, bar.update).run()
        return window_solver.finish(n, joined, pypsa_options)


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

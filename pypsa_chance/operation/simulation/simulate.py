"""Operate a network in closed loop: plan each day, and dispatch each snapshot as it comes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, overload

import pandas as pd

from pypsa_chance.display.numbers import Unit, count, number
from pypsa_chance.errors import ChanceError, each_warning_once, listing, located, warn
from pypsa_chance.model.hook import Reserves, products_of
from pypsa_chance.network import internals
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.operation.simulation.cycles import operate
from pypsa_chance.operation.simulation.inputs.setup import Arguments, Setup
from pypsa_chance.operation.simulation.record import DISPATCH, Record
from pypsa_chance.operation.simulation.results import figures
from pypsa_chance.operation.simulation.results.check import find_violations
from pypsa_chance.operation.simulation.results.notes import notes_on
from pypsa_chance.operation.simulation.results.result import Comparison, Simulation, compare
from pypsa_chance.operation.windows.fingerprint import digest
from pypsa_chance.solve.executors import Task, check_executor, progress_bar, run_tasks

Rules = Mapping[str, Reserves | None] | Sequence[Reserves | None]
Folder = str | os.PathLike[str]


@overload
def simulate(
    n: Network, reserves: Reserves | None, actual: pd.DataFrame, **options: Any
) -> Simulation: ...
@overload
def simulate(n: Network, reserves: Rules, actual: pd.DataFrame, **options: Any) -> Comparison: ...
def simulate(  # type: ignore[misc]
    n: Network,
    reserves: Reserves | Rules | None,
    actual: pd.DataFrame,
    *,
    value_of_lost_load: float,
    horizon: int | None = None,
    overlap: int | None = None,
    look_ahead: int | None = None,
    persistence: float = 0.8,
    storage_value: float | Mapping[str, float] | pd.Series | None = None,
    history: tuple[pd.DataFrame, pd.DataFrame] | None = None,
    refit_every: int = 1,
    outages: bool | pd.DataFrame = True,
    repair_time: float = 24.0,
    seed: int = 0,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **pypsa_options: Any,
) -> Simulation | Comparison:
    """Operate the network against real outcomes, as it would have run.

    Each day is planned with reserves, from the forecasts and the state that was really reached.
    Each snapshot is then dispatched against its real outcome, over the lines. Slow units keep
    their commitment, and those with a `start_time` may start. Load is shed, or surplus dumped, only
    where nothing else helps. docs/guides/operation.md has the rules.

    Parameters
    ----------
    n : pypsa.Network
        A network with fixed capacities, which holds the forecasts. It is not changed.
    reserves : ChanceReserves or Portfolio or None, or a dict or list of them
        What each plan holds; None for no reserve. Several are compared on the same outcomes.
    actual : pandas.DataFrame
        The real outcome in MW, as for `replay`: the demand of loads and the available output of
        generators, by name, at the snapshots' resolution or finer.
    value_of_lost_load : float
        The price per MWh unserved. Reserve that is out of reach costs as much per MW and hour when
        decisions are made, unless it has a `shortfall_cost`. That is not counted in the cost.
    horizon : int, optional
        The number of snapshots in a plan. By default a day and the overlap.
    overlap : int, optional
        The number of snapshots at a plan's end that the next plan replaces. By default those of
        12 hours, or all of a given `horizon` beyond one day. Give 0 with a `baseline_forecast`,
        whose next day holds readings that are not yet known when a plan is made.
    look_ahead : int, optional
        The number of later snapshots that a dispatch sees, within its plan. By default 4 hours.
    persistence : float, default 0.8
        The share of a forecast error that the look-ahead expects to remain one snapshot later.
    storage_value : float or dict or pandas.Series, optional
        What a MWh that is left in storage at the end of a plan is worth, for all or by name. By
        default nothing, but cyclic storage must end each plan at the level where the run began.
    history : tuple of pandas.DataFrame, optional
        Forecasts and actuals from before the first snapshot, as for `set_history`. Each plan's
        errors are then fitted on these and on the run so far. Later rows are not used.
    refit_every : int, default 1
        The number of plans that share one fit of the history.
    outages : bool or pandas.DataFrame, default True
        Whether to sample the declared outages of plants that have no column in `actual`. Or the
        real outages: by snapshot and name, the share of a Generator or Link that is out.
    repair_time : float, default 24
        The hours that a sampled outage lasts on average.
    seed : int, default 0
        The seed of the sampled outages.
    executor : concurrent.futures.Executor, optional
        Runs the simulations of several reserves side by side.
    checkpoint : str or path, optional
        A folder for the finished days. The same call then resumes after the last of them, and
        refuses if its inputs have changed.
    progress : bool, optional
        Whether to show a bar. By default only on a terminal or in a notebook.
    **pypsa_options : dict
        As for `optimize`, such as `mip_rel_gap=0.01`. An `extra_functionality` is called with
        models of many days, from which the plans and dispatches are cut.

    Returns
    -------
    Simulation or Comparison
        What ran, and what it cost. A dict or list of reserves gives a `Comparison`.

    Raises
    ------
    ChanceError
        If `actual` has a gap or lacks an uncertain asset, if the network has scenarios or something
        that ties the whole horizon together, or if the checkpoint belongs to other inputs.

    Warns
    -----
    ChanceWarning
        If no dispatch could keep all limits. `Simulation.violations` lists those that gave way.

    See Also
    --------
    replay : Plays outcomes through one schedule, which is never planned again.

    Examples
    --------
    The plan holds 16.45 MW on the running unit. The load comes out 30 MW higher, so the turbine
    starts for the 10 MW that the coal unit cannot give.

    >>> import pandas as pd
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=2, freq="h"))
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "coal", bus="grid", p_nom=120, marginal_cost=30)
    >>> _ = n.add("Generator", "turbine", bus="grid", p_nom=40, marginal_cost=90,
    ...           committable=True, up_time_before=0, start_up_cost=200)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "coal")
    >>> pc.set_providers(n, "Generator", "turbine", cost=1, start_time=10)
    >>> actual = pd.DataFrame({"town": [95, 130]}, n.snapshots)
    >>> run = pc.simulate(n, pc.ChanceReserves(0.95), actual, value_of_lost_load=5000)
    >>> run.network.generators_t.p["turbine"].round(1).tolist()
    [0.0, 10.0]
    >>> run.summary.loc[["cost", "starts", "unserved_energy"], "simulated"].round().tolist()
    [7550.0, 1.0, 0.0]
    """
    NetworkArrays(n)
    check_executor(executor)
    given = Arguments(
        actual=actual,
        value_of_lost_load=value_of_lost_load,
        horizon=horizon,
        overlap=overlap,
        look_ahead=look_ahead,
        persistence=persistence,
        storage_value=storage_value,
        history=history,
        refit_every=refit_every,
        outages=outages,
        repair_time=repair_time,
        seed=seed,
        options=pypsa_options,
    )
    with each_warning_once():
        if isinstance(reserves, Mapping | list | tuple):
            return _simulate_each(n, _named(reserves), given, executor, checkpoint, progress)
        if executor is not None:
            raise ChanceError(
                "One simulation runs day after day, so an `executor` has nothing to share out. "
                "Leave it out, or pass several reserves as a dict."
            )
        return _simulate_one(n, reserves, given, checkpoint, progress)  # type: ignore[arg-type]


def _simulate_one(
    n: Network,
    reserves: Reserves | None,
    given: Arguments,
    checkpoint: Folder | None,
    progress: bool | None,
) -> Simulation:
    setup = Setup(n, reserves, given)
    record, as_run = operate(setup, checkpoint, progress)
    network = as_run.network(record)
    arrays, violations = NetworkArrays(network), find_violations(network)
    _verify(violations, record, arrays)
    table, units = figures.by_snapshot(setup, arrays, record), figures.by_unit(setup, arrays)
    internals.set_objective(network, float(table["cost"].sum()))
    return Simulation(
        network=network,
        table=table,
        summary=figures.totals(setup, arrays, record, table, units),
        units=units,
        violations=violations,
        notes=notes_on(setup, arrays, record),
        _unit=Unit.for_peak(table["load"].max()),
        _is_electric=setup.zones.in_any | setup.zones.is_electric,
    )


def _verify(violations: pd.DataFrame, record: Record, arrays: NetworkArrays) -> None:
    """Raise at a violation that no dispatch has owned up to, and warn of the others."""
    if violations.empty:
        return
    known = record.values[DISPATCH, "breaks_limits"][:, 0] > 0
    unknown = violations[~known[arrays.snapshots.get_indexer(violations["snapshot"])]]
    first = (unknown if len(unknown) else violations).iloc[0]
    fault = (
        f"{first['component']} {first['name']!r} is {number(first['excess'])} beyond its "
        f"{first['limit']} at {first['snapshot']}"
    )
    if len(unknown):
        raise ChanceError(
            f"What ran fails the independent check: {fault}. Tighten the solver's feasibility "
            "tolerances, and look for code of your own that changes PyPSA's constraints."
        )
    snapshots = count(violations["snapshot"].nunique(), "snapshot")
    warn(
        f"No dispatch could keep all limits in {snapshots}, even by shedding load: {fault}. The "
        "result's `violations` lists them all."
    )


def _named(rules: Rules) -> dict[str, Reserves | None]:
    pairs = rules.items() if isinstance(rules, Mapping) else ((_name(r), r) for r in rules)
    named = [(str(name), reserves) for name, reserves in pairs]
    names = pd.Index([name for name, _ in named])
    if names.empty:
        raise ChanceError("`reserves` is empty. Give at least one, or None for no reserve.")
    if names.has_duplicates:
        twice = listing(names[names.duplicated()])
        raise ChanceError(f"Two reserves are both called {twice}. Name them in a dict.")
    for name, reserves in named:
        with located(repr(name)):
            if reserves is not None:
                products_of(reserves)
    return dict(named)


def _name(reserves: Reserves | None) -> str:
    if reserves is None:
        return "no reserve"
    return repr(reserves).replace("ChanceReserves(", "").replace(")", "")


def _simulate_each(
    n: Network,
    rules: dict[str, Reserves | None],
    given: Arguments,
    executor: Executor | None,
    checkpoint: Folder | None,
    progress: bool | None,
) -> Comparison:
    if checkpoint is not None and not (
        isinstance(checkpoint, str | os.PathLike) and str(checkpoint)
    ):
        raise ChanceError(f"`checkpoint` must be the path of a folder, not {checkpoint!r}.")
    # Runs in this process show their own days. Of those on workers, only the end is seen.
    own_bar, overall_bar = (progress, False) if executor is None else (False, progress)
    tasks = []
    for name, reserves in rules.items():
        folder = None if checkpoint is None else Path(checkpoint) / f"rule-{digest(name)}"
        work = partial(_simulate_named, name, private_copy(n), reserves, given, folder, own_bar)
        tasks.append(Task(f"the simulation of {name!r}", work))
    runs = {}
    with progress_bar(len(tasks), "run", overall_bar) as bar:
        for name, run in run_tasks(tasks, executor, given.options):
            runs[name] = run
            bar.update()
    return compare({name: runs[name] for name in rules})


def _simulate_named(name: str, *arguments: Any) -> tuple[str, Simulation]:
    try:
        return name, _simulate_one(*arguments)
    except ChanceError as error:
        raise type(error)(f"With the reserves {name!r}: {error}") from error

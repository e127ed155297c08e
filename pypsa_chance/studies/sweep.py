"""Cost against confidence, and against any change to the network."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, each_warning_once, warn
from pypsa_chance.model.hook import Reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.copies import private_copy
from pypsa_chance.network.schedule.run import read_run
from pypsa_chance.solve.confidence_solver import ConfidenceSolver, at_confidence
from pypsa_chance.solve.executors import Task, check_executor, progress_bar, run_tasks
from pypsa_chance.solve.solver import NoSolution

_COLUMNS = ["cost", "status", "reserve_cost", "mean_held", "lowest_confidence", "expected_unserved"]
_INTERVAL = ["confidence_lower", "confidence_upper"]
_WORKERS_IF_UNKNOWN = 32

# A point, as the number of its combination of parameters and its confidence, and its figures.
Row = tuple[tuple[int, float], dict[str, Any]]


def sweep(
    n: Network,
    confidences: Iterable[float],
    reserves: Reserves | None = None,
    *,
    change: Callable[..., Any] | None = None,
    parameters: Mapping[str, Iterable[Any]] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    **pypsa_options: Any,
) -> pd.DataFrame:
    """Solve at each confidence, and for each combination of further parameters.

    The confidences of one network share a model and a solver where they can.

    Parameters
    ----------
    n : pypsa.Network
        A network with declared uncertainty and providers. It is not changed.
    confidences : list of float
        The probabilities, each above 0 and at most 1.
    reserves : ChanceReserves or Portfolio, optional
        A template whose confidence is replaced. By default `ChanceReserves` with no options.
    change : callable, optional
        `change(n, **values)` edits a private copy, once for each combination of `parameters`.
    parameters : dict, optional
        A list of values for each of the names that `change` takes.
    executor : concurrent.futures.Executor, optional
        Runs the points. By default they are solved one after another.
    progress : bool, optional
        Whether to show a bar. By default only on a terminal or in a notebook.
    **pypsa_options : dict
        As for `optimize`.

    Returns
    -------
    pandas.DataFrame
        A row for each point, indexed by the parameters and then the confidence. The columns are
        `cost`, `status` ("optimal", "infeasible", "unsolved", or why the solver stopped early),
        `reserve_cost`, `mean_held` in MW, the `lowest_confidence` in a snapshot, and
        `expected_unserved` in MWh. With `line_limits`, the lowest confidence is the sampled one
        over lines, `confidence_lower` and `confidence_upper` give its 95 % interval, and
        `cost_bound` is that of the report.

    Raises
    ------
    ChanceError
        If the input cannot be used. An infeasible point is no error, and shows in `status`.

    Examples
    --------
    The plant has 20 MW to spare. That is enough for 95 %, and not for 99 %.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=120, marginal_cost=60)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=4)
    >>> pc.sweep(n, [0.95, 0.99])["status"].tolist()
    ['optimal', 'infeasible']
    """
    NetworkArrays(n, pypsa_options.get("snapshots"))
    check_executor(executor)
    levels = _read_confidences(confidences, reserves)
    axes = _read_parameters(change, parameters)
    cases = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    study = _Study(private_copy(n), reserves, change, pypsa_options, max(levels))
    rows: dict[tuple[int, float], dict[str, Any]] = {}
    with each_warning_once(), progress_bar(len(cases) * len(levels), "point", progress) as bar:
        for point, row in _solve_all(study, cases, sorted(levels), executor):
            rows[point] = row
            bar.update()
    index = pd.Index(levels, name="confidence")
    if axes:
        labels = [pd.Index(values, tupleize_cols=False) for values in axes.values()]
        index = pd.MultiIndex.from_product([*labels, index], names=[*axes, "confidence"])
    ordered = [rows[point] for point in itertools.product(range(len(cases)), levels)]
    products = at_confidence(reserves, levels[0]).products()
    sampled = _INTERVAL * any(product.is_sampled for product in products)
    bound = ["cost_bound"] * any(product.line_limits for product in products)
    return pd.DataFrame(ordered, index=index, columns=_COLUMNS + sampled + bound)


@dataclass(frozen=True)
class _Study:
    n: Network
    reserves: Reserves | None
    change: Callable[..., Any] | None
    options: dict[str, Any]
    highest: float

    def prepare(self, case: dict[str, Any]) -> ConfidenceSolver:
        n = private_copy(self.n)
        if self.change is not None:
            returned = self.change(n, **case)
            if isinstance(returned, type(n)) and returned is not n:
                raise ChanceError("`change` must edit the network it is given, not return another.")
        solver = ConfidenceSolver(n, self.reserves, self.options)
        solver.check(self.highest)
        return solver

    def rows(self, number: int, case: dict[str, Any], levels: list[float]) -> Iterator[Row]:
        try:
            solver = self.prepare(case)
            for level in levels:
                yield (number, level), _solve_point(solver, level)
        except Exception as error:
            if case:
                error.add_note(f"In the sweep, at {_describe(case)}.")
            raise

    def all_rows(self, number: int, case: dict[str, Any], levels: list[float]) -> list[Row]:
        return list(self.rows(number, case, levels))


def _solve_all(
    study: _Study, cases: list[dict[str, Any]], levels: list[float], executor: Executor | None
) -> Iterator[Row]:
    if executor is None:
        for number, case in enumerate(cases):
            yield from study.rows(number, case, levels)
        return
    if study.change is None:
        study.prepare({})  # raises and warns about the input here, and not on a worker
    # A case's confidences share a model, so they are split up only if workers would stand idle.
    workers = getattr(executor, "_max_workers", _WORKERS_IF_UNKNOWN)
    parts = min(len(levels), math.ceil(workers / len(cases)))
    tasks = [
        Task(
            f"the sweep at {_describe(case | {'confidence': levels[part::parts]})}",
            partial(study.all_rows, number, case, levels[part::parts]),
        )
        for number, case in enumerate(cases)
        for part in range(parts)
    ]
    functions = {"change": study.change, "parameters": cases} | study.options
    for rows in run_tasks(tasks, executor, functions):
        yield from rows


def _solve_point(solver: ConfidenceSolver, confidence: float) -> dict[str, Any]:
    try:
        found = solver.solve(confidence)
    except NoSolution as error:
        warn(f"The sweep goes on without a result at confidence {confidence}. {error}")
        return {"status": "unsolved"}
    if found is None:
        return {"status": "infeasible"}
    arrays = solver.system.arrays
    # The table repeats the scenarios and snapshots for each product and zone.
    weight = np.resize(arrays.probability, len(found.table))
    least_reliable = found.table.sort_values("confidence").iloc[0]
    return {
        **least_reliable.filter(_INTERVAL),
        "cost": found.cost,
        "cost_bound": np.nan if found.cost_bound is None else found.cost_bound,
        "status": read_run(arrays).get("stopped", "optimal"),
        "reserve_cost": found.costs["reserve"],
        "mean_held": float(found.providers["mean"].sum()),
        "lowest_confidence": least_reliable["confidence"],
        "expected_unserved": float(weight @ found.table["expected_unserved"]),
    }


def _read_confidences(confidences: Any, reserves: Reserves | None) -> list[float]:
    levels = _values("confidences", confidences if np.iterable(confidences) else [confidences])
    for level in levels:
        if not pd.api.types.is_number(level):
            raise ChanceError(f"`confidences` must be numbers such as 0.95, not {level!r}.")
        at_confidence(reserves, level)
    return [float(level) for level in levels]


def _read_parameters(change: Any, parameters: Any) -> dict[str, list[Any]]:
    if change is None and not parameters:
        return {}
    if not callable(change):
        raise ChanceError("`change` must be a function that applies `parameters` to a network.")
    if not isinstance(parameters, Mapping | None):
        raise ChanceError('`parameters` must give values by name, as in {"p_nom": [10, 20]}.')
    axes = {name: _values(name, values) for name, values in (parameters or {}).items()}
    if "confidence" in axes:
        raise ChanceError("No parameter may be called 'confidence'. Pass those as `confidences`.")
    try:
        inspect.signature(change).bind(None, **axes)
    except TypeError as error:
        raise ChanceError(
            f"`change` must take the network and then each of `parameters` by name: {error}."
        ) from error
    return axes


def _values(name: str, given: Any) -> list[Any]:
    if not pd.api.types.is_list_like(given):
        raise ChanceError(f"`{name}` must be a list of values, not {given!r}.")
    values = list(given)
    if not values:
        raise ChanceError(f"`{name}` is empty.")
    if not all(map(pd.api.types.is_hashable, values)):
        raise ChanceError(
            f"The values of `{name}` label the table's rows, so they must be numbers, text or "
            "tuples. Pass names, and look the data up inside `change`."
        )
    if len(set(values)) < len(values):
        twice = next(value for value in values if values.count(value) > 1)
        raise ChanceError(f"`{name}` holds {twice} twice. Give each value once.")
    return values


def _describe(case: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in case.items())

"""The experiments of the paper's section VI, as a table for each figure, in kW and $."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.decc import STEP
from pypsa_chance.decc import reserves as paper_reserves
from pypsa_chance.errors import InfeasibleError
from pypsa_chance.microgrid.build import KW, to_network
from pypsa_chance.microgrid.read import decc_folder, read_microgrid
from pypsa_chance.model.hook import ChanceReserves
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.declare.uncertainty import set_uncertainty
from pypsa_chance.probability.distributions.standard import Normal
from pypsa_chance.solve.executors import progress_bar
from pypsa_chance.solve.optimize import optimize
from pypsa_chance.studies.paper.swarm import Settings, run_swarm, run_table
from pypsa_chance.studies.sweep import sweep

CONFIDENCE, STEP_KW = 0.95, STEP / KW  # wherever an experiment does not vary them
# HiGHS stops at a gap of 1e-4 by default. Neighbouring points of a curve differ by less than that.
MIP_GAP = 1e-7
_SOLVER: dict[str, Any] = {"solver_name": "highs", "mip_rel_gap": MIP_GAP}
_DECIMALS = 6  # of a kW; what lies beyond is the solver's noise
_LINKS = ["charger", "discharger"]
_RESERVE_COLUMNS = ["requirement_kw", "battery_reserve_kw", "turbine_reserve_kw", "coverage"]


@dataclass(frozen=True)
class Plan:
    """The points of each experiment. The defaults are the whole study."""

    confidences: tuple[float, ...] = (*(percent / 100 for percent in range(50, 96, 5)), 0.99, 1.0)
    reserve_confidences: tuple[float, ...] = (0.9, 0.95, 0.99, 1.0)
    compared_confidences: tuple[float, ...] = (0.9, 0.95, 1.0)
    battery_shares: tuple[float, ...] = tuple(percent / 100 for percent in range(30, 151, 5))
    load_stds: tuple[float, ...] = (0.05, 0.1, 0.15, 0.2)
    steps_kw: tuple[float, ...] = (1.0, 2.0, 2.5, 3.0, 4.0, 5.0, 7.5, 10.0)
    swarm: Settings = dataclasses.field(default_factory=Settings)


# Fewer curves, but each keeps the points at which it bends.
QUICK = Plan(
    confidences=(0.5, 0.7, 0.85, 0.9, 0.95, 0.99, 1.0),
    compared_confidences=(0.95,),
    battery_shares=(0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.5),
    steps_kw=(1.0, 2.5, 3.0, 4.0, 5.0, 7.5, 10.0),
    swarm=Settings(runs=5),
)


@dataclass(frozen=True)
class _Solution:
    """One solve. `seconds` is the CPU time of the whole call, and `solver_seconds` HiGHS's part."""

    cost: float
    seconds: float
    solver_seconds: float
    hours: pd.DataFrame | None  # the schedule in kW; None if the problem is infeasible


def scale_battery_power(n: Network, share: float) -> None:
    n.links.loc[_LINKS, "p_nom"] *= share


def scale_battery_capacity(n: Network, share: float) -> None:
    """The floor and the level at both ends of the day keep their share of the capacity."""
    n.stores.loc["battery", ["e_nom", "e_initial"]] *= share
    n.stores_t.e_set["battery"] *= share


def set_load_std(n: Network, load_std: float) -> None:
    truncate = read_microgrid(decc_folder()).load_truncate
    set_uncertainty(n, "Load", "load", Normal(relative_std=load_std, truncate=truncate))


def seconds_in_highs(n: Network) -> float:
    """Repeat the last solve from scratch and return its CPU time. HiGHS reports only wall time."""
    highs = n.model.solver_model
    highs.clearSolver()
    start = time.process_time()
    highs.run()
    return time.process_time() - start


def measure(
    plan: Plan, executor: Executor | None = None, progress: bool = False
) -> dict[str, pd.DataFrame]:
    """Run every experiment, and return its table under the name of its file.

    Sweeps go to the executor. Solves that are timed run in this process.
    """
    study = _Study(plan, executor)
    experiments: dict[str, Callable[[], pd.DataFrame]] = {
        "fig3_confidence": study.confidence,
        # Solves are reused. This comes first so that all of its points are timed in one stretch.
        "fig10_step": study.step,
        "fig4_schedule_with_prices": lambda: study.schedule(priced=True),
        "fig5_schedule_without_prices": lambda: study.schedule(priced=False),
        "fig6_fig7_reserve": study.reserve,
        "fig8_battery_power": lambda: study.battery(scale_battery_power),
        "fig9_battery_capacity": lambda: study.battery(scale_battery_capacity),
        "table4_load_deviation": study.load_deviation,
        "table5_swarm_runs": study.swarm_runs,
        "table5_comparison": lambda: study.comparison(tables["table5_swarm_runs"]),
    }
    tables: dict[str, pd.DataFrame] = {}
    with progress_bar(len(experiments), "table", progress) as bar:
        for name, experiment in experiments.items():
            bar.set_description(name)
            tables[name] = experiment()
            bar.update()
    return tables


class _Study:
    """A method for each experiment. A solve that several of them need is done once."""

    def __init__(self, plan: Plan, executor: Executor | None) -> None:
        self._plan, self._grid = plan, read_microgrid(decc_folder())
        self._sweep_options = {"executor": executor, "progress": False, **_SOLVER}
        self._solutions: dict[tuple[ChanceReserves, bool], _Solution] = {}

    def confidence(self) -> pd.DataFrame:
        return self._sweep(self._plan.confidences)

    def battery(self, change: Callable[..., None]) -> pd.DataFrame:
        shares = {"share": self._plan.battery_shares}
        return self._sweep(self._plan.compared_confidences, change=change, parameters=shares)

    def load_deviation(self) -> pd.DataFrame:
        deviations = {"load_std": self._plan.load_stds}
        return self._sweep((CONFIDENCE,), change=set_load_std, parameters=deviations)

    def schedule(self, priced: bool) -> pd.DataFrame:
        """The schedule with or without the battery's charging credit and discharging cost."""
        return self._hours(paper_reserves(CONFIDENCE), priced).drop(columns=_RESERVE_COLUMNS)

    def reserve(self) -> pd.DataFrame:
        levels = self._plan.reserve_confidences
        hours = {level: self._hours(paper_reserves(level)) for level in levels}
        return pd.concat(hours, names=["confidence"])[_RESERVE_COLUMNS]

    def step(self) -> pd.DataFrame:
        cases = [("indicator", level) for level in self._plan.compared_confidences]
        rows = {
            (form, level, step): self._scores(paper_reserves(level, step * KW, form))
            for step in self._plan.steps_kw
            for form, level in [*cases, ("big-m", CONFIDENCE)]
        }
        return _by_key(rows, ["formulation", "confidence", "step_kw"]).sort_index()

    def swarm_runs(self) -> pd.DataFrame:
        """Run the swarm as in the paper, and again with our requirement in place of its draws."""
        runs = {}
        for level in self._plan.compared_confidences:
            ours = self._hours(paper_reserves(level))["requirement_kw"].to_numpy() * KW
            for method, requirement in (("swarm", None), ("swarm, same requirement", ours)):
                found = run_swarm(self._grid, level, self._plan.swarm, requirement)
                runs[level, method] = run_table(found)
        return pd.concat(runs, names=["confidence", "method"])

    def comparison(self, runs: pd.DataFrame) -> pd.DataFrame:
        """The MILP beside the swarm, whose figures are means over its feasible runs."""
        rows = {}
        for (level, method), method_runs in runs.groupby(["confidence", "method"]):
            ours = self._scores(paper_reserves(level))
            rows[level, "MILP"] = ours | {"runs": 1, "feasible": int(ours["feasible"])}
            rows[level, method] = method_runs.mean().to_dict() | {
                "cost_std": method_runs["cost"].std(),
                "best_cost": method_runs["cost"].min(),
                "runs": len(method_runs),
                "feasible": method_runs["feasible"].sum(),
            }
        columns = ["cost", "cost_std", "best_cost", "worst_coverage", "mean_coverage"]
        columns += ["seconds", "solver_seconds", "runs", "feasible"]
        table = _by_key(rows, ["confidence", "method"])[columns]
        return table.rename(columns={"feasible": "feasible_runs"})

    def _sweep(self, confidences: tuple[float, ...], **changes: Any) -> pd.DataFrame:
        n, reserves = to_network(self._grid), paper_reserves(CONFIDENCE)
        cost = sweep(n, confidences, reserves, **changes, **self._sweep_options)["cost"]
        return pd.DataFrame({"cost": cost, "feasible": cost.notna()}).sort_index()

    def _scores(self, reserves: ChanceReserves) -> dict[str, Any]:
        solution = self._solve(reserves)
        coverage = pd.Series([np.nan]) if solution.hours is None else solution.hours["coverage"]
        return {
            "cost": solution.cost,
            "worst_coverage": coverage.min(),
            "mean_coverage": coverage.mean(),
            "seconds": solution.seconds,
            "solver_seconds": solution.solver_seconds,
            "feasible": solution.hours is not None,
        }

    def _hours(self, reserves: ChanceReserves, priced: bool = True) -> pd.DataFrame:
        if (hours := self._solve(reserves, priced).hours) is None:
            raise InfeasibleError(f"The DECC microgrid has no schedule for {reserves!r}.")
        return hours

    def _solve(self, reserves: ChanceReserves, priced: bool = True) -> _Solution:
        if (reserves, priced) not in self._solutions:
            n = to_network(self._grid)
            if not priced:
                n.links.loc[_LINKS, "marginal_cost"] = 0.0
            self._solutions[reserves, priced] = _timed_solve(n, reserves)
        return self._solutions[reserves, priced]


def _timed_solve(n: Network, reserves: ChanceReserves) -> _Solution:
    start = time.process_time()
    try:
        found = optimize(n, reserves, prices=False, **_SOLVER)
    except InfeasibleError:
        return _Solution(np.nan, np.nan, np.nan, None)
    seconds = time.process_time() - start
    output, held = n.generators_t.p, found.reserve
    turbines = n.generators.index[n.generators["committable"]]
    megawatts = {
        "net_load_kw": n.loads_t.p["load"] - output["wind"] - output["pv"],
        **{f"{name}_kw": output[name] for name in turbines},
        "discharge_kw": -n.links_t.p1["discharger"],
        "charge_kw": n.links_t.p0["charger"],
        "dump_kw": -output["dump load"],
        "level_kwh": n.stores_t.e["battery"],
        "requirement_kw": found.table["requirement"],
        "battery_reserve_kw": held["Link"].sum(axis=1),
        "turbine_reserve_kw": held["Generator"].sum(axis=1),
    }
    # Adding 0.0 turns the -0.0 that rounding leaves into 0.0.
    hours = (pd.DataFrame(megawatts) / KW).round(_DECIMALS) + 0.0
    hours["coverage"] = found.table["confidence"]
    return _Solution(found.cost, seconds, seconds_in_highs(n), hours.rename_axis("hour"))


def _by_key(rows: dict[Any, dict[str, Any]], names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=names))

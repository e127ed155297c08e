"""The paper's baseline, the hybrid intelligent algorithm: a particle swarm with Monte Carlo checks.

Each run draws one sample of the net-load error for all its particles. A reserve covers the required
share of that sample exactly when it reaches the sample's quantile. So the quantile is computed
once, and each particle is completed into a schedule that holds it.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.microgrid.build import KW
from pypsa_chance.microgrid.read import Microgrid
from pypsa_chance.probability.convolution.sampling import sample_errors
from pypsa_chance.studies.paper.swarm_check import ScheduleChecker, Verdict
from pypsa_chance.studies.paper.swarm_schedule import Scheduler, SwarmSchedule

# The constriction coefficients of Clerc and Kennedy (2002), the usual choice for a swarm.
_INERTIA, _ATTRACTION = 0.7298, 1.49618
# A particle's position in each hour runs from -1, full charge, to 1, full discharge. Within this
# distance of 0 the battery rests. Resting is often best, and a particle would never hit 0 exactly.
_DEAD_BAND = 0.2
_INITIAL_SPREAD = 0.5
_TOP_SPEED = 0.5
_ROUNDING = 1e-9  # keeps a product such as 0.07 * 100 from being rounded up to 8 draws


@dataclass(frozen=True)
class Settings:
    """The size of the search. The defaults are the paper's, apart from the seed."""

    particles: int = 20
    iterations: int = 150
    draws: int = 500
    runs: int = 20
    seed: int = 0


@dataclass(frozen=True)
class Run:
    """A run's best schedule and the check's verdict on it. `seconds` is the search's CPU time."""

    schedule: SwarmSchedule
    verdict: Verdict
    seconds: float


def run_swarm(
    grid: Microgrid, confidence: float, settings: Settings, requirement: np.ndarray | None = None
) -> list[Run]:
    """Run the swarm several times. A `requirement` in MW by hour replaces the sampled one."""
    checker, runs = ScheduleChecker(grid), []
    for seed in np.random.SeedSequence(settings.seed).spawn(settings.runs):
        rng, start = np.random.default_rng(seed), time.process_time()
        reserve = requirement
        if reserve is None:
            errors = sample_errors(checker.sources, settings.draws, rng)
            reserve = sampled_reserve(errors, confidence)
        schedule = search(Scheduler(grid, checker.net_load / KW, reserve / KW), settings, rng)
        seconds = time.process_time() - start
        runs.append(Run(schedule, checker.verdict(schedule), seconds))
    return runs


def sampled_reserve(errors: np.ndarray, confidence: float) -> np.ndarray:
    """For each hour, the least reserve that covers this share of `errors` (draws, hours)."""
    if not 0 < confidence <= 1:
        raise ChanceError(f"`confidence` must be above 0 and at most 1, not {confidence!r}.")
    covered = max(math.ceil(confidence * len(errors) - _ROUNDING), 1)
    return np.maximum(np.sort(errors, axis=0)[covered - 1], 0)


def search(scheduler: Scheduler, settings: Settings, rng: np.random.Generator) -> SwarmSchedule:
    """The best schedule that one swarm finds."""
    battery = scheduler.battery

    def power(position: np.ndarray) -> np.ndarray:
        """The battery's power in kW, positive for discharge."""
        share = np.maximum(np.abs(position) - _DEAD_BAND, 0) / (1 - _DEAD_BAND)
        return share * np.where(position > 0, battery.discharge_kw, -battery.charge_kw)

    shape = (settings.particles, len(scheduler.net_load))
    position, velocity = rng.uniform(-_INITIAL_SPREAD, _INITIAL_SPREAD, shape), np.zeros(shape)
    best, best_cost = position.copy(), scheduler.costs(power(position))
    for _ in range(settings.iterations):
        # Each particle is drawn to its own best position, and to the best of the whole swarm.
        to_own, to_leader = _ATTRACTION * rng.random((2, *shape))
        leader = best[best_cost.argmin()]
        pull = to_own * (best - position) + to_leader * (leader - position)
        velocity = np.clip(_INERTIA * velocity + pull, -_TOP_SPEED, _TOP_SPEED)
        position = np.clip(position + velocity, -1, 1)
        cost = scheduler.costs(power(position))
        better = cost < best_cost
        best[better], best_cost[better] = position[better], cost[better]
    return scheduler.schedule(power(best[best_cost.argmin()]))


def run_table(runs: list[Run]) -> pd.DataFrame:
    """A row for each run. A run whose schedule breaks a limit has no cost and no coverage."""
    table = pd.DataFrame(
        {
            "cost": [run.verdict.cost for run in runs],
            "worst_coverage": [run.verdict.coverage.min() for run in runs],
            "mean_coverage": [run.verdict.coverage.mean() for run in runs],
            "seconds": [run.seconds for run in runs],
            "feasible": [run.schedule.is_feasible and not run.verdict.faults for run in runs],
        }
    )
    table.loc[~table["feasible"], ["cost", "worst_coverage", "mean_coverage"]] = np.nan
    return table.rename_axis("run")

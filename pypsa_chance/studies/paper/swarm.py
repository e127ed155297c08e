"""The paper's baseline, the hybrid intelligent algorithm: a particle swarm with Monte Carlo checks.

Each run draws one sample of the net-load error and checks every particle against it. Reserve
passes that check exactly when it reaches an order statistic of the sample, so the check is made
once and particles are repaired to pass it.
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
from pypsa_chance.studies.paper.swarm_schedule import Schedule, Scheduler

# Clerc and Kennedy's constriction coefficients.
_INERTIA, _PULL = 0.7298, 1.49618
# A position runs from -1, full charge, to 1, full discharge. Near 0 the battery rests, since
# resting is often best and a particle would never hit 0 exactly.
_RESTING = 0.2
_FIRST_SPREAD = _TOP_SPEED = 0.5


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's."""

    particles: int = 20
    iterations: int = 150
    draws: int = 500
    runs: int = 20
    seed: int = 0


@dataclass(frozen=True)
class Run:
    """A run's best schedule, the independent verdict on it, and its CPU time without that."""

    schedule: Schedule
    verdict: Verdict
    seconds: float


def run_swarm(
    grid: Microgrid, confidence: float, settings: Settings, requirement: np.ndarray | None = None
) -> list[Run]:
    """Independent runs. A `requirement` in MW by hour takes the place of the draws."""
    judge, runs = ScheduleChecker(grid), []
    for seed in np.random.SeedSequence(settings.seed).spawn(settings.runs):
        rng, start = np.random.default_rng(seed), time.process_time()
        reserve = requirement
        if reserve is None:
            reserve = sampled_reserve(sample_errors(judge.sources, settings.draws, rng), confidence)
        schedule = search(Scheduler(grid, judge.net_load / KW, reserve / KW), settings, rng)
        seconds = time.process_time() - start
        runs.append(Run(schedule, judge.verdict(schedule), seconds))
    return runs


def sampled_reserve(errors: np.ndarray, confidence: float) -> np.ndarray:
    """The least reserve that covers this share of the draws (draws, hours) in each hour."""
    if not 0 < confidence <= 1:
        raise ChanceError(f"`confidence` must be above 0 and at most 1, not {confidence!r}.")
    covered = max(math.ceil(confidence * len(errors) - 1e-9), 1)
    return np.maximum(np.sort(errors, axis=0)[covered - 1], 0)


def search(scheduler: Scheduler, settings: Settings, rng: np.random.Generator) -> Schedule:
    """The best schedule that one swarm finds."""
    battery = scheduler.battery

    def power(position: np.ndarray) -> np.ndarray:
        share = np.maximum(np.abs(position) - _RESTING, 0) / (1 - _RESTING)
        return share * np.where(position > 0, battery.discharge_kw, -battery.charge_kw)

    shape = (settings.particles, len(scheduler.net_load))
    position, velocity = rng.uniform(-_FIRST_SPREAD, _FIRST_SPREAD, shape), np.zeros(shape)
    best, best_cost = position.copy(), scheduler.costs(power(position))
    for _ in range(settings.iterations):
        own, shared = _PULL * rng.random((2, *shape))
        pull = own * (best - position) + shared * (best[best_cost.argmin()] - position)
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

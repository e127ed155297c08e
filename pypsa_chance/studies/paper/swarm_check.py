"""Checks and prices a swarm's schedule with the same code that a `Report` uses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import costs_by_kind, reserve_table
from pypsa_chance.assessment.check import find_violations
from pypsa_chance.assessment.limits.room import Room
from pypsa_chance.assessment.outcome import with_tolerance
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.microgrid.build import KW, to_network
from pypsa_chance.microgrid.read import Microgrid
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.kinds.generator import generator_output
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.studies.paper.swarm_schedule import SwarmSchedule

_LINKS, _STORE = pd.Index(["charger", "discharger"]), pd.Index(["battery"])
_TOLERANCE_MW = 1e-8


@dataclass(frozen=True)
class Verdict:
    """What the check found."""

    cost: float  # $
    faults: list[str]  # the names of the limits that are broken
    held: np.ndarray  # MW of reserve, by hour
    coverage: np.ndarray  # the probability that this reserve suffices, by hour


class ScheduleChecker:
    """Writes a schedule into the microgrid's network, as a solver would, and checks it there.

    `sources` is the uncertainty of the net load, and `net_load` its expected MW by hour.
    """

    def __init__(self, grid: Microgrid) -> None:
        self._turbines = grid.turbines.index
        # The check needs an upward product with the paper's convention, but not its requirement.
        product = Product(floor=0, step=KW, convention="paper")
        self._solved = Solved.of(ReserveSystem(to_network(grid)), [product])
        self._arrays = arrays = self._solved.arrays
        self.sources = self._solved.net_load.sources(0, "up")
        self._error = error_distribution(self.sources)
        self._generators = arrays.assets("Generator").index
        self._must_take = self._generators.intersection(["wind", "pv"])
        self._load = arrays.values("Load", "p_set", pd.Index(["load"]))[:, 0]
        self._forecast = _output_range(arrays, self._must_take)[1]
        self.net_load = self._load - self._forecast.sum(axis=1)

    def verdict(self, schedule: SwarmSchedule) -> Verdict:
        arrays, groups = self._arrays, self._solved.groups
        self._write(schedule)
        violations = find_violations(arrays, groups, self._solved.products)
        faults = {f"reserve {limit}" for limit in violations["limit"]}
        faults |= {name for name, excess in self._excesses().items() if excess > _TOLERANCE_MW}
        held = reserve_table(arrays, groups).sum(axis=1).to_numpy()
        cost = float(costs_by_kind(self._solved, ()).sum())
        return Verdict(cost, sorted(faults), held, 1 - self._error.survival(with_tolerance(held)))

    def _write(self, schedule: SwarmSchedule) -> None:
        arrays, turbines = self._arrays, self._turbines
        efficiency_out = arrays.values("Link", "efficiency", _LINKS)[:, 1]
        flow = np.column_stack([schedule.charge, schedule.discharge / efficiency_out])
        link_reserve = np.column_stack([np.zeros_like(schedule.charge), schedule.battery_reserve])
        level = schedule.level[:, None] * KW
        initial = arrays.static("Store", "e_initial", _STORE)[:1]
        for component, attribute, names, values in (
            ("Generator", "status", turbines, schedule.running),
            ("Generator", "start_up", turbines, np.diff(schedule.running, axis=0, prepend=0) > 0),
            ("Generator", "p", turbines, schedule.output * KW),
            ("Generator", "p", self._must_take, self._forecast),
            ("Generator", "p", pd.Index(["dump load"]), -schedule.dump[:, None] * KW),
            ("Generator", "reserve_up", turbines, schedule.turbine_reserve * KW),
            ("Link", "p0", _LINKS, flow * KW),
            ("Link", "reserve_up", _LINKS, link_reserve * KW),
            ("Store", "e", _STORE, level),
            ("Store", "p", _STORE, -np.diff(level, axis=0, prepend=initial)),
        ):
            arrays.write_series(component, attribute, names, values)

    def _excesses(self) -> dict[str, float]:
        """For each constraint of PyPSA's own model, the most by which the schedule breaks it."""
        arrays = self._arrays
        output = arrays.result("Generator", "p", self._generators)
        flow = arrays.result("Link", "p0", _LINKS)
        from_grid, from_store = flow.T
        to_store, to_grid = (flow * arrays.values("Link", "efficiency", _LINKS)).T
        level, outflow, final, floor = (
            arrays.values("Store", attribute, _STORE)[:, 0]
            for attribute in ("e", "p", "e_set", "e_min_pu")
        )
        full = arrays.capacity("Store", _STORE)[:, 0]
        return {
            "balance": np.abs(output.sum(axis=1) + to_grid - from_grid - self._load).max(),
            "generator limits": _beyond(output, *_output_range(arrays, self._generators)),
            "battery power": _beyond(flow, 0 * flow, arrays.capacity("Link", _LINKS)),
            "charge and discharge at once": flow.min(axis=1).max(),
            "battery balance": np.abs(outflow + to_store - from_store).max(),
            "battery level": _beyond(level, floor * full, full),
            "final level": abs(level[-1] - final[-1]),
        }


def _output_range(arrays: NetworkArrays, generators: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    return Room(arrays, generator_output(arrays, generators), 1).dispatch_range()


def _beyond(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    return float(np.maximum(low - values, values - high).max())

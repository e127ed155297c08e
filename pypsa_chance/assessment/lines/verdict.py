"""A product's reliability over the lines of every grid, and where its reserve stands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.lines.estimate import GridJudge
from pypsa_chance.assessment.lines.state import GridState, held_by_bus, read_state
from pypsa_chance.assessment.prices import price_from_dual
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.columns import bus_dual_column, missing_column
from pypsa_chance.sizing.product import Product

# A whole table's risk counts as surely too high with at most this chance of a false alarm.
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Risks:
    """Sampled risks as (rows, zones). Zones on one grid share its risk; others have NaN."""

    miss: np.ndarray  # the probability that load is shed anywhere on the grid
    least: np.ndarray  # its 95 % sampling interval
    most: np.ndarray
    surely_at_least: np.ndarray  # a lower bound that holds for all rows at once
    unserved: np.ndarray  # the expected MW, split evenly among a grid's zones
    branches: pd.MultiIndex  # (component, name)
    by_branch: np.ndarray  # (rows, branches): the probability of a shortfall at its limit


@dataclass(frozen=True)
class OverLines:
    """What a product with `line_limits` achieves. Arrays are (rows, buses)."""

    states: tuple[GridState, ...]  # by grid
    risks: Risks
    buses: pd.Index
    held: np.ndarray  # MW
    missing: np.ndarray  # MW that are paid for as shortfall
    premium: np.ndarray  # per MW and hour, on top of the zone's price


def judge_over_lines(solved: Solved, product: Product) -> OverLines:
    arrays, grids = solved.arrays, solved.system.grids
    buses = pd.Index([bus for grid in grids for bus in grid.buses], dtype=object)
    states = tuple(read_state(solved, product, grid) for grid in grids)
    return OverLines(
        states=states,
        risks=sample_risks(states, len(solved.zones)),
        buses=buses,
        held=np.hstack([held_by_bus(solved, product, grid) for grid in grids]),
        missing=np.maximum(arrays.result("Bus", missing_column(product.key), buses), 0),
        premium=price_from_dual(arrays, arrays.result("Bus", bus_dual_column(product.key), buses)),
    )


def sample_risks(
    states: Sequence[GridState], zones: int, draws: int | None = None, seed: int = 0
) -> Risks:
    rows = len(states[0].rise)
    figures, by_branch = np.full((5, rows, zones), np.nan), []
    for state in states:
        judge, own = GridJudge(state, draws, seed), state.grid.zones
        estimates = [judge.estimate(row) for row in range(rows)]
        for row, found in enumerate(estimates):
            surely = found.interval(_FALSE_ALARM / (rows * len(states)))[0]
            values = [found.miss, *found.interval(), surely, found.unserved / len(own)]
            figures[:, row, own] = np.array(values)[:, None]
        by_branch.append(np.array([found.by_branch for found in estimates]))
    miss, least, most, surely_at_least, unserved = figures
    branches = states[0].grid.branches.append([state.grid.branches for state in states[1:]])
    return Risks(miss, least, most, surely_at_least, unserved, branches, np.hstack(by_branch))

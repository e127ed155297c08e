"""A day's plan: what the dispatch follows, and what it promises."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_chance.operation.simulation.inputs.setup import Day
from pypsa_chance.operation.simulation.record import PLAN, Record
from pypsa_chance.sizing.product import Product


@dataclass(frozen=True)
class Promise:
    """What one product holds and promises. Amounts are MW as (snapshots, zones)."""

    requirement: np.ndarray
    held: np.ndarray
    shortfall: np.ndarray
    miss: np.ndarray  # (snapshots,): the probability that it falls short anywhere
    unserved: np.ndarray  # the expected excess


@dataclass(frozen=True)
class Plan:
    """Arrays have a row for each snapshot of the day's horizon."""

    day: Day
    status: np.ndarray  # by committable unit
    level: np.ndarray  # MWh by storage, at the snapshot's end
    worth: np.ndarray  # by storage: what one more MWh in it would save
    promises: Sequence[Promise]  # by product
    running_cost: np.ndarray
    reserve_cost: np.ndarray
    is_optimal: bool = True  # whether the solver ended before any limit on its time
    is_simplified: bool = False  # whether it holds a plain amount where more was asked

    def write_to(self, record: Record, products: Sequence[Product]) -> None:
        start, count = self.day.start, self.day.end - self.day.start
        figures = {"running_cost": self.running_cost, "reserve_cost": self.reserve_cost}
        figures["is_stopped"] = np.full(count, not self.is_optimal)
        figures["is_simplified"] = np.full(count, self.is_simplified)
        for product, promise in zip(products, self.promises, strict=True):
            figures |= {f"{product.key} {name}": values for name, values in vars(promise).items()}
        for name, values in figures.items():
            record.write((PLAN, name), start, values[:count])

"""The zones whose calls are answered together: one copper plate, or all zones of a grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pypsa_chance.assessment.playback.merit_order import MeritOrder
from pypsa_chance.assessment.playback.offers import Offers


@dataclass(frozen=True)
class Area:
    """What an area has for calls in one direction. A copper plate counts as a single bus."""

    zones: np.ndarray  # the first stands for all of them
    order: MeritOrder  # its steps' `bus` is a position among the area's buses
    # MW as (rows, ...): a copper plate's reserve, or the fields of a grid's `Room` side by side.
    room: np.ndarray
    grid: int | None = None  # its position among the grids

    @classmethod
    def of_zone(cls, offers: Offers, zone: int, held: np.ndarray) -> Area:
        steps = replace(offers, bus=np.zeros_like(offers.bus))
        return cls(np.array([zone]), MeritOrder(steps, zone), held[:, [zone]])


class Causes(NamedTuple):
    """Which bottlenecks a call comes from. A copper plate has one, with the weight 1."""

    weights: np.ndarray  # (bottlenecks, ...): for each MW of the area's `room`
    errors: np.ndarray  # (bottlenecks, draws): the weighted MW
    undrained: np.ndarray  # (draws,): the MW that would be lacking with no store drained
    of_shortfall: np.ndarray  # (draws,): the bottleneck that lacks the most
    of_steps: np.ndarray  # (steps with a store, draws): the one that asks the most of each

    @classmethod
    def on_copper_plate(cls, errors: np.ndarray, held: float, steps: int) -> Causes:
        first = np.broadcast_to(0, (steps, len(errors)))
        return cls(np.ones((1, 1)), errors[None], errors - held, first[0], first)

"""A zone's committable units that can fail, in classes of like units.

The requirement depends only on how many of each class run. Such `counts` have the classes on their
last axis, in the order of their units' size, the largest first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.sources.by_asset import ZoneSource

_COUNT_DIGITS = 6


class _Plant(NamedTuple):
    position: int  # among the committable plants
    units: int  # the highest status
    loss: np.ndarray  # (rows,): the MW that a status of 1 loses at least,
    chance: np.ndarray  # with this probability
    kind: bytes | int  # equal for plants that can stand in for each other


class UnitClasses:
    """Plants whose capacity is still open are left out, and so count as off.

    Attributes
    ----------
    plants, of_plant, units
        For each plant: its position among the committable ones, its class and its highest status.
    most
        The number of units in each class.
    loss, chance
        As (rows, classes): a running unit loses at least `loss` MW with the probability `chance`.
    """

    def __init__(self, net_load: NetLoad, zone: int) -> None:
        self.zone, self._committable = zone, len(net_load.committable)
        classes: dict[bytes | int, list[_Plant]] = {}
        for part in net_load.parts(zone):
            for plant in _plants(net_load, part):
                classes.setdefault(plant.kind, []).append(plant)
        ordered = sorted(classes.values(), key=lambda own: -own[0].loss.max())
        self.plants = np.array([plant.position for own in ordered for plant in own], int)
        self.units = np.array([plant.units for own in ordered for plant in own], int)
        self.of_plant = np.repeat(np.arange(len(ordered)), [len(own) for own in ordered])
        self.most = np.bincount(self.of_plant, self.units).astype(int)
        self.loss = np.array([own[0].loss for own in ordered]).T
        self.chance = np.array([own[0].chance for own in ordered]).T

    def __len__(self) -> int:
        return len(self.most)

    def counts(self, running: np.ndarray) -> np.ndarray:
        """From the units that each of the committable plants runs."""
        own = np.minimum(running[:, self.plants], self.units)
        return sum_by(own, self.of_plant, len(self)).astype(int)

    def running(self, counts: np.ndarray) -> np.ndarray:
        """The other way round, with the first plants of each class running."""
        before = (self.units.cumsum() - self.units) - (self.most.cumsum() - self.most)[
            self.of_plant
        ]
        running = np.zeros((len(counts), self._committable))
        running[:, self.plants] = np.clip(counts[:, self.of_plant] - before, 0, self.units)
        return running


def _plants(net_load: NetLoad, part: ZoneSource) -> list[_Plant]:
    block, at = part.block, net_load.committable.positions(part.component, part.names)
    is_own = (at >= 0) & (net_load.among_expanding(part) < 0) & block.unit_rate.any(axis=0)
    if part.outage_direction != "up" or not is_own.any():
        return []
    share = np.broadcast_to(part.share_per_status, block.shape)
    units = np.ceil((1 / share).round(_COUNT_DIGITS)).max(axis=0).astype(int)
    count = np.ones(block.shape) if block.fleets is None else block.fleets.count
    # Only whole units are sure to lose so much, and only if no forecast error blurs the loss.
    whole = np.floor((count * share).round(_COUNT_DIGITS)) * part.is_outage_alone
    loss, chance = -block.weight * block.reference / count, 1 - (1 - block.unit_rate) ** whole
    found = []
    for k in np.flatnonzero(is_own).tolist():
        is_plain = part.is_outage_alone and units[k] == 1
        alike = b"".join(values[:, k].tobytes() for values in (loss, block.unit_rate, count))
        found.append(
            _Plant(at[k], units[k], loss[:, k], chance[:, k], alike if is_plain else at[k])
        )
    return found

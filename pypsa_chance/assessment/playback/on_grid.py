"""What a playback hands to a grid in each row, and what it gets back."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np


class StoreLimits(NamedTuple):
    """The stores in one row. Arrays are (stores, draws or 1)."""

    level: np.ndarray  # MWh above the schedule; calls change it in place
    lowest: np.ndarray  # its bounds
    highest: np.ndarray
    empty: np.ndarray  # MW of scheduled flow for which the energy is gone
    full: np.ndarray  # and for which the room is gone
    hours: float

    @property
    def usable(self) -> np.ndarray:
        """The MW that each store could give throughout the row."""
        return (self.level - self.lowest) / self.hours

    @property
    def room(self) -> np.ndarray:
        """The MW that each store could take throughout the row."""
        return (self.highest - self.level) / self.hours


class Played(NamedTuple):
    """One row on one grid. Arrays end with the draws, and the mappings are by direction."""

    error: np.ndarray  # MW by zone
    called: dict[str, np.ndarray]  # MW by zone
    missing: dict[str, np.ndarray]  # MW, the same for each zone
    cost: np.ndarray  # per hour
    started: np.ndarray  # MW from each plant that could be started
    started_plants: np.ndarray  # (plants,): their positions in `Standby`


class OnGrid(Protocol):
    """Answers the errors of some zones together, in place of their own merit orders."""

    zones: np.ndarray

    def play(self, row: int, stores: StoreLimits) -> Played: ...

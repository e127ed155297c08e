"""The commitment as other subjects see it, whose requirements are sized for one set of units."""

from __future__ import annotations

import numpy as np

from pypsa_chance.sizing.net_load import NetLoad


class RunSoFar:
    """In each row, the units that any solve has run there.

    They include those of the last solve, which is safe. They only grow, so the loop ends. A unit
    that can start for a call always counts, since any solve may move reserve to it.

    For the first `free_changes` of the commitment, a plant that is switched off as a whole drops
    out again. The subject's constraints must then give way where `may_drop_out` says.
    """

    def __init__(self, net_load: NetLoad, free_changes: int = 0) -> None:
        self._plants, self._free_changes = net_load.committable, free_changes
        self.running = np.where(self._plants.may_start(), np.inf, 0.0)
        self._is_whole = ~self._plants.is_modular()

    @property
    def may_drop_out(self) -> np.ndarray:
        return (self.running == 1) & self._is_whole & (self._free_changes > 0)

    def follow(self) -> np.ndarray:
        """Take in the present solution. Returns the rows whose constraints are outdated."""
        before, was_free = self.running, self.may_drop_out
        self.running = np.maximum(np.where(was_free, 0, before), self._plants.running())
        is_outdated = (self.running != before).any(axis=1)
        self._free_changes -= int(is_outdated.any())
        if self._free_changes <= 0:
            is_outdated |= was_free.any(axis=1)
        return np.flatnonzero(is_outdated)

"""The commitment as other subjects see it, whose constraints cannot depend on a unit's status."""

from __future__ import annotations

import numpy as np

from pypsa_chance.sizing.net_load import NetLoad


class RunSoFar:
    """In each row, the units that any solve has run there.

    They include those of the last solve, which is safe. They only grow, so the loop ends. A unit
    that can start for a call always counts, since any solve may move reserve to it.
    """

    def __init__(self, net_load: NetLoad) -> None:
        self._plants = net_load.committable
        self.running = np.where(self._plants.may_start(), np.inf, 0.0)

    def follow(self) -> np.ndarray:
        """Take in the present solution. Returns the rows in which it runs a further unit."""
        before, self.running = self.running, np.maximum(self.running, self._plants.running())
        return np.flatnonzero((self.running > before).any(axis=1))

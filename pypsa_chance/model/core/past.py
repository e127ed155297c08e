"""The snapshots before a model's own, whose results are numbers and not variables."""

from __future__ import annotations

import numpy as np

from pypsa_chance.network.arrays import NetworkArrays


class Past:
    """Looks back from a window's rows, through all of the network's snapshots."""

    def __init__(self, window: NetworkArrays) -> None:
        self.window, self.whole = window, NetworkArrays(window.n)

    def earlier(self, lag: int) -> np.ndarray:
        """For each of the window's rows, the whole network's row `lag` snapshots earlier, or -1."""
        return self.whole.earlier_row(lag)[self.window.rows_in_network]

    def is_before_window(self, lag: int) -> np.ndarray:
        """Whether that earlier row exists and lies outside the window."""
        return (self.earlier(lag) >= 0) & (self.window.earlier_row(lag) < 0)

    def before_window(self, values: np.ndarray, lag: int) -> np.ndarray:
        """Pick from the whole network's `values` that earlier row, if it is outside the window.

        Where it is inside the window, or does not exist, the result is 0.
        """
        return np.where(self.is_before_window(lag)[:, None], values[self.earlier(lag)], 0.0)

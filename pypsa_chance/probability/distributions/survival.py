"""One row's distribution of error, as a table of its survival function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.special import ndtr

from pypsa_chance.probability.distributions.families import TINY, ClosedForm

TIE = 5e-13
"""Probabilities this close are equal, so that rounding does not push a quantile past an atom."""

SOLVER_SLACK = 2e-9
"""A value this far below an atom, relatively, still covers it."""

LEVEL_ROUNDING = 1e-9
"""A value within this share of a step of a level counts as that level."""

_NOISE = 1e-13  # A smaller bend in a probability is rounding error.


@dataclass(frozen=True)
class SurvivalFunction(ClosedForm):
    """P(X > x) at ascending `x`: 1 before the first, 0 at the last.

    Between nodes it is linear, or with `steps` constant, which makes the nodes atoms.
    """

    x: ndarray
    above: ndarray
    steps: bool = False

    @classmethod
    def of_atoms(cls, values: ndarray, probabilities: ndarray) -> SurvivalFunction:
        above = np.append(np.cumsum(probabilities[:0:-1])[::-1], 0.0)
        return cls(values, np.minimum(above, 1), steps=True)

    def masses(self) -> ndarray:
        """The probability of each node and of the gap below it."""
        return -np.diff(self.above, prepend=1.0)

    def survival(self, x: ndarray) -> ndarray:
        """P(X > x)."""
        if not self.steps:
            return np.interp(x, self.x, self.above, left=1.0)
        node = np.searchsorted(self.x, x, side="right") - 1
        return np.where(node < 0, 1.0, self.above[node])

    def quantile(self, p: ndarray) -> ndarray:
        """The smallest x with P(X <= x) >= p."""
        miss = 1 - p + TIE
        node = len(self.x) - np.searchsorted(self.above[::-1], miss, side="right")
        if self.steps:
            return self.x[node]
        before = np.maximum(node - 1, 0)
        drop = np.maximum(self.above[before] - self.above[node], TINY)
        back = np.maximum(1 - p - self.above[node], 0) / drop
        return self.x[node] - back * (self.x[node] - self.x[before])

    def _excess_at_nodes(self) -> ndarray:
        height = self.above[:-1] if self.steps else (self.above[:-1] + self.above[1:]) / 2
        return np.append(np.cumsum((height * np.diff(self.x))[::-1])[::-1], 0.0)

    def excess(self, x: ndarray) -> ndarray:
        inside = np.clip(x, self.x[0], self.x[-1])
        node = np.minimum(np.searchsorted(self.x, inside, side="right"), len(self.x) - 1)
        here = self.survival(inside)
        part = (here if self.steps else (here + self.above[node]) / 2) * (self.x[node] - inside)
        return self._excess_at_nodes()[node] + part + np.maximum(self.x[0] - x, 0)

    def moments(self) -> tuple[Any, Any]:
        width = 0.0 if self.steps else np.diff(self.x, prepend=self.x[0])
        masses, middle = self.masses(), self.x - width / 2
        mean = masses @ middle
        return mean, masses @ ((middle - mean) ** 2 + width**2 / 12)

    def support(self) -> tuple[Any, Any]:
        return self.x[0], self.x[-1]

    def effective_support(self) -> tuple[float, float]:
        return self.support()

    def cdf(self, x: ndarray) -> ndarray:
        return 1 - self.survival(x)

    def at_score(self, z: ndarray) -> ndarray:
        return self.quantile(ndtr(z))

    def thinned(self, stride: int, tolerance: float) -> SurvivalFunction:
        """Drop the inner nodes of each run of `stride` nodes that lies on a straight line.

        The nodes must be evenly spaced. `tolerance` is how far a quantile may move, in spacings.
        """
        runs = (len(self.x) - 1) // stride
        inner = self.above[: runs * stride].reshape(runs, stride)
        drop = (inner[:, :1] - self.above[stride : runs * stride + 1 : stride, None]) / stride
        off_line = np.abs(inner - inner[:, :1] + drop * np.arange(stride))
        kept = np.ones(len(self.x), bool)
        bent = (off_line > tolerance * drop + _NOISE).any(axis=1, keepdims=True)
        kept[: runs * stride].reshape(runs, stride)[:, 1:] = bent
        return SurvivalFunction(self.x[kept], self.above[kept])

    def clipped(self, low: float, high: float) -> SurvivalFunction:
        """The table of min(max(X, low), high)."""
        if self.x[0] >= low and self.x[-1] <= high:
            return self
        first = min(max(low, self.x[0]), high)
        last = max(min(high, self.x[-1]), first)
        inner = slice(np.searchsorted(self.x, first, "right"), np.searchsorted(self.x, last))
        x = np.concatenate([[first], self.x[inner], [] if self.steps else [last]])
        ends = self.survival(np.array([first, last]))
        above = np.concatenate([ends[:1], self.above[inner], [] if self.steps else ends[1:]])
        return SurvivalFunction(np.append(x, last), np.append(above, 0.0), self.steps)

"""The standard variables X from which every source is made, as location + scale * X."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy import ndarray
from scipy import special

FAR_SCORE = 7.2
"""The normal score at which tails are cut; 3e-13 of the probability lies beyond."""


def normal_density(z: Any) -> Any:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def normal_excess(z: Any) -> Any:
    """E[max(Z - z, 0)] of a standard normal Z."""
    return normal_density(z) - z * special.ndtr(-z)


def pick(array: Any, shape: tuple[int, ...], index: Any) -> Any:
    """Index an array as if it had been broadcast to `shape`."""
    return (array if np.shape(array) == shape else np.broadcast_to(array, shape))[index]


class Family(ABC):
    """A distribution whose parameters may be arrays over rows and sources.

    `moments`, `support` and `draw` work on all elements at once. The other methods are for a
    single element, which `take` picks.
    """

    varying: ClassVar[tuple[str, ...]] = ()

    def take(self, shape: tuple[int, ...], index: Any) -> Self:
        """The elements at `index`, of parameters broadcast to `shape`."""
        if not self.varying:
            return self
        return type(self)(*(pick(getattr(self, name), shape, index) for name in self.varying))

    @abstractmethod
    def moments(self) -> tuple[Any, Any]:
        """Mean and variance."""

    @abstractmethod
    def support(self) -> tuple[Any, Any]:
        """The lowest and highest value, which may be infinite."""

    @abstractmethod
    def cdf(self, x: ndarray) -> ndarray:
        """P(X <= x)."""

    @abstractmethod
    def at_score(self, z: ndarray) -> ndarray:
        """The quantile at the probability of the normal score `z`."""

    @abstractmethod
    def cell_survival(self, edges: ndarray) -> ndarray:
        """The average of P(X > x) between each two neighbours of the ascending `edges`."""

    def reach(self) -> tuple[float, float]:
        """Finite bounds that hold all but a negligible probability."""
        low, high = self.at_score(np.array([-FAR_SCORE, FAR_SCORE]))
        return low, high

    def anchor(self) -> float | None:
        """A value where probability piles up, so that a lattice should pass through it."""
        return None

    def atoms(self) -> tuple[ndarray, ndarray] | None:
        """Ascending values and their probabilities, if the distribution is discrete."""
        return None

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> ndarray:
        """Independent draws; the parameters broadcast against `size`."""
        return self.at_score(rng.standard_normal(size))


class ClosedForm(Family):
    """A family that knows its expected excess, the integral of its survival function."""

    @abstractmethod
    def excess(self, x: ndarray) -> ndarray:
        """E[max(X - x, 0)]."""

    def cell_survival(self, edges: ndarray) -> ndarray:
        excess = self.excess(edges)
        return (excess[:-1] - excess[1:]) / (edges[1:] - edges[:-1])


def cell_average(function: Any, edges: ndarray) -> ndarray:
    """The average of a smooth function over each cell, by two-point Gauss quadrature."""
    middle, offset = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / np.sqrt(12)
    return (function(middle - offset) + function(middle + offset)) / 2


@dataclass(frozen=True)
class Gaussian(ClosedForm):
    """The standard normal, cut off at plus and minus `limit`."""

    limit: float = np.inf

    @property
    def _cut(self) -> float:
        return special.ndtr(-self.limit)

    def moments(self) -> tuple[Any, Any]:
        half_square = self.limit**2 / 2
        return 0.0, special.gammainc(1.5, half_square) / special.gammainc(0.5, half_square)

    def support(self) -> tuple[Any, Any]:
        return -self.limit, self.limit

    def reach(self) -> tuple[float, float]:
        far = min(self.limit, FAR_SCORE)
        return -far, far

    def cdf(self, x: ndarray) -> ndarray:
        return np.clip((special.ndtr(x) - self._cut) / (1 - 2 * self._cut), 0, 1)

    def at_score(self, z: ndarray) -> ndarray:
        if self.limit == np.inf:
            return z
        tail = self._cut + special.ndtr(-np.abs(z)) * (1 - 2 * self._cut)
        return np.copysign(special.ndtri(tail), z)

    def excess(self, x: ndarray) -> ndarray:
        z = np.minimum(np.abs(x), self.limit)
        tail = normal_density(z) - normal_density(self.limit) - z * (special.ndtr(-z) - self._cut)
        return tail / (1 - 2 * self._cut) + np.maximum(-x, 0)


@dataclass(frozen=True)
class UnitBeta(ClosedForm):
    """The Beta distribution on [0, 1] with shape factors `a` and `b`."""

    a: Any
    b: Any
    varying = ("a", "b")

    def moments(self) -> tuple[Any, Any]:
        total = self.a + self.b
        return self.a / total, self.a * self.b / (total**2 * (total + 1))

    def support(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def reach(self) -> tuple[float, float]:
        # A Beta is sub-Gaussian with this scale (Marchal and Arbel, 2017).
        mean, far = self.a / (self.a + self.b), 3.8 / (self.a + self.b + 1) ** 0.5
        return max(mean - far, 0.0), min(mean + far, 1.0)

    def anchor(self) -> float | None:
        return None if min(self.a, self.b) > 2 else float(self.a > self.b)

    def cdf(self, x: ndarray) -> ndarray:
        return special.betainc(self.a, self.b, np.clip(x, 0, 1))

    def at_score(self, z: ndarray) -> ndarray:
        upper = z > 0
        a, b = np.where(upper, self.b, self.a), np.where(upper, self.a, self.b)
        from_end = special.betaincinv(a, b, special.ndtr(-np.abs(z)))
        return np.where(upper, 1 - from_end, from_end)

    def excess(self, x: ndarray) -> ndarray:
        a, b, inside = self.a, self.b, np.minimum(np.maximum(x, 0), 1)
        log_kernel = special.xlogy(a, inside) + special.xlog1py(b, -inside) - special.betaln(a, b)
        # 1 - x cannot tell a tiny x from 0, where a singular Beta keeps much of its probability.
        survival = 1 - special.betainc(a, b, inside)
        return (a / (a + b) - x) * survival + np.exp(log_kernel) / (a + b)

    def cell_survival(self, edges: ndarray) -> ndarray:
        if min(self.a, self.b) > 1e4:  # the closed form loses its digits
            return 1 - cell_average(self.cdf, edges)
        return super().cell_survival(edges)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> ndarray:
        return rng.beta(self.a, self.b, size)


@dataclass(frozen=True)
class Atoms(ClosedForm):
    """Ascending `values` with their `probabilities`; `bounds` if they stand for a wider range."""

    values: ndarray
    probabilities: ndarray
    bounds: tuple[float, float] | None = None

    def moments(self) -> tuple[Any, Any]:
        mean = self.probabilities @ self.values
        return mean, self.probabilities @ (self.values - mean) ** 2

    def support(self) -> tuple[Any, Any]:
        return self.bounds or self.reach()

    def reach(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def anchor(self) -> float | None:
        return self.values[self.probabilities.argmax()]

    def atoms(self) -> tuple[ndarray, ndarray] | None:
        return self.values, self.probabilities

    def cdf(self, x: ndarray) -> ndarray:
        below = np.append(0.0, np.cumsum(self.probabilities))
        return below[np.searchsorted(self.values, x, side="right")]

    def at_score(self, z: ndarray) -> ndarray:
        below = np.cumsum(self.probabilities[:-1])
        return self.values[np.searchsorted(below, special.ndtr(z))]

    def excess(self, x: ndarray) -> ndarray:
        above = np.cumsum(self.probabilities[:0:-1])
        at_values = np.append(np.cumsum(above * np.diff(self.values)[::-1])[::-1], 0.0)
        return np.interp(x, self.values, at_values) + np.maximum(self.values[0] - x, 0)


@dataclass(frozen=True)
class Curve(ClosedForm):
    """A broken line through (`scores`, `values`) of a normal score, level beyond its ends.

    The nodes are on the last axis. `low` and `high` are the support of what it stands for.
    """

    scores: ndarray
    values: ndarray
    low: Any
    high: Any

    @classmethod
    def through(
        cls, levels: ndarray, values: ndarray, low: Any = -np.inf, high: Any = np.inf
    ) -> Curve:
        """The curve through quantiles, its outer slopes continued, clipped to `low`, `high`."""
        z = special.ndtri(levels)
        z = np.concatenate([[min(z[0], -7) - 1], z, [max(z[-1], 7) + 1]])
        down = (values[..., 1] - values[..., 0]) * (z[1] - z[0]) / (z[2] - z[1])
        up = (values[..., -1] - values[..., -2]) * (z[-1] - z[-2]) / (z[-2] - z[-3])
        first, last = values[..., 0] - down, values[..., -1] + up
        nodes = np.concatenate([first[..., None], values, last[..., None]], axis=-1)
        floor, ceiling = np.asarray(low)[..., None], np.asarray(high)[..., None]
        return cls(
            np.clip(z, _crossing(z, nodes, floor), _crossing(z, nodes, ceiling)),
            np.clip(nodes, floor, ceiling),
            np.clip(np.where(down > 0, -np.inf, first), low, high),
            np.clip(np.where(up > 0, np.inf, last), low, high),
        )

    def take(self, shape: tuple[int, ...], index: Any) -> Self:
        with_nodes = (*shape, self.values.shape[-1])
        return replace(
            self,
            scores=pick(self.scores, with_nodes, index),
            values=pick(self.values, with_nodes, index),
            low=pick(self.low, shape, index),
            high=pick(self.high, shape, index),
        )

    def _slopes(self) -> ndarray:
        run = np.diff(self.scores)
        return np.diff(self.values) / np.where(run > 0, run, np.inf)

    def moments(self) -> tuple[Any, Any]:
        z, slope = self.scores, self._slopes()
        below, density = special.ndtr(z), normal_density(z)
        mean = self.values[..., 0] - (slope * np.diff(normal_excess(z))).sum(-1)
        centred = self.values - np.asarray(mean)[..., None]
        base = centred[..., :-1] - slope * z[..., :-1]
        pieces = (
            base**2 * np.diff(below)
            - 2 * base * slope * np.diff(density)
            + slope**2 * np.diff(below - z * density)
        )
        ends = centred[..., 0] ** 2 * below[..., 0] + centred[..., -1] ** 2 * (1 - below[..., -1])
        return mean, np.maximum(pieces.sum(-1) + ends, 0)

    def support(self) -> tuple[Any, Any]:
        return self.low, self.high

    def anchor(self) -> float | None:
        return next((end for end in (self.low, self.high) if np.isfinite(end)), None)

    def cdf(self, x: ndarray) -> ndarray:
        inside = special.ndtr(np.interp(x, self.values, self.scores))
        return np.where(x < self.values[0], 0, np.where(x >= self.values[-1], 1, inside))

    def at_score(self, z: ndarray) -> ndarray:
        if self.values.ndim == 1:
            return np.interp(z, self.scores, self.values)
        value, slopes = self.values[..., 0], self._slopes()
        for piece in range(slopes.shape[-1]):
            start, end = self.scores[..., piece], self.scores[..., piece + 1]
            value = value + slopes[..., piece] * (np.clip(z, start, end) - start)
        return value

    def excess(self, x: ndarray) -> ndarray:
        slopes, at_nodes = self._slopes(), normal_excess(self.scores)
        beyond = np.append(np.cumsum((slopes * -np.diff(at_nodes))[:0:-1])[::-1], 0.0)
        piece = np.clip(np.searchsorted(self.values, x, side="right") - 1, 0, len(slopes) - 1)
        z = np.clip(
            np.interp(x, self.values, self.scores), self.scores[piece], self.scores[piece + 1]
        )
        within = slopes[piece] * (normal_excess(z) - at_nodes[piece + 1])
        return within + beyond[piece] + np.maximum(self.values[0] - x, 0)


def _crossing(z: ndarray, nodes: ndarray, bound: ndarray) -> ndarray:
    """The score at which a rising broken line reaches `bound`."""
    rise, gap = np.diff(nodes), bound - nodes[..., :-1]
    share = np.where(rise > 0, np.clip(gap, 0, rise) / np.where(rise > 0, rise, 1), gap > 0)
    return z[0] + (share * np.diff(z)).sum(-1, keepdims=True)

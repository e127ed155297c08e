"""The standard variables X from which every source is made, as location + scale * X."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy import ndarray
from scipy import fft, special

FAR_SCORE = 7.2
"""The normal score at which tails are cut; 3e-13 of the probability lies beyond."""

TINY = 1e-300
"""Stands in for zero where a value must stay positive: in a divisor, or for a possible outcome."""

_EXTRA_NODES = 28  # Gauss nodes for the density, beyond those that the polynomial needs
_BETA_DEVIATIONS = 3.8  # half of the normal score 7.6, beyond which 3e-13 at most can lie
_LARGEST_EXACT_SHAPE = 1e4  # With both shape factors above it, the closed form loses its digits.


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
        return type(self)(*(pick(values, shape, index) for values in self.parameters()))

    def parameters(self) -> tuple[Any, ...]:
        """The parameters that may vary between elements."""
        return tuple(getattr(self, name) for name in self.varying)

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
        """The average of P(X > x) between each two neighbours of evenly rising `edges`."""

    def effective_support(self) -> tuple[float, float]:
        """Finite bounds that hold all but a negligible probability."""
        low, high = self.at_score(np.array([-FAR_SCORE, FAR_SCORE]))
        return low, high

    def anchor(self) -> float | None:
        """A value where probability piles up, so that a lattice should pass through it."""
        return None

    def atoms(self) -> tuple[ndarray, ndarray] | None:
        """Ascending values and their probabilities, if the distribution is discrete."""
        return None

    def graph(self) -> tuple[ndarray, ndarray] | None:
        """Ascending normal scores and their quantiles, if close enough to interpolate between."""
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


class Bounded(ClosedForm):
    """A family with a quadrature rule on an interval. These methods work on all elements."""

    def interval(self) -> tuple[Any, Any]:
        """Finite bounds that hold all but a negligible probability."""
        return self.support()

    @abstractmethod
    def quadrature(self, degree: int) -> tuple[ndarray, ndarray]:
        """Nodes and weights, on axis 0, that give the mean of polynomials below `degree`."""

    @abstractmethod
    def lumpiness(self) -> Any:
        """A bound on the characteristic function's modulus at high frequencies.

        It is 0 for a smooth density, and the probability of the point masses if there are any.
        """


@cache
def legendre(degree: int) -> tuple[ndarray, ndarray]:
    """Columns of Gauss nodes and weights on [0, 1], for a polynomial times a smooth density."""
    nodes, weights = special.roots_sh_legendre(degree // 2 + _EXTRA_NODES)
    return nodes[:, None], weights[:, None]


def cell_average(function: Any, edges: ndarray) -> ndarray:
    """The average of a smooth function over each cell, by two-point Gauss quadrature."""
    middle, offset = (edges[1:] + edges[:-1]) / 2, (edges[1:] - edges[:-1]) / 12**0.5
    return (function(middle - offset) + function(middle + offset)) / 2


@dataclass(frozen=True)
class Gaussian(Bounded):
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

    def effective_support(self) -> tuple[float, float]:
        far = min(self.limit, FAR_SCORE)
        return -far, far

    def interval(self) -> tuple[Any, Any]:
        return self.effective_support()

    def quadrature(self, degree: int) -> tuple[ndarray, ndarray]:
        (nodes, weights), far = legendre(degree), self.effective_support()[1]
        nodes = far * (2 * nodes - 1)
        weights = weights * normal_density(nodes)
        return nodes, weights / weights.sum()

    def lumpiness(self) -> Any:
        return 0.0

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
class UnitBeta(Bounded):
    """The Beta distribution on [0, 1] with shape factors `a` and `b`."""

    a: Any
    b: Any
    varying = ("a", "b")

    def moments(self) -> tuple[Any, Any]:
        total = self.a + self.b
        return self.a / total, self.a * self.b / (total**2 * (total + 1))

    def support(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def effective_support(self) -> tuple[float, float]:
        # A Beta is sub-Gaussian with the scale 1 / (2 sqrt(a + b + 1)) (Marchal and Arbel, 2017).
        mean, far = self.a / (self.a + self.b), _BETA_DEVIATIONS / (self.a + self.b + 1) ** 0.5
        return max(mean - far, 0.0), min(mean + far, 1.0)

    def anchor(self) -> float | None:
        if min(self.a, self.b) > 2:  # The density falls smoothly to zero at both ends.
            return None
        return 1.0 if self.a > self.b else 0.0

    def quadrature(self, degree: int) -> tuple[ndarray, ndarray]:
        # The means of the Chebyshev polynomials follow a recurrence, so no density is needed.
        total, skew = self.a + self.b, self.a - self.b
        means = np.ones((degree, len(total)))
        means[1] = skew / total
        for n in range(1, degree - 1):
            means[n + 1] = (2 * skew * means[n] - (total - n) * means[n - 1]) / (total + n)
        nodes = (1 + np.cos(np.pi * (np.arange(degree) + 0.5) / degree)) / 2
        return nodes[:, None], fft.dct(means, 3, axis=0) / degree

    def lumpiness(self) -> Any:
        return np.maximum(self.a, self.b) < 1  # U-shaped, and so close to two point masses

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
        if min(self.a, self.b) > _LARGEST_EXACT_SHAPE:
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
        return self.bounds or self.effective_support()

    def effective_support(self) -> tuple[float, float]:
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

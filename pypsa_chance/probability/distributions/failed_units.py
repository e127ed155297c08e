"""How many units of a fleet are out at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.distributions.families import Atoms, Bounded

# Less than 1e-13 of a binomial lies further from its mean than these deviations and units together.
_FAR_DEVIATIONS, _FAR_UNITS = 7.5, 8
_NEGLIGIBLE = 1e-16
COUNT_DIGITS = 9  # A count is rounded to these, so that whole units leave no remainder.


@dataclass(frozen=True)
class FailedUnits(Bounded):
    """Minus the number of units that are out, if each of `count` fails by itself at `rate`.

    The fraction of `count` is one smaller unit. So 2.5 units can lose 0, 0.5, 1, ... or 2.5.
    """

    count: ndarray
    rate: ndarray
    varying = ("count", "rate")

    def moments(self) -> tuple[Any, Any]:
        whole, rest = np.divmod(self.count, 1)
        return -self.count * self.rate, (whole + rest**2) * self.rate * (1 - self.rate)

    def support(self) -> tuple[Any, Any]:
        return -self.count * (self.rate > 0), np.zeros(np.shape(self.count))

    def interval(self) -> tuple[Any, Any]:
        fewest, most = self._likely_failures()
        return -(most + self.count % 1), -fewest

    def lumpiness(self) -> Any:
        return 1.0

    def quadrature(self, degree: int) -> tuple[ndarray, ndarray]:
        """The outcomes themselves, which are exact for any degree."""
        whole, rest = np.divmod(np.atleast_1d(self.count), 1)
        fewest, most = self._likely_failures()
        wanted = fewest + np.arange(np.max(most - fewest) + 1)[:, None]
        out = np.minimum(wanted, most)
        logarithm = special.xlogy(out, self.rate) + special.xlog1py(whole - out, -self.rate)
        logarithm -= special.betaln(out + 1, whole - out + 1) + np.log1p(whole)
        masses = np.where(wanted <= most, np.exp(logarithm), 0)
        masses /= masses.sum(axis=0)
        if not rest.any():
            return -out, masses
        rate = np.where(rest > 0, self.rate, 0)
        return -np.vstack([out, out + rest]), np.vstack([masses * (1 - rate), masses * rate])

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> ndarray:
        whole, rest = np.divmod(self.count, 1)
        out = rng.binomial(np.asarray(whole, int), self.rate, size)
        return -(out + rest * (rng.random(size) < self.rate))

    def effective_support(self) -> tuple[float, float]:
        return self._outcomes.effective_support()

    def anchor(self) -> float | None:
        return self._outcomes.anchor()

    def atoms(self) -> tuple[ndarray, ndarray] | None:
        return self._outcomes.atoms()

    def cdf(self, x: ndarray) -> ndarray:
        return self._outcomes.cdf(x)

    def at_score(self, z: ndarray) -> ndarray:
        return self._outcomes.at_score(z)

    def excess(self, x: ndarray) -> ndarray:
        return self._outcomes.excess(x)

    @cached_property
    def _outcomes(self) -> Atoms:
        values, masses = (column[:, 0] for column in self.quadrature(0))
        order = np.argsort(values)
        order = order[masses[order] > _NEGLIGIBLE]
        return Atoms(values[order] + 0.0, masses[order])

    def _likely_failures(self) -> tuple[Any, Any]:
        """The fewest and the most whole units that can be out, but for a negligible probability."""
        whole = np.floor(self.count)
        mean = whole * self.rate
        reach = _FAR_DEVIATIONS * np.sqrt(mean * (1 - self.rate)) + _FAR_UNITS
        return np.maximum(np.floor(mean - reach), 0), np.minimum(np.ceil(mean + reach), whole)

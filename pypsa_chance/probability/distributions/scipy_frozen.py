"""Errors that follow a distribution of scipy.stats."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.distributions.base import (
    Distribution,
    Fields,
    Locate,
    Settings,
    check_relative_to,
    error_unit,
)
from pypsa_chance.probability.distributions.empirical import MAX_SAMPLES
from pypsa_chance.probability.distributions.families import (
    FAR_SCORE,
    Atoms,
    ClosedForm,
    Family,
    Gaussian,
)
from pypsa_chance.probability.distributions.sources import Variable
from pypsa_chance.probability.distributions.survival import SurvivalFunction

_SCORES = np.linspace(-FAR_SCORE, FAR_SCORE, 2161)  # 150 nodes for each unit of score
_GRAPH_STRIDE = 3  # Every third node is enough to read quantiles from.
_EMPTY_BIN = 1e-15  # A histogram's bin with less probability is empty.
_NEGLIGIBLE_TAILS = 1e-13
_HALF_WIDTHS = [2**power for power in range(4, 20)]  # up to about half of MAX_SAMPLES


@dataclass(frozen=True)
class Parametric(Distribution):
    """Actual minus forecast as a frozen scipy.stats distribution, such as `stats.t(4, scale=2)`.

    It is in MW, or with `relative_to` a share of the "forecast" or of the "capacity".
    """

    distribution: Any
    _: KW_ONLY
    relative_to: str | None = None
    kind = "parametric"

    def __post_init__(self) -> None:
        check_relative_to("Parametric", self.relative_to, ("forecast", "capacity"))
        _restore(self.settings())

    def settings(self) -> dict[str, Any]:
        name, parameters = _describe(self.distribution)
        return {"name": name, "parameters": parameters, "relative_to": self.relative_to}

    @classmethod
    def variable(
        cls,
        settings: Settings,
        fields: Fields,
        forecast: ndarray,
        capacity: ndarray | None,
        locate: Locate,
    ) -> Variable:
        family, location, scale = _restore(settings)
        unit = error_unit("The distribution", settings, forecast, capacity)
        return Variable(family, forecast + location * unit, scale * unit)


@dataclass(frozen=True)
class Continuous(ClosedForm):
    """A frozen continuous distribution of scipy.stats."""

    frozen: Any

    @cached_property
    def _moments(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            mean, variance = self.frozen.stats("mv")
        return mean, variance if variance >= 0 else np.inf

    @cached_property
    def _graph(self) -> tuple[ndarray, ndarray]:
        """Normal scores and their quantiles. They are kept, since SciPy is slow to find them."""
        with np.errstate(all="ignore"):
            values = self._inverse(_SCORES)
        finite = np.isfinite(values)
        return _SCORES[finite], np.maximum.accumulate(values[finite])

    @cached_property
    def _table(self) -> SurvivalFunction:
        scores, values = self._graph
        return SurvivalFunction(values, np.append(special.ndtr(-scores[:-1]), 0.0))

    @cached_property
    def _support(self) -> tuple[float, float]:
        return self.frozen.support()

    def moments(self) -> tuple[Any, Any]:
        return self._moments

    def support(self) -> tuple[Any, Any]:
        return self._support

    def effective_support(self) -> tuple[float, float]:
        return self._table.effective_support()

    def graph(self) -> tuple[ndarray, ndarray] | None:
        return self._graph[0][::_GRAPH_STRIDE], self._graph[1][::_GRAPH_STRIDE]

    def anchor(self) -> float | None:
        return next((end for end in self.support() if np.isfinite(end)), None)

    def cdf(self, x: ndarray) -> ndarray:
        return self.frozen.cdf(x)

    def at_score(self, z: ndarray) -> ndarray:
        return np.interp(z, *self._graph)

    def _inverse(self, z: ndarray) -> ndarray:
        tail, upper = special.ndtr(-np.abs(z)), z > 0
        values = np.empty(z.shape)
        values[upper], values[~upper] = self.frozen.isf(tail[upper]), self.frozen.ppf(tail[~upper])
        return values

    def excess(self, x: ndarray) -> ndarray:
        return self._table.excess(x)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> ndarray:
        return self.frozen.rvs(size=size, random_state=rng)


def _describe(distribution: Any) -> tuple[str, dict[str, Any]]:
    """The name and the plain numbers from which `_restore` builds a distribution again."""
    from scipy import stats

    if type(distribution) is getattr(stats, "Normal", None):
        distribution = stats.norm(distribution.mu, distribution.sigma)
    elif type(distribution).__name__ == "StandardNormal":
        distribution = stats.norm()
    elif type(distribution) is getattr(stats, "Uniform", None):
        distribution = stats.uniform(distribution.a, distribution.b - distribution.a)
    kind = getattr(distribution, "dist", distribution)
    name = str(getattr(kind, "name", ""))
    parameters: dict[str, Any] = {}
    if type(kind) is stats.rv_histogram:
        edges = np.asarray(kind._hbins, float)
        name, parameters = "rv_histogram", {"x": edges.tolist(), "p": kind.sf(edges).tolist()}
    elif isinstance(kind, stats.rv_discrete) and hasattr(kind, "xk"):
        name, parameters = "rv_discrete", {"x": kind.xk.tolist(), "p": kind.pk.tolist()}
    elif type(getattr(stats, name, None)) is not type(kind) or not hasattr(kind, "shapes"):
        raise ChanceError(
            f"A {type(distribution).__name__} cannot be stored as plain numbers. Use a frozen "
            "distribution of scipy.stats, such as stats.t(4, scale=2), or give samples of it "
            "to Empirical."
        )
    elif kind is distribution:
        raise ChanceError(f"Give stats.{name} its parameters, as in stats.t(4, scale=2).")
    names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, getattr(distribution, "args", ()), strict=False))
    for key, value in {**given, **getattr(distribution, "kwds", {})}.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or np.isnan(value):
            raise ChanceError(
                f"stats.{name}: {key} must be one number. To vary the size of the error, use "
                "relative_to, or declare the assets one by one."
            )
        # JSON has no infinity, which a truncated distribution may have as a bound.
        parameters[key] = float(value) if np.isfinite(value) else str(float(value))
    return name, parameters


def _restore(settings: Settings) -> tuple[Family, float, float]:
    """The family, location and scale of a stored distribution."""
    name, parameters = settings["name"], dict(settings["parameters"])
    location, scale = float(parameters.pop("loc", 0)), float(parameters.pop("scale", 1))
    if not (np.isfinite(location) and 0 < scale < np.inf):
        raise ChanceError(f"stats.{name} needs a finite loc and a positive scale.")
    if name == "norm":
        return Gaussian(), location, scale
    if name in ("rv_histogram", "rv_discrete"):
        x, p = np.asarray(parameters["x"], float), np.asarray(parameters["p"], float)
        if name == "rv_discrete":
            return Atoms(x[p > 0], p[p > 0] / p.sum()), location, scale
        used = np.flatnonzero(np.diff(p) < -_EMPTY_BIN)
        x, p = x[used[0] : used[-1] + 2], np.append(p[used[0] : used[-1] + 1], 0.0)
        return SurvivalFunction(x, p), location, scale
    return _named(name, **{key: float(value) for key, value in parameters.items()}), location, scale


@lru_cache(maxsize=64)
def _named(name: str, /, **shapes: float) -> Family:
    from scipy import stats

    kind: Any = getattr(stats, str(name), None)
    if not isinstance(kind, stats.rv_continuous | stats.rv_discrete):
        raise ChanceError(f"{name!r} is not a distribution of this version of scipy.stats.")
    try:
        frozen = kind(**shapes)
        valid = not np.isnan(frozen.support()).any()
    except TypeError:
        valid = False
    if not valid:
        raise ChanceError(f"stats.{name} does not accept the parameters {shapes}.")
    if isinstance(kind, stats.rv_continuous):
        family = Continuous(frozen)
        if not np.isfinite([family.moments()[0], *family.effective_support()]).all():
            raise ChanceError(
                f"stats.{name} with {shapes} has tails too heavy for a mean, so its expected "
                "shortfall is undefined. Use lighter tails, such as stats.t with df above 1."
            )
        return family
    return _atoms(name, frozen)


def _atoms(name: str, frozen: Any) -> Atoms:
    """A discrete distribution's values, found by widening a range about its median."""
    middle, (low, high) = frozen.median(), frozen.support()
    for half_width in _HALF_WIDTHS:
        values = np.arange(max(middle - half_width, low), min(middle + half_width, high) + 1)
        if frozen.cdf(values[0] - 1) + frozen.sf(values[-1]) < _NEGLIGIBLE_TAILS:
            masses = frozen.pmf(values)
            return Atoms(values[masses > 0], masses[masses > 0] / masses.sum(), (low, high))
    raise ChanceError(
        f"stats.{name} takes more than {MAX_SAMPLES:,} values. Use a continuous distribution."
    )

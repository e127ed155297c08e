"""Weibull wind speed through a turbine's power curve, the paper's (1) to (3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.distributions.families import TINY, Bounded, cell_average, legendre

_NARROW_CELLS = 20  # Cells are narrow if this many fit into scale / shape, the density's own width.
# The searches for a scale work on its logarithm.
_SEARCH_WIDTH, _BELOW_PEAK, _PEAK_SEARCH_MARGIN = 60, 0.1, 3
_MEAN_TOLERANCE = 1e-10  # relative
_NEWTON_STEPS, _BISECTIONS = 100, 30


@dataclass(frozen=True)
class WindOutput(Bounded):
    """Output per unit of capacity, with point masses at 0 and 1. Speeds share any one unit."""

    shape: Any
    cut_in: Any
    rated: Any
    cut_out: Any
    scale: Any
    varying = ("shape", "cut_in", "rated", "cut_out", "scale")

    def _hazard(self, speed: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.minimum((speed / self.scale) ** self.shape, 1 / TINY)

    def _faster(self, speed: Any) -> Any:
        """P(wind speed > speed)."""
        return np.exp(-self._hazard(speed))

    def _integral(self, speed: Any, power: int = 1) -> Any:
        """The integral of v ** (power - 1) * P(wind speed > v) from `speed` to rated speed."""
        order = power / self.shape
        start, end = (special.gammaincc(order, self._hazard(v)) for v in (speed, self.rated))
        return self.scale**power / self.shape * special.gamma(order) * (start - end)

    def mean_and_slope(self) -> tuple[Any, Any]:
        """The mean output, and its derivative by the logarithm of the scale."""
        ramp, area, storm = self.rated - self.cut_in, self._integral(self.cut_in), self.cut_out
        ends = self.rated * self._faster(self.rated) - self.cut_in * self._faster(self.cut_in)
        slope = (area - ends) / ramp - self.shape * (self._hazard(storm) * self._faster(storm))
        return area / ramp - self._faster(storm), slope

    def moments(self) -> tuple[Any, Any]:
        ramp, area = self.rated - self.cut_in, self._integral(self.cut_in)
        storm = self._faster(self.cut_out)
        mean = area / ramp - storm
        square = 2 * (self._integral(self.cut_in, 2) - self.cut_in * area) / ramp**2 - storm
        return mean, np.maximum(square - mean**2, 0)

    def support(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def effective_support(self) -> tuple[float, float]:
        return self.support()

    def anchor(self) -> float | None:
        return 0.0

    def _point_masses(self) -> tuple[Any, Any]:
        """The probabilities of no output and of full output."""
        storm = self._faster(self.cut_out)
        return 1 - self._faster(self.cut_in) + storm, self._faster(self.rated) - storm

    def quadrature(self, degree: int) -> tuple[ndarray, ndarray]:
        nodes, weights = legendre(degree)
        speed = self._speed(nodes)
        hazard = self._hazard(speed)
        density = np.exp(-hazard) * hazard * self.shape / speed * (self.rated - self.cut_in)
        return np.vstack([nodes, [[0], [1]]]), np.vstack([weights * density, *self._point_masses()])

    def lumpiness(self) -> Any:
        return sum(self._point_masses())

    def _speed(self, x: ndarray) -> ndarray:
        return self.cut_in + np.minimum(np.maximum(x, 0), 1) * (self.rated - self.cut_in)

    def cdf(self, x: ndarray) -> ndarray:
        inside = 1 - self._faster(self._speed(x)) + self._faster(self.cut_out)
        return np.where(x < 0, 0, np.where(x >= 1, 1, inside))

    def _output(self, speed: ndarray) -> ndarray:
        return np.clip((speed - self.cut_in) / (self.rated - self.cut_in), 0, 1)

    def at_score(self, z: ndarray) -> ndarray:
        faster = np.clip(special.ndtr(-z) + self._faster(self.cut_out), TINY, 1)
        return self._output(self.scale * np.abs(np.log(faster)) ** (1 / self.shape))

    def excess(self, x: ndarray) -> ndarray:
        speed = self._speed(x)
        area = self._integral(speed) - (self.rated - speed) * self._faster(self.cut_out)
        return area / (self.rated - self.cut_in) + np.maximum(-x, 0)

    def cell_survival(self, edges: ndarray) -> ndarray:
        width, ramp = edges[1] - edges[0], self.rated - self.cut_in
        if _NARROW_CELLS * self.shape * width * ramp > self.scale:
            return super().cell_survival(edges)
        # Narrow cells need no incomplete gamma function, which is slow.
        speed = self._speed(edges)
        running = cell_average(self._faster, speed) - self._faster(self.cut_out)
        calm = np.minimum(np.maximum(-edges[:-1] / width, 0), 1)
        return calm + running * (speed[1:] - speed[:-1]) / (ramp * width)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> ndarray:
        speed = self.scale * rng.weibull(self.shape, size)
        return np.where(speed < self.cut_out, self._output(speed), 0.0)


def scale_for_mean(turbine: WindOutput, mean: ndarray) -> tuple[ndarray, ndarray]:
    """The lowest Weibull scale that gives each positive mean output, and where none does.

    Mean output rises with the scale until storms outweigh calms. Means above that peak get the
    peak's scale. The scale of `turbine` is ignored.
    """
    flat = turbine.take(mean.shape, np.ones(mean.shape, bool))
    target, high = mean.ravel(), _peak_log_scale(flat)
    beyond = replace(flat, scale=np.exp(high)).mean_and_slope()[0] < target
    low = high - _SEARCH_WIDTH
    guess = np.log(flat.cut_in + target * (flat.rated - flat.cut_in))
    guess = np.where(beyond, high, np.minimum(guess, high - _BELOW_PEAK))
    todo = np.flatnonzero(~beyond)
    for _ in range(_NEWTON_STEPS):  # Newton's method, kept inside a shrinking bracket
        if not todo.size:
            break
        now = guess[todo]
        value, slope = replace(flat.take(target.shape, todo), scale=np.exp(now)).mean_and_slope()
        with np.errstate(all="ignore"):
            gap = np.log(value / target[todo])
            newton = now - gap * value / slope
        low[todo] = np.where(gap > 0, low[todo], now)
        high[todo] = np.where(gap > 0, now, high[todo])
        inside = (newton > low[todo]) & (newton < high[todo])
        done = np.abs(gap) < _MEAN_TOLERANCE
        guess[todo] = np.where(done, now, np.where(inside, newton, (low + high)[todo] / 2))
        todo = todo[~done]
    return np.exp(guess).reshape(mean.shape), beyond.reshape(mean.shape)


def _peak_log_scale(flat: WindOutput) -> ndarray:
    """The logarithm of the scale with the highest mean output, found once for each curve."""
    columns = np.stack([flat.shape, flat.cut_in, flat.rated, flat.cut_out], axis=1)
    # Viewing each row as one block of bytes makes np.unique much faster than its axis argument.
    keys = columns.view(np.dtype((np.void, columns.itemsize * 4))).ravel()
    _, first, back = np.unique(keys, return_index=True, return_inverse=True)
    curves = flat.take(keys.shape, first)
    low = np.log(curves.rated) - _PEAK_SEARCH_MARGIN
    high = np.log(curves.cut_out) + _PEAK_SEARCH_MARGIN
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        rising = replace(curves, scale=np.exp(middle)).mean_and_slope()[1] >= 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return low[back]

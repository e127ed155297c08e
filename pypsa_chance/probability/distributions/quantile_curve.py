"""Distributions given by their quantiles, linear in the normal score between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.distributions.families import (
    FAR_SCORE,
    ClosedForm,
    normal_density,
    normal_excess,
    pick,
)

_SCORES = np.linspace(-FAR_SCORE, FAR_SCORE, 721)  # 0.02 apart
_END_SCORE = 7  # The outer slopes are continued to one score beyond this, or beyond the last level.


@dataclass(frozen=True)
class Curve(ClosedForm):
    """A piecewise linear function of a standard normal score, constant beyond its end nodes.

    The nodes (`scores`, `values`) are on the last axis. `low` and `high` are the support of the
    distribution, which may go on beyond the end nodes.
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
        z = np.concatenate([[min(z[0], -_END_SCORE) - 1], z, [max(z[-1], _END_SCORE) + 1]])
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

    def parameters(self) -> tuple[Any, ...]:
        return self.scores, self.values

    def graph(self) -> tuple[ndarray, ndarray] | None:
        inside = _SCORES[(self.scores[0] < _SCORES) & (self.scores[-1] > _SCORES)]
        scores = np.union1d(inside, self.scores)
        return scores, self.at_score(scores)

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
    """The score at which a rising piecewise linear function reaches `bound`."""
    rise, gap = np.diff(nodes), bound - nodes[..., :-1]
    share = np.where(rise > 0, np.clip(gap, 0, rise) / np.where(rise > 0, rise, 1), gap > 0)
    return z[0] + (share * np.diff(z)).sum(-1, keepdims=True)

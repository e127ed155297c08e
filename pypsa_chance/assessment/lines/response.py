"""Finds a response that covers an error, for many draws at once and without an LP.

A response moves each bus and link within its bounds, balances every island and overloads no line.
Douglas-Rachford splitting looks for one, by projecting in turn on the bounds and on the linear
equations. Every response is checked before it counts, so a failed search only costs an LP.
"""

from __future__ import annotations

import numpy as np

from pypsa_chance.assessment.lines.flow import NEGLIGIBLE, PowerFlow

_ROUNDS, _STEPS_IN_ROUND = 8, 12
_OVER_RELAXATION, _WEIGHT_OF_EQUATIONS = 1.6, 30.0  # these settled draws soonest on public grids
_MARGIN = 1e-4  # the search aims this share of a typical error inside the lines' limits
_WIDE = 0.9  # a variable with more room than this share of them gets no more weight


class _Projection:
    """Moves a point and its `values` until `equations @ point == values`, each by its own scale.

    Single precision is twice as quick, and good enough for a search whose result is checked.
    """

    def __init__(self, equations: np.ndarray, scale: np.ndarray) -> None:
        spread = equations * scale
        gram = spread @ equations.T
        own = np.diag(gram) / _WEIGHT_OF_EQUATIONS + NEGLIGIBLE
        inverse = np.linalg.inv(gram + np.diag(own))
        self.equations, self.spread, self.own, self.inverse = (
            array.astype(np.float32) for array in (equations, spread, own, inverse)
        )


class Responses:
    """The search in one row. Its variables are the buses' injections and then the links' flows."""

    def __init__(self, flow: PowerFlow, more: np.ndarray, less: np.ndarray) -> None:
        self._flow, count = flow, flow.line_count
        self._more, self._less = more[:count], less[:count]
        self._link_bounds = -less[count:], more[count:]
        # Most lines never come near their limits. The search heeds those that were overloaded.
        self._watched, self._factors = np.empty(0, int), np.empty((0, flow.bus_count))
        self._projection: _Projection | None = None

    def exist(self, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """For each draw of the buses' bounds, whether a response was found."""
        low, high = (
            np.hstack([of_buses, np.tile(of_links, (len(of_buses), 1))])
            for of_buses, of_links in zip((lowest, highest), self._link_bounds, strict=True)
        )
        # The simplest response comes first: each bus covers its own deficit as far as it can.
        point = np.minimum(high, 0)
        found = self._works(point, low, high)
        left = np.flatnonzero(~found)
        point, values = point[left].astype(np.float32), np.empty((len(left), 0), np.float32)
        for _ in range(_ROUNDS):
            if not len(left):
                break
            bounds = low[left], high[left]
            point, values = self._search(point, values, *bounds)
            found[left] = works = self._works(np.clip(point, *bounds), *bounds)
            left, point, values = left[~works], point[~works], values[~works]
        return found

    def _works(self, point: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether each point is a response, once its buses share out each island's imbalance."""
        flow, count = self._flow, self._flow.bus_count
        injection = point[:, :count].copy()
        if point.shape[1] > count:
            injection += point[:, count:] @ flow.brought_by_links
        works = np.ones(len(point), bool)
        for buses in flow.buses_of_islands:
            lacking = -injection[:, buses].sum(axis=1, keepdims=True)
            room = np.where(lacking > 0, high[:, buses], low[:, buses]) - point[:, buses]
            # No bus moves further than its island lacks, which also keeps unlimited room finite.
            np.minimum(np.abs(room, out=room), np.abs(lacking), out=room)
            available = room.sum(axis=1, keepdims=True)
            works &= (np.abs(lacking) <= available + NEGLIGIBLE)[:, 0]
            injection[:, buses] += room * (lacking / np.maximum(available, NEGLIGIBLE))
        works &= ~self._overloads(injection @ self._factors.T, self._watched).any(axis=1)
        is_overloaded = self._overloads(flow.flows(injection[works]), slice(None))
        if len(new := np.setdiff1d(np.flatnonzero(is_overloaded.any(axis=0)), self._watched)):
            self._watched, self._projection = np.append(self._watched, new), None
            self._factors = np.vstack([self._factors, flow.distribution_factors(new)])
        works[works] = ~is_overloaded.any(axis=1)
        return works

    def _overloads(self, flows: np.ndarray, lines: np.ndarray | slice) -> np.ndarray:
        return (flows > self._more[lines] + NEGLIGIBLE) | (flows < -self._less[lines] - NEGLIGIBLE)

    def _search(
        self, point: np.ndarray, values: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One round. `values` are the search's own, for each island's balance and watched flow."""
        flow = self._flow
        if self._projection is None:
            by_bus = np.vstack([flow.on_island.T, self._factors])
            equations = np.hstack([by_bus, by_bus @ flow.brought_by_links.T])
            self._projection = _Projection(equations, _scale(low, high))
        onto, more, less = self._projection, self._more[self._watched], self._less[self._watched]
        typical_error = -np.minimum(high, 0).sum(axis=1).mean()
        margin = np.minimum(_MARGIN * typical_error, (more + less) / 2)
        least, most = (
            np.pad(limit, (len(flow.buses_of_islands), 0))
            for limit in (margin - less, more - margin)
        )
        low, high, least, most = (a.astype(np.float32) for a in (low, high, least, most))
        values = np.hstack([values, point @ onto.equations[values.shape[1] :].T])
        for _ in range(_STEPS_IN_ROUND):
            inside, allowed = np.clip(point, low, high), np.clip(values, least, most)
            point -= inside
            values -= allowed
            pull = ((inside - point) @ onto.equations.T - (allowed - values)) @ onto.inverse
            pull *= _OVER_RELAXATION
            point *= 1 - _OVER_RELAXATION
            point += inside - pull @ onto.spread
            values = allowed + (1 - _OVER_RELAXATION) * values + pull * onto.own
        return point, values


def _scale(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A variable with more room takes more of each step."""
    width = (high - low).mean(axis=0)
    usable = width[np.isfinite(width) & (width > 0)]
    return np.minimum(width, np.quantile(usable, _WIDE) if len(usable) else 1.0)

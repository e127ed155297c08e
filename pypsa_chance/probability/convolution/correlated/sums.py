"""The sum of each correlated group in a row, by the quickest method that is close enough."""

from __future__ import annotations

import numpy as np

from pypsa_chance.probability.convolution.correlated.along_paths import PathSum, along_paths
from pypsa_chance.probability.convolution.correlated.at_points import PointSum, at_points
from pypsa_chance.probability.convolution.correlated.group import Copula, Members
from pypsa_chance.probability.convolution.summands import Summands
from pypsa_chance.probability.distributions.sources import Sources

GroupSum = PathSum | PointSum

_TOLERANCE = 0.012  # the margin for sampling that is aimed at, in deviations of the total error
_POINTS_SHARE = 0.55  # Points aim at less, since their bins add to it.
# Paths are worked in single precision. It needs members that reach no further than the first
# number of their largest deviation, and that leave the second of it when they offset each other.
_FURTHEST, _LEAST_LEFT = 1e3, 1e-2


class Groups:
    """The correlated groups among some sources."""

    def __init__(self, sources: Sources) -> None:
        self._copulas = [Copula(group) for group in sources.correlations]
        self._last: tuple[Summands | None, int, list[GroupSum]] = None, 0, []

    def sums(self, summands: Summands, row: int) -> list[GroupSum]:
        """The sums of those that have no closed form in this row. The last row's are kept."""
        if self._last[0] is not summands or self._last[1] != row:
            self._last = summands, row, _sums(self._copulas, summands, row)
        return self._last[2]


def _sums(copulas: list[Copula], summands: Summands, row: int) -> list[GroupSum]:
    groups = [Members(c, summands, row) for c in copulas if summands.sampled[row, c.members].any()]
    if not groups:
        return []
    others = summands.variance[row, summands.separate[row]]
    variance = summands.normal_variance[row] + others[others < np.inf].sum()
    spread = np.sqrt(variance + sum(members.spread**2 for members in groups))
    found: list[GroupSum] = []
    for members in groups:
        # The groups' margins add up, so they share what is allowed.
        allowed = _TOLERANCE * spread * members.spread / (sum(m.spread for m in groups) or 1)
        quick = along_paths(members, spread, allowed) if _suits_paths(members) else None
        found.append(quick or at_points(members, allowed * _POINTS_SHARE))
    return found


def _suits_paths(members: Members) -> bool:
    summands, sources = members.summands, members.sources
    return not (
        summands.rate[members.row, sources].any()
        or summands.discrete[sources].any()
        or np.abs(members.tables.values[:, [0, -1]]).max() > _FURTHEST
        or members.spread < _LEAST_LEFT * members.unit
    )

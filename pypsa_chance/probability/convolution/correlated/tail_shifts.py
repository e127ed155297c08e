"""Shifts that carry a group's points into the tail of its sum, and the weights that undo them.

A large sum comes about in two ways: all members err together, or one errs by far. So some points
are shifted along the leading score, and some along the score of a single member. Others stay where
they are, which keeps every weight small.
"""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from pypsa_chance.probability.convolution.correlated.group import REPLICATES, Members
from pypsa_chance.probability.distributions.families import TINY

_LOTS = 2048  # The points are shared out among the shifts in so many equal lots.
_LEADING_SHIFTS, _LEADING_SHARES = np.array([0, 1.5, 3, 4.2]), np.array([0.3, 0.25, 0.3, 0.15])
# A shift of a member's score takes the others along by their correlation. Single members get these
# shares of the points if one of them can add so many of the sum's deviations, and otherwise less.
_SINGLE_SHIFTS, _SINGLE_SHARES = np.array([3, 4.6], np.float32), np.array([0.55, 0.1])
_DOMINANT = np.array([1.5, 3])
_STEEPNESS = 4  # A member's share grows with this power of what it can add.


class TailShifts:
    """The shifts of one group in one row."""

    def __init__(self, members: Members) -> None:
        single_shifts, shares = _shared_out(members)
        lots = np.diff(np.round(_LOTS * np.cumsum(shares)), prepend=0).astype(int)
        leading_lots, single_lots = np.split(lots, [len(_LEADING_SHIFTS)])
        used = np.flatnonzero(single_lots)
        self._members, self._singles = members, used % len(members.sources)
        lots, single_shifts = np.append(leading_lots, single_lots[used]), single_shifts[used]
        self._shares = (lots / _LOTS).astype(np.float32)
        self._shift_of_lot = np.repeat(np.arange(len(lots)), lots)
        self._sizes = np.append(_LEADING_SHIFTS, single_shifts).astype(np.float32)[:, None]
        # By how much each shift moves the leading score, and every member's score.
        pulled = members.pull[self._singles] * single_shifts
        self._of_leading = np.append(_LEADING_SHIFTS, pulled).astype(np.float32)
        alike = members.copula.matrix[np.ix_(members.columns, members.columns[self._singles])]
        moves = np.outer(members.pull, _LEADING_SHIFTS), alike * single_shifts
        self._of_scores = np.hstack(moves).astype(np.float32)

    def points(self, count: int, part: slice) -> tuple[ndarray, ndarray]:
        """The members' scores at a `part` of `count` points, and the weights of those points."""
        members, per_replicate = self._members, count // REPLICATES
        place = np.arange(*part.indices(count)) % per_replicate
        shift = self._shift_of_lot[place * _LOTS // per_replicate]
        leading = members.copula.points(count).spare[part]
        scores = members.rests(count, part) + np.outer(members.pull, leading)
        scores += self._of_scores.take(shift, axis=1)
        leading = np.tile(leading + self._of_leading[shift], (len(_LEADING_SHIFTS), 1))
        # A shift of the score z by s makes a point exp(s z - s^2 / 2) times as likely.
        shifted = np.vstack([leading, scores[self._singles]])
        likelier = self._shares @ np.exp(self._sizes * (shifted - self._sizes / 2))
        return scores, 1 / likelier.astype(float)


def _shared_out(members: Members) -> tuple[ndarray, ndarray]:
    """The shifts that raise each member's error, and the shares of the leading shifts and these."""
    sizes = np.tile(_SINGLE_SHIFTS, (len(members.sources), 1))
    up, down = members.tables.at(sizes).T, members.tables.at(-sizes).T
    reach = np.maximum(up, down).clip(0).astype(float) * members.own * members.unit
    furthest = reach.max(axis=1)
    singles = (
        _SINGLE_SHARES * furthest / np.maximum(furthest, _DOMINANT * members.spread).clip(TINY)
    )
    claims = (reach / furthest.clip(TINY)[:, None]) ** _STEEPNESS
    claims *= (singles / claims.sum(axis=1).clip(1))[:, None]
    shares = np.append((1 - singles.sum()) * _LEADING_SHARES, claims)
    return np.where(up > down, sizes.T, -sizes.T).ravel(), shares

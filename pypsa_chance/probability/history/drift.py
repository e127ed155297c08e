"""The parts of the error model that follow drift from day to day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pypsa_chance.probability.history.features import BASIC_REGRESSORS
from pypsa_chance.probability.history.normal_scores import at_scores

# A short memory is pulled this much harder towards the longest one in its detailed regressors than
# in the basic ones, because detail takes more days to learn.
_DETAIL_PENALTY = 8.0
_JUDGING_HALF_LIFE_DAYS = 10.0  # Of the squared errors by which the memories are weighted.
_LEAST_MEAN_SQUARE = 1e-4  # Keeps the equations solvable while a regressor has only been zero.
_LEAST_LOSS = 1e-30  # Gives equal weights, and no division by zero, when all memories are exact.


@dataclass(frozen=True)
class Memory:
    """How a `Tracker` forgets."""

    half_lives: tuple[float, ...]
    """Days, the longest first."""
    ridge_days: float
    """The pull of the longest memory towards zero, worth this many days of data."""
    anchor_days: float
    """The pull of the shorter memories towards the longest."""
    decisiveness: float
    """A memory's weight is its recent squared error to the power of minus this."""


class Tracker:
    """Ridge regressions that forget at different rates, mixed by how well each did lately.

    Steady errors favour the long memory, which is precise. After a sudden change a short one
    takes over within days.
    """

    def __init__(self, memory: Memory, regressors: int) -> None:
        self._memory = memory
        count = len(memory.half_lives)
        self._decay = 0.5 ** (1 / np.array(memory.half_lives))
        self._gram, self._moment = (
            np.zeros((count, regressors, regressors)),
            np.zeros((count, regressors)),
        )
        self._coefficients = np.zeros((count, regressors))
        self._loss, self._weights = np.zeros(count), np.full(count, 1 / count)
        self._days = 0.0
        self._stiffness = np.where(np.arange(regressors) < BASIC_REGRESSORS, 1.0, _DETAIL_PENALTY)

    def predict(self, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mixed prediction (T,), and each memory's own (T, memories)."""
        each = regressors @ self._coefficients.T
        return each @ self._weights, each

    def learn(
        self,
        regressors: np.ndarray,
        outcome: np.ndarray,
        predicted: np.ndarray,
        days_per_row: float,
    ) -> None:
        """Take in one more day, with what each memory had `predicted` for it."""
        self._gram = (
            self._gram * self._decay[:, None, None] + days_per_row * regressors.T @ regressors
        )
        self._moment = self._moment * self._decay[:, None] + days_per_row * outcome @ regressors
        self._days = self._days * self._decay[0] + days_per_row * len(outcome)
        mean_square = np.diag(self._gram[0]) / self._days + _LEAST_MEAN_SQUARE
        ridge = self._memory.ridge_days * mean_square
        longest = np.linalg.solve(self._gram[0] + np.diag(ridge), self._moment[0])
        anchor = self._memory.anchor_days * mean_square * self._stiffness
        pulled = (self._moment[1:] + anchor * longest)[..., None]
        shorter = np.linalg.solve(self._gram[1:] + np.diag(anchor), pulled)[..., 0]
        self._coefficients = np.vstack([longest, shorter])

        self._loss *= 0.5 ** (1 / _JUDGING_HALF_LIFE_DAYS)
        self._loss += ((outcome[:, None] - predicted) ** 2).sum(axis=0) + _LEAST_LOSS
        weights = (self._loss.min() / self._loss) ** self._memory.decisiveness
        self._weights = weights / weights.sum()


class Corrector:
    """Moves each quantile outward while it is exceeded too often, and inward while too seldom.

    This is adaptive conformal inference, carried out in normal score so that it keeps the
    distribution's shape. A tally within a dead band is taken for luck and changes nothing.
    """

    _WATCHED = ndtri([0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99])
    _RESPONSE_DAYS = 40.0  # A wrong miss rate is corrected in about this time.
    _HALF_LIFE_DAYS = 240.0
    _LARGEST_DAILY_MOVE = 0.3  # In normal score.
    # Lowest and highest, in normal score. Widening starts sooner than narrowing and goes further.
    _DEAD_BAND = np.sort([-0.1 * _WATCHED, 0.05 * _WATCHED], axis=0)
    _LIMITS = np.where(_WATCHED > 0, -0.9, -1.5), np.where(_WATCHED < 0, 0.9, 1.5)
    # Rare bad days put a cliff into the quantiles. A calm spell must not push a quantile off it,
    # nor one bad day lift a quantile onto it. So a move is limited to so many scales for each unit
    # of normal score. A normal error has 1.25.
    _STEEPEST_NARROWING, _STEEPEST_WIDENING = 2.5, 6.0

    def __init__(self, knots: np.ndarray) -> None:
        self._knots = knots
        self._tally = np.zeros(len(self._WATCHED))

    def correct(self, quantiles: np.ndarray) -> np.ndarray:
        """Read (T, L) quantiles, in scales, at the corrected scores."""
        shift = self._tally - np.clip(self._tally, *self._DEAD_BAND)
        scores = np.sort(self._knots + np.interp(self._knots, self._WATCHED, shift))
        change = at_scores(self._knots, quantiles, scores) - quantiles
        distance, outward = np.abs(scores - self._knots), np.sign(self._knots)
        least, most = -self._STEEPEST_NARROWING * distance, self._STEEPEST_WIDENING * distance
        limited = outward * np.clip(outward * change, least, most)
        return np.sort(quantiles + np.where(outward == 0, change, limited), axis=1)

    def learn(self, quantiles: np.ndarray, error: np.ndarray, days_per_row: float) -> None:
        """Take in one more day: the quantiles that were issued for it, and the errors that came."""
        watched = self._WATCHED
        issued = at_scores(self._knots, quantiles, watched)
        # An error equal to its quantile is a miss in neither direction.
        above = np.where(watched < 0, error[:, None] >= issued, error[:, None] > issued)
        surplus = days_per_row * (above - ndtr(-watched)).sum(axis=0)
        density = np.exp(-(watched**2) / 2) / np.sqrt(2 * np.pi)
        # Dividing by the density turns a surplus of probability into a distance in normal score.
        move = surplus / density / self._RESPONSE_DAYS
        self._tally = np.clip(
            self._tally * 0.5 ** (1 / self._HALF_LIFE_DAYS)
            + np.clip(move, -self._LARGEST_DAILY_MOVE, self._LARGEST_DAILY_MOVE),
            *self._LIMITS,
        )

"""Replays a history: predicts each day from what was known, then learns from what came."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.history.data import Forecasts, History, total
from pypsa_chance.probability.history.drift import Corrector
from pypsa_chance.probability.history.features import FeatureBuilder
from pypsa_chance.probability.history.location_scale import WARM_UP_DAYS, LocationScale, Notes
from pypsa_chance.probability.history.readings.steps import DAY
from pypsa_chance.probability.history.shape import (
    QUANTILE_LEVELS,
    SCORES,
    TAIL_DEGREES_OF_FREEDOM,
    Shape,
    cover_both,
    stretch,
    unstretch,
)

_FEWEST_SHAPE_ROWS = 24
_MOST_DAYS_BETWEEN_SHAPES = 90
_SHAPE_DAYS = 730
# The first weeks' residuals are those of an untrained model. The shape leaves out this many days
# of them, but no more than this share of what it has.
_UNTRAINED_DAYS, _UNTRAINED_SHARE = 21, 1 / 8
_LARGEST_COLUMNS = 6  # The forest sees this many of the largest columns one by one.
_OWN_CONSUMPTION = (
    0.05  # Supply that goes further below zero, as a share of its peak, has no floor.
)

# The quantiles of an ordinary error, in scales: Student's t, whose 80 % quantile is close to its
# mean absolute deviation.
_ORDINARY_SHAPE = stdtrit(TAIL_DEGREES_OF_FREEDOM, QUANTILE_LEVELS) / stdtrit(
    TAIL_DEGREES_OF_FREEDOM, 0.8
)
# Each quantile's precedent is the past year's error that was exceeded a third as often.
_PRECEDENT_DAYS = 365
_PRECEDENT_LEVELS = np.where(SCORES > 0, 1 - (1 - QUANTILE_LEVELS) / 3, QUANTILE_LEVELS / 3)
_BEYOND_PRECEDENT = 0.1  # Of the ordinary shape. It keeps the far tail rising past the worst error.


class Learner:
    """Models the error as location + scale * shape, and corrects the quantiles by their misses.

    Every residual that it learns from is that of a true day-ahead prediction, so the shape
    includes the model's own mistakes. The mask `learn_from` marks the rows to learn from. A
    `steady` learner has one long memory and no correction.
    """

    def __init__(
        self, history: History, learn_from: np.ndarray, *, use_neighbours: bool, steady: bool
    ) -> None:
        self._steady = steady
        self._relative_error = np.zeros(0)
        self._notes: Notes = {}
        self.read(history, learn_from)
        self._rows_learnt = self._days_learnt = self._warm_up_rows = 0

        self._features = FeatureBuilder(history.is_load, use_neighbours)
        self._location_scale = LocationScale(self._features.describe(history.forecasts[:1]), steady)
        self._corrector = Corrector(SCORES)
        self._lowest_supply = self._highest_supply = self._latest_bias = 0.0
        self._shape: Shape | None = None
        self._shape_rows, self._next_shape_day = self._rows[:0], 0
        self._largest_columns = np.arange(0)

        self._rows_noted = 0
        self._last_prediction: tuple[Forecasts, Notes] | None = None

    def read(self, history: History, learn_from: np.ndarray) -> None:
        """Take a history, which must begin with all that has been learnt or noted so far."""
        self._history, self._day = history, history.forecasts.day
        self._days_per_row = np.minimum(history.steps / DAY, 1.0)
        # These four have an entry for each row to learn from.
        self._rows = np.flatnonzero(learn_from)
        self._known_from = history.known_from[self._rows]
        self._elapsed_days = self._days_per_row[self._rows].cumsum().round(6)
        self._relative_error = _padded(self._relative_error, len(self._rows))
        self._notes = {name: _padded(noted, len(self._day)) for name, noted in self._notes.items()}

    def learn_until(self, day: int) -> None:
        """Take in the actuals stamped before noon of the day before `day`."""
        while self._rows_learnt < len(self._rows) and self._known_from[self._rows_learnt] <= day:
            known_from = self._known_from[self._rows_learnt]
            end = int(np.searchsorted(self._known_from, known_from, side="right"))
            self._note_days_before(known_from)
            self._learn(slice(self._rows_learnt, end))
            self._rows_learnt, self._days_learnt = end, self._days_learnt + 1
            self._last_prediction = None
            self._schedule_shape()

    def predict(self, target: Forecasts) -> np.ndarray:
        """Return the quantiles of the error in MW, (len(target), len(QUANTILE_LEVELS))."""
        if not len(self._shape_rows):
            raise ChanceError(
                "Too little history: it needs at least a week in which something is forecast "
                "to run, and its forecasts are nearly all zero."
            )
        notes = self._describe(target)
        notes["quantiles"] = self._quantiles(target, notes)
        self._last_prediction = target, notes
        return notes["quantiles"]

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the past year's rows that were learnt, and their standardised errors."""
        if not self._rows_learnt:
            return self._rows[:0], np.zeros(0)
        first = max(self._warm_up_rows, self._first_within(_PRECEDENT_DAYS))
        rows = self._rows[first : self._rows_learnt]
        return rows, _standardise(self._history.error[rows], self._notes_of(rows))

    def _describe(self, rows: Forecasts) -> Notes:
        """Return all that is predicted for `rows`, except the quantiles."""
        features = self._features.describe(rows)
        notes = self._location_scale.predict(features)
        location, scale = notes["location"], notes["scale"]
        room_to_fall = (features.supply / features.size - location) / scale
        room_to_rise = (features.unused / features.size + location) / scale
        return notes | {
            "size": features.size,
            "neighbours": features.neighbours,
            "ceiling": np.maximum(features.supply, 0) + self._room_below_zero(),
            "situation": np.column_stack([features.situation, room_to_fall, room_to_rise, scale]),
        }

    def _room_below_zero(self) -> float:
        """Return the MW by which supply can go below zero: its own consumption, or any amount."""
        consumes = self._lowest_supply < -_OWN_CONSUMPTION * self._highest_supply
        return np.inf if consumes or self._history.is_load.any() else -self._lowest_supply

    def _quantiles(self, rows: Forecasts, notes: Notes) -> np.ndarray:
        if self._shape is None:
            self._shape = self._fit_shape()
        stretched = self._corrector.correct(self._shape.quantiles(self._situation(rows, notes)))
        residual = unstretch(stretched, _standardise(notes["ceiling"], notes)[:, None])
        location, scale = notes["location"][:, None], notes["scale"][:, None]
        relative = self._within_precedent(location + scale * residual, location, scale)
        if self._location_scale.has_trial:
            # The change may last or pass, so each tail covers both. The regressions on trial need
            # some days to catch up with a large step, so the latest day's bias is covered too.
            spread = notes["trial_scale"][:, None] * _ORDINARY_SHAPE
            relative = cover_both(relative, notes["trial_location"][:, None] + spread)
            relative = cover_both(relative, self._latest_bias + scale * _ORDINARY_SHAPE)
        power = notes["size"][:, None] * np.sort(relative, axis=1)
        return np.minimum(power, notes["ceiling"][:, None])

    def _within_precedent(
        self, quantiles: np.ndarray, location: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        """Limit each tail to the wider of an ordinary error and of the errors that have occurred.

        Rare bad days give the shape a long tail, and recent ones also raise the scale. The product
        of the two would count them twice, and could far exceed any error ever seen.
        """
        past = np.sort(
            self._relative_error[self._first_within(_PRECEDENT_DAYS) : self._rows_learnt]
        )
        precedent = past[(_PRECEDENT_LEVELS * len(past)).astype(int)]
        ordinary = scale * _ORDINARY_SHAPE
        limit = cover_both(location + ordinary, precedent + _BEYOND_PRECEDENT * ordinary)
        return np.where(SCORES * (quantiles - limit) > 0, limit, quantiles)

    def _first_within(self, days: float) -> int:
        """Return the position in `_rows` at which the last `days` days of learning start."""
        now = self._elapsed_days[self._rows_learnt - 1]
        return int(np.searchsorted(self._elapsed_days, now - days, side="right"))

    def _situation(self, rows: Forecasts, notes: Notes) -> np.ndarray:
        largest = rows.power[:, self._largest_columns] / notes["size"][:, None]
        return np.hstack([notes["situation"], largest])

    def _note_days_before(self, day: int) -> None:
        """Write down the predictions for the days that the next actuals will judge."""
        while self._rows_noted < len(self._day) and self._day[self._rows_noted] < day:
            end = int(np.searchsorted(self._day, self._day[self._rows_noted], side="right"))
            today = slice(self._rows_noted, end)
            for name, values in self._prediction_for(self._history.forecasts[today]).items():
                if name not in self._notes:
                    self._notes[name] = np.zeros((len(self._day), *values.shape[1:]))
                self._notes[name][today] = values
            self._rows_noted = end

    def _prediction_for(self, rows: Forecasts) -> Notes:
        """Return a day's notes. The quantiles are NaN where there is nothing to correct."""
        if self._steady or not len(self._shape_rows):
            return self._describe(rows) | {"quantiles": np.full((len(rows), len(SCORES)), np.nan)}
        if self._last_prediction is not None:  # A backtest has just asked for this very day.
            target, notes = self._last_prediction
            if np.array_equal(target.clock, rows.clock) and np.array_equal(
                target.power, rows.power
            ):
                return notes
        notes = self._describe(rows)
        return notes | {"quantiles": self._quantiles(rows, notes)}

    def _notes_of(self, rows: np.ndarray | slice) -> Notes:
        return {name: values[rows] for name, values in self._notes.items()}

    def _learn(self, positions: slice) -> None:
        """Take in the rows at these positions of `_rows`, which became known on the same day."""
        rows, notes = self._rows[positions], self._notes_of(slice(self._rows_noted))
        forecasts, error = self._history.forecasts[rows], self._history.error[rows]
        days_per_row = self._days_per_row[rows].mean()
        self._features.learn(forecasts, notes["neighbours"][rows])
        supply = total(forecasts.power) - error
        self._lowest_supply = min(self._lowest_supply, supply.min())
        self._highest_supply = max(self._highest_supply, supply.max())

        self._relative_error[positions] = error / notes["size"][rows]
        self._latest_bias = float(np.median(self._relative_error[positions]))
        self._location_scale.learn(notes, rows, self._relative_error[positions], days_per_row)
        quantiles = notes["quantiles"][rows]
        issued = np.isfinite(quantiles[:, 0])
        self._corrector.learn(quantiles[issued], error[issued], days_per_row)

    def _schedule_shape(self) -> None:
        """Mark the shape for a refit: often at first, then seldom, as it changes slowly."""
        days, learnt = self._days_learnt, self._rows_learnt
        if days <= WARM_UP_DAYS:
            self._warm_up_rows = learnt
        if days >= self._next_shape_day and learnt - self._warm_up_rows >= _FEWEST_SHAPE_ROWS:
            untrained = int(np.searchsorted(self._elapsed_days, _UNTRAINED_DAYS, side="right"))
            untrained = min(untrained, int(_UNTRAINED_SHARE * learnt))
            first = max(self._warm_up_rows, untrained, self._first_within(_SHAPE_DAYS))
            self._shape, self._shape_rows = None, self._rows[first:learnt]
            self._next_shape_day = days + min(days // 2, _MOST_DAYS_BETWEEN_SHAPES)

    def _fit_shape(self) -> Shape:
        rows, notes = self._history.forecasts[self._shape_rows], self._notes_of(self._shape_rows)
        power = np.ascontiguousarray(np.abs(rows.power))
        # Columns of equal energy are ranked by when it comes, so that their order does not matter.
        energy, earliness = power.sum(axis=0), power.cumsum(axis=0).sum(axis=0)
        self._largest_columns = np.lexsort((earliness, -energy))[:_LARGEST_COLUMNS]
        residual = stretch(
            _standardise(self._history.error[self._shape_rows], notes),
            _standardise(notes["ceiling"], notes),
        )
        return Shape(self._situation(rows, notes), residual, self._history.hours[self._shape_rows])


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    return np.concatenate([values, np.zeros((length - len(values), *values.shape[1:]))])


def _standardise(power: np.ndarray, notes: Notes) -> np.ndarray:
    """Express an error in MW as a number of scales from the location."""
    return (power / notes["size"] - notes["location"]) / notes["scale"]

"""Replays a history: predicts each day from what was known, then learns from what came."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.history.data import Forecasts, History, total
from pypsa_chance.probability.history.drift import Corrector, Memory, Tracker
from pypsa_chance.probability.history.features import FeatureBuilder
from pypsa_chance.probability.history.shape import SCORES, Shape, stretch, unstretch
from pypsa_chance.probability.history.steps import DAY

_LOCATION = Memory(half_lives=(180, 30, 7, 2), ridge_days=2, anchor_days=1, decisiveness=8)
_SCALE = Memory(half_lives=(180, 20, 4), ridge_days=0.3, anchor_days=1.5, decisiveness=15)
_STEADY_HALF_LIFE_DAYS = 730
_LEAST_SCALE = 0.15  # Of the usual scale, which has a half-life of a month.
_WARM_UP_DAYS = 3
_BEGINNER_DAYS = 21
_FEWEST_ROWS = 24
_MOST_DAYS_BETWEEN_SHAPES = 90
_SHAPE_DAYS = 730
_NAMED_COLUMNS = 6  # The forest sees this many of the largest columns one by one.

Notes = dict[str, np.ndarray]


class Learner:
    """error = location + scale * shape, with the quantiles corrected by their own miss rate.

    Every residual that it learns from is that of a true day-ahead prediction, so the shape
    includes the model's own mistakes. A `steady` learner has one long memory and no correction.
    """

    def __init__(
        self, history: History, learn_from: np.ndarray, *, use_neighbours: bool, steady: bool
    ) -> None:
        self._history, self._steady = history, steady
        self._error, self._day = history.error, history.forecasts.day
        self._rows = np.flatnonzero(learn_from)
        self._known_from = history.known_from[self._rows]
        self._days_per_row = np.minimum(history.steps / DAY, 1.0)
        self._describer = FeatureBuilder(history.is_load, use_neighbours)
        sample = self._describer.describe(history.forecasts[:1])
        location, scale = (
            replace(memory, half_lives=(_STEADY_HALF_LIFE_DAYS,)) if steady else memory
            for memory in (_LOCATION, _SCALE)
        )
        self._location = Tracker(location, sample.location_terms.shape[1])
        self._scale = Tracker(scale, sample.scale_terms.shape[1])
        self._corrector = Corrector(SCORES)
        self._notes: Notes = {}
        self._sums: dict[str, float] = defaultdict(float)
        self._lowest_supply = self._highest_supply = 0.0
        self._learnt = self._days_learnt = self._noted = self._warm_up = 0
        self._shape: Shape | None = None
        self._shape_rows, self._next_shape_day = self._rows[:0], 0
        self._named = np.arange(0)

    def learn_until(self, day: int) -> None:
        """Take in the actuals stamped before noon of the day before `day`."""
        while self._learnt < len(self._rows) and self._known_from[self._learnt] <= day:
            known_from = self._known_from[self._learnt]
            end = int(np.searchsorted(self._known_from, known_from, side="right"))
            self._note_days_before(known_from)
            self._learn(self._rows[self._learnt : end])
            self._learnt, self._days_learnt = end, self._days_learnt + 1
            self._schedule_shape()

    def predict(self, target: Forecasts) -> np.ndarray:
        """(len(target), len(LEVELS)) quantiles of the error in MW."""
        if not len(self._shape_rows):
            raise ChanceError(
                "Too little history: it needs at least a week in which something is forecast "
                "to run, and its forecasts are nearly all zero."
            )
        return self._quantiles(target, self._describe(target))

    def _describe(self, rows: Forecasts) -> Notes:
        features = self._describer.describe(rows)
        size = features.size
        location, locations = self._location.predict(features.location_terms)
        scale, scales = self._scale.predict(features.scale_terms)
        usual = self._sums["deviation"] / max(self._sums["rows"], 1.0)
        scale = np.hypot(np.maximum(scale, 0), _LEAST_SCALE * usual) + 1e-12
        room = np.column_stack(
            [features.supply / size - location, features.unused / size + location]
        )
        return {
            "size": size,
            "location_terms": features.location_terms,
            "scale_terms": features.scale_terms,
            "neighbours": features.neighbours,
            "location": location,
            "locations": locations,
            "scale": scale,
            "scales": scales,
            "ceiling": np.maximum(features.supply, 0) + self._room_below_zero(),
            "situation": np.column_stack([features.situation, room / scale[:, None], scale]),
        }

    def _room_below_zero(self) -> float:
        """How far below zero the supply can go: its own consumption, or without limit."""
        if self._history.is_load.any() or self._lowest_supply < -0.05 * self._highest_supply:
            return np.inf
        return -self._lowest_supply

    def _quantiles(self, rows: Forecasts, notes: Notes) -> np.ndarray:
        if self._shape is None:
            self._shape = self._fit_shape()
        stretched = self._corrector.correct(self._shape.quantiles(self._situation(rows, notes)))
        residual = unstretch(stretched, _standardise(notes["ceiling"], notes)[:, None])
        relative = notes["location"][:, None] + notes["scale"][:, None] * residual
        return np.minimum(notes["size"][:, None] * relative, notes["ceiling"][:, None])

    def _situation(self, rows: Forecasts, notes: Notes) -> np.ndarray:
        return np.hstack([notes["situation"], rows.power[:, self._named] / notes["size"][:, None]])

    def _note_days_before(self, day: int) -> None:
        """Write down the predictions for the days that the next actuals will judge."""
        while self._noted < len(self._day) and self._day[self._noted] < day:
            end = int(np.searchsorted(self._day, self._day[self._noted], side="right"))
            today = slice(self._noted, end)
            rows = self._history.forecasts[today]
            notes = self._describe(rows)
            notes["quantiles"] = np.full((len(rows), len(SCORES)), np.nan)
            if len(self._shape_rows) and not self._steady:
                notes["quantiles"] = self._quantiles(rows, notes)
            for name, values in notes.items():
                if name not in self._notes:
                    self._notes[name] = np.zeros((len(self._day), *values.shape[1:]))
                self._notes[name][today] = values
            self._noted = end

    def _notes_of(self, rows: np.ndarray) -> Notes:
        return {name: values[rows] for name, values in self._notes.items()}

    def _learn(self, rows: np.ndarray) -> None:
        notes, error = self._notes_of(rows), self._error[rows]
        weight = self._days_per_row[rows].mean()
        forecasts = self._history.forecasts[rows]
        self._describer.learn(forecasts, notes["neighbours"])
        supply = total(forecasts.power) - error
        self._lowest_supply = min(self._lowest_supply, supply.min())
        self._highest_supply = max(self._highest_supply, supply.max())

        # A meter's wild value must not throw the regressions. The shape still sees it.
        limit = np.maximum(8 * notes["scale"], 0.25 if self._days_learnt > _WARM_UP_DAYS else 2)
        residual = np.clip(error / notes["size"] - notes["location"], -limit, limit)
        outcome, deviation = notes["location"] + residual, np.abs(residual)
        self._location.learn(notes["location_terms"], outcome, notes["locations"], weight)
        self._scale.learn(notes["scale_terms"], deviation, notes["scales"], weight)
        decay = 0.5 ** (1 / (_STEADY_HALF_LIFE_DAYS if self._steady else 30))
        for name, amount in ("deviation", deviation.sum()), ("rows", len(rows)):
            self._sums[name] = self._sums[name] * decay + amount
        issued = np.isfinite(notes["quantiles"][:, 0])
        self._corrector.learn(notes["quantiles"][issued], error[issued], weight)

    def _schedule_shape(self) -> None:
        """Mark the shape for a refit: often at first, then seldom, as it changes slowly."""
        days = self._days_learnt
        if days <= _WARM_UP_DAYS:
            self._warm_up = self._learnt
        if days >= self._next_shape_day and self._learnt - self._warm_up >= _FEWEST_ROWS:
            # The first weeks' predictions were a beginner's: drop them once they can be spared.
            elapsed = self._days_per_row[self._rows[: self._learnt]].cumsum().round(6)
            beginner = min(self._learnt // 8, int((elapsed <= _BEGINNER_DAYS).sum()))
            oldest = int((elapsed <= elapsed[-1] - _SHAPE_DAYS).sum())
            first = max(self._warm_up, beginner, oldest)
            self._shape, self._shape_rows = None, self._rows[first : self._learnt]
            self._next_shape_day = days + min(days // 2, _MOST_DAYS_BETWEEN_SHAPES)

    def _fit_shape(self) -> Shape:
        rows, notes = self._history.forecasts[self._shape_rows], self._notes_of(self._shape_rows)
        power = np.ascontiguousarray(np.abs(rows.power))
        # Ties in energy are broken by when it comes, never by a column's position.
        energy, lateness = power.sum(axis=0), power.cumsum(axis=0).sum(axis=0)
        self._named = np.lexsort((lateness, -energy))[:_NAMED_COLUMNS]
        residual = stretch(
            _standardise(self._error[self._shape_rows], notes),
            _standardise(notes["ceiling"], notes),
        )
        return Shape(self._situation(rows, notes), residual, self._history.hours[self._shape_rows])


def _standardise(power: np.ndarray, notes: Notes) -> np.ndarray:
    return (power / notes["size"] - notes["location"]) / notes["scale"]

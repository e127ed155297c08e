"""A window of the operating model, with the edits that plans and dispatches share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pypsa_chance.operation.simulation.inputs.reality import Outlook
from pypsa_chance.operation.simulation.operating_model import OperatingModel

# A slower product may hold a little more than a faster one, as in `optimize`.
_ROOM_ABOVE_FASTER = 1e-4


class Problem:
    """The snapshots from `start` to before `stop`, after what has run and as `outlook` has them.

    Methods take the operating model's places, and arrays with a row for each of these snapshots.
    """

    def __init__(self, model: OperatingModel, start: int, stop: int, outlook: Outlook) -> None:
        self.model, self.start, self.stop, self.outlook = model, start, stop, outlook
        self.span = slice(start - model.first, stop - model.first)
        self.window = model.stretch.cut(self.span.start, self.span.stop, model.values)
        self.weight = model.setup.cost_weight[start:stop, None]
        self._expect()
        self._set_level = model.setup.storage.set_level[start:stop]
        self._least_level = np.full(self._set_level.shape, -np.inf)
        is_set = ~np.isnan(self._set_level)
        self.set("upper", model.level, self._set_level, is_set)
        self.keep_levels_above(np.where(is_set, self._set_level, -np.inf))

    def find(self, array: str, places: np.ndarray) -> np.ndarray:
        """The positions in one of the window's arrays; negative where there is none."""
        own = self.window.rows if array.startswith("row") else self.window.columns
        return places[self.span] - own.start

    def get(self, array: str, places: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """Read one of the window's arrays, or `values` of the same kind."""
        at = self.find(array, places)
        values = getattr(self.window, array) if values is None else values
        return np.where(at >= 0, values[np.maximum(at, 0)], 0.0)

    def set(
        self,
        array: str,
        places: np.ndarray,
        values: np.ndarray | float,
        where: np.ndarray | np.bool_ | bool = True,
    ) -> None:
        at = self.find(array, places)
        applies = (at >= 0) & where
        getattr(self.window, array)[at[applies]] = np.broadcast_to(values, at.shape)[applies]

    def add(self, array: str, places: np.ndarray, values: np.ndarray | float) -> None:
        self.set(array, places, self.get(array, places) + values)

    def require_reserve(self, amounts: Sequence[np.ndarray], *, is_hard: bool = False) -> None:
        """Hold these MW of each product. If it `is_hard`, only a user's own price allows less."""
        model, faster = self.model, dict[str, np.ndarray]()
        for number, product in enumerate(model.setup.products):
            amount = amounts[number]
            most = np.full(amount.shape, np.inf) if product.largest_unit else amount
            most = np.maximum(most, faster.get(product.direction, 0.0) * (1 + _ROOM_ABOVE_FASTER))
            faster[product.direction] = most
            self.set("row_lower", model.requirement[number], amount)
            self.set("upper", model.held[number], most)
            if is_hard and not product.shortfall_cost:
                self.set("upper", model.shortfall[number], 0.0)

    def keep_levels_above(self, least: np.ndarray) -> None:
        self._least_level = np.maximum(self._least_level, least)
        self.set("lower", self.model.level, self._least_level)

    def soften(self) -> None:
        """Put a price on missing the reserve and the storage levels that were asked for."""
        model, is_bound = self.model, np.isfinite(self._least_level)
        for shortfall in model.shortfall:
            self.set("upper", shortfall, np.inf)
        self.set("lower", model.level, -np.inf)
        self.set("upper", model.level, np.inf)
        self.set("row_lower", model.guide, self._least_level, is_bound)
        # Reserve comes first, since it guards the load of the snapshots at hand.
        price = model.setup.value_of_lost_load / 2
        self.set("cost", model.below_guide, price, is_bound)

    def most_units(self) -> np.ndarray:
        """The highest status of each committable unit."""
        units = self.model.units
        return np.minimum(
            self.get("upper", units.status), units.take_from_plants(self.outlook.units)
        )

    def _expect(self) -> None:
        model, outlook = self.model, self.outlook
        for side in ("row_lower", "row_upper"):
            self.add(side, model.balance, outlook.demand_error)
        self.set("lower", model.output, outlook.lowest)
        self.set("upper", model.output, outlook.highest)
        for reach in model.reach:
            self.set("row_lower", reach, outlook.lowest)
            self.set("row_upper", reach, outlook.highest)
        if model.setup.reality.plants:
            self.set("upper", model.units.status, self.most_units())
            self._allow_for_outages()

    def _allow_for_outages(self) -> None:
        """No ramp limit or minimum up time holds a plant at an output that it cannot give."""
        model, outlook, units = self.model, self.outlook, self.model.units
        if self.start:
            before = model.ran(model.output, self.start - 1, self.start)[0]
        else:
            before = model.setup.initial_output
        is_forced = (before > outlook.highest[0]) | (before < outlook.lowest[0])
        if (units.plant >= 0).any():
            has_tripped = self._forget_starts_before_trips()
            is_forced[units.plant[has_tripped]] = True
        if is_forced.any():
            is_first = (np.arange(self.stop - self.start) == 0)[:, None]
            for ramp in model.ramps:
                self.set("row_lower", ramp, -np.inf, is_first & is_forced)
                self.set("row_upper", ramp, np.inf, is_first & is_forced)

    def _forget_starts_before_trips(self) -> np.ndarray:
        """Returns which units trip in the first snapshot."""
        model, units, start = self.model, self.model.units, self.start
        since, before, trips = model.recent_trips(start, self.outlook.units[0])
        if trips.any():
            times = np.arange(since, start + 1)[:, None]
            starts = np.diff(before, axis=0).clip(0) * (times[:-1] > (trips * times).max(axis=0))
            age = np.arange(start, self.stop)[:, None, None] - times[:-1]
            still_bound = (starts * (age < units.min_up_time)).sum(axis=1)
            self.set("row_upper", units.up_time, -still_bound, trips.any(axis=0))
        return trips[-1]

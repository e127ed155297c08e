"""What a report keeps for its text and plots, and the choice of one zone, product and scenario."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.display.numbers import Unit, label
from pypsa_chance.errors import ChanceError, suggestion
from pypsa_chance.reporting.stacks import Stack, dispatch_stacks, reserve_stacks, zone_loads
from pypsa_chance.sizing.requirement import least_confidence


@dataclass(frozen=True)
class ReportData:
    """Plain arrays with no tie to the network. Rows are those of `NetworkArrays`."""

    name: str
    snapshots: pd.Index
    scenarios: tuple[str, ...]
    zones: tuple[str, ...]
    outcomes: tuple[Outcome, ...]
    asked: tuple[np.ndarray, ...]  # by product: the confidence, (rows, zones); NaN for none
    hours: np.ndarray  # each row's weighting times its scenario's probability
    load: np.ndarray  # (rows, zones)
    dispatch: tuple[Stack, ...]  # by zone
    reserve: tuple[tuple[Stack, ...], ...]  # by product and zone
    unit: Unit

    @classmethod
    def of(cls, solved: Solved, outcomes: tuple[Outcome, ...]) -> ReportData:
        arrays, zones = solved.arrays, solved.zones
        load = zone_loads(arrays, zones)
        asked = [least_confidence(product, arrays, zones) for product in solved.products]
        amounts = [load, *(np.fmax(o.held, o.requirement) for o in outcomes)]
        return cls(
            name="" if arrays.n.name == "Unnamed Network" else str(arrays.n.name or ""),
            snapshots=arrays.snapshots,
            scenarios=tuple(arrays.scenarios),
            zones=tuple(zones.names),
            outcomes=outcomes,
            asked=tuple(np.full_like(load, np.nan) if a is None else np.array(a) for a in asked),
            hours=arrays.weighting("generators") * arrays.probability,
            load=load,
            dispatch=dispatch_stacks(arrays, zones, load),
            reserve=tuple(reserve_stacks(solved, product) for product in solved.products),
            unit=Unit.for_peak(float(np.abs(amounts).max())),
        )

    @property
    def products(self) -> tuple[str, ...]:
        return tuple(outcome.product.key for outcome in self.outcomes)

    def part(
        self, zone: str | None = None, product: str | None = None, scenario: str | None = None
    ) -> Selection:
        """The first of whatever is not chosen. A product goes by its key, or by its name alone."""
        named = [o.product.key for o in self.outcomes if product and o.product.name == product]
        if len(named) == 1 and product not in self.products:
            product = named[0]
        return Selection(
            self,
            _position("product", product, self.products),
            _position("zone", zone, self.zones),
            _position("scenario", scenario, self.scenarios),
        )

    def positions(self, snapshots: Any) -> np.ndarray:
        """Of some snapshots in their order in time, or of all."""
        if snapshots is None:
            return np.arange(len(self.snapshots))
        wanted = list(snapshots) if pd.api.types.is_list_like(snapshots) else [snapshots]
        found = self.snapshots.get_indexer(pd.Index(wanted)) if wanted else np.full(1, -1)
        if (found < 0).any():
            raise ChanceError(
                "`snapshots` must be some of the report's, such as n.snapshots[:168]. They run "
                f"from {label(self.snapshots[0])} to {label(self.snapshots[-1])}."
            )
        return np.unique(found)

    def place(self, product: int, row: int, zone: int) -> str:
        """Words for one cell of the report's table."""
        scenario, position = divmod(row, len(self.snapshots))
        where = Selection(self, product, zone, scenario).qualifiers()
        return self.moment(position) + (f" ({', '.join(where)})" if where else "")

    def moment(self, position: int) -> str:
        is_dated = isinstance(self.snapshots.get_level_values(-1), pd.DatetimeIndex)
        return ("" if is_dated else "snapshot ") + label(self.snapshots[position])


@dataclass(frozen=True)
class Selection:
    """One product in one zone and scenario, each by its position."""

    view: ReportData
    product: int
    zone: int
    scenario: int

    @property
    def outcome(self) -> Outcome:
        return self.view.outcomes[self.product]

    @property
    def rows(self) -> slice:
        length = len(self.view.snapshots)
        return slice(self.scenario * length, (self.scenario + 1) * length)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """By snapshot, from an array of (rows, zones)."""
        return values[self.rows, self.zone]

    def qualifiers(self, *, product: bool = True) -> list[str]:
        """The labels that tell this part from the others."""
        view = self.view
        choices = [
            ("product", view.products if product else (), self.product),
            ("zone", view.zones, self.zone),
            ("scenario", view.scenarios, self.scenario),
        ]
        return [f"{kind} {names[at]}" for kind, names, at in choices if len(names) > 1]

    def position(self, snapshot: Any) -> int:
        """By default the least reliable snapshot; among equals, the one that holds most."""
        if snapshot is None:
            miss, held = self.pick(self.outcome.miss), self.pick(self.outcome.held)
            return int(np.argmax(np.where(miss >= miss.max() * (1 - 1e-3), held, -np.inf)))
        snapshots = self.view.snapshots
        try:
            found = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            found = np.empty(0, int)
        if len(found) != 1:
            raise ChanceError(
                f"{snapshot!r} is not one snapshot of this report. They run from "
                f"{label(snapshots[0])} to {label(snapshots[-1])}."
            )
        return int(found[0])


def _position(kind: str, chosen: object, known: tuple[str, ...]) -> int:
    if chosen is None:
        return 0
    if str(chosen) not in known:
        raise ChanceError(f"The report has no {kind} {chosen!r}. {suggestion(chosen, known)}")
    return known.index(str(chosen))

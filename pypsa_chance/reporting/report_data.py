"""What a report keeps for its text and plots, and the choice of one zone, product and scenario."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from pypsa_chance.assessment.lines.by_bus import AtBuses, Topology
from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.display.names import in_prose, visible
from pypsa_chance.display.numbers import Unit, label
from pypsa_chance.errors import ChanceError, suggestion
from pypsa_chance.reporting.layers import Carriers, Layer, layer_colours
from pypsa_chance.reporting.stacks import Stack, dispatch_stacks, reserve_stacks, zone_loads
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.requirement import least_confidence

Snapshots: TypeAlias = Iterable[Hashable] | Hashable

# Sizing writes a confidence below this where none is asked for.
_NO_CONFIDENCE = 1e-9
# Snapshots whose risks differ by less than this share count as equally reliable.
_EQUAL_RISK = 1e-3


@dataclass(frozen=True)
class ReportData:
    """Plain arrays with no tie to the network.

    As in `NetworkArrays`, rows run through the snapshots of one scenario after another.
    """

    name: str
    snapshots: pd.Index
    scenarios: tuple[str, ...]
    zones: tuple[str, ...]
    provider_names: frozenset[tuple[str, str]]  # as (component, name)
    has_consecutive_calls: bool
    carriers: Carriers
    outcomes: tuple[Outcome, ...]  # by product
    asked: tuple[np.ndarray, ...]  # by product: the confidence as (rows, zones); NaN for none
    hours: np.ndarray  # each row's weighting times its scenario's probability
    load: np.ndarray  # MW as (rows, zones)
    dispatch: tuple[Stack, ...]  # by zone
    reserve: tuple[tuple[Stack, ...], ...]  # by product, then by zone
    topology: Topology
    at_buses: tuple[AtBuses, ...]  # by product
    unit: Unit

    @classmethod
    def of(cls, solved: Solved, outcomes: tuple[Outcome, ...]) -> ReportData:
        arrays, zones, groups = solved.arrays, solved.zones, solved.groups
        load, topology = zone_loads(arrays, zones), Topology.of(solved)
        return cls(
            name="" if arrays.n.name == "Unnamed Network" else str(arrays.n.name or ""),
            snapshots=arrays.snapshots,
            scenarios=tuple(arrays.scenarios),
            zones=tuple(zones.names),
            provider_names=frozenset((g.component, name) for g in groups for name in g.names),
            has_consecutive_calls=any((group.calls > 1).any() for group in groups),
            carriers=Carriers.of(arrays),
            outcomes=outcomes,
            asked=tuple(_asked_confidence(product, solved) for product in solved.products),
            hours=arrays.weighting("generators") * arrays.probability,
            load=load,
            dispatch=dispatch_stacks(arrays, zones, load),
            reserve=tuple(reserve_stacks(solved, product) for product in solved.products),
            topology=topology,
            at_buses=tuple(AtBuses.of(solved, o, topology.buses.index) for o in outcomes),
            unit=unit_of(solved, outcomes),
        )

    @property
    def products(self) -> tuple[str, ...]:
        return tuple(outcome.product.key for outcome in self.outcomes)

    @property
    def has_lines(self) -> bool:
        """Whether any product was judged over the lines of a grid."""
        return any(outcome.lines is not None for outcome in self.outcomes)

    @property
    def has_draining(self) -> bool:
        """Whether any product was judged after earlier calls that can exhaust a store."""
        return any(outcome.drained is not None for outcome in self.outcomes)

    @cached_property
    def colours(self) -> dict[Layer, str]:
        """The colour of every layer. It is chosen when the first plot is drawn."""
        by_zone = zip(self.dispatch, *self.reserve, strict=True)
        plots = ([stack.layers for stack in stacks] for stacks in by_zone)
        return layer_colours(plots, self.carriers)

    def select(
        self, zone: str | None = None, product: str | None = None, scenario: str | None = None
    ) -> Selection:
        """Whatever is not chosen defaults to the first.

        A product is given by its key, such as "up_fast", or by its name if that is unique.
        """
        if product and product not in self.products:
            keys = [o.product.key for o in self.outcomes if o.product.name == product]
            if len(keys) == 1:
                product = keys[0]
        return Selection(
            self,
            _position("product", product, self.products),
            _position("zone", zone, self.zones),
            _position("scenario", scenario, self.scenarios),
        )

    def positions(self, snapshots: Snapshots | None) -> np.ndarray:
        """The positions of some snapshots, in the order of time. None stands for all."""
        if snapshots is None:
            return np.arange(len(self.snapshots))
        if isinstance(snapshots, str) or not isinstance(snapshots, Iterable):
            snapshots = [snapshots]
        wanted = list(snapshots)
        found = self.snapshots.get_indexer(pd.Index(wanted)) if wanted else np.empty(0, int)
        if not len(found) or (found < 0).any():
            raise ChanceError(
                "`snapshots` must be some of the report's, such as n.snapshots[:168]. They run "
                f"from {label(self.snapshots[0])} to {label(self.snapshots[-1])}."
            )
        return np.unique(found)

    def place(self, product: int, row: int, zone: int, *, names_zone: bool = True) -> str:
        """Prose that names a snapshot and, if there are several, its product, zone and scenario."""
        scenario, position = divmod(row, len(self.snapshots))
        selection = Selection(self, product, zone, scenario)
        where = ", ".join(selection.qualifiers(zone=names_zone, show=in_prose))
        snapshot = self.snapshot_name(position, show=in_prose)
        return f"{snapshot} ({where})" if where else snapshot

    def snapshot_name(self, position: int, show: Callable[[str], str] = visible) -> str:
        """A date and time, or words such as "snapshot 12"."""
        is_dated = isinstance(self.snapshots.get_level_values(-1), pd.DatetimeIndex)
        name = show(label(self.snapshots[position]))
        return name if is_dated else f"snapshot {name}"


@dataclass(frozen=True)
class Selection:
    """One product in one zone and scenario, each given by its position in `data`."""

    data: ReportData
    product: int
    zone: int
    scenario: int

    @property
    def outcome(self) -> Outcome:
        return self.data.outcomes[self.product]

    @property
    def rows(self) -> slice:
        length = len(self.data.snapshots)
        return slice(self.scenario * length, (self.scenario + 1) * length)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """This zone's and scenario's values by snapshot, from an array of (rows, zones)."""
        return values[self.rows, self.zone]

    def qualifiers(
        self, *, product: bool = True, zone: bool = True, show: Callable[[str], str] = visible
    ) -> list[str]:
        """Words such as "zone north" for each choice that had alternatives."""
        choices = [
            ("product", self.data.products if product else (), self.product),
            ("zone", self.data.zones if zone else (), self.zone),
            ("scenario", self.data.scenarios, self.scenario),
        ]
        return [f"{kind} {show(str(names[at]))}" for kind, names, at in choices if len(names) > 1]

    def position(self, snapshot: Hashable | None) -> int:
        """The position of one snapshot. None stands for the least reliable one."""
        if snapshot is None:
            return self._least_reliable()
        snapshots = self.data.snapshots
        try:
            # `get_loc` answers with a slice or a mask if the label fits several, as a date may.
            found = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            found = np.empty(0, int)
        if len(found) != 1:
            raise ChanceError(
                f"{snapshot!r} is not one snapshot of this report. They run from "
                f"{label(snapshots[0])} to {label(snapshots[-1])}."
            )
        return int(found[0])

    def _least_reliable(self) -> int:
        """Among equally unreliable snapshots, this takes the one that holds the most reserve."""
        miss, held = self.pick(self.outcome.miss), self.pick(self.outcome.held)
        is_worst = miss >= miss.max() * (1 - _EQUAL_RISK)
        return int(np.argmax(np.where(is_worst, held, -np.inf)))


def unit_of(solved: Solved, outcomes: Iterable[Outcome]) -> Unit:
    """kW or MW for every result about this schedule, going by its largest load or reserve."""
    powers = [zone_loads(solved.arrays, solved.zones)]
    powers += [np.fmax(outcome.held, outcome.requirement) for outcome in outcomes]
    return Unit.for_peak(float(np.abs(powers).max()))


def _asked_confidence(product: Product, solved: Solved) -> np.ndarray:
    asked = least_confidence(product, solved.arrays, solved.zones)
    if asked is None:
        return np.full((solved.arrays.rows, len(solved.zones)), np.nan)
    return np.where(asked > _NO_CONFIDENCE, asked, np.nan)


def _position(kind: str, chosen: object, known: tuple[str, ...]) -> int:
    if chosen is None:
        return 0
    if str(chosen) not in known:
        raise ChanceError(f"The report has no {kind} {chosen!r}. {suggestion(chosen, known)}")
    return known.index(str(chosen))

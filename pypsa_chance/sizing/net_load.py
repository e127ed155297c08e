"""Each zone's net-load error: the sum of the sources on its buses."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import provider_option
from pypsa_chance.network.declare.history.details import read_sum_details, snapshot_spacing
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.uncertainty import Declared
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.forecasts import plant_capacity, plant_components, plants_named, scheduled
from pypsa_chance.network.schedule.commitment import CommittablePlants
from pypsa_chance.probability.convolution.total import ErrorDistribution
from pypsa_chance.probability.distributions.sources import Block, Sources
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sources.by_asset import AssetSources, ZoneSource

_ROUNDING = 1e-12  # of a probability


class NetLoad:
    """The error of each zone, and its distribution as a product sees it.

    A zone is open if its error depends on the capacity of plants that are not yet built.
    Sizing such a zone is refused, until `at_capacities` says what is built. Every unit can fail,
    until `with_running` says which of the committable ones run.
    """

    def __init__(
        self,
        arrays: NetworkArrays,
        zones: Zones,
        declared: Sequence[Declared],
        capacities: pd.Series | None = None,
    ) -> None:
        self.arrays, self.zones, self.declared = arrays, zones, declared
        self.assets = AssetSources(arrays, zones, declared, capacities)
        self.expanding = self.assets.expanding
        self.is_open = np.zeros(len(zones), bool)
        if capacities is None:
            for part in self.assets.parts:
                self.is_open[part.zone] |= (self.among_expanding(part) >= 0).any()
                self.is_open[part.zone] |= (self.members_among_expanding(part) >= 0).any()

    @property
    def is_declared(self) -> bool:
        return bool(self.declared)

    @property
    def is_settled(self) -> bool:
        return not self.is_open.any()

    def at_capacities(self, capacities: pd.Series) -> NetLoad:
        """The net load if the plants in `expanding` have these MW."""
        if self.expanding.empty:
            return self
        return NetLoad(self.arrays, self.zones, self.declared, capacities)

    def as_built(self) -> NetLoad:
        """The net load at the capacities that the last solve chose."""
        built = plant_capacity(self.arrays, self.expanding)
        return self.at_capacities(pd.Series(np.maximum(built, 0.0), self.expanding))

    @cached_property
    def committable(self) -> CommittablePlants:
        return CommittablePlants(self.arrays)

    def with_running(self, running: np.ndarray) -> NetLoad:
        """The net load if so many units of the `committable` plants run."""
        if not len(self.committable):
            return self
        changed = copy.copy(self)
        changed.assets = copy.copy(self.assets)
        changed.assets.parts = [
            dataclasses.replace(part, block=self._running(part, part.block, slice(None), running))
            for part in self.assets.parts
        ]
        return changed

    def with_none_running(self) -> NetLoad:
        return self.with_running(np.zeros((self.arrays.rows, len(self.committable))))

    def as_solved(self) -> NetLoad:
        """The net load at the capacities and the commitment that the last solve chose."""
        built = self.as_built()
        return built.with_running(self.committable.running()) if len(self.committable) else built

    def sources_if_running(self, zone: int, rows: np.ndarray, running: np.ndarray) -> Sources:
        """The upward sources in `rows`, which may repeat, each with its own units running."""
        sources = self.sources(zone, "up").take(rows)
        pairs = zip(self.parts(zone), sources.blocks, strict=True)
        blocks = tuple(self._running(part, block, rows, running) for part, block in pairs)
        return dataclasses.replace(sources, blocks=blocks)

    def parts(self, zone: int) -> list[ZoneSource]:
        return [part for part in self.assets.parts if part.zone == zone]

    def sources(self, zone: int, direction: str) -> Sources:
        """The error that reserve in this direction must cover; positive where it is called."""
        if self.is_open[zone]:
            raise ChanceError(
                f"{plants_named(self.arrays, self.expanding)} is uncertain and extendable, so the "
                "requirement depends on what is built. Solve with pypsa_chance.optimize(n, "
                "reserves), which finds both together, or fix the capacity."
            )
        return self.sources_of(self.parts(zone), direction)

    def sources_of(self, parts: Sequence[ZoneSource], direction: str) -> Sources:
        """The same for any of the network's sources, also across zones."""
        blocks = [
            self._deficit(part) if direction == "up" else self._surplus(part) for part in parts
        ]
        sources = Sources(self.arrays.rows, tuple(blocks), self.assets.correlations(parts))
        return sources if direction == "up" else sources.negated()

    def distribution(self, zone: int, product: Product) -> ErrorDistribution:
        """The error as the product's step and convention see it."""
        sources, net_load = self.sources(zone, product.direction), partial(self._scheduled, zone)
        return product.rules.distribution(sources, product.step, net_load)

    def quantile(self, zone: int, product: Product, confidence: np.ndarray) -> np.ndarray:
        self.check_history(zone, confidence)
        sources, net_load = self.sources(zone, product.direction), partial(self._scheduled, zone)
        found = product.rules.quantile(sources, confidence, product.step, net_load)
        self.check_bounded(zone, found)
        return found

    def check_bounded(self, zone: int, quantile: np.ndarray) -> None:
        if np.isposinf(quantile).any():
            raise ChanceError(
                f"No reserve covers 100 % of the error of zone {self.zones.names[zone]!r} at "
                f"{self.arrays.row_label(int(np.argmax(quantile)))}, since it is unbounded. Ask "
                "for less, or bound the distributions, as in Normal(truncate=3)."
            )

    def check_history(self, zone: int, confidence: np.ndarray) -> None:
        """Refuse a confidence that lies beyond what the zone's history can tell."""
        for history in (part.history for part in self.parts(zone) if part.history):
            if np.max(confidence) > history.highest_confidence + _ROUNDING:
                raise ChanceError(
                    f"The history of zone {self.zones.names[zone]!r} is too short for a confidence "
                    f"of {np.max(confidence):.6g} in a snapshot: it supports at most "
                    f"{history.highest_confidence:.6g}. Give more history, or ask for less."
                )

    def learnt_persistence(self) -> np.ndarray:
        """For each zone, its history's correlation from one snapshot to the next; NaN without one.

        More persistence is the safe side. So uneven snapshots count by their shortest spacing, and
        several histories in one zone by the highest figure.
        """
        found, hours = np.full(len(self.zones), np.nan), snapshot_spacing(self.arrays)
        for history in (part.history for part in self.assets.parts if part.history):
            details = read_sum_details(self.arrays, history.members, "Persistence must be learnt")
            own = details.persistence_over(hours or details.step_hours)
            found[history.zone] = np.fmax(found[history.zone], own)
        return found

    def expansion_groups(self, zone: int) -> np.ndarray:
        """For each of the zone's sources, its plant's position in `expanding`, or -1."""
        return np.concatenate([np.empty(0, int), *map(self.among_expanding, self.parts(zone))])

    def among_expanding(self, part: ZoneSource) -> np.ndarray:
        is_own = plant_components(self.arrays, part.names).get(part.component, False)
        return np.where(is_own, self.expanding.get_indexer(part.names), -1)

    def members_among_expanding(self, part: ZoneSource) -> np.ndarray:
        """The same for each asset of a fitted history. Any other source has none."""
        if part.history is None:
            return np.empty(0, int)
        names = part.history.names
        return np.where(names.isin(part.history.scaling), self.expanding.get_indexer(names), -1)

    def is_off(self, component: str, names: pd.Index) -> np.ndarray:
        """Where the solved schedule does not run these assets, and they have no forecast error."""
        at = self.committable.positions(component, names)
        if (at < 0).all():
            return np.zeros((self.arrays.rows, len(names)), bool)
        only_fail = [
            d.names for d in self.declared if d.component == component and d.is_outage_alone
        ]
        is_own = (at >= 0) & names.isin([name for own in only_fail for name in own])
        return is_own & (self.committable.running()[:, at] == 0)

    def is_convex(self, zone: int) -> bool:
        """Whether the zone's quantiles above the median are known to be convex in capacity."""
        parts = self.parts(zone)
        return all(part.is_normal for part in parts) or (len(parts) == 1 and bool(parts[0].history))

    def curtailable(self, names: pd.Index) -> np.ndarray:
        """Where these generators hold downward reserve, and so can be kept at their set point."""
        arrays = self.arrays
        low, high = (arrays.values("Generator", f"p_{end}_pu", names) for end in ("min", "max"))
        return (
            names.isin(declared_providers(arrays, "Generator", "down"))
            & (provider_option(arrays, "Generator", names, "down", "cap", np.inf) > 0)
            & (arrays.static("Generator", "sign", names) > 0)
            & (low < high)
        )

    def _running(
        self, part: ZoneSource, block: Block, rows: slice | np.ndarray, running: np.ndarray
    ) -> Block:
        """A part's `block` of these rows, without the outages of units that are off."""
        at = self.committable.positions(part.component, part.names)
        if (at < 0).all() or not block.unit_rate.any():
            return block
        share = np.broadcast_to(part.share_per_status, part.block.shape)[rows] * running[:, at]
        return block.with_share_running(np.where(at >= 0, np.minimum(share, 1), 1))

    def _deficit(self, part: ZoneSource) -> Block:
        """The block as it counts upward, without the outages that would lessen a deficit."""
        return part.block if part.outage_direction == "up" else part.block.without_outages()

    def _surplus(self, part: ZoneSource) -> Block:
        """The block as it counts downward, without the outages that would lessen a surplus."""
        block = part.block if part.outage_direction == "down" else part.block.without_outages()
        if part.component == "Generator":
            # A plant that provides downward reserve can be held at its set point. Its own surplus
            # then never arrives, and its reserve does not shrink when its resource fails.
            return dataclasses.replace(block, weight=block.weight * ~self.curtailable(part.names))
        if part.history is not None:
            names = part.history.members.get("Generator", pd.Index([]))
            if len(both := names[self.curtailable(names).any(axis=0)]):
                raise ChanceError(
                    f"Generator {listing(both)} provides downward reserve, and its own error "
                    "cannot be taken out of a fitted history, so it would count twice. Declare "
                    "it a provider with direction='up'."
                )
        return block

    def _scheduled(self, zone: int) -> np.ndarray:
        """All the zone's load, less its uncertain generation."""
        arrays = self.arrays
        loads = arrays.assets("Load").index
        loads = loads[self.zones.of(arrays, "Load", loads) == zone]
        load = scheduled(arrays, "Load", loads, None) * -arrays.static("Load", "sign", loads)
        generation = [part.block for part in self.parts(zone) if part.component == "Generator"]
        return load.sum(axis=1) + sum((b.weight * b.reference).sum(axis=1) for b in generation)

"""Each zone's net-load error, assembled from the network's declarations."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, each_warning_once, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare import uncertainty
from pypsa_chance.network.declare.history import FittedHistory, read_histories
from pypsa_chance.network.declare.providers import declared_providers, read_term
from pypsa_chance.network.declare.uncertainty import Declared
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.forecasts import open_capacity, scheduled, settled_capacity
from pypsa_chance.network.meta import read_meta
from pypsa_chance.probability.convolution.total import (
    ErrorDistribution,
    error_distribution,
    paper_distribution,
    quantiles,
)
from pypsa_chance.probability.distributions.sources import (
    Block,
    Correlation,
    Sources,
    certain,
    quantile_curve,
)
from pypsa_chance.probability.distributions.standard import KINDS
from pypsa_chance.sizing.product import Product

_MOST_MODULES = 200


@dataclass(frozen=True)
class ZoneSource:
    """A block of sources, with the assets that they stand for."""

    zone: int
    component: str
    names: pd.Index
    block: Block
    is_normal: bool = False


class NetLoad:
    """The sources of error in each zone.

    `capacities` gives MW for the extendable generators whose error depends on what is built,
    which `expanding` lists. Without it, the sizing methods refuse.
    """

    def __init__(
        self, arrays: NetworkArrays, zones: Zones, capacities: pd.Series | None = None
    ) -> None:
        self.arrays, self.zones, self._capacities = arrays, zones, capacities
        self.expanding = pd.Index([], dtype=object)
        declared = uncertainty.declared_uncertainty(arrays)
        self.is_declared = bool(declared)
        self.histories = read_histories(arrays, zones, declared)
        self._parts = [_history_part(history) for history in self.histories]
        with each_warning_once():
            for found in declared:
                if found.kind != uncertainty.HISTORY:
                    self._parts += self._split_by_zone(found)

    @property
    def is_settled(self) -> bool:
        return self.expanding.empty or self._capacities is not None

    def sources(self, zone: int, direction: str) -> Sources:
        """The error that reserve in this direction must cover; positive where it is called."""
        if not self.is_settled:
            raise ChanceError(
                f"Generator {listing(self.expanding)} is uncertain and extendable, so the "
                "requirement depends on what is built. Solve with pypsa_chance.optimize(n, "
                "reserves), which finds both together, or fix the capacity."
            )
        parts = [part for part in self._parts if part.zone == zone]
        blocks = [part.block if direction == "up" else self._surplus(part) for part in parts]
        sources = Sources(self.arrays.rows, tuple(blocks), self._correlations(parts))
        return sources if direction == "up" else sources.negated()

    def distribution(self, zone: int, product: Product) -> ErrorDistribution:
        """The error as the product's step and convention see it."""
        sources = self.sources(zone, product.direction)
        if product.convention == "paper" and product.step:
            return paper_distribution(sources, product.step, -self._scheduled_net_load(zone))
        return error_distribution(sources, product.step)

    def quantile(self, zone: int, product: Product, confidence: np.ndarray) -> np.ndarray:
        self.check_history(zone, confidence)
        if product.convention == "paper":
            found = self.distribution(zone, product).quantile(confidence)
        else:
            found = quantiles(self.sources(zone, product.direction), confidence, product.step)
        if np.isposinf(found).any():
            raise ChanceError(
                f"No reserve covers 100 % of the error of zone {self.zones.names[zone]!r} at "
                f"{self.arrays.row_label(int(np.argmax(found)))}, since it is unbounded. Ask for "
                "less, or bound the distributions, as in Normal(truncate=3)."
            )
        return found

    def check_history(self, zone: int, confidence: np.ndarray) -> None:
        for history in self.histories:
            if history.zone == zone and np.max(confidence) > history.highest_confidence + 1e-12:
                raise ChanceError(
                    f"The history of zone {self.zones.names[zone]!r} is too short for a confidence "
                    f"of {np.max(confidence):.6g} in a snapshot: it supports at most "
                    f"{history.highest_confidence:.6g}. Give more history, or ask for less."
                )

    def expansion_groups(self, zone: int) -> np.ndarray:
        """Each source's position in `expanding`, or -1."""
        groups = [
            self.expanding.get_indexer(part.names)
            if part.component == "Generator"
            else np.full(len(part.names), -1)
            for part in self._parts
            if part.zone == zone
        ]
        return np.concatenate([np.empty(0, int), *groups])

    def is_normal(self, zone: int) -> bool:
        return all(part.is_normal for part in self._parts if part.zone == zone)

    def _split_by_zone(self, found: Declared) -> list[ZoneSource]:
        arrays = self.arrays
        names = found.names[arrays.active(found.component, found.names).any(axis=0)]
        zone = self.zones.of(arrays, found.component, names)
        return [
            self._part(dataclasses.replace(found, names=names[zone == z]), int(z))
            for z in np.unique(zone[zone >= 0])
        ]

    def _part(self, found: Declared, zone: int) -> ZoneSource:
        arrays, component, names = self.arrays, found.component, found.names
        capacity = self._capacity(found) if component == "Generator" else None
        block = self._block(found, capacity)
        if not found.key and capacity is not None:
            # A plant of equal modules loses them one by one.
            size = arrays.static(component, "p_nom_mod", names)[0]
            count = np.round(np.divide(capacity[0], size, out=np.ones(len(names)), where=size > 0))
            count = np.where(open_capacity(arrays, names), 1, np.clip(count, 1, _MOST_MODULES))
            each = np.repeat(np.arange(len(names)), count.astype(int))
            output, rate = (block.reference / count)[:, each], np.asarray(block.outage_rate)
            names, block = (
                names[each],
                Block(certain(output), output, block.weight[:, each], rate[:, each]),
            )
        is_normal = found.kind == "normal" and "truncate" not in {*found.fields} | {
            key for key, value in found.settings.items() if value is not None
        }
        return ZoneSource(zone, component, names, block, is_normal and block.outage_rate is None)

    def _block(self, found: Declared, capacity: np.ndarray | None) -> Block:
        arrays, component, names = self.arrays, found.component, found.names
        active = arrays.active(component, names)
        forecast = scheduled(arrays, component, names, capacity)
        if found.key:
            kind, fields = KINDS[found.kind], found.read_fields(arrays)
            locate = arrays.locator(component, names)
            kind.check(found.settings, fields, locate)
            in_service = None if capacity is None else np.where(active, capacity, 0.0)
            variable = kind.variable(found.settings, fields, forecast, in_service, locate)
        else:
            variable = certain(forecast)
        weight = np.where(active, -arrays.static(component, "sign", names), 0.0)
        return Block(variable, forecast, weight, uncertainty.outage_rates(arrays, component, names))

    def _capacity(self, found: Declared) -> np.ndarray:
        arrays, names = self.arrays, found.names
        capacity, is_open = settled_capacity(arrays, names), open_capacity(arrays, names)
        pinned = ~np.isnan(arrays.values("Generator", "p_set", names)).all(axis=0)
        if (both := pinned & names.isin(declared_providers(arrays, "Generator", "up"))).any():
            raise ChanceError(
                f"Generator {listing(names[both])} is uncertain about its `p_set`, so it has no "
                "known headroom to provide. State its forecast as `p_max_pu` and drop `p_set`."
            )
        if not is_open.any():
            return capacity
        unbuilt = dataclasses.replace(found, names=names[is_open])
        capacity[:, is_open] = 1.0
        if self._error_follows_capacity(unbuilt, pinned[is_open].any()):
            self.expanding = self.expanding.union(unbuilt.names)
            if self._capacities is not None:
                capacity[:, is_open] = self._capacities[unbuilt.names].to_numpy()
        return capacity

    def _error_follows_capacity(self, unbuilt: Declared, pinned: bool) -> bool:
        unit = self._block(unbuilt, np.ones((self.arrays.rows, len(unbuilt.names))))
        scales = not unbuilt.key or KINDS[unbuilt.kind].scales_with_capacity(
            unbuilt.settings, unbuilt.read_fields(self.arrays)
        )
        if pinned or (not scales and (unit.outage_rate is not None or unbuilt.kind == "quantiles")):
            raise ChanceError(
                f"Generator {listing(unbuilt.names)} is extendable, but its `p_set` or its "
                "distribution is in MW, which does not say how the error grows with capacity. "
                "State both relative to capacity, or fix the capacity."
            )
        modular = self.arrays.static("Generator", "p_nom_mod", unbuilt.names)[0] > 0
        if not unbuilt.key and modular.any() and np.any(unit.outage_rate):
            raise ChanceError(
                f"Generator {listing(unbuilt.names[modular])} is extendable and fails module by "
                "module, and a number of modules that is still open is not modelled. Fix its "
                "capacity, or remove its outage rate until you have."
            )
        return scales and bool(np.any(Sources(self.arrays.rows, (unit,)).support()))

    def _surplus(self, part: ZoneSource) -> Block:
        """The block as it counts downward, where an outage is no help to rely on."""
        block = dataclasses.replace(part.block, outage_rate=None)
        if part.component == "Load":
            return block
        if part.component == "Generator":
            # A plant that provides downward reserve can be held at its set point. Its own surplus
            # then never arrives, and its reserve does not shrink when its resource fails.
            return dataclasses.replace(block, weight=block.weight * ~self.curtailable(part.names))
        for history in self.histories:
            names = history.members.get("Generator", pd.Index([]))
            if len(both := names[self.curtailable(names).any(axis=0)]):
                raise ChanceError(
                    f"Generator {listing(both)} provides downward reserve, and its own error "
                    "cannot be taken out of a fitted history, so it would count twice. Declare "
                    "it a provider with direction='up'."
                )
        return block

    def curtailable(self, names: pd.Index) -> np.ndarray:
        arrays = self.arrays
        low, high = (arrays.values("Generator", f"p_{end}_pu", names) for end in ("min", "max"))
        return (
            names.isin(declared_providers(arrays, "Generator", "down"))
            & (read_term(arrays, "Generator", names, "down", "cap", np.inf) > 0)
            & (arrays.static("Generator", "sign", names) > 0)
            & (low < high)
        )

    def _correlations(self, parts: list[ZoneSource]) -> tuple[Correlation, ...]:
        values = read_meta(self.arrays).get("correlations", {})
        if not values or not parts:
            return ()
        groups, positions = [], []
        for part in parts:
            if part.component in uncertainty.UNCERTAIN:
                groups += list(self.arrays.labels(part.component, uncertainty.GROUP)[part.names])
                column = uncertainty.GROUP_POSITION
                positions += list(self.arrays.static(part.component, column, part.names)[0])
            else:
                groups.append("")
                positions.append(np.nan)
        found = []
        for key in sorted(set(groups) - {""}):
            members = np.flatnonzero(np.array(groups) == key)
            value, at = values[key], np.array(positions)[members].astype(int)
            if len(members) > 1:
                matrix = np.array(value)[np.ix_(at, at)] if isinstance(value, list) else value
                found.append(Correlation(members, matrix))
        return tuple(found)

    def _scheduled_net_load(self, zone: int) -> np.ndarray:
        """All the zone's load, less its uncertain generation."""
        arrays = self.arrays
        loads = arrays.assets("Load").index
        loads = loads[self.zones.of(arrays, "Load", loads) == zone]
        load = scheduled(arrays, "Load", loads, None) * -arrays.static("Load", "sign", loads)
        return load.sum(axis=1) + sum(
            (part.block.weight * part.block.reference).sum(axis=1)
            for part in self._parts
            if part.zone == zone and part.component == "Generator"
        )


def _history_part(history: FittedHistory) -> ZoneSource:
    variable = quantile_curve(history.levels, history.values[:, None, :])
    ones = np.ones((len(history.values), 1))
    return ZoneSource(history.zone, "", pd.Index([""]), Block(variable, 0 * ones, ones))

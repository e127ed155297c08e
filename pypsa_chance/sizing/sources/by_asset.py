"""The sources of error on a network, each known by its asset and its bus."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, each_warning_once, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.correlations import declared_correlations
from pypsa_chance.network.declare.history.stored import FittedHistory, read_histories, scaled_sum
from pypsa_chance.network.declare.outages import outage_rates
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.uncertainty import HISTORY, Declared
from pypsa_chance.network.declare.vintages import warn_of_unlike_vintages
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.forecasts import open_capacity, scheduled, settled_capacity
from pypsa_chance.probability.distributions.sources import (
    Block,
    Correlation,
    Sources,
    certain,
    quantile_curve,
)
from pypsa_chance.probability.distributions.standard import KINDS
from pypsa_chance.probability.history.scaling import ScaledSum
from pypsa_chance.sizing.sources.outages import (
    link_ends,
    refuse_uncertain_fleets,
    share_per_status,
    split_into_units,
    storage_ends,
)


@dataclass(frozen=True)
class ZoneSource:
    """A block of sources in one zone, with the asset and the bus of each.

    A fitted history is one source for the sum of its assets, so it has neither a component, nor a
    name, nor a bus. A Link is a source at each `port` where its outage is felt.
    """

    zone: int
    component: str
    names: pd.Index
    buses: np.ndarray
    block: Block
    is_normal: bool = False
    is_outage_alone: bool = False
    history: FittedHistory | None = None
    scaled: ScaledSum | None = None  # of a history whose error follows capacity
    port: str = "bus"
    outage_direction: str = "up"  # the reserve that an outage calls on
    share_per_status: np.ndarray | float = 1.0  # of each plant, if it is committable


class AssetSources:
    """All sources of error in the zones. `NetLoad` adds them up.

    `capacities` gives the MW of the extendable plants whose error depends on what is built,
    which `expanding` lists. Without it, their sources describe 1 MW of each.
    """

    def __init__(
        self,
        arrays: NetworkArrays,
        zones: Zones,
        declared: Sequence[Declared],
        capacities: pd.Series | None = None,
    ) -> None:
        self._arrays, self._zones, self._capacities = arrays, zones, capacities
        self.expanding = pd.Index([], dtype=object)
        self._groups = declared_correlations(arrays)
        self.parts = [self._of_history(each) for each in read_histories(arrays, zones, declared)]
        with each_warning_once():
            if capacities is None:
                warn_of_unlike_vintages(arrays, self._groups.members)
            for found in declared:
                if found.component == "Link":
                    self.parts += self._of_links(arrays.in_service("Link", found.names))
                elif found.component == "StorageUnit":
                    self.parts += self._of_storage(arrays.in_service("StorageUnit", found.names))
                elif found.kind != HISTORY:
                    self.parts += self._split_by_zone(found)

    def correlations(self, parts: Sequence[ZoneSource]) -> tuple[Correlation, ...]:
        """The correlated groups among these parts, whose sources are counted in their order."""
        if not self._groups.values:
            return ()
        keys, positions = list[str](), list[float]()
        for part in parts:
            if part.history is None:
                own = self._groups.of(part.component, part.names)
                keys += list(own["key"])
                positions += list(own["position"])
            else:
                keys += [""] * len(part.names)
                positions += [np.nan] * len(part.names)
        found = []
        for key in sorted(set(keys) - {""}):
            members = np.flatnonzero(np.array(keys) == key)
            value, at = self._groups.values[key], np.array(positions)[members].astype(int)
            if len(members) > 1:
                matrix = np.array(value)[np.ix_(at, at)] if isinstance(value, list) else value
                found.append(Correlation(members, matrix))
        return tuple(found)

    def _of_history(self, history: FittedHistory) -> ZoneSource:
        values, scaled = history.values, None
        if len(plants := history.scaling):
            capacity = settled_capacity(self._arrays, plants)
            is_open = open_capacity(self._arrays, plants)
            self.expanding = self.expanding.union(plants[is_open])
            built = 1.0 if self._capacities is None else self._capacities[plants[is_open]]
            capacity[:, is_open] = np.asarray(built)
            scaled = scaled_sum(self._arrays, history, capacity)
            values = scaled.quantiles
        ones, nameless = np.ones((len(values), 1)), np.array([""])
        block = Block(quantile_curve(history.levels, values[:, None, :]), 0 * ones, ones)
        return ZoneSource(
            history.zone, "", pd.Index(nameless), nameless, block, history=history, scaled=scaled
        )

    def _split_by_zone(self, found: Declared) -> list[ZoneSource]:
        names = self._arrays.in_service(found.component, found.names)
        zone = self._zones.of(self._arrays, found.component, names)
        return [
            part
            for z in np.unique(zone[zone >= 0]).tolist()
            for part in self._parts(dataclasses.replace(found, names=names[zone == z]), z)
        ]

    def _parts(self, found: Declared, zone: int) -> list[ZoneSource]:
        component, names = found.component, found.names
        capacity = self._capacity(found) if component == "Generator" else None
        block = self._block(found, capacity)
        if found.is_outage_alone and capacity is not None:
            return self._by_unit(zone, component, names, block, capacity)
        is_truncated = "truncate" in found.fields or found.settings.get("truncate") is not None
        is_normal = found.kind == "normal" and not is_truncated and block.outage_rate is None
        buses = self._arrays.labels(component, "bus")[names].to_numpy()
        part = ZoneSource(zone, component, names, buses, block, is_normal)
        if block.outage_rate is None or capacity is None:
            return [part]
        refuse_uncertain_fleets(self._arrays, names, block)
        share = share_per_status(self._arrays, component, names, capacity)
        return [dataclasses.replace(part, share_per_status=share)]

    def _by_unit(
        self,
        zone: int,
        component: str,
        names: pd.Index,
        block: Block,
        capacity: np.ndarray,
        port: str = "bus",
        direction: str = "up",
    ) -> list[ZoneSource]:
        """The sources of plants that only fail. `block` has each of them as one unit."""
        buses = self._arrays.labels(component, port)
        share = share_per_status(self._arrays, component, names, capacity)
        return [
            ZoneSource(
                zone,
                component,
                own,
                buses[own].to_numpy(),
                units,
                is_outage_alone=True,
                port=port,
                outage_direction=direction,
                share_per_status=share[:, names.get_indexer(own)],
            )
            for own, units in split_into_units(
                self._arrays, self._zones, component, names, block, capacity
            )
        ]

    def _of_links(self, names: pd.Index) -> list[ZoneSource]:
        arrays, parts = self._arrays, []
        capacity = settled_capacity(arrays, names, "Link")
        is_open = open_capacity(arrays, names, "Link")
        capacity[:, is_open] = 1.0
        if self._capacities is not None:
            built = self._capacities.reindex(names[is_open], fill_value=1.0)
            capacity[:, is_open] = built.to_numpy()
        for ends in link_ends(arrays, self._zones, names, capacity):
            at = names.get_indexer(ends.names)
            self._expand_links(ends.names[is_open[at] & ends.block.rate.any(axis=0)])
            parts += self._by_unit(
                ends.zone,
                "Link",
                ends.names,
                ends.block,
                capacity[:, at],
                ends.port,
                ends.direction,
            )
        return parts

    def _of_storage(self, names: pd.Index) -> list[ZoneSource]:
        if names.empty:
            return []
        capacity, parts = settled_capacity(self._arrays, names, "StorageUnit"), []
        for ends in storage_ends(self._arrays, self._zones, names, capacity):
            own = capacity[:, names.get_indexer(ends.names)]
            parts += self._by_unit(
                ends.zone, "StorageUnit", ends.names, ends.block, own, ends.port, ends.direction
            )
        return parts

    def _expand_links(self, unbuilt: pd.Index) -> None:
        if len(shared := unbuilt.intersection(self._arrays.assets("Generator").index)):
            raise ChanceError(
                f"Link {listing(shared)} is extendable and can fail, and a Generator has the same "
                "name. Rename one."
            )
        self.expanding = self.expanding.union(unbuilt)

    def _block(self, found: Declared, capacity: np.ndarray | None) -> Block:
        arrays, component, names = self._arrays, found.component, found.names
        active = arrays.active(component, names)
        forecast = scheduled(arrays, component, names, capacity)
        if found.is_outage_alone:
            variable = certain(forecast)
        else:
            kind, fields = KINDS[found.kind], found.read_fields(arrays)
            locate = arrays.locator(component, names)
            kind.check(found.settings, fields, locate)
            in_service = None if capacity is None else np.where(active, capacity, 0.0)
            variable = kind.variable(found.settings, fields, forecast, in_service, locate)
        weight = np.where(active, -arrays.static(component, "sign", names), 0.0)
        if (rate := outage_rates(arrays, component, names)) is not None:
            rate *= weight * forecast <= 0  # The outage of a consumer would lower the requirement.
        return Block(variable, forecast, weight, rate)

    def _capacity(self, found: Declared) -> np.ndarray:
        """The generators' MW. Those whose error depends on what is built join `expanding`."""
        arrays, names = self._arrays, found.names
        capacity, is_open = settled_capacity(arrays, names), open_capacity(arrays, names)
        is_pinned = ~np.isnan(arrays.values("Generator", "p_set", names)).all(axis=0)
        if (both := is_pinned & names.isin(declared_providers(arrays, "Generator", "up"))).any():
            raise ChanceError(
                f"Generator {listing(names[both])} is uncertain about its `p_set`, so it has no "
                "known headroom to provide. State its forecast as `p_max_pu` and drop `p_set`."
            )
        if not is_open.any():
            return capacity
        unbuilt = dataclasses.replace(found, names=names[is_open])
        capacity[:, is_open] = 1.0
        if self._error_follows_capacity(unbuilt, is_pinned[is_open].any()):
            self.expanding = self.expanding.union(unbuilt.names)
            if self._capacities is not None:
                capacity[:, is_open] = self._capacities[unbuilt.names].to_numpy()
        return capacity

    def _error_follows_capacity(self, unbuilt: Declared, is_pinned: bool) -> bool:
        arrays = self._arrays
        per_mw = self._block(unbuilt, np.ones((arrays.rows, len(unbuilt.names))))
        scales = unbuilt.is_outage_alone or KINDS[unbuilt.kind].scales_with_capacity(
            unbuilt.settings, unbuilt.read_fields(arrays)
        )
        # An error in MW around the forecast may stay as it is. These two need the capacity too.
        mixes_mw_and_capacity = per_mw.outage_rate is not None or unbuilt.kind == "quantiles"
        if is_pinned or (not scales and mixes_mw_and_capacity):
            raise ChanceError(
                f"Generator {listing(unbuilt.names)} is extendable, but its `p_set` or its "
                "distribution is in MW, which does not say how the error grows with capacity. "
                "State both relative to capacity, or fix the capacity."
            )
        return scales and bool(np.any(Sources(arrays.rows, (per_mw,)).support()))

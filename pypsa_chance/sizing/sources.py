"""The sources of error on a network, each known by its asset and its bus."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, each_warning_once, listing
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import GROUP, GROUP_POSITION
from pypsa_chance.network.declare.history import FittedHistory, read_histories
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.declare.uncertainty import (
    HISTORY,
    Declared,
    declared_correlations,
    outage_rates,
)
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

# A plant with more modules counts as this many larger ones, which is on the safe side.
_MOST_MODULES = 200


@dataclass(frozen=True)
class ZoneSource:
    """A block of sources in one zone, with the asset and the bus of each.

    A plant that fails module by module is named once for each module. A fitted history is one
    source for the sum of its assets, so it has neither a component, nor a name, nor a bus.
    """

    zone: int
    component: str
    names: pd.Index
    buses: np.ndarray
    block: Block
    is_normal: bool = False
    is_outage_alone: bool = False
    history: FittedHistory | None = None


class AssetSources:
    """All sources of error in the zones. `NetLoad` adds them up.

    `capacities` gives the MW of the extendable generators whose error depends on what is built,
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
        self._correlation_values = declared_correlations(arrays)
        self.parts = [_of_history(history) for history in read_histories(arrays, zones, declared)]
        with each_warning_once():
            for found in declared:
                if found.kind != HISTORY:
                    self.parts += self._split_by_zone(found)

    def correlations(self, parts: Sequence[ZoneSource]) -> tuple[Correlation, ...]:
        """The correlated groups among these parts, whose sources are counted in their order."""
        if not self._correlation_values:
            return ()
        arrays, keys, positions = self._arrays, list[str](), list[float]()
        for part in parts:
            if part.history is None:
                keys += list(arrays.labels(part.component, GROUP)[part.names])
                positions += list(arrays.static(part.component, GROUP_POSITION, part.names)[0])
            else:
                keys += [""] * len(part.names)
                positions += [np.nan] * len(part.names)
        found = []
        for key in sorted(set(keys) - {""}):
            members = np.flatnonzero(np.array(keys) == key)
            value, at = self._correlation_values[key], np.array(positions)[members].astype(int)
            if len(members) > 1:
                matrix = np.array(value)[np.ix_(at, at)] if isinstance(value, list) else value
                found.append(Correlation(members, matrix))
        return tuple(found)

    def _split_by_zone(self, found: Declared) -> list[ZoneSource]:
        names = self._arrays.in_service(found.component, found.names)
        zone = self._zones.of(self._arrays, found.component, names)
        return [
            self._part(dataclasses.replace(found, names=names[zone == z]), int(z))
            for z in np.unique(zone[zone >= 0])
        ]

    def _part(self, found: Declared, zone: int) -> ZoneSource:
        component, names = found.component, found.names
        capacity = self._capacity(found) if component == "Generator" else None
        block = self._block(found, capacity)
        if found.is_outage_alone and capacity is not None:
            names, block = self._by_module(names, block, capacity)
        is_truncated = "truncate" in found.fields or found.settings.get("truncate") is not None
        is_normal = found.kind == "normal" and not is_truncated and block.outage_rate is None
        buses = self._arrays.labels(component, "bus")[names].to_numpy()
        return ZoneSource(zone, component, names, buses, block, is_normal, found.is_outage_alone)

    def _by_module(
        self, names: pd.Index, block: Block, capacity: np.ndarray
    ) -> tuple[pd.Index, Block]:
        """Split each plant of equal modules into those, since they fail one by one."""
        size = self._arrays.static("Generator", "p_nom_mod", names)[0]
        count = np.round(np.divide(capacity[0], size, out=np.ones(len(names)), where=size > 0))
        count = np.where(open_capacity(self._arrays, names), 1, np.clip(count, 1, _MOST_MODULES))
        plant = np.repeat(np.arange(len(names)), count.astype(int))
        output = (block.reference / count)[:, plant]
        modules = Block(certain(output), output, block.weight[:, plant], block.rate[:, plant])
        return names[plant], modules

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
        return Block(variable, forecast, weight, outage_rates(arrays, component, names))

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
        is_modular = arrays.static("Generator", "p_nom_mod", unbuilt.names)[0] > 0
        if unbuilt.is_outage_alone and is_modular.any() and per_mw.rate.any():
            raise ChanceError(
                f"Generator {listing(unbuilt.names[is_modular])} is extendable and fails module by "
                "module, and a number of modules that is still open is not modelled. Fix its "
                "capacity, or remove its outage rate until you have."
            )
        return scales and bool(np.any(Sources(arrays.rows, (per_mw,)).support()))


def _of_history(history: FittedHistory) -> ZoneSource:
    variable = quantile_curve(history.levels, history.values[:, None, :])
    ones = np.ones((len(history.values), 1))
    block = Block(variable, 0 * ones, ones)
    return ZoneSource(history.zone, "", pd.Index([""]), np.array([""]), block, history=history)

"""The errors on one grid, by asset and by bus. Any weighted sum of them can be sized."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pypsa_chance.network.columns import reserve_column
from pypsa_chance.network.declare.grid import Grid
from pypsa_chance.network.kinds.ports import port_gain
from pypsa_chance.network.schedule.dispatch import dispatch
from pypsa_chance.probability.convolution.by_source import draw_by_source, walk_by_source
from pypsa_chance.probability.convolution.contributions import contributions
from pypsa_chance.probability.distributions.sources import Sources
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.sources.by_asset import ZoneSource
from pypsa_chance.sizing.sources.history_errors import history_errors

_READ = ("Link", "StorageUnit")  # whose flow is read from the network's results


class GridErrors:
    """Errors are in MW, and positive where reserve in `direction` is called.

    Attributes
    ----------
    sources
        The sources whose plain sum is the sum of all errors on the grid.
    assets
        For each column of a draw: the asset's `component` and `name`, the position of its `bus`
        on the grid, and whether it `only_fails`, having an outage rate and no forecast error. The
        assets of fitted histories come last, and have no source of their own.
    expansion_groups
        For each column of a draw, its plant's position among those still to be built, or -1.
    """

    def __init__(self, net_load: NetLoad, grid: Grid, direction: str) -> None:
        parts = [part for zone in grid.zones.tolist() for part in net_load.parts(zone)]
        histories = history_errors(net_load, parts, direction)
        self._histories = [history.errors for history in histories]
        parts = [part for part in parts if part.history is None]
        self._declared = net_load.sources_of(parts, direction)
        self.sources = reduce(Sources.beside, (h.sums for h in self._histories), self._declared)
        self._arrays, self._parts, self._direction = net_load.arrays, parts, direction
        self._plant_count = len(net_load.expanding)
        groups = [*map(net_load.among_expanding, parts), *(h.expansion_groups for h in histories)]
        self.expansion_groups = np.hstack([np.empty(0, int), *groups])
        columns = [
            (part.component, name, bus, part.is_outage_alone)
            for part in parts
            for name, bus in zip(part.names, grid.buses.get_indexer(part.buses), strict=True)
        ]
        ends = [len(columns)]
        for history in histories:
            buses = grid.buses.get_indexer(history.assets["bus"])
            columns += history.assets.assign(bus=buses, only_fails=False).itertuples(index=False)
            ends.append(len(columns))
        self._starts_of_histories = ends[:-1]
        self.assets = pd.DataFrame(columns, columns=["component", "name", "bus", "only_fails"])
        self.bus = self.assets["bus"].to_numpy(dtype=int)
        each = np.arange(len(self.bus))
        self._on_bus = csr_array(
            (np.ones(len(each)), (self.bus, each)), (len(grid.buses), len(each))
        )

    @property
    def has_outages(self) -> bool:
        return any(block.unit_rate.any() for block in self.sources.blocks)

    def generators_among(self, names: pd.Index) -> np.ndarray:
        """For each column of a draw, its position among these generators, or -1."""
        is_generator = self.assets["component"] == "Generator"
        return np.where(is_generator, names.get_indexer(self.assets["name"]), -1)

    def parts_of_plants(
        self, rows: np.ndarray, bus_weights: np.ndarray, confidence: np.ndarray
    ) -> np.ndarray:
        """What each plant still to be built adds to each quantile of `weighted`, in MW."""
        sources, count = self.weighted(rows, bus_weights), self._plant_count
        declared, *of_histories = np.split(self.expansion_groups, self._starts_of_histories)
        # Each source of a history is a group of its own, whose part is then shared out.
        groups = np.concatenate([declared, count + np.arange(sources.count - len(declared))])
        found = contributions(sources, confidence, groups)
        found = np.pad(found, ((0, 0), (0, max(count - found.shape[1], 0))))
        parts, first = found[:, :count], count
        weights = np.hsplit(bus_weights[:, self.bus], self._starts_of_histories)[1:]
        for history, own, at in zip(self._histories, weights, of_histories, strict=True):
            end = first + history.sums.count + 1
            by_asset = history.parts(rows, own, found[:, first:end])
            parts[:, at[at >= 0]], first = by_asset[:, at >= 0], end
        return parts

    def share_lost_in_outage(self, counted_on: np.ndarray) -> np.ndarray:
        """The factor that makes a drawn error the true one, as (rows, assets).

        A source counts an outage with the unit's whole capacity. What it really takes away is the
        MW that the plant is `counted_on` for: its output and its reserve. That is given for the
        generators, and read from the network's results for Links and StorageUnits.
        """
        capacity = np.hstack(
            [
                *(b.weight * b.reference for b in self._declared.blocks),
                np.zeros((self.sources.rows, len(self.bus) - self._declared.count)),
            ]
        )
        whole, is_read = np.abs(capacity), self.assets["component"].isin(_READ).to_numpy(bool)
        if is_read.any():
            counted_on = counted_on.copy()
            parts = [part for part in self._parts if part.component in _READ]
            counted_on[:, is_read] = np.hstack([self._flow_and_reserve(part) for part in parts])
        share = np.divide(counted_on, whole, out=np.ones_like(whole), where=whole > 0)
        return np.where(self.assets["only_fails"].to_numpy(dtype=bool), np.clip(share, 0, 1), 1.0)

    def draw(
        self, row: int, draws: int, rng: np.random.Generator, least_outage_rate: float = 0.0
    ) -> np.ndarray:
        """Each asset's error in one row, as (draws, assets)."""
        declared = draw_by_source(self._declared, row, draws, rng, least_outage_rate)
        return _side_by_side(declared, *(h.draw(row, draws, rng) for h in self._histories))

    def walk(
        self, draws: int, rng: np.random.Generator, persistence: float
    ) -> Iterator[np.ndarray]:
        """The same for one row after another, with errors that persist."""
        declared = walk_by_source(self._declared, draws, rng, persistence)
        return map(
            _side_by_side, declared, *(h.walk(draws, rng, persistence) for h in self._histories)
        )

    def by_bus(self, by_asset: np.ndarray) -> np.ndarray:
        """Sum values as (draws, assets) to (draws, buses)."""
        return by_asset @ self._on_bus.T

    def weighted(self, rows: np.ndarray, bus_weights: np.ndarray) -> Sources:
        """Sources whose k-th row is the sum of the errors in `rows[k]`, times `bus_weights[k]`."""
        of_declared, *of_histories = np.hsplit(bus_weights[:, self.bus], self._starts_of_histories)
        histories = (
            h.weighted(rows, w) for h, w in zip(self._histories, of_histories, strict=True)
        )
        return reduce(Sources.beside, histories, self._declared.take(rows).scaled(of_declared))

    def _flow_and_reserve(self, part: ZoneSource) -> np.ndarray:
        arrays, sign = self._arrays, 1 if self._direction == "up" else -1
        component, names = part.component, part.names
        if component == "Link":
            gain = port_gain(arrays, names, part.port)
        else:
            gain = arrays.static(component, "sign", names)
        reserve = arrays.result(component, reserve_column(self._direction), names)
        return sign * dispatch(arrays, component, names) * gain + reserve


def _side_by_side(*parts: np.ndarray) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.hstack(parts)

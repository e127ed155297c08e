"""The errors on one grid, by asset and by bus. Any weighted sum of them can be sized."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import sum_by
from pypsa_chance.network.declare.grid import Grid
from pypsa_chance.probability.convolution.by_source import draw_by_source, walk_by_source
from pypsa_chance.probability.distributions.sources import Sources
from pypsa_chance.sizing.net_load import NetLoad


class GridErrors:
    """Errors are in MW, and positive where reserve in `direction` is called.

    Attributes
    ----------
    sources
        The independent or correlated sources that all errors on the grid follow from.
    assets
        For each column of a draw: the asset's `component` and `name`, the position of its `bus`
        on the grid, and whether it `only_fails`, having an outage rate and no forecast error. A
        plant that fails module by module has a column for each module.
    """

    def __init__(self, net_load: NetLoad, grid: Grid, direction: str) -> None:
        parts = [part for zone in grid.zones.tolist() for part in net_load.parts(zone)]
        if any(part.history is not None for part in parts):
            raise ChanceError(
                "`line_limits` needs each asset's own error, and this history describes only "
                "their sum. Call set_history again."
            )
        self.sources = net_load.sources_of(parts, direction)
        columns = [
            (part.component, name, bus, part.is_outage_alone)
            for part in parts
            for name, bus in zip(part.names, grid.buses.get_indexer(part.buses), strict=True)
        ]
        self.assets = pd.DataFrame(columns, columns=["component", "name", "bus", "only_fails"])
        self.bus = self.assets["bus"].to_numpy(dtype=int)
        each = np.arange(len(self.bus))
        self._on_bus = csr_array(
            (np.ones(len(each)), (self.bus, each)), (len(grid.buses), len(each))
        )

    @property
    def has_outages(self) -> bool:
        return any(block.rate.any() for block in self.sources.blocks)

    def generators_among(self, names: pd.Index) -> np.ndarray:
        """For each column of a draw, its position among these generators, or -1."""
        is_generator = self.assets["component"] == "Generator"
        return np.where(is_generator, names.get_indexer(self.assets["name"]), -1)

    def share_lost_in_outage(self, counted_on: np.ndarray) -> np.ndarray:
        """The factor that makes a drawn error the true one, as (rows, assets).

        A source counts an outage with the unit's whole capacity. What it really takes away is the
        MW that the plant is `counted_on` for: its output and its reserve.
        """
        capacity = np.hstack(
            [
                np.empty((self.sources.rows, 0)),
                *(b.weight * b.reference for b in self.sources.blocks),
            ]
        )
        plant = self.assets.groupby(["component", "name"]).ngroup().to_numpy()
        whole = np.abs(sum_by(capacity, plant, plant.max(initial=-1) + 1))[:, plant]
        share = np.divide(counted_on, whole, out=np.ones_like(whole), where=whole > 0)
        return np.where(self.assets["only_fails"].to_numpy(dtype=bool), np.clip(share, 0, 1), 1.0)

    def draw(
        self, row: int, draws: int, rng: np.random.Generator, least_outage_rate: float = 0.0
    ) -> np.ndarray:
        """Each asset's error in one row, as (draws, assets)."""
        return draw_by_source(self.sources, row, draws, rng, least_outage_rate)

    def walk(
        self, draws: int, rng: np.random.Generator, persistence: float
    ) -> Iterator[np.ndarray]:
        """The same for one row after another, with errors that persist."""
        return walk_by_source(self.sources, draws, rng, persistence)

    def by_bus(self, by_asset: np.ndarray) -> np.ndarray:
        """Sum values as (draws, assets) to (draws, buses)."""
        return by_asset @ self._on_bus.T

    def weighted(self, rows: np.ndarray, bus_weights: np.ndarray) -> Sources:
        """Sources whose k-th row is the sum of the errors in `rows[k]`, times `bus_weights[k]`."""
        taken, weights = self.sources.take(rows), bus_weights[:, self.bus]
        ends = np.cumsum([block.shape[1] for block in taken.blocks], dtype=int)
        blocks = tuple(
            dataclasses.replace(block, weight=block.weight * own)
            for block, own in zip(taken.blocks, np.hsplit(weights, ends)[:-1], strict=True)
        )
        return dataclasses.replace(taken, blocks=blocks)

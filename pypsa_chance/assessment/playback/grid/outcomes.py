"""Errors by asset on a grid, real or sampled, for one row after another."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.assessment.playback.grid.moves import GridOffers
from pypsa_chance.assessment.playback.realisations import forecast_of
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.declare.providers import declared_providers
from pypsa_chance.network.schedule.dispatch import solved as solved_values
from pypsa_chance.sizing.sources.grid_errors import GridErrors


@dataclass(frozen=True)
class AssetErrors:
    """Arrays are (assets,). An asset may appear more than once."""

    bus: np.ndarray  # its position on the grid
    generator: np.ndarray  # its position among the network's generators, or -1
    by_row: Iterable[np.ndarray]  # MW as (draws, assets), positive where power is short


class Sampler:
    """Draws a grid's errors. An outage takes away the output and all that could be called."""

    def __init__(self, solved: Solved, offers: GridOffers, headroom: bool) -> None:
        self._errors = errors = GridErrors(solved.net_load, offers.grid, "up")
        self._generator = errors.generators_among(solved.arrays.assets("Generator").index)
        # The position -1 of a load picks the column of zeros that is added at the end.
        counted_on = np.pad(_counted_on(solved, offers), ((0, 0), (0, 1)))[:, self._generator]
        self._share = errors.share_lost_in_outage(counted_on)
        if headroom:
            # All of such a Link's capacity is on offer, and not only its reserve.
            providers, assets = declared_providers(solved.arrays, "Link", "up"), errors.assets
            self._share[:, (assets["component"] == "Link") & assets["name"].isin(providers)] = 1
        self.width = len(errors.bus)

    def sample(self, draws: int, persistence: float, rng: np.random.Generator) -> AssetErrors:
        def by_row() -> Iterator[np.ndarray]:
            walk = self._errors.walk(draws, rng, persistence)
            for drawn, share in zip(walk, self._share, strict=True):
                yield drawn * share

        return AssetErrors(self._errors.bus, self._generator, by_row())


def real_asset_errors(
    solved: Solved, offers: GridOffers, by_kind: Mapping[str, pd.DataFrame]
) -> AssetErrors:
    """From the errors of the loads and of the generators, each with a column for each asset."""
    arrays, generators = solved.arrays, solved.arrays.assets("Generator").index
    parts = []
    for kind, errors in by_kind.items():
        bus = offers.grid.buses.get_indexer(arrays.labels(kind, "bus")[errors.columns])
        names, values = errors.columns[bus >= 0], errors.to_numpy()[:, bus >= 0]
        at = generators.get_indexer(names) if kind == "Generator" else np.full(len(names), -1)
        if kind == "Generator":
            # To lose capacity that was neither running nor on offer takes nothing from the grid.
            unused = forecast_of(arrays, kind, names) - _counted_on(solved, offers)[:, at]
            supplies = arrays.static(kind, "sign", names) == 1
            values = values - np.clip(values, 0, np.maximum(unused, 0) * supplies)
        parts.append((bus[bus >= 0], at, values))
    bus, at, values = (np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
    return AssetErrors(bus, at, values[:, None, :])


def _counted_on(solved: Solved, offers: GridOffers) -> np.ndarray:
    names = solved.arrays.assets("Generator").index
    return solved_values(solved.arrays, "Generator", "p", names) + offers.may_rise

"""Plays errors through a schedule so that calls cross the lines of every grid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_chance.assessment.playback.grid.calls import GridCalls
from pypsa_chance.assessment.playback.grid.moves import GridOffers
from pypsa_chance.assessment.playback.grid.outcomes import AssetErrors, Sampler, real_asset_errors
from pypsa_chance.assessment.playback.merit_order import Playback
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.playback.realisations import Errors
from pypsa_chance.assessment.solved import Solved

_VALUES_AT_ONCE = 1_000_000  # in one row: draws times buses and assets


class GridPlayer:
    """The errors by zone that it is given count only for zones without branches."""

    def __init__(self, solved: Solved, player: Player) -> None:
        self._solved, self._player = solved, player
        self._offers = [GridOffers(solved, grid, player.offers) for grid in solved.system.grids]

    def play_real(self, errors: Errors, by_asset: Mapping[str, pd.DataFrame]) -> Playback:
        own = [real_asset_errors(self._solved, offers, by_asset) for offers in self._offers]
        return self._play(errors, own)

    def play_sampled(
        self, batches: Iterable[Errors], persistence: float | np.ndarray, seed: int
    ) -> Iterator[Playback]:
        samplers = [Sampler(self._solved, offers, self._player.headroom) for offers in self._offers]
        # Where the zones of a grid differ in persistence, the highest is on the safe side.
        by_zone = np.broadcast_to(persistence, len(self._solved.zones))
        by_grid = [by_zone[offers.grid.zones].max() for offers in self._offers]
        width = sum(s.width for s in samplers) + sum(len(o.grid.buses) for o in self._offers)
        size = max(_VALUES_AT_ONCE // width, 1)
        # Spawned generators share no draws with those that are seeded for the zones.
        parent = np.random.default_rng(seed)
        for batch in batches:
            for start in range(0, batch.total.shape[2], size):
                errors = batch.take(slice(start, start + size))
                draws = errors.total.shape[2]
                own = [
                    sampler.sample(draws, own, parent.spawn(1)[0])
                    for sampler, own in zip(samplers, by_grid, strict=True)
                ]
                yield self._play(errors, own)

    def _play(self, errors: Errors, by_grid: Sequence[AssetErrors]) -> Playback:
        grids = [
            GridCalls(self._solved, offers, self._player.stores.outlets, own)
            for offers, own in zip(self._offers, by_grid, strict=True)
        ]
        return self._player.play(errors, grids=grids)

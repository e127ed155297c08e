"""Sets up a solved schedule's merit orders, and plays batches of errors through them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_chance.assessment.playback.merit_order import (
    NEGLIGIBLE,
    SHORTEST,
    MeritOrder,
    Observer,
    Playback,
)
from pypsa_chance.assessment.playback.offers import callable_mw, curtailment, joined, read_offers
from pypsa_chance.assessment.playback.on_grid import OnGrid
from pypsa_chance.assessment.playback.realisations import Errors
from pypsa_chance.assessment.playback.standby import Standby
from pypsa_chance.assessment.playback.storage import PLENTY, read_reservoirs
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.arithmetic import sum_by
from pypsa_chance.network.columns import DIRECTIONS
from pypsa_chance.sizing.persistence import starts_of_plans


class Player:
    """Calls only the reserve that is held, or with `headroom` all that the providers have.

    With `headroom`, the uncertain `generators` also give the output that was to be curtailed.
    """

    def __init__(
        self, solved: Solved, headroom: bool = False, generators: pd.Index | None = None
    ) -> None:
        self._arrays = arrays = solved.arrays
        self.headroom = headroom
        # Storage is refilled through its downward side, even if no product was bought that way.
        groups = {way: solved.system.providers(way, solved.products[0].rules) for way in DIRECTIONS}
        self.stores = read_reservoirs(arrays, solved.zones, [*groups["up"], *groups["down"]])
        generators = pd.Index([]) if generators is None or not headroom else generators
        offers: dict[str, list] = {way: [] for way in DIRECTIONS}
        offered = np.zeros((arrays.rows, len(generators)))
        for way, own in groups.items():
            first = 0
            for group in own:
                is_held = bool(solved.groups_for(way))
                may_call = callable_mw(arrays, group, held=is_held, headroom=headroom)
                for steps in read_offers(arrays, group, self.stores, may_call):
                    offers[way].append(replace(steps, provider=steps.provider + first))
                first += len(group.names)
                if (way, group.component) == ("up", "Generator"):
                    at = group.names.get_indexer(generators)
                    offered = np.where(at >= 0, may_call[:, at], 0)
        if len(generators):
            offers["up"].append(curtailment(arrays, solved.zones, generators, offered))
        is_held = bool(solved.groups_for("up"))
        self._standby = Standby(arrays, groups["up"], self.stores, held=is_held, headroom=headroom)
        offers["up"] += self._standby.offers
        self.offers = {way: joined(offers[way], arrays.rows) for way in DIRECTIONS}
        self._orders = [
            (MeritOrder(self.offers["up"], zone), MeritOrder(self.offers["down"], zone))
            for zone in range(len(solved.zones))
        ]
        self.starts_plan = starts_of_plans(arrays, solved.products)

    @property
    def hours(self) -> np.ndarray:
        return np.maximum(self._arrays.hours, SHORTEST)

    def undrained(self) -> Player:
        """The same providers, with stores that no call can exhaust."""
        other, plenty = copy.copy(self), np.full_like(self.stores.usable, PLENTY)
        other.stores = replace(self.stores, usable=plenty, room=plenty)
        return other

    def can_run_out(self, way: str) -> np.ndarray:
        """Which reservoirs would be exhausted if all that is held this way were always called."""
        offers, stores = self.offers[way], self.stores
        backed = offers.take(np.flatnonzero(offers.store[0] >= 0))
        mwh = backed.limit * backed.rate * self.hours[:, None]
        called = sum_by(mwh, backed.store[0], len(stores.zone))
        so_far = pd.DataFrame(called).groupby(self.starts_plan.cumsum()).cumsum().to_numpy()
        energy = stores.usable + stores.supply if way == "up" else stores.room + stores.relief
        return ((so_far > energy) & (so_far > NEGLIGIBLE)).any(axis=0)

    def play(
        self, errors: Errors, *, grids: Sequence[OnGrid] = (), observer: Observer | None = None
    ) -> Playback:
        parts = self._arrays, self.stores, self._orders, self._standby
        return Playback(*parts, errors, self.starts_plan, grids=grids, observer=observer)

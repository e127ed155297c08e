"""Sets up a solved schedule's merit orders, and plays batches of errors through them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_chance.assessment.playback.merit_order import MeritOrder, Playback
from pypsa_chance.assessment.playback.offers import callable_mw, curtailment, joined, read_offers
from pypsa_chance.assessment.playback.on_grid import OnGrid
from pypsa_chance.assessment.playback.realisations import Errors
from pypsa_chance.assessment.playback.standby import Standby
from pypsa_chance.assessment.playback.storage import read_reservoirs
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.network.columns import DIRECTIONS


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
            for group in own:
                is_held = bool(solved.groups_for(way))
                may_call = callable_mw(arrays, group, held=is_held, headroom=headroom)
                offers[way] += read_offers(arrays, group, self.stores, may_call)
                if (way, group.component) == ("up", "Generator"):
                    at = group.names.get_indexer(generators)
                    offered = np.where(at >= 0, may_call[:, at], 0)
        if len(generators):
            offers["up"].append(curtailment(arrays, solved.zones, generators, offered))
        is_held = bool(solved.groups_for("up"))
        self._standby = Standby(arrays, groups["up"], self.stores, held=is_held, headroom=headroom)
        offers["up"] += self._standby.offers
        self.offers = {way: joined(offers[way], arrays.rows) for way in DIRECTIONS}
        up, down = self.offers["up"], self.offers["down"]
        self._orders = [(MeritOrder(up, z), MeritOrder(down, z)) for z in range(len(solved.zones))]

    def play(self, errors: Errors, *, grids: Sequence[OnGrid] = ()) -> Playback:
        return Playback(self._arrays, self.stores, self._orders, self._standby, errors, grids=grids)

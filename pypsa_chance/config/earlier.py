"""Removes earlier declarations, so that a config gives the same however often it is applied."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from pypsa_chance.network.arrays import Names, Network, NetworkArrays
from pypsa_chance.network.columns import CHARGER, DISTRIBUTION, GROUP, PREFIX
from pypsa_chance.network.declare.uncertainty import HISTORY, UNCERTAIN, left_behind
from pypsa_chance.network.meta import FORMAT, KEY
from pypsa_chance.network.schedule.run import clear_results

Choice = Mapping[str, Names]


def forget_all(n: Network) -> None:
    """Remove all declarations and their results, even those that `n.meta` no longer describes."""
    arrays = NetworkArrays(n)
    entry = n.meta.get(KEY)
    if isinstance(entry, dict) and "run" in entry:
        clear_results(arrays)
    for component in n.components.values():
        # That two Links are one battery is a fact about the network, which no key can restate.
        for attribute in set(arrays.attributes(component.name, PREFIX)) - {CHARGER}:
            arrays.erase(component.name, attribute)
    n.meta[KEY] = {"format": FORMAT}


def make_room(n: Network, uncertain: Sequence[Choice], correlated: Sequence[Choice]) -> None:
    """Dissolve the fitted histories and the correlated groups whose assets are all chosen anew.

    One entry may not split them, and several entries together may replace them.
    """
    arrays = NetworkArrays(n)
    for choices, column, prefix in (uncertain, DISTRIBUTION, HISTORY), (correlated, GROUP, "group"):
        chosen = {
            kind: pd.Index([name for choice in choices for name in choice.get(kind, ())]).unique()
            for kind in UNCERTAIN
        }
        if not left_behind(arrays, column, chosen, prefix):
            for kind, names in chosen.items():
                arrays.erase(kind, column, names)

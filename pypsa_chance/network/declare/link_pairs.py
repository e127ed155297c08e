"""Pairs of Links that are one device, and so cannot charge and discharge at once."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.columns import CHARGER
from pypsa_chance.network.meta import open_meta


def pair_links(n: Network, charger: str, discharger: str) -> None:
    arrays = NetworkArrays(n)
    open_meta(arrays)
    arrays.write_static("Link", CHARGER, pd.Index([discharger]), charger)


def rewarded_cycling(arrays: NetworkArrays) -> tuple[pd.Index, pd.Index, np.ndarray]:
    """Chargers, their dischargers, and the rows in which running both would earn money."""
    chargers, dischargers = _pairs(arrays)
    stored = arrays.values("Link", "efficiency", chargers)
    cost = arrays.values("Link", "marginal_cost", chargers)
    cost = cost + stored * arrays.values("Link", "marginal_cost", dischargers)
    return chargers, dischargers, cost < 0


def _pairs(arrays: NetworkArrays) -> tuple[pd.Index, pd.Index]:
    """Each marked discharger, with the Link that runs the other way between its buses.

    The stored name of the charger only breaks ties, since renaming a Link does not update it.
    """
    named = arrays.labels("Link", CHARGER)
    start, end = (arrays.labels("Link", port) for port in ("bus0", "bus1"))
    pairs = {}
    for discharger, charger in named[named != ""].items():
        opposed = named.index[(start == end[discharger]) & (end == start[discharger])]
        if len(opposed):
            pairs[discharger] = charger if charger in opposed else opposed[0]
    return pd.Index(list(pairs.values()), dtype=object), pd.Index(list(pairs), dtype=object)

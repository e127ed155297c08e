"""Pairs of Links that are one device, and so cannot charge and discharge at once."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.meta import open_meta

CHARGER = "chance_charger"


def pair_links(n: Network, charger: str, discharger: str) -> None:
    arrays = NetworkArrays(n)
    open_meta(arrays)
    arrays.write_static("Link", CHARGER, pd.Index([discharger]), charger)


def rewarded_cycling(arrays: NetworkArrays) -> tuple[pd.Index, pd.Index, np.ndarray]:
    """Chargers, their dischargers, and the rows in which running both would earn money."""
    partner = arrays.labels("Link", CHARGER)
    partner = partner[partner.isin(partner.index)]
    chargers, dischargers = pd.Index(partner), partner.index
    stored = arrays.values("Link", "efficiency", chargers)
    cost = arrays.values("Link", "marginal_cost", chargers)
    cost = cost + stored * arrays.values("Link", "marginal_cost", dischargers)
    return chargers, dischargers, cost < 0

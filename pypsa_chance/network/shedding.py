"""Tells a Generator that stands for unserved load from a real plant.

PyPSA has no attribute for this. A wrong guess either way changes the reserve, so a name alone
counts only where it can mean nothing else.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.network.arrays import NetworkArrays

_PLAIN_WORDS = r"load[ _-]?shed(?:ding)?|lost[ _-]load|unserved"
_DOUBTFUL_WORDS = r"shed|shedding|voll"
# A penalty lies far above the cost of every real plant.
_PENALTY_OVER_DEAREST_PLANT = 2.0


def sheds_load(arrays: NetworkArrays, generators: pd.Index) -> np.ndarray:
    """Which of these generators stand for unserved load.

    Those do whose name or carrier plainly says so, and those with the carrier "load" that
    `add_load_shedding` gives. A word such as "shed" counts only beside a penalty's price.
    """
    carriers = arrays.labels("Generator", "carrier")
    names = carriers.index
    described = pd.Series(names + " " + carriers.to_numpy(), dtype=object)

    def mentions(words: str) -> np.ndarray:
        return described.str.contains(rf"(?<![a-z])(?:{words})(?![a-z])", case=False).to_numpy(bool)

    is_shedding = mentions(_PLAIN_WORDS) | carriers.str.lower().eq("load").to_numpy(bool)
    is_doubtful = mentions(_DOUBTFUL_WORDS) & ~is_shedding
    if is_doubtful.any():
        price = arrays.values("Generator", "marginal_cost", names).max(axis=0)
        price = price / np.abs(arrays.static("Generator", "sign", names)[0])
        dearest_plant = price[~is_shedding & ~is_doubtful].max(initial=0.0)
        is_shedding |= is_doubtful & (price > _PENALTY_OVER_DEAREST_PLANT * dearest_plant)
    return is_shedding[names.get_indexer(generators)]


def real_assets_at(
    arrays: NetworkArrays, component: str, buses: pd.Index
) -> tuple[pd.Index, np.ndarray]:
    """The one-ports in service on these buses, and the position of each one's bus.

    Generators that stand for unserved load are left out.
    """
    located = arrays.labels(component, "bus").sort_index()
    names = arrays.in_service(component, located.index[located.isin(buses)])
    if component == "Generator" and len(names):
        names = names[~sheds_load(arrays, names)]
    return names, buses.get_indexer(located[names])

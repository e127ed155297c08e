"""The stamp: a checksum of the solution, which tells current results from failed or stale ones.

PyPSA has no hook after the solve, and leaves old results in place after a failed or a plain one.
So the hook marks the snapshots that it was called for, and the model holds a variable equal to 1
plus a weighted sum of all dispatch and of the capacities built. PyPSA writes that stamp back only
if the solve succeeds. A marked snapshot without a stamp has failed. One whose stamp does not match
its dispatch was solved again without reserves, or was edited.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_chance.network import internals
from pypsa_chance.network.arrays import NOMINAL, NetworkArrays
from pypsa_chance.network.columns import STAMP
from pypsa_chance.network.schedule.dispatch import dispatch
from pypsa_chance.network.schedule.run import read_by_row, read_run

STAMP_VARIABLE = f"Bus-{STAMP}"
DISPATCHED = ("Generator", "StorageUnit", "Store", "Link", "Process")
# A share of the sum's terms. It allows for a solver's tolerance and for files in float32.
_TOLERANCE = 2e-6


def checksum_weights(names: pd.Index) -> np.ndarray:
    """Unequal weights from 1 to 2, so that moving output from one asset to another shows."""
    return np.array([1 + zlib.crc32(name.encode()) / 2**32 for name in names])


def extendable_assets(arrays: NetworkArrays) -> dict[str, list[str]]:
    """The assets whose capacity a solve of these rows chooses."""
    found = {}
    for component in NOMINAL:
        names = arrays.in_service(component)
        found[component] = sorted(names[arrays.extendable(component, names)])
    return {component: names for component, names in found.items() if names}


def stamp_of(arrays: NetworkArrays) -> tuple[np.ndarray, np.ndarray]:
    """The stamp that fits each row's results, and the sum of its terms' sizes."""
    run = read_run(arrays)
    # Older records stamped only the dispatch of the providers.
    dispatched: Mapping[str, Sequence[str]] = run["providers"]
    if "built" in run:
        dispatched = {component: arrays.assets(component).index for component in DISPATCHED}
    stamp, size = np.ones((2, arrays.rows))
    for read, assets in ((dispatch, dispatched), (NetworkArrays.capacity, run.get("built", {}))):
        for component, listed in assets.items():
            names = pd.Index(listed, dtype=object).intersection(arrays.assets(component).index)
            terms = read(arrays, component, names) * checksum_weights(names)
            stamp += terms.sum(axis=1)
            size += np.abs(terms).sum(axis=1)
    return stamp, size


def has_other_solution(arrays: NetworkArrays) -> bool:
    """Whether the results in these rows are not those that were solved with reserves."""
    model = internals.model_of(arrays.n)
    if model is not None and model.status == "ok" and STAMP_VARIABLE not in model.variables:
        return True
    stamp, size = stamp_of(arrays)
    return not (np.abs(read_by_row(arrays, STAMP) - stamp) <= _TOLERANCE * size).all()


def has_built(arrays: NetworkArrays) -> bool:
    """Whether every extendable generator's `p_nom_opt` comes from a solve, as far as is known."""
    model = internals.model_of(arrays.n)
    if model is None or not arrays.n.is_solved:
        return bool(arrays.n.is_solved)
    chosen: Sequence[str] = []
    if "Generator-p_nom" in model.variables:
        chosen = model["Generator-p_nom"].indexes["name"]
    return model.status == "ok" and set(extendable_assets(arrays).get("Generator", [])) <= {*chosen}

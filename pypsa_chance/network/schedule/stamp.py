"""Reserve results in a network's tables, and how to tell whether they are current.

PyPSA has no hook after the solve, and leaves old results in place after a failed or a plain
one. So the hook marks the snapshots that it was called for, and the model holds a stamp: a
variable equal to 1 plus a checksum of the providers' dispatch, which PyPSA writes back only if
the solve succeeds. A marked snapshot without a stamp failed. One whose stamp does not match the
dispatch was solved again without reserves.
"""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import DISPATCH, NetworkArrays
from pypsa_chance.network.declare.providers import PROVIDERS, declared_providers
from pypsa_chance.network.meta import open_meta, read_meta

ATTEMPTED = "chance_run_attempted"
STAMP = "chance_run_stamp"
BY_SNAPSHOT = "chance_run_product_"
RESERVE = ("reserve_up", "reserve_down")
STALE = (
    "The reserves on this network are stale: it has been solved again without them, or its "
    "loads or dispatch were edited. Solve it with ChanceReserves again."
)


def read_run(arrays: NetworkArrays) -> dict[str, Any]:
    """What the last solve with reserves was asked for; empty if there was none."""
    return read_meta(arrays).get("run", {})


def begin_run(arrays: NetworkArrays, run: dict[str, Any], lead_buses: pd.Index) -> None:
    """Record a solve that is about to start, and void the results that it outdates."""
    meta = open_meta(arrays)
    earlier = meta.get("run", {})
    same = all(earlier.get(key) == run[key] for key in ("products", "zones", "providers"))
    if not same or not np.delete(attempted(NetworkArrays(arrays.n)), arrays.positions).any():
        clear_results(arrays)
    elif not earlier["priced"] or "kept_unpriced" in earlier:
        run = run | {"priced": False, "kept_unpriced": True}
    meta["run"] = run
    for component, attribute in _result_tables(arrays):
        dynamic = arrays.n.components[component].dynamic
        dynamic[attribute] = dynamic[attribute].copy()
        dynamic[attribute].iloc[arrays.positions] = 0.0
    arrays.write_series("Bus", ATTEMPTED, lead_buses[:1], np.ones((1, 1)))


def clear_results(arrays: NetworkArrays) -> None:
    for component, attribute in _result_tables(arrays):
        del arrays.n.components[component].dynamic[attribute]
    for attribute in [*_duals(arrays), *arrays.attributes("Bus", "chance_run_")]:
        arrays.erase("Bus", attribute)
    read_meta(arrays).pop("run", None)


def _result_tables(arrays: NetworkArrays) -> list[tuple[str, str]]:
    """What the solver writes for us, by exact name: users have tables with similar ones."""
    reserves = dict.fromkeys([*RESERVE, *read_run(arrays).get("results", [])])
    keys = [(component, name) for component in PROVIDERS for name in reserves]
    keys += [("Bus", name) for name in (STAMP, *_duals(arrays))]
    return [(c, name) for c, name in keys if name in arrays.n.components[c].dynamic]


def _duals(arrays: NetworkArrays) -> list[str]:
    return [f"mu_reserve_{key}" for key in read_run(arrays).get("products", [])]


def attempted(arrays: NetworkArrays) -> np.ndarray:
    """Which snapshots the hook was called for."""
    return arrays.by_scenario(_bus_total(arrays, ATTEMPTED)).sum(axis=0) > 0


def failed(arrays: NetworkArrays) -> np.ndarray:
    """Which snapshots the hook was called for, and the solver then left without a solution."""
    return attempted(arrays) & arrays.by_scenario(_bus_total(arrays, STAMP) == 0).any(axis=0)


def stamped_providers(arrays: NetworkArrays) -> dict[str, list[str]]:
    """The assets whose dispatch goes into the stamp."""
    found = {component: list(declared_providers(arrays, component)) for component in PROVIDERS}
    return {component: names for component, names in found.items() if names}


def checksum_weights(names: pd.Index) -> np.ndarray:
    """Unequal weights, so that moving output from one provider to another shows."""
    return np.array([1 + zlib.crc32(name.encode()) / 2**32 for name in names])


def is_stale(arrays: NetworkArrays) -> bool:
    """Whether the dispatch in these snapshots is another than the one solved with reserves."""
    model = vars(arrays.n).get("_model")
    if model is not None and model.status == "ok" and f"Bus-{STAMP}" not in model.variables:
        return True
    loads = arrays.assets("Load").index
    served, planned = (arrays.result("Load", attribute, loads) for attribute in ("p", "p_set"))
    if not np.isclose(served, planned * arrays.active("Load", loads), rtol=1e-6, atol=1e-9).all():
        return True
    checksum, size = np.ones(arrays.rows), np.ones(arrays.rows)
    for component, listed in read_run(arrays)["providers"].items():
        names = pd.Index(listed, dtype=object)
        if not names.isin(arrays.assets(component).index).all():
            raise ChanceError(
                f"A providing {component} has been removed or renamed since the solve. Solve again."
            )
        terms = dispatch(arrays, component, names) * checksum_weights(names)
        checksum += terms.sum(axis=1)
        size += np.abs(terms).sum(axis=1)
    return bool((np.abs(_bus_total(arrays, STAMP) - checksum) > 2e-6 * size).any())


def has_built(arrays: NetworkArrays) -> bool:
    """Whether `p_nom_opt` comes from a solve, as far as the network shows, for all generators."""
    model, names = vars(arrays.n).get("_model"), arrays.assets("Generator").index
    if model is None or not arrays.n.is_solved:
        return bool(arrays.n.is_solved)
    names = names[arrays.extendable("Generator", names) & arrays.active("Generator", names).any(0)]
    chosen = (
        model["Generator-p_nom"].indexes["name"] if "Generator-p_nom" in model.variables else []
    )
    return model.status == "ok" and bool(names.isin(chosen).all())


def dispatch(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    """Solved output, or a Link's flow."""
    if component == "StorageUnit":
        return arrays.result(component, "p_dispatch", names) - arrays.result(
            component, "p_store", names
        )
    return arrays.result(component, DISPATCH.get(component, "p"), names)


def spill(arrays: NetworkArrays, names: pd.Index) -> np.ndarray:
    """Without inflow there is no variable, and PyPSA keeps the spill of an earlier solve."""
    spilled, inflow = (arrays.result("StorageUnit", name, names) for name in ("spill", "inflow"))
    return np.minimum(spilled, np.maximum(inflow, 0))


def _bus_total(arrays: NetworkArrays, attribute: str) -> np.ndarray:
    frame = arrays.n.components["Bus"].dynamic.get(attribute)
    if frame is None:
        return np.zeros(arrays.rows)
    return arrays.result("Bus", attribute, frame.columns.unique(-1)).sum(axis=1)

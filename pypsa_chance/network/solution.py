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
from pypsa_chance.network.providers import PROVIDERS, declared_providers
from pypsa_chance.network.record import open_record, read_record
from pypsa_chance.network.tables import DISPATCH, Tables

ATTEMPTED = "chance_run_attempted"
STAMP = "chance_run_stamp"
BY_SNAPSHOT = "chance_run_product_"
RESERVE = ("reserve_up", "reserve_down")
DUALS = ("mu_reserve_up", "mu_reserve_down")
STALE = (
    "The reserves on this network are stale: it has been solved again without them, or its "
    "dispatch was edited. Solve it with ChanceReserves again."
)


def read_run(tables: Tables) -> dict[str, Any]:
    """What the last solve with reserves was asked for; empty if there was none."""
    return read_record(tables).get("run", {})


def begin_run(tables: Tables, run: dict[str, Any], lead_buses: pd.Index) -> None:
    """Record a solve that is about to start, and void the results that it outdates."""
    record = open_record(tables)
    earlier = record.get("run", {})
    same = all(earlier.get(key) == run[key] for key in ("products", "zones", "providers"))
    if not same or len(tables.snapshots) == len(tables.n.snapshots):
        clear_results(tables)
    record["run"] = run
    for component, prefixes in (("Bus", (STAMP, *DUALS)), *((c, RESERVE) for c in PROVIDERS)):
        dynamic = tables.n.components[component].dynamic
        for attribute in tables.attributes(component, prefixes):
            if attribute in dynamic:
                dynamic[attribute] = dynamic[attribute].copy()
                dynamic[attribute].iloc[tables.positions] = 0.0
    tables.write_series("Bus", ATTEMPTED, lead_buses[:1], np.ones((1, 1)))


def clear_results(tables: Tables) -> None:
    for component in PROVIDERS:
        for attribute in tables.attributes(component, RESERVE):
            if attribute in RESERVE or attribute in read_run(tables).get("results", []):
                tables.erase(component, attribute)
    for attribute in tables.attributes("Bus", ("chance_run_", *DUALS)):
        tables.erase("Bus", attribute)
    read_record(tables).pop("run", None)


def attempted(tables: Tables) -> np.ndarray:
    """Which snapshots the hook was called for."""
    return tables.by_scenario(_bus_total(tables, ATTEMPTED)).sum(axis=0) > 0


def failed(tables: Tables) -> np.ndarray:
    """Which snapshots the hook was called for, and the solver then left without a solution."""
    return attempted(tables) & tables.by_scenario(_bus_total(tables, STAMP) == 0).any(axis=0)


def stamped_providers(tables: Tables) -> dict[str, list[str]]:
    """The assets whose dispatch goes into the stamp."""
    found = {component: list(declared_providers(tables, component)) for component in PROVIDERS}
    return {component: names for component, names in found.items() if names}


def checksum_weights(names: pd.Index) -> np.ndarray:
    """Unequal weights, so that moving output from one provider to another shows."""
    return np.array([1 + zlib.crc32(name.encode()) / 2**32 for name in names])


def is_stale(tables: Tables) -> bool:
    """Whether the dispatch in these snapshots is another than the one solved with reserves."""
    model = vars(tables.n).get("_model")
    if model is not None and model.status == "ok" and f"Bus-{STAMP}" not in model.variables:
        return True
    checksum, size = np.ones(tables.rows), np.ones(tables.rows)
    for component, listed in read_run(tables)["providers"].items():
        names = pd.Index(listed, dtype=object)
        if not names.isin(tables.assets(component).index).all():
            raise ChanceError(
                f"A providing {component} has been removed or renamed since the solve. Solve again."
            )
        terms = dispatch(tables, component, names) * checksum_weights(names)
        checksum += terms.sum(axis=1)
        size += np.abs(terms).sum(axis=1)
    return bool((np.abs(_bus_total(tables, STAMP) - checksum) > 2e-6 * size).any())


def dispatch(tables: Tables, component: str, names: pd.Index) -> np.ndarray:
    """Solved output, or a Link's flow."""
    if component == "StorageUnit":
        return tables.result(component, "p_dispatch", names) - tables.result(
            component, "p_store", names
        )
    return tables.result(component, DISPATCH[component], names)


def _bus_total(tables: Tables, attribute: str) -> np.ndarray:
    frame = tables.n.components["Bus"].dynamic.get(attribute)
    if frame is None:
        return np.zeros(tables.rows)
    return tables.result("Bus", attribute, frame.columns.unique(-1)).sum(axis=1)

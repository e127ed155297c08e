"""Whether a network's reserve results still belong to the network as it is now."""

from __future__ import annotations

import numpy as np

from pypsa_chance.network.arithmetic import per_unit_times
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.columns import INPUTS, STAMP
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.schedule.inputs import InputChecksums
from pypsa_chance.network.schedule.run import read_by_row, read_run, write_by_row
from pypsa_chance.network.schedule.stamp import extendable_assets, has_other_solution, stamp_of

_MOST_NAMED = 4
_SOLVER_TOLERANCE = 1e-5  # in MW, and as a share
SOLVED_WITHOUT = "it has been solved again without them, or its results were edited"


def stale_message(cause: str) -> str:
    return f"The reserves on this network are stale: {cause}. Solve it with ChanceReserves again."


def record_inputs(arrays: NetworkArrays, zones: Zones) -> None:
    """Add the checksums of the present inputs to the record of the solve."""
    run = read_run(arrays)
    run["built"] = extendable_assets(arrays)
    checksums = InputChecksums(arrays, zones, run["built"])
    run["inputs"] = checksums.static
    # PyPSA's files do not keep the risk preference, and the costs depend on it.
    run["risk_preference"] = _risk_preference(arrays)
    write_by_row(arrays, INPUTS, checksums.by_row)


def record_joined_results(arrays: NetworkArrays, zones: Zones) -> None:
    """Declare the results current, after they were joined from solves of copies of the network."""
    record_inputs(arrays, zones)
    write_by_row(arrays, STAMP, stamp_of(arrays)[0])


def why_stale(arrays: NetworkArrays, zones: Zones) -> str | None:
    """What has changed in these rows since their solve; None if nothing has."""
    run = read_run(arrays)
    if zones.leads != run["zones"]:
        return "its zones or declarations have changed since the solve"
    if "inputs" in run:
        checksums = InputChecksums(arrays, zones, run["built"])
        changed = checksums.changed_static(run["inputs"])
        if _risk_preference(arrays) not in (None, run["risk_preference"]):
            changed.append("the risk preference")
        if changed:
            rest = " and more" if len(changed) > _MOST_NAMED else ""
            return f"{', '.join(sorted(changed)[:_MOST_NAMED])}{rest} changed after the solve"
        if (rows := checksums.changed_rows(read_by_row(arrays, INPUTS))).any():
            first = arrays.row_label(int(np.argmax(rows)))
            return f"an input or a weighting at {first} changed after its solve"
    elif not _schedule_fits_inputs(arrays):
        return "its loads, forecasts or providers changed after the solve"
    return SOLVED_WITHOUT if has_other_solution(arrays) else None


def _risk_preference(arrays: NetworkArrays) -> dict[str, float] | None:
    n = arrays.n
    return {k: float(v) for k, v in n.risk_preference.items()} if n.has_risk_preference else None


def _schedule_fits_inputs(arrays: NetworkArrays) -> bool:
    """For a record without checksums: whether loads, availability and providers still fit."""
    for component, listed in read_run(arrays)["providers"].items():
        if not set(listed) <= set(arrays.assets(component).index):
            return False
    loads, generators = (arrays.assets(component).index for component in ("Load", "Generator"))
    planned = arrays.result("Load", "p_set", loads) * arrays.active("Load", loads)
    is_served = np.isclose(arrays.result("Load", "p", loads), planned, rtol=1e-6, atol=1e-9)
    share = np.maximum(arrays.values("Generator", "p_max_pu", generators), 0)
    available = per_unit_times(share, arrays.capacity("Generator", generators))
    most = available * (1 + _SOLVER_TOLERANCE) + _SOLVER_TOLERANCE
    return bool(is_served.all() and (arrays.result("Generator", "p", generators) <= most).all())

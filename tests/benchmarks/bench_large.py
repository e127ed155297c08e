"""scigrid-de beside a reserve written by hand, and a year with a limit on unserved energy."""

import argparse
import gc
from pathlib import Path

import numpy as np
import pypsa
import xarray as xr
from examples import RESERVE_COST, THERMAL, declare, with_carrier
from measure import SOLVE, apart, quiet, show, timed

import pypsa_chance as pc

ROUNDS = 9
# The optimum of model-energy with reserves at 0.99, rounded up; MW and MWh.
CAPACITIES = {
    "wind": 32_300,
    "solar": 26_400,
    "battery storage": 16_000,
    "electrolysis": 3_000,
    "turbine": 11_000,
    "hydrogen storage": 3_920_000,
}


def by_hand(megawatts):
    """Headroom, storage limits on net output, and the amount given."""

    def extra_functionality(n, snapshots):
        m, plants, units = n.model, with_carrier(n, THERMAL), n.storage_units
        spinning = m.add_variables(0, coords=[snapshots, plants], name="Generator-reserve")
        stored = m.add_variables(0, coords=[snapshots, units.index], name="StorageUnit-reserve")
        p_nom = n.generators.loc[plants, "p_nom"].to_xarray()
        m.add_constraints(m["Generator-p"].sel(name=plants) + spinning <= p_nom, name="headroom")
        out, into = m["StorageUnit-p_dispatch"], m["StorageUnit-p_store"]
        called = out - into + stored
        m.add_constraints(called <= units["p_nom"].to_xarray(), name="power")
        drain, fill = (
            1 / units["efficiency_dispatch"].to_xarray(),
            units["efficiency_store"].to_xarray(),
        )
        start = m["StorageUnit-state_of_charge"] + drain * out - fill * into
        m.add_constraints(start - drain * called >= 0, name="energy")
        m.add_constraints(start - fill * called >= 0, name="energy_charging")
        total = spinning.sum("name") + stored.sum("name")
        m.add_constraints(total >= xr.DataArray(megawatts), name="amount")
        m.objective = m.objective.expression + (RESERVE_COST * spinning).sum()

    return extra_functionality


def solve_scigrid(path, megawatts):
    """With our hook, or by hand if the amount is given."""
    n, seconds = pypsa.Network(path), []
    hook = pc.ChanceReserves(0.99) if megawatts is None else by_hand(megawatts)
    if megawatts is None:
        declare(n)
    gc.collect()
    with timed(seconds):
        n.optimize(extra_functionality=hook, **SOLVE)
    return seconds[0], n.objective


def in_turns(path, megawatts):
    """So that a change in the machine's speed meets both."""
    rounds = [[solve_scigrid(path, mw)[0] for mw in (None, megawatts)] for _ in range(ROUNDS)]
    return np.median(rounds, axis=0)


def amount(path):
    return pc.requirement(declare(pypsa.Network(path)), 0.99)


def solve_year(path, hook):
    n, seconds = declare(pypsa.Network(path)), []
    for component, nominal in (
        ("Generator", "p_nom"),
        ("StorageUnit", "p_nom"),
        ("Link", "p_nom"),
        ("Store", "e_nom"),
    ):
        assets = n.components[component].static
        built = assets.index.intersection(list(CAPACITIES))
        assets.loc[built, nominal] = [CAPACITIES[name] for name in built]
        assets[f"{nominal}_extendable"] = False
    with timed(seconds):
        n.optimize(extra_functionality=hook, **SOLVE)
    return seconds[0], n.model.type, pc.report(n).table["expected_unserved"].sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    folder = parser.parse_args().data / "pypsa-examples"
    quiet()
    path = folder / "scigrid-de.nc"
    megawatts = apart(amount, path)[0]
    (_, our_cost), our_memory = apart(solve_scigrid, path, None)
    (_, hand_cost), hand_memory = apart(solve_scigrid, path, megawatts)
    ours, hand = apart(in_turns, path, megawatts)[0]
    print(f"scigrid-de costs {our_cost:,.0f}, and by hand {hand_cost:,.0f}")
    show("scigrid-de time", ours, hand, "at most 1.15")
    show("scigrid-de memory", our_memory, hand_memory, "at most 1.25", "MB")

    path = folder / "model-energy.nc"
    (hourly, _, unserved), hourly_memory = apart(solve_year, path, pc.ChanceReserves(0.99))
    limited = pc.ChanceReserves(max_unserved_energy=unserved)
    (seconds, kind, achieved), memory = apart(solve_year, path, limited)
    print(
        f"model-energy: {achieved:,.0f} MWh unserved for a limit of {unserved:,.0f}, as an {kind}"
    )
    show("Energy limit beside hourly, time", seconds, hourly, "at most 3")
    show("Energy limit beside hourly, memory", memory, hourly_memory, "at most 2", "MB")


if __name__ == "__main__":
    main()

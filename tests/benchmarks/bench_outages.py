"""Outages of what runs, beside enumeration and on the IEEE system of 1979; and large fleets."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from measure import SOLVE, quiet, show, timed

import pypsa_chance as pc

sys.path.insert(0, str(Path(__file__).parents[1]))
import ieee_rts
from commitment_cases import Island, side_by_side

# By a unit's MW: its minimum output, and its minimum up time in hours. Both are made up.
LIMITS = {12: (0.2, 2), 20: (0.8, 1), 50: (0.2, 1), 76: (0.2, 8), 100: (0.25, 8), 155: (0.35, 8)}
LIMITS |= {197: (0.35, 12), 350: (0.4, 24), 400: (0.25, 24)}
OPTIONS = SOLVE | {"mip_rel_gap": 1e-3}


def enumeration(label, sizes):
    excess, solves, overstated = [], [], []
    for seed, (units, hours) in enumerate(sizes):
        island = Island.random(seed, units, hours)
        n, reserves = side_by_side({"a": island})
        found = pc.optimize(n, reserves, prices=False)
        excess.append(found.cost / island.optimum() - 1)
        solves.append(n.meta["pypsa_chance"]["run"]["solves_for_commitment"])
        schedule = zip(n.generators_t.status.round().to_numpy(), found.table["held"], strict=True)
        truth = [island.coverage(is_on)(held) for is_on, held in schedule]
        overstated.append((found.table["confidence"] - truth).max())
    print(
        f"{label}: {min(excess):.3%} to {max(excess):.3%} above enumeration, {min(solves)} to "
        f"{max(solves)} solves, confidence overstated by at most {max(overstated):.1g}",
        flush=True,
    )


def tuesday(week, relative_std):
    """A start costs two hours at full output, and standing by a tenth of one."""
    n = ieee_rts.network([week], lead_time=1)
    n.set_snapshots(n.snapshots[24:48])
    units = n.generators
    full_hour = units["p_nom"] * units["marginal_cost"]
    units["committable"] = True
    units["start_up_cost"], units["stand_by_cost"] = 2 * full_hour, 0.1 * full_hour
    units["p_min_pu"] = [LIMITS[mw][0] for mw in units["p_nom"]]
    units["min_up_time"] = [LIMITS[mw][1] for mw in units["p_nom"]]
    units["up_time_before"] = np.where(units["marginal_cost"] < 20, 24, 0)
    if relative_std:
        pc.set_uncertainty(n, "Load", "load", pc.Normal(relative_std=relative_std))
    return n


def commitment(label, week, relative_std=0.0):
    """Beside one solve for the reserve that all units together need."""
    n, seconds = tuesday(week, relative_std), []
    with timed(seconds):
        found = pc.optimize(n, pc.ChanceReserves(0.99), **OPTIONS)
    run = n.meta["pypsa_chance"]["run"]
    n = tuesday(week, relative_std)
    with timed(seconds):
        floor = pc.requirement(n, 0.99)
        pc.remove_uncertainty(n)
        beside = pc.optimize(n, pc.ChanceReserves(floor=floor), **OPTIONS)
    print(
        f"{label}: {found.table['held'].mean():.1f} MW beside {floor.mean():.1f} MW, cost "
        f"{found.cost / beside.cost - 1:+.2%}, lowest confidence "
        f"{found.table['confidence'].min():.5f}, {run['solves_for_commitment']} solves, floors "
        f"cost at most {run.get('commitment_gap', 0) / found.cost:.2%}"
    )
    show("  Time beside counting all units", *seconds, "no target")


def fleets():
    """A year of eight fleets with 90 GW, whose availability varies, and a load error of 2 %."""
    n, rng = pypsa.Network(), np.random.default_rng(0)
    n.set_snapshots(pd.date_range("2030-01-01", periods=8760, freq="h"))
    n.add("Bus", "grid")
    n.add("Load", "load", bus="grid", p_set=pd.Series(rng.uniform(35e3, 80e3, 8760), n.snapshots))
    pc.set_uncertainty(n, "Load", "load", pc.Normal(relative_std=0.02))
    capacity = pd.Series([61_400, 10_300, 7_200, 5_000, 2_500, 1_800, 1_300, 500]).rename(str)
    available = pd.DataFrame(rng.uniform(0.6, 1, (8760, 8)), n.snapshots, capacity.index)
    n.add("Generator", capacity.index, bus="grid", p_nom=capacity, p_max_pu=available)
    for size in (None, 1000, 100, 10):
        pc.set_outages(n, "Generator", capacity.index, 0.02, unit_size=size)
        with timed(seconds := []):
            needed = pc.requirement(n, 0.99)
        print(f"Fleets, unit_size={size}: {needed.mean():,.0f} MW on average, {seconds[0]:.1f} s")


def main():
    quiet()
    enumeration("4 to 7 units, 1 to 3 hours", [(4 + k % 4, 1 + k % 3) for k in range(24)])
    enumeration("8 units, 24 hours", [(8, 24)] * 3)
    commitment("Week 38, the year's lowest", 38)
    commitment("Week 51, the year's peak", 51)
    commitment("Week 38 with a load error of 2 %", 38, 0.02)
    fleets()


if __name__ == "__main__":
    main()

"""The IEEE test system of 1979: its adequacy, and what a limit on hours takes and costs."""

import sys
from pathlib import Path

import numpy as np
from measure import quiet, show, timed

import pypsa_chance as pc

sys.path.insert(0, str(Path(__file__).parents[1]))
import ieee_rts

# The week, the lead time in hours if the rates are not the forced outage rates, and the limit.
CASES = [(1, None, 1), (1, None, 0.2), (51, None, 2.5), (51, None, 2), (1, 1, 0.5), (1, 1, 0.05)]


def least_cost(n, hours):
    """A lower bound: at any price on risk, each hour picks its cheapest whole MW by itself."""
    units = n.generators.sort_values("marginal_cost")
    masses = np.ones(1)
    for mw, rate in zip(units["p_nom"].astype(int), units["chance_outage_rate"], strict=True):
        masses = np.pad(masses, (0, mw)) * (1 - rate) + np.pad(masses, (mw, 0)) * rate
    miss, load = np.maximum(1 - masses.cumsum(), 0), n.loads_t.p_set.to_numpy()
    ends = np.append(0, units["p_nom"].cumsum())
    total = np.append(0, (units["p_nom"] * units["marginal_cost"]).cumsum())
    # Reserve costs a tenth of energy, so both follow one merit order.
    with_reserve = np.interp(load + np.arange(len(miss)), ends, total, right=np.inf)
    cost = 0.9 * np.interp(load, ends, total) + 0.1 * with_reserve
    prices = np.geomspace(1e2, 1e8, 1000)
    return max((cost + price * miss).min(axis=1).sum() - price * hours for price in prices)


def main():
    quiet()
    year, seconds = ieee_rts.network(), []
    with timed(seconds):
        found = pc.adequacy(year)
    print(f"{found.shortfall_hours:.4f} h and {found.unserved_energy:.1f} MWh, {seconds[0]:.1f} s")
    pc.optimize(ieee_rts.network([1]), pc.ChanceReserves(0.9))  # so that no case pays for imports
    for week, lead_time, hours in CASES:
        n, seconds = ieee_rts.network([week], lead_time), []
        with timed(seconds):
            found = pc.optimize(n, pc.ChanceReserves(max_shortfall_hours=hours))
        mwh, excess = found.table["expected_unserved"].sum(), found.cost - least_cost(n, hours)
        with timed(seconds):
            pc.optimize(n, pc.ChanceReserves(max_unserved_energy=mwh))
        show(f"week {week}, lead time {lead_time}, {hours} h", *seconds, "a limit on energy")
        print(
            f"  {found.criteria['achieved'].item():.4g} h; above the bound by "
            f"{excess / found.cost:.3%} of the cost, {excess / found.costs['reserve']:.2%} of the "
            "reserve's"
        )


if __name__ == "__main__":
    main()

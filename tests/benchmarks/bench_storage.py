"""Cost, coverage and time of `persistence` at 0.99, beside none and `consecutive_calls`."""

import statistics

import pandas as pd
import pypsa
from measure import quiet, timed

import pypsa_chance as pc

PERSISTENCE, DRAWS, FRESH_SEED, REPEATS = 0.8, 200_000, 1, 3


def decc(calls):
    n = pc.decc.network()
    if calls > 1:
        for link, row in n.links[n.links["chance_up"] == 1].iterrows():
            options = {"cost": row["chance_up_cost"], "consecutive_calls": calls}
            pc.set_providers(n, "Link", link, direction="up", **options)
    return n


def town(calls):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=24, freq="h"))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=100)
    n.add("Generator", "gas", bus="grid", p_nom=200, marginal_cost=30)
    full = {"max_hours": 2, "state_of_charge_initial": 60}
    n.add("StorageUnit", "battery", bus="grid", p_nom=30, marginal_cost=35, **full)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    pc.set_providers(n, "Generator", "gas", cost=5)
    pc.set_providers(n, "StorageUnit", "battery", cost=0.5, consecutive_calls=calls)
    return n


def solve(build, calls=1, persistence=None):
    seconds = []
    for _ in range(REPEATS):
        n = build(calls)
        with timed(seconds):
            report = pc.optimize(n, pc.ChanceReserves(0.99, persistence=persistence))
    coverage = pc.replay(n, draws=DRAWS, persistence=PERSISTENCE, seed=FRESH_SEED).table["coverage"]
    return {
        "cost": report.cost,
        "reserve cost": report.costs["reserve"],
        "mean coverage %": 100 * coverage.mean(),
        "worst hour %": 100 * coverage.min(),
        "seconds": statistics.median(seconds),
    }


def main():
    quiet()
    for name, build, calls in ("DECC", decc, 12), ("A town", town, 8):
        table = pd.DataFrame(
            {
                "plain": solve(build),
                f"consecutive_calls={calls}": solve(build, calls),
                "persistence": solve(build, persistence=PERSISTENCE),
            }
        ).T
        table["time ratio"] = table["seconds"] / table["seconds"]["plain"]
        print(f"\n{name}\n{table.to_string(float_format='{:,.2f}'.format)}", flush=True)


if __name__ == "__main__":
    main()

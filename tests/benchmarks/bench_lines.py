"""Coverage, cost and time of `line_limits` at 0.99, on RTS-GMLC's 73 buses and on scigrid-de."""

import argparse
from pathlib import Path

import pandas as pd
import pypsa
from examples import RESERVE_COST, THERMAL, VARIABLE, with_carrier
from measure import apart, quiet, show, timed
from rts_network import linear_network, read_system

import pypsa_chance as pc

DAYS = "2020-01-15", "2020-04-15", "2020-07-15"
SHORTFALL_COST = 1000  # some of scigrid-de's hours cannot reach the confidence
FRESH_SEED = 1


def rts(folder):
    return linear_network(read_system(folder / "rts-gmlc"), DAYS), {}


def scigrid(folder):
    n = pypsa.Network(folder / "pypsa-examples" / "scigrid-de.nc")
    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(relative_std=0.05))
    pc.set_uncertainty(n, "Generator", with_carrier(n, VARIABLE), pc.Normal(relative_std=0.1))
    pc.set_providers(n, "Generator", with_carrier(n, THERMAL), cost=RESERVE_COST)
    pc.set_providers(n, "StorageUnit", n.storage_units.index)
    return n, {"shortfall_cost": SHORTFALL_COST}


def solve(build, folder, line_limits):
    """The time includes the report. The coverage is counted on draws that no solve has seen."""
    (n, options), seconds = build(folder), []
    with timed(seconds):
        report = pc.optimize(n, pc.ChanceReserves(0.99, line_limits=line_limits, **options))
    coverage = report.monte_carlo(seed=FRESH_SEED, line_limits=True)["coverage"]
    is_met = report.table["shortfall"] < 1e-3
    figures = {
        "cost": report.cost,
        "cost without shortfall": report.cost - report.costs.get("shortfall", 0.0),
        "bound on cost": report.cost_bound if line_limits else float("nan"),
        "mean MW held": report.table["held"].mean(),
        "mean coverage %": 100 * coverage.mean(),
        "worst hour %": 100 * coverage.min(),
        "hours reported short": (~is_met).sum(),
        "worst other hour %": 100 * coverage[is_met.to_numpy()].min(),
    }
    return seconds[0], figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    folder = parser.parse_args().data
    quiet()
    for name, build in ("RTS-GMLC", rts), ("scigrid-de", scigrid):
        (without, plate), _ = apart(solve, build, folder, False)
        (seconds, lines), memory = apart(solve, build, folder, True)
        table = pd.DataFrame({"copper plate": plate, "line_limits": lines})
        print(f"\n{name}\n{table.to_string(float_format='{:,.2f}'.format)}")
        print(f"Extra cost {100 * (lines['cost'] / plate['cost'] - 1):.2f} %, peak {memory:.0f} MB")
        show(f"{name} time", seconds, without, "at most 10")


if __name__ == "__main__":
    main()

"""The MILP against the paper's particle swarm on DECC. Exits with 1 if a swarm's schedule wins.

A schedule wins if it costs less than the optimum for the same reserve. That is tried twice: the
swarm is given our requirement, and our model is given the reserve of each run that used draws.
"""

import argparse
import logging
import sys
import time

import pandas as pd

import pypsa_chance as pc
from pypsa_chance.microgrid.read import decc_folder, read_microgrid
from pypsa_chance.studies.paper.experiments import MIP_GAP, seconds_in_highs
from pypsa_chance.studies.paper.swarm import Settings, run_swarm, run_table

TOLERANCE = 1e-3  # $ per day, above the MIP gap and the solver's own tolerances


def solve(n, reserves):
    return pc.optimize(n, reserves, prices=False, mip_rel_gap=MIP_GAP)


def optimum_holding(n, held):
    floor = pd.Series(held, n.snapshots)
    return solve(n, pc.ChanceReserves(floor=floor, step=0.0025, convention="paper")).cost


def describe(name, table, optimum):
    print(
        f"  {name:<24} {table['cost'].mean():.2f} $ +- {table['cost'].std():.2f} "
        f"({table['cost'].mean() / optimum - 1:+.2%}), best {table['cost'].min():.2f}, "
        f"worst hour {table['worst_coverage'].mean():.2%}, {table['seconds'].mean():.2f} s CPU, "
        f"{table['feasible'].sum()} of {len(table)} feasible"
    )


def compare(n, grid, confidence, settings):
    """Print the comparison, and return whether the optimum stood."""
    start = time.process_time()
    ours = solve(n, pc.decc.reserves(confidence))
    seconds, solving = time.process_time() - start, seconds_in_highs(n)
    runs = run_swarm(grid, confidence, settings)
    drawn = run_table(runs)
    given = run_table(run_swarm(grid, confidence, settings, ours.table["requirement"].to_numpy()))
    matched = [optimum_holding(n, run.verdict.held) for run in runs]

    print(f"Confidence {confidence:.0%}")
    print(
        f"  {'MILP':<24} {ours.cost:.2f} $, worst hour {ours.table['confidence'].min():.2%}, "
        f"{seconds:.2f} s CPU ({solving:.2f} s in HiGHS), "
        f"{seconds / drawn['seconds'].mean():.1f} times one run of the swarm"
    )
    describe("swarm", drawn, ours.cost)
    describe("swarm, same requirement", given, ours.cost)
    print(f"  runs on draws that cost less than the MILP: {(drawn['cost'] < ours.cost).sum()}")
    stood = True
    for name, excess in (
        ("with our requirement", given["cost"] - ours.cost),
        ("with the swarm's reserve", drawn["cost"] - matched),
    ):
        wins, unchecked = (excess < -TOLERANCE).sum(), excess.isna().sum()
        print(
            f"  swarm minus optimum {name}: {excess.min():+.4f} to {excess.max():+.4f} $, "
            f"mean {excess.mean():+.2f}; {wins} cheaper, {unchecked} infeasible"
        )
        stood &= not wins and not unchecked
    return stood


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=Settings.runs)
    settings = Settings(runs=parser.parse_args().runs)
    logging.disable(logging.WARNING)
    n, grid = pc.decc.network(), read_microgrid(decc_folder())
    solve(n, pc.decc.reserves(0.5))  # so that no timed solve pays for imports
    stood = [compare(n, grid, confidence, settings) for confidence in (0.9, 0.95, 1.0)]
    print("No schedule of the swarm beats the optimum." if all(stood) else "FAILED")
    return 0 if all(stood) else 1


if __name__ == "__main__":
    sys.exit(main())

"""Cost against unserved energy on RTS-GMLC, for our reserve and for the usual rules.

    python tests/benchmarks/bench_rts.py --data FOLDER [--cache FOLDER] [--picture FILE]

FOLDER holds rts-gmlc/, the RTS_Data folder of github.com/GridMod/RTS-GMLC (DOE/NREL/ALLIANCE).
Each finished solve is cached, so a second run resumes. docs/rts-gmlc.md explains the method.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
from rts_days import CONFIDENCES, FIXED, OURS, score_baselines, score_ours, wind_error
from rts_network import read_system
from tqdm import tqdm

PRICES = (200, 1000, 10_000)  # $ for each MWh unserved
RESAMPLES = 10_000


def label(rule, confidence):
    return rule if pd.isna(confidence) else f"{rule} {100 * confidence:g} %"


def run(system, days, cache):
    """A row for each rule and day."""
    jobs = [(score, day) for score in (score_baselines, score_ours) for day in days]
    rows = [row for score, day in tqdm(jobs, disable=None) for row in score(system, day, cache)]
    return pd.DataFrame(rows, [label(row["rule"], row["confidence"]) for row in rows])


def summarise(scores):
    by_rule = scores.groupby(level=0, sort=False)
    mean = by_rule.mean(numeric_only=True)
    table = pd.DataFrame(
        {
            "reserve MW": mean["requirement"],
            "hours covered %": 100 - 100 * mean["hours_beyond_requirement"] / 24,
            "cost k$/day": mean["cost"] / 1000,
            "extra cost %": 100 * (mean["cost"] / mean["cost"].iloc[0] - 1),
            "unserved MWh/day": mean["unserved_energy"],
            "hours short": by_rule["shortfall_hours"].sum(),
            "days short": by_rule["shortfall_hours"].agg(np.count_nonzero),
        }
    )
    totals = {f"k$/day at {p}": (mean["cost"] + p * mean["unserved_energy"]) / 1000 for p in PRICES}
    return table.assign(**totals)


def paired_differences(scores):
    """Ours less another rule, with the 95 % interval of resampling whole days."""
    pairs = [(label(OURS, level), label(FIXED, level)) for level in CONFIDENCES]
    pairs.append((label(OURS, 0.9), "3 % load + 5 % wind"))
    rng, rows = np.random.default_rng(0), {}
    for ours, other in pairs:
        row = rows[f"{ours} less {other}"] = {}
        for column, name, scale in ("cost", "k$/day", 1000), ("unserved_energy", "MWh/day", 1):
            daily = (scores.loc[ours, column].to_numpy() - scores.loc[other, column]) / scale
            means = rng.choice(daily, (RESAMPLES, len(daily))).mean(axis=1)
            low, high = np.quantile(means, [0.025, 0.975])
            row[name] = f"{daily.mean():+.1f} ({low:+.1f} to {high:+.1f})"
    return pd.DataFrame(rows).T


def describe_days(system, days):
    """Whether the chosen days are like the half-year."""
    error = wind_error(system.series["wind"], system.series["real_wind"])["2020-07":]
    chosen = error[error.index.normalize().isin(days)]
    table = pd.DataFrame({"chosen days": chosen, "July to December": error})
    return table.describe(percentiles=[0.9, 0.99]).T


def plot(table, scores, path):
    ax = plt.subplots(figsize=(7.5, 4.6), layout="constrained")[1]
    x, y = table["unserved MWh/day"], table["extra cost %"]
    for rule, style, offset in (FIXED, "s--C1", (6, 4)), (OURS, "o-C0", (-6, -11)):
        names = [label(rule, level) for level in CONFIDENCES]
        ax.plot(x[names], y[names], style, label=rule)
        for name, level in zip(names, CONFIDENCES, strict=True):
            side = "left" if offset[0] > 0 else "right"
            text = {"textcoords": "offset points", "color": style[-2:], "ha": side}
            ax.annotate(f"{100 * level:g} %", (x[name], y[name]), offset, **text)
    for name, marker in zip(scores.index[scores["confidence"].isna()].unique(), "X^D", strict=True):
        ax.plot(x[name], y[name], marker, color="0.35", label=name)
    ax.set(xlabel="Unserved energy (MWh a day)", ylabel="Realised cost above no reserve (%)")
    ax.set_title(f"RTS-GMLC, real wind on {scores['day'].nunique()} days of 2020", loc="left")
    ax.margins(x=0.09, y=0.08)
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=130)


def report(system, days, scores):
    print(
        summarise(scores).round(1).to_string(), paired_differences(scores).to_string(), sep="\n\n"
    )
    print("\nWind error in MW:", describe_days(system, days).round().to_string(), sep="\n")
    minutes, gap = scores["cpu_seconds"].sum() / 60, scores["gap"]
    worst = scores.loc["no reserve", "unserved_energy"]
    print(
        f"\nWithout reserve, the three worst days hold {worst.nlargest(3).sum() / worst.sum():.0%} "
        f"of the unserved energy.\n{len(scores)} solves took {minutes:.1f} CPU-minutes. "
        f"MIP gap: mean {gap.mean():.2%}, largest {gap.max():.2%}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "bench_rts")
    parser.add_argument("--every", type=int, default=12, help="days from one test day to the next")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    logging.disable(logging.INFO)
    pypsa.options.general.allow_network_requests = False
    arguments.cache.mkdir(parents=True, exist_ok=True)
    system = read_system(arguments.data / "rts-gmlc")
    days = pd.date_range("2020-07-01", "2020-12-31", freq=f"{arguments.every}D")
    scores = run(system, days, arguments.cache)
    scores.to_csv(arguments.cache / "scores.csv")
    report(system, days, scores)
    if arguments.picture:
        plot(summarise(scores), scores, arguments.picture)


if __name__ == "__main__":
    main()

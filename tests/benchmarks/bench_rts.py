"""Cost against unserved energy on RTS-GMLC, for our reserve and for the usual rules.

    python tests/benchmarks/bench_rts.py --data FOLDER [--cache FOLDER] [--picture FILE]

FOLDER holds rts-gmlc/, the RTS_Data folder of github.com/GridMod/RTS-GMLC (DOE/NREL/ALLIANCE).
Each finished solve is cached, so a second run resumes. docs/evidence/rts-gmlc.md has the method.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pypsa
from rts_days import CONFIDENCES, FIXED, OURS, baselines, score_baselines, score_ours, wind_error
from rts_network import read_system
from tqdm import tqdm

import pypsa_chance as pc

PRICES = (200, 1000, 10_000)  # $ for each MWh unserved
RESAMPLES = 5000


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


def cost_beside_baselines(scores):
    """Our cost less that of the baselines' frontier at the same unserved energy, in k$ a day.

    The frontier is the cheapest mix of two baselines that leaves no more unserved, or else the
    most reliable one. The 95 % interval comes from resampling whole days, alike for all rules.
    """
    cost, unserved = (scores.pivot(columns="day", values=c) for c in ("cost", "unserved_energy"))
    ours = cost.index.str.startswith(OURS)
    days = cost.shape[1]
    weights = np.random.default_rng(0).multinomial(days, np.full(days, 1 / days), RESAMPLES) / days

    def difference(weight):
        y, x = cost.to_numpy() @ weight / 1000, unserved.to_numpy() @ weight
        return y[ours] - [frontier(x[~ours], y[~ours], at) for at in x[ours]]

    low, high = np.quantile([difference(weight) for weight in weights], [0.025, 0.975], axis=0)
    found = {"k$/day": difference(np.full(days, 1 / days)), "from": low, "to": high}
    return pd.DataFrame(found, cost.index[ours])


def frontier(x, y, at):
    within = x <= max(at, x.min())
    x0, y0, x1, y1 = x[within, None], y[within, None], x[~within], y[~within]
    mixes = y0 + (y1 - y0) * np.maximum(at - x0, 0) / (x1 - x0)
    return mixes.min(initial=y0.min())


def half_year(system):
    """The requirements alone, on every day from July to December. It needs no solve."""
    wind, real = system.series["wind"], system.series["real_wind"]
    error = wind_error(wind, real)["2020-07":]
    by_day = [baselines(system, day) for day in error.index[::24]]
    rules = {label(*rule): pd.concat(day[rule] for day in by_day) for rule in by_day[0]}
    for level in CONFIDENCES:
        sized = pc.backtest(wind, real, confidence=level, start="2020-07-01")
        rules[label(OURS, level)] = sized.table["requirement"]
    held = pd.DataFrame(rules)
    beyond = held.rsub(error, axis=0).clip(lower=0)
    return pd.DataFrame(
        {
            "reserve MW": held.mean(),
            "hours covered %": 100 * (beyond <= 1e-6).mean(),
            "beyond reserve MWh/day": 24 * beyond.mean(),
        }
    )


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


def report(system, scores):
    for title, table in (
        (f"Replay of {scores['day'].nunique()} days", summarise(scores)),
        ("Our cost less the baselines' at the same unserved energy", cost_beside_baselines(scores)),
        ("Requirements alone, July to December", half_year(system)),
    ):
        print(f"\n{title}\n{table.round(1).to_string()}")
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
    parser.add_argument("--every", type=int, default=6, help="days from one test day to the next")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    logging.disable(logging.INFO)
    pypsa.options.general.allow_network_requests = False
    arguments.cache.mkdir(parents=True, exist_ok=True)
    system = read_system(arguments.data / "rts-gmlc")
    days = pd.date_range("2020-07-01", "2020-12-31", freq=f"{arguments.every}D")
    scores = run(system, days, arguments.cache)
    scores.to_csv(arguments.cache / "scores.csv")
    report(system, scores)
    if arguments.picture:
        plot(summarise(scores), scores, arguments.picture)


if __name__ == "__main__":
    main()

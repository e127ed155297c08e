"""RTS-GMLC in closed loop, under our reserve and under the usual rules.

    python tests/benchmarks/bench_rts.py --data FOLDER [--cache FOLDER] [--picture FILE]

docs/evidence/rts-gmlc.md has the method.
"""

import argparse
import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from measure import quiet
from rts_network import read_system
from rts_runs import (
    FIRST_DAYS,
    FIXED,
    NONE,
    OURS,
    PERCENTAGE,
    RULES,
    VALUE_OF_LOST_LOAD,
    baselines,
    operate,
    wind_error,
)
from scipy import stats

import pypsa_chance as pc

HALF_YEAR = pd.date_range("2020-07-01", "2020-12-31 23:00", freq="h")
LEVELS = 0.8, 0.9, 0.95, 0.99
COLOURS = {"ours": "C0", "fixed": "C1"}


def run(system, cache):
    """A row for each rule and run. Those in the cache are not run again."""
    rows = {}
    for rule in RULES:
        for day in FIRST_DAYS:
            file = cache / f"{day:%Y-%m-%d} {rule}.json"
            if not file.exists():
                file.write_text(json.dumps(operate(system, rule, day)))
            rows[rule, day] = json.loads(file.read_text())
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["rule", "day"])


def margin(samples):
    """Half the 95 % interval of each column's mean, if the rows are independent."""
    return stats.t.ppf(0.975, len(samples) - 1) * samples.sem()


def in_operation(scores):
    """Costs are compared run by run, since they differ far more by season than by rule."""
    by_rule = scores.groupby("rule", sort=False).mean()
    cost = scores["running_cost"] + VALUE_OF_LOST_LOAD * scores["unserved_energy"]
    cost = cost.unstack("rule")[RULES]
    extra = 100 * cost.sub(cost[NONE], axis=0) / cost[NONE].mean()
    return pd.DataFrame(
        {
            "required MW": by_rule["requirement"],
            "hours covered %": 100 * by_rule["covered"],
            "cost k$/day": cost.mean() / 1000,
            "extra cost %": extra.mean(),
            "+-": margin(extra),
            "unserved MWh/day": by_rule["unserved_energy"],
            "hours short/day": by_rule["shortfall_hours"],
            "promised": by_rule["promised_hours"],
            "starts/day": by_rule["starts"],
            "CPU s/day": by_rule["seconds"],
        }
    )


def requirements_alone(system):
    """Every hour from July to December, which needs no solve. Intervals come from whole weeks."""
    held = baselines(system, HALF_YEAR, LEVELS)
    forecast, actual = system.series["wind"], system.series["real_wind"]
    for level in LEVELS:
        found = pc.backtest(forecast, actual, confidence=level, start=HALF_YEAR[0])
        held[OURS.format(level)] = found.table["requirement"]
    beyond = held.rsub(wind_error(system)[HALF_YEAR], axis=0).clip(lower=0)
    covered, missed = 100.0 * (beyond <= 1e-6), 24 * beyond
    return pd.DataFrame(
        {
            "required MW": held.mean(),
            "hours covered %": covered.mean(),
            "% +-": margin(covered.resample("7D").mean()),
            "beyond MWh/day": missed.mean(),
            "MWh +-": margin(missed.resample("7D").mean()),
        }
    )


def plot(alone, operated, path):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    x, y = alone["required MW"], alone["beyond MWh/day"]
    for rule, style, offset in (FIXED, "s--C1", (6, 4)), (OURS, "o-C0", (-6, -12)):
        names = [rule.format(level) for level in LEVELS]
        left.plot(x[names], y[names], style, label=rule.removesuffix(" {:.0%}"))
        text = {"textcoords": "offset points", "ha": "left" if offset[0] > 0 else "right"}
        for name, level in zip(names, LEVELS, strict=True):
            left.annotate(f"{100 * level:g} %", (x[name], y[name]), offset, c=style[-2:], **text)
    left.plot(x[PERCENTAGE], y[PERCENTAGE], "D", color="0.35", label=PERCENTAGE)
    left.set(xlabel="Mean reserve required (MW)", ylabel="Wind error beyond it (MWh a day)")
    left.set_title("What the reserve covers, July to December", loc="left")
    left.margins(0.1)
    left.legend(frameon=False)

    for name, row in operated.drop(NONE)[::-1].iterrows():
        colour = COLOURS.get(name.split()[0], "0.35")
        label = name.replace(" %", "%").replace("%", " %")
        right.errorbar(row["extra cost %"], label, xerr=row["+-"], fmt="o", c=colour, capsize=3)
    right.axvline(0, color="0.35", linewidth=0.8)
    right.set(xlabel="Cost above no reserve (%), with 95 % interval")
    right.set_title("What it costs, in 18 days of operation", loc="left")
    for ax in left, right:
        ax.grid(alpha=0.3)
    figure.suptitle("RTS-GMLC with its real wind of 2020", fontweight="bold")
    figure.savefig(path, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cache", type=Path, help="keeps finished runs, so that a study resumes")
    parser.add_argument("--picture", type=Path)
    given = parser.parse_args()
    quiet()
    system = read_system(given.data / "rts-gmlc")
    with tempfile.TemporaryDirectory() as scratch:
        cache = given.cache or Path(scratch)
        cache.mkdir(parents=True, exist_ok=True)
        scores = run(system, cache)
    operated, alone = in_operation(scores), requirements_alone(system)
    print(f"In operation\n{operated.round(2).to_string()}")
    print(f"\nThe requirements alone, July to December\n{alone.round(1).to_string()}")
    if given.picture:
        plot(alone, operated, given.picture)


if __name__ == "__main__":
    main()

"""The reserve that the baseline forecast needs, on an island and beside real forecasts."""

import argparse
import sys
from pathlib import Path

import pandas as pd

import pypsa_chance as pc
from pypsa_chance.microgrid.read import Wind

sys.path.insert(0, str(Path(__file__).parents[1]))
from history_cases import germany


def scored(forecast, actual, loads, start):
    """The mean upward reserve as a share of the mean load, and its coverage, in %."""
    figures = {}
    for confidence in 0.95, 0.99:
        found = pc.backtest(forecast, actual, loads, confidence, start).summary.loc["up", "history"]
        figures[f"reserve at {confidence}"] = found["mean_requirement"]
        figures[f"share at {confidence}"] = (
            100 * found["mean_requirement"] / actual.loc[start:, loads[0]].mean()
        )
        figures[f"covered at {confidence}"] = 100 * found["coverage"]
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    folder = parser.parse_args().data
    rows = {}
    case = germany(folder)
    for name, columns in ("load", case["loads"]), ("load, wind, PV", list(case["actual"])):
        actual, rest = case["actual"][columns], (case["loads"], case["start"])
        rows["Germany", name, "operators"] = scored(case["forecast"][columns], actual, *rest)
        rows["Germany", name, "baseline"] = scored(pc.baseline_forecast(actual), actual, *rest)
    meters = pc.read_timeseries(folder / "ouessant" / "Ouessant_data_2016.csv")
    wind = Wind(rated_kw=900, cut_in_ms=3, rated_ms=12, cut_out_ms=25).kilowatts(meters["Wind"])
    island = pd.DataFrame({"load": meters["Load"], "PV": 0.5 * meters["Ppv1k"], "wind": wind})
    for count in 1, 2, 3:
        actual = island.iloc[:, :count] / 1000
        found = scored(pc.baseline_forecast(actual), actual, ["load"], "2016-03-01")
        rows["Ouessant", ", ".join(actual), "baseline"] = found
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()

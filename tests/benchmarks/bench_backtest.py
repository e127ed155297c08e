"""Accuracy, time and memory of the backtest, on generated histories and on public ones."""

import argparse
import resource
import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

import pypsa_chance as pc
from pypsa_chance.probability.history.fit import fit_error_quantiles
from pypsa_chance.probability.history.normal_scores import quantile_at

sys.path.insert(0, str(Path(__file__).parents[1]))
from history_cases import generated, germany, rts_wind, with_bad_days, with_gaps

BAD_DAYS = [30, 95, 96, 170, 240, 310, 311, 400, 470, 472, 475, 560, 640, 641, 700]


def generated_cases():
    """A year to learn from and a year to score, but for the short history."""
    histories = {
        "gaps": with_gaps(*generated(730, 11)),
        "8 % bias, capacity doubling yearly": generated(730, 12, bias=0.08, growth=1.0),
        "load steps up 10 %": generated(730, 13, change=(500, 0.1, 1.0)),
        "spread doubles": generated(730, 14, change=(500, 0.0, 2.0)),
        "quarter hours, 1 kW": [frame * 1e-6 for frame in generated(730, 15, per_hour=4)],
        "bad days": with_bad_days(*generated(730, 18), BAD_DAYS, load=400),
        "two months to learn": [frame["2023-11":] for frame in generated(730, 16)],
    }
    return {
        name: {"forecast": forecast, "actual": actual, "loads": ["load"], "start": "2024-01-01"}
        for name, (forecast, actual) in histories.items()
    }


def accuracy(case):
    rows = {}
    for confidence in 0.95, 0.99:
        summary = pc.backtest(**case, confidence=confidence).summary
        for direction in "up", "down":
            for_direction = summary.loc[direction]
            ours, fixed = for_direction.loc["history"], for_direction.loc["fixed_quantile"]
            rows[confidence, direction] = {
                "coverage %": 100 * ours["coverage"],
                "fixed coverage %": 100 * fixed["coverage"],
                "reserve": ours["mean_requirement"],
                "fixed reserve": fixed["mean_requirement"],
                "loss": ours["pinball_loss"],
                "fixed loss": fixed["pinball_loss"],
            }
    return pd.DataFrame(rows).T


def cpu_seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def net_error(case):
    signs = [1 if name in case["loads"] else -1 for name in case["forecast"]]
    return ((case["actual"].resample("h").mean() - case["forecast"]) @ signs).dropna()


def fitted_once(case):
    """Coverage when one fit, made at the start, sizes the whole test period."""
    forecast, actual, start = case["forecast"], case["actual"], case["start"]
    error = net_error(case)[start:]
    past = actual[actual.index < error.index[0]]
    fit = fit_error_quantiles(forecast, past, case["loads"], forecast.loc[error.index])
    parts = []
    for confidence in 0.95, 0.99:
        low, high = quantile_at(fit.levels, fit.values, [1 - confidence, confidence]).T
        up, down = (error <= high.clip(min=0)).mean(), (error >= low.clip(max=0)).mean()
        parts.append(f"at {confidence:.0%} covers {up:.1%} up and {down:.1%} down")
    return "fitted once, " + ", ".join(parts)


def speed(case):
    """The backtest's time, in fits of one boosted quantile to the rows before the start."""
    forecast, error = case["forecast"], net_error(case)
    error = error[error.index.tz_localize(None) < case["start"]]
    features = forecast.loc[error.index].assign(hour=error.index.hour)
    model = HistGradientBoostingRegressor(loss="quantile", quantile=0.99)
    fit = min(cpu_seconds(lambda: model.fit(features, error)) for _ in range(3))
    ours = cpu_seconds(lambda: pc.backtest(**case, confidence=0.99))
    return f"backtest {ours:.1f} s, one boosted fit {fit:.2f} s: {ours / fit:.0f} fits"


def scaling(days):
    """The CPU time of ten times the history, as a multiple. The best of a few runs counts."""

    def seconds(length, runs):
        history = generated(length, 17)
        work = partial(pc.backtest, *history, loads=["load"], confidence=0.95)
        return min(cpu_seconds(work) for _ in range(runs))

    short, long = seconds(days, 3), seconds(10 * days, 2)
    return (
        f"{days} days {short:.2f} s, {10 * days} days {long:.1f} s: "
        f"ratio {long / short:.1f} (at most 12)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds smard-de and rts-gmlc")
    folder = parser.parse_args().data
    public = {"Germany": germany(folder), "RTS-GMLC wind": rts_wind(folder)} if folder else {}
    cases = public | generated_cases()
    for name in public or ["spread doubles"]:
        print(f"{name}: {speed(cases[name])}", flush=True)
        print(f"{name}: {fitted_once(cases[name])}", flush=True)
    table = pd.concat({name: accuracy(case) for name, case in cases.items()})
    print(table.to_string(float_format="{:.4g}".format))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Peak memory: {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")
    for days in 73, 365:
        print(f"Ten times the history: {scaling(days)}", flush=True)


if __name__ == "__main__":
    main()

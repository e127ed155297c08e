"""Germany's errors of 2024 in an investment study, judged on those of 2025, scaled alike."""

import argparse
import sys
from pathlib import Path

import pandas as pd
import pypsa
from measure import SOLVE, quiet, timed

import pypsa_chance as pc

sys.path.insert(0, str(Path(__file__).parents[1]))
from history_cases import germany

LOAD = "grid load"
# Round figures for the MW installed in 2024. Both years are divided by the same ones.
INSTALLED = pd.Series({"Wind offshore": 9_000, "Wind onshore": 62_000, "Photovoltaics": 90_000})
# The costs are made up.
CAPITAL_COST = pd.Series(
    {"Wind offshore": 200_000, "Wind onshore": 120_000, "Photovoltaics": 45_000}
)
STEP = 5  # Every fifth hour is a snapshot, so all hours of the day take their turn.
PERCENT_OF_LOAD, PERCENT_OF_SUPPLY = 0.03, 0.05


def network(forecast):
    n = pypsa.Network(snapshots=forecast.index)
    n.snapshot_weightings *= STEP
    n.add("Bus", "DE")
    n.add("Load", LOAD, bus="DE", p_set=forecast[LOAD])
    sizes = {"p_nom": INSTALLED, "p_nom_min": INSTALLED, "p_nom_max": 2.2 * INSTALLED}
    plants = sizes | {"p_nom_extendable": True, "capital_cost": CAPITAL_COST}
    per_unit = forecast[INSTALLED.index] / INSTALLED
    n.add("Generator", INSTALLED.index, bus="DE", p_max_pu=per_unit, **plants)
    n.add("Generator", "gas", bus="DE", p_nom_extendable=True, capital_cost=6e4, marginal_cost=130)
    pc.set_providers(n, "Generator", "gas", cost=5)
    return n


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    case = germany(parser.parse_args().data)
    quiet()
    forecast, actual = (
        case[side].tz_convert("UTC").tz_localize(None)
        for side in case
        if side in ("forecast", "actual")
    )
    is_known = (forecast + actual).notna().all(axis=1)
    future, came = (frame[is_known].loc["2025"].iloc[::STEP] for frame in (forecast, actual))

    n, seconds = network(future), []
    with timed(seconds):
        pc.set_history(n, forecast.loc["2024"], actual.loc["2024"])
    with timed(seconds):
        found = pc.optimize(n, pc.ChanceReserves(0.99), **SOLVE)
    growth = n.generators.p_nom_opt[INSTALLED.index] / INSTALLED
    print(f"Built, over what is installed: {growth.round(2).to_dict()}")
    solves = n.meta["pypsa_chance"]["run"]["solves"]
    print(f"Fit {seconds[0]:.1f} s, {solves} solves {seconds[1]:.1f} s")

    error = (came - future)[LOAD] - (came - future)[INSTALLED.index] @ growth
    n.optimize.fix_optimal_capacities()
    rows = {"history": (found.table["held"], found.cost)}
    for confidence in 0.95, 0.99:
        for way, sign in ("up", 1), ("down", -1):
            covered = sign * error <= pc.requirement(n, confidence, way)
            print(f"{confidence:.0%} {way}: {covered.mean():.2%} covered")

    # The rules are given the capacities that were built, so that all face the same errors.
    rule = PERCENT_OF_LOAD * future[LOAD] + PERCENT_OF_SUPPLY * future[INSTALLED.index] @ growth
    for name, factor in (
        ("3 % + 5 %", 1),
        ("that rule, tuned on 2025", (error / rule).quantile(0.99)),
    ):
        other = network(future)
        other.generators.loc[INSTALLED.index, "p_nom_set"] = growth * INSTALLED
        ruled = pc.optimize(other, pc.ChanceReserves(floor=factor * rule), **SOLVE)
        rows[name] = ruled.table["held"], ruled.cost
    for name, (held, cost) in rows.items():
        print(
            f"{name}: {held.mean():,.0f} MW cover {(error <= held).mean():.2%}, cost "
            f"{cost / found.cost - 1:+.2%}"
        )


if __name__ == "__main__":
    main()

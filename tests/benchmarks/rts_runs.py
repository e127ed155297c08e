"""Operates RTS-GMLC against its real wind, for two days at a time, under each reserve rule."""

import time

import pandas as pd
from rts_network import committed_network

import pypsa_chance as pc

FIRST_DAYS, DAYS_IN_A_RUN = pd.date_range("2020-07-01", periods=9, freq="20D"), 2
CONFIDENCES = 0.95, 0.99
NONE, PERCENTAGE = "no reserve", "3 % of load + 5 % of wind"
FIXED, OURS, OVER_LINES = "fixed quantile {:.0%}", "ours {:.0%}", "ours 99% over lines"
RULES = [
    NONE,
    PERCENTAGE,
    *[rule.format(level) for rule in (FIXED, OURS) for level in CONFIDENCES],
    OVER_LINES,
]
VALUE_OF_LOST_LOAD = 10_000
OPTIONS = {
    "value_of_lost_load": VALUE_OF_LOST_LOAD,
    "horizon": 28,
    "mip_rel_gap": 0.01,
    "mip_allow_restart": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "threads": 1,
}


def wind_error(system):
    """MW by hour; positive where there was less wind than forecast."""
    real = system.series["real_wind"].sum(axis=1).resample("h").mean()
    return system.series["wind"].sum(axis=1) - real


def baselines(system, hours, confidences=CONFIDENCES):
    """MW of upward reserve by hour and rule. Each day knows the errors up to the noon before."""
    load, wind = (system.series[name].loc[hours].sum(axis=1) for name in ("load", "wind"))
    error, days = wind_error(system), hours.normalize()
    rules = {NONE: 0 * load, PERCENTAGE: 0.03 * load + 0.05 * wind}
    for level in confidences:
        known = {day: error[: day - pd.Timedelta(hours=13)].quantile(level) for day in set(days)}
        # No more wind can go missing than was forecast, and any operator would cap the rule there.
        rules[FIXED.format(level)] = wind.clip(upper=days.map(known).to_numpy())
    return pd.DataFrame(rules)


def operate(system, rule, first_day):
    """The means of one run, for a day."""
    hours = pd.date_range(first_day, periods=24 * DAYS_IN_A_RUN, freq="h")
    forecast, actual = system.series["wind"], system.series["real_wind"]
    floors = baselines(system, hours)
    ours = {OURS.format(level): pc.ChanceReserves(level) for level in CONFIDENCES}
    ours[OVER_LINES] = pc.ChanceReserves(0.99, line_limits=True)
    if rule in ours:
        reserves, history = ours[rule], (forecast, actual)
    else:
        reserves, history = pc.ChanceReserves(floor=floors[rule]), None
    n, began = committed_network(system, hours), time.process_time()
    run = pc.simulate(n, reserves, actual, history=history, **OPTIONS)
    assert run.violations.empty, run.violations
    totals = ["running_cost", "unserved_energy", "shortfall_hours", "starts", "curtailed_energy"]
    return {
        **(run.summary.loc[totals, "simulated"] / DAYS_IN_A_RUN),
        "promised_hours": run.summary.loc["shortfall_hours", "promised"] / DAYS_IN_A_RUN,
        "requirement": run.table["requirement"].mean(),
        "covered": (run.table["error"] <= run.table["requirement"] + 1e-6).mean(),
        "seconds": (time.process_time() - began) / DAYS_IN_A_RUN,
    }

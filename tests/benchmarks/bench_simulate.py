"""Closed-loop operation: a week beside Prescient, and a year of Ouessant under four rules."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import pypsa
from five_bus import five_bus
from measure import quiet, show

import pypsa_chance as pc

LOST_LOAD = 10_000
WEEK = 168
HISTORY = pd.Timedelta(weeks=8)
PRESCIENT = """
import sys, time
from prescient.simulator import Prescient
began = time.perf_counter()
Prescient().simulate(
    data_path=sys.argv[1], output_directory=sys.argv[2], start_date="07-10-2020", num_days=7,
    simulate_out_of_sample=True, run_sced_with_persistent_forecast_errors=True,
    sced_frequency_minutes=60, sced_horizon=4, ruc_horizon=36, ruc_mipgap=0.01,
    reserve_factor=0.1, deterministic_ruc_solver="cbc", sced_solver="cbc", disable_stackgraphs=True,
)
print(time.perf_counter() - began)
"""


def our_week(data):
    # Half a day more lets the last plan see 36 hours, as Prescient's does. Its four hours of
    # look-ahead include the present one.
    began = time.perf_counter()
    n, reserves, actual = five_bus(data / "prescient-5bus", "2020-07-10", WEEK + 12)
    options = {"horizon": 36, "look_ahead": 3, "mip_rel_gap": 0.01}
    run = pc.simulate(n, reserves, actual, value_of_lost_load=LOST_LOAD, **options)
    print(*run.table.iloc[:WEEK][["cost", "unserved", "curtailed"]].sum())
    print(time.perf_counter() - began)


def timed_process(command):
    """Its output, and its seconds with those of its solvers. It prints its own count last."""

    def clocks():
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return pd.Series({"wall": time.perf_counter(), "CPU": used.ru_utime + used.ru_stime})

    before = clocks()
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    *lines, own = output.splitlines()
    return lines, pd.concat([clocks() - before, pd.Series({"after imports, wall": float(own)})])


def beside_prescient(data, python):
    output, seconds = timed_process([sys.executable, __file__, "--data", data, "--only", "worker"])
    cost, unserved, curtailed = map(float, output[-1].split())
    print(f"Ours: cost {cost:,.0f}, shed {unserved:g} MWh, curtailed {curtailed:.1f} MWh")
    if python is None:
        print(f"{seconds['CPU']:.1f} s of CPU. Pass --prescient to run Prescient beside it.")
        return
    with tempfile.TemporaryDirectory() as folder:
        theirs = timed_process([python, "-c", PRESCIENT, data / "prescient-5bus", folder])[1]
        found = pd.read_csv(Path(folder) / "overall_simulation_output.csv").iloc[0]
    print(
        f"Prescient: cost {found['Total costs']:,.0f}, shed {found['Total load shedding']:g} MWh, "
        f"curtailed {found['Total renewables curtailment']:.1f} MWh"
    )
    print(f"Cost, ours over Prescient's: {cost / found['Total costs']:.5f} (0.97 to 1.03)")
    for clock in seconds.index:
        show(f"{clock} time", seconds[clock], theirs[clock], "at most 0.2")


def island(data, days, start_time=None):
    """Ouessant's measured load and weather, with an assumed plant and a baseline forecast."""
    series = pc.read_timeseries(data / "ouessant" / "Ouessant_data_2016.csv")
    wind = ((series["Wind"] - 3) / 12).clip(0, 1) * (series["Wind"] < 25)
    real = pd.DataFrame(
        {"load": series["Load"] / 1000, "pv": 0.9 * series["Ppv1k"] / 1000, "wind": 0.9 * wind}
    )
    # There is one year of readings. Its last weeks also stand in for those before it.
    earlier = real.shift(-len(real), freq="h").loc[real.index[0] - HISTORY :]
    actual = pd.concat([earlier, real])
    forecast = pc.baseline_forecast(actual)
    n = pypsa.Network(snapshots=real.index[: 24 * days])
    today = forecast.loc[n.snapshots]
    n.add("Bus", "island")
    n.add("Load", "load", bus="island", p_set=today["load"])
    n.add(
        "Generator", ["pv", "wind"], bus="island", p_nom=0.9, p_max_pu=today[["pv", "wind"]] / 0.9
    )
    diesels = ["large", "small"]
    n.add(
        "Generator",
        diesels,
        bus="island",
        committable=True,
        p_nom=[1.3, 0.8],
        p_min_pu=0.2,
        marginal_cost=[260, 350],
        stand_by_cost=[20, 12],
        start_up_cost=[70, 30],
        min_up_time=3,
    )
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 0.001}
    n.add("StorageUnit", "battery", bus="island", p_nom=0.5, max_hours=3, **losses)
    pc.set_providers(n, "Generator", diesels, start_time=start_time)
    pc.set_providers(n, "StorageUnit", "battery")
    rule_of_thumb = today @ pd.Series({"load": 0.1, "pv": 0.25, "wind": 0.5})
    rules = {f"{100 * level:g} %": pc.ChanceReserves(level) for level in (0.9, 0.95, 0.99)}
    rules["rule of thumb"] = pc.ChanceReserves(floor=rule_of_thumb)
    return n, rules, actual, (forecast, actual)


def year(data, days, start_time, checkpoint):
    n, rules, actual, history = island(data, days, start_time)
    options = {"history": history, "refit_every": 7, "mip_rel_gap": 0.001, "checkpoint": checkpoint}
    began = time.process_time()
    found = pc.simulate(n, rules, actual, value_of_lost_load=LOST_LOAD, **options)
    print(found)
    print(found.summary[["fuel_cost", "promised_unserved_energy"]].round(1))
    print({name: round(1000 * run.table["held"].mean()) for name, run in found.runs.items()}, "kW")
    print(f"{(time.process_time() - began) / len(rules):.0f} s of CPU for each rule")
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", choices=["prescient", "year", "worker"])
    parser.add_argument(
        "--prescient", help="a Python that has gridx-prescient, and CBC on its path"
    )
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--start-time", type=float, help="of the diesels, in minutes")
    parser.add_argument("--checkpoint", type=Path)
    given = parser.parse_args()
    quiet()
    if given.only == "worker":
        our_week(given.data)
    if given.only in (None, "prescient"):
        beside_prescient(given.data, given.prescient)
    if given.only in (None, "year"):
        year(given.data, given.days, given.start_time, given.checkpoint)

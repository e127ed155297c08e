"""A year of the island of Ouessant rolled day by day: time, memory, and a killed run resumed."""

import argparse
import json
import logging
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pypsa

import pypsa_chance as pc


def island(data, days, commitment):
    """Measured load and weather serve as forecasts. The plant and the errors are assumed."""
    series = pc.read_timeseries(data / "ouessant" / "Ouessant_data_2016.csv").iloc[: 24 * days]
    n = pypsa.Network()
    n.set_snapshots(series.index)
    n.add("Bus", "island")
    n.add("Load", "load", bus="island", p_set=series["Load"] / 1000)
    pc.set_uncertainty(n, "Load", "load", pc.Normal(relative_std=0.05))
    wind = ((series["Wind"] - 3) / 12).clip(0, 1) * (series["Wind"] < 25)
    for name, forecast in {"pv": series["Ppv1k"] / 1000, "wind": wind}.items():
        n.add("Generator", name, bus="island", p_nom=0.9, p_max_pu=forecast)
        spread = 0.2 * np.sqrt(forecast * (1 - forecast))
        pc.set_uncertainty(n, "Generator", name, pc.Beta(std_pu=spread))
    turbines = ["large", "small"]
    switching = {"stand_by_cost": [20, 12], "start_up_cost": [70, 30], "min_up_time": 3}
    terms = {"committable": True, "p_min_pu": 0.2, **switching} if commitment else {}
    n.add("Generator", turbines, bus="island", p_nom=[1.3, 0.8], marginal_cost=[260, 350], **terms)
    pc.set_providers(n, "Generator", turbines, cost=40)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 0.001}
    n.add("StorageUnit", "battery", bus="island", p_nom=0.5, max_hours=3, **losses)
    pc.set_providers(n, "StorageUnit", "battery")
    return n


def roll(data, days, checkpoint, commitment):
    n = island(data, days, commitment)
    began = time.process_time()
    found = pc.optimize_rolling(
        n, pc.ChanceReserves(0.99), 30, 6, checkpoint=checkpoint, prices=False, io_api="direct"
    )
    return {
        "CPU s": time.process_time() - began,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "violations": len(found.violations),
        "lowest confidence": found.table["confidence"].min(),
        "cost": found.cost,
        "schedule": np.hstack([n.generators_t.p, found.reserve]).tolist(),
    }


def start(data, days, checkpoint, commitment):
    command = [__file__, "--data", data, "--days", str(days), "--worker", checkpoint]
    command += ["--commitment"] * commitment
    return subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, text=True)


def result_of(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return json.loads(output.splitlines()[-1])


def scaling(data, days, folder, commitment):
    lengths, runs = (days // 10, days), []
    processes = [start(data, length, folder / str(length), commitment) for length in lengths]
    for length, process in zip(lengths, processes, strict=True):
        runs.append(result_of(process))
        figures = [f"{name} {x:.6g}" for name, x in runs[-1].items() if name != "schedule"]
        print(f"{length} days: {', '.join(figures)}", flush=True)
    for name in ("CPU s", "peak MB"):
        print(f"{name}, long over short: {runs[1][name] / runs[0][name]:.2f}")


def kill_and_resume(data, folder, days=8):
    whole = result_of(start(data, days, folder / "whole", commitment=True))
    process = start(data, days, folder / "killed", commitment=True)
    while process.poll() is None and len(list(folder.glob("killed/window-*"))) < days // 2:
        time.sleep(0.2)
    process.kill()
    process.communicate()
    done = len(list(folder.glob("killed/window-*")))
    resumed = result_of(start(data, days, folder / "killed", commitment=True))
    difference = np.abs(np.subtract(resumed["schedule"], whole["schedule"])).max()
    print(
        f"Killed after {done} of {days} days and resumed: the cost differs by "
        f"{resumed['cost'] - whole['cost']:g}, dispatch and reserve by at most {difference:g} MW"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--days", type=int, default=360)
    parser.add_argument("--commitment", action="store_true", help="in the scaling runs too")
    parser.add_argument("--only", choices=["scaling", "resume"])
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    if given.worker:
        print(json.dumps(roll(given.data, given.days, given.worker, given.commitment)))
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        if given.only != "resume":
            scaling(given.data, given.days, Path(scratch), given.commitment)
        if given.only != "scaling":
            kill_and_resume(given.data, Path(scratch))

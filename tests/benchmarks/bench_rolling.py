"""Rolling runs: speed beside PyPSA's own, memory, a large network, and a killed run resumed."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import examples
import numpy as np
import pandas as pd
import pypsa
from measure import SOLVE, apart, quiet, show, timed

import pypsa_chance as pc

HORIZON, OVERLAP = 30, 6
PYPSA_DAYS = 10  # its year takes many minutes, so these are timed and scaled


def island(data, days, commitment):
    """Measured load and weather serve as forecasts. The plant and the errors are assumed."""
    series = pc.read_timeseries(data / "ouessant" / "Ouessant_data_2016.csv")
    # Beyond 2016 the year repeats.
    hours = pd.date_range(series.index[0], periods=24 * days, freq="h")
    series = series.iloc[np.arange(len(hours)) % len(series)].set_axis(hours)
    n = pypsa.Network()
    n.set_snapshots(hours)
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


def roll(data, days, commitment, checkpoint=None):
    """The CPU time of the whole call, the cost, and the schedule."""
    n, seconds = island(data, days, commitment), []
    with timed(seconds):
        found = pc.optimize_rolling(
            n, pc.ChanceReserves(0.99), HORIZON, OVERLAP, checkpoint=checkpoint
        )
    assert found.violations.empty and found.table["confidence"].min() > 0.99 - 1e-6
    return seconds[0], found.cost, np.hstack([n.generators_t.p, found.reserve])


def by_pypsa(data, days, commitment):
    """The CPU time of PyPSA's rolling horizon without reserves."""
    n, seconds = island(data, days, commitment), []
    # An LP takes as long on one day as on another, and a MILP does not.
    sample = days if commitment else min(days, PYPSA_DAYS)
    options = SOLVE | {"horizon": HORIZON, "overlap": OVERLAP, "io_api": "direct"}
    n.optimize.optimize_with_rolling_horizon(n.snapshots[:24], **options)  # pays for the imports
    with timed(seconds):
        n.optimize.optimize_with_rolling_horizon(n.snapshots[: 24 * sample], **options)
    return seconds[0] * days / sample


def speed(data, days, commitment):
    ours, theirs = (apart(work, data, days, commitment)[0] for work in (roll, by_pypsa))
    what = f"{days} days {'with' if commitment else 'without'} commitment, PyPSA's beside ours"
    show(what, theirs, ours[0], "no target" if commitment else "at least 20 for a year")


def memory(data, days):
    for length in (days // 10, days, 3 * days):
        (seconds, *_), megabytes = apart(roll, data, length, False)
        print(f"{length} days: {seconds:.3g} s, peak {megabytes:.0f} MB", flush=True)


def no_constraints(n, snapshots):
    """As an `extra_functionality`, this gives each window a model of its own."""


def roll_scigrid(data, extra_functionality):
    n, seconds = examples.declare(pypsa.Network(data / "pypsa-examples" / "scigrid-de.nc")), []
    with timed(seconds):
        found = pc.optimize_rolling(
            n, pc.ChanceReserves(0.99), 6, 2, extra_functionality=extra_functionality
        )
    return seconds[0], found.cost


def large(data):
    ours, own = (apart(roll_scigrid, data, hook) for hook in (None, no_constraints))
    what = "scigrid-de in windows of 6 hours, cut beside a model for each"
    show(what, ours[0][0], own[0][0], "at most 1")
    show("Its peak memory", ours[1], own[1], "no target", "MB")
    print(f"The costs differ by {ours[0][1] / own[0][1] - 1:.1e}", flush=True)


def kill_and_resume(data, days):
    _, cost, schedule = roll(data, days, True)
    with tempfile.TemporaryDirectory() as scratch:
        command = [__file__, "--data", data, "--commitment-days", str(days), "--worker", scratch]
        with subprocess.Popen([sys.executable, *command]) as process:
            while process.poll() is None and not any(Path(scratch).glob("window-*")):
                time.sleep(0.2)
            process.kill()
        done = len(list(Path(scratch).glob("window-*")))
        _, resumed_cost, resumed = roll(data, days, True, scratch)
    print(
        f"Killed after {done} of {days} days and resumed: the cost differs by "
        f"{resumed_cost / cost - 1:.1e}, dispatch and reserve by at most "
        f"{np.abs(resumed - schedule).max():.2g} MW"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--days", type=int, default=366)
    parser.add_argument("--commitment-days", type=int, default=28)
    parser.add_argument("--only", choices=["speed", "commitment", "memory", "large", "resume"])
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    given = parser.parse_args()
    quiet()
    if given.worker:
        roll(given.data, given.commitment_days, True, given.worker)
        sys.exit()
    parts = {
        "speed": lambda: speed(given.data, given.days, False),
        "commitment": lambda: speed(given.data, given.commitment_days, True),
        "memory": lambda: memory(given.data, given.days),
        "large": lambda: large(given.data),
        "resume": lambda: kill_and_resume(given.data, given.commitment_days),
    }
    for name in [given.only] if given.only else parts:
        parts[name]()

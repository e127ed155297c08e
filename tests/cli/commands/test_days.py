"""Chosen days, the baseline forecast and battery sizes on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import plant, store_with_links, town
from folders import FORMATS

from pypsa_chance.cli.battery import Battery

ISLAND = FORMATS / "microgrid-dated-1"


def table(path, levels=0):
    return pd.read_csv(path, index_col=levels, encoding="utf-8-sig")


def test_tomorrow_is_one_command(run):
    done = run("solve --out out", ISLAND)
    assert (done.code, done.err) == (0, "")
    assert "Schedule for Friday 2030-01-25 in kW" in done.out
    assert "'load', 'pv' are learnt from 12 days of readings, up to 2030-01-24 11:00" in done.words
    assert "The error of 'wind' is normal" in done.words
    needed = 1000 * table("out/table.csv")["requirement"].mean()
    assert "'load', 'pv' is a baseline" in done.words
    assert f"the requirement averages {needed:.3g} kW" in done.words
    schedule = table("out/schedule.csv")
    assert schedule.filter(like="power").sum(axis=1).abs().max() < 1e-3
    assert schedule["wind power [kW]"].tolist() == list(range(10, 34))
    assert schedule["battery level [kWh]"].iloc[-1] == 50
    assert schedule["large on"].iloc[:2].tolist() == [1, 1]


def test_a_network_gets_the_baseline_of_its_meters(run):
    n = plant(town(72, load=1.0, std=None), "gas", 200, provides={})
    plant(n, "solar", 40, 0, p_min_pu=0.1, p_max_pu=0.1)
    n.export_to_netcdf("network.nc")
    times = pd.date_range("2029-12-20", "2030-01-04", freq="30min", name="time")
    noise = np.random.default_rng(0).normal(0, [5, 1], (len(times), 2))
    meters = pd.DataFrame(noise + np.array([100, 20]), times, ["town", "solar"])
    meters.loc["2029-12-30 20:00":"2029-12-30 20:30", "town"] = -9999
    meters.loc["2030-01-01 12:00":, "town"] += 50
    meters.to_csv("meters.csv")
    Path("a.toml").write_text('[history]\nbaseline = true\nactual = "meters.csv"')
    done = run("solve network.nc a.toml --start 2030-01-02 --out out")
    assert done.code == 0
    assert "-9999" in done.err
    assert "'town', 'solar' is a baseline" in done.words
    solved = pypsa.Network("out/network.nc")
    assert solved.snapshots.tolist() == n.snapshots[24:48].tolist()
    evenings = meters["2029-12-25":"2029-12-31"].between_time("20:00", "20:30")
    expected = evenings.where(evenings > 0).mean()
    assert solved.loads_t.p["town"].iloc[20] == pytest.approx(expected["town"])
    assert solved.generators_t.p_min_pu["solar"].iloc[20] == pytest.approx(expected["solar"] / 40)
    assert table("out/table.csv")["requirement"].max() < 15  # It has not seen the rise by 50 MW.

    done = run(
        "backtest baseline meters.csv --loads town --confidence 0.9 --supply --out b",
        "--start=2030-01-01",
    )
    assert "'town' is a baseline" in done.words
    scored = table("b/backtest.csv")["error"]
    week = meters["2029-12-25":"2029-12-31"].at_time("08:00")["town"]
    assert scored["2030-01-01 08:00:00"] == pytest.approx(
        meters.at["2030-01-01 08:00", "town"] - week.mean()
    )


def test_a_sweep_of_the_battery(run):
    """Coal at 10 fills the battery in the first hour, which saves gas at 50 in the second."""
    n = plant(town(2, load=[50, 150], std=None), "coal", 100)
    plant(n, "gas", 100, 50, provides={})
    store_with_links(n, mwh=1, mw=1, stored=0).export_to_netcdf("network.nc")
    Path("a.toml").write_text(
        '[reserves]\nconfidence = 0.9\n[[uncertainty]]\ncomponent = "Load"\nall = true\n'
        'distribution = "normal"\nstd = 1'
    )
    done = run("sweep network.nc a.toml --battery-kwh 0 30000 --battery-kw 20000 40000 --out out")
    assert (done.code, done.err) == (0, "")
    assert table("out/sweep.csv", [0, 1, 2])["cost"].to_dict() == pytest.approx(
        {
            (0, 20000, 0.9): 4000,
            (0, 40000, 0.9): 4000,
            (30000, 20000, 0.9): 4000 - 20 * 40,
            (30000, 40000, 0.9): 4000 - 30 * 40,
        }
    )
    assert "30,000 40,000 90 % optimal 2,800.00" in done.words


def test_a_resized_battery_keeps_its_shares_and_its_other_size():
    n = store_with_links(town(2), mwh=10, mw=5, stored=4, out_of=0.8)
    n.stores_t.e_set["cells"] = [np.nan, 5]
    n.add("StorageUnit", "dam", bus="grid", p_nom=2, max_hours=4, state_of_charge_initial=6)
    Battery.of(n, "cells").resize(n, battery_kwh=20_000, battery_kw=8000)
    assert n.stores.loc["cells", ["e_nom", "e_initial"]].tolist() == [20, 8]
    assert n.stores_t.e_set["cells"].iloc[1] == 10
    assert n.links["p_nom"].tolist() == [8, 10]
    sizes = ["p_nom", "max_hours", "state_of_charge_initial"]
    Battery.of(n, "dam").resize(n, battery_kw=4000)
    assert n.storage_units.loc["dam", sizes].tolist() == [4, 2, 6]
    Battery.of(n, "dam").resize(n, battery_kwh=4000)
    assert n.storage_units.loc["dam", sizes].tolist() == [4, 1, 3]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve network.nc --start 2031-01-01", "has no snapshot on 2031-01-01"),
        ("solve network.nc --start 1.1.2030", "--start 1.1.2030 is not a day"),
        ("solve network.nc both.toml", "needs either `forecast`, or `baseline = true`"),
        ("sweep network.nc --battery-kwh 5", "no battery to resize"),
        ("sweep network.nc --battery-kwh -5", "sizes of 0 or more"),
        ("sweep network.nc --battery-kw 5 --highest", "are for one battery"),
        ("backtest both.toml", "backtest baseline"),
    ],
)
def test_a_mistake_is_named(run, line, message):
    town().export_to_netcdf("network.nc")
    Path("both.toml").write_text('[history]\nactual = "both.toml"')
    done = run(line)
    assert (done.code, done.out) == (1, "")
    assert message in done.err

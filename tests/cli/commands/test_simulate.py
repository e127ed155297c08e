"""`simulate`: a season from a network or a microgrid folder."""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import plant, town
from folders import FORMATS

import pypsa_chance as pc
from pypsa_chance.cli.rules import Rule
from pypsa_chance.config import keys

TOML = """
[[uncertainty]]
component = "Load"
all = true
distribution = "normal"
std = 10

[[providers]]
component = "Generator"
all = true

[simulate]
actual = "meters.csv"
value_of_lost_load = 1000
"""


def table(path, levels=0):
    return pd.read_csv(path, index_col=levels, encoding="utf-8-sig")


@pytest.fixture
def two_units(run):
    """Two hours with a forecast of 90 MW, and two units of 100 MW. The load is 80, then 105."""
    n = town(2, load=90, std=None)
    for name, cost in ("a", 50), ("b", 60):
        plant(n, name, 100, cost, committable=True, stand_by_cost=100)
    n.export_to_netcdf("network.nc")
    Path("a.toml").write_text(TOML)
    Path("meters.csv").write_text("time,town\n2030-01-01 00:00,80\n2030-01-01 01:00,105")


def test_a_confidence_and_a_rule_are_compared_and_resumed(run, two_units, monkeypatch):
    line = "simulate network.nc a.toml --confidences 0.95 --rules 10%load --checkpoint kept"
    done = run(line, "--out", "out")
    assert (done.code, done.err) == (0, "")
    # 95 % takes 16.4 MW, which keeps the second unit on. The rule's 9 MW fit on the first.
    found = table("out/summary.csv")
    assert found["unserved_energy"].to_dict() == pytest.approx({"95 %": 0, "10%load": 5})
    costs = {"95 %": 180 * 50 + 5 * 60 + 400, "10%load": 180 * 50 + 200 + 5 * 1000}
    assert found["cost"].to_dict() == pytest.approx(costs)
    assert "a b total 95 % 9,200 500 9,700 10%load 9,200 0 9,200" in done.words
    assert table("out/table.csv").loc["10%load", "requirement"].tolist() == pytest.approx([9, 9])
    schedule = table("out/schedule.csv")
    assert schedule["b on"].tolist() == [1, 1, 0, 0]
    assert schedule.filter(like="power").sum(axis=1).tolist() == pytest.approx([0] * 4)

    monkeypatch.setattr("pypsa_chance.operation.simulation.planner.Planner.plan", None)
    assert done.out.startswith(run(line).out)


def test_real_outages_come_from_a_file(run, two_units):
    Path("a.toml").write_text(TOML + 'outages = "out.csv"')
    Path("out.csv").write_text("time,a\n2030-01-01 00:00,0\n2030-01-01 01:00,1")
    done = run("simulate network.nc a.toml --value-of-lost-load 2/kWh")
    assert (done.code, done.err) == (0, "")
    assert "Reserve held 95 %" in done.words
    assert "5 MWh were shed, in 1 h" in done.words
    assert "of which lost load 10,000.00" in done.words


def test_a_folder_runs_against_its_own_readings_at_several_battery_sizes(run):
    folder = shutil.copytree(FORMATS / "microgrid-dated-1", Path("island"))
    (folder / "forecast.csv").unlink()
    (folder / "turbines.csv").write_text(
        "name,no_load_cost,start_up_cost,fuel_cost,reserve_cost,p_min_kw,p_max_kw,fuel_l_kwh,"
        "no_load_fuel_l_h\ndiesel,4,1,0.5,0,10,200,0.25,2"
    )
    line = "simulate island --value-of-lost-load 5/kWh"
    assert "By default a season is the whole days from 2030-02-15" in run(line).err
    done = run(line + " --start 2030-01-23 --confidence 0.9 --battery-kwh 0 100 --out out")
    assert (done.code, done.err) == (0, "")
    assert "2 simulations of 24 snapshots, 2030-01-23 00:00 to 2030-01-23 23:00" in done.words
    assert "is a baseline" in done.words
    found = table("out/summary.csv")
    # A litre costs 2, both for output and for being on.
    diesel = table("out/units.csv").query("name == 'diesel'")
    assert (2 * diesel["litres"]).tolist() == pytest.approx(diesel["fuel_cost"].tolist())
    assert found["litres"].tolist() == pytest.approx(diesel["litres"].tolist())
    assert f"100 90 % {found.at[100, 'litres']:,.0f}" in done.words
    meters = pd.read_csv(folder / "actual.csv", index_col=0, parse_dates=True).loc["2030-01-23"]
    schedule = table("out/schedule.csv")
    load = -schedule.loc[0, "load power [kW]"]
    assert load.tolist() == pytest.approx((meters["North [kW]"] + 20).tolist())
    assert schedule.loc[0, "battery level [kWh]"].max() == 0
    assert schedule.loc[100, "battery level [kWh]"].between(10, 100).all()


def test_a_rule_adds_powers_and_shares_in_each_zone():
    n = town(2, load=[100, 200])
    n.add("Bus", "isle")
    n.add("Load", "village", bus="isle", p_set=10)
    pc.set_uncertainty(n, "Load", "village", pc.Normal(std=1))
    plant(n, "farm", 40, carrier="wind", p_max_pu=pd.Series([0.5, 1], n.snapshots))
    floor = Rule.read("500 kW + 10% load + 50 % of Wind").floor(n)
    assert floor.to_dict("list") == {"grid": [20.5, 40.5], "isle": [1.5, 1.5]}


def test_the_toml_file_offers_every_option_of_the_library():
    of_the_command = {"n", "reserves", "history", "executor", "progress", "pypsa_options"}
    options = set(inspect.signature(pc.simulate).parameters) - of_the_command
    assert set(keys._SIMULATE) == options | {"columns"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("network.nc", "needs a price for load that is shed"),
        ("network.nc --value-of-lost-load 1000", "needs the real outcomes"),
        ("network.nc a.toml --rules 20%", "The rule '20%' cannot be read"),
        ("network.nc a.toml --rules 300", "The rule '300' cannot be read"),
        ("network.nc a.toml --rules 20%laod", "Did you mean 'load'"),
        ("network.nc a.toml --value-of-lost-load 5 --horizon 0", "write 5/kWh"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(run, two_units, line, message):
    done = run(f"simulate {line} --out out")
    assert (done.code, done.out) == (1, "")
    assert message in done.err
    assert not Path("out").exists()


def test_a_history_of_another_capacity_is_refused(run):
    times = pd.date_range("2029-12-15", "2030-01-01 01:00", freq="h", name="time")
    pd.DataFrame({"wind": 50.0}, times).to_csv("forecast.csv")
    pd.DataFrame({"wind": 50.0 + np.sin(np.arange(len(times)))}, times).to_csv("actual.csv")
    plant(town(2), "wind", 200, p_max_pu=0.5).export_to_netcdf("n.nc")
    files = 'forecast = "forecast.csv"\nactual = "actual.csv"'
    Path("a.toml").write_text(f"[history]\n{files}\ncapacity = {{ wind = 100 }}")
    refused = run("simulate n.nc a.toml --value-of-lost-load 1000")
    assert refused.code == 1
    assert "Leave out `assets` and `capacity`" in refused.err

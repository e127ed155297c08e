"""`from_config`: mappings as YAML gives them, repeated calls, and national histories."""

import copy
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc

ONE_DEVIATION = norm.cdf(1)
LOADS = {"component": "Load", "all": True}
WIND = {"component": "Generator", "carriers": "wind"}
CONFIG = {
    "zones": {"column": "country"},
    "uncertainty": [
        LOADS | {"distribution": "normal", "std": 4},
        WIND | {"distribution": "normal", "std": 1.5},
    ],
    "correlations": [WIND | {"countries": "DE", "correlation": 1}],
    "providers": [{"component": "Generator", "carriers": "gas", "cost": 2}],
}


def two_countries():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", ["DE", "NO"], country=["DE", "NO"])
    n.add("Load", ["DE", "NO"], bus=["DE", "NO"], p_set=100.0)
    n.add("Generator", ["DE gas", "NO gas"], bus=["DE", "NO"], carrier="gas", p_nom=200)
    farms = ["coast", "hill", "fjord"]
    n.add("Generator", farms, bus=["DE", "DE", "NO"], carrier="wind", p_nom=40, p_max_pu=0.5)
    return n


def deviations(n):
    return pc.requirement(n, ONE_DEVIATION).groupby("zone").mean().tolist()


def listed(n):
    return pc.declarations(n).sort_values(["component", "name", "role"]).to_numpy().tolist()


def test_a_mapping_as_yaml_and_numpy_give_it():
    config = CONFIG | {
        "reserves": MappingProxyType(
            {"confidence": np.float64(0.99), "shortfall_cost": "1e4", "floor": None}
        ),
        "outages": [],
        "history": {"forecast": None, "actual": None},
        "providers": ({"component": "Generator", "names": pd.Index(["DE gas"]), "cap": None},),
        "solver": {"name": "highs", "options": {"time_limit": np.int64(5)}},
    }
    n = two_countries()
    assert pc.from_config(n, config) == pc.ChanceReserves(0.99, shortfall_cost=10_000)
    assert deviations(n) == approx([np.hypot(4, 3), np.hypot(4, 1.5)], rel=1e-3)
    assert config["history"] == {"forecast": None, "actual": None}


def test_a_file_and_its_mapping_declare_the_same(tmp_path, monkeypatch):
    (tmp_path / "std.csv").write_text("time,DE,NO\n2030-01-01 00:00,1,2\n2030-01-01 01:00,3,4\n")
    text = '[[uncertainty]]\ncomponent = "Load"\nall = true\ndistribution = "normal"\n'
    (tmp_path / "a.toml").write_text(text + 'std = { file = "std.csv" }')
    from_file, from_mapping = two_countries(), two_countries()
    assert pc.from_config(from_file, tmp_path / "a.toml") == pc.ChanceReserves(0.95)
    entry = LOADS | {"distribution": "normal", "std": {"file": Path("std.csv")}}
    with pytest.raises(pc.ChanceError, match="Paths start at the working directory"):
        pc.from_config(from_mapping, {"uncertainty": entry})
    monkeypatch.chdir(tmp_path)
    pc.from_config(from_mapping, {"uncertainty": entry})
    assert deviations(from_file) == deviations(from_mapping) == approx([2, 3], rel=1e-3)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (None, "not a NoneType"),
        ("config.yaml", "Load it, and pass the mapping"),
        ("absent.toml", "no file"),
        ({"reserve": {"confidence": 0.9}}, "config: there is no key 'reserve'"),
        ({"reserves": []}, "empty list"),
        ({"reserves": {"confidence": {"by_name": {False: 0.9}}}}, "by_name: a key is false. YAML"),
        ({"providers": WIND | {"countries": ["DE", False]}}, "YAML reads NO"),
        ({"providers": WIND | {"countries": "DK"}}, "No bus has the `country` 'DK'"),
        ({"providers": {"component": "Load", "all": True}}, "must be one of"),
        (CONFIG | {"outages": {"carriers": "gas", "rate": 2}}, "outages: `rate` must be"),
        (CONFIG | {"replace": True, "reserves": {"confidence": 99}}, "probability"),
        ({"replace": True, "providers": WIND | {"cost": -1}}, "`cost` must be"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(config, message):
    n = two_countries()
    pc.set_uncertainty(n, "Load", "DE", pc.Normal(std=7))
    before, meta = n.copy(), copy.deepcopy(n.meta)
    with pytest.raises(pc.ChanceError, match=message):
        pc.from_config(n, config)
    assert n.meta == meta
    for table in ("buses", "loads", "generators"):
        pd.testing.assert_frame_equal(getattr(n, table), getattr(before, table))


def test_it_adds_to_other_declarations_unless_it_replaces_them():
    n, fresh = two_countries(), two_countries()
    pc.set_outages(n, "Generator", "DE gas", 0.1)
    pc.from_config(n, CONFIG)
    pc.from_config(fresh, CONFIG)
    outage = ["Generator", "DE gas", "uncertainty", "outage", "rate=0.1"]
    assert sorted(listed(n)) == sorted([*listed(fresh), outage])
    pc.from_config(n, CONFIG | {"replace": True})
    assert listed(n) == listed(fresh)


def test_groups_can_be_cut_anew():
    n = two_countries()
    pc.from_config(n, CONFIG | {"correlations": WIND | {"correlation": 0.5}})
    with pytest.raises(pc.ChanceError, match="already correlated with 'fjord'"):
        pc.from_config(n, CONFIG)
    rest = {"members": [WIND | {"countries": "NO"}, LOADS], "correlation": 0}
    pc.from_config(n, CONFIG | {"correlations": [*CONFIG["correlations"], rest]})
    assert deviations(n) == approx([np.hypot(4, 3), np.hypot(4, 1.5)], rel=1e-3)


def test_an_optional_entry_passes_over_what_is_absent():
    n = two_countries()
    optional = {"optional": True}
    config = CONFIG | {
        "providers": [
            {"component": "Generator", "carriers": ["coal", "gas"], "countries": "NO"} | optional,
            {"component": "Link", "carriers": "OCGT"} | optional,
        ],
        "correlations": WIND | {"countries": "NO", "correlation": 1} | optional,
    }
    pc.from_config(n, config)
    found = pc.declarations(n).set_index("role")
    assert set(found.loc["provider", "name"]) == {"NO gas"}
    assert "correlation" not in found.index


def test_a_national_history_serves_the_plants_of_its_country(tmp_path):
    times = pd.date_range("2029-11-01", "2029-12-31 23:00", freq="h", name="time")
    noise = np.random.default_rng(0).normal(size=len(times))
    forecast = np.random.default_rng(1).uniform(60, 140, len(times))
    pd.DataFrame({"Wind [MW]": forecast}, times).to_csv(tmp_path / "forecast.csv")
    pd.DataFrame({"Wind [MW]": forecast + 10 * noise}, times).to_csv(tmp_path / "actual.csv")
    history = {side: tmp_path / f"{side}.csv" for side in ("forecast", "actual")}
    history |= {"capacity": {"wind": 200}, "assets": {"wind": WIND | {"countries": "DE"}}}
    config = CONFIG | {"history": history, "correlations": None}
    n = two_countries()
    n.set_snapshots(pd.date_range("2030-01-01", periods=24, freq="h"))
    n.add("Bus", "DE low voltage", carrier="low voltage", location="DE", country="")
    n.generators.loc["hill", "bus"] = "DE low voltage"
    pc.from_config(n, config)
    once = deviations(n)
    # The history erred by 10 MW on 200 MW, and Germany has 80 MW.
    assert once == approx([np.hypot(4, 4), np.hypot(4, 1.5)], rel=0.08)
    pc.from_config(n, config)
    assert deviations(n) == once
    with pytest.raises(pc.ChanceError, match="correlations: .*'coast'.* from `history`"):
        pc.from_config(n, config | {"correlations": CONFIG["correlations"]})

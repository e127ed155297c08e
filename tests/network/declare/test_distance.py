"""Correlation that falls with distance."""

import json

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc

DEGREE = 111.195  # km along a meridian
FARMS = ["a", "b", "c"]


def farms():
    """Deviations of 1, 2 and 3 MW. The first two share a bus, a degree south of the third."""
    n = pypsa.Network()
    n.add("Bus", ["south", "north"], x=10.0, y=[50.0, 51.0])
    n.add("Line", "line", bus0="south", bus1="north", x=1, s_nom=100)
    n.add("Generator", FARMS, bus=["south", "south", "north"], p_nom=100, p_max_pu=0.5)
    pc.set_uncertainty(n, "Generator", FARMS, pc.Normal(std=pd.Series([1, 2, 3], FARMS)))
    return n


def variance(n):
    return (pc.requirement(n, 0.99).iloc[0] / norm.ppf(0.99)) ** 2


def test_it_survives_a_file_and_follows_the_network(tmp_path):
    n = farms()
    pc.set_correlation(n, "Generator", FARMS, 0.8, length=DEGREE)
    n.export_to_netcdf(tmp_path / "n.nc")
    n = pypsa.Network(tmp_path / "n.nc")
    assert variance(n) == approx(14 + 0.8 * (4 + 18 / np.e), rel=1e-5)
    assert "0.8, length=111.195" in set(pc.declarations(n)["parameters"])
    n.remove("Generator", "a")
    n.buses.loc["north", "y"] = 52.0
    assert variance(n) == approx(13 + 0.8 * 12 / np.e**2, rel=1e-5)
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    assert variance(n) == approx(13 + 0.8 * 12 / np.e**2, rel=1e-5)


def test_plants_all_over_the_earth_store_two_numbers():
    rng, n, names = np.random.default_rng(0), pypsa.Network(), [f"w{i}" for i in range(300)]
    n.add("Bus", names, x=rng.uniform(-180, 180, 300), y=rng.uniform(-90, 90, 300))
    n.add("Generator", names, bus=names, p_nom=1, p_max_pu=0.5)
    pc.set_zones(n, {"earth": names})
    pc.set_uncertainty(n, "Generator", names, pc.Normal(std=1))
    pc.set_correlation(n, "Generator", names, length=1e9)
    assert variance(n) == approx(300**2, rel=1e-4)
    assert len(json.dumps(n.meta["pypsa_chance"]["correlations"])) < 100


@pytest.mark.parametrize(
    ("place", "arguments", "message"),
    [
        ((0, 0), {"length": 100}, "Bus 'north' has no coordinates.*Generator 'c'"),
        ((np.nan, 5), {"length": 100}, "Bus 'north' has no coordinates"),
        ((4e6, 3e6), {"length": 100}, "not in degrees"),
        ((9, 51), {"length": 0}, "positive number of km"),
        ((9, 51), {"length": 100, "correlation": -0.1}, "from 0 to 1"),
        ((9, 51), {"length": 100, "correlation": pd.DataFrame()}, "not a matrix"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(place, arguments, message):
    n = farms()
    n.buses.loc["north", ["x", "y"]] = place
    with pytest.raises(pc.ChanceError, match=message):
        pc.set_correlation(n, "Generator", FARMS, **arguments)
    assert "correlation" not in set(pc.declarations(n)["role"])

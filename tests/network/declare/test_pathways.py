"""Myopic pathways copy plants from one horizon to the next, and overwrite `n.meta` on the way."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc

Z = norm.ppf(0.95)
BUSES = ["north", "south"]
COPIED = ("Generator", "Link", "Store")


def fresh():
    """A horizon before it has build years. 100 MW of wind are to be built at each bus."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", BUSES, country="DE", x=10.0, y=[52.0, 51.0])
    n.add("Bus", "gas", carrier="gas")
    n.add("Line", "line", bus0="north", bus1="south", x=0.1, s_nom=1000)
    n.add("Load", "town", bus="south", p_set=300)
    n.add("Generator", "gas", bus="gas", p_nom=5000, marginal_cost=20)
    built = {"p_nom_extendable": True, "lifetime": 25, "p_nom_min": 100, "p_nom_max": 100}
    available = pd.DataFrame(0.5, n.snapshots, BUSES)
    n.add("Generator", BUSES, suffix=" wind", bus=BUSES, p_max_pu=available, **built)
    built |= {"p_nom_min": 800, "p_nom_max": 800}
    n.add("Link", "OCGT", bus0="gas", bus1="south", efficiency=0.5, **built)
    return n


def with_build_year(n, year):
    for component in COPIED:
        tables = n.components[component]
        new = tables.static.index[np.isfinite(tables.static.lifetime)]
        names = {name: f"{name}-{year}" for name in new}
        tables.static.loc[new, "build_year"] = year
        tables.static = tables.static.rename(index=names)
        if "p_max_pu" in tables.dynamic:
            tables.dynamic["p_max_pu"] = tables.dynamic["p_max_pu"].rename(columns=names)
    return n


def inherit(n, earlier):
    """Copy the earlier plants with their static columns and PyPSA's own series, and fix them."""
    for component in COPIED[:2]:
        tables = earlier.components[component]
        kept = tables.static[np.isfinite(tables.static.lifetime)]
        kept = kept.assign(p_nom=kept.p_nom_max, p_nom_extendable=False)
        n.add(component, kept.index, **kept)
        for name in kept.index.intersection(tables.dynamic["p_max_pu"].columns):
            n.components[component].dynamic["p_max_pu"][name] = tables.dynamic["p_max_pu"][name]
    n.meta = {"wildcards": {"planning_horizons": "later"}}
    return n


def declare(n, cost=2.0, **correlation):
    """Each wind farm deviates by 10 MW, and so does the load."""
    wind = n.generators.index[n.generators.index.str.contains("wind")]
    pc.set_zones(n, "country")
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    pc.set_uncertainty(n, "Generator", wind, pc.Normal(relative_std=0.2))
    if correlation:
        given = correlation.get("correlation")
        if isinstance(given, list):
            correlation = {"correlation": pd.DataFrame(given, wind, wind)}
        pc.set_correlation(n, "Generator", wind, **correlation)
    pc.set_providers(n, "Link", n.links.index, cost)
    return n


def variance(n):
    return (pc.requirement(n, 0.95).iloc[0] / Z) ** 2


def test_a_pathway_keeps_its_declarations_through_files_and_an_overwritten_meta(tmp_path):
    first = declare(with_build_year(fresh(), 2030), correlation=0.5)
    pc.set_outages(first, "Link", "OCGT-2030", 0.0, unit_size=100)
    pc.optimize(first, pc.ChanceReserves(0.95))
    first.meta = {"wildcards": {"planning_horizons": "2030"}}
    first.export_to_netcdf(tmp_path / "2030.nc")
    first = pypsa.Network(tmp_path / "2030.nc")
    assert variance(first) == approx(100 + 300)
    with pytest.raises(pc.ChanceError, match="lost the record of that solve"):
        pc.report(first)

    second = declare(with_build_year(fresh(), 2040), cost=3.0, correlation=0.5)
    pc.set_outages(second, "Link", "OCGT-2040", 0.0, unit_size=100)
    inherit(second, first).export_to_netcdf(tmp_path / "2040.nc")
    second = pypsa.Network(tmp_path / "2040.nc")
    found = pc.optimize(second, pc.ChanceReserves(0.95))
    # Four farms have 4 variances of 100 and 12 covariances of 50.
    assert second.links_t.reserve_up["OCGT-2030"].tolist() == approx([Z * 1100**0.5] * 2)
    assert found.costs["reserve"] == approx(2 * 2 * Z * 1100**0.5)
    assert pc.declarations(second).query("role == 'zone'")["parameters"].item() == "country"


@pytest.mark.parametrize("declared_first", [True, False])
@pytest.mark.parametrize(
    ("correlation", "same_bus", "other_bus"),
    [
        ({"correlation": 0.5}, 0.5, 0.5),
        ({"correlation": 0.9, "length": 111.2}, 0.9, 0.9 / np.e),
        ({"correlation": [[1, 0.3], [0.3, 1]]}, 1.0, 0.3),
    ],
)
def test_vintages_join_their_plants_group(declared_first, correlation, same_bus, other_bus):
    def horizon(year):
        if declared_first:
            return with_build_year(declare(fresh(), **correlation), year)
        return declare(with_build_year(fresh(), year), **correlation)

    n = inherit(horizon(2040), horizon(2030))
    assert variance(n) == approx(500 + 400 * same_bus + 800 * other_bus, rel=1e-3)


def test_vintages_that_are_declared_unlike_draw_a_warning():
    first = declare(with_build_year(fresh(), 2030), correlation=0.5)
    n = inherit(declare(with_build_year(fresh(), 2040), correlation=0.7), first)
    with pytest.warns(pc.ChanceWarning, match="'north wind-2030', 'north wind-2040' .* set_corr"):
        assert variance(n) == approx(100 + 300 + 340)
    assert variance(declare(n, correlation=0.7)) == approx(500 + 12 * 70)


def test_a_horizon_must_declare_what_it_does_not_inherit():
    n = inherit(with_build_year(fresh(), 2040), declare(with_build_year(fresh(), 2030)))
    with pytest.raises(pc.ChanceError, match="Only assets from an earlier horizon"):
        variance(n)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    with pytest.warns(pc.ChanceWarning, match="vintages of one plant .* set_uncertainty"):
        assert variance(n) == approx(300)
    assert variance(declare(n)) == approx(500)


@pytest.mark.parametrize("option", ["cost", "cap", "unit_size", "rate"])
def test_a_series_that_was_left_behind_is_refused(option):
    first = declare(with_build_year(fresh(), 2030))
    series = pd.Series([0.1, 0.2], first.snapshots)
    n = declare(with_build_year(fresh(), 2040))
    if option in ("cost", "cap"):
        pc.set_providers(first, "Link", "OCGT-2030", **{option: series})
    else:
        pc.set_outages(first, "Link", "OCGT-2030", **{"rate": 0.01, option: series})
        pc.set_outages(n, "Link", "OCGT-2040", 0.01)
    with pytest.raises(pc.ChanceError, match=f"{option}` .* Link 'OCGT-2030'"):
        pc.optimize(inherit(n, first), pc.ChanceReserves(0.95))


def test_a_history_is_refused_until_it_is_fitted_for_all_vintages():
    hours = pd.date_range("2029-01-01", periods=24 * 30, freq="h")
    random = np.random.default_rng(0)
    forecast = pd.DataFrame({"wind": random.uniform(20, 80, len(hours))}, hours)
    actual = forecast + random.normal(0, 5, forecast.shape)

    def fitted(n):
        wind = n.generators.index[n.generators.index.str.contains("wind")]
        pc.set_history(n, forecast, actual, capacity={"wind": 100}, assets={"wind": wind})
        return n

    first = fitted(with_build_year(fresh(), 2030))
    n = inherit(with_build_year(fresh(), 2040), first)
    pc.set_zones(n, "country")
    with pytest.raises(pc.ChanceError, match="another horizon|set_history again"):
        variance(n)
    assert variance(fitted(n)) == approx(4 * variance(first), rel=1e-3)


@pytest.mark.parametrize("south", ["north", "south"])
def test_clustering_is_told_from_an_overwritten_meta(south):
    n = with_build_year(fresh(), 2030)
    n.generators = n.generators.assign(p_nom=100.0, p_nom_extendable=False).drop("gas")
    n.remove("Link", n.links.index)
    n.remove("Bus", "gas")
    n.generators["bus"] = "north"
    n.add("Bus", "far", country="FR")
    n.add("Line", "tie", bus0="south", bus1="far", x=0.1, s_nom=10)
    pc.set_uncertainty(n, "Generator", n.generators.index, pc.Normal(std=10))
    busmap = pd.Series({"north": "north", "south": south, "far": "far"})
    joined = n.cluster.spatial.cluster_by_busmap(busmap, aggregate_one_ports={"Generator"})
    joined.meta = {"wildcards": {"clusters": "1"}}
    with pytest.raises(pc.ChanceError, match="Clustering does that"):
        variance(joined)
    with pytest.warns(pc.ChanceWarning, match="removed now"):
        pc.set_zones(joined, None)

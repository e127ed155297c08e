"""Errors by asset from history, on generated errors whose covariance is known."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import plant
from folders import FORMATS
from pytest import approx
from scipy.stats import norm, t

import pypsa_chance as pc
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.probability.convolution.total import quantiles
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.sizing.system import ReserveSystem

TIMES = pd.date_range("2029-07-01", "2029-12-31 23:00", freq="h")
BUS = pd.Series({"city": "west", "farm": "west", "town": "east", "wind": "east"})
FORECAST = pd.Series({"city": 200.0, "farm": 60.0, "town": 150.0, "wind": 50.0})
SIGN = pd.Series({"city": 1, "farm": -1, "town": 1, "wind": -1})
# Of the errors as net load. The two wind farms err together, and the town is 3 MW too low.
STD, BIAS = np.array([12.0, 9.0, 8.0, 6.0]), np.array([0, 0, 3.0, 0])
CORRELATION = np.array([[1, 0, 0.3, 0], [0, 1, 0, 0.8], [0.3, 0, 1, 0.4], [0, 0.8, 0.4, 1]])
COVARIANCE = CORRELATION * np.outer(STD, STD)
EAST = (BUS == "east").to_numpy(dtype=float)


def closed_form(weights, confidence):
    return weights @ BIAS + norm.ppf(confidence) * np.sqrt(weights @ COVARIANCE @ weights)


def history(errors=None):
    if errors is None:
        errors = np.random.default_rng(0).multivariate_normal(BIAS, COVARIANCE, len(TIMES))
    forecast = pd.DataFrame(FORECAST.to_dict(), TIMES)
    return forecast, forecast + errors * SIGN.to_numpy()


def network(hours=2):
    """Power and reserve are cheap in the west, and the line to the east is full."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Bus", ["west", "east"])
    n.add("Line", "line", bus0="west", bus1="east", x=0.1, s_nom=50)
    for name in ("city", "town"):
        n.add("Load", name, bus=BUS[name], p_set=FORECAST[name])
    for name in ("farm", "wind"):
        plant(n, name, 200, 0, bus=BUS[name], p_max_pu=FORECAST[name] / 200)
    plant(n, "coal", 500, 10, {"cost": 0.01}, bus="west")
    return plant(n, "gas", 500, 50, {"cost": 5}, bus="east")


def errors_of(n, direction="up"):
    system = ReserveSystem(n)
    return GridErrors(system.net_load, system.grids[0], direction)


def by_name(errors, drawn):
    return pd.DataFrame(drawn, columns=errors.assets["name"])[BUS.index].to_numpy()


def in_the_east(n, confidence, direction="up"):
    """The quantile of the east's error in each row. The buses of a grid are sorted by name."""
    errors = errors_of(n, direction)
    rows = np.arange(errors.sources.rows)
    return quantiles(errors.weighted(rows, np.tile([1.0, 0.0], (len(rows), 1))), confidence)


@pytest.fixture(scope="module")
def one_zone():
    n = network()
    pc.set_history(n, *history())
    return n


@pytest.fixture(scope="module")
def two_zones():
    n = network()
    pc.set_zones(n, {"West": "west", "East": "east"})
    pc.set_history(n, *history())
    return n


@pytest.fixture(params=["one_zone", "two_zones"])
def fitted(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("direction", ["up", "down"])
def test_draws_have_the_covariance_and_agree_with_the_convolution(fitted, direction):
    errors, sign = errors_of(fitted, direction), 1 if direction == "up" else -1
    drawn = errors.draw(1, 200_000, np.random.default_rng(0))
    named = by_name(errors, drawn)
    assert named.mean(axis=0) == approx(sign * BIAS, abs=1.2)
    assert named.std(axis=0) == approx(STD, rel=0.15)
    assert np.corrcoef(named.T) == approx(CORRELATION, abs=0.1)
    weights = np.array([[1, 0], [0, 1], [1, 0.4], [1, 1]])
    convolved = quantiles(errors.weighted(np.ones(4, int), weights), 0.99)
    assert np.quantile(errors.by_bus(drawn) @ weights.T, 0.99, axis=0) == approx(
        convolved, rel=0.02
    )
    assert quantiles(errors.sources, 0.99)[1] == approx(convolved[-1], rel=1e-3)
    assert convolved[-1] == approx(closed_form(sign * np.ones(4), 0.99), rel=0.12)


def test_each_zone_keeps_the_sum_that_it_has_without_lines(fitted):
    system, errors = ReserveSystem(fitted), errors_of(fitted)
    inside = np.eye(len(system.zones))[system.zones.of_bus[system.grids[0].buses]].T
    found = quantiles(errors.weighted(np.zeros(len(inside), int), inside), 0.99)
    asked = pc.requirement(fitted, 0.99).to_numpy().reshape(len(inside), -1)[:, 0]
    assert found == approx(asked, rel=1e-6)


def test_a_walk_persists_and_keeps_the_distribution(fitted):
    errors, rng = errors_of(fitted), np.random.default_rng(1)
    first, second = errors.walk(50_000, rng, 0.7)
    for k in range(4):
        assert np.corrcoef(first[:, k], second[:, k])[0, 1] == approx(0.7, abs=0.02)
    drawn = errors.draw(1, 50_000, rng)
    assert np.cov(second.T) == approx(np.cov(drawn.T), rel=0.05, abs=2)
    assert np.quantile(second, 0.99, axis=0) == approx(np.quantile(drawn, 0.99, axis=0), rel=0.04)


def test_the_reserve_behind_a_full_line_is_the_closed_form(one_zone):
    n = one_zone.copy()
    found = pc.optimize(n, pc.ChanceReserves(0.95, line_limits=True))
    assert n.lines_t.p0["line"].tolist() == approx([50, 50])
    # Independent errors would ask for 19.4 MW. A fit is off by some percent, mostly upward.
    assert closed_form(EAST, 0.95) == approx(22.35, abs=0.01)
    assert (n.generators_t.reserve_up["gas"] / 22.35).between(0.97, 1.1).all()
    assert found.table["confidence"].tolist() == approx([0.95] * 2, abs=0.004)
    n.lines.loc["line", "s_nom"] = 60
    with pytest.raises(pc.ChanceError, match="stale"):
        pc.report(n)


def test_it_joins_declared_errors_of_plants_that_are_still_to_be_built(one_zone):
    n = one_zone.copy()
    plant(n, "new", 0, 0, bus="east", p_nom_extendable=True, p_nom_max=40, p_max_pu=0.5)
    pc.set_uncertainty(n, "Generator", "new", pc.Normal(relative_std=0.5))
    pc.optimize(n, pc.ChanceReserves(0.95, line_limits=True))
    assert n.generators.at["new", "p_nom_opt"] == approx(40)
    expected = 3 + norm.ppf(0.95) * np.sqrt(EAST @ COVARIANCE @ EAST + 10**2)
    assert (n.generators_t.reserve_up["gas"] / expected).between(0.97, 1.1).all()


def test_heavy_tails_that_cancel_in_the_sum_are_kept():
    rng = np.random.default_rng(2)
    swing = 3 * rng.standard_t(3.5, len(TIMES))
    n = network()
    errors = rng.normal(size=(len(TIMES), 4)) + np.outer(swing, [-1, 0, 1, 0])
    pc.set_history(n, *history(errors))
    for confidence in (0.99, 0.999):
        true = 3 * t.ppf(confidence, 3.5)  # A normal of that variance has 87 % and 56 % of it.
        assert in_the_east(n, confidence) == approx(true, rel=0.2)


def test_an_assets_part_follows_its_forecast():
    rng = np.random.default_rng(3)
    sun = np.maximum(-np.cos(2 * np.pi * TIMES.hour / 24), 0).to_numpy().round(9)
    forecast = pd.DataFrame(
        {"city": 200.0, "wind": 100 * sun * rng.uniform(0.3, 1, len(sun))}, TIMES
    )
    n = network(24)
    n.generators_t.p_max_pu["wind"] = 0.4 * sun[:24]
    pc.set_history(n, forecast, forecast * rng.normal(1, [0.05, 0.1], forecast.shape))
    found, true = in_the_east(n, 0.95), norm.ppf(0.95) * 8 * sun[:24]
    assert found[sun[:24] == 0] == approx(0, abs=1e-6)
    assert found == approx(true, rel=0.15, abs=0.5)


@pytest.mark.parametrize("form", ["netcdf", "csv_folder"])
def test_files_keep_it(fitted, tmp_path, form):
    path = tmp_path / ("n.nc" if form == "netcdf" else "n")
    getattr(fitted, f"export_to_{form}")(path)
    n = pypsa.Network(path)
    for direction in ("up", "down"):
        assert in_the_east(n, 0.99, direction) == approx(in_the_east(fitted, 0.99, direction))
    assert n.generators["chance_history_capacity"].dropna().to_dict() == {"farm": 200, "wind": 200}


def test_it_follows_slices_and_merges_and_is_removed(one_zone):
    other = pypsa.Network()
    other.set_snapshots(one_zone.snapshots)
    other.add("Bus", "isle")
    other.add("Load", "village", bus="isle", p_set=5)
    pc.set_uncertainty(other, "Load", "village", pc.Normal(std=1))
    n = one_zone.merge(other).copy(snapshots=one_zone.snapshots[1:])
    assert in_the_east(n, 0.99) == approx(in_the_east(one_zone, 0.99)[1:])
    pc.remove_uncertainty(n)
    assert not [c for c in (*n.loads, *n.loads_t, *n.generators) if c.startswith("chance_history")]


def test_calls_are_independent_of_each_other_and_a_later_one_replaces_the_earlier(two_zones):
    n = two_zones.copy()
    pc.set_history(n, *(frame[["town", "wind"]] for frame in history()))
    with pytest.warns(pc.ChanceWarning, match="'East' and 'West' lie on one grid"):
        errors = errors_of(n)
    found = np.corrcoef(by_name(errors, errors.draw(0, 50_000, np.random.default_rng(0))).T)
    assert found == approx(CORRELATION * (EAST[:, None] == EAST), abs=0.06)


def test_zones_without_a_common_period_warn():
    n, (forecast, actual) = network(), history()
    pc.set_zones(n, {"West": "west", "East": "east"})
    actual.loc[:"2029-11-30", ["city", "farm"]] = np.nan
    actual.loc["2029-12-01":, ["town", "wind"]] = np.nan
    with pytest.warns(pc.ChanceWarning) as caught:
        pc.set_history(n, forecast["2029-11-20":], actual["2029-11-20":])
    assert any("'East' and 'West' hardly overlap" in str(each.message) for each in caught)


def test_scenarios_and_periods_have_their_own_assets():
    n = network()
    n.investment_periods = [2030, 2040]
    n.generators.loc["wind", ["build_year", "lifetime"]] = 2035, 30
    n.set_scenarios({"a": 0.5, "b": 0.5})
    pc.set_history(n, *(frame["2029-11-15":] for frame in history()))
    by_period = [closed_form(np.array([0, 0, 1, 0]), 0.95), closed_form(EAST, 0.95)]
    assert in_the_east(n, 0.95) == approx(np.tile(np.repeat(by_period, 2), 2), rel=0.12)
    errors = errors_of(n)
    assert not by_name(errors, errors.draw(0, 10, np.random.default_rng(0)))[:, 3].any()


def test_what_lacks_the_errors_by_asset_is_refused(one_zone):
    n = pypsa.Network(FORMATS / "network-1.nc")
    old = pc.declarations(n).query("kind == 'history'").iloc[0]
    n.add("Bus", "beyond")
    bus = n.components[old["component"]].static.at[old["name"], "bus"]
    n.add("Line", "spur", bus0=bus, bus1="beyond", x=0.1, s_nom=1)
    with pytest.raises(pc.ChanceError, match="each asset's own error.* Call set_history again"):
        pc.optimize(n, pc.ChanceReserves(0.9, line_limits=True))
    n = one_zone.copy()
    n.loads.loc["town", "chance_history_loadings"] = "[0.1"
    with pytest.raises(pc.ChanceError, match="damaged"):
        errors_of(n)


def test_snapshots_that_were_added_later_are_refused(one_zone):
    n = one_zone.copy()
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    with pytest.raises(pc.ChanceError, match="2030-01-01 02:00.* Call set_history again"):
        pc.requirement(n, 0.95)


def test_rolling_windows_use_it_and_an_older_checkpoint_resumes(one_zone, tmp_path):
    n = one_zone.copy()
    pc.optimize_rolling(n, pc.ChanceReserves(0.95, line_limits=True), 1)
    assert n.generators_t.reserve_up["gas"].tolist() == approx(in_the_east(n, 0.95), rel=0.03)

    old = one_zone.copy()
    for component in ("Load", "Generator"):
        for attribute in NetworkArrays(old).attributes(component, "chance_history"):
            NetworkArrays(old).erase(component, attribute)
    first = pc.optimize_rolling(old, pc.ChanceReserves(0.95), 2, checkpoint=tmp_path)
    again = pc.optimize_rolling(one_zone.copy(), pc.ChanceReserves(0.95), 2, checkpoint=tmp_path)
    assert again.cost == approx(first.cost)

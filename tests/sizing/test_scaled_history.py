"""History whose error follows capacity, on normal errors whose covariance is known."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import plant
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import norm

import pypsa_chance as pc
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.tangents import tangent_at

TIMES = pd.date_range("2024-07-01", "2024-12-31 23:00", freq="h")
FORECAST = pd.Series({"town": 200.0, "wind": 50.0, "solar": 20.0})
MEASURED = {"wind": 100, "solar": 50}
# Of the errors as net load. Wind is forecast 2 MW too high, and errs along with the load.
STD, BIAS = np.array([8.0, 10.0, 5.0]), np.array([0, 2.0, 0])
COVARIANCE = np.array([[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]]) * np.outer(STD, STD)
SITES = {"wind": ["coast", "hills"]}


def closed_form(wind, solar, confidence=0.95, sign=1, load=1):
    """`wind` and `solar` are multiples of what was measured."""
    scale = np.array([load, wind, solar])
    return sign * scale @ BIAS + norm.ppf(confidence) * np.sqrt(scale @ COVARIANCE @ scale)


def history():
    errors = np.random.default_rng(0).multivariate_normal(BIAS, COVARIANCE, len(TIMES))
    forecast = pd.DataFrame(FORECAST.to_dict(), TIMES)
    return forecast, forecast + errors * [1, -1, -1]


def network(**wind):
    """The snapshots are of another year than the history."""
    n = pypsa.Network(snapshots=pd.date_range("2013-05-01", periods=2, freq="h"))
    n.add("Bus", ["grid", "far"])
    n.add("Line", "line", bus0="far", bus1="grid", x=0.1, s_nom=1000)
    n.add("Load", "town", bus="grid", p_set=200)
    wind = {"p_nom_extendable": True, "capital_cost": [64, 60], "p_max_pu": [0.6, 0.4]} | wind
    n.add("Generator", SITES["wind"], bus=["grid", "far"], **wind)
    plant(n, "solar", 0, 0, p_nom_extendable=True, capital_cost=41, p_max_pu=0.4)
    return plant(n, "gas", 500, 60, {"cost": 30})


@pytest.fixture(scope="module")
def fitted():
    n = network()
    pc.set_history(n, *history(), capacity=MEASURED, assets=SITES)
    return n


def built(n, coast, hills, solar):
    n = n.copy()
    n.generators["p_nom_extendable"] = False
    n.generators.loc[["coast", "hills", "solar"], "p_nom"] = [coast, hills, solar]
    return n


@pytest.mark.parametrize("mw", [(50, 50, 50), (150, 150, 100), (250, 0, 0), (0, 0, 200), (0, 0, 0)])
def test_the_error_grows_with_what_is_built_and_keeps_its_dependence(fitted, mw):
    n, wind = built(fitted, *mw), (0.6 * mw[0] + 0.4 * mw[1]) / 50
    for sign, direction in (1, "up"), (-1, "down"):
        expected = closed_form(wind, mw[2] / 50, sign=sign)
        assert 0.97 < pc.requirement(n, 0.95, direction).mean() / expected < 1.15


def test_plants_that_are_given_need_what_they_would_if_they_were_built(fitted):
    n = built(network(), 150, 150, 100)
    pc.set_history(n, *history(), capacity=MEASURED, assets=SITES)
    assert pc.requirement(n, 0.99).tolist() == approx(
        pc.requirement(built(fitted, 150, 150, 100), 0.99).tolist()
    )


def test_more_sites_earn_no_smoothing(fitted):
    one, two = (pc.requirement(built(fitted, *mw, 50), 0.99) for mw in [(100, 0), (50, 75)])
    assert two.to_numpy() == approx(one.to_numpy(), rel=0.005)


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("has_other_source", [False, True])
def test_the_tangents_slopes_are_the_requirements(fitted, direction, has_other_source):
    n = fitted.copy()
    if has_other_source:
        n.add("Load", "mill", bus="grid", p_set=100)
        pc.set_uncertainty(n, "Load", "mill", pc.Normal(std=15))
    net_load, (product,) = ReserveSystem(n).net_load, pc.ChanceReserves(0.97, direction).products()

    def tangent(mw):
        return tangent_at(product, net_load.at_capacities(pd.Series(mw, net_load.expanding)), mw, 0)

    mw = np.array([120.0, 30, 200])
    for step in 4 * np.eye(3):
        rise = tangent(mw + step).at(mw + step) - tangent(mw - step).at(mw - step)
        slope = tangent(mw).at(mw + step) - tangent(mw).at(mw - step)
        # Beside another source, the history is taken at its mean part in the quantile.
        assert slope == approx(rise, rel=0.06 * has_other_source, abs=0.015)


def test_the_optimum_is_that_of_a_search_and_holds_once_fixed_and_saved(fitted, tmp_path):
    n = fitted.copy()
    found = pc.optimize(n, pc.ChanceReserves(0.95))
    net_load = ReserveSystem(fitted).net_load
    (product,) = pc.ChanceReserves(0.95).products()

    def cost(mw):
        at = net_load.at_capacities(pd.Series(np.abs(mw), ["coast", "hills", "solar"]))
        reserve = at.quantile(0, product, np.full(2, 0.95)).sum()
        gas = max(200 - np.abs(mw) @ [0.6, 0.4, 0.4], 0)
        return np.abs(mw) @ [64, 60, 41] + 2 * 60 * gas + 30 * reserve

    best = minimize(cost, [30, 5, 60], method="Nelder-Mead", options={"fatol": 0.1, "xatol": 1})
    assert found.cost == approx(best.fun, rel=5e-4)
    assert n.generators.p_nom_opt["solar"] > 10
    assert found.monte_carlo()["coverage"].tolist() == approx([0.95] * 2, abs=0.003)

    n.optimize.fix_optimal_capacities()
    n.export_to_netcdf(tmp_path / "n.nc")
    again = pypsa.Network(tmp_path / "n.nc")
    assert pc.requirement(again, 0.95).tolist() == approx(found.table["requirement"].tolist())
    with pytest.raises(pc.ChanceError, match="capacity of .*'solar'.* has changed"):
        pc.set_history(again, *history(), capacity={"wind": 100}, assets=SITES)
    again.generators.loc["solar", "p_max_pu"] = 0.5
    with pytest.raises(pc.ChanceError, match="forecast of Generator 'solar'"):
        pc.requirement(again, 0.95)


def test_over_lines_each_site_has_its_part_of_the_error(fitted):
    system = ReserveSystem(fitted)
    mw, rows = pd.Series([100.0, 150, 100], ["coast", "hills", "solar"]), np.zeros(1, int)

    def errors(mw):
        return GridErrors(system.net_load.at_capacities(mw), system.grids[0], "up")

    by_bus = errors(mw).by_bus(errors(mw).draw(0, 50_000, np.random.default_rng(0)))
    far = system.grids[0].buses.get_loc("far")
    assert 0.97 < np.quantile(by_bus[:, far], 0.95) / closed_form(1.2, 0, load=0) < 1.15
    # Each plant's part in a weighted sum, as for normal errors.
    weights = np.where(np.arange(2) == far, 0.3, 1.0)[None]
    scale = np.array([1, 1.2 + 0.3 * 1.2, 2])
    slope = BIAS + norm.ppf(0.95) * COVARIANCE @ scale / np.sqrt(scale @ COVARIANCE @ scale)
    parts = errors(mw).parts_of_plants(rows, weights, np.array([0.95]))[0]
    assert parts == approx(slope[[1, 1, 2]] * [1.2, 0.36, 2], rel=0.1, abs=0.8)


def test_an_investment_over_lines_keeps_the_confidence(fitted):
    n = fitted.copy()
    n.generators.loc["hills", "capital_cost"], n.lines["s_nom"] = 10, 60
    found = pc.optimize(n, pc.ChanceReserves(0.95, line_limits=True))
    assert n.generators.p_nom_opt["hills"] > 150
    assert found.monte_carlo(seed=1)["coverage"].min() > 0.947


def test_series_serve_the_plants_and_loads_of_two_zones():
    n = network(p_nom_extendable=False, p_nom=[150, 50], p_max_pu=0.5)
    n.remove("Generator", "solar")
    n.loads["p_set"] = 150.0
    n.add("Load", "farm", bus="far", p_set=50)
    pc.set_zones(n, {"near": ["grid"], "far": ["far"]})
    forecast, actual = (frame.drop(columns="solar") for frame in history())
    served = SITES | {"town": ["town", "farm"]}
    pc.set_history(n, forecast, actual, capacity={"wind": 100}, assets=served)
    expected = closed_form(2, 0) * np.array([0.75, 0.25])
    found = pc.requirement(n, 0.95)
    assert [found[zone].mean() for zone in ("near", "far")] == approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": {"wind": 100}}, "'solar' is taken for that of its plants' `p_nom`"),
        ({"capacity": MEASURED | {"wind": 30}}, "'wind' reach 50 MW, and count as those of 30 MW"),
        ({"capacity": MEASURED | {"wind": 0}}, "one number of MW above 0"),
        ({"capacity": MEASURED | {"town": 300}}, "'town', which is a load's"),
        ({"capacity": {"wnid": 1}}, "no column of the history. Did you mean 'wind'"),
        ({"capacity": 100}, "must be a dict"),
        ({"assets": {"wind": ["coast", "hill"]}}, "lists 'hill' for 'wind'"),
        ({"assets": {"wind": []}}, "lists nothing for 'wind'"),
        ({"assets": {"wind": ["coast", "solar"]}}, "'solar' is served by the columns"),
        ({"assets": {"wind": "coast", "town": ["town", "hills"]}}, "serves loads and generators"),
    ],
)
def test_what_is_refused(options, message):
    n = network()
    with pytest.raises(pc.ChanceError, match=message):
        pc.set_history(n, *history(), **({"capacity": MEASURED, "assets": SITES} | options))
    assert "chance_distribution" not in n.generators


def test_a_capacity_far_above_the_history_draws_a_warning():
    short = (frame[-24 * 8 :] for frame in history())
    with pytest.warns(pc.ChanceWarning, match="'wind' reach 50 MW.*reserve is too small"):
        pc.set_history(network(), *short, capacity=MEASURED | {"wind": 400}, assets=SITES)

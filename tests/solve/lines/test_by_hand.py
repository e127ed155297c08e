"""Each kind of branch, provider and error, beyond a full line, against hand arithmetic."""

import numpy as np
import pytest
from cases import EXACT, NEEDED, network, plant
from pairs import DEAR, OVER_LINES, held, pair
from scipy import optimize, stats

import pypsa_chance as pc

Z = NEEDED / 10


def close(expected, within=0.02):
    return pytest.approx(expected, abs=within)


@pytest.fixture(scope="module")
def branches():
    n = network()
    pair(n, "local")
    pair(n, "relieved", DEAR)
    pair(n, "ample", s_nom=200)
    pair(n, "reversed", DEAR, bus0="reversed", bus1="reversed far")
    pair(n, "transformer", DEAR, "Transformer")
    pair(n, "derated", DEAR, s_nom=100, s_max_pu=0.8)
    pair(n, "cable", DEAR, "Link", efficiency=0.9)
    pair(n, "fixed cable", DEAR, "Link", p_set=50)
    pair(n, "built", DEAR, s_nom_extendable=True, capital_cost=2)
    pair(n, "built cable", DEAR, "Link", p_nom_extendable=True, capital_cost=2)
    pair(n, "parallel", DEAR, s_nom=40)
    n.add("Line", "second", bus0="parallel far", bus1="parallel", x=0.2, s_nom=100)
    n.add("Line", "retired", bus0="parallel far", bus1="parallel", x=0.1, s_nom=99, active=False)
    return n, pc.optimize(n, OVER_LINES)


def test_reserve_stands_at_the_load_where_that_is_cheaper(branches):
    n, _ = branches
    assert held(n, "local") == close([0, NEEDED], 1e-3)
    assert n.lines_t.p0["local"].item() == close(80)
    assert n.model.type == "LP"


@pytest.mark.parametrize(
    ("component", "name", "flow"),
    [
        ("Line", "relieved", 80 - NEEDED),
        ("Line", "reversed", NEEDED - 80),
        ("Line", "derated", 80 - NEEDED),
        ("Line", "ample", 100),
        ("Transformer", "transformer", 80 - NEEDED),
        # The short line takes two thirds of the flow, so the pair is full at 60 MW.
        ("Line", "parallel", (60 - NEEDED) * 2 / 3),
    ],
)
def test_the_branch_is_relieved_where_that_is_cheaper(branches, component, name, flow):
    n, _ = branches
    assert held(n, name) == close([NEEDED, 0], 1e-3)
    assert n.components[component].dynamic["p0"][name].item() == close(flow, 1e-3)


def test_a_call_over_a_cable_pays_its_losses(branches):
    n, _ = branches
    assert held(n, "cable") == close([NEEDED / 0.9, 0])
    assert n.links_t.p0["cable"].item() == close(80 - NEEDED / 0.9)


def test_a_cable_with_a_set_point_carries_no_call(branches):
    assert held(branches[0], "fixed cable") == close([0, NEEDED])


def test_extendable_branches_are_built_for_the_call(branches):
    n, _ = branches
    assert n.lines.s_nom_opt["built"] == close(100 + NEEDED)
    assert n.links.p_nom_opt["built cable"] == close(100 + NEEDED)


def test_the_report_finds_the_confidence_on_every_grid(branches):
    assert branches[1].table["confidence"].to_numpy() == close(0.95, 0.003)


@pytest.fixture(scope="module")
def providers():
    n = network()
    for name in "battery", "store", "turbine", "curtailed":
        pair(n, name, DEAR)
    n.add("StorageUnit", "battery", bus="battery", p_nom=10, state_of_charge_initial=10)
    n.storage_units.loc["battery", "marginal_cost"] = 99
    pc.set_providers(n, "StorageUnit", "battery", cost=2)
    n.add("Bus", ["cells", "gas"], carrier=["battery", "gas"])
    n.add("Store", "cells", bus="cells", e_nom=50, e_initial=10)
    n.add("Link", "out", bus0="cells", bus1="store", p_nom=50, efficiency=0.8, marginal_cost=99)
    plant(n, "well", 1000, 50, bus="gas")
    n.add("Link", "turbine", bus0="gas", bus1="turbine", p_nom=24, efficiency=0.5)
    pc.set_providers(n, "Link", ["out", "turbine"], cost=2, direction="up")
    pair(n, "new plant", near={"p_nom_extendable": True, "capital_cost": 3})
    pc.optimize(n, OVER_LINES)
    return n


@pytest.mark.parametrize(("name", "local"), [("battery", 10), ("store", 8), ("turbine", 12)])
def test_each_kind_of_provider_counts_at_its_own_bus(providers, name, local):
    assert held(providers, name) == close([NEEDED - local, 0])
    assert providers.lines_t.p0[name].item() == close(80 - NEEDED + local)


def test_a_plant_is_built_beside_the_load_for_its_reserve(providers):
    assert providers.generators.p_nom_opt["new plant near"] == close(20 + NEEDED)


@pytest.fixture(scope="module")
def errors():
    n = network()
    pair(n, "correlated", std=6)
    n.add("Load", "mill", bus="correlated", p_set=10)
    pc.set_uncertainty(n, "Load", "mill", pc.Normal(std=8))
    pc.set_correlation(n, "Load", ["correlated", "mill"], 0.5)
    pair(n, "outage")
    plant(n, "old", 15, 0, bus="outage")
    pc.set_outages(n, "Generator", "old", 0.2)
    pair(n, "wind", std=None)
    plant(n, "farm", 30, 0, bus="wind", p_max_pu=0.5)
    pc.set_uncertainty(n, "Generator", "farm", pc.Beta(std_pu=0.2))
    pair(n, "both ends")
    n.add("Load", "village", bus="both ends far", p_set=100)
    pc.set_uncertainty(n, "Load", "village", pc.Normal(std=20))
    return n, pc.optimize(n, OVER_LINES)


def test_correlated_errors_add_up_behind_the_line(errors):
    assert held(errors[0], "correlated") == close([0, Z * np.sqrt(36 + 64 + 48)])


def test_an_outage_behind_the_line_is_covered_there(errors):
    def covered(mw):
        return 0.8 * stats.norm.cdf(mw / 10) + 0.2 * stats.norm.cdf((mw - 15) / 10) - 0.95

    assert held(errors[0], "outage") == close([0, optimize.brentq(covered, 0, 50)], 0.1)


def test_a_wind_farm_behind_the_line_is_covered_there(errors):
    shape = 0.5 * (0.25 / 0.2**2 - 1)
    assert held(errors[0], "wind") == close([0, 15 - 30 * stats.beta.ppf(0.05, shape, shape)], 0.1)


def test_two_bottlenecks_share_the_risk(errors):
    n, report = errors
    far, near = held(n, "both ends")
    # Load is shed if the town's error exceeds the near reserve, or the sum exceeds all reserve.
    both = stats.multivariate_normal(cov=[[100, 100], [100, 500]]).cdf([near, far + near])
    assert both == close(0.951, 0.002)
    assert report.table["confidence"].xs("both ends", level="zone").item() == close(both, 0.003)


def test_a_surplus_needs_room_to_leave():
    n = network()
    for name, local in ("local", 5), ("relieved", DEAR):
        # Here the plant beside the load is the cheap one, and fills the line with exports.
        pair(n, name, local, far={"marginal_cost": 40}, near={"marginal_cost": 10, "p_nom": 300})
        n.add("Load", f"{name} city", bus=f"{name} far", p_set=200)
    report = pc.optimize(n, pc.ChanceReserves(0.95, "both", line_limits=True))
    assert held(n, "local", "down") == close([0, NEEDED])
    assert held(n, "relieved", "down") == close([NEEDED, 0])
    assert n.lines_t.p0.iloc[0].tolist() == close([-80, NEEDED - 80])
    assert held(n, "local", "up") == close([NEEDED, 0])
    assert report.table["confidence"].to_numpy() == close(0.95, 0.003)


def test_a_unit_beside_the_load_is_started_for_its_reserve():
    unit = {"committable": True, "p_min_pu": 0.1, "stand_by_cost": 20, "up_time_before": 0}
    n = pair(network(2), "town", near=unit, s_nom=110)
    n.loads_t.p_set["town"] = [100.0, 80.0]
    report = pc.optimize(n, OVER_LINES, solver_options=EXACT)
    assert n.generators_t.status["town near"].tolist() == close([1, 0])
    # Its minimum of 9 MW leaves 19 MW on the line, which is enough for the far reserve.
    assert report.cost == close(180 * 10 + 9 * 30 + 20 + 2 * NEEDED)
    assert report.table["price"].tolist() == close([1, 1])

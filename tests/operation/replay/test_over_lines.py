"""Calls that must cross lines, against hand arithmetic and the report's own judge."""

import numpy as np
import pandas as pd
import pytest
from cases import NEEDED, network, plant
from numpy.testing import assert_allclose
from pages import words
from pairs import DEAR, OVER_LINES, pair
from scipy.stats import norm

import pypsa_chance as pc

HOURS = 3
NAMES = ["tight", "cable", "lossy", "battery", "dry", "relief", "windy"]


def battery(n, name, bus, stored, marginal_cost, output=0.0):
    output = pd.Series(output, n.snapshots)
    fixed = {"p_dispatch_set": output, "p_store_set": 0 * output, "marginal_cost": marginal_cost}
    n.add("StorageUnit", name, bus=bus, p_nom=20, max_hours=5, **fixed)
    n.storage_units.loc[name, "state_of_charge_initial"] = stored
    pc.set_providers(n, "StorageUnit", name, cost=0.5, cap=10)


@pytest.fixture(scope="module")
def n():
    """Each zone holds 20 MW, bought with no regard for its branch."""
    n = network(HOURS)
    # The far plant holds all of it, and the branch has room for 5 MW.
    pair(n, "tight", s_nom=105)
    pair(n, "cable", branch="Link", p_nom=105)
    pair(n, "lossy", branch="Link", p_nom=135, efficiency=0.8)
    # A dear battery at the load holds 10 MW of it.
    pair(n, "battery", s_nom=105)
    battery(n, "battery", "battery", stored=18, marginal_cost=100)
    # A cheap one does, and its last hour's discharge needs the same energy.
    pair(n, "dry", s_nom=97)
    battery(n, "dry", "dry", stored=20, marginal_cost=1, output=[0, 0, 10])
    # The near plant holds it all, and a load beside the far plant can have a surplus.
    pair(n, "relief", local=0.5)
    n.add("Load", "farm", bus="relief far", p_set=30)
    # Wind beside the load is curtailed by 50 MW.
    pair(n, "windy", s_nom=0)
    plant(n, "wind", 150, 0, bus="windy")
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=5))
    n.add("Bus", "island")
    n.add("Load", "island", bus="island", p_set=100)
    plant(n, "diesel", 200, 70, {"cost": 1}, bus="island")
    pc.set_zones(n, {name: [f"{name} far", name] for name in NAMES} | {"island": ["island"]})
    pc.optimize(n, pc.ChanceReserves(floor=20), prices=False)
    return n


def play(n, wind=150.0, farm=0.0, **extra_load):
    """The zones' tables, and the cost of the calls."""
    extra = pd.DataFrame(dict.fromkeys([*NAMES, "island"], 0.0) | extra_load, n.snapshots)
    actual = (100 + extra).assign(wind=wind, farm=30 + np.asarray(farm))

    played = pc.replay(n, actual, line_limits=True)
    cost = played.summary.loc["cost"]
    return played.table, cost["replayed"] - cost["promised"]


def test_a_call_gets_as_far_as_the_branch_has_room(n):
    errors = [4, 12, -30]
    table, cost = play(n, tight=errors, cable=errors, lossy=errors, island=[4, 25, 0])
    for name in "tight", "cable":
        assert_allclose(table.loc[name, "called"], [4, 5, 0], atol=1e-6)
        assert_allclose(table.loc[name, "unserved"], [0, 7, 0], atol=1e-6)
        assert_allclose(table.loc[name, "coverage"], [1, 0, 1])
        assert_allclose(table.loc[name, "error"], errors)
    # The lossy link takes in 125 of its 135 MW, and delivers 80 % of the rest.
    assert_allclose(table.loc["lossy", "called"], [5, 10, 0], atol=1e-6)
    assert_allclose(table.loc["lossy", "unserved"], [0, 4, 0], atol=1e-6)
    assert_allclose(table.loc["island", "unserved"], [0, 5, 0], atol=1e-6)
    assert cost == pytest.approx(10 * (9 + 9 + 15) + 70 * 24)


def test_a_store_drains_by_what_the_line_leaves_to_it(n):
    """On a copper plate, the far plant would give the first 10 MW and the battery 4."""
    table, cost = play(n, battery=[14, 12, 14])
    assert_allclose(table.loc["battery", "drained"], [9, 16, 18], atol=1e-6)
    assert_allclose(table.loc["battery", "unserved"], [0, 0, 7], atol=1e-6)
    assert cost == pytest.approx(3 * 5 * 10 + 18 * 100)


def test_a_failed_discharge_is_missing_at_its_own_bus(n):
    """The line carries 90 of its 97 MW in the last hour, when 10 MW fail and 6 more are needed."""
    table, _ = play(n, dry=[10, 10, 6])
    assert_allclose(table.loc["dry", "unserved"], [0, 0, 9], atol=1e-6)


def test_a_surplus_behind_a_full_line_covers_no_deficit(n):
    table, cost = play(n, relief=[15, 25, -10], farm=[-15, -25, 10])
    assert_allclose(table.loc["relief", "error"], 0)
    # In the last hour the flow falls, which the line allows.
    assert_allclose(table.loc["relief", "called"], [15, 20, 0], atol=1e-6)
    assert_allclose(table.loc["relief", "unserved"], [0, 5, 0], atol=1e-6)
    assert cost == pytest.approx(35 * 40)


def test_an_uncertain_plant_gives_what_it_curtails(n):
    table, _ = play(n, wind=[150, 120, 90], windy=[45, 30, 0])
    assert_allclose(table.loc["windy", "unserved"], [0, 10, 10], atol=1e-6)


def test_a_zones_sum_is_refused():
    n = pair(network(), "town")
    pc.set_zones(n, {"north": ["town far", "town"]})
    pc.optimize(n, pc.ChanceReserves(0.95), prices=False)
    with pytest.raises(pc.ChanceError, match="'north' .* names a zone.*its own column"):
        pc.replay(n, pd.DataFrame({"north": 110.0}, n.snapshots), line_limits=True)


def test_sampled_calls_are_covered_up_to_the_room_on_the_branch(n):
    played = pc.replay(n, draws=600, persistence=0.8, line_limits=True)
    coverage = played.table["coverage"].groupby("zone").mean()
    expected = norm.cdf([0.5, 0.5, 0.8, 2])
    assert_allclose(coverage[["tight", "cable", "lossy", "relief"]], expected, atol=0.05)
    assert "The promise leaves them out" in words(played)


@pytest.fixture(scope="module")
def ring():
    """Three zones on one meshed grid, with an outage and both directions, solved over lines."""
    n = network(2)
    n.add("Bus", list("abc"))
    n.add("Line", ["ab", "ac", "bc"], bus0=list("aab"), bus1=list("bcc"), x=0.1, s_nom=[70, 80, 25])
    n.add("Load", list("bc"), bus=list("bc"), p_set=[100, 120])
    pc.set_uncertainty(n, "Load", ["b", "c"], pc.Normal(relative_std=0.15))
    for name, fuel, cost in zip("abc", [10, 30, 34], [1, 12, 15], strict=True):
        plant(n, name, 400, fuel, {"cost": cost}, bus=name)
    plant(n, "old", 30, 5, bus="b")
    pc.set_outages(n, "Generator", "old", 0.05)
    pc.set_zones(n, {"west": ["a", "b"], "east": ["c"]})
    return n, pc.optimize(n, pc.ChanceReserves(0.9, "both", line_limits=True), prices=False)


def test_a_replay_without_storage_agrees_with_the_judge_of_the_report(ring):
    n, report = ring
    played, judged = pc.replay(n, draws=4000), report.monte_carlo(100_000).sort_index()
    stated = report.table["confidence"].sort_index()
    for way, suffix, energy in ("up", "", "unserved"), ("down", "_down", "surplus"):
        assert_allclose(played.table[f"coverage{suffix}"], judged.xs(way)["coverage"], atol=0.015)
        assert_allclose(played.table[energy], judged.xs(way)["expected_unserved"], rtol=0.25)
        assert_allclose(played.table[f"promised{suffix}"], stated[way])
    # The two zones are short together, which counts once.
    hours = played.summary.loc["shortfall_hours"]
    assert hours["replayed"] == pytest.approx((1 - played.table.loc["east", "coverage"]).sum())
    assert hours["promised"] == pytest.approx((1 - played.table.loc["east", "promised"]).sum())
    assert "Calls had to cross the lines" in words(played)
    assert "The lines were left out" in words(pc.replay(n, draws=10, line_limits=False))


def test_a_schedule_over_lines_is_replayed_over_them():
    """The line is relieved by the reserve, and the near plant holds none."""
    n = pair(network(), "town", local=DEAR)
    pc.optimize(n, OVER_LINES, prices=False)
    table = pc.replay(n, pd.DataFrame({"town": 120.0}, n.snapshots)).table
    assert table["unserved"].item() == pytest.approx(20 - NEEDED)
    assert table["promised"].item() == pytest.approx(0.95, abs=1e-3)

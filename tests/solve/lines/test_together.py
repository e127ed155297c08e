"""`line_limits` with zones, scenarios, periods, expansion, products and studies."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import NEEDED, bare, network, plant
from pairs import DEAR, OVER_LINES, held, pair
from scipy.stats import norm

import pypsa_chance as pc


def close(expected, within=0.02):
    return pytest.approx(expected, abs=within)


def two_countries(rating):
    """Each has a load with a deviation of 10 MW, and a plant that just serves it."""
    n = network()
    n.add("Bus", ["north", "south"], country=["N", "S"])
    n.add("Link", "border", bus0="north", bus1="south", p_nom=rating, p_min_pu=-1)
    for name in n.buses.index:
        n.add("Load", name, bus=name, p_set=100)
        plant(n, name, 200, provides={"cost": 1}, bus=name, p_set=100)
    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(std=10))
    return n


def test_countries_lend_each_other_reserve_as_far_as_the_border_allows():
    n = two_countries(100)
    assert pc.optimize(n, OVER_LINES).table["held"].item() == close(np.sqrt(2) * NEEDED)
    n.links["p_nom"] = 5.0
    report = pc.optimize(n, OVER_LINES)
    reserve = n.generators_t.reserve_up.iloc[0].to_numpy()
    beyond = np.random.default_rng(0).normal(0, 10, (400_000, 2)) - reserve
    covered = np.mean((beyond <= 5).all(axis=1) & (beyond.sum(axis=1) <= 0))
    assert covered == close(0.951, 0.003)
    assert report.table["confidence"].item() == close(covered, 0.003)
    # Alone, each would need 19.5 MW for both to be covered.
    assert np.sqrt(2) * NEEDED + 1 < reserve.sum() < 2 * 10 * norm.ppf(0.95**0.5) - 5


def test_declared_zones_hold_their_own_requirements_as_well():
    n = two_countries(100)
    pc.set_zones(n, "country")
    table = pc.optimize(n, OVER_LINES).table
    assert table["held"].tolist() == close([NEEDED, NEEDED])
    assert table["confidence"].tolist() == close([norm.cdf(2 * NEEDED / 200**0.5)] * 2, 1e-4)


def test_each_scenario_has_its_own_bottleneck():
    n = pair(network(), "town")
    n.set_scenarios({"calm": 0.5, "storm": 0.5})
    n.lines.loc[("calm", "town"), "s_nom"] = 110
    report = pc.optimize(n, OVER_LINES)
    near = n.generators_t.reserve_up.xs("town near", axis=1, level="name").iloc[0]
    assert near[["calm", "storm"]].tolist() == close([NEEDED - 10, NEEDED])
    assert report.table["confidence"].tolist() == close([0.95, 0.95], 0.003)


def test_a_line_counts_from_the_period_in_which_it_is_built():
    n = network()
    n.investment_periods = [2030, 2040]
    pair(n, "town")
    n.add("Line", "new", bus0="town far", bus1="town", x=0.1, s_nom=80, build_year=2040)
    report = pc.optimize(n, OVER_LINES, multi_investment_periods=True)
    assert n.generators_t.reserve_up["town near"].tolist() == close([NEEDED, 0])
    assert report.table["confidence"].tolist() == close([0.95, 0.95], 0.003)


def test_the_reserve_behind_a_line_grows_with_the_wind_that_is_built_there():
    n = pair(network(), "town", 5)
    wind = {"p_nom_extendable": True, "capital_cost": 8, "p_max_pu": 0.5}
    plant(n, "farm", 0, 0, bus="town", **wind)
    pc.set_uncertainty(n, "Generator", "farm", pc.Normal(relative_std=0.3))
    report = pc.optimize(n, OVER_LINES)
    # Wind is cheaper than the near plant and dearer than the far one, so it gives the last 20 MW.
    assert n.generators.p_nom_opt["farm"] == close(40, 0.1)
    assert "global optimum" not in " ".join(report.notes)
    assert held(n, "town")[1] == close(norm.ppf(0.95) * np.hypot(10, 6), 0.1)
    assert report.table["confidence"].item() == close(0.95, 0.003)


def test_a_fast_product_over_lines_counts_towards_a_slow_one_without():
    n = pair(network(), "town")
    fast = pc.ChanceReserves(0.95, name="fast", response_time=5, line_limits=True)
    slow = pc.ChanceReserves(0.99, name="slow", response_time=30)
    pc.optimize(n, fast + slow)
    assert held(n, "town") == close([10 * norm.ppf(0.99) - NEEDED, NEEDED])


def test_line_losses_leave_less_room_for_the_call():
    n = pair(network(), "town", DEAR, r=0.0005)
    report = pc.optimize(n, OVER_LINES, transmission_losses={"mode": "tangents", "segments": 3})
    sent, returned = n.lines_t.p0["town"].item(), n.lines_t.p1["town"].item()
    assert sent + returned > 1
    assert (sent - returned) / 2 + (sent + returned) == close(80 - NEEDED)
    assert report.table["confidence"].item() == close(0.95, 0.003)


def test_a_sweep_holds_each_level_at_the_load_and_gives_the_interval_and_the_bound():
    levels = [0.9, 0.99, 0.95]
    table = pc.sweep(pair(network(), "town"), levels, reserves=OVER_LINES).loc[levels]

    expected = 80 * 10 + 20 * 40 + 5 * 10 * norm.ppf(levels)
    assert table["cost"].tolist() == close(expected)
    assert table["cost_bound"].tolist() == pytest.approx(expected)
    assert table["confidence_lower"].tolist() == close(levels, 1e-3)


def test_rolling_windows_hold_it_and_the_result_survives_a_file(tmp_path):
    n = pair(network(4), "town")
    n.loads_t.p_set["town"] = [100.0, 70.0, 50.0, 100.0]
    report = pc.optimize_rolling(n, OVER_LINES, horizon=3, overlap=1)
    near = n.generators_t.reserve_up["town near"]
    assert near.tolist() == close([NEEDED, NEEDED - 10, 0, NEEDED])
    assert report.bus_prices["town"].tolist() == pytest.approx([5, 5, 1, 5])
    assert report.bottlenecks["snapshots"].tolist() == [3]
    assert report.cost_bound is None
    n.export_to_netcdf(tmp_path / "solved.nc")
    assert pc.report(pypsa.Network(tmp_path / "solved.nc")).table["confidence"].tolist() == close(
        [0.95] * 4, 0.003
    )


def test_a_confidence_by_snapshot_is_held_in_each():
    n = pair(network(2), "town")
    pc.optimize(n, pc.ChanceReserves(pd.Series([0.9, 0.999], n.snapshots), line_limits=True))
    assert n.generators_t.reserve_up["town near"].tolist() == close(10 * norm.ppf([0.9, 0.999]))


def test_a_pocket_that_cannot_be_reached_is_named_or_priced():
    n = pair(network(), "town", near={"p_nom": 30})
    with pytest.raises(pc.InfeasibleError, match=r"6\.4 MW missing at bus 'town', behind Line 'to"):
        pc.optimize(n, OVER_LINES)
    assert n.generators_t.p.empty
    table = pc.optimize(n, pc.ChanceReserves(0.95, line_limits=True, shortfall_cost=500)).table
    assert table["shortfall"].item() == close(NEEDED - 10)
    assert table["confidence"].item() == close(norm.cdf(1), 0.004)


def test_the_hook_alone_refuses():
    with pytest.raises(pc.ChanceError, match=r"line_limits.*optimize"):
        bare(pair(network(), "town"), OVER_LINES)


@pytest.mark.parametrize(
    ("branch", "attributes", "message"),
    [
        ("Link", {"delay": 1}, "Link 'town'. Remove its `delay`"),
        ("Link", {"bus2": "heat"}, "Link 'town'. It has a `bus2`"),
        ("Line", {"v_ang_max": 10.0}, "Line 'town'. State its `v_ang_max`"),
    ],
)
def test_branches_that_are_not_modelled_are_refused_by_name(branch, attributes, message):
    n = network(2)
    n.add("Bus", "heat", carrier="heat")
    pair(n, "town", branch=branch, **attributes)
    with pytest.raises(pc.ChanceError, match=message):
        pc.optimize(n, OVER_LINES)


@pytest.mark.parametrize(
    "options",
    [
        {"confidence": 0.95, "joint": True},
        {"max_unserved_energy": 1},
        {"floor": 10},
        {"confidence": 0.95, "convention": "paper", "step": 1},
    ],
)
def test_options_that_have_no_meaning_over_lines_are_refused(options):
    with pytest.raises(pc.ChanceError, match="line_limits"):
        pc.optimize(pair(network(), "town"), pc.ChanceReserves(line_limits=True, **options))

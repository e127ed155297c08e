"""Directions, several products, floors, zones, shortfall, and PyPSA's entry points."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import HOOK, NEEDED, bare, plant, town
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc


def test_fast_reserve_counts_for_the_slow_product_and_shares_headroom(tmp_path):
    n = plant(town(), "supply", 100, 1)
    plant(n, "steam", 60, provides={"cost": 1}, ramp_limit_up=0.6)  # 3 MW in 5 minutes, 18 in 30
    plant(n, "engine", 100, provides={"cost": 4})
    fast = pc.ChanceReserves(0.95, name="fast", response_time=5)
    slow = pc.ChanceReserves(0.999, name="slow", response_time=30)
    found = pc.optimize(n, slow + fast)
    total, engine = 10 * norm.ppf(0.999), NEEDED - 3
    assert n.generators_t.reserve_up_fast.iloc[0].tolist() == approx([0, 3, engine])
    assert n.generators_t.reserve_up.iloc[0].tolist() == approx([0, total - engine, engine])
    table = found.table.droplevel("snapshot")
    assert table["confidence"].to_dict() == approx({"up_fast": 0.95, "up_slow": 0.999})
    assert table["price"].to_dict() == approx({"up_fast": 3, "up_slow": 1})
    n.export_to_csv_folder(tmp_path)
    assert pc.report(pypsa.Network(tmp_path)).table.to_numpy() == approx(found.table.to_numpy())
    pc.optimize(n, HOOK)
    assert "reserve_up_fast" not in n.generators_t


def test_confidence_and_floor_by_snapshot_survive_a_file(tmp_path):
    n = plant(town(hours=3), "A", 200, provides={"cost": 1})
    confidence, floor = (pd.Series(v, n.snapshots) for v in ([0.3, 0.95, 0.95], [0, 5, 20]))
    hook = pc.ChanceReserves(confidence, floor=floor)
    confidence[:] = 0.5
    bare(n, hook)
    n.export_to_netcdf(tmp_path / "n.nc")
    table = pc.report(pypsa.Network(tmp_path / "n.nc")).table
    assert table["requirement"].tolist() == approx([0, NEEDED, 20]) == table["held"].tolist()
    assert table["confidence"].tolist() == approx([0.5, 0.95, norm.cdf(2)])


def test_the_largest_unit_cannot_back_itself():
    n = town(std=1)
    for name, cost in (("A", 10), ("B", 20), ("C", 30)):
        plant(n, name, 70, cost, provides={"cost": 1})
    n.add("Store", "flywheel", bus="grid", e_nom=1)
    found = pc.optimize(n, pc.ChanceReserves(0.95, largest_unit=True))
    # A at 70 needs 70 from the others; B at 30 may hold 40 of it without becoming the largest.
    assert found.cost == approx(700 + 600 + 70)
    assert n.generators_t.reserve_up["A"].item() == approx(0, abs=1e-6)
    assert found.table["requirement"].item() == approx(70)


def test_a_soft_requirement_reports_the_confidence_reached():
    n = plant(town(weighting=2), "A", 110, provides={"cost": 1})
    found = pc.optimize(n, pc.ChanceReserves(0.95, shortfall_cost=50))
    excess = 10 * (norm.pdf(1) - norm.sf(1))
    expected = [NEEDED, 10, NEEDED - 10, norm.cdf(1), 2 * excess, 50]
    assert found.table.iloc[0].tolist() == approx(expected)
    assert found.cost == approx(2 * (1000 + 10 + 50 * (NEEDED - 10))) == n.objective


def two_towns(joined):
    n = plant(town(), "A", 300, provides={"cost": 1})
    n.add("Bus", "isle", country="NA")
    n.buses.loc["grid", "country"] = "DE"
    n.add("Load", "village", bus="isle", p_set=50)
    pc.set_uncertainty(n, "Load", "village", pc.Normal(std=5))
    plant(n, "B", 100, provides={"cost": 7}, bus="isle")
    n.add("Line", "cable", bus0="grid", bus1="isle", x=0.1, r=0.01, s_nom=100, active=joined)
    return n


def test_zones_follow_the_grid_a_column_or_lists():
    def needed(n):
        return pc.requirement(n, 0.95).droplevel("snapshot").to_dict()

    assert needed(two_towns(False)) == approx({"grid": NEEDED, "isle": NEEDED / 2})
    n = two_towns(True)
    assert pc.requirement(n, 0.95).tolist() == approx([NEEDED * np.hypot(1, 0.5)])
    pc.set_zones(n, {"main": "grid", "off": ["isle"]})
    assert needed(n) == approx({"main": NEEDED, "off": NEEDED / 2})
    pc.set_zones(n, "country")
    found = pc.optimize(n, pc.ChanceReserves({"DE": 0.95, "NA": 0.99}))
    assert n.generators_t.reserve_up.iloc[0].tolist() == approx([NEEDED, 5 * norm.ppf(0.99)])
    assert found.table["price"].droplevel("snapshot").to_dict() == approx({"DE": 1, "NA": 7})


def test_zones_that_change_between_periods_are_refused():
    n = two_towns(True)
    n.set_investment_periods([2030, 2040])
    n.lines["build_year"] = 2040
    with pytest.raises(pc.ChanceError, match="period 2030.*set_zones"):
        pc.requirement(n, 0.95)


def test_sharing_across_a_line_that_is_not_built_is_flagged():
    n = two_towns(True)
    n.lines["s_nom_extendable"], n.lines["capital_cost"] = True, 1e3
    with pytest.warns(pc.ChanceWarning, match="not built"):
        pc.optimize(n, HOOK)


def test_the_hook_works_beside_a_users_own():
    n = plant(plant(town(), "A", 200, provides={"cost": 1}), "B", 50, 30, provides={"cost": 2})

    def at_most_ten_from_a(n, snapshots):
        reserve = n.model["Generator-reserve_up"].sel(name="A")
        n.model.add_constraints(reserve <= 10, name="mine")

    found = pc.optimize(n, HOOK, extra_functionality=at_most_ten_from_a)
    assert found.costs["reserve"] == approx(10 + 2 * (NEEDED - 10))
    with pytest.raises(pc.ChanceError, match="already holds reserves"):
        HOOK(n, n.snapshots)


def test_a_subset_of_integer_snapshots_and_then_the_rest():
    n = pypsa.Network()
    n.set_snapshots(range(4))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=[100, 200, 50, 100])
    pc.set_uncertainty(n, "Load", "town", pc.Normal(relative_std=0.1))
    plant(n, "A", 300, provides={"cost": 1})
    found = pc.optimize(n, HOOK, snapshots=[1, 2])
    assert found.table["held"].to_dict() == approx({1: 2 * NEEDED, 2: NEEDED / 2})
    assert found.cost == approx(n.objective)
    with pytest.raises(pc.ChanceError, match="no solution.*snapshot 0"):
        pc.report(n, n.snapshots)
    bare(n, snapshots=[0, 3])
    assert pc.report(n).cost == approx(4500 + 4.5 * NEEDED)


def test_pypsas_rolling_horizon_keeps_earlier_calls_in_mind():
    n = plant(town(hours=4), "A", 200, provides={"cost": 1})
    n.add("StorageUnit", "battery", bus="grid", p_nom=40, state_of_charge_initial=20, p_set=0)
    pc.set_providers(n, "StorageUnit", "battery", consecutive_calls=2)
    options = {"horizon": 3, "include_objective_constant": False}
    n.optimize.optimize_with_rolling_horizon(extra_functionality=HOOK, **options)
    found = pc.report(n)
    assert found.violations.empty
    assert n.storage_units_t.reserve_up["battery"].iloc[2:].sum() == approx(20)
    assert found.table["held"].tolist() == approx([NEEDED] * 4)
    assert "consecutive_calls" not in " ".join(found.notes)
    pc.set_providers(n, "StorageUnit", "battery")
    assert "consecutive_calls" in " ".join(pc.report(n).notes)
    with pytest.raises(pc.ChanceError, match="'joint'.*rolling"):
        joint = pc.ChanceReserves(0.95, joint=True)
        n.optimize.optimize_with_rolling_horizon(extra_functionality=joint, **options)


def test_security_constrained_dispatch_holds_reserve():
    n = two_towns(True)
    n.add("Line", "spare", bus0="grid", bus1="isle", x=0.1, r=0.01, s_nom=20)
    n.generators.loc["B", "marginal_cost"] = 30
    n.optimize.optimize_security_constrained(
        extra_functionality=HOOK, model_kwargs={"include_objective_constant": False}
    )
    assert pc.report(n).cost == approx(1200 + 900 + NEEDED * np.hypot(1, 0.5))


def test_a_failed_optimize_leaves_the_network_as_it_was():
    n = plant(town(hours=2, load=[100, 90]), "A", 120, provides={"cost": 1})
    n.add("StorageUnit", "battery", bus="grid", p_nom=40, max_hours=0.05, p_set=0)
    pc.set_providers(n, "StorageUnit", "battery")
    before = pc.optimize(n, HOOK)
    meta, model = copy.deepcopy(n.meta), n.model
    with pytest.raises(pc.InfeasibleError, match="00:00:00: 23.3 MW needed, 20 MW possible\nThe"):
        pc.optimize(n, pc.ChanceReserves(0.99))
    assert n.meta == meta
    assert n.model is model
    pd.testing.assert_frame_equal(pc.report(n).table, before.table)
    n.loads_t.p_set.iloc[0] = 130
    with pytest.raises(pc.InfeasibleError, match="even with no reserve"):
        pc.optimize(n, HOOK)


def test_the_hook_is_immutable_and_picklable():
    hook = pc.ChanceReserves(pd.Series([0.9, 0.95]), name="a") + pc.ChanceReserves(0.99, "both")
    assert pickle.loads(pickle.dumps(hook)) == hook
    assert dataclasses.replace(HOOK, confidence=0.9) == pc.ChanceReserves(0.9) != HOOK
    assert (
        repr(pc.ChanceReserves(0.9, "down")) == "ChanceReserves(confidence=0.9, direction='down')"
    )
    with pytest.raises(AttributeError):
        HOOK.confidence = 0.5
    with pytest.raises(pc.ChanceError, match="`name`"):
        HOOK + HOOK
    with pytest.raises(pc.ChanceError, match="faster than 'slow' needs a `name`"):
        sum([pc.ChanceReserves(0.9, response_time=5), pc.ChanceReserves(0.99, name="slow")])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"confidence": 0.99}, "option of ChanceReserves"),
        ({"solver_name": "higs"}, "Did you mean 'highs'"),
        ({"snapshots": slice(1)}, "slice"),
        ({"snapshots": ["2031-01-01"]}, "no snapshot"),
    ],
)
def test_bad_solve_options_are_refused_by_name(options, cause):
    with pytest.raises(pc.ChanceError, match=cause):
        pc.optimize(town(), HOOK, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"confidence": 95}, "95 % is 0.95"),
        ({"confidence": "0.95"}, "probability"),
        ({"confidence": float("nan")}, "probability"),
        ({"confidence": None}, "Give a `confidence`"),
        ({"direction": "upward"}, "direction"),
        ({"formulation": "bigm"}, "big-m"),
        ({"step": -1}, "step"),
        ({"floor": -1}, "floor"),
        ({"joint": True, "formulation": "quantile"}, "quantile.*joint"),
        ({"joint": True, "shortfall_cost": 9}, "shortfall_cost.*joint"),
        ({"value_of_lost_load": 9, "direction": "both"}, "surplus"),
        ({"per": "D"}, "`per` needs"),
        ({"largest_unit": True, "direction": "down"}, "largest_unit"),
        ({"convention": "paper"}, "step"),
    ],
)
def test_bad_options_are_refused_by_name(options, cause):
    with pytest.raises(pc.ChanceError, match=cause):
        pc.ChanceReserves(**({"confidence": 0.95} | options))

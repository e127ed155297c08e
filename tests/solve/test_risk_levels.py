"""Budgets on the probability of a shortfall whose curves have too many steps for binaries."""

import ieee_rts
import numpy as np
import pandas as pd
import pytest
from cases import plant, town
from pytest import approx
from scipy.spatial import ConvexHull

import pypsa_chance as pc
from pypsa_chance.sizing import sized_product
from pypsa_chance.sizing.risk_curve import RiskCurve, convex_hull


def outage_table():
    """For each whole MW, the probability that more than that is out."""
    masses = np.ones(1)
    for mw, (count, rate, _) in ieee_rts.UNITS.items():
        for _ in range(count):
            masses = np.pad(masses, (0, mw)) * (1 - rate) + np.pad(masses, (mw, 0)) * rate
    return 1 - masses.cumsum()


def miss_of(found):
    return outage_table()[(found.table["held"].to_numpy() + 1e-6).astype(int)]


def test_the_hull_is_that_of_the_levels():
    rng = np.random.default_rng(0)
    levels, risk = rng.random((5, 1, 30)).cumsum(axis=2), -np.sort(-(rng.random((5, 1, 30)) ** 3))
    levels[0], risk[0] = 1.0, 0.5
    hull = convex_hull(RiskCurve(levels, risk, np.ones((5, 1, 29), bool)))
    assert not hull.widths[0].any()
    for x, y, found in zip(levels[1:, 0], risk[1:, 0], hull.levels[1:, 0], strict=True):
        # Two points high above the ends leave only the lower hull's corners among the others.
        corners = ConvexHull([*zip(x, y, strict=True), (x[0], 9), (x[-1], 9)]).vertices
        assert np.unique(found).tolist() == sorted(x[corners[corners < len(x)]])


def test_the_peak_week_of_the_ieee_system_keeps_its_limit_nearly_at_least_cost():
    n, table = ieee_rts.network([51]), outage_table()
    price = 1.0 + np.arange(168) % 5
    pc.set_providers(n, "Generator", n.generators.index, cost=pd.Series(price, n.snapshots))
    found = pc.optimize(n, pc.ChanceReserves(max_shortfall_hours=2.5))
    assert n.model.type == "LP"
    assert 2.48 < miss_of(found).sum() <= 2.5
    assert found.table["price"].tolist() == approx(price)
    assert "kept by rounding" in " ".join(found.notes)
    # At any price on risk, the cheapest level of each hour by itself bounds the cost from below.
    mw = np.arange(len(table))
    cost = np.where(mw <= 3405 - n.loads_t.p_set.to_numpy(), price[:, None] * mw, np.inf)
    bound = max((cost + x * table).min(axis=1).sum() - x * 2.5 for x in np.geomspace(1e4, 1e6, 99))
    assert bound <= found.costs["reserve"] < 1.01 * bound


def test_each_day_and_scenario_keeps_a_joint_confidence():
    n = ieee_rts.network([1])
    n.set_snapshots(n.snapshots[:48])
    n.set_scenarios(["a", "b"])
    n.loads_t.p_set["b", "load"] *= 0.9
    found = pc.optimize(n, pc.ChanceReserves(0.9, joint="product", per="D"))
    covered = (1 - miss_of(found)).reshape(4, 24).prod(axis=1)
    assert n.model.type == "LP"
    assert ((covered >= 0.9) & (covered < 0.902)).all()


def test_a_limit_that_only_the_hull_reaches_is_refused_with_what_can_be_met():
    n = ieee_rts.network([51])
    n.set_snapshots(n.snapshots[24:48])
    best = outage_table()[(3405 - n.loads_t.p_set["load"].to_numpy() + 1e-9).astype(int)].sum()
    with pytest.raises(pc.InfeasibleError, match=f"best within reach is about {str(best)[:5]}"):
        pc.optimize(n, pc.ChanceReserves(max_shortfall_hours=0.99 * best))


def test_binaries_take_over_where_a_cut_goes_too_far(monkeypatch):
    monkeypatch.setattr(sized_product, "_MOST_EXACT_STEPS", 0)
    n = plant(town(std=None), "unit", 100)
    pc.set_outages(n, "Generator", "unit", 0.1)
    plant(n, "spare", 100, 50, {"cost": 1})
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.loads_t.p_set["town"] = 100.0
    # The first hour cannot be covered, so the others must be. Half of one is all the hull asks.
    n.generators_t.p_max_pu["spare"] = pd.Series([0.1, 1, 1], n.snapshots)
    found = pc.optimize(n, pc.ChanceReserves(max_shortfall_hours=0.101), prices=False)
    assert found.table["held"].tolist() == approx([0, 100, 100], abs=1e-6)
    assert n.model.type == "MILP"
    assert "kept by rounding" not in " ".join(found.notes)

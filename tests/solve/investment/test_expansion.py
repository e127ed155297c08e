"""Extendable, uncertain wind: against a search over its capacity."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import HOOK, bare, plant, town
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.tangents import tangent_at
from pypsa_chance.solve.investment import subject

WIND = np.array([0.2, 0.45, 0.7, 0.9])
LOAD = np.array([100.0, 120, 90, 110])
CAPITAL, FUEL, RESERVE = 45, 40, 35


def windy(distribution):
    n = plant(town(hours=4, load=LOAD), "gas", 1000, FUEL, provides={"cost": RESERVE})
    expands = {"p_nom_extendable": True, "capital_cost": CAPITAL}
    plant(n, "wind", 0, 0, p_max_pu=pd.Series(WIND, n.snapshots), **expands)
    pc.set_uncertainty(n, "Generator", "wind", distribution)
    return n


def best_cost(needed):
    return min(
        CAPITAL * c + FUEL * np.maximum(LOAD - WIND * c, 0).sum() + RESERVE * needed(c).sum()
        for c in np.arange(0, 160, 2.0)
    )


def test_normal_errors_reach_the_global_optimum():
    n = windy(pc.Normal(relative_std=0.45))
    found = pc.optimize(n, HOOK)
    assert 10 < n.generators.p_nom_opt["wind"] < 100  # no corner: the curvature decides
    searched = best_cost(lambda c: norm.ppf(0.95) * np.hypot(10, 0.45 * WIND * c))
    assert found.cost == approx(searched, rel=2e-3)
    assert (found.table["confidence"] >= 0.95).all()
    assert "global optimum" in " ".join(found.notes)


def test_free_providers_hold_no_more_than_is_required_under_barrier():
    n = windy(pc.Normal(relative_std=0.45))
    pc.set_providers(n, "Generator", "gas", cost=0)
    found = pc.optimize(n, HOOK, solver="ipm", run_crossover="off", presolve="off")
    needed = norm.ppf(0.95) * np.hypot(10, 0.45 * WIND * n.generators.p_nom_opt["wind"])
    assert n.generators_t.reserve_up["gas"].to_numpy() == approx(needed, rel=5e-3)
    assert found.cost == approx(n.objective)


@pytest.mark.parametrize("gap", [1e-2, -1])
def test_slow_tangents_end_in_a_top_up_or_say_how_much_more_they_asked_for(monkeypatch, gap):
    monkeypatch.setattr(subject, "_SOLVES_BEFORE_WIDENING", 1)
    monkeypatch.setattr(subject, "_GAP", gap)
    found = pc.optimize(windy(pc.Normal(relative_std=0.45)), HOOK)
    notes, surplus = " ".join(found.notes), found.table["held"] / found.table["requirement"] - 1
    assert ("global optimum" in notes) == ("topped up" in notes) == (gap > 0)
    if gap < 0:
        stated = float(re.search(r"up to ([\d.]+) % more reserve", notes)[1]) / 100
        assert 0 <= surplus.min() <= surplus.max() <= stated


def test_a_slope_too_small_for_a_solver_counts_as_a_constant():
    n = windy(pc.Normal(relative_std=0.1))
    n.generators_t.p_max_pu["wind"] = [0.5, 0.5, 1e-3, 0]
    mw, (product,) = np.array([1000.0]), HOOK.products()
    net_load = ReserveSystem(n).net_load.at_capacities(pd.Series(mw, ["wind"]))
    tangent = tangent_at(product, net_load, mw, margin=0)
    assert (tangent.slope[:, 0] > 0).tolist() == [True, True, False, False]
    needed = norm.ppf(0.95) * np.hypot(10, [50, 50, 0.1, 0])
    assert tangent.at(mw)[:, 0] == approx(needed, rel=1e-9)


def test_skewed_errors_reach_a_search_over_samples():
    rng = np.random.default_rng(0)
    spread = WIND * (1 - WIND) / 0.25**2 - 1
    lacking = WIND - rng.beta(WIND * spread, (1 - WIND) * spread, (60_000, 4))
    load_error = rng.normal(0, 10, (60_000, 4))
    n = windy(pc.Beta(std_pu=0.25))
    found = pc.optimize(n, HOOK)
    searched = best_cost(lambda c: np.quantile(load_error + c * lacking, 0.95, axis=0))
    assert found.cost == approx(searched, rel=2e-3)
    assert (found.table["held"] >= pc.requirement(n, 0.95) - 1e-6).all()
    assert "local" in " ".join(found.notes)


def test_a_tangent_that_cuts_off_every_feasible_point_is_dropped():
    n = town(load=1000)
    plant(n, "A", 0, provides={}, p_nom_extendable=True, p_nom_max=1030, capital_cost=1)
    pc.set_outages(n, "Generator", "A", 0.04)
    pc.optimize(n, HOOK)
    needed = 10 * norm.ppf(0.95 / 0.96)
    assert n.generators.p_nom_opt["A"] == approx(1000 + needed, abs=0.2)


def test_nothing_sizes_on_a_capacity_of_zero():
    n = windy(pc.Beta(std_pu=0.1))
    for call in (bare, lambda n: pc.requirement(n, 0.95)):
        with pytest.raises(pc.ChanceError, match="'wind' is uncertain and extendable"):
            call(n)
    with pytest.raises(pc.ChanceError, match="'joint'.*extendable"):
        pc.optimize(n, pc.ChanceReserves(0.95, joint=True))
    n.generators.loc["wind", "p_nom_set"] = 50
    assert (pc.requirement(n, 0.95) > 17).all()

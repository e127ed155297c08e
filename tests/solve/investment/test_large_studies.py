"""The pilot and the top-up, against a search over the capacities of two correlated farms."""

import numpy as np
import pandas as pd
import pytest
from cases import plant, town
from pytest import approx
from scipy.optimize import minimize
from scipy.stats import norm

import pypsa_chance as pc
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.solve.investment import pilot, subject
from pypsa_chance.solve.options import with_defaults

HOURS, FARMS = 240, ["east", "west"]
WIND = np.random.default_rng(0).uniform(0.05, 0.9, (HOURS, 2))
CAPITAL, GAS_CAPITAL, FUEL, RESERVE = 13 * HOURS, 2 * HOURS, 40, 4
BARRIER = {"solver": "ipm", "run_crossover": "off"}


def two_farms():
    grows = {"p_nom_extendable": True, "capital_cost": GAS_CAPITAL}
    n = plant(town(hours=HOURS), "gas", 0, FUEL, provides={"cost": RESERVE}, **grows)
    profiles = pd.DataFrame(WIND, n.snapshots, FARMS)
    grows["capital_cost"] = CAPITAL
    n.add("Generator", FARMS, bus=n.buses.index[0], p_max_pu=profiles, **grows)
    pc.set_uncertainty(n, "Generator", FARMS, pc.Normal(relative_std=0.2))
    pc.set_correlation(n, "Generator", FARMS, 0.5)
    return n


def needed(capacity):
    east, west = (0.2 * WIND * capacity).T
    return norm.ppf(0.99) * np.sqrt(10**2 + east**2 + west**2 + east * west)


def cost(capacity):
    gas, reserve = np.maximum(100 - WIND @ capacity, 0), needed(capacity)
    running = FUEL * gas.sum() + RESERVE * reserve.sum()
    return CAPITAL * capacity.sum() + GAS_CAPITAL * (gas + reserve).max() + running


@pytest.mark.parametrize("gap", [1e-2, 1e-6])
def test_a_top_up_holds_the_requirement_within_the_gap_that_it_states(monkeypatch, gap):
    monkeypatch.setattr(pilot, "_LARGE", 0)
    monkeypatch.setattr(subject, "_GAP", gap)
    monkeypatch.setattr(subject, "_MARGIN", 0.0)
    n = two_farms()
    found = pc.optimize(n, pc.ChanceReserves(0.99), **BARRIER)
    run, built = n.meta["pypsa_chance"]["run"], n.generators.p_nom_opt[FARMS].to_numpy()
    assert (run["solves"] == 1) == (gap == 1e-2)
    assert n.generators_t.reserve_up["gas"].to_numpy() == approx(needed(built), rel=1e-5)
    assert found.cost == approx(cost(built), rel=1e-6)
    assert found.cost == approx(n.objective + n.objective_constant)
    least = minimize(cost, [50, 50], method="Nelder-Mead").fun
    assert -1e-6 < found.cost / least - 1 <= run["top_up_gap"] + 1e-6
    assert "topped up" in " ".join(pc.report(n).notes)
    assert found.table["price"].min() == approx(RESERVE, rel=1e-3)


def test_a_large_study_may_have_periods_and_scenarios(monkeypatch):
    """Wind is cheap, so its limit is built: 40 MW for both periods, and 60 more for the second."""
    monkeypatch.setattr(pilot, "_LARGE", 0)
    n = town(hours=50)
    n.investment_periods = [2030, 2040]
    plant(n, "gas", 300, FUEL, provides={"cost": RESERVE})
    grows = {"p_nom_extendable": True, "capital_cost": 1, "p_max_pu": 0.5, "lifetime": 30}
    n.add("Generator", FARMS, bus="grid", build_year=[2030, 2040], p_nom_max=[40, 60], **grows)
    n.add("StorageUnit", "lake", bus="grid", p_nom=1, cyclic_state_of_charge=True)
    pc.set_uncertainty(n, "Generator", FARMS, pc.Normal(relative_std=0.2))
    n.set_scenarios({"low": 0.5, "high": 0.5})
    found = pc.optimize(n, pc.ChanceReserves(0.99), multi_investment_periods=True)
    by_period = norm.ppf(0.99) * np.sqrt([10**2 + 4**2, 10**2 + 4**2 + 6**2])
    assert found.table["held"].to_numpy() == approx(np.tile(by_period.repeat(50), 2), rel=2e-3)
    assert n.meta["pypsa_chance"]["run"]["solves"] == 1


def test_a_pilot_keeps_the_years_budget_and_the_days_storage():
    """Sun for 12 hours a day. The battery carries half of each night, and the fuel the other."""
    n = town(hours=16 * 24)
    sun = pd.Series(np.arange(16 * 24) % 24 < 12, n.snapshots).astype(float)
    plant(n, "sun", 0, 0, p_max_pu=sun, p_nom_extendable=True, capital_cost=1)
    bus = n.buses.index[0]
    n.add("Store", "battery", bus=bus, e_nom=700, e_cyclic=True)
    n.add("Store", "fuel", bus=bus, e_nom=1e5, e_initial=16 * 600)
    options = with_defaults(n, {})
    built = pilot.pilot_capacities(NetworkArrays(n), pd.Index(["sun"]), options)
    assert built == approx([150])
    assert n.stores.e_nom["battery"] == 700
    assert (n.snapshot_weightings == 1).all(axis=None)

    n.generators["p_nom_max"] = 140.0
    assert pilot.pilot_capacities(NetworkArrays(n), pd.Index(["sun"]), options) is None

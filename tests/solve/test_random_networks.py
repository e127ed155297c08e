"""Properties that hold on any network."""

import os

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import EXACT
from pytest import approx

import pypsa_chance as pc

HOURS = 4


def random_assets(rng):
    """(component, name, attributes, provider's terms or None, distribution or None)"""

    def between(low, high):
        return float(rng.uniform(low, high))

    def series(low, high):
        return rng.uniform(low, high, HOURS)

    def bus():
        return str(rng.choice(["north", "south"]))

    def stored():
        return {"duration": rng.choice([0.25, 1, 2]), "consecutive_calls": int(rng.integers(1, 3))}

    assets = [
        (
            "Load",
            f"load {i}",
            {"bus": bus(), "p_set": series(30, 80)},
            None,
            pc.Normal(relative_std=0.1),
        )
        for i in range(2)
    ]
    wind = {"bus": bus(), "p_nom": between(20, 90), "p_max_pu": series(0.2, 0.8)}
    assets.append(("Generator", "wind", wind, {} if rng.random() < 0.5 else None, pc.Beta(0.12)))
    for i in range(3):
        plant = {
            "bus": bus(),
            "p_nom": between(40, 90),
            "marginal_cost": between(10, 60),
            "committable": bool(rng.random() < 0.5),
            "p_nom_extendable": bool(rng.random() < 0.3),
            "p_nom_max": 100,
            "capital_cost": between(5, 50),
            "ramp_limit_up": rng.choice([np.nan, 0.8]),
        }
        plant["p_min_pu"] = 0.3 * plant["committable"]
        assets.append(("Generator", f"plant {i}", plant, {"cost": between(2, 9)}, None))
    battery = {
        "bus": bus(),
        "p_nom": between(5, 30),
        "max_hours": between(0.5, 3),
        "efficiency_store": between(0.7, 1),
        "efficiency_dispatch": between(0.7, 1),
        "standing_loss": between(0, 0.05),
        "inflow": series(0, 3),
        "cyclic_state_of_charge": bool(rng.random() < 0.5),
    }
    assets.append(("StorageUnit", "battery", battery, stored(), None))
    tank = {"bus": "cells", "e_nom": between(10, 60), "e_initial": 8, "e_min_pu": 0.1}
    assets.append(("Store", "tank", tank, None, None))
    terminal = bus()
    for name, ends in (("in", (terminal, "cells")), ("out", ("cells", terminal))):
        link = {"bus0": ends[0], "bus1": ends[1], "p_nom": 20, "efficiency": between(0.6, 1)}
        assets.append(("Link", name, link, stored(), None))
    return assets


def build(assets, weighting, stochastic, rename=str):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=HOURS, freq="h"))
    n.snapshot_weightings = n.snapshot_weightings.mul(weighting, axis=0)
    n.add("Bus", ["north", "south", "cells"], carrier=["AC", "AC", "battery"])
    n.add("Line", "tie", bus0="north", bus1="south", x=0.1, r=0.01, s_nom=200)
    for component, name, attributes, terms, distribution in assets:
        n.add(component, rename(name), **attributes)
        if terms is not None:
            pc.set_providers(n, component, rename(name), **terms)
        if distribution is not None:
            pc.set_uncertainty(n, component, rename(name), distribution)
    if stochastic:
        n.set_scenarios({"usual": 0.7, "busy": 0.3})
        n.loads_t.p_set.loc[:, "busy"] = n.loads_t.p_set["busy"].to_numpy() * 1.3
    return n


def check_properties(seed):
    rng = np.random.default_rng(seed)
    assets, weighting = random_assets(rng), rng.choice([0.5, 1, 3], HOURS)
    assets.append(
        ("Generator", "import", {"bus": "north", "p_nom": 300, "marginal_cost": 200}, None, None)
    )

    def solve(n, confidence):
        hook = pc.ChanceReserves(confidence, "both", shortfall_cost=500, response_time=15)
        found = pc.optimize(n, hook, prices=False, **EXACT)
        assert found.violations.empty
        assert found.cost == approx(n.objective + n.objective_constant, rel=1e-6)
        return found

    n = build(assets, weighting, seed % 2)
    low, high = solve(n, 0.8), solve(n, 0.99)
    assert low.cost <= high.cost + 1e-6
    shuffled = [assets[i] for i in rng.permutation(len(assets))]
    other = solve(build(shuffled, weighting, seed % 2, lambda name: name[::-1]), 0.99)
    assert other.cost == approx(high.cost, rel=1e-6)
    assert other.table["requirement"].tolist() == approx(high.table["requirement"].tolist())


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYPSA_CHANCE_SEEDS", 2))))
def test_random_networks(seed):
    check_properties(seed)

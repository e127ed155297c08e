"""Properties that hold on any network, also after it is edited, merged or reloaded."""

import copy
import os

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import EXACT
from pytest import approx

import pypsa_chance as pc

HOURS = 4
SNAPSHOTS = pd.date_range("2030-01-01", periods=HOURS, freq="h")


class Draw:
    """Random assets, each as (component, name, attributes, provider's options, distribution)."""

    def __init__(self, rng, stochastic):
        self.rng, self.stochastic = rng, stochastic

    def between(self, low, high):
        return float(self.rng.uniform(low, high))

    def series(self, low, high):
        return self.rng.uniform(low, high, HOURS)

    def chance(self, probability=0.5):
        return bool(self.rng.random() < probability)

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def bus(self):
        return self.one_of("north", "south")

    def stored(self):
        return {"duration": self.one_of(0.25, 1, 2), "consecutive_calls": self.one_of(1, 2)}

    def assets(self):
        error = pc.Normal(relative_std=0.1)
        loads = [{"bus": self.bus(), "p_set": self.series(30, 80)} for _ in range(2)]
        wind = {"bus": self.bus(), "p_nom": self.between(20, 90), "p_max_pu": self.series(0.2, 0.8)}
        backstop = {"bus": "north", "p_nom": 400, "marginal_cost": 200}
        dump = {"bus": "north", "p_nom": 400, "p_min_pu": -1, "p_max_pu": 0, "marginal_cost": -300}
        return [
            *(("Load", f"load {i}", load, None, error) for i, load in enumerate(loads)),
            ("Generator", "wind", wind, self.one_of({}, None), pc.Beta(0.12)),
            *(self.plant(f"plant {i}") for i in range(3)),
            ("Generator", "import", backstop, None, None),
            ("Generator", "dump", dump, None, None),
            self.storage_unit(),
            *self.battery(),
            *self.fuel(),
            *self.heat_pump(),
            self.tie(),
        ]

    def plant(self, name):
        plant = {
            "bus": self.bus(),
            "p_nom": self.between(40, 90),
            "marginal_cost": self.between(10, 60),
            "committable": self.chance(),
            "p_nom_extendable": self.chance(0.3),
            "p_nom_max": 100,
            "capital_cost": self.between(5, 50),
            "ramp_limit_up": self.one_of(np.nan, 0.3, 0.8),
            "ramp_limit_down": self.one_of(np.nan, 0.5),
            "ramp_limit_start_up": self.one_of(np.nan, 0.5),
            "ramp_limit_shut_down": self.one_of(np.nan, 0.5),
            "up_time_before": self.one_of(0, 1),
            "e_sum_max": self.one_of(np.inf, np.inf, 120),
        }
        plant["p_min_pu"] = self.one_of(0.3, 0.3, -0.5) * plant["committable"]
        is_plain = not (plant["p_nom_extendable"] or plant["committable"] or self.stochastic)
        if is_plain and self.chance():
            plant["marginal_cost"] = {0: 0, 0.5: self.between(10, 30), 1: self.between(30, 60)}
        return "Generator", name, plant, {"cost": self.between(2, 9)}, None

    def storage_unit(self):
        unit = {
            "bus": self.bus(),
            "p_nom": self.between(5, 30),
            "p_min_pu": self.one_of(-1, 0),
            "max_hours": self.between(0.5, 3),
            "efficiency_store": self.between(0.7, 1),
            "efficiency_dispatch": self.between(0.7, 1),
            "standing_loss": self.between(0, 0.05),
            "inflow": self.series(0, self.one_of(3, 40)),
            "cyclic_state_of_charge": self.chance(),
        }
        return "StorageUnit", "lake", unit, self.stored(), None

    def battery(self):
        tank = {"bus": "cells", "e_nom": self.between(10, 60), "e_initial": 5}
        tank |= {"e_min_pu": self.one_of(0.1, self.series(0, 0.15)), "e_cyclic": self.chance()}
        tank["e_max_pu"] = self.one_of(1, self.series(0.9, 1))
        yield "Store", "tank", tank, None, None
        terminal = self.bus()
        for name, ends in (("in", (terminal, "cells")), ("out", ("cells", terminal))):
            link = {
                "bus0": ends[0],
                "bus1": ends[1],
                "p_nom": 30,
                "efficiency": self.between(0.6, 1),
            }
            yield "Link", name, link, self.stored(), None

    def fuel(self):
        digester = {"bus": "gas", "p_nom": 40, "marginal_cost": 9, "p_set": self.one_of(np.nan, 20)}
        yield "Generator", "digester", digester, None, None
        engine = {"bus0": "gas", "bus1": self.bus(), "p_nom": 50, "efficiency": 0.4}
        yield "Link", "engine", engine, {"cost": 1}, None

    def heat_pump(self):
        yield "Load", "homes", {"bus": "heat", "p_set": self.series(5, 20)}, None, None
        pump = {"bus0": self.bus(), "bus1": "heat", "efficiency": 3, "p_nom": 10}
        if self.chance():
            pump = {"bus0": "heat", "bus1": pump["bus0"], "efficiency": 1 / 3, "p_nom": 30}
            pump |= {"p_min_pu": -1, "p_max_pu": 0}
        yield "Link", "pump", pump, {"cost": 20}, None

    def tie(self):
        ends = {"bus0": "north", "bus1": "south"}
        if self.chance():
            return "Line", "tie", ends | {"x": 0.1, "r": 0.01, "s_nom": 250}, None, None
        return "Transformer", "tie", ends | {"type": "160 MVA 380/110 kV"}, None, None


def build(assets, weighting, stochastic, rename=str):
    n = pypsa.Network(snapshots=SNAPSHOTS)
    n.snapshot_weightings = n.snapshot_weightings.mul(weighting, axis=0)
    buses = {"north": "AC", "south": "AC", "cells": "battery", "gas": "gas", "heat": "heat"}
    n.add("Bus", list(buses), carrier=list(buses.values()))
    for component, name, attributes, options, distribution in assets:
        n.add(component, rename(name), **attributes)
        if options is not None:
            pc.set_providers(n, component, rename(name), **options)
        if distribution is not None:
            pc.set_uncertainty(n, component, rename(name), distribution)
    if stochastic:
        n.set_scenarios({"usual": 0.7, "busy": 0.3})
        n.loads_t.p_set.loc[:, "busy"] = n.loads_t.p_set["busy"].to_numpy() * 1.1
    return n


def solve(n, confidence):
    """`optimize` raises unless the independent check agrees with the model."""
    hook = pc.ChanceReserves(confidence, "both", shortfall_cost=500, response_time=15)
    found = pc.optimize(n, hook, prices=False, **EXACT)
    assert found.cost == approx(n.objective + n.objective_constant, rel=1e-6)
    return found


def edit(n, assets, rng):
    """Change one number that the network was built from, by a few per cent."""
    numbers = [
        (component, name, attribute)
        for component, name, attributes, _, _ in assets
        for attribute, value in attributes.items()
        if np.asarray(value).dtype.kind == "f"
        and np.isfinite(value).all()
        and np.any(value)
        # The solver chooses an extendable plant's capacity, whatever its `p_nom` is.
        and not (attribute == "p_nom" and attributes.get("p_nom_extendable"))
    ]
    component, name, attribute = numbers[rng.integers(len(numbers))]
    tables, key = n.components[component], ("usual", name) if n.has_scenarios else name
    if key in tables.dynamic.get(attribute, {}):
        tables.dynamic[attribute].loc[SNAPSHOTS[rng.integers(HOURS)], key] *= 0.97
    else:
        tables.static.loc[key, attribute] *= 0.97
    return component, name, attribute


def neighbour(like):
    n = pypsa.Network(snapshots=SNAPSHOTS)
    n.snapshot_weightings = like.snapshot_weightings
    n.add("Bus", "isle")
    n.add("Load", ["east", "west"], bus="isle", p_set=10)
    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(std=5))
    pc.set_correlation(n, "Load", n.loads.index, 0.28)
    return n


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYPSA_CHANCE_SEEDS", 3))))
def test_random_networks(seed, tmp_path):
    rng, stochastic = np.random.default_rng(seed), seed % 3 == 1
    assets, weighting = Draw(rng, stochastic).assets(), rng.choice([0.5, 1, 3], HOURS)
    n = build(assets, weighting, stochastic)
    found = solve(n, 0.99)

    # Neither names nor order matter, and less confidence costs no more.
    shuffled = [assets[i] for i in rng.permutation(len(assets))]
    other = build(shuffled, weighting, stochastic, lambda name: name[::-1])
    if seed % 2:
        assert solve(other, 0.8).cost <= found.cost + 1e-6
    else:
        again = solve(other, 0.99)
        assert again.cost == approx(found.cost, rel=1e-6)
        assert again.table["requirement"].tolist() == approx(found.table["requirement"].tolist())

    n.model.solver_model = None
    n.export_to_netcdf(tmp_path / "n.nc")
    reloaded = pypsa.Network(tmp_path / "n.nc")
    same = pc.report(reloaded)
    assert (same.cost, len(same.violations)) == (approx(found.cost), 0)
    # A file may hold the scenarios in another order.
    in_order = same.table.reindex(found.table.index)
    assert in_order.to_numpy() == approx(found.table.to_numpy(), nan_ok=True)
    for edited in (copy.deepcopy(n), reloaded):
        edit(edited, assets, rng)
        with pytest.raises(pc.ChanceError, match="stale"):
            pc.report(edited)

    if not stochastic:
        merged = n.merge(neighbour(n))
        with pytest.raises(pc.ChanceError, match="stale"):
            pc.report(merged)
        needed = pc.requirement(merged, 0.99)
        assert needed["isle"].tolist() == approx([8 * 2.3263479] * HOURS)
        assert needed["north"].tolist() == approx(found.table.loc["up", "requirement"].tolist())

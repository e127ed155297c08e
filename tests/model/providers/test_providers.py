"""The most that each kind of provider can hold. Many kinds share one solve, to keep this quick."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import HOOK, NEEDED, most_held, plant, store_with_links, town
from pytest import approx

import pypsa_chance as pc

BUILDS = {"p_nom_extendable": True, "capital_cost": 1}
EXPANDS = BUILDS | {"p_nom_max": 80}
# Attributes, then the MW held upward and downward at an output of 30.
GENERATORS = {
    "fixed": ({"p_nom": 100, "p_min_pu": 0.1, "p_max_pu": 0.9}, 60, 20),
    "extendable": (EXPANDS | {"p_min_pu": 0.25, "p_nom_min": 80}, 50, 10),
    "committable": ({"p_nom": 100, "p_min_pu": 0.2, "committable": True}, 70, 10),
    "both": (EXPANDS | {"committable": True, "p_min_pu": 0.25, "p_nom_min": 80}, 50, 10),
    # At most three modules of 20 can run at half load or more.
    "modular": ({"p_nom": 100, "p_nom_mod": 20, "committable": True, "p_min_pu": 0.5}, 30, 10),
    "consumer": ({"p_nom": 100, "sign": -1}, 30, 70),
    "in kW": ({"p_nom": 1030, "sign": 1e-3}, 1, 0.03),
}
if pypsa.__version__.startswith("1.3."):
    del GENERATORS["modular"]  # infeasible there in plain PyPSA


@pytest.mark.parametrize("direction", ["up", "down"])
def test_generators_of_every_kind(direction, both_semantics):
    n = plant(town(load=300), "slack", 1000)
    for name, (attributes, _, _) in GENERATORS.items():
        plant(n, name, provides={}, p_set=30, **({"p_nom": 0} | attributes))
    plant(n, "off", 100, provides={}, committable=True, p_min_pu=0.2, p_set=0)
    plant(n, "off, built", 0, provides={}, committable=True, p_min_pu=0.2, p_set=0, **EXPANDS)
    plant(n, "dump", 50, 0, provides={}, p_min_pu=-1, p_max_pu=0, p_set=-20)
    plant(n, "capped", 100, provides={"cap": 7}, p_set=30)
    most_held(n, direction)
    expected = {name: held[direction == "down"] for name, (_, *held) in GENERATORS.items()}
    expected |= {"off": 0, "off, built": 0, "capped": 7, "slack": 0}
    expected["dump"] = 20 if direction == "up" else 30
    assert n.generators_t[f"reserve_{direction}"].iloc[0].to_dict() == approx(expected, abs=1e-5)


def test_maintenance_and_linearised_commitment_reduce_headroom():
    n = plant(town(hours=2), "slack", 1000)
    plant(n, "serviced", 100, provides={}, p_set=0, maintainable=True, maintenance_pu=0.6)
    n.generators.loc["serviced", "maintenance_duration"] = 1
    plant(n, "partly on", 100, provides={}, committable=True, p_min_pu=0.5, p_set=10)
    plant(n, "new", 0, provides={}, committable=True, p_set=10, p_nom_max=30, **BUILDS)
    wanted = pc.ChanceReserves(floor=1e3, shortfall_cost=1e3)
    pc.optimize(n, wanted, linearized_unit_commitment=True)
    assert sorted(n.generators_t.reserve_up["serviced"]) == approx([40, 100])
    assert n.generators_t.reserve_up["new"].tolist() == approx([20, 20])
    assert n.generators_t.reserve_up["partly on"].tolist() == approx([10, 10])


# Attributes, terms, then the MW held upward and downward. Each has 40 MW and 40 MWh.
STORAGE = {
    "lossy": ({"level": 20, "efficiency_dispatch": 0.9, "efficiency_store": 0.8}, {}, 18, 25),
    # Stopping a charge of 10 gives 10, and the 5 MWh that were there give 4.
    "charging": ({"level": 5, "p_set": -10, "efficiency_dispatch": 0.8}, {}, 14, 25),
    "discharging": ({"level": 40, "p_set": 30}, {}, 10, 30),
    "river": ({"level": 0, "inflow": 12, "spill_cost": 1e6, "p_min_pu": 0}, {}, 12, 0),
    "floor": ({"level": 30}, {"min_soc_pu": 0.5}, 10, 10),
    "half an hour": ({"level": 10}, {"duration": 0.5}, 20, 40),
    # Called at once, it has only the 2 MWh of the start: 10 by stopping, and 4 for half an hour.
    "early call": ({"level": 2, "p_set": -10}, {"duration": 0.5}, 14, 30),
}


def test_storage_units_of_every_kind(both_semantics):
    n = plant(town(), "slack", 1000)
    for name, (attributes, terms, _, _) in STORAGE.items():
        attributes = {"p_set": 0} | attributes
        attributes["state_of_charge_initial"] = attributes.pop("level")
        n.add("StorageUnit", name, bus="grid", p_nom=40, max_hours=1, **attributes)
        pc.set_providers(n, "StorageUnit", name, **terms)
    net = n.storage_units["p_set"]
    n.storage_units["p_store_set"] = (-net).clip(lower=0)
    most_held(n, "both")
    for side, direction in enumerate(("up", "down")):
        expected = {name: case[2 + side] for name, case in STORAGE.items()}
        held = n.storage_units_t[f"reserve_{direction}"].iloc[0].to_dict()
        assert held == approx(expected, abs=1e-5)


def test_standing_loss_and_consecutive_calls_use_up_stored_energy():
    n = plant(town(hours=3), "slack", 1000)
    common = {"bus": "grid", "p_nom": 40, "max_hours": 1, "state_of_charge_initial": 24, "p_set": 0}
    n.add("StorageUnit", ["leaky", "thrice"], standing_loss=[0.5, 0], **common)
    store_with_links(n, 40, 40, 24, out_of=0.5, p_set=0)
    pc.set_providers(n, "StorageUnit", "leaky")
    pc.set_providers(n, "StorageUnit", "thrice", consecutive_calls=3)
    pc.set_providers(n, "Link", "discharger", consecutive_calls=2)
    most_held(n)
    assert n.storage_units_t.reserve_up["leaky"].tolist() == approx([24, 12, 6])
    assert n.storage_units_t.reserve_up["thrice"].sum() == approx(24)
    assert n.links_t.reserve_up["discharger"].tolist() == approx([12, 0, 12], abs=1e-6)


def test_a_long_call_must_fit_the_schedule_of_the_snapshots_it_reaches():
    n = plant(town(hours=5, weighting=0.25), "slack", 1000)
    output = pd.Series([0, 0, 30, 30, 0], n.snapshots)
    common = {"bus": "grid", "p_nom": 40, "state_of_charge_initial": 20, "p_set": output}
    n.add("StorageUnit", "battery", **common)
    store_with_links(n, 100, 40, 100, p_set=output)
    n.links.loc["charger", "p_nom"] = 0
    pc.set_providers(n, "StorageUnit", "battery", duration=1)
    pc.set_providers(n, "Link", "discharger", duration=0.5)
    most_held(n)
    # The schedule leaves the battery 5 MWh, and the Link 10 MW while it runs.
    assert n.storage_units_t.reserve_up["battery"].tolist() == approx([5] * 5)
    assert n.links_t.reserve_up["discharger"].tolist() == approx([40, 10, 10, 10, 40])
    n.links_t.reserve_up.loc[n.snapshots[1], "discharger"] = 11
    assert pc.report(n).violations["snapshot"].tolist() == [n.snapshots[2]]


def test_a_duration_that_needs_millions_of_rows_is_refused():
    n = plant(town(hours=3000), "A", 200)
    n.add("StorageUnit", "lake", bus="grid", p_nom=40)
    pc.set_providers(n, "StorageUnit", "lake", duration=3600)
    with pytest.raises(pc.ChanceError, match="'lake' spans so many snapshots"):
        pc.optimize(n, HOOK)


def test_a_store_may_start_below_its_floor():
    n = store_with_links(plant(town(), "A", 200, provides={"cost": 1}), 100, 20, 0, e_min_pu=0.1)
    pc.set_providers(n, "Link", "discharger", duration=0.25)
    assert pc.optimize(n, HOOK).costs["operation"] == approx(1100)


def test_a_stores_floor_holds_at_the_start_of_a_later_window():
    n = plant(town(hours=2), "gas", 300, provides={"cost": 50})
    store_with_links(n, 40, 20, 20, e_min_pu=0.5, standing_loss=0.1)
    pc.set_providers(n, "Link", ["charger", "discharger"], duration=0.25)
    pc.optimize_rolling(n, pc.ChanceReserves(floor=[0, 30]), 1)
    # The loss takes the level below the floor. A quarter hour of charging must win that back first.
    start, charge = 0.9 * n.stores_t.e["cells"].iloc[0], -n.stores_t.p["cells"].iloc[1]
    assert 0 < n.links_t.reserve_up.iloc[1].sum() <= (start - 20) / 0.25 + charge + 1e-6


def test_links_are_limited_by_what_stands_behind_them(both_semantics):
    n = plant(town(), "slack", 1000)
    for carrier in ("gas", "heat", "hydrogen", "waste heat"):
        n.add("Bus", carrier, carrier=carrier)
    plant(n, "well", 60, 1, bus="gas")
    n.add("Store", "tank", bus="gas", e_nom=100, e_initial=30, e_min_pu=0.2, p_set=0)
    n.add("Generator", "vent", bus="waste heat", p_nom=99, p_min_pu=-1, p_max_pu=0)
    ports = {"bus0": "gas", "bus1": "waste heat", "bus2": "grid", "efficiency2": 0.4}
    n.add("Link", "chp", p_nom=100, p_set=20, efficiency=0.5, **ports)
    n.add("Load", "homes", bus="heat", p_set=30)
    n.add("Link", "pump", bus0="grid", bus1="heat", p_nom=50, efficiency=3)
    n.add("Store", "cavern", bus="hydrogen", e_nom=12)
    n.add("Load", "industry", bus="hydrogen", p_set=7)
    n.add("Link", "electrolyser", bus0="grid", bus1="hydrogen", p_nom=50, p_set=20, efficiency=0.5)
    pc.set_providers(n, "Link", n.links.index)
    most_held(n, "both")
    # 40 MW from the well and 10 MWh from the tank; the cavern ends with 3 of its 12 MWh.
    assert n.links_t.reserve_up.iloc[0].to_dict() == approx(
        {"chp": 20, "pump": 10, "electrolyser": 6}
    )
    assert n.links_t.reserve_down.iloc[0].to_dict() == approx(
        {"chp": 8, "pump": 0, "electrolyser": 18}, abs=1e-6
    )


def test_curtailed_wind_is_counted_once():
    n = plant(town(load=60, std=None), "gas", 100, 50, provides={"cost": 99})
    plant(n, "wind", 200, 0, provides={}, p_max_pu=0.5)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=30))
    found = pc.optimize(n, pc.ChanceReserves(0.95, "both"))
    # Its 5 % quantile is 100 - 49.3 MW, so gas stands by for the rest of the load and no more.
    gas = n.generators_t.p["gas"].item() + n.generators_t.reserve_up["gas"].item()
    assert gas == approx(60 - (100 - 3 * NEEDED))
    # Held at its set point, it causes no surplus.
    assert found.table.loc["down", "requirement"].item() == 0


def test_costs_and_caps_vary_in_time_and_by_direction():
    n = plant(town(hours=2), "A", 200)
    plant(n, "B", 200, 10)
    pc.set_providers(n, "Generator", "B", cost=3)
    cost, cap = pd.Series([1, 5], n.snapshots), pd.Series([10, np.inf], n.snapshots)
    pc.set_providers(n, "Generator", "A", cost=cost, cap=cap, direction="up")
    found = pc.optimize(n, pc.ChanceReserves(0.95, "both"))
    assert n.generators_t.reserve_up["A"].tolist() == approx([10, 0], abs=1e-6)
    assert n.generators_t.reserve_down["A"].tolist() == [0, 0]
    assert found.providers.loc[("Generator", "A", "up"), ["cost", "revenue"]].tolist() == approx(
        [10, 30]
    )


def two_buses(**link):
    n = plant(town(hours=2), "A", 200)
    n.add("Bus", "far", carrier=link.pop("carrier", "gas"))
    n.add("Link", "link", bus0="far", bus1="grid", p_nom=50, **link)
    pc.set_providers(n, "Link", "link")
    n.optimize.create_model(include_objective_constant=False)
    return n


@pytest.mark.parametrize(
    ("link", "reason"),
    [({"carrier": "DC"}, "moves power"), ({}, "no Store or Generator"), ({"delay": 1}, "delay")],
)
def test_links_that_are_not_modelled_are_refused(link, reason):
    n = two_buses(**link)
    with pytest.raises(pc.ChanceError, match=f"Link 'link'.*{reason}"):
        HOOK(n, n.snapshots)

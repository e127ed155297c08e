"""Plants, loads and grids as PyPSA-Eur writes them. Each snapshot or zone is a case of its own."""

import numpy as np
import pandas as pd
import pytest
from cases import NEEDED, plant, store_with_links, town
from pytest import approx

import pypsa_chance as pc


def held(n, direction):
    """The most that each Link can hold. The report checks that by its own arithmetic."""
    wanted = pc.ChanceReserves(None, direction, floor=1e4, shortfall_cost=1e-3)
    found = pc.optimize(n, wanted, prices=False)
    assert found.violations.empty
    return {
        way: n.links_t[f"reserve_{way}"] for way in ("up", "down") if direction in (way, "both")
    }


def by_hour(n, *values):
    return pd.Series(values, n.snapshots, dtype=float)


def add_atmosphere(n):
    n.add("Bus", "air", carrier="co2")
    n.add("Store", "air", bus="air", e_nom=np.inf, e_min_pu=-1)


def oil_chain(hours=3, std=None):
    """A well, a pipe that is written backwards and a refinery, before a plant that gives 20 MW."""
    n = plant(town(hours, std=std), "other", 200, 500)
    add_atmosphere(n)
    n.add("Bus", ["field", "crude", "oil"], carrier=["oil primary", "oil primary", "oil"])
    n.add("Generator", "well", bus="field", p_nom=1000, marginal_cost=30)
    n.add("Link", "pipe", bus0="crude", bus1="field", p_nom=1000, p_min_pu=-1)
    ports = {"bus2": "air", "efficiency2": 0.02}
    n.add("Link", "refinery", bus0="crude", bus1="oil", p_nom=1000, efficiency=0.8, **ports)
    n.add("Link", "plant", bus0="oil", bus1="grid", p_nom=400, efficiency=0.4, p_set=50, **ports)
    pc.set_providers(n, "Link", "plant")
    return n


def test_fuel_through_a_chain_is_limited_by_its_narrowest_part():
    n = oil_chain(4)
    n.generators_t.p_max_pu["well"] = by_hour(n, 1, 0.1, 1, 1)
    n.links_t.p_max_pu["refinery"] = by_hour(n, 1, 1, 0.125, 1)
    n.links_t.p_min_pu["refinery"] = by_hour(n, 0, 0, 0.05, 0)
    n.links_t.p_set["pipe"] = by_hour(n, np.nan, np.nan, np.nan, -62.5)
    found = held(n, "both")
    # The schedule takes 62.5 MW of crude, and each further MW of it gives 0.32 MW.
    assert found["up"]["plant"].tolist() == approx([140, 37.5 * 0.32, 62.5 * 0.32, 0])
    assert found["down"]["plant"].tolist() == approx([20, 20, 12.5 * 0.32, 0])

    n.links_t.reserve_up["plant"] += 1
    beyond = pc.report(n).violations.query("limit == 'energy'")
    assert beyond["excess"].tolist() == approx([1, 1, 1])


def test_two_refineries_do_not_both_count_on_the_same_crude():
    n = oil_chain(1)
    n.generators.loc["well", "p_nom"] = 162.5
    n.add("Bus", "diesel", carrier="oil")
    n.add("Link", "still", bus0="crude", bus1="diesel", p_nom=1000, efficiency=0.5)
    n.add("Link", "engine", bus0="diesel", bus1="grid", p_nom=400, efficiency=0.3, p_set=0)
    pc.set_providers(n, "Link", "engine")
    assert held(n, "up")["up"].iloc[0][["plant", "engine"]].tolist() == approx([16, 7.5])

    n.add("Link", "burner", bus0="crude", bus1="grid", p_nom=100, efficiency=0.3)
    pc.set_providers(n, "Link", "burner")
    with pytest.raises(pc.ChanceError, match="'engine', 'plant' cannot .* no other provider"):
        held(n, "up")


def test_a_replay_pays_for_fuel_along_the_chain_and_adequacy_counts_the_plant():
    n = oil_chain(1, std=10)
    n.links.loc["refinery", "marginal_cost"] = 2.0
    found = pc.optimize(n, pc.ChanceReserves(0.95))
    assert found.table["held"].item() == approx(NEEDED)
    played = pc.replay(n, actual=pd.DataFrame({"town": 110.0}, n.snapshots))
    assert played.summary.loc["cost", "replayed"] - found.cost == approx(10 * (30 + 2) / 0.32)
    n.generators.loc["other", "p_nom"] = 0.0
    n.loads_t.p_set["town"] = 160.0
    assert pc.adequacy(n).shortfall_hours == approx(0.5)

    n.links.loc["refinery", "ramp_limit_up"] = 0.5
    with pytest.raises(pc.ChanceError, match="ramp limit of Link 'refinery'"):
        pc.optimize(n, pc.ChanceReserves(0.95, response_time=10))


def consumers_and_chps():
    n = plant(town(2, std=None), "other", 1000, 500)
    add_atmosphere(n)
    for bus in ("heat", "river", "H2", "methanol", "co2 stored", "wood", "cars"):
        n.add("Bus", bus, carrier=bus)
    for bus in ("heat", "river", "H2", "wood"):
        n.add("Generator", bus, bus=bus, p_nom=1000, p_min_pu=-1, marginal_cost=1)
    for bus in ("methanol", "co2 stored"):
        n.add("Store", bus, bus=bus, e_nom=1000, e_initial=500)
    n.add("Store", "cars", bus="cars", e_nom=100, e_initial=50, e_min_pu=by_hour(n, 0, 0.5))
    n.add("Load", "cars", bus="cars", p_set=9)
    per_heat = 1 / by_hour(n, 3, 2)
    pump = {"bus0": "heat", "bus1": "grid", "efficiency": per_heat, "p_min_pu": -1, "p_max_pu": 0}
    links = {
        "air pump": pump | {"p_nom": 90, "p_set": -60},
        "river pump": pump
        | {"p_nom": 90, "p_set": -30, "bus2": "river", "efficiency2": 1 - per_heat},
        "heater": {"bus0": "grid", "bus1": "heat", "efficiency": 0.9, "p_nom": 12, "p_set": 5},
        "methanolisation": {"bus0": "H2", "bus1": "methanol", "efficiency": 0.9, "p_nom": 100}
        | {"bus2": "grid", "efficiency2": -0.25, "p_min_pu": 0.3, "p_set": 70},
        "DAC": {"bus0": "grid", "bus1": "heat", "efficiency": -2.5, "p_nom": 10, "p_set": 4}
        | {"bus2": "air", "efficiency2": -2, "bus3": "co2 stored", "efficiency3": 2},
        "CHP CC": {"bus0": "wood", "bus1": "grid", "efficiency": 0.25, "p_nom": 100, "p_set": 40}
        | {"bus2": "heat", "efficiency2": 0.7, "bus3": "air", "efficiency3": -0.3},
        "BEV charger": {
            "bus0": "grid",
            "bus1": "cars",
            "efficiency": 0.9,
            "p_nom": 30,
            "p_set": 10,
        },
    }
    for name, attributes in links.items():
        n.add("Link", name, **attributes)
    pc.set_providers(n, "Link", list(links))
    return n


def test_consumers_stop_or_take_more_and_a_chp_may_capture_from_the_air():
    n = consumers_and_chps()
    with pytest.warns(pc.ChanceWarning, match="'DAC', 'methanolisation', 'river pump' holds no d"):
        found = held(n, "both")
    for name, up, down in (
        ("air pump", [20, 30], [10, 15]),
        ("river pump", [10, 15], [0, 0]),
        ("heater", [5, 5], [7, 7]),
        ("methanolisation", [10, 10], [0, 0]),
        ("DAC", [4, 4], [0, 0]),
        ("CHP CC", [15, 15], [10, 10]),
        ("BEV charger", [10, 0], [20, 20]),
    ):
        assert found["up"][name].tolist() == approx(up), name
        assert found["down"][name].tolist() == approx(down), name


def test_a_plant_that_draws_on_a_limited_second_bus_is_refused():
    n = consumers_and_chps()
    n.stores.loc["air", "e_nom"] = 1e3
    with pytest.raises(pc.ChanceError, match="'CHP CC' cannot be a provider: .* second input"):
        held(n, "up")


def test_links_fail_by_their_electric_power():
    n = consumers_and_chps()
    pc.remove_providers(n)
    n.links["p_set"] = np.nan
    pc.set_outages(n, "Link", "CHP CC", 0.02)
    # At 30 and 45 MW the pumps are 2 and 3 units, of which two fail less often than 1 %.
    pc.set_outages(n, "Link", "air pump", 0.02, unit_size=15)
    assert pc.requirement(n, 0.99).tolist() == approx([25, 25])
    assert pc.requirement(n, 0.99, "down").tolist() == approx([15, 15])


def two_countries():
    """Low-voltage buses that know only their `location`, and a cable that is split in two."""
    n = town(std=None)
    n.remove("Load", "town")
    n.remove("Bus", "grid")
    n.add("Bus", ["DE0", "NO0"], country=["DE", "NO"], x=[10, 9], y=[51, 60])
    for node in ("DE0", "NO0"):
        low = f"{node} low voltage"
        n.add("Bus", low, carrier="low voltage", location=node)
        grid = {"efficiency": 0.97, "p_nom_extendable": True}
        n.add("Link", f"{node} grid", bus0=node, bus1=low, capital_cost=1, **grid)
        n.add("Link", f"{node} grid-reversed", bus0=low, bus1=node, capital_cost=1, **grid)
        n.add("Load", node, bus=low, p_set=97)
        plant(n, node, 400, bus=node, provides={"cost": 1})
    n.add("Link", ["DC", "DC-reversed"], bus0=["DE0", "NO0"], bus1=["NO0", "DE0"], p_nom=50)
    n.links.loc[["DC", "DC-reversed"], "efficiency"] = 0.96
    pc.set_zones(n, "country")
    return n


def test_a_split_cable_is_lost_once_at_each_end():
    n = two_countries()
    pc.set_outages(n, "Link", ["DC", "DC-reversed"], 0.1)
    assert pc.requirement(n, 0.999).tolist() == approx([48, 48])
    assert pc.requirement(n, 0.999, "down").tolist() == approx([50, 50])


def test_low_voltage_joins_its_country_and_line_limits_count_the_distribution_grid():
    n = two_countries()
    n.remove("Link", ["DC", "DC-reversed"])
    pc.set_uncertainty(n, "Load", ["DE0", "NO0"], pc.Normal(std=10))
    found = pc.optimize(n, pc.ChanceReserves(0.95))
    assert n.generators_t.reserve_up.iloc[0].tolist() == approx([NEEDED, NEEDED])
    assert any("inside a zone and loses up to 3" in note for note in found.notes)
    assert "'DE0 grid', 'NO0 grid' are full" in str(found).replace("\n", " ")

    found = pc.optimize(n, pc.ChanceReserves(0.95, line_limits=True))
    assert n.generators_t.reserve_up["DE0"].item() == approx(NEEDED / 0.97, rel=1e-3)
    assert n.links.p_nom_opt["DE0 grid"] == approx(100 + NEEDED / 0.97, rel=1e-3)
    assert not any("inside a zone" in note for note in found.notes)


def test_low_voltage_lies_where_its_location_does():
    n = two_countries()
    n.buses.loc["NO0", ["x", "y"]] = [10.0, 52.0]
    pc.set_zones(n, None)
    pc.set_uncertainty(n, "Load", ["DE0", "NO0"], pc.Normal(std=10))
    pc.set_correlation(n, "Load", ["DE0", "NO0"], length=111.2)
    assert pc.requirement(n, 0.95).item() == approx(NEEDED * (2 + 2 / np.e) ** 0.5, rel=1e-3)


def test_a_discharger_that_is_not_tied_to_its_charger_is_noted():
    n = store_with_links(plant(town(), "other", 200), 100, 5, 50, e_min_pu=0.3)
    n.links.loc["discharger", "p_nom_extendable"] = True
    n.links.loc["discharger", "marginal_cost"] = 100.0
    pc.set_providers(n, "Link", ["charger", "discharger"])
    notes = pc.optimize(n, pc.ChanceReserves(0.95)).notes
    assert any("'discharger' holds reserve on capacity that costs nothing" in n for n in notes)


def hydro():
    n = plant(town(std=None), "gas", 400, 50, provides={"cost": 1})
    full = {"bus": "grid", "max_hours": 10, "state_of_charge_initial": 150}
    n.add("StorageUnit", "dam", p_nom=90, p_min_pu=0, **full)
    n.add("StorageUnit", "PHS", p_nom=20, p_min_pu=-0.8, marginal_cost=99, **full)
    pc.set_outages(n, "StorageUnit", ["dam", "PHS"], 0.02, unit_size=30)
    return n


def test_storage_units_lose_their_turbines_and_their_pumps():
    n = hydro()
    # Of the dam's three units and the PHS, one is out with 7.5 %, and two are with 0.23 %.
    assert [pc.requirement(n, c).item() for c in (0.93, 0.99, 0.9999)] == approx([20, 30, 60])
    assert pc.requirement(n, 0.99, "down").item() == approx(16)
    n.generators.loc["gas", "p_nom"] = 0.0
    assert pc.adequacy(n, storage=1).shortfall_hours == approx(1 - 0.98**4)
    n.generators.loc["gas", "p_nom"] = 100.0
    assert pc.adequacy(n).shortfall_hours == approx(0)

    pc.set_outages(n, "Generator", "gas", 0, unit_size=10)
    found = pc.optimize(n, pc.ChanceReserves(None, largest_unit=True))
    assert found.table["held"].item() == approx(30)
    with pytest.raises(pc.ChanceError, match="cannot sample the outages of StorageUnit"):
        pc.simulate(n, pc.ChanceReserves(0.99), n.loads_t.p_set, value_of_lost_load=1e3)

    n.storage_units.loc["PHS", "p_nom_extendable"] = True
    with pytest.raises(pc.ChanceError, match="'PHS' .*has an outage rate, but no fixed"):
        pc.requirement(n, 0.99)
    pc.remove_uncertainty(n)
    assert not n.storage_units.columns.str.startswith("chance").any()


def test_over_lines_a_storage_unit_loses_what_it_gives():
    n = hydro()
    n.add("Bus", "valley")
    n.add("Line", "line", bus0="grid", bus1="valley", x=0.1, s_nom=500)
    n.storage_units["bus"] = "valley"
    found = pc.optimize(n, pc.ChanceReserves(0.9))
    # No reserve is held. The idle PHS takes nothing away, and each unit of the dam does.
    assert found.monte_carlo(20_000, line_limits=True)["coverage"].item() == approx(
        0.98**3, abs=0.005
    )
    found = pc.optimize(n, pc.ChanceReserves(0.99, line_limits=True))
    assert found.table["held"].item() == approx(30, rel=1e-3)

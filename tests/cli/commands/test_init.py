"""`pypsa-chance init`: what it finds in a network, and that its file solves."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pypsa
import pytest
from benchmarks.examples import EXAMPLES, VARIABLE
from benchmarks.five_countries import five_countries
from cases import plant, store_with_links, town

import pypsa_chance as pc
from pypsa_chance.config.starter.draft import draft

ODD = 'dam "Süd"\\\t1'


def mixed():
    """One of everything, with the battery's bus left at PyPSA's default carrier."""
    n = store_with_links(town(2, std=None), mwh=20, mw=10, stored=10, into=0.95, out_of=0.95)
    n.buses.loc["cells", "carrier"] = "AC"
    varying = pd.Series([0.3, 0.6], n.snapshots)
    for carrier, cost in ("onwind", 1.4), ("PV", 0), ("wave", 0), ("ror", 0), ("nuclear", 8):
        plant(n, carrier, 20, cost, carrier=carrier, p_max_pu=varying)
    plant(n, "Windsor", 100, 50, carrier="gas")
    plant(n, "shedding", 1e6, 1e4, carrier="load")
    plant(n, "dump", 1e3, 0, carrier="curtailment", p_min_pu=-1, p_max_pu=0)
    n.add("StorageUnit", ODD, bus="grid", p_nom=5)
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    plant(n, "gas well", 500, 20, bus="gas", carrier="gas")
    plant(n, "collector", 5, 0, bus="heat", carrier="solar thermal", p_max_pu=varying)
    n.add("Load", "radiators", bus="heat", p_set=5.0)
    n.add("Link", "turbine", bus0="gas", bus1="grid", carrier="OCGT", p_nom=50, efficiency=0.4)
    n.add("Link", "late", bus0="gas", bus1="grid", carrier="slow", p_nom=1, efficiency=0.4, delay=1)
    n.add("Link", "heater", bus0="grid", bus1="heat", carrier="resistive heater", p_nom=10)
    return n


def declared(n, text, role):
    pc.from_config(n, tomllib.loads(text))
    found = pc.declarations(n)
    return set(found["name"][found["role"] == role])


def test_it_tells_what_is_uncertain_from_what_provides():
    n = mixed()
    pc.set_providers(n, "Generator", "onwind")
    before = pc.declarations(n)
    text = draft(n)
    assert pc.declarations(n).equals(before)
    assert declared(n, text, "uncertainty") == {"town", "onwind", "PV", "wave"}
    providers = {"nuclear", "Windsor", ODD, "turbine", "charger", "discharger"}
    assert declared(n, text, "provider") == providers
    assert "# Left out: Link 'late' cannot be a provider" in text


def test_a_plant_gives_way_if_its_fuel_passes_the_bus_of_another():
    n = mixed()
    n.add("Bus", "H2", carrier="H2")
    n.add("Link", "reformer", bus0="gas", bus1="H2", carrier="SMR", p_nom=10, efficiency=0.7)
    n.add("Link", "cell", bus0="H2", bus1="grid", carrier="H2 Fuel Cell", p_nom=5, efficiency=0.5)
    assert {"turbine", "cell"} & declared(n, draft(n), "provider") == {"turbine"}
    n.remove("Link", "turbine")
    assert "cell" in declared(n, draft(n), "provider")


def test_what_is_switched_off_can_be_switched_on():
    n = mixed()
    n.buses["country"] = "DE"
    config = tomllib.loads(re.sub(r"(?m)^#(?! )", "", draft(n)))
    history = config.pop("history")
    assert history["assets"]["solar"] == {"component": "Generator", "carriers": ["PV"]}
    assert pc.from_config(n, config).line_limits
    assert {"ror", "heater"} < set(pc.declarations(n)["name"])


def two_countries():
    n = pypsa.Network()
    n.add("Bus", ["DE0", "NO0"], country=["DE", "NO"], location=["DE0", "NO0"])
    n.add("Bus", "low", carrier="low voltage", country="", location="NO0")
    n.add("Link", "distribution", bus0="NO0", bus1="low", p_nom_extendable=True)
    n.add("Load", ["a", "b"], bus=["DE0", "low"], p_set=[100.0, 200.0])
    n.add("Generator", ["c", "d"], bus=["DE0", "NO0"], p_nom=500)
    return n


def drafted_deviations(n):
    pc.from_config(n, tomllib.loads(draft(n)))
    return (pc.requirement(n, 0.95).droplevel(-1) / 1.645).to_dict()


def test_a_bus_without_a_country_takes_that_of_its_location():
    n = two_countries()
    assert tomllib.loads(draft(n))["zones"] == {"column": "country"}
    assert drafted_deviations(n) == pytest.approx({"DE": 4, "NO": 8}, rel=1e-3)


def test_an_island_that_no_branch_reaches_is_a_zone_of_its_own():
    n = two_countries()
    n.add("Bus", [ODD, "empty"], country="NO")
    n.add("Load", "huts", bus=ODD, p_set=50.0)
    expected = {"DE": 4, "NO": 8, f"NO ({ODD})": 2}
    assert drafted_deviations(n) == pytest.approx(expected, rel=1e-3)


def test_a_network_with_nothing_to_hold_reserve_is_said_to_need_edits():
    with pytest.warns(pc.ChanceWarning, match="needs your edits"):
        draft(plant(town(), "wind", 200))


def test_the_file_solves_and_is_replaced_only_if_asked(run):
    n = mixed()
    n.remove("Link", "late")
    n.export_to_netcdf("n.nc")
    assert "pypsa-chance solve n.nc reserves.toml" in run("init n.nc").out
    solved = run("solve n.nc reserves.toml")
    assert (solved.code, solved.err) == (0, "")
    assert "met in every snapshot" in solved.words
    file = Path("reserves.toml")
    file.write_text("mine")
    for line, message in ("", "--force"), ("--out n.nc --force", "must name a .toml file"):
        refused = run(f"init n.nc {line}")
        assert (refused.code, file.read_text()) == (1, "mine")
        assert message in refused.err
    assert run("init n.nc --force").code == 0
    assert "[[providers]]" in file.read_text("utf-8")


@pytest.mark.parametrize("name", EXAMPLES)
def test_in_pypsas_examples_wind_and_solar_are_uncertain_and_the_rest_provides(public_data, name):
    n = pypsa.Network(public_data / "pypsa-examples" / f"{name}.nc")
    carriers = n.generators["carrier"].groupby(level=-1).first()
    variable = set(carriers.index[carriers.isin(VARIABLE)])
    idle = set(carriers.index[carriers.isin(["Run of River", "load shedding"])])
    text = draft(n)
    assert declared(n, text, "uncertainty") == variable | set(n.loads.index.unique(-1))
    others = set(carriers.index) - variable - idle
    assert declared(n, text, "provider") >= others | set(n.storage_units.index.unique(-1))


def test_the_file_solves_on_a_sector_coupled_network(public_data):
    n = five_countries(public_data, 2)
    report = pc.optimize(n, pc.from_config(n, tomllib.loads(draft(n))))
    assert report.table["confidence"].min() > 0.99 - 1e-6
    assert set(report.providers["carrier"]) == {
        *("OCGT", "CCGT", "oil", "hydro", "PHS", "H2 Electrolysis", "H2 Fuel Cell"),
        *("battery charger", "battery discharger"),
    }
    assert report.providers["zone"].nunique() == 5

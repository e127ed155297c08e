"""The report's head raises an alarm where operation puts the stated confidence in doubt."""

import pytest
from cases import plant, town
from pages import words

import pypsa_chance as pc


def alarms(report):
    head = str(report).split("\n\n")[1]
    return [line.split("!!")[0].strip() for line in head.splitlines() if "!!" in line]


def battery(mwh, **options):
    n = plant(town(hours=24), "gas", 200, 30, provides={"cost": 5})
    n.add("StorageUnit", "battery", bus="grid", p_nom=30, max_hours=mwh / 30, p_set=0)
    n.storage_units["state_of_charge_initial"] = mwh
    pc.set_providers(n, "StorageUnit", "battery", cost=0.5, **options)
    return pc.optimize(n, pc.ChanceReserves(0.99))


def test_a_battery_that_calls_would_drain():
    found = battery(24)
    assert alarms(found) == ["Storage"]
    assert "consecutive_calls" in str(found).split("\n\n")[1]


@pytest.mark.parametrize(("mwh", "calls"), [(600, 1), (24, 24)])
def test_no_alarm_if_the_energy_lasts(mwh, calls):
    assert alarms(battery(mwh, consecutive_calls=calls)) == []


def test_an_island_that_counts_on_the_mainlands_reserve():
    """Lines join the loads of F by way of E, and nothing joins those of E."""
    n = plant(town(), "gas", 300, provides={"cost": 1})
    n.buses["country"] = "E"
    n.add("Bus", ["isle", "north", "south", "empty"], country=["E", "F", "F", "F"])
    n.add("Line", ["a", "b"], bus0="grid", bus1=["north", "south"], x=0.1, s_nom=100)
    for bus in ("isle", "north", "south"):
        n.add("Load", bus, bus=bus, p_set=20)
        plant(n, bus, 20 if bus == "isle" else 50, provides={"cost": 2}, bus=bus)
    pc.set_uncertainty(n, "Load", n.loads.index, pc.Normal(std=5))
    pc.set_zones(n, "country")
    found = pc.optimize(n, pc.ChanceReserves(0.99))
    assert n.generators_t.reserve_up["isle"].item() == 0
    assert alarms(found) == ["Zones"]
    assert "No branch joins bus 'isle' to the rest of zone 'E'." in words(found)

    n.generators.loc["isle", "p_nom"] = 50
    found = pc.optimize(n, pc.ChanceReserves(0.99, line_limits=True))
    assert n.generators_t.reserve_up["isle"].item() > 5 * 2.326
    assert alarms(found) == []

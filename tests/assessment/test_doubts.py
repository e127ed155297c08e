"""The report's head raises an alarm where operation puts the stated confidence in doubt."""

import pytest
from cases import plant, town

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

"""What to run: the report's schedule, and how it is printed and written."""

import numpy as np
import pandas as pd
import pytest
from cases import plant, store_with_links, town

import pypsa_chance as pc
from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import Unit
from pypsa_chance.display.schedule import add_schedule, flat_schedule

KW = Unit("kW", 1000.0)


@pytest.fixture(scope="module")
def schedule():
    """Gas gives 100 kW. It fills the battery in the first hour, and diesel tops up the second."""
    n = town(2, load=[0.06, 0.2], std=None)
    n.add("Bus", "fuel", carrier="gas")
    n.add("Bus", "farm")
    n.add("Generator", "well", bus="fuel", p_nom=1, marginal_cost=5)
    n.add("Link", "gas", bus0="fuel", bus1="grid", p_nom=0.2, efficiency=0.5)
    n.add("Link", "cable", bus0="grid", bus1="farm", p_nom=1)
    n.add("Load", "diesel", bus="farm", p_set=0.01)
    plant(n, "diesel", 0.2, 300, {"cost": 1}, committable=True, p_min_pu=0.1, up_time_before=0)
    plant(n, "scrapped", 1, 1, active=False)
    store_with_links(n, mwh=0.05, mw=0.05, stored=0, out_of=0.8)
    floor = pd.Series([0, 0.015], n.snapshots)
    return pc.optimize(n, pc.ChanceReserves(floor=floor), prices=False).schedule


def printed(schedule, rows=48):
    document = Document()
    add_schedule(document, schedule, KW, rows)
    return str(document)


def test_it_has_what_each_asset_does(schedule):
    expected = {
        "town power [kW]": [-60, -200],
        "Load diesel power [kW]": [-10, -10],
        "Generator diesel power [kW]": [0, 86],
        "gas power [kW]": [100, 100],
        "charger power [kW]": [-30, 0],
        "discharger power [kW]": [0, 24],
        "cable flow [kW]": [10, 10],
        "Generator diesel on": [0, 1],
        "cells level [kWh]": [30, 0],
        "Generator diesel reserve up [kW]": [0, 15],
    }
    assert flat_schedule(schedule, KW).to_dict("list") == expected
    assert schedule["power"].sum(axis=1).tolist() == pytest.approx([0, 0], abs=1e-9)


def test_a_unit_that_is_off_is_printed_so(schedule):
    lines = [" ".join(line.split()) for line in printed(schedule).splitlines()]
    assert lines[:4] == [
        "Schedule for Tuesday 2030-01-01 in kW",
        "time all loads diesel gas charger discharger cable flow",
        "00:00 -70 off 100 -30 0 10.0",
        "01:00 -210 86 100 0 24 10.0",
    ]
    assert "01:00 0.0 15.0" in lines


def test_a_large_schedule_is_cut_to_fit_and_says_so():
    names = [("power", "Generator", f"generator-{i}") for i in range(1, 41)]
    columns = pd.MultiIndex.from_tuples(names, names=["quantity", "component", "name"])
    text = printed(pd.DataFrame(np.tile(np.arange(1, 41) / 1000, (9, 1)), columns=columns), rows=2)
    assert "the first 2 rows of 9" in text
    assert max(map(len, text.splitlines())) <= 80
    assert "generator-26" in text and "generator-25" not in text
    assert "25 others" in text and " 325" in text  # 1 + 2 + ... + 25

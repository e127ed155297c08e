"""Adequacy against published figures, closed forms and hand arithmetic."""

import ieee_rts
import pandas as pd
import pypsa
import pytest
from cases import plant, town
from pytest import approx
from scipy.stats import binom, norm

import pypsa_chance as pc


def totals(n, **options):
    found = pc.adequacy(n, **options)
    return found.shortfall_hours, found.unserved_energy


def test_the_ieee_test_system_has_its_published_figures():
    found = pc.adequacy(ieee_rts.network())
    assert (round(found.shortfall_hours, 3), round(found.unserved_energy)) == (9.394, 1176)
    assert found.table[["load", "capacity"]].max().tolist() == approx([2850, 3405])
    assert "9.394 hours" in str(found)


def test_outages_derating_and_forecast_errors_add_up():
    n = town(hours=2, load=[100, 120], weighting=3)
    plant(n, "gas", 100, p_max_pu=pd.Series([1, 0.9], n.snapshots))
    plant(n, "wind", 100, p_max_pu=0.3)
    plant(n, "retired", 100, active=False)
    plant(n, "load shedding", 1e3)
    plant(n, "dump", 50, p_min_pu=-1, p_max_pu=0)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=5))
    pc.set_outages(n, "Generator", ["gas", "retired", "load shedding"], 0.05)
    std, miss, unserved = 125**0.5, 0, 0
    for share, margins in ((0.95, [30, 0]), (0.05, [-70, -90])):
        z = pd.Series(margins) / std
        miss += share * norm.sf(z)
        unserved += share * 3 * std * (norm.pdf(z) - z * norm.sf(z))
    table = pc.adequacy(n).table
    assert table["capacity"].tolist() == approx([130, 120])
    assert table["shortfall_probability"].tolist() == approx(miss, rel=0.01)
    assert table["expected_unserved"].tolist() == approx(unserved.tolist(), rel=0.01)


def test_a_fleet_fails_unit_by_unit_also_behind_a_link():
    n = town(load=250, std=None)
    plant(n, "coal", 200)
    n.add("Bus", "gas", carrier="gas")
    plant(n, "well", 1e4, bus="gas")
    n.add("Link", "turbines", bus0="gas", bus1="grid", p_nom=300, efficiency=0.5)
    pc.set_outages(n, "Generator", "coal", 0.1, unit_size=50)
    pc.set_outages(n, "Link", "turbines", 0.1, unit_size=50)
    # Five of the seven units just serve the load.
    unserved = sum(50 * (out - 2) * binom.pmf(out, 7, 0.1) for out in range(3, 8))
    assert totals(n) == approx((binom.sf(2, 7, 0.1), unserved))


@pytest.fixture
def neighbours():
    """The town has 100 MW of load and a unit of 80 MW. The city lacks nothing until it fails."""
    n = plant(town(std=None), "gas", 80)
    n.add("Bus", "city")
    n.add("Load", "city", bus="city", p_set=0.3)
    for name, mw in (("small", 0.1), ("large", 0.2)):
        plant(n, name, mw, bus="city")
    n.add("Link", "cable", bus0="city", bus1="grid", p_nom=40, efficiency=0.75)
    n.add("StorageUnit", "battery", bus="grid", p_nom=10)
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_nom=10)
    n.add("Link", ["in", "out"], bus0=["grid", "cells"], bus1=["cells", "grid"], p_nom=10)
    pc.set_zones(n, {"town": "grid", "city": "city"})
    pc.set_outages(n, "Generator", "large", 0.5)
    pc.set_outages(n, "Link", ["cable", "out"], {"cable": 0.1, "out": 0.2})
    return n


@pytest.mark.parametrize(
    ("options", "hours", "mwh"),
    [
        ({}, 1, 20),
        ({"storage": 1}, 0.2, 0.2 * 10),
        ({"storage": 0.5}, 1, 0.8 * 10 + 0.2 * 15),
        ({"imports": 1}, 0.1, 0.1 * 20),
        ({"storage": 1, "imports": 1}, 0.02, 0.02 * 10),
    ],
)
def test_storage_and_imports_count_by_their_shares(neighbours, options, hours, mwh):
    found = pc.adequacy(neighbours, **options)
    assert found.summary.T.to_dict("list") == {
        "city": approx([0.5, 0.1]),
        "town": approx([hours, mwh]),
    }
    assert found.table.loc["town", "shortfall_probability"].item() == approx(hours)
    assert found.shortfall_hours == approx(hours + 0.5)
    assert ("20 MW, not counted" in str(found)) == ("storage" not in options)
    assert "<table" in found._repr_html_()


def test_a_line_imports_and_a_fixed_export_is_load(neighbours):
    neighbours.add("Line", "tie", bus0="grid", bus1="city", x=0.1, s_nom=10, s_max_pu=0.7)
    neighbours.links.loc["in", "p_set"] = 4
    table = pc.adequacy(neighbours, imports=1).table
    assert table["capacity"].tolist() == approx([7.3, 117])
    assert table["load"].tolist() == approx([0.3, 104])


def test_periods_stay_apart_and_scenarios_count_by_their_probability():
    n = plant(town(hours=2, load=60, std=None), "old", 100)
    plant(n, "new", 100, build_year=2040)
    n.set_investment_periods([2030, 2040])
    n.set_scenarios({"mild": 0.75, "cold": 0.25})
    n.loads_t.p_set["cold", "town"] = 150.0
    pc.set_outages(n, "Generator", ["old", "new"], 0.1)
    found = pc.adequacy(n)
    assert found.summary["shortfall_hours"].to_dict() == approx(
        {("grid", 2030): 2 * (0.075 + 0.25), ("grid", 2040): 2 * (0.0075 + 0.25 * 0.19)}
    )
    assert found.table.loc["cold", "shortfall_probability"].tolist() == approx([1, 1, 0.19, 0.19])


def test_what_was_built_counts_whether_it_runs_or_not():
    n = plant(town(load=60, std=None), "new", 0, 1, p_nom_extendable=True, capital_cost=1)
    plant(n, "idle", 50, 99, committable=True, stand_by_cost=1)
    pc.set_outages(n, "Generator", ["new", "idle"], 0.1)
    with pytest.raises(pc.ChanceError, match="'new' is extendable"):
        pc.adequacy(n)
    n.optimize(include_objective_constant=False, log_to_console=False)
    assert totals(n) == approx((0.1, 0.09 * 10 + 0.01 * 60))


def test_what_cannot_be_counted_is_named(neighbours):
    with pytest.raises(pc.ChanceError, match="No uncertainty is declared"):
        pc.adequacy(pypsa.Network())
    with pytest.raises(pc.ChanceError, match="`storage` must be a share from 0 to 1"):
        pc.adequacy(neighbours, storage=50)
    n = plant(town(), "gas", 200)
    n.add("Bus", "island")
    n.add("Load", "village", bus="island", p_set=1)
    with pytest.warns(pc.ChanceWarning, match="'village' is in a zone in which nothing"):
        pc.adequacy(n)
    neighbours.add("Process", "plant", bus0="cells", bus1="grid")
    with pytest.raises(pc.ChanceError, match="does not model Process 'plant'"):
        pc.adequacy(neighbours)

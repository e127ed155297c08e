"""Fleets and Links that fail. Expected values are binomials and sums by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import plant, town
from pytest import approx
from scipy.stats import binom

import pypsa_chance as pc


def needed(n, confidence, direction="up"):
    return pc.requirement(n, confidence, direction).tolist()


def gas_plant(n, name="ccgt", bus="grid", **attributes):
    """A Link with an efficiency of one half, behind a fuel bus of its own."""
    n.add("Bus", f"{name} gas", carrier="gas")
    n.add("Generator", f"{name} well", bus=f"{name} gas", p_nom=1e5, marginal_cost=5)
    n.add("Link", name, bus0=f"{name} gas", bus1=bus, efficiency=0.5, **attributes)
    return n


def two_towns(**link):
    n = town(std=None)
    n.add("Bus", "island")
    n.add("Link", "cable", bus0="grid", bus1="island", p_nom=100, efficiency=0.9, **link)
    pc.set_outages(n, "Link", "cable", 0.02)
    return n


def test_a_national_fleet_is_warned_of_until_it_is_split_into_units():
    n = plant(town(std=None), "nuclear", 61_000)
    with pytest.warns(pc.ChanceWarning, match="'nuclear' counts as one unit.*`unit_size`"):
        pc.set_outages(n, "Generator", "nuclear", 0.02)
    assert needed(n, 0.99) == [61_000]
    pc.set_outages(n, "Generator", "nuclear", 0.02, unit_size=1000)
    assert needed(n, 0.99) == approx([1000 * binom.ppf(0.99, 61, 0.02)])
    pc.set_outages(n, "Generator", "nuclear", 0.02, unit_size=61_000)
    assert needed(n, 0.99) == [61_000]


def test_the_remainder_is_a_unit_and_availability_derates_every_unit():
    n = plant(town(2, std=None), "coal", 250, p_max_pu=[1, 0.5])
    pc.set_outages(n, "Generator", "coal", 0.1, 100)
    # Up to 0, 50, 100, 150 and 200 MW are out with 0.729, 0.81, 0.972, 0.99 and 0.999.
    for confidence, mw in {0.7: 0, 0.8: 50, 0.97: 100, 0.98: 150, 0.995: 200, 1: 250}.items():
        assert needed(n, confidence) == approx([mw, mw / 2])
    assert needed(n, 0.999, "down") == [0, 0]


def test_a_link_loses_what_it_delivers_whichever_way_it_is_written():
    n = gas_plant(town(std=None), p_nom=800)
    pc.set_outages(n, "Link", "ccgt", 0.02)
    assert needed(n, 0.99) == [400]
    pc.set_outages(n, "Link", "ccgt", 0.02, unit_size=100)
    assert needed(n, 0.999) == approx([100 * binom.ppf(0.999, 4, 0.02)])
    n.buses.loc["ccgt gas", "carrier"] = "AC"
    assert needed(n, 0.999) == approx([200])
    n.links.loc["ccgt", ["bus0", "bus1", "efficiency"]] = "grid", "ccgt gas", 2.0
    n.links.loc["ccgt", ["p_nom", "p_min_pu", "p_max_pu"]] = 400, -1, 0
    assert needed(n, 0.999) == approx([200])
    assert needed(n, 0.999, "down") == [0]


def test_a_unit_of_a_chp_fleet_is_measured_at_its_first_output_in_a_zone():
    n = town(std=None)
    n.add("Bus", "heat", carrier="heat")
    gas_plant(n, p_nom=800, bus2="heat", efficiency2=0.3)
    pc.set_outages(n, "Link", "ccgt", 0.02, unit_size=100)
    pc.set_zones(n, {"power": "grid", "warmth": "heat"})
    assert needed(n, 0.99) == approx([100, 60])


def test_an_interconnector_leaves_a_deficit_at_one_end_and_a_surplus_at_the_other():
    n = two_towns(p_min_pu=-0.5)
    with pytest.raises(pc.ChanceError, match="'cable' has an outage rate and two ports in one"):
        needed(n, 0.99)
    pc.set_zones(n, {"a": "grid", "b": "island"})
    assert needed(n, 0.99) == approx([50, 90])
    assert needed(n, 0.99, "down") == approx([100, 45])
    assert needed(n, 0.97, "both") == [0] * 4
    n.links["p_set"] = 20.0
    assert needed(n, 0.99, "both") == approx([0, 18, 20, 0])
    with pytest.raises(pc.ChanceError, match="`line_limits`.*'cable'.*outage rate"):
        pc.optimize(n, pc.ChanceReserves(0.99, line_limits=True))


def test_what_is_not_modelled_is_refused_and_changes_nothing():
    n = plant(gas_plant(town(std=None), p_nom=800, delay=1), "wind", 100, p_max_pu=0.5)
    for size in (0, -5, np.nan, "big"):
        with pytest.raises(pc.ChanceError, match="unit_size"):
            pc.set_outages(n, "Generator", "wind", 0.02, size)
    with pytest.raises(pc.ChanceError, match="'ccgt'.*`delay`"):
        pc.set_outages(n, "Link", "ccgt", 0.02)
    assert pc.declarations(n).empty
    pc.set_outages(n, "Generator", "wind", 0.02, 5)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=1))
    with pytest.raises(pc.ChanceError, match="'wind' has a forecast error and fails unit by unit"):
        needed(n, 0.99)
    pc.set_outages(n, "Generator", "wind", 0, 5)
    assert needed(n, 0.99) == approx([2.326], abs=1e-3)


def test_declarations_are_listed_saved_replaced_and_removed(tmp_path):
    n = gas_plant(town(2, std=None), p_nom=800)
    pc.set_outages(n, "Link", "ccgt", 0.02, pd.Series([100, 200], n.snapshots))
    assert pc.declarations(n).iloc[0].tolist() == [
        *("Link", "ccgt", "uncertainty", "outage", "rate=0.02, unit_size=100 to 200")
    ]
    n.export_to_netcdf(tmp_path / "n.nc")
    assert needed(pypsa.Network(tmp_path / "n.nc"), 0.99) == approx([100, 200])
    pc.set_outages(n, "Link", "ccgt", 0.02)
    assert needed(n, 0.99) == [400, 400]
    pc.remove_uncertainty(n)
    assert pc.declarations(n).empty
    assert not n.links.columns.str.startswith("chance").any()


def islands(names, load):
    n = pypsa.Network()
    n.add("Bus", names)
    n.add("Load", names, bus=names, p_set=load)
    for name in names:
        plant(n, f"{name} spare", 1500, 90, {"cost": 1}, bus=name)
    return n


def test_largest_unit_counts_one_unit_of_a_fleet():
    n = islands(["a fleet", "b link", "c open", "d off", "e unbuilt", "f whole"], 900)
    n.loads.loc[["d off", "e unbuilt"], "p_set"] = 0
    n.loads.loc["f whole", "p_set"] = 2100
    plant(n, "fleet", 1000, bus="a fleet")
    gas_plant(n, bus="b link", p_nom=2000)
    plant(n, "open", 0, bus="c open", p_nom_extendable=True, capital_cost=1)
    plant(n, "off", 1000, bus="d off", committable=True, p_min_pu=0.5)
    plant(n, "unbuilt", 0, bus="e unbuilt", p_nom_extendable=True, capital_cost=1)
    plant(n, "whole", 3000, bus="f whole")
    plant(n, "more spare", 1500, 90, {"cost": 1}, bus="f whole")
    plant(n, "most spare", 1500, 90, {"cost": 1}, bus="f whole")
    pc.set_outages(n, "Generator", ["fleet", "open", "off", "unbuilt"], 0, unit_size=120)
    pc.set_outages(n, "Link", "ccgt", 0, unit_size=150)
    with pytest.warns(pc.ChanceWarning, match="'whole' counts as one unit"):
        found = pc.optimize(n, pc.ChanceReserves(largest_unit=True), prices=False)
    assert found.table["held"].tolist() == approx([120, 150, 120, 0, 120, 2100])
    assert found.table["requirement"].tolist() == approx([120, 150, 120, 0, 120, 2100])
    assert "Less than one unit of Generator 'unbuilt'" in " ".join(found.notes)


def test_extendable_fleets_are_built_for_the_load_and_their_own_outages():
    n = islands(["a", "b", "c"], 5000)
    n.generators["p_nom"] = 1e4  # A solver that stopped at the first MW would run these.
    n.generators["marginal_cost"] = 12.0
    pc.remove_providers(n)
    built = {"p_nom_extendable": True, "capital_cost": 1}
    plant(n, "fleet", 0, bus="a", **built)
    gas_plant(n, bus="b", p_nom_extendable=True, capital_cost=0.5)
    plant(n, "modules", 0, bus="c", p_nom_mod=100, **built)
    pc.set_providers(n, "Generator", ["fleet", "modules"], cost=0.01)
    pc.set_providers(n, "Link", "ccgt", cost=0.01)
    pc.set_outages(n, "Generator", "fleet", 0.05, unit_size=100)
    pc.set_outages(n, "Generator", "modules", 0.05)
    pc.set_outages(n, "Link", "ccgt", 0.05, unit_size=100)
    found = pc.optimize(n, pc.ChanceReserves(0.99), prices=False)
    spare = next(k for k in range(20) if binom.cdf(k, 50 + k, 0.05) >= 0.99)
    delivered = [n.generators.p_nom_opt["fleet"], n.links.p_nom_opt["ccgt"] / 2]
    assert delivered == approx([5000 + 100 * spare] * 2, rel=1e-3)
    assert n.generators.p_nom_opt["modules"] == approx(5000 + 100 * spare, abs=100)
    assert (found.table["confidence"] >= 0.99).all()
    sampled = found.monte_carlo(draws=100_000)["coverage"]
    assert sampled.tolist() == approx(found.table["confidence"].tolist(), abs=1e-3)


def test_fleets_and_links_fail_over_lines():
    """Each pocket has 10 MW of room on its line, and the cheap reserve stands outside."""
    n = pypsa.Network()
    for name in ("a", "b"):
        n.add("Bus", [name, f"{name} pocket"])
        n.add("Line", name, bus0=name, bus1=f"{name} pocket", x=0.1, s_nom=10)
        n.add("Load", name, bus=f"{name} pocket", p_set=200)
        plant(n, f"{name} far", 500, 50, {"cost": 1}, bus=name)
        plant(n, f"{name} near", 500, 90, {"cost": 5}, bus=f"{name} pocket")
    plant(n, "fleet", 200, bus="a pocket")
    gas_plant(n, bus="b pocket", p_nom=400)
    pc.set_outages(n, "Generator", "fleet", 0.02, unit_size=50)
    pc.set_outages(n, "Link", "ccgt", 0.02, unit_size=50)
    found = pc.optimize(n, pc.ChanceReserves(0.99, line_limits=True))
    assert n.generators_t.reserve_up.iloc[0][["a near", "b near"]].tolist() == approx([40, 40])
    assert found.table["confidence"].tolist() == approx([binom.cdf(1, 4, 0.02)] * 2, abs=1e-3)

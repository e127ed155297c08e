"""The colours and names under which assets and carriers are shown."""

from itertools import combinations

import pandas as pd
import pypsa
import pytest
from cases import HOOK, plant, town
from pages import Parsed, axes, band_colours, legend, words

import pypsa_chance as pc
from pypsa_chance.display.colours import distance

TEAL, ORANGE = "#008080", "#ff8800"


@pytest.fixture(scope="module")
def regions():
    """Three zones. The east has so many plants that it is stacked by carrier."""
    n = pypsa.Network()
    n.add(
        "Carrier",
        ["wind", "CCGT", "OCGT", "solar"],
        color=["teal", ORANGE, ORANGE, ""],
        nice_name=["Onshore Wind", "Gas", "Gas", ""],
    )
    zones = ["north", "south", "east"]
    n.add("Bus", zones)
    n.add("Load", zones, bus=zones, p_set=100.0)
    for zone, wind, solar in zip(zones, (60, 5, 20), (5, 60, 20), strict=True):
        plant(n, f"{zone} wind", wind, 0, bus=zone, carrier="wind")
        plant(n, f"{zone} solar", solar, 0, bus=zone, carrier="solar")
        plant(n, f"{zone} peaker", 200, 90, bus=zone, carrier="OCGT")
    for zone, count in ("north", 3), ("east", 12):
        for i in range(count):
            plant(n, f"{zone} block {i}", 4, 50, bus=zone, carrier="CCGT")
    plant(n, "north standby", 50, 200, bus="north", carrier="CCGT")
    n.set_scenarios({"calm": 0.5, "windy": 0.5})
    n.generators.loc[("calm", "north wind"), "p_max_pu"] = 0.01
    pc.set_zones(n, {zone: zone for zone in zones})
    pc.set_uncertainty(n, "Load", zones, pc.Normal(std=5))
    pc.set_providers(n, "Generator", ["north standby", "south peaker", "east peaker"], cost=1)
    return pc.optimize(n, HOOK)


def colours(report, zone, plot="schedule", **choice):
    return band_colours(getattr(report, f"plot_{plot}")(axes(), zone=zone, **choice))


def test_a_carrier_has_one_colour_in_every_zone(regions):
    north, south, east = (colours(regions, zone) for zone in ("north", "south", "east"))
    assert north["north wind"] == south["south wind"] == east["Onshore Wind"] == TEAL
    assert north["north solar"] == south["south solar"] == east["solar"]
    assert north["north block 0"] == east["Gas (CCGT)"] == ORANGE


def test_an_asset_has_one_colour_in_every_plot_and_scenario(regions):
    assert colours(regions, "north", scenario="calm") == colours(regions, "north", scenario="windy")
    held = colours(regions, "south", "reserve")
    assert held == {"south peaker": colours(regions, "south")["south peaker"]}


def test_the_layers_of_a_zone_differ_although_their_carriers_share_a_colour(regions):
    north = colours(regions, "north") | colours(regions, "north", "reserve")
    east = colours(regions, "east")
    assert (len(north), len(east)) == (7, 4)
    for found in north, east:
        assert min(distance(*pair) for pair in combinations(found.values(), 2)) > 0.08


def test_the_table_of_providers_has_the_nice_names(regions):
    assert "south peaker Gas (OCGT)" in words(regions)


def test_assets_that_share_a_name_are_told_apart():
    n = plant(town(), "site", 95, 10, provides={"cost": 1}, carrier="gas")
    n.add("Carrier", "gas", color="not a colour")
    plant(n, "load", 50, 1)
    n.add("StorageUnit", "site", bus="grid", p_nom=5, state_of_charge_initial=5)
    pc.set_providers(n, "StorageUnit", "site", cost=100)
    report = pc.optimize(n, HOOK)
    with pytest.warns(pc.ChanceWarning, match="color of 'gas' in n.carriers"):
        shown = legend(report.plot_schedule(axes()))
    assert shown == ["load", "site (StorageUnit)", "site (Generator)", "load (Generator)"]
    assert "site Generator gas 16.4" in words(report)
    assert "site StorageUnit 0.0" in words(report)


def test_long_and_marked_up_names_stay_apart_and_stay_text(tmp_path):
    n = pypsa.Network(name="`net`")
    n.set_snapshots(pd.Index(["`a`", "`b`"]))
    zones = ["`one`", "`two`"]
    n.add("Bus", zones)
    n.add("Load", zones, bus=zones, p_set=30.0)
    names = [f"{'the same start ' * 3}{kind}{' the same end' * 3}" for kind in ("hot", "cold")]
    for name in names:
        plant(n, name, 20, provides={"cost": 1}, bus=zones[0])
    plant(n, "`gas`", 50, provides={"cost": 1}, bus=zones[1])
    pc.set_zones(n, {zone: zone for zone in zones})
    pc.set_uncertainty(n, "Load", zones, pc.Normal(std=2))
    report = pc.optimize(n, HOOK)

    rows = [line for line in str(report).splitlines() if line.startswith("th")]
    for shown in [row.split("  ")[0] for row in rows], legend(report.plot_schedule(axes()))[1:]:
        assert len(set(shown)) == 2
    report.to_html(tmp_path / "a.html")
    for html in report._repr_html_(), (tmp_path / "a.html").read_text("utf-8"):
        parsed = Parsed(html)
        assert {*names, "`gas`", "`one`"} <= set(parsed.texts)
        assert "snapshot '`a`' (zone '`one`')" in "".join(parsed.texts)
        assert "joint=True" in parsed.code
        assert not {"net", "a", "one", "gas"} & set(parsed.code)


def test_a_replay_reads_in_the_unit_of_its_report():
    # The reserve is 0.8 MW in both. It is the load that makes one of them a small system.
    for load, unit in (1.5, "kWh"), (5.0, "MWh"):
        n = plant(town(load=load, std=0.5), "gas", 10, provides={"cost": 1})
        assert f" {unit} Violations" in words(pc.optimize(n, HOOK))
        played = pc.replay(n, draws=10)
        assert f"unserved energy ({unit})" in words(played)
        assert "headroom=True" in Parsed(played._repr_html_()).code

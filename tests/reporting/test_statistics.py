"""Reserve by carrier beside `n.statistics`, and plots of a large system."""

import pandas as pd
import pytest
from cases import NEEDED, plant, town
from pages import axes, band_colours, legend
from pytest import approx

import pypsa_chance as pc

GAS, COAL = ("Generator", "Gas"), ("Generator", "Coal")


def country(scale=1.0):
    """Coal is full, and gas holds at most 10 of the 16.4 MW, so coal must make room."""
    n = town(hours=2, load=100 * scale, std=10 * scale, weighting=3)
    n.snapshot_weightings["generators"] = 1.0
    n.add("Carrier", ["OCGT", "CCGT", "coal"], nice_name=["Gas", "Gas", "Coal"])
    n.carriers["color"] = ["#ff8800", "#008080", "#000000"]
    plant(n, "coal", 100 * scale, 10, {"cost": 1}, carrier="coal")
    plant(n, "peaker", 50 * scale, 60, {"cost": 2, "cap": 4 * scale}, carrier="OCGT")
    plant(n, "block", 50 * scale, 40, {"cost": 2, "cap": 6 * scale}, carrier="CCGT")
    return n


def test_the_figures_line_up_with_those_of_pypsa():
    n = country()
    report = pc.optimize(n, pc.ChanceReserves(0.95))
    both = pd.concat([n.statistics(), report.statistics()], axis=1)
    assert both.index.sort_values().equals(n.statistics().index)
    # Each MW that coal holds costs 1, and moves a MW from 10 to 40.
    figures = ["Reserve Up", "Reserve Down", "Reserve Cost", "Reserve Revenue"]
    assert both.loc[GAS, figures].tolist() == approx([10, 0, 6 * 2 * 10, 6 * 31 * 10])
    held = NEEDED - 10
    assert both.loc[COAL, figures].tolist() == approx([held, 0, 6 * held, 6 * 31 * held], 1e-3)
    assert both[["Operational Expenditure", "Reserve Cost"]].sum().sum() == approx(n.objective)
    plain = report.statistics(nice_names=False)["Reserve Up"]["Generator"]
    assert plain.to_dict() == approx({"CCGT": 6, "OCGT": 4, "coal": held}, 1e-3)


@pytest.mark.parametrize("kind", ["periods", "scenarios"])
def test_periods_and_scenarios_are_weighted_as_pypsa_weights_them(kind):
    n = country()
    if kind == "periods":
        n.set_investment_periods([2030, 2040])
        n.investment_period_weightings["objective"] = [10.0, 5.0]
    else:
        n.set_scenarios({"dry": 0.25, "wet": 0.75})
    report = pc.optimize(n, pc.ChanceReserves(0.95), multi_investment_periods=kind == "periods")
    ours, theirs = report.statistics(), n.statistics()
    assert ours.index.isin(theirs.index).all()
    is_coal = ours.index.get_level_values("carrier") == "Coal"
    ours = ours[is_coal]
    theirs = theirs.loc[ours.index]
    # Coal makes 93.55 MW at a cost of 10 and a price of 40, and holds 6.45 MW at 1 and 31.
    share = (NEEDED - 10) / (110 - NEEDED)
    for reserve, energy, ratio in (
        ("Reserve Cost", "Operational Expenditure", 1 / 10),
        ("Reserve Revenue", "Revenue", 31 / 40),
    ):
        found = (ours[reserve] / theirs[energy]).to_numpy().ravel()
        assert found.tolist() == approx([share * ratio] * 2, rel=1e-3)


def test_a_large_system_is_plotted_in_gw_and_by_its_named_carriers():
    reserves = pc.ChanceReserves(0.95, value_of_lost_load=100)
    report = pc.optimize(country(1000), reserves)
    ax = report.plot_schedule(axes())
    assert (ax.get_ylabel(), ax.lines[0].get_ydata()[0]) == ("Power (GW)", approx(100))
    assert band_colours(ax) == {"Coal": "#000000", "Gas (CCGT)": "#008080"}
    ax = report.plot_reserve(axes())
    assert (ax.get_ylabel(), ax.lines[0].get_ydata()[0]) == ("Reserve (GW)", approx(NEEDED, 1e-3))
    assert "held: 16.4 GW" in legend(report.plot_distribution(ax=axes()))
    ax = report.plot_demand_curve(ax=axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Reserve (GW)", "Value per MW and hour")
    assert ax.lines[0].get_ydata()[0] == approx(50, rel=0.01)

"""The report's text, plots and page."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import NEEDED, plant, town
from pages import Parsed, axes, legend
from scipy.stats import norm

import pypsa_chance as pc
from pypsa_chance.display.timeline import Timeline

AWKWARD = ["$a^$", "<b>x</b>", "_x", "=1+1"]


@pytest.fixture(scope="module")
def village():
    """100 kW for three hours, from four units of 32 kW and a battery that fills in the first."""
    n = town(3, load=[0.06, 0.1, 0.1], std=0.01)
    n.name = "<script>"
    for rank, name in enumerate(AWKWARD):
        plant(n, name, 0.032, 1000 * (1 + rank), provides={"cost": 100 + rank})
    n.add("StorageUnit", "battery", bus="grid", p_nom=0.004, max_hours=1)
    return n, pc.optimize(n, pc.ChanceReserves(0.95))


@pytest.fixture(scope="module")
def country():
    """Ten zones in a row, two scenarios, three products and 140 providers."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="D"))
    buses = [f"a bus with a very long name, number {i}" for i in range(10)]
    n.add("Bus", buses)
    n.add("Line", buses[1:], bus0=buses[:-1], bus1=buses[1:], x=1, s_nom=5)
    n.add("Load", buses, bus=buses, p_set=100.0)
    units = [f"{bus}, unit {i}" for bus in buses for i in range(14)]
    cost = np.arange(140.0) + 1
    at, carriers = np.repeat(buses, 14), ["gas", "coal"] * 70
    n.add("Generator", units, bus=at, p_nom=8.2, marginal_cost=cost, carrier=carriers)
    n.set_scenarios({"dry": 0.5, "wet": 0.5})
    pc.set_zones(n, {f"zone {i}": bus for i, bus in enumerate(buses)})
    pc.set_uncertainty(n, "Load", buses, pc.Normal(std=dict(zip(buses, cost / 5, strict=False))))
    pc.set_providers(n, "Generator", units, cost=1.0)
    return pc.optimize(
        n,
        pc.ChanceReserves(name="fast", response_time=5, floor=0.1)
        + pc.ChanceReserves(value_of_lost_load=1000, max_unserved_energy=1, per="D")
        + pc.ChanceReserves(0.9, "down"),
    )


def area(band):
    """The signed area of a band that starts at zero, or the size of any other."""
    x, y = band.get_paths()[0].vertices.T
    x = x - x.min()
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 * np.sign(y.sum())


def test_a_small_system_reads_in_kilowatts_and_its_tables_stay_in_megawatts(village):
    report = village[1]
    lines = [" ".join(line.split()) for line in str(report).splitlines()]
    unserved = 3 * 10 * (norm.pdf(norm.ppf(0.95)) - 0.05 * norm.ppf(0.95))
    assert lines[2].startswith(f"Cost {report.cost:.2f} ")
    assert lines[3] == "Requirement met in every snapshot"
    assert lines[4].startswith("Lowest confidence 95.00 % at 2030-01-01")
    assert lines[5] == f"Expected unserved {unserved:.3f} kWh"
    assert any(line.startswith("up 16.4 16.4 16.4 95.00 %") for line in lines)
    assert "!!" not in str(report)
    assert report.table["held"].tolist() == pytest.approx([NEEDED / 1000] * 3)


def test_violations_come_first_and_shortfalls_are_loud(village):
    n = village[0]
    held = n.generators_t.reserve_up
    kept = held.copy()
    try:
        held.iloc[1] = 0.0
        held.loc[held.index[2], AWKWARD[0]] = 0.005  # it runs at its capacity
        report = pc.report(n)
    finally:
        held.iloc[:] = kept
    text = " ".join(str(report).split())
    assert str(report).splitlines()[2].startswith("VIOLATIONS")
    assert "CANNOT BE DELIVERED by 1 provider in 1 snapshot, by up to 5 kW" in text
    assert "!! NOT MET in 1 of 3 snapshots: 16.4 kW short at 2030-01-01 01:00" in text
    assert "!! 50.00 % at 2030-01-01 01:00; asked for 95 %" in text
    assert "shortfall" in legend(report.plot_reserve(axes()))
    assert "CANNOT BE DELIVERED" in report._repr_html_()


def test_a_large_report_stays_short_and_narrow(country):
    lines = str(country).splitlines()
    assert max(map(len, lines)) <= 80
    assert len(lines) < 60
    assert "10 zones, 2 scenarios" in lines[0]
    assert "Providers in MW: the 8 largest of 280" in lines
    assert "Criteria: the 8 tightest of 40" in lines


def test_the_schedule_stacks_to_the_load_with_charging_below_zero(village):
    ax = axes()
    assert village[1].plot_schedule(ax) is ax
    energies = [24 * area(band) for band in ax.collections]  # the axis counts days
    assert sum(energies) == pytest.approx(260)
    assert min(energies) == pytest.approx(-4)
    assert ax.lines[0].get_ydata()[:3] == pytest.approx([60, 100, 100])


def test_a_long_run_is_drawn_as_daily_means_and_a_part_of_it_in_full(village):
    hours = pd.date_range("2030-01-01", periods=8760, freq="h")
    year = Timeline(axes(), hours, np.arange(8760))
    assert year.means(np.arange(8760.0)) == pytest.approx(11.5 + 24 * np.arange(365))
    assert np.diff(year.edges) == pytest.approx(np.ones(365))
    ax = village[1].plot_schedule(axes(), snapshots=hours[1:3])
    assert 24 * sum(map(area, ax.collections)) == pytest.approx(200)
    with pytest.raises(pc.ChanceError, match="some of the report's"):
        village[1].plot_reserve(snapshots=hours[:4])


def test_many_assets_stack_by_carrier_with_the_exchange(country):
    ax = country.plot_schedule(axes(), zone="zone 0", scenario="wet")
    assert set(legend(ax)) == {"load", "gas", "coal", "exchange and losses"}
    assert sum(map(area, ax.collections)) == pytest.approx(200)
    assert ax.get_title("left") == "Schedule, zone zone 0, scenario wet"


def test_reserve_stacks_to_what_the_chosen_product_holds(country):
    down = country.plot_reserve(axes(), zone="zone 4", product="down")
    assert sum(map(area, down.collections)) == pytest.approx(2 * norm.ppf(0.9))
    assert down.lines[0].get_ydata() == pytest.approx([norm.ppf(0.9)] * 3)
    fast = country.plot_reserve(axes(), product="fast")
    held = country.table.sort_index().loc[("up_fast", "zone 0", "dry"), "held"].sum()
    assert sum(map(area, fast.collections)) == pytest.approx(held)


def test_the_distribution_splits_at_what_is_held(village):
    ax = village[1].plot_distribution("2030-01-01 01:00", axes())
    assert [area(band) for band in ax.collections] == pytest.approx([95, 5], abs=0.05)
    assert [line.get_xdata()[0] for line in ax.lines] == pytest.approx([NEEDED, NEEDED])


def test_the_demand_curve_is_the_value_times_the_chance_of_a_call(country):
    ax = country.plot_demand_curve(ax=axes(), zone="zone 9")
    curve, held, price = ax.lines
    assert curve.get_ydata() == pytest.approx(1000 * norm.sf(curve.get_xdata() / 2), rel=1e-3)
    worth = 1000 * norm.sf(held.get_xdata()[0] / 2)
    assert price.get_ydata()[0] == pytest.approx(worth, rel=0.3)


def test_an_unknown_choice_is_named(village, country):
    for call, message in (
        (lambda: country.plot_schedule(zone="zone 11"), "no zone 'zone 11'. Did you mean"),
        (lambda: country.plot_reserve(product="slow"), "no product 'slow'"),
        (lambda: village[1].plot_reserve(scenario="dry"), "There are none"),
        (lambda: village[1].plot_distribution("2030-01-01"), "not one snapshot"),
        (lambda: village[1].plot_distribution(7), "not one snapshot"),
        (village[1].plot_demand_curve, "value_of_lost_load"),
    ):
        with pytest.raises(pc.ChanceError, match=message):
            call()


def test_names_stay_text_in_plots_and_pages(village, tmp_path):
    report = village[1]
    assert set(AWKWARD) <= {
        *legend(report.plot_schedule(axes())),
        *legend(report.plot_reserve(axes())),
    }
    report.to_html(tmp_path / "a.html")  # drawing "$a^$" as mathematics would raise
    page = Parsed((tmp_path / "a.html").read_text(encoding="utf-8"))
    for parsed in (page, Parsed(report._repr_html_())):
        assert not parsed.tags & {"b", "script", "link"}
        assert set(AWKWARD) <= set(parsed.texts)
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 3


def test_a_report_is_a_snapshot_without_the_network(village):
    village[0].model.solver_model = None
    n = copy.deepcopy(village[0])
    report, alive = pc.report(n), weakref.ref(n)
    stored = pickle.dumps(report)
    n.generators_t.p.iloc[:] = 0.0
    assert pickle.dumps(report) == stored
    del n
    gc.collect()
    assert alive() is None
    assert str(pickle.loads(stored)) == str(report)

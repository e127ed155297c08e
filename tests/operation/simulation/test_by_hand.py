"""Small runs whose every figure can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from operated import LOST_LOAD, run, town

import pypsa_chance as pc

OFF = {"committable": True, "up_time_before": 0}


def series(table):
    return pytest.approx(table.tolist(), abs=1e-5)


@pytest.fixture(scope="module")
def surprised():
    """The plan runs coal alone, and holds 10 MW on it. Then the load comes out far off."""
    n = town(
        [80] * 6,
        coal={"p_nom": 100, "p_min_pu": 0.5, "marginal_cost": 20, "efficiency": 0.4},
        slow={"p_nom": 100, "marginal_cost": 30, "start_up_cost": 1, **OFF},
        quick={"p_nom": 20, "p_min_pu": 0.5, "marginal_cost": 90, "start_up_cost": 50, **OFF},
    )
    n.generators.loc["quick", "min_up_time"] = 2
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    pc.set_providers(n, "Generator", "coal", cost=2)
    pc.set_providers(n, "Generator", "quick", cost=5, start_time=10)
    real = {"town": [80, 100, 135, 80, 30, 80]}
    return run(n, pc.ChanceReserves(floor=10), real=real, persistence=0)


def test_a_quick_unit_starts_and_keeps_its_up_time_while_a_slow_one_stays_off(surprised):
    ran = surprised.network.generators_t
    assert series(ran.p["quick"]) == [0, 0, 20, 10, 0, 0]
    assert series(ran.p["coal"]) == [80, 100, 100, 70, 50, 80]  # the reserve is released
    assert not ran.status["slow"].any()
    assert ran.start_up["quick"].tolist() == [0, 0, 1, 0, 0, 0]


def test_load_is_shed_and_surplus_dumped_only_where_nothing_else_helps(surprised):
    assert series(surprised.table["unserved"]) == [0, 0, 15, 0, 0, 0]
    assert series(surprised.table["surplus"]) == [0, 0, 0, 0, 20, 0]
    network = surprised.network
    assert series(network.generators_t.p["grid unserved load"]) == [0, 0, 15, 0, 0, 0]
    assert series(network.loads_t.p["town"]) == [80, 100, 135, 80, 30, 80]
    assert series(network.buses_t.marginal_price["grid"].iloc[[0, 2]]) == [20, LOST_LOAD]
    assert network.loads.index.tolist() == ["town"]


def test_the_totals_stand_beside_what_was_promised(surprised):
    running, reserve = 480 * 20 + 30 * 90 + 50, 6 * 10 * 2
    simulated, promised = (surprised.summary[column] for column in ("simulated", "promised"))
    assert simulated["cost"] == pytest.approx(running + reserve + 15 * LOST_LOAD)
    assert surprised.network.statistics.opex().sum() == pytest.approx(simulated["cost"] - reserve)
    assert series(simulated[["fuel", "starts", "shortfall_hours", "surplus_hours"]]) == [
        1200,
        1,
        1,
        1,
    ]
    # One standard deviation is held: a risk of 15.87 %, and 0.8332 MWh unserved in each hour.
    assert promised["shortfall_hours"] == pytest.approx(6 * 0.15866, rel=2e-3)
    assert promised["unserved_energy"] == pytest.approx(6 * 0.83315, rel=2e-3)
    assert promised["running_cost"] == pytest.approx(480 * 20)
    quick = surprised.units.loc["Generator", "quick"]
    assert series(quick[["output", "fuel_cost", "start_cost", "hours_on"]]) == [30, 2700, 50, 2]
    assert np.isnan(quick["fuel"])


def test_text_page_and_plots_show_the_run(surprised, tmp_path):
    assert "15 MWh were shed, in 1 h" in str(surprised)
    assert "hours with surplus dumped" in surprised._repr_html_()
    marked = surprised.plot("reserve").lines[-1]
    assert (marked.get_label(), marked.get_ydata().tolist()) == ("load shed", [55])
    with pytest.raises(pc.ChanceError, match="no StorageUnit or Store"):
        surprised.plot("storage")
    with pytest.raises(pc.ChanceError, match="`kind` must be one of"):
        surprised.plot("fuel")


def test_reserve_is_restored_but_never_at_the_price_of_load():
    """The battery holds all reserve. It gives what gas cannot, and is refilled at once."""
    n = town([80] * 5, gas={"p_nom": 100, "marginal_cost": 50})
    n.add("StorageUnit", "battery", bus="grid", p_nom=30, state_of_charge_initial=30)
    pc.set_providers(n, "StorageUnit", "battery")
    dearer_than_load = pc.ChanceReserves(floor=30, shortfall_cost=10 * LOST_LOAD)
    found = run(n, dearer_than_load, real={"town": [80, 140, 80, 80, 80]})
    assert series(found.table["unserved"]) == [0, 10, 0, 0, 0]
    assert series(found.network.storage_units_t.state_of_charge["battery"][:4]) == [30, 0, 20, 30]


def test_reserve_out_of_reach_is_shown_and_a_plan_sheds_only_what_it_must():
    n = town([80, 95, 110], gas={"p_nom": 100, "marginal_cost": 50})
    n.optimize.add_load_shedding(marginal_cost=0.001)  # it would pass for cheap supply
    pc.set_providers(n, "Generator", "gas")
    found = run(n, pc.ChanceReserves(floor=10))
    assert series(found.table["reserve_shortfall"]) == [0, 5, 10]
    assert series(found.table["unserved"]) == [0, 0, 10]
    assert "less than was asked in 2 h, by up to 10 MW" in " ".join(str(found).split())
    assert any("stands for unserved load" in note for note in found.notes)


def test_the_largest_unit_of_a_fleet_is_covered_within_the_users_own_constraint():
    n = town(
        [80, 80], fleet={"p_nom": 150, "marginal_cost": 10}, gas={"p_nom": 20, "marginal_cost": 50}
    )
    pc.set_outages(n, "Generator", "fleet", 1e-6, unit_size=30)
    pc.set_providers(n, "Generator", "fleet", cost=1)

    def cap(n, snapshots, total=False):
        output = n.model["Generator-p"].sel(name="fleet", drop=True)
        n.model.add_constraints((output.sum() if total else output) <= 70, name="permit")

    found = run(
        n, pc.ChanceReserves(largest_unit=True), real={"town": [80, 95]}, extra_functionality=cap
    )
    assert series(found.table["requirement"]) == [30, 30]
    assert series(found.table["unserved"]) == [0, 5]
    with pytest.raises(pc.ChanceError, match="'permit' belongs to no snapshot"):
        run(n, extra_functionality=lambda *given: cap(*given, total=True))


def test_storage_keeps_its_value_beyond_the_look_ahead():
    """Each asset on its own bus. Energy costs 10 at first, and 100 in the last hour."""
    n = town([10] * 4)
    buses = ["grid", "cyclic", "valued", "set"]
    n.add("Bus", buses[1:])
    n.add("Load", buses[1:], bus=buses[1:], p_set=10)
    price = pd.DataFrame(dict.fromkeys(buses, (10, 11, 12, 100)), n.snapshots)
    n.add("Generator", buses, bus=buses, p_nom=50, marginal_cost=price)
    n.add("StorageUnit", "grid", bus="grid", p_nom=10)
    n.add("StorageUnit", "cyclic", bus="cyclic", p_nom=10, cyclic_state_of_charge=True)
    n.add("Store", "valued", bus="valued", e_nom=10, e_cyclic=True)
    beyond_reach = pd.Series([np.nan] * 3 + [200], n.snapshots)
    n.add("Store", "set", bus="set", e_nom=200, e_set=beyond_reach)
    found = run(n, look_ahead=0, storage_value={"valued": 150})
    units, stores = found.network.storage_units_t.state_of_charge, found.network.stores_t.e
    assert series(units["grid"]) == [10, 10, 10, 0]
    assert series(units["cyclic"]) == [10, 10, 10, 5]  # it began half full
    assert series(stores["valued"]) == [10, 10, 10, 10]
    assert series(stores["set"]) == [40, 80, 120, 160]
    assert found.summary.at["drained", "simulated"] == pytest.approx(-165)
    assert not found.table["unserved"].any()
    assert any("'set' could not reach the level" in note for note in found.notes)
    assert n.storage_units.at["cyclic", "cyclic_state_of_charge"]


def test_a_full_line_sheds_load_behind_it_and_wind_is_curtailed():
    n = town([30, 30])
    n.snapshot_weightings.loc[:] = 2.0
    n.add("Bus", "coast")
    n.add("Line", "cable", bus0="coast", bus1="grid", x=0.1, s_nom=40)
    n.add("Generator", "wind", bus="coast", p_nom=100, p_max_pu=[0.4, 0.5], marginal_cost=1)
    found = run(n, real={"town": [45, 30], "wind": [70, 25]})
    assert series(found.network.lines_t.p0["cable"]) == [40, 25]
    assert series(found.table["unserved"]) == [10, 10]
    assert series(found.table["curtailed"]) == [60, 0]
    assert series(found.table["error"]) == [-15, 25]
    assert found.summary.at["shortfall_hours", "simulated"] == 4
    assert series(found.network.generators_t.p_max_pu["wind"]) == [0.7, 0.25]


def test_the_look_ahead_expects_an_error_to_last():
    """Coal ramps by 10 MW an hour, and the wind has come out 20 MW short of 40."""
    coal = {"p_nom": 100, "marginal_cost": 10, "ramp_limit_up": 0.1}
    n = town([40, 80], coal=coal, wind={"p_nom": 40}, gas={"p_nom": 99, "marginal_cost": 90})
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=5))
    found = run(n, real={"wind": [20, 40]}, persistence=0.25)
    # It expects 35 MW of wind next, so coal must reach 45 MW, and runs at 35 MW now.
    assert series(found.network.generators_t.p["coal"]) == [35, 40]


def test_a_unit_that_cannot_ramp_down_in_time_stops_late():
    coal = {"p_nom": 100, "marginal_cost": 10, "stand_by_cost": 50, "committable": True}
    limits = {"ramp_limit_down": 0.3, "ramp_limit_shut_down": 0.2, "p_min_pu": 0.1}
    n = town([20, 0, 0, 0], coal=coal | limits)
    found = run(n, real={"town": [70, 40, 10, 0]}, look_ahead=0)
    assert found.network.generators_t.status["coal"].tolist() == [1, 1, 1, 0]
    assert not found.table[["unserved", "surplus"]].any(axis=None)


def test_a_unit_without_fuel_breaks_its_up_time_and_says_so():
    n = town([10, 10, 10])
    n.add("Bus", "tank", carrier="oil")
    n.add("Store", "tank", bus="tank", e_nom=100, e_initial=60, marginal_cost=1)
    terms = {"efficiency": 0.5, "p_min_pu": 0.25, "min_up_time": 3, **OFF}
    n.add("Link", "diesel", bus0="tank", bus1="grid", p_nom=80, **terms)
    with pytest.warns(pc.ChanceWarning, match="No dispatch could keep all limits"):
        found = run(n, real={"town": [30, 10, 10]}, look_ahead=0)
    assert series(found.table["unserved"]) == [0, 10, 10]
    assert found.units.at[("Link", "diesel"), "fuel"] == pytest.approx(60)
    assert set(found.violations["limit"]) <= {"min_up_time", "p_min_pu"}
    assert found.violations["snapshot"].unique().tolist() == n.snapshots[1:].tolist()


def test_a_plant_has_one_colour_in_the_runs_of_a_comparison():
    unit = {"p_nom": 100, "committable": True, "stand_by_cost": 100}
    n = town([90], backup={"marginal_cost": 60, **unit}, main={"marginal_cost": 50, **unit})
    n.add("StorageUnit", "full", bus=n.buses.index[0], p_nom=1, state_of_charge_initial=1)
    n.storage_units["p_max_pu"] = 0.0
    pc.set_providers(n, "Generator", ["backup", "main"])
    both = run(n, {"sheds": None, "serves": pc.ChanceReserves(floor=20)}, real={"town": [105]})

    def colours(rule):
        legend = both.runs[rule].plot().get_legend()
        pairs = zip(legend.texts[1:], legend.legend_handles[1:], strict=True)
        return {text.get_text(): tuple(np.ravel(band.get_facecolor())) for text, band in pairs}

    sheds, serves = colours("sheds"), colours("serves")
    assert sheds.keys() & serves.keys() == {"main"}
    assert sheds["main"] == serves["main"]
    assert len({*sheds.values(), *serves.values()}) == 3
    assert both.runs["sheds"].plot("storage").get_ylim()[0] <= 0


def test_fuel_counts_once_and_a_derated_plant_curtails_nothing():
    derated = {"p_nom": 50, "p_max_pu": [0.8, 0.9], "efficiency": 0.25, "marginal_cost": 200}
    n = town([60, 60], diesel=derated)
    carriers = {"field": "crude", "coast": "oil", "inland": "oil", "tank": "stored oil"}
    n.add("Bus", list(carriers), carrier=list(carriers.values()))
    n.add("Generator", "well", bus="field", p_nom=500, marginal_cost=10)
    n.add("Store", "tank", bus="tank", e_nom=30, e_initial=30)
    n.add("Link", "refinery", bus0="field", bus1="coast", p_nom=500, efficiency=0.8)
    n.add("Link", "pipeline", bus0="coast", bus1="inland", p_nom=500)
    n.add("Link", ["fill", "draw"], bus0=["inland", "tank"], bus1=["tank", "inland"], p_nom=20)
    n.add("Link", "turbine", bus0="inland", bus1="grid", p_nom=100, efficiency=0.5)
    # Half-hourly outages will do where they change only from one snapshot to the next.
    halves = pd.date_range("2030-01-01", periods=4, freq="30min")
    found = run(n, outages=pd.DataFrame({"turbine": [0, 0, 0.2, 0.2]}, halves), mip_rel_gap=0.01)

    # The turbine gives 50 and 40 MW at 50 %, and the diesel 10 and 20 MW at 25 %.
    fuel = found.units["fuel"].dropna().droplevel("component").to_dict()
    assert fuel == pytest.approx({"turbine": 180, "diesel": 120})
    assert found.summary.at["curtailed_energy", "simulated"] == 0

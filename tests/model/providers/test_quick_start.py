"""Units that are off hold upward reserve if they can start in time."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import EXACT, HOOK, NEEDED, most_held, plant, town
from pytest import approx

import pypsa_chance as pc

OFF = {"committable": True, "up_time_before": 0, "p_min_pu": 0.2}
QUICK = {"start_time": 5}
BUILT = {"p_nom_extendable": True, "p_nom_min": 100, "p_nom_max": 100}
IDLE = [0, 0, 0, 0]


def series(n, values):
    return pd.Series(values, n.snapshots, dtype=float)


def island(hours=1, **provides):
    """Hydro serves the town and has nothing to spare, so only the diesel can hold reserve."""
    n = plant(town(hours), "hydro", 100, 10)
    costs = {"stand_by_cost": 40, "start_up_cost": 70}
    return plant(n, "diesel", 50, 200, {"cost": 1, **provides}, **costs, **OFF)


def test_no_diesel_idles_once_it_can_start_in_time():
    n = island(2, **QUICK)
    # In the second hour hydro can give way by only 9 MW, and the diesel's minimum is 10.
    n.generators_t.p_min_pu["hydro"] = series(n, [0.9, 0.91])
    found = pc.optimize(n, HOOK, **EXACT)
    assert n.generators_t.status["diesel"].tolist() == approx([0, 0])
    assert found.cost == approx(2 * (1000 + NEEDED))
    assert found.table["held_off"].tolist() == approx([NEEDED] * 2)
    assert found.table["price"].tolist() == approx([1, 1])
    assert found.monte_carlo(20_000)["coverage"].tolist() == approx([0.95] * 2, abs=0.006)
    text = " ".join(str(found).split())
    assert "100 % of the upward reserve, and at most 16.4" in text
    assert "'diesel' holds reserve while it is off, but in 1 snapshot the zone's" in text


# A unit of 100 MW: its attributes, options and schedule, and the most that it holds.
UNITS = {
    "off": ({}, QUICK, IDLE, [100] * 4),
    "undeclared": ({}, {}, IDLE, IDLE),
    "as slow as a snapshot": ({}, {"start_time": 60}, IDLE, [100] * 4),
    "slower": ({}, {"start_time": 61}, IDLE, IDLE),
    "cold at night": ({}, {"start_time": [5, np.inf, 90, 0]}, IDLE, [100, 0, 0, 100]),
    "about to start": ({"min_up_time": 2}, QUICK, [0, 0, 30, 30], [100, 100, 70, 70]),
    "stops": ({"up_time_before": 1}, QUICK, [30, 0, 0, 0], [70, 100, 100, 100]),
    "rests": ({"min_down_time": 2}, QUICK, [30, 0, 0, 0], [70, 0, 0, 100]),
    "stops at once": ({"min_down_time": 1, "up_time_before": 3}, QUICK, IDLE, [0, 100, 100, 100]),
    "still rests": ({"min_down_time": 3, "down_time_before": 1}, QUICK, IDLE, [0, 0, 100, 100]),
    "has rested": ({"min_down_time": 3, "down_time_before": 3}, QUICK, IDLE, [100] * 4),
    "derated": ({"p_max_pu": [1, 0.5, 0.1, 0]}, QUICK, IDLE, [100, 50, 0, 0]),
    "capped": ({}, {"cap": 15, **QUICK}, IDLE, [15] * 4),
    "start-up limit": ({"ramp_limit_start_up": 0.4}, QUICK, [0, 0, 40, 40], [40, 40, 0, 60]),
    "cannot start": ({"ramp_limit_start_up": 0.1}, QUICK, IDLE, IDLE),
    "slow once it runs": ({"ramp_limit_up": 0.1}, QUICK, [0, 0, 30, 30], [100, 100, 70, 10]),
    "rationed": ({"e_sum_max": 55}, QUICK, [30, 0, 0, 0], [25] * 4),
    "modules": ({"p_nom_mod": 25, "p_max_pu": 0.8}, QUICK, [0, 10, 50, 0], [80, 70, 30, 80]),
    "a module rests": (
        {"p_nom_mod": 25, "min_down_time": 2},
        QUICK,
        [10, 0, 0, 0],
        [90, 75, 75, 100],
    ),
    "built": (BUILT | {"min_down_time": 1}, QUICK, [0, 30, 0, 0], [100, 70, 0, 100]),
    "built, limited": (BUILT | {"ramp_limit_start_up": 0.4}, QUICK, IDLE, [40] * 4),
    "built modules": (BUILT | {"p_nom_mod": 50}, QUICK, [0, 15, 0, 0], [100, 85, 100, 100]),
    "not built": ({"p_nom_extendable": True, "p_nom_max": 0}, QUICK, IDLE, IDLE),
    "in maintenance": (
        {"maintainable": True, "maintenance_duration": 2},
        QUICK,
        [30, 0, 0, 30],
        [70, 0, 0, 70],
    ),
}


@pytest.fixture(scope="module")
def fleet():
    n = plant(town(hours=4, load=600), "slack", 1000)
    for name, (attributes, provides, schedule, _) in UNITS.items():
        plant(n, name, 100, provides=provides, p_set=series(n, schedule), **(OFF | attributes))
    # Links burn 2 MWh for each that they deliver, and one of them is written backward.
    for name, fuel in (("engine", 1000), ("nearly dry", 30), ("backward", 1000)):
        n.add("Bus", name, carrier="oil")
        n.add("Store", name, bus=name, e_nom=1000, e_initial=fuel)
    links = ["engine", "nearly dry"]
    n.add("Link", links, bus0=links, bus1="grid", p_nom=100, efficiency=0.5, p_set=0, **OFF)
    backward = OFF | {"p_min_pu": -1, "p_max_pu": -0.2, "efficiency": 2, "p_set": 0}
    n.add("Link", "backward", bus0="grid", bus1="backward", p_nom=50, **backward)
    pc.set_providers(n, "Link", n.links.index, **QUICK)
    wanted = pc.ChanceReserves(None, "both", floor=1e4, shortfall_cost=1e4)
    pc.optimize(n, wanted, prices=False, **EXACT)
    return n


@pytest.mark.parametrize("name", UNITS)
def test_a_start_keeps_the_units_own_limits(fleet, name):
    _, _, schedule, most = UNITS[name]
    assert fleet.generators_t.reserve_up[name].tolist() == approx(most, abs=1e-4)
    is_off = np.array(schedule) == 0
    assert fleet.generators_t.reserve_down[name][is_off].max() == approx(0, abs=1e-6)


def test_a_link_starts_within_its_fuel(fleet):
    assert fleet.links_t.reserve_up.iloc[0].to_dict() == approx(
        {"engine": 50, "nearly dry": 15, "backward": 50}
    )


def test_the_check_finds_one_megawatt_more_on_every_unit(fleet, tmp_path):
    fleet.export_to_netcdf(tmp_path / "fleet.nc")
    n = pypsa.Network(tmp_path / "fleet.nc")
    assert pc.report(n).violations.empty
    n.generators_t["reserve_up"] = n.generators_t.reserve_up.reindex(columns=list(UNITS)).fillna(0)
    n.generators_t["reserve_up"] += 1
    n.links_t["reserve_up"] += 1
    excess = pc.report(n).violations.groupby(["name", "snapshot"])["excess"].max()
    assert excess.tolist() == approx([1] * 4 * (len(UNITS) + 3), abs=1e-3)


def test_a_unit_counts_only_for_the_products_that_it_is_fast_enough_for():
    n = plant(town(), "slack", 1000)
    modules = OFF | {"p_nom_mod": 25, "p_set": 5, "ramp_limit_up": 0.6, "p_nom": 100}
    for name, minutes in (("quick", 5), ("slow", 10), ("too slow", 20)):
        plant(n, name, 100, provides={"start_time": minutes}, p_set=0, **OFF)
        n.add("Generator", f"{name} modules", bus="grid", **modules)
        pc.set_providers(n, "Generator", f"{name} modules", start_time=minutes)
    most = {"floor": 1e4, "shortfall_cost": 1e4}
    fast = pc.ChanceReserves(name="fast", response_time=5, **most)
    found = pc.optimize(n, fast + pc.ChanceReserves(response_time=15, **most), **EXACT)
    # One module runs, and ramps 0.25 MW a minute.
    names = ["quick", "slow", "too slow", "quick modules", "slow modules", "too slow modules"]
    tables = n.generators_t
    assert tables.reserve_up_fast[names].iloc[0].tolist() == approx([100, 0, 0, 76.25, 1.25, 1.25])
    assert tables.reserve_up[names].iloc[0].tolist() == approx([100, 100, 0, 78.75, 78.75, 3.75])
    assert found.table["held_off"].tolist() == approx([175, 350])
    tables.reserve_up_fast["slow"] = 1.0
    assert pc.report(n).violations[["name", "limit"]].to_numpy().tolist() == [
        ["slow", "start time"]
    ]


def test_a_relaxed_status_shares_a_unit_between_running_and_starting():
    n = plant(town(hours=2), "slack", 1000)
    slow = OFF | {"p_min_pu": 1, "min_down_time": 1}
    plant(n, "diesel", 100, provides=QUICK, p_set=series(n, [30, 10]), **slow)
    wanted = pc.ChanceReserves(floor=1e4, shortfall_cost=1e4)
    found = pc.optimize(n, wanted, linearized_unit_commitment=True)
    assert found.table["held_off"].tolist() == approx([70, 70])
    plant(n, "new", 0, provides=QUICK, **OFF, **BUILT)
    with pytest.raises(pc.ChanceError, match="'new' is extendable and has a `start_time`"):
        pc.optimize(n, wanted, linearized_unit_commitment=True)


def resting():
    """The diesel runs in the first of four hours, and must then rest for two."""
    n = plant(town(hours=4), "slack", 1000)
    p_set = series(n, [30, 0, 0, 0])
    return plant(n, "diesel", 100, provides=QUICK, p_set=p_set, min_down_time=2, **OFF)


MOST = pc.ChanceReserves(floor=1e3, shortfall_cost=1e4)


def test_the_minimum_down_time_crosses_windows_but_not_independent_periods():
    assert pc.optimize_rolling(resting(), MOST, 2).table["held"].tolist() == approx([70, 0, 0, 100])
    n = resting()
    assert pc.optimize_periods(n, MOST, 2).table["held"].tolist() == approx([70, 0, 100, 100])
    n.generators_t.reserve_up.loc[n.snapshots[1], "diesel"] = 5.0
    assert pc.report(n, n.snapshots[1:]).violations["excess"].tolist() == approx([5])


def test_each_scenario_and_investment_period_has_its_own_starts():
    n = resting()
    n.set_scenarios(["runs", "idle"])
    n.generators_t.p_set["idle", "diesel"] = 0.0
    assert most_held(n).tolist() == approx([70, 0, 0, 100] + [100] * 4)
    n = plant(town(), "slack", 1000)
    plant(n, "diesel", 100, provides=QUICK, p_set=0, build_year=2040, min_down_time=2, **OFF)
    n.set_investment_periods([2030, 2040])
    found = pc.optimize(n, MOST, multi_investment_periods=True, prices=False)
    assert found.table["held"].tolist() == approx([0, 100])


def test_over_lines_the_unit_that_can_reach_the_load_stands_by():
    n = town()
    n.add("Bus", "far")
    n.add("Line", "line", bus0="far", bus1="grid", x=0.1, s_nom=100)
    plant(n, "hydro", 200, 10, {"cost": 0.1}, bus="far")
    plant(n, "diesel", 50, 200, {"cost": 1, **QUICK}, stand_by_cost=40, **OFF)
    found = pc.optimize(n, pc.ChanceReserves(0.95, line_limits=True), prices=False)
    assert n.generators_t.status["diesel"].item() == approx(0)
    assert found.table["held_off"].item() == approx(NEEDED, rel=0.02)
    assert found.table["confidence"].item() == approx(0.95, abs=0.005)


@pytest.mark.parametrize(
    ("component", "name", "options", "message"),
    [
        ("Generator", "hydro", QUICK, "'hydro' is not committable"),
        ("Generator", "diesel", {"start_time": -1}, "0 minutes or more"),
        ("Generator", "diesel", {"direction": "down", **QUICK}, "for the upward reserve"),
        ("StorageUnit", "battery", QUICK, "of a Generator or a Link"),
    ],
)
def test_a_start_time_that_means_nothing_is_refused(component, name, options, message):
    n = island()
    n.add("StorageUnit", "battery", bus="grid")
    before = pc.declarations(n)
    with pytest.raises(pc.ChanceError, match=message):
        pc.set_providers(n, component, name, **options)
    assert pc.declarations(n).equals(before)

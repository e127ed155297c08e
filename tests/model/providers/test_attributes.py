"""PyPSA's attributes limit a call just as they limit the schedule."""

import pandas as pd
import pypsa
import pytest
from cases import EXACT, HOOK, NEEDED, most_held, plant, town
from pytest import approx

import pypsa_chance as pc


def series(n, *values):
    return pd.Series(values, n.snapshots, dtype=float)


def test_supply_behind_a_link_follows_a_call_only_as_far_as_it_can():
    n = plant(town(hours=2), "slack", 1000)
    supplies = {
        "free": {},
        "pinned": {"p_set": 50},
        "pinned later": {"p_set": series(n, None, 50)},
        "slow": {"ramp_limit_up": 0.1, "p_init": 45},
        "rationed": {"e_sum_max": 115},
        "load shedding": {},
    }
    for name, attributes in supplies.items():
        n.add("Bus", name, carrier="biogas")
        plant(n, name, 200, 1, bus=name, **attributes)
        n.add("Link", name, bus0=name, bus1="grid", p_nom=100, efficiency=0.2, p_set=50)
    n.add("Store", "empty", bus="load shedding")
    pc.set_providers(n, "Link", n.links.index)
    most_held(n)
    assert n.links_t.reserve_up.to_dict("list") == {
        "free": approx([10, 10]),
        "pinned": approx([0, 0]),
        "pinned later": approx([10, 0]),
        "slow": approx([3, 4]),
        "rationed": approx([3, 3]),
        "load shedding": approx([0, 0]),
    }


def test_inflow_that_would_be_spilled_backs_reserve():
    n = plant(town(), "diesel", 50, 200, provides={"cost": 20})
    river = {"p_min_pu": 0, "efficiency_store": 0, "inflow": 200, "marginal_cost": 1}
    n.add("StorageUnit", "hydro", bus="grid", p_nom=200, max_hours=0.025, **river)
    pc.set_providers(n, "StorageUnit", "hydro", cost=1)
    found = pc.optimize(n, HOOK)
    assert (found.cost, found.table["price"].item()) == approx((100 + NEEDED, 1))


def test_a_unit_that_is_off_holds_nothing_though_its_minimum_is_negative():
    n = plant(town(), "gas", 200, 30, provides={"cost": 5})
    pump = {"committable": True, "p_min_pu": -1, "up_time_before": 0, "p_nom_extendable": True}
    plant(n, "dear", 0, 30, {}, stand_by_cost=1000, p_nom_max=50, **pump)
    plant(n, "cheap", 0, 30, {"cap": 6}, stand_by_cost=7, p_max_pu=0, capital_cost=0.5, **pump)
    found = pc.optimize(n, pc.ChanceReserves(0.95, "down"), **EXACT)
    assert n.generators_t.reserve_down.iloc[0].tolist() == approx([NEEDED - 6, 0, 6], abs=1e-6)
    assert found.cost == approx(3000 + 5 * (NEEDED - 6) + 7 + 3)


def test_a_short_call_meets_the_bound_that_held_just_before():
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=100)
    plant(n, "slack", 1000)
    # Each Store charges by 5 MW in a period's first hour, from 50 to 55 MWh.
    stores = {
        "cycles": ({"e_cyclic_per_period": True}, [0.5, 0.5]),
        "cycles, lower before": ({"e_cyclic_per_period": True}, [0.5, 0.48]),
        "cycles once": ({"e_cyclic": True}, [0.5, 0.47]),
        "resets": ({"e_initial_per_period": True, "e_initial": 50}, [0.52, 0.4]),
    }
    for name, (attributes, floor) in stores.items():
        n.add("Bus", name, carrier="battery")
        fixed = {"e_min_pu": series(n, *floor), "e_set": series(n, 55, 50)}
        n.add("Store", name, bus=name, e_nom=100, **fixed, **attributes)
        n.add("Link", f"{name} in", bus0="grid", bus1=name, p_nom=5)
        n.add("Link", name, bus0=name, bus1="grid", p_nom=100)
    n.set_investment_periods([2030, 2040])
    pc.set_providers(n, "Link", list(stores), duration=0.25)
    wanted = pc.ChanceReserves(floor=1e3, shortfall_cost=1e3)
    pc.optimize(n, wanted, multi_investment_periods=True)
    for period in (2030, 2040):
        assert n.links_t.reserve_up.loc[(period, 0), list(stores)].tolist() == approx(
            [5, 13, 17, 5]
        )


def test_a_heat_pump_holds_the_same_whichever_way_it_is_written():
    n = plant(town(), "slack", 1000)
    for name in ("forward", "backward", "with tank"):
        n.add("Bus", name, carrier="heat")
        n.add("Load", name, bus=name, p_set=60)
    n.add("Link", "forward", bus0="grid", bus1="forward", efficiency=3, p_nom=30)
    backward = {"bus1": "grid", "efficiency": 1 / 3, "p_nom": 90, "p_min_pu": -1, "p_max_pu": 0}
    n.add("Link", ["backward", "with tank"], bus0=["backward", "with tank"], p_set=-60, **backward)
    n.add("Store", "tank", bus="with tank", e_nom=30, e_initial=12)
    pc.set_providers(n, "Link", n.links.index)
    most_held(n, "both")
    assert n.links_t.reserve_up.iloc[0].tolist() == approx([20, 20, 4])
    assert n.links_t.reserve_down.iloc[0].tolist() == approx([0, 0, 6], abs=1e-6)


# Attributes and the schedule of a unit of 100 MW, then the MW that it holds upward and downward.
ON = {"committable": True, "p_min_pu": 0.1}
BUILT = {"p_nom_extendable": True, "p_nom_min": 100, "p_nom_max": 100}
STARTS = ON | {"up_time_before": 0, "ramp_limit_start_up": 0.4, "ramp_limit_up": 0.5}
RAMPS = {
    "ramps": (
        {"ramp_limit_up": 0.3, "ramp_limit_down": 0.2},
        [10, 35, 20],
        [90, 5, 45],
        [10, 35, 5],
    ),
    "known start": ({"ramp_limit_up": 0.3, "p_init": 0}, [10, 10, 10], [20, 30, 30], [10, 10, 10]),
    "built": (BUILT | {"ramp_limit_up": 0.3}, [10, 35, 20], [90, 5, 45], [10, 35, 20]),
    "starts": (STARTS, [0, 40, 40], [0, 0, 50], [0, 30, 30]),
    "built, starts": (STARTS | BUILT, [0, 30, 40], [0, 10, 40], [0, 20, 30]),
    "stops": (ON | {"ramp_limit_shut_down": 0.4}, [30, 30, 0], [70, 10, 0], [20, 20, 0]),
    "built, stops": (
        ON | BUILT | {"ramp_limit_shut_down": 0.4},
        [30, 30, 0],
        [70, 10, 0],
        [20, 20, 0],
    ),
    "rationed": ({"e_sum_max": 37}, [10, 10, 10], [7, 7, 7], [10, 10, 10]),
}


@pytest.fixture(scope="module")
def ramping():
    n = plant(town(hours=3, load=400), "slack", 1000)
    for name, (attributes, schedule, _, _) in RAMPS.items():
        plant(n, name, 100, provides={}, p_set=series(n, *schedule), **attributes)
    most_held(n, "both")
    return n


@pytest.mark.parametrize("name", RAMPS)
def test_reserve_comes_on_top_of_what_the_schedule_uses(ramping, name):
    _, _, up, down = RAMPS[name]
    assert ramping.generators_t.reserve_up[name].tolist() == approx(up, abs=1e-5)
    assert ramping.generators_t.reserve_down[name].tolist() == approx(down, abs=1e-5)


def test_those_limits_also_hold_with_a_response_time():
    n = plant(town(hours=3, load=400), "slack", 1000)
    for name in ("ramps", "starts", "stops", "rationed"):
        plant(n, name, 100, provides={}, p_set=series(n, *RAMPS[name][1]), **RAMPS[name][0])
    most_held(n, response_time=30)
    # In half an hour the first two can ramp 15 and 25 MW.
    assert n.generators_t.reserve_up.drop(columns="slack", errors="ignore").to_dict("list") == {
        "ramps": approx([15, 5, 15]),
        "starts": approx([0, 0, 25], abs=1e-5),
        "stops": approx([70, 10, 0], abs=1e-5),
        "rationed": approx([7, 7, 7]),
    }


@pytest.mark.parametrize(
    ("name", "hour", "limit"),
    [
        ("ramps", 1, "scheduled ramp"),
        ("known start", 0, "scheduled ramp"),
        ("built, starts", 1, "scheduled ramp"),
        ("stops", 1, "shut-down"),
        ("rationed", 2, "total output"),
    ],
)
def test_the_check_finds_one_megawatt_beyond_those_limits(ramping, name, hour, limit):
    before = ramping.generators_t.reserve_up.copy()
    ramping.generators_t.reserve_up.loc[ramping.snapshots[hour], name] += 1
    found = pc.report(ramping).violations
    ramping.generators_t["reserve_up"] = before
    assert found[["name", "limit", "excess"]].to_numpy().tolist() == [[name, limit, approx(1)]]


def test_a_unit_stays_on_if_its_reserve_in_the_last_window_counted_on_that():
    n = plant(town(hours=2, load=30), "cheap", 100, 1, p_max_pu=series(town(hours=2), 0, 1))
    plant(n, "diesel", 100, 50, provides={}, ramp_limit_shut_down=0.4, **ON)
    pc.optimize_rolling(n, pc.ChanceReserves(floor=[20, 0]), 1, **EXACT)
    assert n.generators_t.status["diesel"].tolist() == approx([1, 1])


def test_independent_periods_each_ramp_from_the_initial_state():
    n = plant(town(hours=2, load=[10, 70]), "slow", 100, provides={}, ramp_limit_up=0.1)
    assert pc.optimize_periods(n, HOOK, 1).table["held"].tolist() == approx([NEEDED] * 2)


def test_the_largest_unit_counts_at_its_real_output_whatever_its_name():
    n = plant(town(hours=3, load=[100, 80, 200]), "peaker", 500, 99, provides={"cost": 1}, p_set=0)
    plant(n, "dairy shed CHP", 80, 10, p_max_pu=series(n, 0, 1, 0.25))
    plant(n, "shed", 1e3, 1e4)
    n.add("Bus", "gas", carrier="gas")
    plant(n, "fuel", 1000, 1, bus="gas", p_max_pu=series(n, 1, 0, 0))
    curve = {0: 0.4, 0.5: 0.4, 1: 0.5}
    n.add("Link", "ccgt", bus0="gas", bus1="grid", p_nom=200, efficiency=curve)
    found = pc.optimize(n, pc.ChanceReserves(largest_unit=True), prices=False, **EXACT)
    assert found.table["held"].clip(upper=found.table["requirement"]).tolist() == approx(
        [100, 80, 20]
    )
    assert found.costs["reserve"] == approx(200)
    assert "'shed' is taken for load shedding" in " ".join(found.notes)


def test_a_selection_that_finds_no_provider_draws_a_warning():
    n = plant(town(), "gas", 300)
    with pytest.warns(pc.ChanceWarning, match="has no Link, so this call declares no provider"):
        pc.set_providers(n, "Link", n.links.index[n.links.carrier == "OCGT"])
    with pytest.warns(pc.ChanceWarning, match="'grid' has no provider of upward reserve"):
        found = pc.optimize(n, pc.ChanceReserves(0.95, shortfall_cost=2000))
    assert found.costs["shortfall"] == approx(2000 * NEEDED)

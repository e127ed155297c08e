"""Real outcomes, against hand arithmetic.

A solve is slow, so each case is a bus, and so a zone, of one network that is solved once.
"""

import copy

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import plant, town
from numpy.testing import assert_allclose

import pypsa_chance as pc
from pypsa_chance.assessment.playback.grid import dispatch

HOURS = pd.date_range("2030-01-01 22:00", periods=4, freq="h")
LOAD = 100.0


def zone(n, name, backup=True):
    n.add("Bus", name)
    # An ample line makes the zone a grid, so that each case can be played over lines too.
    n.add("Bus", f"{name} town")
    n.add("Line", name, bus0=name, bus1=f"{name} town", x=0.1, s_nom=1e4)
    n.add("Load", name, bus=f"{name} town", p_set=LOAD)
    if backup:
        plant(n, f"{name} base", 500, 1, bus=name)


def battery(n, name, mw, mwh, stored, output=0.0, terms=None, **attributes):
    """A StorageUnit that is scheduled for `output` MW."""
    output = pd.Series(output, n.snapshots)
    n.add(
        "StorageUnit",
        name,
        bus=name,
        p_nom=mw,
        max_hours=mwh / mw,
        state_of_charge_initial=stored,
        p_dispatch_set=output.clip(lower=0),
        p_store_set=(-output).clip(lower=0),
        **attributes,
    )
    pc.set_providers(n, "StorageUnit", name, cost=1, **(terms or {}))


def link(n, name, bus0, bus1, efficiency, flow=0.0, provides=None, **attributes):
    flow = pd.Series(flow, n.snapshots)
    n.add("Link", name, bus0=bus0, bus1=bus1, efficiency=efficiency, p_set=flow, **attributes)
    if provides is not None:
        pc.set_providers(n, "Link", name, cost=1, **provides)


def store(n, name, stored, e_nom=100, **attributes):
    n.add("Bus", name, carrier="stored")
    n.add("Store", name, bus=name, e_nom=e_nom, e_initial=stored, **attributes)


def add_generator_cases(n):
    zone(n, "merit")
    for name, price in ("dear", 50), ("cheap", 20):
        plant(n, name, 30, price, {"cost": 1, "cap": 10}, bus="merit")
    zone(n, "running", backup=False)
    plant(n, "on", 150, 10, {"cost": 1}, "running", committable=True, p_min_pu=0.6)
    plant(n, "off", 150, 90, {"cost": 1}, "running", committable=True, p_min_pu=0.6)
    n.generators.loc[["on", "off"], "up_time_before"] = 0
    zone(n, "ramp", backup=False)
    plant(n, "slow", 200, 10, {"cost": 1}, "ramp", ramp_limit_up=0.1)
    zone(n, "windy")
    plant(n, "wind", 200, 0, bus="windy", p_max_pu=0.75)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(std=10))
    zone(n, "fuel")
    n.add("Bus", "gas", carrier="gas")
    plant(n, "well", 30, 12, bus="gas")
    link(n, "turbine", "gas", "fuel", 0.5, provides={}, p_nom=100, marginal_cost=1)
    return {"merit": 20, "running": 10, "ramp": 5, "fuel": 10}


def add_storage_unit_cases(n):
    for name in ("drain", "later", "refill", "leak", "floor", "river", "charge", "helped"):
        zone(n, name)
    battery(n, "drain", 10, 40, 30, efficiency_dispatch=0.8)
    battery(n, "later", 20, 40, 25, [0, 0, 0, 20], efficiency_dispatch=0.8, marginal_cost=3)
    battery(n, "refill", 10, 40, 15, efficiency_store=0.5)
    battery(n, "leak", 10, 400, 160, standing_loss=0.5)
    battery(n, "floor", 10, 40, 35, terms={"min_soc_pu": 0.5})
    battery(n, "river", 10, 10, 10, inflow=pd.Series([0, 0, 6, 0], HOURS))
    battery(n, "charge", 10, 40, 20, [-4, 0, 0, 0], efficiency_store=0.5, efficiency_dispatch=0.8)
    battery(n, "helped", 10, 40, 10, [0, 0, 0, 10], terms={"cap": pd.Series([10, 0, 0, 0], HOURS)})
    plant(n, "helper", 6, 40, {"cost": 9}, bus="helped")
    floors = dict.fromkeys(["drain", "refill", "leak", "floor", "river", "charge"], 10)
    return floors | {"later": [10, 10, 10, 0], "helped": [10, 0, 0, 6]}


def add_store_cases(n):
    for name in ("shared", "east", "west", "heat"):
        zone(n, name)
    store(n, "cells", 40, e_min_pu=0.04)
    link(n, "good", "cells", "shared", 1.0, provides={"cap": 10}, p_nom=10, marginal_cost=1)
    link(n, "poor", "cells", "shared", 0.5, provides={"cap": 10}, p_nom=20, marginal_cost=2)
    link(n, "charger", "shared", "cells", 0.5, provides={}, p_nom=12)
    store(n, "cavern", 30)
    link(n, "to east", "cavern", "east", 0.5, provides={}, p_nom=20)
    link(n, "to west", "cavern", "west", 0.8, [0, 0, 0, 30], provides={}, p_nom=30)
    store(n, "tank", 30)
    n.add("Load", "radiators", bus="tank", p_set=pd.Series([30, 0, 30, 0], HOURS))
    link(n, "pump", "heat", "tank", 3.0, [10, 0, 0, 0], provides={}, p_nom=10)
    return {"shared": 20, "east": [10, 0, 0, 0], "heat": [10, 0, 0, 0]}


@pytest.fixture(scope="module")
def n():
    n = pypsa.Network()
    n.set_snapshots(HOURS)
    floors = add_generator_cases(n) | add_storage_unit_cases(n) | add_store_cases(n)
    floor = pd.DataFrame(floors | {"windy": 0, "west": 0}, HOURS)
    pc.optimize(n, pc.ChanceReserves(floor=floor), prices=False)
    return n


def outcome(wind=150.0, **extra_load):
    return (LOAD + pd.DataFrame(extra_load, HOURS)).assign(wind=wind)


def extra_cost(played):
    return played.summary.loc["cost", "replayed"] - played.summary.loc["cost", "promised"]


def test_reserve_is_called_in_merit_order(n):
    played = pc.replay(n, outcome(merit=[5, 15, 26, -8]))
    table, summary = played.table.loc["merit"], played.summary["replayed"]
    assert_allclose(table["called"], [5, 15, 20, 0])
    assert_allclose(table["unserved"], [0, 0, 6, 0])
    assert_allclose(table["coverage"], [1, 1, 0, 1])
    assert extra_cost(played) == pytest.approx(5 * 20 + (200 + 5 * 50) + (200 + 500))
    assert played.summary.loc["cost", "promised"] == pytest.approx(n.objective)
    assert_allclose(summary[["shortfall_hours", "unserved_energy"]], [1, 6])
    zones = len(played.table) / 4
    assert summary["days_without_shortfall"] == pytest.approx(1 - 1 / (2 * zones))
    assert summary["runs_without_shortfall"] == pytest.approx(1 - 1 / zones)
    assert played.summary[["lower", "upper"]].isna().all().all()


def test_lost_load_is_priced_on_request(n):
    actual = outcome(merit=[0, 0, 26, 0])
    costs = [
        pc.replay(n, actual, value_of_lost_load=v).summary["replayed"]["cost"] for v in (0, 99)
    ]
    assert costs[1] - costs[0] == pytest.approx(6 * 99)


ERRORS = {
    "drain": [10, 10, 10, 10],
    "later": [10, 0, 0, 0],
    "refill": [10, -30, 10, 10],
    "leak": [10, 10, 10, 10],
    "floor": [10, 10, 0, 0],
    "river": [10, 10, 10, 0],
    "charge": [10, 10, 10, 0],
    "helped": [10, 0, 0, 0],
    "shared": [15, 20, -20, 20],
    "east": [10, 0, 0, 0],
    "heat": [10, 0, 0, 0],
}


@pytest.fixture(scope="module")
def drained(n):
    return pc.replay(n, outcome(**ERRORS))


@pytest.mark.parametrize(
    ("case", "unserved", "missing_from_store"),
    [
        # 30 MWh at 80 % last for 24 MWh.
        ("drain", [0, 0, 6, 10], [12.5, 25, 30, 30]),
        # Half of the energy for the last hour's 20 MW went into the call.
        ("later", [0, 0, 0, 10], [12.5, 12.5, 12.5, 0]),
        # The surplus charges at 10 MW and 50 %.
        ("refill", [0, 0, 0, 10], [10, 5, 15, 15]),
        # It holds 160, 80, 40, 20 MWh by schedule, and in fact 150, 65, 22.5, 1.25.
        ("leak", [0, 0, 0, 0], [10, 15, 17.5, 18.75]),
        ("floor", [0, 5, 0, 0], [10, 15, 15, 15]),
        # The inflow of 6 MW that the full store was to spill serves the call.
        ("river", [0, 10, 4, 0], [10, 10, 10, 10]),
        # Stopping the charge costs 4 * 0.5 MWh and the other 6 MW cost 7.5, of 22 in all.
        ("charge", [0, 0, 10, 0], [9.5, 22, 22, 22]),
        # Another provider's 6 MW stand in for part of the failed discharge.
        ("helped", [0, 0, 0, 4], [10, 10, 10, 0]),
        # 36 MWh above the floor: 10 + 10, then 10 + 6, then 6 come back and go to the better link.
        ("shared", [0, 7, 0, 14], [20, 36, 30, 36]),
    ],
)
def test_storage_drains(drained, case, unserved, missing_from_store):
    assert_allclose(drained.table.loc[case, "unserved"], unserved, atol=1e-6)
    assert_allclose(drained.table.loc[case, "drained"], missing_from_store, atol=1e-6)


def test_a_call_in_one_zone_fails_the_discharge_in_another(drained):
    assert_allclose(drained.table.loc["east", "unserved"], 0)
    assert_allclose(drained.table.loc["west", "unserved"], [0, 0, 0, 20 * 0.8])


def test_heat_that_a_call_withheld_is_owed_when_the_tank_runs_dry(drained):
    assert_allclose(drained.table.loc["heat", "unserved"], [0, 0, 30 / 3, 0])


def test_a_failed_discharge_is_not_paid_for(n):
    assert extra_cost(pc.replay(n, outcome(later=[10, 0, 0, 0]))) == pytest.approx(3 * 10 - 3 * 10)


def test_a_link_pays_for_its_fuel_and_has_no_more_than_the_supply(n):
    played = pc.replay(n, outcome(fuel=[4, 40, 0, 0]), headroom=True)
    assert_allclose(played.table.loc["fuel", "unserved"], [0, 40 - 30 * 0.5, 0, 0])
    assert extra_cost(played) == pytest.approx((4 + 15) / 0.5 * (12 + 1))


def test_headroom_is_that_of_running_units_within_their_ramps_and_caps(n):
    actual = outcome([110, 90, 150, 150], running=[30, 70, -5, -30], ramp=30, merit=25)
    held, everything = (pc.replay(n, actual, headroom=flag) for flag in (False, True))
    for case, only_held, with_headroom in (
        ("running", [20, 60, 0, 0], [0, 20, 0, 0]),
        ("ramp", 25, 10),
        ("merit", 5, 5),
        ("windy", [40, 60, 0, 0], [0, 10, 0, 0]),  # 50 of the 150 MW were to be curtailed
    ):
        assert_allclose(held.table.loc[case, "unserved"], only_held, atol=1e-6)
        assert_allclose(everything.table.loc[case, "unserved"], with_headroom, atol=1e-6)
    # A surplus saves fuel down to the unit's minimum of 90 MW.
    assert extra_cost(everything) == pytest.approx((30 + 50 - 5 - 10) * 10 + 4 * 200 + 4 * 700)


@pytest.mark.parametrize("by_lp", [False, True])
@pytest.mark.parametrize("headroom", [False, True])
def test_ample_lines_change_nothing(n, headroom, by_lp, monkeypatch):
    if by_lp:
        monkeypatch.setattr(dispatch, "_fits", lambda *given: np.zeros(len(given[-1]), bool))
    names = [*ERRORS, "merit", "running", "ramp", "fuel", "west"]
    drawn = np.random.default_rng([headroom, by_lp]).normal(5, 15, (len(names), len(HOURS)))
    actual = outcome(**dict(zip(names, drawn, strict=True)))
    assert_same_over_lines(n, actual, headroom=headroom)


def assert_same_over_lines(n, actual, **options):
    plate, grid = (pc.replay(n, actual, line_limits=flag, **options) for flag in (False, True))
    pd.testing.assert_frame_equal(grid.table, plate.table, atol=1e-6)
    pd.testing.assert_frame_equal(grid.summary, plate.summary, atol=1e-6, rtol=1e-9)


def test_finer_readings_are_averaged_and_others_ignored(n):
    times = pd.date_range(HOURS[0] - pd.Timedelta("1h"), periods=18, freq="20min")
    actual = pd.DataFrame({"merit": LOAD + np.arange(18), "wind": 150.0}, times)
    actual.iloc[0] = np.nan
    assert_allclose(pc.replay(n, actual[::-1]).table.loc["merit", "error"], [4, 7, 10, 13])


GOOD = outcome(merit=0)


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        (GOOD.drop(columns="wind"), "Generator 'wind' is uncertain and has no column"),
        (GOOD.assign(merrit=1), "'merrit' names no Load or Generator. Did you mean 'merit'"),
        (GOOD.assign(merit=[1, np.nan, 1, 1]), "gap.*Load 'merit' at snapshot 2030-01-01 23:00"),
        (GOOD.assign(merit="1,5"), "must hold numbers, but 'merit'"),
        (GOOD.assign(radiators=1), "'radiators' is outside every reserve zone"),
        (GOOD[:3], "no row for snapshot 2030-01-02 01:00"),
        (GOOD.shift(freq="30min"), "no row for snapshot 2030-01-01 22:00"),
        (GOOD.reset_index(drop=True), "no row for snapshot.*begins with '0', '1'"),
        (GOOD.tz_localize("UTC"), "time zone"),
        (GOOD.resample("15min").ffill(), "15 min apart, but 1 in the 60 min of snapshot.*01:00"),
        (pd.concat([GOOD, GOOD[:1]]), "repeats the time"),
        (GOOD.to_numpy(), "must be a DataFrame"),
    ],
)
def test_unusable_outcomes_are_refused(n, actual, message):
    with pytest.raises(pc.ChanceError, match=message):
        pc.replay(n, actual)


@pytest.mark.parametrize(
    "option",
    [
        {"draws": 0},
        {"draws": 1e3},
        {"draws": 10**9},
        {"persistence": 1},
        {"persistence": "high"},
        {"seed": -1},
        {"value_of_lost_load": np.nan},
        {"headroom": "no"},
        {"line_limits": "yes"},
        {"persistence": 0.5, "actual": GOOD},
    ],
)
def test_unusable_options_are_refused(n, option):
    with pytest.raises(pc.ChanceError, match=f"`{next(iter(option))}`"):
        pc.replay(n, **option)


def test_kilowatts_are_noticed(n):
    with pytest.warns(pc.ChanceWarning, match="Is it in MW"):
        pc.replay(n, GOOD * 1000)


def test_metered_output_is_noticed_and_a_unit_that_is_off_gives_no_headroom(n):
    actual = outcome(running=70).assign(off=150.0)
    with pytest.warns(pc.ChanceWarning, match="'off' has no forecast but its capacity"):
        played = pc.replay(n, actual, headroom=True)
    assert_allclose(played.table.loc["running", "unserved"], 20)


def test_an_unsolved_network_is_refused():
    with pytest.raises(pc.ChanceError, match="has not been solved"):
        pc.replay(plant(town(), "gas", 200, provides={}))


def test_the_network_is_left_as_it_was(n):
    def state():
        frames = [frame for c in n.components for frame in (c.static, *c.dynamic.values())]
        return [frame.to_csv() for frame in frames if not frame.empty], copy.deepcopy(n.meta)

    before = state()
    pc.replay(n, outcome(**ERRORS), headroom=True)
    pc.replay(n, draws=10)
    assert state() == before


def test_the_plot_shows_the_worst_zone(drained):
    ax = drained.plot()
    assert ax.get_title("right") == "zone shared"
    assert list(ax.lines[-1].get_ydata()) == [20, 20]


def test_downward_reserve_fills_a_store_until_its_scheduled_charge_fails():
    """Snapshots of two hours, counted three times as energy and five times as cost."""
    n = pypsa.Network()
    n.set_snapshots(["a", "b", "c"])
    n.snapshot_weightings.loc[:, ["stores", "generators", "objective"]] = [2, 3, 5]
    zone(n, "<b>")
    battery(n, "<b>", 10, 40, 24, [0, 0, -8], efficiency_store=0.5)
    zone(n, "windy", backup=False)
    plant(n, "wind", 200, 0, {"cost": 1, "direction": "down"}, "windy", p_max_pu=0.3)
    plant(n, "gas", 200, 7, {"cost": 2}, "windy")
    floor = pd.DataFrame({"<b>": [10, 10, 0], "windy": 10}, n.snapshots)
    pc.optimize(n, pc.ChanceReserves(None, "down", floor=floor) + pc.ChanceReserves(floor=5))
    actual = pd.DataFrame(
        {"<b>": [90, 90, 100], "windy": [100, 85, 104], "wind": [90, 60, 60]}, n.snapshots
    )
    played = pc.replay(n, actual)
    # 16 MWh of room take 10 + 6 MWh, which is 10 + 6 MW. None is left for the last 8 MW.
    assert_allclose(played.table.loc["<b>", "surplus"], [0, 4 * 3, 8 * 3], atol=1e-6)
    assert_allclose(played.table.loc["<b>", "drained"], [-10, -16, -8])
    # The wind keeps back its own 30 MW, but only 10 of the load's 15.
    assert_allclose(played.table.loc["windy", "surplus"], [0, 5 * 3, 0], atol=1e-6)
    assert_allclose(played.summary["replayed"][["surplus_hours", "drained"]], [3 * 3, -8])
    assert extra_cost(played) == pytest.approx(4 * 7 * 5)
    assert_same_over_lines(n, actual)
    called = played.plot().lines[0].get_ydata()  # of the first zone, downward below zero
    assert_allclose(called, [-10, -6, 0], atol=1e-6)
    assert "&lt;b&gt;" in played._repr_html_()
    assert "<b>" not in played._repr_html_()
    with pytest.raises(pc.ChanceError, match="nothing to draw from"):
        pc.replay(n)

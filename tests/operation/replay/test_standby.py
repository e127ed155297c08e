"""Starts in a replay, against hand arithmetic. Each case is a zone of one network."""

import pandas as pd
import pypsa
import pytest
from cases import EXACT, plant
from pytest import approx

import pypsa_chance as pc

HOURS = pd.date_range("2030-01-01", periods=4, freq="h")
DIESEL = {"committable": True, "up_time_before": 0, "p_min_pu": 0.25, "stand_by_cost": 7}
DIESEL |= {"start_up_cost": 100, "shut_down_cost": 3}
QUICK = {"cost": 2, "start_time": 5}
ZONES = ["alone", "gas first", "due", "modules", "two", "tank", "wired"]


@pytest.fixture(scope="module")
def solved():
    """Every zone holds 30 MW. A diesel has 40 MW at 50 a MWh, and a minimum of 10 MW."""
    n = pypsa.Network(snapshots=HOURS)
    n.snapshot_weightings["objective"] = 2.0
    for zone in ZONES:
        n.add("Bus", zone)
        n.add("Load", f"{zone} load", bus=zone, p_set=100)
        plant(n, f"{zone} base", 100, 1, bus=zone)
    for zone in ("alone", "gas first"):
        plant(n, zone, 40, 50, QUICK, zone, **DIESEL)
    plant(n, "gas", 8, 60, {"cost": 1}, "gas first")
    plant(n, "due", 40, 50, QUICK, "due", p_set=pd.Series([0, 10, 0, 0], HOURS), **DIESEL)
    plant(n, "modules", 60, 50, QUICK, "modules", p_nom_mod=20, **DIESEL)
    plant(n, "dear start", 40, 49, QUICK | {"cap": 15}, "two", **DIESEL | {"start_up_cost": 500})
    plant(n, "cheap start", 40, 50, QUICK | {"cap": 15}, "two", **DIESEL)
    n.add("Bus", "far")
    n.add("Line", "line", bus0="far", bus1="wired", x=0.1, s_nom=5)
    plant(n, "remote", 15, 20, {"cost": 1}, "far")
    plant(n, "local", 40, 50, QUICK, "wired", **DIESEL)
    n.add("Bus", "oil", carrier="oil")
    n.add("Store", "oil", bus="oil", e_nom=100, e_initial=100)
    engine = DIESEL | {"efficiency": 0.5, "marginal_cost": 25}
    n.add("Link", "engine", bus0="oil", bus1="tank", p_nom=80, **engine)
    pc.set_providers(n, "Link", "engine", **QUICK)
    return n, pc.optimize(n, pc.ChanceReserves(floor=30), prices=False, **EXACT).cost


@pytest.mark.parametrize(
    ("zone", "errors", "headroom", "hourly", "once", "unserved"),
    [
        ("alone", [20, 0, 0, 0], False, 1000 + 7, 103, 0),
        # It stays on from one call to the next, and starts again after a pause.
        ("alone", [20, 20, 0, 20], False, 3 * 1007, 103 + 100, 0),
        ("alone", [1, 0, 0, 0], False, 500 + 7, 103, 0),
        ("alone", [45, 0, 0, 0], False, 1500 + 7, 103, 15),
        ("alone", [45, 0, 0, 0], True, 2000 + 7, 103, 5),
        ("gas first", [8, 0, 0, 0], False, 480, 0, 0),
        ("gas first", [12, 0, 0, 0], False, 480 + 507, 103, 0),
        # The schedule has already paid for this start, and for this stop.
        ("due", [20, 0, 20, 0], False, 2 * 1007, 0, 0),
        ("modules", [20, 21, 0, 0], False, 1007 + 1050 + 14, 206, 0),
        ("two", [12, 0, 0, 0], False, 607, 103, 0),
        ("tank", [30, 30, 30, 0], False, 1507 + 1007, 103, 10 + 30),
    ],
)
def test_a_call_starts_units_last_and_pays_for_it(
    solved, zone, errors, headroom, hourly, once, unserved
):
    n, scheduled = solved
    actual = pd.DataFrame({f"{zone} load": errors}, HOURS) + 100.0
    found = pc.replay(n, actual, headroom=headroom)
    figures = found.summary["replayed"]
    assert figures["cost"] - scheduled == approx(2 * hourly + once, abs=1e-3)
    assert figures["unserved_energy"] == approx(unserved, abs=1e-5)
    assert found.table["called"].sum() == approx(sum(errors) - unserved, abs=1e-5)


@pytest.mark.parametrize(
    ("line_limits", "extra", "unserved"),
    [(False, 2 * (15 * 20 + 507) + 103, 0), (True, 2 * (5 * 20 + 15 * 50 + 7) + 103, 2)],
)
def test_over_lines_a_unit_starts_for_what_cannot_arrive(solved, line_limits, extra, unserved):
    n, scheduled = solved
    actual = pd.DataFrame({"wired load": [122.0, 100, 100, 100]}, HOURS)
    figures = pc.replay(n, actual, line_limits=line_limits).summary["replayed"]
    assert figures["cost"] - scheduled == approx(extra, abs=1e-3)
    assert figures["unserved_energy"] == approx(unserved, abs=1e-5)

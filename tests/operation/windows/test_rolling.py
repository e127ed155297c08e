"""Rolling windows and independent periods, against schedules worked out by hand."""

import copy
import json
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import EXACT, HOOK, NEEDED, bare, plant, town
from folders import FORMATS

import pypsa_chance as pc
from pypsa_chance.operation.windows import window_solver as parts
from pypsa_chance.operation.windows.array_solver import ArraySolver

FROZEN = FORMATS / "checkpoint-1"
QUICK = {"prices": False, **EXACT}


def hourly(n, *values):
    return pd.Series(values, index=n.snapshots, dtype=float)


def island():
    """Four separate buses, each with one kind of state that a seam could lose."""
    n = town(6)
    plant(n, "gas", 200, provides={"cost": 2})
    n.add("Bus", ["ramp", "commit", "store"])
    n.add("Load", "ramp", bus="ramp", p_set=100.0)
    plant(n, "slow", 100, 1, bus="ramp", ramp_limit_up=0.1, p_init=0.0)
    n.add("Load", "commit", bus="commit", p_set=hourly(n, 0, 50, 0, 0, 0, 0))
    terms = {"min_up_time": 4, "up_time_before": 0, "start_up_cost": 30, "stand_by_cost": 7}
    plant(n, "diesel", 100, 1, bus="commit", committable=True, **terms)
    n.add("Store", "tank", bus="store", e_nom=100, e_initial=80, standing_loss=0.5)
    plant(n, "import", 100, 5, bus="ramp")
    return n


@pytest.fixture(scope="module")
def rolled(tmp_path_factory):
    n, folder = island(), tmp_path_factory.mktemp("run") / "checkpoint"
    return n, pc.optimize_rolling(n, HOOK, 3, 1, checkpoint=folder, **EXACT), folder


def test_state_is_handed_over(rolled):
    n = rolled[0]
    assert n.generators_t.p["slow"].to_numpy() == pytest.approx([10, 20, 30, 40, 50, 60])
    assert n.generators_t.status["diesel"].to_numpy() == pytest.approx([0, 1, 1, 1, 1, 0])
    assert n.stores_t.e["tank"].to_numpy() == pytest.approx([80, 40, 20, 10, 5, 2.5])


def test_cost_counts_each_snapshot_once(rolled):
    n, found, _ = rolled
    gas, ramp, diesel = 6 * (1000 + 2 * NEEDED), 210 + 5 * 390, 50 + 30 + 4 * 7
    assert found.cost == pytest.approx(gas + ramp + diesel, abs=0.1)
    assert n.objective == found.cost
    assert n.statistics.opex().sum() == pytest.approx(found.cost - found.costs["reserve"])
    assert found.table["price"].to_numpy() == pytest.approx(2)


def test_inputs_are_untouched_and_the_report_survives_a_file(rolled, tmp_path):
    n, found, folder = rolled
    assert n.stores.at["tank", "e_initial"] == 80
    assert n.generators.at["diesel", "up_time_before"] == 0
    n.export_to_netcdf(tmp_path / "n.nc")
    again = pypsa.Network(tmp_path / "n.nc")
    assert pc.report(again).cost == pytest.approx(found.cost)
    assert len(pc.report(again).table) == 6
    # The reloaded, solved network still counts as the same input.
    assert pc.optimize_rolling(again, HOOK, 3, 1, checkpoint=folder, **EXACT).cost == found.cost


def test_a_plain_solve_afterwards_makes_the_report_stale(rolled):
    n = copy.deepcopy(rolled[0])
    bare(n, None)
    with pytest.raises(pc.ChanceError, match="stale"):
        pc.report(n)


@pytest.mark.parametrize("harm", ["unfinished", "damaged"])
def test_resuming_solves_only_what_is_missing(rolled, tmp_path, monkeypatch, harm):
    whole, found, folder = rolled
    folder = shutil.copytree(folder, tmp_path / "checkpoint")
    last = folder / "window-000002.npz"
    solved, solve = [], ArraySolver.solve
    monkeypatch.setattr(ArraySolver, "solve", lambda *a, **k: solved.append(a) or solve(*a, **k))
    n = island()
    if harm == "unfinished":
        last.rename(folder / ".window-000002-half.npz")
        resumed = pc.optimize_rolling(n, HOOK, 3, 1, checkpoint=folder, **EXACT)
    else:
        last.write_bytes(last.read_bytes()[:500])
        with pytest.warns(pc.ChanceWarning, match="window-000002.npz is damaged"):
            resumed = pc.optimize_rolling(n, HOOK, 3, 1, checkpoint=folder, **EXACT)
    assert len(solved) == 1
    pd.testing.assert_frame_equal(resumed.table, found.table, check_exact=True)
    pd.testing.assert_frame_equal(n.generators_t.p, whole.generators_t.p, check_exact=True)


def test_a_checkpoint_of_format_1_is_read(tmp_path, monkeypatch):
    monkeypatch.delattr(parts, "optimize")
    monkeypatch.delattr(ArraySolver, "solve")
    n = town(2)
    plant(n, "gas", 200, provides={"cost": 2})
    found = pc.optimize_rolling(
        n, pc.ChanceReserves(floor=20), 1, checkpoint=shutil.copytree(FROZEN, tmp_path / "old")
    )
    assert found.cost == pytest.approx(2 * (1000 + 40))


def limit(n, snapshots, mw):
    n.model.add_constraints(n.model["Generator-p"] <= mw, name="limit")


CHANGES = {
    "Generator p_nom": lambda n: n.generators.__setitem__("p_nom", 201.0),
    "Load p_set by snapshot": lambda n: n.loads_t.p_set.__setitem__("town", 101.0),
    "Load chance_error_std": lambda n: pc.set_uncertainty(n, "Load", "town", pc.Normal(std=11)),
    "Generator chance_up_cost": lambda n: pc.set_providers(n, "Generator", "gas", direction="up"),
    "the snapshot weightings": lambda n: n.snapshot_weightings.__setitem__("stores", 2.0),
    "reserves": {"reserves": pc.ChanceReserves(0.96)},
    "horizon": {"horizon": 4},
    "mip_rel_gap": {"mip_rel_gap": 0.1},
    "extra_functionality": {"extra_functionality": partial(limit, mw=500)},
}


@pytest.mark.parametrize("name", CHANGES)
def test_resuming_with_other_inputs_is_refused(rolled, name):
    n, change = copy.deepcopy(rolled[0]), CHANGES[name]
    arguments = {"reserves": HOOK, "horizon": 3, "overlap": 1, **EXACT}
    arguments |= (change(n) or {}) if callable(change) else change
    with pytest.raises(pc.ChanceError, match=f"changed: '{name}'\\."):
        pc.optimize_rolling(n, checkpoint=rolled[2], **arguments)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [(json.dumps({"format": 2}), "Upgrade"), ("[]", "not a checkpoint"), (None, "lost its")],
)
def test_a_folder_that_cannot_be_used_is_left_alone(rolled, tmp_path, manifest, message):
    (tmp_path / "window-000000.npz").write_text("mine")
    if manifest:
        (tmp_path / "run.json").write_text(manifest)
    with pytest.raises(pc.ChanceError, match=message):
        pc.optimize_rolling(rolled[0], HOOK, 3, checkpoint=tmp_path)
    assert (tmp_path / "window-000000.npz").read_text() == "mine"


def test_a_failed_window_is_named_and_the_network_left_alone(tmp_path):
    n = plant(town(3, load=[100, 195, 100]), "gas", 200, provides={})
    before, hook = n.copy(), partial(limit, mw=500)
    call = partial(pc.optimize_rolling, n, HOOK, 1, checkpoint=tmp_path)
    with pytest.raises(pc.InfeasibleError, match=r"(?s)window 2 of 3, 2030-01-01 01:00.*16.4 MW"):
        call(extra_functionality=hook)
    assert n.equals(before) and n.generators_t.p.empty
    assert [path.name for path in tmp_path.glob("*.npz")] == ["window-000000.npz"]
    with pytest.raises(pc.ChanceError, match="changed: 'extra_functionality'"):
        call(extra_functionality=partial(limit, mw=400))
    with pytest.warns(pc.ChanceWarning, match="not checked"), pytest.raises(pc.InfeasibleError):
        call(extra_functionality=partial(limit, mw=500))


def test_earlier_calls_and_scenarios_cross_the_seam(tmp_path):
    n = plant(town(2), "gas", 200, provides={"cost": 2})
    n.add("StorageUnit", "battery", bus="grid", p_nom=50, p_min_pu=0, marginal_cost=99)
    pc.set_providers(n, "StorageUnit", "battery", consecutive_calls=2)
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.storage_units.loc[("low", "battery"), "state_of_charge_initial"] = 20.0
    n.storage_units.loc[("high", "battery"), "state_of_charge_initial"] = 30.0
    for _ in "solved", "read back":
        pc.optimize_rolling(n, pc.ChanceReserves(floor=np.array([15, 18])), 1, checkpoint=tmp_path)
    held = n.storage_units_t.reserve_up
    assert held["low", "battery"].to_numpy() == pytest.approx([15, 5])
    assert held["high", "battery"].to_numpy() == pytest.approx([15, 15])


def test_a_long_call_still_runs_several_windows_later():
    n = town(5)
    plant(n, "gas", 200, hourly(n, 10, 10, 10, 10, 90), provides={"cost": 2})
    n.add("StorageUnit", "battery", bus="grid", p_nom=20, max_hours=50, marginal_cost=50)
    n.storage_units["state_of_charge_initial"] = 1000.0
    pc.set_providers(n, "StorageUnit", "battery", duration=5)
    pc.optimize_rolling(n, pc.ChanceReserves(floor=hourly(n, 15, 0, 0, 0, 0)), 4)
    assert n.storage_units_t.p["battery"].iloc[-1] == pytest.approx(20 - 15)
    with pytest.raises(pc.ChanceError, match="'battery' has .* a `duration` beyond"):
        pc.optimize_periods(n, HOOK, 4)


def test_what_rolling_would_get_wrong_is_refused_by_name():
    n = plant(town(48), "gas", 200, provides={}, e_sum_max=900)
    plant(n, "new", 0, p_nom_extendable=True)
    plant(n, "idle", 0, p_nom_extendable=True, active=False)
    plant(n, "old", 10, maintainable=True)
    n.add("StorageUnit", "battery", bus="grid", cyclic_state_of_charge=True)
    n.add("Link", "pipe", bus0="grid", bus1="grid", delay=2)
    n.add("GlobalConstraint", "co2", sense="<=", constant=5)
    with pytest.raises(pc.ChanceError) as caught:
        pc.optimize_rolling(n, pc.ChanceReserves(0.9, joint=True, per="D"), 24, 6)
    for text in ("'new' is ext", "'old' is maint", "'gas' has an `e_sum_max`", "'battery' is cyc"):
        assert text in str(caught.value)
    for text in ("'pipe' has a `delay`", "'co2' limits", "'joint' holds"):
        assert text in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "`horizon` must be a whole"),
        ({"horizon": "1D"}, "`horizon` must be a whole"),
        ({"horizon": 2, "overlap": 2}, "must be smaller"),
        ({"horizon": 2, "snapshots": [0]}, "`snapshots` cannot"),
        ({"horizon": 2, "checkpoint": True}, "path of a folder"),
    ],
)
def test_bad_arguments(rolled, arguments, message):
    with pytest.raises(pc.ChanceError, match=message):
        pc.optimize_rolling(rolled[0], HOOK, **arguments)


def test_a_window_with_other_zones_is_refused():
    n = plant(town(2), "gas", 200, provides={})
    n.add("Bus", "east")
    plant(n, "diesel", 50, provides={}, bus="east")
    n.add("Link", "cable", bus0="east", bus1="grid", p_nom=50, p_max_pu=hourly(n, 0, 1))
    with pytest.raises(pc.ChanceError, match="window 1 of 2.*set_zones"):
        pc.optimize_rolling(n, HOOK, 1)


def test_each_day_cycles_and_spends_its_own_budget():
    n = town(4)
    n.set_snapshots(pd.date_range("2030-01-01 22:00", periods=4, freq="h"))
    n.loads_t.p_set["town"] = 100.0
    plant(n, "gas", 200, hourly(n, 10, 20, 40, 30), provides={"cost": 1})
    n.add("StorageUnit", "battery", bus="grid", p_nom=10, max_hours=4, cyclic_state_of_charge=True)
    found = pc.optimize_periods(n, pc.ChanceReserves(0.9, joint=True, per="D"), "D", **QUICK)
    assert n.storage_units_t.p["battery"].to_numpy() == pytest.approx([-10, 10, 10, -10])
    assert found.costs["operation"] == pytest.approx(10_000 - 200)
    assert found.costs["reserve"] == pytest.approx(4 * NEEDED, rel=0.01)
    assert found.criteria["met"].tolist() == [True, True]


def test_investment_periods_keep_their_weights_assets_and_limits():
    n = town(1)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [3.0, 2.0]
    n.add("Carrier", "coal", co2_emissions=1)
    plant(n, "gas", 200, provides={"cost": 2})
    plant(n, "coal", 200, 1, carrier="coal", build_year=2035, lifetime=30)
    n.add("GlobalConstraint", "co2", sense="<=", constant=60, investment_period=2040)
    with pytest.raises(pc.ChanceError, match="has investment periods"):
        pc.optimize_rolling(n, HOOK, 1)
    found = pc.optimize_periods(n, HOOK, "period", multi_investment_periods=True)
    assert found.cost == pytest.approx(3 * 1000 + 2 * (60 + 400) + 5 * 2 * NEEDED, abs=0.1)
    assert found.table["price"].to_numpy() == pytest.approx(2)


def test_what_couples_periods_is_refused():
    n = plant(town(4), "gas", 200, provides={}, p_nom_extendable=True)
    n.add("StorageUnit", "battery", bus="grid", p_nom=10)
    pc.set_providers(n, "StorageUnit", "battery", consecutive_calls=2)
    with pytest.raises(pc.ChanceError, match=r"(?s)'gas' is ext.*`consecutive_calls`.*'joint'"):
        pc.optimize_periods(n, pc.ChanceReserves(0.9, joint=True), 2)
    with pytest.raises(pc.ChanceError, match="`per` must be one of"):
        pc.optimize_periods(n, HOOK, "day")

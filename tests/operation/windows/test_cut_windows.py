"""Windows that are cut from one model, against a model for each window."""

import os

import numpy as np
import pandas as pd
import pytest
from cases import EXACT, HOOK, plant, store_with_links, town

import pypsa_chance as pc
from pypsa_chance.operation.windows import roller, window_solver
from pypsa_chance.operation.windows.array_solver import ArraySolver, Solution

HOURS = 8


def nothing(n, snapshots):
    """As an `extra_functionality`, this gives each window a model of its own."""


def random_network(seed):
    """Everything has a random price, so that each window has one best schedule."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def series(low, high):
        return pd.Series(rng.uniform(low, high, HOURS), n.snapshots)

    n = town(HOURS, load=rng.uniform(20, 140, HOURS), std=6)
    n.snapshot_weightings = n.snapshot_weightings.mul(rng.choice([0.5, 1, 2], HOURS), axis=0)
    n.add("Bus", ["east", "west"])
    ends = {"bus0": ["grid", "east", "west"], "bus1": ["east", "west", "grid"]}
    n.add("Line", ["a", "b", "c"], **ends, x=rng.uniform(1, 2, 3), s_nom=rng.uniform(30, 60, 3))
    plant(n, "import", 400, series(150, 200), provides={"cost": series(30, 40)})
    plant(n, "dump", 400, series(-90, -60), p_min_pu=-1, p_max_pu=0)
    plant(n, "slow", 60, series(5, 40), bus="east", ramp_limit_up=0.2, ramp_limit_down=0.3,
          p_init=one_of(np.nan, 20), provides={"cost": series(1, 9)})  # fmt: skip
    for name in ("first", "second"):
        is_on = one_of(0, 1)
        plant(n, name, rng.uniform(40, 70), series(10, 70), bus=one_of("grid", "west"),
              committable=True, p_min_pu=0.3, stand_by_cost=rng.uniform(20, 90),
              min_up_time=one_of(0, 2, 4), min_down_time=one_of(0, 2, 3),
              up_time_before=is_on, down_time_before=1 - is_on, start_up_cost=one_of(0, 80),
              ramp_limit_up=one_of(np.nan, 0.5), ramp_limit_start_up=one_of(np.nan, 0.6),
              ramp_limit_shut_down=one_of(np.nan, 0.6))  # fmt: skip
        pc.set_providers(n, "Generator", name, cost=series(1, 9), start_time=one_of(None, 5))
    # A window's own model counts earlier calls at the battery's worst rate. Without losses, that
    # is the true one.
    calls, duration = one_of((1, 0.5), (1, 3), (3, 1), (2, 2))
    efficiency = 0.9 if (calls, duration) == (1, 0.5) else 1
    n.add("StorageUnit", "battery", bus="west", p_nom=25, max_hours=3, standing_loss=0.03,
          state_of_charge_initial=40, efficiency_store=efficiency, efficiency_dispatch=efficiency,
          marginal_cost=series(1, 3), marginal_cost_storage=series(0.01, 0.1))  # fmt: skip
    stored = {"consecutive_calls": calls, "duration": duration}
    pc.set_providers(n, "StorageUnit", "battery", cost=series(0.1, 1), **stored)
    store_with_links(n, 40, 15, 20, 0.9, 0.8, standing_loss=0.02, marginal_cost_storage=0.013)
    n.links["marginal_cost"] = rng.uniform(1, 2, 2)
    pc.set_providers(n, "Link", ["charger", "discharger"], cost=series(0.1, 3))
    return n, pc.ChanceReserves(0.95, one_of("up", "both")), one_of((3, 0), (4, 1), (4, 2))


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYPSA_CHANCE_SEEDS", "1"))))
def test_cut_windows_give_what_their_own_models_give(seed, monkeypatch):
    own, reserves, plan = random_network(seed)
    expected = pc.optimize_rolling(own, reserves, *plan, extra_functionality=nothing, **EXACT)
    monkeypatch.delattr(window_solver, "optimize")
    n = random_network(seed)[0]
    found = pc.optimize_rolling(n, reserves, *plan, **EXACT)
    assert found.cost == pytest.approx(expected.cost, rel=1e-6)
    for component, table in [
        ("Generator", "p"),
        ("Generator", "status"),
        ("Generator", "reserve_up"),
        ("StorageUnit", "state_of_charge"),
        ("Store", "e"),
        ("Line", "p0"),
        ("Bus", "v_ang"),
    ]:
        ours, theirs = (each.components[component].dynamic[table] for each in (n, own))
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-3)


def dear_reserve(hours, load=100.0):
    return plant(town(hours, load=load), "gas", 200, provides={"cost": 2})


def test_an_auxiliary_variable_left_high_holds_no_later_window_back(monkeypatch):
    n = dear_reserve(2)
    n.add("StorageUnit", "battery", bus="grid", p_nom=50, state_of_charge_initial=20.0)
    n.storage_units["marginal_cost"] = 99
    pc.set_providers(n, "StorageUnit", "battery", consecutive_calls=2)
    solve = ArraySolver.solve

    def with_variables_left_high(solver, window, **options):
        window.cost[(window.cost == 0) & (window.lower == 0)] = -1e-4
        return solve(solver, window, **options)

    monkeypatch.setattr(ArraySolver, "solve", with_variables_left_high)
    pc.optimize_rolling(n, pc.ChanceReserves(floor=np.array([5, 15])), 1)
    assert n.storage_units_t.reserve_up["battery"].tolist() == pytest.approx([5, 15])


def test_results_are_saved_within_a_model_and_handed_to_the_next(tmp_path, monkeypatch):
    n = dear_reserve(4)
    plant(n, "slow", 100, 1, ramp_limit_up=0.1, p_init=0.0)
    monkeypatch.setattr(roller, "MOST_CELLS", 6)  # two snapshots of a bus and two generators
    monkeypatch.setattr(roller, "SECONDS_BETWEEN_SAVES", 0)
    saved, solve = [], ArraySolver.solve

    def count_saved(*arguments, **options):
        saved.append(len(list(tmp_path.glob("window-*"))))
        return solve(*arguments, **options)

    monkeypatch.setattr(ArraySolver, "solve", count_saved)
    found = pc.optimize_rolling(n, HOOK, 1, checkpoint=tmp_path)
    assert saved == [0, 1, 2, 3]
    assert n.generators_t.p["slow"].tolist() == pytest.approx([10, 20, 30, 40])
    assert n.buses_t.marginal_price["grid"].tolist() == pytest.approx([10] * 4)
    assert found.table["price"].tolist() == pytest.approx([2] * 4)


@pytest.mark.parametrize("load", [195, 250], ids=["no reserve", "no supply"])
def test_a_window_without_a_schedule_is_named_and_those_before_are_saved(tmp_path, load):
    n = dear_reserve(3, load=[100, 100, load])
    cause = "16.4 MW" if load < 200 else "even with no reserve"
    with pytest.raises(pc.InfeasibleError, match=f"(?s)window 3 of 3, 2030-01-01 02:00.*{cause}"):
        pc.optimize_rolling(n, HOOK, 1, checkpoint=tmp_path)
    assert len(list(tmp_path.glob("window-*"))) == 2
    assert n.generators_t.p.empty


def test_a_given_phase_shift_stays_beside_one_that_is_optimised():
    n = dear_reserve(2)
    if "phase_shift_max" not in n.transformers:
        pytest.skip("This PyPSA does not optimise phase shifts.")
    n.add("Bus", "east")
    ends = {"bus0": "grid", "bus1": "east", "x": 0.1, "s_nom": 100}
    n.add("Transformer", "free", **ends, phase_shift_min=-9, phase_shift_max=9)
    n.add("Transformer", "set", **ends, phase_shift=pd.Series([1.0, 2.0], n.snapshots))
    pc.optimize_rolling(n, HOOK, 1)
    assert n.transformers_t.phase_shift_opt["set"].tolist() == [1, 2]


def test_a_solve_that_stopped_early_is_told(monkeypatch):
    solve = ArraySolver.solve
    monkeypatch.setattr(
        ArraySolver, "solve", lambda *a, **k: Solution("time_limit", solve(*a, **k).values)
    )
    with pytest.warns(pc.ChanceWarning, match="time_limit"):
        found = pc.optimize_rolling(dear_reserve(2), HOOK, 1)
    assert "time_limit" in str(found)
    assert found.table["price"].isna().all()

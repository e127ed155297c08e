"""A network with every kind of asset: what a closed loop must never do, and its checkpoints."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from folders import FORMATS
from operated import LOST_LOAD, everything, run, town, with_outages

import pypsa_chance as pc
from pypsa_chance.network.copies import private_copy
from pypsa_chance.operation.simulation import cycles, record
from pypsa_chance.operation.simulation.dispatcher import Dispatcher
from pypsa_chance.operation.simulation.results.check import find_violations
from pypsa_chance.operation.simulation.results.result import simulation_tables
from pypsa_chance.operation.windows.fingerprint import network_digests

RULE = pc.ChanceReserves(floor=8, direction="both")
OPTIONS = {"value_of_lost_load": LOST_LOAD, "horizon": 12, "overlap": 4, "repair_time": 3}


def ran(found):
    n = found.network
    tables = [n.generators_t.p.iloc[:, :5], n.links_t.p0, n.stores_t.e, n.lines_t.p0]
    return pd.concat([*tables, found.table], axis=1)


@pytest.fixture(scope="module")
def operated(tmp_path_factory):
    (n, actual), folder = everything(hours=24), tmp_path_factory.mktemp("run")
    before = network_digests(with_outages(n))
    found = pc.simulate(n, RULE, actual, checkpoint=folder, **OPTIONS)
    assert network_digests(n) == before
    assert n.generators_t.p.empty
    return n, actual, found, folder


def test_a_resumed_run_with_a_model_for_each_day_is_the_same(operated, tmp_path, monkeypatch):
    n, actual, whole, folder = operated
    shutil.copytree(folder, tmp_path / "killed")
    (tmp_path / "killed" / "window-000002.npz").unlink()
    monkeypatch.setattr(cycles, "ASSET_SNAPSHOTS_IN_A_MODEL", 300)  # two plans
    dispatched, dispatch = [], Dispatcher.dispatch
    monkeypatch.setattr(
        Dispatcher, "dispatch", lambda *given: dispatched.append(given[-1]) or dispatch(*given)
    )
    resumed = pc.simulate(n, RULE, actual, checkpoint=tmp_path / "killed", **OPTIONS)
    assert dispatched == list(range(16, 24))
    pd.testing.assert_frame_equal(ran(resumed), ran(whole), atol=1e-6)
    with pytest.raises(pc.ChanceError, match="These have changed: 'actual'"):
        pc.simulate(n, RULE, actual * 1.01, checkpoint=folder, **OPTIONS)


def test_later_actuals_change_nothing_earlier(operated):
    n, actual, first, _ = operated
    changed = actual.copy()
    changed.iloc[11:] *= 1.3
    second = pc.simulate(n, RULE, changed, **OPTIONS)
    pd.testing.assert_frame_equal(ran(first)[:11], ran(second)[:11], atol=1e-9)
    assert abs(first.table["cost"].iloc[11] - second.table["cost"].iloc[11]) > 1
    assert (first.network.generators_t.p_available["engines"] < 24).any()  # outages were played


@pytest.mark.parametrize(
    ("component", "table", "name", "change", "limit"),
    [
        ("Generator", "p", "wind", 1, "balance"),
        ("Generator", "p", "wind", 100, "p_max_pu"),
        ("Generator", "p", "roofs", -1, "p_min_pu"),
        ("Link", "p1", "charger", 1, "efficiency"),
        ("StorageUnit", "state_of_charge", "lake", 0.01, "level"),
        ("StorageUnit", "p_store", "lake", 11, "p_min_pu"),
        ("Store", "e", "cells", 0.01, "level"),
        ("Store", "e", "cells", -30, "e_min_pu"),
        ("Line", "p0", "ab", 1, "power flow"),
        ("Line", "p0", "ab", 400, "s_max_pu"),
    ],
)
def test_the_check_finds_a_changed_result(operated, component, table, name, change, limit):
    assert operated[2].violations.empty
    n = private_copy(operated[2].network)
    n.components[component].dynamic[table].loc[n.snapshots[5], name] += change
    found = find_violations(n)
    assert limit in found["limit"][found["snapshot"] == n.snapshots[5]].tolist()


def test_the_check_finds_broken_ramps_and_minimum_times():
    limits = {"min_up_time": 3, "min_down_time": 2, "ramp_limit_up": 0.2, "ramp_limit_down": 0.3}
    output = [10, 40, 0, 50, 10, 10]
    n = town(output, coal={"p_nom": 100, "committable": True, "up_time_before": 0, **limits})
    n.generators_t.p = pd.DataFrame({"coal": output}, n.snapshots, dtype=float)
    n.generators_t.status = (n.generators_t.p > 0) * 1.0
    found = find_violations(n)
    assert list(zip(found["snapshot"].dt.hour, found["limit"], found["excess"], strict=True)) == [
        (1, "ramp_limit_up", 10),
        (2, "min_up_time", 1),
        (3, "min_down_time", 1),
        (4, "ramp_limit_down", 10),
    ]


def test_perfect_forecasts_cost_what_rolling_windows_do():
    n, _ = everything(hours=28)
    n.storage_units["cyclic_state_of_charge"] = False
    n.generators.loc["coal", "marginal_cost"] = 21.5
    forecast = pd.DataFrame(
        {"town": n.loads_t.p_set["town"], "wind": 60 * n.generators_t.p_max_pu["wind"]}
    )
    found = pc.simulate(n, None, forecast, value_of_lost_load=LOST_LOAD, horizon=16, overlap=4)
    rolled = pc.optimize_rolling(n, pc.ChanceReserves(floor=0), 16, 4, log_to_console=False)
    assert found.summary.at["cost", "simulated"] == pytest.approx(rolled.cost, rel=0.005)


def frozen_case():
    unit = {"p_nom": 100, "marginal_cost": 10, "committable": True, "min_up_time": 3}
    n = town([50, 0, 0, 0], diesel=unit | {"up_time_before": 0, "stand_by_cost": 7})
    n.add("Store", "tank", bus="grid", e_nom=10, e_initial=10)
    pc.set_providers(n, "Generator", "diesel")
    return n, pc.ChanceReserves(floor=0)


def test_a_checkpoint_of_format_1_resumes_and_a_newer_one_is_refused(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "simulation-1", tmp_path / "run")
    real = {"town": [120, 0, 0, 0]}
    found = run(*frozen_case(), real=real, horizon=2, checkpoint=tmp_path / "run")
    assert found.network.generators_t.status["diesel"].tolist() == [1, 1, 1, 0]
    assert found.summary.at["cost", "simulated"] == pytest.approx(1000 + 21 + 10 * LOST_LOAD)
    monkeypatch.setattr(record, "FORMAT", 0)
    with pytest.raises(pc.ChanceError, match="Upgrade pypsa_chance"):
        run(*frozen_case(), real=real, horizon=2, checkpoint=tmp_path / "run")


def test_rules_are_compared_in_their_order_on_an_executor(tmp_path):
    units = {"p_nom": 1, "marginal_cost": 50, "committable": True, "stand_by_cost": 10}
    n = town([0.9], a=units, b=units)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=0.1))
    pc.set_providers(n, "Generator", ["a", "b"])
    rules = [pc.ChanceReserves(0.99), pc.ChanceReserves(floor=0.05)]
    with ThreadPoolExecutor(2) as pool:
        found = run(n, rules, real={"town": [1.2]}, executor=pool, checkpoint=tmp_path)
    assert found.summary.index.tolist() == ["confidence=0.99", "floor=0.05"]
    assert found.summary["cost"].tolist() == pytest.approx([80, 60 + 0.2 * LOST_LOAD])
    assert found.summary["promised_shortfall_hours"].tolist() == pytest.approx([0.01, 0.3085], 0.01)
    assert "unserved energy (kWh)" in str(found)
    assert simulation_tables(found)["table"].index.names == ["rule", "snapshot"]
    assert len(list(tmp_path.glob("*/window-000000.npz"))) == 2


def test_the_history_is_refitted_on_what_is_known_by_then():
    """Errors of 1 MW turn into errors of 10 MW when the run begins."""
    n = town([100] * 24 * 8, gas={"p_nom": 300, "marginal_cost": 50})
    pc.set_providers(n, "Generator", "gas", cost=1)
    hours = pd.date_range(end=n.snapshots[-1], periods=24 * 22, freq="h")
    forecast = pd.DataFrame({"town": 100.0}, hours)
    spread = np.where(hours < n.snapshots[0], 1, 10)
    actual = forecast.add(np.random.default_rng(0).normal(0, spread), axis=0)
    options = {"history": (forecast, actual), "refit_every": 7, "look_ahead": 0}
    held = pc.simulate(n, pc.ChanceReserves(0.9), actual, value_of_lost_load=1, **options).table[
        "held"
    ]
    assert held[: 24 * 7].mean() == pytest.approx(1.28, rel=0.3)
    assert held[24 * 7 :].mean() > 5

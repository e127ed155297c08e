"""Sweeps and the highest confidence, against the normal quantile and separate solves."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import HOOK, plant, town
from scipy.stats import norm, uniform

import pypsa_chance as pc


def lone_provider(p_nom=120):
    return plant(town(), "gas", p_nom, provides={"cost": 2})


def cost_at(confidence):
    return 1000 + 2 * 10 * norm.ppf(confidence)


@pytest.fixture
def models(monkeypatch):
    """The networks for which PyPSA has built a model."""
    accessor, built = type(pypsa.Network().optimize), []
    create = accessor.create_model

    def counted(self, *args, **kwargs):
        built.append(self)
        return create(self, *args, **kwargs)

    monkeypatch.setattr(accessor, "create_model", counted)
    return built


def test_the_papers_costs_from_one_model(models):
    levels = [1, 0.5, 0.95]
    table = pc.sweep(pc.decc.network(), levels, pc.decc.reserves(0.9))
    assert table.index.tolist() == levels
    assert table["cost"].to_numpy() == pytest.approx([358.63, 318.45, 320.55], abs=0.04)
    assert len(models) == 1


def test_parameters_infeasible_points_and_a_solved_network_left_alone(capfd):
    def resize(n, p_nom):
        n.generators.loc["gas", "p_nom"] += p_nom - 120

    n = lone_provider()
    before, model = pc.optimize(n, HOOK), n.model
    capfd.readouterr()
    table = pc.sweep(n, [0.9, 0.99, 0.8], change=resize, parameters={"p_nom": [115, 130]})
    assert table.index.names == ["p_nom", "confidence"]
    assert table.loc[115, "status"].tolist() == ["optimal", "infeasible", "optimal"]
    assert table.loc[(115, 0.99)].drop("status").isna().all()
    reached = table.loc[130]
    z = norm.ppf(reached.index)
    assert reached["cost"].to_numpy() == pytest.approx(cost_at(reached.index), abs=0.05)
    assert reached["mean_held"].to_numpy() == pytest.approx(10 * z, abs=0.02)
    assert reached["reserve_cost"].to_numpy() == pytest.approx(20 * z, abs=0.05)
    assert reached["lowest_confidence"].to_numpy() == pytest.approx(reached.index, abs=1e-3)
    unserved = 10 * (norm.pdf(z) - z * norm.sf(z))
    assert reached["expected_unserved"].to_numpy() == pytest.approx(unserved, rel=0.01)
    assert n.model is model and n.generators.at["gas", "p_nom"] == 120
    pd.testing.assert_frame_equal(pc.report(n).table, before.table)
    assert capfd.readouterr() == ("", "")


def test_several_products_with_storage_and_existing_capacity(capsys):
    n = town(2, load=[100, 60])
    plant(n, "gas", 50, provides={"cost": 2}, p_nom_extendable=True, capital_cost=3)
    n.add("StorageUnit", "battery", bus="grid", p_nom=8, state_of_charge_initial=4)
    pc.set_providers(n, "StorageUnit", "battery")
    fast = pc.ChanceReserves(floor=9, name="fast", response_time=1)
    table = pc.sweep(n, [0.3, 0.6, 0.97], fast + pc.ChanceReserves(0.5, "both"), progress=True)
    separate = pc.optimize(n, fast + pc.ChanceReserves(0.97, "both"))
    assert table.at[0.97, "cost"] == pytest.approx(separate.cost, rel=1e-7)
    assert (np.diff(table["cost"]) > -1e-6).all()
    assert "3/3" in capsys.readouterr().err


def test_a_joint_confidence_is_solved_separately():
    n = plant(town(2), "gas", 120, provides={"cost": 2})
    table = pc.sweep(n, [0.9], pc.ChanceReserves(0.5, joint=True))
    assert table.at[0.9, "cost"] == pytest.approx(2 * cost_at(0.95), abs=0.5)


def test_a_point_that_runs_out_of_time_is_recorded():
    with pytest.warns(pc.ChanceWarning, match="without a result at confidence 0.9.*time limit"):
        table = pc.sweep(lone_provider(), [0.9], time_limit=1e-9, presolve="off")
    assert table["status"].tolist() == ["unsolved"] and np.isnan(table["cost"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"confidences": [0.9, 95]}, "95 % is 0.95"),
        ({"confidences": [0.9, 1]}, "unbounded"),
        ({"confidences": []}, "empty"),
        ({"confidences": [0.9, 0.9]}, "0.9 twice"),
        ({"confidences": ["0.9"]}, "must be numbers"),
        ({"reserves": 0.9}, "must be a ChanceReserves"),
        ({"parameters": {"size": [1]}}, "`change` must be a function"),
        ({"parameters": {"size": [1]}, "change": lambda n, mw: None}, "by name"),
        ({"parameters": {"size": 1}, "change": lambda n, size: None}, "list of values"),
        ({"change": lambda n: n.copy()}, "not return another"),
        ({"executor": 4}, "concurrent.futures"),
    ],
)
def test_bad_input_raises_before_any_solve(models, arguments, message):
    with pytest.raises(pc.ChanceError, match=message):
        pc.sweep(lone_provider(), **({"confidences": [0.9]} | arguments))
    assert not models


def test_the_highest_confidence_is_that_of_the_headroom(models):
    assert pc.highest_confidence(lone_provider(110)) == 0.841
    assert len(models) == 1


def test_the_highest_confidence_within_a_budget():
    assert pc.highest_confidence(lone_provider(), budget=cost_at(0.90052)) == 0.9005


def test_a_bounded_error_can_be_covered_in_full():
    n = lone_provider()
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=5, truncate=3))
    assert pc.highest_confidence(n) == 1


def test_the_highest_confidence_can_be_below_a_half():
    n = lone_provider()
    pc.set_uncertainty(n, "Load", "town", uniform(loc=0, scale=80 / 1.002))
    assert pc.highest_confidence(n) == 0.25


def test_no_confidence_within_the_budget():
    with pytest.raises(pc.InfeasibleError, match="budget of 900: even 0.001 costs 1,000.00"):
        pc.highest_confidence(lone_provider(), budget=900)
    with pytest.raises(pc.ChanceError, match="shortfall_cost"):
        pc.highest_confidence(lone_provider(), pc.ChanceReserves(0.9, shortfall_cost=5))

"""Windows cut from one model, against hand arithmetic."""

import highspy
import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_chance import ChanceError
from pypsa_chance.operation.windows.array_solver import FOR_SMALL_MILP, ArraySolver
from pypsa_chance.operation.windows.stretch import Stretch
from pypsa_chance.solve.options import build_model, with_defaults

HIGHS = {"solver_name": "highs", "log_to_console": False}
# An option of linopy's own sends HiGHS the way of every other solver.
BY_LINOPY = HIGHS | {"keep_files": False}
SOLVERS = [HIGHS, BY_LINOPY]


def stretch_of(n):
    build_model(n, with_defaults(n, {}))
    return Stretch(n)


def town(load):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=len(load), freq="h"))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=load)
    n.add("Generator", "dear", bus="grid", p_nom=100, marginal_cost=50)
    return n


def roll(stretch, solver):
    values, duals = stretch.blank_values(), np.zeros(len(stretch.row_lower))
    for start in range(stretch.length):
        window = stretch.cut(start, start + 1, values)
        found = solver.solve(window, duals=True)
        values[window.columns], duals[window.rows] = found.values, found.duals
    return values, duals


@pytest.fixture(scope="module")
def committed():
    """A cheap unit that must stay off for two hours once the load is below its minimum."""
    n = town([30, 5, 30, 30])
    n.add("Generator", "cheap", bus="grid", p_nom=40, marginal_cost=10, committable=True,
          p_min_pu=0.5, min_down_time=2)  # fmt: skip
    return n, stretch_of(n)


@pytest.mark.parametrize("arguments", SOLVERS)
def test_a_minimum_time_crosses_the_seams_and_prices_are_written(committed, arguments):
    n, stretch = committed
    stretch.write(*roll(stretch, ArraySolver(arguments)))
    assert n.generators_t.p["cheap"].tolist() == pytest.approx([30, 0, 0, 30])
    assert n.buses_t.marginal_price["grid"].tolist() == pytest.approx([10, 50, 50, 10])
    assert n.objective == pytest.approx(600 + 35 * 50)


def test_a_stop_that_is_only_reported_holds_no_unit(committed):
    _, stretch = committed
    values = stretch.blank_values()
    # The unit has been off since the first hour, and the third reports a stop.
    values[stretch.columns("Generator-shut_down")[[0, 2]]] = 1
    window = stretch.cut(3, 4, values)
    values[window.columns] = ArraySolver(HIGHS).solve(window).values
    assert values[stretch.columns("Generator-p", ["cheap", "dear"])[3]].tolist() == [30, 0]


def test_an_edit_changes_its_window_alone(committed):
    _, stretch = committed
    values, solver = stretch.blank_values(), ArraySolver(HIGHS)
    window = stretch.cut(0, 1, values)
    balance = stretch.rows("Bus-nodal_balance")[0] - window.rows.start
    window.row_lower[balance] = window.row_upper[balance] = 141
    assert solver.solve(window).condition == "infeasible"
    window = stretch.cut(0, 1, values)
    assert window.cost @ solver.solve(window, guess=np.zeros(len(window.cost))).values == 300
    assert stretch.columns("Generator-status", ["dear"]).tolist() == [[-1]] * 4


@pytest.fixture(scope="module")
def stochastic():
    n = town([30, 30])
    n.add("Generator", "curved", bus="grid", p_nom=100, marginal_cost_quadratic=2.5)
    n.add("Store", "tank", bus="grid", e_nom=50, e_initial=40)
    n.set_scenarios({"full": 0.5, "low": 0.5})
    n.stores.loc[("low", "tank"), "e_initial"] = 25
    return n, stretch_of(n)


@pytest.mark.parametrize("arguments", SOLVERS)
def test_levels_cross_by_scenario_under_quadratic_costs(stochastic, arguments):
    _, stretch = stochastic
    values, _ = roll(stretch, ArraySolver(arguments))
    # The tank goes first, and then the curved unit up to 10 MW, where it costs 50.
    output = values[stretch.columns("Generator-p", ["curved", "dear"])]
    assert output == pytest.approx(np.array([[[0, 0], [5, 0]], [[10, 10], [10, 20]]]), abs=1e-3)


def test_highs_knows_the_options_for_small_milps():
    statuses = {highspy.Highs().setOptionValue(*option) for option in FOR_SMALL_MILP.items()}
    assert statuses == {highspy.HighsStatus.kOk}


def test_a_decision_for_all_snapshots_is_refused():
    n = town([30])
    n.generators["p_nom_extendable"] = True
    with pytest.raises(ChanceError, match="'Generator-p_nom' belongs to no snapshot"):
        stretch_of(n)

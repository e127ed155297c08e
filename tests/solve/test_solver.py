"""Which of a solver's answers count as a solution, and what a kept solver remembers."""

import numpy as np
import pandas as pd
import pytest
from cases import HOOK, NEEDED, SOLVER, plant, town
from pytest import approx

import pypsa_chance as pc
from pypsa_chance.solve.kept_solver import KeptSolver
from pypsa_chance.solve.options import with_defaults

pytestmark = pytest.mark.skipif(SOLVER != "highs", reason="about HiGHS")

BARRIER = {
    "solver": "ipm",
    "run_crossover": "off",
    "primal_feasibility_tolerance": 1e-5,
    "dual_feasibility_tolerance": 1e-5,
    "ipm_optimality_tolerance": 1e-4,
}


def country(seed=0):
    rng, names = np.random.default_rng(seed), [f"plant {i}" for i in range(20)]
    n = town(hours=24, load=rng.uniform(2e4, 4e4, 24), std=900)
    n.add(
        "Generator",
        names,
        bus="grid",
        p_nom_extendable=True,
        capital_cost=rng.uniform(100, 900, 20),
        marginal_cost=rng.uniform(10, 90, 20),
        p_max_pu=pd.DataFrame(rng.uniform(0.3, 1, (24, 20)), n.snapshots, names),
    )
    pc.set_providers(n, "Generator", names)
    return n


def test_coefficients_below_pypsa_eurs_smallest_do_not_stop_the_solve():
    """The sun has all but set in the second hour."""
    n = plant(town(hours=2), "gas", 200, 50, provides={"cost": 1})
    grows = {"p_nom_extendable": True, "p_nom_max": 100, "capital_cost": 1}
    plant(n, "sun", 0, 0, p_max_pu=pd.Series([0.5, 1e-7], n.snapshots), **grows)
    pc.set_uncertainty(n, "Generator", "sun", pc.Normal(relative_std=0.2))
    found = pc.optimize(n, HOOK, small_matrix_value=1e-6)
    assert found.table["held"].tolist() == approx([NEEDED * 2**0.5, NEEDED], rel=2e-3)


def answer_with(monkeypatch, condition, spoil=None):
    """Make linopy report this condition for what HiGHS has solved."""
    import linopy

    solve = linopy.Model.solve

    def solve_and_doubt(model, **options):
        solve(model, **options)
        if spoil is not None:
            model["Generator-p"].solution = model["Generator-p"].solution * spoil
        return "ok", condition

    monkeypatch.setattr(linopy.Model, "solve", solve_and_doubt)


@pytest.mark.filterwarnings("ignore:The solver has not established")
def test_barrier_without_crossover_gives_the_cost_of_simplex():
    both = pc.ChanceReserves(0.95, "both")
    exact = pc.optimize(country(), both).cost
    assert pc.optimize(country(), both, solver_options=BARRIER).cost == approx(exact, rel=1e-3)


def test_a_feasible_schedule_of_unknown_optimality_is_accepted_with_a_warning(monkeypatch):
    answer_with(monkeypatch, "unknown")
    with pytest.warns(pc.ChanceWarning, match="not established that the schedule is optimal"):
        found = pc.optimize(plant(town(), "A", 200, provides={}), HOOK)
    assert found.cost == approx(1000)
    assert "a cheaper one may exist" in " ".join(found.notes)


def test_such_a_schedule_is_refused_if_it_misses_the_load(monkeypatch):
    answer_with(monkeypatch, "unknown", spoil=0.999)
    with pytest.raises(pc.ChanceError, match=r"no solution \(ok, unknown\)"):
        pc.optimize(plant(town(), "A", 200, provides={}), HOOK)


def test_a_kept_solver_starts_from_its_basis_after_a_constraint_is_added():
    n = country()
    kept = KeptSolver.if_possible(n, with_defaults(n, {}))
    n.optimize(include_objective_constant=False, log_to_console=False, **kept.first_options)
    model, cold = n.model, n.model.solver_model.getInfo().simplex_iteration_count
    kept.start_from(model)
    largest = n.generators.p_nom_opt.idxmax()
    most = 0.999 * n.generators.p_nom_opt[largest]
    model.add_constraints(model["Generator-p_nom"].sel(name=largest) <= most, name="limit")
    assert kept.solve(model) == ("ok", "optimal")
    warm, cost = model.solver_model.getInfo().simplex_iteration_count, model.objective.value
    assert 0 < warm < cold / 5
    model.solve(log_to_console=False)
    assert cost == approx(model.objective.value)


def test_a_kept_solver_starts_afresh_if_its_basis_leads_nowhere(monkeypatch):
    import highspy

    n, bases = country(), []
    kept = KeptSolver.if_possible(n, with_defaults(n, {}))
    n.optimize(include_objective_constant=False, log_to_console=False, **kept.first_options)
    kept.start_from(n.model)
    run, status = highspy.Highs.run, highspy.Highs.getModelStatus
    monkeypatch.setattr(highspy.Highs, "run", lambda h: bases.append(h.getBasis().valid) or run(h))
    unknown = highspy.HighsModelStatus.kUnknown
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda h: unknown if bases[-1] else status(h)
    )
    assert kept.solve(n.model) == ("ok", "optimal")
    assert bases == [True, True, False]
    assert n.model.objective.value == approx(n.objective)


def test_an_expansion_builds_one_model_and_calls_the_users_hook_once():
    n, calls = plant(town(), "gas", 1000, 40, provides={"cost": 35}), []
    plant(n, "wind", 0, 0, p_max_pu=0.6, p_nom_extendable=True, capital_cost=12)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(relative_std=0.45))
    pc.optimize(n, HOOK, extra_functionality=lambda n, snapshots: calls.append(n.model))
    assert n.meta["pypsa_chance"]["run"]["solves"] > 2
    assert calls == [n.model]

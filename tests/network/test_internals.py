"""Each thing that we assume of PyPSA beyond its public interface."""

import re

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import HOOK, plant, town
from folders import ROOT

import pypsa_chance as pc
from pypsa_chance.network import internals

QUIET = {"include_objective_constant": False, "log_to_console": False}
RAMPS = dict.fromkeys(["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up"], 0.5)
BUILDS = {"p_nom_extendable": True, "p_nom_max": 100}


def test_no_other_module_reads_private_state():
    private = re.compile(r"\bn\._[a-z]|vars\((\w+\.)*n\)|currentframe")
    sources = [p for p in (ROOT / "pypsa_chance").rglob("*.py") if private.search(p.read_text())]
    assert [path.name for path in sources] == ["internals.py"]


def test_every_unit_has_one_dispatch_limit_and_one_ramp_limit_on_each_side():
    n = town(hours=2)
    kinds = {
        "fixed": {},
        "extendable": BUILDS,
        "committable": {"committable": True},
        "modular": {"committable": True, "p_nom_mod": 50},
        "both": BUILDS | {"committable": True},
    }
    for name, attributes in kinds.items():
        plant(n, name, 100, min_down_time=2, **RAMPS, **attributes)
    n.add("StorageUnit", "unit", bus="grid", p_nom=1)
    constraints = n.optimize.create_model(include_objective_constant=False).constraints

    def limited(patterns, component="Generator", variable="p"):
        names = [f"{component}-{pattern.format(variable)}" for pattern in patterns]
        labels = [
            constraints[name].labels.isel(snapshot=1) for name in names if name in constraints
        ]
        return sorted(name for found in labels for name in found["name"][found >= 0].values)

    for side in ("upper", "lower"):
        assert limited(internals.DISPATCH_LIMITS[side]) == sorted(kinds)
        assert limited(internals.RAMP_LIMITS[side]) == sorted(kinds)
        assert limited(internals.BIG_M_LIMITS[side]) == ["both"]
        for variable in ("p_dispatch", "p_store"):
            assert limited(internals.DISPATCH_LIMITS[side], "StorageUnit", variable) == ["unit"]
    assert limited(internals.BIG_M_START_UP_LIMITS["upper"]) == ["both"]
    assert limited([internals.DOWN_TIME_LIMIT]) == ["both", "committable", "modular"]


def test_the_state_of_a_solve_can_be_read_copied_and_forgotten():
    n = plant(town(), "A", 200, committable=True)
    plant(n, "curved", 10, {0: 0, 0.5: 20, 1: 30})
    assert internals.model_of(n) is None
    n.optimize(linearized_unit_commitment=True, **QUIET)
    assert internals.model_of(n) is n.model
    assert (internals.commitment_is_relaxed(n), internals.invests_by_period(n)) == (True, False)
    curves = internals.piecewise_curves(n, "Generator")
    assert list(curves) == ["marginal_cost"]
    assert curves["marginal_cost"]["curved"].to_numpy()[1:].tolist() == [[0.5, 20], [1, 30]]

    other = internals.copy_without_model(n, {})
    assert (internals.model_of(other), other.objective) == (None, 1000)
    internals.set_objective(other, 5.0)
    internals.set_solve_options(other, {"multi_investment_periods": True})
    assert (other.objective, other.objective_constant, n.objective) == (5, 0, 1000)
    assert (internals.commitment_is_relaxed(other), internals.invests_by_period(other)) == (
        False,
        True,
    )
    internals.forget_solve(other)
    assert not other.is_solved


def test_a_hook_can_tell_which_entry_point_called_it():
    n, seen = plant(town(), "A", 0, capital_cost=1, p_nom_extendable=True), []

    def hook(n, snapshots):
        seen.append((internals.is_rolling(), internals.is_mga(n)))

    options = {"extra_functionality": hook, "log_to_console": False}
    n.optimize(include_objective_constant=False, **options)
    n.optimize.optimize_mga(model_kwargs={"include_objective_constant": False}, **options)
    n.optimize.optimize_with_rolling_horizon(horizon=1, include_objective_constant=False, **options)
    assert seen == [(False, False), (False, True), (True, False)]


def test_the_names_of_the_risk_constraints_and_of_the_constant():
    n = plant(town(), "A", 5, capital_cost=1, p_nom_extendable=True)
    n.set_scenarios({"dry": 0.5, "wet": 0.5})
    n.set_risk_preference(alpha=0.5, omega=0.5)
    model = n.optimize.create_model(include_objective_constant=True)
    assert internals.CVAR_EXCESS.format("dry") in model.constraints
    assert internals.OBJECTIVE_CONSTANT in model.variables


def test_a_model_without_costs_is_complete_when_pypsa_refuses_it():
    n = plant(town(), "A", 200, 0)
    with pytest.raises(ValueError, match=internals.NO_COSTS):
        n.optimize.create_model(include_objective_constant=False)
    assert "Bus-nodal_balance" in n.model.constraints


def test_global_options_are_listed_by_the_names_that_set_them():
    with pypsa.option_context("params.optimize.solver_options", {"threads": 3}):
        assert internals.global_options()["params.optimize.solver_options"] == {"threads": 3}


def test_a_failure_restores_the_very_tables_that_the_user_holds():
    n = plant(town(hours=2), "A", 200)
    generators, loads = n.generators, n.loads_t.p_set
    before = generators.copy(), loads.copy()
    with pytest.raises(KeyboardInterrupt), internals.restored_on_failure(n):
        n.generators["added"], n.generators.loc["A", "p_nom"] = 1, 7
        n.loads_t.p_set.iloc[0] = np.nan
        n.add("Generator", "B", bus="grid")
        raise KeyboardInterrupt
    assert n.generators is generators
    assert n.loads_t.p_set is loads
    pd.testing.assert_frame_equal(generators, before[0])
    pd.testing.assert_frame_equal(loads, before[1])


def test_a_collection_is_not_a_network():
    n = town()
    with pytest.raises(pc.ChanceError, match="not a NetworkCollection"):
        pc.requirement(pypsa.NetworkCollection([n, n.copy()], index=["a", "b"]), 0.95)


def test_a_newer_pypsa_draws_a_warning(monkeypatch):
    n = plant(town(), "A", 200, provides={})
    n.optimize.create_model(include_objective_constant=False)
    monkeypatch.setattr(pypsa, "__version__", "1.10.0rc1")
    with pytest.warns(pc.ChanceWarning, match="PyPSA 1.10.0rc1 is newer than"):
        HOOK(n, n.snapshots)

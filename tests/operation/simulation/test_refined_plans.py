"""Plans whose requirement depends on the solution."""

import pytest
from operated import run, town

import pypsa_chance as pc


def test_reserve_is_planned_where_the_line_lets_it_through():
    """The line has 5 MW to spare, so the local unit must run for 95 %."""
    local = {"p_nom": 50, "marginal_cost": 50, "committable": True, "stand_by_cost": 10}
    n = town([95, 95], local=local)
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="far", bus1="grid", x=0.1, s_nom=100)
    n.add("Generator", "far", bus="far", p_nom=300, marginal_cost=10)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    pc.set_providers(n, "Generator", ["local", "far"], cost=1)
    rules = {"plate": pc.ChanceReserves(0.95), "lines": pc.ChanceReserves(0.95, line_limits=True)}
    found = run(n, rules, real={"town": [95, 110]})
    assert found.summary["unserved_energy"].tolist() == pytest.approx([10, 0])
    assert found.runs["lines"].table["promised"].tolist() == pytest.approx([0.95] * 2, abs=0.01)


def test_the_dispatch_keeps_the_energy_that_persistence_sets_aside():
    """Without `persistence`, one call of 12.8 MWh would do for all hours."""
    n = town([50] * 6, gas={"p_nom": 200, "marginal_cost": 50})
    losses = {"standing_loss": 0.001, "cyclic_state_of_charge": True, "state_of_charge_initial": 5}
    n.add("StorageUnit", "battery", bus="grid", p_nom=100, **losses)
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    pc.set_providers(n, "StorageUnit", "battery")
    found = run(n, pc.ChanceReserves(0.9, persistence=0.9), horizon=4, overlap=1, look_ahead=1)
    assert found.network.storage_units_t.state_of_charge["battery"].max() > 20
    assert found.table["promised"].between(0.88, 0.97).all()
    assert found.summary.at["running_cost", "simulated"] == pytest.approx(
        found.summary.at["running_cost", "promised"], rel=0.005
    )

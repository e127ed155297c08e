"""PyPSA's example networks. tests/benchmarks/bench_examples.py solves the year-long ones whole."""

import pypsa
import pytest
from benchmarks.examples import EXAMPLES, declare
from pytest import approx

import pypsa_chance as pc


def load(folder, name):
    n = pypsa.Network(folder / "pypsa-examples" / f"{name}.nc")
    if len(n.snapshots) > 24:
        year = n.snapshot_weightings.sum()
        n.set_snapshots(n.snapshots[1400:1424])
        n.snapshot_weightings["objective"] = year["objective"] / 24
    return n


@pytest.mark.filterwarnings("ignore:.*capped:pypsa_chance.errors.ChanceWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_it_solves_as_an_lp(public_data, name):
    n = load(public_data, name)
    found = pc.optimize(declare(n), pc.ChanceReserves(0.99))
    assert n.model.type == "LP"
    assert found.table["confidence"].min() > 0.99 - 1e-6
    assert found.cost == approx(n.objective + n.objective_constant, rel=1e-6)


def test_no_uncertainty_costs_nothing(public_data):
    n = load(public_data, "storage-hvdc")
    n.optimize(include_objective_constant=False)
    plain = n.objective
    found = pc.optimize(declare(n, scale=0), pc.ChanceReserves(0.99, "both"))
    assert found.cost == approx(plain, rel=1e-7)

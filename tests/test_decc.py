"""The paper's microgrid. The costs come from a separate implementation of the paper."""

import shutil

import numpy as np
import pytest
from cases import EXACT
from pytest import approx

import pypsa_chance as pc
from pypsa_chance.microgrid.read import decc_folder


@pytest.fixture(scope="module")
def decc():
    return pc.decc.network()


@pytest.mark.parametrize(
    ("confidence", "formulation", "joint", "dollars"),
    [
        (0.5, "quantile", False, 318.45),
        (0.9, "indicator", False, 318.65),
        (0.95, "big-m", False, 320.55),
        (0.99, "indicator", False, 326.41),
        (1, "quantile", False, 358.63),
        (1, "indicator", False, 358.63),
        (1, "big-m", False, 358.63),
        (0.95, "indicator", True, 327.51),
        (0.95 ** (1 / 24), "quantile", False, 331.34),
    ],
)
def test_costs(decc, confidence, formulation, joint, dollars):
    hook = pc.decc.reserves(confidence, formulation=formulation, joint=joint)
    found = pc.optimize(decc, hook, prices=False, **EXACT)
    assert found.cost == approx(dollars, abs=0.01)
    # No turbine holds more than it has to spare, worked out from the solved tables.
    turbines, solved = ["MT1", "MT2", "MT3"], decc.generators_t
    running = solved.status[turbines] * decc.generators.loc[turbines, "p_nom"]
    assert (solved.p[turbines] + solved.reserve_up[turbines] <= running + 1e-6).all(axis=None)


def test_default_sizing_covers_a_million_draws(decc):
    found = pc.optimize(decc, pc.ChanceReserves(0.95), prices=False)
    sampled = found.monte_carlo(1_000_000)
    assert sampled["coverage"].between(0.949, 0.952).all()
    assert (sampled["upper"] - sampled["lower"]).tolist() == approx([8.5e-4] * 24, rel=0.02)
    assert sampled["expected_unserved"].tolist() == approx(
        found.table["expected_unserved"].tolist(), rel=0.04
    )


def test_a_battery_never_cycles_for_a_charging_credit(tmp_path):
    n = pc.import_microgrid(shutil.copytree(decc_folder(), tmp_path / "mine"))
    n.links.loc["charger", "marginal_cost"] = -900
    pc.optimize(n, pc.ChanceReserves(0.5), prices=False, snapshots=n.snapshots[-4:])
    assert n.links_t.p0["charger"].max() > 0.01
    assert np.minimum(n.links_t.p0["charger"], n.links_t.p0["discharger"]).max() < 1e-7

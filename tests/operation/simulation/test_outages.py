"""Units that fail in a simulation: as given, and as sampled."""

import numpy as np
import pandas as pd
import pytest
from operated import run, town

import pypsa_chance as pc
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.operation.simulation.inputs.outages import sampled_outages


@pytest.mark.parametrize("reserves", [None, pc.ChanceReserves(0.5)], ids=["cut", "optimize"])
def test_a_unit_trips_in_its_up_time_and_is_planned_for_once_it_is_back(reserves):
    """A plan is made every three hours. The second knows that coal is out, the third that it is
    back. Half of the fleet fails in the last hour."""
    limits = {"p_min_pu": 0.5, "min_up_time": 7, "min_down_time": 2}
    limits |= {"ramp_limit_down": 0.1, "ramp_limit_shut_down": 0.5}
    coal = {"p_nom": 100, "marginal_cost": 10, "committable": True, "up_time_before": 0}
    n = town([80] * 8, coal=coal | limits, fleet={"p_nom": 70, "marginal_cost": 50})
    n.generators.loc["fleet", "p_min_pu"] = 0.1
    pc.set_outages(n, "Generator", "coal", 0.01)
    pc.set_providers(n, "Generator", "fleet")
    out = pd.DataFrame({"fleet": [0] * 7 + [1]}, n.snapshots) * 0.5
    real = {"coal": [100, 0, 0, 0, 100, 100, 100, 100]}
    found = run(n, reserves, real=real, outages=out, horizon=3)
    ran = found.network.generators_t
    assert ran.p["coal"].tolist() == pytest.approx([73, 0, 0, 0, 0, 0, 73, 76.5])
    assert ran.status["coal"].tolist() == [1, 0, 0, 0, 0, 0, 1, 1]
    assert found.table["unserved"].tolist() == pytest.approx([0, 10, 10, 10, 10, 10, 0, 0])
    assert ran.p_available["fleet"].iloc[-1] == 35


def test_sampled_units_are_out_for_their_rate_and_their_repair_time():
    n = town([1] * 100_000, fleet={"p_nom": 250}, other={"p_nom": 10})
    pc.set_outages(n, "Generator", "fleet", 0.1, unit_size=100)
    pc.set_outages(n, "Generator", "other", 0.2)

    def sample(seed, in_actual=()):
        return sampled_outages(NetworkArrays(n), pd.Index(in_actual), 5.0, seed)["Generator"]

    shares = sample(0)
    assert shares.mean().to_dict() == pytest.approx({"fleet": 0.1, "other": 0.2}, rel=0.05)
    assert set(shares["fleet"].round(6)) == {0, 0.2, 0.4, 0.6, 0.8, 1}
    assert (shares["fleet"] == 0).mean() == pytest.approx(0.9**3, rel=0.03)
    repairs = (np.diff(shares["other"]) < 0).sum()
    assert shares["other"].sum() / repairs == pytest.approx(5, rel=0.05)
    assert sample(0, ["other"]).equals(shares[["fleet"]])
    assert not sample(1).equals(shares)

"""Criteria over the horizon, against enumeration of every choice of reserve."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import EXACT, plant, town
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc

STD, PRICE, WEIGHT = np.array([10, 4, 7]), np.array([1, 9, 3]), np.array([1.0, 2, 3])


def three_hours(errors=None):
    n = plant(town(hours=3, load=STD * 10.0, std=None), "A", 500, 1)
    n.snapshot_weightings = n.snapshot_weightings.mul(WEIGHT, axis=0)
    pc.set_uncertainty(n, "Load", "town", errors or pc.Normal(relative_std=0.1))
    pc.set_providers(n, "Generator", "A", cost=pd.Series(PRICE, n.snapshots))
    return n


def cheapest(levels, miss, unserved, options):
    """The lowest cost of reserve and lost load over all combinations of each hour's levels."""

    def total(values, weight=(1, 1, 1)):
        return sum(np.meshgrid(*(v * w for v, w in zip(values, weight, strict=True)), sparse=True))

    cost = total(levels, PRICE * WEIGHT)
    cost = cost + options.get("value_of_lost_load", 0) * total(unserved, WEIGHT)
    allowed = total(miss, WEIGHT) <= options.get("max_shortfall_hours", np.inf)
    allowed &= total(unserved, WEIGHT) <= options.get("max_unserved_energy", np.inf)
    risk = 1 - options.get("confidence", 0) + 1e-12 * ("joint" in options)
    if options.get("joint") == "product":
        allowed &= total([np.log1p(-m) for m in miss]) >= np.log1p(-risk)
    elif options.get("joint"):
        allowed &= total(miss) <= risk
    else:
        allowed &= total([m > risk for m in miss]) == 0
    return cost[allowed].min()


def paid(found):
    return found.costs[["reserve", "lost load"]].sum()


CRITERIA = [
    {"confidence": 0.8, "joint": "product"},
    {"confidence": 0.8, "joint": True},
    {"max_shortfall_hours": 0.41},
    {"max_unserved_energy": 1.5},
    {"value_of_lost_load": 60},
    {"confidence": 0.93, "max_shortfall_hours": 0.33, "max_unserved_energy": 0.9},
]


@pytest.mark.parametrize("options", CRITERIA, ids=str)
def test_a_normal_error_keeps_an_lp_and_finds_the_optimum(options):
    z = np.linspace(0.6, 3, 240)
    levels, miss = [z * std for std in STD], [norm.sf(z)] * 3
    unserved = [std * (norm.pdf(z) - z * norm.sf(z)) for std in STD]
    n = three_hours()
    found = pc.optimize(n, pc.ChanceReserves(**options))
    assert n.model.type == "LP"
    assert paid(found) == approx(cheapest(levels, miss, unserved, options), rel=2e-3)
    if "value_of_lost_load" in options:
        assert (1 - found.table["confidence"]).tolist() == approx(PRICE / 60, rel=0.01)
    if options.get("joint") == "product":
        reached = norm.cdf(found.table["held"] / STD).prod()
        assert found.criteria["achieved"].item() == approx(reached)
        assert reached >= 0.8


SAMPLES = np.repeat([-0.1, 0, 0.05, 0.12, 0.2, 0.5], [30, 40, 17, 6, 5, 2])


@pytest.mark.parametrize(
    ("options", "formulation"),
    [
        (CRITERIA[0], "auto"),
        (CRITERIA[1], "big-m"),
        (CRITERIA[2], "indicator"),
        (CRITERIA[4], "auto"),
    ],
    ids=str,
)
def test_point_masses_give_exactly_the_enumerated_optimum(options, formulation):
    errors = [SAMPLES * 10 * std for std in STD]
    levels = [np.unique(np.maximum(e, 0)) for e in errors]
    beyond = [e[None, :] - x[:, None] for e, x in zip(errors, levels, strict=True)]
    miss, unserved = [(b > 0).mean(1) for b in beyond], [np.maximum(b, 0).mean(1) for b in beyond]
    n = three_hours(pc.Empirical(SAMPLES, relative_to="forecast"))
    hook = pc.ChanceReserves(formulation=formulation, **options)
    found = pc.optimize(n, hook, prices=False, **EXACT)
    assert paid(found) == approx(cheapest(levels, miss, unserved, options), rel=1e-5)


def test_a_tail_with_a_hump_is_not_taken_for_convex():
    n = three_hours()
    plant(n, "unit", 40, 0)
    pc.set_outages(n, "Generator", "unit", 0.05)
    x = np.linspace(0, 70, 280)
    miss = [0.95 * norm.sf(x / std) + 0.05 * norm.sf((x - 40) / std) for std in STD]
    options = {"confidence": 0.9, "joint": True}
    found = pc.optimize(n, pc.ChanceReserves(**options), prices=False, **EXACT)
    assert n.model.type == "MILP"
    assert paid(found) == approx(cheapest([x] * 3, miss, [0 * x] * 3, options), rel=0.01)


def test_each_day_scenario_and_tiny_probability_keeps_its_own_budget(both_semantics):
    n = plant(town(hours=30, load=0.004, std=0.0004), "A", 0.02, provides={"cost": 1e3})
    n.set_scenarios(["a", "b"])
    found = pc.optimize(n, pc.ChanceReserves(1 - 1e-6, joint=True, per="D"))
    miss = norm.sf(found.table["held"].to_numpy() / 0.0004).reshape(2, 30)
    for scenario, day in itertools.product(range(2), (slice(0, 24), slice(24, 30))):
        assert 0.97e-6 < miss[scenario, day].sum() <= 1e-6
    assert found.criteria["period"].tolist() == ["2030-01-01", "2030-01-02"] * 2


@pytest.mark.parametrize(
    ("options", "best"),
    [
        ({"confidence": 0.8, "joint": "product"}, "0.7079"),  # 0.8413 squared
        ({"max_shortfall_hours": 0.2}, "0.3173"),
        ({"max_unserved_energy": 1}, "1.666"),
    ],
)
def test_a_limit_out_of_reach_says_what_can_be_met(options, best):
    n = plant(town(hours=2), "A", 110, provides={})
    with pytest.raises(pc.InfeasibleError, match=f"best within reach is about {best}"):
        pc.optimize(n, pc.ChanceReserves(**options))

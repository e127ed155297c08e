"""Costs and prices are the model's own, whatever a user's code has done to its objective."""

import pandas as pd
import pypsa
import pytest
from cases import HOOK, NEEDED, bare, plant, town
from pytest import approx
from scipy.stats import norm

import pypsa_chance as pc

PLAIN = 3000 + 5 * NEEDED


def gas(hours=1, cost=5):
    return plant(town(hours=hours), "gas", 200, 30, provides={"cost": cost})


def tax(n, snapshots):
    n.model.objective = n.model.objective.expression + 20 * n.model["Generator-p"].sum()


def test_a_tax_counts_once_in_every_kind_of_solve():
    n = gas(hours=3)
    assert pc.sweep(n, [0.9, 0.95], extra_functionality=tax)["cost"][0.95] == approx(
        3 * PLAIN + 6000
    )
    found = pc.optimize_rolling(n, HOOK, 2, 1, extra_functionality=tax)
    assert (found.cost, found.costs["other"], n.objective) == approx(
        (3 * PLAIN + 6000, 6000, found.cost)
    )
    assert pc.report(n, n.snapshots[:1]).cost == approx(PLAIN + 2000)
    assert pc.replay(n, draws=10).summary.at["cost", "promised"] == approx(found.cost)


def test_own_terms_on_capacity_and_scenarios_survive_a_file(tmp_path):
    def levies(n, snapshots):
        windy = n.model["Generator-p"].sel(scenario="b").sum()
        n.model.objective = (
            n.model.objective.expression + 2 * windy + 3 * n.model["Generator-p_nom"].sum()
        )

    n = plant(town(), "gas", 10, 30, {"cost": 5}, p_nom_extendable=True, capital_cost=1)
    plant(n, "spare", 1, 99, committable=True)
    n.set_scenarios({"a": 0.75, "b": 0.25})
    n.set_risk_preference(alpha=0.5, omega=0.3)
    pc.optimize(n, HOOK, extra_functionality=levies)
    n.export_to_netcdf(tmp_path / "n.nc")
    found = pc.report(pypsa.Network(tmp_path / "n.nc"))
    assert found.costs["other"] == approx(200 + 3 * (100 + NEEDED))
    assert found.cost == approx(n.objective + n.objective_constant)


def test_the_hook_alone_counts_them_while_it_can_and_then_says_so(tmp_path):
    n = gas()
    bare(n, lambda n, snapshots: (tax(n, snapshots), HOOK(n, snapshots)))
    assert pc.report(n).cost == approx(PLAIN + 2000)
    n.export_to_netcdf(tmp_path / "n.nc")
    found = pc.report(pypsa.Network(tmp_path / "n.nc"))
    assert found.cost == approx(PLAIN)
    assert f"PyPSA's objective is {PLAIN + 2000:,.2f}" in " ".join(found.notes)


@pytest.mark.parametrize(("factor", "sense"), [(-1, "max"), (1e-3, "min")])
def test_a_restated_objective_changes_neither_cost_nor_price(factor, sense):
    def restate(n, snapshots):
        n.model.add_objective(factor * n.model.objective.expression, overwrite=True, sense=sense)

    found = pc.optimize(gas(), HOOK, extra_functionality=restate)
    assert (found.cost, found.table["price"].item()) == approx((PLAIN, 5))
    assert "other" not in found.costs


def test_a_replaced_objective_gives_the_cost_and_no_price():
    def emissions(n, snapshots):
        n.model.add_objective(0.4 * n.model["Generator-p"].sum(), overwrite=True)

    found = pc.optimize(gas(), HOOK, extra_functionality=emissions)
    assert found.cost == approx(PLAIN)
    assert found.table["price"].isna().all()
    assert "objective was replaced" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("options", "price"),
    [
        ({"confidence": 0.95, "shortfall_cost": 100}, 100),
        # The first MW is called half of the time.
        ({"value_of_lost_load": 1000}, 500),
    ],
)
def test_where_nothing_is_bought_the_price_is_what_a_megawatt_is_worth(options, price):
    row = pc.optimize(gas(cost=900), pc.ChanceReserves(**options)).table.iloc[0]
    assert (row["held"], row["price"]) == approx((0, price), rel=0.02)


def test_reserve_may_be_the_only_cost():
    n = plant(town(), "pv", 100, 0)
    n.add("StorageUnit", "battery", bus="grid", p_nom=50, state_of_charge_initial=50)
    pc.set_providers(n, "StorageUnit", "battery", cost=5)
    found = pc.optimize(n, HOOK)
    assert (found.cost, found.table["price"].item()) == approx((5 * NEEDED, 5))
    assert pc.sweep(n, [0.9, 0.99])["cost"].tolist() == approx(50 * norm.ppf([0.9, 0.99]))
    with pytest.raises(pc.InfeasibleError, match="50 MW possible"):
        pc.optimize(n, pc.ChanceReserves(floor=60))


def test_a_replay_prices_calls_along_the_cost_curves():
    n = plant(town(hours=3, load=[100, 145, 160]), "base", 100)
    plant(n, "peaker", 100, {0: 0, 0.5: 200.0, 1: 300.0}, provides={"cost": 1})
    scheduled = pc.optimize(n, pc.ChanceReserves(floor=pd.Series([16, 16, 16], n.snapshots))).cost

    def called(*load):
        played = pc.replay(n, pd.DataFrame({"town": load}, n.snapshots, dtype=float))
        return played.summary.at["cost", "replayed"] - scheduled

    assert called(110, 145, 160) == approx(10 * 200)
    assert called(100, 155, 160) == approx(5 * 200 + 5 * 300)
    assert called(100, 145, 170) == approx(10 * 300)


def test_a_replay_prices_calls_on_a_quadratic_cost():
    n = plant(town(), "gas", 200, 10, provides={"cost": 1}, marginal_cost_quadratic=0.5)
    scheduled = pc.optimize(n, pc.ChanceReserves(direction="both", floor=16)).cost
    for load in (108.0, 84.0):
        played = pc.replay(n, pd.DataFrame({"town": [load]}, n.snapshots))
        expected = 10 * (load - 100) + 0.5 * (load**2 - 100**2)
        assert played.summary.at["cost", "replayed"] - scheduled == approx(expected, rel=1e-4)

"""Ways in which reserve code is known to go wrong, each with its right value."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import EXACT, HOOK, NEEDED, SOLVER, bare, most_held, plant, store_with_links, town
from pytest import approx

import pypsa_chance as pc


def three_providers(order="ABC"):
    n = town(hours=2)
    for name, p_nom, cost in (("A", 100, 10), ("B", 10, 30), ("C", 10, 40)):
        plant(n, name, p_nom, cost)
    prices = pd.Series({"A": 0.0, "B": 2.0, "C": 1.0})[list(order)]
    pc.set_providers(n, "Generator", list(order), cost=prices)
    return n


def battery(n, stored, **attributes):
    attributes = {"p_nom": 40, "max_hours": 1, "state_of_charge_initial": stored} | attributes
    n.add("StorageUnit", "battery", bus="grid", **attributes)
    return n


@pytest.mark.parametrize("formulation", ["quantile", "indicator", "big-m"])
def test_each_hour_holds_its_own_requirement(formulation):
    n = three_providers()
    pc.set_providers(n, "Generator", ["A", "B", "C"])
    bare(n, pc.ChanceReserves(0.95, formulation=formulation), **EXACT)
    assert n.generators_t.reserve_up.sum(axis=1).tolist() == approx([NEEDED] * 2)
    assert n.generators_t.reserve_up["A"].tolist() == approx([0, 0], abs=1e-6)
    assert n.objective == approx(2000)


def test_load_shedding_holds_no_reserve_and_warns_if_declared():
    n = plant(town(), "A", 110, provides={})
    n.optimize.add_load_shedding()
    bare(n)
    shedding = n.generators.index[-1]
    assert n.generators_t.p[shedding].item() * 1e-3 == approx(NEEDED - 10)
    with pytest.warns(pc.ChanceWarning, match="load shedding"):
        pc.set_providers(n, "Generator", shedding)


def test_a_unit_must_run_to_hold_reserve():
    n = plant(town(), "A", 100, provides={})
    plant(n, "B", 50, 30, provides={}, committable=True, p_min_pu=0.4, up_time_before=0)
    assert pc.optimize(n, HOOK).cost == approx(1400)
    assert n.generators_t.p["B"].item() == approx(20)


def test_providers_are_paired_by_name():
    n = three_providers("CAB")
    bare(n)
    assert n.generators_t.reserve_up.iloc[0].to_dict() == approx(
        {"A": 0, "B": NEEDED - 10, "C": 10}
    )


def test_a_snapshot_without_a_provider_is_named():
    n = plant(town(), "supply", 200)
    n.set_investment_periods([2030, 2040])
    plant(n, "late", 100, provides={}, build_year=2040)
    with pytest.raises(pc.ChanceError, match="No provider.*period 2030"):
        bare(n, multi_investment_periods=True)


def test_a_gap_in_a_deviation_is_named():
    n = town(hours=2)
    with pytest.raises(pc.ChanceError, match="'town' at snapshot 2030-01-01 01:00"):
        pc.set_uncertainty(n, "Load", "town", pc.Normal(std=pd.Series([1, np.nan], n.snapshots)))


def test_empty_selections_are_errors():
    n = plant(town(std=None), "gas turbine", 200, provides={})
    with pytest.raises(pc.ChanceError, match="No uncertainty"):
        bare(n)
    with pytest.raises(pc.ChanceError, match="Did you mean 'gas turbine'"):
        pc.set_providers(n, "Generator", "gas turbin")
    with pytest.raises(pc.ChanceError, match="empty"):
        pc.set_providers(n, "Generator", [])


def test_an_absent_asset_holds_nothing_and_has_no_error():
    n = plant(town(), "A", 200, provides={"cost": 5})
    n.set_investment_periods([2030])
    plant(n, "inactive", 100, provides={}, p_max_pu=0.5, active=False)
    plant(n, "later", 100, provides={}, p_max_pu=0.5, build_year=2040)
    pc.set_uncertainty(n, "Generator", ["inactive", "later"], pc.Normal(std=30))
    pc.optimize(n, HOOK, multi_investment_periods=True)
    held = n.generators_t.reserve_up.iloc[0].to_dict()
    assert held == approx({"A": NEEDED, "inactive": 0, "later": 0})


def test_scheduled_discharge_leaves_no_energy_for_reserve():
    n = battery(plant(town(), "A", 200), 10, p_set=10)
    pc.set_providers(n, "StorageUnit", "battery")
    assert most_held(n) == approx([0], abs=1e-6)


@pytest.mark.parametrize(
    ("duration", "weighting", "most"), [(None, 1, 18), (0.25, 1, 40), (None, 3, 6), (2, 1, 9)]
)
def test_storage_sustains_its_reserve(duration, weighting, most):
    n = plant(town(weighting=weighting), "A", 200)
    battery(n, 20, efficiency_dispatch=0.9, p_set=0)
    pc.set_providers(n, "StorageUnit", "battery", duration=duration)
    assert most_held(n) == approx([most])


def test_cycling_an_empty_battery_makes_no_reserve():
    n = battery(plant(town(), "A", 200), 0, efficiency_dispatch=0.9, efficiency_store=0.9)
    pc.set_providers(n, "StorageUnit", "battery")
    n.storage_units["p_set"] = 0.0
    assert most_held(n) == approx([0], abs=1e-6)


@pytest.mark.parametrize(("direction", "duration"), [("up", None), ("up", 0.5), ("down", None)])
def test_a_battery_costs_the_same_in_either_form(direction, duration):
    def system():
        n = plant(town(hours=3, load=[60, 140, 100]), "base", 110, provides={"cost": 9})
        return plant(n, "peak", 100, 50, provides={"cost": 9})

    unit = battery(system(), 5, p_nom=20, max_hours=1.5, efficiency_store=0.9)
    unit.storage_units["efficiency_dispatch"] = 0.8 if direction == "up" else 1 / 0.9
    pc.set_providers(unit, "StorageUnit", "battery", duration=duration)
    linked = store_with_links(
        system(), 30, 20, 5, 0.9, unit.storage_units.efficiency_dispatch.item()
    )
    pc.set_providers(linked, "Link", ["charger", "discharger"], duration=duration)
    hook = pc.ChanceReserves(0.95, direction)
    found = pc.optimize(unit, hook)
    assert found.providers.loc[("StorageUnit", "battery", direction), "peak"] > 5
    assert pc.optimize(linked, hook).cost == approx(found.cost)


def test_a_link_is_credited_at_its_efficiency_and_two_links_share_one_store():
    n = store_with_links(plant(town(), "A", 200), 20, 40, 20)
    n.add("Link", "second", bus0="cells", bus1="grid", p_nom=40)
    for carrier in ("gas", "AC"):
        n.add("Bus", carrier, carrier=carrier)
        plant(n, f"{carrier} well", 1000, 20, bus=carrier)
        n.add("Link", carrier, bus0=carrier, bus1="grid", p_nom=100, efficiency=0.5)
    pc.set_providers(n, "Link", ["discharger", "second", "gas", "AC"])
    most_held(n)
    held = n.links_t.reserve_up.iloc[0]
    assert held[["gas", "AC"]].tolist() == approx([50, 50])
    assert held[["discharger", "second"]].sum() == approx(20)


def test_heat_is_not_added_to_the_electric_requirement():
    n = town()
    n.add("Bus", "heat", carrier="heat")
    n.add("Link", "pump", bus0="grid", bus1="heat", p_nom=50, efficiency=3)
    n.add("Load", "homes", bus="heat", p_set=60)
    pc.set_uncertainty(n, "Load", "homes", pc.Normal(std=20))
    with pytest.warns(pc.ChanceWarning, match="'homes'.*outside"):
        assert pc.requirement(n, 0.95).tolist() == approx([NEEDED])


def test_ramps_scale_with_response_time():
    n = plant(town(hours=2), "supply", 100)
    n.snapshot_weightings.iloc[1] = 0.5
    plant(n, "slow", 100, 30, provides={}, ramp_limit_up=0.6)
    plant(n, "free", 100, 30, provides={})
    most_held(n, response_time=10)
    assert n.generators_t.reserve_up["slow"].tolist() == approx([10, 20])
    assert n.generators_t.reserve_up["free"].tolist() == approx([100, 100])


def test_cost_is_weighted_and_price_is_not():
    n = plant(town(weighting=3), "A", 200, provides={"cost": 2})
    bare(n)
    found = pc.report(n)
    assert found.costs["reserve"] == approx(98.69, abs=0.005)
    assert found.cost == approx(n.objective)
    assert found.table["price"].tolist() == approx([2])


@pytest.mark.parametrize("formulation", ["quantile", "indicator", "big-m"])
def test_a_milp_is_priced_by_optimize_and_never_at_zero(formulation):
    n = plant(town(weighting=3), "A", 200, provides={"cost": 2}, committable=True)
    hook = pc.ChanceReserves(0.95, formulation=formulation)
    assert pc.optimize(n, hook).table["price"].tolist() == approx([2])
    assert n.model.type == "MILP"
    bare(n, hook)
    assert pc.report(n).table["price"].isna().all()


def test_a_failed_rolling_window_is_named():
    def system(load):
        n = battery(plant(town(hours=len(load), load=load), "A", 120, provides={}), 0)
        pc.set_providers(n, "StorageUnit", "battery")
        n.storage_units["max_hours"] = 0.01
        return n

    options = {"horizon": 1, "extra_functionality": HOOK, "include_objective_constant": False}
    n = system([100, 115, 100])
    with pytest.raises(pc.ChanceError, match="window that starts at snapshot 2030-01-01 01:00"):
        n.optimize.optimize_with_rolling_horizon(**options)
    n = system([100, 115])
    n.optimize.optimize_with_rolling_horizon(**options)
    with pytest.raises(pc.ChanceError, match="no solution.*01:00"):
        pc.report(n)


def test_each_investment_period_holds_reserve_and_resets_storage(both_semantics):
    n = plant(town(hours=2), "A", 200, provides={"cost": 20})
    battery(n, 10, state_of_charge_initial_per_period=True, p_min_pu=0)
    pc.set_providers(n, "StorageUnit", "battery")
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = [1.0, 0.5]
    found = pc.optimize(n, HOOK, multi_investment_periods=True)
    assert found.table["held"].tolist() == approx([NEEDED] * 4)
    assert n.storage_units_t.reserve_up["battery"].tolist() == approx([10] * 4)
    assert found.cost == approx(1.5 * 2 * (1000 + 20 * (NEEDED - 10))) == n.objective
    assert found.table["price"].tolist() == approx([20] * 4)


def test_pypsas_own_duals_are_not_overwritten():
    n = plant(plant(town(), "A", 60), "B", 200, 30, provides={"cost": 2})
    bare(n, assign_all_duals=True)
    assert n.generators_t.mu_upper.iloc[0].to_dict() == approx({"A": -20, "B": 0})
    assert n.generators_t.mu_lower.iloc[0].to_dict() == approx({"A": 0, "B": 0})


def test_a_saved_network_reports_and_solves_the_same_and_a_plain_solve_makes_it_stale(tmp_path):
    n = three_providers()
    bare(n)
    before = pc.report(n)
    assert before.table["price"].tolist() == approx([2, 2])
    n.export_to_netcdf(tmp_path / "network.nc")
    n.export_to_csv_folder(tmp_path / "folder")
    for name in ("network.nc", "folder"):
        loaded = pypsa.Network(tmp_path / name)
        assert pc.report(loaded).table.to_numpy() == approx(before.table.to_numpy())
        assert pc.report(loaded).cost == approx(before.cost)
        assert pc.optimize(loaded, HOOK).cost == approx(before.cost)

    bare(n, None)
    n.export_to_netcdf(tmp_path / "stale.nc")
    for network in (n, pypsa.Network(tmp_path / "stale.nc")):
        with pytest.raises(pc.ChanceError, match="stale"):
            pc.report(network)


@pytest.mark.parametrize("omega", [None, 0.4])
def test_reserve_cost_is_weighted_like_a_native_cost_in_scenarios(omega):
    n = plant(town(hours=2, load=[100, 50], std=None), "A", 300, provides={"cost": 2})
    n.set_scenarios({"low": 0.75, "high": 0.25})
    n.loads_t.p_set[("high", "town")] *= 2
    pc.set_uncertainty(n, "Load", "town", pc.Normal(relative_std=0.1))
    if omega:
        n.set_risk_preference(alpha=0.75, omega=omega)
    found = pc.optimize(n, HOOK)
    low = 1.5 * (1000 + 2 * NEEDED)
    expected = (1 - (omega or 0)) * 1.25 * low + (omega or 0) * 2 * low
    assert found.table.loc["low", "held"].tolist() == approx([NEEDED, NEEDED / 2])
    assert found.table.loc["high", "held"].tolist() == approx([2 * NEEDED, NEEDED])
    assert found.cost == approx(expected) == n.objective


@pytest.mark.skipif(SOLVER != "highs", reason="about HiGHS")
def test_an_ok_status_without_a_solution_is_an_error():
    n = plant(town(), "A", 200, provides={}, committable=True, marginal_cost_quadratic=0.1)
    with pytest.raises(pc.ChanceError, match="quadratic.*HiGHS"):
        pc.optimize(n, HOOK)
    with pytest.raises(pc.ChanceError, match="time limit"):
        pc.optimize(pc.decc.network(), pc.decc.reserves(0.95), time_limit=1e-9)


def test_mga_counts_reserve_in_its_budget_and_not_in_its_objective():
    n = plant(town(), "A", 200, provides={"cost": 20})
    plant(n, "B", 0, 50, p_nom_extendable=True, capital_cost=1)
    optimum = pc.optimize(n, HOOK).cost
    weights = {"Generator": {"p_nom": {"B": 1}}}
    options = {"extra_functionality": HOOK, "model_kwargs": {"include_objective_constant": False}}
    n.optimize.optimize_mga(weights=weights, sense="max", slack=0.1, **options)
    assert n.objective == approx(-0.1 * optimum)
    assert pc.report(n).cost == approx(1.1 * optimum)


@pytest.mark.parametrize("solve", [bare, pc.optimize])
def test_an_infeasible_requirement_says_what_is_possible(solve):
    n = plant(town(), "A", 110, provides={})
    with pytest.raises(pc.InfeasibleError) as raised:
        solve(n, HOOK)
    for part in ("2030-01-01 00:00", "16.4 MW needed", "10 MW possible", "0.841"):
        assert part in str(raised.value)

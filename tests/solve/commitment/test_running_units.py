"""Only units that run can trip. Expected values come from enumeration, or by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import EXACT, bare, plant, town
from commitment_cases import Island, side_by_side
from pytest import approx
from scipy.stats import binom, norm

import pypsa_chance as pc
from pypsa_chance.solve.commitment import subject

AT_99 = pc.ChanceReserves(0.99)


def true_coverage(n, found, bus, island):
    statuses = n.generators_t.status[island.names(bus)].round().to_numpy()
    held = found.table["held"][bus]
    return np.array([island.coverage(on)(mw) for on, mw in zip(statuses, held, strict=True)])


@pytest.fixture(scope="module")
def solved_islands():
    islands = {f"island {seed}": Island.random(seed, units=4) for seed in (0, 1, 11, 22, 27)}
    assert {island.std for island in islands.values()} == {0, 2, 8}
    n, reserves = side_by_side(islands)
    return n, pc.optimize(n, reserves, **EXACT), islands


def test_the_cost_is_that_of_enumeration_and_the_risk_is_never_understated(solved_islands):
    n, found, islands = solved_islands
    assert (found.table["held"].to_numpy() < pc.requirement(n, 0.999).to_numpy() - 10).any()
    for bus, island in islands.items():
        assert island.cost_in(n, bus) == approx(island.optimum(), rel=1e-3)
        truth, stated = true_coverage(n, found, bus, island), found.table["confidence"][bus]
        assert (stated >= island.confidence - 1e-9).all()
        assert (stated <= truth + 1e-9).all()
        assert (1 - stated).tolist() == approx(1 - truth, rel=0.05, abs=1e-9)


def test_draws_and_a_reloaded_report_judge_the_units_that_run(solved_islands, tmp_path):
    n, found, _ = solved_islands
    stated = found.table["confidence"].tolist()
    assert found.monte_carlo(draws=200_000)["coverage"].tolist() == approx(stated, abs=1.5e-3)
    assert pc.replay(n, draws=50_000).table["coverage"].tolist() == approx(stated, abs=3e-3)
    n.export_to_netcdf(tmp_path / "n.nc")
    assert pc.report(pypsa.Network(tmp_path / "n.nc")).table["confidence"].tolist() == approx(
        stated
    )


def test_floors_in_place_of_cuts_keep_the_confidence_and_bound_their_cost(monkeypatch):
    monkeypatch.setattr(subject, "MOST_SOLVES_WITH_CUTS", 0)
    islands = {"a": Island.random(0, units=4), "b": Island.random(11, units=4)}
    n, reserves = side_by_side(islands)
    found = pc.optimize(n, reserves, prices=False, **EXACT)
    for bus, island in islands.items():
        assert (true_coverage(n, found, bus, island) >= island.confidence).all()
    excess = found.cost - sum(island.optimum() for island in islands.values())
    assert -1e-6 <= excess <= n.meta["pypsa_chance"]["run"]["commitment_gap"] + 1e-4 * found.cost
    assert "could save at most" in " ".join(found.notes)


def small_town(n, bus, load=60.0, reserve_cost=1.0):
    """A load, and a plant that never fails and can hold 100 MW less its output."""
    n.add("Bus", bus)
    n.add("Load", bus, bus=bus, p_set=load)
    return plant(n, f"{bus} firm", 100, 50, {"cost": reserve_cost}, bus=bus)


def failing_unit(n, name, p_nom, rate, cost=10, provides=None, **attributes):
    plant(n, name, p_nom, cost, provides, committable=True, **attributes)
    pc.set_outages(n, "Generator", name, rate)
    return n


def test_each_kind_of_unit_counts_only_while_it_runs_or_stands_by():
    n = pypsa.Network()
    for bus in ("a giant", "b modules", "c link", "d idle", "e standing by", "f fleet"):
        small_town(n, bus)
    failing_unit(n, "giant", 400, 0.02, bus="a giant", p_min_pu=0.5)
    # Three modules serve the load. Of those one is out, at 99 %, and of all twenty it would be two.
    failing_unit(n, "modules", 400, 0.02, bus="b modules", p_nom_mod=20, stand_by_cost=1)
    n.add("Bus", "gas", carrier="gas")
    plant(n, "well", 1000, 1, bus="gas")
    n.add("Link", "ccgt", bus0="gas", bus1="c link", p_nom=800, efficiency=0.5, committable=True)
    pc.set_outages(n, "Link", "ccgt", 0.02)
    # A unit that stands by would have to back itself, unless its rate is within the risk allowed.
    for bus, rate in (("d idle", 0.02), ("e standing by", 0.004)):
        pc.set_uncertainty(n, "Load", bus, pc.Normal(std=5))
        quick = {"cost": 0.5, "start_time": 5}
        failing_unit(n, f"{bus} diesel", 30, rate, 200, quick, bus=bus, p_min_pu=0.5)
    n.generators.loc["d idle firm", "p_nom"] = 75
    plant(n, "fleet", 100, 10, bus="f fleet", committable=True)
    pc.set_outages(n, "Generator", "fleet", 0.02, unit_size=25)

    found = pc.optimize(n, AT_99, **EXACT)
    standing_by = 5 * norm.ppf(0.99 / 0.996)
    held = [0, 20, 0, 5 * norm.ppf(0.99), standing_by, 25]
    assert found.table["held"].tolist() == approx(held, abs=0.05)
    assert found.table["confidence"].tolist() == approx(
        [1, binom.cdf(1, 3, 0.02), 1, 0.99, 0.99, binom.cdf(1, 4, 0.02)], abs=2e-4
    )
    assert n.generators_t.status.iloc[0][["giant", "modules", "fleet"]].tolist() == [0, 3, 1]
    assert n.generators_t.reserve_up["e standing by diesel"].item() == approx(standing_by, abs=0.05)


def giant_town(hours=1, **costs):
    """The giant is cheap, and can run only in the hours with 300 MW of load."""
    n = town(hours, load=[60.0, 300, 60, 300][:hours], std=None)
    plant(n, "firm", 500, 50, {"cost": 1} | costs)
    return failing_unit(n, "giant", 400, 0.02, p_min_pu=0.5)


def test_free_providers_hold_no_more_than_the_running_units_need():
    assert pc.optimize(giant_town(2, cost=0), AT_99).table["held"].tolist() == approx([0, 400])


def test_the_hook_sizes_for_all_units_and_is_judged_for_those_that_run():
    n = giant_town(2)
    bare(n, AT_99)
    found = pc.report(n)
    assert found.table[["requirement", "held"]].to_numpy().tolist() == [[0, 400], [400, 400]]
    assert "as if every unit could fail" in " ".join(found.notes)
    lost = pd.DataFrame({"giant": 0.0}, n.snapshots)
    assert pc.replay(n, lost).table["error"].tolist() == [0, 400]


def test_a_limit_over_the_horizon_stays_on_the_safe_side():
    found = pc.optimize(giant_town(2), pc.ChanceReserves(max_shortfall_hours=0.01), prices=False)
    assert found.table["held"].tolist() == approx([400, 400])
    assert "as if every unit could fail" in " ".join(found.notes)


def test_rolling_windows_and_sweeps_follow_the_commitment():
    found = pc.optimize_rolling(giant_town(4), AT_99, horizon=2, overlap=0, prices=False)
    assert found.table["held"].tolist() == approx([0, 400, 0, 400])
    assert "as if every unit could fail" not in " ".join(found.notes)
    swept = pc.sweep(giant_town(2), [0.95, 0.99])
    assert swept["cost"].tolist() == approx([6000, 6400])


def test_each_scenario_has_its_own_commitment():
    n = giant_town()
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.loads_t.p_set[("high", "town")] = 300.0
    assert pc.optimize(n, AT_99, prices=False).table["held"].tolist() == approx([0, 400])


def test_under_a_relaxed_commitment_any_fraction_of_a_unit_fails_whole():
    n = failing_unit(giant_town(), "dear", 90, 0.2, cost=500, stand_by_cost=1)
    found = pc.optimize(n, AT_99, linearized_unit_commitment=True)
    assert 0 < n.generators_t.status["giant"].item() < 1
    assert found.table["held"].item() == approx(400)
    assert n.model.type == "LP"


def test_a_system_that_no_commitment_secures_is_diagnosed():
    n = giant_town(2)
    n.generators.loc["firm", "p_nom"] = 100
    with pytest.raises(pc.InfeasibleError, match=r"01:00:00: 400 MW needed, 100 MW possible"):
        pc.optimize(n, AT_99)


def test_expansion_builds_for_the_outages_of_what_runs():
    n = town(2, load=[60.0, 100], std=None)
    plant(n, "firm", 0, 50, {"cost": 1}, p_nom_extendable=True, capital_cost=1)
    plant(n, "wind", 0, 0, p_nom_extendable=True, p_nom_max=40, p_max_pu=0.5, capital_cost=1)
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(relative_std=0.2))
    failing_unit(n, "giant", 400, 0.02, p_min_pu=0.5)
    failing_unit(n, "coal", 80, 0.02, p_min_pu=0.9)
    found = pc.optimize(n, AT_99, prices=False)
    assert n.generators_t.status["coal"].tolist() == [0, 1]
    # Half of the outages of the coal unit may go uncovered.
    assert found.table["held"].tolist() == approx([4 * norm.ppf(0.99), 80], rel=5e-3)


def test_over_lines_a_unit_runs_only_where_its_pocket_can_cover_it_at_a_profit():
    """The line brings 50 MW of the 60. Coal saves 2,800, and its pocket must then hold 50 MW."""
    n = pypsa.Network()
    for name, reserve_cost in (("a cheap", 5), ("b dear", 100), ("c none", None)):
        pocket = f"{name} pocket"
        n.add("Bus", [name, pocket])
        n.add("Line", name, bus0=name, bus1=pocket, x=0.1, s_nom=50)
        n.add("Load", name, bus=pocket, p_set=60)
        plant(n, f"{name} far", 500, 50, {"cost": 1}, bus=name)
        provides = reserve_cost and {"cost": reserve_cost}
        plant(n, f"{name} near", 100, 90, provides, bus=pocket)
        failing_unit(n, f"{name} coal", 100, 0.02, bus=pocket, p_min_pu=0.6)
    found = pc.optimize(n, pc.ChanceReserves(0.99, line_limits=True), prices=False, **EXACT)
    assert n.generators_t.status.filter(like="coal").iloc[0].tolist() == [1, 0, 0]
    assert found.table["held"].tolist() == approx([100, 0, 0], abs=1e-3)
    assert found.cost == approx(600 + 50 * 5 + 50 + 2 * 3400)
    assert found.table["confidence"].tolist() == approx([1, 1, 1])


def test_floors_that_are_infeasible_give_way_to_cuts(monkeypatch):
    """Two of the three units fail at once too often, which the levels do not see."""
    monkeypatch.setattr(subject, "_SOLVES_TIMES_STATUSES", 0)
    monkeypatch.setattr(subject, "_LITTLE_SHORT", np.inf)
    n = plant(town(load=90.0, std=None), "firm", 70, 50, {"cost": 1})
    for name in "abc":
        failing_unit(n, name, 40, 0.08, p_min_pu=0.7)
    found = pc.optimize(n, AT_99, prices=False)
    assert n.generators_t.status[list("abc")].sum(axis=1).item() == 2
    assert found.cost == approx(80 * 10 + 10 * 50 + 40)

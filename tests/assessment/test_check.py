"""The independent check must find reserve that could not be delivered."""

import pandas as pd
import pypsa
import pytest
from cases import HOOK, NEEDED, plant, store_with_links, town
from pytest import approx

import pypsa_chance as pc


@pytest.fixture(scope="module")
def solved():
    n = plant(town(), "slack", 1000, provides={"cost": 9})
    plant(n, "tight", 50, provides={}, p_set=40)
    plant(n, "off", 50, provides={}, committable=True, p_min_pu=0.5, p_set=0)
    plant(n, "slow", 60, provides={}, p_set=0, ramp_limit_up=0.5)
    plant(n, "capped", 50, provides={"cap": 3}, p_set=0)
    n.add("StorageUnit", "unit", bus="grid", p_nom=40, state_of_charge_initial=30, p_set=0)
    store_with_links(n, 10, 40, 8, out_of=0.5, p_set=0)
    pc.set_providers(n, "StorageUnit", "unit")
    pc.set_providers(n, "Link", ["charger", "discharger"])
    pc.optimize(n, pc.ChanceReserves(0.95, "both", response_time=10))
    return n


@pytest.mark.parametrize(
    ("table", "name", "direction", "possible", "limit"),
    [
        ("generators_t", "tight", "up", 10, "headroom"),
        ("generators_t", "tight", "down", 40, "headroom"),
        ("generators_t", "off", "up", 0, "headroom"),
        ("generators_t", "slow", "up", 5, "ramp"),
        ("generators_t", "capped", "up", 3, "cap"),
        ("storage_units_t", "unit", "up", 30, "energy"),
        ("storage_units_t", "unit", "down", 10, "energy"),
        ("links_t", "discharger", "up", 4, "energy"),
        ("links_t", "charger", "down", 2, "energy"),
    ],
)
def test_one_megawatt_too_many_is_found(solved, table, name, direction, possible, limit):
    results, key = getattr(solved, table), f"reserve_{direction}"
    before = results[key]
    try:
        results[key] = before.assign(**{name: possible + 1.0})
        found = pc.report(solved).violations
    finally:
        results[key] = before
    assert found[["name", "direction", "limit"]].to_numpy().tolist() == [[name, direction, limit]]
    assert found["excess"].item() == approx(1)


def test_an_edited_dispatch_is_stale(solved):
    before = solved.generators_t.p
    try:
        solved.generators_t.p = before + pd.Series({"slack": 1, "tight": -1}).reindex(
            before.columns, fill_value=0
        )
        with pytest.raises(pc.ChanceError, match="stale"):
            pc.report(solved)
    finally:
        solved.generators_t.p = before


def test_optimize_refuses_a_schedule_that_fails_the_check():
    n = plant(town(), "A", 110, provides={})
    plant(n, "B", 50, provides={"cost": 5}, marginal_cost=99)

    def drop_headroom(n, snapshots):
        n.model.remove_constraints("chance-Generator-up-headroom")

    with pytest.raises(pc.ChanceError, match="'A' holds 6.4 MW beyond its headroom"):
        pc.optimize(n, pc.ChanceReserves(0.95), extra_functionality=drop_headroom)


def test_what_pypsa_keeps_or_drops_from_its_tables_does_not_mislead(tmp_path):
    n = plant(town(hours=2), "A", 300, provides={"cost": 2}, committable=True, stand_by_cost=50)
    plant(n, "retired", 50, 1, provides={"cost": 1})
    n.add("StorageUnit", "lake", bus="grid", p_nom=1, inflow=9, spill_cost=3)
    n.generators_t["reserve_up_bid"] = pd.DataFrame({"A": [3.0, 4.0]}, n.snapshots)
    pc.optimize(n, HOOK, prices=False)
    n.generators.loc["retired", "active"], n.storage_units["inflow"] = False, 0.0
    pc.optimize(n, HOOK, prices=False)
    n.export_to_netcdf(tmp_path / "n.nc")
    for found in (pc.report(n), pc.report(pypsa.Network(tmp_path / "n.nc"))):
        assert found.cost == approx(2 * (1000 + 50 + 2 * NEEDED))
        assert found.violations.empty
    assert n.generators_t["reserve_up_bid"]["A"].tolist() == [3, 4]
    n.loads_t.p_set *= 2
    with pytest.raises(pc.ChanceError, match="stale"):
        pc.report(n)


def test_every_kind_of_native_cost_is_counted():
    n = plant(town(hours=3, load=[40, 120, 40], weighting=2), "A", 100, provides={"cost": 1})
    switching = {"start_up_cost": 70, "shut_down_cost": 11, "stand_by_cost": 30}
    plant(n, "B", 80, 20, {"cost": 2}, committable=True, up_time_before=0, **switching)
    plant(n, "C", 5, 90, p_nom_extendable=True, p_nom_min=5, capital_cost=13)
    storage = {"marginal_cost": 1, "marginal_cost_storage": 0.1, "spill_cost": 3, "inflow": 9}
    n.add("StorageUnit", "lake", bus="grid", p_nom=2, max_hours=3, **storage)
    found = pc.optimize(n, pc.ChanceReserves(0.95))
    assert found.costs[["capital", "commitment"]].tolist() == approx([65, 70 + 11 + 60])
    assert found.cost == approx(n.objective + n.objective_constant)

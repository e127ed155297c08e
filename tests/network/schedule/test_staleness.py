"""A report on a network that has changed since its solve is refused, and on no other."""

import copy

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import HOOK, bare, plant, store_with_links, town
from folders import FORMATS
from pytest import approx

import pypsa_chance as pc


def network():
    n = plant(town(hours=3, load=[100, 120, 90]), "gas", 200, 30, provides={"cost": 5})
    plant(n, "wind", 100, 0, p_max_pu=pd.Series([0.6, 1 / 3, 0.7], n.snapshots))
    plant(n, "new", 0, 5, p_nom_extendable=True, p_nom_max=7, capital_cost=3)
    plant(n, "curved", 5, {0: 0, 0.5: 20, 1: 25}, bus="far")
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(relative_std=0.2))
    n.add("Bus", "far")
    n.add("Line", "tie", bus0="grid", bus1="far", x=0.1, s_nom=50)
    n.add("Carrier", "fossil", co2_emissions=0.2)
    n.add("GlobalConstraint", "cap", sense="<=", constant=1e6)
    return store_with_links(n, 10, 5, 5, into=0.9)


@pytest.fixture(scope="module")
def solved():
    n = network()
    found = pc.optimize(n, HOOK)
    n.model.solver_model = None
    return n, found


def cell(table, row, column, value):
    def edit(n):
        frame = n
        for part in table.split("."):
            frame = getattr(frame, part)
        frame.loc[n.snapshots[row] if isinstance(row, int) else row, column] = value

    return edit


EDITS = {
    "forecast": (cell("generators_t.p_max_pu", 1, "wind", 0.2), "at snapshot 2030-01-01 01:00"),
    "small change": (cell("loads_t.p_set", 2, "town", 90.01), "at snapshot 2030-01-01 02:00"),
    "new series": (cell("generators_t.p_max_pu", slice(None), "gas", 0.9), "an input"),
    "weighting": (cell("snapshot_weightings", 0, "objective", 2.0), "weighting"),
    "capacity": (cell("generators", "wind", "p_nom", 50), "Generator `p_nom`"),
    "price": (cell("generators", "gas", "marginal_cost", 31), "Generator `marginal_cost`"),
    "switched off": (cell("generators", "wind", "active", False), "Generator `active`"),
    "moved": (cell("generators", "gas", "bus", "far"), "Generator `bus`"),
    "efficiency": (cell("links", "charger", "efficiency", 1.0), "Link `efficiency`"),
    "initial level": (cell("stores", "cells", "e_initial", 0), "Store `e_initial`"),
    "rating": (cell("lines", "tie", "s_nom", 1), "Line `s_nom`"),
    "emission cap": (cell("global_constraints", "cap", "constant", 1), "`constant`"),
    "built": (cell("generators", "new", "p_nom_opt", 1), "results were edited"),
    "dispatch": (cell("generators_t.p", 0, "wind", 59), "results were edited"),
    "curve": (lambda n: n.c.generators.piecewise["marginal_cost"].__imul__(0.5), "curves"),
    "added": (lambda n: n.add("Load", "mill", bus="grid", p_set=9), "the set of loads"),
    "removed": (lambda n: n.remove("Generator", "wind"), "the set of generators"),
    "offer": (lambda n: pc.set_providers(n, "Generator", "gas", cost=6), "chance_up_cost"),
    "zones": (lambda n: pc.set_zones(n, {"far": ["grid"]}), "zones"),
    "set points": (lambda n: n.optimize.fix_optimal_dispatch(), "an input|p_set"),
    "shedding": (lambda n: n.optimize.add_load_shedding(), "Generator"),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_refused_and_named(solved, name):
    n, (edit, cause) = copy.deepcopy(solved[0]), EDITS[name]
    edit(n)
    for call in (pc.report, pc.replay):
        with pytest.raises(pc.ChanceError, match=f"stale: .*({cause})"):
            call(n)


def test_what_changes_no_figure_is_not_stale(solved, tmp_path):
    n, found = copy.deepcopy(solved[0]), solved[1]
    n.buses["x"], n.generators["carrier"], n.generators["owner"] = 8.5, "fossil", "council"
    n.add("Carrier", "battery", color="green")
    n.add("GlobalConstraint", "a dual of my own", type="", constant=4)
    n.generators = n.generators.iloc[::-1]
    n.export_to_netcdf(tmp_path / "small.nc", float32=True)
    n.export_to_csv_folder(tmp_path / "csv")
    for same in (n, *(pypsa.Network(tmp_path / name) for name in ("small.nc", "csv"))):
        assert pc.report(same).cost == approx(found.cost, rel=1e-6)
    n.optimize.fix_optimal_capacities()
    assert pc.report(n).table.to_numpy() == approx(found.table.to_numpy())


def test_snapshots_that_were_not_edited_can_still_be_reported(solved):
    n = copy.deepcopy(solved[0])
    EDITS["forecast"][0](n)
    kept = n.snapshots[[0, 2]]
    assert pc.report(n, kept).table.to_numpy() == approx(solved[1].table.loc[kept].to_numpy())


def test_other_uncertainty_gives_the_true_confidence(solved):
    n = copy.deepcopy(solved[0])
    pc.set_uncertainty(n, "Load", "town", pc.Normal(std=20))
    pc.set_uncertainty(n, "Generator", "wind", pc.Normal(relative_std=0.4))
    # What is held is now half as many deviations: 0.822.
    assert pc.report(n).table["confidence"].tolist() == approx([0.7946] * 3, abs=1e-4)


def test_an_edit_between_two_windows_makes_only_the_first_stale():
    n = plant(town(hours=2), "gas", 200, 30, provides={"cost": 5})
    bare(n, snapshots=n.snapshots[:1])
    n.generators["marginal_cost"] = 40.0
    bare(n, snapshots=n.snapshots[1:])
    assert pc.report(n, n.snapshots[1:]).costs["operation"] == approx(4000)
    with pytest.raises(pc.ChanceError, match="stale: .* at snapshot 2030-01-01 00:00"):
        pc.report(n)


def test_a_network_without_checksums_is_stale_once_its_schedule_does_not_fit():
    n = pypsa.Network(FORMATS / "network-1.nc")
    busiest = n.generators_t.p.max().idxmax()
    n.generators.loc[busiest, "p_nom"] = np.nextafter(0, 1)
    with pytest.raises(pc.ChanceError, match="stale"):
        pc.report(n)

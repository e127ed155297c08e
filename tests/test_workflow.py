"""The Snakemake example, and the options and habits of PyPSA-Eur's solve step."""

import re
import runpy
from types import SimpleNamespace

import pandas as pd
import pypsa
import pytest
import yaml
from cases import HOOK, NEEDED, plant, town
from folders import ROOT
from pytest import approx

import pypsa_chance as pc
from pypsa_chance.solve.kept_solver import KeptSolver
from pypsa_chance.solve.options import with_defaults

EXAMPLE = ROOT / "examples" / "snakemake"
CONFIG = yaml.safe_load((EXAMPLE / "config.yaml").read_text("utf-8")) | {"hours": 12}


def run_rule(script, folder, year, inputs, outputs):
    snakemake = SimpleNamespace(
        config=CONFIG,
        params=SimpleNamespace(**CONFIG),
        wildcards=type("Wildcards", (dict,), {"year": str(year)})(year=str(year)),
        input=SimpleNamespace(**inputs),
        output=SimpleNamespace(**outputs),
        log=SimpleNamespace(solver=str(folder / "solver.log")),
    )
    runpy.run_path(str(EXAMPLE / "scripts" / f"{script}.py"), {"snakemake": snakemake})


@pytest.fixture(scope="module")
def pathway(tmp_path_factory):
    """The folder with the first horizon solved, and the second prepared from it."""
    folder = tmp_path_factory.mktemp("pathway")
    first, solved, second = (folder / f"{name}.nc" for name in ("first", "solved", "second"))
    run_rule("prepare_network", folder, 2030, {"previous": []}, {"network": first})
    run_rule("solve_network", folder, 2030, {"network": first}, {"network": solved})
    run_rule("prepare_network", folder, 2040, {"previous": solved}, {"network": second})
    return folder


def test_the_saved_network_can_be_summarised(pathway):
    outputs = {"statistics": pathway / "table.csv", "report": pathway / "report.html"}
    run_rule("summarise", pathway, 2030, {"network": pathway / "solved.nc"}, outputs)
    n = pypsa.Network(pathway / "solved.nc")
    assert n.meta["wildcards"] == {"year": "2030"}
    table = pd.read_csv(outputs["statistics"], index_col=["component", "carrier"])
    held = sum(t.reserve_up.mean().sum() for t in (n.links_t, n.storage_units_t))
    assert table["Reserve Up"].sum() == approx(held)
    paid = table[["Capital Expenditure", "Operational Expenditure", "Reserve Cost"]].sum().sum()
    assert paid == approx(n.objective, rel=1e-6)
    assert "met in every snapshot" in outputs["report"].read_text("utf-8")


@pytest.mark.parametrize("replace", [True, False])
def test_what_the_previous_horizon_declared_makes_no_difference(pathway, replace):
    carried, fresh = pypsa.Network(pathway / "second.nc"), pypsa.Network(pathway / "second.nc")
    assert (carried.generators["chance_correlation"] != "").any()
    for component in fresh.components.values():
        component.static = component.static.filter(regex="^(?!chance_)")
    for n in carried, carried, fresh:
        pc.from_config(n, CONFIG["chance"] | {"replace": replace})
    assert pc.declarations(carried).equals(pc.declarations(fresh))


def test_the_config_of_the_manual_declares(pathway):
    (text,) = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/guides/pypsa-eur.md").read_text("utf-8"), re.S
    )
    n = pypsa.Network(pathway / "first.nc")
    pc.from_config(n, yaml.safe_load(text)["chance"])
    assert {"NO0 hydro", "DE0 OCGT-2030"} < set(pc.declarations(n)["name"])


def test_the_options_of_pypsa_eur_keep_the_solver_and_fill_the_log(tmp_path):
    log = tmp_path / "solver.log"
    options = {
        "multi_investment_periods": False,
        "transmission_losses": False,
        "linearized_unit_commitment": True,
        "solver_name": "highs",
        "solver_options": {"solver": "ipm", "run_crossover": "off", "random_seed": 123},
        "assign_all_duals": True,
        "io_api": None,
        "keep_files": False,
        "log_fn": str(log),
    }
    n = plant(town(2), "gas", 200, provides={"cost": 1})
    assert KeptSolver.if_possible(n, with_defaults(n, options)) is not None
    n.config, seen = {"foresight": "myopic"}, []
    own = {"extra_functionality": lambda n, snapshots: seen.append(n.config)}
    for more in {}, own:
        log.unlink(missing_ok=True)
        report = pc.optimize_rolling(n, HOOK, horizon=1, overlap=0, **options, **more)
        assert report.table["held"].tolist() == approx([NEEDED] * 2, rel=1e-3)
        assert "HiGHS" in log.read_text()
    assert seen == [n.config] * 2

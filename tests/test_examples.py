"""The example notebooks run, and bear out what their text concludes."""

import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from folders import ROOT
from pytest import approx

EXAMPLES = ROOT / "docs" / "examples"


def cells(path, kind):
    found = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in found if cell["cell_type"] == kind]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a notebook's code without Jupyter, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))

    def run_cells(name):
        namespace = {"__name__": "example"}
        for number, cell in enumerate(cells(EXAMPLES / name, "code"), 1):
            exec(compile("".join(cell["source"]), f"{name}, cell {number}", "exec"), namespace)
        return namespace

    return run_cells


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_is_stored_without_outputs_and_its_links_lead_somewhere(path):
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells(path, "code"))
    text = "".join(line for cell in cells(path, "markdown") for line in cell["source"])
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (path.parent / target).exists()


def test_the_island(run):
    found = run("island.ipynb")

    tested = found["tested"].summary.loc["up"]
    assert tested.at["history", "coverage"] == approx(0.99, abs=0.005)
    assert tested.at["history", "mean_requirement"] == approx(0.26, abs=0.01)
    assert tested.at["fixed_quantile", "pinball_loss"] < 1.05 * tested.at["history", "pinball_loss"]
    assert 0.5 < tested.at["percent_rule", "coverage"] < 0.65
    assert found["actual"]["village"].mean() == approx(0.56, abs=0.01)

    summary, litres = found["compared"].summary, found["by_rule"]["litres"]
    assert summary.at["10 % of load", "shortfall_hours"] > 2
    assert summary.at["99 %", "shortfall_hours"] == 0
    assert (summary["shortfall_hours"] < summary["promised_shortfall_hours"]).all()
    assert 1.03 < litres["99 %"] / litres["10 % of load"] < 1.04
    ran = found["runs"][200].network.generators_t
    diesels = ["diesel 1", "diesel 2"]
    burnt = ran.p[diesels].sum() @ [250, 260] + 15 * ran.status[diesels].sum().sum()
    assert litres["99 %"] == approx(burnt)
    assert ran.status["diesel 2"].at_time("19:00").mean() > 0.5

    by_size = found["by_size"]
    assert by_size["total"].idxmin() == 600
    assert by_size["total"][200] / by_size["total"][600] == approx(1.01, abs=0.005)
    assert by_size["litres"].is_monotonic_decreasing
    assert (by_size["running"] + by_size["battery"]).idxmin() == 600
    assert (by_size["shortfall_hours"] > 0).tolist() == [False, False, True]
    largest = found["runs"][1200]
    level = largest.network.storage_units_t.state_of_charge["battery"]
    assert level[largest.table["unserved"] > 0].min() == approx(0, abs=1e-6)


def test_the_lines(run):
    found = run("lines.ipynb")
    plate, over_lines, coverage = found["plate"], found["over_lines"], found["coverage"]

    assert plate.reserve["Generator", "gas", "up"].max() == approx(0)
    assert "'junction-city' is full" in str(plate)
    by_day = coverage.between_time("06:00", "20:00").index
    assert np.allclose(coverage["copper plate"].iloc[:3], 0.99, atol=0.002)
    assert np.allclose(coverage.loc[by_day, "copper plate"], 0.5, atol=0.01)
    assert np.allclose(coverage["over lines"], 0.99, atol=0.002)
    assert over_lines.cost / plate.cost == approx(1.05, abs=0.005)
    assert (over_lines.table["held"] > plate.table["held"] + 1)[by_day].all()
    assert (over_lines.reserve.loc[by_day] > 1).all(axis=None)

    prices = over_lines.bus_prices.loc[found["peak"]].to_dict()
    assert prices == approx({"coast": 2, "dam": 2, "junction": 2, "city": 12, "works": 7})
    assert over_lines.bottlenecks.index.get_level_values("name").tolist() == ["junction-city"]

    before, after = found["costs"].loc["over lines"], found["costs"].loc["stronger lines"]
    assert after["reserve"] < before["reserve"] / 2
    assert (before - after).idxmax() == "operation"


@pytest.mark.filterwarnings("ignore:In zone 'region', 9 wind or solar plants have independent")
def test_the_investment_study(run):
    found = run("investment.ipynb")

    assert "have independent errors" in " ".join(str(found["independent"]).split())
    for name in ("independent", "correlated"):
        assert found[name].table["confidence"].min() == approx(0.99, abs=1e-4)
    assert found["judged"].table["confidence"].min() == approx(0.85, abs=0.01)

    _, apart, together = found["overview"]["mean reserve (MW)"]
    assert 1.8 < together / apart < 2
    assert found["overview"]["extra cost (%)"].tolist() == approx([0, 3.5, 6.3], abs=0.1)
    more = found["built"].diff(axis=1).iloc[:, 1:] > 0
    assert more.loc[["Gas", "Solar"]].all(axis=None)
    assert not more.loc["Wind"].any()

    gas, profit = found["accounts"]["Gas"], found["accounts"].loc["Profit"]
    assert profit["Gas"] == approx(0, abs=0.05)
    assert gas["Revenue"] < gas["Capital Expenditure"] + gas["Operational Expenditure"]
    assert (profit[["Solar", "Wind"]] > 0.5).all()
    assert found["together"].generators.loc[found["farms"], "p_nom_opt"].max() == approx(250)

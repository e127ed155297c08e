import base64
import dataclasses
import re

import pandas as pd
import pytest

import pypsa_chance as pc
from pypsa_chance.microgrid.build import to_network
from pypsa_chance.microgrid.read import decc_folder, read_microgrid
from pypsa_chance.studies.paper import experiments as paper_tables
from pypsa_chance.studies.paper import figures as paper_figures
from pypsa_chance.studies.paper import run as paper
from pypsa_chance.studies.paper.swarm import Settings
from pypsa_chance.studies.paper.verdicts import judge

# One point of each experiment, and an infeasible one.
SMALLEST = paper_tables.Plan(
    confidences=(0.5, 1.0),
    reserve_confidences=(1.0,),
    compared_confidences=(1.0,),
    battery_shares=(0.3,),
    load_stds=(0.2,),
    steps_kw=(2.5,),
    swarm=Settings(iterations=30, runs=2),
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "study"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "QUICK", SMALLEST)
        return folder, paper.run_case_study(folder, quick=True)


def read(study, name, levels=1):
    return pd.read_csv(study[0] / f"{name}.csv", index_col=list(range(levels)))


def test_costs_are_those_of_a_separate_implementation(study):
    assert read(study, "fig3_confidence")["cost"].tolist() == pytest.approx(
        [318.45, 358.63], abs=0.005
    )
    steps = read(study, "fig10_step", 3)["cost"]
    assert steps["indicator", 1.0, 2.5] == pytest.approx(358.63, abs=0.005)
    assert steps["big-m", 0.95, 2.5] == pytest.approx(320.55, abs=0.005)
    assert "318.45 $ at 50 % confidence and 358.63 $ at 100 % (+12.6 %)" in study[1]


def test_the_page_holds_every_figure_and_fetches_nothing(study):
    folder, summary = study
    html = (folder / "index.html").read_text(encoding="utf-8")
    images = re.findall(r'src="data:image/png;base64,([^"]+)"', html)
    assert len(images) == html.count("src=") == len(list(folder.glob("*.png"))) == 8
    assert all(base64.b64decode(image).startswith(b"\x89PNG") for image in images)
    assert re.findall(r"<figcaption>Fig. (\d+)", html) == [str(k) for k in range(3, 11)]
    assert "quick run" in html
    assert ">nan<" not in html
    assert str(folder / "index.html") in summary


@pytest.mark.parametrize("name", ["fig4_schedule_with_prices", "fig5_schedule_without_prices"])
def test_schedules_balance_in_kilowatts(study, name):
    hours = read(study, name)
    supply = hours[["MT1_kw", "MT2_kw", "MT3_kw", "discharge_kw"]].sum(axis=1)
    taken = hours[["net_load_kw", "charge_kw", "dump_kw"]].sum(axis=1)
    assert supply.tolist() == pytest.approx(taken.tolist(), abs=1e-3)
    assert hours["level_kwh"].iloc[-1] == pytest.approx(96)


def test_the_battery_delivers_more_without_prices(study):
    priced, free = (
        read(study, name)["discharge_kw"].sum()
        for name in ("fig4_schedule_with_prices", "fig5_schedule_without_prices")
    )
    assert free > priced + 1


def test_battery_and_turbines_share_the_requirement(study):
    hours = read(study, "fig6_fig7_reserve", 2)
    held = hours["battery_reserve_kw"] + hours["turbine_reserve_kw"]
    assert (held >= hours["requirement_kw"] - 1e-3).all()
    assert hours["battery_reserve_kw"].max() == pytest.approx(40)


def test_an_infeasible_point_is_marked(study):
    # At 22:00 the turbines have 18 kW to spare and the battery 12, against 50 kW required.
    table = read(study, "fig8_battery_power", 2)
    assert not table["feasible"].any()
    assert table["cost"].isna().all()
    legend = paper_figures.cost_by_battery(table, "power").legends[0]
    assert "100 %: infeasible" in [text.get_text() for text in legend.get_texts()]
    assert "no feasible schedule" in study[1]


def test_the_comparison_sums_up_the_runs(study):
    table = read(study, "table5_comparison", 2).loc[1.0]
    runs = read(study, "table5_swarm_runs", 3).loc[1.0]
    first, second = runs.loc["swarm", "cost"]
    assert table.loc["swarm", "cost"] == pytest.approx((first + second) / 2)
    assert table.loc["swarm", "cost_std"] == pytest.approx(abs(first - second) / 2**0.5)
    # The largest of 500 draws is well inside the support, so it is cheaper and covers less.
    assert table.loc["swarm", "worst_coverage"] < 0.999 < table.loc["MILP", "worst_coverage"]
    assert table.loc["swarm, same requirement", "best_cost"] > table.loc["MILP", "cost"] - 1e-3


def test_the_page_gives_verdicts_only_where_the_run_has_the_points(study):
    verdicts = read(study, "verdicts")["holds"]
    assert verdicts["Fig. 3"] == "Yes"
    assert verdicts["Fig. 6"].tolist() == ["Not tested", "No"]
    assert set(verdicts[["Fig. 8", "Fig. 9", "Table IV", "Fig. 10"]]) == {"Not tested"}
    assert verdicts["Table V"].iloc[0] == "Yes, for equal reserve"
    assert "from 318.45 $ at 50 % to 358.63 $" in (study[0] / "index.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("costs", "seconds", "trend", "steps"),
    [
        ([100, 100.1, 102], [9, 4, 4], "Yes", ["Yes", "Yes"]),
        ([100, 100, 100.5], [5, 4, 4], "Yes, but flat in part", ["Weakly", "In the solver only"]),
        ([100, 100.5, 100.2], [5, 4, 4], "No", ["No", "In the solver only"]),
        ([100, 100, 100], [5, 4, 4], "No", ["No", "In the solver only"]),
    ],
)
def test_verdicts_follow_the_tables(study, costs, seconds, trend, steps):
    levels = {"fig4_schedule_with_prices": 1, "fig5_schedule_without_prices": 1}
    levels |= dict.fromkeys(["fig6_fig7_reserve", "table4_load_deviation", "table5_comparison"], 2)
    tables = {name: read(study, name, count) for name, count in levels.items()}
    names = ["formulation", "confidence", "step_kw"]
    by_step = pd.MultiIndex.from_product([["big-m", "indicator"], [0.95], [1, 4, 10]], names=names)
    by_size = pd.MultiIndex.from_product([[0.5, 1, 1.5], [0.95]], names=["share", "confidence"])
    tables |= {
        "fig3_confidence": pd.DataFrame({"cost": costs}, [0.5, 0.9, 1.0]),
        "fig8_battery_power": pd.DataFrame({"cost": costs[::-1]}, by_size),
        "fig9_battery_capacity": pd.DataFrame({"cost": costs}, by_size),
        "fig10_step": pd.DataFrame(
            {"cost": costs * 2, "seconds": seconds * 2, "solver_seconds": [3, 1, 1] * 2}, by_step
        ),
    }
    verdicts = judge(tables)["holds"]
    assert verdicts[["Fig. 3", "Fig. 8", "Fig. 9"]].tolist() == [trend, trend, "No"]
    assert verdicts["Fig. 10"].tolist() == steps


def test_changes_to_the_network_equal_changes_to_its_description():
    n, grid = pc.decc.network(), read_microgrid(decc_folder())
    paper_tables.scale_battery_power(n, 0.5)
    paper_tables.scale_battery_capacity(n, 0.25)
    paper_tables.set_load_std(n, 0.2)
    battery = dataclasses.replace(
        grid.battery, charge_kw=20, discharge_kw=20, min_kwh=8, max_kwh=40, initial_kwh=24
    )
    expected = to_network(dataclasses.replace(grid, battery=battery, load_std=0.2))
    for table in (
        lambda n: n.links,
        lambda n: n.stores,
        lambda n: n.stores_t.e_set,
        lambda n: pc.requirement(n, 1.0).to_frame(),
    ):
        pd.testing.assert_frame_equal(table(n), table(expected))


def test_a_confidence_has_one_colour_in_every_figure():
    def colours(confidences):
        index = pd.MultiIndex.from_product([confidences, [0.5, 1]], names=["confidence", "x"])
        table = pd.DataFrame({"cost": 1.0, "requirement_kw": 1.0}, index)
        draw = paper_figures.total_reserve(table), paper_figures.cost_by_battery(table, "power")
        return [{line.get_label(): line.get_color() for line in f.axes[0].lines} for f in draw]

    reserve, _ = colours([0.9, 0.95, 0.99, 1.0])
    _, battery = colours([0.95, 1.0])
    assert len(set(reserve.values())) == 4
    assert battery == {label: reserve[label] for label in ("95 %", "100 %")}


def test_a_failure_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    def fail_midway(tables, plan, folder):
        (folder / "index.html").write_text("new")
        raise KeyboardInterrupt

    monkeypatch.setattr(paper, "measure", lambda *arguments: {})
    monkeypatch.setattr(paper, "write_study", fail_midway)
    (tmp_path / "index.html").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        paper.run_case_study(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"index.html": "old"}


def test_a_file_for_a_folder_is_refused_before_any_solve(tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "measure", lambda *arguments: pytest.fail("it began to solve"))
    (tmp_path / "study").write_text("")
    with pytest.raises(pc.ChanceError, match="not a folder"):
        paper.run_case_study(tmp_path / "study")

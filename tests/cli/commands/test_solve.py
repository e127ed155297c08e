"""`decc`, `solve`, `sweep` and `paper`, and how the program starts and ends."""

import os
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import pypsa
import pytest
from cases import NEEDED, network, plant, town
from folders import ROOT
from pairs import pair
from scipy.stats import norm

import pypsa_chance as pc

MANUAL = ROOT / "docs" / "reference" / "command-line.md"
TOML = """
[[uncertainty]]
component = "Load"
all = true
distribution = "normal"
std = 10

[[providers]]
component = "Generator"
all = true
cost = 2
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Two hours of 100 MW at 10 a MWh, with 130 MW installed."""
    folder = tmp_path_factory.mktemp("saved")
    n = plant(town(2, std=None), "=1+1", 130, carrier="gas")
    n.export_to_netcdf(folder / "network.nc")
    n.export_to_csv_folder(folder / "tables")
    (folder / "a.toml").write_text(TOML)
    return folder


def table(path):
    return pd.read_csv(path, index_col=0, encoding="utf-8-sig")


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], text=True, check=False, **options)


def test_help_and_version_import_nothing_heavy():
    script = (
        "import sys; from pypsa_chance.cli.main import main\n"
        "for line in ('--help', '--version', 'solve --help', 'backtest --help'):\n"
        "    assert main(line.split()) == 0\n"
        "assert not {'pypsa', 'pandas', 'numpy'} & set(sys.modules)"
    )
    done = python("-c", script, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"^pypsa-chance (\d|from a checkout)", done.stdout, re.MULTILINE)


def test_a_closed_pipe_is_quiet(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = ("-m", "pypsa_chance", "decc", "--copy-tables", tmp_path / "mine")
    done = python(*arguments, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "")


def test_decc_prints_a_balanced_schedule_at_the_known_cost(run):
    done = run("decc --report")
    assert (done.code, done.err) == (0, "")
    assert "Cost 320.55 " in done.words
    assert "stand-in" in done.words
    assert "Lower than asked in 11 of 24 snapshots" in done.words
    lines = done.out.splitlines()
    assert max(map(len, lines)) <= 80
    hours = pd.DataFrame([line.split() for line in lines[3:27]], columns=lines[2].split())
    hours = hours.astype(float)
    supply = hours[["MT1", "MT2", "MT3", "battery", "wind", "PV"]].sum(axis=1) - hours["dump"]
    assert supply.to_numpy() == pytest.approx(hours["load"], abs=0.3)
    assert (hours["reserve"] >= hours["required"]).all()
    paper, ours = (
        [float(figure) for figure in re.findall(r"[\d.]+", line)]
        for line in lines
        if re.match(r"(the paper's|ours) +\d", line)
    )
    # The columns are the cost, and the confidence stated, in the mean hour and in the worst one.
    assert paper[:2] == [320.55, 95]
    assert paper[3] < paper[2] < 85
    assert ours[0] > paper[0]
    assert ours[1:] == pytest.approx([95, 95, 95], abs=0.6)


def test_decc_fits_a_screen_and_says_why_ours_is_left_out(run):
    done = run("decc --confidence 1")
    assert (done.code, done.err) == (0, "")
    assert "the paper's 358.63 100 %" in done.words
    assert "Ours is compared up to 99.9 %" in done.words
    assert len(done.out.splitlines()) <= 40


def test_copied_tables_solve_without_a_toml_file(run):
    assert run("decc --copy-tables mine").code == 0
    hours = Path("mine/hours.csv")
    hours.write_text("".join(hours.read_text().splitlines(keepends=True)[:4]))
    assert "already has" in run("decc --copy-tables mine").err
    done = run("solve mine --out out --value-of-lost-load 5000 --draws 50")
    assert (done.code, done.err) == (0, "")
    assert "on mine: 3 snapshots" in done.out
    assert "50 sampled runs" in done.out
    plots = {path.stem for path in Path("out/plots").iterdir()}
    assert plots == {"schedule", "reserve", "distribution", "demand-curve", "replay"}


def test_solve_writes_what_it_solved(run, saved):
    Path("out").mkdir()
    Path("out/replay.csv").write_text("old")
    done = run("solve --out out", saved / "network.nc", saved / "a.toml")
    assert done.code == 0
    assert done.err.count("\n") == 1
    assert "warning: out also holds 'replay.csv', which this run did not write" in done.err
    assert done.out.startswith("Reserve report")
    assert table("out/table.csv")["held"].tolist() == pytest.approx([NEEDED] * 2)
    assert table("out/providers.csv")["name"].tolist() == ["'=1+1"]
    written = {"table", "costs", "providers", "reserve", "criteria", "violations", "replay"}
    assert {path.stem for path in Path("out").glob("*.csv")} == written | {"schedule"}
    assert "Schedule for Tuesday 2030-01-01 in MW time town =1+1 00:00 -100 100" in done.words
    assert table("out/schedule.csv").iloc[0].to_dict() == pytest.approx(
        {"town power [MW]": -100, "'=1+1 power [MW]": 100, "'=1+1 reserve up [MW]": NEEDED}
    )
    assert pc.report(pypsa.Network("out/network.nc")).cost == pytest.approx(2000 + 4 * NEEDED)
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 3


def test_the_schedule_of_a_large_network_does_not_bury_the_report(run, saved):
    n = town(std=None)
    n.add("Generator", [f"unit {k}" for k in range(17)], bus="grid", p_nom=10, marginal_cost=10)
    n.export_to_netcdf("large.nc")
    done = run("solve large.nc", saved / "a.toml")
    assert "too many assets to print. --out writes it to a file." in done.words
    assert "Schedule for" not in done.out


def test_pypsas_check_for_updates_is_off_before_a_network_is_loaded(run, saved, monkeypatch):
    def refuse(_path):
        raise OSError(f"updates: {pypsa.options.general.allow_network_requests}")

    monkeypatch.setattr(pypsa, "Network", refuse)
    with pypsa.option_context("general.allow_network_requests", True):
        assert "updates: False" in run("solve", saved / "network.nc").err


def test_the_first_example_of_the_manual_solves(run):
    n = plant(town(std=None), "gas", 200, carrier="gas")
    for name in ("wind", "solar"):
        plant(n, name, 40, 0, carrier=name, p_max_pu=0.5)
    n.add("StorageUnit", "battery", bus="grid", p_nom=10)
    n.export_to_netcdf("network.nc")
    text = MANUAL.read_text(encoding="utf-8")
    Path("reserves.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    done = run(re.search(r"^pypsa-chance (solve network.nc .* --out .*)", text, re.MULTILINE)[1])
    assert (done.code, done.err) == (0, "")
    held = table("results/table.csv")["held"].iloc[0]
    assert held == pytest.approx(norm.ppf(0.99) * (5**2 + 2 * 3.2**2) ** 0.5, rel=0.02)


def test_rolling_resumes_and_replays_actuals(run, saved, monkeypatch):
    Path("real.csv").write_text("time,Town [kW]\n2030-01-01 00:00,105000\n2030-01-01 01:00,120000")
    line = "solve --out out --confidence 0.9 --horizon 1 --checkpoint out/kept --actual real.csv"
    done = run(line, saved / "tables", saved / "a.toml")
    assert done.code == 0
    assert "multiplied by 0.001" in done.err
    unserved = table("out/replay.csv")["unserved"].tolist()
    assert unserved == pytest.approx([0, 20 - 10 * norm.ppf(0.9)])
    monkeypatch.setattr("linopy.Model.solve", None)
    assert run(line, saved / "tables", saved / "a.toml").out == done.out


def test_an_infeasible_solve_leaves_nothing(run, saved):
    done = run("solve --out out --confidence 0.9999", saved / "network.nc", saved / "a.toml")
    assert (done.code, done.out) == (3, "")
    assert done.err.startswith("pypsa-chance: error: ")
    assert not list(Path().iterdir())


def test_an_interrupt_is_quiet_and_leaves_nothing(run, saved, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pypsa_chance.cli.case.load_network", interrupt)
    done = run("solve --out out", saved / "network.nc")
    assert (done.code, done.out, done.err) == (130, "", "")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve http://127.0.0.1/a.nc --out out", 2, "is a URL"),
        ("solve absent.nc --out out", 1, "no file or folder"),
        ("solve bad.toml network.nc --out out", 1, "TOML file comes second"),
        ("solve network.nc bad.toml --out out", 1, "Did you mean 'confidence'"),
        ("solve network.nc --confidence 0.9 bad.toml", 1, "Did you mean 'confidence'"),
        ("solve network.nc --out .", 1, "network.nc is an input"),
        ("solve folder --out folder", 1, "folder is an input"),
        ("solve network.nc --out bad.toml/out", 1, "is a file, not a folder"),
        ("solve network.nc --out folder", 1, "table.csv: it is a folder"),
        ("solve network.nc --out out --confidence 95", 1, "95 % is 0.95"),
        ("solve network.nc --out out --confidence 0,95", 2, "not a plain number"),
        ("solve network.nc --out out --solver abacus", 1, "not installed"),
        ("solve network.nc gap.toml --out out", 1, "Did you mean 'mip_rel_gap'"),
        ("solve network.nc --out out --gap 1", 1, "1 % is 0.01"),
        ("solve network.nc --out out --overlap 2", 1, "needs a --horizon"),
        ("solve network.nc --out out --persistence 1", 1, "below 1"),
        ("solve network.nc --out out --actual a.csv --draws 5", 1, "Leave out 'draws'"),
        ("sweep network.nc", 1, "Give --confidences"),
        ("sweep network.nc --confidences 0.9 99", 1, "95 % is 0.95"),
        ("decc --step 2.5", 1, "write 2.5kW"),
        ("decc --load-std 10", 1, "10 % is 0.1"),
    ],
)
def test_a_mistake_is_refused_before_the_network_is_loaded(run, line, code, message):
    Path("network.nc").write_text("not a network")
    Path("bad.toml").write_text("[reserves]\nconfidance = 0.9")
    Path("gap.toml").write_text("[solver.options]\nmip_gap = 0.1")
    Path("folder/table.csv").mkdir(parents=True)
    before = set(Path().rglob("*"))
    done = run(line)
    assert (done.code, done.out) == (code, "")
    assert message in done.err
    assert set(Path().rglob("*")) == before


def test_an_unusable_network_gets_one_message(run, saved):
    Path("broken.nc").write_text("not a network")
    assert "PyPSA cannot read broken.nc" in run("solve broken.nc --out out").err
    assert "[[uncertainty]]" in run("solve --out out", saved / "network.nc").err


def test_sweep_gives_each_cost_and_the_highest_confidence(run, saved):
    line = "sweep --confidences 0.95 0.9999 0.5 --highest --budget 2040 --out out"
    done = run(line, saved / "network.nc", saved / "a.toml")
    assert (done.code, done.err) == (0, "")
    assert "HiGHS" not in done.out
    found = table("out/sweep.csv")
    assert found["cost"][[0.5, 0.95]].tolist() == pytest.approx([2000, 2000 + 4 * NEEDED])
    assert found["status"][0.9999] == "infeasible"
    # 30 MW of headroom is three standard deviations, and 40 buys one.
    assert "that can be reached is 99.86" in done.out
    assert "within a cost of 2,040 is 84.1" in done.out


def test_paper_passes_its_flags_on(run, monkeypatch):
    def study(folder, *, quick, executor, progress):
        return f"{folder} {quick} {isinstance(executor, ProcessPoolExecutor)}"

    monkeypatch.setattr("pypsa_chance.studies.paper.run.run_case_study", study)
    assert run("paper --out study --quick --workers 2").out == "study True True\n"
    assert run("paper --out study").out == "study False False\n"


def test_a_solve_over_lines_writes_its_prices_bottlenecks_and_map(run):
    pair(network(), "town").export_to_netcdf("pair.nc")
    toml = "[reserves]\nconfidence = 0.95\nline_limits = true\n[replay]\nline_limits = false\n"
    Path("lines.toml").write_text(toml)
    done = run("solve pair.nc lines.toml --out out --replay-line-limits")
    assert "Cost bound 1,682.24." in done.words  # 80 * 10 + 20 * 40 + 16.449 * 5
    assert "Calls had to cross the lines" in done.words
    assert table("out/bus_prices.csv")["town"].tolist() == pytest.approx([5])
    assert table("out/bottlenecks.csv")["name"].tolist() == ["town"]
    assert "map" in {path.stem for path in Path("out/plots").iterdir()}

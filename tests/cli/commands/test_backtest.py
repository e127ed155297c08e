"""`backtest`, and the lining up of downloads that it shares with [history]."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypsa_chance as pc
from pypsa_chance.cli.config.columns import Side, matching
from pypsa_chance.cli.config.data_file import Source

TIMES = pd.date_range("2030-01-01", periods=40 * 24, freq="h", name="time")
NOISE = np.random.default_rng(0).normal(size=(2, len(TIMES))).round(2)
PAIRS = "backtest f1.csv a1.csv --also f2.csv a2.csv --confidence 0.9 --start 2030-02-07"


@pytest.fixture
def downloads(run):
    for name, columns in {
        "f1": {"Load [MWh] calculated": 100.0, "Residual [MWh]": 80.0},
        "a1": {"load [MWh] original": 100 + 5 * NOISE[0], "Residual [MWh]": 80.0, "Pumps": 1.0},
        "f2": {"Wind (MW)": 20.0},
        "a2": {"Windkraft": 20 + 2 * NOISE[1]},
    }.items():
        pd.DataFrame(columns, TIMES).to_csv(f"{name}.csv")


def side(**frames):
    sources = [Source(Path(name)) for name in frames]
    return Side("actual", sources, lambda source: frames[source.path.name])


def test_columns_come_from_several_files_under_differing_headers(run, downloads):
    done = run(f"{PAIRS} --loads load --supply Wind=Windkraft --out out")
    assert done.code == 0
    assert "3/3" in done.err
    assert "Loads: 'Load'. Supply: 'Wind'." in done.out
    assert max(map(len, done.out.splitlines())) <= 80
    error = pd.read_csv("out/backtest.csv")["error"].to_numpy()
    assert error == pytest.approx((5 * NOISE[0] - 2 * NOISE[1])[-72:])
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--loads load", "--supply. Both have 'Load', 'Residual'"),
        ("--loads laod --supply", "Did you mean 'Load'"),
        ("--loads load --supply Load", "chosen twice"),
        ("--supply Wind", "No actual file has a column 'Wind'"),
        ("--start 07.02.2030", "such as 2025-01-31"),
    ],
)
def test_columns_are_never_guessed(run, downloads, flags, message):
    done = run(f"{PAIRS} {flags}")
    assert done.code == 1
    assert message in done.err


def test_an_ambiguous_file_names_the_flag_that_settles_it(run):
    Path("a.csv").write_text("time,wind\n01/02/2030 00:00,1\n01/02/2030 01:00,2\n")
    assert "--dayfirst if the day comes first, or --no-dayfirst" in run("backtest a.csv a.csv").err
    assert "Too little history" in run("backtest a.csv a.csv --no-dayfirst").err


def test_energy_in_quarter_hours_becomes_hourly_power():
    quarters = pd.date_range("2030-01-01", periods=8, freq="15min")
    files = side(
        fine=pd.DataFrame({"wind [MWh]": [1, 2, 3, 4, 1, np.nan, 1, 1]}, quarters),
        coarse=pd.DataFrame({"sun": [5.0, 6.0]}, TIMES[:2]),
    )
    with pytest.warns(pc.ChanceWarning, match="MWh per 15 min"):
        total = files.frame({"both": ["wind", "sun"]})["both"]
    assert total.tolist() == pytest.approx([10 + 5, np.nan], nan_ok=True)


def test_a_header_matches_whatever_its_case_spaces_and_unit():
    headers = ["Grid load [MWh] original", "Grid load incl. pumps [MWh]", "Grid load (north)"]
    assert matching("grid\N{NO-BREAK SPACE}load", headers) == headers[:1]


def test_files_may_add_times_but_not_contradict_each_other():
    early, late = (pd.DataFrame({"wind": [1.0, 2, 3]}, TIMES[at : at + 3]) for at in (0, 2))
    assert side(a=early, b=late + 2).frame({"w": ["wind"]})["w"].tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(pc.ChanceError, match="different values for 'wind' at 2030-01-01 02:00"):
        side(a=early, b=late).frame({"w": ["wind"]})


def test_the_german_downloads_line_up(run, public_data):
    forecast, actual = (
        sorted((public_data / "smard-de").glob(f"{what}*.csv")) for what in ("Forecasted", "Actual")
    )
    done = run(
        "backtest --start 2025-12-31",
        *(forecast[0], actual[0], "--also", forecast[1], actual[1], "--loads", "grid load"),
        *("--supply", "Wind offshore", "Wind onshore", "Photovoltaics"),
    )
    assert done.code == 0
    assert "24 time steps scored" in done.words

"""The TOML file: its frozen format, its messages, and what it puts on a network."""

import dataclasses
import inspect
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pypsa
import pytest
from cases import plant, town
from folders import FORMATS, ROOT
from scipy import stats

import pypsa_chance as pc
from pypsa_chance.cli import parser
from pypsa_chance.config import keys as config
from pypsa_chance.config.apply import Declarer
from pypsa_chance.config.keys import read_config
from pypsa_chance.sizing import product

MANUAL = ROOT / "docs" / "reference" / "command-line.md"
LOAD = '[[uncertainty]]\ncomponent = "Load"\nall = true\n'


@pytest.fixture
def frozen(tmp_path):
    """The frozen TOML file, with empty files in place of its history."""
    folder = shutil.copytree(FORMATS / "toml-1", tmp_path / "frozen")
    for name in ("forecast.csv", "forecast-wind.xlsx", "actual.csv"):
        (folder / name).touch()
    return folder / "everything.toml"


def read(folder, text, **overrides):
    (folder / "a.toml").write_text(text, encoding="utf-8")
    return read_config(folder / "a.toml", overrides)


def declared(n, folder, text):
    Declarer(n, read(folder, text)).declare()
    return n


def test_the_frozen_file_declares_what_it_says(frozen):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Bus", ["a", "b", "c"])
    n.add("Load", ["Müller", "7", "city"], bus="a", p_set=50.0)
    names = ["roof", "field", "hill", "river", "tide", "gas"]
    carriers = ["solar", "solar", "wind", "hydro", "hydro", "gas"]
    n.add("Generator", names, bus="b", p_nom=10, p_max_pu=0.5, carrier=carriers)
    n.add("StorageUnit", "dam", bus="c", p_nom=5)
    found = read_config(frozen)
    reserves = Declarer(n, dataclasses.replace(found, history=None)).declare()

    limits = {"max_shortfall_hours": 2, "max_unserved_energy": 10, "value_of_lost_load": 5000}
    fast = {"response_time": 5, "floor": {"north": 3, "south": 1}, "largest_unit": True}
    assert reserves.members == (
        pc.ChanceReserves(name="fast", shortfall_cost=900, **fast),
        pc.ChanceReserves(0.99, "up", step=0.5, joint="union", per="D", **limits),
    )
    rows = {
        (row.name, row.kind if row.role != "correlation" else "group"): row.parameters
        for row in pc.declarations(n).itertuples()
    }
    storage = "consecutive_calls=3, cost=0, duration=0.5, min_soc_pu=0.1"
    assert rows == {
        ("city", "normal"): "relative_std=0.05, truncate=3.0",
        ("Müller", "normal"): "std=1.5 to 2.5",
        ("7", "parametric"): "name=t, parameters={'df': 4.0, 'scale': 0.02}, relative_to=forecast",
        ("roof", "beta"): "std_pu=0.05",
        ("field", "beta"): "std_pu=0.08",
        ("hill", "weibull_wind"): "cut_in=3, cut_out=25, rated=15, scale=8, shape=2",
        ("river", "empirical"): "errors=[-0.1, 0.0, 0.2], relative_to=forecast",
        (
            "tide",
            "quantiles",
        ): "q0=0.2, q1=0.5, q2=0.7, levels=[0.1, 0.5, 0.9], relative_to=capacity",
        ("gas", "outage"): "rate=0.02",
        ("roof", "group"): "matrix",
        ("field", "group"): "matrix",
        ("Müller", "group"): "-0.25",
        ("hill", "group"): "-0.25",
        ("gas", "up"): "cap=30, cost=4",
        ("dam", "up"): storage,
        ("dam", "down"): storage,
        ("a", "north"): "",
        ("b", "north"): "",
        ("c", "south"): "",
    }
    assert found.history["columns"] == {
        "city": {"forecast": ["grid load"], "actual": ["grid load"]},
        "coast": {"forecast": ["onshore", "offshore"], "actual": ["wind"]},
    }
    assert found.rolling == {"horizon": 48, "overlap": 24, "checkpoint": frozen.parent / "windows"}
    as_written = tomllib.loads(frozen.read_text(encoding="utf-8"))
    for section in ("solver", "pypsa", "replay"):
        assert getattr(found, section) == as_written[section]


def test_the_format_offers_every_option_of_the_library():
    def options(function):
        return set(inspect.signature(function).parameters) - {"n"}

    assert set(config._RESERVES) == options(pc.ChanceReserves)
    choices = {"carriers", "all", "countries", "optional"}
    assert set(config._PROVIDERS) == options(pc.set_providers) | choices
    assert set(config._OUTAGES) == options(pc.set_outages) | choices
    assert set(config._HISTORY) == options(pc.set_history) | {"baseline", "columns"}
    assert set(config._REPLAY) == options(pc.replay) | {"columns"}
    assert set(config._PYPSA) <= options(pypsa.Network().optimize)
    assert (parser.FORMULATIONS, parser.PERIODS) == (product.FORMULATIONS, product.PERIODS)


def test_the_manual_names_every_key(frozen):
    keys = set(re.findall(r"(\w+) = ", frozen.read_text(encoding="utf-8")))
    examples = {"north", "south", "roof", "field", "city", "coast", "presolve", "9"}
    assert keys - examples - set(re.findall(r"\w+", MANUAL.read_text(encoding="utf-8"))) == set()


def test_all_problems_come_together(tmp_path):
    text = """
    [reserve]
    [[uncertainty]]
    component = "load"
    carrier = "AC"
    distribution = "normal"
    relative_std = "0.05"
    [[uncertainty]]
    component = "Load"
    all = true
    distribution = "normal"
    std = -1
    [[providers]]
    component = "Generator"
    [reserves]
    confidence = 95
    [history]
    forecast = "absent.csv"
    """
    with pytest.raises(pc.ChanceError) as raised:
        read(tmp_path, text)
    for expected in (
        "has 9 problems",
        "no key 'reserve'. Did you mean 'reserves'?",
        "uncertainty[1].component: must be one of",
        "Did you mean 'Load'?",
        "Did you mean 'carriers'?",
        'not "0.05". Leave out the quotes',
        "uncertainty[2]: Normal: std must be 0 or more",
        "providers: needs either `all = true`",
        "(95 % is 0.95)",
        "history.forecast: there is no file",
        "history: needs 'actual'",
    ):
        assert expected in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\nnew = 1", "Upgrade"),
        ("reserves = 0.99", "must be a table"),
        ("reserves = []", "empty list"),
        ("[reserves]\njoint = 1", "must be one of false, true"),
        ("[reserves]\nconfidence = true", "must be a number"),
        ("[reserves]\nconfidence = nan", "probability"),
        ("[[history]]", "must be a table, not a list"),
        ('snapshot_timezone = "Mars"', "unknown"),
        ('[zones]\ncolumn = "x"\nbuses = {}', "either"),
        ('[replay]\nactual = "ftp://127.0.0.1/a.csv"', "is a URL"),
        (LOAD + 'distribution = "gauss"\nstd = 1', 'must be one of "normal"'),
        (LOAD + 'distribution = "beta"\nstd = 1\nstd_pu = 0.1', "no key 'std'"),
        (LOAD + 'distribution = "scipy"\nfamily = "laplac"', "Did you mean 'laplace'"),
        (LOAD + 'distribution = "scipy"\nfamily = "describe"', "no distribution"),
        (LOAD + 'distribution = "scipy"\nfamily = "t"', "needs 'df'"),
        (LOAD + 'distribution = "quantiles"\nvalues = { 0.1 = 5, 0.9 = 7 }', "P10"),
        (LOAD + 'names = "a"\ndistribution = "normal"\nstd = 1', "either"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(pc.ChanceError, match=message):
        read(tmp_path, text)


def test_flags_replace_options_but_give_a_floor_no_confidence(tmp_path):
    text = '[[reserves]]\nname = "a"\nfloor = 5\n[[reserves]]\nconfidence = 0.9'
    assert read(tmp_path, text, confidence=0.99, direction="down").reserves == [
        {"name": "a", "floor": 5, "direction": "down"},
        {"confidence": 0.99, "direction": "down"},
    ]
    assert read_config(None).reserves == [{"confidence": 0.95}]
    assert read_config(None, {"value_of_lost_load": 9.0}).reserves == [{"value_of_lost_load": 9}]


def test_a_carrier_or_name_that_selects_nothing_is_an_error(tmp_path):
    n = plant(town(), "unit", 10, carrier="Gas")
    for line, message in (
        ('carriers = ["Gas", "gass"]', "providers: No Generator has the carrier 'gass'.*'Gas'"),
        ("all = true\ncost = { by_name = { unit = 1, unti = 2 } }", "'unti', which is not"),
    ):
        with pytest.raises(pc.ChanceError, match=message):
            declared(n, tmp_path, f'[[providers]]\ncomponent = "Generator"\n{line}')


def test_a_series_with_a_time_zone_needs_the_clock_of_the_snapshots(tmp_path):
    rows = "".join(f"2030-01-01T0{hour}:00+01:00,{hour + 1}\n" for hour in range(3))
    (tmp_path / "std.csv").write_text(f"time,town\n{rows}")
    text = LOAD + 'distribution = "normal"\nstd = { file = "std.csv" }'
    with pytest.raises(pc.ChanceError, match="snapshot_timezone"):
        declared(town(2), tmp_path, text)
    n = declared(town(2), tmp_path, f'snapshot_timezone = "UTC"\n{text}')
    assert pc.requirement(n, stats.norm.cdf(1)).tolist() == pytest.approx([2, 3])


def test_a_series_follows_snapshots_that_are_not_dates(tmp_path):
    (tmp_path / "q.csv").write_text("hour,P50,P90\n1,100,120\n0,100,110\n")
    n = pypsa.Network()
    n.set_snapshots([0, 1])
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=100.0)
    declared(n, tmp_path, LOAD + 'distribution = "quantiles"\nvalues = "q.csv"')
    assert pc.requirement(n, 0.9).tolist() == pytest.approx([10, 20], rel=0.01)


def test_an_ambiguous_file_names_the_key_that_settles_it(tmp_path):
    (tmp_path / "std.csv").write_text("time,town\n01/02/2030 00:00,1\n01/02/2030 01:00,2\n")
    with pytest.raises(pc.ChanceError, match="dayfirst = true"):
        declared(town(2), tmp_path, LOAD + 'distribution = "normal"\nstd = { file = "std.csv" }')


@pytest.mark.parametrize("name", ["UTC", "utc", "UTC+0"])
def test_the_clock_of_the_snapshots_in_any_spelling(tmp_path, name):
    (tmp_path / "std.csv").write_text("time,town\n2030-01-01T01:00+01:00,2\n2030-01-01T01:00Z,3\n")
    text = LOAD + 'distribution = "normal"\nstd = { file = "std.csv" }'
    n = declared(town(2), tmp_path, f'snapshot_timezone = "{name}"\n{text}')
    assert pc.requirement(n, stats.norm.cdf(1)).tolist() == pytest.approx([2, 3])


def test_a_header_that_says_utc_is_converted_to_the_clock_of_the_snapshots(tmp_path):
    rows = "2029-12-31 23:00,1\n2030-01-01 00:00,2\n2030-01-01 01:00,3\n"
    (tmp_path / "std.csv").write_text(f"Time (UTC),town\n{rows}")
    text = LOAD + 'distribution = "normal"\nstd = { file = "std.csv" }'
    for clock, expected in (("Europe/Berlin", [1, 2]), ("UTC", [2, 3])):
        n = declared(town(2), tmp_path, f'snapshot_timezone = "{clock}"\n{text}')
        assert pc.requirement(n, stats.norm.cdf(1)).tolist() == pytest.approx(expected)


def test_keys_say_which_column_holds_the_times_and_what_they_mark(tmp_path):
    rows = "".join(f"2029-12-01 0{hour}:00,2030-01-01 0{hour}:00,{hour}\n" for hour in (1, 2, 3))
    (tmp_path / "std.csv").write_text(f"a,b,town\n{rows}")
    text = LOAD + 'distribution = "normal"\nstd = { file = "std.csv"'
    with pytest.raises(pc.ChanceError, match="uncertainty: .*time_column = "):
        declared(town(2), tmp_path, text + " }")
    n = declared(town(2), tmp_path, text + ', time_column = "b", stamps = "end" }')
    assert pc.requirement(n, stats.norm.cdf(1)).tolist() == pytest.approx([1, 2])


TWO_HOURS = "2030-01-01 00:00,{0}\n2030-01-01 01:00,{0}\n"


@pytest.mark.parametrize(
    ("keys", "content"),
    [
        ('"normal"\nstd = { file = "a.csv" }', "time,town_kw\n" + TWO_HOURS.format(5000)),
        (
            '"normal"\nstd = { file = "a.csv", column = "sd" }',
            "time,sd\n,kW\n" + TWO_HOURS.format(5000),
        ),
        (
            '"quantiles"\nvalues = "a.csv"',
            "time,P50 [kW],P90 [kW]\n"
            + TWO_HOURS.format(f"1e5,{1e5 + 5000 * stats.norm.ppf(0.9)}"),
        ),
        ('"empirical"\nerrors = "a.csv"', "error (kW)\n" + "5000\n" * 60 + "0\n" * 40),
    ],
    ids=["by asset", "one column", "quantiles", "samples"],
)
def test_a_parameter_in_kw_is_converted(tmp_path, keys, content):
    (tmp_path / "a.csv").write_text(content)
    with pytest.warns(pc.ChanceWarning, match="uncertainty: .*a.csv is in kW"):
        n = declared(town(2), tmp_path, f"{LOAD}distribution = {keys}")
    assert pc.requirement(n, stats.norm.cdf(1)).tolist() == pytest.approx([5, 5], rel=0.02)


def test_a_scale_or_a_share_takes_no_unit_from_the_file(tmp_path):
    (tmp_path / "a.csv").write_text("Values in kW\ntime,town\n" + TWO_HOURS.format(0.05))
    for key in ('relative_std = { file = "a.csv" }', 'std = { file = "a.csv", scale = 100 }'):
        n = declared(town(2), tmp_path, f'{LOAD}distribution = "normal"\n{key}')
        assert pc.requirement(n, stats.norm.cdf(1)).tolist() == pytest.approx([5, 5])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("", "history: One file is given as both forecast and actual"),
        (
            'columns = { town = { forecast = "town", actual = "wind" }, wind = "wind" }',
            "'wind' holds the actuals of 'town'",
        ),
    ],
)
def test_a_history_in_one_file_shows_the_fit_no_actuals(tmp_path, columns, message):
    (tmp_path / "a.csv").write_text("time,town,wind\n" + TWO_HOURS.format("100,101"))
    text = f'[history]\nforecast = "a.csv"\nactual = "a.csv"\n{columns}'
    with pytest.raises(pc.ChanceError, match=message):
        declared(plant(town(2), "wind", 200), tmp_path, text)


def test_the_examples_of_the_manual_declare(tmp_path):
    """Its first example is solved in test_solve.py."""
    times = pd.date_range("2029-11-01", "2030-01-01 01:00", freq="h", name="time")
    noise = np.random.default_rng(0).normal(size=len(times))
    unit = " [MWh] Calculated resolutions"
    for name, columns in {
        "load-forecast": {f"grid load{unit}": 100.0, "Residual load": 5.0},
        "wind-forecast": {"Wind onshore (MW)": 15.0, "Wind offshore (MW)": 5.0},
        "actual": {"Grid load [MWh]": 100 + 10 * noise, "Wind": 20.0},
        "spread": {"town": 2.0, "wind": 1.0},
        "vendor": {"P10": 10.0, "P50": 20.0, "P90": 28.0},
        "errors": {"error": noise},
    }.items():
        pd.DataFrame(columns, times).to_csv(tmp_path / f"{name}.csv")
    examples = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    assert len(examples) > 5
    for text in examples:
        n = plant(town(2, std=None), "gas", 200, carrier="gas")
        for name in ("wind", "solar"):
            plant(n, name, 40, carrier=name, p_max_pu=0.5)
        n.add("StorageUnit", "battery", bus="grid", p_nom=10)
        n.buses["country"] = "DE"
        declared(n, tmp_path, text)
        if "[history]" in text:
            assert pc.requirement(n, 0.9).to_numpy() == pytest.approx(12.8, abs=2.5)


def test_outages_take_links_and_a_unit_size(tmp_path):
    n = town()
    n.add("Bus", "gas", carrier="gas")
    n.add("Link", "ccgt", bus0="gas", bus1="grid", p_nom=800, efficiency=0.5)
    text = '[[outages]]\ncomponent = "Link"\nall = true\nrate = 0.02\nunit_size = 100\n'
    listed = pc.declarations(declared(n, tmp_path, text)).set_index("name")
    assert listed.at["ccgt", "parameters"] == "rate=0.02, unit_size=100"


@pytest.mark.parametrize(
    "choice", ['component = "Load"\nall = true', "members = [{ component = 'Load', all = true }]"]
)
def test_a_correlation_can_fall_with_distance(tmp_path, choice):
    n = pypsa.Network()
    n.add("Bus", "a", x=10.0, y=50.0)
    n.add("Load", ["east", "west"], bus="a", p_set=50.0)
    text = f'{LOAD}distribution = "normal"\nstd = 1\n[[correlations]]\nlength = 150\n{choice}\n'
    assert "1, length=150" in set(pc.declarations(declared(n, tmp_path, text))["parameters"])

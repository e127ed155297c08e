"""A folder with dates: meter readings and forecasts in place of hours.csv."""

import shutil

import numpy as np
import pandas as pd
import pytest
from folders import FORMATS

import pypsa_chance as pc
from pypsa_chance.microgrid.dated import read_dated
from pypsa_chance.microgrid.read import Battery

# A folder as users have written it. Never edit it: it must always read the same.
FROZEN = FORMATS / "microgrid-dated-1"
METERS = pd.read_csv(FROZEN / "actual.csv", index_col=0, parse_dates=True)
IN_KW = pd.DataFrame(
    {
        "load": METERS["North [kW]"] + 20,
        "wind": 5.0 * (METERS["Mast"] - 3).clip(0, 10),
        "pv": 0.04 * METERS["PV (W/kWp)"],
    }
)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FROZEN, tmp_path / "island")


@pytest.fixture
def plain(folder):
    """Writes readings under the usual headers, and returns the folder."""
    (folder / "actual.toml").unlink()

    def write(frame=IN_KW, **options):
        frame = frame.rename(columns={"wind": "wind [kW]"})
        frame.to_csv(folder / "actual.csv", index_label="time", **options)
        return folder

    return write


def assert_read(folder, expected=IN_KW):
    actual = read_dated(folder).actual
    assert actual.index.tolist() == expected.index.tolist()
    assert list(actual) == list(expected)
    np.testing.assert_allclose(actual, expected)


def test_stored_format():
    assert_read(FROZEN)
    assert read_dated(FROZEN).battery == Battery(30, 35, 10, 100, 60, 0.92, 0.94, 0, 0.02, 50)
    n = pc.import_microgrid(FROZEN)
    assert n.snapshots.tolist() == pd.date_range("2030-01-25", periods=24, freq="h").tolist()
    assert (50 * n.generators_t.p_max_pu["wind"]).tolist() == pytest.approx(range(10, 34))
    load = IN_KW["load"]
    assert 1000 * n.loads_t.p_set["load"].iloc[[8, 20]].to_numpy() == pytest.approx(
        [load["2030-01-18":].at_time("08:00").mean(), load["2030-01-17":].at_time("20:00").mean()]
    )
    times = n.generators.loc["large", ["min_up_time", "min_down_time", "up_time_before"]]
    assert times.tolist() == [3, 2, 1]
    assert n.stores_t.e_set["battery"].dropna().tolist() == [0.05]
    declared = pc.declarations(n).query("role == 'uncertainty'").set_index("name")
    kinds = {"load": "history", "pv": "history", "wind": "normal", "large": "outage"}
    assert declared["kind"].to_dict() == kinds


def test_a_past_day_is_planned_without_what_came_after_noon_before_it(plain):
    before = pc.import_microgrid(plain(), "2030-01-24")
    changed = IN_KW.copy()
    changed.loc["2030-01-23 12:00":, "load"] += 30
    after = pc.import_microgrid(plain(changed), "2030-01-24")
    assert after.loads_t.p_set.equals(before.loads_t.p_set)
    assert pc.requirement(after, 0.9).equals(pc.requirement(before, 0.9))


def test_forecasts_alone_take_a_relative_std(folder):
    for name in "actual.csv", "pv.csv":
        (folder / name).unlink()
    (folder / "turbines.csv").write_bytes((FORMATS / "microgrid-1/turbines.csv").read_bytes())
    (folder / "forecast.csv").write_text(
        "time,Load,Wind (kW)\n2030-01-01 06:00,80,20\n2030-01-01 07:00,40,10\n"
    )
    with pytest.raises(pc.ChanceError, match="no meter readings to learn the error of load"):
        pc.import_microgrid(folder)
    (folder / "load.csv").write_text("parameter,value\nrelative_std,0.1\n")
    # Deviations of 8 and 6 kW add up to 10 kW, and 84.13 % is one deviation.
    needed = pc.requirement(pc.import_microgrid(folder), 0.8413)
    assert needed.tolist() == pytest.approx([0.01, 0.005], rel=0.01)


def test_an_export_of_energy_by_the_quarter_hour(plain):
    quarters = IN_KW.reindex(pd.date_range("2030-01-13", "2030-01-24 11:45", freq="15min")).ffill()
    quarters["load"] += np.resize([-3, 1, 0, 2], len(quarters))
    export = (quarters / 4).set_axis(["Load [kWh]", "Wind [kWh]", "PV [kWh]"], axis=1)
    assert_read(plain(export, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"))


@pytest.mark.parametrize(
    ("day", "expected"), [("2030-03-31", [0, 1, 1, 2]), ("2030-10-27", [0, 1, 2.5, 4])]
)
def test_a_day_on_which_the_clocks_change_has_24_hours(plain, day, expected):
    index = pd.date_range(day, periods=8, freq="h", tz="Europe/Paris")
    folder = plain(pd.DataFrame({"load": 100 + np.arange(8), "wind": 1, "pv": 1}, index))
    with pytest.raises(pc.ChanceError, match=r"have none.*`timezone = \.\.\.` in .*forecast.toml"):
        read_dated(folder)
    (folder / "forecast.toml").write_text('timezone = "UTC"')
    (folder / "actual.toml").write_text('timezone = "Europe/Paris"')
    grid = read_dated(folder)
    assert (grid.actual["load"].iloc[:4] - 100).tolist() == expected
    assert grid.stored_forecast.index[0] == pd.Timestamp("2030-01-24 01:00")


def test_impossible_readings_are_gaps_and_only_short_gaps_are_filled(plain):
    faulty = IN_KW.copy()
    faulty.loc["2030-01-20 05:00", "load"] = 65535
    faulty.loc["2030-01-21 10:00":"2030-01-21 13:00", "pv"] = -9999
    with pytest.warns(pc.ChanceWarning, match="They count as gaps") as warned:
        grid = read_dated(plain(faulty))
    assert len(warned) == 2
    assert grid.forecast()["load"].max() < 100
    with pytest.warns(pc.ChanceWarning, match="1 of 24 hours, the first being 2030-01-20 05:00"):
        filled = grid.actual_for(grid.hours("2030-01-20", None))["load"]
    assert filled.iloc[5] == pytest.approx(filled.iloc[[4, 6]].mean())
    with pytest.raises(pc.ChanceError, match="no pv for 4 of the 24 hours.*2030-01-21 10:00"):
        grid.actual_for(grid.hours("2030-01-21", None))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (IN_KW.rename(columns={"wind": "Wind"}), "may be a power or a speed"),
        (IN_KW.rename(columns={"pv": "Solar"}), r"no column 'pv \[kW\]'.*`pv = .*actual.toml"),
        (IN_KW.assign(pv=1000 * IN_KW["pv"]), "Check the column's unit"),
        (IN_KW.assign(load=-IN_KW["load"]), "Check the column's unit and sign"),
        (IN_KW.assign(**{"Load (kW)": 1.0}), "several columns for load"),
        (IN_KW.iloc[::3], "every 3 hours"),
        (IN_KW.shift(30, freq="min"), "start at 00:30"),
        (IN_KW["2030-01-20":], "both a forecast and a reading of load for 60 hours"),
    ],
)
def test_readings_that_cannot_be_used_are_refused(plain, frame, message):
    with pytest.raises(pc.ChanceError, match=message):
        pc.import_microgrid(plain(frame))


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("actual.toml", 'laod = "North"', "no key 'laod'. Did you mean 'load'"),
        ("actual.toml", 'load = "Nord"', "'Nord' is not one column"),
        ("actual.toml", 'dayfirst = "yes"', "must be true or false"),
        ("wind.csv", "parameter,value\nrated_kw,50", "needs the power curve"),
        ("wind.csv", "parameter,value\nrated_kw,50\ncut_in_ms,3", "give all of"),
        ("pv.csv", None, "has a column for pv, and the folder has no pv.csv"),
        ("forecast.csv", "time,x\n2030-01-25 00:00,1\n2030-01-25 01:00,1", "no column 'load"),
    ],
)
def test_a_table_that_does_not_fit_the_readings_is_refused(folder, file, text, message):
    (folder / file).unlink() if text is None else (folder / file).write_text(text)
    with pytest.raises(pc.ChanceError, match=message):
        pc.import_microgrid(folder)


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (["2030-01-26"], "forecast.csv has no wind for 24 of the 24 hours"),
        (["25/01/2030"], "is not a day"),
        (["2030-01-25", "2030-01-24"], "is before the first"),
    ],
)
def test_days_that_cannot_be_planned_are_refused(days, message):
    with pytest.raises(pc.ChanceError, match=message):
        pc.import_microgrid(FROZEN, *days)


def test_a_misnamed_series_is_never_ignored(folder):
    (folder / "forecast.csv").rename(folder / "forecasts.csv")
    (folder / "actual.csv").rename(folder / "meters.csv")
    with pytest.raises(pc.ChanceError, match=r"(?s)mean 'forecast.csv'.*mean 'actual.csv'"):
        pc.import_microgrid(folder)


def test_a_folder_with_hours_keeps_them_and_says_so(tmp_path):
    folder = shutil.copytree(FORMATS / "microgrid-1", tmp_path / "village")
    with pytest.raises(pc.ChanceError, match="has no dates"):
        pc.import_microgrid(folder, "2030-01-01")
    shutil.copy(FROZEN / "actual.csv", folder)
    with pytest.warns(pc.ChanceWarning, match="actual.csv is not read"):
        assert pc.import_microgrid(folder).snapshots.tolist() == [5, 6, 7]

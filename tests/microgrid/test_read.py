import shutil

import pandas as pd
import pytest
from folders import FORMATS

import pypsa_chance as pc
from pypsa_chance.errors import ChanceError
from pypsa_chance.microgrid.read import PV, Battery, Wind, decc_folder, read_microgrid

# A folder as users have written it. Never edit it: it must always read the same.
FROZEN = FORMATS / "microgrid-1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FROZEN, tmp_path / "island")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def check_frozen(grid):
    assert grid.turbines.index.tolist() == ["small", "large"]
    assert grid.turbines.to_dict("list") == {
        "no_load_cost": [1.1, 0.9],
        "start_up_cost": [2.2, 4.5],
        "fuel_cost": [0.33, 0.21],
        "reserve_cost": [0.04, 0.06],
        "p_min_kw": [5, 12],
        "p_max_kw": [25, 70],
    }
    assert grid.wind == Wind(rated_kw=50, cut_in_ms=2.5, rated_ms=13, cut_out_ms=24)
    assert grid.pv.rated_kw == pytest.approx(72)  # 0.9 kW/m2 on 400 m2 at 20 %
    assert grid.battery == Battery(30, 35, 10, 100, 60, 0.92, 0.94, 0.1, 0.2)
    assert (grid.load_std, grid.load_truncate) == (0.08, 4)
    assert grid.hours.index.tolist() == [5, 6, 7]
    assert grid.hours.to_dict("list") == {
        "load_mean_kw": [60.5, 70, 82.25],
        "wind_shape": [2.1, 2.2, 2.3],
        "wind_scale_ms": [6.5, 6.6, 6.7],
        "pv_mean_pu": [0, 0.1, 0.3],
        "pv_std_pu": [0, 0.05, 0.12],
    }


def test_stored_format():
    check_frozen(read_microgrid(FROZEN))


def test_decc_is_the_papers_system():
    grid = read_microgrid(decc_folder())
    assert grid.name == "decc"
    assert grid.turbines.T.to_dict("list") == {
        "MT1": [1.2, 1.6, 0.35, 0.04, 5, 30],
        "MT2": [1.2, 1.6, 0.35, 0.04, 5, 30],
        "MT3": [1.0, 3.5, 0.26, 0.04, 10, 65],
    }
    assert (grid.wind, grid.pv) == (Wind(60, 3, 15, 25), PV(120))
    assert grid.battery == Battery(40, 40, 32, 160, 96, 0.9, 0.9, 0.3, 0.5)
    assert (grid.load_std, grid.load_truncate) == (0.1, 3)
    pd.testing.assert_frame_equal(grid.hours, pd.read_csv(decc_folder() / "hours.csv", index_col=0))


def test_saved_by_a_german_spreadsheet(folder):
    for path in list(folder.iterdir()):
        table = pd.read_csv(path).iloc[:, ::-1]
        table.columns = table.columns.str.replace("_", " ").str.title()
        path.unlink()
        text = "Insel Süd\n\n" + table.to_csv(sep=";", decimal=",", index=False)
        path.with_name(path.name.upper()).write_text(text, encoding="cp1252")
    check_frozen(read_microgrid(folder))


def test_saved_as_workbooks(folder):
    for path in list(folder.iterdir()):
        pd.read_csv(path).to_excel(path.with_suffix(".xlsx"))
        path.unlink()
    check_frozen(read_microgrid(folder))


def test_typed_by_hand(folder):
    edit(folder / "battery.csv", "charge_efficiency,0.92", "Charge efficiency, 92 %")
    edit(folder / "battery.csv", "max_kwh,100", "Max (kWh),100 kWh")
    edit(folder / "load.csv", "truncate,", "truncate:,")
    edit(folder / "turbines.csv", "12,70\n", "12,70\n# old,1,1,1,1,1,1\nTotal,2,6.7,,,17,95\n")
    for other in ("README.md", "~$battery.xlsx", "battery - Copy.csv", "schedule.csv"):
        (folder / other).write_text("a,b\n1,2\n")
    check_frozen(read_microgrid(folder))


def test_wind_pv_battery_turbines_and_truncation_are_optional(folder):
    for name in ("wind.csv", "pv.csv", "battery.csv"):
        (folder / name).unlink()
    edit(folder / "load.csv", "truncate,4", "truncate,")
    assert list(read_microgrid(folder).hours) == ["load_mean_kw"]
    (folder / "hours.csv").write_text("hour,load_mean_kw\n1,20\n0,10\n")
    (folder / "turbines.csv").write_text((FROZEN / "turbines.csv").read_text().split("\n")[0])
    grid = read_microgrid(folder)
    assert (grid.wind, grid.pv, grid.battery, grid.load_truncate) == (None,) * 4
    assert grid.hours["load_mean_kw"].to_dict() == {0: 10, 1: 20}
    assert grid.turbines.shape == (0, 6)


@pytest.mark.parametrize(
    ("rows", "rated_kw"),
    [
        ("rated_kw,80", 80),
        ("area_m2,1300\nefficiency,0.093", 120.9),
        ("area_m2,1300\nefficiency,0.093\nrated_kw,120", 120),
    ],
)
def test_ways_to_describe_pv(folder, rows, rated_kw):
    (folder / "pv.csv").write_text(f"parameter,value\n{rows}\n")
    assert read_microgrid(folder).pv.rated_kw == pytest.approx(rated_kw)


PROBLEMS = [
    (
        "turbines",
        "fuel_cost",
        "fule_cost",
        "line 1: unknown column 'fule_cost'. Did you mean 'fuel",
    ),
    ("turbines", "p_max_kw", "p_max_mw", "line 1: unknown column 'p_max_mw'"),
    ("turbines", "5,25", "35,25", "line 2: p_min_kw is 35, but must be at most p_max_kw"),
    ("turbines", "5,25", "5,0.025 MW", "line 2: '0.025 MW'"),
    ("turbines", "large", "small", "line 3: the name 'small' comes twice"),
    ("turbines", "0.9,4.5,0.21,0.06,12,70", "", "line 3: no_load_cost has no value"),
    ("turbines", "small", ",$,$,$,$,MW,MW\nsmall", "the unit 'MW' is not read"),
    ("wind", "rated_ms,13", "rated_ms,2.5", "line 3: cut_in_ms is 2.5, but must be below"),
    ("wind", "rated_ms,13,\n", "", "the parameter rated_ms is missing"),
    ("pv", "area_m2,400\n", "", "give rated_kw alone, or both"),
    ("pv", "900", "0.9", "line 5: max_irradiance_w_m2 is 0.9"),
    ("battery", "0.92", "92", "line 7: charge_efficiency is 92, but must be"),
    ("battery", "initial_kwh,60", "initial_kwh,160", "line 6: initial_kwh is 160"),
    ("battery", "min_kwh,10", "min_kwh,10\nmin_kwh,20", "line 5: the parameter min_kwh comes"),
    ("load", "0.08", "8", "line 2: relative_std is 8"),
    ("load", "truncate", "trunacte", "line 3: unknown parameter 'trunacte'. Did you mean"),
    ("battery", (FROZEN / "battery.csv").read_text(), "parameter;value\nmax_kwh;1.500", "or 1500"),
    ("hours", "7,82.25", "9,82.25", "line 4: there is a gap between hours 6 and 9"),
    ("hours", "7,82.25", "6,82.25", "line 4: hour 6 comes twice"),
    ("hours", "7,82.25", "6.5,82.25", "line 4: hour is 6.5"),
    ("hours", "6,70,", "6,,", "line 3: load_mean_kw has no value"),
    ("hours", "0.3,0.12", "30,0.12", "line 4: pv_mean_pu is 30"),
]


@pytest.mark.parametrize(("table", "old", "new", "message"), PROBLEMS)
def test_problem_names_file_and_line(folder, table, old, new, message):
    edit(folder / f"{table}.csv", old, new)
    with pytest.raises(ChanceError, match=f"{table}.csv.*{message}"):
        read_microgrid(folder)


def test_problems_are_reported_together(folder):
    edit(folder / "turbines.csv", "1.1,2.2", "-1,x")
    edit(folder / "battery.csv", "0.92", "92")
    (folder / "wind.csv").write_text("")
    (folder / "load.csv").unlink()
    with pytest.raises(ChanceError, match="has 5 problems") as caught:
        read_microgrid(folder)
    for part in ("is -1", "'x'", "is 92", "wind.csv is empty", "no load.csv"):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    "name",
    ["batery.csv", "storage.csv", "battery (1).csv", "battery.csv.txt", "battery.xls", "akku.csv"],
)
def test_misnamed_table_is_never_ignored(folder, name):
    (folder / "battery.csv").rename(folder / name)
    with pytest.raises(ChanceError, match="is not a table of a microgrid.*'battery.csv'"):
        read_microgrid(folder)


def test_table_in_two_files(folder):
    shutil.copy(folder / "pv.csv", folder / "pv.xlsx")
    with pytest.raises(ChanceError, match="same table"):
        read_microgrid(folder)


def test_not_a_folder(folder):
    with pytest.raises(ChanceError, match="no folder"):
        read_microgrid(folder / "absent")
    with pytest.raises(ChanceError, match="is a file"):
        read_microgrid(folder / "pv.csv")


def test_a_turbine_may_have_a_start_time(folder):
    path = folder / "turbines.csv"
    lines = path.read_text().splitlines()

    def write(*cells):
        path.write_text("\n".join(map(",".join, zip(lines, cells, strict=True))))

    write("Start time (min)", "", "5 min")
    found = pc.declarations(pc.import_microgrid(folder)).set_index(["name", "kind"])["parameters"]
    assert found[["small", "large"]].tolist() == [
        "cost=40",
        "cost=40",
        "cost=60, start_time=5",
        "cost=60",
    ]
    write("start_time_min", "-1", "soon")
    with pytest.raises(ChanceError, match=r"(?s)2 problems.*must be 0 or more.*soon"):
        read_microgrid(folder)

"""Units of power and energy, wherever a file states them."""

import pytest

from pypsa_chance.errors import ChanceError, ChanceWarning
from pypsa_chance.files.series.read import read_for_network
from pypsa_chance.files.tabular.small_tables import read_labelled_table, read_samples_with_unit
from pypsa_chance.files.tabular.units import unit_in_brackets, without_unit

ROWS = "2030-01-01 00:00;1\n2030-01-01 01:00;2\n"


@pytest.fixture
def units(saved):
    """The unit of each series in a file, by its name without the unit."""

    def read(text):
        headers = read_for_network(saved(text)).columns
        return {without_unit(h): str(unit_in_brackets(h) or "") for h in headers}

    return read


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [
        ("load [kW]", "load", "kW"),
        ("load (KW)", "load", "kW"),
        ("load (in kWh)", "load", "kWh"),
        ("load (average kW)", "load", "kW"),
        ("load [kWh/15 min]", "load", "kWh"),
        ("load [MWh/h] original", "load", "MW"),
        ("load (north) [GW]", "load (north)", "GW"),
        ("load_kw", "load", "kW"),
        ("load_MWh", "load", "MWh"),
        ("load_W", "load", "W"),
        ("load Wh", "load", "Wh"),
        ("load in GW", "load", "GW"),
        ("load / kW", "load", "kW"),
        ("Leistung/kW", "Leistung", "kW"),
        ("LoadKW", "Load", "kW"),
        ("ProductionMWh", "Production", "MWh"),
        ("kW load", "load", "kW"),
        ("load_kw_forecast", "load_forecast", "kW"),
        ("feeder_1_kw", "feeder_1", "kW"),
        ("kWh", "kWh", "kWh"),
        ("PV 5kWp (W)", "PV 5kWp", "W"),
    ],
)
def test_a_unit_in_the_header(units, header, name, unit):
    assert units(f"time;{header}\n{ROWS}") == {name: unit}


@pytest.mark.parametrize(
    "header",
    [
        *("flow", "NW", "Wind", "W Texas", "KW Nord", "Kwale", "PV 5kW", "pv_kwp", "Load (SW)"),
        *("price [EUR/MWh]", "price_eur_mwh", "price per kWh", "sun (W/m2)", "yield [kW/kWp]"),
        *("Zone (W Texas)", "Plant (100 MW)", "Gas (KW Nord)"),
    ],
)
def test_words_and_other_units_are_not_taken_for_one(units, header):
    assert units(f"time;{header}\n{ROWS}") == {header: ""}


def test_w_beside_other_points_of_the_compass_is_west(units):
    assert units("time;load_E;load_W\n2030-01-01;1;2") == {"load_E": "", "load_W": ""}
    text = "time;zone;load\n2030-01-01;LZ_W;1\n2030-01-01;LZ_H;2"
    assert units(text) == {"LZ_W": "", "LZ_H": ""}
    assert units("All values in MW\ntime;zone_W\n" + ROWS) == {"zone_W": "MW"}


@pytest.mark.parametrize(
    "text",
    [
        "time;town\n;kW\n" + ROWS,
        "time;town\nUTC;[kW]\n" + ROWS,
        "time;town\ndd.mm.yyyy hh:mm;kW\n" + ROWS,
        "time;town\n;Active power (kW)\n" + ROWS,
        "time;town\n2030-01-01 00:00;1 kW\n2030-01-01 01:00;2 kW\n",
        "time;town;Unit\n2030-01-01 00:00;1;kW\n2030-01-01 01:00;2;kW\n",
        "Meter;From;Unit\n4711;2030-01-01;kW\ntime;town\n" + ROWS,
        "Unit;kW\n\ntime;town\n" + ROWS,
        "Load of 2030, all values in kW\ntime;town\n" + ROWS,
        "# Power [kW]\ntime;town\n" + ROWS,
        "Unit: MW\ntime;town_kw\n" + ROWS,
        "Year;Month;Day;town\n-;-;-;kW\n2030;1;1;1\n",
    ],
)
def test_a_unit_outside_the_header(units, text):
    assert units(text) == {"town": "kW"}


def test_each_column_has_its_own_unit(units):
    expected = {"a": "W", "b": "MWh", "c": ""}
    assert units("time;a;;b;c\n;W;;MWh;m/s\n2030-01-01;1;;2;3") == expected
    assert units(";W;MWh;m/s\ntime;a;b;c\n2030-01-01;1;2;3") == expected


@pytest.mark.parametrize(
    "title", ["PV plant, 500 kW", "Capacity (kW): 500", "Capacity;500;kW", "Site at 48 N, 4.5 W"]
)
def test_a_rating_in_a_title_is_not_the_unit(units, title):
    assert units(f"{title}\ntime;town\n{ROWS}") == {"town": ""}


def test_each_series_of_a_long_table_has_its_unit(units):
    rows = "2030-01-01;A;1;kW\n2030-01-01;B;2;MW\n"
    assert units("time;site;value;unit\n" + rows) == {"A": "kW", "B": "MW"}
    assert units("time;site;Energy (kWh);unit\n" + rows) == {"A": "kWh", "B": "kWh"}


def test_a_row_for_each_day_takes_the_unit_of_the_title(units):
    hours = ";".join(map(str, range(1, 25)))
    assert units(f"Values in kWh\nDate;{hours}\n2030-01-01;{hours}") == {"file": "kWh"}


def test_units_that_contradict_each_other(units):
    with pytest.raises(ChanceError, match="'town \\[MW\\]' several units: 'MW', 'kW'"):
        units("time;town [MW]\n;kW\n" + ROWS)
    with pytest.raises(ChanceError, match="several units"):
        units("time;town;unit\n2030-01-01;900;kW\n2030-01-02;1;MW\n")
    with pytest.warns(ChanceWarning, match="none is applied"):
        assert units("Power in kW\nEnergy in MWh\ntime;town\n" + ROWS) == {"town": ""}


def test_small_tables_have_units_too(saved):
    assert read_samples_with_unit(saved("error\nkW\n1\n2\n")).name == "error [kW]"
    table = read_labelled_table(saved("hour,a,b\n,kW,GW\n0,1,2\n"), name_units=True)
    assert list(table) == ["a [kW]", "b [GW]"]

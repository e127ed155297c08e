"""Separators, numbers, encodings and what surrounds the table."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from pypsa_chance.errors import ChanceError, ChanceWarning
from pypsa_chance.files.series.read import read_timeseries

HOURS = pd.DatetimeIndex(["2024-03-01 00:00", "2024-03-01 01:00", "2024-03-01 02:00"])
EXPECTED = pd.DataFrame({"Last Süd": [1234.5, 987, 1100.25], "wind": [-3.5, np.nan, 0]}, HOURS)
HEADER = "time,Last Süd,wind\n"
BODY = "2024-03-01 00:00,1234.5,-3.5\n2024-03-01 01:00,987,\n2024-03-01 02:00,1100.25,0\n"
PLAIN = HEADER + BODY
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def column(*cells, separator=";"):
    rows = [f"2024-03-01 {hour:02}:00{separator}{cell}\n" for hour, cell in enumerate(cells)]
    return f"time{separator}x\n" + "".join(rows)


SAME = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "decimal comma": GERMAN,
    "tabs and decimal comma": GERMAN.replace(";", "\t"),
    "thousands points": GERMAN.replace("1234", "1.234").replace("1100", "1.100"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234").replace("1100", "1\xa0100"),
    "thousands apostrophes": PLAIN.replace("1234", "1'234").replace("1100", "1\u2019100"),
    "quoted thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "minus sign": PLAIN.replace("-3.5", "\u22123.5"),
    "brackets": PLAIN.replace("-3.5", "(3.5)"),
    "padded": PLAIN.replace(",", " , "),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in PLAIN.splitlines()),
    "short row": PLAIN.replace("987,", "987"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Load, and wind; 2024\n\n" + PLAIN,
    "dated title": "01.03.2024 - 02.03.2024\n" + PLAIN,
    "details": "Station,North\nExported,2024-05-01\nLatitude,48.4\n\n" + PLAIN,
    "dated details": "Report,x\n2024-03-01,2024-03-02\n" + PLAIN,
    "comments": "# made by a script\n" + PLAIN.replace("987,\n", "987,\n# meter swapped\n"),
    "units": HEADER + ",MW,[MW]\n" + BODY,
    "format of the dates": HEADER + "yyyy-mm-dd hh:mm,MW,MW\n" + BODY,
    "descriptions": HEADER + ",Power (MW),Power (MW)\n" + BODY,
    "groups": "kind,load,supply\n" + HEADER + "snapshot,,\n" + BODY,
    "tabs in the title": "Latitude:\t45.0\nLongitude:\t8.0\nHeight:\t250\nSlope:\t0\n" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "footer": PLAIN + "Total,3321.75,-3.5\n\nSource: our meter, a, b, c, 2024\n",
    "peak in the footer": PLAIN + "Peak,1234.5,2024-03-01 00:00\n",
    "joined downloads": PLAIN + PLAIN,
    "newest first": HEADER + "".join(reversed(BODY.splitlines(keepends=True))),
    "no name for time": PLAIN.removeprefix("time"),
    "row numbers": "".join(f"{n or ''},{row}\n" for n, row in enumerate(PLAIN.splitlines())),
    "text column": "".join(f'{row},"a; b\nc"\n' for row in PLAIN.splitlines()),
    "code fence": f"```csv\n{PLAIN}```\n",
} | {
    marker: PLAIN.replace("987,", f"987,{marker}") for marker in ("-", "n/a", "n/e", "#N/A", "NaN")
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_ordinary_forms_read_the_same(saved, text):
    pd.testing.assert_frame_equal(read_timeseries(saved(text)), EXPECTED)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding):
    pd.testing.assert_frame_equal(read_timeseries(saved(PLAIN, encoding=encoding)), EXPECTED)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Нагрузка", "cp1251"),
        ("Obciążenie", "cp1250"),
        ("Spotřeba", "cp1250"),
        ("Süd", "cp850"),
        ("Süd", "mac_roman"),
        ("负荷", "gbk"),
    ],
)
def test_other_code_pages_need_the_option(saved, name, encoding):
    path = saved(PLAIN.replace("Last Süd", name), encoding=encoding)
    with pytest.raises(ChanceError, match=r"line 1.*encoding="):
        read_timeseries(path)
    assert list(read_timeseries(path, encoding=encoding)) == [name, "wind"]


def test_code_page_does_not_matter_outside_the_names(saved):
    path = saved("Нагрузка\n" + column(1, 2), encoding="cp1251")
    assert read_timeseries(path)["x"].tolist() == [1, 2]


def test_names_keep_their_inner_spacing(saved):
    assert list(read_timeseries(saved(PLAIN.replace("wind", " a  [MW] ")))) == [
        "Last Süd",
        "a  [MW]",
    ]


def test_spaces_as_separator(saved):
    frame = read_timeseries(saved("date time  x\n2024-03-01 00:00  1.5\n2024-03-01 01:00 12.5\n"))
    assert frame["x"].to_dict() == {HOURS[0]: 1.5, HOURS[1]: 12.5}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (column("1.234", "2.345", separator=","), [1.234, 2.345]),
        (column('"1,234"', '"2,345"', separator=","), [1234, 2345]),
        (column('"1,234"', '"0,5"', separator=","), [1.234, 0.5]),
        (column("1.234", "0.345"), [1.234, 0.345]),
        (column("1.234", "2,5"), [1234, 2.5]),
        (column("1.234", "1.234.567"), [1234, 1234567]),
        (column("1.230", "987"), [1230, 987]),
        (column("1,234", "2.5"), [1234, 2.5]),
        (column("1,5E+03", "2e-1"), [1500, 0.2]),
        (column("12,5 %", "50%"), [0.125, 0.5]),
        (column("12.5 MW", "3 MW"), [12.5, 3]),
        (column("$1.50", "-$2"), [1.5, -2]),
    ],
)
def test_evidence_settles_the_numbers(saved, text, values):
    assert read_timeseries(saved(text))["x"].tolist() == values


def test_another_column_settles_the_decimal_mark(saved):
    frame = read_timeseries(saved("time;a;b\n2024-03-01;1.234;0,5\n2024-03-02;2.345;1\n"))
    assert frame["a"].tolist() == [1234, 2345]


def test_ambiguous_number_names_the_option(saved):
    path = saved(column("1.234", "2.345"))
    with pytest.raises(ChanceError, match=r"line 2: '1.234'.*decimal="):
        read_timeseries(path)
    assert read_timeseries(path, decimal=".")["x"].tolist() == [1.234, 2.345]
    assert read_timeseries(path, decimal=",")["x"].tolist() == [1234, 2345]


@pytest.mark.parametrize("cell", ["1O", "#DIV/0!", "inf", "1e999", "2,5", "5 kW", "1.2.3", "1_0"])
@pytest.mark.parametrize("row", [0, 3])
def test_stray_cell_names_its_line(saved, cell, row):
    cells = ["1.5", "2.5", "3.5"]
    cells.insert(row, cell)
    with pytest.raises(ChanceError, match=f"line {row + 2}: '{cell}'"):
        read_timeseries(saved(column(*cells)))


def test_one_stray_comma_does_not_rescale_a_comma_separated_file(saved):
    with pytest.raises(ChanceError, match="line 4: '1,5'"):
        read_timeseries(saved(column("1.234", "2.345", '"1,5"', separator=",")))


def test_own_markers_and_columns(saved):
    path = saved("time,a,b\n2024-03-01,-999,1\n2024-03-02,off,oops\n2024-03-03,2,3\n")
    frame = read_timeseries(path, columns="a", missing=["-999", "OFF"])
    np.testing.assert_array_equal(frame, [[np.nan], [np.nan], [2]])
    with pytest.raises(ChanceError, match="no column 'aa'. Did you mean 'a'"):
        read_timeseries(path, columns=["aa"])


def test_mostly_text_column_is_dropped_with_a_warning(saved):
    rows = [f"2024-03-{day:02},1,{'ok' if day > 1 else 7}\n" for day in range(1, 11)]
    with pytest.warns(ChanceWarning, match="'status' is left out"):
        assert list(read_timeseries(saved("time,x,status\n" + "".join(rows)))) == ["x"]


def test_long_file_keeps_every_row_and_its_line_numbers(saved):
    index = pd.date_range("2024-01-01", periods=5000, freq="5min")
    text = pd.DataFrame({"x": np.arange(5000) / 4}, index).to_csv(lineterminator="\n")
    assert read_timeseries(saved(text + "End of report\n"))["x"].tolist() == list(
        np.arange(5000) / 4
    )
    with pytest.raises(ChanceError, match="line 4002: 'oops'"):
        read_timeseries(saved(text.replace(",1000.0\n", ",oops\n")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        (bytes(range(256)) * 4, "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), r"old \.xls"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
        ("<!DOCTYPE html>\n<p>Sign in</p>", "web page"),
        ("hour,load\n0,1\n1,2\n", "no dates"),
        (BODY, "no header"),
        (HEADER, "a header but no rows"),
        (PLAIN.replace("wind", "Last Süd"), "two columns"),
        (PLAIN.replace("wind", ""), "column 3 needs a name"),
        (PLAIN.replace("1234.5", "1234,5"), "line 2: 4 cells, but the header has 3"),
        (PLAIN.replace("987", '"987'), "line 3: a quotation mark"),
        (PLAIN + "2024-03-01 00:00,1,2\n", "lines 2 and 5.*twice"),
        (column("a", "b"), "no column of numbers"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(saved, content, message):
    with pytest.raises(ChanceError, match=message):
        read_timeseries(saved(content))


def test_paths_that_are_not_files(saved, tmp_path):
    saved(PLAIN, "actual.csv")
    with pytest.raises(ChanceError, match="no file.*Did you mean 'actual.csv'"):
        read_timeseries(tmp_path / "actuals.csv")
    with pytest.raises(ChanceError, match="is a folder"):
        read_timeseries(tmp_path)
    with pytest.raises(ChanceError, match="not a DataFrame"):
        read_timeseries(EXPECTED)


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": "comma"},
        {"separator": "tab"},
        {"encoding": "klingon"},
        {"timezone": "Berlin"},
        {"dayfirst": "yes"},
        {"periods_per_day": 7},
        {"sheet": "Sheet1"},
        {"stamps": "middle"},
    ],
)
def test_bad_options(saved, option):
    with pytest.raises(ChanceError, match=next(iter(option))):
        read_timeseries(saved(PLAIN), **option)


ROWS = [
    ["Our title"],
    [],
    ["time", "Last Süd", "wind"],
    [dt.datetime(2024, 3, 1, 0), 1234.5, -3.5],
    [dt.datetime(2024, 3, 1, 0, 59, 59, 997_000), 987, "#N/A"],
    [dt.datetime(2024, 3, 1, 2), "1.100,25", 0],
]


def test_workbook_beside_notes_and_an_empty_sheet(workbook):
    path = workbook(notes=[["Read me"]], data=ROWS, spare=[])
    pd.testing.assert_frame_equal(read_timeseries(path), EXPECTED)


def test_several_sheets_name_the_option(workbook):
    path = workbook(first=ROWS[:4], second=ROWS)
    with pytest.raises(ChanceError, match="'first', 'second'.*sheet="):
        read_timeseries(path)
    pd.testing.assert_frame_equal(read_timeseries(path, sheet="second"), EXPECTED)


def test_workbook_numbers_are_exact_and_never_ambiguous(workbook):
    values = [1.234, 1e-7, -0.1, 1.5e20]
    rows = [[dt.date(2024, 3, 1), dt.time(hour), value] for hour, value in enumerate(values)]
    frame = read_timeseries(workbook(data=[["date", "time", "x"], *rows]))
    assert frame["x"].tolist() == values
    assert frame.index.hour.tolist() == [0, 1, 2, 3]


def test_formula_without_a_result_is_not_a_missing_value(workbook):
    with pytest.raises(ChanceError, match="cell B2 was never calculated"):
        read_timeseries(workbook(data=[["time", "x"], [dt.date(2024, 3, 1), "=1+1"]]))

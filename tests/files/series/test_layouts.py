"""Long tables, tables with a row for each day, and files with more than one table."""

import numpy as np
import pandas as pd
import pytest

from pypsa_chance.errors import ChanceError, ChanceWarning
from pypsa_chance.files.series.read import read_timeseries

HOURS = pd.date_range("2023-02-13", periods=3, freq="h")
HOUR = pd.Timedelta(hours=1)
WIDE = {"A": [1, 2, 3], "B": [10, 20, 30]}


def long_table(header, form, wide=WIDE, times=HOURS, *, by_time=True):
    """Fill `form` with each time `t`, name `n`, number of that name `i` and value `v`."""
    cells = [
        (row, form.format(t=times[row], e=times[row] + HOUR, n=name, i=number, v=value))
        for number, (name, values) in enumerate(wide.items(), 61)
        for row, value in enumerate(values)
    ]
    if by_time:
        cells.sort(key=lambda cell: cell[0])
    return "\n".join([header, *(line for _, line in cells)])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,zone,load", "{t},{n},{v}"),
        ("series,value,time", "{n},{v},{t}"),
        ("Time Stamp,Time Zone,Name,PTID,Load", '"{t:%m/%d/%Y %H:%M:%S}","EST","{n}",{i},{v}'),
        ("time,rto,load_area,mw,is_verified", "{t},RTO,{n},{v},True"),
        ("DateTime\tAreaCode\tAreaName\tValue\tUpdateTime", "{t}\t10Y{i}\t{n}\t{v}\t2023-03-01"),
        ("Date,Hour Ending,Zone,MW", "{t:%Y-%m-%d},{e.hour},{n},{v}"),
        ("start,OPR_HR,area,MW", "{t},{e.hour},{n},{v}"),
        ("Period end;Meter;kWh;Status", "{e};{n};{v};ok{v}"),
    ],
)
@pytest.mark.parametrize("by_time", [True, False])
def test_a_long_table_gets_a_column_for_each_series(saved, header, form, by_time):
    frame = read_timeseries(saved(long_table(header, form, by_time=by_time)))
    pd.testing.assert_frame_equal(frame, pd.DataFrame(WIDE, HOURS, dtype=float), check_freq=False)


def test_numbers_name_series_under_a_header_that_says_so(saved):
    frame = read_timeseries(saved(long_table("datasetId;startTime;Power", "{i};{t};{v}")))
    assert frame.to_dict("list") == {"61": [1, 2, 3], "62": [10, 20, 30]}
    with pytest.raises(ChanceError, match="add a column that names each"):
        read_timeseries(saved(long_table("price;time;Power", "{i};{t};{v}")))


def test_several_labels_and_several_values(saved):
    wide = {"N,wind": [1, 2, 3], "N,solar": [4, 5, 6], "S,wind": [7, 8, 9]}
    path = saved(long_table("time,area,type,forecast,actual", "{t},{n},{v},{v}.5", wide))
    frame = read_timeseries(path)
    assert list(frame)[:3] == ["N wind forecast", "N wind actual", "N solar forecast"]
    assert frame["S wind actual"].tolist() == [7.5, 8.5, 9.5]
    assert read_timeseries(path, columns="forecast").iloc[0].to_dict() == {
        "N wind": 1,
        "N solar": 4,
        "S wind": 7,
    }
    assert read_timeseries(path, columns="N solar actual").squeeze().tolist() == [4.5, 5.5, 6.5]
    with pytest.raises(ChanceError, match="Did you mean 'N wind actual'"):
        read_timeseries(path, columns="N wind actuals")


def test_series_may_differ_in_length_and_repeat_a_row_exactly(saved):
    text = long_table("time,zone,load", "{t},{n},{v}", {"A": [1, 2, 3], "B": [10, 20]})
    frame = read_timeseries(saved(text + f"\n{HOURS[1]},B,20"))
    np.testing.assert_array_equal(frame, [[1, 10], [2, 20], [3, np.nan]])
    with pytest.raises(ChanceError, match="lines 5 and 7.*twice"):
        read_timeseries(saved(text + f"\n{HOURS[1]},B,21"))
    with pytest.raises(ChanceError, match="line 7: the column 'zone'.*empty"):
        read_timeseries(saved(text + f"\n{HOURS[1]},,21"))


@pytest.mark.parametrize("by_time", [True, False])
@pytest.mark.parametrize("newest_first", [True, False])
def test_a_long_table_across_the_doubled_hour(saved, by_time, newest_first):
    times = pd.date_range("2022-10-30", periods=20, freq="15min", tz="Europe/Berlin")
    wide = {"A": list(range(20)), "B": list(range(100, 120))}
    form = "{t:%d.%m.%Y %H:%M};{t:%Z};{n};{v}"
    header, *lines = long_table("time;clock;zone;MW", form, wide, times, by_time=by_time).split(
        "\n"
    )
    frame = read_timeseries(saved("\n".join([header, *(lines[::-1] if newest_first else lines)])))
    assert frame.index.equals(times)
    assert frame.to_dict("list") == wide


def test_rows_that_differ_only_in_their_status_are_not_two_series(saved):
    wide = {"provisional": [1, 2, 3], "final": [1, 2, 4]}
    with pytest.raises(ChanceError, match="comes twice"):
        read_timeseries(saved(long_table("time,status,load", "{t},{n},{v}", wide)))


def test_a_repeated_time_does_not_make_series_of_some_text(saved):
    times = pd.date_range("2023-02-13", periods=12, freq="h")
    lines = ["time,sky,load", *(f"{t},{'sun' if t.hour < 6 else 'rain'},{t.hour}" for t in times)]
    frame = read_timeseries(saved("\n".join([*lines, f"{times[0]},rain,0"])))
    assert frame.to_dict("list") == {"load": list(range(12))}
    with pytest.raises(ChanceError, match="lines 2 and 14.*twice"):
        read_timeseries(saved("\n".join([*lines, f"{times[0]},rain,5"])))


def day_rows(header, *rows):
    return "\n".join(",".join(map(str, row)) for row in [header, *rows])


CLOCK = [f"{hour:02}:00" for hour in range(25)]


@pytest.mark.parametrize(
    "periods",
    [
        range(1, 25),
        np.arange(1.0, 25.0),
        [f"HE{hour:02}" for hour in range(1, 25)],
        [f"Hour {hour}" for hour in range(24)],
        CLOCK[:-1],
        CLOCK[1:],
        [*CLOCK[1:-1], "00:00"],
        [f"{CLOCK[hour]}-{CLOCK[hour + 1]}" for hour in range(24)],
    ],
    ids=lambda periods: str(periods[-1]),
)
def test_totals_and_identifiers_beside_a_days_periods_are_not_series(saved, periods):
    text = day_rows(
        ["Meter ID", "Date", *periods, "Daily total", "Max"],
        [4711, "2023-02-13", *range(24), 276, 23],
        [4711, "2023-02-14", *range(24, 48), 852, 47],
    )
    frame = read_timeseries(saved(text, "site.csv"))
    assert frame.to_dict("list") == {"site": list(range(48))}
    assert frame.index.equals(pd.date_range("2023-02-13", periods=48, freq="h"))


def test_another_column_beside_a_days_periods(saved):
    row = ["2023-02-13", *range(24), 5]
    with pytest.warns(ChanceWarning, match="'wind' is left out"):
        frame = read_timeseries(saved(day_rows(["Date", *CLOCK[1:], "wind"], row)))
    assert frame.shape == (24, 1)
    # Bare numbers may as well be buses.
    assert read_timeseries(saved(day_rows(["Date", *range(1, 25), "wind"], row))).shape == (1, 25)
    assert read_timeseries(saved(day_rows(["Date", *range(1, 26)], row))).shape == (1, 25)


@pytest.mark.parametrize("blank", [2, 23])
def test_days_of_23_and_25_hours_in_rows(saved, blank):
    spring = list(range(23))
    spring.insert(blank, "")
    path = saved(
        day_rows(["Date", *range(1, 26)], ["2023-03-26", *spring], ["2023-10-29", *range(23, 48)])
    )
    frame = read_timeseries(path, timezone="Europe/Berlin")
    days = [
        pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
        for day, hours in (("2023-03-26", 23), ("2023-10-29", 25))
    ]
    assert frame.index.equals(days[0].append(days[1]))
    assert frame.squeeze().tolist() == list(range(48))
    with pytest.raises(ChanceError, match="25 periods.*timezone="):
        read_timeseries(path)


def test_a_row_for_each_day_and_channel(saved):
    rows = [
        [f"2023-02-{day}", name, *[value + day] * 24]
        for day in (13, 14)
        for name, value in (("import", 0), ("export", 100))
    ]
    frame = read_timeseries(saved(day_rows(["Date", "Channel", *range(1, 25)], *rows)))
    assert frame.to_dict("list") == {
        "import": [13] * 24 + [14] * 24,
        "export": [113] * 24 + [114] * 24,
    }


@pytest.mark.parametrize("first_rows", [2, 3, 30, 300])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,c,d", "{},3,4"),
        ("time,c,d,e", "{},3,4,5"),
        ("time,c", "{},3"),
        ("site,time,c", "x,{},3"),
        ("Five-minute values\ntime,a,b", "{},3,4"),
    ],
)
def test_a_second_table_is_refused(saved, first_rows, header, form):
    times = pd.date_range("2023-02-13", periods=first_rows + 40, freq="h")
    lines = ["time,a,b", *map("{},1,2".format, times[:first_rows])]
    lines += ["", header, *map(form.format, times[first_rows:])]
    with pytest.raises(ChanceError, match="second table.*A file holds one table"):
        read_timeseries(saved("\n".join(lines)))


def test_tables_side_by_side_are_refused_if_their_times_differ(saved):
    lines = ["time,a,,time,b", *(f"{time},1,,{time + HOUR},2" for time in HOURS)]
    with pytest.raises(ChanceError, match="A file holds one table"):
        read_timeseries(saved("\n".join(lines)))

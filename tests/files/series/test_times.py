"""Dates, clocks, periods and clock changes."""

import numpy as np
import pandas as pd
import pytest

from pypsa_chance.errors import ChanceError
from pypsa_chance.files.series.read import read_timeseries

HOURS = pd.date_range("2024-03-01 11:00", periods=30, freq="h")


def check(frame, index):
    """The values are in their order, at these instants, with these labels."""
    assert list(frame) == ["x"]
    assert frame["x"].tolist() == list(range(len(index)))
    assert list(map(str, frame.index)) == list(map(str, index))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.000",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y, %H:%M Uhr",
        "%d.%m.%Y %H.%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I %p",
        "%d-%m-%Y %Hh%M",
        "%y-%m-%d %H:%M",
        "%d %m %Y %H:%M",
        "%d / %m / %Y %H:%M",
        "%Y_%m_%d %H:%M",
        "%m %d %Y %H:%M",
        "%Y %m %d %H:%M:%S",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%b %d, %Y %I:%M\u202f%p",
        "%A, %B %d, %Y %H:%M",
        "%a %d %b %Y %H:%M",
        "%d. März %Y %H:%M",
        "%d de marzo de %Y %H:%M",
        "%Y%m%d:%H%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
    ],
)
def test_spellings(read, form):
    check(read([hour.strftime(form) for hour in HOURS]), HOURS)


@pytest.mark.parametrize(
    ("header", "start", "end"),
    [
        ("MTU", "%d.%m.%Y %H:%M", " - %d.%m.%Y %H:%M"),
        ("MTU", "%d.%m.%Y %H:%M", " - %d.%m.%Y %H:%M (CET/CEST)"),
        ("MTU", "%Y-%m-%dT%H:%M", "/%Y-%m-%dT%H:%M"),
        ("MTU", "%Y-%m-%d %H:%M", "-%H:%M"),
        ("MTU", "%Y-%m-%d %H:%M", " \u2013 %H:%M"),
        ("from;to", "%d/%m/%Y %H:%M", ";%d/%m/%Y %H:%M"),
        ("date;from;to", "%d/%m/%Y;%H:%M", ";%H:%M"),
        ("date;time", "%d/%m/%Y;%H:%M", "-%H:%M"),
        ("date;time", "%d/%m/%Y;%I:%M %p", ""),
        ("date;time", "%d/%m/%Y;%H%M", ""),
        ("date;time", "%d/%m/%Y;%H.%M", ""),
        ("date;time", "%d/%m/%Y;%H", ""),
        ("date;hour", "%d/%m/%Y;%H", ""),
        ("date;timestamp", "%Y-%m-%d;%Y-%m-%d %H:%M", ""),
        ("YEAR;MO;DY;HR", "%Y;%m;%d;%H", ""),
        ("Year;Month;Day;Hour;Minute", "%Y;%b;%d;%H;%M", ""),
        ("Day;Time at end of hour", "%Y-%m-%d;", "%Y-%m-%d %H:%M"),
        ("Interval ending", "", "%Y-%m-%d %H:%M"),
    ],
)
def test_intervals_count_as_their_start(read, header, start, end):
    labels = HOURS.strftime(start) + (HOURS + pd.Timedelta(hours=1)).strftime(end)
    check(read(labels, header), HOURS)


def test_end_column_before_the_start_column(read):
    labels = [f"{hour + pd.Timedelta(hours=1)};{hour}" for hour in HOURS]
    check(read(labels, "End;Start"), HOURS)


def test_24_00_is_the_next_midnight(read):
    check(read(["01.03.2024 23:00", "01.03.2024 24:00", "02.03.2024 01:00"]), HOURS[12:15])


def test_midnight_without_a_time(read):
    check(read(["3/1/2024 23:00", "3/2/2024", "3/2/2024 1:00"]), HOURS[12:15])


def test_numbers_for_dates(read):
    check(read([f"{45352 + (11 + n) / 24:.5f}" for n in range(30)]), HOURS)
    check(read([1709290800 + 3600 * n for n in range(30)], "timestamp"), HOURS.tz_localize("UTC"))


@pytest.mark.parametrize(
    ("labels", "day_first", "month_first"),
    [
        (["01/02/2024 00:00", "01/02/2024 01:00"], "2024-02-01 01:00", "2024-01-02 01:00"),
        (["01/01/2024", "01/02/2024", "01/03/2024"], "2024-03-01", "2024-01-03"),
        (["01/02/2024", "08/02/2024", "10/05/2024", "12/09/2024"], "2024-09-12", "2024-12-09"),
        (["01/02/2024 23:00 - 31/31/2024 00:00"], "2024-02-01 23:00", "2024-01-02 23:00"),
    ],
)
def test_ambiguous_dates_name_the_option(read, labels, day_first, month_first):
    with pytest.raises(ChanceError, match=r"01/02/2024.*dayfirst="):
        read(labels)
    assert read(labels, dayfirst=True).index[-1] == pd.Timestamp(day_first)
    assert read(labels, dayfirst=False).index[-1] == pd.Timestamp(month_first)


def test_typical_days_with_dots_are_not_taken_for_consecutive_ones(read):
    labels = [f"01.0{month}.2024 {hour}:00" for month in (1, 2, 3) for hour in (10, 11)]
    with pytest.raises(ChanceError, match="dayfirst="):
        read(labels)


def test_end_of_the_last_interval_settles_the_order(read):
    labels = ["01/03/2024 22:00 - 01/03/2024 23:00", "01/03/2024 23:00 - 02/03/2024 00:00"]
    check(read(labels), HOURS[11:13])


@pytest.mark.parametrize("bad", ["2024-02-30 00:00", "2024-03-01 25:00", "2024-03-O1 00:00", ""])
@pytest.mark.parametrize("row", [0, 5, 29])
def test_bad_date_names_its_line(read, bad, row):
    labels = list(HOURS.strftime("%Y-%m-%d %H:%M"))
    labels[row] = bad
    with pytest.raises(ChanceError, match=f"line {row + 2}: '{bad}'"):
        read(labels)


def test_mixed_day_orders_are_refused(read):
    with pytest.raises(ChanceError, match="line 4: '03/15/2024'"):
        read(["13/03/2024", "14/03/2024", "03/15/2024"])


def around_changes(zone, *days, freq="h"):
    parts = [
        pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=2), freq=freq, tz=zone)[:-1]
        for day in days
    ]
    return parts[0].append(parts[1:])


EUROPE = ("2024-03-30", "2024-10-26")
AMERICA = ("2024-03-09", "2024-11-02")
BERLIN = around_changes("Europe/Berlin", *EUROPE)


@pytest.mark.parametrize("zone", ["Europe/Paris", "Europe/Lisbon", "Europe/Athens"])
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_european_clock_changes_fix_the_offsets(read, zone, freq):
    index = around_changes(zone, "2024-03-28", *EUROPE, freq=freq)
    labels = index.strftime("%d.%m.%Y %H:%M")
    check(read(labels), index)
    check(read(labels[::-1], values=range(len(index))[::-1]), index)


def test_doubled_hour_sorted_by_the_clock(read):
    index = around_changes("Europe/Berlin", EUROPE[1], freq="15min")
    order = index.tz_localize(None).argsort(kind="stable")
    check(read(index.strftime("%Y-%m-%d %H:%M")[order], values=order), index)


def test_doubled_hour_with_equal_values_is_kept(read):
    frame = read(BERLIN.strftime("%Y-%m-%d %H:%M"), values=[0] * len(BERLIN))
    assert frame.index.equals(BERLIN)


def test_empty_row_for_the_skipped_hour_is_dropped(read):
    labels, values = list(BERLIN.strftime("%Y-%m-%d %H:%M")), list(range(len(BERLIN)))
    labels.insert(26, "2024-03-31 02:00")
    values.insert(26, "")
    check(read(labels, values=values), BERLIN)


def test_american_clock_changes_need_the_zone(read):
    index = around_changes("America/Denver", *AMERICA)
    labels = index.strftime("%m/%d/%Y %I:%M %p")
    with pytest.raises(ChanceError, match="2024-11-03 01:00.*timezone="):
        read(labels)
    check(read(labels, timezone="America/Denver"), index)


def test_missing_spring_hour_alone_is_a_gap(read):
    index = around_changes("Europe/Berlin", EUROPE[0]).tz_localize(None)
    check(read(index), index)


def test_time_that_the_zone_skips(read):
    with pytest.raises(ChanceError, match="line 3: the clocks skip"):
        read(["2024-03-31 01:00", "2024-03-31 02:00"], timezone="Europe/Berlin")


@pytest.mark.parametrize(
    "index",
    [
        BERLIN,
        around_changes("America/Chicago", *AMERICA),
        HOURS.tz_localize("Asia/Kolkata"),
        HOURS.tz_localize("America/Lima"),
        HOURS.tz_localize("UTC"),
    ],
    ids=lambda index: str(index.tz),
)
def test_offsets_keep_instants_and_labels(read, index):
    check(read([time.isoformat() for time in index]), index)
    check(read(index.strftime("%Y-%m-%d %H:%M %z")), index)
    check(read(index, timezone="Asia/Tokyo"), index.tz_convert("Asia/Tokyo"))


def test_zone_names(read):
    check(read(BERLIN.strftime("%Y-%m-%d %H:%M %Z")), BERLIN)
    check(read(HOURS.strftime("%Y-%m-%dT%H:%MZ")), HOURS.tz_localize("UTC"))


def test_offset_on_some_rows_only(read):
    with pytest.raises(ChanceError, match="line 3.*UTC offset"):
        read(["2024-03-01 00:00+01:00", "2024-03-01 01:00"])


@pytest.mark.parametrize("count", [24, 48, 96, 288])
def test_periods_count_from_one(read, count):
    labels = [f"2020;2;{day};{period}" for day in (28, 29) for period in range(1, count + 1)]
    index = pd.date_range("2020-02-28", periods=2 * count, freq=f"{1440 // count}min")
    check(read(labels[:-3], "Year;Month;Day;Period"), index[:-3])


def test_hours_from_1_to_24(read):
    labels = [f"2024-03-01;{hour}" for hour in range(1, 25)]
    check(read(labels, "Date;Hour"), pd.date_range("2024-03-01", periods=24, freq="h"))


def test_part_of_a_day_names_the_option(read):
    labels, header = ["2020;1;1;1", "2020;1;1;2"], "Year;Month;Day;Period"
    with pytest.raises(ChanceError, match="periods_per_day="):
        read(labels, header)
    check(read(labels, header, periods_per_day=96), ["2020-01-01 00:00:00", "2020-01-01 00:15:00"])


@pytest.mark.parametrize("day", EUROPE)
def test_settlement_periods_across_a_clock_change(read, day):
    index = pd.date_range(day, periods=150, freq="30min", tz="Europe/London")
    periods = pd.Series(0, index).groupby(index.date).cumcount() + 1
    labels = [f"{time:%Y-%m-%d};{period}" for time, period in periods.items()]
    with pytest.raises(ChanceError, match="(46|50) periods.*timezone="):
        read(labels, "Date;Settlement Period")
    check(read(labels, "Date;Settlement Period", timezone="Europe/London"), index)


def test_a_day_a_row_becomes_one_series(saved):
    rows = [["Year", "Month", "Day", *range(1, 25)]]
    rows += [[2020, 1, day + 1, *range(24 * day, 24 * day + 24)] for day in range(2)]
    frame = read_timeseries(saved("\n".join(",".join(map(str, row)) for row in rows), "x.csv"))
    check(frame, pd.date_range("2020-01-01", periods=48, freq="h"))
    assert frame.dtypes.tolist() == [np.float64]


LATER_HOURS = [f"{hour}:00-{hour + 1}:00" for hour in range(3, 24)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Datum;Zeit", ["01:00", "2A:00", "2B:00", "03:00"]),
        ("Datum;von;bis", ["01:00;2A:00", "2A:00;2B:00", "2B:00;03:00", "03:00;04:00"]),
        ("Datum;Zeit", ["1:00-2A:00", "2A:00-2B:00", "2B:00-3:00", *LATER_HOURS]),
        ("Datum;Zeit", ["01:00", "02:00 A", "02:00 B", "03:00"]),
        ("Datum;Zeit", ["01:00", "02:00", "02:00*", "03:00"]),
        ("Datum;Stunde", ["1", "2A", "2B", "3"]),
    ],
)
def test_spellings_of_the_doubled_hour(read, header, cells):
    index = pd.date_range("2024-10-27 01:00", periods=len(cells), freq="h", tz="Europe/Berlin")
    check(read([f"27.10.2024;{cell}" for cell in cells], header), index)


def test_the_name_of_a_zone_after_its_offset(read):
    check(read([f"{time.isoformat()}[Europe/Berlin]" for time in BERLIN]), BERLIN)


def test_a_year_month_and_day_between_spaces_stay_three_columns(saved):
    frame = read_timeseries(saved("year month day x\n2024 03 01 12\n2024 03 02 13\n"))
    assert frame["x"].to_dict() == {pd.Timestamp("2024-03-01"): 12, pd.Timestamp("2024-03-02"): 13}


@pytest.mark.parametrize(
    ("name", "offset"),
    [
        ("utc", "+00:00"),
        (" europe/berlin", "+01:00"),
        ("America/New York", "-05:00"),
        ("UTC+1", "+01:00"),
        ("GMT-03:30", "-03:30"),
        ("+0545", "+05:45"),
    ],
)
def test_spellings_of_a_zone(read, name, offset):
    check(read(["2024-01-15 12:00"], timezone=name), [f"2024-01-15 12:00:00{offset}"])


def test_a_city_is_completed_to_its_zone(read):
    with pytest.raises(ChanceError, match="Did you mean 'Europe/Oslo'"):
        read(["2024-01-15 12:00"], timezone="oslo")


def test_no_zone_is_proposed_without_evidence(read):
    days = [("2024-03-30", 48), ("2024-03-31", 46), ("2024-04-01", 48)]
    labels = [f"{day};{period}" for day, count in days for period in range(1, count + 1)]
    with pytest.raises(ChanceError, match="46 periods") as raised:
        read(labels, "Date;Settlement Period")
    assert "Europe" not in str(raised.value)
    with pytest.raises(ChanceError, match="comes twice") as raised:
        read(["2024-06-01 02:00", "2024-06-01 02:00"])
    assert "timezone" not in str(raised.value)


def test_the_fixed_zone_that_is_advised_is_the_zones_own(read):
    labels = ["2024-03-10 01:00", "2024-03-10 02:00"]
    with pytest.raises(ChanceError, match="timezone='UTC-06:00'"):
        read(labels, timezone="America/Chicago")
    check(read(labels, timezone="UTC-06:00"), [f"{label}:00-06:00" for label in labels])


def test_dates_that_repeat_ask_for_the_time_of_day(read):
    with pytest.raises(ChanceError, match='name it "Hour" or "Period"'):
        read(["2024-03-01;1", "2024-03-01;2"], "Date;Slot")


def test_an_unknown_form_of_date_is_quoted(read):
    with pytest.raises(ChanceError, match="'2024-W09-5' in column 'time' is not a known form"):
        read(["2024-W09-5", "2024-W09-6"])

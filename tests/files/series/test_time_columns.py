"""Files with several columns of times."""

import pandas as pd
import pytest

from pypsa_chance.errors import ChanceError

HOURS = pd.date_range("2023-02-14", periods=30, freq="h")
HOUR = pd.Timedelta(hours=1)


def rows(*columns):
    return [";".join(map(str, cells)) for cells in zip(*columns, strict=True)]


def check(frame, index):
    assert list(frame) == ["x"]
    assert frame["x"].tolist() == list(range(len(index)))
    assert list(map(str, frame.index)) == list(map(str, index))


def around_autumn(zone, day):
    local = pd.date_range(day, periods=30, freq="h", tz=zone)
    return local, local.tz_localize(None), local.tz_convert(None)


@pytest.mark.parametrize(
    "header",
    [
        "issue_time;valid_time",
        "publishTime;startTime",
        "RUN_DATETIME;INTERVAL_DATETIME",
        "evaluated_at_ept;forecast_datetime_beginning_ept",
        "forecast_time;target_time",
        "reference_time_utc;time",
        "UpdateTime;DateTime",
    ],
)
@pytest.mark.parametrize("lead", [1, 24])
def test_the_time_of_issue_is_not_the_rows_time(read, header, lead):
    check(read(rows(HOURS - lead * HOUR, HOURS), header), HOURS)


def test_a_time_of_issue_beside_a_day_and_its_hours(read):
    day = HOURS[:24]
    issued = day - 13 * HOUR
    check(read(rows(issued, day.date, day.hour + 1), "Published;Date;Hour"), day)
    parts = (day.year, day.month, day.day, day.hour)
    check(read(rows(issued, *parts), "Created;Year;Month;Day;Hour"), day)
    check(read(rows(day.date, issued.time, day.time), "Date;Issue time;Time"), day)


def test_times_of_issue_as_numbers(read):
    seconds = (HOURS - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    check(read(rows(seconds - 7200, seconds), "issue_time;valid_time"), HOURS.tz_localize("UTC"))


def test_a_spreadsheets_day_numbers_are_chosen_as_dates_are(read):
    def serial(times):
        return [f"{days:.5f}" for days in (times - pd.Timestamp("1899-12-30")) / (24 * HOUR)]

    check(read(serial(HOURS + HOUR), "Period end"), HOURS)
    labels = rows(serial(HOURS + HOUR), serial(HOURS))
    check(read(labels, "Period end;Period end UTC"), HOURS.tz_localize("Europe/Berlin"))
    with pytest.raises(ChanceError, match="time_column="):
        read(labels, "time a;time b")


@pytest.mark.parametrize(("header", "lead"), [("a;b", 24), ("time;local time", 1)])
def test_columns_with_an_equal_claim_name_the_option(read, header, lead):
    labels, (first, second) = rows(HOURS - lead * HOUR, HOURS), header.split(";")
    with pytest.raises(ChanceError, match=f"'{first}' and '{second}'.*time_column="):
        read(labels, header)
    check(read(labels, header, time_column=second), HOURS)
    check(read(labels, header, time_column=["other", first]), HOURS - lead * HOUR)
    with pytest.raises(ChanceError, match="no column of times 'x'"):
        read(labels, header, time_column="x")


def test_a_second_column_that_agrees_or_holds_the_ends_raises_no_doubt(read):
    check(read(rows(HOURS, HOURS.strftime("%d.%m.%Y %H:%M")), "a;b"), HOURS)
    check(read(rows(HOURS, HOURS + HOUR), "Alkaa;Loppuu"), HOURS)
    check(read(rows(HOURS + HOUR, HOURS), "Timestamp;Interval start"), HOURS)


def test_a_time_of_issue_with_a_lead_time_is_refused(read):
    with pytest.raises(ChanceError, match="'lead_hours' how far it looks ahead"):
        read(rows(HOURS, [24] * len(HOURS)), "issue_time;lead_hours")


def test_hours_that_are_counted_in_utc(read):
    utc = pd.date_range("2023-03-26", periods=24, freq="h")
    frame = read(rows(utc.date, utc.hour), "Date;Hour (UTC)", timezone="Europe/Berlin")
    check(frame, utc.tz_localize("UTC").tz_convert("Europe/Berlin"))


def test_several_issues_for_one_time_are_refused(read):
    labels = rows(HOURS[:4], HOURS[[24, 25, 24, 25]])
    with pytest.raises(ChanceError, match="lines 2 and 4.*differ in 'issued'. Keep one issue"):
        read(labels, "issued;time")


def test_utc_beside_local_time_gives_the_instants_on_the_first_columns_clock(read):
    local, wall, utc = around_autumn("America/Denver", "2023-11-04 12:00")
    check(read(rows(wall, utc), "Local time;Time UTC"), local)
    check(read(rows(utc, wall), "HourUTC;HourDK"), local.tz_convert("UTC"))
    check(read(rows(utc, wall), "HourUTC;HourDK", timezone="America/Denver"), local)
    check(read(rows(wall, utc.strftime("%Y-%m-%dT%H:%MZ")), "local;timestamp"), local)
    header = "datetime_beginning_ept;datetime_ending_ept;datetime_ending_utc;datetime_beginning_utc"
    check(read(rows(wall, wall + HOUR, utc + HOUR, utc), header), local)


def test_ends_in_utc_beside_unmarked_local_times(read):
    local, _, utc = around_autumn("America/Chicago", "2023-11-04 12:00")
    ends = (local + HOUR).tz_localize(None)
    check(read(rows(ends, utc + HOUR), "Interval;GMTIntervalEnd"), local)
    header = "INTERVALENDTIME_GMT;INTERVALSTARTTIME_GMT"
    check(read(rows(utc + HOUR, utc), header, timezone="America/Chicago"), local)


def test_utc_that_is_no_other_clock_for_the_same_times_is_in_doubt(read):
    with pytest.raises(ChanceError, match="time_column="):
        read(rows(HOURS - 24 * HOUR, HOURS), "calculated_utc;time")


@pytest.mark.parametrize(
    ("header", "hours_later"),
    [("MTU (UTC)", 1), ("Time GMT", 1), ("Time (UTC+1)", 0), ("Time (CET/CEST)", 0)],
)
def test_a_header_that_says_utc_is_converted_to_the_zone(read, header, hours_later):
    expected = (HOURS + hours_later * HOUR).tz_localize("Europe/Berlin")
    check(read(HOURS, header, timezone="Europe/Berlin"), expected)
    check(read(HOURS, header), HOURS)

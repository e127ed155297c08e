"""Times that mark the end of each interval. The starts come first, and the labels from them."""

import random

import numpy as np
import pandas as pd
import pytest

from pypsa_chance.errors import ChanceError, ChanceWarning
from pypsa_chance.files.series.steps import interval_lengths

HOUR = pd.Timedelta(hours=1)
CHANGES = {
    "Europe/Berlin": ("2023-03-26", "2023-10-29"),
    "Europe/London": ("2023-03-26", "2023-10-29"),
    "America/Chicago": ("2023-03-12", "2023-11-05"),
    "Australia/Sydney": ("2023-04-02", "2023-10-01"),
}


def check(frame, starts):
    assert frame["x"].tolist() == list(range(len(starts)))
    assert list(map(str, frame.index)) == list(map(str, starts))


def whole_day(day, zone=None, freq="h"):
    following = pd.Timestamp(day) + pd.Timedelta(days=1)
    return pd.date_range(day, following, freq=freq, tz=zone, inclusive="left")


def days_of_change(zone, freq="h"):
    first, second = (whole_day(day, zone, freq) for day in CHANGES[zone])
    return first.append(second)


@pytest.mark.parametrize("zone", CHANGES)
@pytest.mark.parametrize("freq", ["1h", "15min"])
@pytest.mark.parametrize("clock", ["of the start", "of the end"])
def test_ends_across_clock_changes(read, zone, freq, clock):
    starts, step = days_of_change(zone, freq), pd.Timedelta(freq)
    on_its_clock = starts.tz_localize(None) if clock == "of the start" else starts
    labels = (on_its_clock + step).strftime("%Y-%m-%d %H:%M")
    check(read(labels, "Period end", timezone=zone), starts)
    backwards = range(len(starts))[::-1]
    check(read(labels[::-1], values=backwards, timezone=zone, stamps="end"), starts)


def test_ends_with_offsets_need_no_zone(read):
    starts = days_of_change("Europe/Berlin")
    check(read(starts + HOUR, "End"), starts)


def test_a_doubled_end_tells_the_zone_only_if_one_fits(read):
    hours, quarters = (whole_day("2023-10-29", "Europe/Berlin", freq) for freq in ("h", "15min"))
    with pytest.raises(ChanceError, match="'Europe/Berlin', 'Europe/London'.*timezone="):
        read((hours + HOUR).tz_localize(None), "End")
    starts = whole_day("2022-10-30", "Europe/Berlin", "15min")
    check(read((starts + HOUR / 4).tz_localize(None), "End"), starts)
    check(read((quarters + HOUR / 4).tz_localize(None), "End", timezone="Europe/Berlin"), quarters)


@pytest.mark.parametrize("blank", ["02:00", "03:00"])
def test_a_blank_row_for_the_other_label_of_spring_is_dropped(read, blank):
    clock, values = ["01:00", "02:00", "03:00", "04:00"], [0, 1, 2]
    values.insert(clock.index(blank), "")
    labels = [f"2023-03-26 {time}" for time in clock]
    starts = whole_day("2023-03-26", "Europe/Berlin")[:3]
    check(read(labels, "End", values, timezone="Europe/Berlin"), starts)
    with pytest.raises(ChanceError, match="line 3: the clocks skip"):
        read(labels, "End", timezone="Europe/Berlin")


def test_daily_ends_across_a_clock_change(read):
    starts = pd.date_range("2023-10-26", periods=7, freq="D", tz="Europe/Berlin")
    labels = (starts.tz_localize(None) + pd.Timedelta(days=1)).strftime("%Y-%m-%d %H:%M")
    check(read(labels, "End", timezone="Europe/Berlin"), starts)


def test_each_end_moves_back_by_its_own_step_despite_gaps(read):
    random_ = random.Random(0)
    for _ in range(30):
        steps = random_.sample([5, 15, 30, 60], 3)
        minutes = np.repeat(steps, [random_.randrange(24, 40) for _ in steps])
        ends = pd.Timestamp("2023-06-01 07:00") + pd.to_timedelta(minutes.cumsum(), "min")
        starts = ends - pd.to_timedelta(minutes, "min")
        # A gap within each stretch, clear of the changes of step.
        gaps = [np.argmax(minutes == step) + random_.randrange(8, 12) for step in steps]
        lost = [gap + later for gap in gaps for later in range(random_.randint(1, 3))]
        check(read(ends.delete(lost), "Interval ending"), starts.delete(lost))


@pytest.mark.parametrize(
    ("times", "lengths"),
    [
        ([0, 60, 120, 135, 150, 165], [60, 60, 15, 15, 15, 15]),
        ([0, 15, 30, 60, 90, 105, 120, 135], [15] * 8),
        ([0, 120, 180, 240], [60] * 4),
        ([0, 60], [60, 60]),
    ],
    ids=["a change", "two gaps in a row", "a gap at the start", "two rows"],
)
def test_a_gap_is_not_a_step(times, lengths):
    assert (interval_lengths(60 * np.array(times)) // 60).tolist() == lengths


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
@pytest.mark.parametrize("form", ["Date;Time", "Date;End time", "Timestamp"])
@pytest.mark.parametrize("freq", ["1h", "15min"])
def test_a_day_that_closes_with_its_own_midnight_labels_ends(read, midnight, form, freq):
    starts = whole_day("2023-02-13", freq=freq).append(whole_day("2023-02-14", freq=freq))
    clock = [t.replace("00:00", midnight) for t in (starts + pd.Timedelta(freq)).strftime("%H:%M")]
    between = ";" if ";" in form else " "
    labels = [f"{start:%d.%m.%Y}{between}{end}" for start, end in zip(starts, clock, strict=True)]
    check(read(labels, form), starts)


def test_times_without_colons_up_to_2400_are_ends(read):
    labels = [f"2023-02-13;{100 * hour}" for hour in range(1, 25)]
    check(read(labels, "Date;Time"), whole_day("2023-02-13"))


def test_minutes_up_to_60_are_ends(read):
    labels = [f"2023-02-13;{hour};{minute}" for hour in range(1, 25) for minute in (30, 60)]
    check(read(labels, "Date;Hour;Minute"), whole_day("2023-02-13", freq="30min"))


def test_parts_of_an_hour_ending(read):
    starts = whole_day("2023-02-13", freq="15min")[:8]
    labels = [f"2023-02-13;{start.hour + 1};{start.minute}" for start in starts]
    check(read(labels, "Date;Hour ending;Minute"), starts)
    labels = [f"2023-02-13;{hour};{quarter}" for hour in range(1, 25) for quarter in range(1, 5)]
    check(read(labels, "Date;DeliveryHour;DeliveryInterval")[:8], starts)


def test_the_header_of_the_date_may_say_that_the_times_are_ends(read):
    starts = whole_day("2023-02-13")
    check(read((starts + HOUR).strftime("%Y-%m-%d;%H:%M"), "End date;Time"), starts)


def test_hour_ending_0_is_the_last_of_the_day_before(read):
    starts = whole_day("2023-02-13")
    check(read((starts + HOUR).strftime("%Y-%m-%d;%H"), "Date;Hour ending"), starts)


def test_unmarked_ends_need_the_option_and_whole_days_of_them_draw_a_warning(read):
    starts = whole_day("2023-02-01", freq="30min")
    ends = starts + HOUR / 2
    labels = [f"NSW1;{end:%Y/%m/%d %H:%M:%S}" for end in ends]
    header = "REGION;SETTLEMENTDATE"
    check(read(labels, header, stamps="end"), starts)
    check(read(labels, header, stamps="start"), ends)
    with pytest.warns(ChanceWarning, match="stamps='end' or stamps='start'"):
        check(read(labels, header), ends)


def test_the_option_moves_no_file_twice_and_overrides_no_header(read):
    starts = whole_day("2023-02-13")
    both = [f"{start};{start + HOUR}" for start in starts]
    check(read(both, "Start;End", stamps="end"), starts)
    check(read([text.replace(";", " - ") for text in both], "MTU", stamps="end"), starts)
    check(read(starts + HOUR, "End", stamps="end"), starts)
    check(read([f"2023-02-13;{n}" for n in range(1, 25)], "Date;Hour", stamps="end"), starts)
    with pytest.raises(ChanceError, match="'Start' says that it holds starts"):
        read(starts, "Start", stamps="end")


def test_a_single_end_does_not_tell_its_start(read):
    with pytest.raises(ChanceError, match="single interval"):
        read(["2023-02-13 01:00"], "End")


SPRINGS = {
    "skips 2": [1, *range(3, 25)],
    "skips 3": [1, 2, *range(4, 25)],
    "counts to 23": list(range(1, 24)),
}
AUTUMNS = {
    "repeats 2": [1, 2, *range(2, 25)],
    "has 02X": [1, 2, "02X", *range(3, 25)],
    "counts to 25": list(range(1, 26)),
    "puts 25 in between": [1, 2, 25, *range(3, 25)],
}


@pytest.mark.parametrize("spring", SPRINGS)
@pytest.mark.parametrize("autumn", AUTUMNS)
def test_hours_ending_on_the_days_of_change(read, spring, autumn):
    labels = [f"2023-03-12;{hour}" for hour in SPRINGS[spring]]
    labels += [f"2023-11-05;{hour}" for hour in AUTUMNS[autumn]]
    frame = read(labels, "Date;Hour Ending", timezone="America/Chicago")
    check(frame, days_of_change("America/Chicago"))


def test_hours_ending_that_stop_early_on_the_day_of_change(read):
    labels = [f"2023-03-12;{hour}" for hour in (1, 2, 4, 5)]
    frame = read(labels, "Date;Hour Ending", timezone="America/Chicago")
    check(frame, days_of_change("America/Chicago")[:4])


def test_hours_ending_as_clock_times_with_a_flag_for_the_doubled_one(read):
    hours = [f"{hour:02}:00;N" for hour in range(1, 25)]
    labels = [f"03/12/2023;{hour}" for hour in hours if hour != "03:00;N"]
    labels += [f"11/05/2023;{hour}" for hour in [*hours[:2], "02:00;Y", *hours[2:]]]
    frame = read(labels, "OperDay;HourEnding;DSTFlag", timezone="America/Chicago", dayfirst=False)
    check(frame, days_of_change("America/Chicago"))

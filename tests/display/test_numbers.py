"""Units, decimals and percentages."""

import math

import numpy as np
import pandas as pd
import pytest

from pypsa_chance.display.numbers import (
    Unit,
    amounts,
    column,
    label,
    number,
    percent,
    percent_interval,
)


@pytest.mark.parametrize(
    ("probability", "text"),
    [
        (0.95, "95.00 %"),
        (0.95 - 1e-12, "95.00 %"),
        (0.949999, "94.99 %"),
        (0.999, "99.90 %"),
        (0.9999, "99.990 %"),
        (0.999899, "99.989 %"),
        (1 - 1e-13, "99.9999 %"),
        (1.0, "100 %"),
        (0.0, "0.00 %"),
        (math.nan, ""),
    ],
)
def test_a_confidence_is_never_rounded_up(probability, text):
    assert percent(probability) == text


def test_any_confidence_is_printed_within_its_last_digit_and_not_above():
    for probability in 1 - 10 ** np.random.default_rng(0).uniform(-8, 0, 2000):
        digits = percent(probability).removesuffix(" %")
        last_digit = 10.0 ** -len(digits.partition(".")[2])
        noise = 1e-4 * (1 - probability)
        assert -noise <= 100 * probability - float(digits) <= last_digit


def test_an_interval_is_rounded_outward():
    assert percent_interval(0.12349, 0.12351) == "12.34 to 12.36 %"
    assert percent_interval(0.29, 0.55, decimals=1) == "29.0 to 55.0 %"


@pytest.mark.parametrize(
    ("peak", "text"), [(0.2, "6.27 kWh"), (1.99, "6.27 kWh"), (2, "0.00627 MWh")]
)
def test_the_unit_goes_by_the_peak(peak, text):
    assert Unit.for_peak(peak).energy(0.006268) == text


def test_a_column_has_equal_decimals_and_no_negative_zero():
    assert column([12.345, -1e-9, math.nan]) == ["12.3", "0.0", ""]
    assert column([1e-12, 0]) == ["0", "0"]
    assert amounts([1234.5, -0.001]) == ["1,234.50", "0.00"]
    assert amounts([2e6, 1.4]) == ["2,000,000", "1"]
    assert [number(x) for x in (1234.5, 0.5, 2e-7, -0.0)] == ["1,234", "0.5", "2e-07", "0"]


def test_times_that_differ_are_labelled_differently():
    times = pd.Timestamp("2030-01-01") + pd.to_timedelta(["0s", "1ms", "1s", "1min"])
    assert label(times[0]) == "2030-01-01 00:00"
    assert len({label(time) for time in times}) == 4

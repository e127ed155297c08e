"""Numbers as a reader sees them: one rule each for units, decimals, money and percentages.

A missing number (NaN) is always printed as an empty string.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_SMALL_SYSTEM = 2.0  # MW; below this, text and plots are in kW
_LARGE_PLOT = 2000.0  # MW; from this on, a plot is in GW
_SMALLEST_PLAIN = 1e-4  # a single number below this gets an exponent
_MOST_DECIMALS = 6
_ZERO = 1e-9  # a column with nothing larger holds only a solver's noise
_WITHOUT_CENTS = 1e6
_PERCENT_DECIMALS = range(2, 5)
# A risk is trusted to this share of itself, so that rounding error does not turn 95 into 94.99.
_RISK_NOISE = 1e-6


@dataclass(frozen=True)
class Unit:
    """kW or MW. All text about one result uses the same unit, and only a plot may be in GW."""

    name: str
    per_megawatt: float

    @classmethod
    def for_peak(cls, megawatts: float) -> Unit:
        """The unit for a result whose largest power is `megawatts`."""
        return KILOWATTS if 0 < megawatts < _SMALL_SYSTEM else cls("MW", 1.0)

    def for_plot(self, *megawatts: np.ndarray | pd.Series | float) -> Unit:
        """The unit for an axis that shows these MW or MWh."""
        peak = max(np.nanmax(np.abs(np.asarray(each, float)), initial=0) for each in megawatts)
        return Unit("GW", 1e-3) if self.per_megawatt == 1 and peak >= _LARGE_PLOT else self

    def power(self, megawatts: float) -> str:
        return f"{number(megawatts * self.per_megawatt)} {self.name}"

    def energy(self, megawatt_hours: float) -> str:
        return f"{self.power(megawatt_hours)}h"

    def column(self, megawatts: Iterable[float], digits: int = 3) -> list[str]:
        """MW or MWh in this unit, for a table that names the unit in its heading."""
        return column((value * self.per_megawatt for value in megawatts), digits)


KILOWATTS = Unit("kW", 1000.0)


def number(value: float, digits: int = 3) -> str:
    """One number with at least `digits` significant digits, and no trailing zeros."""
    if math.isnan(value):
        return ""
    if math.isinf(value) or abs(value) < _SMALLEST_PLAIN:
        return f"{value:z.2g}"
    text = f"{value:,.{_decimals(abs(value), digits)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def column(values: Iterable[float], digits: int = 3) -> list[str]:
    """Numbers with equal decimals: as many as give the largest `digits` significant digits."""
    array = np.fromiter(values, float)
    largest = np.abs(array[np.isfinite(array)]).max(initial=0.0)
    decimals = min(_decimals(largest, digits), _MOST_DECIMALS) if largest > _ZERO else 0
    return fixed(array, decimals)


def amounts(money: Iterable[float]) -> list[str]:
    """Amounts of money with cents, unless one of them reaches a million."""
    values = list(money)
    return fixed(values, 0 if any(abs(value) >= _WITHOUT_CENTS for value in values) else 2)


def fixed(values: Iterable[float], decimals: int) -> list[str]:
    return ["" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in values]


def percent(probability: float) -> str:
    """A probability or share that was reached. It is rounded down, so it never looks too high.

    It has two decimals, and up to four as it nears 100 %. Only certainty prints as "100 %".
    """
    if math.isnan(probability):
        return ""
    if probability >= 1:
        return "100 %"
    risk = (1 - probability) * (1 - _RISK_NOISE)
    # Take the fewest decimals that show two digits of the risk: 99.90 %, but 99.990 %.
    for decimals in _PERCENT_DECIMALS:
        steps = 100 * 10**decimals
        steps_short = max(math.ceil(risk * steps), 1)
        if steps_short >= 10:
            break
    return f"{(steps - steps_short) / 10**decimals:.{decimals}f} %"


def percent_interval(low: float, high: float, decimals: int = 2) -> str:
    """An interval of shares. It is rounded outward, so it never looks narrower than it is."""
    if math.isnan(low) or math.isnan(high):
        return ""
    steps = 100 * 10**decimals
    # Rounding to six places first keeps an end such as 0.07 from moving out by a whole step.
    ends = math.floor(round(low * steps, 6)), math.ceil(round(high * steps, 6))
    return "{} to {} %".format(*fixed((end / 10**decimals for end in ends), decimals))


def chance(probability: float) -> str:
    """A sampled risk, however small, with two significant digits."""
    return f"{number(100 * probability, 2)} %"


def asked_percent(probability: float) -> str:
    """A probability or share that the user chose, with just the digits that it was given."""
    return f"{100 * probability:.10g} %"


def label(value: Any) -> str:
    """A snapshot or any other label. A time on the full minute is printed without seconds."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    if isinstance(value, pd.Timestamp) and value.tz is None and value == value.floor("min"):
        return f"{value:%Y-%m-%d %H:%M}"
    return str(value)


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def _decimals(size: float, digits: int) -> int:
    """The decimals that give a positive number `digits` significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(size)))

"""Numbers as a reader sees them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_SMALL_SYSTEM = 2.0  # MW


@dataclass(frozen=True)
class Unit:
    name: str
    per_megawatt: float

    @classmethod
    def for_peak(cls, megawatts: float) -> Unit:
        return cls("kW", 1000.0) if megawatts < _SMALL_SYSTEM else cls("MW", 1.0)

    def power(self, megawatts: float) -> str:
        return f"{number(megawatts * self.per_megawatt)} {self.name}"

    def energy(self, megawatt_hours: float) -> str:
        return f"{self.power(megawatt_hours)}h"


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, without trailing zeros."""
    if not math.isfinite(value) or abs(value) < 1e-4:
        return "" if math.isnan(value) else f"{value + 0.0:.2g}"
    text = f"{value:,.{_decimals(abs(value), digits)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def column(values: Iterable[float], digits: int = 3) -> list[str]:
    """All with the decimals that give the largest `digits` significant digits."""
    array = np.fromiter(values, float)
    largest = np.abs(array[np.isfinite(array)]).max(initial=0.0)
    decimals = min(_decimals(largest, digits), 6) if largest > 1e-9 else 0
    return ["" if np.isnan(value) else f"{value:z,.{decimals}f}" for value in array]


def amounts(money: Iterable[float]) -> list[str]:
    """All with cents, unless one reaches a million."""
    values = list(money)
    decimals = 0 if any(abs(value) >= 1e6 for value in values) else 2
    return ["" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in values]


def percent(probability: float) -> str:
    """Rounded down, so that it never looks higher than it is."""
    if math.isnan(probability):
        return ""
    if probability >= 1:
        return "100 %"
    miss = 1 - probability
    decimals = min(max(2, math.ceil(-math.log10(miss) - 1e-6) - 1), 4)
    # A millionth of the risk is the arithmetic's noise, and must not turn 95 into 94.99.
    scaled = math.floor((1 - miss * (1 - 1e-6)) * 10 ** (decimals + 2))
    return f"{min(scaled, 10 ** (decimals + 2) - 1) / 10**decimals:.{decimals}f} %"


def asked_percent(probability: float) -> str:
    return f"{100 * probability:.10g} %"


def label(snapshot: Any) -> str:
    """A snapshot, or any other label, without idle seconds."""
    if isinstance(snapshot, tuple):
        return ", ".join(map(label, snapshot))
    if isinstance(snapshot, pd.Timestamp) and snapshot.tz is None and not snapshot.second:
        return f"{snapshot:%Y-%m-%d %H:%M}"
    return str(snapshot)


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def _decimals(size: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(size)))

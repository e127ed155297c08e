"""Finds values in a history that cannot be true, before anything is learnt from them.

A large error is what reserve is held for, so a value is left out only if the asset cannot have had
it. One that is merely unlikely is kept. Both draw a warning.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, warn
from pypsa_chance.probability.history.readings.frames import load_mask, tidy_frames
from pypsa_chance.probability.history.readings.steps import (
    DAY,
    HOUR,
    containing,
    instants,
    local_steps,
    runs,
)

# What loggers write for "no value": rows of nines, and the ends of the integer types.
_NINES = [999, 9999, 99999, 999999, 9999999, 999.9, 999.99, 9999.9, 9999.99, 99999.9]
_PLACEHOLDERS = np.array([*_NINES, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1])

# Multiples of a column's peak.
_IMPOSSIBLE_PEAKS = 5.0
_UNLIKELY_PEAKS = 2.0
_BEYOND_RATING = 1.5  # Also of the capacity. No plant exceeds its rating by half.
_NEGLIGIBLE = 0.02
_CLEARLY_LESS = 0.1
# Values below zero are real if they shade into the others, as own consumption and rooftop PV do.
# They are impossible beyond an empty band of this width.
_EMPTY_BAND_OF_SUPPLY, _EMPTY_BAND_OF_LOAD = 0.25, 0.5

_SPIKY_ACTUALS = 10.0  # A small load's readings can peak this far above its smooth forecast.
_WILD_ERRORS = 8.0  # Times the 95 % quantile of the absolute error: 16 deviations, if normal.
_OTHER_UNIT = 100.0  # Between a factor that a poor forecast explains and the 1,000 of kW to MW.
_FROZEN_TIME, _FROZEN_READINGS = 12 * HOUR, 6
_LONG_STANDSTILL = 3 * DAY
_COARSE_METER = 0.2  # A meter that repeats this share of its readings is not frozen when it does.
_COPIED_TIME, _COPIED_CHANGES = 7 * DAY, 24
_MOST_FINDINGS = 5


@dataclass(frozen=True)
class _Finding:
    """Values of one column that are suspect for one reason."""

    side: str
    """Either "forecast" or "actual"."""
    values: pd.Series
    reason: str
    impossible: bool

    def __str__(self) -> str:
        more = f" and {len(self.values) - 1} more" if len(self.values) > 1 else ""
        return (
            f"{self.side} {str(self.values.name)!r} is {self.values.iloc[0]:g} at "
            f"{self.values.index[0]}{more} ({self.reason})"
        )


def screen_history(
    forecast: pd.DataFrame,
    actual: pd.DataFrame,
    loads: Collection[str],
    capacity: Mapping[str, float] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return both frames with NaN for impossible values, and warn of all that is suspect.

    `capacity` gives the MW of the generators for which it is known. A column whose two sides are
    in different units is refused.
    """
    forecast, actual = tidy_frames(forecast, actual)
    frames = {"forecast": forecast.copy(), "actual": actual.copy()}
    findings: list[_Finding] = []
    copies = []
    for name, is_load in zip(forecast.columns, load_mask(forecast.columns, loads), strict=True):
        if min(forecast[name].count(), actual[name].count()) < 2:
            continue  # `read_history` refuses it.
        column = _Column(forecast[name].dropna(), actual[name].dropna(), is_load)
        column.check_units()
        findings += column.findings((capacity or {}).get(name, np.nan))
        if len(copied := column.copied_times()):
            copies.append(f"{str(name)!r} from {copied[0]} to {copied[-1]}")

    impossible = [finding for finding in findings if finding.impossible]
    for finding in impossible:
        frames[finding.side].loc[finding.values.index, finding.values.name] = np.nan
    if impossible:
        warn(
            f"The history has impossible values, which are left out as gaps: {_some(impossible)}. "
            "Correct them, or mark them with NaN."
        )
    if unlikely := [finding for finding in findings if not finding.impossible]:
        warn(
            f"The history has values that look like a meter's fault: {_some(unlikely)}. They could "
            "be real, so they count as forecast errors. If they are not, mark them with NaN."
        )
    if copies:
        warn(
            f"Forecast and actual are the same for {_some(copies)}, so no error is learnt there. "
            "If actuals have leaked into the forecast, the reserve is wrong: give the forecast "
            "as it was issued, or drop the column."
        )
    return frames["forecast"], frames["actual"]


def _some(items: list[_Finding] | list[str]) -> str:
    rest = f"; and {len(items) - _MOST_FINDINGS} others" if len(items) > _MOST_FINDINGS else ""
    return "; ".join(str(item) for item in items[:_MOST_FINDINGS]) + rest


class _Column:
    """The forecasts and readings of one asset, without gaps."""

    def __init__(self, forecast: pd.Series, actual: pd.Series, is_load: bool) -> None:
        self._forecast, self._actual, self._is_load = forecast, actual, is_load
        steps, _ = local_steps(forecast.index, actual.index)
        self._row = containing(instants(forecast.index), steps, instants(actual.index))
        # What is usual is judged without the placeholders, however many there are.
        self._plain_forecast = forecast.mask(_is_placeholder(forecast))
        self._plain_actual = actual.mask(_is_placeholder(actual))
        self._expected = self._at_readings(self._plain_forecast)
        self._peak = self._find_peak()

    def _at_readings(self, forecast: pd.Series) -> pd.Series:
        """Return the forecast for the time of each reading, or NaN where there is none."""
        values = np.where(self._row >= 0, forecast.to_numpy()[self._row], np.nan)
        return pd.Series(values, self._actual.index)

    def _find_peak(self) -> float:
        """Return the MW that the asset is known to reach, which no single bad value can raise."""
        forecast, actual = _usual_peak(self._plain_forecast), _usual_peak(self._plain_actual)
        if forecast > 0:
            actual = min(actual, _SPIKY_ACTUALS * forecast)
        confirmed = np.minimum(self._expected.abs(), self._plain_actual.abs()).fillna(0).max()
        return max(forecast, actual, confirmed)

    def check_units(self) -> None:
        """Raise if one side is about a thousand times the other."""
        sizes = {"forecast": self._plain_forecast.abs(), "actual": self._plain_actual.abs()}
        high = {side: size[size > 0].quantile(0.9) for side, size in sizes.items()}
        for large, small in ("forecast", "actual"), ("actual", "forecast"):
            # A plant that mostly stands by has small readings, but its highest match the forecast.
            never_close = high[large] > _SPIKY_ACTUALS * sizes[small].quantile(0.999)
            if high[large] > _OTHER_UNIT * high[small] and never_close:
                raise ChanceError(
                    f"The {large} of {str(self._actual.name)!r} is about "
                    f"{high[large] / high[small]:,.0f} times its {small} ({high[large]:.4g} "
                    f"against {high[small]:.4g}), so their units differ. Give both in MW."
                )

    def findings(self, capacity: float) -> list[_Finding]:
        """Return the suspect values, each for its first reason. `capacity` is NaN if unknown."""
        if self._peak == 0:
            return []
        sides = {"forecast": self._forecast, "actual": self._actual}
        reported = {side: np.zeros(len(values), dtype=bool) for side, values in sides.items()}
        found = []

        def report(side: str, suspect: pd.Series | np.ndarray, reason: str, certain: bool) -> None:
            new = np.asarray(suspect) & ~reported[side]
            reported[side] |= new
            if new.any():
                found.append(_Finding(side, sides[side][new], reason, certain))

        for side, values in sides.items():
            for suspect, reason in self._out_of_range(values, capacity):
                report(side, suspect, reason, True)
        expected = self._at_readings(self._forecast.mask(reported["forecast"]))
        for suspect, reason, certain in self._frozen(expected):
            report("actual", suspect, reason, certain)
        wild = self._wild(self._actual.mask(reported["actual"]), expected)
        report("actual", wild, "far from its forecast and its other errors", False)
        return found

    def _out_of_range(self, values: pd.Series, capacity: float) -> Iterator[tuple[pd.Series, str]]:
        peak, lowest = self._peak, self._lowest()
        unheard_of = (values > _BEYOND_RATING * peak) | (values < _BEYOND_RATING * lowest)
        yield _is_placeholder(values) & unheard_of, "a logger's code for no value"
        yield values < lowest - self._empty_band(), "far below zero"
        # The network may hold less capacity than there was in the past. The peak shows that.
        rating = np.fmax(capacity, peak)
        yield values > _IMPOSSIBLE_PEAKS * rating, f"far above its usual peak of {peak:.4g}"
        if values is self._actual and not np.isnan(capacity):
            yield values > _BEYOND_RATING * rating, f"far above its capacity of {capacity:.4g}"

    def _empty_band(self) -> float:
        return self._peak * (_EMPTY_BAND_OF_LOAD if self._is_load else _EMPTY_BAND_OF_SUPPLY)

    def _lowest(self) -> float:
        """Return the lowest value that is taken for real, or zero if none is below that."""
        confirmed = np.maximum(self._expected, self._plain_actual).min()
        most_days = _by_day(self._plain_actual).min().median()
        start = np.nanmin([0.0, confirmed, most_days])
        both = np.append(self._plain_forecast, self._plain_actual)
        descending = np.append(start, np.sort(both[both < start])[::-1])
        last_before_band = np.append(-np.diff(descending) > self._empty_band(), True).argmax()
        return float(descending[last_before_band])

    def _frozen(self, expected: pd.Series) -> Iterator[tuple[np.ndarray, str, bool]]:
        """Find the readings that stay the same for long while their forecast moves."""
        values, stamps = self._actual.to_numpy(), instants(self._actual.index)
        starts, lengths = runs(values)
        value, forecast = values[starts], expected.to_numpy()
        duration = stamps[starts + lengths - 1] - stamps[starts]
        lowest, highest = np.fmin.reduceat(forecast, starts), np.fmax.reduceat(forecast, starts)
        negligible = _NEGLIGIBLE * self._peak
        long = (duration >= _FROZEN_TIME) & (lengths >= _FROZEN_READINGS)
        idle = np.abs(value) <= negligible

        # Output rests at zero in an outage, and at its highest value when a rating limits it.
        at_limit = (value >= self._plain_actual.quantile(0.99)) & (not self._is_load)
        ordinary = lengths[~long & ~idle & ~at_limit]
        repeats_often = (ordinary - 1).sum() > _COARSE_METER * ordinary.sum()
        frozen = long & ~idle & ~at_limit & (highest - lowest > negligible) & (not repeats_often)
        # Curtailment can hold output at a set point, but not once the wind or sun has gone.
        source_gone = lowest < np.minimum(value / 2, value - _CLEARLY_LESS * self._peak)
        # An asset that is steady most of the time may simply run that way.
        exceptional = lengths[frozen].sum() < len(values) / 2
        certain = frozen & (self._is_load | source_gone) & exceptional
        standstill = idle & (duration >= _LONG_STANDSTILL) & (highest > self._peak / 2)

        reason = "the same value for hours, while the forecast moves"
        yield np.repeat(certain, lengths), reason, True
        yield np.repeat(frozen, lengths), reason, False
        yield np.repeat(standstill, lengths), "nothing for days, against the forecast", False

    def _wild(self, actual: pd.Series, expected: pd.Series) -> pd.Series:
        """Mark the readings that are possible, but far outside all the other errors."""
        error = actual - expected
        rare = error.abs() > _WILD_ERRORS * error.abs().quantile(0.95)
        wild = (actual > _UNLIKELY_PEAKS * self._peak) | (rare & (error > self._peak / 2))
        if not self._is_load:
            return wild  # Supply that drops is a plant that trips, which is nothing strange.
        dropout = (actual == 0) & (actual[actual != 0].min() > _EMPTY_BAND_OF_SUPPLY * self._peak)
        return wild | (expected > 0) & (dropout | rare & (actual < expected / 2))

    def copied_times(self) -> pd.DatetimeIndex:
        """Return the longest stretch in which a moving forecast equals the actual, if suspect."""
        inside = self._row >= 0
        measured = self._actual[inside].groupby(self._row[inside]).mean()
        forecast = self._forecast.iloc[measured.index]
        same = np.isclose(forecast, measured, rtol=1e-9, atol=0)  # Averaging may round.
        if not same.any():
            return forecast.index[:0]
        starts, lengths = runs(same)
        longest = np.argmax(lengths * same[starts])
        stretch = forecast.iloc[starts[longest] : starts[longest] + lengths[longest]]
        changes = np.count_nonzero(np.diff(stretch))
        lasting = np.ptp(instants(stretch.index)) >= _COPIED_TIME and changes >= _COPIED_CHANGES
        return stretch.index if lasting or (same.all() and changes) else forecast.index[:0]


def _is_placeholder(values: pd.Series) -> pd.Series:
    return values.abs().isin(_PLACEHOLDERS)


def _by_day(values: pd.Series) -> pd.api.typing.SeriesGroupBy:
    return values.groupby(instants(values.index) // DAY)


def _usual_peak(values: pd.Series) -> float:
    """Return the size that one day in ten exceeds, among the days on which the asset runs."""
    daily = _by_day(values.abs()).max()
    running = daily[daily > 0]
    return float(running.quantile(0.9, interpolation="lower")) if len(running) else 0.0

"""Checks a history of forecasts and actuals and lines the two up."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, suggestion

HOUR = 3600 * 10**9
DAY = 24 * HOUR
NOON = 12 * HOUR


@dataclass(frozen=True)
class Forecasts:
    """Rows of forecasts."""

    clock: np.ndarray
    """(T,) wall-clock time, in nanoseconds."""
    power: np.ndarray
    """(T, columns) MW."""

    def __getitem__(self, rows: slice | np.ndarray) -> Forecasts:
        return Forecasts(self.clock[rows], self.power[rows])

    def __len__(self) -> int:
        return len(self.clock)

    @property
    def day(self) -> np.ndarray:
        """The calendar day of each row, as a count of days."""
        return self.clock // DAY


@dataclass(frozen=True)
class History:
    """Every time step that has a whole forecast, in order of time."""

    index: pd.DatetimeIndex
    columns: pd.Index
    is_load: np.ndarray
    forecasts: Forecasts
    errors: np.ndarray
    """(T, columns) MW that each column adds to the net load beyond its forecast; NaN in a gap."""
    known_from: np.ndarray
    """(T,) the first day whose requirement may use the row: noon of the day before has passed."""
    step: pd.Timedelta
    left_out: int

    @property
    def error(self) -> np.ndarray:
        """(T,) the net-load error in MW; NaN in a gap."""
        return total(self.errors)

    def hours(self, observations: int) -> float:
        """What so many steps count for. Steps within an hour say little more than one does."""
        return observations * min(self.step.value / HOUR, 1.0)

    def read_target(self, target: pd.DataFrame) -> Forecasts:
        """Check the forecasts to be sized, and put them in this history's terms."""
        _check_frame(target, "target")
        _check_same_columns(self.columns, target.columns, "target")
        power = _numbers(target[self.columns], "target")
        if np.isnan(power).any():
            raise ChanceError(
                f"There is no forecast to size {_first_cell(target[self.columns], np.isnan(power))}"
                ". Give every snapshot a value."
            )
        index = target.index
        if index.tz is not None and self.index.tz is not None:
            index = index.tz_convert(self.index.tz)
        return Forecasts(_clock(index), power)


def total(power: np.ndarray) -> np.ndarray:
    """Sum the columns, to the same last digit in whatever order they come."""
    return np.sort(np.ascontiguousarray(power), axis=1).sum(axis=1)


def read_history(forecast: pd.DataFrame, actual: pd.DataFrame, loads: Collection[str]) -> History:
    """Line up two frames in MW. A stamp marks the start of its interval."""
    forecast, actual = _tidy(forecast, "forecast"), _tidy(actual, "actual")
    _check_same_columns(forecast.columns, actual.columns, "actual")
    is_load = _load_mask(forecast.columns, loads)
    actual = _in_zone_of(forecast, actual[forecast.columns])
    first = max(forecast.index[0], actual.index[0])
    last = min(forecast.index[-1], actual.last_valid_index())
    actual = actual.dropna()
    if len(actual) < 2:
        raise ChanceError(
            "Too little history: actual has fewer than two rows with a value in every column."
        )
    step, reading_step = _step(forecast.index), _step(actual.index)
    _check_aligned(forecast.index, step, actual.index, reading_step)

    whole = forecast.dropna()
    clock = _clock(whole.index)
    known_from = _known_from(clock + (step - reading_step).value)
    measured = _average(actual, whole.index, step, reading_step, known_from)
    usable = ~np.isnan(measured[:, 0])
    if not usable.any():
        raise ChanceError(
            f"No time step has both a forecast and an actual: forecast runs {_span(forecast.index)}"
            f" and actual {_span(actual.index)}. Give both for the same period."
        )
    power = whole.to_numpy()
    return History(
        index=whole.index,
        columns=forecast.columns,
        is_load=is_load,
        forecasts=Forecasts(clock, power),
        errors=(measured - power) * np.where(is_load, 1.0, -1.0),
        known_from=known_from,
        step=step,
        left_out=max((last - first) // step + 1 - int(usable.sum()), 0),
    )


def _tidy(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    _check_frame(frame, name)
    if frame.index.has_duplicates:
        raise ChanceError(
            f"{name} repeats the time {listing(frame.index[frame.index.duplicated()].unique())}. "
            "Remove the repeats or, if the clocks went back, give the index its time zone with "
            "tz_localize(zone, ambiguous='infer')."
        )
    tidy = pd.DataFrame(_numbers(frame, name), frame.index, frame.columns).sort_index()
    if len(tidy) < 2:
        raise ChanceError(f"Too little history: {name} has fewer than two rows.")
    if (empty := tidy.isna().all()).any():
        raise ChanceError(f"{name} has no values for {listing(tidy.columns[empty])}. Drop or fill.")
    return tidy


def _check_frame(frame: pd.DataFrame, name: str) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise ChanceError(
            f"{name} must be a DataFrame with a column for each load and generator, "
            f"not a {type(frame).__name__}."
        )
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise ChanceError(f"{name} must be indexed by time. Give it a DatetimeIndex.")
    if frame.index.hasnans:
        raise ChanceError(f"{name} has rows without a time (NaT). Remove them.")
    if frame.columns.empty:
        raise ChanceError(f"{name} has no columns. Give it one for each load and generator.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise ChanceError(f"{name} repeats the column {listing(repeated)}. Keep one of each.")


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    frame = frame.infer_objects()
    text = [column for column, dtype in frame.dtypes.items() if dtype.kind not in "fiu"]
    if text:
        raise ChanceError(f"{name} must hold numbers, but {listing(text)} does not. Convert it.")
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise ChanceError(
            f"{name} is infinite for {_first_cell(frame, np.isinf(values))}. "
            "Correct it, or mark a gap in the history with NaN."
        )
    return values


def _first_cell(frame: pd.DataFrame, wrong: np.ndarray) -> str:
    row, column = np.argwhere(wrong)[0]
    return f"{str(frame.columns[column])!r} at {frame.index[row]}"


def _check_same_columns(expected: pd.Index, given: pd.Index, name: str) -> None:
    lacking = [column for column in expected if column not in given]
    extra = [column for column in given if column not in expected]
    faults = [f"{name} lacks {listing(lacking)}"] if lacking else []
    faults += [f"forecast lacks {listing(extra)}"] if extra else []
    if faults:
        raise ChanceError(
            f"forecast and {name} must have the same columns, but {' and '.join(faults)}."
        )


def _load_mask(columns: pd.Index, loads: Collection[str]) -> np.ndarray:
    names = [loads] if isinstance(loads, str) else list(loads)
    unknown = [name for name in names if name not in columns]
    if unknown:
        raise ChanceError(
            f"loads names {listing(unknown)}, which is not a column of the history. "
            + suggestion(unknown[0], columns)
        )
    return np.array([column in names for column in columns])


def _in_zone_of(forecast: pd.DataFrame, actual: pd.DataFrame) -> pd.DataFrame:
    if (forecast.index.tz is None) != (actual.index.tz is None):
        naive, aware = "forecast", "actual"
        if actual.index.tz is None:
            naive, aware = aware, naive
        raise ChanceError(
            f"The indexes are misaligned: {aware} has a time zone and {naive} has none. "
            f"Give {naive} its zone with tz_localize."
        )
    return actual if actual.index.tz is None else actual.tz_convert(forecast.index.tz)


def _instants(index: pd.DatetimeIndex) -> np.ndarray:
    return index.as_unit("ns").asi8


def _clock(index: pd.DatetimeIndex) -> np.ndarray:
    return _instants(index.tz_localize(None))


def _known_from(clock: np.ndarray) -> np.ndarray:
    return (clock + NOON) // DAY + 1


def _commonest(values: np.ndarray) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _step(index: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Timedelta(_commonest(np.diff(_instants(index))), "ns")


def _span(index: pd.DatetimeIndex) -> str:
    return f"from {index[0]} to {index[-1]}"


def _minutes(step: pd.Timedelta) -> str:
    return f"{step.total_seconds() / 60:g} min"


def _check_aligned(
    forecast: pd.DatetimeIndex,
    step: pd.Timedelta,
    actual: pd.DatetimeIndex,
    reading_step: pd.Timedelta,
) -> None:
    if step.value % reading_step.value:
        fix = "forecast to the step of actual" if reading_step > step else "both to a common step"
        raise ChanceError(
            f"The indexes are misaligned: forecast has a step of {_minutes(step)} and actual one "
            f"of {_minutes(reading_step)}. Actuals must have the same resolution or a finer one "
            f"that divides it. Resample {fix}."
        )
    for name, index, spacing in ("forecast", forecast, step), ("actual", actual, reading_step):
        # A step of several hours keeps either to the wall clock or to UTC when clocks change.
        astray = np.logical_and.reduce(
            [
                read(index) % spacing.value != _commonest(read(forecast) % spacing.value)
                for read in (_clock, _instants)
            ]
        )
        if astray.any():
            raise ChanceError(
                f"The indexes are misaligned: {name} has the stamp {index[astray][0]}, off the "
                f"steps of {_minutes(spacing)} that the forecasts start on. Stamp each interval "
                "with its start, and resample a series whose resolution changes."
            )


def _average(
    actual: pd.DataFrame,
    index: pd.DatetimeIndex,
    step: pd.Timedelta,
    reading_step: pd.Timedelta,
    known_from: np.ndarray,
) -> np.ndarray:
    """The mean reading in each interval of `index`; NaN unless most of its readings are there."""
    starts, stamps = _instants(index), _instants(actual.index)
    row = np.searchsorted(starts, stamps, side="right") - 1
    inside = row >= 0
    inside[inside] = stamps[inside] < starts[row[inside]] + step.value
    row, rows = row[inside], pd.RangeIndex(len(index))
    means = actual[inside].groupby(row).mean().reindex(rows).to_numpy(copy=True)
    enough = 2 * np.bincount(row, minlength=len(index)) > step // reading_step
    # An interval that spans noon counts only once it is over, or it would differ in hindsight.
    latest = pd.Series(_known_from(_clock(actual.index[inside]))).groupby(row).max().reindex(rows)
    means[~(enough & (latest.to_numpy() >= known_from))] = np.nan
    return means

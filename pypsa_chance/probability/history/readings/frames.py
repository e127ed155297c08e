"""Checks the two DataFrames that hold a history."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, suggestion


def tidy_frames(forecast: pd.DataFrame, actual: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return both as floats in order of time, with the forecast's columns and time zone."""
    forecast, actual = tidy(forecast, "forecast"), tidy(actual, "actual")
    check_same_columns(forecast.columns, actual.columns, "actual")
    return forecast, _in_zone_of(forecast, actual[forecast.columns])


def tidy(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the frame called `name` as floats in order of time."""
    check_frame(frame, name)
    if frame.index.has_duplicates:
        raise ChanceError(
            f"{name} repeats the time {listing(frame.index[frame.index.duplicated()].unique())}. "
            "Remove the repeats or, if the clocks went back, give the index its time zone with "
            "tz_localize(zone, ambiguous='infer')."
        )
    ordered = pd.DataFrame(as_numbers(frame, name), frame.index, frame.columns).sort_index()
    if len(ordered) < 2:
        raise ChanceError(f"Too little history: {name} has fewer than two rows.")
    if (empty := ordered.isna().all()).any():
        raise ChanceError(
            f"{name} has no values for {listing(ordered.columns[empty])}. Drop or fill."
        )
    return ordered


def check_frame(frame: pd.DataFrame, name: str) -> None:
    """Raise unless `frame` is a DataFrame by time with distinct columns."""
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


def as_numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Return the values as floats, with NaN in gaps. Text and infinities are refused."""
    frame = frame.infer_objects()
    text = [column for column, dtype in frame.dtypes.items() if dtype.kind not in "fiu"]
    if text:
        raise ChanceError(f"{name} must hold numbers, but {listing(text)} does not. Convert it.")
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(values).any():
        raise ChanceError(
            f"{name} is infinite for {first_cell(frame, np.isinf(values))}. "
            "Correct it, or mark a gap in the history with NaN."
        )
    return values


def first_cell(frame: pd.DataFrame, wrong: np.ndarray) -> str:
    """Name the column and time of the first cell that the mask `wrong` marks."""
    row, column = np.argwhere(wrong)[0]
    return f"{str(frame.columns[column])!r} at {frame.index[row]}"


def check_same_columns(expected: pd.Index, given: pd.Index, name: str) -> None:
    """Raise unless the frame called `name` has the forecast's columns, in any order."""
    lacking = [column for column in expected if column not in given]
    extra = [column for column in given if column not in expected]
    faults = [f"{name} lacks {listing(lacking)}"] if lacking else []
    faults += [f"forecast lacks {listing(extra)}"] if extra else []
    if faults:
        raise ChanceError(
            f"forecast and {name} must have the same columns, but {' and '.join(faults)}."
        )


def load_mask(columns: pd.Index, loads: Collection[str]) -> np.ndarray:
    """Return which columns are loads. A name that is no column is refused."""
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

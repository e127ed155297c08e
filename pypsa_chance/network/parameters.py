"""Numbers, Series and DataFrames from the user, spread over rows and names by label."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import NetworkArrays

Parameter: TypeAlias = float | Mapping[str, float] | pd.Series | pd.DataFrame


def spread(value: Any, arrays: NetworkArrays, kind: str, names: pd.Index, what: str) -> np.ndarray:
    """The parameter as (rows, names). A gap is an error, whose message calls it `what`."""
    try:
        values = np.broadcast_to(_align(value, arrays, names, what), (arrays.rows, len(names)))
    except (TypeError, ValueError) as error:
        if isinstance(error, ChanceError):
            raise
        raise ChanceError(
            f"`{what}` must be a number, a Series by name or by snapshot, or a DataFrame of "
            f"numbers with each label once ({error})."
        ) from error
    if np.isnan(values).any():
        raise ChanceError(
            f"`{what}` has no value for {arrays.locator(kind, names)(np.isnan(values))}. "
            "Fill the gap."
        )
    return values


def require_values(
    holds: np.ndarray, values: np.ndarray, locate: Callable[[np.ndarray], str], what: str, rule: str
) -> None:
    """Raise unless a condition holds everywhere, naming the first place where it fails."""
    if not holds.all():
        raise ChanceError(
            f"`{what}` must be {rule}, but is {values[~holds][0]:g} for {locate(~holds)}."
        )


def _align(value: Any, arrays: NetworkArrays, names: pd.Index, what: str) -> np.ndarray:
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.DataFrame):
        return _align_frame(value, arrays, names)
    if isinstance(value, pd.Series):
        return _align_series(value, arrays, names, what)
    if value is None or isinstance(value, str | bool):
        raise TypeError(f"got {value!r}")
    array = np.asarray(value, dtype=float)
    snapshots = len(arrays.n.snapshots)
    if array.ndim == 0:
        return array
    # A flat array that is as long as both the names and the snapshots could mean either.
    fits_names, fits_snapshots = array.shape == (len(names),), array.shape == (snapshots,)
    if fits_names and (not fits_snapshots or snapshots == 1):
        return array
    if array.shape == (snapshots, len(names)) or (fits_snapshots and not fits_names):
        by_snapshot = array.reshape(snapshots, -1)[arrays.positions]
        return np.tile(by_snapshot, (arrays.scenario_count, 1))
    raise ChanceError(
        f"`{what}` is an unlabelled array of shape {array.shape}, which does not say how it fits "
        f"{snapshots} snapshots and {len(names)} names. Pass a Series or a DataFrame."
    )


def _align_series(
    series: pd.Series, arrays: NetworkArrays, names: pd.Index, what: str
) -> np.ndarray:
    index = series.index
    if arrays.scenarios and index.nlevels == 2 and index.isin(arrays.scenarios, level=0).any():
        keys = pd.MultiIndex.from_product([arrays.scenarios, names])
        by_scenario = series.reindex(keys).to_numpy(dtype=float).reshape(-1, len(names))
        return by_scenario[arrays.scenario]
    by_snapshot = _on_snapshots(series.to_frame(), arrays)
    as_names = series.set_axis(index.to_flat_index().map(str))
    by_name = as_names.reindex(names).to_numpy(dtype=float)
    has_names, has_snapshots = (~np.isnan(values).all() for values in (by_name, by_snapshot))
    if has_names and has_snapshots and arrays.rows * len(names) > 1:
        if pd.api.types.is_string_dtype(arrays.timesteps):
            raise ChanceError(
                f"The labels of `{what}` are both names and snapshots. Pass a DataFrame."
            )
        has_names = pd.api.types.is_string_dtype(index)
    if has_names:
        return by_name
    if has_snapshots or series.isna().all():
        return np.tile(by_snapshot, (arrays.scenario_count, 1))
    raise ChanceError(
        f"`{what}` is labelled {listing(index, 3)}, which matches neither the names "
        f"({listing(names, 3)}) nor the snapshots ({listing(arrays.snapshots, 2)})."
    )


def _align_frame(frame: pd.DataFrame, arrays: NetworkArrays, names: pd.Index) -> np.ndarray:
    if arrays.scenarios and frame.columns.nlevels == 2:
        keys = pd.MultiIndex.from_product([arrays.scenarios, names])
        wide = _on_snapshots(frame.reindex(columns=keys), arrays)
        return np.vstack(np.hsplit(wide, arrays.scenario_count))
    chosen = frame.rename(columns=str).reindex(columns=names)
    return np.tile(_on_snapshots(chosen, arrays), (arrays.scenario_count, 1))


def _on_snapshots(frame: pd.DataFrame, arrays: NetworkArrays) -> np.ndarray:
    """The frame's rows at the snapshots. Labels without a period serve every period."""
    wanted = arrays.snapshots if frame.index.nlevels == 2 else arrays.timesteps
    if frame.index.nlevels != wanted.nlevels:
        return np.full((len(wanted), frame.shape[1]), np.nan)
    return frame.reindex(wanted).to_numpy(dtype=float)


def require_same_clock(
    stamps: pd.DatetimeIndex, snapshots: pd.DatetimeIndex, what: str, variable: str
) -> None:
    """Refuse a table if only it, or only the snapshots, has a time zone."""
    if (stamps.tz is None) != (snapshots.tz is None):
        raise ChanceError(
            f"Only one of {what} and the snapshots has a time zone. Put {what} on the "
            f"snapshots' clock, as in {variable}.tz_convert('UTC').tz_localize(None)."
        )

"""Gives a network the baseline forecast of its meter readings, for [history] with `baseline`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.history.columns import assets_named
from pypsa_chance.probability.history.readings.baseline import screened_baseline


def set_baseline(n: Network, actual: pd.DataFrame) -> pd.DataFrame:
    """Replace the network's forecasts of these assets. Return the forecast, with its past."""
    arrays = NetworkArrays(n)
    if not isinstance(arrays.timesteps, pd.DatetimeIndex):
        raise ChanceError("A baseline forecast needs snapshots that are dates and times.")
    members = assets_named(arrays, actual.columns)
    # Readings that are finer than the snapshots are averaged, so that both have one step.
    step = pd.Timedelta(hours=float(np.median(arrays.hours))).round("s")
    if step > actual.index.to_series().diff().median():
        actual = actual.resample(step).mean()
    forecast = screened_baseline(actual, members.get("Load", ()), arrays.timesteps.max())
    on_clock = forecast.tz_localize(None)
    times = arrays.timesteps[np.arange(arrays.rows) % len(arrays.snapshots)]
    ahead = on_clock[~on_clock.index.duplicated()].reindex(times)
    if forecast.index.tz is not None:
        # Snapshots without a zone may have the hour that the clocks skip.
        is_summer = np.ones(len(times), bool)
        skipped = times.tz_localize(forecast.index.tz, is_summer, nonexistent="NaT").isna()
        ahead[skipped] = ahead.ffill()[skipped].to_numpy()
    for component, names in members.items():
        power = ahead[names].to_numpy()
        if np.isnan(power).any():
            raise ChanceError(
                f"There is no baseline for {arrays.locator(component, names)(np.isnan(power))}. It "
                "needs a reading at that time of day in the week before, and the readings run "
                f"from {actual.index[0]} to {actual.index[-1]}."
            )
        _write(arrays, component, names, power)
    return forecast


def _write(arrays: NetworkArrays, component: str, names: pd.Index, power: np.ndarray) -> None:
    if component == "Load":
        arrays.write_series(component, "p_set", names, power)
        return
    capacity = arrays.static(component, "p_nom", names)
    if len(unsized := names[~(capacity > 0).all(axis=0)]):
        raise ChanceError(f"Generator {listing(unsized)} needs the p_nom that its readings had.")
    lowest, highest, fixed = (
        arrays.values(component, name, names) for name in ("p_min_pu", "p_max_pu", "p_set")
    )
    share = np.maximum(power, 0) / capacity
    is_must_take = (lowest == highest).all(axis=0) & (highest > 0).any(axis=0)
    arrays.write_series(component, "p_max_pu", names, share)
    lowest = np.where(is_must_take, share, np.minimum(lowest, share))
    arrays.write_series(component, "p_min_pu", names, lowest)
    is_fixed = ~np.isnan(fixed).all(axis=0)
    if is_fixed.any():
        arrays.write_series(component, "p_set", names[is_fixed], (share * capacity)[:, is_fixed])

"""Warnings for history that can be fitted, but probably does not belong to this network."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pypsa_chance.errors import listing, warn
from pypsa_chance.probability.history.dependence import FEWEST_PAIRS

TIME_ZONE = "The history is in the time zone"
_OTHER_UNIT = 20  # A larger factor than growth or a season explains.
# The history holds the network's forecasts if this share of them agrees to three digits.
_MOST, _THREE_DIGITS = 0.9, 1e-3


def warn_of_mismatch(forecast: pd.DataFrame, target: pd.DataFrame, capacity: pd.Series) -> None:
    """Warn if the history seems to have another unit or another clock than the network.

    `target` holds the network's own forecasts, and `capacity` its generators' MW.
    """
    past, now = forecast[target.columns].abs().max(), target.abs().max()
    too_small = (past > 0) & (now > _OTHER_UNIT * past)
    # A generator's forecast may be near zero on a calm day, so its capacity is the measure.
    too_large = past > _OTHER_UNIT * now.mask(now.index.isin(capacity.index), capacity)
    if len(odd := target.columns[too_small | too_large]):
        warn(
            f"The history of {listing(odd)} seems not to be in MW: that of {odd[0]!r} reaches "
            f"{past[odd[0]]:.4g}, and its forecast in the network {now[odd[0]]:.4g} MW. Convert it."
        )
    if _may_be_shifted(forecast, target):
        warn(
            f"{TIME_ZONE} {forecast.index.tz}, so the snapshots are read as that zone's clock. If "
            "they are in UTC, pass both frames after .tz_convert('UTC'), or set "
            "`snapshot_timezone` in the TOML file."
        )


def warn_of_zones_apart(errors: dict[str, pd.Series]) -> None:
    """Warn if two zones have too few past `errors` at the same times to tell their dependence."""
    known = pd.concat(errors, axis=1, sort=True).notna().astype(float)
    for one, other in np.argwhere(np.triu(known.T @ known < FEWEST_PAIRS, 1))[:1]:
        warn(
            f"The histories of zones {known.columns[one]!r} and {known.columns[other]!r} hardly "
            "overlap in time, so over lines their errors count as independent. Give the same "
            "period for both."
        )


def _may_be_shifted(forecast: pd.DataFrame, target: pd.DataFrame) -> bool:
    """Tell whether the snapshots might be in UTC while the history is in local time.

    They are not if the history holds the network's own forecasts at the same clock times.
    """
    if forecast.index.tz is None or target.index.tz is not None:
        return False
    clock = forecast.index.tz_localize(None)
    if clock.equals(forecast.index.tz_convert(None)):
        return False
    known = forecast.set_axis(clock)[~clock.duplicated()].reindex(target.index)[target.columns]
    same = np.isclose(known, target, rtol=_THREE_DIGITS)[known.notna().to_numpy()]
    return not (same.size and same.mean() > _MOST)

"""Weibull and Beta parameters from weather records."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from pypsa_chance.errors import ChanceError

_FEWEST = 3


class WeibullFit(NamedTuple):
    """The `shape` and `scale` (m/s) of `WeibullWind`."""

    shape: Any
    scale: Any


class BetaFit(NamedTuple):
    """The generator's `p_max_pu` and the `std_pu` of `Beta`."""

    mean_pu: Any
    std_pu: Any


def fit_weibull(speeds: Any, *, by: Any = None) -> WeibullFit:
    """The maximum-likelihood Weibull distribution of wind speeds in m/s.

    Missing values are left out. A calm, recorded as 0, counts as some speed below the lowest
    one measured. With `by`, a label for each record, the results are Series by label.
    """
    return WeibullFit(*_fit(_weibull, speeds, by, "wind speeds", np.inf))


def fit_beta(output_pu: Any, *, by: Any = None) -> BetaFit:
    """The mean and standard deviation of output per unit of capacity, which fix its Beta.

    Missing values are left out. With `by`, a label for each record, the results are Series by
    label.
    """
    return BetaFit(*_fit(lambda x, _: (x.mean(), x.std()), output_pu, by, "outputs per unit", 1))


def _fit(
    fit: Callable[[ndarray, str], tuple[float, float]], records: Any, by: Any, name: str, top: float
) -> tuple[Any, Any]:
    values = _checked(records, name, top)

    def of(part: ndarray, what: str) -> tuple[float, float]:
        part = part[~np.isnan(part)]
        if len(part) < _FEWEST:
            raise ChanceError(f"A fit needs at least {_FEWEST} {what}, but there are {len(part)}.")
        first, second = fit(part, what)
        return float(first), float(second)

    if by is None:
        return of(values, name)
    import pandas as pd

    labels = np.asarray(by)
    if labels.shape != values.shape or pd.isna(labels).any():
        raise ChanceError(f"by needs one label for each of the {len(values):,} {name}.")
    groups = pd.Series(values).groupby(labels)
    fits = pd.DataFrame({key: of(part.to_numpy(), f"{name} for {key}") for key, part in groups})
    return fits.iloc[0].rename(None), fits.iloc[1].rename(None)


def _checked(records: Any, name: str, top: float) -> ndarray:
    try:
        values = np.asarray(records, float)
    except (TypeError, ValueError):
        raise ChanceError(f"The {name} must be numbers.") from None
    if values.ndim != 1 or not values.size:
        raise ChanceError(f"The {name} must be one column of records, not of shape {values.shape}.")
    if (bad := (values < 0) | (values > top) | np.isinf(values)).any():
        allowed = "0 or more" if top == np.inf else f"between 0 and {top:g}"
        raise ChanceError(
            f"The {name} must be {allowed}, not {values[bad][0]:g} (position {bad.argmax()}). "
            "Mark missing records as NaN."
        )
    return values


def _weibull(speeds: ndarray, what: str) -> tuple[float, float]:
    from scipy import stats

    moving = speeds[speeds > 0]
    if len(np.unique(moving)) < 2:
        raise ChanceError(f"A Weibull fit needs at least two different positive {what}.")
    unit = moving.mean()
    calms = np.full(len(speeds) - len(moving), moving.min() / unit)
    data = stats.CensoredData(moving / unit, left=calms)
    shape, _, scale = stats.weibull_min.fit(data, 1.28 / np.log(moving).std(), floc=0, scale=1.1)
    return shape, scale * unit

"""Weibull and Beta parameters from weather records."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from pypsa_chance.errors import ChanceError

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_RECORDS = 3
_LOG_DEVIATION = 1.28  # pi / sqrt(6): the deviation of a Weibull's logarithm, times its shape


class WeibullFit(NamedTuple):
    """The result of `fit_weibull`, to be passed on to `WeibullWind`.

    Attributes
    ----------
    shape : float or pandas.Series
        The Weibull shape factor.
    scale : float or pandas.Series
        The Weibull scale, in m/s. About 63 % of the speeds lie below it.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> fit = pc.fit_weibull([2, 4, 5, 6, 7, 8, 10, 12])
    >>> wind = pc.WeibullWind(fit.shape, cut_in=3, rated=12, cut_out=25, scale=fit.scale)
    >>> 7 < wind.scale < 8
    True
    """

    shape: float | pd.Series
    scale: float | pd.Series


class BetaFit(NamedTuple):
    """The result of `fit_beta`.

    Attributes
    ----------
    mean_pu : float or pandas.Series
        The mean output per unit of capacity, which is the generator's `p_max_pu`.
    std_pu : float or pandas.Series
        The standard deviation per unit of capacity, to be passed on to `Beta`.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> p_max_pu, std_pu = pc.fit_beta([0.25, 0.25, 0.75, 0.75])
    >>> p_max_pu, pc.Beta(std_pu).std_pu
    (0.5, 0.25)
    """

    mean_pu: float | pd.Series
    std_pu: float | pd.Series


def fit_weibull(speeds: ArrayLike, *, by: ArrayLike | None = None) -> WeibullFit:
    """Fit a Weibull distribution to wind speeds, by maximum likelihood.

    Parameters
    ----------
    speeds : array-like of float
        The records, in m/s. Missing values are left out. A calm, recorded as 0, counts as some
        speed below the lowest one measured.
    by : array-like, optional
        A label for each record, such as its hour of the day. Each label gets a fit of its own.

    Returns
    -------
    WeibullFit
        The shape and the scale: numbers, or with `by` Series indexed by label.

    Raises
    ------
    ChanceError
        If a speed is negative, or a fit has under three records or under two different speeds.

    Examples
    --------
    >>> import numpy as np
    >>> import pypsa_chance as pc
    >>> speeds = 8 * np.random.default_rng(0).weibull(2, 5000)
    >>> shape, scale = pc.fit_weibull(speeds)
    >>> round(shape), round(scale)
    (2, 8)
    """
    return WeibullFit(*_fit(_weibull, speeds, by, "wind speeds", np.inf))


def fit_beta(output_pu: ArrayLike, *, by: ArrayLike | None = None) -> BetaFit:
    """Fit a Beta distribution to a generator's output, by its mean and standard deviation.

    Parameters
    ----------
    output_pu : array-like of float
        The records, per unit of capacity. Missing values are left out.
    by : array-like, optional
        A label for each record, such as its hour of the day. Each label gets a fit of its own.

    Returns
    -------
    BetaFit
        The mean and the deviation: numbers, or with `by` Series indexed by label.

    Raises
    ------
    ChanceError
        If a record is not between 0 and 1, or a fit has under three records.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> fit = pc.fit_beta([0, 0, 0, 0.25, 0.5, 0.75], by=[0, 0, 0, 12, 12, 12])
    >>> fit.mean_pu.to_dict()
    {0: 0.0, 12: 0.5}
    """
    return BetaFit(*_fit(lambda x, _: (x.mean(), x.std()), output_pu, by, "outputs per unit", 1))


def _fit(
    fit: Callable[[ndarray, str], tuple[float, float]],
    records: Any,
    by: Any,
    name: str,
    highest: float,
) -> tuple[Any, Any]:
    values = _checked(records, name, highest)

    def of(part: ndarray, what: str) -> tuple[float, float]:
        part = part[~np.isnan(part)]
        if len(part) < _FEWEST_RECORDS:
            raise ChanceError(
                f"A fit needs at least {_FEWEST_RECORDS} {what}, but there are {len(part)}."
            )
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


def _checked(records: Any, name: str, highest: float) -> ndarray:
    try:
        values = np.asarray(records, float)
    except (TypeError, ValueError):
        raise ChanceError(f"The {name} must be numbers.") from None
    if values.ndim != 1 or not values.size:
        raise ChanceError(f"The {name} must be one column of records, not of shape {values.shape}.")
    if (bad := (values < 0) | (values > highest) | np.isinf(values)).any():
        allowed = "0 or more" if highest == np.inf else f"between 0 and {highest:g}"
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
    # The search starts from the shape that matches the deviation of the logarithms, and from the
    # scale that a shape near 2 gives for a mean of 1.
    first_shape = _LOG_DEVIATION / np.log(moving).std()
    shape, _, scale = stats.weibull_min.fit(data, first_shape, floc=0, scale=1.1)
    return shape, scale * unit

"""The distributions that a user declares: the paper's three, and the register of all kinds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from pypsa_chance.errors import ChanceError, warn
from pypsa_chance.probability.distributions.base import (
    Distribution,
    Fields,
    Locate,
    Parameter,
    Settings,
    is_number,
    known_capacity,
    require,
)
from pypsa_chance.probability.distributions.empirical import Empirical, Quantiles
from pypsa_chance.probability.distributions.families import Gaussian, UnitBeta
from pypsa_chance.probability.distributions.scipy_frozen import Parametric
from pypsa_chance.probability.distributions.sources import Variable
from pypsa_chance.probability.distributions.wind import WindOutput, scale_for_mean

__all__ = [
    "KINDS",
    "Beta",
    "Distribution",
    "Empirical",
    "Normal",
    "Parametric",
    "Quantiles",
    "WeibullWind",
]

_WIDEST_BETA = 0.99  # of sqrt(mean * (1 - mean)), the deviation of an all-or-nothing output
_NARROWEST_BETA = 1e-7  # below it SciPy's Beta functions fail, and the output is as good as known
_ROUNDING = 1e-12  # a mean per unit this close to 0 or 1 is certain
_MEAN_TOLERANCE = 1e-6  # how far rounding in the user's data may put p_max_pu outside 0 to 1
_LEAST_WEIBULL_SHAPE = 0.2
_WATTS_PER_MW = 1e6


@dataclass(frozen=True)
class Normal(Distribution):
    """A normal error about the forecast, the paper's (7).

    Give either `std` or `relative_std`. A Series holds a value for each asset or for each
    snapshot, and a DataFrame one for each snapshot and asset.

    Parameters
    ----------
    std : float, pandas.Series or pandas.DataFrame, optional
        The standard deviation, in MW.
    relative_std : float, pandas.Series or pandas.DataFrame, optional
        The standard deviation as a share of the forecast.
    truncate : float, optional
        Cut the distribution off at this many of those standard deviations, on both sides.

    Raises
    ------
    ChanceError
        If both or neither of `std` and `relative_std` are given, or a value is negative.

    Examples
    --------
    A load of 100 MW with a deviation of 10 % stays below 100 + 1.645 * 10 MW in 95 % of cases.

    >>> import pypsa_chance as pc
    >>> load = pc.Normal(relative_std=0.1).sequence(0.5, mean=100)
    >>> float(load.quantile(0.95))
    116.5
    """

    std: Parameter | None = None
    relative_std: Parameter | None = None
    truncate: float | None = None
    kind = "normal"

    def __post_init__(self) -> None:
        if (self.std is None) == (self.relative_std is None):
            raise ChanceError("Normal needs either std (MW) or relative_std, and not both.")
        if self.truncate is not None and not (is_number(self.truncate) and self.truncate > 0):
            raise ChanceError(
                "Normal: truncate must be one positive number of standard deviations, "
                f"not {self.truncate!r}."
            )
        self._check_numbers()

    def fields(self) -> dict[str, Any]:
        return {"relative_std": self.relative_std} if self.std is None else {"std": self.std}

    def settings(self) -> dict[str, Any]:
        finite = self.truncate is not None and self.truncate < np.inf
        return {"truncate": float(self.truncate or 0) if finite else None}

    @classmethod
    def scales_with_capacity(cls, settings: Settings, fields: Fields) -> bool:
        return "relative_std" in fields

    @classmethod
    def check(cls, settings: Settings, fields: Fields, locate: Locate) -> None:
        for key, values in fields.items():
            require(values >= 0, values, f"{key} must be 0 or more", locate)

    @classmethod
    def variable(
        cls,
        settings: Settings,
        fields: Fields,
        forecast: ndarray,
        capacity: ndarray | None,
        locate: Locate,
    ) -> Variable:
        std = fields["std"] if "std" in fields else fields["relative_std"] * np.abs(forecast)
        return Variable(Gaussian(settings.get("truncate") or np.inf), forecast, std)


class _OfCapacity(Distribution):
    """A generator's output between 0 and its capacity."""

    @classmethod
    def needs_capacity(cls, settings: Settings) -> bool:
        return True

    @classmethod
    def scales_with_capacity(cls, settings: Settings, fields: Fields) -> bool:
        return True

    @classmethod
    def _mean(cls, forecast: ndarray, capacity: ndarray, locate: Locate) -> ndarray:
        """The forecast per unit of capacity; 0 where there is no capacity."""
        mean = forecast / np.where(capacity > 0, capacity, np.inf)
        rule = f"{cls.__name__} needs a forecast (p_max_pu) between 0 and 1 of the capacity"
        require((mean > -_MEAN_TOLERANCE) & (mean < 1 + _MEAN_TOLERANCE), mean, rule, locate)
        return mean


@dataclass(frozen=True)
class Beta(_OfCapacity):
    """Output between 0 and the capacity whose mean is the forecast, the paper's (4) and (6).

    With m the forecast and s the deviation, both per unit of capacity, the shape factors are
    m * k and (1 - m) * k, where k = m * (1 - m) / s**2 - 1. A mean of 0 or 1 is certain. A
    deviation too wide for its mean is capped, with a warning.

    Parameters
    ----------
    std_pu : float, pandas.Series or pandas.DataFrame
        The standard deviation per unit of capacity. A Series is by asset or by snapshot.

    Raises
    ------
    ChanceError
        If `std_pu` is not between 0 and 1.

    Examples
    --------
    A mean of 1/2 and a variance of 1/12 give the uniform distribution.

    >>> import pypsa_chance as pc
    >>> output = pc.Beta(std_pu=12**-0.5).sequence(5, mean=5, capacity=10)
    >>> output.probabilities.round(3).tolist()
    [0.25, 0.5, 0.25]
    """

    std_pu: Parameter
    kind = "beta"

    def __post_init__(self) -> None:
        self._check_numbers()

    @classmethod
    def from_irradiance(
        cls, mean: Parameter, std: Parameter, *, maximum: float, area: float, efficiency: float
    ) -> tuple[float, Parameter, Beta]:
        """Describe a PV plant by the irradiance on its panels, the paper's (5).

        Parameters
        ----------
        mean, std : float, pandas.Series or pandas.DataFrame
            The mean and the standard deviation of the irradiance, in W/m².
        maximum : float
            The highest irradiance, in W/m².
        area : float
            The area of the panels, in m².
        efficiency : float
            The share of the light that is delivered as power.

        Returns
        -------
        p_nom : float
            The capacity, in MW.
        p_max_pu : float, pandas.Series or pandas.DataFrame
            The forecast per unit of capacity.
        distribution : Beta

        Raises
        ------
        ChanceError
            If a value is outside its range.

        Examples
        --------
        >>> import pypsa_chance as pc
        >>> p_nom, p_max_pu, beta = pc.Beta.from_irradiance(
        ...     400, 100, maximum=1000, area=10_000, efficiency=0.2
        ... )
        >>> print(p_nom, p_max_pu, beta.std_pu)
        2.0 0.4 0.1
        """
        for key, value in {"maximum": maximum, "area": area, "efficiency": efficiency}.items():
            if not is_number(value) or not 0 < value < np.inf:
                raise ChanceError(f"{key} must be one positive number, not {value!r}.")
        if efficiency > 1:
            raise ChanceError(f"efficiency is a share such as 0.18, not {efficiency:g}.")
        share = np.divide(mean, maximum)
        if not ((np.asarray(share) >= 0) & (np.asarray(share) <= 1)).all():
            raise ChanceError(f"The mean irradiance must lie between 0 and {maximum:g} W/m².")
        return maximum * area * efficiency / _WATTS_PER_MW, share, cls(np.divide(std, maximum))

    def fields(self) -> dict[str, Any]:
        return {"std_pu": self.std_pu}

    @classmethod
    def check(cls, settings: Settings, fields: Fields, locate: Locate) -> None:
        for std in fields.values():
            rule = "std_pu must be a share of the capacity between 0 and 1"
            require((std >= 0) & (std <= 1), std, rule, locate)

    @classmethod
    def variable(
        cls,
        settings: Settings,
        fields: Fields,
        forecast: ndarray,
        capacity: ndarray | None,
        locate: Locate,
    ) -> Variable:
        capacity = known_capacity("Beta", capacity)
        mean, std = cls._mean(forecast, capacity, locate), fields["std_pu"]
        varies = (mean > _ROUNDING) & (mean < 1 - _ROUNDING) & (std > _NARROWEST_BETA)
        # Certain outputs get harmless stand-in parameters, and a scale of zero at the end.
        mean = np.where(varies, mean, 0.5)
        widest = np.sqrt(mean * (1 - mean))
        share = np.where(varies, std / widest, 0.5)
        if (capped := share > _WIDEST_BETA).any():
            warn(
                f"std_pu is too wide for a mean so near 0 or 1 in {capped.sum():,} of "
                f"{capped.size:,} values, first for {locate(capped)}. There it is capped at "
                f"{_WIDEST_BETA} * sqrt(mean * (1 - mean))."
            )
        # The paper's (6): the two shape factors sum to mean * (1 - mean) / std ** 2 - 1.
        total = np.minimum(share, _WIDEST_BETA) ** -2 - 1
        family = UnitBeta(mean * total, (1 - mean) * total)
        return Variable(family, np.where(varies, 0, forecast), np.where(varies, capacity, 0))


@dataclass(frozen=True)
class WeibullWind(_OfCapacity):
    """Weibull wind speed through a turbine's power curve, the paper's (1) to (3).

    The wind exceeds a speed v with the probability exp(-(v / scale)**shape). Output rises linearly
    from 0 at `cut_in` to the capacity at `rated`, and stops at `cut_out`. A Series holds a value
    for each asset or for each snapshot, and a DataFrame one for each snapshot and asset.

    Parameters
    ----------
    shape : float, pandas.Series or pandas.DataFrame
        The Weibull shape factor, at least 0.2. A value of 2 is usual.
    cut_in, rated, cut_out : float, pandas.Series or pandas.DataFrame
        The speeds of the power curve, in m/s.
    scale : float, pandas.Series or pandas.DataFrame, optional
        The Weibull scale, in m/s. By default it is the one whose mean output is the forecast.

    Raises
    ------
    ChanceError
        If the speeds do not ascend, or a value is outside its range.

    Examples
    --------
    With the scale at the rated speed, the turbine gives its full 2 MW with the probability exp(-1).

    >>> import pypsa_chance as pc
    >>> wind = pc.WeibullWind(shape=2, cut_in=3, rated=10, cut_out=40, scale=10)
    >>> output = wind.sequence(0.001, mean=1, capacity=2)
    >>> round(float(output.probabilities[-1]), 3)
    0.368
    """

    shape: Parameter
    cut_in: Parameter
    rated: Parameter
    cut_out: Parameter
    scale: Parameter | None = None
    kind = "weibull_wind"

    def __post_init__(self) -> None:
        self._check_numbers()

    def fields(self) -> dict[str, Any]:
        given = {key: getattr(self, key) for key in ("shape", "cut_in", "rated", "cut_out")}
        return given if self.scale is None else {**given, "scale": self.scale}

    @classmethod
    def check(cls, settings: Settings, fields: Fields, locate: Locate) -> None:
        for key, values in fields.items():
            if key == "shape":
                rule = f"shape must be {_LEAST_WEIBULL_SHAPE} or more (2 is usual)"
                require(values >= _LEAST_WEIBULL_SHAPE, values, rule, locate)
            elif key == "cut_in":
                require(values >= 0, values, "cut_in must be 0 or more", locate)
            else:
                require(values > 0, values, f"{key} must be positive", locate)
        if {"cut_in", "rated"} <= fields.keys():
            rated = fields["rated"]
            require(rated > fields["cut_in"], rated, "rated must be above cut_in", locate)
        if {"rated", "cut_out"} <= fields.keys():
            cut_out = fields["cut_out"]
            require(cut_out >= fields["rated"], cut_out, "cut_out must be rated or more", locate)

    @classmethod
    def variable(
        cls,
        settings: Settings,
        fields: Fields,
        forecast: ndarray,
        capacity: ndarray | None,
        locate: Locate,
    ) -> Variable:
        capacity = known_capacity("WeibullWind", capacity)
        curve = fields["shape"], fields["cut_in"], fields["rated"], fields["cut_out"]
        if "scale" in fields:
            return Variable(WindOutput(*curve, fields["scale"]), np.zeros(()), capacity)
        mean = cls._mean(forecast, capacity, locate)
        varies = mean > _ROUNDING
        stand_in = 1e-3  # for a mean of zero, whose output is certain and whose scale is unused
        scale, beyond = scale_for_mean(WindOutput(*curve, 1.0), np.where(varies, mean, stand_in))
        if (beyond := beyond & varies).any():
            warn(
                f"No Weibull scale gives a mean output as high as p_max_pu in {beyond.sum():,} of "
                f"{beyond.size:,} values, first for {locate(beyond)}. There the scale with the "
                "highest mean is used, and the reserve also covers the gap to p_max_pu."
            )
        location, size = np.where(varies, 0, forecast), np.where(varies, capacity, 0)
        return Variable(WindOutput(*curve, scale), location, size)


KINDS: dict[str, type[Distribution]] = {
    "normal": Normal,
    "beta": Beta,
    "weibull_wind": WeibullWind,
    "empirical": Empirical,
    "quantiles": Quantiles,
    "parametric": Parametric,
}

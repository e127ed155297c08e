"""Distributions given by data: samples of the error, or quantiles of the outcome."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.distributions.base import (
    Distribution,
    Fields,
    Locate,
    Parameter,
    Settings,
    check_relative_to,
    error_unit,
    require,
)
from pypsa_chance.probability.distributions.families import Atoms
from pypsa_chance.probability.distributions.quantile_curve import Curve
from pypsa_chance.probability.distributions.sources import Variable

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLES = 1_000_000
_HIGHEST_PER_UNIT = 1.5  # A higher quantile is probably in MW or in per cent.


@dataclass(frozen=True, repr=False)
class Empirical(Distribution):
    """Equally likely samples of the error, from which each declared asset draws on its own.

    Parameters
    ----------
    errors : array-like of float
        Up to a million samples of actual minus forecast, in MW unless `relative_to` is given.
    relative_to : {None, "forecast", "capacity"}, default None
        What the samples are shares of.

    Raises
    ------
    ChanceError
        If the samples are not one column of finite numbers.

    Examples
    --------
    One of four samples is 20 % below the forecast of 50 MW.

    >>> import pypsa_chance as pc
    >>> errors = pc.Empirical([-0.2, 0, 0, 0.1], relative_to="forecast")
    >>> float(errors.sequence(1, mean=50).cdf(40))
    0.25
    """

    errors: Sequence[float] | ndarray | pd.Series
    _: KW_ONLY
    relative_to: str | None = None
    kind = "empirical"

    def __post_init__(self) -> None:
        check_relative_to("Empirical", self.relative_to, ("forecast", "capacity"))
        try:
            errors = np.asarray(self.errors, float)
        except (TypeError, ValueError):
            raise ChanceError("Empirical: errors must be numbers.") from None
        if errors.ndim != 1 or not 0 < errors.size <= MAX_SAMPLES:
            raise ChanceError(
                f"Empirical: errors must be one column of 1 to {MAX_SAMPLES:,} samples, not of "
                f"shape {errors.shape}. Declare assets with different samples one by one."
            )
        if (bad := ~np.isfinite(errors)).any():
            raise ChanceError(
                f"Empirical: {bad.sum():,} of the errors are missing or infinite, the first at "
                f"position {bad.argmax()}. Leave them out, for example with dropna()."
            )
        object.__setattr__(self, "errors", tuple(errors.tolist()))

    def __repr__(self) -> str:
        return f"Empirical(<{len(self.errors)} errors>, relative_to={self.relative_to!r})"

    def settings(self) -> dict[str, Any]:
        return {"errors": list(self.errors), "relative_to": self.relative_to}

    @classmethod
    def variable(
        cls,
        settings: Settings,
        fields: Fields,
        forecast: ndarray,
        capacity: ndarray | None,
        locate: Locate,
    ) -> Variable:
        values, counts = np.unique(np.asarray(settings["errors"], float), return_counts=True)
        unit = error_unit("Empirical", settings, forecast, capacity)
        return Variable(Atoms(values, counts / counts.sum()), forecast, unit)


@dataclass(frozen=True)
class Quantiles(Distribution):
    """Quantiles of the power itself, as a probabilistic forecast gives them.

    Between and beyond the levels, the power is linear in the normal score. A generator's power
    stays between 0 and its capacity.

    Parameters
    ----------
    values : dict or pandas.DataFrame
        The power at two or more levels, in MW unless `relative_to` is given. A level is the
        probability of not exceeding the value, written 0.1 or "P10". In a dict, each value is a
        number, a Series or a DataFrame. A DataFrame has a column for each level.
    relative_to : {None, "capacity"}, default None
        With "capacity", the values are per unit of capacity.

    Raises
    ------
    ChanceError
        If a level is not a probability or is repeated, or the quantiles cross.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> forecast = pc.Quantiles({"P10": 30, "P50": 50, "P90": 60})
    >>> forecast.sequence(0.5, mean=50).quantile([0.1, 0.9]).tolist()
    [30.0, 60.0]
    """

    values: Mapping[float, Parameter] | Mapping[str, Parameter] | pd.DataFrame
    _: KW_ONLY
    relative_to: str | None = None
    kind = "quantiles"

    def __post_init__(self) -> None:
        check_relative_to("Quantiles", self.relative_to, ("capacity",))
        if not hasattr(self.values, "items"):
            raise ChanceError(
                "Quantiles needs a dict such as {0.1: low, 0.5: median, 0.9: high}, or a "
                "DataFrame with a column per level."
            )
        pairs = [(_level(label), value) for label, value in self.values.items()]
        by_level = dict(sorted(pairs, key=lambda pair: pair[0]))
        if len(by_level) < max(len(pairs), 2):
            raise ChanceError("Quantiles needs at least two levels, and each level only once.")
        object.__setattr__(self, "values", by_level)
        self._check_numbers()

    def fields(self) -> dict[str, Any]:
        return {f"q{index}": value for index, value in enumerate(self.values.values())}

    def settings(self) -> dict[str, Any]:
        return {"levels": list(self.values), "relative_to": self.relative_to}

    @classmethod
    def check(cls, settings: Settings, fields: Fields, locate: Locate) -> None:
        levels = enumerate(settings["levels"])
        given = [(level, fields[f"q{i}"]) for i, level in levels if f"q{i}" in fields]
        if settings["relative_to"]:
            for _, values in given:
                require(
                    values <= _HIGHEST_PER_UNIT,
                    values,
                    "a quantile per unit must be about 0 to 1",
                    locate,
                )
        for (lower, below), (upper, above) in pairwise(given):
            if (crossing := below > above).any():
                raise ChanceError(
                    f"{locate(crossing)}: the quantiles cross, with {below[crossing][0]:g} at "
                    f"level {lower:g} and {above[crossing][0]:g} at level {upper:g}. A level is "
                    "the probability of not exceeding the value; if your P90 is the low case, "
                    "give it as 0.1."
                )

    @classmethod
    def variable(
        cls,
        settings: Settings,
        fields: Fields,
        forecast: ndarray,
        capacity: ndarray | None,
        locate: Locate,
    ) -> Variable:
        levels = np.asarray(settings["levels"], float)
        unit = error_unit("Quantiles", settings, forecast, capacity)
        values = np.stack([fields[f"q{i}"] * unit for i in range(len(levels))], axis=-1)
        bounds = () if capacity is None else (0.0, capacity)
        return Variable(Curve.through(levels, values, *bounds), np.zeros(()), np.ones(()))


def _level(label: Any) -> float:
    """The probability that a label such as 0.1, "0.1", "P10" or "10%" stands for."""
    text = str(label).strip()
    percent = re.fullmatch(r"[Pp] ?(\d+\.?\d*)|(\d+\.?\d*) ?%", text)
    try:
        level = round(float(percent[1] or percent[2]) / 100, 12) if percent else float(text)
    except ValueError:
        level = np.nan
    if not 0 < level < 1:
        raise ChanceError(
            f"Quantiles: {label!r} is not a level. Write a probability strictly between 0 and 1, "
            'such as 0.1, or a percentile such as "P10".'
        )
    return level

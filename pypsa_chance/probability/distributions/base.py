"""What every declared distribution offers to the layers above."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
from numpy import ndarray

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.distributions.sequence import (
    ProbabilisticSequence,
    check_levels,
    check_step,
    nearest_levels,
)
from pypsa_chance.probability.distributions.sources import Variable

if TYPE_CHECKING:
    import pandas as pd

Parameter: TypeAlias = "float | ndarray | pd.Series | pd.DataFrame"
"""One number, a Series by asset or by snapshot, or a DataFrame of snapshots by assets."""

Settings = Mapping[str, Any]
Fields = Mapping[str, ndarray]
Locate = Callable[[ndarray], str]


class Distribution(ABC):
    """How an asset's power differs from its forecast.

    `kind`, `settings()` and `fields()` are the stored format. The class methods take the fields
    as finite arrays (T, K) of snapshots by assets. Their `locate` turns a mask of that shape into
    the name of its first True element, for messages.
    """

    kind: ClassVar[str]

    def fields(self) -> dict[str, Any]:
        """The given parameters that may vary by asset and snapshot."""
        return {}

    def settings(self) -> dict[str, Any]:
        """The other parameters, as plain JSON values."""
        return {}

    @classmethod
    def needs_capacity(cls, settings: Settings) -> bool:
        """Whether it needs a capacity, and so cannot describe a load."""
        return settings.get("relative_to") == "capacity"

    @classmethod
    def scales_with_capacity(cls, settings: Settings, fields: Fields) -> bool:
        """Whether a generator's error is proportional to its capacity."""
        return settings.get("relative_to") is not None

    @classmethod  # noqa: B027
    def check(cls, settings: Settings, fields: Fields, locate: Locate) -> None:
        """Raise a `ChanceError` for values that cannot be used."""

    @classmethod
    @abstractmethod
    def variable(
        cls,
        settings: Settings,
        fields: Fields,
        forecast: ndarray,
        capacity: ndarray | None,
        locate: Locate,
    ) -> Variable:
        """The power of assets with this `forecast` and `capacity`, both (T, K) in MW."""

    def sequence(
        self, step: float, *, mean: float, capacity: float | None = None
    ) -> ProbabilisticSequence:
        """Round the power to the nearest multiple of `step`, as in the paper's (13) and (14).

        Parameters
        ----------
        step : float
            The distance between levels, in MW.
        mean : float
            The forecast, in MW.
        capacity : float, optional
            The generator's capacity in MW, for a distribution that is relative to it.

        Returns
        -------
        ProbabilisticSequence
            It starts at 0 MW, or lower if the power can be negative.

        Raises
        ------
        ChanceError
            If a parameter is not one number, a needed capacity is missing, or the step gives
            more than 200,000 levels.

        Examples
        --------
        >>> import pypsa_chance as pc
        >>> pc.Empirical([-1, 0, 0, 1]).sequence(1, mean=2).probabilities.tolist()
        [0.0, 0.25, 0.5, 0.25]
        """
        check_step(step)
        name, settings = type(self).__name__, self.settings()
        given = {**self.fields(), "mean": mean, "capacity": 0 if capacity is None else capacity}
        for key, value in given.items():
            if not is_number(value) or not np.isfinite(value):
                raise ChanceError(f"{name}.sequence needs one finite number for {key}.")
        if given["capacity"] < 0 or (capacity is None and self.needs_capacity(settings)):
            raise ChanceError(f"{name}.sequence needs a capacity of 0 MW or more.")
        cells = {key: np.full((1, 1), float(value)) for key, value in given.items()}
        forecast, size = cells.pop("mean"), cells.pop("capacity")
        variable = self.variable(
            settings, cells, forecast, None if capacity is None else size, lambda _: "the sequence"
        )
        sequence = nearest_levels(variable.take((1, 1), (0, 0)), step)
        zeros = max(round(sequence.origin / step), 0)
        check_levels(zeros * step, step)
        padded = np.pad(sequence.probabilities, (zeros, 0))
        return ProbabilisticSequence(padded, step, min(sequence.origin, 0.0))

    def _check_numbers(self) -> None:
        """Check the fields that are plain numbers; the others are checked once they are aligned."""
        name, numbers = type(self).__name__, {}
        for key, value in self.fields().items():
            if value is None or isinstance(value, str | bytes | bool | complex):
                raise ChanceError(f"{name}: {key} must be a number, a Series or a DataFrame.")
            if is_number(value):
                if not np.isfinite(value):
                    raise ChanceError(f"{name}: {key} must be finite, not {value}.")
                numbers[key] = np.full((1, 1), float(value))
        self.check(self.settings(), numbers, lambda _: name)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def require(valid: ndarray, values: ndarray, rule: str, locate: Locate) -> None:
    """Raise for the first of `values` that is not `valid`."""
    if not valid.all():
        value = np.broadcast_to(values, valid.shape)[~valid][0]
        raise ChanceError(f"{locate(~valid)}: {rule}, not {value:g}.")


def check_relative_to(name: str, relative_to: Any, allowed: tuple[str, ...]) -> None:
    if relative_to is not None and not (isinstance(relative_to, str) and relative_to in allowed):
        choices = " or ".join(map(repr, allowed))
        raise ChanceError(f"{name}: relative_to must be None (MW), {choices}, not {relative_to!r}.")


def known_capacity(name: str, capacity: ndarray | None) -> ndarray:
    if capacity is None:
        raise ChanceError(f"{name} is relative to a capacity here, so it cannot describe a load.")
    return capacity


def error_unit(name: str, settings: Settings, forecast: ndarray, capacity: ndarray | None) -> Any:
    """The MW that one unit of a declared error stands for."""
    if settings.get("relative_to") == "capacity":
        return known_capacity(name, capacity)
    return np.abs(forecast) if settings.get("relative_to") else np.ones(())

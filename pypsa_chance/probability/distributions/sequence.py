"""Probabilistic sequences and their convolutions, the paper's (9) to (14), (28) and (29)."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import fft

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.distributions.families import TINY
from pypsa_chance.probability.distributions.sources import Variable
from pypsa_chance.probability.distributions.survival import LEVEL_ROUNDING, SurvivalFunction

MAX_LEVELS = 200_000
# Sequences are convolved directly up to this many products, since an FFT rounds thin tails away.
_MAX_PRODUCTS = 2e8
# An FFT takes as long as this many direct products: once, and for each level of the result.
_FFT_OVERHEAD, _FFT_PER_LEVEL = 200_000, 100
_INPUT_TOLERANCE = 1e-6  # for a user's sum of probabilities, and for an origin in steps
_ROUNDING = 1e-12  # as a share of the step


def convolve(one: ndarray, other: ndarray) -> ndarray:
    """The convolution of two sequences of probabilities, by FFT where that is faster."""
    size = len(one) + len(other) - 1
    if len(one) * len(other) < _FFT_OVERHEAD + _FFT_PER_LEVEL * size:
        return np.convolve(one, other)
    padded = fft.next_fast_len(size, real=True)
    return np.maximum(fft.irfft(fft.rfft(one, padded) * fft.rfft(other, padded), padded)[:size], 0)


def check_step(step: Any) -> None:
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < float(step) < np.inf:
        raise ChanceError(f"The step must be a positive number of MW, not {step!r}.")


def check_levels(span: float, step: float) -> None:
    """Refuse a step that cuts `span` into too many levels."""
    if span / step > MAX_LEVELS:
        workable = 10.0 ** np.ceil(np.log10(10 * span / MAX_LEVELS))
        raise ChanceError(
            f"A step of {step:g} MW needs {span / step:,.0f} levels, above the limit of "
            f"{MAX_LEVELS:,}. Use a step of {workable:g} MW or more."
        )


@dataclass(frozen=True, eq=False, init=False)
class ProbabilisticSequence:
    """A power that takes evenly spaced levels, the paper's (9).

    For independent powers, ``a + b`` is the sequence of their sum (equation (11)) and ``a - b``
    that of their signed difference. Both need the same step.

    Parameters
    ----------
    probabilities : array-like of float
        The probability of each level, from the lowest up. They sum to 1.
    step : float
        The distance between levels, in MW.
    origin : float, default 0
        The lowest level, in MW.

    Raises
    ------
    ChanceError
        If a probability is negative, they do not sum to 1, or the step is not positive.

    Examples
    --------
    Two units of 10 MW that each run half of the time:

    >>> import pypsa_chance as pc
    >>> unit = pc.ProbabilisticSequence([0.5, 0.5], step=10)
    >>> both = unit + unit
    >>> both.levels.tolist(), both.probabilities.tolist()
    ([0.0, 10.0, 20.0], [0.25, 0.5, 0.25])
    """

    probabilities: ndarray
    step: float
    origin: float = 0.0

    def __init__(self, probabilities: ArrayLike, step: float, origin: float = 0.0) -> None:
        check_step(step)
        try:
            values, first = np.array(probabilities, float), float(origin)
        except (TypeError, ValueError):
            raise ChanceError("A sequence's probabilities and origin must be numbers.") from None
        if values.ndim != 1 or not (values >= 0).all() or not np.isfinite(first):
            raise ChanceError(
                "A sequence needs a flat list of probabilities, none negative or missing, and a "
                "finite origin."
            )
        if abs(values.sum() - 1) > _INPUT_TOLERANCE:
            raise ChanceError(f"A sequence's probabilities must sum to 1, not {values.sum():g}.")
        values.flags.writeable = False
        object.__setattr__(self, "probabilities", values)
        object.__setattr__(self, "step", step)
        object.__setattr__(self, "origin", origin)

    @property
    def levels(self) -> ndarray:
        """The power of each probability, in MW."""
        return self.origin + self.step * np.arange(len(self.probabilities))

    def expectation(self) -> float:
        """Compute the mean power: the paper's (10), times the step.

        Returns
        -------
        float
            The mean, in MW.

        Examples
        --------
        >>> import pypsa_chance as pc
        >>> pc.ProbabilisticSequence([0.25, 0.75], step=8).expectation()
        6.0
        """
        return float(self.probabilities @ self.levels)

    def cdf(self, x: ArrayLike) -> float | ndarray:
        """Compute the probability that the power is at most `x`.

        Parameters
        ----------
        x : float or array-like of float
            The power, in MW.

        Returns
        -------
        float or numpy.ndarray
            A probability for each `x`.

        Examples
        --------
        >>> import pypsa_chance as pc
        >>> pc.ProbabilisticSequence([0.25, 0.5, 0.25], step=10).cdf([-1, 10, 15]).tolist()
        [0.0, 0.75, 0.75]
        """
        table = SurvivalFunction.of_atoms(self.levels, self.probabilities)
        return table.cdf(np.asarray(x, float) + LEVEL_ROUNDING * self.step)[()]

    def quantile(self, p: ArrayLike) -> float | ndarray:
        """Find the lowest level that is not exceeded with a probability of `p` or more.

        Parameters
        ----------
        p : float or array-like of float
            The probability, from 0 to 1.

        Returns
        -------
        float or numpy.ndarray
            A level for each `p`, in MW.

        Raises
        ------
        ChanceError
            If `p` is not between 0 and 1.

        Examples
        --------
        >>> import pypsa_chance as pc
        >>> pc.ProbabilisticSequence([0.25, 0.5, 0.25], step=10).quantile([0.75, 0.8]).tolist()
        [10.0, 20.0]
        """
        p, possible = np.asarray(p, float), self.probabilities > 0
        if not ((p >= 0) & (p <= 1)).all():
            raise ChanceError(f"A probability must lie between 0 and 1, not {p}.")
        table = SurvivalFunction.of_atoms(self.levels[possible], self.probabilities[possible])
        return np.where(p == 1, table.x[-1], table.quantile(p))[()]

    def __add__(self, other: ProbabilisticSequence) -> ProbabilisticSequence:
        """The addition-type convolution, equation (11)."""
        if not isinstance(other, ProbabilisticSequence):
            return NotImplemented
        if abs(self.step - other.step) > _ROUNDING * self.step:
            raise ChanceError(
                f"Sequences with steps of {self.step:g} and {other.step:g} cannot be combined. "
                "Build both with the same step."
            )
        one, two = self.probabilities, other.probabilities
        check_levels((len(one) + len(two) - 2) * self.step, self.step)
        both = np.convolve(one, two) if len(one) * len(two) < _MAX_PRODUCTS else convolve(one, two)
        # An FFT would round the two ends away, and they say which powers are possible.
        both[[0, -1]] = one[[0, -1]] * two[[0, -1]]
        if one[-1] and two[-1]:  # the top stays possible even if its probability underflows
            both[-1] = max(both[-1], TINY)
        return ProbabilisticSequence(both / both.sum(), self.step, self.origin + other.origin)

    def __neg__(self) -> ProbabilisticSequence:
        return ProbabilisticSequence(self.probabilities[::-1], self.step, -self.levels[-1])

    def __sub__(self, other: ProbabilisticSequence) -> ProbabilisticSequence:
        return self + -other if isinstance(other, ProbabilisticSequence) else NotImplemented

    def subtract_folded(self, other: ProbabilisticSequence) -> ProbabilisticSequence:
        """Subtract an independent power, and count a negative difference as 0.

        This is the paper's subtraction-type convolution, equation (12).

        Parameters
        ----------
        other : ProbabilisticSequence
            The power to subtract, with the same step.

        Returns
        -------
        ProbabilisticSequence
            The difference, starting at 0 MW.

        Raises
        ------
        ChanceError
            If the steps differ, or the origins do not differ by a multiple of the step.

        Examples
        --------
        >>> import pypsa_chance as pc
        >>> unit = pc.ProbabilisticSequence([0.5, 0.5], step=10)
        >>> unit.subtract_folded(unit).probabilities.tolist()
        [0.75, 0.25]
        """
        signed = self - other
        first = round(signed.origin / self.step)
        if abs(signed.origin / self.step - first) > _INPUT_TOLERANCE:
            raise ChanceError("Folding needs origins that differ by a multiple of the step.")
        check_levels(first * self.step, self.step)
        level = np.maximum(first + np.arange(len(signed.probabilities)), 0)
        return ProbabilisticSequence(np.bincount(level, signed.probabilities), self.step)


def nearest_levels(
    variable: Variable, step: float, size: float = 1.0, outage_rate: float = 0.0
) -> ProbabilisticSequence:
    """One value, times `size`, rounded to the nearest multiple of `step`; equations (13), (14).

    The sequence runs from the lowest to the highest level that can occur.
    """
    family, location = variable.family, size * float(variable.location)
    scale = size * float(variable.scale)
    ends = [location] * 2
    if scale:
        bounds = zip(family.support(), family.effective_support(), strict=True)
        ends = [location + scale * (end if np.isfinite(end) else far) for end, far in bounds]
    first, last = (int(np.ceil(end / step - 0.5 - LEVEL_ROUNDING)) for end in ends)
    start, stop = (min(first, 0), max(last, 0)) if outage_rate else (first, last)
    check_levels((stop - start) * step, step)
    below = np.ones(last - first + 1)
    if last > first:
        edges = (np.arange(first, last) + 0.5 + _ROUNDING) * step
        below[:-1] = np.clip(family.cdf((edges - location) / scale), 0, 1)
    inner = np.diff(np.maximum.accumulate(below), prepend=0.0)
    inner[[0, -1]] = np.maximum(inner[[0, -1]], TINY)  # possible, even if it rounds to 0
    masses = np.zeros(stop - start + 1)
    masses[first - start : last - start + 1] = (1 - outage_rate) * inner
    if outage_rate:
        masses[-start] += outage_rate
    return ProbabilisticSequence(masses, step, start * step)

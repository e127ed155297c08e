"""Probabilistic sequences and their convolutions, the paper's (9) to (14), (28) and (29)."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import fft

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.distributions.sources import Variable
from pypsa_chance.probability.distributions.survival import SurvivalFunction

MAX_LEVELS = 200_000
_MAX_PRODUCTS = 2e8  # of a direct convolution, which keeps thin tails that an FFT rounds away


def convolve(one: ndarray, other: ndarray) -> ndarray:
    """The convolution of two sequences of probabilities, by FFT where that is faster."""
    size = len(one) + len(other) - 1
    if len(one) * len(other) < 200_000 + 100 * size:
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


@dataclass(frozen=True, eq=False)
class ProbabilisticSequence:
    """The `probabilities` of the powers `origin`, `origin + step` and so on, in MW.

    `a + b` and `a - b` are the sum and the signed difference of independent powers.
    """

    probabilities: Any
    step: float
    origin: float = 0.0

    def __post_init__(self) -> None:
        check_step(self.step)
        try:
            values, origin = np.array(self.probabilities, float), float(self.origin)
        except (TypeError, ValueError):
            raise ChanceError("A sequence's probabilities and origin must be numbers.") from None
        if values.ndim != 1 or not (values >= 0).all() or not np.isfinite(origin):
            raise ChanceError(
                "A sequence needs a flat list of probabilities, none negative or missing, and a "
                "finite origin."
            )
        if abs(values.sum() - 1) > 1e-6:
            raise ChanceError(f"A sequence's probabilities must sum to 1, not {values.sum():g}.")
        values.flags.writeable = False
        object.__setattr__(self, "probabilities", values)

    @property
    def levels(self) -> ndarray:
        """The power of each probability, in MW."""
        return self.origin + self.step * np.arange(len(self.probabilities))

    def expectation(self) -> float:
        """The mean in MW; equation (10), times the step."""
        return float(self.probabilities @ self.levels)

    def cdf(self, x: Any) -> Any:
        """The probability of a power of at most `x` MW."""
        table = SurvivalFunction.of_atoms(self.levels, self.probabilities)
        return table.cdf(np.asarray(x, float) + 1e-9 * self.step)[()]

    def quantile(self, p: Any) -> Any:
        """The lowest level in MW that is not exceeded with probability `p` or more."""
        p, possible = np.asarray(p, float), self.probabilities > 0
        if not ((p >= 0) & (p <= 1)).all():
            raise ChanceError(f"A probability must lie between 0 and 1, not {p}.")
        table = SurvivalFunction.of_atoms(self.levels[possible], self.probabilities[possible])
        return np.where(p == 1, table.x[-1], table.quantile(p))[()]

    def __add__(self, other: ProbabilisticSequence) -> ProbabilisticSequence:
        """The addition-type convolution, equation (11)."""
        if not isinstance(other, ProbabilisticSequence):
            return NotImplemented
        if abs(self.step - other.step) > 1e-12 * self.step:
            raise ChanceError(
                f"Sequences with steps of {self.step:g} and {other.step:g} cannot be combined. "
                "Build both with the same step."
            )
        one, two = self.probabilities, other.probabilities
        check_levels((len(one) + len(two) - 2) * self.step, self.step)
        both = np.convolve(one, two) if len(one) * len(two) < _MAX_PRODUCTS else convolve(one, two)
        both[[0, -1]] = one[[0, -1]] * two[[0, -1]]
        if one[-1] and two[-1]:  # the top stays possible even if its probability underflows
            both[-1] = max(both[-1], 1e-300)
        return ProbabilisticSequence(both / both.sum(), self.step, self.origin + other.origin)

    def __neg__(self) -> ProbabilisticSequence:
        return ProbabilisticSequence(self.probabilities[::-1], self.step, -self.levels[-1])

    def __sub__(self, other: ProbabilisticSequence) -> ProbabilisticSequence:
        return self + -other if isinstance(other, ProbabilisticSequence) else NotImplemented

    def subtract_folded(self, other: ProbabilisticSequence) -> ProbabilisticSequence:
        """The subtraction-type convolution, equation (12): a negative difference counts as 0."""
        signed = self - other
        first = round(signed.origin / self.step)
        if abs(signed.origin / self.step - first) > 1e-6:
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
        bounds = zip(family.support(), family.reach(), strict=True)
        ends = [location + scale * (end if np.isfinite(end) else far) for end, far in bounds]
    first, last = (int(np.ceil(end / step - 0.5 - 1e-9)) for end in ends)
    start, stop = (min(first, 0), max(last, 0)) if outage_rate else (first, last)
    check_levels((stop - start) * step, step)
    below = np.ones(last - first + 1)
    if last > first:
        edges = (np.arange(first, last) + 0.5 + 1e-12) * step
        below[:-1] = np.clip(family.cdf((edges - location) / scale), 0, 1)
    inner = np.diff(np.maximum.accumulate(below), prepend=0.0)
    inner[[0, -1]] = np.maximum(inner[[0, -1]], 1e-300)  # possible, even if it rounds to 0
    masses = np.zeros(stop - start + 1)
    masses[first - start : last - start + 1] = (1 - outage_rate) * inner
    if outage_rate:
        masses[-start] += outage_rate
    return ProbabilisticSequence(masses, step, start * step)

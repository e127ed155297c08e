"""The sum of many sources at once, through the product of their characteristic functions.

A smooth sum is fixed by a few dozen frequencies, so that a source costs about a microsecond
instead of a convolution. Sums that need more frequencies are left to the lattice.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import fft

from pypsa_chance.probability.convolution.summands import Summands
from pypsa_chance.probability.distributions.families import Bounded
from pypsa_chance.probability.distributions.sources import row_sums
from pypsa_chance.probability.distributions.survival import SurvivalFunction

_FREQUENCIES = (24, 32, 48, 64, 96, 128, 192, 256)
_NODES = np.array([8, 12, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512])
_DECAYED = 1e-10  # a spectrum below this has ended
_LOG_TAIL = 27.6  # the window leaves out exp(-27.6) = 1e-12 on each side
_MANY = 8  # fewer sources than this are smooth enough only beside a normal one
_WATCHED = 4  # how many of the highest frequencies must have decayed
_BATCH = 20_000  # nodes times sources that fit in the processor's cache
_MARGIN = 5e-4  # standard deviations; covers the interpolation between levels
_TILTS = (0.5, 1.2, 2.5, 4.5, 7.0)  # the exponents at which Bennett's bound is tried
_EXPONENT_RANGE = 1e-4, 300  # Below it the bound loses its digits, and above it overflows.
_SLOWEST_DECAY = 0.999  # keeps the logarithm of a spectrum that has not decayed away from zero
# A normal spectrum falls to `_DECAYED` within this many frequencies for each deviation of width.
_FREQUENCIES_PER_DEVIATION = 1.1
_WEIGHT_TOLERANCE = 1e-11  # A quadrature whose weights miss 1 by more has failed.
_LEVELS_PER_DEVIATION, _LEVELS_PER_FREQUENCY, _FFT_BLOCK = 40, 16, 256
_LOWER_TAIL, _NEGLIGIBLE = 1e-9, 1e-12  # the probabilities cut off below and above a table


@dataclass(frozen=True)
class _Batch:
    """Some sources, on the last axis, with their `errors` about the mean at quadrature nodes.

    For each source, `place` is the position of its row among the rows asked for, `at` is its index
    into the (T, K) arrays, and `spacing` is its row's lowest frequency. If any source has an outage
    `rate`, the last node is the outage. `exact` says whether the quadrature had enough nodes.
    """

    place: ndarray
    at: tuple[ndarray, ndarray]
    spacing: ndarray
    errors: ndarray
    weights: ndarray
    rate: ndarray
    lumpiness: ndarray
    exact: ndarray

    def spectrum(self, size: int, power: int = 0) -> ndarray:
        """E[error ** power * exp(i * frequency * error)] at the first `size` frequencies."""
        angles, turn = self.errors * self.spacing, np.empty(self.errors.shape, complex)
        turn.real, turn.imag = np.cos(angles), np.sin(angles)
        product = self.weights * self.errors**power * turn
        result = np.empty((size, len(self.place)), complex)
        for row in result:
            np.add.reduce(product, axis=0, out=row)
            product *= turn
        return result

    def bound(self, spectrum: ndarray) -> ndarray:
        """Bound the spectrum's modulus beyond its last frequency. Point masses never decay."""
        running = spectrum[-_WATCHED:]
        if self.rate.any():
            order = len(spectrum) + np.arange(1 - _WATCHED, 1)[:, None]
            running = running - self.rate * np.exp(1j * order * self.spacing * self.errors[-1])
        return self.rate + np.maximum(np.abs(running), (1 - self.rate) * self.lumpiness)


class SpectralSum:
    """The normal sources and the independent, bounded ones of each row, as one sum."""

    def __init__(self, summands: Summands) -> None:
        self.summands = summands
        self.ends = np.zeros((2, *summands.mean.shape))
        self.lumpy = np.ones(summands.mean.shape)
        self.members = np.zeros_like(summands.separate)
        self.blocks = []
        for block, columns in zip(summands.sources.blocks, summands.columns(), strict=True):
            family = block.variable.family
            if isinstance(family, Bounded) and summands.separate[:, columns].any():
                self.blocks.append((family, block.shape, columns))
                self.members[:, columns] = summands.separate[:, columns]
                self.ends[0, :, columns], self.ends[1, :, columns] = family.interval()
                self.lumpy[:, columns] = family.lumpiness()
        self.variances = np.where(self.members, summands.variance, 0)
        self.std = np.sqrt(row_sums(self.variances) + summands.normal_variance)
        self.mean = row_sums(np.where(self.members, summands.mean, 0))
        self.count = self.members.sum(axis=1)

    def tables(self) -> dict[int, SurvivalFunction]:
        """The sum's table by row, where it is smooth. The normal sources' means are left out."""
        return {
            row: table
            for rows, spectrum, low, width in self._smooth_sums()
            for row, table in zip(
                rows.tolist(), self._inverted(rows, spectrum, low, width), strict=True
            )
        }

    def shares(self, gap: ndarray) -> tuple[ndarray, ndarray]:
        """Return which rows are smooth, and each source's expected deviation (T, K) in them.

        The deviation is from the source's mean, given that the sum is `gap` (T,) above its own.
        """
        smooth, shares = np.zeros(len(gap), bool), np.zeros(self.members.shape)
        for rows, spectrum, _, width in self._smooth_sums():
            size, spacing = spectrum.shape[1], 2 * np.pi / width
            frequency = np.arange(1, size + 1)[:, None] * spacing
            wave = 2 * spectrum.T * np.exp(-1j * frequency * gap[rows])
            wave /= 1 + wave.real.sum(axis=0)  # the density at the gap
            per_variance = -(frequency * wave.imag).sum(axis=0)
            shares[rows] = self.summands.covariance[rows] * per_variance[:, None]
            for batch in self._batches(rows, spacing, size):
                ratio = batch.spectrum(size, power=1) / batch.spectrum(size)
                shares[batch.at] = (ratio * wave[:, batch.place]).real.sum(axis=0)
            smooth[rows] = True
        return smooth, shares

    def _smooth_sums(self) -> Iterator[tuple[ndarray, ndarray, ndarray, ndarray]]:
        """Sets of rows, with their spectra and the start and width of their windows."""
        enough = (self.count >= _MANY) | ((self.count > 0) & (self.summands.normal_variance > 0))
        rows = np.flatnonzero(enough & (self.std > 0))
        if not rows.size:
            return
        low = -self._tail_bound(rows, -1)
        width = self._tail_bound(rows, 1) - low
        wanted = self._frequencies_needed(rows, width)
        for size in _FREQUENCIES:
            now = np.flatnonzero(wanted <= size)
            if now.size:
                spectrum, remainder = self._spectrum(rows[now], 2 * np.pi / width[now], size)
                good = remainder < _DECAYED
                yield rows[now[good]], spectrum[good], low[now[good]], width[now[good]]
                # Extrapolate as if the decay were exponential, which errs on the high side.
                again = (
                    size * np.log(_DECAYED) / np.log(np.clip(remainder, _DECAYED, _SLOWEST_DECAY))
                )
                wanted[now] = np.where(good, np.inf, np.maximum(again, size + 1))

    def _tail_bound(self, rows: ndarray, side: int) -> ndarray:
        """How far the sum can be from its mean on one side, by Bennett's inequality."""
        summands, std = self.summands, self.std[rows]
        mean = summands.mean[rows]
        running = side * (summands.offset[rows] - mean + summands.factor[rows] * self.ends[:, rows])
        lost = np.where(summands.rate[rows] > 0, side * (summands.lost[rows] - mean), 0)
        bound = np.where(self.members[rows], np.maximum(running.max(axis=0), lost), 0)
        bound /= std[:, None]
        share, normal = (
            self.variances[rows] / std[:, None] ** 2,
            summands.normal_variance[rows] / std**2,
        )
        distance = row_sums(bound) + np.sqrt(2 * _LOG_TAIL * normal)
        for tilt in _TILTS:
            u = np.clip(tilt * bound, *_EXPONENT_RANGE)
            growth = row_sums(share * (np.expm1(u) - u) / u**2) + normal / 2
            distance = np.minimum(distance, tilt * growth + _LOG_TAIL / tilt)
        return distance * std

    def _frequencies_needed(self, rows: ndarray, width: ndarray) -> ndarray:
        """Guess the number of frequencies from the variance that is not in point masses."""
        summands = self.summands
        many = self.members[rows] & (self.count[rows, None] >= _MANY)
        even = many & (summands.factor[rows] != 0) & (self.lumpy[rows] < 1)
        smooth = row_sums(np.where(even, self.variances[rows], 0)) + summands.normal_variance[rows]
        deviation = np.sqrt(np.maximum(smooth, _NEGLIGIBLE * width**2))
        return _FREQUENCIES_PER_DEVIATION * width / deviation + _WATCHED

    def _spectrum(self, rows: ndarray, spacing: ndarray, size: int) -> tuple[ndarray, ndarray]:
        """The characteristic function about the mean, and a bound on what lies beyond it."""
        frequency = np.arange(1, size + 1)[:, None] * spacing
        normal = np.exp(-0.5 * self.summands.normal_variance[rows] * frequency**2)
        spectrum, remainder = normal.astype(complex), normal[-_WATCHED:].copy()
        failed = np.zeros(len(rows), bool)
        for batch in self._batches(rows, spacing, size):
            values, place = batch.spectrum(size), batch.place
            bound = batch.bound(values)
            starts = np.flatnonzero(np.diff(place, prepend=-1))
            spectrum[:, place[starts]] *= np.multiply.reduceat(values, starts, axis=1)
            remainder[:, place[starts]] *= np.multiply.reduceat(bound, starts, axis=1)
            failed[place[~batch.exact]] = True
        return spectrum.T, np.where(failed, 1, remainder.max(axis=0))

    def _batches(self, rows: ndarray, spacing: ndarray, size: int) -> Iterator[_Batch]:
        """The members in `rows`, each with enough nodes for `size` frequencies."""
        summands = self.summands
        for family, shape, columns in self.blocks:
            places, in_block = np.nonzero(self.members[rows, columns])
            every = rows[places], in_block + columns.start
            span = np.abs(summands.factor[every]) * (self.ends[1][every] - self.ends[0][every])
            turn = span * spacing[places] * size / 2
            needed = turn + 8 * np.cbrt(turn) + 4  # where Bessel's J_n(turn) falls to 1e-12
            for part, nodes in _alike(needed):
                place, at = places[part], (every[0][part], every[1][part])
                some = family.take(shape, (at[0], in_block[part]))
                x, weights = some.quadrature(nodes) if span[part].any() else np.ones((2, 1, 1))
                exact = (needed[part] <= nodes) & (
                    np.abs(weights.sum(axis=0) - 1) < _WEIGHT_TOLERANCE
                )
                errors = summands.offset[at] - summands.mean[at] + summands.factor[at] * x
                lumpiness = np.where(span[part] > 0, self.lumpy[at], 1)
                if (rate := summands.rate[at]).any():
                    errors = np.vstack([errors, summands.lost[at] - summands.mean[at]])
                    weights = np.vstack([weights * (1 - rate), rate])
                yield _Batch(place, at, spacing[place], errors, weights, rate, lumpiness, exact)

    def _inverted(
        self, rows: ndarray, spectrum: ndarray, low: ndarray, width: ndarray
    ) -> Iterator[SurvivalFunction]:
        """Survival functions on the window from `low`, by their Fourier series."""
        order = 2 * np.pi * np.arange(1, spectrum.shape[1] + 1)
        series = np.conj(spectrum) * np.exp(1j * order * (low / width)[:, None]) / (1j * order)
        series = np.pad(series, ((0, 0), (1, 0)))
        for row, coefficients, start, length in zip(rows, series, low, width, strict=True):
            std = self.std[row]
            levels = max(_LEVELS_PER_DEVIATION * length / std, _LEVELS_PER_FREQUENCY * len(order))
            size = _FFT_BLOCK * int(levels // _FFT_BLOCK + 1)
            wave, share = fft.irfft(coefficients, size, norm="forward"), np.arange(size) / size
            above = 1 - share - (wave - wave[0])
            first = max(int(np.argmax(above < 1 - _LOWER_TAIL)) - 1, 0)
            last = size - int(np.argmax(above[::-1] > _NEGLIGIBLE))
            above = np.minimum.accumulate(
                np.append(np.maximum(above[first:last], _NEGLIGIBLE), 0.0)
            )
            origin = self.mean[row] + start + _MARGIN * std
            yield SurvivalFunction(
                origin + length / size * np.arange(first, last + 1), np.minimum(above, 1)
            )


def _alike(needed: ndarray) -> Iterator[tuple[ndarray, int]]:
    """Indexes of sources that need about the same number of nodes, and that number."""
    grade = np.minimum(np.searchsorted(_NODES, needed), len(_NODES) - 1)
    for level in np.unique(grade):
        alike, nodes = np.flatnonzero(grade == level), int(_NODES[level])
        for start in range(0, len(alike), _BATCH // nodes):
            yield alike[start : start + _BATCH // nodes], nodes

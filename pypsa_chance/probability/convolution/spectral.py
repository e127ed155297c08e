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
_DECAYED = 1e-10
_LOG_TAIL = 27.6  # the window leaves out exp(-27.6) = 1e-12 on each side
_CROWD = 8  # fewer sources than this are smooth enough only beside a normal one
_WATCHED = 4  # how many of the highest frequencies must have decayed
_BATCH = 20_000  # nodes times sources that fit in the processor's cache
_MARGIN = 5e-4  # standard deviations; covers the interpolation between levels


@dataclass(frozen=True)
class _Batch:
    """Sources on the last axis: their `errors` about the mean at quadrature nodes, and `weights`.

    `place` counts the rows asked for, `at` indexes (T, K), and `spacing` is the lowest frequency.
    If any has an outage `rate`, the last node is the outage.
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
        summand = self.weights * self.errors**power * turn
        result = np.empty((size, len(self.place)), complex)
        for row in result:
            np.add.reduce(summand, axis=0, out=row)
            summand *= turn
        return result

    def bound(self, spectrum: ndarray) -> ndarray:
        """How large a spectrum can be from its last frequencies on, since point masses recur."""
        running = spectrum[-_WATCHED:]
        if self.rate.any():
            order = len(spectrum) + np.arange(1 - _WATCHED, 1)[:, None]
            running = running - self.rate * np.exp(1j * order * self.spacing * self.errors[-1])
        return self.rate + np.maximum(np.abs(running), (1 - self.rate) * self.lumpiness)


class SpectralSum:
    """The normal sources and the independent, bounded ones of each row, as one sum."""

    def __init__(self, terms: Summands) -> None:
        self.terms = terms
        self.ends = np.zeros((2, *terms.mean.shape))
        self.lumpy = np.ones(terms.mean.shape)
        self.members = np.zeros_like(terms.separate)
        self.blocks = []
        for block, columns in zip(terms.sources.blocks, terms.columns(), strict=True):
            family = block.variable.family
            if isinstance(family, Bounded) and terms.separate[:, columns].any():
                self.blocks.append((family, block.shape, columns))
                self.members[:, columns] = terms.separate[:, columns]
                self.ends[0, :, columns], self.ends[1, :, columns] = family.interval()
                self.lumpy[:, columns] = family.lumpiness()
        self.variances = np.where(self.members, terms.variance, 0)
        self.std = np.sqrt(row_sums(self.variances) + terms.normal_variance)
        self.mean = row_sums(np.where(self.members, terms.mean, 0))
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
        """Which rows are smooth, and in them each source's mean deviation (T, K) from its mean.

        That is given that the sum is `gap` (T,) above its own mean.
        """
        smooth, shares = np.zeros(len(gap), bool), np.zeros(self.members.shape)
        for rows, spectrum, _, width in self._smooth_sums():
            size, spacing = spectrum.shape[1], 2 * np.pi / width
            frequency = np.arange(1, size + 1)[:, None] * spacing
            wave = 2 * spectrum.T * np.exp(-1j * frequency * gap[rows])
            wave /= 1 + wave.real.sum(axis=0)  # the density at the gap
            per_variance = -(frequency * wave.imag).sum(axis=0)
            shares[rows] = self.terms.covariance[rows] * per_variance[:, None]
            for batch in self._batches(rows, spacing, size):
                ratio = batch.spectrum(size, power=1) / batch.spectrum(size)
                shares[batch.at] = (ratio * wave[:, batch.place]).real.sum(axis=0)
            smooth[rows] = True
        return smooth, shares

    def _smooth_sums(self) -> Iterator[tuple[ndarray, ndarray, ndarray, ndarray]]:
        """Sets of rows, with their spectra and the start and width of their windows."""
        enough = (self.count >= _CROWD) | ((self.count > 0) & (self.terms.normal_variance > 0))
        rows = np.flatnonzero(enough & (self.std > 0))
        if not rows.size:
            return
        low = -self._reach(rows, -1)
        width = self._reach(rows, 1) - low
        wanted = self._frequencies_needed(rows, width)
        for size in _FREQUENCIES:
            now = np.flatnonzero(wanted <= size)
            if now.size:
                spectrum, left = self._spectrum(rows[now], 2 * np.pi / width[now], size)
                good = left < _DECAYED
                yield rows[now[good]], spectrum[good], low[now[good]], width[now[good]]
                # Extrapolate as if the decay were exponential, which errs on the high side.
                again = size * np.log(_DECAYED) / np.log(np.clip(left, _DECAYED, 0.999))
                wanted[now] = np.where(good, np.inf, np.maximum(again, size + 1))

    def _reach(self, rows: ndarray, side: int) -> ndarray:
        """How far the sum can be from its mean on one side, by Bennett's inequality."""
        terms, std = self.terms, self.std[rows]
        mean = terms.mean[rows]
        running = side * (terms.offset[rows] - mean + terms.factor[rows] * self.ends[:, rows])
        lost = np.where(terms.rate[rows] > 0, side * (terms.lost[rows] - mean), 0)
        bound = np.where(self.members[rows], np.maximum(running.max(axis=0), lost), 0)
        bound /= std[:, None]
        share, normal = (
            self.variances[rows] / std[:, None] ** 2,
            terms.normal_variance[rows] / std**2,
        )
        reach = row_sums(bound) + np.sqrt(2 * _LOG_TAIL * normal)
        for tilt in (0.5, 1.2, 2.5, 4.5, 7.0):
            u = np.clip(tilt * bound, 1e-4, 300)
            growth = row_sums(share * (np.expm1(u) - u) / u**2) + normal / 2
            reach = np.minimum(reach, tilt * growth + _LOG_TAIL / tilt)
        return reach * std

    def _frequencies_needed(self, rows: ndarray, width: ndarray) -> ndarray:
        """A first guess, from the variance that is not in point masses."""
        terms = self.terms
        crowded = self.members[rows] & (self.count[rows, None] >= _CROWD)
        even = crowded & (terms.factor[rows] != 0) & (self.lumpy[rows] < 1)
        smooth = row_sums(np.where(even, self.variances[rows], 0)) + terms.normal_variance[rows]
        return 1.1 * width / np.sqrt(np.maximum(smooth, 1e-12 * width**2)) + _WATCHED

    def _spectrum(self, rows: ndarray, spacing: ndarray, size: int) -> tuple[ndarray, ndarray]:
        """The characteristic function about the mean, and a bound on what lies beyond it."""
        frequency = np.arange(1, size + 1)[:, None] * spacing
        normal = np.exp(-0.5 * self.terms.normal_variance[rows] * frequency**2)
        spectrum, left = normal.astype(complex), normal[-_WATCHED:].copy()
        failed = np.zeros(len(rows), bool)
        for batch in self._batches(rows, spacing, size):
            values, place = batch.spectrum(size), batch.place
            bound = batch.bound(values)
            starts = np.flatnonzero(np.diff(place, prepend=-1))
            spectrum[:, place[starts]] *= np.multiply.reduceat(values, starts, axis=1)
            left[:, place[starts]] *= np.multiply.reduceat(bound, starts, axis=1)
            failed[place[~batch.exact]] = True
        return spectrum.T, np.where(failed, 1, left.max(axis=0))

    def _batches(self, rows: ndarray, spacing: ndarray, size: int) -> Iterator[_Batch]:
        """The members in `rows`, each with enough nodes for `size` frequencies."""
        terms = self.terms
        for family, shape, columns in self.blocks:
            places, in_block = np.nonzero(self.members[rows, columns])
            every = rows[places], in_block + columns.start
            span = np.abs(terms.factor[every]) * (self.ends[1][every] - self.ends[0][every])
            turn = span * spacing[places] * size / 2
            needed = turn + 8 * np.cbrt(turn) + 4  # where Bessel's J_n(turn) falls to 1e-12
            for part, nodes in _alike(needed):
                place, at = places[part], (every[0][part], every[1][part])
                some = family.take(shape, (at[0], in_block[part]))
                x, weights = some.quadrature(nodes) if span[part].any() else np.ones((2, 1, 1))
                exact = (needed[part] <= nodes) & (np.abs(weights.sum(axis=0) - 1) < 1e-11)
                errors = terms.offset[at] - terms.mean[at] + terms.factor[at] * x
                lumpiness = np.where(span[part] > 0, self.lumpy[at], 1)
                if (rate := terms.rate[at]).any():
                    errors = np.vstack([errors, terms.lost[at] - terms.mean[at]])
                    weights = np.vstack([weights * (1 - rate), rate])
                yield _Batch(place, at, spacing[place], errors, weights, rate, lumpiness, exact)

    def _inverted(
        self, rows: ndarray, spectrum: ndarray, low: ndarray, width: ndarray
    ) -> Iterator[SurvivalFunction]:
        """Survival functions on the window from `low`, by their Fourier series."""
        order = 2 * np.pi * np.arange(1, spectrum.shape[1] + 1)
        series = np.conj(spectrum) * np.exp(1j * order * (low / width)[:, None]) / (1j * order)
        series = np.pad(series, ((0, 0), (1, 0)))
        for row, terms, start, length in zip(rows, series, low, width, strict=True):
            std = self.std[row]
            size = 256 * int(max(40 * length / std, 16 * len(order)) // 256 + 1)
            wave, share = fft.irfft(terms, size, norm="forward"), np.arange(size) / size
            above = 1 - share - (wave - wave[0])
            first = max(int(np.argmax(above < 1 - 1e-9)) - 1, 0)
            last = size - int(np.argmax(above[::-1] > 1e-12))
            above = np.minimum.accumulate(np.append(np.maximum(above[first:last], 1e-12), 0.0))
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

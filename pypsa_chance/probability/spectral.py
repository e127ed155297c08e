"""The sum of many sources at once, through the product of their characteristic functions.

A smooth sum is fixed by a few dozen frequencies, so that a source costs about a microsecond
instead of a convolution. Sums that need more frequencies are left to the lattice.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy import ndarray
from scipy import fft

from pypsa_chance.probability.families import Bounded
from pypsa_chance.probability.sources import row_sums
from pypsa_chance.probability.table import Table
from pypsa_chance.probability.terms import Terms

_FREQUENCIES = (24, 32, 48, 64, 96, 128, 192, 256)
_NODES = np.array([8, 12, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512])
_DECAYED = 1e-10
_LOG_TAIL = 27.6  # the window leaves out exp(-27.6) = 1e-12 on each side
_CROWD = 8  # fewer sources than this are smooth enough only beside a normal one
_WATCHED = 4  # how many of the highest frequencies must have decayed
_BATCH = 20_000  # nodes times sources that fit in the processor's cache
_MARGIN = 5e-4  # standard deviations; covers the interpolation between levels


class Crowd:
    """The normal sources and the independent, bounded ones of each row, as one sum."""

    def __init__(self, terms: Terms) -> None:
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

    def tables(self) -> dict[int, Table]:
        """The sum's table by row, where it is smooth. The normal sources' means are left out."""
        enough = (self.count >= _CROWD) | ((self.count > 0) & (self.terms.normal_variance > 0))
        rows = np.flatnonzero(enough & (self.std > 0))
        if not rows.size:
            return {}
        low = -self._reach(rows, -1)
        width = self._reach(rows, 1) - low
        wanted = self._frequencies_needed(rows, width)
        tables: dict[int, Table] = {}
        for size in _FREQUENCIES:
            now = np.flatnonzero(wanted <= size)
            if now.size:
                spectrum, left = self._spectrum(rows[now], 2 * np.pi / width[now], size)
                good = left < _DECAYED
                done = now[good]
                inverted = self._inverted(rows[done], spectrum[good], low[done], width[done])
                tables.update(zip(rows[done].tolist(), inverted, strict=True))
                # Extrapolate as if the decay were exponential, which errs on the high side.
                again = size * np.log(_DECAYED) / np.log(np.clip(left, _DECAYED, 0.999))
                wanted[now] = np.where(good, np.inf, np.maximum(again, size + 1))
        return tables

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
        for place, values, bound, exact in self._factors(rows, spacing, size):
            starts = np.flatnonzero(np.diff(place, prepend=-1))
            spectrum[:, place[starts]] *= np.multiply.reduceat(values, starts, axis=1)
            left[:, place[starts]] *= np.multiply.reduceat(bound, starts, axis=1)
            failed[place[~exact]] = True
        return spectrum.T, np.where(failed, 1, left.max(axis=0))

    def _factors(self, rows: ndarray, spacing: ndarray, size: int) -> Iterator[tuple[ndarray, ...]]:
        """Batches of sources: places in `rows`, spectra, bounds, and which can be trusted."""
        terms = self.terms
        for family, shape, columns in self.blocks:
            places, in_block = np.nonzero(self.members[rows, columns])
            every = rows[places], in_block + columns.start
            span = np.abs(terms.factor[every]) * (self.ends[1][every] - self.ends[0][every])
            turn = span * spacing[places] * size / 2
            needed = turn + 8 * np.cbrt(turn) + 4  # where Bessel's J_n(turn) falls to 1e-12
            grade = np.minimum(np.searchsorted(_NODES, needed), len(_NODES) - 1)
            for part, nodes in _batches(grade):
                place, at = places[part], (every[0][part], every[1][part])
                some = family.take(shape, (at[0], in_block[part]))
                x, weights = some.quadrature(nodes) if span[part].any() else np.ones((2, 1, 1))
                error = terms.offset[at] - terms.mean[at] + terms.factor[at] * x
                values = _transform(error * spacing[place], weights, size)
                lumpy = np.where(span[part] > 0, self.lumpy[at], 1)
                bound = np.maximum(np.abs(values[-_WATCHED:]), lumpy)
                if (rate := terms.rate[at]).any():
                    lost = (terms.lost[at] - terms.mean[at]) * spacing[place]
                    values += rate * (_transform(lost[None], np.ones((1, 1)), size) - values)
                    bound += rate * (1 - bound)
                exact = (needed[part] <= nodes) & (np.abs(weights.sum(axis=0) - 1) < 1e-11)
                yield place, values, bound, exact

    def _inverted(
        self, rows: ndarray, spectrum: ndarray, low: ndarray, width: ndarray
    ) -> Iterator[Table]:
        """Survival functions on the window from `low`, by their Fourier series."""
        order = 2 * np.pi * np.arange(1, spectrum.shape[1] + 1)
        series = np.conj(spectrum) * np.exp(1j * order * (low / width)[:, None]) / (1j * order)
        series = np.pad(series, ((0, 0), (1, 0)))
        for row, terms, start, length in zip(rows, series, low, width, strict=True):
            std = self.std[row]
            size = 256 * int(max(40 * length / std, 16 * len(order)) // 256 + 1)
            wave, share = fft.irfft(terms, size, norm="forward"), np.arange(size) / size
            above = 1 - share - (wave - wave[0])
            first, last = (
                max(np.argmax(above < 1 - 1e-9) - 1, 0),
                size - np.argmax(above[::-1] > 1e-12),
            )
            above = np.minimum.accumulate(np.append(np.maximum(above[first:last], 1e-12), 0.0))
            origin = self.mean[row] + start + _MARGIN * std
            yield Table(origin + length / size * np.arange(first, last + 1), np.minimum(above, 1))


def _batches(grade: ndarray) -> Iterator[tuple[ndarray, int]]:
    """Indexes of sources that need the same number of nodes, and that number."""
    for level in np.unique(grade):
        alike, nodes = np.flatnonzero(grade == level), int(_NODES[level])
        for start in range(0, len(alike), _BATCH // nodes):
            yield alike[start : start + _BATCH // nodes], nodes


def _transform(angles: ndarray, weights: ndarray, size: int) -> ndarray:
    """The weighted sums over axis 0 of exp(i * j * angles), for j from 1 to `size`."""
    turn = np.empty(angles.shape, complex)
    turn.real, turn.imag = np.cos(angles), np.sin(angles)
    power, result = weights * turn, np.empty((size, angles.shape[1]), complex)
    for row in result:
        np.add.reduce(power, axis=0, out=row)
        power *= turn
    return result

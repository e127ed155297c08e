"""Each source's error as a function of its normal score, in tables that are quick to read."""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import fft, special

from pypsa_chance.probability.convolution.summands import Summand, Summands
from pypsa_chance.probability.distributions.families import TINY, UnitBeta, cell_average

_NODES, _SPACING = 384, 1 / 32
SCORES = (np.arange(_NODES) - _NODES // 2) * _SPACING
_FREQUENCIES = (np.pi * np.arange(_NODES) / (_NODES * _SPACING)).astype(np.float32)
_LEAST_EXPONENT = -30  # Below it single precision turns slow, and nothing is left anyway.
_STRIDE = 8  # Quantiles are computed at every eighth score, and interpolated between.
_ROUGH = 1e-2  # A larger fourth difference, in deviations, makes that interpolation unsafe.
# A Beta's density is integrated at so many log-odds. They end where its logarithm has fallen by
# so much, or within so many deviations of 0 or 1.
_LOG_ODDS, _FALL, _AT_END = np.linspace(0, 1, 80)[:, None], 24, 1e-4
_NEWTON_STEPS, _CERTAIN = 4, 40  # At these log-odds the output is at its end.
# Betas whose shape factors differ by less than this share have one table, and so many are kept.
_SAME_SHAPE, _KEPT_SHAPES = 0.002, 20_000
_WIDE = 3  # the sum of a Beta's shape factors
_SHAPES_AT_ONCE = 400


@dataclass(frozen=True)
class ScoreTables:
    """The errors (K, nodes) of K sources at `SCORES`."""

    values: ndarray

    @cached_property
    def _rises(self) -> ndarray:
        flat = self.values.ravel()
        return np.append(flat[1:] - flat[:-1], flat[:1])

    def at(self, scores: ndarray) -> ndarray:
        """The errors at `scores`, which have the sources on the first of two axes."""
        place = scores * (1 / _SPACING)
        place += _NODES // 2
        place.clip(0, _NODES - 2, out=place)
        below = np.floor(place)
        place -= below
        below += np.arange(0, self.values.size, _NODES, dtype=np.float32)[:, None]
        node = below.astype(np.intp)
        place *= self._rises.take(node, mode="wrap")
        place += self.values.take(node, mode="wrap")
        return place

    def near(self, first: ndarray, second: ndarray) -> ndarray:
        """The errors (K, F, S) at the nodes nearest to all sums of scores (K, F) and (K, S)."""
        place = (first / _SPACING + (_NODES // 2 + 0.5))[:, :, None] + (second / _SPACING)[:, None]
        place.clip(0, _NODES - 1, out=place)
        place += np.arange(0, self.values.size, _NODES, dtype=np.float32)[:, None, None]
        return self.values.take(place.astype(np.intp), mode="wrap")

    def blurred(self, deviations: ndarray) -> ScoreTables:
        """The mean errors if each source's score has normal noise with its one of `deviations`."""
        exponent = (-0.5 * deviations**2)[:, None] * _FREQUENCIES**2
        spectrum = fft.dct(self.values)
        spectrum *= np.exp(exponent.clip(_LEAST_EXPONENT, 0, out=exponent), out=exponent)
        return ScoreTables(fft.idct(spectrum, overwrite_x=True))


class Tabulator:
    """Makes the tables of some `sources`, row by row.

    Each is a *shape*, in deviations from the centre, that is scaled and moved. Rows share shapes.
    """

    def __init__(self, sources: ndarray) -> None:
        self._sources = sources
        self._summands: Summands | None = None
        self._betas: dict[complex, ndarray] = {}

    def errors(self, summands: Summands, row: int, columns: ndarray) -> tuple[ndarray, float]:
        """The errors (K, nodes) of some of the sources, less their means, and their unit in MW.

        They are those without outages, and the unit is about the largest of their deviations.
        """
        if summands is not self._summands:
            self._prepare(summands)
        keys, shapes = self._keys[row, columns].tolist(), []
        centres, spreads = self._moments[:, row, columns]
        sources = self._sources[columns]
        for index, key in enumerate(keys):
            if not cmath.isnan(key):
                shapes.append(self._beta(key, row))
            else:
                shape, centres[index], spreads[index] = self._other(summands, row, sources[index])
                shapes.append(shape)
        factor = summands.factor[row, sources]
        shift = summands.offset[row, sources] + factor * centres - summands.mean[row, sources]
        unit = max(np.abs(factor * spreads).max(), np.abs(shift).max(), TINY)
        values = np.array(shapes, np.float32)
        values *= (factor * spreads / unit).astype(np.float32)[:, None]
        values += (shift / unit).astype(np.float32)[:, None]
        return values, unit

    def _prepare(self, summands: Summands) -> None:
        """Find the key and the moments of each Beta in these rows. Other sources have NaN."""
        keys = np.full(summands.mean.shape, np.nan, complex)
        moments = np.zeros((2, *keys.shape))
        for block, columns in zip(summands.sources.blocks, summands.columns(), strict=True):
            if isinstance(family := block.variable.family, UnitBeta):
                keys[:, columns], moments[0, :, columns], moments[1, :, columns] = _placed(family)
        self._keys, self._moments = keys[:, self._sources], moments[:, :, self._sources]
        self._summands = summands
        self._others: dict[tuple[int, bytes], tuple[ndarray, float, float]] = {}

    def _beta(self, key: complex, row: int) -> ndarray:
        if key not in self._betas:
            if len(self._betas) > _KEPT_SHAPES:
                self._betas.clear()
            # Shapes are cheaper in bulk, so the next rows get theirs too.
            ahead = self._keys[row : row + _SHAPES_AT_ONCE // len(self._sources) + 1]
            missing = [k for k in set(ahead[~np.isnan(ahead)].tolist()) if k not in self._betas]
            family = _keyed(np.array(missing))
            mean, variance = family.moments()
            shapes = (_of_betas(family) - mean[:, None]) / np.sqrt(variance)[:, None]
            self._betas.update(zip(missing, shapes.astype(np.float32), strict=True))
        return self._betas[key]

    def _other(self, summands: Summands, row: int, source: int) -> tuple[ndarray, float, float]:
        """The shape of any other source, with its family's centre and deviation."""
        family = summands.summand(row, source).family
        key = id(summands.places[source][0]), b"".join(p.tobytes() for p in family.parameters())
        if key not in self._others:
            if len(self._others) > _SHAPES_AT_ONCE:
                self._others.clear()
            plain = Summand.of(family)
            spread = max(plain.spread, TINY)
            self._others[key] = (_of_any(plain) - plain.centre) / spread, plain.centre, spread
        return self._others[key]


def _keyed(keys: ndarray) -> UnitBeta:
    return UnitBeta(np.exp(keys.real * _SAME_SHAPE), np.exp(keys.imag * _SAME_SHAPE))


def _placed(family: UnitBeta) -> tuple[ndarray, ndarray, ndarray]:
    """The key of each Beta's shape, and the centre and deviation that make that shape fit it.

    Probability piles up at the ends, so they must not move. A wide Beta keeps both, and any other
    its mean and the nearer end.
    """
    keys = np.round((np.log(family.a) + 1j * np.log(family.b)) / _SAME_SHAPE)
    mean, (near, variance) = family.moments()[0], _keyed(keys).moments()
    is_wide = family.a + family.b < _WIDE
    scale = np.where(is_wide, 1, np.where(mean < 0.5, mean / near, (1 - mean) / (1 - near)))
    return keys, np.where(is_wide, near, mean), scale * np.sqrt(variance)


def _of_any(summand: Summand) -> ndarray:
    """The quantiles of a summand's family, by cubic interpolation wherever that is as good."""
    family = summand.family
    coarse = family.at_score(np.append(SCORES[::_STRIDE], -SCORES[0]))
    bend = np.concatenate([[0], np.diff(coarse, 2), [0]])[:, None]
    t = np.arange(_STRIDE) / _STRIDE
    line = coarse[:-1, None] + t * np.diff(coarse)[:, None]
    values = line - t * (1 - t) * ((2 - t) * bend[:-1] + (1 + t) * bend[1:]) / 6
    fourth_difference = np.concatenate([[0, 0], np.abs(np.diff(coarse, 4)), [0, 0]])
    largest = _ROUGH * summand.spread
    rough = np.maximum(fourth_difference[:-1], fourth_difference[1:]) > largest
    values[rough] = family.at_score(SCORES.reshape(-1, _STRIDE)[rough])
    return np.clip(values.ravel(), coarse.min(), coarse.max())


def _of_betas(family: UnitBeta) -> ndarray:
    """The quantiles of many Betas, by integrating their densities, since inverting is slow.

    In the log-odds of the output, every Beta has a smooth density with one peak.
    """
    a, b = family.a, family.b

    def log_density(odds: ndarray) -> ndarray:
        return a * odds - (a + b) * np.log1p(np.exp(odds))

    mode, furthest = np.log(a / b), -np.log(_AT_END * np.sqrt(family.moments()[1]))
    peak = log_density(mode)
    ends = mode + np.array([[-1], [1]]) * np.sqrt(2 * _FALL * (1 / a + 1 / b))
    for _ in range(_NEWTON_STEPS):
        ends = np.clip(ends, np.minimum(-furthest, mode - 1), np.maximum(furthest, mode + 1))
        ends -= (log_density(ends) - peak + _FALL) / (a - (a + b) * special.expit(ends))
    low, high = np.clip(ends, -furthest, furthest)
    odds = low + (high - low) * _LOG_ODDS
    masses = np.empty((len(odds) + 1, len(a)))
    masses[0] = special.betainc(a, b, special.expit(low))
    masses[-1] = special.betainc(b, a, special.expit(-high))
    cells = cell_average(lambda inside: np.exp(log_density(inside) - peak), odds)
    masses[1:-1] = cells * ((1 - masses[0] - masses[-1]) / cells.sum(axis=0))
    below, above = np.cumsum(masses[:-1], axis=0), np.cumsum(masses[:0:-1], axis=0)[::-1]
    scores = np.copysign(special.ndtri(np.maximum(np.minimum(below, above), TINY)), below - above)
    against = np.array(
        [
            np.interp(SCORES, z, y, _CERTAIN, -_CERTAIN)
            for z, y in zip(scores.T, -odds.T, strict=True)
        ]
    )
    return 1 / (1 + np.exp(against))

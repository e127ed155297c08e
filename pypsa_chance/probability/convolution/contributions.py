"""How much of a quantile each group of sources is responsible for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import fft

from pypsa_chance.probability.convolution.choose_method import row_tables
from pypsa_chance.probability.convolution.correlated.sums import Groups, GroupSum
from pypsa_chance.probability.convolution.error_distribution import check_probabilities
from pypsa_chance.probability.convolution.spectral import SpectralSum
from pypsa_chance.probability.convolution.summands import Summand, Summands, in_chunks
from pypsa_chance.probability.convolution.total import quantiles
from pypsa_chance.probability.distributions.families import TINY
from pypsa_chance.probability.distributions.sources import Sources

# The sum's lattice has this many levels in a deviation, or the second number times the root of the
# number of summands. It spans so many deviations on each side, or so many times the quantile's gap.
_LEVELS_PER_STD, _LEVELS_PER_ROOT = 64, 8
_SPANNED_STDS, _SPANNED_GAPS = 16, 3
_MAX_HALF_WIDTH = 4096  # levels
_OWN_LEVELS_PER_STD, _MOST_OWN_LEVELS = 8, 512  # of a summand's own lattice
_PADDING = 32  # levels that keep the FFT's wrap-around away from the total
_ROUNDING = 1e-13  # of the largest likelihood, as the FFT leaves it
_AT_TOP = 1e-9  # A quantile this close, relatively, is the highest possible error.


@dataclass(frozen=True)
class _Piece:
    """An independent part of the total: its deviations from its mean, and their probabilities."""

    errors: ndarray
    masses: ndarray


def contributions(sources: Sources, p: Any, groups: ndarray) -> ndarray:
    """E[a group's error | total error = its quantile at `p`], (T, G) in MW.

    This is the derivative of the quantile by a multiplier on the group's weights. `groups` holds
    each source's group number, or -1 for none.
    """
    return quantiles_and_contributions(sources, p, groups)[1]


def quantiles_and_contributions(
    sources: Sources, p: Any, groups: ndarray
) -> tuple[ndarray, ndarray]:
    """The quantiles (T,) with their `contributions`, which costs no more than those alone."""
    groups = np.asarray(groups, int)
    count = int(groups.max(initial=-1)) + 1
    groups = np.where(groups < 0, count, groups)
    p = np.broadcast_to(np.asarray(p, float), (sources.rows,))
    result, quantile = np.zeros((sources.rows, count + 1)), np.zeros(sources.rows)
    correlated = Groups(sources)
    for rows, summands in in_chunks(sources):
        is_sampled = summands.sampled.sum(axis=1) > 0
        check_probabilities(p[rows], is_sampled)
        for marked in filter(np.any, (is_sampled, ~is_sampled)):
            some = summands if marked.all() else Summands(summands.sources.take(marked))
            at = rows.start + np.flatnonzero(marked)
            found = _rows(some, p[at], groups, count + 1, correlated)
            for row, both in zip(at, found, strict=True):
                quantile[row], result[row] = both
    return quantile, result[:, :count]


def _rows(
    summands: Summands, p: ndarray, groups: ndarray, count: int, correlated: Groups
) -> Iterator[tuple[Any, ndarray]]:
    """Each row's quantile and contributions. All of the rows have a sampled group, or none has."""
    sources, mean = summands.sources, summands.mean.sum(axis=1)
    top = np.hstack([np.zeros((len(p), 0)), *(block.support()[1] for block in sources.blocks)])
    smooth, found = np.zeros(len(p), bool), np.zeros(0)
    if is_sampled := summands.sampled.any():
        # The tables are made one by one, so that each row's groups are summed only once.
        tables = row_tables(summands, correlated)
    else:
        found, spectral = quantiles(sources, p), SpectralSum(summands)
        smooth, each = spectral.shares(np.where(_is_at_top(p, found, top), 0, found - mean))
        smooth &= ~(summands.separate & ~spectral.members).any(axis=1)
    for row in range(len(p)):
        table = next(tables) if is_sampled else None
        quantile = found[row] if table is None else table.quantile(p[row])
        if _is_at_top(p[row], quantile, top[row]):
            yield top[row].sum() if p[row] == 1 else quantile, np.bincount(groups, top[row], count)
            continue
        gap = quantile - mean[row]
        if smooth[row]:
            shares = np.bincount(groups, each[row], count)
        else:
            shares = _shares(summands, row, gap, groups, count, correlated.sums(summands, row))
        # The lattice and the quantile's margin leave a small rest, which is shared by size.
        size = np.abs(shares) / max(np.abs(shares).sum(), TINY)
        shares = shares + (gap - shares.sum()) * size
        yield quantile, np.bincount(groups, summands.mean[row], count) + shares


def _is_at_top(p: ndarray, quantile: ndarray, top: ndarray) -> ndarray:
    highest = top.sum(axis=-1)
    return (p == 1) | (highest <= quantile + _AT_TOP * np.abs(quantile))


def _shares(
    summands: Summands, row: int, gap: float, groups: ndarray, count: int, sums: list[GroupSum]
) -> ndarray:
    """Each group's mean deviation from its mean, given that the total's deviation is `gap`."""
    normal = summands.normal_variance[row]
    of_normal = np.bincount(groups, summands.covariance[row], count) / (normal or np.inf)
    if not (summands.separate[row] | summands.sampled[row]).any():
        return gap * of_normal
    separate = np.flatnonzero(summands.separate[row])
    parts = [summands.summand(row, source) for source in separate]
    parts += [Summand.normal(normal)] if normal else []
    tables = [Summand.of(group.table) for group in sums]
    spread = np.sqrt(sum(summand.spread**2 for summand in parts + tables))
    limit = max(_SPANNED_STDS * spread, _SPANNED_GAPS * abs(gap))
    step = max(
        spread / max(_LEVELS_PER_STD, _LEVELS_PER_ROOT * len(parts) ** 0.5),
        limit / _MAX_HALF_WIDTH,
    )
    pieces = [_piece(summand, summand.mean, step, limit) for summand in parts]
    pieces += [_piece(t, s.members.mean, step, limit) for t, s in zip(tables, sums, strict=True)]
    likelihoods = _likelihoods(pieces, gap, step, limit)
    shares = np.zeros(count)
    for index, piece in enumerate(pieces[: len(parts)]):
        weights = piece.masses * _read(likelihoods[index], piece.errors / step)
        share = weights @ piece.errors / max(weights.sum(), TINY)
        if index < len(separate):
            shares[groups[separate[index]]] += share
        else:
            shares += share * of_normal
    for group, likelihood in zip(sums, likelihoods[len(parts) :], strict=True):
        each = group.shares(partial(_mean_between, likelihood, step, limit))
        shares += np.bincount(groups[group.members.sources], each, count)
    return shares


def _piece(summand: Summand, mean: float, step: float, limit: float) -> _Piece:
    """A summand on a lattice of its own, which keeps its variance however small it is."""
    width = min(summand.effective_support[1] - summand.effective_support[0], 2 * limit)
    own = min(step, max(summand.spread / _OWN_LEVELS_PER_STD, width / _MOST_OWN_LEVELS)) or step
    first, masses = summand.project(own, limit)
    return _Piece(np.clip(first - mean + own * np.arange(len(masses)), -limit, limit), masses)


def _likelihoods(pieces: list[_Piece], total: float, step: float, limit: float) -> ndarray:
    """For each piece and each of its levels, how likely the others make up about `total`.

    The levels are multiples of `step`, and wrap around.
    """
    places = [piece.errors / step for piece in pieces]
    widths = np.array([np.ptp(place) + 2 for place in places])
    size = fft.next_fast_len(
        int(min(widths.sum(), limit / step + 2 * widths.max())) + _PADDING, True
    )
    masses = np.zeros((len(pieces), size))
    for index, (piece, place) in enumerate(zip(pieces, places, strict=True)):
        below = np.floor(place)
        levels = np.concatenate([below, below + 1]).astype(np.intp) % size
        split = piece.masses * np.array([1 - (place - below), place - below])
        masses[index] = np.bincount(levels, split.ravel(), size)
    spectra = fft.rfft(masses)
    # For each piece, the spectrum of the sum of all the others.
    others = np.ones_like(spectra)
    others[1:] = np.cumprod(spectra[:-1], axis=0)
    others[:-1] *= np.cumprod(spectra[:0:-1], axis=0)[::-1]
    # The condition is a narrow bell about the total, so that a total beside an atom finds it.
    distance = (np.arange(size) - total / step + size / 2) % size - size / 2
    found = fft.irfft(np.conj(others) * fft.rfft(np.exp(-0.5 * distance**2)), size)
    return np.where(found > _ROUNDING * found.max(axis=1, keepdims=True), found, 0)


def _read(likelihood: ndarray, place: ndarray) -> ndarray:
    """The likelihood between its levels."""
    below = np.floor(place).astype(np.intp)
    first, second = (likelihood.take(level, mode="wrap") for level in (below, below + 1))
    return first + (place - below) * (second - first)


def _mean_between(
    likelihood: ndarray, step: float, limit: float, one: ndarray, other: ndarray
) -> ndarray:
    """The mean likelihood between pairs of errors in MW, or over one level if they are closer."""
    one, other = (np.clip(ends, -limit, limit) / step for ends in (one, other))
    middle, half = (one + other) / 2, np.maximum(np.abs(one - other), 1) / 2
    levels = np.arange(int((middle - half).min()) - 2, int((middle + half).max()) + 3)
    area = np.cumsum(likelihood.take(levels, mode="wrap"))
    middle -= levels[0] + 0.5
    return (_read(area, middle + half) - _read(area, middle - half)) / (2 * half)

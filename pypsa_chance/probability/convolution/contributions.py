"""How much of a quantile each group of sources is responsible for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import fft

from pypsa_chance.probability.convolution.copula import Copula, CopulaSample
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
_AT_TOP = 1e-9  # A quantile this close, relatively, is the highest possible error.


@dataclass(frozen=True)
class _Piece:
    """An independent part of the total: points, their probabilities, and each group's share."""

    errors: ndarray
    masses: ndarray
    shares: dict[int, ndarray]


def contributions(sources: Sources, p: Any, groups: ndarray) -> ndarray:
    """E[a group's error | total error = its quantile at `p`], (T, G) in MW.

    This is the derivative of the quantile by a multiplier on the group's weights. `groups` holds
    each source's group number, or -1 for none.
    """
    groups = np.asarray(groups, int)
    count = int(groups.max(initial=-1)) + 1
    groups = np.where(groups < 0, count, groups)
    p = np.broadcast_to(np.asarray(p, float), (sources.rows,))
    result, quantile = np.zeros((sources.rows, count + 1)), quantiles(sources, p)
    copulas = [Copula(group) for group in sources.correlations]
    for rows, summands in in_chunks(sources):
        tops = [block.support()[1] for block in summands.sources.blocks]
        top = np.hstack([np.zeros((summands.sources.rows, 0)), *tops])
        gap, highest = quantile[rows] - summands.mean.sum(axis=1), top.sum(axis=1)
        at_top = (p[rows] == 1) | np.isclose(quantile[rows], highest, rtol=_AT_TOP, atol=0)
        spectral = SpectralSum(summands)
        smooth, each = spectral.shares(np.where(at_top, 0, gap))
        smooth &= ~((summands.separate & ~spectral.members) | summands.sampled).any(axis=1)
        for row, target in enumerate(result[rows]):
            if at_top[row]:
                target[:] = np.bincount(groups, top[row], count + 1)
                continue
            if smooth[row]:
                shares = np.bincount(groups, each[row], count + 1)
            else:
                shares = _shares(summands, row, gap[row], groups, count + 1, copulas)
            # The lattice and the quantile's margin leave a small rest, which is shared by size.
            size = np.abs(shares) / max(np.abs(shares).sum(), TINY)
            shares = shares + (gap[row] - shares.sum()) * size
            target[:] = np.bincount(groups, summands.mean[row], count + 1) + shares
    return result[:, :count]


def _shares(
    summands: Summands, row: int, gap: float, groups: ndarray, count: int, copulas: list[Copula]
) -> ndarray:
    """Each group's mean deviation from its mean, given that the total's deviation is `gap`."""
    normal = summands.normal_variance[row]
    of_normal = np.bincount(groups, summands.covariance[row], count) / (normal or np.inf)
    if not (summands.separate[row] | summands.sampled[row]).any():
        return gap * of_normal
    members = [
        (summands.summand(row, k), groups[k]) for k in np.flatnonzero(summands.separate[row])
    ]
    if normal:
        members.append((Summand.normal(normal), count))
    samples = [sample for copula in copulas if (sample := copula.sample(summands, row))]
    pieces = [_of_sample(sample, groups) for sample in samples]
    variance = sum(summand.spread**2 for summand, _ in members)
    spread = np.sqrt(variance + sum(piece.masses @ piece.errors**2 for piece in pieces))
    limit = max(_SPANNED_STDS * spread, _SPANNED_GAPS * abs(gap))
    step = max(
        spread / max(_LEVELS_PER_STD, _LEVELS_PER_ROOT * len(members) ** 0.5),
        limit / _MAX_HALF_WIDTH,
    )
    pieces += [_of_summand(summand, group, step, limit) for summand, group in members]
    shares = _conditional_shares(pieces, gap, step, limit, count + 1)
    return shares[:count] + shares[count] * of_normal


def _of_summand(summand: Summand, group: int, step: float, limit: float) -> _Piece:
    """A summand on a lattice of its own, which keeps its variance however small it is."""
    width = min(summand.effective_support[1] - summand.effective_support[0], 2 * limit)
    own = min(step, max(summand.spread / _OWN_LEVELS_PER_STD, width / _MOST_OWN_LEVELS)) or step
    first, masses = summand.project(own, limit)
    errors = first - summand.mean + own * np.arange(len(masses))
    return _Piece(errors, masses, {group: errors})


def _of_sample(sample: CopulaSample, groups: ndarray) -> _Piece:
    shares: dict[int, ndarray] = {}
    members = groups[sample.copula.members[sample.columns]]
    for group, error in zip(members, sample.errors(), strict=True):
        shares[group] = shares.get(group, 0) + error - sample.weights @ error
    return _Piece(np.sum(list(shares.values()), axis=0), sample.weights, shares)


def _conditional_shares(
    pieces: list[_Piece], total: float, step: float, limit: float, count: int
) -> ndarray:
    """Each group's mean share, given that the pieces add up to about `total`."""
    places = [np.clip(piece.errors, -limit, limit) / step for piece in pieces]
    widths = np.array([np.ptp(place) + 2 for place in places])
    size = fft.next_fast_len(
        int(min(widths.sum(), limit / step + 2 * widths.max())) + _PADDING, True
    )
    masses, moments, owners = np.zeros((len(pieces), size)), [], []
    for index, (piece, place) in enumerate(zip(pieces, places, strict=True)):
        below = np.floor(place)
        levels = np.concatenate([below, below + 1]).astype(np.intp) % size
        split = piece.masses * np.array([1 - (place - below), place - below])
        masses[index] = np.bincount(levels, split.ravel(), size)
        for group, share in piece.shares.items():
            moments.append(np.bincount(levels, (split * share).ravel(), size))
            owners.append((index, group))
    spectra = fft.rfft(masses)
    angle = 2 * np.pi * np.arange(spectra.shape[1]) / size
    # For each piece, the spectrum of the sum of all the others.
    others = np.ones_like(spectra)
    others[1:] = np.cumprod(spectra[:-1], axis=0)
    others[:-1] *= np.cumprod(spectra[:0:-1], axis=0)[::-1]
    # The condition is a narrow bell about the total, so that a total beside an atom finds it.
    distance = (np.arange(size) - total / step + size / 2) % size - size / 2
    bell = np.conj(fft.rfft(np.exp(-0.5 * distance**2)))
    others *= bell * np.where((angle == 0) | (2 * np.arange(len(angle)) == size), 1, 2)
    piece_of, group_of = np.array(owners).T
    weighted = (fft.rfft(np.array(moments)) * others[piece_of]).real.sum(axis=1)
    return np.bincount(group_of, weighted, count) / max((spectra[0] @ others[0]).real, TINY)

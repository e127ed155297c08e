"""A snapshot's risk as a function of its reserve, thinned to a few levels on the safe side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.probability.convolution.total import ErrorDistribution

MOST_BINARIES = 2_000_000
_RUNGS_IN_ALL, _FEWEST_RUNGS, _MOST_RUNGS = 50_000, 24, 1000
_MOST_BINARY_RUNGS = 200
_PROBES_IN_ALL, _PROBES_AT_ONCE = 2_000_000, 1_000_000


@dataclass(frozen=True)
class RiskCurve:
    """Ascending reserve levels in MW, and an upper bound on the risk that is left at each.

    Risk falls linearly along a rung, the stretch between two levels, unless the rung is a step:
    then it falls only at the rung's top. The steps come first, and the rest is convex.
    """

    levels: np.ndarray  # (rows, ..., rungs + 1)
    risk: np.ndarray
    is_step: np.ndarray  # (rows, ..., rungs)

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.levels, axis=-1)


def stack(curves: Sequence[RiskCurve]) -> RiskCurve:
    """The zones' ladders as one of shape (rows, zones, levels)."""

    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        size = max(array.shape[1] for array in arrays)
        return np.stack([np.pad(a, [(0, 0), (0, size - a.shape[1])], "edge") for a in arrays], 1)

    return RiskCurve(
        joined([curve.levels for curve in curves]),
        joined([curve.risk for curve in curves]),
        joined([curve.is_step for curve in curves]),
    )


def confidence_curve(error: ErrorDistribution, confidence: np.ndarray, signed: bool) -> RiskCurve:
    """Steps for one snapshot's indicators. `signed` keeps the levels below zero too."""
    if error.discrete:
        levels = error.levels()[0]
        if levels.size > MOST_BINARIES:
            raise ChanceError(
                f"This `step` gives {levels.size:,} indicators, and the limit is "
                f"{MOST_BINARIES:,}. Use a coarser step, or {spelt('formulation', 'quantile')}."
            )
        # A level of almost no probability leaves no trace in `risk`; the quantile keeps it.
        levels = np.minimum(levels, error.quantile(1.0)[:, None])
    else:
        # Any levels will do that include the quantile itself.
        below = confidence[:, None] * np.linspace(0.1, 1, 10)
        above = 1 - (1 - confidence[:, None]) * np.array([0.5, 0.1])
        levels = error.quantile(np.hstack([below, above]))
    bottom = np.minimum(levels[:, :1], 0) - error.std[:, None] if signed else 0 * levels[:, :1]
    levels = _distinct(np.hstack([bottom, np.maximum(levels, bottom)]))
    return RiskCurve(levels, error.survival(levels), np.ones_like(levels[:, 1:], bool))


def probability_curve(
    error: ErrorDistribution, base: np.ndarray, share: np.ndarray, cells: int, all_steps: bool
) -> RiskCurve:
    """The probability of a miss above `base`, where a snapshot's even share of it is `share`."""
    rungs = min(_rung_count(cells), _MOST_BINARY_RUNGS)
    levels = _tail_levels(error, base, share * (1e-5 if error.discrete else 1e-3), rungs)
    risk = error.survival(levels)
    is_step = np.ones_like(levels[:, 1:], bool)
    if all_steps or error.discrete:
        return RiskCurve(levels, risk, is_step)
    probes = int(np.clip(_PROBES_IN_ALL // (cells * rungs), 32, 256))
    size = max(_PROBES_AT_ONCE // (probes * rungs), 1)
    for start in range(0, len(levels), size):
        rows = slice(start, start + size)
        risk[rows], is_step[rows] = _convex_tail(
            error.take(rows), levels[rows], risk[rows], share[rows], probes
        )
    return RiskCurve(levels, risk, is_step)


def energy_curve(
    error: ErrorDistribution, base: np.ndarray, rarest: np.ndarray, cells: int
) -> RiskCurve:
    """Expected MW unserved above `base`. It is convex, so its chords lie above it."""
    levels = _tail_levels(error, base, rarest, _rung_count(cells))
    return RiskCurve(levels, error.expected_excess(levels), np.zeros_like(levels[:, 1:], bool))


def _rung_count(cells: int) -> int:
    return int(np.clip(_RUNGS_IN_ALL // cells, _FEWEST_RUNGS, _MOST_RUNGS))


def _tail_levels(
    error: ErrorDistribution, base: np.ndarray, rarest: np.ndarray, rungs: int
) -> np.ndarray:
    """Levels from `base` up to the one that is exceeded with the probability `rarest`."""
    start = np.clip(error.survival(base), 1e-12, 1 - 1e-9)
    rarest = np.clip(rarest, 1e-12, start)
    # Equal ratios of probability give every rung the same relative error, and hit point masses.
    levels = error.quantile(1 - np.geomspace(start, rarest, rungs + 1, axis=1)[:, 1:])
    if error.discrete:
        every = _distinct(
            np.clip(error.levels()[0], base[:, None], np.maximum(base, levels[:, -1])[:, None])
        )
        if every.shape[1] <= rungs + 1:
            levels = every
    return _distinct(np.hstack([base[:, None], np.maximum(levels, base[:, None])]))


def _distinct(levels: np.ndarray) -> np.ndarray:
    """Each row's levels once, ascending, padded with its highest; at least two columns."""
    levels = np.sort(levels, axis=1)
    repeated = np.diff(levels, axis=1, prepend=-np.inf) <= 0
    kept = np.sort(np.where(repeated, levels[:, -1:], levels), axis=1)
    kept = kept[:, : (~repeated).sum(axis=1).max()]
    return kept if kept.shape[1] > 1 else np.hstack([kept, kept])


def _convex_tail(
    error: ErrorDistribution, levels: np.ndarray, risk: np.ndarray, share: np.ndarray, probes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Cover the tail, from the top down, with a convex line for as long as it stays close."""
    widths = np.diff(levels, axis=1)
    along = np.arange(probes) / probes
    points = levels[:, :-1, None] + widths[:, :, None] * along
    # The risk anywhere between two probes is at most that at the lower one.
    ceiling = error.survival(points.reshape(len(levels), -1)).reshape(points.shape)
    to_top = 1 - along[1:]
    is_real = widths > 0
    # A step would give away up to a rung's whole ratio of risk, so a line may give away half.
    ratio = np.divide(risk[:, 0], np.maximum(risk[:, -1], share * 1e-3))
    slack = np.maximum(ratio, 1) ** (0.5 / widths.shape[1]) * 1.002
    line, is_step = risk.copy(), np.zeros_like(is_real)
    broken = np.zeros(len(levels), bool)
    for k in reversed(range(widths.shape[1])):
        top = np.maximum(line[:, k + 1], ceiling[:, k, -1])
        rise = ((ceiling[:, k, :-1] - top[:, None]) / to_top).max(axis=1)
        if k + 1 < widths.shape[1]:
            above = np.where(is_real[:, k + 1], widths[:, k + 1], np.inf)
            rise = np.maximum(rise, (top - line[:, k + 2]) / above * widths[:, k])
        rise = np.maximum(rise, 0)
        close = (top <= risk[:, k + 1] * slack + share * 1e-2) & (
            top + rise <= risk[:, k] * slack + share * 1e-2
        )
        broken |= is_real[:, k] & ~close
        smooth = is_real[:, k] & ~broken
        line[smooth, k + 1] = top[smooth]
        line[:, k] = np.where(smooth, top + rise, np.maximum(risk[:, k], line[:, k + 1]))
        is_step[:, k] = broken
    # The padding repeats the highest level, so it repeats that level's risk.
    last = np.minimum(np.arange(line.shape[1]), is_real.sum(axis=1, keepdims=True))
    return np.take_along_axis(line, last, axis=1), is_step

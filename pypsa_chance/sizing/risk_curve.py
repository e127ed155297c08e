"""A snapshot's risk as a function of its reserve, bounded from above on a few levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from pypsa_chance.errors import ChanceError, spelt
from pypsa_chance.probability.convolution.total import ErrorDistribution

MOST_BINARIES = 2_000_000
# A curve gets its share of the segments in all, within these bounds.
_SEGMENTS_IN_ALL, _FEWEST_SEGMENTS, _MOST_SEGMENTS = 50_000, 24, 1000
_MOST_BINARY_SEGMENTS = 200
# The points at which the risk is evaluated inside the segments.
_PROBES_IN_ALL, _PROBES_AT_ONCE, _FEWEST_PROBES, _MOST_PROBES = 2_000_000, 1_000_000, 32, 256
# A curve ends where this part of a snapshot's share of the budget is left. Steps cannot trade as
# finely as lines, so those of a discrete error go further.
_LAST_RISK, _LAST_DISCRETE_RISK = 1e-3, 1e-5
_RAREST, _ALMOST_SURE = 1e-12, 1 - 1e-9
# A line may exceed the risk by this factor for the gaps between probes, and by this part of a
# snapshot's share, which no budget would notice.
_PROBING_ALLOWANCE, _NEGLIGIBLE_EXCESS = 1.002, 1e-2


@dataclass(frozen=True)
class RiskCurve:
    """Ascending reserve levels in MW, and an upper bound on the risk that is left at each.

    A segment is the stretch between two levels. Along it the bound falls linearly, unless the
    segment is a step: then it falls only at the upper level. The steps come first, and the rest
    of the curve is convex. In the model, the axis of the segments is called "rung".
    """

    levels: np.ndarray  # (rows, ..., segments + 1)
    risk: np.ndarray
    is_step: np.ndarray  # (rows, ..., segments)

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.levels, axis=-1)

    @property
    def step_count(self) -> int:
        """The binaries that it takes to put the curve into a model."""
        return int((self.is_step & (self.widths > 0)).sum())


def stack(curves: Sequence[RiskCurve]) -> RiskCurve:
    """The zones' curves as one of shape (rows, zones, levels)."""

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
        # Levels above the largest possible error would ask for reserve that is never called.
        levels = np.minimum(levels, error.quantile(1.0)[:, None])
    else:
        # The result is exact for any levels, as long as the quantile itself is one of them.
        below = confidence[:, None] * np.linspace(0.1, 1, 10)
        above = 1 - (1 - confidence[:, None]) * np.array([0.5, 0.1])
        levels = error.quantile(np.hstack([below, above]))
    bottom = np.minimum(levels[:, :1], 0) - error.std[:, None] if signed else 0 * levels[:, :1]
    levels = _distinct(np.hstack([bottom, np.maximum(levels, bottom)]))
    return RiskCurve(levels, error.survival(levels), np.ones_like(levels[:, 1:], bool))


def probability_curve(
    error: ErrorDistribution, base: np.ndarray, share: np.ndarray, cells: int, all_steps: bool
) -> RiskCurve:
    """The probability of a shortfall, for reserve from `base` upward.

    `share` is each snapshot's part of the budget if that were split evenly. `cells` is the number
    of curves in the model, which decides how many segments each one gets.
    """
    segments = min(_segment_count(cells), _MOST_BINARY_SEGMENTS)
    rarest = share * (_LAST_DISCRETE_RISK if error.discrete else _LAST_RISK)
    levels = _tail_levels(error, base, rarest, segments)
    risk = error.survival(levels)
    is_step = np.ones_like(levels[:, 1:], bool)
    if all_steps or error.discrete:
        return RiskCurve(levels, risk, is_step)
    probes = int(np.clip(_PROBES_IN_ALL // (cells * segments), _FEWEST_PROBES, _MOST_PROBES))
    size = max(_PROBES_AT_ONCE // (probes * segments), 1)
    for start in range(0, len(levels), size):
        rows = slice(start, start + size)
        risk[rows], is_step[rows] = _convex_tail(
            error.take(rows), levels[rows], risk[rows], share[rows], probes
        )
    return RiskCurve(levels, risk, is_step)


def energy_curve(
    error: ErrorDistribution, base: np.ndarray, rarest: np.ndarray, cells: int
) -> RiskCurve:
    """The expected MW unserved, from `base` upward. It is convex, so its chords lie above it."""
    levels = _tail_levels(error, base, rarest, _segment_count(cells))
    return RiskCurve(levels, error.expected_excess(levels), np.zeros_like(levels[:, 1:], bool))


def convex_hull(curve: RiskCurve) -> RiskCurve:
    """The highest convex curve that passes through or below every level's risk.

    Unlike the other curves it is no upper bound, so a schedule that it yields must be checked.
    """
    shape, size = curve.levels.shape[:-1], curve.levels.shape[-1]
    corners = []
    for levels, risk in zip(
        curve.levels.reshape(-1, size), curve.risk.reshape(-1, size), strict=True
    ):
        real = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 0)
        widths = np.diff(levels[real])
        if len(widths):
            # Pooling neighbouring slopes until they ascend leaves just the hull's segments.
            real = real[isotonic_regression(np.diff(risk[real]) / widths, weights=widths).blocks]
        corners.append(real)
    count = max(2, *map(len, corners))
    at = np.reshape([np.pad(c, (0, count - len(c)), "edge") for c in corners], (*shape, count))
    levels, risk = (np.take_along_axis(a, at, axis=-1) for a in (curve.levels, curve.risk))
    return RiskCurve(levels, risk, np.zeros_like(at[..., 1:], bool))


def _segment_count(cells: int) -> int:
    return int(np.clip(_SEGMENTS_IN_ALL // cells, _FEWEST_SEGMENTS, _MOST_SEGMENTS))


def _tail_levels(
    error: ErrorDistribution, base: np.ndarray, rarest: np.ndarray, segments: int
) -> np.ndarray:
    """Levels from `base` up to the one that is exceeded with the probability `rarest`."""
    start = np.clip(error.survival(base), _RAREST, _ALMOST_SURE)
    rarest = np.clip(rarest, _RAREST, start)
    # Equal ratios of probability give every segment the same relative error, and hit point masses.
    levels = error.quantile(1 - np.geomspace(start, rarest, segments + 1, axis=1)[:, 1:])
    if error.discrete:
        every = _distinct(
            np.clip(error.levels()[0], base[:, None], np.maximum(base, levels[:, -1])[:, None])
        )
        if every.shape[1] <= segments + 1:
            levels = every
    return _distinct(np.hstack([base[:, None], np.maximum(levels, base[:, None])]))


def _distinct(levels: np.ndarray) -> np.ndarray:
    """Sort each row's levels and drop repeats. Pad with the highest, to two columns or more."""
    levels = np.sort(levels, axis=1)
    repeated = np.diff(levels, axis=1, prepend=-np.inf) <= 0
    kept = np.sort(np.where(repeated, levels[:, -1:], levels), axis=1)
    kept = kept[:, : (~repeated).sum(axis=1).max()]
    return kept if kept.shape[1] > 1 else np.hstack([kept, kept])


def _convex_tail(
    error: ErrorDistribution, levels: np.ndarray, risk: np.ndarray, share: np.ndarray, probes: int
) -> tuple[np.ndarray, np.ndarray]:
    """Bound the risk S(x) = P(error > x) from above: by lines in the tail, and by steps below.

    Returns the bound at each level, and which segments are steps. Lines need no binaries, but a
    solver handles them rightly only if they are convex, and S need not be. So the bound B is
    built from the top level down, one segment [a, b] at a time. The derivation needs nothing of
    S but that it never rises.

    1. Put the probes x_j = a + (j / m) (b - a) for j = 0 to m, and let
       B(x) = top + rise * (b - x) / (b - a).
    2. Between x_j and x_(j+1), S is at most S(x_j) and B is at least B(x_(j+1)). So B lies above
       S on the whole segment if B(x_(j+1)) >= S(x_j) for every j.
    3. For the last j that means top >= S(x_(m-1)). For the others it means
       rise >= (S(x_j) - top) / (1 - (j + 1) / m).
    4. `top` is also at least the value at which the segment above begins. Raising that value only
       lifts the line above and makes it steeper, so it stays a convex bound.
    5. B is convex if this line is at least as steep as the one above. That is a last lower bound
       on `rise`.

    Where S is not convex, B drifts away from it and would waste reserve. From the first segment
    on which it is no longer close, all lower ones are steps. A step keeps S(a) up to b, which
    bounds S too.
    """
    widths = np.diff(levels, axis=1)
    segments, is_real = widths.shape[1], widths > 0
    along = np.arange(probes) / probes
    points = levels[:, :-1, None] + widths[:, :, None] * along
    at_probes = error.survival(points.reshape(len(levels), -1)).reshape(points.shape)
    # The levels divide the risk by the same ratio on every segment, and a step overstates it by
    # up to that ratio. A line is close while it overstates by at most the ratio's square root.
    whole_ratio = risk[:, 0] / np.maximum(risk[:, -1], share * _LAST_RISK)
    slack = np.maximum(whole_ratio, 1) ** (0.5 / segments) * _PROBING_ALLOWANCE
    close = risk * slack[:, None] + share[:, None] * _NEGLIGIBLE_EXCESS

    bound, is_step = risk.copy(), np.zeros_like(is_real)
    has_drifted = np.zeros(len(levels), bool)
    for k in reversed(range(segments)):
        top = np.maximum(bound[:, k + 1], at_probes[:, k, -1])
        rise = ((at_probes[:, k, :-1] - top[:, None]) / (1 - along[1:])).max(axis=1)
        if k + 1 < segments:
            width_above = np.where(is_real[:, k + 1], widths[:, k + 1], np.inf)
            rise = np.maximum(rise, (top - bound[:, k + 2]) / width_above * widths[:, k])
        rise = np.maximum(rise, 0)
        is_close = (top <= close[:, k + 1]) & (top + rise <= close[:, k])
        has_drifted |= is_real[:, k] & ~is_close
        is_line = is_real[:, k] & ~has_drifted
        bound[is_line, k + 1] = top[is_line]
        bound[:, k] = np.where(is_line, top + rise, np.maximum(risk[:, k], bound[:, k + 1]))
        is_step[:, k] = has_drifted
    # Rows with fewer levels are padded with their highest one, which must keep its risk.
    unpadded = np.minimum(np.arange(segments + 1), is_real.sum(axis=1, keepdims=True))
    return np.take_along_axis(bound, unpadded, axis=1), is_step

"""Coverage counted on draws from the continuous distributions, with no convolution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv

from pypsa_chance.assessment.outcome import Outcome, with_tolerance
from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.sampling import sample_errors

MOST_DRAWS = 100_000_000
_VALUES_AT_ONCE = 4_000_000
_OUTSIDE_INTERVAL = 0.05


def sampled_coverage(outcomes: Sequence[Outcome], draws: int, seed: int) -> dict[str, np.ndarray]:
    """The share of draws covered, its exact 95 % interval, and the mean MW unserved."""
    if not isinstance(draws, int | np.integer) or not 1 <= draws <= MOST_DRAWS:
        raise ChanceError(
            f"`draws` must be a whole number from 1 to {MOST_DRAWS:,}, not {draws!r}."
        )
    if not outcomes[0].sources:
        raise ChanceError("No uncertainty is declared, so there is nothing to draw from.")
    rng = np.random.default_rng(seed)
    counts, excesses = [], []
    for outcome in outcomes:
        for sources, held in zip(outcome.sources, with_tolerance(outcome.held).T, strict=True):
            count, excess = np.zeros((2, sources.rows))
            batch = max(_VALUES_AT_ONCE // sources.rows, 1)
            for done in range(0, draws, batch):
                beyond = sample_errors(sources, min(batch, draws - done), rng) - held
                count += (beyond <= 0).sum(axis=0)
                excess += np.maximum(beyond, 0).sum(axis=0)
            counts.append(count)
            excesses.append(excess)
    covered = np.concatenate(counts)
    missed = draws - covered

    def at_least(hits: np.ndarray, misses: np.ndarray) -> np.ndarray:
        bound = betaincinv(np.maximum(hits, 1), misses + 1, _OUTSIDE_INTERVAL / 2)
        return np.where(hits > 0, bound, 0.0)

    return {
        "coverage": covered / draws,
        "lower": at_least(covered, missed),
        "upper": 1 - at_least(missed, covered),
        "expected_unserved": np.concatenate(excesses) / draws,
    }

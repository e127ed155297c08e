"""Random draws of the total error from the continuous distributions, to check results by."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.distributions.families import Family, Gaussian
from pypsa_chance.probability.distributions.sources import Block, Correlation, Sources

_BATCH = 4_000_000  # numbers drawn at once
_RANKED = 1000  # from this many draws on, ranks stand in well for probabilities


def sample_errors(
    sources: Sources, draws: int, rng: np.random.Generator, persistence: float = 0.0
) -> ndarray:
    """Draws (draws, T) of the total error in MW.

    `persistence` is the correlation from one row to the next of each source's normal score, and
    of the score that decides its outage. It leaves each row's distribution as it is.
    """
    if not 0 <= persistence < 1:
        raise ChanceError(f"persistence must be at least 0 and below 1, not {persistence!r}.")
    total = np.zeros((sources.rows, draws))
    places = [(block, column) for block in sources.blocks for column in range(block.shape[1])]
    alone = np.ones(len(places), bool)
    for group in sources.correlations:
        alone[group.members] = False
        members = [_column(*places[member]) for member in group.members]
        _add_correlated(total, members, group, rng, persistence)
    for place in np.flatnonzero(alone):
        _add_independent(total, _column(*places[place]), rng, persistence)
    return total.T


def _column(block: Block, column: int) -> Block:
    return block.take((slice(None), slice(column, column + 1)))


def _add_independent(
    total: ndarray, source: Block, rng: np.random.Generator, persistence: float
) -> None:
    rows, draws = total.shape
    if persistence:
        _add_correlated(total, [source], Correlation(np.zeros(1, int), 0.0), rng, persistence)
        return
    size = max(_BATCH // max(draws, 1), 1)
    for start in range(0, rows, size):
        part, target = source.take(slice(start, start + size)), total[start : start + size]
        variable = part.variable
        value = variable.location
        if (variable.scale * part.weight).any():
            value = value + variable.scale * variable.family.draw(rng, target.shape)
        if part.rate.any():
            value = np.where(rng.random(target.shape) < part.rate, 0.0, value)
        target += part.weight * (value - part.reference)


def _add_correlated(
    total: ndarray,
    members: list[Block],
    group: Correlation,
    rng: np.random.Generator,
    persistence: float,
) -> None:
    mix = correlating(group)
    size = max(_BATCH // len(members), 1)
    for start in range(0, total.shape[1], size):
        target = total[:, start : start + size]
        shape = (len(members), target.shape[1])
        scores, outages = (
            persistent_scores(rng, shape, persistence),
            persistent_scores(rng, shape, persistence),
        )
        fails = any(member.rate.any() for member in members)
        for row in range(len(total)):
            z = mix(next(scores))
            outage_scores = next(outages) if fails else z
            for index, member in enumerate(members):
                source = member.take((row, 0))
                value = source.variable.location
                if source.variable.scale * source.weight:
                    x = at_scores(source.variable.family, z[index], rng)
                    value = value + source.variable.scale * x
                if source.rate:
                    value = np.where(outage_scores[index] < special.ndtri(source.rate), 0.0, value)
                target[row] += source.weight * (value - source.reference)


def persistent_scores(
    rng: np.random.Generator, shape: tuple[int, int], memory: float
) -> Iterator[ndarray]:
    """Standard normal scores, each correlated by `memory` with the one before."""
    scores = rng.standard_normal(shape)
    while True:
        yield scores
        scores = memory * scores + np.sqrt(1 - memory**2) * rng.standard_normal(shape)


def at_scores(family: Family, z: ndarray, rng: np.random.Generator) -> ndarray:
    """Values with the normal scores `z`."""
    if len(z) < _RANKED or isinstance(family, Gaussian):
        return family.at_score(z)
    # Independent draws, put in the order of the scores, avoid the slow inverse of the CDF.
    values = np.empty(len(z))
    values[np.argsort(z)] = np.sort(family.draw(rng, z.shape))
    return values


def correlating(group: Correlation) -> Callable[[ndarray], ndarray]:
    """The function that gives independent scores (members, draws) the group's correlation."""
    if np.ndim(group.value):
        values, vectors = np.linalg.eigh(group.matrix())
        return (vectors * np.sqrt(np.maximum(values, 0))).__matmul__
    own = np.sqrt(1 - group.value)
    shared = np.sqrt(max(1 + (len(group.members) - 1) * group.value, 0)) - own
    return lambda scores: own * scores + shared * scores.mean(axis=0)

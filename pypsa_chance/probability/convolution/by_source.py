"""Random draws of each source's own error, for questions that their sum cannot answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy import ndarray
from scipy import special

from pypsa_chance.probability.convolution.sampling import (
    at_scores,
    correlating,
    persistent_scores,
)
from pypsa_chance.probability.distributions.sources import Block, Sources


def draw_by_source(
    sources: Sources,
    row: int,
    draws: int,
    rng: np.random.Generator,
    least_outage_rate: float = 0.0,
) -> ndarray:
    """Draws (draws, sources) of each source's error in one row, in MW.

    `least_outage_rate` makes rare outages more frequent, to explore what they would do.
    """
    blocks = [block.take((row, slice(None))) for block in sources.blocks]
    for number, block in enumerate(blocks):
        if least_outage_rate and (rate := block.unit_rate).any():
            blocks[number] = block.with_unit_rate(np.maximum(rate, least_outage_rate * (rate > 0)))
    values = [_independent_values(block, draws, rng) for block in blocks]
    places = [(number, k) for number, block in enumerate(blocks) for k in range(block.shape[0])]
    for group in sources.correlations:
        scores = correlating(group)(rng.standard_normal((len(group.members), draws)))
        for member, score in zip(group.members, scores, strict=True):
            number, k = places[member]
            values[number][:, k] = _value_at(blocks[number].take(k), score, rng)
    for block, value in zip(blocks, values, strict=True):
        if block.rate.any():
            value[rng.random(value.shape) < block.rate] = 0.0
        value -= block.reference
        value *= block.weight
    return np.hstack([np.empty((draws, 0)), *values])


def walk_by_source(
    sources: Sources, draws: int, rng: np.random.Generator, persistence: float
) -> Iterator[ndarray]:
    """Such draws for one row after another, with `persistence` as `sample_errors` has it."""
    if not persistence:
        yield from (draw_by_source(sources, row, draws, rng) for row in range(sources.rows))
        return
    places = [(block, k) for block in sources.blocks for k in range(block.shape[1])]
    shape = (len(places), draws)
    errors, outages = (persistent_scores(rng, shape, persistence) for _ in range(2))
    for row in range(sources.rows):
        scores, luck = next(errors).copy(), next(outages)
        for group in sources.correlations:
            scores[group.members] = correlating(group)(scores[group.members])
        for number, (block, k) in enumerate(places):
            source = block.take((row, k))
            value = _value_at(source, scores[number], rng)
            value = np.where(luck[number] < special.ndtri(source.rate), 0.0, value)
            scores[number] = source.weight * (value - source.reference)
        yield scores.T


def _independent_values(block: Block, draws: int, rng: np.random.Generator) -> ndarray:
    variable, shape = block.variable, (draws, block.shape[0])
    if not np.any(variable.scale * block.weight):
        return np.zeros(shape) + variable.location
    value = np.array(variable.family.draw(rng, shape), dtype=float, copy=None)
    value *= variable.scale
    value += variable.location
    return value


def _value_at(source: Block, scores: ndarray, rng: np.random.Generator) -> ndarray:
    variable = source.variable
    if not variable.scale * source.weight:
        return np.full(len(scores), variable.location)
    return variable.location + variable.scale * at_scores(variable.family, scores, rng)

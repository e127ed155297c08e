"""Coverage counted on draws from the continuous distributions, with no convolution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_chance.assessment.lines.estimate import binomial_interval
from pypsa_chance.assessment.lines.state import GridState, read_state
from pypsa_chance.assessment.lines.verdict import sample_risks
from pypsa_chance.assessment.outcome import Outcome, with_tolerance
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import ChanceError
from pypsa_chance.probability.convolution.sampling import sample_errors
from pypsa_chance.probability.distributions.sources import Sources

MOST_DRAWS = 100_000_000
_USUAL_DRAWS = 100_000
# On a large grid, the default is as many draws as make this many numbers over all rows.
_VALUES_ON_GRIDS, _FEWEST_DRAWS_ON_GRIDS = 300_000_000, 4000
_VALUES_AT_ONCE = 4_000_000
_OUTSIDE_INTERVAL = 0.05
_COLUMNS = ("coverage", "lower", "upper", "expected_unserved")


@dataclass(frozen=True)
class Grids:
    """What one product leaves for a call on each grid, kept to be judged later."""

    states: tuple[GridState, ...] = ()
    # Why the lines cannot be judged. That is no fault of a report that does not ask for them.
    refusal: str | None = None

    @classmethod
    def of(cls, solved: Solved, outcome: Outcome) -> Grids:
        if outcome.lines is not None:
            return cls(outcome.lines.states)
        try:
            grids = solved.system.grids if outcome.sources else []
            return cls(tuple(read_state(solved, outcome.product, grid) for grid in grids))
        except ChanceError as error:
            return cls(refusal=str(error))


def sampled_coverage(
    outcomes: Sequence[Outcome],
    grids: Sequence[Grids],
    draws: int | None,
    seed: int,
    line_limits: bool | None,
) -> dict[str, np.ndarray]:
    """The share of draws covered, its 95 % interval, and the mean MW unserved.

    Each runs through the products, then the zones, then the rows.
    """
    if draws is not None and not (isinstance(draws, int | np.integer) and 1 <= draws <= MOST_DRAWS):
        raise ChanceError(
            f"`draws` must be a whole number from 1 to {MOST_DRAWS:,}, not {draws!r}."
        )
    if not isinstance(line_limits, bool | np.bool_ | None):
        raise ChanceError(f"`line_limits` must be True, False or None, not {line_limits!r}.")
    if not outcomes[0].sources:
        raise ChanceError("No uncertainty is declared, so there is nothing to draw from.")
    judged = [
        own if (outcome.product.line_limits if line_limits is None else line_limits) else Grids()
        for outcome, own in zip(outcomes, grids, strict=True)
    ]
    if refusal := next((own.refusal for own in judged if own.refusal), None):
        raise ChanceError(refusal)
    rng, parts = np.random.default_rng(seed), []
    for outcome, own in zip(outcomes, judged, strict=True):
        by_zone = _over_lines(own.states, len(outcome.sources), draws, rng)
        for zone, held in enumerate(with_tolerance(outcome.held).T):
            if zone not in by_zone:
                sources = outcome.sources[zone]
                by_zone[zone] = _on_copper_plate(sources, held, draws or _USUAL_DRAWS, rng)
            parts.append(by_zone[zone])
    return dict(zip(_COLUMNS, np.hstack(parts), strict=True))


def _on_copper_plate(
    sources: Sources, held: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """The figures of one zone as (columns, rows)."""
    covered, excess = np.zeros((2, sources.rows))
    batch = max(_VALUES_AT_ONCE // sources.rows, 1)
    for done in range(0, draws, batch):
        beyond = sample_errors(sources, min(batch, draws - done), rng) - held
        covered += (beyond <= 0).sum(axis=0)
        excess += np.maximum(beyond, 0).sum(axis=0)
    interval = binomial_interval(covered, draws, _OUTSIDE_INTERVAL)
    return np.array([covered / draws, *interval, excess / draws])


def _over_lines(
    states: Sequence[GridState], zones: int, draws: int | None, rng: np.random.Generator
) -> dict[int, np.ndarray]:
    """The same for each zone that lies on a grid."""
    if not states:
        return {}
    if draws is None:
        values = sum(max(state.rise.size, state.own_fall.size) for state in states)
        draws = int(np.clip(_VALUES_ON_GRIDS // values, _FEWEST_DRAWS_ON_GRIDS, _USUAL_DRAWS))
    # The report's own figure comes from the seed 0, and a check of it needs other draws.
    risks = sample_risks(states, zones, draws, seed=int(rng.integers(1, 2**32)))
    figures = np.array([1 - risks.miss, 1 - risks.most, 1 - risks.least, risks.unserved])
    return {zone: figures[:, :, zone] for state in states for zone in state.grid.zones.tolist()}

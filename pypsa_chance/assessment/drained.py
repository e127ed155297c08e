"""A product's risk in each row, after the calls of earlier rows have drained the storage.

The risk with storage at its scheduled level is known. Only what draining adds to it is sampled,
by playing the same fresh draws with and without it. So where no store runs out, it adds no noise.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pypsa_chance.assessment.lines.estimate import binomial_interval
from pypsa_chance.assessment.playback.grid.player import GridPlayer
from pypsa_chance.assessment.playback.merit_order import Playback
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.playback.realisations import Errors, sampled_errors
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.sizing.persistence import may_drain, persistence_by_zone
from pypsa_chance.sizing.product import Product

# A sample should show the first number of shortfalls in each row, and must show the second.
_SHORTFALLS, _FEWEST_SHORTFALLS = 250, 20
_FEWEST_DRAWS, _VALUES = 4000, 20_000_000  # all rows share the second as a budget
# Over lines most draws take an LP, so rows times buses times draws have a smaller budget.
_LP_WORK, _FEWEST_DRAWS_OVER_LINES, _MOST_DRAWS_OVER_LINES = 3_000_000, 400, 4000
_SEED = 2**40  # the solve draws with another, and no replay is likely to use it
_OUTSIDE_INTERVAL = 0.05
_FALSE_ALARM = 0.01  # the chance that any row's risk is wrongly called surely too high


@dataclass(frozen=True)
class Drained:
    """What draining adds to a product's risk. Arrays are (rows, zones)."""

    miss: np.ndarray
    least: np.ndarray  # its 95 % sampling interval
    most: np.ndarray
    surely_at_least: np.ndarray  # a lower bound that holds for all rows at once
    unserved: np.ndarray  # the expected MW


def judge_draining(solved: Solved, product: Product) -> Drained | None:
    """None if the product does not ask for it, or no store can run out."""
    way = product.direction
    if (
        not may_drain(solved.system, product)
        or not (player := Player(solved)).can_run_out(way).any()
    ):
        return None
    persistence = persistence_by_zone(product.persistence, solved.net_load)
    allowed = 1 - product.resolve("confidence", solved.arrays, solved.zones)
    draws, grids = draws_for(allowed), solved.system.grids if product.line_limits else []
    if grids:
        affordable = _LP_WORK // (solved.arrays.rows * sum(len(grid.buses) for grid in grids))
        draws = int(np.clip(affordable, _FEWEST_DRAWS_OVER_LINES, _MOST_DRAWS_OVER_LINES))

    def played(own: Player, errors: Errors, batch: int) -> Iterable[Playback]:
        if not grids:
            return [own.play(errors)]
        return GridPlayer(solved, own).play_sampled([errors], persistence, _SEED + 2 + batch)

    failed, excess = np.zeros((2, *allowed.shape))
    for batch, errors in enumerate(sampled_errors(solved, draws, persistence, _SEED)):
        both = (played(own, errors, batch) for own in (player, player.undrained()))
        for drained, undrained in zip(*both, strict=True):
            failed += ((drained.missing[way] > 0) & (undrained.missing[way] == 0)).sum(axis=2)
            excess += np.maximum(drained.missing[way] - undrained.missing[way], 0).sum(axis=2)
    least, most = binomial_interval(failed, draws, _OUTSIDE_INTERVAL)
    surely = binomial_interval(failed, draws, _FALSE_ALARM / failed.size)[0]
    return Drained(failed / draws, least, most, surely, excess / draws)


def draws_for(allowed: np.ndarray, buses: int = 0) -> int:
    """How many draws it takes to judge these risks, which are (rows, zones), on so many buses."""
    least, values = float(allowed.min()), allowed.size + len(allowed) * buses
    wanted = min(max(_SHORTFALLS / least, _FEWEST_DRAWS), _VALUES / values)
    return round(max(wanted, _FEWEST_SHORTFALLS / least))

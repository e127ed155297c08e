"""Plays one product's solution through drawn errors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_chance.assessment.drained import draws_for
from pypsa_chance.assessment.outcome import with_tolerance
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.playback.realisations import Errors, all_sampled_errors
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import ChanceError
from pypsa_chance.model.core.builder import Builder
from pypsa_chance.model.core.expressions import Expressions
from pypsa_chance.model.coverage.storage import LastingReserve
from pypsa_chance.model.objective import add_penalty
from pypsa_chance.network.forecasts import plant_capacity
from pypsa_chance.probability.convolution.total import error_distribution
from pypsa_chance.sizing.net_load import NetLoad
from pypsa_chance.sizing.persistence import persistence_by_zone
from pypsa_chance.sizing.product import Product
from pypsa_chance.sizing.sources.grid_errors import GridErrors
from pypsa_chance.sizing.system import ReserveSystem
from pypsa_chance.sizing.tangents import near_capacity, tangent_at
from pypsa_chance.solve.storage.area import Area
from pypsa_chance.solve.storage.boundary import Boundary, Promise
from pypsa_chance.solve.storage.grid import BottleneckCalls, KnownBottlenecks, Side
from pypsa_chance.solve.storage.tangents import TOLERANCE, Tangents
from pypsa_chance.solve.storage.trace import Trace

_SEED = 2**40 + 1  # no report draws with it, and no replay is likely to
MOST_VALUES = 60_000_000  # all draws are held at once, in about 2 GB


class LastingProduct:
    """`played` has the model's snapshots, and before them those whose calls still matter."""

    def __init__(self, system: ReserveSystem, played: ReserveSystem, product: Product) -> None:
        self._system, self.product = system, product
        # For each row of the playback its row in the model, or -1.
        in_model = pd.Index(system.arrays.rows_in_network)
        self._model_row = in_model.get_indexer(played.arrays.rows_in_network)
        self.is_open = self._model_row >= 0
        asked = product.resolve("confidence", system.arrays, system.zones)
        self._allowed = 1 - asked[self._model_row]
        self._persistence = persistence_by_zone(product.persistence, played.net_load)
        self._grids = played.grids if product.line_limits else []
        self._known: dict[tuple[int, str], KnownBottlenecks] = {}
        self._draws = draws_for(self._allowed, sum(len(grid.buses) for grid in self._grids))
        if self._draws * self._allowed.size > MOST_VALUES:
            raise ChanceError(
                f"`persistence` at a confidence of {asked.max():g} takes {self._draws:,} draws in "
                f"each snapshot and zone, which is over {MOST_VALUES:,} numbers in all. Solve "
                "fewer snapshots at a time, as optimize_rolling does, or ask for less."
            )
        self._drawn: tuple[NetLoad, Errors] | None = None

    @property
    def is_hard(self) -> bool:
        return self.product.shortfall_cost is None

    def attach(self, builder: Builder) -> None:
        """Take a model that has just been built."""
        self._builder, self.model = builder, LastingReserve(builder, self._system, self.product)
        self.tangents = Tangents(builder, self.model, self._model_row)
        if self.is_hard:
            add_penalty(builder, self.model.missing)

    def examine(self, solved: Solved, player: Player, aim: float) -> None:
        """Play the present solution. That sets `missing` and `boundary`."""
        way, missing = self.product.direction, self._builder.solution(self.model.missing)
        self.missing = np.maximum(missing, 0)[self._model_row] * self.is_open[:, None]
        if self._drawn is None or self._drawn[0] is not solved.net_load:
            drawn = all_sampled_errors(solved, self._draws, self._persistence, _SEED)
            self._drawn = solved.net_load, drawn
        drawn, held = self._drawn[1], solved.held_by_zone(way)
        promise = Promise(
            way=way,
            allowed=np.where(self.is_open[:, None], self._allowed, np.nan),
            errors=_towards(way, drawn),
            missing=self.missing,
            undrained_risk=_undrained_risk(solved, way, held + self.missing),
        )
        sides = [self._sides(solved, player, number) for number in range(len(self._grids))]
        areas = [by_way[way][0].area for by_way in sides]
        alone = set(range(len(solved.zones))).difference(*(area.zones for area in areas))
        areas += [Area.of_zone(player.offers[way], zone, held) for zone in sorted(alone)]
        can_run_out = player.can_run_out(way)
        traces = [Trace(player, way, a) for a in areas if can_run_out[a.order.backed.store].any()]
        self.boundary = Boundary(promise, traces, player.starts_plan, aim)
        if traces:
            grids = [
                BottleneckCalls(solved, player, k, own, self._walk(solved, k), self.boundary)
                for k, own in enumerate(sides)
            ]
            player.play(drawn, grids=grids, observer=self.boundary)
        self.tangents.read(self.boundary, self._growth())

    def _sides(
        self, solved: Solved, player: Player, number: int
    ) -> dict[str, tuple[Side, KnownBottlenecks]]:
        """A grid's calls in each direction that is held. The slowest product holds all of it."""
        found = {}
        for way, product in {each.direction: each for each in solved.products}.items():
            if (number, way) not in self._known:
                self._known[number, way] = KnownBottlenecks(solved, number)
            found[way] = Side(solved, player, product, number), self._known[number, way]
        return found

    def _walk(self, solved: Solved, number: int) -> Iterator[np.ndarray]:
        """A grid's errors by asset. They are too many to keep, so their seed repeats them."""
        grid, rng = self._grids[number], np.random.default_rng([_SEED, number, 0, 0, 1])
        persistence = self._persistence[grid.zones].max()
        return GridErrors(solved.net_load, grid, "up").walk(self._draws, rng, persistence)

    def _growth(self) -> Expressions:
        """The share by which each zone's error grows with what is built: as its quantile does."""
        arrays, net_load = self._system.arrays, self._system.net_load
        if net_load.is_settled:
            return Expressions.constant(np.zeros((arrays.rows, len(net_load.zones))))
        built = near_capacity(arrays, plant_capacity(arrays, net_load.expanding))
        net_load = net_load.at_capacities(pd.Series(built, net_load.expanding))
        tangent = tangent_at(self.product, net_load, built, 0.0)
        mw = self._builder.plant_capacity(tangent.plants).take(tangent.plant) * tangent.slope
        quantile = tangent.at(built)
        per_mw = np.divide(1, quantile, out=np.zeros_like(quantile), where=quantile > TOLERANCE)
        return mw.sum_by(tangent.zone, len(net_load.zones)) * per_mw


def _towards(way: str, errors: Errors) -> np.ndarray:
    """The errors, positive where reserve is called this way."""
    is_up = way == "up" or errors.curtailable is None
    return errors.total if is_up else errors.curtailable - errors.total


def _undrained_risk(solved: Solved, way: str, covered: np.ndarray) -> np.ndarray:
    """The probability that the error exceeds these MW, as (rows, zones)."""
    by_zone = [
        error_distribution(solved.net_load.sources(zone, way)).survival(mw)
        for zone, mw in enumerate(with_tolerance(covered).T)
    ]
    return np.column_stack(by_zone)

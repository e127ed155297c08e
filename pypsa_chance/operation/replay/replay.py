"""Replay: hold a schedule's commitment, and play outcomes through it in time order."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.playback.grid.player import GridPlayer
from pypsa_chance.assessment.playback.merit_order import Playback
from pypsa_chance.assessment.playback.metrics import Metrics
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.playback.realisations import (
    real_errors,
    sampled_errors,
    uncertain_assets,
)
from pypsa_chance.assessment.solved import Solved, read_solved
from pypsa_chance.errors import ChanceError
from pypsa_chance.network.arrays import Network
from pypsa_chance.operation.replay import figures
from pypsa_chance.operation.replay.result import Lines, Replay
from pypsa_chance.reporting.report_data import unit_of
from pypsa_chance.sizing.persistence import persistence_by_zone
from pypsa_chance.sizing.product import FROM_HISTORY

MOST_DRAWS = 1_000_000


def replay(
    n: Network,
    actual: pd.DataFrame | None = None,
    *,
    draws: int = 1000,
    persistence: float | str | None = None,
    seed: int = 0,
    value_of_lost_load: float | None = None,
    headroom: bool = False,
    line_limits: bool | None = None,
) -> Replay:
    """Play real or sampled outcomes through a schedule, in time order.

    Commitment stays as it was solved, and reserve is called in merit order. What a call takes from
    a store is missing later, for reserve and for scheduled discharge, until a surplus refills it.

    Parameters
    ----------
    n : pypsa.Network
        A network that was solved with reserves. It is not changed.
    actual : pandas.DataFrame, optional
        The real outcome in MW: the demand of loads and the available output of generators, by name,
        at the snapshots' resolution or finer. Without it, outcomes are sampled.
    draws : int, default 1000
        How many outcomes are sampled.
    persistence : float or "history", optional
        The correlation of each source's sampled error from one snapshot to the next, from 0 to
        below 1. It leaves each snapshot's distribution as it is. By default that of the reserves,
        or else 0.
    seed : int, default 0
        The seed of the samples.
    value_of_lost_load : float, optional
        The price per MWh unserved, added to the cost. By default that of the reserves, if any.
    headroom : bool, default False
        Whether to call all that the providers can give, running or with a `start_time` within the
        snapshot, and all curtailed output. By default only the reserve that is held is called,
        since the promised figures count on that.
    line_limits : bool, optional
        Whether calls must cross the lines, by a linear power flow. Load that is shed anywhere on a
        grid then counts. True also judges a schedule that was solved without lines. By default
        they count if any product was solved with `line_limits`.

    Returns
    -------
    Replay
        Shortfall, unserved energy and cost, beside what was promised.

    Raises
    ------
    ChanceError
        If the network's reserves are missing or stale, or `actual` has a gap or lacks an uncertain
        asset, or lines are to be judged on a network that `line_limits` does not model.

    Examples
    --------
    The load comes out 20 MW higher, and 16.45 MW are held.

    >>> import pandas as pd
    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=150, marginal_cost=60)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas", cost=4)
    >>> _ = pc.optimize(n, pc.ChanceReserves(0.95))
    >>> played = pc.replay(n, pd.DataFrame({"town": [120.0]}, n.snapshots))
    >>> round(played.table["unserved"].item(), 2)
    3.55
    """
    _check_options(draws, persistence, seed, value_of_lost_load, headroom, line_limits)
    solved = read_solved(n)
    if actual is not None and persistence:
        raise ChanceError(
            "`persistence` shapes sampled errors. Leave it out, or leave out `actual`."
        )
    if persistence is None and actual is None:
        persistence = next((p.persistence for p in solved.products if p.follows_storage), None)
    by_zone = persistence_by_zone(persistence or 0.0, solved.net_load)
    if line_limits is None:
        line_limits = any(product.line_limits for product in solved.products)
    over_lines = bool(line_limits and solved.system.grids)
    if actual is None:
        batches = _play_sampled(solved, draws, by_zone, seed, headroom, over_lines)
    else:
        batches, draws = [_play_real(solved, actual, headroom, over_lines)], 1
    if value_of_lost_load is None:
        upward = (p.value_of_lost_load for p in solved.products if p.direction == "up")
        value_of_lost_load = next(filter(None, upward), None)

    metrics, areas = Metrics(solved.arrays), figures.areas_of(solved, over_lines)
    by_draw, sums = figures.tally(solved, batches, metrics, areas)
    promises = figures.promises_of(solved, over_lines)
    return Replay(
        summary=figures.summary(solved, metrics, areas, by_draw, promises, value_of_lost_load),
        table=figures.table(solved, {key: total / draws for key, total in sums.items()}, promises),
        _draws=None if actual is not None else draws,
        _persistence=by_zone,
        _headroom=headroom,
        _lines=_lines(solved, over_lines, promises),
        _value_of_lost_load=value_of_lost_load,
        _snapshots=solved.arrays.snapshots,
        _unit=unit_of(solved, promises.values()),
    )


def _check_options(
    draws: object, persistence: object, seed: object, value: object, headroom: object, lines: object
) -> None:
    def within(number: object, kind: type, low: float, beyond: float) -> bool:
        is_number = isinstance(number, kind) and not isinstance(number, bool)
        return is_number and low <= number < beyond  # type: ignore[operator]

    is_named = persistence is None or (isinstance(persistence, str) and persistence == FROM_HISTORY)
    for name, given, rule, holds in (
        ("draws", draws, f"a whole number from 1 to {MOST_DRAWS:,}", (Integral, 1, MOST_DRAWS + 1)),
        ("persistence", 0 if is_named else persistence, "at least 0 and below 1", (Real, 0, 1)),
        ("seed", seed, "a whole number, 0 or more", (Integral, 0, math.inf)),
        ("value_of_lost_load", 0 if value is None else value, "0 or more", (Real, 0, math.inf)),
    ):
        if not within(given, *holds):
            raise ChanceError(f"`{name}` must be {rule}, not {given!r}.")
    if not isinstance(headroom, bool | np.bool_):
        raise ChanceError(f"`headroom` must be True or False, not {headroom!r}.")
    if not isinstance(lines, bool | np.bool_ | None):
        raise ChanceError(f"`line_limits` must be True, False or None, not {lines!r}.")


def _play_sampled(
    solved: Solved, draws: int, persistence: np.ndarray, seed: int, headroom: bool, over_lines: bool
) -> Iterable[Playback]:
    player = Player(solved, headroom, uncertain_assets(solved)["Generator"])
    batches = sampled_errors(solved, draws, persistence, seed)
    if over_lines:
        return GridPlayer(solved, player).play_sampled(batches, persistence, seed)
    return map(player.play, batches)


def _play_real(solved: Solved, actual: pd.DataFrame, headroom: bool, over_lines: bool) -> Playback:
    errors, by_asset = real_errors(solved, actual)
    generators = by_asset["Generator"].columns if "Generator" in by_asset else None
    player = Player(solved, headroom, generators)
    if over_lines:
        return GridPlayer(solved, player).play_real(errors, by_asset)
    return player.play(errors)


def _lines(solved: Solved, over_lines: bool, promises: dict[str, Outcome]) -> Lines:
    if not over_lines:
        has_limits = any(product.line_limits for product in solved.products)
        return Lines.LEFT_OUT if has_limits and solved.system.grids else Lines.NOT_ASKED
    is_promised = all(outcome.lines is not None for outcome in promises.values())
    return Lines.PROMISED if is_promised else Lines.NOT_PROMISED

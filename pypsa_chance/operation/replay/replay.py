"""Replay: hold a schedule's commitment, and play outcomes through it in time order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import costs_by_kind
from pypsa_chance.assessment.outcome import Outcome, assess_on_copper_plate
from pypsa_chance.assessment.playback.metrics import Metrics
from pypsa_chance.assessment.playback.play import Player
from pypsa_chance.assessment.playback.realisations import (
    Errors,
    real_errors,
    sampled_errors,
    uncertain_assets,
)
from pypsa_chance.assessment.solved import Solved, read_solved
from pypsa_chance.errors import ChanceError, no_warnings
from pypsa_chance.network.arrays import Network
from pypsa_chance.operation.replay.result import Replay
from pypsa_chance.reporting.report_data import unit_of

MOST_DRAWS = 1_000_000
Arrays = dict[str, np.ndarray]


def replay(
    n: Network,
    actual: pd.DataFrame | None = None,
    *,
    draws: int = 1000,
    persistence: float = 0.0,
    seed: int = 0,
    value_of_lost_load: float | None = None,
    headroom: bool = False,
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
    persistence : float, default 0
        The correlation of each source's sampled error from one snapshot to the next, from 0 to
        below 1. It leaves each snapshot's distribution as it is.
    seed : int, default 0
        The seed of the samples.
    value_of_lost_load : float, optional
        The price per MWh unserved, added to the cost. By default that of the reserves, if any.
    headroom : bool, default False
        Whether to call all that the running providers can give, and all curtailed output. By
        default only the reserve that is held is called, since the promised figures count on that.

    Returns
    -------
    Replay
        Shortfall, unserved energy and cost, beside what was promised.

    Raises
    ------
    ChanceError
        If the network's reserves are missing or stale, or `actual` has a gap or lacks an uncertain
        asset.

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
    _check_options(draws, persistence, seed, value_of_lost_load, headroom)
    solved = read_solved(n)
    errors: Iterable[Errors]
    if actual is None:
        errors = sampled_errors(solved, draws, persistence, seed)
        generators = uncertain_assets(solved)["Generator"]
    elif persistence:
        raise ChanceError(
            "`persistence` shapes sampled errors. Leave it out, or leave out `actual`."
        )
    else:
        real, generators = real_errors(solved, actual)
        errors, draws = [real], 1
    if value_of_lost_load is None:
        upward = (p.value_of_lost_load for p in solved.products if p.direction == "up")
        value_of_lost_load = next(filter(None, upward), None)

    metrics, promises = Metrics(solved.arrays), _promises(solved)
    by_draw, sums = _play(solved, errors, metrics, generators, headroom)
    return Replay(
        summary=_summary(solved, metrics, by_draw, promises, value_of_lost_load),
        table=_table(solved, {key: total / draws for key, total in sums.items()}, promises),
        _draws=None if actual is not None else draws,
        _persistence=persistence,
        _headroom=headroom,
        _value_of_lost_load=value_of_lost_load,
        _snapshots=solved.arrays.snapshots,
        _unit=unit_of(solved, promises.values()),
    )


def _check_options(
    draws: object, persistence: object, seed: object, value: object, headroom: object
) -> None:
    def within(number: object, kind: type, low: float, beyond: float) -> bool:
        is_number = isinstance(number, kind) and not isinstance(number, bool)
        return is_number and low <= number < beyond  # type: ignore[operator]

    for name, given, rule, holds in (
        ("draws", draws, f"a whole number from 1 to {MOST_DRAWS:,}", (Integral, 1, MOST_DRAWS + 1)),
        ("persistence", persistence, "at least 0 and below 1", (Real, 0, 1)),
        ("seed", seed, "a whole number, 0 or more", (Integral, 0, math.inf)),
        ("value_of_lost_load", 0 if value is None else value, "0 or more", (Real, 0, math.inf)),
    ):
        if not within(given, *holds):
            raise ChanceError(f"`{name}` must be {rule}, not {given!r}.")
    if not isinstance(headroom, bool | np.bool_):
        raise ChanceError(f"`headroom` must be True or False, not {headroom!r}.")


def _promises(solved: Solved) -> dict[str, Outcome]:
    """What each direction's reserve promises. Its slowest product holds all of that reserve."""
    slowest = {product.direction: product for product in solved.products}
    with no_warnings():
        return {way: assess_on_copper_plate(solved, product) for way, product in slowest.items()}


def _play(
    solved: Solved,
    batches: Iterable[Errors],
    metrics: Metrics,
    generators: pd.Index,
    headroom: bool,
) -> tuple[Arrays, Arrays]:
    """Each figure in each draw, and the table's columns (rows, zones) summed over the draws."""
    player = Player(solved, headroom, generators)
    by_draw: dict[str, list[np.ndarray]] = defaultdict(list)
    sums: Arrays = defaultdict(lambda: np.zeros((solved.arrays.rows, len(solved.zones))))
    weight = solved.arrays.cost_weight * solved.arrays.probability
    for errors in batches:
        played = player.play(errors)
        found: Arrays = {}
        for way, missing in played.missing.items():
            found |= metrics.of(missing > 0, missing, way)
            sums[f"miss_{way}"] += (missing > 0).sum(axis=2)
            sums[f"missing_{way}"] += missing.sum(axis=2)
        found["lost_load"] = weight @ played.missing["up"].sum(axis=1)
        found["cost"] = played.cost
        if len(player.stores.zone):
            found["drained"] = played.drained_at_end
        for name, values in found.items():
            by_draw[name].append(values)
        for name, total in (played.totals | {"error": errors.total.sum(axis=2)}).items():
            sums[name] += total
    return {name: np.concatenate(parts) for name, parts in by_draw.items()}, sums


def _summary(
    solved: Solved,
    metrics: Metrics,
    by_draw: Arrays,
    promises: dict[str, Outcome],
    value_of_lost_load: float | None,
) -> pd.DataFrame:
    arrays = solved.arrays
    scheduled = costs_by_kind(solved, ()).sum()
    promised = {"cost": scheduled, "drained": 0.0}
    for way, outcome in promises.items():
        found = metrics.of(outcome.miss[..., None], outcome.unserved[..., None], way)
        promised |= {name: values[0] for name, values in found.items()}
    lost_load = by_draw.pop("lost_load")
    by_draw["cost"] += scheduled + (value_of_lost_load or 0) * lost_load
    if value_of_lost_load:
        expected = promises["up"].unserved.sum(axis=1) if "up" in promises else np.nan
        promised["cost"] += value_of_lost_load * np.sum(
            arrays.cost_weight * arrays.probability * expected
        )
    rows = {
        name: (values.mean(), *metrics.interval(name, values), promised.get(name, np.nan))
        for name, values in by_draw.items()
    }
    columns = ["replayed", "lower", "upper", "promised"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("figure")


def _table(solved: Solved, means: Arrays, promises: dict[str, Outcome]) -> pd.DataFrame:
    hours, error = solved.arrays.weighting("generators")[:, None], means["error"]
    columns = {"error": error}
    for way, suffix, energy in (("up", "", "unserved"), ("down", "_down", "surplus")):
        if f"miss_{way}" in means:
            promise = promises.get(way)
            columns |= {
                f"held{suffix}": promise.held if promise else np.zeros_like(error),
                f"called{suffix}": means[way],
                energy: means[f"missing_{way}"] * hours,
                f"coverage{suffix}": 1 - means[f"miss_{way}"],
                f"promised{suffix}": 1 - promise.miss if promise else np.full_like(error, np.nan),
            }
    columns["drained"] = means["drained"] + 0.0
    return pd.DataFrame(
        {name: values.T.ravel() for name, values in columns.items()},
        index=solved.arrays.index(zone=solved.zones.names),
    )

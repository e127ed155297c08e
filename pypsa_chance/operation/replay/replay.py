"""Replay: hold a schedule's commitment, and play outcomes through it in time order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import costs_by_kind
from pypsa_chance.assessment.outcome import Outcome, assess
from pypsa_chance.assessment.solved import Solved, read_solved
from pypsa_chance.errors import ChanceError, no_warnings
from pypsa_chance.network.arrays import Network
from pypsa_chance.network.declare.provider_groups import read_groups
from pypsa_chance.network.declare.providers import DIRECTIONS
from pypsa_chance.operation.replay.merit_order import MeritOrder, Playback
from pypsa_chance.operation.replay.metrics import Metrics
from pypsa_chance.operation.replay.offers import curtailment, joined, read_offers
from pypsa_chance.operation.replay.realisations import (
    Errors,
    real_errors,
    sampled_errors,
    uncertain_assets,
)
from pypsa_chance.operation.replay.result import Replay
from pypsa_chance.operation.replay.storage import Reservoirs, read_reservoirs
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
    """Play real or sampled outcomes through a network that was solved with reserves.

    Reserve is called in merit order. What a call takes from a store is missing later, for reserve
    and for scheduled discharge, until a surplus refills it. `n` is left as it was.

    Parameters
    ----------
    actual
        The real outcome in MW: the demand of loads and the available output of generators, by
        name, at the snapshots' resolution or finer. Without it, outcomes are sampled.
    draws, seed
        How many outcomes are sampled, and from which seed.
    persistence
        The correlation of each source's sampled error from one snapshot to the next, from 0 to
        below 1. It leaves each snapshot's distribution as it is.
    value_of_lost_load
        Per MWh unserved, added to the cost. By default that of the reserves, if they have one.
    headroom
        Call all that the running providers can give, and all curtailed output. By default only
        the reserve that is held is called, since that is what the promised figures count on.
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

    figures, promises = Metrics(solved.arrays), _promises(solved)
    by_draw, sums = _play(solved, errors, figures, generators, headroom)
    return Replay(
        summary=_summary(solved, figures, by_draw, promises, value_of_lost_load),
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
    """What all the reserve of each direction achieves on paper. The slowest product has it all."""
    slowest = {product.direction: product for product in solved.products}
    with no_warnings():
        return {
            way: assess(product, solved.products, solved.net_load, solved.groups_for(way))
            for way, product in slowest.items()
        }


def _merit_orders(
    solved: Solved, generators: pd.Index, headroom: bool
) -> tuple[Reservoirs, list[tuple[MeritOrder, MeritOrder]]]:
    arrays, zones = solved.arrays, solved.zones
    groups = {way: solved.groups_for(way) or read_groups(arrays, zones, way) for way in DIRECTIONS}
    stores = read_reservoirs(arrays, zones, [*groups["up"], *groups["down"]])
    offers = {
        way: read_offers(arrays, own, stores, held=bool(solved.groups_for(way)), headroom=headroom)
        for way, own in groups.items()
    }
    if headroom:
        offers["up"].append(curtailment(arrays, zones, generators, groups["up"], offers["up"]))
    up, down = (joined(offers[way], arrays.rows) for way in DIRECTIONS)
    return stores, [(MeritOrder(up, zone), MeritOrder(down, zone)) for zone in range(len(zones))]


def _play(
    solved: Solved,
    batches: Iterable[Errors],
    figures: Metrics,
    generators: pd.Index,
    headroom: bool,
) -> tuple[Arrays, Arrays]:
    """Each figure in each draw, and the table's columns (rows, zones) summed over the draws."""
    stores, orders = _merit_orders(solved, generators, headroom)
    by_draw: dict[str, list[np.ndarray]] = defaultdict(list)
    sums: Arrays = defaultdict(lambda: np.zeros((solved.arrays.rows, len(solved.zones))))
    weight = solved.arrays.cost_weight * solved.arrays.probability
    for errors in batches:
        played = Playback(solved.arrays, stores, orders, errors)
        found: Arrays = {}
        for way, missing in played.missing.items():
            found |= figures.of(missing > 0, missing, way)
            sums[f"miss_{way}"] += (missing > 0).sum(axis=2)
            sums[f"missing_{way}"] += missing.sum(axis=2)
        found["lost_load"] = weight @ played.missing["up"].sum(axis=1)
        found["cost"] = played.cost
        if len(stores.zone):
            found["drained"] = played.drained_at_end
        for name, values in found.items():
            by_draw[name].append(values)
        for name, total in (played.totals | {"error": errors.total.sum(axis=2)}).items():
            sums[name] += total
    return {name: np.concatenate(parts) for name, parts in by_draw.items()}, sums


def _summary(
    solved: Solved,
    figures: Metrics,
    by_draw: Arrays,
    promises: dict[str, Outcome],
    value_of_lost_load: float | None,
) -> pd.DataFrame:
    arrays = solved.arrays
    scheduled = costs_by_kind(arrays, solved.groups, ()).sum()
    promised = {"cost": scheduled, "drained": 0.0}
    for way, outcome in promises.items():
        found = figures.of(outcome.miss[..., None], outcome.unserved[..., None], way)
        promised |= {name: values[0] for name, values in found.items()}
    lost_load = by_draw.pop("lost_load")
    by_draw["cost"] += scheduled + (value_of_lost_load or 0) * lost_load
    if value_of_lost_load:
        expected = promises["up"].unserved.sum(axis=1) if "up" in promises else np.nan
        promised["cost"] += value_of_lost_load * np.sum(
            arrays.cost_weight * arrays.probability * expected
        )
    rows = {
        name: (values.mean(), *figures.interval(name, values), promised.get(name, np.nan))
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

"""A replay's tables: what was played, beside what was promised."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import costs_by_kind
from pypsa_chance.assessment.outcome import Outcome, assess
from pypsa_chance.assessment.playback.merit_order import Playback
from pypsa_chance.assessment.playback.metrics import Metrics
from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import no_warnings

Arrays = dict[str, np.ndarray]


def promises_of(solved: Solved, over_lines: bool) -> dict[str, Outcome]:
    """What each direction's reserve promises. Its slowest product holds all of that reserve."""
    slowest = {product.direction: product for product in solved.products}
    with no_warnings():
        return {way: assess(solved, product, over_lines) for way, product in slowest.items()}


def areas_of(solved: Solved, over_lines: bool) -> list[np.ndarray]:
    """The zones whose shortfalls count as one: those of each grid, and each other one alone."""
    grids = [grid.zones for grid in solved.system.grids] if over_lines else []
    alone = np.setdiff1d(np.arange(len(solved.zones)), np.concatenate([np.empty(0), *grids]))
    return [*grids, *alone[:, None]]


def _by_area(values: np.ndarray, areas: list[np.ndarray]) -> np.ndarray:
    """Sum the zones, which are the second axis."""
    return np.stack([values[:, zones].sum(axis=1) for zones in areas], axis=1)


def _promised_miss(outcome: Outcome, zones: np.ndarray) -> np.ndarray:
    """Zones share the risk that was promised over lines. Otherwise they count as independent."""
    if len(zones) == 1 or outcome.is_sampled[zones[0]]:
        return outcome.miss[:, zones[0]]
    return 1 - (1 - outcome.miss[:, zones]).prod(axis=1)


def tally(
    solved: Solved, batches: Iterable[Playback], metrics: Metrics, areas: list[np.ndarray]
) -> tuple[Arrays, Arrays]:
    """Each figure in each draw, and the table's columns (rows, zones) summed over the draws."""
    by_draw: dict[str, list[np.ndarray]] = defaultdict(list)
    sums: Arrays = defaultdict(lambda: np.zeros((solved.arrays.rows, len(solved.zones))))
    weight = solved.arrays.cost_weight * solved.arrays.probability
    for played in batches:
        found: Arrays = {}
        for way, missing in played.missing.items():
            pooled = _by_area(missing, areas)
            found |= metrics.of(pooled > 0, pooled, way)
            sums[f"miss_{way}"] += (missing > 0).sum(axis=2)
            sums[f"missing_{way}"] += missing.sum(axis=2)
        found["lost_load"] = weight @ played.missing["up"].sum(axis=1)
        found["cost"] = played.cost
        if played.has_stores:
            found["drained"] = played.drained_at_end
        for name, values in found.items():
            by_draw[name].append(values)
        for name, total in played.totals.items():
            sums[name] += total
    return {name: np.concatenate(parts) for name, parts in by_draw.items()}, sums


def summary(
    solved: Solved,
    metrics: Metrics,
    areas: list[np.ndarray],
    by_draw: Arrays,
    promises: dict[str, Outcome],
    value_of_lost_load: float | None,
) -> pd.DataFrame:
    arrays = solved.arrays
    scheduled = costs_by_kind(solved, ()).sum()
    promised = {"cost": scheduled, "drained": 0.0}
    for way, outcome in promises.items():
        miss = np.column_stack([_promised_miss(outcome, zones) for zones in areas])
        found = metrics.of(miss[..., None], outcome.unserved[..., None], way)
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


def table(solved: Solved, means: Arrays, promises: dict[str, Outcome]) -> pd.DataFrame:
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

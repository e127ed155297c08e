"""The net-load errors that a replay plays through: real ones, or batches of sampled ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_chance.assessment.solved import Solved
from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.history.columns import assets_named
from pypsa_chance.network.declare.uncertainty import UNCERTAIN
from pypsa_chance.network.declare.zones import Zones
from pypsa_chance.network.forecasts import scheduled
from pypsa_chance.network.parameters import require_same_clock
from pypsa_chance.probability.convolution.sampling import sample_errors

_VALUES_AT_ONCE = 10_000_000
_IMPLAUSIBLE = 50  # times the capacity or peak load
_NOT_PER_UNIT = 10  # MW; under a higher mean forecast, readings up to 1 look like shares


@dataclass(frozen=True)
class Errors:
    """Arrays are (rows, zones, draws) in MW, positive where power is short."""

    total: np.ndarray
    curtailable: np.ndarray | None  # the part from plants that hold downward reserve

    def take(self, draws: slice) -> Errors:
        own = None if self.curtailable is None else self.curtailable[..., draws]
        return Errors(self.total[..., draws], own)


def uncertain_assets(solved: Solved) -> dict[str, pd.Index]:
    """The declared loads and generators that are in a zone and ever in service."""
    arrays, found = solved.arrays, {}
    declared = solved.net_load.declared
    for kind in UNCERTAIN:
        names = pd.Index(
            [n for d in declared if d.component == kind for n in d.names], dtype=object
        )
        counts = (solved.zones.of(arrays, kind, names) >= 0) & arrays.active(kind, names).any(
            axis=0
        )
        found[kind] = names[counts]
    return found


def forecast_of(arrays: NetworkArrays, component: str, names: pd.Index) -> np.ndarray:
    capacity = arrays.capacity(component, names) if component == "Generator" else None
    return scheduled(arrays, component, names, capacity)


def sampled_errors(
    solved: Solved, draws: int, persistence: float | np.ndarray, seed: int
) -> Iterator[Errors]:
    """`persistence` may differ by zone."""
    if not solved.net_load.is_declared:
        raise ChanceError(
            "No uncertainty is declared, so there is nothing to draw from. Pass the real outcomes "
            "as `actual`."
        )
    rows, zones = solved.arrays.rows, len(solved.zones)
    batches = math.ceil(draws / max(_VALUES_AT_ONCE // (rows * zones), 1))
    for batch in range(batches):
        total = np.empty((rows, zones, len(range(batch, draws, batches))))
        curtailable = np.zeros_like(total) if _holds_downward(solved) else None
        for zone, own in enumerate(np.broadcast_to(persistence, zones).tolist()):
            _draw_zone(solved, zone, Errors(total, curtailable), own, [seed, batch, zone])
        yield Errors(total, curtailable)


def all_sampled_errors(solved: Solved, draws: int, persistence: np.ndarray, seed: int) -> Errors:
    """The same draws in one batch."""
    batches = list(sampled_errors(solved, draws, persistence, seed))
    own = [batch.curtailable for batch in batches if batch.curtailable is not None]
    return Errors(np.dstack([batch.total for batch in batches]), np.dstack(own) if own else None)


def real_errors(solved: Solved, actual: pd.DataFrame) -> tuple[Errors, dict[str, pd.DataFrame]]:
    """The errors of `actual`: by zone, and for each component by asset."""
    arrays, zones = solved.arrays, solved.zones
    if arrays.scenario_count > 1:
        raise ChanceError(
            "`actual` is one outcome, and the network has a schedule for each of its scenarios. "
            "Solve the scenario that came true by itself, or leave `actual` out to sample."
        )
    uncertain = uncertain_assets(solved)
    real = read_actual(arrays, zones, actual, uncertain, needs_zone=True)
    total, curtailable = np.zeros((2, arrays.rows, len(zones)))
    by_asset = {}
    for kind, values in real.items():
        names = values.columns
        zone = zones.of(arrays, kind, names)
        error = forecast_of(arrays, kind, names) - values.to_numpy()
        error *= arrays.static(kind, "sign", names)
        error *= ~solved.net_load.is_off(kind, names)
        by_asset[kind] = pd.DataFrame(error, columns=names)
        total += zones.total(error, zone)
        if kind == "Generator":
            curtailable += zones.total(error * solved.net_load.curtailable(names), zone)
    own = curtailable[..., None] if _holds_downward(solved) else None
    return Errors(total[..., None], own), by_asset


def read_actual(
    arrays: NetworkArrays,
    zones: Zones,
    actual: pd.DataFrame,
    uncertain: dict[str, pd.Index],
    *,
    needs_zone: bool = False,
) -> dict[str, pd.DataFrame]:
    """By component, the MW of each asset in each row. The `uncertain` ones must have a column."""
    actual = _as_numbers(actual)
    _refuse_sums(arrays, zones, actual.columns)
    members = assets_named(arrays, actual.columns)
    for kind, names in uncertain.items():
        if len(missing := names.difference(actual.columns)):
            raise ChanceError(
                f"{kind} {listing(missing)} is uncertain and has no column in `actual`. Add one; "
                "to assume no error, fill it with the forecast."
            )
    for kind, names in members.items():
        if needs_zone and len(outside := names[zones.of(arrays, kind, names) < 0]):
            raise ChanceError(
                f"{kind} {listing(outside)} is outside every reserve zone. Drop its column."
            )
    real = _by_snapshot(actual, arrays)
    found = {
        kind: pd.DataFrame(_checked(arrays, kind, names, real[names].to_numpy()), columns=names)
        for kind, names in members.items()
    }
    if "Generator" in members:
        _warn_of_metered_output(arrays, members["Generator"].difference(uncertain["Generator"]))
    return found


def _refuse_sums(arrays: NetworkArrays, zones: Zones, columns: pd.Index) -> None:
    assets = [name for kind in UNCERTAIN for name in arrays.assets(kind).index]
    if len(sums := columns.intersection(list(zones.names)).difference(assets)):
        raise ChanceError(
            f"The column {listing(sums)} of `actual` names a zone. A zone's sum cannot be placed "
            "at its buses and assets, so give each uncertain Load and Generator its own column."
        )


def _holds_downward(solved: Solved) -> bool:
    return any(product.direction == "down" for product in solved.products)


def _draw_zone(
    solved: Solved, zone: int, into: Errors, persistence: float, seed: list[int]
) -> None:
    draws, sources = into.total.shape[2], solved.net_load.sources(zone, "up")
    into.total[:, zone] = sample_errors(sources, draws, np.random.default_rng(seed), persistence).T
    if into.curtailable is None:
        return
    pairs = list(zip(sources.blocks, solved.net_load.sources(zone, "down").blocks, strict=True))
    if any(np.any(up.weight + down.weight) for up, down in pairs):
        # To find the part of the curtailable plants, draw the same random numbers again with these
        # plants counted twice. Giving the others no weight would change the order of the draws.
        doubled = tuple(replace(up, weight=2 * up.weight + down.weight) for up, down in pairs)
        again = sample_errors(
            replace(sources, blocks=doubled), draws, np.random.default_rng(seed), persistence
        )
        into.curtailable[:, zone] = again.T - into.total[:, zone]


def _checked(arrays: NetworkArrays, kind: str, names: pd.Index, real: np.ndarray) -> np.ndarray:
    active, forecast = arrays.active(kind, names), forecast_of(arrays, kind, names)
    if (gaps := active & ~np.isfinite(real)).any():
        raise ChanceError(
            f"`actual` has a gap or an infinite value for {arrays.locator(kind, names)(gaps)}. "
            "Fill it: no snapshot can be skipped."
        )
    real = np.where(active, real, 0.0)
    size = np.abs(arrays.capacity(kind, names) if kind == "Generator" else forecast).max(axis=0)
    if (huge := (size > 0) & (np.abs(real).max(axis=0) > _IMPLAUSIBLE * size)).any():
        warn(f"`actual` is far beyond the size of {kind} {listing(names[huge])}. Is it in MW?")
    peak = real.max(axis=0)
    if (tiny := (peak > 0) & (peak <= 1) & (forecast.mean(axis=0) > _NOT_PER_UNIT)).any():
        warn(
            f"`actual` never exceeds 1 for {kind} {listing(names[tiny])}, whose forecast is far "
            "higher. It must be in MW, and not per unit."
        )
    return real


def _warn_of_metered_output(arrays: NetworkArrays, undeclared: pd.Index) -> None:
    full = forecast_of(arrays, "Generator", undeclared) == arrays.capacity("Generator", undeclared)
    if full.all(axis=0).any():
        warn(
            f"Generator {listing(undeclared[full.all(axis=0)])} has no forecast but its capacity, "
            "so all that its column lacks of that counts as an outage. Drop the column if it "
            "holds metered output."
        )


def _as_numbers(actual: pd.DataFrame) -> pd.DataFrame:
    if isinstance(actual, pd.Series) and actual.name is not None:
        actual = actual.to_frame()
    if not isinstance(actual, pd.DataFrame) or actual.empty:
        raise ChanceError(
            "`actual` must be a DataFrame in MW with rows, whose columns name loads and generators."
        )
    actual = actual.rename(columns=str).infer_objects()
    for what, labels in (("column", actual.columns), ("time", actual.index)):
        if labels.has_duplicates:
            twice = listing(labels[labels.duplicated()].unique())
            raise ChanceError(f"`actual` repeats the {what} {twice}. Keep one of each.")
    if text := [name for name, dtype in actual.dtypes.items() if dtype.kind not in "fiu"]:
        raise ChanceError(f"`actual` must hold numbers, but {listing(text)} does not. Convert it.")
    return pd.DataFrame(actual.to_numpy(dtype=float, na_value=np.nan), actual.index, actual.columns)


def _by_snapshot(actual: pd.DataFrame, arrays: NetworkArrays) -> pd.DataFrame:
    times = arrays.timesteps
    if isinstance(times, pd.DatetimeIndex) and isinstance(actual.index, pd.DatetimeIndex):
        require_same_clock(actual.index, times, "`actual`", "actual")
        if times.is_unique and times.is_monotonic_increasing:
            return _averaged(actual[actual.index.notna()].sort_index(), arrays)
    same_kind = actual.index.nlevels == arrays.snapshots.nlevels
    found = actual.index.get_indexer(arrays.snapshots) if same_kind else np.full(arrays.rows, -1)
    _refuse_missing(actual, arrays, found < 0)
    return actual.iloc[found]


def _averaged(actual: pd.DataFrame, arrays: NetworkArrays) -> pd.DataFrame:
    """The mean of the readings from each snapshot's start to its end."""
    starts, stamps = (index.as_unit("ns").asi8 for index in (arrays.timesteps, actual.index))
    _refuse_missing(actual, arrays, ~np.isin(starts, stamps))
    length = np.maximum(np.round(arrays.hours * 3600), 1).astype(np.int64) * 10**9
    if len(gaps := np.diff(starts)):
        length = np.minimum(length, np.append(gaps, gaps.max()))
    first, end = np.searchsorted(stamps, [starts, starts + length])
    count = end - first
    inside = np.repeat(first - count.cumsum() + count, count) + np.arange(count.sum())
    if (count > 1).any():
        step = np.diff(stamps[inside]).min()
        if (uneven := count * step != length).any():
            row = int(np.argmax(uneven))
            raise ChanceError(
                f"`actual` has readings {step / 6e10:g} min apart, but {count[row]} in the "
                f"{length[row] / 6e10:g} min of {arrays.row_label(row)}. Fill the gap, or resample "
                "it to a step that divides the snapshots."
            )
    sums = np.add.reduceat(actual.to_numpy()[inside], count.cumsum() - count)
    return pd.DataFrame(sums / count[:, None], columns=actual.columns)


def _refuse_missing(actual: pd.DataFrame, arrays: NetworkArrays, missing: np.ndarray) -> None:
    if missing.any():
        raise ChanceError(
            f"`actual` has no row for {arrays.row_label(int(np.argmax(missing)))} ({missing.sum()} "
            f"of {arrays.rows} are missing); it begins with {listing(actual.index[:2])}. Index it "
            "like the snapshots or finer, with each interval stamped at its start."
        )

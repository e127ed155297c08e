"""What a history stores beside its quantiles. Histories of format 1 lack all of it.

All of it stands in the assets' own columns and none in `n.meta`. So it follows them through copies
and files, and the entry of a history is the same in both formats.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network import columns
from pypsa_chance.network.arrays import NetworkArrays
from pypsa_chance.network.declare.uncertainty import stored_values
from pypsa_chance.network.meta import entry_name
from pypsa_chance.probability.history.by_asset import AssetErrors
from pypsa_chance.probability.history.dependence import fit_dependence, persistence

Members = dict[str, pd.Index]
"""The names of assets, by component."""

_DECIMALS = 4  # of a loading
_LEAST_SPREAD = 1e-9  # MW


@dataclass(frozen=True)
class ZoneFit:
    """What was learnt of one zone."""

    members: Members
    errors: AssetErrors  # by column of the history, in the network's rows
    column: np.ndarray  # (members,) the position of each one's column
    share: np.ndarray  # (rows, members) each one's share in the error of its column
    scores: pd.Series  # of the summed error, by time


@dataclass(frozen=True)
class SumDetails:
    """What belongs to the summed error of a zone's history."""

    persistence: float  # the correlation of its normal score from one step to the next
    step_hours: float
    fit: str  # shared by the zones that were learnt together, whose factors are the same
    loadings: list[float]  # of its normal score, on the factors of the zones' sums
    degrees_of_freedom: float  # of the assets' residuals

    def persistence_over(self, hours: float) -> float:
        return float(self.persistence ** (hours / self.step_hours))


@dataclass(frozen=True)
class AssetDetails:
    """The members' errors as they call one direction of reserve. MW are (rows, assets)."""

    active: np.ndarray
    bias: np.ndarray
    spread: np.ndarray
    loadings: np.ndarray  # (assets, factors)


def write_details(arrays: NetworkArrays, zones: Sequence[ZoneFit]) -> None:
    """Learn how the assets of all these zones depend on each other, and store it."""
    joint = fit_dependence([zone.errors for zone in zones], [zone.scores for zone in zones])
    loadings = joint.loadings.round(_DECIMALS)
    of_sums = joint.loadings_of_sums.round(_DECIMALS).tolist()
    fit = entry_name("fit", [list(joint.columns), loadings.tolist(), of_sums])
    first = 0  # the position of a zone's first column among those of all zones
    for zone, of_sum in zip(zones, of_sums, strict=True):
        at, errors = first + zone.column, zone.errors
        spreads = errors.spread[:, :, zone.column] * joint.widening[:, None, at]
        # Where nothing ever erred, the assets still share what little the sum holds.
        spreads = np.maximum(spreads, _LEAST_SPREAD) * zone.share
        bias = errors.bias[:, zone.column] * zone.share
        everyone = pd.Index([name for names in zone.members.values() for name in names])
        for component, names in zone.members.items():
            own = everyone.get_indexer(names)
            arrays.write(component, columns.HISTORY_BIAS, names, bias[:, own])
            for direction, spread in zip(columns.DIRECTIONS, spreads[:, :, own], strict=True):
                arrays.write(component, columns.history_spread_column(direction), names, spread)
            texts = [json.dumps(each, separators=(",", ":")) for each in loadings[at[own]].tolist()]
            arrays.write_static(
                component, columns.HISTORY_LOADINGS, names, texts * arrays.scenario_count
            )
        first += errors.bias.shape[1]
        details = SumDetails(*persistence(zone.scores), fit, of_sum, joint.degrees_of_freedom)
        component, names = next(iter(zone.members.items()))
        text = json.dumps(dataclasses.asdict(details), sort_keys=True)
        arrays.write_static(component, columns.HISTORY_SUM, names[:1], text)


def read_sum_details(arrays: NetworkArrays, members: Members, purpose: str) -> SumDetails:
    """`purpose` says what needs them, for the error that a history of format 1 raises."""
    texts = _texts(arrays, members, columns.HISTORY_SUM)
    if (texts == "").all():
        raise ChanceError(
            f"{purpose}, and the history of {listing(texts.index)} was fitted by an older "
            "version, which kept only the distribution of the sum. Call set_history again."
        )
    with _refused_if_damaged(texts.index):
        stored = json.loads(texts[texts != ""].iloc[0])
        return SumDetails(*(stored[field.name] for field in dataclasses.fields(SumDetails)))


def read_asset_details(arrays: NetworkArrays, members: Members, direction: str) -> AssetDetails:
    def values(column: str) -> np.ndarray:
        return np.hstack(
            [stored_values(arrays, c, column, names, column) for c, names in members.items()]
        )

    texts = _texts(arrays, members, columns.HISTORY_LOADINGS)
    with _refused_if_damaged(texts.index):
        loadings = np.array([json.loads(text) for text in texts], dtype=float)
    return AssetDetails(
        active=np.hstack([arrays.active(c, names) for c, names in members.items()]),
        bias=values(columns.HISTORY_BIAS) * (1 if direction == "up" else -1),
        spread=values(columns.history_spread_column(direction)),
        loadings=loadings,
    )


def snapshot_spacing(arrays: NetworkArrays) -> float | None:
    """The fewest hours from one of the network's snapshots to the next; None if it has just one."""
    hours = np.diff(arrays.n.snapshots.get_level_values(-1).unique().sort_values().values)
    return float(hours.min() / np.timedelta64(1, "h")) if len(hours) else None


def _texts(arrays: NetworkArrays, members: Members, column: str) -> pd.Series:
    return pd.concat(arrays.labels(c, column)[names] for c, names in members.items())


@contextmanager
def _refused_if_damaged(names: pd.Index) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        raise ChanceError(
            f"The stored history of {listing(names)} is damaged. Call set_history again."
        ) from error

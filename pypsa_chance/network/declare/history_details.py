"""What a history stores beside its quantiles. Histories of format 1 lack all of it."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.network import columns
from pypsa_chance.network.arrays import NetworkArrays

Members = dict[str, pd.Index]
"""The names of assets, by component."""


@dataclass(frozen=True)
class SumDetails:
    """What belongs to the summed error of a zone's history."""

    persistence: float  # the correlation of its normal score from one step to the next
    step_hours: float

    def persistence_over(self, hours: float) -> float:
        return float(self.persistence ** (hours / self.step_hours))


def write_sum_details(arrays: NetworkArrays, members: Members, details: SumDetails) -> None:
    component, names = next(iter(members.items()))
    text = json.dumps(dataclasses.asdict(details), sort_keys=True)
    arrays.write_static(component, columns.HISTORY_SUM, names[:1], text)


def read_sum_details(arrays: NetworkArrays, members: Members, purpose: str) -> SumDetails:
    """`purpose` says what needs them, for the error that a history of format 1 raises."""
    texts = pd.concat(
        arrays.labels(component, columns.HISTORY_SUM)[names] for component, names in members.items()
    )
    if (texts == "").all():
        raise ChanceError(
            f"{purpose}, and the history of {listing(texts.index)} was fitted by an older "
            "version, which kept only the distribution of the sum. Call set_history again."
        )
    stored = json.loads(texts[texts != ""].iloc[0])
    return SumDetails(*(stored[field.name] for field in dataclasses.fields(SumDetails)))


def snapshot_spacing(arrays: NetworkArrays) -> float | None:
    """The fewest hours from one of the network's snapshots to the next; None if it has just one."""
    hours = np.diff(arrays.n.snapshots.get_level_values(-1).unique().sort_values().values)
    return float(hours.min() / np.timedelta64(1, "h")) if len(hours) else None

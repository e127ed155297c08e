"""Reserve, its cost and its revenue by carrier, laid out and weighted as `n.statistics` is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pypsa_chance.assessment.accounts import hourly_revenue
from pypsa_chance.assessment.outcome import Outcome
from pypsa_chance.assessment.solved import Solved

_HELD = {"up": "Reserve Up", "down": "Reserve Down"}
_COST, _REVENUE = "Reserve Cost", "Reserve Revenue"
_KEYS = ["component", "scenario", "carrier", "period"]


def by_carrier(solved: Solved, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each component and carrier, and for each scenario and period if there are any."""
    arrays = solved.arrays
    money, time = arrays.weighting("objective"), arrays.weighting("generators")
    parts = []
    for group in solved.groups:
        held, earned = group.held(arrays), hourly_revenue(arrays, group, outcomes)
        carriers = arrays.labels(group.component, "carrier")[group.names].to_numpy()
        for case in np.unique(arrays.case):
            rows = np.flatnonzero(arrays.case == case)
            paid, first = rows[money[rows] > 0], rows[0]  # the other snapshots have no price
            share = time[rows] / max(time[rows].sum(), np.finfo(float).tiny)
            columns = dict.fromkeys(_HELD.values(), 0.0) | {
                "component": group.component,
                "scenario": arrays.scenarios[arrays.scenario[first]] if arrays.scenarios else "",
                "carrier": carriers,
                "period": arrays.period[first],
                _HELD[group.direction]: share @ held[rows],
                # PyPSA weights a cost by its period only, and a revenue by its scenario only.
                _COST: arrays.cost_weight[rows] @ (held * group.cost)[rows],
                _REVENUE: arrays.probability[first] * money[paid] @ earned[paid],
            }
            parts.append(pd.DataFrame(columns))
    figures = [*_HELD.values(), _COST, _REVENUE]
    table = pd.concat(parts) if parts else pd.DataFrame(columns=[*_KEYS, *figures])
    is_absent = {"scenario": not arrays.scenarios, "period": not arrays.has_periods}
    keys = [key for key in _KEYS if not is_absent.get(key)]
    return _summed(table.set_index(keys)[figures].astype(float))


def as_statistics(table: pd.DataFrame, nice_names: Mapping[str, str] | None) -> pd.DataFrame:
    """Name the carriers as PyPSA does, and give each period its own columns."""
    if nice_names is not None:
        table = _summed(table.rename(index={"": "-", **nice_names}, level="carrier"))
    return (
        table.unstack("period", fill_value=0.0) if "period" in table.index.names else table.copy()
    )


def _summed(table: pd.DataFrame) -> pd.DataFrame:
    """A revenue that is unknown stays so."""
    return table.groupby(level=table.index.names).sum(min_count=1)

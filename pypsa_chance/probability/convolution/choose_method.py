"""From the sources of each row to the table of its total error, by the method that suits it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy import ndarray

from pypsa_chance.probability.convolution import lattice
from pypsa_chance.probability.convolution.correlated.sums import Groups
from pypsa_chance.probability.convolution.spectral import SpectralSum
from pypsa_chance.probability.convolution.summands import Summand, Summands
from pypsa_chance.probability.distributions.survival import SurvivalFunction

_REMEMBERED = 32  # Rows often repeat, so this many tables are kept for reuse.


def row_tables(summands: Summands, groups: Groups) -> Iterator[SurvivalFunction | None]:
    """Each row's table, or None where the total is normal or certain."""
    low, high = summands.sources.support()
    closed_form = ~(summands.separate | summands.sampled).any(axis=1)
    spectral = SpectralSum(summands)
    smooth = spectral.tables()
    recent: dict[bytes, SurvivalFunction] = {}
    for row in range(summands.sources.rows):
        if closed_form[row]:
            yield None
            continue
        if row in smooth:
            rest = summands.separate[row] & ~spectral.members[row]
            table = _total(summands, row, rest, 0.0, [smooth.pop(row)], groups)
        else:
            key = summands.fingerprint(row)
            if key not in recent:
                if len(recent) == _REMEMBERED:
                    del recent[next(iter(recent))]
                normal = summands.normal_variance[row]
                recent[key] = _total(summands, row, summands.separate[row], normal, [], groups)
            table = recent[key]
        shifted = SurvivalFunction(table.x + summands.constant[row], table.above, table.steps)
        yield shifted.clipped(low[row], high[row])


def _total(
    summands: Summands,
    row: int,
    separate: ndarray,
    normal_variance: float,
    tables: list[SurvivalFunction],
    groups: Groups,
) -> SurvivalFunction:
    """The sum of the `separate` sources, a normal, `tables` and the correlated groups."""
    parts = [summands.summand(row, source) for source in np.flatnonzero(separate)]
    if normal_variance > 0:
        parts.append(Summand.normal(normal_variance))
    tables = tables + [group.table for group in groups.sums(summands, row)]
    if len(tables) == 1 and not parts:
        return tables[0]
    if len(parts) == 1 and not tables and (alone := parts[0].table()) is not None:
        return alone
    return lattice.total(parts + [Summand.of(table) for table in tables])

"""From the sources of each row to the table of its total error."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pypsa_chance.probability import lattice
from pypsa_chance.probability.copula import Copula
from pypsa_chance.probability.table import Table
from pypsa_chance.probability.terms import Term, Terms


def row_tables(terms: Terms, copulas: list[Copula]) -> Iterator[Table | None]:
    """Each row's table, or None where the total is normal or certain."""
    low, high = terms.sources.support()
    closed = ~(terms.separate | terms.sampled).any(axis=1)
    for row in range(terms.sources.rows):
        if closed[row]:
            yield None
            continue
        table = _total(terms, row, copulas)
        shifted = Table(table.x + terms.constant[row], table.above, table.steps)
        yield shifted.clipped(low[row], high[row])


def _total(terms: Terms, row: int, copulas: list[Copula]) -> Table:
    parts = [terms.term(row, source) for source in np.flatnonzero(terms.separate[row])]
    if terms.normal_variance[row] > 0:
        parts.append(Term.normal(terms.normal_variance[row]))
    tables = [cloud.table() for copula in copulas if (cloud := copula.cloud(terms, row))]
    if len(tables) == 1 and not parts:
        return tables[0]
    return lattice.total(parts + [Term.of(table) for table in tables])

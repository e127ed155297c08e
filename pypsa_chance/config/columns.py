"""Columns of power from several downloads, whose headers differ in units and suffixes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from pypsa_chance.config.data_file import Source
from pypsa_chance.errors import ChanceError, listing, suggestion
from pypsa_chance.files.series.clocks import seconds_of
from pypsa_chance.files.series.steps import commonest_step, interval_lengths
from pypsa_chance.files.tabular.units import folded, matching, without_unit


def stem(header: str) -> str:
    """A header without its unit. A unit in brackets takes whatever follows it along."""
    return without_unit(header)


class Side:
    """The files of forecasts, or those of actuals. They may add columns, times or both."""

    def __init__(
        self, what: str, sources: Sequence[Source], read: Callable[[Source], pd.DataFrame]
    ) -> None:
        self.what = what
        self.sources = [replace(source, is_power=True) for source in sources]
        self.tables = [read(source) for source in self.sources]
        self.headers = list(dict.fromkeys(h for table in self.tables for h in table.columns))
        if len({has_zone(table) for table in self.tables}) > 1:
            raise ChanceError(
                f"Only some of the {what} files have a time zone. Name it for the others with "
                f"{sources[0].spelling('timezone', None)}."
            )

    def has(self, name: str) -> bool:
        """Whether some file has a column for this name."""
        return bool(matching(name, self.headers))

    def distinct_headers(self) -> list[str]:
        """One header for each series.

        Headers of two files that differ only in their units are one series. In one file they are
        two, as "Load [MW] north" and "Load [MW] south" are.
        """
        found: dict[str, str] = {}
        for table in self.tables:
            stems = {header: folded(stem(header)) for header in table.columns}
            counts = Counter(stems.values())
            found |= {key if counts[key] == 1 else header: header for header, key in stems.items()}
        return list(found.values())

    def places(self, name: str) -> list[tuple[int, str]]:
        """Where a name's values stand: the position of each file that has it, and its header."""
        found = []
        for position, table in enumerate(self.tables):
            headers = matching(name, table.columns)
            if len(headers) > 1:
                raise ChanceError(
                    f"In {self.sources[position].path}, {name!r} fits {listing(headers)}. "
                    "Give the whole header."
                )
            found += [(position, header) for header in headers]
        if not found:
            hint = suggestion(name, map(stem, self.headers))
            raise ChanceError(f"No {self.what} file has a column {name!r}. {hint}")
        return found

    def frame(self, sums: Mapping[str, Sequence[str]]) -> pd.DataFrame:
        """MW by name, each the sum of some columns, at the coarsest resolution among them."""
        pieces = {name: self._pieces(name) for names in sums.values() for name in names}
        step = _common_step([piece for found in pieces.values() for piece in found])
        series = {
            name: self._joined(name, [_averaged(piece, step) for piece in found])
            for name, found in pieces.items()
        }
        table = pd.concat(series, axis=1, sort=True)
        return pd.DataFrame(
            {key: table[list(names)].sum(axis=1, skipna=False) for key, names in sums.items()}
        )

    def _pieces(self, name: str) -> list[pd.Series]:
        """A name's values in MW, from each file that has them."""
        return [
            self.sources[position].in_megawatts(self.tables[position][header])
            for position, header in self.places(name)
        ]

    def _joined(self, name: str, pieces: list[pd.Series]) -> pd.Series:
        def join(first: pd.Series, second: pd.Series) -> pd.Series:
            first, second = first.align(second)
            differ = first.notna() & second.notna() & ~np.isclose(first, second)
            if differ.any():
                raise ChanceError(
                    f"Two {self.what} files give different values for {name!r} at "
                    f"{differ.idxmax()}. Keep one of them, or rename a column."
                )
            return first.fillna(second)

        return reduce(join, pieces)


def has_zone(table: pd.DataFrame) -> bool:
    """Whether a table is indexed by times that have a time zone."""
    return getattr(table.index, "tz", None) is not None


def _has_steps(series: pd.Series) -> bool:
    return isinstance(series.index, pd.DatetimeIndex) and len(series) > 1


def _common_step(pieces: list[pd.Series]) -> int | None:
    """The seconds to average the pieces to. It is None if they have the same times already."""
    timed = list(filter(_has_steps, pieces))
    if all(piece.index.equals(timed[0].index) for piece in timed):
        return None
    return max(_longest_step(seconds_of(piece.index)) for piece in timed)


def _longest_step(times: np.ndarray) -> int:
    """The longest step that a series keeps to. A single long day at a clock change is none."""
    lengths, counts = np.unique(interval_lengths(times), return_counts=True)
    usual = commonest_step(times) or 1
    return int(max([usual, *lengths[(counts > 1) & (lengths % usual == 0)]]))


def _averaged(series: pd.Series, step: int | None) -> pd.Series:
    """The mean power in each step of so many seconds. It is NaN unless the values fill the step."""
    if step is None or not _has_steps(series):
        return series
    times = seconds_of(series.index)
    own, lengths = commonest_step(times) or step, interval_lengths(times)
    if own == step and (2 * lengths > step).all():
        return series
    rule = pd.Timedelta(seconds=step)
    if step % own:
        raise ChanceError(
            f"Steps of {pd.Timedelta(seconds=own)} and of {rule} do not fit each other. "
            "Resample a file."
        )
    shares = series.notna() * lengths / step
    means = (series * shares).resample(rule).sum()
    return means.where(np.isclose(shares.resample(rule).sum(), 1))

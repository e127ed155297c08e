"""Columns of power from several downloads, whose headers differ in units and suffixes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd

from pypsa_chance.cli.config.data_file import Source
from pypsa_chance.errors import ChanceError, listing, suggestion, warn

_UNIT = re.compile(r"\s*[\[(]\s*(?P<prefix>[kMG]?)W(?P<energy>h?)\s*[\])].*", re.DOTALL)
_MEGAWATTS = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}


def stem(header: str) -> str:
    """A header without its unit and whatever follows that."""
    return _UNIT.sub("", header) or header


def matching(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that a name stands for: itself, or else those with its stem in any case."""
    known = list(dict.fromkeys(headers))
    if name in known:
        return [name]
    return [header for header in known if _key(header) == _key(name)]


class Side:
    """The files of forecasts, or those of actuals. They may add columns, times or both."""

    def __init__(
        self, what: str, sources: Sequence[Source], read: Callable[[Source], pd.DataFrame]
    ) -> None:
        self.what = what
        self._files = [(source, read(source)) for source in sources]
        self.headers = list(dict.fromkeys(h for _, frame in self._files for h in frame.columns))
        if len({getattr(frame.index, "tz", None) is None for _, frame in self._files}) > 1:
            raise ChanceError(
                f"Only some of the {what} files have a time zone. Name it for the others with "
                f"{sources[0].spelling('timezone', None)}."
            )

    def has(self, name: str) -> bool:
        return bool(matching(name, self.headers))

    def frame(self, sums: Mapping[str, Sequence[str]]) -> pd.DataFrame:
        """MW by name, each the sum of some columns, at the coarsest resolution among them."""
        pieces = {name: self._pieces(name) for names in sums.values() for name in names}
        steps = [step for found in pieces.values() for piece in found if (step := _step(piece))]
        series = {
            name: self._joined(name, [_averaged(p, max(steps, default=None)) for p in found])
            for name, found in pieces.items()
        }
        table = pd.concat(series, axis=1, sort=True)
        return pd.DataFrame(
            {key: table[list(names)].sum(axis=1, skipna=False) for key, names in sums.items()}
        )

    def _pieces(self, name: str) -> list[pd.Series]:
        pieces = []
        for source, frame in self._files:
            headers = matching(name, frame.columns)
            if len(headers) > 1:
                raise ChanceError(
                    f"In {source.path}, {name!r} fits {listing(headers)}. Give the whole header."
                )
            pieces += [_in_megawatts(frame[header], source) for header in headers]
        if not pieces:
            hint = suggestion(name, map(stem, self.headers))
            raise ChanceError(f"No {self.what} file has a column {name!r}. {hint}")
        return pieces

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


def shared_columns(forecast: Side, actual: Side, fix: str) -> list[str]:
    """Every column, if both sides have the same. Otherwise some may be totals of others."""
    alone = [h for h in forecast.headers if not actual.has(h)]
    alone += [h for h in actual.headers if not forecast.has(h)]
    if alone:
        common = dict.fromkeys(stem(h) for h in forecast.headers if actual.has(h))
        raise ChanceError(
            f"Only one side has {listing(map(stem, alone), 3)}, so {fix}. "
            + (f"Both have {listing(common, 20)}." if common else "They have none in common.")
        )
    return distinct(forecast.headers)


def distinct(headers: Iterable[str]) -> list[str]:
    """One header for each stem."""
    return list({_key(header): header for header in headers}.values())


def _key(header: str) -> str:
    return " ".join(stem(header).split()).casefold()


def _step(series: pd.Series) -> pd.Timedelta | None:
    if not isinstance(series.index, pd.DatetimeIndex) or len(series) < 2:
        return None
    return series.index.to_series().diff().mode().iloc[0]


def _in_megawatts(series: pd.Series, source: Source) -> pd.Series:
    """By the unit in its header. MWh in a quarter of an hour is four times as many MW."""
    unit, step = _UNIT.search(series.name), _step(series)
    if unit is None or source.scale is not None:
        return series
    hours = step / pd.Timedelta(hours=1) if unit["energy"] and step else 1.0
    if (factor := _MEGAWATTS[unit["prefix"]] / hours) != 1:
        given = f"{unit['prefix']}W" + (f"h per {60 * hours:g} min" if unit["energy"] else "")
        warn(f"{source.path} is in {given}, and is multiplied by {factor:g} to give MW.")
    return series * factor


def _averaged(series: pd.Series, step: pd.Timedelta | None) -> pd.Series:
    own = _step(series)
    if step is None or own is None or own == step:
        return series
    if step % own:
        raise ChanceError(f"Steps of {own} and of {step} do not fit each other. Resample a file.")
    groups = series.resample(step)
    return groups.mean().where(groups.count() == step // own)

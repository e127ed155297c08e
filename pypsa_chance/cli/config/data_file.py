"""A data file that the TOML file or a flag names, with how to read it."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, Spelling, listing, options_spelt
from pypsa_chance.files.series.read import read_timeseries
from pypsa_chance.files.tabular.small_tables import read_labelled_table, read_samples

_CLOCK_OPTIONS = {"timezone", "dayfirst", "periods_per_day"}


def as_key(name: str, value: object) -> str:
    """Spell a reading option as a key beside a file in TOML. See `errors.spelt`."""
    written = "..." if value is None else json.dumps(value, ensure_ascii=False)
    return f'{{ file = "...", {name} = {written} }}'


def as_replay_key(name: str, value: object) -> str:
    """Spell a reading option for `solve --actual`, which has no reading flags of its own."""
    return f"[replay] actual = {as_key(name, value)} in the TOML file"


@dataclass(frozen=True)
class Source:
    path: Path
    options: dict[str, Any] = field(default_factory=dict)  # of `read_timeseries`
    column: str | None = None
    scale: float | None = None
    spelling: Spelling = field(default=as_key, repr=False)  # of those options, in messages

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Source:
        options = {k: v for k, v in entry.items() if k not in ("file", "column", "scale")}
        if not 0 < abs(entry.get("scale", 1)) < np.inf:
            raise ChanceError("`scale` must be a finite number other than 0.")
        return cls(entry["file"], options, entry.get("column"), entry.get("scale"))

    def samples(self) -> np.ndarray:
        with options_spelt(self.spelling):
            return read_samples(self.path, self.column, **self.options) * (self.scale or 1)

    def matrix(self) -> pd.DataFrame:
        with options_spelt(self.spelling):
            return read_labelled_table(self.path, **self.options) * (self.scale or 1)

    def series(self) -> pd.DataFrame:
        with options_spelt(self.spelling):
            return read_timeseries(self.path, **self.options) * (self.scale or 1)

    def on_clock(self, timesteps: pd.Index, timezone: str | None) -> pd.DataFrame:
        """Labelled as the network's snapshots are: by time on their clock, or by their names."""
        if not isinstance(timesteps, pd.DatetimeIndex):
            if unused := _CLOCK_OPTIONS & self.options.keys():
                raise ChanceError(f"The snapshots are not dates. Leave out {listing(unused)}.")
            frame = self.matrix()
            by_text = {str(step): step for step in timesteps}
            return frame.rename(index=by_text)
        frame = self.series()
        if frame.index.tz is None or timesteps.tz is not None:
            return frame
        if timezone is None:
            raise ChanceError(
                f"The times in {self.path} have a time zone, and the snapshots have none. Name "
                'the clock of the snapshots atop the TOML file, as in snapshot_timezone = "UTC".'
            )
        frame = frame.tz_convert(timezone).tz_localize(None)
        return frame[~frame.index.duplicated()]  # the hour that comes twice is one snapshot

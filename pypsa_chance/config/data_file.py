"""A data file that the TOML file or a flag names, with how to read it."""

from __future__ import annotations

import datetime as dt
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, Spelling, listing, options_spelt, warn
from pypsa_chance.files.series.clocks import zone_named
from pypsa_chance.files.series.read import read_for_network
from pypsa_chance.files.series.steps import HOUR, MINUTE, metering_seconds
from pypsa_chance.files.tabular.small_tables import (
    read_labelled_table,
    read_samples,
    read_samples_with_unit,
)
from pypsa_chance.files.tabular.units import unit_in_brackets

CLOCK_OPTIONS = ("timezone", "dayfirst", "periods_per_day", "time_column", "stamps")


def as_key(name: str, value: object) -> str:
    """Spell a reading option as a key beside a file in TOML. See `errors.spelt`."""
    written = "..." if value is None else json.dumps(value, ensure_ascii=False)
    return f'{{ file = "...", {name} = {written} }}'


def as_replay_key(name: str, value: object) -> str:
    """Spell a reading option for `solve --actual`, which has no reading flags of its own."""
    return f"[replay] actual = {as_key(name, value)} in the TOML file"


def as_simulate_key(name: str, value: object) -> str:
    """The same for `simulate --actual`."""
    return f"[simulate] actual = {as_key(name, value)} in the TOML file"


@dataclass(frozen=True)
class Source:
    """A file, and what the user says about it."""

    path: Path
    options: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments of `read_timeseries`."""
    column: str | None = None
    scale: float | None = None
    spelling: Spelling = field(default=as_key, repr=False)
    """How messages write those options."""
    is_power: bool = False
    """Whether the values are wanted in MW. Then each column is read with its unit in its name."""

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Source:
        """The source that a checked TOML table such as { file = "a.csv" } describes."""
        options = {k: v for k, v in entry.items() if k not in ("file", "column", "scale")}
        if not 0 < abs(entry.get("scale", 1)) < np.inf:
            raise ChanceError("`scale` must be a finite number other than 0.")
        return cls(entry["file"], options, entry.get("column"), entry.get("scale"))

    @property
    def reads_units(self) -> bool:
        """A `scale` takes the place of the file's own units."""
        return self.is_power and self.scale is None

    def samples(self) -> np.ndarray:
        """Read one column of samples."""
        with options_spelt(self.spelling):
            if not self.reads_units:
                return read_samples(self.path, self.column, **self.options) * (self.scale or 1)
            samples = read_samples_with_unit(self.path, self.column, **self.options)
        return self.in_megawatts(samples).to_numpy()

    def matrix(self) -> pd.DataFrame:
        """Read a table whose first column labels the rows."""
        with options_spelt(self.spelling):
            table = read_labelled_table(self.path, name_units=self.reads_units, **self.options)
        return table * (self.scale or 1)

    def series(self, clock: str | None = None) -> pd.DataFrame:
        """Read time series. Times whose zone is known are converted to the zone `clock`."""
        zone = zone_named(clock)
        # On a clock that is UTC itself, plain times under a header that says UTC are right already.
        keeps_utc = zone is not None and zone.utcoffset(None) != dt.timedelta(0)
        with options_spelt(self.spelling):
            frame = read_for_network(
                self.path, name_units=self.reads_units, keeps_utc=keeps_utc, **self.options
            )
        if zone is not None and frame.index.tz is not None:
            frame = frame.tz_convert(zone)
        return frame * (self.scale or 1)

    def on_clock(self, timesteps: pd.Index, timezone: str | None) -> pd.DataFrame:
        """Read series, and label them as the snapshots are: by time on their clock, or by name."""
        if not isinstance(timesteps, pd.DatetimeIndex):
            if unused := [name for name in CLOCK_OPTIONS if name in self.options]:
                raise ChanceError(f"The snapshots are not dates. Leave out {listing(unused)}.")
            return self.matrix().rename(index={str(step): step for step in timesteps})
        frame = self.series(timezone)
        if frame.index.tz is None or timesteps.tz is not None:
            return frame
        if timezone is None:
            raise ChanceError(
                f"The times in {self.path} have a time zone ({frame.index.tz}), and the snapshots "
                'have none. Name the zone of the snapshots in snapshot_timezone = "...", at the '
                "top of the TOML file."
            )
        frame = frame.tz_localize(None)
        # Snapshots without a zone have the doubled hour of autumn only once.
        return frame[~frame.index.duplicated()]

    def in_megawatts(self, series: pd.Series) -> pd.Series:
        """Convert a column of this file by the unit in its name, with a warning.

        Energy is divided by the length of each interval: 1 MWh in a quarter of an hour is 4 MW.
        """
        unit = unit_in_brackets(series.name)
        if unit is None or self.scale is not None:
            return series
        seconds = metering_seconds(series) if unit.is_energy else np.full(len(series), HOUR)
        factors = unit.size * HOUR / seconds
        if (factors != 1).any():
            usual = np.unique(seconds)[::-1][:2]  # The message needs no more than two examples.
            minutes = " or ".join(f"{length / MINUTE:g}" for length in usual)
            given = f"{unit} per {minutes} min" if unit.is_energy else unit
            by = " or ".join(f"{unit.size * HOUR / length:g}" for length in usual)
            warn(f"{self.path} is in {given}, and is multiplied by {by} to give MW.")
        return series * factors

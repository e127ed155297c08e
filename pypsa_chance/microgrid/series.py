"""Reads a microgrid's forecasts or meter readings, as they were exported, into kW by the hour."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_chance.errors import ChanceError, listing, options_spelt, suggestion, warn
from pypsa_chance.files.series.clocks import seconds_of
from pypsa_chance.files.series.read import read_for_network
from pypsa_chance.files.series.steps import HOUR, MINUTE, metering_seconds
from pypsa_chance.files.tabular.patterns import key, words
from pypsa_chance.files.tabular.units import matching, unit_in_brackets, without_unit
from pypsa_chance.files.toml import read_toml
from pypsa_chance.microgrid.read import Wind

# What a column can hold, with its asset and the headers that stand for it.
_QUANTITIES = {
    "load": ("load", ("load",)),
    "wind": ("wind", ("wind",)),
    "wind_speed": ("wind", ("wind m/s", "wind speed", "wind speed m/s")),
    "pv": ("pv", ("pv",)),
    "pv_per_kwp": ("pv", ("pv W/kWp",)),
}
_OTHER_WAYS = {
    "wind": " For a speed in m/s, the key is wind_speed.",
    "pv": " For W per kW of rating, the key is pv_per_kwp.",
}
_OPTIONS: dict[str, type] = {
    **dict.fromkeys(("timezone", "time_column", "stamps", "decimal", "missing"), str),
    **dict.fromkeys(("separator", "encoding", "sheet"), str),
    "dayfirst": bool,
    "periods_per_day": int,
}
_WORDING = {str: "text in quotes", bool: "true or false", int: "a whole number"}
_MAY_BE_LISTS = (*_QUANTITIES, "missing", "time_column")
_OTHER_SPEEDS = {"km", "kmh", "kph", "mph", "kn", "kt", "kts", "knots", "bft"}
_FASTEST_WIND = 100.0  # m/s
_BEYOND_RATING = 1.5  # No plant exceeds its rating by half.
_OWN_CONSUMPTION = 0.1  # of the rating; a plant at a standstill draws less
_IMPOSSIBLE_PEAKS = 5.0  # times the load that one day in ten exceeds
_MOST_IMPOSSIBLE = 0.2  # A larger share of impossible values means a wrong column or unit.
_CLOCK_DRIFT = 5 * MINUTE


@dataclass(frozen=True)
class Plants:
    """What it takes to turn a column into kW."""

    rated_kw: Mapping[str, float]  # of "wind" and "pv", where the microgrid has them
    power_curve: Wind | None


class SeriesFile:
    """The file `forecast` or `actual`, read as the TOML file of the same name describes it."""

    def __init__(self, path: Path) -> None:
        self.path, self.description = path, _description_of(path)
        settings = _read_description(self.description) if self.description.is_file() else {}
        self._named = {name: settings.pop(name) for name in _QUANTITIES if name in settings}
        with options_spelt(self.spelling):
            self.table = read_for_network(path, keeps_utc=True, **settings)
        if len(self.table) < 2:
            raise ChanceError(f"{path} has fewer than two rows.")

    def spelling(self, name: str, value: object) -> str:
        """Spell a reading option as a line of the description. See `errors.spelt`."""
        written = "..." if value is None else json.dumps(value, ensure_ascii=False)
        return f"the line `{name} = {written}` in {self.description}"

    def hourly(self, plants: Plants, *, needs_all: bool) -> pd.DataFrame:
        """kW on the wall clock, with a column for each asset that the file has."""
        found = {name: headers for name in _QUANTITIES if (headers := self._headers(name))}
        assets = ["load", *plants.rated_kw]
        if absent := {_QUANTITIES[name][0] for name in found}.difference(assets):
            asset = min(absent)
            raise ChanceError(
                f"{self.path} has a column for {asset}, and the folder has no {asset}.csv. Add "
                "that table with the plant's rated_kw, or remove the column."
            )
        columns = {}
        for asset in assets:
            # Power comes first among the quantities, so a speed beside it is left alone.
            if name := next((name for name in found if _QUANTITIES[name][0] == asset), None):
                parts = [self._hourly_kilowatts(name, header, plants) for header in found[name]]
                columns[asset] = pd.concat(parts, axis=1).sum(axis=1, skipna=False)
            elif needs_all or (asset == assets[-1] and not columns):
                lacking = asset if needs_all else "load"
                raise ChanceError(
                    f"{self.path} has no column '{lacking} [kW]', only "
                    f"{listing(self.table.columns, 8)}. Rename one, or name it with "
                    f"{self.spelling(lacking, 'its header')}.{_OTHER_WAYS.get(lacking, '')}"
                )
        return pd.DataFrame(columns)

    def _headers(self, quantity: str) -> list[str]:
        """The columns that add up to a quantity."""
        if quantity in self._named:
            names = self._named[quantity]
            return [self._named_header(n) for n in ([names] if isinstance(names, str) else names)]
        asset, spellings = _QUANTITIES[quantity]
        if any(_QUANTITIES[name][0] == asset for name in self._named):
            return []
        keys = set(map(key, spellings))
        found = [h for h in self.table.columns if key(without_unit(h)) in keys]
        if len(found) > 1:
            raise ChanceError(
                f"{self.path} has several columns for {asset}: {listing(found)}. Choose one with "
                f"{self.spelling(quantity, found[0])}."
            )
        if quantity == "wind" and found and unit_in_brackets(found[0]) is None:
            raise ChanceError(
                f"The column {found[0]!r} of {self.path} may be a power or a speed. Call it "
                f"'wind [kW]' or 'wind [m/s]'. Or leave it as it is, and put "
                f'`wind = "{found[0]}"` or `wind_speed = "{found[0]}"` in {self.description}.'
            )
        return found

    def _named_header(self, name: str) -> str:
        found = matching(name, self.table.columns)
        if len(found) != 1:
            hint = f"It fits {listing(found)}." if found else suggestion(name, self.table.columns)
            raise ChanceError(f"{self.description}: {name!r} is not one column of its file. {hint}")
        return found[0]

    def _hourly_kilowatts(self, quantity: str, header: str, plants: Plants) -> pd.Series:
        values = self.table[header]
        if values.isna().all():
            raise ChanceError(f"The column {header!r} of {self.path} has no values.")
        seconds = metering_seconds(values)
        if quantity == "wind_speed":
            if plants.power_curve is None:
                raise ChanceError(
                    f"{self.path} gives the wind as a speed, so wind.csv needs the power curve: "
                    "cut_in_ms, rated_ms and cut_out_ms."
                )
            if _OTHER_SPEEDS.intersection(words(header)):
                raise ChanceError(f"The column {header!r} of {self.path} must be in m/s.")
            speeds = self._possible(values, 0, _FASTEST_WIND, "m/s")
            return self._by_hour(plants.power_curve.kilowatts(speeds), seconds)
        if quantity == "pv_per_kwp":
            values = values * plants.rated_kw["pv"] / 1000
        elif unit := unit_in_brackets(header):
            values = values * 1000 * unit.size * (HOUR / seconds if unit.is_energy else 1)
        if rated := plants.rated_kw.get(_QUANTITIES[quantity][0]):
            values = self._possible(values, -_OWN_CONSUMPTION * rated, _BEYOND_RATING * rated, "kW")
        else:
            peak = values.resample("D").max().quantile(0.9, interpolation="lower")
            values = self._possible(values, 0, _IMPOSSIBLE_PEAKS * max(peak, 0), "kW")
        return self._by_hour(values.clip(lower=0), seconds)

    def _possible(self, values: pd.Series, lowest: float, highest: float, unit: str) -> pd.Series:
        """Turn impossible values into gaps. A logger's code would spoil a week of baselines."""
        wrong = (values < lowest) | (values > highest)
        if not wrong.any():
            return values
        finding = (
            f"In {self.path}, {values.name!r} comes to {values[wrong].iloc[0]:g} {unit} at "
            f"{wrong.idxmax()}. Values outside {lowest:g} to {highest:g} {unit} are impossible, "
            f"and there are {wrong.sum()}."
        )
        if wrong.sum() > _MOST_IMPOSSIBLE * max((values.abs() > 0).sum(), 1 / _MOST_IMPOSSIBLE):
            raise ChanceError(f"{finding} Check the column's unit and sign, and any rated_kw.")
        warn(f"{finding} They count as gaps.")
        return values.mask(wrong)

    def _by_hour(self, values: pd.Series, seconds: np.ndarray) -> pd.Series:
        """The mean in each hour of the wall clock. It is NaN unless values cover over half."""
        clock = values.index.tz_localize(None)
        is_given, into_hour = values.notna().to_numpy(), (seconds_of(clock) + _CLOCK_DRIFT) % HOUR
        step = int(np.median(seconds[is_given]))
        if step > HOUR + _CLOCK_DRIFT:
            raise ChanceError(
                f"{self.path} has {values.name!r} every {step / HOUR:g} hours. A schedule needs "
                "a value for each hour, or finer ones."
            )
        if step > HOUR - _CLOCK_DRIFT:
            if np.median(into_hour[is_given]) > 2 * _CLOCK_DRIFT:
                raise ChanceError(
                    f"The hours of {self.path} start at {clock[is_given][0]:%H:%M} and the like. "
                    "Stamp each with a full hour, or give finer values."
                )
            clock = clock.round("h")
        weights = pd.Series(seconds * is_given, clock)
        covered = weights.resample("h").sum()
        means = (values.set_axis(clock) * weights).resample("h").sum() / covered
        means = means.where(2 * covered > HOUR)
        if values.index.tz is None:
            return means
        # Every day has 24 hours here, so the hour that the clocks skip repeats the one before.
        is_summer = np.ones(len(means), bool)
        real = means.index.tz_localize(values.index.tz, ambiguous=is_summer, nonexistent="NaT")
        return means.where(real.notna(), means.shift())


def _description_of(path: Path) -> Path:
    """Its name may be in any case, and end in the .txt that some editors add."""
    names = [f"{path.stem}.toml{ending}".lower() for ending in ("", ".txt")]
    found = sorted(file for file in path.parent.iterdir() if file.name.lower() in names)
    return found[0] if found else path.with_suffix(".toml")


def _read_description(path: Path) -> dict[str, Any]:
    settings = read_toml(path)
    kinds = dict.fromkeys(_QUANTITIES, str) | _OPTIONS
    for name, value in settings.items():
        if name not in kinds:
            raise ChanceError(f"{path}: there is no key {name!r}. {suggestion(name, kinds)}")
        items = value if isinstance(value, list) and name in _MAY_BE_LISTS else [value]
        if not items or any(type(item) is not kinds[name] for item in items):
            raise ChanceError(f"{path}: {name} must be {_WORDING[kinds[name]]}, not {value!r}.")
    for power, other in ("wind", "wind_speed"), ("pv", "pv_per_kwp"):
        if power in settings and other in settings:
            raise ChanceError(f"{path} has both {power} and {other}. Keep one.")
    return settings

"""A microgrid folder that has forecasts or meter readings by date, in place of hours.csv."""

from __future__ import annotations

import datetime
import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pypsa_chance.errors import ChanceError, listing, located, spelt, warn
from pypsa_chance.files.tabular.named_columns import Problems
from pypsa_chance.microgrid import read
from pypsa_chance.microgrid.folder import find_tables
from pypsa_chance.microgrid.series import Plants, SeriesFile
from pypsa_chance.probability.history.readings.baseline import baseline_forecast, read_day

Day = str | datetime.date

_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_DAYS_TO_LEARN = 31  # enough for a confidence of 99 %
_LONGEST_FILLED_GAP = 3  # hours
_SMALLEST_LOAD = 0.01  # of the installed power; a smaller load is likely in MW


@dataclass(frozen=True, eq=False)
class DatedMicrogrid:
    """The content of such a folder. Its series are in kW, by the hour of the wall clock."""

    name: str
    turbines: pd.DataFrame
    battery: read.Battery | None
    rated_kw: dict[str, float]  # of "wind" and "pv", where there are any
    relative_std: dict[str, float]  # of the assets whose error is declared and not learnt
    load_truncate: float | None
    stored_forecast: pd.DataFrame | None  # It may lack assets.
    actual: pd.DataFrame | None
    paths: dict[str, Path]

    @property
    def assets(self) -> list[str]:
        return ["load", *self.rated_kw]

    @property
    def learnt(self) -> list[str]:
        """The assets whose errors come from history."""
        return [asset for asset in self.assets if asset not in self.relative_std]

    @property
    def on_baseline(self) -> list[str]:
        """The assets that have no stored forecast."""
        stored = () if self.stored_forecast is None else self.stored_forecast.columns
        return [asset for asset in self.assets if asset not in stored]

    def hours(self, start: Day | None, end: Day | None) -> pd.DatetimeIndex:
        """The hours of these days. By default, those of the day after the last reading."""
        if start is not None:
            first = read_day(start, "start")
        elif self.actual is not None:
            first = self.actual.last_valid_index().normalize() + _DAY
        else:
            stored = self.forecast().dropna(how="all").index
            first = stored[0]
            if end is None:
                return pd.date_range(first, stored[-1], freq="h", name="snapshot")
        last = first if end is None else read_day(end, "end")
        if last < first.normalize():
            raise ChanceError(
                f"The last day, {last:%Y-%m-%d}, is before the first, {first:%Y-%m-%d}. Give an "
                f"earlier {spelt('start')}."
            )
        return pd.date_range(first, last + _DAY - _HOUR, freq="h", name="snapshot")

    def season(self, start: Day | None, end: Day | None) -> pd.DatetimeIndex:
        """The hours of these days. By default, all whole days after a month to learn from."""
        if self.actual is None:
            return self.hours(start, end)
        forecast = self.forecast()
        both = forecast.dropna().index.intersection(self.actual.dropna().index)
        if both.empty:
            raise ChanceError(f"No hour of {self.name} has both a forecast and a reading.")
        first = both[0].ceil("D") + (_DAYS_TO_LEARN if self.learnt else 0) * _DAY
        last = (both[-1] + _HOUR).floor("D") - _DAY
        if start is None and last < first:
            raise ChanceError(
                f"{self.name} has forecasts and readings from {both[0]} to {both[-1]}. By default "
                f"a season is the whole days from {first:%Y-%m-%d} on, so that the errors can be "
                f"learnt first. Add readings, or give {spelt('start')}."
            )
        return self.hours(first if start is None else start, last if end is None else end)

    def forecast(self, until: pd.Timestamp | None = None) -> pd.DataFrame:
        """The stored forecasts, and the baseline up to the day `until` for assets without."""
        parts = [] if self.stored_forecast is None else [self.stored_forecast]
        if self.actual is not None and self.on_baseline:
            with located(str(self.paths["actual"])):
                parts.append(baseline_forecast(self.actual[self.on_baseline], until=until))
        return pd.concat(parts, axis=1, sort=True)[self.assets]

    def forecast_for(self, hours: pd.DatetimeIndex) -> pd.DataFrame:
        forecast = self.forecast(hours[-1])
        baseline = f"The baseline forecast from {self.paths.get('actual')}"
        sources = {
            asset: baseline if asset in self.on_baseline else str(self.paths["forecast"])
            for asset in self.assets
        }
        return _without_gaps(forecast, hours, sources)

    def actual_for(self, hours: pd.DatetimeIndex) -> pd.DataFrame:
        if self.actual is None:
            raise ChanceError(f"{self.name} has no meter readings. Add them as actual.csv.")
        sources = dict.fromkeys(self.assets, str(self.paths["actual"]))
        return _without_gaps(self.actual, hours, sources)


def read_dated(folder: str | os.PathLike[str]) -> DatedMicrogrid:
    """Read and check the folder. One `ChanceError` lists every problem of its small tables."""
    problems = Problems()
    paths = find_tables(folder, problems, dated=True)
    turbines = read.read_turbines(paths["turbines"], problems) if "turbines" in paths else None
    battery = read.read_battery(paths["battery"], problems) if "battery" in paths else None
    tables: dict[str, dict[str, float]] = {
        asset: read.read_dated_asset(asset, paths[asset], problems)
        for asset in ("load", "wind", "pv")
        if asset in paths
    }
    relative_std = {a: t["relative_std"] for a, t in tables.items() if "relative_std" in t}
    if "actual" not in paths and "forecast" in paths:
        for asset in sorted({"load", *tables} - set(relative_std)):
            problems.add(
                f"{folder} has no meter readings to learn the error of {asset} from. Add them as "
                f"actual.csv, or give {asset}.csv a relative_std."
            )
    if problems.messages or turbines is None:
        raise ChanceError(problems.summary(f"The microgrid in {folder}"))

    rated_kw = {asset: table["rated_kw"] for asset, table in tables.items() if asset != "load"}
    plants = Plants(rated_kw, read.power_curve(tables.get("wind", {})))
    files = {name: SeriesFile(paths[name]) for name in ("actual", "forecast") if name in paths}
    if len(files) == 2:
        _put_on_one_clock(files["forecast"], files["actual"])
    series = {
        name: file.hourly(plants, needs_all=name == "actual" or len(files) == 1)
        for name, file in files.items()
    }
    installed = turbines["p_max_kw"].sum() + sum(rated_kw.values())
    for name, frame in series.items():
        if "load" in frame and frame["load"].max() < _SMALLEST_LOAD * installed:
            warn(
                f"The load in {paths[name]} peaks at {frame['load'].max():.3g} kW, beside "
                f"{installed:g} kW of plants. If it is in MW, say so in its header: 'load [MW]'."
            )
    return DatedMicrogrid(
        name=Path(folder).expanduser().resolve().name,
        turbines=turbines,
        battery=battery,
        rated_kw=rated_kw,
        relative_std=relative_std,
        load_truncate=tables.get("load", {}).get("truncate"),
        stored_forecast=series.get("forecast"),
        actual=series.get("actual"),
        paths=paths,
    )


def _put_on_one_clock(forecast: SeriesFile, actual: SeriesFile) -> None:
    """The meters' clock is that of the schedule."""
    zoned = [file for file in (forecast, actual) if file.table.index.tz is not None]
    if len(zoned) == 2:
        forecast.table = forecast.table.tz_convert(actual.table.index.tz)
    elif zoned:
        plain = actual if zoned[0] is forecast else forecast
        raise ChanceError(
            f"The times in {zoned[0].path} are in the zone {zoned[0].table.index.tz}, and those "
            f"in {plain.path} have none. Name it with {plain.spelling('timezone', None)}."
        )


def _without_gaps(
    series: pd.DataFrame, hours: pd.DatetimeIndex, sources: dict[str, str]
) -> pd.DataFrame:
    """The values of these hours, with short gaps filled. `sources` names each column's origin."""
    margin = _LONGEST_FILLED_GAP * _HOUR
    around = series.reindex(pd.date_range(hours[0] - margin, hours[-1] + margin, freq="h"))
    filled = around.interpolate(limit_area="inside")
    for asset, values in around.items():
        gap_length = values.isna().groupby(values.notna().cumsum()).transform("sum")
        lacks = (values.isna() & (gap_length > _LONGEST_FILLED_GAP) | filled[asset].isna())[hours]
        if lacks.any():
            known = series[asset].dropna().index
            span = f" It runs from {known[0]} to {known[-1]}." if len(known) else ""
            raise ChanceError(
                f"{sources[asset]} has no {asset} for {lacks.sum()} of the {len(hours)} hours, "
                f"the first being {lacks.idxmax()}.{span} Add what is missing, or choose other "
                f"days with {spelt('start')} and {spelt('end')}."
            )
    if (gaps := around.loc[hours].isna()).any(axis=None):
        rows, assets = gaps.any(axis=1), gaps.columns[gaps.any()]
        warn(
            f"{sources[assets[0]]} has short gaps in {listing(assets)}, which are filled by "
            f"straight lines: {rows.sum()} of {len(hours)} hours, the first being {rows.idxmax()}."
        )
    return filled.loc[hours]

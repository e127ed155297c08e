"""The network that a command works on: its days, its declarations and what is known of its past."""

from __future__ import annotations

import dataclasses
import datetime
from argparse import Namespace
from pathlib import Path

import pandas as pd

from pypsa_chance.cli.console import baseline_note
from pypsa_chance.cli.inputs import is_microgrid, load_network, offline_pypsa
from pypsa_chance.config.apply import Declarer
from pypsa_chance.config.data_file import Source
from pypsa_chance.config.keys import Config, Entry
from pypsa_chance.display.numbers import KILOWATTS, count, number
from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.microgrid.build import KW, dated_history, dated_network, season_network
from pypsa_chance.microgrid.dated import DatedMicrogrid, read_dated
from pypsa_chance.microgrid.folder import is_dated
from pypsa_chance.microgrid.fuel import litres_burnt
from pypsa_chance.network.arrays import Network
from pypsa_chance.probability.history.readings.baseline import known_for, read_day
from pypsa_chance.reporting.report import Report

_DAYS_AHEAD = {"today": 0, "tomorrow": 1}


class Case:
    """Loads the input and reads every file at once, so that a fault does not waste a solve."""

    def __init__(self, args: Namespace, config: Config, *, is_season: bool = False) -> None:
        offline_pypsa()
        start, end = _day(args.start, "start"), _day(args.end, "end")
        self.folder: DatedMicrogrid | None = None
        self.is_microgrid = is_microgrid(args.input)
        if self.is_microgrid and is_dated(args.input):
            self.folder = read_dated(args.input)
            if is_season:
                self.n = season_network(self.folder, self.folder.season(start, end))
            else:
                self.n = dated_network(self.folder, self.folder.hours(start, end))
        else:
            end = end or (None if is_season else start)
            self.n = _on_days(load_network(args.input), start, end, args.input)
        self._declarer = Declarer(self.n, config)
        self.reserves = self._declarer.declare()
        self._is_season = is_season
        self._history_scales = not {"assets", "capacity"}.isdisjoint(config.history or ())
        self.on_baseline = self._declarer.on_baseline or (
            self.folder.on_baseline if self.folder else []
        )

    def actual(self, entry: Entry) -> pd.DataFrame:
        """The real outcomes in MW: those that an entry names, or else the input's own."""
        paths = [source.path.resolve() for source in entry.get("actual", ())]
        own = self.folder.paths.get("actual") if self.folder else None
        # A folder's readings are in kW, and may have a description.
        if self.folder and (not paths or (own and paths == [own.resolve()])):
            return self.folder.actual_for(self.n.snapshots) * KW
        if paths:
            return self._declarer.actual(entry)
        if history := self.history():
            return history[1]
        raise ChanceError(
            "A simulation needs the real outcomes. Give --actual, or `actual` under [simulate] or "
            "[history]."
        )

    def on_clock(self, source: Source) -> pd.DataFrame:
        """A file of time series, labelled as the snapshots are."""
        return self._declarer.on_clock(source)

    def history(self) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """All forecasts and actuals that errors are learnt from, on the snapshots' clock."""
        learns_itself = self.folder is not None and bool(self.folder.learnt)
        if self._declarer.history is None:
            return (
                dated_history(self.folder, self.n.snapshots)
                if self.folder and learns_itself
                else None
            )
        if self._history_scales:
            raise ChanceError(
                "A simulation learns again from each asset's own outcomes, so [history] needs a "
                "column for each, at its present size. Leave out `assets` and `capacity`."
            )
        if learns_itself:
            raise ChanceError("The folder has readings of its own to learn from. Remove [history].")
        forecast, actual = (frame.tz_localize(None) for frame in self._declarer.history)
        # Snapshots without a zone have the doubled hour of autumn only once.
        return forecast[~forecast.index.duplicated()], actual[~actual.index.duplicated()]

    def annotate(self, report: Report) -> None:
        """Add the notes to a report. A microgrid's is shown in kW, as its tables are."""
        if self.is_microgrid:
            report._data = dataclasses.replace(report._data, unit=KILOWATTS)
        report.notes += self.notes(report)
        if len(litres := litres_burnt(self.n)):
            report.notes += (f"The schedule burns {number(litres.sum())} litres of fuel.",)

    def notes(self, report: Report | None = None) -> tuple[str, ...]:
        """Where the forecasts and their errors come from, if the user's files leave that open."""
        notes = _declared_errors(self.folder) if self.folder else []
        if self.folder and self.folder.learnt and not self._is_season:
            notes.append(_learnt_errors(self.folder, self.n.snapshots[0]))
        if self.on_baseline:
            notes.append(baseline_note(self.on_baseline, _reserve_needed(report) if report else ""))
        return tuple(notes)


def _reserve_needed(report: Report) -> str:
    data = report._data
    upward = [o.requirement for o in data.outcomes if o.product.direction == "up"]
    load = data.load.sum(axis=1).mean()
    if not upward or load <= 0:
        return ""
    needed = max(requirement.sum(axis=1).mean() for requirement in upward)
    return (
        f"With it, the requirement averages {data.unit.power(needed)}, or "
        f"{number(100 * needed / load, 2)} % of the load. "
    )


def _declared_errors(folder: DatedMicrogrid) -> list[str]:
    return [
        f"The error of {asset!r} is normal, with the relative_std of {folder.paths[asset].name}. "
        "Take that out to learn it from the readings."
        for asset in folder.relative_std
        if folder.actual is not None
    ]


def _learnt_errors(folder: DatedMicrogrid, day: pd.Timestamp) -> str:
    readings = known_for(folder.actual, day).dropna(how="all").index
    return (
        f"The errors of {listing(folder.learnt)} are learnt from "
        f"{count(readings.normalize().nunique(), 'day')} of readings, up to "
        f"{readings[-1]:%Y-%m-%d %H:%M}."
    )


def _day(text: str | None, flag: str) -> pd.Timestamp | None:
    if text in _DAYS_AHEAD:
        return pd.Timestamp(datetime.date.today() + datetime.timedelta(_DAYS_AHEAD[text]))
    return None if text is None else read_day(text, flag)


def _on_days(
    n: Network, start: pd.Timestamp | None, end: pd.Timestamp | None, path: Path
) -> Network:
    """The network on these days."""
    if start is None and end is None:
        return n
    if not isinstance(n.snapshots, pd.DatetimeIndex):
        raise ChanceError(f"The snapshots of {path} are not dates. Leave out --start and --end.")
    days = n.snapshots.normalize()
    first, last = start or days.min(), end or days.max()
    for day in first, last:
        if not days.min() <= day <= days.max():
            raise ChanceError(
                f"{path} runs from {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}, and has no "
                f"snapshot on {day:%Y-%m-%d}."
            )
    is_chosen = (first <= days) & (days <= last)
    if not is_chosen.any():
        raise ChanceError(f"{path} has no snapshot from {first:%Y-%m-%d} to {last:%Y-%m-%d}.")
    return n.copy(snapshots=n.snapshots[is_chosen])

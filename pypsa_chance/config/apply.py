"""Puts what a TOML file declares on a network."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import pandas as pd

from pypsa_chance.config.baseline import set_baseline
from pypsa_chance.config.columns import Side, stem
from pypsa_chance.config.data_file import Source
from pypsa_chance.config.distributions import build_distribution
from pypsa_chance.config.earlier import forget_all, make_room
from pypsa_chance.config.history import Pair, paired_frames, shared_columns
from pypsa_chance.config.keys import Config, Entry
from pypsa_chance.config.selection import SELECTORS, selected
from pypsa_chance.errors import ChanceError, listing, located, suggestion
from pypsa_chance.files.tabular.units import matching
from pypsa_chance.model.hook import ChanceReserves, Reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.correlations import set_correlation
from pypsa_chance.network.declare.history.details import Members
from pypsa_chance.network.declare.history.fit import set_history
from pypsa_chance.network.declare.history.warnings import TIME_ZONE
from pypsa_chance.network.declare.outages import set_outages
from pypsa_chance.network.declare.providers import set_providers
from pypsa_chance.network.declare.uncertainty import UNCERTAIN, set_uncertainty
from pypsa_chance.network.declare.zones import set_zones
from pypsa_chance.probability.history.readings.baseline import known_for

# The keys that are in MW, unless `relative_to` makes them shares.
_POWERS = ("std", "errors", "values", "cap", "floor", "unit_size")


class Declarer:
    """Calls `set_uncertainty` and the like for each table of a checked TOML file."""

    def __init__(self, n: Network, config: Config) -> None:
        self._n, self._config = n, config
        self._frames: dict[str, pd.DataFrame] = {}
        self._learnt: Members = {}  # the assets that the history serves
        self.on_baseline: list[str] = []  # the assets whose forecast is made from their readings
        self.history: tuple[pd.DataFrame, pd.DataFrame] | None = None  # forecasts and actuals

    def declare(self) -> Reserves:
        """Declare everything, and return the reserves to solve with."""
        config = self._config
        if config.replace:
            forget_all(self._n)
        history = [config.history] if config.history else []
        uncertain = self._each("uncertainty", config.uncertainty, self._choice)
        uncertain += self._each("history", history, self._read_history)
        make_room(
            self._n, uncertain, self._each("correlations", config.correlations, self._members)
        )
        # The order matters. A history is fitted zone by zone, and the zones depend on [zones] and
        # on which assets are uncertain, provide reserve or can fail.
        for section, entries, declare in (
            ("zones", [config.zones] if config.zones else [], self._zones),
            ("uncertainty", config.uncertainty, self._uncertainty),
            ("providers", config.providers, self._providers),
            ("outages", config.outages, self._outages),
            ("history", history, self._history),
            ("correlations", config.correlations, self._correlation),
        ):
            self._each(section, entries, declare)
        return reduce(operator.add, self._each("reserves", config.reserves, self._product))

    def actual(self, entry: Entry) -> pd.DataFrame:
        """Read the real outcomes that [replay] or [simulate] names, in MW by asset."""
        return self._frame(Side("actual", entry["actual"], self.on_clock), entry.get("columns"))

    def _each(self, section: str, entries: list[Entry], use: Callable[[Entry], Any]) -> list[Any]:
        """Use each entry of a section, with its place in the file before any message."""
        results = []
        for i, entry in enumerate(entries, 1):
            where = f"{section}[{i}]" if len(entries) > 1 else section
            with located(where):
                results.append(use(_with_powers_marked(entry)))
        return results

    def _zones(self, entry: Entry) -> None:
        set_zones(self._n, entry.get("column", entry.get("buses")))

    def _uncertainty(self, entry: Entry) -> None:
        if (names := self._names(entry)).empty:
            return
        if isinstance(entry.get("values"), Source) and len(names) > 1:
            raise ChanceError(
                f"A file of levels describes one asset, and {len(names)} are selected. Give each "
                "level a file with a column for each asset, or each asset an entry."
            )
        distribution = build_distribution(entry, partial(self._resolve, names=names))
        set_uncertainty(self._n, entry["component"], names, distribution)

    def _providers(self, entry: Entry) -> None:
        if (names := self._names(entry)).empty:
            return
        options = {k: self._resolve(v, names) for k, v in entry.items() if k not in SELECTORS}
        set_providers(self._n, entry["component"], names, **options)

    def _outages(self, entry: Entry) -> None:
        entry = {"component": "Generator"} | entry
        if (names := self._names(entry)).empty:
            return
        rate, size = (self._resolve(entry.get(key), names) for key in ("rate", "unit_size"))
        set_outages(self._n, entry["component"], names, rate, size)

    def _choice(self, entry: Entry) -> Members:
        return {entry["component"]: self._names(entry)}

    def _members(self, entry: Entry) -> dict[str, list[str]]:
        members: dict[str, list[str]] = {}
        for member in entry["members"]:
            if len(names := self._names(member)):
                members.setdefault(member["component"], []).extend(names)
        return members

    def _correlation(self, entry: Entry) -> None:
        members = self._members(entry)
        for component, names in members.items():
            if len(learnt := self._learnt.get(component, pd.Index([])).intersection(names)):
                raise ChanceError(
                    f"{component} {listing(learnt, 3)} has its error from `history`, which holds "
                    "its correlations too. Leave it out here, by `carriers` or `countries`."
                )
        is_optional = any(member.get("optional") for member in entry["members"])
        if is_optional and sum(len(set(names)) for names in members.values()) < 2:
            return
        value = entry.get("correlation")
        matrix_or_number = value.matrix() if isinstance(value, Source) else value
        set_correlation(self._n, members, correlation=matrix_or_number, length=entry.get("length"))

    def _read_history(self, entry: Entry) -> Members:
        """Read the history's files, and return the assets that it serves."""
        read = partial(Source.series, clock=self._config.snapshot_timezone)
        actual = Side("actual", entry["actual"], read)
        if entry.get("baseline"):
            columns = {name: both["actual"] for name, both in entry.get("columns", {}).items()}
            readings = self._frame(actual, columns)
            self.history = set_baseline(self._n, readings), readings
            self.on_baseline = list(readings.columns)
        else:
            self.history = self._paired(Side("forecast", entry["forecast"], read), actual, entry)
        served = self._served(entry)
        names = [name for column in self.history[1] for name in served.get(column, [column])]
        arrays = NetworkArrays(self._n)
        self._learnt = {kind: arrays.assets(kind).index.intersection(names) for kind in UNCERTAIN}
        return self._learnt

    def _served(self, entry: Entry) -> dict[str, list[str]]:
        """The names under `assets`, by their column."""
        served = {}
        for column, choice in entry.get("assets", {}).items():
            with located(f"assets.{column}"):
                served[column] = list(self._names(choice) if isinstance(choice, dict) else choice)
        return served

    def _history(self, entry: Entry) -> None:
        assert self.history is not None
        (forecast, actual), served = self.history, self._served(entry)
        if entry.get("baseline"):
            actual = known_for(actual, NetworkArrays(self._n).timesteps.min())
        # An optional choice may find nothing, and its column then has nothing to describe.
        unused = [column for column, names in served.items() if not names]
        if set(actual) <= set(unused):
            return
        frames = [frame.drop(columns=unused, errors="ignore") for frame in (forecast, actual)]
        capacity = {key: mw for key, mw in entry.get("capacity", {}).items() if key not in unused}
        assets = {column: names for column, names in served.items() if names}
        with warnings.catch_warnings():
            # The user has named the snapshots' clock, which this warning asks for.
            if self._config.snapshot_timezone:
                warnings.filterwarnings("ignore", message=f".*{TIME_ZONE}")
            set_history(self._n, *frames, capacity=capacity, assets=assets)

    def _paired(
        self, forecast: Side, actual: Side, entry: Entry
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        if entry.get("columns"):
            pairs = {asset: Pair(**columns) for asset, columns in entry["columns"].items()}
        else:
            headers = shared_columns(forecast, actual, "map assets to them in `columns`")
            by_name = self._by_asset(headers, entry.get("assets", ()))
            pairs = {name: Pair([header], [header]) for name, header in by_name.items()}
        return paired_frames(forecast, actual, pairs)

    def _frame(self, side: Side, columns: dict[str, list[str]] | None) -> pd.DataFrame:
        """MW by asset: the sums of `columns`, or else each column under the asset that it names."""
        if columns:
            return side.frame(columns)
        headers = self._by_asset(side.distinct_headers())
        return side.frame({asset: [header] for asset, header in headers.items()})

    def _product(self, entry: Entry) -> ChanceReserves:
        return ChanceReserves(**{key: self._resolve(value) for key, value in entry.items()})

    def _by_asset(self, headers: list[str], series: Iterable[str] = ()) -> dict[str, str]:
        """Each header by the load, generator or shared `series` that it names."""
        arrays = NetworkArrays(self._n)
        assets = [*arrays.assets("Load").index, *arrays.assets("Generator").index]
        return _by_name(headers, list(dict.fromkeys([*assets, *series])))

    def _names(self, entry: Entry) -> pd.Index:
        return selected(NetworkArrays(self._n), entry)

    def _resolve(self, value: Any, names: pd.Index | None = None) -> Any:
        """Turn a parameter that names a file into its data. `names` are the selected assets."""
        if isinstance(value, dict) and names is not None:
            for name in value.keys() - set(names):
                raise ChanceError(
                    f"`by_name` has {name!r}, which is not selected. {suggestion(name, names)}"
                )
        if not isinstance(value, Source):
            return value
        frame = self.on_clock(value)
        if value.column is not None:
            headers = matching(value.column, frame.columns)
            if len(headers) != 1:
                hint = suggestion(value.column, frame.columns)
                raise ChanceError(f"{value.path} has no column {value.column!r}. {hint}")
            series = frame[headers[0]]
            return value.in_megawatts(series) if value.is_power else series
        if not value.is_power:
            return frame
        by_name = _by_name(list(frame.columns), [] if names is None else list(names))
        return pd.DataFrame({name: value.in_megawatts(frame[h]) for name, h in by_name.items()})

    def on_clock(self, source: Source) -> pd.DataFrame:
        """Read a file once, however many parameters take a column of it."""
        key = repr((source.path, source.options, source.scale, source.is_power))
        if key not in self._frames:
            timesteps = NetworkArrays(self._n).timesteps
            self._frames[key] = source.on_clock(timesteps, self._config.snapshot_timezone)
        return self._frames[key]


def _with_powers_marked(entry: Entry) -> Entry:
    """Mark the files whose values are wanted in MW, so that their units are converted."""

    def marked(value: Any) -> Any:
        if isinstance(value, dict):  # Quantiles by level.
            return {level: marked(item) for level, item in value.items()}
        return replace(value, is_power=True) if isinstance(value, Source) else value

    if "relative_to" in entry:
        return entry
    return {key: marked(value) if key in _POWERS else value for key, value in entry.items()}


def _by_name(headers: list[str], names: list[str]) -> dict[str, str]:
    """Each header by the one of `names` that it stands for, or else by its stem."""
    found: dict[str, str] = {}
    for header in headers:
        fits = matching(header, names)
        name = fits[0] if len(fits) == 1 else stem(header)
        if found.setdefault(name, header) != header:
            raise ChanceError(
                f"The columns {found[name]!r} and {header!r} both stand for {name!r}. "
                "Rename or remove one."
            )
    return found

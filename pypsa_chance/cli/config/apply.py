"""Puts what a TOML file declares on a network."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import pandas as pd

from pypsa_chance.cli.config.columns import Side, distinct, matching, shared_columns, stem
from pypsa_chance.cli.config.data_file import Source
from pypsa_chance.cli.config.distributions import SELECTORS, build_distribution
from pypsa_chance.cli.config.keys import Config, Entry
from pypsa_chance.errors import ChanceError, located, suggestion
from pypsa_chance.model.hook import ChanceReserves, Reserves
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.network.declare.history import set_history
from pypsa_chance.network.declare.history_warnings import TIME_ZONE
from pypsa_chance.network.declare.providers import set_providers
from pypsa_chance.network.declare.uncertainty import set_correlation, set_outages, set_uncertainty
from pypsa_chance.network.declare.zones import set_zones


class Declarer:
    def __init__(self, n: Network, config: Config) -> None:
        self._n, self._config = n, config
        self._frames: dict[str, pd.DataFrame] = {}

    def declare(self) -> Reserves:
        """Declare everything, and return the reserves to solve with."""
        config = self._config
        # A history is fitted for each zone, and zones follow from what comes before it here.
        for section, entries, declare in (
            ("zones", [config.zones] if config.zones else [], self._zones),
            ("uncertainty", config.uncertainty, self._uncertainty),
            ("providers", config.providers, self._providers),
            ("history", [config.history] if config.history else [], self._history),
            ("outages", config.outages, self._outages),
            ("correlations", config.correlations, self._correlation),
        ):
            self._each(section, entries, declare)
        return reduce(operator.add, self._each("reserves", config.reserves, self._product))

    def actual(self, entry: Entry) -> pd.DataFrame:
        """The real outcome of a [replay] table."""
        side = Side("actual", entry["actual"], self._on_clock)
        sums = entry.get("columns") or {self._asset(h): [h] for h in distinct(side.headers)}
        return side.frame(sums)

    def _each(self, section: str, entries: list[Entry], use: Callable[[Entry], Any]) -> list[Any]:
        results = []
        for i, entry in enumerate(entries, 1):
            where = f"{section}[{i}]" if len(entries) > 1 else section
            with located(where):
                results.append(use(entry))
        return results

    def _zones(self, entry: Entry) -> None:
        set_zones(self._n, entry.get("column", entry.get("buses")))

    def _uncertainty(self, entry: Entry) -> None:
        names = self._names(entry)
        if isinstance(entry.get("values"), Source) and len(names) > 1:
            raise ChanceError(
                f"A file of levels describes one asset, and {len(names)} are selected. Give each "
                "level a file with a column for each asset, or each asset an entry."
            )
        distribution = build_distribution(entry, partial(self._resolve, names=names))
        set_uncertainty(self._n, entry["component"], names, distribution)

    def _providers(self, entry: Entry) -> None:
        names = self._names(entry)
        terms = {k: self._resolve(v, names) for k, v in entry.items() if k not in SELECTORS}
        set_providers(self._n, entry["component"], names, **terms)

    def _outages(self, entry: Entry) -> None:
        names = self._names({"component": "Generator"} | entry)
        set_outages(self._n, "Generator", names, self._resolve(entry["rate"], names))

    def _correlation(self, entry: Entry) -> None:
        members: dict[str, list[str]] = {}
        for member in entry["members"]:
            members.setdefault(member["component"], []).extend(self._names(member))
        value = entry["correlation"]
        matrix_or_number = value.matrix() if isinstance(value, Source) else value
        set_correlation(self._n, members, correlation=matrix_or_number)

    def _history(self, entry: Entry) -> None:
        def read(source: Source) -> pd.DataFrame:
            frame, zone = source.series(), self._config.snapshot_timezone
            return frame.tz_convert(zone) if zone and frame.index.tz else frame

        sides = [Side(what, entry[what], read) for what in ("forecast", "actual")]
        columns = entry.get("columns") or {
            self._asset(header): {"forecast": [header], "actual": [header]}
            for header in shared_columns(sides[0], sides[1], "map assets to them in `columns`")
        }
        forecast, actual = (s.frame({a: c[s.what] for a, c in columns.items()}) for s in sides)
        with warnings.catch_warnings():
            if self._config.snapshot_timezone:
                warnings.filterwarnings("ignore", message=f".*{TIME_ZONE}")
            set_history(self._n, forecast, actual)

    def _product(self, entry: Entry) -> ChanceReserves:
        return ChanceReserves(**{key: self._resolve(value) for key, value in entry.items()})

    def _asset(self, header: str) -> str:
        """The load or generator that a header names."""
        arrays = NetworkArrays(self._n)
        found = matching(header, [*arrays.assets("Load").index, *arrays.assets("Generator").index])
        return found[0] if len(found) == 1 else stem(header)

    def _names(self, entry: Entry) -> pd.Index:
        arrays, component = NetworkArrays(self._n), entry["component"]
        carriers = arrays.labels(component, "carrier")
        if carriers.empty:
            raise ChanceError(f"The network has no {component}.")
        for carrier in entry.get("carriers", ()):
            if not (carriers == carrier).any():
                hint = suggestion(carrier, carriers[carriers != ""].unique())
                raise ChanceError(f"No {component} has the carrier {carrier!r}. {hint}")
        chosen = carriers.index[carriers.isin(entry.get("carriers", ())) | entry.get("all", False)]
        return arrays.select(component, [*entry.get("names", ()), *chosen])

    def _resolve(self, value: Any, names: pd.Index | None = None) -> Any:
        """A parameter as the library takes it."""
        if isinstance(value, dict) and names is not None:
            for name in value.keys() - set(names):
                raise ChanceError(
                    f"`by_name` has {name!r}, which is not selected. {suggestion(name, names)}"
                )
        if not isinstance(value, Source):
            return value
        frame = self._on_clock(value)
        if value.column is None:
            return frame
        headers = matching(value.column, frame.columns)
        if len(headers) != 1:
            hint = suggestion(value.column, frame.columns)
            raise ChanceError(f"{value.path} has no column {value.column!r}. {hint}")
        return frame[headers[0]]

    def _on_clock(self, source: Source) -> pd.DataFrame:
        key = repr((source.path, source.options, source.scale))
        if key not in self._frames:
            timesteps = NetworkArrays(self._n).timesteps
            self._frames[key] = source.on_clock(timesteps, self._config.snapshot_timezone)
        return self._frames[key]

"""The TOML file's format. Users keep these files, so a key that is here stays for good."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_chance.config import validators
from pypsa_chance.config.choices import DIRECTIONS, FORMULATIONS, MARKS, PERIODS
from pypsa_chance.config.data_file import Source
from pypsa_chance.config.distributions import build_distribution
from pypsa_chance.config.mapping import as_toml
from pypsa_chance.config.validators import (
    NUMBER,
    TEXT,
    TRUTH,
    WHOLE,
    Kind,
    Reader,
    choice,
    mapping,
    one_or_more,
    plain,
    table,
)
from pypsa_chance.errors import ChanceError
from pypsa_chance.files.series.clocks import zone_named
from pypsa_chance.files.toml import read_toml
from pypsa_chance.network.kinds.registry import PROVIDERS
from pypsa_chance.sizing.product import Product

VERSION = 1
CRITERIA = (
    "confidence",
    "floor",
    "largest_unit",
    "max_shortfall_hours",
    "max_unserved_energy",
    "value_of_lost_load",
)
DEFAULT_CONFIDENCE = 0.95
Entry = dict[str, Any]


@dataclass(frozen=True)
class Config:
    """A checked file. Each table keeps its keys, with a `Source` wherever it names a file."""

    version: int = VERSION
    snapshot_timezone: str | None = None
    replace: bool = False
    reserves: list[Entry] = field(default_factory=lambda: [{}])
    uncertainty: list[Entry] = field(default_factory=list)
    outages: list[Entry] = field(default_factory=list)
    correlations: list[Entry] = field(default_factory=list)
    history: Entry | None = None
    providers: list[Entry] = field(default_factory=list)
    zones: Entry | None = None
    solver: Entry = field(default_factory=dict)
    pypsa: Entry = field(default_factory=dict)
    rolling: Entry | None = None
    replay: Entry | None = None
    simulate: Entry = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)  # The TOML file, and every file that it names.


def read_config(path: Path | None, overrides: Entry | None = None) -> Config:
    """Read and check the file. `overrides` replace options of every reserve product."""
    if path is None:
        return _checked({}, Reader(Path()), None, overrides or {})
    return _checked(read_toml(path), Reader(path.parent, files=[path]), str(path), overrides or {})


def read_mapping(content: Mapping[str, Any]) -> Config:
    """Check a mapping that has the file's keys."""
    return _checked(as_toml(content), Reader(Path(), origin="the working directory"), "config", {})


def _checked(content: Entry, reader: Reader, source: str | None, overrides: Entry) -> Config:
    """`source` names the content in messages. It is None if there are only flags."""
    version = content.get("version", VERSION)
    if type(version) is int and version > VERSION:
        raise ChanceError(f"{source} is in format {version}. Upgrade pypsa-chance to read it.")
    override = _overriding(content.get("reserves"), overrides)
    reserves = one_or_more(table(_RESERVES, then=lambda own: _product(override(own))))
    found = table(_TOP | {"reserves": reserves})(reader, {"reserves": {}} | content, "")
    if messages := reader.problems.messages:
        if source is None:
            raise ChanceError(messages[0].removeprefix("reserves: "))
        summary = reader.problems.summary(source)
        raise ChanceError(f"{source}: {summary}" if len(messages) == 1 else summary)
    return Config(**found, files=reader.files)


def _overriding(products: Any, overrides: Entry) -> Callable[[Entry], Entry]:
    """Return a function that applies the flags to one product.

    If some products have a confidence, only those take the flag's. Otherwise `--confidence` would
    add a chance constraint to a product that is meant as a plain floor.
    """
    any_has_one = isinstance(products, list) and any(
        isinstance(product, dict) and "confidence" in product for product in products
    )
    others = {key: value for key, value in overrides.items() if key != "confidence"}

    def override(own: Entry) -> Entry:
        takes_confidence = "confidence" in own or not any_has_one
        return own | (overrides if takes_confidence else others)

    return override


def _stand_in(value: Any) -> Any:
    """For checks that need no data, an empty Series takes the place of a file."""
    return pd.Series(dtype=float) if isinstance(value, Source | dict) else value


def _product(entry: Entry) -> Entry:
    """Give a product that asks for nothing the default confidence, and check its options."""
    if all(entry.get(key, False) is False for key in CRITERIA):
        entry = entry | {"confidence": DEFAULT_CONFIDENCE}
    Product(**{key: _stand_in(value) for key, value in entry.items()})
    return entry


_NAMES = one_or_more(validators.name)
_DIALECT: dict[str, Kind] = {
    "file": validators.file,
    "decimal": choice(".", ","),
    "missing": _NAMES,
    "separator": TEXT,
    "encoding": TEXT,
    "sheet": validators.name,
}
_CLOCK: dict[str, Kind] = {
    "timezone": TEXT,
    "dayfirst": TRUTH,
    "periods_per_day": WHOLE,
    "time_column": TEXT,
    "stamps": choice(*MARKS),
}
_SCALED: dict[str, Kind] = _DIALECT | {"scale": NUMBER}


def _source(keys: dict[str, Kind]) -> Kind:
    """The kind of a data file: a bare path, or a table with the path and these reading keys."""
    read = table(keys, ["file"], Source.of)

    def kind(reader: Reader, value: Any, where: str) -> Any:
        if isinstance(value, dict):
            return read(reader, value, where)
        path = validators.file(reader, value, where)
        return None if path is None else Source(path)

    return kind


def _parameter(reader: Reader, value: Any, where: str) -> Any:
    """Read a number, a number for each name, or a file of time series."""
    if type(value) in (int, float):
        return value
    if isinstance(value, dict) and "by_name" in value:
        by_name = table({"by_name": mapping(NUMBER)}, then=lambda found: found["by_name"])
        return by_name(reader, value, where)
    if isinstance(value, dict) and not value.keys().isdisjoint(_SERIES):
        return _source(_SERIES)(reader, value, where)
    return reader.refuse(where, 'a number, { file = "..." } or { by_name = { ... } }', value)


_SERIES = _SCALED | _CLOCK | {"column": validators.name}
_PERSISTENCE = plain('a number, or "history"', int, float, str)
_RESERVES: dict[str, Kind] = {
    "confidence": _parameter,
    "direction": choice(*DIRECTIONS),
    "formulation": choice(*FORMULATIONS),
    "step": NUMBER,
    "joint": choice(False, True, "union", "product"),
    "shortfall_cost": NUMBER,
    "name": TEXT,
    "response_time": NUMBER,
    "floor": _parameter,
    "largest_unit": TRUTH,
    "max_shortfall_hours": _parameter,
    "max_unserved_energy": _parameter,
    "value_of_lost_load": NUMBER,
    "per": choice(*PERIODS),
    "convention": choice("safe", "paper"),
    "line_limits": TRUTH,
    "persistence": _PERSISTENCE,
}
_SELECTION: dict[str, Kind] = {
    **dict.fromkeys(("names", "carriers", "countries"), _NAMES),
    **dict.fromkeys(("all", "optional"), TRUTH),
}
_UNCERTAIN: dict[str, Kind] = {"component": choice("Load", "Generator")} | _SELECTION


def _selected(entry: Entry) -> Entry:
    selects_all, selects_some = entry.get("all", False), "names" in entry or "carriers" in entry
    if selects_all == selects_some:
        raise ChanceError("needs either `all = true`, or `names`, `carriers` or both.")
    return entry


def _samples(reader: Reader, value: Any, where: str) -> Any:
    is_inline = isinstance(value, list)
    kind = one_or_more(NUMBER) if is_inline else _source(_SCALED | {"column": validators.name})
    return kind(reader, value, where)


def _levels(reader: Reader, value: Any, where: str) -> Any:
    if isinstance(value, dict) and "0" in value:
        # TOML reads a bare key 0.1 as the key 1 within a table 0.
        return reader.complain(where, 'write a level as P10, or in quotes as "0.1".')
    is_one_file = not isinstance(value, dict) or "file" in value
    kind = _source(_SCALED | _CLOCK) if is_one_file else mapping(_parameter)
    return kind(reader, value, where)


_RELATIVE: dict[str, Kind] = {"relative_to": choice("forecast", "capacity")}
_CURVE = ("shape", "cut_in", "rated", "cut_out")
# For each distribution, its keys and those of them that are required.
_DISTRIBUTIONS: dict[str, tuple[dict[str, Kind], tuple[str, ...]]] = {
    "normal": ({"std": _parameter, "relative_std": _parameter, "truncate": NUMBER}, ()),
    "beta": ({"std_pu": _parameter}, ("std_pu",)),
    "weibull_wind": (dict.fromkeys((*_CURVE, "scale"), _parameter), _CURVE),
    "empirical": ({"errors": _samples} | _RELATIVE, ("errors",)),
    "quantiles": ({"values": _levels, "relative_to": choice("capacity")}, ("values",)),
    "scipy": ({"family": TEXT, "parameters": mapping(NUMBER)} | _RELATIVE, ("family",)),
}


def _uncertainty(reader: Reader, value: Any, where: str) -> Any:
    kind = value.get("distribution") if isinstance(value, dict) else None
    # If the distribution is unknown, allow the keys of all, so that the mistake is reported once.
    any_key = {key: v for keys, _ in _DISTRIBUTIONS.values() for key, v in keys.items()}
    keys, required = _DISTRIBUTIONS.get(str(kind), (any_key, ()))
    keys = _UNCERTAIN | {"distribution": choice(*_DISTRIBUTIONS)} | keys
    return table(keys, ("component", "distribution", *required), _uncertain)(reader, value, where)


def _uncertain(entry: Entry) -> Entry:
    """Check the parameters by building the distribution, unless that needs a file's data."""
    if not isinstance(entry.get("errors") or entry.get("values"), Source):
        build_distribution(entry, _stand_in)
    return _selected(entry)


def _correlation(reader: Reader, value: Any, where: str) -> Any:
    def number_or_matrix(reader: Reader, value: Any, where: str) -> Any:
        return value if type(value) in (int, float) else _source(_DIALECT)(reader, value, where)

    keys: dict[str, Kind] = {"correlation": number_or_matrix, "length": NUMBER}
    needed = [] if isinstance(value, dict) and "length" in value else ["correlation"]
    if isinstance(value, dict) and "members" in value:
        members = one_or_more(table(_UNCERTAIN, ["component"], _selected))
        return table(keys | {"members": members}, needed)(reader, value, where)
    found = table(keys | _UNCERTAIN, ["component", *needed], _selected)(reader, value, where)
    return None if found is None else {"members": [found]} | {k: found.get(k) for k in keys}


def _headers(reader: Reader, value: Any, where: str) -> Any:
    """Read the columns that add up to one asset, for each side or for both."""
    if isinstance(value, dict):
        sides = {"forecast": _NAMES, "actual": _NAMES}
        return table(sides, list(sides))(reader, value, where)
    return dict.fromkeys(("forecast", "actual"), _NAMES(reader, value, where))


def _history(entry: Entry) -> Entry:
    if ("forecast" in entry) == entry.get("baseline", False):
        raise ChanceError(
            "needs either `forecast`, or `baseline = true` to make one from `actual`."
        )
    if entry.get("baseline") and ("assets" in entry or "capacity" in entry):
        raise ChanceError(
            "a baseline is made from each asset's own readings. Leave out `assets` and `capacity`."
        )
    return entry


def _served(reader: Reader, value: Any, where: str) -> Any:
    """Read the assets that one column of a history serves: their names, or a choice."""
    if not isinstance(value, dict):
        return _NAMES(reader, value, where)
    return table(_UNCERTAIN, then=_selected)(reader, {"component": "Generator"} | value, where)


def _storage_value(reader: Reader, value: Any, where: str) -> Any:
    if isinstance(value, dict) and "by_name" in value:
        return _parameter(reader, value, where)
    return plain("a number, or { by_name = { ... } }", int, float)(reader, value, where)


def _outages_played(reader: Reader, value: Any, where: str) -> Any:
    return value if isinstance(value, bool) else _source(_DIALECT | _CLOCK)(reader, value, where)


def _zones(entry: Entry) -> Entry:
    if len(entry) != 1:
        raise ChanceError("needs either `column` or `buses`.")
    return entry


def _version(reader: Reader, value: Any, where: str) -> Any:
    return value if type(value) is int and value == VERSION else reader.refuse(where, "1", value)


def _timezone(reader: Reader, value: Any, where: str) -> Any:
    with reader.collecting(where):
        zone_named(TEXT(reader, value, where))
    return value


_FILES = one_or_more(_source(_SCALED | _CLOCK))
_HISTORY: dict[str, Kind] = {
    "forecast": _FILES,
    "baseline": TRUTH,
    "actual": _FILES,
    "columns": mapping(_headers),
    "capacity": mapping(NUMBER),
    "assets": mapping(_served),
}
_PROVIDERS: dict[str, Kind] = {
    "component": choice(*PROVIDERS),
    **_SELECTION,
    **dict.fromkeys(("cost", "cap", "duration", "min_soc_pu", "start_time"), _parameter),
    "direction": choice(*DIRECTIONS),
    "consecutive_calls": WHOLE,
}
_OUTAGES: dict[str, Kind] = {
    "component": choice("Generator", "Link", "StorageUnit"),
    **_SELECTION,
    **dict.fromkeys(("rate", "unit_size"), _parameter),
}
_PYPSA: dict[str, Kind] = {
    "multi_investment_periods": TRUTH,
    "linearized_unit_commitment": TRUTH,
    "transmission_losses": plain("a whole number, true, false or a table", int, bool, dict),
    "committable_big_m": NUMBER,
    "include_objective_constant": TRUTH,
    "assign_all_duals": TRUTH,
}
_REPLAY: dict[str, Kind] = {
    "draws": WHOLE,
    "persistence": _PERSISTENCE,
    "seed": WHOLE,
    "value_of_lost_load": NUMBER,
    "headroom": TRUTH,
    "line_limits": TRUTH,
    "actual": _FILES,
    "columns": mapping(_NAMES),
}
_SIMULATE: dict[str, Kind] = {
    "actual": _FILES,
    "columns": mapping(_NAMES),
    **dict.fromkeys(("value_of_lost_load", "persistence", "repair_time"), NUMBER),
    **dict.fromkeys(("horizon", "overlap", "look_ahead", "refit_every", "seed"), WHOLE),
    "storage_value": _storage_value,
    "outages": _outages_played,
    "checkpoint": validators.place,
}
_SOLVER_OPTION = plain("a number, text, true or false", int, float, str, bool)
_TOP: dict[str, Kind] = {
    "version": _version,
    "snapshot_timezone": _timezone,
    "replace": TRUTH,
    "uncertainty": one_or_more(_uncertainty),
    "outages": one_or_more(table(_OUTAGES, ["rate"], _selected)),
    "correlations": one_or_more(_correlation),
    "history": table(_HISTORY, ["actual"], _history),
    "providers": one_or_more(table(_PROVIDERS, ["component"], _selected)),
    "zones": table({"column": TEXT, "buses": mapping(_NAMES)}, then=_zones),
    "solver": table({"name": TEXT, "options": mapping(_SOLVER_OPTION)}),
    "pypsa": table(_PYPSA),
    "rolling": table({"horizon": WHOLE, "overlap": WHOLE, "checkpoint": validators.place}),
    "replay": table(_REPLAY),
    "simulate": table(_SIMULATE),
}

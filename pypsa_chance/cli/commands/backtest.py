"""`pypsa-chance backtest`."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pypsa_chance.cli import outputs
from pypsa_chance.cli.console import as_flag, baseline_note, say
from pypsa_chance.cli.inputs import given
from pypsa_chance.config.columns import Side, stem
from pypsa_chance.config.data_file import CLOCK_OPTIONS, Source
from pypsa_chance.config.history import Pair, paired_frames, shared_columns
from pypsa_chance.display.document import Document
from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.files.output import write_csv
from pypsa_chance.microgrid.dated import read_dated
from pypsa_chance.microgrid.folder import is_dated
from pypsa_chance.probability.history.readings.baseline import screened_baseline
from pypsa_chance.studies.backtest import backtest
from pypsa_chance.studies.backtest_result import Backtest, backtest_document

_TABLE, _SUMMARY = "backtest.csv", "backtest-summary.csv"
_READING = (*CLOCK_OPTIONS, "decimal", "missing", "separator", "encoding", "sheet")
_HOW_TO_CHOOSE = "choose columns, as NAME or FORECAST_NAME=ACTUAL_NAME, with --loads and --supply"
_DEMAND = re.compile(r"load|demand|consumption|verbrauch|last\b", re.IGNORECASE)
_BASELINE = Path("baseline")


class _History(NamedTuple):
    forecast: pd.DataFrame
    actual: pd.DataFrame
    loads: list[str]
    on_baseline: list[str]  # the columns whose forecast is made from their actuals


def run(args: Namespace) -> None:
    if args.start is not None and not re.match(r"\d{4}-\d\d?-\d\d?", args.start):
        raise ChanceError(f"--start must be a date such as 2025-01-31, not {args.start!r}.")
    inputs = [args.forecast, *filter(None, [args.actual]), *chain(*args.also)]
    with outputs.output_folder(args.out, [_TABLE, _SUMMARY], inputs) as folder:
        history = _of_folder(args) if args.actual is None else _of_files(args)
        settings = history.loads, args.confidence, args.start, args.direction
        found = backtest(history.forecast, history.actual, *settings, progress=True)
        notes = Document()
        if history.on_baseline:
            notes.paragraph(baseline_note(history.on_baseline))
        if folder is not None:
            _write(folder, found, notes)
    say(f"{found}\n\n{notes}".rstrip())
    if args.out:
        say(outputs.written(args.out))


def _of_folder(args: Namespace) -> _History:
    if not args.forecast.is_dir():
        raise ChanceError(
            f"{args.forecast} is no microgrid folder, so give a file of actuals after it. If it "
            f'holds the actuals, and you have no forecasts: backtest baseline "{args.forecast}".'
        )
    if given(args, *_READING, "loads", "supply") or args.also:
        raise ChanceError(
            "A microgrid folder says itself how it is read. Leave out the flags for columns and "
            "reading, and see actual.toml in the folder's format."
        )
    grid = read_dated(args.forecast) if is_dated(args.forecast) else None
    if grid is None or grid.actual is None:
        raise ChanceError(f"{args.forecast} has no meter readings. Add them as actual.csv.")
    return _History(grid.forecast() / 1000, grid.actual / 1000, ["load"], grid.on_baseline)


def _of_files(args: Namespace) -> _History:
    forecasts, actuals = zip((args.forecast, args.actual), *args.also, strict=True)
    options = given(args, *_READING)
    is_baseline = [path == _BASELINE and not path.exists() for path in forecasts]
    if not any(is_baseline):
        sides = _side("forecast", forecasts, options), _side("actual", actuals, options)
        frames, loads = _history(*sides, args.loads or [], args.supply)
        return _History(*frames, loads, [])
    if not all(is_baseline):
        raise ChanceError("Give the word baseline for every file of forecasts, or for none.")
    actual = _side("actual", actuals, options)
    demand = [actual.places(name)[0][1] for name in args.loads or []]
    supply = args.supply
    if supply is None:
        supply = [header for header in actual.distinct_headers() if header not in demand]
        _warn_of_demand(supply)
    headers = _named(demand + [actual.places(name)[0][1] for name in supply])
    readings = actual.frame({name: [header] for name, header in headers.items()})
    loads = list(headers)[: len(demand)]
    return _History(screened_baseline(readings, loads), readings, loads, list(headers))


def _side(what: str, paths: Sequence[Path], options: dict[str, Any]) -> Side:
    sources = [Source(path, options, spelling=as_flag) for path in dict.fromkeys(paths)]
    return Side(what, sources, Source.series)


def _history(
    forecast: Side, actual: Side, loads: list[str], supply: list[str] | None
) -> tuple[tuple[pd.DataFrame, pd.DataFrame], list[str]]:
    """The two frames under the same names, and the names of the loads."""
    demand = [_pair(text, forecast, actual) for text in loads]
    if supply is None:
        supply = shared_columns(forecast, actual, _HOW_TO_CHOOSE, demand)
        _warn_of_demand(supply)
    pairs = demand + [_pair(text, forecast, actual) for text in supply]
    names = list(_named([forecast.places(pair.forecast[0])[0][1] for pair in pairs]))
    frames = paired_frames(forecast, actual, dict(zip(names, pairs, strict=True)))
    return frames, names[: len(demand)]


def _warn_of_demand(supply: list[str]) -> None:
    if doubtful := list(filter(_DEMAND.search, supply)):
        warn(f"{listing(map(stem, doubtful))} counts as supply. Name demand with --loads.")


def _named(headers: list[str]) -> dict[str, str]:
    """The chosen headers, each by a name without its unit where that tells them apart."""
    if not headers:
        raise ChanceError("No column is chosen. Name some with --loads or --supply.")
    if twice := {header for header in headers if headers.count(header) > 1}:
        raise ChanceError(f"{listing(sorted(twice))} is chosen twice. Name each column once.")
    stems = [stem(header) for header in headers]
    return dict(zip(stems if len(set(stems)) == len(stems) else headers, headers, strict=True))


def _pair(text: str, forecast: Side, actual: Side) -> Pair:
    """Read NAME or FORECAST_NAME=ACTUAL_NAME. A header may have an equals sign of its own."""
    # A name matches whatever follows its unit, so "a [MW]=b" must not pass for the name "a".
    may_be_header = "=" in stem(text) or text in forecast.headers
    if "=" not in text or (may_be_header and forecast.has(text) and actual.has(text)):
        return Pair([text], [text])
    first, _, second = text.partition("=")
    return Pair([first.strip()], [second.strip()])


def _write(folder: Path, found: Backtest, notes: Document) -> None:
    write_csv(found.table, folder / _TABLE)
    write_csv(found.summary, folder / _SUMMARY)
    page = backtest_document(found, plots=True)
    page.blocks += notes.blocks
    outputs.write_page(folder, page)

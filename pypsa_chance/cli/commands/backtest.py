"""`pypsa-chance backtest`."""

from __future__ import annotations

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_chance.cli import outputs
from pypsa_chance.cli.config.columns import Side, stem
from pypsa_chance.cli.config.data_file import CLOCK_OPTIONS, Source
from pypsa_chance.cli.config.history import Pair, paired_frames, shared_columns
from pypsa_chance.cli.console import as_flag, say
from pypsa_chance.cli.inputs import given
from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.files.output import write_csv
from pypsa_chance.studies.backtest import backtest
from pypsa_chance.studies.backtest_result import Backtest, backtest_document

_TABLE, _SUMMARY = "backtest.csv", "backtest-summary.csv"
_READING = (*CLOCK_OPTIONS, "decimal", "missing", "separator", "encoding", "sheet")
_HOW_TO_CHOOSE = "choose columns, as NAME or FORECAST_NAME=ACTUAL_NAME, with --loads and --supply"
_DEMAND = re.compile(r"load|demand|consumption|verbrauch|last\b", re.IGNORECASE)


def run(args: Namespace) -> None:
    if args.start is not None and not re.match(r"\d{4}-\d\d?-\d\d?", args.start):
        raise ChanceError(f"--start must be a date such as 2025-01-31, not {args.start!r}.")
    pairs = [(args.forecast, args.actual), *args.also]
    inputs = [path for pair in pairs for path in pair]
    with outputs.output_folder(args.out, [_TABLE, _SUMMARY], inputs) as folder:
        options = given(args, *_READING)
        forecast = _side("forecast", [pair[0] for pair in pairs], options)
        actual = _side("actual", [pair[1] for pair in pairs], options)
        frames, loads = _history(forecast, actual, args.loads or [], args.supply)
        found = backtest(*frames, loads, args.confidence, args.start, args.direction, progress=True)
        if folder is not None:
            _write(folder, found)
    say(found)
    if args.out:
        say(outputs.written(args.out))


def _side(what: str, paths: list[Path], options: dict[str, Any]) -> Side:
    sources = [Source(path, options, spelling=as_flag) for path in dict.fromkeys(paths)]
    return Side(what, sources, Source.series)


def _history(
    forecast: Side, actual: Side, loads: list[str], supply: list[str] | None
) -> tuple[tuple[pd.DataFrame, pd.DataFrame], list[str]]:
    """The two frames under the same names, and the names of the loads."""
    demand = [_pair(text, forecast, actual) for text in loads]
    if supply is None:
        supply = shared_columns(forecast, actual, _HOW_TO_CHOOSE, demand)
        if doubtful := list(filter(_DEMAND.search, supply)):
            warn(f"{listing(map(stem, doubtful))} counts as supply. Name demand with --loads.")
    pairs = demand + [_pair(text, forecast, actual) for text in supply]
    if not pairs:
        raise ChanceError("No column is chosen. Name some with --loads or --supply.")
    headers = [forecast.places(pair.forecast[0])[0][1] for pair in pairs]
    if twice := {header for header in headers if headers.count(header) > 1}:
        raise ChanceError(f"{listing(sorted(twice))} is chosen twice. Name each column once.")
    stems = [stem(header) for header in headers]
    names = stems if len(set(stems)) == len(stems) else headers
    frames = paired_frames(forecast, actual, dict(zip(names, pairs, strict=True)))
    return frames, names[: len(demand)]


def _pair(text: str, forecast: Side, actual: Side) -> Pair:
    """Read NAME or FORECAST_NAME=ACTUAL_NAME. A header may have an equals sign of its own."""
    # A name matches whatever follows its unit, so "a [MW]=b" must not pass for the name "a".
    may_be_header = "=" in stem(text) or text in forecast.headers
    if "=" not in text or (may_be_header and forecast.has(text) and actual.has(text)):
        return Pair([text], [text])
    first, _, second = text.partition("=")
    return Pair([first.strip()], [second.strip()])


def _write(folder: Path, found: Backtest) -> None:
    write_csv(found.table, folder / _TABLE)
    write_csv(found.summary, folder / _SUMMARY)
    outputs.write_page(folder, backtest_document(found, plots=True))

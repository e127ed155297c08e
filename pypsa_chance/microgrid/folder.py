"""Finds the tables of a microgrid folder, and the files that look like a misnamed table.

A misnamed optional table must not pass unnoticed: the microgrid would be solved without its
battery, say.
"""

from __future__ import annotations

import difflib
import os
from pathlib import Path

from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.files.tabular.named_columns import Problems, has_parameters
from pypsa_chance.files.tabular.patterns import key, words

# Each table, with other names that people might give it. Those are recognised but not accepted.
_TABLES = {
    "turbines": ("generators", "units", "microturbines"),
    "hours": ("hourly", "profiles"),
    "load": ("demand",),
    "wind": ("wt", "windturbine"),
    "pv": ("solar", "photovoltaics"),
    "battery": ("batteries", "storage", "ess", "bess"),
    "forecast": ("forecasts", "prediction"),
    "actual": ("actuals", "meters", "readings", "measured"),
}
# These take the place of hours.csv in a folder with dates.
_SERIES = ("forecast", "actual")
_READABLE = (".csv", ".xlsx")
_TABLE_LIKE = (*_READABLE, ".xls", ".xlsm", ".ods", ".numbers", ".tsv", ".txt", ".cvs", "")
_LEAST_SIMILARITY = 0.75  # as difflib measures it; "batery" passes for "battery"


def is_dated(folder: str | os.PathLike[str]) -> bool:
    """Whether a folder has forecasts or meter readings, however misspelt, and no hours.csv."""
    files = [file for file in _files(folder) if file.suffix.lower() in _TABLE_LIKE]
    if not any(key(file.stem) == "hours" for file in files if file.suffix.lower() in _READABLE):
        return any(_similar_table(file, list(_SERIES)) for file in files)
    for file in files:
        if key(file.stem) in _SERIES:
            warn(f"{file} is not read, since the folder has hours.csv. Remove that to use dates.")
    return False


def find_tables(
    folder: str | os.PathLike[str], problems: Problems, *, dated: bool = False
) -> dict[str, Path]:
    """The file of each table that is present. Missing and misnamed tables go to `problems`."""
    files = _files(folder)
    tables = [name for name in _TABLES if name not in (("hours",) if dated else _SERIES)]
    found: dict[str, Path] = {}
    for file in files:
        name = key(file.stem)
        if name in tables and file.suffix.lower() in _READABLE:
            if name in found:
                problems.add(f"{found[name]} and {file} are the same table. Keep one.")
            found.setdefault(name, file)

    absent = [name for name in tables if name not in found]
    misnamed = set()
    for file in files:
        suffix = file.suffix.lower()
        if key(file.stem) in found or suffix not in _TABLE_LIKE:
            continue
        intended = _similar_table(file, absent)
        # An export such as "load 2024.csv" is no misnamed table of parameters.
        if dated and intended == "load" and not has_parameters(file):
            continue
        if intended:
            misnamed.add(intended)
            problems.add(f"{file} is not a table of a microgrid. Did you mean '{intended}.csv'?")
        elif _similar_table(file, list(found)):
            continue  # a spare copy, such as "battery - Copy.csv"
        elif suffix in _READABLE and has_parameters(file):
            names = listing((f"{name}.csv" for name in tables), len(tables))
            problems.add(f"{file} is not a table of a microgrid. The tables are {names}.")
    for name in ("turbines",) if dated else ("turbines", "hours", "load"):
        if name in absent and name not in misnamed:
            instead = " For dates, give it actual.csv or forecast.csv." * (name == "hours")
            problems.add(f"{folder} has no {name}.csv or {name}.xlsx.{instead}")
    return found


def _files(folder: str | os.PathLike[str]) -> list[Path]:
    if not isinstance(folder, str | os.PathLike):
        raise ChanceError(f"Expected the path of a folder, not a {type(folder).__name__}.")
    try:
        entries = sorted(Path(folder).expanduser().iterdir())
        # Spreadsheets leave lock files ("~$pv.xlsx"), and macOS leaves metadata ("._pv.csv").
        return [file for file in entries if file.name[0] not in ".~" and not file.is_dir()]
    except NotADirectoryError:
        raise ChanceError(f"{folder} is a file. Name the folder that holds the tables.") from None
    except FileNotFoundError:
        raise ChanceError(f"There is no folder {folder}.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise ChanceError(f"Cannot read the folder {folder}: {error}.") from error


def _similar_table(file: Path, tables: list[str]) -> str | None:
    """The one of `tables` whose name the file's name resembles, if there is one."""
    table_by_name = {name: table for table in tables for name in (table, *_TABLES[table])}
    stem = key(file.name.split(".")[0])
    if close := difflib.get_close_matches(stem, table_by_name, n=1, cutoff=_LEAST_SIMILARITY):
        return table_by_name[close[0]]
    for table in tables:
        has_swapped_letters = sorted(table) == sorted(stem)
        if has_swapped_letters or table in words(file.stem):
            return table
    return None

"""Finding the tables of a microgrid folder, and the files that were meant to be one."""

from __future__ import annotations

import difflib
import os
from pathlib import Path

from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.files.tabular.named_columns import Problems, has_parameters
from pypsa_chance.files.tabular.patterns import key, words

_REQUIRED = ("turbines", "hours", "load")
_OTHER_NAMES = {
    "turbines": ("generators", "units", "microturbines"),
    "hours": ("hourly", "profiles"),
    "load": ("demand",),
    "wind": ("wt", "windturbine"),
    "pv": ("solar", "photovoltaics"),
    "battery": ("batteries", "storage", "ess", "bess"),
}
_READ = (".csv", ".xlsx")
_TABLE_LIKE = (*_READ, ".xls", ".xlsm", ".ods", ".numbers", ".tsv", ".txt", ".cvs", "")


def find_tables(folder: str | os.PathLike[str], problems: Problems) -> dict[str, Path]:
    """The file of each table that is present."""
    files = _files(folder)
    found: dict[str, Path] = {}
    for file in files:
        name = key(file.stem)
        if name in _OTHER_NAMES and file.suffix.lower() in _READ:
            if name in found:
                problems.add(f"{found[name]} and {file} are the same table. Keep one.")
            found.setdefault(name, file)
    absent = [name for name in _OTHER_NAMES if name not in found]
    explained = set()
    for file in files:
        if key(file.stem) in found or file.suffix.lower() not in _TABLE_LIKE:
            continue
        if meant := _meant(file, absent):
            explained.add(meant)
            problems.add(f"{file} is not a table of a microgrid. Did you mean '{meant}.csv'?")
        elif (
            not _meant(file, list(found)) and file.suffix.lower() in _READ and has_parameters(file)
        ):
            names = listing((f"{name}.csv" for name in _OTHER_NAMES), 6)
            problems.add(f"{file} is not a table of a microgrid. The tables are {names}.")
    for name in _REQUIRED:
        if name in absent and name not in explained:
            problems.add(f"{folder} has no {name}.csv or {name}.xlsx.")
    return found


def _files(folder: str | os.PathLike[str]) -> list[Path]:
    if not isinstance(folder, str | os.PathLike):
        raise ChanceError(f"Expected the path of a folder, not a {type(folder).__name__}.")
    try:
        entries = sorted(Path(folder).expanduser().iterdir())
        # Spreadsheets and macOS leave lock files and shadows beside the tables.
        return [file for file in entries if file.name[0] not in ".~" and not file.is_dir()]
    except NotADirectoryError:
        raise ChanceError(f"{folder} is a file. Name the folder that holds the tables.") from None
    except FileNotFoundError:
        raise ChanceError(f"There is no folder {folder}.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise ChanceError(f"Cannot read the folder {folder}: {error}.") from error


def _meant(file: Path, tables: list[str]) -> str | None:
    """The table that a file's name comes close to."""
    spellings = {other: name for name in tables for other in (name, *_OTHER_NAMES[name])}
    stem = key(file.name.split(".")[0])
    close = difflib.get_close_matches(stem, spellings, n=1, cutoff=0.75)
    close += [name for name in tables if name in words(file.stem) or sorted(name) == sorted(stem)]
    return spellings[close[0]] if close else None

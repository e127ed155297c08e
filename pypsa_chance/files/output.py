"""Writing files whole or not at all."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pypsa_chance.errors import ChanceError

if TYPE_CHECKING:
    import pandas as pd

_NEVER_TEXT = "biufcM"  # The kinds of dtype for numbers and dates.
_STEM_CHARACTERS = 40  # A temporary name must stay within the file system's limit on length.
_FORMULA_START = re.compile(r"[\t\r]|\s*[=+\-@]")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, with its suffix, that replaces it on success."""
    target = Path(os.path.realpath(path))  # Replace a link's target, so that the link survives.
    stem = target.stem[:_STEM_CHARACTERS]
    temporary = target.with_name(f".{stem}-{os.urandom(6).hex()}{Path(path).suffix}")
    with _writing(path):
        _refuse_folder(target)
        if not target.parent.is_dir():
            raise ChanceError(f"Cannot write {path}: there is no folder {target.parent}.")
        temporary.touch(exist_ok=False)
    try:
        yield temporary
        with _writing(path):
            _prepare(temporary, target)
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_folder(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a staging folder whose files move into `folder` once all are written.

    `folder` is created if need be. Files of the same name are replaced and others are kept.
    """
    target = Path(os.path.realpath(folder))
    with _writing(folder):
        nearest = next(place for place in (target, *target.parents) if place.exists())
        if not nearest.is_dir():
            raise ChanceError(f"Cannot write to {folder}: {nearest} is a file, not a folder.")
        # Stage on the target's file system, so that each move is a rename.
        work = Path(tempfile.mkdtemp(prefix=".staging-", dir=nearest))
    try:
        staging = work / "new"
        staging.mkdir()
        yield staging
        with _writing(folder):
            _move_all(staging, target, work)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def write_csv(frame: pd.DataFrame | pd.Series, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 for spreadsheets. Text that looks like a formula gets an apostrophe before it."""
    safe = frame.to_frame() if frame.ndim == 1 else frame.copy()
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in _NEVER_TEXT:
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    safe.index, safe.columns = _labels_as_text(safe.index), _labels_as_text(safe.columns)
    with atomic_path(path) as temporary, _writing(path):
        # With CRLF line ends, the csv module quotes cells that hold either character.
        safe.to_csv(temporary, encoding="utf-8-sig", lineterminator="\r\n", compression=None)


def _as_text(value: Any) -> Any:
    looks_like_a_formula = not isinstance(value, Number) and _FORMULA_START.match(str(value))
    return f"'{value}" if looks_like_a_formula else value


def _labels_as_text(labels: pd.Index) -> pd.Index:
    import pandas as pd

    levels = []
    for position in range(labels.nlevels):
        level = labels.get_level_values(position)
        safe = level if level.dtype.kind in _NEVER_TEXT else level.astype(object).map(_as_text)
        levels.append(safe.rename(_as_text(level.name)))
    return pd.MultiIndex.from_arrays(levels) if isinstance(labels, pd.MultiIndex) else levels[0]


@contextmanager
def _writing(path: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ChanceError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a place that you may write to, and close the file in other programs."
        ) from error


def _refuse_folder(target: Path) -> None:
    if target.exists() and not target.is_file():
        raise ChanceError(f"Cannot write {target}: it is a folder or a device, not a file.")


def _prepare(new: Path, target: Path) -> None:
    """Flush `new` to disk, and give it the permissions of the file that it replaces."""
    with new.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, new)


def _move_all(staging: Path, target: Path, work: Path) -> None:
    """Move every staged file, and put the old ones back if a move fails."""
    files = sorted(path for path in staging.rglob("*") if path.is_file())
    moves = [(path, target / path.relative_to(staging)) for path in files]
    for new, place in moves:
        _refuse_folder(place)
        _prepare(new, place)
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        staging.replace(target)
        return
    try:
        for number, (new, place) in enumerate(moves):
            place.parent.mkdir(parents=True, exist_ok=True)
            if place.exists():
                place.replace(work / f"old-{number}")
            new.replace(place)
    except BaseException:
        for number, (new, place) in enumerate(moves):
            with suppress(OSError):
                if (work / f"old-{number}").exists():
                    (work / f"old-{number}").replace(place)
                elif not new.exists():
                    place.unlink()
        raise

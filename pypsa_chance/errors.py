"""The package's error and warning, and the wording that its messages share."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

_PACKAGE = str(Path(__file__).parent)
_HEARD: ContextVar[set[tuple[str, int]] | None] = ContextVar("heard", default=None)
_SILENT: ContextVar[bool] = ContextVar("silent", default=False)


class ChanceError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class InfeasibleError(ChanceError):
    """The input is well formed, but no schedule meets it."""


class ChanceWarning(UserWarning):
    """The input was used, but perhaps not as its author expects."""


def warn(message: str) -> None:
    """Issue a `ChanceWarning` that points at the first caller outside this package."""
    frame, level = _getframe(1), 2
    heard, origin = _HEARD.get(), (frame.f_code.co_filename, frame.f_lineno)
    if _SILENT.get() or (heard is not None and origin in heard):
        return
    if heard is not None:
        heard.add(origin)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ChanceWarning, stacklevel=level)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Within the block, a warning is not repeated for every zone, window or solve."""
    heard = _HEARD.get()
    token = _HEARD.set(set() if heard is None else heard)
    try:
        yield
    finally:
        _HEARD.reset(token)


@contextmanager
def no_warnings() -> Iterator[None]:
    """For reading input again that has already had its warnings."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Name the first few items and count the rest."""
    texts = [repr(str(item)) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the known names closest to a misspelt one."""
    names = [str(item) for item in known]
    by_lower = {item.lower(): item for item in names}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=3)
    if close:
        return f"Did you mean {listing(by_lower[item] for item in close)}?"
    return f"Choose from {listing(names, 8)}." if names else "There are none."


def power(megawatts: float) -> str:
    """A power for a message, in kW below one MW."""
    if 0 < abs(megawatts) < 1:
        return f"{megawatts * 1000:.3g} kW"
    return f"{megawatts + 0.0:,.1f} MW".replace(".0 ", " ")

"""The package's errors and warning, and the wording that its messages share.

A message that advises an option writes it with `spelt("timezone", "UTC")`. That gives Python's
`timezone='UTC'`, unless the command line or the TOML reader has chosen its own spelling with
`options_spelt`. So a message is plain text from the start, and nothing edits it afterwards.
"""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe
from typing import TypeVar

Spelling = Callable[[str, object], str]
"""Writes an option, given its name in Python and a value. The value None means any value."""

_Value = TypeVar("_Value")
_PACKAGE = str(Path(__file__).parent)
# The file and line of each `warn` call that has been issued within `each_warning_once`.
_ISSUED: ContextVar[set[tuple[str, int]] | None] = ContextVar("issued", default=None)
_SILENT: ContextVar[bool] = ContextVar("silent", default=False)
_SPELLING: ContextVar[Spelling | None] = ContextVar("spelling", default=None)
_LOCATION: ContextVar[str] = ContextVar("location", default="")


class ChanceError(ValueError):
    """The input cannot be used.

    The message names the cause, the asset, snapshot or line where it lies, and the fix. This is
    a `ValueError`, and the base class of every error that the package raises on purpose.

    See Also
    --------
    InfeasibleError : The input is well formed, but no schedule meets it.

    Examples
    --------
    >>> import pypsa_chance as pc
    >>> try:
    ...     pc.read_timeseries("no-such-folder/load.csv")
    ... except pc.ChanceError as error:
    ...     print(error)
    There is no file no-such-folder/load.csv.
    """


class InfeasibleError(ChanceError):
    """The input is well formed, but no schedule meets it.

    Catch it before `ChanceError`, its base class, to tell a system that is short of reserve from
    a mistake in the input. The command line exits with code 3 for it.

    Examples
    --------
    A plant of 105 MW serves 100 MW, so it cannot hold the 16.4 MW that 95 % needs.

    >>> import pypsa
    >>> import pypsa_chance as pc
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "grid")
    >>> _ = n.add("Load", "town", bus="grid", p_set=100)
    >>> _ = n.add("Generator", "gas", bus="grid", p_nom=105, marginal_cost=50)
    >>> pc.set_uncertainty(n, "Load", "town", pc.Normal(std=10))
    >>> pc.set_providers(n, "Generator", "gas")
    >>> try:
    ...     pc.optimize(n, pc.ChanceReserves(0.95), log_to_console=False)
    ... except pc.InfeasibleError:
    ...     print("too little capacity")
    too little capacity
    """


class ChanceWarning(UserWarning):
    """The input was used, but perhaps not as its author expects.

    The warning points at the line of your own code that called the package. In a run that nobody
    watches, turn it into an error with Python's warning filters.

    Examples
    --------
    >>> import warnings
    >>> import pypsa_chance as pc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", pc.ChanceWarning)
    ...     try:
    ...         warnings.warn("A column is left out.", pc.ChanceWarning)
    ...     except pc.ChanceWarning as warning:
    ...         print("stopped:", warning)
    stopped: A column is left out.
    """


class ModellingAdvice(UserWarning):
    """The input was used just as given, but may describe the system badly.

    It is no `ChanceWarning`, so that it does not stop a run that has turned those into errors.
    """


def warn(message: str, category: type[Warning] = ChanceWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    frame, level = _getframe(1), 2
    issued, origin = _ISSUED.get(), (frame.f_code.co_filename, frame.f_lineno)
    if _SILENT.get() or (issued is not None and origin in issued):
        return
    if issued is not None:
        issued.add(origin)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(_LOCATION.get() + message, category, stacklevel=level)


def each_warning_once() -> AbstractContextManager[None]:
    """Within the block, do not repeat a warning for every zone, window or solve."""
    issued = _ISSUED.get()
    return _setting(_ISSUED, set() if issued is None else issued)


def no_warnings() -> AbstractContextManager[None]:
    """Within the block, issue no warnings. Use it to read input that has had its warnings."""
    return _setting(_SILENT, True)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Start the errors and warnings of the block with `where`, such as a table of a TOML file."""
    try:
        with _setting(_LOCATION, f"{_LOCATION.get()}{where}: "):
            yield
    except ChanceError as error:
        error.args = (f"{where}: {error}",)
        raise


def spelt(name: str, value: object = None) -> str:
    """Write an option for a message, as the user would type it. The value may be left open."""
    spelling = _SPELLING.get() or as_argument
    return spelling(name, value)


def as_argument(name: str, value: object) -> str:
    """Spell an option as a keyword argument in Python."""
    return f"{name}=" if value is None else f"{name}={value!r}"


def options_spelt(spelling: Spelling) -> AbstractContextManager[None]:
    """Within the block, `spelt` uses this spelling."""
    return _setting(_SPELLING, spelling)


def spell_options(spelling: Spelling) -> None:
    """Make `spelt` use this spelling from here on. This is for worker processes."""
    _SPELLING.set(spelling)


@contextmanager
def _setting(variable: ContextVar[_Value], value: _Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Name the first few items and count the rest."""
    texts = [repr(str(item)) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """Write a sentence that offers the known names closest to a misspelt one, or else any."""
    names = [str(item) for item in known]
    if not names:
        return "There are none."
    return did_you_mean(name, names) or f"Choose from {listing(names, 8)}."


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """Write a question that offers the closest known names. It is empty if none is close."""
    by_lower = {str(item).lower(): item for item in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=3)
    return f"Did you mean {listing(by_lower[item] for item in close)}?" if close else ""


def power(megawatts: float) -> str:
    """Write a power for a message, in kW if it is below one MW."""
    if 0 < abs(megawatts) < 1:
        return f"{megawatts * 1000:.3g} kW"
    return f"{megawatts:z,.1f} MW".replace(".0 ", " ")

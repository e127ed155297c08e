"""What reaches the terminal, in the command line's own terms."""

from __future__ import annotations

import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_chance.errors import ChanceError, ChanceWarning

_STDOUT = 1
_NO_BARS = "TQDM_DISABLE"  # It reaches linopy's progress bars. Ours state their own choice.
_READ_OPTION = re.compile(
    r"\b(timezone|dayfirst|periods_per_day|decimal|missing|separator|encoding|sheet|column)="
    r"(True|False)?"
)
_TABLES = {
    "set_uncertainty": "[[uncertainty]]",
    "set_outages": "[[outages]]",
    "set_correlation": "[[correlations]]",
    "set_history": "[history]",
    "set_providers": "[[providers]]",
    "set_zones": "[zones]",
}
_FLAGS = {
    "joint=True": "--joint",
    "headroom=True": "--headroom",
    "log_to_console=True": "--verbose",
    "solver_name=": "--solver ",
    "formulation='": "--formulation '",
}


def say(text: object) -> None:
    """Print a result. A name that the terminal cannot show is escaped."""
    encoding = sys.stdout.encoding or "utf-8"
    print(_with_flags(str(text)).encode(encoding, "backslashreplace").decode(encoding))


def complain(kind: str, message: str) -> None:
    tables = [f"{name} is {table}" for name, table in _TABLES.items() if name in message]
    hint = f" In the TOML file, {', '.join(tables)}." if tables else ""
    print(f"pypsa-chance: {kind}: {_with_flags(message)}{hint}", file=sys.stderr)


def as_flags(message: str) -> str:
    """A reader's message, with each `option=value` as a flag."""

    def flag(match: re.Match[str]) -> str:
        name = ("no-" if match[2] == "False" else "") + match[1].replace("_", "-")
        return f"--{name}" + ("" if match[2] or _names_no_value(match) else " ")

    return _READ_OPTION.sub(flag, message)


def as_keys(message: str) -> str:
    """A reader's message, with each `option=value` as TOML."""

    def key(match: re.Match[str]) -> str:
        bare = not match[2] and _names_no_value(match)
        return f"`{match[1]}`" if bare else f"{match[1]} = {(match[2] or '').lower()}"

    text, changes = _READ_OPTION.subn(key, message)
    return text + (' It goes beside the file, as in { file = "a.csv", ... }.' if changes else "")


@contextmanager
def reworded(change: Callable[[str], str]) -> Iterator[None]:
    """Change the words of errors and warnings that arise within the block."""
    show = warnings.showwarning

    def show_changed(message: Any, *rest: Any, **named: Any) -> None:
        show(change(str(message)), *rest, **named)

    warnings.showwarning = show_changed
    try:
        yield
    except ChanceError as error:
        error.args = (change(str(error)),)
        raise
    finally:
        warnings.showwarning = show


@contextmanager
def quiet(verbose: bool) -> Iterator[None]:
    """Our warnings on one line each, and those of others and their logs only if `verbose`."""
    disabled, bars_were_set = logging.root.manager.disable, _NO_BARS in os.environ
    try:
        with warnings.catch_warnings():
            silence(verbose)
            yield
    finally:
        logging.disable(disabled)
        if not bars_were_set:
            os.environ.pop(_NO_BARS, None)


def silence(verbose: bool) -> None:
    """As `quiet`, for the life of the process."""
    shown: set[str] = set()

    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        line = " ".join(str(message).split())
        # Libraries add filters of their own as they are imported, so filters cannot decide this.
        if line not in shown and (verbose or issubclass(category, ChanceWarning)):
            shown.add(line)
            complain("warning", line)

    warnings.simplefilter("default" if verbose else "ignore")
    warnings.simplefilter("always", ChanceWarning)
    warnings.showwarning = show
    if not verbose:
        logging.disable(logging.CRITICAL)
        os.environ.setdefault(_NO_BARS, "1")


@contextmanager
def muted(verbose: bool) -> Iterator[None]:
    """Solvers print their banners straight to the descriptor, whatever their options say."""
    if verbose:
        yield
        return
    kept, nowhere = os.dup(_STDOUT), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, _STDOUT)
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, _STDOUT)
        os.close(kept)
        os.close(nowhere)


def start_worker(verbose: bool) -> None:
    """It stands here so that it runs before the slow imports. Ctrl-C is for the parent alone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
    silence(verbose)


def is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _with_flags(text: str) -> str:
    for python, flag in _FLAGS.items():
        text = text.replace(python, flag)
    return text


def _names_no_value(match: re.Match[str]) -> bool:
    return match.string[match.end() : match.end() + 1] in ("", ".", " ", ",")

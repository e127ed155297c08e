"""What reaches the terminal, in the command line's own terms."""

from __future__ import annotations

import logging
import os
import re
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pypsa_chance.errors import ChanceWarning, ModellingAdvice, listing, spell_options

_STDOUT = 1
# This variable turns off linopy's progress bars. Ours set `disable` themselves, which overrides it.
_NO_BARS = "TQDM_DISABLE"
# The flags that are not named after their option in Python.
_FLAGS = {
    "persistence": "reserve_persistence",
    "log_to_console": "verbose",
    "solver_name": "solver",
}
_TOML_TABLES = {
    "set_uncertainty": "[[uncertainty]]",
    "set_outages": "[[outages]]",
    "set_correlation": "[[correlations]]",
    "set_history": "[history]",
    "set_providers": "[[providers]]",
    "set_zones": "[zones]",
}


def as_flag(name: str, value: object) -> str:
    """Spell an option as a flag. See `errors.spelt`."""
    flag = _FLAGS.get(name, name).replace("_", "-")
    if value is None or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    # A bare decimal mark would read as the sentence's own punctuation.
    return f"--{flag} {value!r}" if value in (".", ",") else f"--{flag} {shlex.quote(str(value))}"


def say(text: object) -> None:
    """Print a result. Characters that the terminal cannot show are escaped."""
    encoding = sys.stdout.encoding or "utf-8"
    print(str(text).encode(encoding, "backslashreplace").decode(encoding))


def baseline_note(assets: list[str], what_it_costs: str = "") -> str:
    """What every result says that rests on a baseline forecast."""
    return (
        f"The forecast of {listing(assets)} is a baseline: the mean of the last seven days at each "
        f"time of day. {what_it_costs}It knows nothing of the weather, so a real forecast needs "
        "less reserve, above all for wind."
    )


def complain(kind: str, message: str) -> None:
    """Print an error or a warning, with the TOML table of each function that it advises."""
    words = set(re.findall(r"\w+", message))
    tables = [f"{name} is {table}" for name, table in _TOML_TABLES.items() if name in words]
    glossary = f" In the TOML file, {', '.join(tables)}." if tables else ""
    print(f"pypsa-chance: {kind}: {message}{glossary}", file=sys.stderr)


@contextmanager
def quiet(verbose: bool) -> Iterator[None]:
    """Print our warnings on one line each. Hide other libraries' output unless `verbose`."""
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
    """Do what `quiet` does, for the life of the process."""
    shown: set[str] = set()

    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        line = " ".join(str(message).split())
        # Libraries add filters of their own as they are imported, so filters cannot decide this.
        if line not in shown and (verbose or issubclass(category, ChanceWarning | ModellingAdvice)):
            shown.add(line)
            complain("warning", line)

    warnings.simplefilter("default" if verbose else "ignore")
    warnings.simplefilter("always", ChanceWarning)
    warnings.simplefilter("always", ModellingAdvice)
    warnings.showwarning = show
    if not verbose:
        logging.disable(logging.CRITICAL)
        os.environ.setdefault(_NO_BARS, "1")


@contextmanager
def muted(verbose: bool) -> Iterator[None]:
    """Discard standard output within the block, unless `verbose`.

    Solvers print their banners to the file descriptor, whatever their options say, so replacing
    `sys.stdout` would not do.
    """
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
    """Set up a worker process. It ignores Ctrl-C, on which the parent ends it.

    This function is in a module with no slow imports, so that it takes effect at once.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
    spell_options(as_flag)
    silence(verbose)


def is_terminal() -> bool:
    """Whether someone is watching standard error, where progress bars go."""
    return bool(sys.stderr and sys.stderr.isatty())

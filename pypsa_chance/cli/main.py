"""The entry point: run one command, and turn what goes wrong into a message and an exit code."""

from __future__ import annotations

import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from pypsa_chance.cli.console import as_flag, complain, quiet
from pypsa_chance.cli.parser import build_parser
from pypsa_chance.errors import ChanceError, InfeasibleError, options_spelt

# Exit codes. Argparse uses 2, and shells report a signal as 128 plus its number.
FAILED, INFEASIBLE, INTERRUPTED, PIPE_CLOSED = 1, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run `pypsa-chance` with these arguments, and return its exit code."""
    try:
        code = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    return code


def _parse(argv: Sequence[str] | None) -> Namespace:
    parser = build_parser()
    args, rest = parser.parse_known_args(argv)
    # Before Python 3.13, argparse overlooks an optional positional that comes after a flag.
    lacks_config = hasattr(args, "config") and args.config is None
    if lacks_config and len(rest) == 1 and rest[0].lower().endswith(".toml"):
        args.config = Path(rest.pop())
    lacks_actual = args.command == "backtest" and args.actual is None
    if lacks_actual and len(rest) == 1 and not rest[0].startswith("-"):
        args.actual = Path(rest.pop()).expanduser()
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return args


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = _parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with quiet(args.verbose), options_spelt(as_flag):
            import_module(f"{__package__}.commands.{args.command}").run(args)
    except ChanceError as error:
        complain("error", " ".join([str(error), *getattr(error, "__notes__", [])]))
        return INFEASIBLE if isinstance(error, InfeasibleError) else FAILED
    except ValueError as error:
        if args.verbose or not _comes_from_pypsa(error):
            raise
        complain("error", f"PyPSA refuses this network: {error} (--verbose shows more)")
        return FAILED
    return 0


def _comes_from_pypsa(error: Exception) -> bool:
    """Whether PyPSA or linopy raised the error. Any other is a bug, and keeps its traceback."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_globals.get("__name__", "").split(".")[0] in ("pypsa", "linopy")

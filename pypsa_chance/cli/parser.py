"""The commands and their flags. Nothing heavy is imported, so that --help answers at once."""

from __future__ import annotations

import argparse
import math
import re
from pathlib import Path
from typing import Any

from pypsa_chance.config.choices import DIRECTIONS, FORMULATIONS, MARKS, NO_URL, PERIODS, URL

_MOST_WORKERS = 1024


class _Version(argparse.Action):
    """Looks the version up only when it is asked for, since that takes time."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print(parser.prog, version("pypsa-chance"))
        except PackageNotFoundError:
            print(parser.prog, "from a checkout that is not installed")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pypsa-chance",
        description="Chance-constrained operating reserves for PyPSA.",
        epilog="Start with `pypsa-chance decc`. `pypsa-chance COMMAND --help` lists the flags.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, add_flags in (
        ("decc", "schedule the paper's microgrid, and compare its method with ours", _decc),
        ("init", "write a starting TOML file from a network's carriers", _init),
        ("solve", "solve a network or a microgrid with reserves", _solve),
        ("simulate", "run a season against real outcomes, and compare reserves", _simulate),
        ("backtest", "score reserve sized from past forecasts on unseen days", _backtest),
        ("sweep", "solve at several confidences or battery sizes", _sweep),
        ("paper", "rerun the paper's case study", _paper),
    ):
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        add_flags(command)
        command.add_argument(
            "--verbose", action="store_true", help="show the logs of PyPSA and the solver"
        )
    return parser


def _decc(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--confidence", type=_number, default=0.95, metavar="P", help="default: 0.95")
    add("--formulation", choices=FORMULATIONS, default="indicator", help="default: indicator")
    add("--step", type=_power, default=0.0025, metavar="POWER", help="default: 2.5kW")
    add("--joint", action="store_true", help="the confidence holds for the whole day")
    add("--load-std", type=_number, default=0.1, metavar="SHARE", help="of the load; default: 0.1")
    add("--report", action="store_true", help="also print the report on the paper's schedule")
    either = command.add_mutually_exclusive_group()
    _out(either, "the solved network, tables, plots and report.html")
    either.add_argument(
        "--copy-tables",
        type=_path,
        metavar="DIR",
        help="solve nothing; copy the microgrid's tables, to edit and pass to `solve`",
    )


def _init(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("input", type=_path, metavar="NETWORK", help="a PyPSA file or folder")
    add("--out", type=_path, default="reserves.toml", metavar="FILE", help="default: reserves.toml")
    add("--force", action="store_true", help="replace the file if it exists")


def _solve(command: argparse.ArgumentParser) -> None:
    _inputs(command)
    _out(command, "the solved network, tables, plots and report.html")
    add = _lost_load(_reserves(command)).add_argument
    add("--confidence", type=_number, metavar="P", help="0.95 if nothing else is asked for")
    add = command.add_argument_group("rolling horizon").add_argument
    add("--horizon", type=int, metavar="N", help="solve in windows of N snapshots")
    add("--overlap", type=int, metavar="N", help="snapshots that the next window solves again")
    add("--checkpoint", type=_path, metavar="DIR", help="keep finished windows, and resume")
    add = command.add_argument_group("replay", "Each of these replays the schedule.").add_argument
    add("--replay", action="store_true", help="with sampled outcomes")
    add("--draws", type=int, metavar="N", help="default: 1000")
    add("--persistence", type=_number, metavar="R", help="errors' correlation between snapshots")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--actual", type=_path, metavar="FILE", help="with real outcomes, a column for each asset")
    add("--headroom", action="store_const", const=True, help="call all that is running")
    add(
        "--replay-line-limits",
        action=argparse.BooleanOptionalAction,
        help="whether calls must cross the lines; default: as solved",
    )


def _sweep(command: argparse.ArgumentParser) -> None:
    _inputs(command)
    add = command.add_argument
    add("--confidences", type=_number, nargs="+", metavar="P", help="such as 0.9 0.95 0.99")
    add("--highest", action="store_true", help="find the highest confidence that can be reached")
    add("--budget", type=_number, metavar="COST", help="find the highest within this total cost")
    _workers(command)
    _out(command, "the table, its plot and report.html")
    _battery(command)
    _lost_load(_reserves(command))


def _simulate(command: argparse.ArgumentParser) -> None:
    _inputs(command)
    add = command.add_argument
    add("--actual", type=_path, metavar="FILE", help="real outcomes, unless the input has them")
    _lost_load(command)
    _workers(command)
    _out(command, "the tables, plots and report.html")
    add("--checkpoint", type=_path, metavar="DIR", help="keep finished days, and resume")
    add = command.add_argument_group("what to compare").add_argument
    add(
        "--confidences",
        "--confidence",
        type=_number,
        nargs="+",
        metavar="P",
        help="such as 0.95 0.99",
    )
    add(
        "--rules",
        nargs="+",
        metavar="RULE",
        help="such as none largest-unit 300kW 10%%load+50%%wind",
    )
    _battery(command)
    add = command.add_argument_group(
        "operation", "These replace the keys of [simulate]."
    ).add_argument
    add("--horizon", type=int, metavar="N", help="snapshots in a plan; default: 36 hours")
    add("--overlap", type=int, metavar="N", help="those of them that the next plan replaces")
    add(
        "--look-ahead",
        type=int,
        metavar="N",
        help="snapshots that a dispatch sees; default: 4 hours",
    )
    add(
        "--refit-every", type=int, metavar="N", help="plans that share a fit of history; default: 1"
    )
    add("--outages", action=argparse.BooleanOptionalAction, help="sample them; on by default")
    add("--seed", type=int, metavar="N", help="of the outages; default: 0")
    _reserves(command)


def _backtest(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "forecast",
        type=_path,
        metavar="FORECAST",
        help="a CSV or Excel file of past forecasts, the word baseline, or a microgrid folder",
    )
    add("actual", type=_path, nargs="?", metavar="ACTUAL", help="a file of what happened")
    add(
        "--also",
        type=_path,
        nargs=2,
        action="append",
        default=[],
        metavar=("FORECAST", "ACTUAL"),
        help="another pair of files, with further columns or times",
    )
    add("--confidence", type=_number, default=0.99, metavar="P", help="default: 0.99")
    add("--start", metavar="DATE", help="the first day to score, as 2025-01-01; default: halfway")
    add("--direction", choices=DIRECTIONS, default="up", help="for table and plots; default: up")
    _out(command, "the tables, plots and report.html")
    add = command.add_argument_group(
        "columns",
        "A header may be given without its unit and what follows that. Where the two sides name "
        "a column differently, write FORECAST_NAME=ACTUAL_NAME.",
    ).add_argument
    many: dict[str, Any] = {"action": "extend", "metavar": "COLUMN"}
    add("--loads", nargs="+", help="the columns that are demand", **many)
    add("--supply", nargs="*", help="those that are supply; default: all others", **many)
    add = command.add_argument_group("reading", "Needed only if a message asks.").add_argument
    add("--timezone", metavar="ZONE", help="of the files' clock, such as Europe/Berlin")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02 is the 1st of February")
    add("--periods-per-day", type=int, metavar="N", help="where a column counts periods")
    add(
        "--time-column",
        action="append",
        metavar="COLUMN",
        help="where several hold times; repeat it if the files name it differently",
    )
    add("--stamps", choices=MARKS, help="which side of its interval a time marks; default: start")
    add("--decimal", metavar="MARK", help="the decimal mark")
    add("--missing", nargs="+", action="extend", metavar="TEXT", help="marks of a missing value")
    add("--separator", type=_character, metavar="CHARACTER", help="between cells")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--sheet", metavar="NAME", help="of an Excel file")


def _paper(command: argparse.ArgumentParser) -> None:
    _out(command, "the tables, the figures and one HTML page", required=True)
    command.add_argument("--quick", action="store_true", help="fewer points, curves and runs")
    _workers(command)


def _inputs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("input", type=_path, metavar="INPUT", help="a PyPSA file or folder, or a microgrid folder")
    add("config", type=_path, nargs="?", metavar="CONFIG.toml", help="declarations and options")
    add("--start", metavar="DAY", help="the first day: 2025-03-31, today or tomorrow")
    add("--end", metavar="DAY", help="the last day")
    add("--solver", metavar="NAME", help="default: highs")
    add("--gap", type=_number, metavar="SHARE", help="HiGHS stops this near the least cost: 0.01")


def _reserves(command: argparse.ArgumentParser) -> Any:
    group = command.add_argument_group("reserves", "These replace the TOML's, in every product.")
    add = group.add_argument
    add("--direction", choices=DIRECTIONS, help="default: up")
    add("--formulation", choices=FORMULATIONS, help="default: auto")
    add("--step", type=_power, metavar="POWER", help="between levels, in MW or as 2.5kW")
    add(
        "--joint",
        nargs="?",
        const="union",
        choices=("union", "product", "no"),
        help="the confidence holds for all snapshots at once; alone it means union",
    )
    add("--line-limits", action=argparse.BooleanOptionalAction, help="calls must cross the lines")
    add(
        "--reserve-persistence",
        type=lambda text: text if text == "history" else _number(text),
        metavar="R",
        help="the confidence holds while calls drain storage; a correlation, or history",
    )
    add("--per", choices=PERIODS, help="the span of --joint, of the limits, and of one plan")
    add("--max-shortfall-hours", type=_number, metavar="HOURS", help="a limit on those expected")
    add("--max-unserved-energy", type=_number, metavar="MWH", help="a limit on the expected total")
    add("--shortfall-cost", type=_number, metavar="COST", help="per MW and hour that is missing")
    return group


def _lost_load(group: Any) -> Any:
    group.add_argument(
        "--value-of-lost-load", type=_price, metavar="COST", help="per MWh unserved, or as 5/kWh"
    )
    return group


def _battery(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("battery", "Every combination is run.").add_argument
    add("--battery-kwh", type=_number, nargs="+", metavar="KWH", help="capacities to compare")
    add("--battery-kw", type=_number, nargs="+", metavar="KW", help="powers to compare, each way")
    add("--battery", metavar="NAME", help="the Store or StorageUnit, if there are several")


def _out(command: Any, what: str, *, required: bool = False) -> None:
    command.add_argument("--out", type=_path, metavar="DIR", required=required, help=f"for {what}")


def _workers(command: argparse.ArgumentParser) -> None:
    command.add_argument("--workers", type=_count, default=1, metavar="N", help="processes to use")


def _path(text: str) -> Path:
    if URL.match(text):
        raise argparse.ArgumentTypeError(f"{text} {NO_URL}")
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    try:
        return Path(text).expanduser()
    except RuntimeError:  # The path starts with ~ and the name of no user.
        return Path(text)


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a plain number such as 0.95 or 5000")


def _power(text: str) -> float:
    """Read a power such as 2.5kW or 0.1, and return it in MW."""
    amount = _number(re.sub(r"(?i)[km]w$", "", text.strip()))
    return amount / 1000 if text.strip().lower().endswith("kw") else amount


def _price(text: str) -> float:
    """Read a price such as 5/kWh or 5000, and return it per MWh."""
    amount = _number(re.sub(r"(?i)/[km]wh$", "", text.strip()))
    return amount * 1000 if text.strip().lower().endswith("/kwh") else amount


def _count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= _MOST_WORKERS):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a whole number from 1 to {_MOST_WORKERS}"
        )
    return int(text)


def _character(text: str) -> str:
    return "\t" if text in (r"\t", "tab") else text

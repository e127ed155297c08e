"""`pypsa-chance solve`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pypsa_chance as pc
from pypsa_chance.cli import outputs
from pypsa_chance.cli.console import is_terminal, muted, say
from pypsa_chance.cli.inputs import check_input, given, reserve_flags, solver_options
from pypsa_chance.config.data_file import Source, as_replay_key
from pypsa_chance.config.keys import Config, Entry, read_config
from pypsa_chance.display.document import Document
from pypsa_chance.display.schedule import add_schedule, fits_a_terminal
from pypsa_chance.errors import ChanceError, listing
from pypsa_chance.files.output import write_csv
from pypsa_chance.network.arrays import Network

if TYPE_CHECKING:
    from pypsa_chance.operation.replay.result import Replay
    from pypsa_chance.reporting.report import Report

_SAMPLING = ("draws", "persistence", "seed")
_PRINTED_ROWS = 48


def run(args: Namespace) -> None:
    check_input(args.input)
    config = read_config(args.config, reserve_flags(args))
    rolling, replay = _rolling(config, args), _replay(config, args)
    inputs = [args.input, *config.files, *given(args, "actual").values()]
    with outputs.output_folder(args.out, outputs.SOLVED, inputs) as folder, muted(args.verbose):
        options = pypsa_options(config, args)
        from pypsa_chance.cli.case import Case

        case = Case(args, config)
        n, reserves = case.n, case.reserves
        if replay and "actual" in replay:
            replay["actual"] = case.actual(replay)
            replay.pop("columns", None)
        if rolling is None:
            report = pc.optimize(n, reserves, **options)
        else:
            report = pc.optimize_rolling(n, reserves, progress=is_terminal(), **rolling, **options)
        case.annotate(report)
        played, failure = _play(n, replay)
        write_results(folder, n, report, played)
    schedule = Document()
    if fits_a_terminal(report.schedule):
        add_schedule(schedule, report.schedule, report._data.unit, _PRINTED_ROWS)
    else:
        where = f"See {args.out / 'schedule.csv'}." if args.out else "--out writes it to a file."
        schedule.paragraph(f"The schedule has too many assets to print. {where}")
    say(f"{report}\n\n{schedule}")
    if played is not None:
        say(f"\n{played}")
    if args.out:
        say(outputs.written(args.out))
    if failure is not None:
        raise ChanceError(f"The schedule is solved, but could not be replayed. {failure}")


def pypsa_options(config: Config, args: Namespace) -> dict[str, Any]:
    """The arguments for `n.optimize`, from [solver], [pypsa] and the flags."""
    name, options = config.solver.get("name"), config.solver.get("options", {})
    if options and args.solver and args.solver.lower() != (name or "highs").lower():
        raise ChanceError(
            f"The TOML file's solver options are for {name or 'highs'}, not for --solver "
            f"{args.solver}. Change the solver there, with its options."
        )
    if args.gap is not None and not 0 <= args.gap < 1:
        raise ChanceError(f"--gap is a share from 0 to below 1 (1 % is 0.01), not {args.gap:g}.")
    chosen = solver_options(args.solver or name, options, args.verbose)
    if args.gap is not None:
        if chosen["solver_name"] != "highs":
            raise ChanceError("--gap is for HiGHS. Give another solver's gap under [solver].")
        chosen["solver_options"] = options | {"mip_rel_gap": args.gap}
    return config.pypsa | chosen


def write_results(
    folder: Path | None, n: Network, report: Report, played: Replay | None = None
) -> None:
    from pypsa_chance.operation.replay.result import replay_document
    from pypsa_chance.reporting.report import report_document

    if folder is None:
        return
    outputs.write_solved(folder, n, report)
    page = report_document(report, plots=True)
    if played is not None:
        write_csv(played.table, folder / "replay.csv")
        write_csv(played.summary, folder / "replay-summary.csv")
        page.extend(replay_document(played, plots=True))
    outputs.write_page(folder, page)


def _play(n: Network, replay: Entry | None) -> tuple[Replay | None, ChanceError | None]:
    """Replay the schedule. An error is returned, so that the solved schedule is still written."""
    if replay is None:
        return None, None
    try:
        return pc.replay(n, **replay), None
    except ChanceError as error:
        return None, error


def _rolling(config: Config, args: Namespace) -> Entry | None:
    """Merge [rolling] with its flags. Return None if neither is given."""
    flags = given(args, "horizon", "overlap", "checkpoint")
    if config.rolling is None and not flags:
        return None
    rolling = (config.rolling or {}) | flags
    if "horizon" not in rolling:
        raise ChanceError("Rolling needs a --horizon, or `horizon` under [rolling], in snapshots.")
    return rolling


def _replay(config: Config, args: Namespace) -> Entry | None:
    """Merge [replay] with its flags, and check it before the solve. None means no replay."""
    flags = given(args, *_SAMPLING, "headroom")
    if args.replay_line_limits is not None:
        flags["line_limits"] = args.replay_line_limits
    if config.replay is None and not (flags or args.replay or args.actual):
        return None
    replay = dict(config.replay or {})
    if args.actual:
        replay = {k: v for k, v in replay.items() if k not in _SAMPLING}
        replay["actual"] = [Source(args.actual, spelling=as_replay_key)]
    replay |= flags
    if "actual" in replay and (unused := [key for key in _SAMPLING if key in replay]):
        raise ChanceError(f"A replay of actuals samples nothing. Leave out {listing(unused)}.")
    if "columns" in replay and "actual" not in replay:
        raise ChanceError("replay: `columns` needs an `actual` file.")
    if replay.get("draws", 1) < 1 or replay.get("seed", 0) < 0:
        raise ChanceError("A replay needs at least one draw, and a seed of 0 or more.")
    persistence = replay.get("persistence", 0)
    if persistence != "history" and (isinstance(persistence, str) or not 0 <= persistence < 1):
        raise ChanceError("The persistence of a replay must be at least 0 and below 1.")
    return replay

"""`pypsa-chance simulate`."""

from __future__ import annotations

import dataclasses
import itertools
import sys
from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

import pypsa_chance as pc
from pypsa_chance.cli import battery, outputs, season
from pypsa_chance.cli.commands.solve import pypsa_options
from pypsa_chance.cli.console import is_terminal, muted, say
from pypsa_chance.cli.inputs import check_input, given, reserve_flags, worker_pool
from pypsa_chance.cli.rules import LARGEST_UNIT, NO_RESERVE, Rule
from pypsa_chance.cli.season import Run
from pypsa_chance.config.data_file import Source, as_simulate_key
from pypsa_chance.config.keys import DEFAULT_CONFIDENCE, Config, Entry, read_config
from pypsa_chance.display.numbers import KILOWATTS, asked_percent, number
from pypsa_chance.errors import ChanceError, listing, warn
from pypsa_chance.network.arrays import Network, NetworkArrays
from pypsa_chance.sizing.product import Product

if TYPE_CHECKING:
    from pypsa_chance.cli.case import Case
    from pypsa_chance.model.hook import Reserves
    from pypsa_chance.operation.simulation.results.result import Simulation

_FLAGS = (
    "value_of_lost_load",
    "horizon",
    "overlap",
    "look_ahead",
    "refit_every",
    "outages",
    "seed",
    "checkpoint",
)
_WHOLE_DAYS = (
    "Each plan covered one day and no more, since the baseline of the next is not yet known when "
    "the plan is made."
)
# HiGHS finds a good plan for a microgrid at once, and can take a minute to prove it the best. A
# limit on nodes, unlike one on time, gives the same plan on every run. Without the two heuristics,
# so short a search leaves plans some percent dearer.
_SHORT_SEARCH = {
    "mip_max_nodes": 100,
    "mip_heuristic_run_rins": True,
    "mip_heuristic_run_root_reduced_cost": True,
}
_NOT_PROVEN = (
    "The search for each plan was kept short, so a plan may cost a little more than the best. "
    "`--gap 0.0001` searches to the end, which can take a minute for a day."
)


def run(args: Namespace) -> None:
    rules, sizes = [Rule.read(text) for text in args.rules or ()], battery.battery_sizes(args)
    for level in args.confidences or ():
        Product(level)  # This refuses a bad confidence before the network is loaded.
    check_input(args.input)
    config = _read_config(args)
    settings = _settings(config, args)
    inputs = [args.input, *config.files, *given(args, "actual").values()]
    with outputs.output_folder(args.out, season.FILES, inputs) as folder, muted(args.verbose):
        from pypsa_chance.cli.case import Case

        options = pypsa_options(config, args)
        case = Case(args, config, is_season=True)
        notes = [*case.notes(), *[battery.NOTE] * bool(sizes)]
        if case.on_baseline and not settings.keys() & {"horizon", "overlap"}:
            settings["overlap"] = 0
            notes.append(_WHOLE_DAYS)
        if (
            case.is_microgrid
            and options["solver_name"] == "highs"
            and not options["solver_options"]
        ):
            options["solver_options"] = _SHORT_SEARCH
            notes.append(_NOT_PROVEN)
        _warn_of_cheap_lost_load(case.n, settings["value_of_lost_load"])
        options |= _with_data(settings, case)
        reserves = _reserves(case, args.confidences or [], rules)
        runs = _simulate_all(case, reserves, sizes, options, args)
        results = season.Results(runs, notes)
        if folder is not None:
            results.write(folder)
    say(results.document())
    if args.out:
        say(outputs.written(args.out))


def _read_config(args: Namespace) -> Config:
    flags = reserve_flags(args)
    flags.pop("value_of_lost_load", None)  # Here it is the price of what is really shed.
    if args.confidences:
        flags["confidence"] = DEFAULT_CONFIDENCE
    config = read_config(args.config, flags)
    for name, table in ("rolling", config.rolling), ("replay", config.replay):
        if table is not None:
            warn(f"A simulation has its settings under [simulate], so [{name}] is not used.")
    return config


def _settings(config: Config, args: Namespace) -> Entry:
    """Merge [simulate] with its flags."""
    settings = config.simulate | given(args, *_FLAGS)
    if args.actual:
        settings["actual"] = [Source(args.actual, spelling=as_simulate_key)]
    if "columns" in settings and "actual" not in settings:
        raise ChanceError("simulate: `columns` needs an `actual` file.")
    prices = [
        each["value_of_lost_load"] for each in config.reserves if "value_of_lost_load" in each
    ]
    if not prices and "value_of_lost_load" not in settings:
        raise ChanceError(
            "A simulation needs a price for load that is shed. Give one such as "
            "--value-of-lost-load 5/kWh, or `value_of_lost_load` per MWh under [simulate]."
        )
    return {"value_of_lost_load": max(prices, default=None)} | settings


def _with_data(settings: Entry, case: Case) -> Entry:
    """The arguments of `simulate`, with the data in place of each file."""
    arguments = {key: value for key, value in settings.items() if key != "columns"}
    arguments["actual"] = case.actual(settings)
    if isinstance(settings.get("outages"), Source):
        arguments["outages"] = case.on_clock(settings["outages"])
    return arguments | {"history": case.history()}


def _warn_of_cheap_lost_load(n: Network, price: float) -> None:
    arrays = NetworkArrays(n)
    names = arrays.in_service("Generator")
    is_dearer = arrays.values("Generator", "marginal_cost", names).max(axis=0) > price
    if is_dearer.any():
        warn(
            f"Lost load costs {number(price)} per MWh, which is less than the output of "
            f"{listing(names[is_dearer])}, so load is shed in its place. For a price per kWh, "
            f"write {price:g}/kWh."
        )


def _reserves(
    case: Case, confidences: list[float], rules: list[Rule]
) -> dict[str, Reserves | None]:
    """What is to be compared, by name. By default it is only what the TOML file asks for."""
    from pypsa_chance.model.hook import members_of
    from pypsa_chance.solve.confidence_solver import at_confidence

    found: dict[str, Reserves | None] = {
        asked_percent(level): at_confidence(case.reserves, level) for level in confidences
    }
    first, *others = members_of(case.reserves)
    # A rule holds reserve in the same direction, and as softly, as the confidences beside it.
    like: dict[str, Any] = {"direction": first.direction, "shortfall_cost": first.shortfall_cost}
    for rule in rules:
        if rule.text == NO_RESERVE:
            found[rule.text] = None
        elif rule.text == LARGEST_UNIT:
            found[rule.text] = pc.ChanceReserves(
                largest_unit=True, shortfall_cost=first.shortfall_cost
            )
        else:
            found[rule.text] = pc.ChanceReserves(floor=rule.floor(case.n), **like)
    if found:
        return found
    if not others and isinstance(first.confidence, float):
        return {asked_percent(first.confidence): case.reserves}
    return {"as set": case.reserves}


def _simulate_all(
    case: Case,
    reserves: dict[str, Reserves | None],
    sizes: dict[str, list[float]],
    options: Entry,
    args: Namespace,
) -> dict[Run, Simulation]:
    """Simulate each size of the battery under each of the reserves."""
    from pypsa_chance.network.copies import private_copy
    from pypsa_chance.operation.windows.fingerprint import digest
    from pypsa_chance.solve.executors import Task, progress_bar, run_tasks

    resized = battery.Battery.of(case.n, args.battery) if sizes else None
    combinations = [
        tuple(zip(sizes, each, strict=True)) for each in itertools.product(*sizes.values())
    ]
    planned = [Run(size, rule) for size in combinations for rule in reserves]
    workers, tasks = min(args.workers, len(planned)), []
    for position, one in enumerate(planned, 1):
        n = private_copy(case.n)
        own: Entry = options | {"progress": is_terminal() and workers == 1}
        if resized is not None:
            resized.resize(n, **dict(one.sizes))
        if reserves[one.rule] is None:
            own["history"] = None  # Nothing would use its daily fits.
        if "checkpoint" in own:
            # Each run has its own folder, so a later command may add runs and keep these.
            own["checkpoint"] = own["checkpoint"] / f"run-{digest(one.name)}"
        heading = f"{one.name} ({position} of {len(planned)})"
        work = partial(_simulate_one, one, heading, n, reserves[one.rule], own)
        tasks.append(Task(f"the simulation of {one.name!r}", work))
    runs = {}
    with (
        worker_pool(workers, args.verbose) as pool,
        progress_bar(len(tasks), "run", is_terminal() and workers > 1) as bar,
    ):
        for one, found in run_tasks(tasks, pool, {}):
            runs[one] = dataclasses.replace(found, _unit=KILOWATTS) if case.is_microgrid else found
            bar.update()
    return {one: runs[one] for one in planned}


def _simulate_one(
    one: Run, heading: str, n: Network, reserves: Reserves | None, options: Entry
) -> tuple[Run, Simulation]:
    if options["progress"]:
        print(heading, file=sys.stderr)
    try:
        return one, pc.simulate(n, reserves, **options)
    except ChanceError as error:
        raise type(error)(f"In the run {one.name!r}: {error}") from error

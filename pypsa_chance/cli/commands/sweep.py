"""`pypsa-chance sweep`."""

from __future__ import annotations

import math
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import pypsa_chance as pc
from pypsa_chance.cli import battery, outputs
from pypsa_chance.cli.commands.solve import pypsa_options
from pypsa_chance.cli.console import is_terminal, muted, say
from pypsa_chance.cli.inputs import check_input, reserve_flags, worker_pool
from pypsa_chance.config.keys import DEFAULT_CONFIDENCE, Config, read_config
from pypsa_chance.display.document import Document
from pypsa_chance.display.numbers import (
    Unit,
    amounts,
    asked_percent,
    number,
    percent,
    percent_interval,
)
from pypsa_chance.errors import ChanceError, InfeasibleError, warn
from pypsa_chance.files.output import write_csv
from pypsa_chance.sizing.product import Product

_TABLE = "sweep.csv"
_BUDGET_DIGITS = 10  # Enough to repeat a budget as it was typed.


def run(args: Namespace) -> None:
    searches = args.highest or args.budget is not None
    sizes = battery.battery_sizes(args)
    if not (args.confidences or searches or sizes):
        raise ChanceError("Give --confidences, --highest, --budget, --battery-kwh or --battery-kw.")
    if searches and sizes:
        raise ChanceError("--highest and --budget are for one battery. Leave out its sizes.")
    for level in args.confidences or ():
        Product(level)  # This refuses a bad confidence before the network is loaded.
    check_input(args.input)
    replaced = {"confidence": DEFAULT_CONFIDENCE} if args.confidences or searches else {}
    config = read_config(args.config, reserve_flags(args) | replaced)
    levels = args.confidences or ([_own_confidence(config)] if sizes else [])
    if config.rolling is not None:
        raise ChanceError("A sweep solves the whole horizon at once. Take [rolling] out for it.")
    if config.replay is not None:
        warn("A sweep replays nothing, so [replay] is not used.")
    inputs = [args.input, *config.files]
    with outputs.output_folder(args.out, [_TABLE], inputs) as folder, muted(args.verbose):
        from pypsa_chance.cli.case import Case

        options = pypsa_options(config, args)
        case = Case(args, config)
        n, reserves = case.n, case.reserves
        table = None
        notes = [*case.notes(), *[battery.NOTE] * bool(sizes)]
        if levels:
            points = math.prod(map(len, [levels, *sizes.values()]))
            change = battery.Battery.of(n, args.battery).resize if sizes else None
            with worker_pool(min(args.workers, points), args.verbose) as pool:
                run_options: dict[str, Any] = options | {
                    "change": change,
                    "parameters": sizes,
                    "executor": pool,
                    "progress": is_terminal(),
                }
                table = pc.sweep(n, levels, reserves, **run_options)
        search = partial(pc.highest_confidence, n, reserves, **options)
        budgets: list[float | None] = [None] if args.highest else []  # None sets no limit.
        if args.budget is not None:
            budgets.append(args.budget)
        found = [_highest(search, budget, alone=table is None) for budget in budgets]
        if folder is not None:
            _write(folder, table, found, notes)
    printed = Document()
    if table is not None:
        printed.table(_readable(table))
    for sentence in found:
        printed.paragraph(sentence)
    if notes:
        printed.notes(notes)
    say(printed)
    if args.out:
        say(outputs.written(args.out))


def _own_confidence(config: Config) -> float:
    """The one confidence that the TOML file asks for."""
    asked = [product["confidence"] for product in config.reserves if "confidence" in product]
    if not asked or any(not isinstance(level, float | int) or level != asked[0] for level in asked):
        raise ChanceError("The reserves have no single confidence to keep. Give --confidences.")
    return asked[0]


def _highest(search: Any, budget: float | None, *, alone: bool) -> str:
    """Search, and say what was found. Finding nothing is an error if there is no other result."""
    within = "that can be reached"
    if budget is not None:
        within = f"within a cost of {number(budget, _BUDGET_DIGITS)}"
    try:
        return f"The highest confidence {within} is {percent(search(budget=budget))}."
    except InfeasibleError as error:
        if alone:
            raise
        return f"There is no confidence {within}. {error}"


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    unit = Unit.for_peak(table["mean_held"].max())
    reached = {"lowest reached": [percent(level) for level in table["lowest_confidence"]]}
    if "confidence_lower" in table:
        ends = table["confidence_lower"], table["confidence_upper"]
        reached["sampled"] = list(map(percent_interval, *ends))
    return pd.DataFrame(
        {
            **battery.size_columns(table),
            "confidence": list(map(asked_percent, table.index.get_level_values("confidence"))),
            "status": list(table["status"]),
            "cost": amounts(table["cost"]),
            "reserve cost": amounts(table["reserve_cost"]),
            f"mean held {unit.name}": unit.column(table["mean_held"]),
            **reached,
            f"unserved {unit.name}h": unit.column(table["expected_unserved"]),
        }
    )


def _write(folder: Path, table: pd.DataFrame | None, found: list[str], notes: list[str]) -> None:
    has_sizes = table is not None and table.index.nlevels > 1
    page = Document(f"Cost against {'the size of the battery' if has_sizes else 'confidence'}")
    for sentence in found:
        page.paragraph(sentence)
    if table is not None:
        write_csv(table, folder / _TABLE)
        page.table(_readable(table))
        if has_sizes:
            cost = table["cost"].rename(asked_percent, level="confidence")
            draw = partial(battery.plot_by_size, cost, "Cost")
            page.plot(
                draw, "The total cost at each size. An infeasible point is left out.", "sweep"
            )
        else:
            draw = partial(_plot, table["cost"].sort_index(), "cost_bound" in table)
            page.plot(draw, "The total cost at each confidence.", "sweep")
    if notes:
        page.notes(notes)
    outputs.write_page(folder, page)


def _plot(cost: pd.Series, over_lines: bool, ax: Any) -> None:
    ax.plot(100 * cost.index, cost.to_numpy(), "o-")
    for i, level in enumerate(cost.index[cost.isna()]):
        ax.axvline(100 * level, color="C3", linestyle=":", label=None if i else "infeasible")
    if cost.isna().any():
        ax.legend(frameon=False)
    ax.ticklabel_format(useOffset=False)
    ax.set(xlabel=f"Confidence{' over lines' if over_lines else ''} (%)", ylabel="Cost")
    ax.grid(alpha=0.3)

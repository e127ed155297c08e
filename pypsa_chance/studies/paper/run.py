"""Reruns section VI of Li et al., arXiv 1808.05691, and writes its tables, figures and page."""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path

import pandas as pd

from pypsa_chance.display.axes import png
from pypsa_chance.display.document import Document, write_bytes
from pypsa_chance.display.numbers import asked_percent, fixed, percent
from pypsa_chance.files.output import atomic_folder, write_csv
from pypsa_chance.studies.paper.experiments import QUICK, Plan, measure
from pypsa_chance.studies.paper.page import dollars, draw_figures, study_page
from pypsa_chance.studies.paper.verdicts import judge

PAGE = "index.html"


def run_case_study(
    folder: str | os.PathLike[str],
    *,
    quick: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> str:
    """Write the study into `folder`, whole or not at all, and return a summary to print.

    `quick` takes fewer points of each experiment. The sweeps run on `executor`.
    """
    plan = QUICK if quick else Plan()
    # Entered first, so that a folder that cannot be written is refused before any solve.
    with atomic_folder(folder) as staging:
        tables = measure(plan, executor, progress)
        write_study(tables, plan, staging)
    page = Path(folder) / PAGE
    return f"{summary(tables)}\n\nOpen {page}. The tables and figures lie beside it."


def write_study(tables: Mapping[str, pd.DataFrame], plan: Plan, folder: Path) -> None:
    figures = draw_figures(tables)
    for name, table in {**tables, "verdicts": judge(tables)}.items():
        write_csv(table, folder / f"{name}.csv")
    for name, figure in figures.items():
        write_bytes(png(figure), folder / f"{name}.png")
    study_page(tables, figures, plan).save(folder / PAGE)


def summary(tables: Mapping[str, pd.DataFrame]) -> Document:
    """The study's main results, for the terminal."""
    cost, comparison = tables["fig3_confidence"]["cost"].dropna(), tables["table5_comparison"]
    low, high = cost.iloc[0], cost.iloc[-1]
    document = Document()
    document.paragraph(
        f"A day costs {low:.2f} $ at {asked_percent(cost.index[0])} confidence and {high:.2f} $ at "
        f"{asked_percent(cost.index[-1])} ({100 * (high / low - 1):+.1f} %)."
    )
    document.table(
        {
            "Confidence": map(asked_percent, comparison.index.get_level_values("confidence")),
            "Method": comparison.index.get_level_values("method"),
            "Cost ($)": dollars(comparison["cost"]),
            "Lowest coverage": map(percent, comparison["worst_coverage"]),
            "CPU (s)": fixed(comparison["seconds"], 2),
        }
    )
    verdicts = judge(tables)
    document.table(
        {
            "Where": verdicts.index,
            "The paper's claim": verdicts["claim"],
            "Holds?": verdicts["holds"],
        }
    )
    notes = ["Dollars differ from the paper's, whose hourly inputs are not published."]
    infeasible = sum((~table["feasible"]).sum() for table in tables.values() if "feasible" in table)
    if infeasible:
        notes.insert(0, f"Points with no feasible schedule, marked as such: {infeasible}.")
    document.notes(notes)
    return document

"""Reruns section VI of Li et al., arXiv 1808.05691, and writes its tables, figures and page."""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path

import pandas as pd

from pypsa_chance.files.output import atomic_folder, write_csv
from pypsa_chance.studies.paper.experiments import QUICK, Plan, measure
from pypsa_chance.studies.paper.figures import percent
from pypsa_chance.studies.paper.page import draw_figures, study_page

PAGE = "index.html"


def run_case_study(
    folder: str | os.PathLike[str],
    *,
    quick: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> str:
    """Write the study into `folder`, whole or not at all, and return a summary to print.

    `quick` takes a few points of each experiment. The sweeps run on `executor`.
    """
    plan = QUICK if quick else Plan()
    # Entered first, so that a folder that cannot be written is refused before any solve.
    with atomic_folder(folder) as staging:
        tables = measure(plan, executor, progress)
        write_study(tables, plan, staging)
    return f"{summary(tables)}\nOpen {Path(folder) / PAGE}. The tables and figures lie beside it."


def write_study(tables: Mapping[str, pd.DataFrame], plan: Plan, folder: Path) -> None:
    figures = draw_figures(tables)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=130, bbox_inches="tight")
    (folder / PAGE).write_text(study_page(tables, figures, plan).html(), encoding="utf-8")


def summary(tables: Mapping[str, pd.DataFrame]) -> str:
    cost = tables["fig3_confidence"]["cost"].dropna()
    low, high = cost.iloc[0], cost.iloc[-1]
    lines = [
        f"A day costs {low:.2f} $ at {percent(cost.index[0])} confidence and {high:.2f} $ at "
        f"{percent(cost.index[-1])} ({100 * (high / low - 1):+.1f} %).",
        "",
        f"Confidence  {'Method':<23}  Cost ($)  Lowest coverage  CPU (s)",
    ]
    for (confidence, method), row in tables["table5_comparison"].iterrows():
        lines.append(
            f"{percent(confidence):>10}  {method:<23}  {row['cost']:8.2f}  "
            f"{100 * row['worst_coverage']:13.2f} %  {row['seconds']:7.2f}"
        )
    lines.append("")
    if count := sum((~table["feasible"]).sum() for table in tables.values() if "feasible" in table):
        lines.append(f"Points with no feasible schedule, marked as such: {count}.")
    lines.append("Dollars differ from the paper's, whose hourly inputs are not published.")
    return "\n".join(lines)
